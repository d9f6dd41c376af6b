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
from .spectrum import choose_grid, screen, sums_at, sums_costs, worth_keeping

_MAX_CHOSEN = 120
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
    nodes, first = yield from screen(weights[0], scores, grid, level, node_cost)

    yield Cost(len(nodes) * (20.0 + m), 40.0 * len(nodes))
    bounds, contributions = np.empty(len(nodes)), np.empty(len(nodes))
    for part in chunks(len(nodes), elements=1 << 14):
        bounds[part] = _horner(majorant, np.abs(first[part]) / totals[0])
        contributions[part] = bounds[part] * kernel_modulus(request, nodes[part], grid.period)
    kept = worth_keeping(contributions, negligible)
    if kept.mean() < 0.8:
        nodes, first, bounds = nodes[kept], first[kept], bounds[kept]

    work = (len(weights) - 1) * min(sums_costs(len(scores), grid, len(nodes)))
    work += len(nodes) * (node_cost - 30) + m * len(weights) * 2 * MICROSECOND
    memory = 48.0 * len(nodes) + 8.0 * grid.period * len(weights) * (len(nodes) > grid.cells / 16)
    yield Cost(work, memory, point_cost(len(nodes)))
    others = [sums_at(w, scores, k, grid, len(nodes)) for k, w in enumerate(weights[1:], 2)]
    shift = Waves(m * middle - request.centre - base, grid.period, nodes)
    values = first
    for part in chunks(len(nodes), elements=1 << 13):
        sums = [first[part], *(other(nodes[part]) for other in others)]
        values[part] = _elementary(sums, m) * shift(nodes[part]) * none_taken
    log_scale = saddle.log_norm + saddle.s * request.centre
    return Inversion(
        request, period, nodes, values, np.multiply(bounds, 4 * m * EPSILON, out=bounds), log_scale
    )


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
