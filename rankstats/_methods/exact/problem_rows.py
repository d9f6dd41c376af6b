"""What an algorithm for many rows is asked: one lower tail of each row's own law."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._types import Array, Counts, Indices, Ints, Logs, Mask, Reals, Scores

_Self = TypeVar("_Self", bound="Batch")


@dataclass
class Batch:
    """Row i asks for P(the scores taken add up to at most target[i]).

    Scores are integers that never decrease along a row; a repeated one has the count 0. Signs have
    no quota, and a subset's is at most half the items.
    """

    quota: int | None
    scores: Scores
    counts: Counts
    target: Scores
    sd: Reals
    z: Reals  # the target in standard units

    def take(self: _Self, rows: Indices) -> _Self:
        """For increasing row numbers."""
        if len(rows) == len(self.target):
            return self
        return replace(self, **{name: a[rows] for name, a in vars(self).items() if name != "quota"})

    def for_each_drawn(self, values: Array) -> Array:
        """What subtracting `values` from every score takes off the sum; signs are never moved."""
        return values * (self.quota or 0)


@dataclass
class Conditioned(Batch):
    """`counts` leaves the block out. Column c is the case that `drawn[c]` of the rest are taken.

    Most cases lie wholly on one side of the target. The others are `cut`: there a solver counts
    the subsets of the rest whose sum is at most `room`.
    """

    block_count: Counts
    block_score: Scores
    drawn: Counts
    room: Scores
    log_weights: Logs  # of one subset of the rest
    cut: Mask
    log_sure: Logs  # the probability of the cases that lie wholly below

    @property
    def most_drawn(self) -> Ints:
        return (self.drawn * self.cut).max(-1)

    def whole_counts(self) -> Ints:
        """The counts with the block put back."""
        if not self.block_count.any():
            return self.counts
        first = (self.scores >= self.block_score[:, None]).argmax(-1)
        return self.counts + self.block_count[:, None] * (
            np.arange(self.counts.shape[1]) == first[:, None]
        )


def merged_counts(scores: Scores, counts: Counts) -> Ints:
    """With the items of each score all in its first column."""
    is_first = np.ones(scores.shape, dtype=bool)
    is_first[:, 1:] = scores[:, 1:] != scores[:, :-1]
    merged = np.zeros(counts.shape, dtype=np.int64)
    merged[is_first] = np.add.reduceat(counts.ravel(), np.flatnonzero(is_first))
    return merged
