"""The two designs of the linear rank tests: two independent samples, and random signs."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ..._methods.exact.saving import saving
from ..._samples.ties import Ties, two_sample_ties
from ..._types import Indices, Ints, Mask, Scores
from .design import Design, Resampling
from .posing import Posed

MAX_EXPANDED = 10**7  # observations of a frequency table that may be listed one by one
# With so many signs, or so many drawn, the permutations are beyond any resampling.
_COUNTLESS_SIGNS = 200
_COUNTLESS_DRAWN = 100


def two_samples(
    pose: Callable[[Ties], Posed],
    rank: Callable[..., Iterable[Ties]] = two_sample_ties,
    *,
    ties_matter: bool = True,
) -> Design[Ties]:
    """Return the design in which the observations are dealt out to the two samples at random."""
    return Design(rank, pose, _resample_labels, partial(_saving, signs=False), ties_matter)


def random_signs(
    pose: Callable[[Ties], Posed], rank: Callable[..., Iterable[Ties]]
) -> Design[Ties]:
    """Return the design in which each observation gets its sign from a fair coin."""
    return Design(rank, pose, _resample_signs, partial(_saving, signs=True))


def _saving(ties: Ties, *, signs: bool) -> float:
    """Untied rows share one law, which costs next to nothing."""
    return 0 if ties.untied else float(saving(ties.size - ties.counts.max(-1), signs=signs).sum())


def _observations(posed: Posed, row: int) -> tuple[Scores, Mask]:
    """Return a row's integer scores and marks, in the given order: a seed then acts as in SciPy."""
    ties = posed.ties
    assert ties
    assert posed.scores is not None
    of_groups = posed.scores[posed.which[row]]
    if ties.observations:
        values, marked = ties.observations(ties.rows[row])
        return of_groups[ties.values[row].searchsorted(values)], marked
    if ties.size > MAX_EXPANDED:
        raise ValueError(
            f"`method` PermutationMethod lists every observation, which is limited to "
            f"{MAX_EXPANDED:.0e} for sparse or counted data. Use method='auto'."
        )
    first = ties.marked[row]
    counts = ties.counts[min(row, len(ties.counts) - 1)]
    scores = np.tile(of_groups, 2).repeat(np.append(first, counts - first))
    return scores, np.arange(ties.size) < ties.first_size


def _sum_of_first(scores: Scores, first: Indices, *others: Indices, axis: int) -> Ints:
    return scores[first.astype(np.intp)].sum(axis)


def _resample_labels(posed: Posed, row: int) -> Resampling:
    scores, marked = _observations(posed, row)
    size = len(scores)
    m = int(np.count_nonzero(marked))
    positions = np.arange(size)
    outcomes = math.comb(size, min(m, size - m, _COUNTLESS_DRAWN))
    statistic = partial(_sum_of_first, scores)
    return Resampling((positions[:m], positions[m:]), statistic, "independent", outcomes)


def _resample_signs(posed: Posed, row: int) -> Resampling:
    scores, marked = _observations(posed, row)
    size = len(scores)
    # SciPy flips the signs of the positions 1..size. A negative one reads this from its end.
    lookup = np.concatenate([[0], scores * marked, (scores * ~marked)[::-1]])
    outcomes = 2 ** min(size, _COUNTLESS_SIGNS)
    return Resampling(
        (np.arange(1, size + 1),), partial(_sum_of_first, lookup), "samples", outcomes
    )
