"""Unbiased estimates of a probability, from the walk of `exact/walk` with its paths thinned."""
