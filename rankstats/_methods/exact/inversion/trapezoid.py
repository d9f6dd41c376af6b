"""Probabilities from a tilted characteristic function, by the trapezoid rule on the unit circle.

Let psi(omega) be E exp(i omega K) under the tilt s. With a period of L *nodes*, which are the
frequencies omega_j = 2 pi j / L, the tilted tail is approximated by (D4)

    T_L(k) = Re sum over j = 0..L/2 of w_j * psi(omega_j) * exp(-i omega_j k),
    w_j = (2 / L) / (1 - exp(i omega_j - s)), or half of that at j = 0 and j = L/2.

For a pmf the weights have no denominator. The sum is exact but for its *aliases*: the same
probability at k + L, k - L, and so on. Tilting makes k central, so the aliases are tails that
Chernoff's bound makes small. Nothing here knows what kind of law it inverts.

Pagano and Tritchler (1983), Journal of the American Statistical Association 78, 435-440, invert
permutation laws in this way, without the tilt.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import EPSILON, chunks, safe_log
from ...._types import Complexes, Indices, Integers, Numbers, Reals, Scores
from ..budget import PASS, SEARCH, SET_UP, WORD
from ..kernels.roots import angles, roots
from ..problem import Problem, relative

MAX_PERIOD = 2**58  # angles are reduced with a float's guess at the number of turns
NEGLIGIBLE_PARTS = 7  # an inversion leaves out at most so many parts of exp(-precision) each (D25)
_FFT_NODE = 6 * PASS  # the work for each frequency of the period
_FEW_NODES = 300  # up to here, a complex exponential for each costs less than the tables' calls
_MANY_NODES = 2000  # from here, tables of roots beat a sine and a cosine for each
_NODES_AT_ONCE = 1 << 14  # so many stay in the cache
# Chernoff's bound is tried at these multiples of the exponent that is best for a normal law.
_CHERNOFF_STEPS = 2.0 ** np.array([-6, -4, -3, -2, -1.5, -1, -0.5, 0, 1])
_CGF_MARGIN = 1.01  # the cgf of a law with very many groups is only accurate to about 1e-9


class Period(NamedTuple):
    """The number L of nodes round the circle, and how the aliases from above are dealt with."""

    length: int
    # If true, the cdf at k + L is practically 1. Those aliases are then known, and not small.
    subtract: bool

    def known_aliases(self, s: float, log_scale: Numbers) -> Numbers:
        """Return what to subtract from a tilted tail, which `log_scale` takes to the true one."""
        if not self.subtract:
            return 0.0
        decay = s * self.length
        return np.exp(-decay - log_scale) / -math.expm1(-decay)


def choose_period(problem: Problem) -> Period:
    """Return the shortest period whose aliases from each side are below exp(-precision) (D4)."""
    s = problem.tilt.s
    precision = problem.precision + 1  # which leaves room for the aliases two or more periods away
    steps = math.sqrt(2 * precision) / problem.tilt.sd * _CHERNOFF_STEPS
    # A positive change of the tilt bounds the aliases from below, and a negative one those above.
    change = np.concatenate([steps, -steps, [-s]])
    log_moments = problem.tilt.cgf(change) + change * problem.centre
    half_range = (problem.high - problem.low + 1) / 2
    lengths = _CGF_MARGIN * (precision + log_moments) / np.abs(change) + half_range
    # An alias beyond an end of the support needs no bound.
    to_bottom = problem.high + 1
    to_top = problem.law.top - problem.low + 1
    below = min(lengths[: len(steps)].min(), to_bottom)
    above = lengths[len(steps) :]
    if problem.mass:
        return Period(math.ceil(max(below, min(above.min(), to_top))), subtract=False)
    theta = -change[len(steps) :]
    until_small = above[theta <= s].min()
    until_known = min(above[theta >= s].min(), to_top)
    length = math.ceil(max(below, min(until_small, until_known)))
    return Period(length, subtract=bool(until_known < until_small))


def node_shares(nodes: Indices, period: int) -> Reals:
    """Return 2 / L for each node, which also stands for its conjugate; or 1 / L if it has none."""
    return np.where((nodes == 0) | (2 * nodes == period), 1 / period, 2 / period)


def tail_denominators(nodes: Indices, period: Integers, s: Numbers) -> Complexes:
    """Return 1 - exp(i omega - s) at each node, with full relative accuracy near zero."""
    if len(nodes) < _FEW_NODES:
        return -np.expm1(nodes * (2j * math.pi / period) - s)
    half_turned = roots(nodes, 1, 2 * period)
    return half_turned * (half_turned.imag * (-2j * np.exp(-s))) - np.expm1(-s)


def node_weights(nodes: Indices, period: int, s: Numbers | None) -> Complexes | Reals:
    """Return the weights w_j for a tail under the tilt s, or for a pmf if s is None."""
    shares = node_shares(nodes, period)
    return shares if s is None else shares / tail_denominators(nodes, period, s)


def weight_bounds(
    nodes: Indices, period: int, s: Numbers | None, row: Indices | None = None
) -> Numbers:
    """Return an upper bound on each |w_j| that needs no trigonometry (D5).

    With `row`, s has an entry for each row of a batch, and node i belongs to row[i].
    """
    if s is None:
        return 2 / period
    squared_gap = np.expm1(-s) ** 2
    ratio = np.exp(-s)
    if row is not None:
        squared_gap = squared_gap[row]
        ratio = ratio[row]
    omega = nodes * (2 * math.pi / period)
    chord = omega * (1 - omega * omega / 24)  # at most 2 sin(omega / 2)
    return 2 / period / np.sqrt(squared_gap + ratio * chord * chord)


def total_weight(period: int, s: Numbers | None) -> Numbers:
    """Return an upper bound on the sum of |w_j| over all the nodes (D5)."""
    return 1.0 if s is None else 1 + 1 / (s * period) + np.log1p(1 / s) / math.pi


def point_cost(node_count: float) -> float:
    """Return the work of evaluating the sum over so many nodes at one point."""
    return min(node_count * SEARCH, SET_UP / 2 + node_count * 2 * PASS)


class NodeValues(NamedTuple):
    """The tilted characteristic function of K - centre, at the nodes that matter."""

    nodes: Indices  # the numbers j, in increasing order
    values: Complexes
    noise: Reals  # an estimate of each value's rounding error (D26)
    log_scale: float  # it takes a probability at the centre from this scale to the true one


class Inversion:
    """The log probabilities at a problem's points, and their relative errors.

    The array of values is overwritten, since a copy would double the memory.
    """

    def __init__(self, problem: Problem, period: Period, found: NodeValues) -> None:
        self.problem = problem
        self.period = period
        self.nodes = found.nodes
        self.log_scale = found.log_scale
        self.terms = found.values
        self.whole_period: Reals | None = None  # the sums at all the points, once an FFT has paid
        squared_noise = 0.0
        total_size = 0.0
        for part in chunks(len(self.nodes), elements=_NODES_AT_ONCE):
            weights = node_weights(self.nodes[part], period.length, problem.decay)
            self.terms[part] *= weights
            squared_noise += ((found.noise[part] * np.abs(weights)) ** 2).sum()
            total_size += np.abs(self.terms[part]).sum()
        rounding = math.sqrt(squared_noise) + EPSILON * total_size
        self.log_error = float(np.logaddexp(math.log(rounding + 1e-300), self._log_left_out()))

    def _log_left_out(self) -> float:
        """Return a bound on the aliases and the skipped terms together (D25)."""
        problem = self.problem
        # Chernoff's bound is in the tilt's own scale, which may count outcomes that miss a quota.
        log_rescaling = max(float(problem.log_scale(problem.centre)) - self.log_scale, 0)
        log_left_out = math.log(NEGLIGIBLE_PARTS) - problem.precision + log_rescaling
        if problem.decay is None:
            return log_left_out
        # A stray outcome enters a tail again in every later period, with a decaying weight.
        return log_left_out - math.log(-math.expm1(-problem.decay * self.period.length))

    def _fft_pays(self, point_count: int) -> bool:
        length = self.period.length
        # Outside bulk work, a value's last digits must not depend on the other points asked for.
        points = point_count if self.problem.bulk else 1
        fits = 4 * WORD * length < self.problem.limits.memory
        return fits and length * _FFT_NODE < points * point_cost(len(self.nodes))

    def _sums_by_fft(self) -> Reals:
        length = self.period.length
        spectrum = np.zeros(length // 2 + 1, dtype=complex)
        spectrum[self.nodes] = self.terms.conj()
        spectrum[1 : (length + 1) // 2] /= 2  # the FFT adds the conjugates itself
        return fft.irfft(spectrum, length, norm="forward", overwrite_x=True)

    def _sums(self, offsets: Scores) -> Reals:
        """Return T_L at these distances from the centre."""
        length = self.period.length
        nodes = self.nodes
        if self.whole_period is None and self._fft_pays(len(offsets)):
            self.whole_period = self._sums_by_fft()
        if self.whole_period is not None:
            return self.whole_period[offsets % length]
        sums = np.zeros(len(offsets))
        if len(nodes) > _MANY_NODES:
            for i, offset in enumerate(offsets.tolist()):
                for part in chunks(len(nodes), elements=_NODES_AT_ONCE):
                    sums[i] += (self.terms[part] * roots(nodes[part], -offset, length)).real.sum()
            return sums
        for rows in chunks(len(offsets), len(nodes)):
            angle = angles(nodes, offsets[rows, None], length)
            sums[rows] = (self.terms.real * np.cos(angle) + self.terms.imag * np.sin(angle)).sum(-1)
        return sums

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        s = self.problem.tilt.s
        offsets = k - self.problem.centre
        log_scale = self.log_scale + s * offsets
        tilted_logs = safe_log(self._sums(offsets) - self.period.known_aliases(s, log_scale))
        return tilted_logs + log_scale, relative(self.log_error, tilted_logs)
