"""What the tests return."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from ..._distributions.axes import new_axes
from ..._distributions.linear_rank import FixedDistribution
from ..._errors import with_default_float_errors
from ..._numerics import safe_log
from ..._types import Array, Flags, Floats
from ..estimate.kept_data import ShiftData
from ..estimate.kept_series import SlopeData
from ..run.outcome import Context, Null, Outcome
from .frame import as_frame
from .plot import Reported, draw_null

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_Self = TypeVar("_Self", bound="_TwoItems")
_REBUILT = (
    "This result was rebuilt from its statistic and p-value alone, so it has no data. "
    "Ask the result that the test returned."
)


def _show(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))})"
    return repr(value.item() if isinstance(value, np.floating | np.bool_) else value)


class _TwoItems(tuple[Floats, Floats]):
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


class ConfidenceInterval(_TwoItems):
    """An interval that unpacks as ``(low, high)``.

    Attributes
    ----------
    low, high : float or ndarray
        The limits of the shifts, or the slopes, that the test accepts. An unbounded side is
        infinite.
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


class RankTestResult(_TwoItems):
    """A test's result, which unpacks as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float or ndarray
    logpvalue : float or ndarray
        The natural logarithm of the p-value, finite where that underflows to 0.
    zstatistic : float or ndarray
        The statistic's distance from its null mean, in null standard deviations; NaN if the
        statistic cannot vary.
    method : str or ndarray of str
        What ran: "exact", "bounded", "simulated", an approximation's name or "permutation"; "none"
        beside a NaN.
    pvalue_bounds : pair of float or of ndarray
        ``(low, high)``, which holds the true permutation p-value. It is the p-value twice if that
        is exact, and NaN twice after an approximation, a simulation or resampling.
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
    _context: Context | None = None
    _quantity: str | None = None  # the name of what the null distribution describes
    _columns: ClassVar[tuple[str, ...]] = ()  # of a frame, beyond those of every result

    @classmethod
    def _of(cls: type[_Self], outcome: Outcome, **private: object) -> _Self:
        fields = outcome._asdict()
        return cls(_context=fields.pop("context"), **fields, **private)

    @property
    def _usual_quantity(self) -> str:
        return "sum of the scores"

    def _kept_context(self) -> Context:
        if self._context is None:
            raise AttributeError(_REBUILT)
        return self._context

    def _null(self, error: type[Exception]) -> Null:
        if null := self._kept_context().null:
            return null
        if np.size(self.pvalue) == 1 and not np.isnan(self.pvalue):
            raise error(
                "This result has no null distribution. Either variance='hypergeometric' used "
                "none, or it was pickled by version 0.1.0, which kept none."
            )
        raise error(
            "Only a single test that gave a p-value keeps its null distribution; this result "
            f"has {np.size(self.pvalue)} p-values, {np.isnan(self.pvalue).sum()} of them NaN."
        )

    @property
    def pvalue_stderr(self) -> Floats:
        """The standard error of a p-value whose `method` is "simulated"; NaN for any other."""
        if self._context is None or self._context.stderr is None:
            return np.multiply(self.pvalue, np.nan)
        return self._context.stderr

    @property
    def null_distribution(self) -> FixedDistribution:
        """For a single test, the distribution of its statistic given the ties.

        It has the functions of a `LinearRank`, and prints as a call that makes the same
        distribution. For `wilcoxon` it is that of the sum of the
        positive ranks, and for `mood` that of the sum of the scores. For `kendalltau` it is that of
        S, and for Spearman's test that of the sum of the products of the two ranks.
        """
        null = self._null(AttributeError)
        return FixedDistribution(null.laws.row(0), null.scale, "null_distribution")

    @with_default_float_errors
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a single test's `null_distribution`, its observed value and the tail counted.

        The legend gives the probability of what is red. The title gives the result's p-value,
        which may be twice that, or an approximation. A distribution with few values is drawn as
        stems, and one with many as bars. The normal curve has the same mean and variance; beside
        stems it is scaled by their typical distance. A very low tail gets a logarithmic scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        null, ax = self._null(ValueError), new_axes() if ax is None else ax
        statistic, log, method = (
            np.asarray(field).item() for field in (self.statistic, self.logpvalue, self.method)
        )
        draw_null(
            null, Reported(statistic, log, method, self._quantity or self._usual_quantity), ax
        )
        return ax

    def to_frame(self) -> DataFrame:
        """The result as a pandas DataFrame, with a row for each test.

        Returns
        -------
        pandas.DataFrame
            Its index has the labels that the data had, after any labels of groups. The bounds
            are the columns ``pvalue_low`` and ``pvalue_high``. If any p-value was simulated, the
            column ``pvalue_stderr`` follows them.

        Examples
        --------
        >>> import pandas as pd
        >>> from rankstats import mannwhitneyu
        >>> x = pd.DataFrame({"pain": [3, 4, 5], "sleep": [6, 7, 9]})
        >>> y = pd.DataFrame({"pain": [1, 2, 2], "sleep": [7, 8, 8]})
        >>> mannwhitneyu(x, y).to_frame()[["statistic", "pvalue", "method"]]
               statistic  pvalue method
        pain         9.0     0.1  exact
        sleep        3.5     0.9  exact
        """
        labels = self._kept_context().labels
        names = "statistic", "pvalue", *self._columns
        names += tuple(
            name for name in ("logpvalue", "zstatistic", "method") if name in self._extras
        )
        columns = {name: getattr(self, name, None) for name in names}
        columns["pvalue_low"], columns["pvalue_high"] = self.pvalue_bounds
        columns["pvalue_stderr"] = self._kept_context().stderr
        present = {name: values for name, values in columns.items() if values is not None}
        comparisons = getattr(self, "comparisons", ())
        return as_frame(present, labels[bool(comparisons) :], comparisons)

    def _replace(self: _Self, **changes: Any) -> _Self:
        if "pvalue" in changes:
            changes.setdefault("logpvalue", safe_log(changes["pvalue"]))
            changes.setdefault("pvalue_bounds", (np.multiply(changes["pvalue"], np.nan),) * 2)
        copy = _TwoItems._replace(self, **changes)
        if "pvalue" in changes and (context := vars(copy).get("_context")):
            vars(copy)["_context"] = context._replace(stderr=None)
        return copy


class CorrelationTestResult(RankTestResult):
    """A `RankTestResult` whose statistic is a rank correlation."""

    @property
    def correlation(self) -> Floats:
        """Another name for `statistic`, as in SciPy's results."""
        return self.statistic


class _UpperTailResult(RankTestResult):
    """The result of a test on a sum of squares, which has no direction, and so no z."""

    _extras = tuple(name for name in RankTestResult._extras if name != "zstatistic")


class KruskalTestResult(_UpperTailResult):
    """A `RankTestResult` of several groups. Its `zstatistic` is NaN, and is not shown."""

    _columns = ("epsilon_squared",)

    @property
    def epsilon_squared(self) -> Floats:
        """H / (N - 1): the share of the scores' variation that lies between the groups, from 0 to
        1.
        """
        return self._kept_context().share


class FriedmanTestResult(_UpperTailResult):
    """A `RankTestResult` of treatments in blocks. Its `zstatistic` is NaN, and is not shown."""

    _columns = ("kendall_w",)

    @property
    def kendall_w(self) -> Floats:
        """Kendall's W: the statistic over n (k - 1), for n blocks and k treatments.

        It is 1 if all the blocks rank the treatments alike, and 0 if their ranks' sums are equal.
        """
        return self._kept_context().share


class _WithEffect(RankTestResult):
    _paired = False
    _columns: ClassVar[tuple[str, ...]] = ("superiority", "rank_biserial")

    @property
    def _usual_quantity(self) -> str:
        return "sum of the positive ranks" if self._paired else "Mann-Whitney U"

    @property
    def superiority(self) -> Floats:
        """U / (m n), which estimates P(X > Y) + P(X = Y) / 2. Paired tests do not have it."""
        if self._paired:
            raise AttributeError("`superiority` is for independent samples. Use `rank_biserial`.")
        return self._kept_context().share

    @property
    def rank_biserial(self) -> Floats:
        """The rank-biserial correlation, from -1 to 1: positive where x tends to be larger.

        It is 2 U / (m n) - 1, or for signed ranks the difference of the positive and negative
        ranks' sums over their total.
        """
        return 2 * self._kept_context().share - 1


class GroupsTestResult(_WithEffect):
    """A `RankTestResult` whose first axis runs over comparisons between groups.

    Attributes
    ----------
    comparisons : list of tuple
        ``(label, other label)`` in sorted order of the labels, or in that of `only`.
        None stands for the rest.
    adjusted_pvalue : ndarray or None
        Adjusted as `adjust` and `adjust_over` asked.
    """

    _extras = (*RankTestResult._extras, "adjusted_pvalue", "comparisons")
    _columns = ("adjusted_pvalue", *_WithEffect._columns)
    adjusted_pvalue: Array | None
    comparisons: list[tuple[object, object]]


class _WithData:
    """The part of a result that keeps its data, so that it can invert its test when asked."""

    _data: ShiftData | SlopeData | None = None

    def _kept_data(self) -> ShiftData | SlopeData:
        if self._data is None:
            raise AttributeError(_REBUILT)
        return self._data

    def _interval(self, level: object) -> ConfidenceInterval:
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise ValueError(f"`confidence_level` must be strictly between 0 and 1; got {level!r}.")
        low, high, attained, closed = self._kept_data().intervals(1 - float(level))
        return ConfidenceInterval(low, high, confidence_level=attained, closed=closed)


class ShiftTestResult(_WithEffect, _WithData):
    """A `RankTestResult` with effect sizes, which can also estimate the shift when asked.

    Notes
    -----
    It keeps a copy of the data for `estimate` and `confidence_interval`.
    """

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
        return self._interval(confidence_level)


class SlopeTestResult(RankTestResult, _WithData):
    """A `RankTestResult` of a series, which can also estimate the slope of its trend when asked.

    Notes
    -----
    It keeps a copy of the data for `estimate` and `confidence_interval`. Those list the slopes of
    all the pairs of observations, and so are limited to 5e7 pairs.
    """

    @cached_property
    @with_default_float_errors
    def estimate(self) -> Floats:
        """Sen's slope: the median of the slopes between observations at different times.

        With seasons, only pairs within one season count. The slope is per unit of `times`, or per
        day if those are dates or durations. With no such pair it is NaN.
        """
        return self._kept_data().estimates()

    @with_default_float_errors
    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The slopes that this test, with its options, does not reject.

        A slope b is rejected if the test finds a trend in ``y - b * times``.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            Strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            One-sided if the test was. After a permutation test it rests on ``method="auto"``.
        """
        return self._interval(confidence_level)
