"""The inner loops of the exact algorithms, as functions of plain arrays.

A function marked `twinned` has a twin in `_compiled`, which takes its place when Numba is in use.
"""
