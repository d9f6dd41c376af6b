"""The distributions of Kendall's S."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._errors import with_default_float_errors
from .._laws.base import Law
from .._laws.q_multinomial import QMultinomial, TieSizes
from .._laws.scale import Scale
from .._samples.entries import MAX_TOTAL
from .._types import Array, Counts
from .base import RankDistribution
from .family import real_array
from .linear_rank import FixedDistribution
from .named import support_ends
from .printing import NamedLaw, call


def _law_of_s(tie_sizes: TieSizes) -> tuple[Law, Scale]:
    """S is the concordant pairs less the discordant ones, and either kind has the law of K."""
    law = QMultinomial(tie_sizes)
    return law, Scale(origin=-law.top, step=2)


class kendall_s_gen(RankDistribution):
    """Kendall's S for `n` pairs under independence, without ties.

    S is the number of concordant pairs less the number of discordant ones. It runs from
    ``-n * (n - 1) / 2`` to ``n * (n - 1) / 2`` in steps of 2, and Kendall's tau is S over that
    greatest value. The probability and quantile functions take ``method=``.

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
    """Kendall's S under independence, given the ties in one of the two variables.

    A pair of observations that ties in either variable counts for nothing. The distribution has no
    shape parameters. The probability and quantile functions take ``method=``.

    Parameters
    ----------
    x_counts, y_counts : array_like of int
        The sizes of each variable's tie groups, in order. They have the same total. One of the two
        must be all ones.

    See Also
    --------
    kendall_s

    Notes
    -----
    This is also the null distribution of the Mann-Kendall statistic for a series with tied values.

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
        x = _checked_counts("x_counts", x_counts)
        y = _checked_counts("y_counts", y_counts)
        if x.sum() != y.sum():
            raise ValueError(
                f"`x_counts` and `y_counts` must have the same total; got {x.sum()} and {y.sum()}."
            )
        if x.max() > 1 and y.max() > 1:
            raise ValueError(
                "Only one of `x_counts` and `y_counts` may have a count above 1: ties in both "
                "variables are not supported."
            )
        sizes, groups = np.unique(x if x.max() > 1 else y, return_counts=True)
        super().__init__(*_law_of_s(tuple(zip(sizes.tolist(), groups.tolist()))), "Kendall")
        self._made_by = call("Kendall", x, y)
        self._arguments = {"x_counts": x, "y_counts": y}

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, QMultinomial):
            return None
        untied = np.broadcast_to(1, law.size)
        sizes, groups = np.array(law.tie_sizes).T
        tied = sizes.repeat(groups)
        return NamedLaw("Kendall", (untied, tied), _law_of_s(law.tie_sizes)[1], takes_loc=False)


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
