"""Exact probabilities by splitting the items in two halves, listing each half's sums, and joining
the lists.

The work is about the square root of the number of outcomes, and does not depend on the range of the
scores.
"""
