"""P-values by `scipy.stats.permutation_test`."""

import copy
import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from ..._laws.base import Law
from ..._samples.blame import in_row
from ..._types import Array, Indices, Ints, Reals, Scores
from .posing import Posed
from .pvalues import TailRule

_MAX_RESAMPLES = 10**8
_MAX_EXPANDED = 10**7


def permutation_pvalues(
    batches: list[tuple[Ints, Posed]], method: stats.PermutationMethod, tails: TailRule
) -> Iterator[tuple[Array, Array]]:
    """Each row starts from the generator's present state, as it would alone.

    The row that draws the most goes last and uses the generator itself, so that the next call
    starts beyond every row's draws.
    """

    def draws(row: tuple[int, Posed, int]) -> int:
        scores, m = _observations(*row[1:])
        return len(scores) * (method.n_resamples < _outcomes(len(scores), m))

    rows = [(row, posed, i) for where, posed in batches for i, row in enumerate(where)]
    for place, (row, posed, i) in enumerate(sorted(rows, key=draws), start=1):
        own = method if place == len(rows) else copy.deepcopy(method)
        law, k = posed.laws.row(posed.which[i]), int(posed.k[i])
        try:
            pvalue = _pvalue(law, k, *_observations(posed, i), own, tails)
        except ValueError as error:
            raise in_row(error, row) from None
        yield np.array([row]), np.array([pvalue])


def _observations(posed: Posed, i: int) -> tuple[Ints, int | None]:
    """Row i's integer scores in their given order, and the first sample's size if any."""
    ties = posed.ties
    assert ties
    of_groups = posed.scores[posed.which[i]]
    if not ties.observations:
        if ties.size > _MAX_EXPANDED:
            raise ValueError(
                f"`method` PermutationMethod lists every observation, which is limited to "
                f"{_MAX_EXPANDED:.0e} for sparse or counted data. Use method='auto'."
            )
        first, counts = ties.marked[i], ties.counts[min(i, len(ties.counts) - 1)]
        return np.tile(of_groups, 2).repeat(np.append(first, counts - first)), ties.first_size
    values, marked = ties.observations(ties.rows[i])
    scores = of_groups[ties.values[i].searchsorted(values)]
    if posed.laws.has_quota:
        return scores, ties.first_size
    return np.where(marked, scores, -scores), None


def _outcomes(size: int, m: int | None) -> int:
    """The number of permutations, or for a large sample a number beyond any resampling."""
    return 2 ** min(size, 200) if m is None else math.comb(size, min(m, size - m, 100))


def _pvalue(
    law: Law,
    k: int,
    scores: Scores,
    m: int | None,
    method: stats.PermutationMethod,
    tails: TailRule,
) -> float:
    """`scores` are in the observations' given order, so a seed gives SciPy's resamples.

    The first `m` are the first sample's; without `m` they carry their signs.
    """
    size = len(scores)
    if (size if m is None else min(m, size - m)) < 2:
        raise ValueError(
            "`method` PermutationMethod needs two observations in each sample. Use method='exact'."
        )
    outcomes = _outcomes(size, m)
    if min(outcomes, method.n_resamples) > _MAX_RESAMPLES:
        raise ValueError(
            f"`method` asks for more than {_MAX_RESAMPLES:.0e} resamples. Use method='exact'."
        )
    # Resampling positions keeps the integer scores exact, whatever dtype SciPy gives the data.
    positions, kind = np.arange(size), "samples" if m is None else "independent"
    data: tuple[Array, ...]
    if m is None:
        signed = np.concatenate([[0], np.maximum(scores, 0), np.maximum(-scores, 0)[::-1]])
        data, lookup = (positions + 1,), signed
    else:
        data, lookup = (positions[:m], positions[m:]), scores
    observed = int(lookup[data[0]].sum())

    def excess(first: Indices, *others: Ints, axis: int) -> Reals:
        return (lookup[first.astype(np.intp)].sum(axis) - observed).astype(float)

    seed = getattr(method, "rng", None)
    null = stats.permutation_test(
        data,
        excess,
        permutation_type=kind,
        vectorized=True,
        n_resamples=method.n_resamples,
        batch=method.batch or max(10**7 // size, 1),
        **({"random_state": method.random_state} if seed is None else {"rng": seed}),
    ).null_distribution
    if method.n_resamples < outcomes:
        null = np.append(null, 0)
    return _share(null, float(law.exact_mean - k), int(law.resolution.blur), tails)


def _share(null: Reals, mean: float, blur: int, tails: TailRule) -> float:
    """The p-value from resampled statistics, measured from the observed one."""

    def at_least(excess: Reals) -> float:
        share = np.mean(excess >= -blur - 1e-6)
        return float((share + np.mean(excess > blur + 1e-6)) / 2 if tails.midp else share)

    if tails.alternative != "two-sided":
        return at_least(null if tails.alternative == "greater" else -null)
    if tails.by_distance:
        return at_least(np.abs(null - mean) - abs(mean))
    return min(2 * at_least(null), 2 * at_least(-null), 1.0)
