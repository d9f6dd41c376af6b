"""Probabilities from a tilted characteristic function, by the trapezoid rule on the unit circle.

The rule with L nodes is exact but for its aliases: the same probability at k + L, k - L, and so
on. Tilting makes the point central, so the aliases are tails that Chernoff's bound makes small.
Nothing here knows what kind of law it inverts.

Pagano and Tritchler (1983), Journal of the American Statistical Association 78, 435-440, invert
permutation laws in this way, without the tilt.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import EPSILON, chunks, safe_log
from ...._types import Array, Complexes, Indices, Numbers, Reals, Scores
from ..budget import PASS, SEARCH, SET_UP, WORD
from ..kernels.roots import angles, roots
from ..problem import Problem, relative

MAX_PERIOD = 2**58  # angles are reduced with a float's guess at the number of turns
_FFT_NODE = 6 * PASS  # the work for each frequency of the period
_FEW_NODES = 300  # up to here, a complex exponential for each costs less than the tables' calls
_MANY_NODES = 2000  # from here, tables of roots beat a sine and a cosine for each
_CHERNOFF_STEPS = 2.0 ** np.array([-6, -4, -3, -2, -1.5, -1, -0.5, 0, 1])  # of the normal's best


class Period(NamedTuple):
    length: int
    subtract: bool  # the aliases from above have probability 1, so are known, not small

    def known_aliases(self, s: float, log_scale: Numbers) -> Numbers:
        """What to subtract from a tilted tail, which `log_scale` takes to the true one."""
        decay = s * self.length
        return np.exp(-decay - log_scale) / -math.expm1(-decay) if self.subtract else 0.0


def choose_period(problem: Problem) -> Period:
    """The shortest period at which Chernoff's bound makes the aliases negligible."""
    law, s, precision = problem.law, problem.tilt.s, problem.precision + 1
    grid = math.sqrt(2 * precision) / problem.tilt.sd * _CHERNOFF_STEPS
    change = np.concatenate([grid, -grid, [-s]])
    rise = problem.tilt.cgf(change) + change * problem.centre
    lengths = 1.01 * (precision + rise) / np.abs(change) + (problem.high - problem.low + 1) / 2
    below = min(lengths[: len(grid)].min(), problem.high + 1)
    above, theta = lengths[len(grid) :], -change[len(grid) :]
    to_top = law.top - problem.low + 1
    if problem.mass:
        return Period(math.ceil(max(below, min(above.min(), to_top))), subtract=False)
    small, known = above[theta <= s].min(), min(above[theta >= s].min(), to_top)
    return Period(math.ceil(max(below, min(small, known))), bool(known < small))


def node_weights(nodes: Indices, period: int) -> Reals:
    """In the trapezoid sum, where a node stands for its conjugate too."""
    return np.where((nodes == 0) | (2 * nodes == period), 1 / period, 2 / period)


def poles(nodes: Indices, period: int, s: Numbers) -> Complexes:
    """1 - exp(i omega - s), with its relative accuracy near zero. Over it, a pmf becomes a cdf."""
    if len(nodes) < _FEW_NODES:
        return -np.expm1(nodes * (2j * math.pi / period) - s)
    half = roots(nodes, 1, 2 * period)
    return half * (half.imag * (-2j * np.exp(-s))) - np.expm1(-s)


def kernel_modulus(
    nodes: Indices, period: int, s: Numbers | None, row: Indices | None = None
) -> Numbers:
    """A bound on a node's weight over its pole, with no trigonometry. A pmf has no pole, or s.

    With many rows, each has its own s.
    """
    if s is None:
        return 2 / period
    gap, decay = (a if row is None else a[row] for a in (np.expm1(-s) ** 2, np.exp(-s)))
    omega = nodes * (2 * math.pi / period)
    chord = omega * (1 - omega * omega / 24)
    return 2 / period / np.sqrt(gap + decay * chord * chord)


def kernel_total(period: int, s: Numbers | None) -> Numbers:
    """A bound on the sum of those over all nodes."""
    return 1.0 if s is None else 1 + 1 / (s * period) + np.log1p(1 / s) / math.pi


def point_cost(node_count: float) -> float:
    return min(node_count * SEARCH, SET_UP / 2 + node_count * 2 * PASS)


class Inversion:
    """A solution from `values`, the tilted E exp(2 pi i node (K - centre) / period).

    `log_scale` takes tilted probabilities at the centre to true ones, and `noise` is the
    rounding error of each value. `values` is overwritten.
    """

    def __init__(
        self,
        problem: Problem,
        period: Period,
        nodes: Indices,
        values: Complexes,
        noise: Reals,
        log_scale: float,
    ) -> None:
        self.problem, self.period, self.nodes, self.log_scale = problem, period, nodes, log_scale
        self.terms, squares, total = values, 0.0, 0.0
        for part in chunks(len(nodes), elements=1 << 14):
            weights: Reals | Complexes = node_weights(nodes[part], period.length)
            if problem.pole is not None:
                weights = weights / poles(nodes[part], period.length, problem.pole)
            self.terms[part] *= weights
            squares += ((noise[part] * np.abs(weights)) ** 2).sum()
            total += np.abs(self.terms[part]).sum()
        rounding = math.sqrt(squares) + EPSILON * total
        self.log_error = math.log(rounding + 4 * math.exp(-problem.precision))
        self.whole: Array | None = None

    def _sums(self, offsets: Scores) -> Reals:
        length, nodes = self.period.length, self.nodes
        points = len(offsets) if self.problem.bulk else 1
        fits = 4 * WORD * length < self.problem.limits.memory
        if self.whole is None and fits and length * _FFT_NODE < points * point_cost(len(nodes)):
            spectrum = np.zeros(length // 2 + 1, dtype=complex)
            spectrum[nodes] = self.terms.conj()
            spectrum[1 : (length + 1) // 2] /= 2
            self.whole = fft.irfft(spectrum, length, norm="forward", overwrite_x=True)
        if self.whole is not None:
            return self.whole[offsets % length]
        sums = np.zeros(len(offsets))
        if len(nodes) > _MANY_NODES:
            for i, offset in enumerate(offsets.tolist()):
                for part in chunks(len(nodes), elements=1 << 14):
                    sums[i] += (self.terms[part] * roots(nodes[part], -offset, length)).real.sum()
            return sums
        for rows in chunks(len(offsets), len(nodes)):
            angle = angles(nodes, offsets[rows, None], length)
            sums[rows] = (self.terms.real * np.cos(angle) + self.terms.imag * np.sin(angle)).sum(-1)
        return sums

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        s, offsets = self.problem.tilt.s, k - self.problem.centre
        sums, log_scale = self._sums(offsets), self.log_scale + s * offsets
        logs = safe_log(sums - self.period.known_aliases(s, log_scale))
        return logs + log_scale, relative(self.log_error, logs)
