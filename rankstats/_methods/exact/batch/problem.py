"""A batch of lower tails, with the count from each row's largest tie block conditioned out."""

from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from ...._numerics import LOG_2, log_choose, log_sum
from ...._types import Array

_NEGLIGIBLE = 37  # a component exp(-37) times a sure part of the answer is below its rounding

_Self = TypeVar("_Self", bound="Batch")


@dataclass
class Batch:
    """Row i asks for P(the scores taken add up to at most target[i]).

    Scores are integers that never decrease along a row; a repeated one has the count 0. As in
    `Groups`, a quota of 0 stands for signs. No quota is over half the items.
    """

    quota: int
    scores: Array
    counts: Array
    target: Array
    sd: Array
    z: Array  # the target in standard units

    def take(self: _Self, rows: Array | slice) -> _Self:
        names = [field.name for field in fields(self) if field.name != "quota"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


@dataclass
class Conditioned(Batch):
    """`counts` leaves the block out. Column c is the case that `drawn[c]` of the rest are taken.

    Most cases lie wholly on one side of the target. The others are `cut`: there a solver counts
    the subsets of the rest whose sum is at most `room`.
    """

    block_count: Array
    block_score: Array
    drawn: Array
    room: Array
    log_weights: Array  # of one subset of the rest
    cut: Array
    log_sure: Array  # the probability of the cases that lie wholly below

    @property
    def most_drawn(self) -> Array:
        return (self.drawn * self.cut).max(-1)

    def whole_counts(self) -> Array:
        """The counts with the block put back."""
        first = (self.scores >= self.block_score[:, None]).argmax(-1)
        return self.counts + self.block_count[:, None] * (
            np.arange(self.counts.shape[1]) == first[:, None]
        )


def block_share(size: int) -> float:
    """The share of the items from which a group is conditioned on.

    For a table it must shorten the halves enough to repay their further joins. For an inversion
    even a small block puts peaks at every frequency.
    """
    return 0.35 if size <= 300 else 0.1


def merged_counts(scores: Array, counts: Array) -> Array:
    """With the items of each score all in its first column."""
    is_first = np.ones(scores.shape, dtype=bool)
    is_first[:, 1:] = scores[:, 1:] != scores[:, :-1]
    merged = np.zeros(counts.shape, dtype=np.int64)
    merged[is_first] = np.add.reduceat(counts.ravel(), np.flatnonzero(is_first))
    return merged


def first_sums(scores: Array, counts: Array, drawn: Array) -> Array:
    """For each row and each of its `drawn`, the sum of that many items from the left."""
    through, sums = counts.cumsum(-1), (counts * scores).cumsum(-1)
    drawn, row = np.minimum(drawn, through[:, -1:]), np.arange(len(scores))[:, None]
    lift = row * (int(through.max()) + 1)
    group = (through + lift).ravel().searchsorted(drawn + lift)
    return sums.take(group) - (through.take(group) - drawn) * scores.take(group)


def condition(batch: Batch, *, on_block: bool) -> Conditioned:
    scores, m, row = batch.scores, batch.quota, np.arange(len(batch.scores))
    block, size = batch.counts.argmax(-1), batch.counts.sum(-1, keepdims=True)
    block_count, block_score = batch.counts[row, block] * on_block, scores[row, block]
    counts = batch.counts.copy()
    counts[row, block] -= block_count
    rest = size - block_count[:, None]
    least, most = max(m - int(block_count.max()), 0), min(m, int(rest.max()))
    drawn = np.arange(least, most + 1) + 0 * rest
    room = batch.target[:, None] - (m - drawn) * block_score[:, None]
    log_outcomes = log_choose(int(size[0, 0]), m) if m else size * LOG_2
    log_weights = log_choose(block_count[:, None], m - drawn) - log_outcomes
    cut, log_sure = np.ones(drawn.shape, dtype=bool), np.full(len(row), -np.inf)
    if on_block:
        log_chances = log_weights + log_choose(rest, drawn)
        below = first_sums(scores[:, ::-1], counts[:, ::-1], drawn) <= room
        log_sure = log_sum(np.where(below, log_chances, -np.inf))
        cut = ~below & (first_sums(scores, counts, drawn) <= room)
        cut &= log_chances > log_sure[:, None] - _NEGLIGIBLE
    return Conditioned(
        m,
        scores,
        counts,
        batch.target,
        batch.sd,
        batch.z,
        block_count,
        block_score,
        drawn,
        room,
        log_weights,
        cut,
        log_sure,
    )
