"""Exact probabilities. docs/algorithms.md explains the algorithms; planner.py chooses one."""
