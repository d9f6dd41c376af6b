"""The distribution of Spearman's sum of squared rank differences."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._laws.base import Law
from .._laws.permuted_sum import PermutedSum
from .._laws.scale import Scale
from .._laws.summands import sum_of
from .._types import Array
from .base import RankDistribution
from .named import support_ends

_MAX_SIZE = 10**6  # the ranks are listed, and their products' sum must fit in an int64


class spearman_d_gen(RankDistribution):
    """Spearman's D for `n` pairs under independence, without ties.

    D is the sum of the squared differences between the two ranks of each pair. It runs from 0 to
    ``(n**3 - n) / 3`` in steps of 2, and Spearman's rho is ``1 - 6 * D / (n**3 - n)``. So a
    positive correlation lies in the lower tail. The probability and quantile functions take
    ``method=``.

    Parameters
    ----------
    n : int or array_like
        The number of pairs of observations, up to a million.

    See Also
    --------
    spearmanr, LinearRank, kendall_s

    Notes
    -----
    D is symmetric about ``(n**3 - n) / 6``. The default method is exact up to about 16 pairs, and
    further in the tails. Beyond that it uses a series or a simulation, as in `spearmanr`. For tied
    ranks use ``LinearRank(y_ranks, constants=x_ranks)``, the sum of the ranks' products.

    References
    ----------
    .. [1] Spearman, C. (1904). The proof and measurement of association between two things.
           American Journal of Psychology 15, 72-101.

    Examples
    --------
    P(D <= 60) for ten pairs, and the critical values of a two-sided test at the level 0.05:

    >>> from rankstats import critical_values, spearman_d
    >>> print(f"{spearman_d.cdf(60, 10):.4f}")
    0.0272
    >>> print(*critical_values(spearman_d(10), 0.05)[:2])
    58.0 272.0
    """

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        (n,) = shapes
        if n > _MAX_SIZE:
            raise ValueError(f"`n` must be at most {_MAX_SIZE:.0e} for spearman_d; got {n}.")
        ranks = tuple(range(n)), (1,) * n
        # D falls by 2 where the sum of the ranks' products rises by 1, and that sum is symmetric.
        return PermutedSum(ranks, ranks) if n > 1 else sum_of([])[0], Scale(step=2)

    @np.errstate(over="ignore", invalid="ignore")
    def _get_support(self, n: ArrayLike) -> tuple[Array, Array]:
        n = np.asarray(n, float)
        return support_ends(0 * n, (n**3 - n) / 3)


spearman_d = spearman_d_gen(name="spearman_d", shapes="n", inc=2)
