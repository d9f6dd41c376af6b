"""Posing a test whose labels are permuted inside strata."""

from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np

from ..._laws.grids.parts import Precise, RealPart
from ..._laws.summands import position, real_sum
from ..._numerics import run_starts
from ..._samples.families import FAMILIES, Family, group_scores, precise_scores, stand_in_scores
from ..._samples.rows import Rows
from ..._samples.tagged import tagged_ties
from ..._samples.ties import Tallies, Ties
from ..._types import Array, Counts, Ints, Reals
from .designs import two_samples
from .driver import run
from .near_ties import Draw
from .options import Options
from .outcome import Outcome
from .posing import Posed

# (a row's ties, one stratum's tallies) -> its scored groups, and how many of each are in x.
Scorer = Callable[[Ties, Tallies], tuple[RealPart, Array]]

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
        starts = run_starts(tallies.stratum).tolist()
        parts, marked, statistic = [], [], 0.0
        for start, end in zip(starts, [*starts[1:], len(tallies.stratum)]):
            part, taken = score(ties, Tallies(*(column[start:end] for column in tallies)))
            statistic += float(taken @ part.scores.astype(float))
            if 0 < part.quota < part.counts.sum():
                parts.append(part)
                marked.append(taken)
        check_contrast(rows, tallies)
        law, scale, grid = real_sum(parts)
        k, scores = position(parts, grid, marked), np.empty((1, 0), dtype=np.int64)
        if len(parts) == 1:  # for resampling, which takes the scores in their own order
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

    def score(ties: Ties, tallies: Tallies) -> tuple[RealPart, Ints]:
        if family.score is None:
            return _scored(tallies, ties.values[0, tallies.group])
        if not pooled:
            scores = group_scores(family, tallies.counts[None], rule)[0]
            ranked = int(tallies.counts.sum()) * family.named
            return _scored(tallies, scores, ranked, *in_fractions(tallies.counts))
        if not kept or kept[0][0] is not ties:  # once for all the strata of a row
            shared: list[Precise] = [cache(each) for each in in_fractions(ties.counts[0])]
            kept[0] = ties, group_scores(family, ties.counts, rule)[0], shared
        _, scores, shared = kept[0]
        own = [partial(_picked, every, tallies.group) for every in shared]
        return _scored(tallies, scores[tallies.group], ties.size * family.named, *own)

    return score


def van_elteren_scores(ties: Ties, tallies: Tallies) -> tuple[RealPart, Ints]:
    through = tallies.counts.cumsum()
    size = int(through[-1])

    def precise() -> Array | None:
        midranks = precise_scores(FAMILIES["wilcoxon"], tallies.counts, "midrank")
        return None if midranks is None else midranks / (size + 1)

    part, marked = _scored(
        tallies, (through - (tallies.counts - 1) / 2) / (size + 1), size, precise
    )
    return part._replace(denominator=2 * (size + 1)), marked
