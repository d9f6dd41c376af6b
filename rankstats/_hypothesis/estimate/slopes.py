"""One series under every slope: Sen's estimate, and the ranks once a slope is taken out.

The ranks of y - b * t change only where b passes the slope between two observations of a season.

Sen (1968), Journal of the American Statistical Association 63, 1379-1389.
"""

import copy
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..._laws.grids.lattices import decimal_numerators
from ..._numerics import EPSILON, parts_by_size, ragged_ranges
from ..._samples.tables import seasonal_tables
from ..._types import Array, Indices, Ints, Mask, Reals
from ..run.posing import Posed
from ..run.posing_tables import concordance

MAX_PAIRS = 5 * 10**7  # their slopes take 400 MB, and about a second to sort
_PAIRS_AT_ONCE = 1 << 18
# A residual has the rounding of its value, of the slope, and of their product and difference.
_RESIDUAL_ROUNDING = 8 * EPSILON


class _SortedSlopes:
    """The slopes in increasing order, or with `sign` -1 their opposites. The cuts of a place among
    them are the number of slopes below it.
    """

    def __init__(self, slopes: Reals, sign: int = 1) -> None:
        self.slopes = slopes
        self.sign = sign
        self.count = len(slopes)

    def select(self, rank: int) -> float:
        return float(self.slopes[rank] if self.sign > 0 else -self.slopes[-1 - rank])

    def cuts(self, value: float, *, inclusive: bool) -> Indices:
        if self.sign > 0:
            return self.slopes.searchsorted([value], "right" if inclusive else "left")
        return self.count - self.slopes.searchsorted([-value], "left" if inclusive else "right")

    def count_within(self, cuts: Indices) -> int:
        return int(cuts[0])


def _whole_numbers(values: Array) -> tuple[Reals, Fraction]:
    """Return the values from their least, and their unit. Decimals become whole numbers, so that
    slopes that are equal come out equal.
    """
    if values.dtype != float:
        steps = values.astype(object) - values.min()
        unit = max(math.gcd(*steps.tolist()), 1) if values.dtype == np.int64 else 1
        return (steps / unit).astype(float), Fraction(unit)
    numerators, (denominator,) = decimal_numerators(values[None], 2.0**51)
    if not denominator:
        return values, Fraction(1)
    return (numerators[0] - numerators.min()).astype(float), Fraction(1, int(denominator))


def _differs(*columns: Array) -> Mask:
    """Return where a row of sorted columns is the first of its kind."""
    return np.append(True, np.any([own[1:] != own[:-1] for own in columns], axis=0))


class Sloped:
    """A series, in the form that `interval.limits` takes. `period` is the unit of time that a slope
    is per, in the units of `times`.
    """

    has_infinities = False

    def __init__(self, times: Array, y: Array, seasons: Ints, period: Fraction) -> None:
        times, time_unit = _whole_numbers(times)
        y, y_unit = _whole_numbers(y)
        self.unit = y_unit * period / time_unit
        order = np.lexsort((y, times, seasons))
        self.times = times[order]
        self.y = y[order]
        self.seasons = seasons[order]
        # Observations with one time and one value stay tied at every slope.
        self.is_distinct = _differs(self.seasons, self.times, self.y)
        self.is_plain = bool(self.is_distinct.all())
        self.sums = _SortedSlopes(self._slopes())

    def _slopes(self) -> Reals:
        def ends(is_first: Mask) -> Indices:
            """Return, for each observation, the end of its run."""
            return np.append(np.flatnonzero(is_first)[1:], len(is_first))[is_first.cumsum() - 1]

        later = ends(_differs(self.seasons, self.times))
        partners = ends(_differs(self.seasons)) - later
        if partners.sum() > MAX_PAIRS:
            raise ValueError(
                f"Sen's slope lists the slopes of all the pairs of observations, which is limited "
                f"to {MAX_PAIRS:.0e} pairs; `y` has {partners.sum():.3g}. The test itself has no "
                "such limit. For the slope, average the series over longer periods first."
            )
        slopes = np.empty(partners.sum())
        filled = 0
        for part in parts_by_size(partners, _PAIRS_AT_ONCE):
            first, second = ragged_ranges(later[part], partners[part])
            first += part.start
            rises = self.y[second] - self.y[first]
            slopes[filled : filled + len(first)] = rises / (self.times[second] - self.times[first])
            filled += len(first)
        slopes.sort()
        return slopes

    def unscaled(self, value: float) -> float:
        return value * self.unit.numerator / self.unit.denominator + 0.0

    def estimate(self) -> float:
        count = self.sums.count
        if not count:
            return math.nan
        return self.unscaled(
            (self.sums.select((count - 1) // 2) + self.sums.select(count // 2)) / 2
        )

    def negated(self) -> "Sloped":
        opposite = copy.copy(self)
        opposite.y = -self.y
        opposite.sums = _SortedSlopes(self.sums.slopes, -self.sums.sign)
        return opposite

    def cuts_around(self, value: float) -> tuple[Ints, Ints]:
        return self.sums.cuts(value, inclusive=False), self.sums.cuts(value, inclusive=True)

    def _residuals(self, slope: float) -> Reals:
        return self.y - slope * (self.times - self.times.min())

    def _posed(self, ranks: Ints) -> Posed:
        return concordance(next(seasonal_tables(self.times[None], ranks[None], self.seasons[None])))

    def problem(self, below: Indices) -> Posed:
        """Return the test of a slope between two of the pairs', with so many of those below it."""
        rank = int(below[0])
        count = self.sums.count
        if 0 < rank < count:
            residuals = self._residuals((self.sums.select(rank - 1) + self.sums.select(rank)) / 2)
        else:  # beyond all the slopes, the residuals are in order of time
            residuals = -self.times if rank else self.times
        kinds = self.is_distinct.cumsum()
        order = np.lexsort((kinds, self.y, residuals))
        ranks = np.empty_like(kinds)
        ranks[order] = _differs(kinds[order]).cumsum()
        posed = self._posed(ranks)
        # S is known from the slopes, even where rounding has put two residuals out of order.
        k = posed.k + (count - 2 * rank - posed.statistic.astype(np.int64)) // int(posed.step)
        # The search takes its steps in pairs, each of which is worth 2 in S.
        return replace(posed, k=k, denominator=2)

    def problem_at(self, slope: float) -> Posed:
        """Return the test of one slope, in the caller's units. Residuals that agree within their
        rounding are ties.
        """
        slope = slope * self.unit.denominator / self.unit.numerator
        residuals = self._residuals(slope)
        error = _RESIDUAL_ROUNDING * (np.abs(self.y).max() + abs(slope) * np.ptp(self.times))
        order = residuals.argsort()
        ranks = np.empty(len(order), dtype=np.int64)
        ranks[order] = np.append(0, np.diff(residuals[order]) > error).cumsum()
        return self._posed(ranks)
