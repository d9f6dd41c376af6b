"""Posing a test whose labels are permuted inside strata."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np

from ..._laws.grids.parts import Precise, RealPart
from ..._laws.matched_sets import MAX_SIZE, suits_table
from ..._laws.summands import position, real_sum
from ..._numerics import run_starts
from ..._samples.families import Family, group_scores, precise_scores, stand_in_scores
from ..._samples.rows import Rows, equal_rows
from ..._samples.tagged import tagged_ties
from ..._samples.ties import Tallies, Ties
from ..._types import Array, Counts, Indices, Ints, Reals
from .designs import two_samples
from .driver import run
from .near_ties import Draw
from .options import Options
from .outcome import Outcome
from .posing import Posed

# A scorer takes a row's ties, a stratum's tallies, and the number of each tally's tie group. Those
# numbers may have a row for each of several strata that are otherwise alike. It returns the scored
# groups, and how many of each are in x.
Scorer = Callable[[Ties, Tallies, Indices], tuple[RealPart, Array]]

_MANY_STRATA = 100  # fewer are scored one by one
_NO_CONTRAST = (
    "No stratum holds both samples, so the statistic cannot vary and the p-value is 1. "
    "Check that `strata` gives `x` and `y` the same labels."
)


def check_contrast(rows: Rows, tallies: Tallies) -> None:
    marked, every = (np.bincount(tallies.stratum, a) for a in (tallies.marked, tallies.counts))
    if not ((marked > 0) & (marked < every)).any() and _NO_CONTRAST not in rows.suspicions:
        rows.suspicions.append(_NO_CONTRAST)


def run_stratified(
    rows: Rows,
    score: Scorer,
    options: Options,
    *,
    ties_matter: bool = True,
    rank: Callable[..., Iterable[Ties]] = tagged_ties,
) -> Outcome:
    """The statistic is the sum of the first sample's scores."""

    def pose(ties: Ties) -> Posed:
        tallies = ties.tallies
        assert tallies
        parts, marked, statistic = [], [], 0.0
        for own, groups in _alike_strata(tallies):
            part, taken = score(ties, own, groups)
            if groups.ndim > 1:
                shape = len(groups), len(part.counts)
                part = part._replace(scores=np.broadcast_to(part.scores, shape))
            statistic += float((part.scores.astype(float) @ taken).sum())
            if 0 < part.quota < part.counts.sum():
                parts.append(part)
                marked.append(taken)
        check_contrast(rows, tallies)
        law, scale, grid = real_sum(parts)
        k, scores = position(parts, grid, marked), np.empty((1, 0), dtype=np.int64)
        if len(parts) == 1 and grid.integers[0].ndim == 1:
            # Resampling takes the scores in their own order.
            order = grid.integers[0].argsort(kind="stable")
            scores = grid.integers[0][order].reshape(1, -1)
            ties = ties._replace(counts=parts[0].counts[None, order], marked=marked[0][None, order])
        posed = Posed(
            laws=law,
            which=np.zeros(1, dtype=np.intp),
            k=np.array([k]),
            statistic=np.array([statistic]),
            step=scale.step,
            denominator=scale.denominator,
            slack=scale.slack,
            ties=ties,
            scores=scores,
        )
        if law.resolution.crowded:
            posed.draw = lambda _: Draw.of(parts, marked, grid.precise)
        return posed

    return run(rows, two_samples(pose, rank, ties_matter=ties_matter), options)


def _alike_strata(tallies: Tallies) -> Iterator[tuple[Tallies, Indices]]:
    """Yield each stratum's tallies and their tie groups.

    Among many strata, the small ones that differ only in their values come together. The tallies
    are then those of the first, and the tie groups have a row for each.
    """
    starts = run_starts(tallies.stratum)
    lengths = np.diff(starts, append=len(tallies.stratum))
    is_left = np.ones(len(starts), dtype=bool)
    for length in np.unique(lengths[lengths <= MAX_SIZE]) if len(starts) > _MANY_STRATA else ():
        strata = np.flatnonzero(lengths == length)
        table = Tallies(*(column[starts[strata, None] + np.arange(length)] for column in tallies))
        patterns = np.hstack([table.counts, table.marked, table.event, np.diff(table.group) == 0])
        for alike in equal_rows(patterns):
            first = Tallies(*(column[alike[0]] for column in table))
            if len(alike) > 1 and suits_table(int(first.counts.sum()), int(first.marked.sum())):
                is_left[strata[alike]] = False
                yield first, table.group[alike]
    for start, length in zip(starts[is_left].tolist(), lengths[is_left].tolist()):
        own = Tallies(*(column[start : start + length] for column in tallies))
        yield own, own.group


def _scored(
    tallies: Tallies,
    scores: Reals,
    ranked: int = 0,
    precise: Precise | None = None,
    stand_ins: Precise | None = None,
) -> tuple[RealPart, Ints]:
    quota = int(tallies.marked.sum())
    return RealPart(
        scores, tallies.counts, quota, ranked, precise, stand_ins=stand_ins
    ), tallies.marked


def _picked(every: Precise, groups: Ints) -> Array | None:
    scores = every()
    return None if scores is None else scores[groups]


def family_scorer(family: Family, rule: str, *, pooled: bool) -> Scorer:
    kept: dict[int, tuple[Ties, Array, list[Precise]]] = {}

    def in_fractions(counts: Counts) -> list[Precise]:
        """Return the sources of the precise scores and of their stand-ins."""
        return [partial(each, family, counts, rule) for each in (precise_scores, stand_in_scores)]

    def score(ties: Ties, tallies: Tallies, groups: Indices) -> tuple[RealPart, Ints]:
        if family.score is None:
            return _scored(tallies, ties.values[0, groups])
        if not pooled:
            scores = group_scores(family, tallies.counts[None], rule)[0]
            ranked = int(tallies.counts.sum()) * family.named
            return _scored(tallies, scores, ranked, *in_fractions(tallies.counts))
        if not kept or kept[0][0] is not ties:  # once for all the strata of a row
            shared: list[Precise] = [cache(each) for each in in_fractions(ties.counts[0])]
            kept[0] = ties, group_scores(family, ties.counts, rule)[0], shared
        _, scores, shared = kept[0]
        own = [partial(_picked, every, groups) for every in shared]
        return _scored(tallies, scores[groups], ties.size * family.named, *own)

    return score


def van_elteren_scores(ties: Ties, tallies: Tallies, groups: Indices) -> tuple[RealPart, Ints]:
    through = tallies.counts.cumsum()
    size = int(through[-1])

    part, marked = _scored(tallies, (through - (tallies.counts - 1) / 2) / (size + 1), size)
    return part._replace(denominator=2 * (size + 1)), marked
