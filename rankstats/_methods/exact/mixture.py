"""Conditioning on counts, for laws that are lumps far apart, each of them smooth or small.

Given how many items come from each huge tie block, or how many signs are positive, most lumps
lie wholly on one side of the point. Only the others need a smaller law solved.
"""

import math
from collections.abc import Generator

import numpy as np
from scipy.special import expit

from ..._laws.base import Groups
from ..._numerics import LOG_2, bernstein_radius, log_binomial_pmf, log_choose
from ..._types import Array
from .lumps import Lumps, solve_lumps
from .request import MILLISECOND, Cost, Request, Stages

_MAX_NESTING = 2
_MAX_BLOCKS = 6


def _groups_in_reach(request: Request) -> Generator[Cost, None, Groups | None]:
    law = request.law
    if request.limits.nesting >= _MAX_NESTING or (law.fuzz and request.mass):
        return None
    count = law.group_count(request.high)
    yield Cost(2 * MILLISECOND + 5.0 * count, 80.0 * count, ahead=50.0 * count)
    return law.groups(request.high) if count > 1 else None


def _likely(request: Request, scores: Array, counts: Array) -> Array:
    """The numbers of these items that the tilt may take."""
    rate = expit(request.saddle.logits(scores))
    mean, variance = counts @ rate, counts @ (rate * (1 - rate))
    radius = bernstein_radius(variance, min(request.depth + 2, 1e9))
    return np.arange(max(int(mean - radius), 0), min(int(mean + radius) + 1, counts.sum()) + 1)


def by_count(request: Request) -> Stages:
    """Given the number j of weights taken, a sum of signed weights is a subset sum."""
    if request.law.chosen or not (groups := (yield from _groups_in_reach(request))):
        return None
    j = _likely(request, groups.scores, groups.counts)
    log_weights = log_choose(int(groups.counts.sum()), j) - request.law.size * LOG_2
    lumps = Lumps(j, 0 * j, log_weights)
    return (yield from solve_lumps(request, groups.scores, groups.counts, lumps))


def by_block(request: Request) -> Stages:
    """Given the count from the largest tie group."""
    groups = yield from _groups_in_reach(request)
    if not groups or 5 * groups.counts.max() < groups.counts.sum():
        return None
    return (yield from _given_blocks(request, groups, np.array([groups.counts.argmax()])))


def by_blocks(request: Request) -> Stages:
    """Given the counts from a few tie groups that dwarf the others."""
    if request.limits.nesting or not (groups := (yield from _groups_in_reach(request))):
        return None
    large = np.flatnonzero(groups.counts > max(groups.counts.sum() / 200, 20))
    if not 2 <= len(large) <= min(_MAX_BLOCKS, len(groups.counts) - 2):
        return None
    return (yield from _given_blocks(request, groups, large[np.argsort(-groups.counts[large])]))


def _given_blocks(request: Request, groups: Groups, blocks: Array) -> Stages:
    """One lump for each likely count from each block; with a quota the first block fills it."""
    law, saddle, (scores, counts, m) = request.law, request.saddle, groups
    rest = np.delete(scores, blocks), np.delete(counts, blocks)
    items, others = int(counts.sum()), int(rest[1].sum())
    logit = math.log(m / (items - m)) if m and m < items else 0.0
    listed = blocks[1:] if m else blocks
    likely = [_likely(request, scores[[block]], counts[[block]]) for block in listed]
    drawn = _likely(request, *rest) if m else np.zeros(1, dtype=np.int64)
    size = len(drawn) * math.prod(float(len(y)) for y in likely) / math.factorial(len(listed))
    yield Cost(90.0 * items, 40.0 * items, ahead=30 * size + MILLISECOND * len(drawn))

    def log_pmf(count: int, logit: float) -> Array:
        return log_binomial_pmf(count, logit, 0, count)

    taken, offsets, tilted = drawn, np.full(len(drawn), -groups.base), np.zeros(len(drawn))
    logs = log_pmf(others, logit)[drawn] if m else tilted
    for block, y in zip(listed, likely):
        size = len(taken) * len(y)
        yield Cost(30.0 * size, 40.0 * size)
        count, score = int(counts[block]), int(scores[block])
        tilted = np.add.outer(tilted, log_pmf(count, float(saddle.logits(scores[block])))[y])
        kept = tilted >= -request.depth - math.log(2 * size * len(listed))
        if m:
            kept &= np.add.outer(taken, y) <= m
        row, column = np.nonzero(kept)
        tilted, drawn, taken = tilted[kept], drawn[row], taken[row] + y[column]
        offsets, logs = (
            offsets[row] + y[column] * score,
            logs[row] + log_pmf(count, logit)[y[column]],
        )
    if not m:
        lumps = Lumps(None, offsets, logs + (items - law.size) * LOG_2)
        return (yield from solve_lumps(request, *rest, lumps))

    count, y = int(counts[blocks[0]]), m - taken
    fits = (y >= 0) & (y <= count)
    logs = logs[fits] + log_pmf(count, logit)[y[fits]] - log_pmf(items, logit)[m]
    if items < law.size:
        logs += log_choose(items, m) - log_choose(law.size, law.chosen)
    lumps = Lumps(drawn[fits], offsets[fits] + y[fits] * scores[blocks[0]], logs)
    return (yield from solve_lumps(request, *rest, lumps))
