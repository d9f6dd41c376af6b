"""Fourier inversion for a small sample against a large one, by Newton's identities.

The generating function is the m-th elementary symmetric polynomial of the tilted odds. When
they are all small, a few of their power sums determine it, and the first one bounds it.
"""

import math

import numpy as np
from scipy import special

from ..._numerics import EPSILON, chunks
from ..._types import Array
from .inversion import (
    Inversion,
    Waves,
    choose_period,
    kernel_modulus,
    kernel_total,
    point_cost,
)
from .request import MICROSECOND, Cost, Request, Stages
from .spectrum import choose_grid, sample_sums, screen, sums_at, sums_costs, worth_keeping

_MAX_CHOSEN = 120
_SCREEN_UP_TO = 200_000  # a shorter period is screened without first asking whether that pays
_MAX_CANCELLATION = 300


def newton(request: Request) -> Stages:
    law = request.law
    if law.fuzz or not law.chosen:
        return None
    yield Cost(500 * MICROSECOND, ahead=800 * MICROSECOND)
    groups = yield from request.active_groups()
    scores, counts, m, base = groups.smaller_side()
    if not 0 < m <= _MAX_CHOSEN or len(scores) < 2:
        return None
    saddle = request.saddle
    logits = saddle.logits(scores) if m == groups.chosen else -saddle.logits(-scores)
    if logits.max() > 1:
        return None
    odds = np.exp(logits)
    none_taken = math.exp(-float(counts @ np.log1p(odds)))
    negligible = math.exp(-request.depth)
    period = choose_period(request)
    smallest = negligible / kernel_total(request, period.length)

    weights = [counts * odds]
    while len(weights) < m and weights[-1] @ odds > smallest * (len(weights) + 1):
        weights.append(weights[-1] * odds)
    totals = [float(w.sum()) for w in weights]
    majorant = _majorant(totals, m) * none_taken
    if majorant.sum() > _MAX_CANCELLATION / math.sqrt(1 + 6.3 * m) or period.length > 2**55:
        return None
    ratios = np.linspace(0, 1, 129) ** 3
    passing = _horner(majorant, ratios) <= smallest
    level = totals[0] * ratios[passing][-1] if passing.any() else 0.0

    middle = int(scores[0] + scores[-1]) // 2
    scores = scores - middle
    grid = choose_grid(period.length, int(scores[-1]) + 1)
    period = period._replace(length=grid.period)
    node_cost = 70 + 1.3 * m * len(weights)

    def bound(first: Array) -> Array:
        return _horner(majorant, np.abs(first) / totals[0])

    first = None
    if (
        grid.period > _SCREEN_UP_TO
        and (abs(sample_sums(weights[0], scores, grid)) >= level).mean() > 0.5
    ):
        count = grid.period // 2 + 1  # picking out the few negligible nodes would not pay
    else:
        nodes, first = yield from screen(weights[0], scores, grid, level, node_cost)
        yield Cost(len(nodes) * (30.0 + m), 60.0 * len(nodes))
        kept = worth_keeping(bound(first) * kernel_modulus(request, nodes, grid.period), negligible)
        nodes, first, count = nodes[kept], first[kept], int(kept.sum())

    unknown = list(enumerate(weights, 1))[first is not None :]
    work = len(unknown) * min(sums_costs(len(scores), grid, count))
    work += count * (node_cost - 30) + m * len(weights) * 2 * MICROSECOND
    memory = 32.0 * count + 8.0 * grid.period * len(unknown) * (count > grid.cells / 16)
    yield Cost(work, memory, point_cost(count))
    nodes = np.arange(count) if first is None else nodes
    others = [sums_at(w, scores, k, grid, count) for k, w in unknown]
    shift = Waves(m * middle - request.centre - base, grid.period, nodes)
    values, noise = np.empty(count, dtype=complex), np.empty(count)
    for part in chunks(count, elements=1 << 14):
        sums = ([] if first is None else [first[part]]) + [other(nodes[part]) for other in others]
        values[part] = _elementary(sums, m) * shift(nodes[part]) * none_taken
        noise[part] = 4 * m * EPSILON * bound(sums[0])
    log_scale = saddle.log_norm + saddle.s * request.centre
    return Inversion(request, period, nodes, values, noise, log_scale)


def _majorant(totals: list[float], m: int) -> Array:
    """A polynomial in |p_1| / totals[0], highest power first, that bounds |e_m|.

    It is Newton's formula with every sign positive and every other p_k at its greatest.
    """
    rest = [1.0]
    for i in range(1, m + 1):
        rest.append(sum(totals[k - 1] * rest[i - k] for k in range(2, min(i, len(totals)) + 1)) / i)
    powers = np.arange(m, -1, -1)
    return np.array(rest) * np.exp(powers * math.log(totals[0]) - special.gammaln(powers + 1))


def _horner(coefficients: Array, x: Array) -> Array:
    total = np.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total *= x
        total += coefficient
    return total


def _elementary(power_sums: list[Array], m: int) -> Array:
    signed = [p if k % 2 else -p for k, p in enumerate(power_sums, 1)]
    recent = [np.ones_like(signed[0])]
    for i in range(1, m + 1):
        total = signed[0] * recent[0]
        for p, e in zip(signed[1:], recent[1:]):
            total += p * e
        total *= 1 / i
        recent = [total, *recent[: len(signed) - 1]]
    return recent[0]
