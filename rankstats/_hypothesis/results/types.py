"""What the tests return. The results that also estimate an effect are in `estimates.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._distributions.extras import new_axes
from ..._distributions.linear_rank import FixedDistribution
from ..._errors import with_default_float_errors
from ..._numerics import safe_log
from ..._types import Array, Floats
from ..run.outcome import Context, Null, Outcome
from .frame import as_frame
from .plot import Reported, draw_null
from .two_items import SelfT, TwoItems

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

REBUILT = (
    "This result was rebuilt from its statistic and p-value alone, so it has no data. "
    "Ask the result that the test returned."
)


class RankTestResult(TwoItems):
    """A test's result, which unpacks as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float or ndarray
    logpvalue : float or ndarray
        The natural logarithm of the p-value. It stays accurate where the p-value is too small for a
        float.
    zstatistic : float or ndarray
        The statistic's distance from its null mean, in null standard deviations; NaN if the
        statistic cannot vary.
    method : str or ndarray of str
        How the p-value was found: "exact", "bounded", "simulated", "permutation", or the name of an
        approximation. It is "none" where the p-value is NaN.
    pvalue_bounds : pair of float or of ndarray
        ``(low, high)``, between which the true permutation p-value is sure to lie. Both equal the
        p-value if that is exact. Both are NaN after an approximation, a simulation or resampling.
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
    def _of(cls: type[SelfT], outcome: Outcome, **private: object) -> SelfT:
        fields = outcome._asdict()
        return cls(_context=fields.pop("context"), **fields, **private)

    @property
    def _usual_quantity(self) -> str:
        return "sum of the scores"

    def _kept_context(self) -> Context:
        if self._context is None:
            raise AttributeError(REBUILT)
        return self._context

    def _null(self, error: type[Exception]) -> Null:
        if null := self._kept_context().null:
            return null
        if np.size(self.pvalue) == 1 and not np.isnan(self.pvalue):
            raise error(
                "This result has no null distribution. The classical log-rank test, with "
                "variance='hypergeometric', does not use one. A result that was pickled by "
                "version 0.1.0 may not have kept one."
            )
        raise error(
            "Only a single test that gave a p-value keeps its null distribution; this result "
            f"has {np.size(self.pvalue)} p-values, {np.isnan(self.pvalue).sum()} of them NaN."
        )

    def __repr__(self) -> str:
        fields = super().__repr__()
        return fields if self.groups is None else f"{fields[:-1]}, groups={self.groups!r})"

    @property
    def groups(self) -> list[object] | None:
        """The labels that `groups` split the data by, in the order of the samples.

        In a test of two samples, the first is `x`. This is None if the samples were given
        separately, and for `mannwhitneyu_groups`, whose result has `comparisons` instead.
        """
        names = self._context.groups if self._context else None
        return None if names is None else list(names)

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

        The tail is red, and the legend gives its probability. The title gives the result's p-value,
        and says how that is related to the red tail. A distribution with few values is drawn as
        stems, and one with many as bars. The normal or chi-squared approximation is drawn in blue.
        If the tail would be too low to see, the vertical scale is logarithmic, and only the tops of
        the stems or bars are drawn.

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
            column ``pvalue_stderr`` follows them. If the data were split by `groups`, the last
            column names the groups in their order.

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
        return self._as_frame(self._frame_columns())

    def _frame_columns(self) -> dict[str, Floats | str]:
        names = "statistic", "pvalue", *self._columns
        names += tuple(
            name for name in ("logpvalue", "zstatistic", "method") if name in self._extras
        )
        columns = {name: getattr(self, name, None) for name in names}
        stderr = self._kept_context().stderr
        columns["pvalue_low"], columns["pvalue_high"] = self.pvalue_bounds
        columns["pvalue_stderr"] = stderr
        return {name: values for name, values in columns.items() if values is not None}

    def _as_frame(self, columns: dict[str, Floats | str]) -> DataFrame:
        comparisons = getattr(self, "comparisons", ())
        frame = as_frame(columns, self._kept_context().labels[bool(comparisons) :], comparisons)
        if self.groups is not None:
            frame["groups"] = [tuple(self.groups)] * len(frame)
        return frame

    def _replace(self: SelfT, **changes: Any) -> SelfT:
        if "pvalue" in changes:
            changes.setdefault("logpvalue", safe_log(changes["pvalue"]))
            changes.setdefault("pvalue_bounds", (np.multiply(changes["pvalue"], np.nan),) * 2)
        copy = TwoItems._replace(self, **changes)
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
        """The share of the scores' variation that lies between the groups, which is H / (N - 1)."""
        return self._kept_context().share


class FriedmanTestResult(_UpperTailResult):
    """A `RankTestResult` of treatments in blocks. Its `zstatistic` is NaN, and is not shown."""

    _columns = ("kendall_w",)

    @property
    def kendall_w(self) -> Floats:
        """Kendall's W: the statistic divided by n (k - 1), for n blocks and k treatments.

        It is 1 if all the blocks rank the treatments alike, and 0 if their ranks' sums are equal.
        """
        return self._kept_context().share
