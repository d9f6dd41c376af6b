"""Narrowing: the same event in a law with less range.

It wins for one huge tie block with a few scores on each side. Measured from the block, the sum is
gap * J + S. J counts the items drawn above the block less those below, and S is small. Sums are
ordered by J first and S second, for any gap that exceeds the range of S. So the least such gap
can stand in for the true one.
"""

import math

import numpy as np

from ...._laws.rank_sum import RankSum
from ...._laws.subset_sum import subset_law
from ...._numerics import least_draw
from ...._types import Indices, Reals
from ..budget import MICROSECOND, MILLISECOND, PASS, WORD, Cost
from ..problem import Plan, Problem, Solution, relative
from ..spread import Spread

_LEAST_WORK = 10 * MILLISECOND  # the narrowed law still has peaks at every multiple of its gap
_WORK_PER_GAP = MICROSECOND


def narrowing(problem: Problem) -> Plan:
    law, limits = problem.subset, problem.limits
    if limits.nesting or isinstance(law, RankSum):
        return "the law is untied, or itself a reduction"
    yield Cost(PASS * law.group_count(), 12 * WORD * law.group_count(), ahead=_LEAST_WORK)
    groups = law.groups()
    scores, counts = groups.scores, groups.counts
    block, tilt = int(counts.argmax()), problem.item_tilt
    if 2 * counts[block] < law.size or not 0 < block < len(scores) - 1:
        return "no inner block holds half the items"
    side, distance = np.sign(scores - scores[block]), np.abs(scores - scores[block])
    gap = int(distance[side != 0].min() + distance.max()) // 2
    small = side * (distance - gap)
    spread = Spread(small, counts, tilt.logits(scores), fixed=False)
    largest, centre = max(int(np.abs(small).max()), 1), round(float(spread.mean))
    # An outcome at a higher J outweighs its tilted probability by exp(s * gap).
    reach = math.ceil(spread.radius(problem.precision + 3 * tilt.s * gap))
    reach = min(reach, abs(centre) + largest * min(law.quota, law.size - int(counts[block]))) + 1
    narrow_gap = max(2 * reach, largest) + 2
    if 2 * narrow_gap > gap:
        return "the gap would not shrink by half"
    yield Cost(_LEAST_WORK + _WORK_PER_GAP * narrow_gap)

    new_scores = side * narrow_gap + small
    step = int(np.gcd.reduce(new_scores))
    new_law = subset_law((new_scores - new_scores[0]) // step, counts, law.quota)
    inner = limits.within(problem.budget)
    solve = problem.engine(new_law, inner, mass=problem.mass, bulk=problem.bulk)
    new_bottom = int(new_scores @ least_draw(counts, law.quota))
    origin = groups.base - law.quota * int(scores[block]) - centre

    def evaluate(k: Indices) -> tuple[Reals, Reals]:
        j, rest = np.divmod(k + origin + gap // 2, gap)
        rest -= gap // 2
        point = j * narrow_gap + np.clip(rest, -reach - 1, reach) + centre
        index, excess = np.divmod(point - new_bottom, step)
        if problem.mass:
            inside = (np.abs(rest) <= reach) & (excess == 0) & (index >= 0) & (index <= new_law.top)
            logs = np.full(len(k), -np.inf)
        else:
            inside, logs = (index >= 0) & (index < new_law.top), np.where(index < 0, -np.inf, 0.0)
        errors = np.zeros(len(k))
        if inside.any():
            logs[inside], errors[inside] = solve(index[inside])
        return logs, errors + relative(problem.log_scale(k) + 1 - problem.precision, logs)

    return Solution(evaluate)
