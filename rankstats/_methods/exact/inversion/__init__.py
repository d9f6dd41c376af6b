"""Exact probabilities by Fourier inversion of a tilted characteristic function.

Read trapezoid.py first: it has the sum that every algorithm here evaluates. The algorithms differ
in how they find the frequencies that matter, and the characteristic function at those. A file
whose name ends in _rows serves a whole batch of laws at once. Labels such as (D4) refer to the
numbered results of docs/derivations.md, whose symbols the code uses.
"""
