"""Solvers for a batch of laws, each with one point. planner.py shares the rows among them."""
