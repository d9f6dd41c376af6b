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
        return int(np.minimum(self.scores, 0) @ self.counts)

    def origin(self, score: float) -> float:
        """What may be taken from every score, if this is wished: that moves only the sum."""
        return score

    def choices(self, count: int) -> range:
        """How many items a group of `count` can give."""
        return range(max(self.quota - self.size + count, 0), min(count, self.quota) + 1)

    def log_chances(self, count: int, taken: Counts) -> Logs:
        return log_hypergeometric(self.size, self.quota, count, taken)

    def smaller_side(self) -> tuple[Ints, Ints, int, int]:
        """Scores, counts, quota and base of the same sum, drawing at most half."""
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
    """The score to measure from, so that the others are as small as can be."""
    return int(groups.origin(int(groups.scores[0] + groups.scores[-1]) // 2))
