"""Scored items in groups of equal scores, and the two ways of taking some of them.

The scores are distinct and increase. K is the sum of the items taken, less `base`.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._numerics import log_binomial, log_hypergeometric
from .._types import Array, Counts, Ints, Logs, Scores


class Subset(NamedTuple):
    """Exactly `quota` of the items are taken."""

    scores: Array
    counts: Counts
    quota: int

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def rate(self) -> float:
        """An item's chance to be taken."""
        return self.quota / self.size

    @property
    def base(self) -> int:
        """The sum of the negative scores. They are measured so that this is the least sum."""
        return int(np.minimum(self.scores, 0) @ self.counts)

    def origin(self, score: float) -> float:
        """Return this score, since any constant may be taken from all the scores. For signs none
        may.
        """
        return score

    def choices(self, count: int) -> range:
        """Return the numbers of items that a group of `count` can give."""
        return range(max(self.quota - self.size + count, 0), min(count, self.quota) + 1)

    def log_chances(self, count: int, taken: Counts) -> Logs:
        """Return the log chance that a group of `count` gives each of these numbers of items."""
        return log_hypergeometric(self.size, self.quota, count, taken)

    def smaller_side(self) -> tuple[Ints, Ints, int, int]:
        """Return the scores, counts, quota and base of the same K, as a draw of at most half the
        items.
        """
        left_out = self.size - self.quota
        if self.quota <= left_out:
            return self.scores, self.counts, self.quota, self.base
        other = Subset(-self.scores[::-1], self.counts[::-1], left_out)
        return other.scores, other.counts, left_out, other.base


class Signs(NamedTuple):
    """Each item has its own fair coin. The scores are positive. The members are as in `Subset`."""

    scores: Scores
    counts: Counts

    @property
    def quota(self) -> None:
        return None

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def rate(self) -> float:
        return 0.5

    @property
    def base(self) -> int:
        return 0

    def origin(self, score: float) -> float:
        return 0

    def choices(self, count: int) -> range:
        return range(count + 1)

    def log_chances(self, count: int, taken: Counts) -> Logs:
        return log_binomial(count, taken, 1, 2)


Groups: TypeAlias = Subset | Signs


def centre(groups: Groups) -> int:
    """Return the score to measure from, so that the others are as small as they can be."""
    return int(groups.origin(int(groups.scores[0] + groups.scores[-1]) // 2))
