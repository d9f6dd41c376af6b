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


class _MovingGroups(NamedTuple):
    """Groups that can move, smallest first, and how many of each fit in the table."""

    sizes: Counts
    signs: Ints  # what a move adds to the number drawn
    counts: Counts
    most: Counts


def shift(problem: Problem) -> Plan:
    law = problem.items
    width = problem.high + 1
    group_count = law.group_count(problem.high)
    drawn = min(law.quota, law.size - law.quota) if isinstance(law, SubsetLaw) else 0
    fewest_rows = max(drawn * width / law.top, 1)
    least_work = 0.6 * ADD * group_count * width * fewest_rows + SET_UP
    yield Cost(PHASOR * group_count, 8 * WORD * group_count, ahead=least_work)
    groups = law.groups(problem.high)
    scores = groups.scores
    is_subset = isinstance(groups, Subset)

    # Items with score 0 move nothing. They make up the quota at the end.
    resting = int(groups.counts[scores == 0].sum())
    wanted = 0 if groups.quota is None else groups.quota - int(groups.counts[scores < 0].sum())
    order = np.argsort(np.abs(scores), kind="stable")[1 if resting else 0 :]
    sizes = np.abs(scores[order])
    counts = groups.counts[order]
    # Signs need not count their items, so their table has one row.
    signs = np.sign(scores[order]) * is_subset
    if _log_count_bound(sizes, counts, problem.high) > LOG_MAX_COUNT:
        return "the counts overflow"

    # The table has a row for each net number of items taken, from -most_dropped to most_taken.
    fitting = np.minimum(counts, problem.high // sizes)
    most_dropped = _most_moves(sizes, fitting * (signs < 0), problem.high)
    most_taken = min(_most_moves(sizes, fitting * (signs > 0), problem.high), wanted + most_dropped)
    rows = most_dropped + most_taken + 1
    limit_by_sign = np.array([width, most_taken, most_dropped])
    moves = _MovingGroups(sizes, signs, counts, np.minimum(fitting, limit_by_sign[signs]))
    # Under a quota the part in use grows with the rows, so it is half the table on average.
    move_work = rows * width * ADD * (1 if is_subset else 2) + LOOP_STEP
    work = float(moves.most.sum()) * move_work + LOOKUP * rows * width + SET_UP / 2
    yield Cost(work, 4 * WORD * rows * width, LOOKUP)

    ways = _count_moves(moves, most_dropped, rows, width)
    if not problem.mass:
        np.cumsum(ways, axis=1, out=ways)
    log_resting_shares = law.log_share(resting, wanted + most_dropped - np.arange(rows))
    return Solution(
        lambda k: (log_sum(safe_log(ways.T[k]) + log_resting_shares), 0.0), counted=True
    )


def _most_moves(sizes: Counts, counts: Counts, reach: int) -> int:
    """Return how many of these moves fit in the reach together, if the smallest go first."""
    spent = sizes * counts.astype(float)
    left = np.maximum(reach - (spent.cumsum() - spent), 0)
    return int(np.minimum(left // sizes, counts).sum())


def _log_count_bound(sizes: Counts, counts: Counts, reach: int) -> float:
    """Return Chernoff's bound on the log of the number of sets of moves within the reach."""
    bound = counts.sum() * LOG_2
    if bound > LOG_MAX_COUNT:
        rates = np.array([50.0, 150.0, 300.0, 450.0, 580.0]) / reach
        bounds = (s * reach + counts @ np.log1p(np.exp(-s * sizes)) for s in rates)
        bound = min(bounds)
    return float(bound)


def _count_moves(moves: _MovingGroups, origin: int, rows: int, width: int) -> Reals:
    """Return, at [origin + c, k], the number of sets of moves of total sign c and size k."""
    ways = np.zeros((rows, width))
    ways[origin, 0] = 1
    # Only the rows first_row..end_row - 1, and the first `used` columns, hold anything so far.
    first_row = origin
    end_row = origin + 1
    used = 1
    for size, sign, count, most in zip(*(column.tolist() for column in moves)):
        before = ways[first_row:end_row, :used].copy()
        for moved in range(1, most + 1):
            row = first_row + sign * moved
            column = size * moved
            start = max(row, 0)
            stop = min(row + len(before), rows)
            if start < stop:
                source = before[start - row : stop - row, : width - column]
                choices = math.comb(count, moved)
                target = ways[start:stop, column : column + used]
                target += source if choices == 1 else float(choices) * source
        first_row = max(min(first_row, first_row + sign * most), 0)
        end_row = min(max(end_row, end_row + sign * most), rows)
        used = min(used + size * most, width)
    return ways
