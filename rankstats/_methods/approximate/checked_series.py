"""A series that the default method tries on a permutation law, with an estimate of its error.

The series is tried with more and more moments. The estimate of its relative error has two parts.
One is the change that the last terms made. The other is the ripple that clumps of values put into
the true tail, which no smooth formula follows. Successive terms can agree with each other and all
miss the ripple, so that part is essential.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._laws.permuted import Permuted
from ..._numerics import log_beta_cdf
from ..._types import Array, Logs, Mask, Reals

_EARLY_MARGIN = 5  # a series stops early if its last change is so many times smaller than need be
_EARLIER_SHARE = 0.3  # of the change before the last, which is the least that the last counts as


class SeriesTails(NamedTuple):
    logs: Logs
    errors: Reals  # estimated, and relative; inf where the series has no value


class CheckedSeries(ABC):
    """The series of one law, with as many moments as each point needs."""

    name: str  # what a result calls it
    # Each form takes an order, the points, and whether the upper tail is wanted at each.
    forms: Sequence[Callable[[int, Array, Mask], SeriesTails]]
    witnesses: Reals  # standard deviations from the mean, among which a tail falls below 1e-10

    def __init__(self, law: Permuted) -> None:
        self.law = law
        self.sd = math.sqrt(law.variance)

    @abstractmethod
    def ripple(self, k: Array) -> Reals:
        """Return the relative error that the law's clumps may cause in the tail at each point."""

    @abstractmethod
    def log_bound(self, k: Array) -> Logs:
        """Return Markov's bound on the log of the tail beyond each k (D34)."""

    def tail(self, k: Array, upper: Mask, wanted: Callable[[Logs], Reals]) -> SeriesTails:
        """Return the tails from the first series whose error is well within what `wanted` asks, or
        else from the one whose error is least.
        """
        best = SeriesTails(np.full(len(k), np.nan), np.full(len(k), np.inf))
        ripple = self.ripple(k)
        if not (ripple < np.inf).any():
            return best
        # For each form and point: the last value, and the change that led to it.
        last_logs, last_changes = np.full((2, len(self.forms), len(k)), np.nan)
        rows = np.arange(len(k))
        for place, order in enumerate(self.law.series_orders):
            for form, evaluate in enumerate(self.forms):
                logs, errors = evaluate(order, k[rows], upper[rows])
                change = np.abs(logs - last_logs[form, rows])
                # Two values can agree by chance, so the change before the last counts too. The
                # first change is from a law with only the right variance, and says little.
                earlier = _EARLIER_SHARE * last_changes[form, rows] if place > 2 else 0
                errors += np.maximum(change, earlier) + ripple[rows]
                last_logs[form, rows] = logs
                last_changes[form, rows] = change
                is_better = errors < best.errors[rows]
                best.logs[rows[is_better]] = logs[is_better]
                best.errors[rows[is_better]] = errors[is_better]
                # More terms cannot reduce the ripple.
                settled = np.maximum(wanted(best.logs[rows]), ripple[rows]) / _EARLY_MARGIN
                rows = rows[~(best.errors[rows] - ripple[rows] < settled)]
                if not len(rows):
                    return best
        return best


def beta_tail(law: Permuted, k: Array, upper: Mask) -> Logs:
    """Return the log tails of the beta law that has this law's range, mean and variance.

    This is Pitman's (1937) approximation, and for Spearman's statistic it is the usual t test. It
    serves far beyond the series' reach. A tail is at least the chance of its last value.
    """
    width = law.top + 1.0
    below = (law.mean + 0.5) / width
    above = float(law.top - law.exact_mean + Fraction(1, 2)) / width
    trials = max(below * above * width * width / law.variance - 1, 1e-3)
    a = trials * np.where(upper, above, below)
    b = trials * np.where(upper, below, above)
    x = np.where(upper, law.top - k, k + 1) / width
    logs = log_beta_cdf(a, b, x)
    ends = [law.log_end_mass(upper=side) for side in (True, False)]
    return np.fmax(logs, np.where(upper, *ends))
