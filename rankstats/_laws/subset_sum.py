"""The sum of a random subset of scores: any linear rank statistic, with or without ties."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics import exact_dot, least_draw, log_choose_ratio, run_starts
from .._types import Array, Counts, Indices, Ints, Logs, Mask, Reals, Scores
from .base import MAX_TOP, Expandable, LimitMoments, LowerTails, Negated, Stack, Urns
from .cumulants import power_sums, subset_cumulants, uniform_moments
from .groups import Subset
from .items import SubsetLaw, subset_outcomes
from .moves import Expansion, Moves, subset_moves
from .rank_sum import RankSum
from .resolution import LATTICE, Resolution
from .stack_cumulants import draw_cumulants
from .support import Support, list_support


class _Scores:
    """The arithmetic of a subset sum along the last axis, for one law or for a stack."""

    def __init__(
        self,
        scores: Scores,
        counts: Counts,
        quota: int,
        resolution: Resolution = LATTICE,
        limit_moments: LimitMoments | None = None,
    ) -> None:
        self.scores = scores
        self.counts = counts
        self.quota = quota
        self.resolution = resolution
        self.limit_moments = limit_moments
        self.size = int(counts.sum(-1).flat[0])
        self.width = scores.shape[-1]
        self.symmetric = 2 * quota == self.size  # the items left out are a subset like any other
        self._lowest = least_draw(counts, quota)
        highest = counts - least_draw(counts, self.size - quota)
        # The scores less the highest one in the least sum. A large group at that score adds
        # nothing.
        self.offsets = scores - (scores * (self._lowest > 0)).max(-1, keepdims=True)
        top = ((highest - self._lowest) * self.offsets).sum(-1)
        self.top: Any = top if top.ndim else int(top)

    @property
    def _base(self) -> Ints:
        """The least sum of the offsets."""
        return (self._lowest * self.offsets).sum(-1)

    def _mean(self) -> Reals:
        # Positive terms only: a mean near 0 keeps its relative accuracy.
        rate = np.where(self.offsets < 0, self.quota - self.size, self.quota)
        return (self.counts * (self.offsets * rate.astype(float))).sum(-1) / self.size

    def _variance(self) -> Reals:
        offsets = self.offsets.astype(float)
        centre = (self.counts * offsets).sum(-1, keepdims=True) / self.size
        squares = (self.counts * (offsets - centre) ** 2).sum(-1)
        pairs = max(self.size * (self.size - 1), 1)
        return squares * (self.quota * (self.size - self.quota) / pairs)

    @cached_property
    def _boundary(self) -> tuple[Ints, Ints]:
        """How many items have offset 0, and how many of them are in the least sum."""
        at_boundary = self.offsets == 0
        return (self.counts * at_boundary).sum(-1), (self._lowest * at_boundary).sum(-1)

    @cached_property
    def log_bottom_mass(self) -> Logs:
        return log_choose_ratio(*self._boundary, self.size, self.quota)

    @cached_property
    def first_gap(self) -> Ints:
        items, taken = self._boundary
        never = np.iinfo(np.int64).max
        up = np.where(self.offsets > 0, self.offsets, never).min(-1)
        down = np.where(self.offsets < 0, -self.offsets, never).min(-1)
        return np.where(taken < items, np.minimum(up, down), up)

    def _reflection(self) -> tuple[Ints, Ints, int, Resolution]:
        """Return the arguments of the mirror image, whose scores are measured down from the
        highest.
        """
        scores = self.scores[..., -1:] - self.scores[..., ::-1]
        return scores, self.counts[..., ::-1], self.quota, self.resolution


class SubsetSum(_Scores, SubsetLaw):
    """The law of the sum of `quota` items, less its least value.

    `scores` are integers that increase from 0, with the multiplicities `counts`.
    """

    @cached_property
    def exact_mean(self) -> Fraction:
        total = exact_dot(self.counts, self.offsets)
        return Fraction(total * self.quota, self.size) - int(self._base)

    @cached_property
    def mean(self) -> float:
        return float(self._mean())

    @cached_property
    def variance(self) -> float:
        return float(self._variance())

    def groups(self, radius: int = MAX_TOP) -> Subset:
        start, end = self.offsets.searchsorted((-radius, radius + 1))
        quota = self.quota - int(self.counts[:start].sum()) if start else self.quota
        return Subset(self.offsets[start:end], self.counts[start:end], quota)

    def group_count(self, radius: int = MAX_TOP) -> int:
        return self.width if radius >= self.scores[-1] else super().group_count(radius)

    @cached_property
    def moves(self) -> Moves:
        return subset_moves(self.offsets, self.counts, self.quota).coarsened()

    def support(self, limit: int, *, prune: bool = True) -> Support | None:
        return list_support(self.groups(), self.resolution, limit, prune=prune)

    def cumulants(self, order: int) -> list[Fraction]:
        centre = exact_dot(self.counts, self.scores) // self.size
        sums = power_sums(self.scores - centre, self.counts, order)
        return [self.exact_mean, *subset_cumulants(sums, self.quota)[1:]]

    @property
    def mirror(self) -> "SubsetSum":
        return self if self.symmetric else self._reflected

    @cached_property
    def _reflected(self) -> "SubsetSum":
        return SubsetSum(*self._reflection())


class SubsetStack(_Scores, Stack, Expandable):
    """Many such laws, with a row of scores and of counts for each. Rows have one total, and may
    repeat a score.
    """

    has_quota = True

    @cached_property
    def exact_mean(self) -> Array:
        total = (self.counts.astype(object) * self.offsets.astype(object)).sum(-1)
        return total * Fraction(self.quota, self.size) - self._base.astype(object)

    @cached_property
    def mean(self) -> Reals:
        return self._mean()

    @cached_property
    def variance(self) -> Reals:
        return self._variance()

    @property
    def outcomes(self) -> int:
        return subset_outcomes(self.size, self.quota)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        return subset_moves(self.offsets, self.counts, self.quota).expand(target)

    def standardized_cumulants(self, order: int) -> Reals:
        every = np.arange(len(self.scores))
        return draw_cumulants(self.scores, self.counts, every, 0 * every + self.quota, order)

    @property
    def mirror(self) -> "SubsetStack":
        return self if self.symmetric else SubsetStack(*self._reflection())

    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        # The items left out have a large sum when those drawn have a small one.
        quota = min(self.quota, self.size - self.quota)
        flip = (upper != (quota < self.quota))[:, None]
        reflected = self._reflection()[:2]
        scores, counts = (
            np.where(flip, *pair) for pair in zip(reflected, (self.scores, self.counts))
        )
        bottom = (least_draw(counts, quota) * scores).sum(-1)
        target = bottom + np.where(upper, self.top - k - 1, k)
        return LowerTails(Urns(scores, counts), np.arange(len(k)), np.full(len(k), quota), target)

    def _resolutions(self, rows: Array | slice | int) -> list[Array]:
        return [np.broadcast_to(each, len(self.scores))[rows] for each in self.resolution]

    def take(self, rows: Array | slice) -> "SubsetStack":
        part = SubsetStack.__new__(SubsetStack)
        # Every array here has an entry for each law, and picking those beats working them out.
        for name, value in vars(self).items():
            vars(part)[name] = value[rows] if isinstance(value, np.ndarray) else value
        part.resolution = Resolution(*self._resolutions(rows))
        return part

    def row(self, index: int) -> SubsetLaw:
        scores = self.scores[index]
        counts = self.counts[index]
        resolution = Resolution(*(each.item() for each in self._resolutions(index)))
        return subset_law(scores, counts, self.quota, resolution, self.limit_moments)


def subset_law(
    scores: Scores,
    counts: Counts,
    quota: int,
    resolution: Resolution = LATTICE,
    limit_moments: LimitMoments | None = None,
) -> SubsetLaw:
    """Return the simplest law for sorted integer scores from 0 that have no common factor."""
    if (scores[1:] == scores[:-1]).any():
        starts = run_starts(scores)
        scores = scores[starts]
        counts = np.add.reduceat(counts, starts)
    size = len(scores)
    if scores[-1] + 1 == size > quota > 0 and counts.max() == 1:
        law = RankSum(quota, size - quota)
        law.limit_moments = limit_moments or uniform_moments
        return law
    left_out = int(counts.sum()) - quota
    if 0 < left_out < quota and quota * int(scores[-1]) > MAX_TOP:
        # The same K from the few items left out, whose sums cannot overflow.
        limits = limit_moments and Negated(limit_moments)
        return SubsetSum(scores[-1] - scores[::-1], counts[::-1], left_out, resolution, limits)
    return SubsetSum(scores, counts, quota, resolution, limit_moments)
