"""The distributions whose shapes are sample sizes."""

import numpy as np
from numpy.typing import ArrayLike

from .._laws.base import Law
from .._laws.rank_sum import RankSum
from .._laws.scale import Scale
from .._laws.signed_sum import ConsecutiveSum, SignedSum
from .._types import Array
from .base import RankDistribution
from .printing import NamedLaw


def support_ends(low: ArrayLike, high: ArrayLike) -> tuple[Array, Array]:
    """The ends of a support, as integers where they fit."""
    fits = np.all(np.abs(low) + np.abs(high) < 2.0**53)
    dtype = np.int64 if fits else float
    return np.asarray(low).astype(dtype)[()], np.asarray(high).astype(dtype)[()]


class wilcoxon_u_gen(RankDistribution):
    """The Mann-Whitney U statistic under the null hypothesis, without ties.

    U counts the pairs in which one of `m` observations exceeds one of `n` others. It takes
    every integer from 0 to ``m * n``.

    The probability and quantile functions take ``method=``. A frozen distribution can be given its
    own default, as in ``wilcoxon_u(m, n, method="saddlepoint")``. It has all the methods of a
    `scipy.stats.rv_discrete`, and also ``cumulant``, ``points``, ``cdf_bounds`` and ``sf_bounds``.

    Parameters
    ----------
    m, n : int or array_like
        The sizes of the two samples.

    See Also
    --------
    wilcoxon_w, LinearRank, mannwhitneyu

    Notes
    -----
    U is symmetric, with mean ``m * n / 2`` and variance ``m * n * (m + n + 1) / 12``. For data with
    ties, use the ``null_distribution`` of a result, or `LinearRank` on the mid-ranks.

    References
    ----------
    .. [1] Mann, H. B. and Whitney, D. R. (1947). On a test of whether one of two random variables
           is stochastically larger than the other. Annals of Mathematical Statistics 18, 50-60.

    Examples
    --------
    >>> from rankstats import wilcoxon_u
    >>> print(f"{wilcoxon_u.cdf(55, 12, 12):.5f}")
    0.17368
    >>> print(wilcoxon_u(5000, 5000).ppf(0.025))
    12217093.0
    """

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        return RankSum(*shapes), Scale()

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, RankSum):
            return None
        return NamedLaw("wilcoxon_u", (law.m, law.n), Scale())

    @np.errstate(over="ignore", invalid="ignore")
    def _get_support(self, m: ArrayLike, n: ArrayLike) -> tuple[Array, Array]:
        return support_ends(0, np.asarray(m, float) * np.asarray(n, float))


class wilcoxon_w_gen(RankDistribution):
    """Wilcoxon's rank sum under the null hypothesis, without ties.

    W is the sum of the ranks of `m` observations among ``m + n``, so it is `wilcoxon_u` plus
    ``m * (m + 1) / 2``. The probability and quantile functions take ``method=``.

    Parameters
    ----------
    m, n : int or array_like
        The sizes of the two samples.

    See Also
    --------
    wilcoxon_u, LinearRank, linear_rank_test

    Notes
    -----
    R's ``wilcox.test`` prints U under the name W.

    References
    ----------
    .. [1] Wilcoxon, F. (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1,
           80-83.

    Examples
    --------
    >>> from rankstats import wilcoxon_w
    >>> print(wilcoxon_w.cdf(6, 3, 3))
    0.05
    """

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        m, n = shapes
        return RankSum(m, n), Scale(origin=m * (m + 1) // 2)

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, RankSum):
            return None
        return NamedLaw("wilcoxon_w", (law.m, law.n), wilcoxon_w._law(law.m, law.n)[1])

    @np.errstate(over="ignore", invalid="ignore")
    def _get_support(self, m: ArrayLike, n: ArrayLike) -> tuple[Array, Array]:
        m, n = np.asarray(m, float), np.asarray(n, float)
        return support_ends(m * (m + 1) / 2, m * (m + 1) / 2 + m * n)


class signed_rank_gen(RankDistribution):
    """Wilcoxon's signed-rank statistic under the null hypothesis, without ties or zeros.

    It is the sum of the ranks of the positive ones among `n` differences, from 0 to
    ``n * (n + 1) / 2``. The probability and quantile functions take ``method=``.

    Parameters
    ----------
    n : int or array_like
        The number of differences.

    See Also
    --------
    wilcoxon, bagai

    Notes
    -----
    Each rank is equally likely to be positive or negative, independently of the others. The
    distribution is symmetric, with mean ``n * (n + 1) / 4`` and variance
    ``n * (n + 1) * (2 * n + 1) / 24``.

    References
    ----------
    .. [1] Wilcoxon, F. (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1,
           80-83.

    Examples
    --------
    >>> from rankstats import signed_rank
    >>> print(signed_rank.cdf(8, 10))
    0.0244140625
    """

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        return ConsecutiveSum(1, shapes[0]), Scale()

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, ConsecutiveSum) or law.first != 1:
            return None
        return NamedLaw("signed_rank", (law.size,), Scale())

    @np.errstate(over="ignore", invalid="ignore")
    def _get_support(self, n: ArrayLike) -> tuple[Array, Array]:
        n = np.asarray(n, float)
        return support_ends(0, n * (n + 1) / 2)


class bagai_gen(RankDistribution):
    """Bagai's statistic for two competing risks, under the null hypothesis and without ties.

    S is the sum of the integers from ``n - 1`` to ``2 * n - 2``, each with a random sign. Its
    values are 2 apart, with wider gaps near the ends. The probability and quantile functions
    take ``method=``.

    Parameters
    ----------
    n : int or array_like
        The number of failures.

    See Also
    --------
    bagai_test, signed_rank

    Notes
    -----
    S is symmetric about 0. As everywhere in SciPy, ``sf(x)`` is P(S > x), so a table of P(S >= x)
    needs ``sf(x - 1)``.

    References
    ----------
    .. [1] Ha, H.-T. (2012). Numerical comparisons for the null distribution of the Bagai statistic.

    Examples
    --------
    P(S >= 51) for seven failures:

    >>> from rankstats import bagai
    >>> print(bagai.sf(50, 7))
    0.015625
    """

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        (n,) = shapes
        nothing = np.empty(0, dtype=np.int64)
        law = ConsecutiveSum(n - 1, 2 * n - 2) if n > 1 else SignedSum(nothing, nothing)
        return law, Scale(origin=-law.top, step=2)

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, ConsecutiveSum) or law.first != law.size - 1:
            return None
        return NamedLaw("bagai", (law.size,), bagai._law(law.size)[1])

    @np.errstate(over="ignore", invalid="ignore")
    def _get_support(self, n: ArrayLike) -> tuple[Array, Array]:
        n = np.asarray(n, float)
        return support_ends(-1.5 * n * (n - 1), 1.5 * n * (n - 1))


wilcoxon_u = wilcoxon_u_gen(name="wilcoxon_u", shapes="m, n")
wilcoxon_w = wilcoxon_w_gen(name="wilcoxon_w", shapes="m, n")
signed_rank = signed_rank_gen(name="signed_rank", shapes="n")
bagai = bagai_gen(name="bagai", shapes="n", inc=2)
