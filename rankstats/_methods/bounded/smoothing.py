"""Bounds on a tail from the low frequencies of its characteristic function alone (D28).

Under a tilt, a tail is the mean of a step function that decays. That step lies between two smooth
functions whose Fourier transforms vanish beyond a chosen frequency, so their means need only the
nodes below it. The wavelength of that frequency is the *bandwidth*. The two means differ by the
mean of Fejér's kernel, which is about the density at the point times the bandwidth.

Graham and Vaaler (1981), Transactions of the American Mathematical Society 265, 283-302, find the
closest such pair. They extend Beurling's and Selberg's functions for a step that does not decay.
"""

import math

import numpy as np
from scipy import fft

from ..._numerics import safe_log
from ..._types import Complexes, Indices, Reals
from ..exact.budget import LOOP_STEP, PHASOR, SET_UP, TILT, Cost
from ..exact.inversion.exponential_sums import NodeGrid
from ..exact.inversion.product_of_parts import product_of_parts
from ..exact.inversion.trapezoid import (
    NodeValues,
    Period,
    choose_period,
    node_shares,
    node_weights,
    total_weight,
)
from ..exact.kernels.roots import roots
from ..exact.problem import Problem, Stages
from .bracket import ROUNDING_MARGIN, Bracket

_SKIPPED = 12  # times exp(-precision) is allowed for the nodes left out, which take far less
_MAX_FFT = 2**30  # a shorter period may meet an FFT, which is slow for a large prime factor
_ESTIMATE_LOW_HIGH = np.array([0, -1, 1])  # the way in which a margin moves each end of a bracket


def squeezing_transforms(u: Reals, decay: float) -> tuple[Complexes, Reals]:
    """Return the transforms of the mean of the two functions, and of half their difference.

    The functions enclose the step that is exp(-decay * x) for x > 0, and 0 for x < 0. They have its
    value and slope at each integer but 0, where one is 1 and the other 0. A transform is the
    integral against exp(2 pi i u x), and vanishes from u = 1 on.
    """
    samples = 1 / np.expm1(decay - 2j * math.pi * u)
    slopes = decay / math.expm1(decay) - decay * samples
    return (1 - u) * (samples + 0.5) - slopes / (2j * math.pi), (1 - u) / 2


def smoothed_weights(nodes: Indices, period: int, node_count: int, s: float) -> Complexes:
    """Return two rows of node weights: for the middle of the bounds, and for half their distance.

    The bandwidth is period / node_count, so the weights vanish from that node on.
    """
    if node_count > period // 2:  # a lattice has no other frequencies, so nothing is smoothed
        return np.array([node_weights(nodes, period, s), 0 * nodes])
    bandwidth = period / node_count
    # The step lies half way to the next integer, where the two functions differ most.
    half_point = np.exp(s / 2 - 1j * math.pi / period * nodes)
    transforms = np.array(squeezing_transforms(nodes / node_count, s * bandwidth))
    return transforms * (bandwidth * half_point * node_shares(nodes, period))


def smoothed_weight_bounds(nodes: Indices, period: int, node_count: int, s: float) -> Reals:
    """Return a bound on the modulus of each node's weight in either of the two bounds."""
    omega = nodes * (2 * math.pi / period)
    # Each function is within an area of one bandwidth of the step, and so is its transform.
    transform = 1 / np.sqrt(s * s + omega * omega) + period / node_count
    return 2 / period * math.exp(s / 2) * transform


class Smoothed:
    """The bounds at a problem's points. `skipped` bounds the terms of the nodes left out."""

    def __init__(
        self, problem: Problem, period: Period, node_count: int, found: NodeValues, skipped: float
    ) -> None:
        self.problem = problem
        self.period = period
        self.nodes = found.nodes
        self.log_scale = found.log_scale
        weights = smoothed_weights(found.nodes, period.length, node_count, problem.tilt.s)
        self.terms = weights * found.values
        rounding = np.abs(weights).sum(0) @ found.noise + ROUNDING_MARGIN * np.abs(self.terms).sum()
        self.error = skipped + rounding

    def bracket(self, k: int) -> Bracket:
        """Return the bounds on log P(K <= k)."""
        problem = self.problem
        s = problem.tilt.s
        offset = k - problem.centre
        problem.limits.charge(SET_UP + PHASOR * len(self.nodes))
        middle, half_width = (self.terms @ roots(self.nodes, -offset, self.period.length)).real
        log_scale = self.log_scale + s * offset
        middle -= self.period.known_aliases(s, log_scale)
        # Chernoff's bound on the aliases is in the tilt's own scale, and a value's error in this.
        aliases = math.exp(min(problem.log_scale(k) - log_scale - problem.precision, 700))
        value_errors = math.exp(-problem.precision)
        margin = half_width + self.error + aliases + value_errors
        logs = safe_log(middle + _ESTIMATE_LOW_HIGH * margin) + log_scale
        logs += _ESTIMATE_LOW_HIGH * 1e-15 * (abs(log_scale) + s * k)  # the scale's own rounding
        return Bracket(*np.minimum(logs, 0).tolist())


def smooth(problem: Problem, bandwidth: float) -> Stages[Smoothed]:
    """Plan the bounds for a problem, with at most this bandwidth."""
    yield Cost(TILT + 4 * LOOP_STEP * problem.law.part_count)
    s = problem.tilt.s
    period = choose_period(problem)
    if period.length < _MAX_FFT:
        period = period._replace(length=fft.next_fast_len(period.length, real=True))
    length = period.length
    # Over a wider band the step would decay by more than a factor e, and the bounds be useless.
    node_count = min(math.ceil(length / min(bandwidth, 1 / s)), length // 2 + 1)

    def weigh(nodes: Indices) -> Reals:
        return smoothed_weight_bounds(nodes, length, node_count, s)

    all_weights = math.exp(s / 2) * (total_weight(length, s) + 3)
    node_precision = problem.precision + math.log(2 * all_weights)
    allowance = _SKIPPED * math.exp(-problem.precision) * problem.tilt.quota_odds
    found, skipped = yield from product_of_parts(
        problem, NodeGrid(length, 1), node_count, weigh, allowance, node_precision
    )
    yield Cost(4 * PHASOR * len(found.nodes))
    return Smoothed(problem, period, node_count, found, skipped)
