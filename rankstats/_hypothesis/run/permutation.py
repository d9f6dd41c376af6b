"""P-values by `scipy.stats.permutation_test`."""

import copy
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

from ..._samples.blame import in_row
from ..._types import Array, Ints, Reals
from .design import Resampling
from .posing import Posed
from .pvalues import TailRule

_MAX_RESAMPLES = 10**8
_ENTRIES_AT_ONCE = 10**7


def permutation_pvalues(
    batches: list[tuple[Ints, Posed]],
    resample: Callable[[Posed, int], Resampling],
    method: stats.PermutationMethod,
    tails: TailRule,
) -> Iterator[tuple[Array, Array]]:
    """Each row starts from the generator's present state, as it would alone.

    The row that draws the most goes last and uses the generator itself, so that the next call
    starts beyond every row's draws.
    """

    def checked(row: int, posed: Posed, i: int) -> Resampling:
        try:
            resampling = resample(posed, i)
            _check_feasible(resampling, method)
        except ValueError as error:
            raise in_row(error, row) from None
        return resampling

    def draws(row: tuple[int, Posed, int]) -> int:
        resampling = checked(*row)
        return sum(map(len, resampling.data)) * (method.n_resamples < resampling.outcomes)

    rows = [(row, posed, i) for where, posed in batches for i, row in enumerate(where)]
    for place, (row, posed, i) in enumerate(sorted(rows, key=draws), start=1):
        own = method if place == len(rows) else copy.deepcopy(method)
        law = posed.laws.row(posed.which[i])
        excess = _resampled_excess(checked(row, posed, i), own)
        mean = float(law.exact_mean - int(posed.k[i]))
        yield np.array([row]), np.array([_share(excess, mean, int(law.resolution.blur), tails)])


def _check_feasible(resampling: Resampling, method: stats.PermutationMethod) -> None:
    if min(map(len, resampling.data)) < 2:
        raise ValueError(
            "`method` PermutationMethod needs two observations in each sample. Use method='exact'."
        )
    if min(resampling.outcomes, method.n_resamples) > _MAX_RESAMPLES:
        raise ValueError(
            f"`method` asks for more than {_MAX_RESAMPLES:.0e} resamples. Use method='exact'."
        )


def _resampled_excess(resampling: Resampling, method: stats.PermutationMethod) -> Reals:
    """Return each resample's statistic less the observed one, which a float then holds exactly."""
    data, statistic, permutation_type, outcomes = resampling
    observed = int(statistic(*data, axis=-1))

    def excess(*resampled: Ints, axis: int) -> Reals:
        return (statistic(*resampled, axis=axis) - observed).astype(float)

    seed = getattr(method, "rng", None)
    null = stats.permutation_test(
        data,
        excess,
        permutation_type=permutation_type,
        vectorized=True,
        n_resamples=method.n_resamples,
        batch=method.batch or max(_ENTRIES_AT_ONCE // sum(map(len, data)), 1),
        **({"random_state": method.random_state} if seed is None else {"rng": seed}),
    ).null_distribution
    # A random sample of the permutations also counts the observed one.
    return np.append(null, 0) if method.n_resamples < outcomes else null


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
