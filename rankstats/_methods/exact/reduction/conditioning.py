"""Conditioning on the counts from huge tie blocks, or on the number of plus signs.

It wins for a law that is a mixture of components far apart, each of them smooth or small. Given
those counts, most components lie wholly on one side of the point. Only the others need a smaller
law solved, and mixture.py does that.
"""

import math

import numpy as np
from scipy.special import expit

from ...._laws.items import Groups
from ...._numerics import bernstein_radius, log_binomial_pmf, log_choose
from ...._types import Array
from ..budget import MERGE, MILLISECOND, PASS, PHASOR, SORT, WORD, Cost
from ..problem import Plan, Problem, Stages
from .mixture import Components, solve_mixture

_MAX_NESTING = 2  # each level multiplies the smaller laws by dozens
_MAX_BLOCKS = 6  # the components multiply with each block
_BLOCK_SHARE = 1 / 5  # of the items: a smaller block leaves a law that is no easier
_LARGE_SHARE, _LARGE_COUNT = 1 / 200, 20  # a group above both is large beside single items


def conditioning(problem: Problem) -> Plan:
    law = problem.items
    if problem.limits.nesting >= _MAX_NESTING:
        return "the law is already reduced twice"
    if problem.mass and not law.resolution.is_lattice:
        return "needs a lattice for a pmf"
    count = law.group_count(problem.high)
    yield Cost(2 * MILLISECOND + PASS * count, 10 * WORD * count, ahead=PHASOR * count)
    groups = law.groups(problem.high)
    blocks = _choose_blocks(problem, groups.counts) if count > 1 else []
    if len(blocks):
        components = yield from _given_blocks(problem, groups, blocks)
        rest = np.delete(groups.scores, blocks), np.delete(groups.counts, blocks)
    elif count > 1 and not law.has_quota:
        # Given the number j of weights taken, a sum of signed weights is a subset sum.
        j, rest = _likely(problem, groups.scores, groups.counts), groups[:2]
        components = Components(j, 0 * j, log_choose(int(rest[1].sum()), j) - law.log_outcomes)
    else:
        return "no tie block is large"
    return (yield from solve_mixture(problem, *rest, components))


def _choose_blocks(problem: Problem, counts: Array) -> list[int]:
    """A few groups that dwarf all the others together, or else the largest. Largest first."""
    total = counts.sum()
    large = np.flatnonzero(counts > max(total * _LARGE_SHARE, _LARGE_COUNT))
    few = 2 <= len(large) <= min(_MAX_BLOCKS, len(counts) - 2)
    if few and not problem.limits.nesting and counts[large].min() > total - counts[large].sum():
        return large[np.argsort(-counts[large])].tolist()
    return [int(counts.argmax())] if counts.max() >= _BLOCK_SHARE * total else []


def _likely(problem: Problem, scores: Array, counts: Array) -> Array:
    """The numbers of these items that the tilt may take."""
    rate = expit(problem.item_tilt.logits(scores))
    mean, variance = counts @ rate, counts @ (rate * (1 - rate))
    radius = bernstein_radius(variance, problem.precision + 2)
    return np.arange(max(int(mean - radius), 0), min(int(mean + radius) + 1, counts.sum()) + 1)


def _log_pmf(count: int, logit: float) -> Array:
    return log_binomial_pmf(count, logit, 0, count)


def _given_blocks(problem: Problem, groups: Groups, blocks: list[int]) -> Stages[Components]:
    """A component for each likely count from each block; with a quota the first block fills it."""
    law, tilt, (scores, counts, m) = problem.items, problem.item_tilt, groups
    rest = np.delete(scores, blocks), np.delete(counts, blocks)
    items, others = int(counts.sum()), int(rest[1].sum())
    logit = math.log(m / (items - m)) if 0 < m < items else 0.0
    listed = blocks[groups.counted :]
    likely = [_likely(problem, scores[[block]], counts[[block]]) for block in listed]
    drawn = _likely(problem, *rest) if m else np.zeros(1, dtype=np.int64)
    size = len(drawn) * math.prod(float(len(y)) for y in likely) / math.factorial(len(listed))
    yield Cost(MERGE * items, 5 * WORD * items, ahead=SORT * size + MILLISECOND * len(drawn))

    taken, offsets, tilted = drawn, np.full(len(drawn), -groups.base), np.zeros(len(drawn))
    logs = _log_pmf(others, logit)[drawn] if m else tilted
    for block, y in zip(listed, likely):
        size = len(taken) * len(y)
        yield Cost(SORT * size, 5 * WORD * size)
        count, score = int(counts[block]), int(scores[block])
        tilted = np.add.outer(tilted, _log_pmf(count, float(tilt.logits(scores[block])))[y])
        kept = tilted >= -problem.precision - math.log(2 * size * len(listed))
        row, column = np.nonzero(kept & (np.add.outer(taken, y) <= m) if m else kept)
        tilted, drawn, taken = tilted[row, column], drawn[row], taken[row] + y[column]
        offsets = offsets[row] + y[column] * score
        logs = logs[row] + _log_pmf(count, logit)[y[column]]
    if not m:
        return Components(None, offsets, logs + (items - law.size) * math.log(2))

    count, y = int(counts[blocks[0]]), m - taken
    fits = (y >= 0) & (y <= count)
    logs = logs[fits] + _log_pmf(count, logit)[y[fits]] - _log_pmf(items, logit)[m]
    if items < law.size:
        logs += log_choose(items, m) - law.log_outcomes
    return Components(drawn[fits], offsets[fits] + y[fits] * scores[blocks[0]], logs)
