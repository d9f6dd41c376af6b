"""Fourier inversion for untied laws, whose cgf costs O(log N) and has a single peak."""

import math

import numpy as np
from scipy.special import expit

from ..._laws.integer_rule import integer_rule
from ..._laws.rank_sum import SERIES_RADIUS, RankSum
from ..._laws.signed_sum import ConsecutiveSum
from ..._numerics import EPSILON, chunks
from ..._types import Array
from .coins import log_coins
from .inversion import Inversion, choose_period, kernel_total, point_cost
from .request import MICROSECOND, Cost, Request, Stages

_MARGIN = 6  # nodes are cheap here, so go well below the aim
_LOG_COST = 90


def smooth(request: Request) -> Stages:
    law = request.law
    if not isinstance(law, RankSum | ConsecutiveSum):
        return None
    yield Cost(600 * MICROSECOND)
    request = request.deeper(_MARGIN)
    s, period = request.saddle.s, choose_period(request)
    if period.length > 2**62:
        return None
    depth = request.depth + math.log(kernel_total(request, period.length))
    if isinstance(law, RankSum):
        cutoff, first, last = _rank_sum_cutoff(law, s, depth), 1, law.m
        by_series = law.size * math.hypot(s, cutoff) <= SERIES_RADIUS
        by_rule = by_series or cutoff <= 2 * s
    else:
        cutoff, first, last = _consecutive_cutoff(law, s, depth), law.first, law.last
        by_rule = last * math.hypot(s, cutoff) <= 2.4 or cutoff <= 2 * s
    count = min(int(cutoff * period.length / (2 * math.pi)) + 1, period.length // 2) + 1
    if not by_rule:
        last = min(last, max(request.radius, first))
    factors = min(last - first + 1, 500) if by_rule else last - first + 1
    work = float(count) * factors * _LOG_COST
    yield Cost(work, 64.0 * (count + factors), point_cost(count, period.length))

    if by_rule:
        j, weights = integer_rule(first, last)
    else:
        j, weights = np.arange(first, last + 1.0), np.ones(last - first + 1)
    nodes = np.arange(count)
    omega = nodes * (2 * math.pi / period.length)
    if isinstance(law, ConsecutiveSum):
        logs = np.concatenate(
            [log_coins(-s * j, omega[rows, None] * j, weights) for rows in chunks(count, len(j))]
        )
        logs -= 1j * omega * request.centre
        log_scale = request.saddle.log_norm + s * request.centre
    elif by_series:
        cgf, offset = law.centred_cgf(s - 1j * omega), (2 * request.centre - law.top) / 2
        logs, log_scale = cgf - cgf[0] - 1j * omega * offset, cgf[0].real + s * offset
    else:
        logs = np.concatenate(
            [_log_factors(law.n, s, omega[rows], j, weights) for rows in chunks(count, len(j))]
        )
        logs -= 1j * omega * request.centre
        log_scale = law.cgf(np.array([s]))[0] + s * request.centre
    values = np.exp(logs)
    return Inversion(request, period, nodes, values, 16 * EPSILON * np.abs(values), log_scale)


def _log_factors(n: int, s: float, omega: Array, j: Array, weights: Array) -> Array:
    """The weighted sum of log((1 - q**(n + j)) / (1 - q**j)), less its value at omega = 0."""
    parts, signed = np.concatenate([n + j, j]), np.concatenate([weights, -weights])
    odds, theta = 1 / np.expm1(np.minimum(s * parts, 700)), omega[:, None] * parts
    versine = 2 * np.sin(theta / 2) ** 2
    modulus = np.log1p(2 * odds * (1 + odds) * versine) / 2
    phase = np.arctan2(-odds * np.sin(theta), 1 + odds * versine)
    return (modulus * signed).sum(-1) + 1j * (phase * signed).sum(-1)


def _rank_sum_cutoff(law: RankSum, s: float, depth: float) -> float:
    """A frequency beyond which the tilted characteristic function stays below exp(-depth).

    U's generating function counts partitions into at most m parts from 1..n: the coefficient
    of y**m in exp(sum of y**k p_k / k) / (1 - y), where p_k sums q**(k i) over the parts. Bound
    every p_k but the first by its value at frequency 0, and the coefficient by any y <= 1.
    """
    m, n = law.m, law.n
    i, weights = integer_rule(1, n)
    best = math.expm1(-s * m) / math.expm1(-s * law.size)
    log_y = math.log(best) * np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 0])
    log_product = -(np.log(-np.expm1(log_y[:, None] - s * i)) * weights).sum(-1)
    log_count = law.cgf(np.array([s]))[0] - law.log_bottom_mass
    slack = log_product - m * log_y - log_count
    p1 = math.exp(-s) * math.expm1(-s * n) / math.expm1(-s)
    allowed = 1 - ((depth + slack) * np.exp(-log_y)).min() / p1
    if allowed <= 0:
        return math.pi

    def squared_ratio(omega: Array) -> Array:
        ripple = np.sin(np.minimum(n * omega, math.pi) / 2) / math.sinh(min(n * s / 2, 300))
        return (1 + ripple**2) / (1 + (np.sin(omega / 2) / math.sinh(s / 2)) ** 2)

    omega = math.pi * 0.9 ** np.arange(400)
    too_high = np.flatnonzero(squared_ratio(omega) > allowed**2)
    return float(omega[max(too_high[0] - 1, 0)])


def _consecutive_cutoff(law: ConsecutiveSum, s: float, depth: float) -> float:
    """As above, from |E exp(i omega K)| <= exp(-sum of v_j (1 - cos(omega j))).

    Over the first k weights v_j is at least its last value, and the sum of 1 - cos is at
    least k * min((k omega)**2 / 30, 1/2).
    """
    k = np.floor(np.minimum(law.size, np.array([1.0, 1.5, 2.0, 3.0]) / s))
    k = np.maximum(k, 1)
    x = s * (law.first + k - 1)
    v = expit(x) * expit(-x)
    usable = (k >= 16) & (v * k >= 2 * depth)
    if not usable.any():
        return math.pi
    cutoff = float(np.sqrt(30 * depth / (v * k**3)[usable]).min())
    if cutoff * law.last <= math.pi:
        # Here 1 - cos(x) >= 2 (x / pi)**2 holds for every weight, and gives more.
        variance = law.moves.moments(np.array([s]), np.zeros(1))[1][0]
        cutoff = min(cutoff, math.pi * math.sqrt(depth / (2 * variance)))
    return min(cutoff, math.pi)
