"""Bounds on a tail from the low frequencies of its transform alone.

Under a tilt, a tail is the mean of a step that decays. That step lies between two smooth functions
whose transforms end at a chosen frequency, so their means need only the nodes below it. They differ
by Fejér's kernel: by the density at the point, times the wavelength of that frequency.

Graham and Vaaler (1981), Transactions of the American Mathematical Society 265, 283-302, find the
closest such pair. They extend Beurling's and Selberg's functions for a step that does not decay.
"""

import math

import numpy as np
from scipy import fft

from ..._numerics import safe_log
from ..._types import Complexes, Indices, Reals
from ..exact.budget import LOOP_STEP, PHASOR, SET_UP, TILT, Cost
from ..exact.inversion.exponential_sums import Grid
from ..exact.inversion.product_of_parts import Product, product_of_parts
from ..exact.inversion.trapezoid import Period, choose_period, kernel_total, node_weights, poles
from ..exact.kernels.roots import roots
from ..exact.problem import Problem, Stages
from .bracket import ROUNDING_MARGIN, Bracket

_SKIPPED = 12  # times exp(-precision): the most for the nodes left out, which take far less
_MAX_FFT = 2**30  # a shorter period may meet an FFT, which is slow for a large prime factor


def squeezing_transforms(u: Reals, decay: float) -> tuple[Complexes, Reals]:
    """Of the mean of the two functions around exp(-decay * x) for x > 0, and of half their gap.

    A transform is the integral against exp(2 pi i u x), and vanishes from u = 1 on. Both functions
    have the step's value and slope at each integer but 0, where one is 1 and the other 0.
    """
    samples = 1 / np.expm1(decay - 2j * math.pi * u)
    slopes = decay / math.expm1(decay) - decay * samples
    return (1 - u) * (samples + 0.5) - slopes / (2j * math.pi), (1 - u) / 2


class Smoothed:
    """The bounds at a problem's points."""

    def __init__(self, problem: Problem, period: Period, count: int, product: Product) -> None:
        self.problem, self.period, self.product = problem, period, product
        nodes, s, length = product.nodes, problem.tilt.s, period.length
        if count > length // 2:  # a lattice has no other frequencies, so nothing is smoothed
            kernels = np.array([1 / poles(nodes, length, s), 0 * nodes])
        else:  # the step lies half way to the next integer
            blur = length / count
            half_step = blur * np.exp(s / 2 - 1j * math.pi / length * nodes)
            kernels = half_step * np.array(squeezing_transforms(nodes / count, s * blur))
        weighted = kernels * node_weights(nodes, length)
        self.terms = weighted * product.values
        rounding = np.abs(weighted).sum(0) @ product.noise
        self.error = product.skipped + rounding + ROUNDING_MARGIN * np.abs(self.terms).sum()

    def bracket(self, k: int) -> Bracket:
        problem, s, offset = self.problem, self.problem.tilt.s, k - self.problem.centre
        problem.limits.charge(SET_UP + PHASOR * len(self.product.nodes))
        middle, half = (self.terms @ roots(self.product.nodes, -offset, self.period.length)).real
        log_scale = self.product.log_scale + s * offset
        middle -= self.period.known_aliases(s, log_scale)
        # Chernoff's bound on the aliases is in the tilt's own scale, and a node's error in this.
        aliases = math.exp(min(problem.log_scale(k) - log_scale - problem.precision, 700))
        doubt = half + self.error + aliases + math.exp(-problem.precision)
        logs = safe_log(middle + np.array([0, -doubt, doubt])) + log_scale
        logs += np.array([0, -1, 1]) * 1e-15 * (abs(log_scale) + s * k)
        return Bracket(*np.minimum(logs, 0).tolist())


def smooth(problem: Problem, blur: float) -> Stages[Smoothed]:
    """`blur` is the wavelength of the last frequency."""
    yield Cost(TILT + 4 * LOOP_STEP * problem.law.part_count)
    period, s = choose_period(problem), problem.tilt.s
    if period.length < _MAX_FFT:
        period = period._replace(length=fft.next_fast_len(period.length, real=True))
    length, blur = period.length, min(blur, 1 / s)
    count = min(math.ceil(length / blur), length // 2 + 1)
    blur = length / count

    def weigh(nodes: Indices) -> Reals:
        """Each function is within an area of `blur` of the step, and so is its transform."""
        omega = nodes * (2 * math.pi / length)
        return 2 / length * math.exp(s / 2) * (1 / np.sqrt(s * s + omega * omega) + blur)

    total = math.exp(s / 2) * (kernel_total(length, s) + 3)
    allowance = _SKIPPED * math.exp(-problem.precision) * problem.tilt.quota_odds
    precision = problem.precision + math.log(2 * total)
    product = yield from product_of_parts(
        problem, Grid(length, 1), count, weigh, allowance, precision
    )
    yield Cost(4 * PHASOR * len(product.nodes))
    return Smoothed(problem, period, count, product)
