"""The distributions of Kruskal and Wallis' statistic and of Friedman's."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_integer, with_default_float_errors
from .._laws.base import Law
from .._laws.networks.linear import Margin
from .._laws.quadratic import BlockSquares, GroupSquares
from .._laws.quadratic_grids import blocks_statistic, groups_statistic
from .._samples.entries import MAX_TOTAL
from .._samples.rows import label_rows
from .._samples.sample import Data
from .._samples.vectors import finite_vector
from .._types import Array
from .family import real_array
from .kendall import checked_margins
from .linear_rank import FixedDistribution
from .printing import NamedLaw, call, shown_scores

_MAX_LISTED = 2 * 10**7  # ranks


class KruskalWallis(FixedDistribution):
    """Kruskal and Wallis' H for groups from one distribution, given the ties.

    H is N - 1 times the share of the scores' sum of squares that lies between the groups. The
    distribution has no shape parameters. The probability and quantile functions take ``method=``,
    as in `kruskal`.

    Parameters
    ----------
    sizes : array_like of int
        The sizes of two or more groups.
    scores : array_like, optional
        All N scores, such as the mid-ranks of tied data. By default they are the ranks 1 to N.

    See Also
    --------
    kruskal, Friedman, critical_values

    Notes
    -----
    The mean is one less than the number of groups. As everywhere in SciPy, ``sf(x)`` is P(H > x),
    so a p-value is ``sf(x) + pmf(x)``. The lower end of `support` is a bound near 0, which H may
    not attain. The cumulants are known up to the eighth.

    References
    ----------
    .. [1] Kruskal, W. H. and Wallis, W. A. (1952). Use of ranks in one-criterion variance analysis.
           Journal of the American Statistical Association 47, 583-621.

    Examples
    --------
    The critical values for three groups of five, at the levels 0.05 and 0.01:

    >>> from rankstats import KruskalWallis, critical_values
    >>> region = critical_values(KruskalWallis([5, 5, 5]), [0.05, 0.01])
    >>> print(region.upper.round(3), region.size.round(4))
    [5.78 8.  ] [0.0488 0.0095]
    """

    @with_default_float_errors
    def __init__(self, sizes: ArrayLike, scores: Data | None = None) -> None:
        (groups,) = checked_margins(sizes=sizes)
        size = int(groups.sum())
        if len(groups) < 2:
            raise ValueError(f"`sizes` must have two or more groups; got {sizes!r}.")
        values = None if scores is None else finite_vector("scores", scores)
        if values is None and size > _MAX_LISTED:
            raise ValueError(f"`sizes` must add up to at most {_MAX_LISTED:.0e}; got {size}.")
        if values is not None and len(values) != size:
            raise ValueError(
                f"`scores` must have one entry for each of the {size} observations in `sizes`; "
                f"got {len(values)}."
            )
        margin = Margin(
            *np.unique(np.arange(size) if values is None else values, return_counts=True)
        )
        law, scale, _ = groups_statistic(groups, margin)
        super().__init__(law, scale, "KruskalWallis")
        self._made_by = call("KruskalWallis", groups, values)
        self._arguments = {"sizes": groups, "scores": values}

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, GroupSquares):
            return None
        # A shift or a change of unit in the scores leaves the statistic as it is.
        scores = shown_scores(law.scores.scores - law.scores.scores[0], law.scores.counts)
        return NamedLaw("KruskalWallis", (law.sizes, scores), law.scale, takes_loc=False)


class Friedman(FixedDistribution):
    """Friedman's chi-squared statistic for `k` treatments in `n` blocks, given the ties.

    Each score is measured from its block's mean. The statistic is k - 1 times the sum of the
    squares of the treatments' totals, divided by the sum of the squares of the scores. The
    distribution has no shape parameters. The probability and quantile functions take ``method=``,
    as in `kruskal`.

    Parameters
    ----------
    k : int
        The number of treatments, from 2.
    n : int
        The number of blocks.
    scores : array_like, optional
        A row of `k` scores for each block, such as the mid-ranks of tied data. By default every
        block has the ranks 1 to `k`.

    See Also
    --------
    friedmanchisquare, KruskalWallis, critical_values

    Notes
    -----
    The mean is ``k - 1``. As for `KruskalWallis`, a p-value is ``sf(x) + pmf(x)``, the lower end of
    `support` is a bound, and the cumulants are known up to the eighth.

    References
    ----------
    .. [1] Friedman, M. (1937). The use of ranks to avoid the assumption of normality implicit in
           the analysis of variance. Journal of the American Statistical Association 32, 675-701.

    Examples
    --------
    The critical values for three treatments in ten blocks, at the levels 0.05 and 0.01:

    >>> from rankstats import Friedman, critical_values
    >>> region = critical_values(Friedman(3, 10), [0.05, 0.01])
    >>> print(region.upper.round(3), region.size.round(4))
    [6.2 9.6] [0.0456 0.0075]
    """

    @with_default_float_errors
    def __init__(self, k: int, n: int, scores: ArrayLike | None = None) -> None:
        k = check_integer("k", k, 2, _MAX_LISTED)
        n = check_integer("n", n, 1, MAX_TOTAL // k)
        if scores is None:
            values = None
            kinds, copies = np.arange(k)[None], np.array([n])
        else:
            values = _checked_blocks(scores, k, n)
            ordered = np.sort(values, axis=1)
            first, kind = label_rows(ordered)
            kinds, copies = ordered[first], np.bincount(kind)
        law, scale, _ = blocks_statistic(kinds, copies)
        super().__init__(law, scale, "Friedman")
        self._made_by = call("Friedman", k, n, values)
        self._arguments = {"k": k, "n": n, "scores": values}

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        if not isinstance(law, BlockSquares):
            return None
        blocks = (law.in_order - law.in_order[:, :1]).repeat(law.copies, axis=0)
        return NamedLaw(
            "Friedman", (len(law.sizes), len(blocks), blocks), law.scale, takes_loc=False
        )


def _checked_blocks(scores: ArrayLike, k: int, n: int) -> Array:
    values = real_array("scores", scores)
    if values.shape != (n, k):
        raise ValueError(
            f"`scores` must have a row of {k} for each of the {n} blocks; got shape {values.shape}."
        )
    return finite_vector("scores", values.ravel()).reshape(n, k)
