"""The distribution of a stratified rank statistic."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import with_default_float_errors
from .._laws.base import Law
from .._laws.grids.fine import warn_if_blurred
from .._laws.grids.parts import RealPart
from .._laws.grids.products import RealTable
from .._laws.items import SubsetLaw
from .._laws.networks.linear import Margin
from .._laws.permuted import Permuted
from .._laws.scale import Scale
from .._laws.summands import real_sum
from .._methods.table_laws import linear_statistic
from .._types import Reals
from .family import real_array
from .linear_rank import FixedDistribution, LinearRank
from .printing import call


class StratifiedRank(FixedDistribution):
    """The weighted sum of independent `LinearRank` statistics.

    This is the null distribution of a rank statistic whose labels are permuted inside each stratum.
    It has no shape parameters. The probability and quantile functions take ``method=``.

    Parameters
    ----------
    laws : sequence of LinearRank
        One for each stratum. For Page's L, give one with `constants` for each block.
    weights : array_like, optional
        A finite number for each stratum; by default 1.

    See Also
    --------
    LinearRank, linear_rank_test, van_elteren, page_trend_test

    Notes
    -----
    Sums that differ only by floating-point rounding count as one value. If the weights have no
    small common denominator, a large distribution has too many values to count. Its probabilities
    are then guaranteed to be within one part in 1,000 of the exact ones.

    References
    ----------
    .. [1] van Elteren, P. H. (1960). On the combination of independent two-sample tests of
           Wilcoxon. Bulletin of the International Statistical Institute 37, 351-361.

    Examples
    --------
    van Elteren's statistic for strata of 3 against 4 and 5 against 4:

    >>> from rankstats import LinearRank, StratifiedRank
    >>> strata = [LinearRank("wilcoxon", 3, 4), LinearRank("wilcoxon", 5, 4)]
    >>> dist = StratifiedRank(strata, weights=[1 / 8, 1 / 10])
    >>> print(dist.mean(), f"{dist.cdf(3):.4f}")
    4.0 0.0333
    """

    @with_default_float_errors
    def __init__(self, laws: Iterable[LinearRank], weights: ArrayLike | None = None) -> None:
        strata = list(laws) if isinstance(laws, Iterable) else []
        if not strata or not all(isinstance(each, LinearRank) for each in strata):
            raise TypeError(f"`laws` must be a sequence of one or more LinearRank; got {laws!r}.")
        factors = np.ones(len(strata)) if weights is None else real_array("weights", weights)
        if factors.shape != (len(strata),) or not np.isfinite(factors).all():
            raise ValueError(
                f"`weights` must be a finite number for each of the {len(strata)} `laws`; "
                f"got {weights!r}."
            )
        if any(isinstance(stratum._parts[0], Permuted) for stratum in strata):
            law, scale = _sum_of_tables(strata, factors)
        else:
            law, scale = _sum_of_draws(strata, factors)
        super().__init__(law, scale, "StratifiedRank")
        shown = None if weights is None else factors
        self._made_by = call("StratifiedRank", strata, weights=shown)
        self._arguments = {"laws": strata, "weights": shown}


def _sum_of_draws(strata: list[LinearRank], factors: Reals) -> tuple[Law, Scale]:
    """Return the law for strata that each compare two samples."""
    parts, origins, rounding = [], [], 0.0
    for stratum, weight in zip(strata, factors.tolist()):
        law, scale = stratum._parts
        origins.append(weight * (stratum.a if weight > 0 else stratum.b))
        if weight and law.top:
            assert isinstance(law, SubsetLaw)
            scores, counts, quota = (law if weight > 0 else law.mirror).groups()
            unit = abs(weight) * scale.step
            distances = (scores - scores[0]) * unit / scale.denominator
            parts.append(RealPart(distances, counts, quota))
            rounding += scale.slack * unit / scale.denominator
    law, scale, _ = real_sum(parts, origin=math.fsum(origins), rounding=rounding)
    if law.resolution.blur:
        warn_if_blurred(parts)
    return law, scale


def _sum_of_tables(strata: list[LinearRank], factors: Reals) -> tuple[Law, Scale]:
    """Return the law for strata of which some have general constants."""
    tables: dict[tuple[bytes, ...], RealTable] = {}
    for stratum, weight in zip(strata, factors.tolist()):
        constants, (scores, counts), _ = stratum._table or _two_sample_table(stratum)
        margins = constants, Margin(weight * scores, counts)
        key = tuple(each.tobytes() for margin in margins for each in margin)
        tables[key] = RealTable(*margins, tables[key].copies + 1 if key in tables else 1)
    linear = linear_statistic(list(tables.values()))
    return linear.law, linear.scale


def _two_sample_table(stratum: LinearRank) -> RealTable:
    """Return a two-sample statistic as scores times constants that are 0 or 1."""
    law, scale = stratum._parts
    one = np.ones(1, dtype=np.int64)
    if not law.top:
        return RealTable(Margin(one, one), Margin(np.array([stratum.a]), one))
    assert isinstance(law, SubsetLaw)
    groups = law.groups()
    # The scores are moved so that the least sum is the stratum's own.
    scores = groups.scores * scale.unit + (stratum.a - groups.base * scale.unit) / groups.quota
    samples = Margin(np.arange(2), np.array([groups.size - groups.quota, groups.quota]))
    return RealTable(samples, Margin(scores, groups.counts))
