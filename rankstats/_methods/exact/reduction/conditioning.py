"""Conditioning on the count from a huge tie block, or on the number of plus signs.

It wins for a law that is a mixture of components far apart, each of them smooth or small. Given
that count, most components lie wholly on one side of the point. Only the others need a smaller
law solved, and mixture.py does that. Such a law may be conditioned on its own largest block.
"""

import numpy as np

from ...._laws.groups import Groups, Signs
from ...._numerics import LOG_2
from ...._types import Counts, Indices, Scores
from ..budget import MERGE, MILLISECOND, PASS, PHASOR, WORD, Cost
from ..problem import Plan, Problem
from . import blocks
from .mixture import Components, solve_mixture

_MAX_NESTING = 2  # each level multiplies the smaller laws by dozens


def conditioning(problem: Problem) -> Plan:
    law = problem.items
    if problem.limits.nesting >= _MAX_NESTING:
        return "the law is already reduced twice"
    if problem.mass and not law.resolution.is_lattice:
        return "needs a lattice for a pmf"
    count = law.group_count(problem.high)
    yield Cost(2 * MILLISECOND + PASS * count, 10 * WORD * count, ahead=PHASOR * count)
    if count < 2:
        return "one group is in play"
    groups = law.groups(problem.high)
    scores, counts = groups.scores, groups.counts
    block = int(counts.argmax())
    if counts[block] >= blocks.FOR_ONE_LAW * counts.sum():
        yield Cost(MERGE * count, 5 * WORD * count, ahead=PHASOR * count)
        components = _given_block(problem, groups, block)
        scores, counts = np.delete(scores, block), np.delete(counts, block)
    elif law.has_quota:
        return "no tie block is large"
    else:
        # Given the number j of weights taken, a sum of signed weights is a subset sum.
        j = _likely(problem, scores, counts)
        components = Components(j, 0 * j, law.log_share(int(counts.sum()), j))
    return (yield from solve_mixture(problem, scores, counts, components))


def _likely(problem: Problem, scores: Scores, counts: Counts) -> Indices:
    """The numbers of these items that the tilt may take."""
    spread = problem.spread(scores, counts)
    mean, radius = spread.drawn, spread.count_radius(problem.precision + 2)
    return np.arange(max(int(mean - radius), 0), min(int(mean + radius) + 1, counts.sum()) + 1)


def _given_block(problem: Problem, groups: Groups, block: int) -> Components:
    """A component for each likely count from the block."""
    scores, counts = groups.scores, groups.counts
    count, score = int(counts[block]), int(scores[block])
    # The items out of reach all stay as they are in the least sum.
    if isinstance(groups, Signs):
        taken = _likely(problem, scores[[block]], counts[[block]])
        in_reach = (groups.size - problem.law.size) * LOG_2
        return Components(None, taken * score, groups.log_chances(count, taken) + in_reach)
    drawn = _likely(problem, np.delete(scores, block), np.delete(counts, block))
    drawn = drawn[(drawn <= groups.quota) & (drawn >= groups.quota - count)]
    taken = groups.quota - drawn
    in_reach = float(problem.items.log_share(groups.size, groups.quota))
    return Components(
        drawn, taken * score - groups.base, groups.log_chances(count, taken) + in_reach
    )
