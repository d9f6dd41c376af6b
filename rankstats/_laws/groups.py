"""Scored items, in groups of equal scores."""

from typing import NamedTuple

import numpy as np

from .._types import Array


class Groups(NamedTuple):
    """K is the sum of the items taken, less `base`. The scores are distinct and increase.

    A subset takes exactly `quota` items. Signs have a quota of 0 that no item counts towards,
    so that one recurrence can serve both.
    """

    scores: Array
    counts: Array
    quota: int = 0

    @property
    def counted(self) -> int:
        """What taking an item adds to the number drawn."""
        return min(self.quota, 1)

    @property
    def base(self) -> int:
        return int(np.minimum(self.scores, 0) @ self.counts)

    @property
    def centre(self) -> int:
        """A score to measure from. Under a quota, moving all the scores moves only the sum."""
        return int(self.scores[0] + self.scores[-1]) // 2 * self.counted

    def smaller_side(self) -> tuple[Array, Array, int, int]:
        """Scores, counts, quota and base of the same subset sum, drawing at most half."""
        left_out = int(self.counts.sum()) - self.quota
        if self.quota <= left_out:
            return self.scores, self.counts, self.quota, self.base
        other = Groups(-self.scores[::-1], self.counts[::-1], left_out)
        return other.scores, other.counts, left_out, other.base


def unit_groups(first: int, last: int, quota: int = 0) -> Groups:
    scores = np.arange(first, last + 1)
    return Groups(scores, np.ones_like(scores), quota)
