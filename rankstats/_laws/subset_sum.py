"""The sum of a random subset of scores: any linear rank statistic, with or without ties."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import exact_dot, log_choose, run_starts
from .._types import Array, Numbers
from .base import MAX_TOP, Groups, Law, LimitMoments
from .cumulants import power_sums, subset_cumulants, uniform_moments
from .moves import Moves, subset_moves
from .rank_sum import RankSum


class SubsetSum(Law):
    """The sum of `chosen` items, less its least value `bottom`.

    `scores` are integers that increase from 0, with multiplicities `counts`. A stack has a
    row for each law; all its rows have the same total, and a row may repeat a score.
    """

    chosen: int

    def __init__(
        self,
        scores: Array,
        counts: Array,
        chosen: int,
        fuzz: Numbers = 0,
        limit_moments: LimitMoments | None = None,
    ) -> None:
        self.scores, self.counts, self.chosen = scores, counts, chosen
        self.fuzz, self.limit_moments = fuzz, limit_moments
        self.stacked, self.width = scores.ndim == 2, scores.shape[-1]
        through = counts.cumsum(-1)
        self.size = int(through.flat[-1])
        self.symmetric = 2 * chosen == self.size  # the items left out are a subset like any other
        self._lowest = np.minimum(np.maximum(chosen - through + counts, 0), counts)
        highest = np.minimum(np.maximum(through - (self.size - chosen), 0), counts)
        self.bottom = (self._lowest * scores).sum(-1)
        top = (highest * scores).sum(-1) - self.bottom
        self.top = top if self.stacked else int(top)

    @cached_property
    def offsets(self) -> Array:
        """The scores less the highest one in the least sum."""
        return self.scores - (self.scores * (self._lowest > 0)).max(-1, keepdims=True)

    @cached_property
    def exact_mean(self) -> Numbers:
        if self.stacked:
            total = (self.counts.astype(object) * self.scores.astype(object)).sum(-1)
            return total * Fraction(self.chosen, self.size) - self.bottom.astype(object)
        total = exact_dot(self.counts, self.scores)
        return Fraction(total * self.chosen, self.size) - int(self.bottom)

    @cached_property
    def mean(self) -> Numbers:
        # Positive terms only: a mean near 0 keeps its relative accuracy.
        rate = np.where(self.offsets < 0, self.chosen - self.size, self.chosen)
        return (self.counts * (self.offsets * rate.astype(float))).sum(-1) / self.size

    @cached_property
    def variance(self) -> Numbers:
        offsets = self.offsets.astype(float)
        centre = (self.counts * offsets).sum(-1, keepdims=True) / self.size
        squares = (self.counts * (offsets - centre) ** 2).sum(-1)
        pairs = max(self.size * (self.size - 1), 1)
        return squares * (self.chosen * (self.size - self.chosen) / pairs)

    @cached_property
    def _boundary(self) -> tuple[Numbers, Numbers]:
        """How many items have offset 0, and how many of them are in the least sum."""
        level = self.offsets == 0
        return (self.counts * level).sum(-1), (self._lowest * level).sum(-1)

    @cached_property
    def log_bottom_mass(self) -> Numbers:
        return log_choose(*self._boundary) - log_choose(self.size, self.chosen)

    @cached_property
    def first_gap(self) -> Numbers:
        items, taken = self._boundary
        never = np.iinfo(np.int64).max
        up = np.where(self.offsets > 0, self.offsets, never).min(-1)
        down = np.where(self.offsets < 0, -self.offsets, never).min(-1)
        return np.where(taken < items, np.minimum(up, down), up)

    def groups(self, radius: int = MAX_TOP) -> Groups:
        start, end = self.offsets.searchsorted((-radius, radius + 1))
        chosen = self.chosen - int(self.counts[:start].sum()) if start else self.chosen
        return Groups(self.offsets[start:end], self.counts[start:end], chosen)

    def group_count(self, radius: int = MAX_TOP) -> int:
        return self.width if radius >= self.scores[-1] else super().group_count(radius)

    @cached_property
    def moves(self) -> Moves:
        return subset_moves(self.offsets, self.counts, self.chosen).coarsened()

    def cumulants(self, order: int) -> list[Fraction]:
        centre = exact_dot(self.counts, self.scores) // self.size
        sums = power_sums(self.scores - centre, self.counts, order)
        return [self.exact_mean, *subset_cumulants(sums, self.chosen)[1:]]

    @property
    def mirror(self) -> Law:
        return self if self.symmetric else self._reflected

    @cached_property
    def _reflected(self) -> Law:
        scores = self.scores[..., -1:] - self.scores[..., ::-1]
        return SubsetSum(scores, self.counts[..., ::-1], self.chosen, self.fuzz)

    def take(self, rows: Array | slice) -> Law:
        if not self.stacked:
            return self
        return SubsetSum(
            self.scores[rows], self.counts[rows], self.chosen, self.fuzz[rows], self.limit_moments
        )

    def row(self, index: int) -> Law:
        if not self.stacked:
            return self
        scores, counts, fuzz = self.scores[index], self.counts[index], int(self.fuzz[index])
        return subset_law(scores, counts, self.chosen, fuzz, self.limit_moments)


def subset_law(
    scores: Array,
    counts: Array,
    chosen: int,
    fuzz: int = 0,
    limit_moments: LimitMoments | None = None,
) -> Law:
    """The simplest law for sorted integer scores that start at 0 and have no common factor."""
    if (scores[1:] == scores[:-1]).any():
        starts = run_starts(scores)
        scores, counts = scores[starts], np.add.reduceat(counts, starts)
    size = len(scores)
    if scores[-1] + 1 == size > chosen > 0 and counts.max() == 1:
        law = RankSum(chosen, size - chosen)
        law.limit_moments = limit_moments or uniform_moments
        return law
    return SubsetSum(scores, counts, chosen, fuzz, limit_moments)
