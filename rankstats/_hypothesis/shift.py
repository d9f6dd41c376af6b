"""What a result keeps of its data, and the estimates and intervals of all its rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from .._errors import DataWarning, warn
from .._methods.answer import Doubts
from .._methods.base import Method
from .._methods.names import METHODS
from .._samples.rows import Rows
from .._types import Array
from .interval import Limit, lower_limit
from .options import Options
from .shifted import Shifted


class ShiftData:
    def __init__(
        self,
        rows: Rows,
        options: Options,
        unit: np.dtype[np.generic] | None,
        zero_method: str = "wilcox",
    ) -> None:
        self.rows, self.unit, self.zero_method = rows, unit, zero_method
        # A pool's map is not kept: it cannot be pickled, and may be closed by then.
        self.options = replace(options, workers=1)
        if isinstance(options.method, stats.PermutationMethod):
            self.options = replace(self.options, method=METHODS["auto"])

    def _each_row(self) -> Iterator[tuple[int, Shifted]]:
        for rows, arrays in self.rows.blocks:
            for row, *samples in zip(rows, *arrays):
                yield row, Shifted(samples, self.zero_method)

    def _shaped(self, values: Array) -> Array:
        return values.reshape(self.rows.shape)[()]

    def _as_shifts(self, values: Array) -> Array:
        return self._shaped(values if self.unit is None else _durations(values, self.unit))

    def estimates(self) -> Array:
        estimates = np.full(self.rows.count, np.nan)
        for row, data in self._each_row():
            estimates[row] = data.estimate()
        return self._as_shifts(estimates)

    def intervals(self, alpha: float) -> tuple[Array, Array, Array, tuple[Array, Array]]:
        """The lower and upper limits, the levels attained, and which limits are accepted."""
        options, alternative = self.options, self.options.tails.alternative
        if alternative == "less":
            options = options.with_alternative("greater")
        low, high, attained = np.full((3, self.rows.count), np.nan)
        (low_closed, high_closed), doubts = np.zeros((2, self.rows.count), dtype=bool), Doubts()
        for row, data in self._each_row():
            below = Limit() if alternative == "less" else lower_limit(data, alpha, options, doubts)
            above = (
                Limit()
                if alternative == "greater"
                else lower_limit(data.negated(), alpha, options, doubts)
            )
            low[row], high[row] = below.value, 0.0 - above.value
            low_closed[row], high_closed[row] = below.closed, above.closed
            # By distance, the test at each limit already counts both its tails.
            sizes = below.size, above.size
            attained[row] = 1 - (max(sizes) if options.tails.by_distance else sum(sizes))
        if isinstance(options.method, Method):
            doubts.warn(options.method._name, replaced=options.method._is_series)
        _warn_if_empty((low >= high) & ~low_closed & ~high_closed)
        closed = self._shaped(low_closed), self._shaped(high_closed)
        return self._as_shifts(low), self._as_shifts(high), self._shaped(attained), closed


def _warn_if_empty(empty: Array) -> None:
    if empty.any():
        where = f" in {np.count_nonzero(empty)} of the {len(empty)} rows" * (len(empty) > 1)
        warn(
            f"The test rejects every shift{where}, so the interval is empty: its limits meet, "
            "and neither is `closed`. The samples differ by something other than a shift, as "
            "heavily tied data often do. Report the p-value without this interval.",
            DataWarning,
        )


_FINER = {"Y": ("M", 12), "W": ("h", 168), "D": ("h", 24), "h": ("m", 60), "m": ("s", 60)}
_FINER |= {"s": ("ms", 1000), "ms": ("us", 1000), "us": ("ns", 1000)}


def _durations(counts: Array, dtype: np.dtype[np.generic]) -> Array:
    """Counts of a time unit as durations, in a finer unit if a half or a quarter needs it."""
    unit, multiple = np.datetime_data(dtype.str)
    finite = np.isfinite(counts)
    counts = np.where(finite, counts, 0) * multiple
    if (counts % 1).any() and unit in _FINER:
        unit, factor = _FINER[unit]
        counts = counts * factor
    durations = np.rint(counts).astype(np.int64).astype(f"m8[{unit}]")
    return np.where(finite, durations, np.array("NaT", dtype=durations.dtype))
