"""What a result keeps of its data, and the estimates and intervals of all its rows."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..._errors import DataWarning, warn
from ..._methods.answer import Doubts
from ..._methods.base import Method
from ..._methods.names import METHODS
from ..._samples.mu import first_shifted, in_units, paired_differences
from ..._samples.rounding import Shift, as_recorded, differences, equal_infinities, shift_error
from ..._samples.rows import RowChunk, Rows
from ..._samples.ties import signed_ties, two_sample_ties
from ..._types import Array, Mask, Reals
from ..run.asymptotic import ScipyNormal
from ..run.options import Options
from ..run.posing import Posed, score_sum, signed_ranks
from ..run.pvalues import TailRule
from .hodges_lehmann import Shifted
from .interval import Level, accepts, limits
from .superiority import superiority_limits


@dataclass(frozen=True)
class ShiftData:
    """The samples of a test of location, as they were given, and how they were tested."""

    shape: tuple[int, ...]
    chunks: Iterable[RowChunk]  # a list, or anything else that can be gone through again
    narrowest: int | None  # the digits of the narrowest float type
    unit: np.dtype[np.generic] | None  # of times
    mu: Shift
    zero_method: str | None  # None for independent samples
    digits: int | None
    tails: TailRule
    method: Method | ScipyNormal

    @classmethod
    def of(
        cls,
        rows: Rows,
        options: Options,
        unit: np.dtype[np.generic] | None,
        mu: Shift,
        zero_method: str | None = None,
    ) -> "ShiftData":
        resampled = isinstance(options.method, stats.PermutationMethod)
        tested = options.digits, options.tails, METHODS["auto"] if resampled else options.method
        return cls(rows.shape, rows.chunks, rows.digits, unit, mu, zero_method, *tested)

    def _each_row(self) -> Iterator[tuple[int, list[Array]]]:
        """A row's number, and its arrays as batches of one."""
        for rows, arrays in self.chunks:
            for place, row in enumerate(rows):
                yield row, [array[place, None] for array in arrays]

    def _shifted(self, arrays: list[Array]) -> Shifted:
        samples = as_recorded(arrays[:2], self.narrowest)
        rounded = self.zero_method and self.digits
        error = shift_error(samples) if samples[0].dtype == float and not rounded else np.zeros(1)
        if self.zero_method:
            d = paired_differences(samples, 0.0, None, self.digits)
            if error.any():  # the ties that the test finds at any other shift
                d = differences(d, np.zeros_like(d), error=error)
            if len(samples) > 1 and d.dtype != np.int64:
                d = np.where(equal_infinities(*samples), np.nan, d)
            samples = [d]
        return Shifted([array[0] for array in samples + arrays[2:]], self.zero_method, error.item())

    def _problem(self, arrays: list[Array], shift: Shift) -> Posed:
        """The test that the caller would get with `mu=shift`."""
        if self.zero_method:
            d = paired_differences(arrays, shift, self.narrowest, self.digits)
            return signed_ranks(next(signed_ties(d)), self.zero_method)
        samples = first_shifted(arrays[:2], shift, self.narrowest)
        return score_sum(next(two_sample_ties(*samples, *arrays[2:])))

    def _as_shifts(self, values: Reals) -> Array:
        return values if self.unit is None else _durations(values, self.unit)

    def _shaped(self, values: Array) -> Array:
        return values.reshape(self.shape)[()]

    def estimates(self) -> Array:
        estimates = np.full(math.prod(self.shape), np.nan)
        for row, arrays in self._each_row():
            estimates[row] = self._shifted(arrays).estimate()
        return self._shaped(self._as_shifts(estimates))

    def sizes(self) -> tuple[Array, Array]:
        """Return the two independent samples' sizes in each test, or NaN for a skipped test."""
        sizes = np.full((2, math.prod(self.shape)), np.nan)
        for rows, (x, y, *counts) in self.chunks:
            for own, sample, tally in zip(sizes, (x, y), counts or (None, None)):
                own[rows] = sample.shape[1] if tally is None else tally.sum(-1)
        first, second = sizes if np.isnan(sizes).any() else sizes.astype(np.int64)
        return self._shaped(first), self._shaped(second)

    def superiority_intervals(self, alpha: float) -> tuple[Reals, Reals]:
        """Return the limits for the superiority of the first sample, less `mu`, over the second."""
        low, high = np.full((2, math.prod(self.shape)), np.nan)
        for rows, (x, y, *counts) in self.chunks:
            x, y = first_shifted([x, y], self.mu, self.narrowest)
            for ties in two_sample_ties(x, y, *counts):
                own = rows[ties.rows]
                low[own], high[own] = superiority_limits(ties, alpha, self.tails.alternative)
        return self._shaped(low), self._shaped(high)

    def intervals(self, alpha: float) -> tuple[Array, Array, Reals, tuple[Mask, Mask]]:
        """The lower and upper limits, the levels attained, and which limits are accepted."""
        level = Level(alpha, self.tails, self.method, Doubts())
        low, high, attained = np.full((3, math.prod(self.shape)), np.nan)
        estimates = np.full(len(low), np.nan)
        for row, arrays in self._each_row():
            shifted = self._shifted(arrays)
            low[row], high[row], attained[row] = limits(shifted, level)
            # At a level below one half, an estimate outside the interval is no sign of trouble.
            if alpha < 0.5 and not shifted.is_plain:
                estimates[row] = shifted.estimate()
        ends = [self._as_shifts(end) for end in (low, high)]
        closed, at_odds = np.zeros((2, len(low)), dtype=bool), np.zeros(len(low), dtype=bool)
        for row, arrays in self._each_row():
            for side in np.flatnonzero(np.isfinite([low[row], high[row]])):
                end = ends[side][row]
                shift = float(end) if self.unit is None else in_units(end, self.unit)
                closed[side, row] = accepts(self._problem(arrays, shift), level)
            if self.zero_method == "wilcox" and self.mu not in (low[row], high[row]):
                null = self._problem(arrays, self.mu)
                assert null.ties
                inside = low[row] < self.mu < high[row]
                at_odds[row] = null.ties.zeros[0] and accepts(null, level) != inside
        if isinstance(self.method, Method):
            level.doubts.warn(self.method._name, replaced=self.method._is_series)
        empty = (low >= high) & ~closed.any(0)
        below = np.where(closed[0], estimates < low, estimates <= low)
        above = np.where(closed[1], estimates > high, estimates >= high)
        outside = (below | above) & np.isfinite(estimates) & ~empty
        effect = "rank_biserial" if self.zero_method else "superiority"
        if messages := _suspicions(empty, outside, at_odds, effect):
            warn(" ".join(messages), DataWarning)
        low, high, attained, low_closed, high_closed = map(self._shaped, (*ends, attained, *closed))
        return low, high, attained, (low_closed, high_closed)


def _suspicions(empty: Mask, outside: Mask, at_odds: Mask, effect: str) -> list[str]:
    """Return a message for each kind of trouble. `effect` names the effect size to use instead."""

    def where(rows: Mask) -> str:
        return f" in {np.count_nonzero(rows)} of the {len(rows)} rows" * (len(rows) > 1)

    messages = []
    if empty.any():
        messages.append(
            f"The test rejects every shift{where(empty)}, so the interval is empty: its limits "
            "meet, and neither is `closed`. The samples differ by something other than a shift, "
            f"as heavily tied data often do. Report the p-value with `{effect}`, and without "
            "this interval."
        )
    if outside.any():
        messages.append(
            f"The interval excludes its own estimate{where(outside)}. With few distinct values, "
            "as on an ordinal scale, no shift describes how the samples differ. Report "
            f"`{effect}` instead."
        )
    if at_odds.any():
        messages.append(
            f"The test and its interval disagree about the null hypothesis{where(at_odds)}: the "
            "test drops the zero differences, and the interval cannot, since any other shift "
            "makes them nonzero. Pass zero_method='pratt', which keeps their ranks."
        )
    return messages


_FINER = {"Y": ("M", 12), "W": ("h", 168), "D": ("h", 24), "h": ("m", 60), "m": ("s", 60)}
_FINER |= {"s": ("ms", 1000), "ms": ("us", 1000), "us": ("ns", 1000)}


def _durations(counts: Reals, dtype: np.dtype[np.generic]) -> Array:
    """Counts of a time unit as durations, in a finer unit if a half or a quarter needs it."""
    unit, multiple = np.datetime_data(dtype.str)
    finite = np.isfinite(counts)
    counts = np.where(finite, counts, 0) * multiple
    if (counts % 1).any() and unit in _FINER:
        unit, factor = _FINER[unit]
        counts = counts * factor
    durations = np.rint(counts).astype(np.int64).astype(f"m8[{unit}]")
    return np.where(finite, durations, np.array("NaT", dtype=durations.dtype))
