"""Fourier inversion for untied laws, whose characteristic function has a single peak.

It wins for all but small ones. A node costs O(log N), since the cgf is a cumulant series or a
Gauss rule over the integers. A bound in closed form takes the place of the screen.

The sum itself is in trapezoid.py, with its source.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit, log1p

from ...._laws.base import MAX_TOP
from ...._laws.integer_rule import integer_rule
from ...._laws.rank_sum import SERIES_RADIUS, RankSum
from ...._laws.signed_sum import ConsecutiveSum
from ...._numerics import EPSILON, chunks
from ...._types import Array, Complexes, Indices, Reals
from ..budget import COMPLEX_LOG, MULTIPLY, SET_UP, TILT, WORD, Cost
from ..kernels.products import log_product
from ..kernels.roots import phasors
from ..problem import Plan, Problem, Solution
from .trapezoid import Inversion, choose_period, kernel_total, point_cost

_MARGIN = 6  # nodes are cheap here, so go well below the aim
_FACTOR = 2 * MULTIPLY  # the work for one factor of the Gaussian binomial at one node
_RULE_FROM = 300  # factors; the rule has about as many points

# The work for one node, and omega -> the `values` and `log_scale` of an `Inversion`.
Transform = tuple[int, Callable[[Array], tuple[Array, float]]]


def untied_fourier(problem: Problem) -> Plan:
    yield Cost(TILT + SET_UP)
    problem = problem.more_precise(_MARGIN)
    s, period = problem.tilt.s, choose_period(problem)
    if period.length > MAX_TOP:
        return "the period is too long"
    precision = problem.precision + math.log(kernel_total(period.length, problem.pole))
    if isinstance(law := problem.law, RankSum):
        cutoff = _rank_sum_cutoff(law, s, precision)
        node_cost, transform = _rank_sum_transform(law, problem, cutoff)
    else:
        signs = problem.law_as(ConsecutiveSum)
        cutoff = _consecutive_cutoff(signs, s, precision)
        node_cost, transform = _consecutive_transform(signs, problem, cutoff)
    count = min(int(cutoff * period.length / (2 * math.pi)) + 1, period.length // 2) + 1
    yield Cost(count * node_cost, 8 * WORD * count + node_cost, point_cost(count))

    nodes = np.arange(count)
    omega = nodes * (2 * math.pi / period.length)
    parts = [transform(omega[rows]) for rows in chunks(count, node_cost // _FACTOR, 1 << 13)]
    values = np.concatenate([part for part, _ in parts])
    noise = 16 * EPSILON * np.abs(values)
    return Solution(Inversion(problem, period, nodes, values, noise, parts[0][1]))


def _consecutive_transform(law: ConsecutiveSum, problem: Problem, cutoff: float) -> Transform:
    s, centre = problem.tilt.s, problem.centre
    by_rule = law.last * math.hypot(s, cutoff) <= 2.4 or cutoff <= 2 * s
    rule = integer_rule(law.first, law.last) if by_rule else None

    def transform(omega: Reals) -> tuple[Complexes, float]:
        j, weights, *_ = rule or law.groups(problem.radius)
        logs = log_product(-s * j, omega[:, None] * j, weights) - 1j * omega * centre
        return np.exp(logs), problem.tilt.log_norm + s * centre

    return COMPLEX_LOG * (len(rule[0]) if rule else law.group_count(problem.radius) + 1), transform


def _rank_sum_transform(law: RankSum, problem: Problem, cutoff: float) -> Transform:
    s, centre = problem.tilt.s, problem.centre

    def by_series(omega: Reals) -> tuple[Complexes, float]:
        cgf, offset = law.centred_cgf(s - 1j * np.append(omega, 0)), (2 * centre - law.top) / 2
        return np.exp(cgf[:-1] - cgf[-1] - 1j * omega * offset), cgf[-1].real + s * offset

    if law.size * math.hypot(s, cutoff) <= SERIES_RADIUS:
        return 36 * COMPLEX_LOG, by_series
    log_scale = law.cgf(np.array([s]))[0] + s * centre

    def by_rule(omega: Reals) -> tuple[Complexes, float]:
        j, weights = integer_rule(1, law.m)
        logs = _log_factors(s, omega, law.n + j) - _log_factors(s, omega, j)
        return np.exp((logs * weights).sum(-1) - 1j * omega * centre), log_scale

    def by_product(omega: Reals) -> tuple[Complexes, float]:
        ratios = _factor_ratios(law.n, s, omega, np.arange(1, law.m + 1))
        return ratios.prod(-1) * phasors(-omega * centre), log_scale

    if law.m > _RULE_FROM and cutoff <= 2 * s:
        return 2 * min(law.m, 400) * COMPLEX_LOG, by_rule
    return 2 * law.m * _FACTOR, by_product


def _log_factors(s: float, omega: Reals, j: Reals) -> Complexes:
    """log(1 - q**j) less its value at frequency 0, with its relative accuracy."""
    odds, theta = 1 / np.expm1(np.minimum(s * j, 700)), omega[:, None] * j
    return log1p(odds * (2 * np.sin(theta / 2) ** 2 - 1j * np.sin(theta)))


def _factor_ratios(n: int, s: float, omega: Reals, j: Indices) -> Complexes:
    """(1 - q**(n + j)) / (1 - q**j) over its value at frequency 0, for evenly spaced omega."""
    parts = np.concatenate([n + j, j])
    half = np.empty((len(omega), len(parts)), dtype=complex)
    half[0] = phasors(omega[0] / 2 * parts)
    half[1:] = phasors((omega[-1] - omega[0]) / max(len(omega) - 1, 1) / 2 * parts)
    half.cumprod(axis=0, out=half)
    factors = 1 + half * (half.imag * (-2j / np.expm1(np.minimum(s * parts, 700))))
    return factors[:, : len(j)] / factors[:, len(j) :]


def _rank_sum_cutoff(law: RankSum, s: float, precision: float) -> float:
    """A frequency beyond which the tilted characteristic function stays below exp(-precision).

    U's generating function counts partitions into at most m parts from 1..n: the coefficient
    of y**m in exp(sum of y**k p_k / k) / (1 - y), where p_k sums q**(k i) over the parts. Bound
    every p_k but the first by its value at frequency 0, and the coefficient by any y <= 1.
    """
    m, n = law.m, law.n
    i, weights = integer_rule(1, n)
    best = math.expm1(-s * m) / math.expm1(-s * law.size)
    log_y = math.log(best) * np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 0])
    log_series = -(np.log(-np.expm1(log_y[:, None] - s * i)) * weights).sum(-1)
    log_count = law.cgf(np.array([s]))[0] - law.log_bottom_mass
    slack = log_series - m * log_y - log_count
    p1 = math.exp(-s) * math.expm1(-s * n) / math.expm1(-s)
    allowed = 1 - ((precision + slack) * np.exp(-log_y)).min() / p1
    if allowed <= 0:
        return math.pi

    def squared_ratio(omega: Reals) -> Reals:
        ripple = np.sin(np.minimum(n * omega, math.pi) / 2) / math.sinh(min(n * s / 2, 300))
        return (1 + ripple**2) / (1 + (np.sin(omega / 2) / math.sinh(s / 2)) ** 2)

    omega = math.pi * 0.9 ** np.arange(400)
    too_high = np.flatnonzero(squared_ratio(omega) > allowed**2)
    return float(omega[max(too_high[0] - 1, 0)])


def _consecutive_cutoff(law: ConsecutiveSum, s: float, precision: float) -> float:
    """As above, from |E exp(i omega K)| <= exp(-sum of v_j (1 - cos(omega j))).

    Over the first k weights v_j is at least its last value, and the sum of 1 - cos is at
    least k * min((k omega)**2 / 30, 1/2).
    """
    k = np.floor(np.minimum(law.size, np.array([1.0, 1.5, 2.0, 3.0]) / s))
    k = np.maximum(k, 1)
    x = s * (law.first + k - 1)
    v = expit(x) * expit(-x)
    usable = (k >= 16) & (v * k >= 2 * precision)
    if not usable.any():
        return math.pi
    cutoff = float(np.sqrt(30 * precision / (v * k**3)[usable]).min())
    if cutoff * law.last <= math.pi:
        # Here 1 - cos(x) >= 2 (x / pi)**2 holds for every weight, and gives more.
        variance = law.moves.moments(np.array([s]), np.zeros(1))[1][0]
        cutoff = min(cutoff, math.pi * math.sqrt(precision / (2 * variance)))
    return min(cutoff, math.pi)
