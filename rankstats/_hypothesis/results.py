"""What the tests return."""

import numbers
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._errors import with_default_float_errors
from .._numerics import safe_log
from .._types import Array, Flags, Floats
from .driver import Outcome
from .shift import ShiftData

_Self = TypeVar("_Self", bound="_Pair")


def _show(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))})"
    return repr(value.item() if isinstance(value, np.floating | np.bool_) else value)


class _Pair(tuple[Floats, Floats]):
    """A named tuple of two, with further attributes that do not unpack, like SciPy's results.

    Libraries rebuild a named tuple from its two items. The further attributes are then None.
    """

    _fields: ClassVar[tuple[str, str]]
    _extras: ClassVar[tuple[str, ...]]
    _field_defaults: ClassVar[dict[str, object]] = {}

    def __new__(cls: type[_Self], *items: object, **named: object) -> _Self:
        given = dict(zip(cls._fields, items))
        if len(items) > 2 or set(given) & set(named) or set(cls._fields) - {*given, *named}:
            raise TypeError(f"{cls.__name__} takes {' and '.join(cls._fields)}, once each.")
        values = {**dict.fromkeys(cls._extras), **given, **named}
        pair = tuple.__new__(cls, [values[name] for name in cls._fields])
        vars(pair).update(values)
        return pair

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return tuple(self), {k: v for k, v in vars(self).items() if k not in self._fields}

    def __setattr__(self, name: str, value: object) -> None:
        self._check_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._check_writable(name)
        super().__delattr__(name)

    def _check_writable(self, name: str) -> None:
        if name in self._fields + self._extras:
            raise AttributeError(f"`{name}` is read-only; _replace({name}=...) makes a copy.")

    @classmethod
    def _make(cls: type[_Self], items: Iterable[object]) -> _Self:
        return cls(*items)

    def _replace(self: _Self, **changes: object) -> _Self:
        if unknown := sorted(set(changes) - {*self._fields, *self._extras}):
            raise ValueError(f"Got unexpected field names: {unknown}")
        return type(self)(**{**vars(self), **changes})

    def __replace__(self: _Self, **changes: object) -> _Self:
        return self._replace(**changes)

    def _asdict(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._fields + self._extras}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={_show(value)}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"


class ConfidenceInterval(_Pair):
    """An interval that unpacks as ``(low, high)``.

    Attributes
    ----------
    low, high : float or ndarray
        The limits of the shifts that the test accepts. An unbounded side is infinite.
    confidence_level : float or ndarray
        The level attained: one minus the size of the test, under the null laws at the limits.
    closed : pair of bool or of ndarray
        Whether the test accepts a shift equal to `low`, and one equal to `high`.
    """

    __match_args__ = ("low", "high")
    _fields, _extras = __match_args__, ("confidence_level", "closed")
    closed: tuple[Flags, Flags]
    low: Floats
    high: Floats
    confidence_level: Floats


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
    pvalue_bounds : pair of float or of ndarray
        ``(low, high)``, which holds the true permutation p-value. It is the p-value twice if that
        is exact, and NaN twice after an approximation or resampling.
    """

    __match_args__ = ("statistic", "pvalue")
    _fields = __match_args__
    _extras: ClassVar[tuple[str, ...]] = ("logpvalue", "zstatistic", "method", "pvalue_bounds")
    statistic: Floats
    pvalue: Floats
    logpvalue: Floats
    zstatistic: Floats
    method: str | Array
    pvalue_bounds: tuple[Floats, Floats]

    @classmethod
    def _of(cls: type[_Self], outcome: Outcome, **private: object) -> _Self:
        return cls(**outcome._asdict(), **private)

    def _replace(self: _Self, **changes: Any) -> _Self:
        if "pvalue" in changes:
            changes.setdefault("logpvalue", safe_log(changes["pvalue"]))
            changes.setdefault("pvalue_bounds", (np.multiply(changes["pvalue"], np.nan),) * 2)
        return _Pair._replace(self, **changes)


class GroupsTestResult(RankTestResult):
    """A `RankTestResult` whose first axis runs over comparisons between groups.

    Attributes
    ----------
    comparisons : list of tuple
        ``(label, other label)`` in sorted order of the labels. None stands for the rest.
    adjusted_pvalue : ndarray or None
        Adjusted over the features of each comparison, or for a vector over the comparisons.
    """

    _extras = (*RankTestResult._extras, "adjusted_pvalue", "comparisons")
    adjusted_pvalue: Array | None
    comparisons: list[tuple[object, object]]


class ShiftTestResult(RankTestResult):
    """A `RankTestResult` that can also estimate the shift, when asked."""

    _data: ShiftData | None = None

    def _kept_data(self) -> ShiftData:
        if self._data is None:
            raise AttributeError(
                "This result was rebuilt from its statistic and p-value alone, so it has no data "
                "to estimate a shift from. Ask the result that the test returned."
            )
        return self._data

    @cached_property
    @with_default_float_errors
    def estimate(self) -> Floats:
        """The Hodges-Lehmann estimate of the shift of x from y.

        It is the median of all differences ``x[i] - y[j]``, or for the signed-rank test the
        median of the averages of all pairs of differences. Dates and durations give a duration.
        Equal infinities have no difference and are left out; with nothing left it is NaN.
        """
        return self._kept_data().estimates()

    @with_default_float_errors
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
        level: object = confidence_level
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise ValueError(f"`confidence_level` must be strictly between 0 and 1; got {level!r}.")
        low, high, attained, closed = self._kept_data().intervals(1 - float(level))
        return ConfidenceInterval(low, high, confidence_level=attained, closed=closed)
