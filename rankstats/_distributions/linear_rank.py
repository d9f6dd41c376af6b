"""The distribution of any linear rank statistic."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._errors import DataWarning, check_integer, warn, with_default_float_errors
from .._laws.base import Law, Summable
from .._laws.grids.choose import row_grids
from .._laws.grids.fine import warn_if_blurred
from .._laws.grids.parts import RealPart
from .._laws.grids.products import RealTable
from .._laws.networks.linear import Margin
from .._laws.quadratic import Quadratic
from .._laws.rank_sum import RankSum
from .._laws.resolution import Resolution
from .._laws.scale import Scale
from .._laws.subset_sum import subset_law
from .._laws.summands import at_resolution
from .._methods.table_laws import linear_statistic
from .._samples.families import FAMILIES, Family, ScoreRule, find_family, score_ranks
from .._samples.sample import Data
from .._samples.vectors import finite_vector
from .._types import Floats, Reals
from .base import RankDistribution
from .family import names_of
from .printing import call, equivalent_call, show

_MAX_FAMILY_SIZE = 2 * 10**7


class FixedDistribution(RankDistribution):
    """A distribution of one given law, with no shape parameters."""

    def __repr__(self) -> str:
        law, scale = self._parts
        return self._made_by or equivalent_call(law, scale, names_of(law))

    def __new__(cls, *args: object, **kwds: object) -> FixedDistribution:
        return super().__new__(cls)

    def __init__(self, law: Law, scale: Scale, name: str) -> None:
        if isinstance(law, Summable) and scale.slack >= law.resolution.blur + 1:
            # A caller's float cannot name points more finely than the whole sum's rounding.
            law = at_resolution(law, Resolution(int(scale.slack), law.resolution.crowded))
        elif isinstance(law, Quadratic) and scale.slack >= law.resolution.blur + 1:
            law = copy.copy(law)
            law.resolution = Resolution(int(scale.slack), law.resolution.crowded)
        self._parts, self._made_by = (law, scale), ""
        self._arguments: dict[str, object] = {}  # those of a public class, for its pickle
        a, b = scale.value(np.array([0, law.top], dtype=float))
        super().__init__(a=a, b=b, name=name, inc=scale.unit)

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        return self._parts

    @property
    def _is_quadratic(self) -> bool:
        return isinstance(self._parts[0], Quadratic)

    def _pmf(self, k: ArrayLike) -> Floats:  # SciPy reads the shapes off these two signatures
        return self.pmf(k)

    def _cdf(self, k: ArrayLike) -> Floats:
        return self.cdf(k)

    def _is_whole(self) -> bool:
        return self._parts[0].resolution.is_lattice and self.a % 1 == self.inc % 1 == 0

    def _shape_info(self) -> list[object]:
        if not self._is_whole():
            raise ValueError(
                "scipy.stats.make_distribution and scipy.stats.fit assume that a discrete "
                "distribution takes only whole numbers, and the sums of these `scores` are not "
                "all whole. Use the distribution directly, or scale the scores to whole numbers. "
                "For mid-ranks, multiply by 2."
            )
        return []

    def stats(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats | tuple[Floats, ...]:
        """The mean, variance, skewness or kurtosis.

        Parameters
        ----------
        moments : str, default: "mv"
            Letters from "mvsk". It may come first, as for a frozen distribution.
        loc : array_like, default: 0

        Returns
        -------
        float or ndarray, or a tuple of them
        """
        if len(args) == 1 and isinstance(args[0], str):
            return super().stats(moments=args[0], **kwds)
        return super().stats(*args, **kwds)

    def rvs(self, *args: ArrayLike, **kwds: object) -> Floats:
        """Random sums: integers if every possible sum is one, else floats.

        Parameters
        ----------
        loc, size, random_state : optional
            As for any `scipy.stats.rv_discrete`. The first is `loc`, so ask for many values
            with ``size=``. One positional argument alone gives a `DataWarning`.

        Returns
        -------
        scalar or ndarray
        """
        if len(args) == 1 and "size" not in kwds and "loc" not in kwds:
            given = show(args[0])
            warn(
                f"The first argument of rvs is `loc`, so this shifts the sum by {given}. For that "
                f"many values pass size={given}, and for a shift pass loc={given}.",
                DataWarning,
            )
        whole = self._is_whole() and max(-self.a, self.b) < 2**62
        return super(stats.rv_discrete, self).rvs(*args, discrete=whole, **kwds)


class LinearRank(FixedDistribution):
    """The sum of `m` scores drawn without replacement, or of the scores times `constants`.

    With `m`, this is the null distribution of a two-sample linear rank statistic, conditional on
    its ties. With `constants` it is that of the general linear rank statistic: the sum of
    ``constants[i] * scores[pi(i)]`` over all permutations pi. It has no shape parameters. The
    probability and quantile functions take ``method=``.

    Parameters
    ----------
    scores : array_like, str or callable
        All N scores; ties, negative and irrational values are allowed. Or the name of a
        family, as in `linear_rank_test`, or a function ``(ranks, N) -> scores``.
    m : int, optional
        The size of the first sample.
    n : int, optional
        The size of the second sample, which a family or a function needs.
    constants : array_like, optional
        A finite number for each score, in place of `m` and `n`: a dose, or another variable's rank.

    See Also
    --------
    linear_rank_test, cuzick_test, StratifiedRank, wilcoxon_w

    Notes
    -----
    Sums that differ only by floating-point rounding count as one value.

    If the constants and the scores each have three or more distinct values, the default method is
    exact where that is quick, and otherwise uses a series or a simulation, as in `kendalltau`. The
    cumulants are then known up to the order 30.

    References
    ----------
    .. [1] van de Wiel, M. A. (1998). Edgeworth expansions with exact cumulants for two-sample
           linear rank statistics. Memorandum COSOR 9807, Technische Universiteit Eindhoven.

    Examples
    --------
    >>> from rankstats import LinearRank
    >>> print(LinearRank([1, 2.5, 2.5, 4, 5], 2).cdf(3.5))
    0.2
    >>> print(f"{LinearRank('klotz', 6, 10).cdf(1.11):.5f}")
    0.00999
    >>> print(f"{LinearRank('wilcoxon', constants=[1, 1, 2, 2, 3, 3]).sf(49):.5f}")
    0.01111
    """

    _table: RealTable | None = None  # the constants and the scores, if it was made from those

    @with_default_float_errors
    def __init__(
        self,
        scores: ScoreRule | Data,
        m: int | None = None,
        n: int | None = None,
        *,
        constants: Data | None = None,
    ) -> None:
        if constants is not None:
            if m is not None or n is not None:
                raise ValueError(
                    "`constants` takes the place of `m` and `n`. Pass one or the other."
                )
            self._with_constants(scores, finite_vector("constants", constants))
            return
        if m is None:
            raise TypeError("LinearRank needs `m`, the size of the first sample, or `constants`.")
        m = check_integer("m", m, 1)
        n = None if n is None else check_integer("n", n, 0)
        if isinstance(scores, str) or callable(scores):
            law, scale, values = _family_law(scores, m, n)
        else:
            scores = values = _checked_scores(scores, m, n)
            law, scale = _law_of_scores(scores, m)
        super().__init__(law, scale, "LinearRank")
        self._made_by = call("LinearRank", scores, m, n)
        # A function may not be one that pickles, so its values stand for it.
        self._arguments = {"scores": scores if isinstance(scores, str) else values, "m": m, "n": n}

    def _with_constants(self, scores: ScoreRule | Data, constants: Reals) -> None:
        size = len(constants)
        ranked = 0
        if isinstance(scores, str) or callable(scores):
            family = _family_of_ranks(scores)
            values = score_ranks(family, np.arange(1.0, size + 1), size)
            ranked = size if family.named else 0
        else:
            scores = values = finite_vector("scores", scores)
        if len(values) != size or not size:
            raise ValueError(
                f"`constants` must have one entry for each score, and at least one; got {size} for "
                f"{len(values)} scores."
            )
        first, second = (Margin(*np.unique(own, return_counts=True)) for own in (constants, values))
        self._table = RealTable(first, second)
        linear = linear_statistic([self._table], ranked)
        super().__init__(linear.law, linear.scale, "LinearRank")
        self._made_by = call("LinearRank", scores, constants=constants)
        self._arguments = {
            "scores": scores if isinstance(scores, str) else values,
            "constants": constants,
        }


def _family_of_ranks(scores: object) -> Family:
    family = find_family(scores, ", or an array")
    if family.score is None:
        raise ValueError("`scores` 'identity' stands for the data: pass them as an array.")
    return family


def _family_law(scores: ScoreRule | Data, m: int, n: int | None) -> tuple[Law, Scale, Reals | None]:
    """The law and its scale, and the scores if they had to be listed."""
    family = _family_of_ranks(scores)
    if n is None:
        raise ValueError("`n`, the size of the second sample, is needed with a family of scores.")
    if family is FAMILIES["wilcoxon"] and n:
        return RankSum(m, n), Scale(origin=m * (m + 1) // 2), None
    if m + n > _MAX_FAMILY_SIZE:
        raise ValueError(
            "`m` + `n` is too large. A family's scores are computed for every rank, which is "
            f"limited to {_MAX_FAMILY_SIZE:.0e} of them; got {m + n}."
        )
    values = score_ranks(family, np.arange(1.0, m + n + 1), m + n)
    return *_law_of_scores(values, m, family), values


def _checked_scores(scores: ScoreRule | Data, m: int, n: int | None) -> Reals:
    values = finite_vector("scores", scores)
    if m > len(values):
        raise ValueError(f"`m` must be at most the number of scores, {len(values)}; got {m}.")
    if n is not None and m + n != len(values):
        raise ValueError(f"`m` + `n` must be the number of scores, {len(values)}; got {m + n}.")
    return values


def _law_of_scores(values: Reals, m: int, family: Family | None = None) -> tuple[Law, Scale]:
    distinct, counts = np.unique(values, return_counts=True)
    ranked = len(values) if family and family.named else 0
    grids = row_grids(distinct[None], counts[None], m, ranked)
    resolution = Resolution(*(np.ravel(each)[0].item() for each in grids.resolution))
    if resolution.blur:
        warn_if_blurred([RealPart(distinct, counts, m)])
    limit_moments = family.limit_moments if family else None
    law = subset_law(grids.integers[0], counts, m, resolution, limit_moments)
    return law, grids.scale(distinct, counts, m)
