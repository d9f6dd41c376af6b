"""Exact probabilities. docs/algorithms.md explains the routes; planner.py chooses among them."""
