"""What a result keeps of its series, and the slopes and intervals of all its rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..._methods.answer import Doubts
from ..._methods.base import Method
from ..._samples.rounding import as_recorded
from ..._samples.rows import RowChunk
from ..._types import Array, Mask, Reals
from ..run.pvalues import TailRule
from .interval import Level, accepts, limits
from .slopes import Sloped

_PARTS_OF_SECONDS = ["s", "ms", "us", "ns", "ps", "fs", "as"]
_PER_DAY = {"W": Fraction(1, 7), "D": Fraction(1), "h": Fraction(24), "m": Fraction(24 * 60)}
_PER_DAY |= {name: Fraction(86_400 * 1000**i) for i, name in enumerate(_PARTS_OF_SECONDS)}


@dataclass(frozen=True)
class SlopeData:
    """The series of a test of trend, as they were given, and how they were tested."""

    shape: tuple[int, ...]
    chunks: list[RowChunk]  # of the times, the values and the seasons
    narrowest: tuple[int | None, int | None]  # the digits of any narrow floats: times, and values
    kinds: tuple[str, str]  # what the times and the values are, as `Sample.kind` says it
    time_unit: np.dtype[np.generic] | None  # if the times are dates or durations
    tails: TailRule
    method: Method

    def _each_row(self) -> Iterator[tuple[int, Sloped]]:
        time_kind, y_kind = self.kinds
        if y_kind != "numbers":
            raise ValueError(f"`y` must hold numbers for Sen's slope; got {y_kind}.")
        if time_kind.startswith("categories"):
            raise ValueError(
                f"`times` must hold numbers, dates or durations for Sen's slope; got {time_kind}."
            )
        for rows, (times, y, seasons) in self.chunks:
            times, y = (
                as_recorded([own], digits)[0] for own, digits in zip((times, y), self.narrowest)
            )
            for name, values in (("times", times), ("y", y)):
                if (np.abs(values) == math.inf).any():
                    raise ValueError(f"`{name}` must be finite for Sen's slope; got an infinity.")
            times, day = _in_even_units(times, self.time_unit)
            for place, row in enumerate(rows):
                yield row, Sloped(times[place], y[place], seasons[place], day)

    def _shaped(self, values: Array) -> Array:
        return values.reshape(self.shape)[()]

    def estimates(self) -> Array:
        estimates = np.full(math.prod(self.shape), np.nan)
        for row, series in self._each_row():
            estimates[row] = series.estimate()
        return self._shaped(estimates)

    def intervals(self, alpha: float) -> tuple[Array, Array, Reals, tuple[Mask, Mask]]:
        """Return the lower and upper limits, the levels attained, and which limits are accepted."""
        level = Level(alpha, self.tails, self.method, Doubts())
        found = np.full((3, math.prod(self.shape)), np.nan)
        closed = np.zeros((2, found.shape[1]), dtype=bool)
        for row, series in self._each_row():
            found[:, row] = limits(series, level)
            for side in np.flatnonzero(np.isfinite(found[:2, row])):
                closed[side, row] = accepts(series.problem_at(found[side, row]), level)
        level.doubts.warn(self.method._name, replaced=self.method._is_series)
        low, high, attained, low_closed, high_closed = map(self._shaped, (*found, *closed))
        return low, high, attained, (low_closed, high_closed)


def _in_even_units(times: Array, unit: np.dtype[np.generic] | None) -> tuple[Array, Fraction]:
    """Return the times in a unit of constant length, and how many of those a slope is per."""
    if unit is None:
        return times, Fraction(1)
    name, multiple = np.datetime_data(unit.str)
    if name in ("Y", "M"):
        if unit.kind == "m":
            raise ValueError(
                "`times` in months or years have no length in days, which Sen's slope needs. "
                "Pass dates, or plain numbers."
            )
        return times.astype(unit).astype("M8[D]").astype(np.int64), Fraction(1)
    return times, _PER_DAY.get(name, Fraction(1)) / multiple
