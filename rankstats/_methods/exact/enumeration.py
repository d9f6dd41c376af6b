"""Few tie groups: list the likely counts of two sides, and join the lists."""

import math
from collections.abc import Generator
from functools import lru_cache

import numpy as np
from scipy.special import expit

from ..._laws.base import Groups
from ..._numerics import (
    LOG_2,
    bernstein_radius,
    log_binomial_pmf,
    log_sum,
    run_starts,
)
from ..._types import Array
from .request import MICROSECOND, Cost, Request, Stages
from .sides import QUERY_COST, TABLE_COST, Coin, Joined, Side

_STATE_COST = 90
_MAX_GROUPS, _MAX_PLAIN_GROUPS, _MAX_PLAIN_SIZE = 600, 14, 1000
_EXPONENTS = 2.0 ** -np.arange(0, 7, 0.5)


_NO_PIVOT = Coin(0, 0, np.zeros(1))


@lru_cache(maxsize=256)
def _log_binomials(n: int) -> Array:
    row = [1]
    for k in range(n):
        row.append(row[-1] * (n - k) // (k + 1))
    return np.log(np.array(row, dtype=float))


def plain_enumeration(request: Request) -> Stages:
    """Every combination of counts, with no tilt to find: the quickest route for small tables."""
    law = request.law
    if law.size > _MAX_PLAIN_SIZE or law.group_count() > _MAX_PLAIN_GROUPS:
        return None
    groups = law.groups()
    m = groups.chosen
    coins = []
    for score, count in zip(groups.scores.tolist(), groups.counts.tolist()):
        first, last = (max(count - (law.size - m), 0), min(count, m)) if m else (0, count)
        coins.append(Coin(score, first, _log_binomials(count)[first : last + 1]))
    split = _balanced(coins, m)
    states = [math.prod(len(coin.logs) for coin in side[1 if m else 0 :]) for side in split]
    rows = min(sum(len(coin.logs) for coin in side) for side in split) if m else 1
    work = sum(states) * _STATE_COST + rows * max(states) * TABLE_COST + 150 * MICROSECOND
    yield Cost(work, 64.0 * sum(states), rows * min(states) * QUERY_COST)
    sides = []
    for side in split:
        sides.append((yield from _list_side(side, m, math.inf)))
    log_norm = -_log_binomials(law.size)[m] if m else -law.size * LOG_2
    return Joined(request, groups, sides, 0.0, log_norm, math.inf)


def enumeration(request: Request) -> Stages:
    """The combinations of counts that are not negligible under the tilt."""
    yield Cost(100 * MICROSECOND, ahead=1300 * MICROSECOND)
    group_count = request.law.group_count(request.radius)
    if not (2 if request.law.chosen else 1) <= group_count <= _MAX_GROUPS:
        return None
    groups, saddle = request.law.groups(request.radius), request.saddle
    depth = request.depth + math.log(2 * group_count)
    logits = saddle.logits(groups.scores)
    means = groups.counts * expit(logits)
    radii = bernstein_radius(means * expit(-logits), min(depth, 1e9))
    firsts = np.maximum(means - radii, 0).astype(np.int64)
    lasts = np.minimum(means + radii + 1, groups.counts).astype(np.int64)
    width = float((lasts - firsts).sum())
    yield Cost(group_count * 120 * MICROSECOND + 150 * width, 64 * width)

    coins = []
    for score, count, logit, first, last in zip(
        *(a.tolist() for a in (groups.scores, groups.counts, logits, firsts, lasts))
    ):
        logs = log_binomial_pmf(count, logit, first, last)
        likely = np.flatnonzero(logs >= logs.max() - depth)
        coins.append(Coin(score, first + int(likely[0]), logs[likely[0] : likely[-1] + 1]))
    options = [(_cost(request, split, groups, depth), split) for split in _splits(coins, groups)]
    cost, split = min(options, key=lambda option: option[0].ahead)
    yield cost
    sides = []
    for side in split:
        sides.append((yield from _list_side(side, groups.chosen, depth)))
    join = Joined(request, groups, sides, saddle.s, saddle.log_norm, request.depth)
    yield join.cost()
    return join


def _widest_first(coins: list[Coin]) -> list[Coin]:
    return sorted(coins, key=lambda coin: -len(coin.logs))


def _balanced(coins: list[Coin], chosen: int | None) -> list[list[Coin]]:
    """Two sides, pivots first, whose other groups have about as many combinations."""
    coins = _widest_first(coins)
    sides, sizes = ([[coins[1]], [coins[0]]] if chosen else [[], []]), [1, 1]
    for coin in coins[2 if chosen else 0 :]:
        smaller = int(sizes[1] < sizes[0])
        sides[smaller].append(coin)
        sizes[smaller] *= len(coin.logs)
    return sides


def _splits(coins: list[Coin], groups: Groups) -> list[list[list[Coin]]]:
    splits = [_balanced(coins, groups.chosen)]
    if len(coins) > 5:
        # Neighbouring scores have many equal sums, and those merge.
        variety = np.cumsum([math.log(len(coin.logs)) for coin in coins])
        cut = min(int(variety.searchsorted(variety[-1] / 2)) + 1, len(coins) - 1)
        widest = _widest_first(coins)
        for sides in ((coins[:cut], coins[cut:]), (widest[:2], widest[2:])):
            splits.append([_widest_first(side) for side in sides])
    return splits


def _cost(request: Request, split: list[list[Coin]], groups: Groups, depth: float) -> Cost:
    """An estimate of the listing and joining, all as work ahead."""
    work, peak, states, rows = 0.0, 0.0, [], []
    for side in split:
        listed = side[1:] if groups.chosen else side
        sizes = _state_counts(listed, groups.chosen, depth, merging=not request.law.fuzz)
        steps = sizes[:-1] * [len(coin.logs) for coin in listed]
        work, peak = work + steps.sum() * _STATE_COST, max(peak, steps.max(initial=0))
        states.append(sizes[-1])
        rows.append(math.hypot(*(len(coin.logs) for coin in side)))
    rows_used = min(*rows, groups.chosen + 1) if groups.chosen else 1
    table = 0 if request.mass else max(states) * TABLE_COST
    return Cost(0, 64 * peak, 0, work + rows_used * (table + min(states) * QUERY_COST))


def _state_counts(coins: list[Coin], chosen: int | None, depth: float, merging: bool) -> Array:
    """Roughly how many states a side has before its first group and after each."""
    if not coins:
        return np.ones(1)
    # Chernoff's bound on the number of combinations within exp(-depth) of the likeliest.
    powers = [log_sum(_EXPONENTS[:, None] * (coin.logs - coin.logs.max())) for coin in coins]
    likely = (np.cumsum(powers, axis=0) + _EXPONENTS * depth).min(-1) - math.log(6)
    widths = np.array([len(coin.logs) for coin in coins], dtype=float)
    logs = np.minimum(likely, np.log(widths).cumsum())
    index = np.arange(1, len(coins) + 1)
    if chosen:
        logs = np.minimum(logs, np.log1p(chosen / index).cumsum())
    if merging and len(coins) > 3:
        scores = np.array([coin.score for coin in coins])
        logs = np.minimum(logs, _log_distinct_states(scores, widths, chosen))
    return np.exp(np.concatenate([[0], np.clip(logs, 0, 200)]))


def _log_distinct_states(scores: Array, widths: Array, chosen: int | None) -> Array:
    """The scores fall in a few clusters; a state is a count for each, and a small remainder."""
    if not chosen:
        return np.log1p((scores // np.gcd.reduce(scores) * (widths - 1)).cumsum())
    ordered = np.sort(scores)
    widest_gaps = np.argsort(-np.diff(ordered))
    best = np.full(len(scores), np.inf)
    for cuts in range(min(len(scores), 6)):
        firsts = ordered[np.append(0, np.sort(widest_gaps[:cuts]) + 1)]
        cluster = firsts.searchsorted(scores, "right") - 1
        members = (cluster == np.arange(cuts + 1)[:, None]) * (widths - 1)
        counts = np.minimum(members.cumsum(1), 9 * np.sqrt((members**2).cumsum(1)))
        offsets = scores - firsts[cluster]
        spans = offsets // np.maximum(np.gcd.accumulate(offsets), 1) * (widths - 1) / 3
        sums = np.minimum(spans.cumsum(), 9 * np.sqrt((spans**2).cumsum()))
        best = np.minimum(best, np.log1p(np.minimum(counts, chosen)).sum(0) + np.log1p(sums))
    return best


def _list_side(coins: list[Coin], chosen: int | None, depth: float) -> Generator[Cost, None, Side]:
    """The side's states; each step drops at most exp(-depth) of the probability."""
    pivot, listed = (coins[0], coins[1:]) if chosen else (_NO_PIVOT, coins)
    drawn, sums, logs = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), np.zeros(1)
    for step, coin in enumerate(listed):
        size = len(sums) * len(coin.logs)
        if size > 5000:
            work = size * _STATE_COST
            yield Cost(work, 64.0 * size, ahead=work * (len(listed) - step - 1))
        count = np.arange(coin.first, coin.first + len(coin.logs))[:, None]
        drawn = (drawn + (count if chosen else 0 * count)).ravel()
        sums = (sums + count * (coin.score - pivot.score)).ravel()
        logs = (logs + coin.logs[:, None]).ravel()
        if depth < math.inf:
            kept = (logs >= -depth - math.log(size)) & (drawn <= (chosen or 0))
            drawn, sums, logs = drawn[kept], sums[kept], logs[kept]
        if size > 500 and 0 < step < len(listed) - 1 + (size < 10**5):
            drawn, sums, logs = _merged(drawn, sums, logs)
    order = sums.argsort()
    return Side(drawn[order], sums[order], logs[order], pivot)


def _merged(drawn: Array, sums: Array, logs: Array) -> tuple[Array, Array, Array]:
    width = int(drawn.max()) + 1
    if int(np.abs(sums).max()) * width >= 2**62:
        return drawn, sums, logs
    key = sums * width + drawn
    order = key.argsort(kind="stable")
    starts = run_starts(key[order])
    return drawn[order[starts]], sums[order[starts]], np.logaddexp.reduceat(logs[order], starts)
