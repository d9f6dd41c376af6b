"""What the compiled kernels save, roughly, to set against the time that they take to load."""

import numpy as np

from ..._types import Numbers, Reals
from .budget import MICROSECOND

MOST_SAVED = 300 * MICROSECOND  # for a test; from about 70 items on, inversion keeps it constant
# The nanoseconds saved, over the cube of the number of items.
_FOR_SUBSETS = 1.0
_FOR_SIGNS = 0.25


def saving(outside: Numbers, *, signs: bool = False) -> Reals:
    """Return the nanoseconds saved on a tied test with so many items outside its largest group."""
    cubes = np.asarray(outside, dtype=float) ** 3
    return np.minimum(cubes * (_FOR_SIGNS if signs else _FOR_SUBSETS), MOST_SAVED)
