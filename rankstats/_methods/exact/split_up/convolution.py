"""The split-up algorithm over strata: each half is the convolution of its strata's supports.

It wins for a few strata that are small, or nearly all one tie, whatever their scores; and near an
end of the support. Sums beyond the point are dropped as they arise, and every term is positive.

The join is that of subset_sums.py, with its source. For a single tail, the widest stratum may stay
out of the halves as a table: looking a pair of sums up there is far quicker than sorting it.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._laws.independent_sum import IndependentSum
from ...._laws.resolution import LATTICE
from ...._laws.strata import Stratum
from ...._laws.support import convolved, list_support
from ...._numerics import LOG_MAX_COUNT, chunks, log_choose, safe_log
from ...._types import Indices, Ints, Logs, Reals
from ..budget import ADD, LOOKUP, LOOP_STEP, MERGE, PASS, SEARCH, SET_UP, WORD, Cost
from ..counting.shift import shift
from ..problem import Plan, Problem, Solution, Stages
from .subset_sums import Halves, Join

_MAX_SUPPORT = 10**7  # of one stratum
_PAIR = 3.0  # the work to look up one pair of sums in the table

_Weighted = tuple[Ints, Reals]  # increasing sums, and their weights


class _Sizes(NamedTuple):
    """The size of a stratum's support within the reach, and the work of two ways to find it."""

    steps: int  # of its own lattice
    support: float  # at most
    listing: float  # the work to list that
    counting: float  # and to count it in a table


class _Arrangement(NamedTuple):
    """The strata in each half, and the one that is kept out of them as a table, if any."""

    halves: tuple[list[int], list[int]]
    tabled: int | None
    cost: Cost


def convolution(problem: Problem) -> Plan:
    law = problem.law_as(IndependentSum)
    reach = int(law.resolution.last(np.array(problem.high)))
    yield Cost(10 * LOOP_STEP * law.part_count, ahead=SET_UP * law.copies)
    if reach > law.top / law.size and _least_log_chance(law) < -LOG_MAX_COUNT:
        return "the probabilities underflow"
    sizes = [_sizes(part, reach) for part in law.parts]
    widest_first = sorted(range(len(sizes)), key=lambda index: -sizes[index].support)
    terms = [index for index in widest_first for _ in range(law.parts[index].copies)]
    arrangements = [_arrange(terms, None, sizes, reach)]
    if not problem.mass and not problem.bulk:
        arrangements.append(_arrange(terms[1:], terms[0], sizes, reach))
    halves, tabled, cost = min(arrangements, key=lambda arrangement: arrangement.cost.total())
    yield cost._replace(ahead=cost.ahead + sum(min(own.listing, own.counting) for own in sizes))

    supports = []
    log_share = 0.0
    for part, own in zip(law.parts, sizes):
        if not (support := (yield from _support(problem, part, own, reach))):
            return "a stratum has too many sums"
        values, logs = support
        # Relative to the likeliest value within reach, so that a far tail does not underflow.
        supports.append((values, np.exp(logs - logs.max())))
        log_share += logs.max() * part.copies
    first = yield from _convolve([supports[index] for index in halves[0]], reach)
    second = yield from _convolve([supports[index] for index in halves[1]], reach)
    factors = [first, second] if tabled is None else [first, second, supports[tabled]]
    if sum(np.abs(np.log(ways + 1e-320)).max() for _, ways in factors) > LOG_MAX_COUNT:
        return "the probabilities underflow"
    yield Cost(per_point=cost.per_point)
    if tabled is None:
        join = Halves(problem, [Join(first, second, 0)], -log_share)
        return Solution(join, counted=True, outcomes=join.outcomes)
    values, ways = supports[tabled]
    unit = law.parts[tabled].unit
    table = np.bincount(values // unit + 1, ways).cumsum()
    return Solution(partial(_looked_up, first, second, table, unit, log_share), counted=True)


def _least_log_chance(law: IndependentSum) -> float:
    """Return the log chance of the least sum, which is about the least likely one."""
    return law.log_bottom_mass if law.log_outcomes > LOG_MAX_COUNT else -law.log_outcomes


def _sizes(part: Stratum, reach: int) -> _Sizes:
    """Return a stratum's sizes. Each outcome, set of counts or step gives at most one value."""
    _, counts, quota = part.groups(reach)
    size = int(counts.sum())
    steps = min(part.law.top, reach // part.unit) + 1
    combinations = min(np.log1p(np.sort(counts)[:-1]).sum(), log_choose(size, quota))
    support = min(math.exp(min(combinations, 100)), float(steps))
    listing = (3 * MERGE * support + 10 * LOOP_STEP) * min(len(counts), 10 + reach)
    drawn = min(quota, size - quota)
    entries = (2 * drawn + 1.0) * steps
    moves = float(np.minimum(counts, drawn).sum())
    counting = moves * (entries * ADD + LOOP_STEP) + LOOKUP * entries + 2 * SET_UP
    return _Sizes(steps, support, listing, counting if part.law.resolution.is_lattice else math.inf)


def _arrange(terms: list[int], tabled: int | None, sizes: list[_Sizes], reach: int) -> _Arrangement:
    """Return the arrangement in which each stratum goes to the half that is shorter so far."""
    halves: tuple[list[int], list[int]] = [], []
    lengths = [1.0, 1.0]
    work = 0.0
    for index in terms:
        side = int(lengths[1] < lengths[0])
        halves[side].append(index)
        work += MERGE * lengths[side] * sizes[index].support + SET_UP / 2
        lengths[side] = min(lengths[side] * sizes[index].support, reach + 1.0)
    if tabled is None:
        return _Arrangement(
            halves, None, Cost(0, 8 * WORD * max(lengths), SEARCH * min(lengths), work)
        )
    steps = sizes[tabled].steps
    memory = WORD * max(8 * max(lengths), 2 * steps)
    pairs = math.prod(lengths)
    return _Arrangement(halves, tabled, Cost(0, memory, _PAIR * pairs, work + PASS * steps))


def _support(
    problem: Problem, part: Stratum, sizes: _Sizes, reach: int
) -> Stages[tuple[Ints, Logs] | None]:
    """Return a stratum's values within the reach, and their log probabilities; None if they are too
    many.
    """
    if sizes.counting < sizes.listing:
        own = replace(problem, law=part.law, low=0, high=sizes.steps - 1, mass=True)
        if isinstance(solution := (yield from shift(own)), Solution):
            logs = solution.evaluate(np.arange(sizes.steps))[0]
            steps = np.flatnonzero(logs > -np.inf)
            return steps * part.unit, logs[steps]
    yield Cost(sizes.listing)
    groups = part.groups(reach)
    if not (support := list_support(groups, LATTICE, _MAX_SUPPORT, prune=False)):
        return None
    within = support.points <= reach
    log_in_reach = part.law.log_share(int(groups.counts.sum()), groups.quota)
    return support.points[within], support.logs[within] + log_in_reach


def _convolve(supports: list[_Weighted], reach: int) -> Stages[_Weighted]:
    """Return the values and the weights of the sum of some strata, as far as the reach."""
    values: Ints = np.zeros(1, dtype=np.int64)
    ways: Reals = np.ones(1)
    for support in supports:
        size = len(values) * len(support[0])
        yield Cost(MERGE * size + SET_UP / 2, 6 * WORD * size)
        with np.errstate(over="ignore"):
            values, ways = convolved((values, ways), support, LATTICE)
        ways = ways[values <= reach]
        values = values[values <= reach]
    return values, ways


def _looked_up(
    first: _Weighted, second: _Weighted, table: Reals, unit: int, log_share: float, k: Indices
) -> tuple[Logs, float]:
    """Return the log cdf of two halves plus a third term, and its error, which is 0.

    Entry j of the table is the weight of the third term's values below j units.
    """
    sums, ways = first
    others, other_ways = second
    totals = np.zeros(len(k))
    for index, point in enumerate(k.tolist()):
        for rows in chunks(int(sums.searchsorted(point, "right")), len(others), 1 << 15):
            room = point - sums[rows]
            fitting = others.searchsorted(room[0], "right")
            units = (room[:, None] + unit - others[:fitting]) // unit
            totals[index] += ways[rows] @ table.take(units, mode="clip") @ other_ways[:fitting]
    return safe_log(totals) + log_share, 0.0
