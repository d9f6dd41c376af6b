"""The shift algorithm: a table of the ways to each count and sum, built a group at a time.

It wins for small samples, and near an end of the support. Outcomes are counted as moves away
from the least sum, so the table stops at the point asked for and every term is positive.

Streitberg and Röhmel (1986), Statistical Software Newsletter 12(1), 10-17.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._laws.groups import Subset
from ...._laws.items import SubsetLaw
from ...._numerics import LOG_2, LOG_MAX_COUNT, log_sum, safe_log
from ...._types import Counts, Ints, Reals
from ..budget import ADD, LOOKUP, LOOP_STEP, PHASOR, SET_UP, WORD, Cost
from ..problem import Plan, Problem, Solution


class _Moves(NamedTuple):
    """Groups that can move, smallest first, and how many of each fit in the table."""

    sizes: Counts
    signs: Ints  # what a move adds to the number drawn
    counts: Counts
    most: Counts


def shift(problem: Problem) -> Plan:
    law, width = problem.items, problem.high + 1
    group_count = law.group_count(problem.high)
    drawn = min(law.quota, law.size - law.quota) if isinstance(law, SubsetLaw) else 0
    fewest_rows = max(drawn * width / law.top, 1)
    least = 0.6 * ADD * group_count * width * fewest_rows + SET_UP
    yield Cost(PHASOR * group_count, 8 * WORD * group_count, ahead=least)
    groups = law.groups(problem.high)
    scores, counts, is_subset = groups.scores, groups.counts, isinstance(groups, Subset)

    # Items with score 0 move nothing; they make up the count at the end.
    resting = int(counts[scores == 0].sum())
    wanted = 0 if groups.quota is None else groups.quota - int(counts[scores < 0].sum())
    order = np.argsort(np.abs(scores), kind="stable")[1 if resting else 0 :]
    sizes, signs, counts = np.abs(scores[order]), np.sign(scores[order]), counts[order]
    signs *= is_subset  # signs need not count their items, so their table has one row
    if _log_count_bound(sizes, counts, problem.high) > LOG_MAX_COUNT:
        return "the counts overflow"
    most = np.minimum(counts, problem.high // sizes)
    down = _most_moves(sizes, most * (signs < 0), problem.high)
    up = min(_most_moves(sizes, most * (signs > 0), problem.high), wanted + down)
    moves = _Moves(sizes, signs, counts, np.minimum(most, np.array([width, up, down])[signs]))
    rows = down + up + 1
    # Under a quota the part in use grows with the rows, so is half the table on average.
    work = float(moves.most.sum()) * (rows * width * ADD * (1 if is_subset else 2) + LOOP_STEP)
    yield Cost(work + LOOKUP * rows * width + SET_UP / 2, 4 * WORD * rows * width, LOOKUP)

    ways = _count_moves(moves, down, rows, width)
    if not problem.mass:
        np.cumsum(ways, axis=1, out=ways)
    rest = law.log_share(resting, wanted + down - np.arange(rows))
    return Solution(lambda k: (log_sum(safe_log(ways.T[k]) + rest), 0.0), counted=True)


def _most_moves(sizes: Counts, counts: Counts, reach: int) -> int:
    """How many moves fit in the reach, smallest first."""
    spent = sizes * counts.astype(float)
    left = np.maximum(reach - (spent.cumsum() - spent), 0)
    return int(np.minimum(left // sizes, counts).sum())


def _log_count_bound(sizes: Counts, counts: Counts, reach: int) -> float:
    """Chernoff's bound on the number of sets of moves within the reach."""
    bound = counts.sum() * LOG_2
    if bound > LOG_MAX_COUNT:
        rates = np.array([50.0, 150.0, 300.0, 450.0, 580.0]) / reach
        bounds = (s * reach + counts @ np.log1p(np.exp(-s * sizes)) for s in rates)
        bound = min(bounds)
    return float(bound)


def _count_moves(moves: _Moves, origin: int, rows: int, width: int) -> Reals:
    """ways[origin + c, k] counts the sets of moves with total sign c and total size k."""
    ways = np.zeros((rows, width))
    ways[origin, 0] = 1
    first, end, reach = origin, origin + 1, 1
    for size, sign, count, limit in zip(*(a.tolist() for a in moves)):
        before = ways[first:end, :reach].copy()
        for y in range(1, limit + 1):
            top, right = first + sign * y, size * y
            start, stop = max(top, 0), min(top + len(before), rows)
            if start < stop:
                source = before[start - top : stop - top, : width - right]
                weight = math.comb(count, y)
                target = ways[start:stop, right : right + reach]
                target += source if weight == 1 else float(weight) * source
        first = max(min(first, first + sign * limit), 0)
        end = min(max(end, end + sign * limit), rows)
        reach = min(reach + size * limit, width)
    return ways
