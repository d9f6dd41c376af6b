"""What the tests return."""

import numbers
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._methods.base import warn_if_doubtful
from .._methods.names import METHODS
from .._samples.rows import Rows
from .._types import Array
from .driver import Outcome
from .options import Options
from .shift import Shift


def _show(value: Any) -> str:
    return repr(float(value) if isinstance(value, np.floating) else value)


class _Pair(tuple[Any, Any]):
    """A named pair with further attributes that do not unpack, like SciPy's results."""

    _fields: tuple[str, str]
    _extras: tuple[str, ...]

    def __new__(cls, first: Any, second: Any, **extras: Any) -> Any:
        pair = super().__new__(cls, (first, second))
        vars(pair).update(zip(cls._fields, pair), **extras)
        return pair

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields + self._extras}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={_show(value)}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"


class ConfidenceInterval(_Pair):
    """An interval that unpacks as ``(low, high)``.

    Attributes
    ----------
    low, high : float or ndarray
        The limits, which belong to the interval. An unbounded side is infinite.
    confidence_level : float or ndarray
        The level attained: one minus the size of the test, under the null laws at the limits.
    """

    _fields, _extras = ("low", "high"), ("confidence_level",)
    low: Any
    high: Any
    confidence_level: Any


class RankTestResult(_Pair):
    """A test's result, which unpacks as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float or ndarray
    logpvalue : float or ndarray
        The natural logarithm of the p-value, finite where that underflows to 0.
    zstatistic : float or ndarray
        The statistic's distance from its null mean, in null standard deviations.
    method : str or ndarray of str
        The method that really ran, or "none" where the result is NaN.
    """

    _fields, _extras = ("statistic", "pvalue"), ("logpvalue", "zstatistic", "method")
    statistic: Any
    pvalue: Any
    logpvalue: Any
    zstatistic: Any
    method: Any

    @classmethod
    def _of(cls, outcome: Outcome) -> Any:
        extras = {name: getattr(outcome, name) for name in cls._extras}
        return cls(outcome.statistic, outcome.pvalue, **extras)


class ShiftTestResult(RankTestResult):
    """A `RankTestResult` that can also estimate the shift, when asked."""

    _rows: Rows
    _options: Options
    _unit: np.dtype[Any] | None

    @classmethod
    def _with_data(
        cls, outcome: Outcome, rows: Rows, options: Options, unit: np.dtype[Any] | None
    ) -> "ShiftTestResult":
        result = cls._of(outcome)
        # A pool's map is not kept: it cannot be pickled, and may be closed by then.
        result._rows, result._options, result._unit = rows, replace(options, workers=1), unit
        return result

    def _shifts(self) -> Any:
        for rows, arrays in self._rows.blocks:
            for row, *samples in zip(rows, *arrays):
                yield row, Shift(*samples)

    def _shaped(self, values: Array) -> Any:
        values = values.reshape(self._rows.shape)
        return (values if self._unit is None else _durations(values, self._unit))[()]

    @cached_property
    def estimate(self) -> Any:
        """The Hodges-Lehmann estimate of the shift of x from y.

        It is the median of all differences ``x[i] - y[j]``, or for the signed-rank test the
        median of the averages of all pairs of differences. Dates and durations give a duration.
        """
        estimates = np.full(self._rows.count, np.nan)
        for row, shift in self._shifts():
            estimates[row] = shift.estimate()
        return self._shaped(estimates)

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The shifts that this test, with its options, does not reject.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            Strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            One-sided if the test was. After a permutation test it rests on ``method="auto"``.
        """
        level: Any = confidence_level
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise ValueError(f"`confidence_level` must be strictly between 0 and 1; got {level!r}.")
        options, alternative = self._options, self._options.tails.alternative
        if isinstance(options.method, stats.PermutationMethod):
            options = replace(options, method=METHODS["auto"])
        if alternative == "less":
            options = options.with_alternative("greater")

        low, high, attained = np.full((3, self._rows.count), np.nan)
        doubtful = np.zeros(self._rows.count, dtype=bool)
        for row, shift in self._shifts():
            below = above = (-np.inf, 0.0, False)
            if alternative != "less":
                below = shift.lower_limit(1 - float(level), options)
            if alternative != "greater":
                above = shift.negated().lower_limit(1 - float(level), options)
            low[row], high[row] = below[0], 0.0 - above[0]
            # By distance, the test at each limit already counts both its tails.
            size = max(below[1], above[1]) if options.tails.by_distance else below[1] + above[1]
            attained[row], doubtful[row] = 1 - size, below[2] or above[2]
        if doubtful.any():
            warn_if_doubtful(doubtful, options.method._name, options.method._is_series)
        attained = attained.reshape(self._rows.shape)[()]
        return ConfidenceInterval(self._shaped(low), self._shaped(high), confidence_level=attained)


_FINER = {"Y": ("M", 12), "W": ("h", 168), "D": ("h", 24), "h": ("m", 60), "m": ("s", 60)}
_FINER |= {"s": ("ms", 1000), "ms": ("us", 1000), "us": ("ns", 1000)}


def _durations(counts: Array, dtype: np.dtype[Any]) -> Array:
    """Counts of a time unit as durations, in a finer unit if a half or a quarter needs it."""
    unit, multiple = np.datetime_data(dtype)
    finite = np.isfinite(counts)
    counts = np.where(finite, counts, 0) * multiple
    if (counts % 1).any() and unit in _FINER:
        unit, factor = _FINER[unit]
        counts = counts * factor
    durations = np.rint(counts).astype(np.int64).astype(f"m8[{unit}]")
    return np.where(finite, durations, np.array("NaT", dtype=durations.dtype))
