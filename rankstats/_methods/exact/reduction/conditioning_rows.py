"""Conditioning every row of a batch on the count from its largest tie block."""

import numpy as np

from ...._numerics import LOG_2, first_sums, log_choose, log_sum
from ...._types import Mask
from ..problem_rows import Batch, Conditioned
from . import blocks

_NEGLIGIBLE = 37  # a component exp(-37) times a sure part of the answer is below its rounding


def has_block(batch: Batch) -> Mask:
    size = batch.counts.sum(-1)
    return (batch.counts.max(-1) >= blocks.for_rows(size.max()) * size) & (batch.quota is not None)


def unconditioned(batch: Batch) -> Conditioned:
    """With an empty block, and so one case."""
    size, column = batch.counts.sum(-1, keepdims=True), np.ones((len(batch.target), 1), np.int64)
    log_outcomes = size * LOG_2 if batch.quota is None else log_choose(int(size[0, 0]), batch.quota)
    return Conditioned(
        **vars(batch),
        block_count=0 * batch.target,
        block_score=batch.scores[:, 0],
        drawn=batch.for_each_drawn(column),
        room=batch.target[:, None],
        log_weights=-log_outcomes * column,
        cut=column > 0,
        log_sure=np.full(len(column), -np.inf),
    )


def conditioned(batch: Batch) -> Conditioned:
    scores, quota, row = batch.scores, batch.quota, np.arange(len(batch.scores))
    assert quota is not None
    block, size = batch.counts.argmax(-1), int(batch.counts[0].sum())
    block_count = batch.counts[row, block]
    block_score = scores[row, block]
    counts = batch.counts.copy()
    counts[row, block] = 0
    rest = size - block_count[:, None]
    least, most = max(quota - int(block_count.max()), 0), min(quota, int(rest.max()))
    drawn = np.arange(least, most + 1) + 0 * rest
    room = batch.target[:, None] - (quota - drawn) * block_score[:, None]
    log_weights = log_choose(block_count[:, None], quota - drawn) - log_choose(size, quota)
    log_chances = log_weights + log_choose(rest, drawn)
    below = first_sums(scores[:, ::-1], counts[:, ::-1], drawn) <= room
    log_sure = log_sum(np.where(below, log_chances, -np.inf))
    cut = ~below & (first_sums(scores, counts, drawn) <= room)
    cut &= log_chances > log_sure[:, None] - _NEGLIGIBLE
    cases = block_count, block_score, drawn, room, log_weights, cut, log_sure
    return Conditioned(quota, scores, counts, batch.target, batch.sd, batch.z, *cases)
