"""The results that keep their data, and so can estimate an effect and its interval when asked."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from ..._errors import check_choice, with_default_float_errors
from ..._types import Array, Floats
from ..estimate.kept_data import ShiftData
from ..estimate.kept_groups import MAX_KEPT
from ..estimate.kept_series import SlopeData
from .two_items import ConfidenceInterval
from .types import REBUILT, RankTestResult

if TYPE_CHECKING:
    from pandas import DataFrame

_NOT_FOR_PAIRS = "`superiority` is for independent samples. Use `rank_biserial`."


class _NoDataError(AttributeError, ValueError):
    """The result does not have the data that this estimate or interval needs.

    It is an AttributeError so that `hasattr` is false for a property that raises it. It is also a
    ValueError, which is what the caller of a method expects.
    """


def _alpha(level: object) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"`confidence_level` must be strictly between 0 and 1; got {level!r}.")
    return 1 - float(level)


class _WithData(RankTestResult):
    _data: ShiftData | SlopeData | None = None
    _why_no_data: ClassVar[str] = REBUILT

    def _kept_data(self) -> ShiftData | SlopeData:
        if self._data is None:
            raise _NoDataError(self._why_no_data if self._context else REBUILT)
        return self._data

    def _interval(self, level: object) -> ConfidenceInterval:
        alpha = _alpha(level)
        low, high, attained, closed = self._kept_data().intervals(alpha)
        return ConfidenceInterval(low, high, confidence_level=attained, closed=closed)


class _LocationResult(_WithData):
    """The result of a test of location, for two independent samples or for pairs."""

    _paired = False
    _columns: ClassVar[tuple[str, ...]] = ("superiority", "rank_biserial")

    @property
    def _usual_quantity(self) -> str:
        return "sum of the positive ranks" if self._paired else "Mann-Whitney U"

    @property
    def superiority(self) -> Floats:
        """U / (m n), which estimates P(X > Y) + P(X = Y) / 2. Paired tests do not have it."""
        if self._paired:
            raise AttributeError(_NOT_FOR_PAIRS)
        return self._kept_context().share

    @property
    def rank_biserial(self) -> Floats:
        """The rank-biserial correlation, from -1 to 1: positive where x tends to be larger.

        For two samples it is 2 U / (m n) - 1. For signed ranks it is the sum of the positive ranks
        minus the sum of the negative ranks, divided by the sum of all the ranks.
        """
        return 2 * self._kept_context().share - 1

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
        """A confidence interval for the shift: the shifts that this test does not reject.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            Strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            One-sided if the test was. If the test used a `scipy.stats.PermutationMethod`, the
            interval uses ``method="auto"``.
        """
        return self._interval(confidence_level)

    def _independent_samples(self) -> ShiftData:
        if self._paired:
            raise _NoDataError(_NOT_FOR_PAIRS)
        data = self._kept_data()
        assert isinstance(data, ShiftData)
        return data

    @with_default_float_errors
    def superiority_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """An approximate confidence interval for `superiority`.

        It suits ordinal data, and does not assume that the samples have one spread or shape. It
        stays within 0 and 1, and has a width even if the samples do not overlap. It does not
        invert the test, so it can include one half although the test rejects, or the reverse.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            Strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            One-sided if the test was, and the other limit is then 0 or 1.

        Notes
        -----
        The limits follow Wilson's idea for a proportion, with Brunner and Munzel's estimate of
        the variance. They are meant for ten or more observations in each sample. The manual's
        page on accuracy has the measured coverage.

        Examples
        --------
        >>> from rankstats import mannwhitneyu
        >>> grades = [1, 2, 3, 4]
        >>> result = mannwhitneyu(grades, grades, counts=([0, 1, 4, 10], [4, 6, 4, 1]))
        >>> low, high = result.superiority_interval()
        >>> print(f"{result.superiority:.2f} {low:.2f} {high:.2f}")
        0.89 0.68 0.96
        """
        alpha = _alpha(confidence_level)
        low, high = self._independent_samples().superiority_intervals(alpha)
        level = np.where(np.isnan(low), np.nan, float(confidence_level))[()]
        closed = ~np.isnan(low), ~np.isnan(high)
        return ConfidenceInterval(low, high, confidence_level=level, closed=closed)

    def to_frame(
        self,
        interval: Literal["shift", "superiority"] | None = None,
        confidence_level: float = 0.95,
    ) -> DataFrame:
        """The result as a pandas DataFrame, with a row for each test.

        Parameters
        ----------
        interval : {"shift", "superiority"}, optional
            Start the table with the two samples' sizes, that effect, and its interval. The sizes
            are ``n_first`` and ``n_second``, and a paired test has none. The shift's columns are
            ``estimate``, ``estimate_low`` and ``estimate_high``. The superiority's are
            ``superiority``, ``superiority_low`` and ``superiority_high``.
        confidence_level : float, default: 0.95
            The level of each interval. It is not adjusted for the number of tests.

        Returns
        -------
        pandas.DataFrame
            The index and the other columns are as in `RankTestResult.to_frame`.
        """
        if interval is None:
            return super().to_frame()
        if check_choice("interval", interval, ("shift", "superiority"), ", or None") == "shift":
            name, (low, high) = "estimate", self.confidence_interval(confidence_level)
        else:
            name, (low, high) = "superiority", self.superiority_interval(confidence_level)
        columns: dict[str, Floats | str] = {}
        if not self._paired:
            columns["n_first"], columns["n_second"] = self._independent_samples().sizes()
        columns |= {name: getattr(self, name), f"{name}_low": low, f"{name}_high": high}
        return self._as_frame(columns | self._frame_columns())


class ShiftTestResult(_LocationResult):
    """A `RankTestResult` with effect sizes, which can also estimate the shift when asked.

    Notes
    -----
    It keeps a copy of the data for `estimate` and the intervals.
    """


class GroupsTestResult(_LocationResult):
    """A `RankTestResult` whose first axis runs over comparisons between groups.

    Attributes
    ----------
    comparisons : list of tuple
        ``(label, other label)`` in sorted order of the labels, or in that of `only`.
        None stands for the rest.
    adjusted_pvalue : ndarray or None
        Adjusted as `adjust` and `adjust_over` asked.

    Notes
    -----
    The estimates and intervals are those that `mannwhitneyu` gives for each comparison, and are
    computed only when asked for. They need a copy of the data. The result keeps one for a vector,
    and for a matrix of up to a million entries, zeros included.
    """

    _extras = (*RankTestResult._extras, "adjusted_pvalue", "comparisons")
    _columns = ("adjusted_pvalue", *_LocationResult._columns)
    _why_no_data = (
        "This result keeps no data, so it has no estimates or intervals. Either its matrix is too "
        f"large, with over {MAX_KEPT:,} entries, or it was pickled by version 0.3.0 or earlier. "
        "Call mannwhitneyu_groups again, on just the features that you need."
    )
    adjusted_pvalue: Array | None
    comparisons: list[tuple[object, object]]


class SlopeTestResult(_WithData):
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
        """A confidence interval for the slope: the slopes that this test does not reject.

        A slope b is rejected if the test finds a trend in ``y - b * times``.

        Parameters
        ----------
        confidence_level : float, default: 0.95
            Strictly between 0 and 1.

        Returns
        -------
        ConfidenceInterval
            One-sided if the test was. If the test used a `scipy.stats.PermutationMethod`, the
            interval uses ``method="auto"``.
        """
        return self._interval(confidence_level)
