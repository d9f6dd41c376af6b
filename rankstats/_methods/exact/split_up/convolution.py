"""The split-up algorithm over strata: each half is the convolution of its strata's supports.

It wins for a few strata that are small, or nearly all one tie, whatever their scores; and near an
end of the support. Sums beyond the point are dropped as they arise, and every term is positive.

The join is that of subset_sums.py, with its source.
"""

import math

import numpy as np

from ...._laws.independent_sum import IndependentSum
from ...._laws.resolution import LATTICE
from ...._laws.strata import Stratum
from ...._laws.support import convolved, list_support
from ...._numerics import LOG_MAX_COUNT, log_choose
from ...._types import Array, Ints, Reals
from ..budget import LOOP_STEP, MERGE, SEARCH, SET_UP, WORD, Cost
from ..problem import Plan, Problem, Solution, Stages
from .subset_sums import Halves, Join

_MAX_SUPPORT = 10**7  # of one stratum


def convolution(problem: Problem) -> Plan:
    law = problem.law_as(IndependentSum)
    reach = int(law.resolution.last(np.array(problem.high)))
    if reach > law.top / law.size and _least_log_chance(law) < -LOG_MAX_COUNT:
        return "the probabilities underflow"
    yield Cost(
        10 * LOOP_STEP * len(law.parts), ahead=SET_UP * sum(part.copies for part in law.parts)
    )
    sizes = [_support_size(part, reach) for part in law.parts]
    halves: list[list[int]] = [[], []]
    lengths, work = [1.0, 1.0], 0.0
    for index in np.argsort(sizes)[::-1].tolist():
        work += 3 * MERGE * sizes[index] * min(law.parts[index].law.group_count(), 10 + reach)
        for _ in range(law.parts[index].copies):
            side = int(lengths[1] < lengths[0])
            halves[side].append(index)
            work += MERGE * lengths[side] * sizes[index] + SET_UP / 2
            lengths[side] = min(lengths[side] * sizes[index], reach + 1.0)
    yield Cost(0, 8 * WORD * max(lengths), SEARCH * min(lengths), work)

    supports, log_share = [], 0.0
    for part in law.parts:
        groups = part.groups(reach)
        support = list_support(groups, LATTICE, _MAX_SUPPORT, prune=False)
        if not support:
            return "a stratum has too many sums"
        within = support.points <= reach
        values, logs = support.points[within], support.logs[within]
        # Relative to the likeliest value within reach, so that a far tail does not underflow.
        supports.append((values, np.exp(logs - logs.max())))
        in_reach = float(part.law.log_share(int(groups.counts.sum()), groups.quota))
        log_share += (logs.max() + in_reach) * part.copies
    first = yield from _convolve([supports[index] for index in halves[0]], reach)
    second = yield from _convolve([supports[index] for index in halves[1]], reach)
    if not all(
        np.abs(np.log(ways + 1e-320)).max() < LOG_MAX_COUNT / 2 for _, ways in (first, second)
    ):
        return "the probabilities underflow"
    yield Cost(per_point=SEARCH * min(lengths))
    join = Halves(problem, [Join(first, second, 0)], -log_share)
    return Solution(join, counted=True, outcomes=join.outcomes)


def _least_log_chance(law: IndependentSum) -> float:
    """Of the least sum, which is about the least of all. Huge tie blocks keep it high."""
    return law.log_bottom_mass if law.log_outcomes > LOG_MAX_COUNT else -law.log_outcomes


def _support_size(part: Stratum, reach: int) -> float:
    """At most one value for each outcome, for each set of counts, and for each step."""
    _, counts, quota = part.groups(reach)
    combinations = min(np.log1p(np.sort(counts)[:-1]).sum(), log_choose(counts.sum(), quota))
    return min(math.exp(min(combinations, 100)), min(part.law.top, reach // part.unit) + 1.0)


def _convolve(supports: list[tuple[Ints, Reals]], reach: int) -> Stages[tuple[Array, Array]]:
    values: Ints = np.zeros(1, dtype=np.int64)
    ways: Reals = np.ones(1)
    for support in supports:
        size = len(values) * len(support[0])
        yield Cost(MERGE * size + SET_UP / 2, 6 * WORD * size)
        with np.errstate(over="ignore"):
            values, ways = convolved((values, ways), support, LATTICE)
        values, ways = values[values <= reach], ways[values <= reach]
    return values, ways
