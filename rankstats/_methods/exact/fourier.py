"""Fourier inversion for any integer scores, visiting only the nodes that a bound leaves.

For a subset, a second trapezoid sum over an angle phi picks out the number of items drawn.
With v = count * p * (1 - p) and W the sum of v * exp(i omega score), the integrand is at most
exp(-(sum of v - Re(W exp(i phi)))).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._laws.base import Groups
from ..._numerics import EPSILON, bernstein_radius, chunks, ragged_ranges
from ..._types import Array, Numbers
from . import coins
from .inversion import (
    Inversion,
    angles,
    choose_period,
    kernel_modulus,
    kernel_total,
    phasors,
    point_cost,
)
from .request import MICROSECOND, Cost, Request, Stages
from .spectrum import choose_grid, screen, worth_keeping

_POWER_COST, _LOG_COST = 7, 70  # for one group at one (omega, phi)
_PRECISE_TERMS = 200_000  # how many of the weightiest terms get logarithms when counts are large
_MAX_MODULUS = 64


def fourier(request: Request) -> Stages:
    if request.law.fuzz:
        return None
    yield Cost(500 * MICROSECOND, ahead=700 * MICROSECOND)
    scores, counts, chosen = groups = yield from request.active_groups()
    saddle, depth = request.saddle, request.depth
    period = choose_period(request)
    if len(scores) < 2 or period.length > 2**58:
        return None
    middle = int(scores[0] + scores[-1]) // 2 if chosen else 0
    grid = choose_grid(period.length, int(scores[-1]) - middle)
    period = period._replace(length=grid.period)

    logits = saddle.logits(scores)
    rare = special.expit(-np.abs(logits))
    spread = counts * rare * (1 - rare)
    total, items = spread.sum(), int(counts.sum())
    # By Jensen's inequality the log integrand is at most items/2 * log(1 - 2 gap / items).
    needed = depth + math.log(kernel_total(request, grid.period))
    gap = -items / 2 * math.expm1(-2 * needed / items)
    angle_count = _angle_count(groups, total, needed)
    node_cost = min(len(scores), 300) * min(angle_count, 24) * _POWER_COST
    rough = grid.cells > 10**6 and total < 10**6
    error = 3e-7 * total * rough
    gap += 2 * error
    nodes, sums = yield from screen(
        spread, scores - middle, grid, total - gap, node_cost, not chosen, rough
    )

    yield Cost(150.0 * len(nodes), 150.0 * len(nodes))
    sums = sums.astype(complex)
    heights = np.minimum((np.abs(sums) if chosen else sums.real) + error, total)
    bounds = np.maximum(1 - 2 * (total - heights) / items, 0) ** (items / 2)
    if chosen:
        bounds *= special.i0e(heights) + 1 / angle_count
    weights = bounds * kernel_modulus(request, nodes, grid.period)
    kept = worth_keeping(weights, math.exp(-depth))
    nodes, sums, heights, weights = nodes[kept], sums[kept], heights[kept], weights[kept]

    first, lengths = np.zeros_like(nodes), np.ones_like(nodes)
    if chosen:
        peak = -np.angle(sums) - angles(nodes, middle, grid.period)
        reach = np.arccos(np.clip((total - gap) / (heights + 1e-300), -1, 1))
        first = np.floor((peak - reach) * (angle_count / (2 * math.pi))).astype(np.int64)
        last = np.ceil((peak + reach) * (angle_count / (2 * math.pi))).astype(np.int64)
        lengths = np.minimum(last - first + 1, angle_count)
    integrand = _Integrand(request, groups, logits, grid.period, angle_count)
    terms = float(lengths.sum())
    work = terms * (len(scores) * _POWER_COST + 150) + len(nodes) * len(scores) * 50.0
    pooling = integrand.pooling(nodes)
    if pooling:
        pooled_work = terms * coins.pooled_size(scores, *pooling) * _LOG_COST + 100.0 * len(scores)
        work, pooling = min((work, None), (pooled_work, pooling), key=lambda option: option[0])
    yield Cost(work, 100.0 * len(nodes), point_cost(len(nodes)))

    values, noise = np.empty(len(nodes), dtype=complex), np.empty(len(nodes))

    def fill(where: Array, evaluate: Callable[..., Array], error: float) -> None:
        for part in chunks(len(where), min(angle_count, 32) * integrand.width, 1 << 17):
            rows = where[part]
            owner, steps = ragged_ranges(first[rows], lengths[rows])
            terms = evaluate(nodes[rows], owner, steps) / angle_count
            starts = lengths[rows].cumsum() - lengths[rows]
            values[rows] = np.add.reduceat(terms, starts)
            noise[rows] = error * np.sqrt(np.add.reduceat(np.abs(terms) ** 2, starts))

    log_error = EPSILON * 8 * math.sqrt(1 + total)
    if pooling:
        fill(np.arange(len(nodes)), integrand.pooled(*pooling), log_error)
    else:
        power_error = EPSILON * math.sqrt(16 + float(counts @ counts))
        precise = np.zeros(len(nodes), dtype=bool)
        if power_error > 200 * EPSILON:
            precise[np.argsort(-weights)[: max(_PRECISE_TERMS // (24 * len(scores)), 8)]] = True
        fill(np.flatnonzero(precise), integrand.by_logs, log_error)
        fill(np.flatnonzero(~precise), integrand.by_powers, power_error)
    log_scale = saddle.log_norm + saddle.s * request.centre
    return Inversion(request, period, nodes, values, noise, log_scale)


def _angle_count(groups: Groups, count_variance: float, depth: float) -> int:
    """Enough angles that other numbers of items drawn do not alias onto the right one."""
    if not groups.chosen:
        return 1
    farthest = max(groups.chosen, int(groups.counts.sum()) - groups.chosen)
    # The tilt meets the count only to a fraction of its standard deviation.
    radius = bernstein_radius(count_variance, depth) + 0.3 * math.sqrt(count_variance) + 1
    return min(math.ceil(radius), farthest + 1)


def _wrapped(angle: Array) -> Array:
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))


class _Integrand:
    """Three ways to the integrand at nodes[owner], with phi = 2 pi * steps / angle_count."""

    def __init__(
        self, request: Request, groups: Groups, logits: Array, period: int, angle_count: int
    ) -> None:
        self.saddle, self.logits = request.saddle, logits
        self.scores, self.counts, self.chosen = groups.scores, groups.counts, groups.chosen or 0
        self.origin = request.centre + groups.base
        self.period, self.angle_count = period, angle_count
        self.width = len(self.scores)
        self.powers: coins.CoinPowers | None = None

    def _phase(self, nodes: Array, owner: Array, steps: Array) -> Array:
        drawn = angles(steps, self.chosen, self.angle_count)
        return -angles(nodes, self.origin, self.period)[owner] - drawn

    def _theta(self, scores: Array, nodes: Array, owner: Array, steps: Array) -> Array:
        phi = angles(steps, 1, self.angle_count)
        return _wrapped(angles(nodes[:, None], scores, self.period)[owner] + phi[:, None])

    def by_logs(self, nodes: Array, owner: Array, steps: Array) -> Array:
        theta = self._theta(self.scores, nodes, owner, steps)
        logs = coins.log_coins(self.logits, theta, self.counts)
        return np.exp(logs + 1j * self._phase(nodes, owner, steps))

    def by_powers(self, nodes: Array, owner: Array, steps: Array) -> Array:
        self.powers = self.powers or coins.CoinPowers(self.counts)
        rate = special.expit(self.logits)[:, None]
        waves = rate * phasors(angles(nodes, self.scores[:, None], self.period))
        factors = waves.take(owner, axis=1)
        if self.chosen:
            factors *= phasors(angles(steps, 1, self.angle_count))
        factors += 1 - rate
        return self.powers(factors) * phasors(self._phase(nodes, owner, steps))

    def _drift(self, nodes: Array, modulus: int) -> Numbers:
        """Each frequency less the nearest multiple of 2 pi / modulus."""
        return angles(nodes, modulus, self.period) / modulus

    def pooling(self, nodes: Array) -> tuple[int, float] | None:
        """The modulus and rate at which to pool the groups, if they are many.

        With many groups every peak is near a multiple of 2 pi / (the usual gap between scores).
        """
        if len(self.scores) < 100:
            return None
        gaps = np.diff(self.scores[:: max(len(self.scores) // 10**6, 1)])
        usual = int(np.bincount(np.minimum(gaps, _MAX_MODULUS)).argmax())
        options = [(q, self.saddle.s + np.abs(self._drift(nodes, q)).max()) for q in (1, usual)]
        return min(options, key=lambda option: coins.pooled_size(self.scores, *option))

    def pooled(self, modulus: int, rate: float) -> Callable[[Array, Array, Array], Array]:
        rule = coins.pool(self.scores, self.counts, modulus, rate)
        centre_logits = self.saddle.logits(rule.centres)
        self.width = rule.counts.size

        def evaluate(nodes: Array, owner: Array, steps: Array) -> Array:
            theta = self._theta(rule.centres, nodes, owner, steps)
            singular = rule.singular(centre_logits, theta)
            logs = 1j * self._phase(nodes, owner, steps)
            if singular.any():
                raw = singular[rule.bin_of]
                for rows in chunks(len(owner), int(raw.sum())):
                    each = nodes[owner[rows]]
                    exact = self._theta(self.scores[raw], each, np.arange(len(each)), steps[rows])
                    logs[rows] += coins.log_coins(self.logits[raw], exact, self.counts[raw])
            drift = self._drift(nodes, modulus)[owner, None, None] * rule.offsets
            theta = (theta[:, ~singular, None] + drift).reshape(len(owner), -1)
            logits = centre_logits[~singular, None] - self.saddle.s * rule.offsets
            logs += coins.log_coins(logits.ravel(), theta, rule.counts[~singular].ravel())
            return np.exp(logs)

        return evaluate
