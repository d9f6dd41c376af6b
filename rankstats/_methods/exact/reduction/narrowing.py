"""Narrowing: the same event in a law with less range (D24).

It wins for one dominant tie group with a few scores on each side. Measured from that group, the sum
is gap * J + S. J counts the items drawn above the group less those below it, and the remainder S is
small. Sums are ordered by J first and by S second, for any gap that exceeds the range of S. So the
least such gap can stand in for the true one.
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
_LOG_PARTS_LEFT_OUT = 1  # the remainder can stray either way, and 2 is below exp(1)


def narrowing(problem: Problem) -> Plan:
    law = problem.subset
    if problem.limits.nesting or isinstance(law, RankSum):
        return "the law is untied, or itself a reduction"
    yield Cost(PASS * law.group_count(), 12 * WORD * law.group_count(), ahead=_LEAST_WORK)
    groups = law.groups()
    scores, counts, quota = groups
    dominant = int(counts.argmax())
    if 2 * counts[dominant] < law.size or not 0 < dominant < len(scores) - 1:
        return "no inner group holds half the items"

    # Each score is side * gap + remainder, measured from the dominant group.
    side = np.sign(scores - scores[dominant])
    distance = np.abs(scores - scores[dominant])
    gap = int(distance[side != 0].min() + distance.max()) // 2
    remainders = side * (distance - gap)
    largest = max(int(np.abs(remainders).max()), 1)

    # S lies within `radius` of `centre`, but for a negligible chance. An outcome at a higher J
    # outweighs its tilted probability by exp(s * gap), so that chance must be smaller by as much.
    tilt = problem.item_tilt
    spread = Spread(remainders, counts, tilt.logits(scores), fixed=False)
    centre = round(float(spread.mean))
    likely_radius = math.ceil(spread.radius(problem.precision + 3 * tilt.s * gap))
    sure_radius = abs(centre) + largest * min(quota, law.size - int(counts[dominant]))
    radius = min(likely_radius, sure_radius) + 1
    narrow_gap = max(2 * radius, largest) + 2
    if 2 * narrow_gap > gap:
        return "the gap would not shrink by half"
    yield Cost(_LEAST_WORK + _WORK_PER_GAP * narrow_gap)

    narrow_scores = side * narrow_gap + remainders
    step = int(np.gcd.reduce(narrow_scores))
    narrow_law = subset_law((narrow_scores - narrow_scores[0]) // step, counts, quota)
    narrow_bottom = int(narrow_scores @ least_draw(counts, quota))
    limits = problem.limits.within(problem.budget)
    solve = problem.engine(narrow_law, limits, mass=problem.mass, bulk=problem.bulk)
    origin = groups.base - quota * int(scores[dominant]) - centre

    def evaluate(k: Indices) -> tuple[Reals, Reals]:
        j, remainder = np.divmod(k + origin + gap // 2, gap)
        remainder -= gap // 2
        narrow_sum = j * narrow_gap + np.clip(remainder, -radius - 1, radius) + centre
        index, off_lattice = np.divmod(narrow_sum - narrow_bottom, step)
        if problem.mass:
            inside = (np.abs(remainder) <= radius) & (off_lattice == 0)
            inside &= (index >= 0) & (index <= narrow_law.top)
            logs = np.full(len(k), -np.inf)
        else:
            inside = (index >= 0) & (index < narrow_law.top)
            logs = np.where(index < 0, -np.inf, 0.0)
        errors = np.zeros(len(k))
        if inside.any():
            logs[inside], errors[inside] = solve(index[inside])
        log_left_out = problem.log_scale(k) + _LOG_PARTS_LEFT_OUT - problem.precision
        return logs, errors + relative(log_left_out, logs)

    return Solution(evaluate)
