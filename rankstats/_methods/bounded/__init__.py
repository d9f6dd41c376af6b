"""Bounds that hold, by rounding to a lattice. docs/algorithms.md explains them."""
