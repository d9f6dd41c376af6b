"""The bound that screens every product of Bernoulli factors.

With v = p * (1 - p) for each item and W the sum of v * exp(i omega score), a factor's squared
modulus is 1 - 2 v (1 - cos(omega score + phi)). By Jensen's inequality the product is at most that
of equal factors, which depends only on the *height* Re(W exp(i phi)). So |W| tells which omega
matter, and at each of them which phi.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._types import Complexes, Indices, Logs, Numbers, Reals
from ..kernels.products import Window

_ANGLE_MARGIN = 1e-4  # or rounding could leave one angle out of a whole circle


class Jensen(NamedTuple):
    """For so many `items`, whose v add up to `total`. Heights may be too low by `error`."""

    total: Numbers
    items: Numbers
    error: Numbers = 0.0

    def level(self, log_floor: Numbers) -> Reals:
        """The height below which the product is below exp(log_floor)."""
        return self.total + self.items / 2 * np.expm1(2 * log_floor / self.items) - self.error

    def log_bound(self, heights: Reals) -> Logs:
        gaps = np.maximum(self.total - self.error - heights, 0)
        # NumPy vectorises this logarithm and not log1p. Its rounding is allowed for.
        logs = np.log(np.maximum(1 - 2 * gaps / self.items, 1e-9)) + np.finfo(gaps.dtype).eps
        return self.items / 2 * logs

    def roughly(self, rows: Indices) -> "Jensen":
        """For some rows, in single precision."""
        return Jensen(*(np.asarray(each, dtype=np.float32)[rows] for each in self))


def angle_window(sums: Complexes, level: Numbers, count: int, turns: Numbers = 0.0) -> Window:
    """The angles at which the heights of the sums W, turned by `turns`, reach the level."""
    cosines = np.minimum(np.maximum(level / (np.abs(sums) + 1e-30), -1), 1)
    reach, peak = np.arccos(cosines) + _ANGLE_MARGIN, -np.angle(sums) - turns
    first = np.ceil((peak - reach) * (count / (2 * math.pi))).astype(np.int64)
    last = np.floor((peak + reach) * (count / (2 * math.pi))).astype(np.int64)
    return Window(count, first, np.minimum(np.maximum(last - first + 1, 1), count))
