"""Many subset sums that share their scores, as the groups of one feature do against the rest."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import first_sums, renumbered
from .._types import Array, Counts, Indices, Ints, Mask, Reals, Scores
from .base import LowerTails, Stack, Urns
from .items import SubsetLaw, subset_outcomes
from .subset_sum import subset_law


class UrnStack(Stack):
    """Law i is the sum of quota[i] items from the urn numbered urn[i], less its least value.

    An urn's scores are integers that start at 0 and have no common factor. Whatever takes a pass
    over them is done once for all its laws.
    """

    has_quota = True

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

    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        # The items left out have a large sum when those drawn have a small one.
        left_out = 2 * self.quota > self.sizes
        quota = np.where(left_out, self.sizes - self.quota, self.quota)
        flip = upper != left_out
        scores, counts = self.urns
        mirrored = scores[:, -1:] - scores[:, ::-1], counts[:, ::-1]
        both = Urns(*map(np.concatenate, zip(self.urns, mirrored)))
        used, urn = renumbered(self.urn + len(scores) * flip, len(both.scores))
        urns = both.take(used)
        bottom: Scores = first_sums(*urns, quota, urn)
        return LowerTails(urns, urn, quota, bottom + np.where(upper, self.top - k - 1, k))

    def take(self, rows: Array | slice) -> "UrnStack":
        used, urn = renumbered(self.urn[rows], len(self._items))
        return UrnStack(self.urns.take(used), urn, self.quota[rows])

    def row(self, index: int) -> SubsetLaw:
        return subset_law(*self.urns.take(self.urn[index]), int(self.quota[index]))
