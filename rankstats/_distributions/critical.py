"""Rejection regions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_choice, with_default_float_errors
from .._laws.base import Law
from .._laws.independent_sum import IndependentSum
from .._laws.items import SubsetLaw
from .._laws.rank_sum import RankSum
from .._laws.scale import Scale
from .._laws.support import last_sums_up_to
from .._methods.answer import Answer, Doubts
from .._methods.base import Evaluator, Method
from .._methods.exact.budget import MILLISECOND
from .._methods.exact.counting.all_sizes import MAX_SIZE, all_sizes, all_sizes_cost
from .._methods.names import METHODS, MethodLike, resolve
from .._methods.quantile import LEVEL_TOLERANCE, level_margin, quantile
from .._types import Alternative, Array, Floats, Indices, Ints, Logs, Mask, Reals
from .extras import import_pandas
from .family import real_array
from .frozen import OneDistribution, as_frozen
from .linear_rank import FixedDistribution

if TYPE_CHECKING:
    from pandas import DataFrame

_Entry: TypeAlias = tuple[Law, Scale, Array]  # a law, and where its answers go

_SEARCH_WORK = 2 * MILLISECOND  # for one small law's region
_TABLE_MEMORY = 2**28


class _Region(NamedTuple):
    lower: Floats
    upper: Floats
    size: Floats


class CriticalValues(_Region):
    """A rejection region: T <= lower or T >= upper.

    Attributes
    ----------
    lower, upper : float or ndarray
        The critical values. One is NaN if the region has no part in that tail.
    size : float or ndarray
        The region's probability under the null hypothesis.
    """

    # The sizes and the level that each entry is for. A copy made from the three fields has none.
    _arguments: Mapping[str, Array] = {}

    def to_frame(self) -> DataFrame:
        """The regions as a pandas DataFrame, with a row for each.

        Returns
        -------
        pandas.DataFrame
            The columns are ``lower``, ``upper`` and ``size``. The index has the distribution's
            sizes, any ``loc``, and ``alpha``.

        Examples
        --------
        >>> from rankstats import critical_values, wilcoxon_u
        >>> table = critical_values(wilcoxon_u([[5], [10]], [5, 10, 20])).to_frame()
        >>> table["lower"].unstack("n")
        n          5     10    20
        m  alpha
        5  0.05   2.0   8.0  20.0
        10 0.05   8.0  23.0  55.0
        """
        shape = np.shape(self.size)
        columns = {name: np.ravel(values) for name, values in self._asdict().items()}
        index = {name: np.broadcast_to(own, shape).ravel() for name, own in self._arguments.items()}
        frame = import_pandas().DataFrame(index | columns)
        return frame.set_index(list(index)) if index else frame


@with_default_float_errors
def critical_values(
    dist: OneDistribution,
    alpha: ArrayLike = 0.05,
    alternative: Alternative | None = None,
    method: MethodLike | None = None,
) -> CriticalValues:
    """The largest rejection region whose size does not exceed `alpha`.

    Parameters
    ----------
    dist : frozen distribution or LinearRank
    alpha : array_like, default: 0.05
        The level, strictly between 0 and 1. It broadcasts with the sizes of `dist`.
    alternative : {"two-sided", "less", "greater"}, optional
        A two-sided region has at most ``alpha / 2`` in each tail. That is the default, except for
        `KruskalWallis` and `Friedman`, whose tests reject only in the upper tail.
    method : str or method object, optional
        By default the method that `dist` was frozen with, which by default is "auto".

    Returns
    -------
    CriticalValues
        `lower` and `upper` are values that the statistic can take. They are NaN where no value is
        extreme enough. `size` is the probability of the region, by the same method. A region found
        from bounds is conservative: its true size does not exceed `alpha`, and its ends may be
        values that the statistic cannot take.

    Examples
    --------
    >>> from rankstats import critical_values, wilcoxon_u
    >>> print(*critical_values(wilcoxon_u(3, 3), 0.05, "less"))
    0.0 nan 0.05
    >>> critical_values(wilcoxon_u([[5], [10]], [5, 10, 20])).lower
    array([[ 2.,  8., 20.],
           [ 8., 23., 55.]])
    """
    dist = as_frozen(dist)
    method = resolve(dist.method if method is None else method)
    if alternative is None:
        is_quadratic = isinstance(dist.dist, FixedDistribution) and dist.dist._is_quadratic
        alternative = "greater" if is_quadratic else "two-sided"
    side = check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    levels = real_array("alpha", alpha)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"`alpha` must be strictly between 0 and 1; got {alpha!r}.")
    sides = {"two-sided": (False, True), "less": (False,), "greater": (True,)}[side]

    shape, (loc, levels), laws = dist.dist._broadcast(dist.args, dist.kwds, levels / len(sides))
    result, doubts = np.full((3, len(loc)), np.nan), Doubts()
    entries = list(laws)
    if _is_tabulated(entries, levels, method):
        for (law, scale, rows), k, size in _tabulated(entries, levels):
            for upper in sides:
                ends = scale.value(law.top - k if upper else k) + loc[rows]
                result[int(upper), rows] = np.where(k >= 0, ends, np.nan)
            result[2, rows] = len(sides) * size
    else:
        for law, scale, rows in entries:
            evaluator, result[2, rows] = method._search_evaluator(law), 0
            for upper in sides:
                k, size = _searched(evaluator, levels[rows], doubts, upper=upper)
                result[int(upper), rows] = np.where(k >= 0, scale.value(k) + loc[rows], np.nan)
                result[2, rows] += size
    doubts.warn(method._name)
    region = CriticalValues(*(values.reshape(shape)[()] for values in result))
    region._arguments = dist._named_arguments() | {"alpha": real_array("alpha", alpha)}
    return region


def _searched(
    evaluator: Evaluator[Law], level: Reals, doubts: Doubts, *, upper: bool
) -> tuple[Ints, Reals]:
    """The end of one side's region, or -1 where there is none, and its size."""
    law, log_level = evaluator.law, np.log(level)
    k, tail = (_upper_region if upper else _lower_region)(evaluator, level)
    within = doubts.add(tail).log_most <= log_level + level_margin(log_level)
    exists = (k >= 0) & (k <= law.top) & within
    return np.where(exists, k, -1), np.where(exists, np.minimum(tail.probability(law), level), 0)


def _sizes(entries: list[_Entry]) -> list[tuple[int, int]]:
    return [(law.m, law.n) for law, _, _ in entries if isinstance(law, RankSum)]


def _is_tabulated(entries: list[_Entry], levels: Reals, method: Method) -> bool:
    """Whether one table of U's laws gives every region, and sooner than a search in each."""
    if method not in (METHODS["auto"], METHODS["exact"]) or len(levels) < 2 or levels.max() > 0.5:
        return False
    if not (sizes := _sizes(entries)) or len(sizes) < len(entries):
        return False
    most_m, most_n = map(max, zip(*sizes))
    if most_m + most_n >= MAX_SIZE:
        return False
    cost = all_sizes_cost(most_m, most_n)
    return cost.work <= _SEARCH_WORK * len(entries) and cost.memory <= _TABLE_MEMORY


def _tabulated(entries: list[_Entry], levels: Reals) -> Iterator[tuple[_Entry, Array, Array]]:
    """The end and size of every entry's lower region."""
    wanted = defaultdict(list)
    for sizes, entry in zip(_sizes(entries), entries):
        wanted[sizes].append(entry)
    for m, n, pmf in all_sizes(*map(max, zip(*wanted))):
        for entry in wanted.get((m, n), ()):
            law, level = entry[0], levels[entry[2]]
            cdf = pmf[: len(pmf) // 2 + 1].cumsum()
            k = cdf.searchsorted(level * np.exp(level_margin(np.log(level))), "right") - 1
            size = Answer.exact(np.log(cdf[k])).probability(law)
            yield entry, k, np.where(k >= 0, np.minimum(size, level), 0)


def _exact_rows(tail: Answer) -> Mask:
    """Where an exact method can tell a support point from a gap."""
    return tail.is_exact & (np.exp(tail.log) > 0)


def _retreat(
    evaluator: Evaluator[Law], k: Indices, level: Reals, *, upper: bool
) -> tuple[Ints, Answer]:
    """k and its tail, moved outwards until a bound on that tail is within the level.

    Bounds cannot tell nearby points apart, so the search may have stopped a little too far in.
    """
    tail, step = evaluator.tail(k, upper), 0
    while (rows := (tail.log_widths > 0) & (tail.log_most > np.log(level))).any():
        first, last = evaluator.plateau(k[rows])
        step = max(2 * step, int((last - first).max()), 1)
        k[rows] = np.clip(k[rows] + (step if upper else -step), -1, evaluator.law.top)
        tail[rows] = evaluator.tail(k[rows], upper)
    return k, tail


def _upper_region(evaluator: Evaluator[Law], level: Reals) -> tuple[Ints, Answer]:
    law = evaluator.law
    k = quantile(evaluator, level, upper=True, cautious=True)
    k = law.resolution.last(k) + 1 if evaluator.rounds else k
    k[k <= law.top] = law.next_support(k[k <= law.top])
    before, tail = _retreat(evaluator, k - evaluator.rounds, level, upper=True)
    k = before + evaluator.rounds
    if (rows := _exact_rows(tail)).any():
        likely = quantile(evaluator, np.exp(tail.log[rows]), upper=True, strict=True, guess=k[rows])
        if isinstance(law, SubsetLaw | IndependentSum):
            ends = law.top - likely, law.top - k[rows]
            likely = law.top - _last_support(law.mirror, *ends, tail.log[rows])
        k[rows] = likely
    return k, tail


def _lower_region(evaluator: Evaluator[Law], level: Reals) -> tuple[Ints, Answer]:
    law = evaluator.law
    k = quantile(evaluator, level, strict=True, cautious=True) - 1
    k = law.resolution.first(k) if evaluator.rounds else k
    if law.symmetric:
        k[k >= 0] = law.top - law.next_support(law.top - k[k >= 0])
    k, tail = _retreat(evaluator, k, level, upper=False)
    if (rows := _exact_rows(tail)).any():
        likely = quantile(evaluator, np.exp(tail.log[rows]), guess=k[rows])
        if isinstance(law, SubsetLaw | IndependentSum):
            likely = _last_support(law, likely, k[rows], tail.log[rows])
        k[rows] = likely
    return k, tail


def _last_support(
    law: SubsetLaw | IndependentSum, likely: Indices, limit: Indices, log_tail: Logs
) -> Ints:
    """The last support point in likely..limit. Those after `likely` barely move the cdf."""
    least_share = -law.log_outcomes - log_tail
    hidden = (law.resolution.last(likely) < limit) & (least_share < np.log(2 * LEVEL_TOLERANCE))
    if not hidden.any():
        return likely
    found = last_sums_up_to(law.groups(), limit[hidden]) if isinstance(law, SubsetLaw) else None
    points = likely.copy()
    if found is not None:
        points[hidden] = found
    elif law.resolution.is_lattice:
        points[hidden] = limit[hidden]  # the same region, though its end may lie in a gap
    return points
