"""One huge tie block with a few scores on each side: the same event in a law with less range.

Measured from the block, the sum is gap * J + S. J counts the items drawn above the block less
those below, and S is small. Sums are ordered by J first and S second, for any gap that exceeds
the range of S. So the least such gap can stand in for the true one.
"""

import math

import numpy as np
from scipy.special import expit

from ..._laws.subset_sum import SubsetSum, subset_law
from ..._numerics import bernstein_radius
from ..._types import Array
from .request import MILLISECOND, Cost, Request, Stages, relative


def narrowed(request: Request) -> Stages:
    law, limits = request.law, request.limits
    if not isinstance(law, SubsetSum) or law.fuzz or limits.nesting:
        return None
    yield Cost(2.0 * law.width, 100.0 * law.width, ahead=10 * MILLISECOND)
    scores, counts, _ = groups = law.groups()
    block, saddle = int(counts.argmax()), request.saddle
    if 2 * counts[block] < law.size or not 0 < block < len(scores) - 1:
        return None
    side, distance = np.sign(scores - scores[block]), np.abs(scores - scores[block])
    gap = int(distance[side != 0].min() + distance.max()) // 2
    small = side * (distance - gap)
    largest, rate = max(int(np.abs(small).max()), 1), expit(saddle.logits(scores))
    centre, variance = round((counts * rate) @ small), (counts * rate * (1 - rate)) @ small**2.0
    # An outcome at a higher J outweighs its tilted probability by exp(s * gap).
    depth = request.depth + 3 * saddle.s * gap
    reach = math.ceil(largest * bernstein_radius(variance / largest**2, depth))
    reach = min(reach, abs(centre) + largest * min(law.chosen, law.size - int(counts[block]))) + 1
    narrow_gap = max(2 * reach, largest) + 2
    if 2 * narrow_gap > gap:
        return None
    yield Cost(10 * MILLISECOND + 1000.0 * narrow_gap)

    new_scores = side * narrow_gap + small
    step = int(np.gcd.reduce(new_scores))
    new_law = subset_law((new_scores - new_scores[0]) // step, counts, law.chosen)
    inner = request.inner_limits(request.budget)
    solve = request.solver(new_law, inner, request.mass, request.shared)
    new_bottom = int(new_scores @ np.clip(law.chosen - counts.cumsum() + counts, 0, counts))
    origin = groups.base - law.chosen * int(scores[block]) - centre

    def window(k: Array) -> tuple[Array, Array]:
        j, rest = np.divmod(k + origin + gap // 2, gap)
        rest -= gap // 2
        point = j * narrow_gap + np.clip(rest, -reach - 1, reach) + centre
        index, excess = np.divmod(point - new_bottom, step)
        if request.mass:
            inside = (np.abs(rest) <= reach) & (excess == 0) & (index >= 0) & (index <= new_law.top)
            logs = np.full(len(k), -np.inf)
        else:
            inside, logs = (index >= 0) & (index < new_law.top), np.where(index < 0, -np.inf, 0.0)
        errors = np.zeros(len(k))
        if inside.any():
            logs[inside], errors[inside] = solve(index[inside])
        return logs, errors + relative(saddle.log_norm + saddle.s * k + 1 - request.depth, logs)

    return window
