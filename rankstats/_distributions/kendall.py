"""The distributions of Kendall's S, and of Jonckheere's J, which is S on another scale."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._errors import with_default_float_errors
from .._laws.base import Law
from .._laws.concordance import Concordance
from .._laws.networks.concordance import untied_pairs
from .._laws.q_multinomial import QMultinomial, TieSizes, tie_sizes
from .._laws.scale import Scale
from .._methods.table_laws import concordance_law
from .._samples.entries import MAX_TOTAL
from .._types import Array, Counts
from .base import RankDistribution
from .family import real_array
from .linear_rank import FixedDistribution
from .named import support_ends
from .printing import NamedLaw, call


def _law_of_s(sizes: TieSizes) -> tuple[Law, Scale]:
    """S is the concordant pairs less the discordant ones, and either kind has the law of K."""
    law = QMultinomial(sizes)
    return law, Scale(origin=-law.top, step=2)


class kendall_s_gen(RankDistribution):
    """Kendall's S for `n` pairs under independence, without ties.

    S is the number of concordant pairs minus the number of discordant ones. It runs from
    ``-n * (n - 1) / 2`` to ``n * (n - 1) / 2`` in steps of 2, and Kendall's tau is S divided by
    that greatest value. The probability and quantile functions take ``method=``.

    Parameters
    ----------
    n : int or array_like
        The number of pairs of observations.

    See Also
    --------
    Kendall, wilcoxon_u, scipy.stats.kendalltau

    Notes
    -----
    S is symmetric about 0, with variance ``n * (n - 1) * (2 * n + 5) / 18``. As everywhere in
    SciPy, ``sf(x)`` is P(S > x), so a table of P(S >= x) needs ``sf(x - 1)``.

    References
    ----------
    .. [1] Kendall, M. G. (1938). A new measure of rank correlation. Biometrika 30, 81-93.

    Examples
    --------
    P(S >= 21) for ten pairs, and the critical values of a two-sided test at the level 0.05:

    >>> from rankstats import critical_values, kendall_s
    >>> print(f"{kendall_s.sf(20, 10):.4f}")
    0.0363
    >>> print(*critical_values(kendall_s(10), 0.05)[:2])
    -23.0 23.0
    """

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        return _law_of_s(((1, shapes[0]),))

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, QMultinomial) or law.n > 1:
            return None
        return NamedLaw("kendall_s", (law.size,), _law_of_s(law.tie_sizes)[1])

    @np.errstate(over="ignore", invalid="ignore")
    def _get_support(self, n: ArrayLike) -> tuple[Array, Array]:
        n = np.asarray(n, float)
        return support_ends(-n * (n - 1) / 2, n * (n - 1) / 2)


kendall_s = kendall_s_gen(name="kendall_s", shapes="n", inc=2)


class Kendall(FixedDistribution):
    """Kendall's S under independence, given the ties in the two variables.

    A pair of observations that ties in either variable counts for nothing. The distribution has no
    shape parameters. The probability and quantile functions take ``method=``.

    Parameters
    ----------
    x_counts, y_counts : array_like of int
        The sizes of each variable's tie groups, in order. They have the same total.

    See Also
    --------
    kendall_s, Jonckheere, kendalltau

    Notes
    -----
    This is also the null distribution of the Mann-Kendall statistic for a series with tied values.

    It is exact at any size if one variable has no ties, or only two values. Otherwise the default
    method is exact where that is quick, and otherwise uses a series or a simulation, as in
    `kendalltau`. The cumulants are then known up to the sixth.

    References
    ----------
    .. [1] Kendall, M. G. (1938). A new measure of rank correlation. Biometrika 30, 81-93.

    Examples
    --------
    The series 1, 1, 1, 2, 1, 3, 2, 4, 4 has S = 24:

    >>> from rankstats import Kendall
    >>> print(f"{Kendall([1] * 9, [4, 2, 1, 2]).sf(23):.5f}")
    0.00317
    """

    @with_default_float_errors
    def __init__(self, x_counts: ArrayLike, y_counts: ArrayLike) -> None:
        x, y = checked_margins(x_counts=x_counts, y_counts=y_counts)
        super().__init__(*concordance_law([(x, y)]), "Kendall")
        self._made_by = call("Kendall", x, y)
        self._arguments = {"x_counts": x, "y_counts": y}

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not (margins := _margins(law)):
            return None
        return NamedLaw("Kendall", margins, _scale_of_s(law), takes_loc=False)


class Jonckheere(FixedDistribution):
    """Jonckheere's J for ordered groups from one distribution, given the ties.

    J is the number of pairs from different groups in which the later group has the larger value. A
    tie counts one half. The distribution has no shape parameters. The probability and quantile
    functions take ``method=``.

    Parameters
    ----------
    sizes : array_like of int
        The sizes of the groups, in order.
    ties : array_like of int, optional
        The number of observations at each distinct value, from the lowest up. They have the same
        total as `sizes`. By default there are no ties.

    See Also
    --------
    jonckheere_test, Kendall, wilcoxon_u

    Notes
    -----
    J is ``(S + P) / 2``, where S is Kendall's statistic between the groups and the values, and P is
    the number of pairs from different groups. Without ties it is exact at any size.

    References
    ----------
    .. [1] Jonckheere, A. R. (1954). A distribution-free k-sample test against ordered alternatives.
           Biometrika 41, 133-145.

    Examples
    --------
    The critical value of a one-sided test at the level 0.05, for three groups of five:

    >>> from rankstats import Jonckheere, critical_values
    >>> region = critical_values(Jonckheere([5, 5, 5]), 0.05, "greater")
    >>> print(region.upper, f"{region.size:.4f}")
    54.0 0.0456
    """

    @with_default_float_errors
    def __init__(self, sizes: ArrayLike, ties: ArrayLike | None = None) -> None:
        if ties is None:
            (groups,) = checked_margins(sizes=sizes)
            tied = None
            law, scale = _law_of_s(tie_sizes(groups))
        else:
            groups, tied = checked_margins(sizes=sizes, ties=ties)
            law, scale = concordance_law([(groups, tied)])
        super().__init__(law, _scale_of_j(scale, groups), "Jonckheere")
        self._made_by = call("Jonckheere", groups, tied)
        self._arguments = {"sizes": groups, "ties": tied}

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not (margins := _margins(law)):
            return None
        arguments = margins[1:] if isinstance(law, QMultinomial) else margins
        scale = _scale_of_j(_scale_of_s(law), arguments[0])
        return NamedLaw("Jonckheere", arguments, scale, takes_loc=False)


def _margins(law: Law) -> tuple[Counts, Counts] | None:
    """Return the two variables' tie sizes, if this is a law of Kendall's S."""
    if isinstance(law, QMultinomial):
        return np.broadcast_to(1, law.size), law.counts
    return (law.first, law.second) if isinstance(law, Concordance) else None


def _scale_of_s(law: Law) -> Scale:
    return Scale(law.least) if isinstance(law, Concordance) else Scale(-law.top, 2)


def _scale_of_j(of_s: Scale, sizes: Counts) -> Scale:
    return Scale(of_s.origin + untied_pairs(sizes), of_s.step, denominator=2)


def checked_margins(**given: ArrayLike) -> list[Counts]:
    """Return vectors of group sizes that have the same total. The keywords name the arguments."""
    margins = [_checked_counts(name, counts) for name, counts in given.items()]
    totals = [int(margin.sum()) for margin in margins]
    if len(set(totals)) > 1:
        names = " and ".join(f"`{name}`" for name in given)
        raise ValueError(f"{names} must have the same total; got {totals[0]} and {totals[1]}.")
    return margins


def _checked_counts(name: str, given: ArrayLike) -> Counts:
    counts = real_array(name, given)
    if counts.ndim != 1 or not len(counts):
        raise ValueError(
            f"`{name}` must be a vector of one or more sizes; got shape {counts.shape}."
        )
    wrong = ~((counts >= 1) & (counts == np.floor(counts)))
    if wrong.any():
        raise ValueError(f"`{name}` must hold whole numbers of at least 1; got {counts[wrong][0]}.")
    if counts.sum() > MAX_TOTAL:
        raise ValueError(f"`{name}` must add up to at most {MAX_TOTAL}; got {counts.sum():.4g}.")
    return counts.astype(np.int64)
