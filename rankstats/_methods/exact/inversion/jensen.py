"""The bound that screens every product of Bernoulli factors (D7).

With v = p * (1 - p) for each item and W the sum of v * exp(i omega score), a factor's squared
modulus is 1 - 2 v (1 - cos(omega score + phi)). By Jensen's inequality the product is at most that
of equal factors, which depends only on the *height* h = Re(W exp(i phi)):

    |product| <= (1 - 2 (V - h) / n) ** (n / 2), for n items whose v add up to V.

So |W| tells which omega matter, and at each of them which phi.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._types import Array, Complexes, Counts, Indices, Integers, Logs, Numbers, Reals
from ..kernels.products import Window

_ANGLE_MARGIN = 1e-4  # radians; without it, rounding could leave one angle out of a whole circle


class Jensen(NamedTuple):
    """The bound for some items, from heights that may be too low by `error`."""

    variance: Numbers  # V, which is the variance of the number of items taken
    items: Numbers
    error: Numbers = 0.0

    def threshold(self, log_floor: Numbers) -> Reals:
        """Return the height below which the product is below exp(log_floor)."""
        return self.variance + self.items / 2 * np.expm1(2 * log_floor / self.items) - self.error

    def log_bound(self, heights: Reals) -> Logs:
        """Return the logarithm of the bound at each height."""
        gaps = np.maximum(self.variance - self.error - heights, 0)
        # NumPy vectorises this logarithm and not log1p. Its rounding is allowed for.
        logs = np.log(np.maximum(1 - 2 * gaps / self.items, 1e-9)) + np.finfo(gaps.dtype).eps
        return self.items / 2 * logs

    def roughly(self, rows: Indices) -> "Jensen":
        """Return the bounds of some rows of a batch, in single precision."""
        return Jensen(*(np.asarray(each, dtype=np.float32)[rows] for each in self))


def mean_over_angles(moduli: Reals, angle_count: int) -> Reals:
    """Return a bound on the mean of Jensen's bound over the angles, over its peak at |W| (D8)."""
    return np.minimum(1 / np.sqrt(1 + 2 * moduli) + 1 / angle_count, 1)


def angle_window(
    sums: Complexes, threshold: Numbers, angle_count: int, turns: Numbers = 0.0
) -> Window:
    """Return, for each sum W, the angles phi at which Re(W exp(i (phi + turns))) >= threshold."""
    return Window(angle_count, *angle_steps(sums, threshold, angle_count, turns))


def angle_steps(
    sums: Complexes, threshold: Numbers, angle_count: Integers, turns: Numbers = 0.0
) -> tuple[Indices, Counts]:
    """Return each such window's first step and its length. Each may have its own `angle_count`."""
    cosines = np.minimum(np.maximum(threshold / (np.abs(sums) + 1e-30), -1), 1)
    reach = np.arccos(cosines) + _ANGLE_MARGIN
    peak = -np.angle(sums) - turns
    steps_per_radian = angle_count / (2 * math.pi)
    first = np.ceil((peak - reach) * steps_per_radian).astype(np.int64)
    last = np.floor((peak + reach) * steps_per_radian).astype(np.int64)
    return first, np.minimum(np.maximum(last - first + 1, 1), angle_count)


class ChosenNodes(NamedTuple):
    """The nodes that matter, each with the window of angles that matter there."""

    nodes: Indices
    shares: Reals  # a bound on what each node adds to the answer, in any common unit
    window: Window

    def take(self, chosen: Array | slice) -> "ChosenNodes":
        return ChosenNodes(self.nodes[chosen], self.shares[chosen], self.window.take(chosen))
