"""The shift recurrence, in positive terms: for small samples, or near an end of the support."""

import math

import numpy as np

from ..._numerics import LOG_2, log_choose, log_sum, safe_log
from ..._types import Array
from .request import MICROSECOND, Cost, Request, Stages

_LOG_MAX = 650  # the counts are floats


def table(request: Request) -> Stages:
    law, width = request.law, request.high + 1
    group_count = law.group_count(request.high)
    if law.fuzz:
        return None
    fewest_rows = min(law.chosen, law.size - law.chosen) * width / law.top if law.chosen else 1
    least = 0.3 * group_count * width * max(fewest_rows, 1) + 100 * MICROSECOND
    yield Cost(50.0 * group_count, 64.0 * group_count, ahead=least)
    scores, counts, chosen = law.groups(request.high)

    # Items with score 0 move nothing; they make up the count at the end.
    resting = int(counts[scores == 0].sum())
    quota = chosen - int(counts[scores < 0].sum()) if chosen else 0
    order = np.argsort(np.abs(scores), kind="stable")[1 if resting else 0 :]
    scores, counts = scores[order], counts[order]
    sizes = np.abs(scores)
    most = np.minimum(counts, request.high // sizes)
    if _log_count_bound(sizes, counts, request.high) > _LOG_MAX:
        return None
    down = up = 0
    if chosen:
        down = _most_moves(sizes, most * (scores < 0), request.high)
        up = min(_most_moves(sizes, most * (scores > 0), request.high), quota + down)
        most = np.minimum(most, np.where(scores > 0, up, down))
    rows = down + up + 1
    passes = float(most.sum())
    work = passes * (rows * width * (0.5 if chosen else 1) + 4 * MICROSECOND)
    yield Cost(work + 20.0 * rows * width + 60 * MICROSECOND, 32.0 * rows * width, 20)

    signs = np.sign(scores) if chosen else 0 * scores
    ways = _count_moves(sizes, signs, counts, most, down, rows, width)
    if not request.mass:
        np.cumsum(ways, axis=1, out=ways)
    if not chosen:
        return lambda k: (safe_log(ways[0, k]) - law.size * LOG_2, 0.0)
    rest = log_choose(resting, quota + down - np.arange(rows)) - log_choose(law.size, law.chosen)
    return lambda k: (log_sum(safe_log(ways.T[k]) + rest), 0.0)


def _most_moves(sizes: Array, counts: Array, budget: int) -> int:
    """How many moves fit in the budget, smallest first."""
    spent = sizes * counts.astype(float)
    left = np.maximum(budget - (spent.cumsum() - spent), 0)
    return int(np.minimum(left // sizes, counts).sum())


def _log_count_bound(sizes: Array, counts: Array, budget: int) -> float:
    """Chernoff's bound on the number of sets of moves within the budget."""
    bound = counts.sum() * LOG_2
    if bound > _LOG_MAX:
        rates = np.array([50.0, 150.0, 300.0, 450.0, 580.0]) / budget
        bounds = (s * budget + counts @ np.log1p(np.exp(-s * sizes)) for s in rates)
        bound = min(bounds)
    return float(bound)


def _count_moves(
    sizes: Array, signs: Array, counts: Array, most: Array, origin: int, rows: int, width: int
) -> Array:
    """ways[origin + c, k] counts the sets of moves with total sign c and total size k."""
    ways = np.zeros((rows, width))
    ways[origin, 0] = 1
    first, end, reach = origin, origin + 1, 1
    for size, sign, count, limit in zip(*(a.tolist() for a in (sizes, signs, counts, most))):
        before = ways[first:end, :reach].copy()
        for y in range(1, limit + 1):
            top, right = first + sign * y, size * y
            start, stop = max(top, 0), min(top + len(before), rows)
            if start < stop:
                source = before[start - top : stop - top, : width - right]
                weight = math.comb(count, y)
                target = ways[start:stop, right : right + reach]
                target += source if weight == 1 else float(weight) * source
        first, end = (
            max(min(first, first + sign * limit), 0),
            min(max(end, end + sign * limit), rows),
        )
        reach = min(reach + size * limit, width)
    return ways
