"""Many subset sums that share their scores, as the groups of one feature do against the rest."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import chunks, first_sums, log_choose, renumbered
from .._types import Array, Counts, Indices, Ints, Logs, Mask, Reals, Scores
from . import gauss_rule
from .base import Expandable, LowerTails, Stack, Urns
from .cumulants import uniform_moments
from .items import SubsetLaw, subset_outcomes
from .moves import Expansion, subset_moves
from .resolution import LATTICE
from .stack_cumulants import draw_cumulants
from .subset_sum import subset_law

_WORTH_POOLING = 3 * gauss_rule.POINTS  # groups


class UrnStack(Stack, Expandable):
    """Law i is the sum of quota[i] items from the urn numbered urn[i], less its least value.

    An urn's scores are mid-ranks, as integers that start at 0 and have no common factor. Whatever
    takes a pass over them is done once for all its laws.
    """

    has_quota = True
    pools_groups = True

    def __init__(self, urns: Urns, urn: Indices, quota: Counts) -> None:
        self.urns = urns
        self.urn = urn
        self.quota = quota
        self.counts = urns.counts
        self._items = urns.counts.sum(-1)
        self._totals = (urns.counts * urns.scores).sum(-1)
        self.sizes = self._items[urn]
        self.width = urns.scores.shape[1]
        self.size = int(self.sizes.max())
        self.bottom, least_left = first_sums(*urns, np.array([quota, self.sizes - quota]), urn)
        self.top = self._totals[urn] - least_left - self.bottom

    @cached_property
    def exact_mean(self) -> Array:
        columns = self._totals[self.urn], self.quota, self.sizes, self.bottom
        rows = zip(*(column.tolist() for column in columns))
        return np.array([Fraction(total * m, size) - bottom for total, m, size, bottom in rows])

    @cached_property
    def mean(self) -> Reals:
        # The whole part is taken in integers, where it cancels.
        whole, part = np.divmod(self._totals[self.urn], self.sizes)
        return (whole * self.quota - self.bottom) + part * self.quota / self.sizes

    @cached_property
    def variance(self) -> Reals:
        scores, counts = self.urns
        squares = (counts * (scores - (self._totals / self._items)[:, None]) ** 2).sum(-1)
        others = self.sizes - self.quota
        return squares[self.urn] * (self.quota / self.sizes) * (others / (self.sizes - 1))

    @property
    def outcomes(self) -> Ints:
        pairs, which = np.unique(self.sizes * (self.size + 1) + self.quota, return_inverse=True)
        return np.array([subset_outcomes(*divmod(p, self.size + 1)) for p in pairs.tolist()])[which]

    def standardized_cumulants(self, order: int) -> Reals:
        return draw_cumulants(*self.urns, self.urn, self.quota, order)

    @cached_property
    def _boundary(self) -> tuple[Indices, Counts]:
        """The last group that each least sum draws from, and how many items it takes there."""
        through = self.counts.cumsum(-1)
        lifted = through + (self.size + 1) * np.arange(len(through))[:, None]
        group = lifted.ravel().searchsorted(self.quota + (self.size + 1) * self.urn) % self.width
        return group, self.quota - through[self.urn, group] + self.counts[self.urn, group]

    @property
    def log_bottom_mass(self) -> Logs:
        group, taken = self._boundary
        return log_choose(self.counts[self.urn, group], taken) - log_choose(self.sizes, self.quota)

    @property
    def first_gap(self) -> Ints:
        group, taken = self._boundary
        scores = self.urns.scores
        # An empty group at either end repeats its neighbour's score, and so is no step away.
        down, up = (
            np.abs(scores[self.urn, np.clip(beside, 0, self.width - 1)] - scores[self.urn, group])
            for beside in (group - 1, group + 1)
        )
        down *= taken < self.counts[self.urn, group]
        return np.where((down > 0) & ((down < up) | (up == 0)), down, up)

    def _mirrored_urns(self) -> Urns:
        scores, counts = self.urns
        return Urns(scores[:, -1:] - scores[:, ::-1], counts[:, ::-1])

    @property
    def mirror(self) -> "UrnStack":
        return UrnStack(self._mirrored_urns(), self.urn, self.quota)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        found = np.full((len(Expansion._fields), len(target)), np.nan)
        if self.width > _WORTH_POOLING:
            laws, expansion = self._expand_pooled(target)
            found[:, laws] = expansion
        left = np.flatnonzero(np.isnan(found[0]))
        for laws in (left[part] for part in chunks(len(left), self.width)):
            scores, counts = self.urns.take(self.urn[laws])
            offsets = scores - np.take_along_axis(scores, self._boundary[0][laws, None], 1)
            found[:, laws] = subset_moves(offsets, counts, self.quota[laws]).expand(target[laws])
        return Expansion(*found)

    def _expand_pooled(self, target: Reals) -> tuple[Indices, Reals]:
        """Return the laws that a pooled urn serves to rounding, and their expansions' fields."""
        laws = np.flatnonzero((np.count_nonzero(self.counts, 1) > _WORTH_POOLING)[self.urn])
        used, urn = renumbered(self.urn[laws], len(self.counts))
        pooled = gauss_rule.pooled_urns(*self.urns.take(used))
        scores, counts, half_range = (each[urn] for each in pooled)
        quota = self.quota[laws]
        last = (counts.cumsum(-1) < quota[:, None]).sum(-1, keepdims=True)
        boundary = np.take_along_axis(scores, last, 1)
        offsets = scores - boundary
        # Pooling raises the least sum, and a target near that has no saddlepoint or a vast one.
        rise = (
            quota * boundary[:, 0] - self.bottom[laws] + (counts * np.minimum(offsets, 0)).sum(-1)
        )
        clear = np.flatnonzero(2 * rise < target[laws])
        if not len(clear):
            return clear, np.empty((len(Expansion._fields), 0))
        moves = subset_moves(offsets[clear], counts[clear], quota[clear])
        expansion = moves.expand((target[laws] - rise)[clear])
        is_accurate = np.abs(expansion.s) * half_range[clear] <= gauss_rule.MAX_TILT
        return laws[clear[is_accurate]], np.array(expansion)[:, is_accurate]

    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        # The items left out have a large sum when those drawn have a small one.
        left_out = 2 * self.quota > self.sizes
        quota = np.where(left_out, self.sizes - self.quota, self.quota)
        flip = upper != left_out
        both = Urns(*map(np.concatenate, zip(self.urns, self._mirrored_urns())))
        used, urn = renumbered(self.urn + len(self.counts) * flip, len(both.scores))
        urns = both.take(used)
        bottom: Scores = first_sums(*urns, quota, urn)
        return LowerTails(urns, urn, quota, bottom + np.where(upper, self.top - k - 1, k))

    def take(self, rows: Array | slice) -> "UrnStack":
        used, urn = renumbered(self.urn[rows], len(self._items))
        return UrnStack(self.urns.take(used), urn, self.quota[rows])

    def row(self, index: int) -> SubsetLaw:
        return subset_law(
            *self.urns.take(self.urn[index]), int(self.quota[index]), LATTICE, uniform_moments
        )
