"""Probabilities from a tilted characteristic function on a grid of frequencies."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._numerics import EPSILON, chunks, safe_log
from ..._types import Array, Numbers
from .request import Request, relative

_FFT_COST = 30  # for each frequency of the period
_TERM_COST = 60  # for each point and node


def angles(nodes: Numbers, values: Numbers, period: int) -> Array:
    """2 pi * nodes * values / period, reduced to about [-pi, pi] in exact arithmetic."""
    turns = np.rint(nodes * (values / period)).astype(np.int64)
    # Both products may wrap around in int64; their difference is still right.
    return (nodes * values - turns * period) * (2 * math.pi / period)


def phasors(angle: Array) -> Array:
    result = np.empty(angle.shape, dtype=complex)
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


class Period(NamedTuple):
    length: int
    subtract: bool  # the aliases from above have probability 1, so are known, not small


def choose_period(request: Request) -> Period:
    """The shortest period at which Chernoff's bound makes the aliases negligible."""
    law, saddle, depth = request.law, request.saddle, request.depth + 1
    moves, s = law.moves, saddle.s
    grid = (
        math.sqrt(2 * depth) / saddle.sd * 2.0 ** np.array([-6, -4, -3, -2, -1.5, -1, -0.5, 0, 1])
    )
    change = np.concatenate([[0.0], grid, -grid, [-s]])
    shift = saddle.shift + saddle.slope * change
    if saddle.sd > 1e4 and saddle.count_variance < 100:
        shift = moves.balance(s + change, shift, 0.3)
    cgf = moves.cgf(s + change, shift)
    rise = cgf[1:] - cgf[0] + change[1:] * request.centre
    lengths = 1.01 * (depth + rise) / np.abs(change[1:]) + (request.high - request.low + 1) / 2
    below = min(lengths[: len(grid)].min(), request.high + 1)
    above, theta = lengths[len(grid) :], -change[1 + len(grid) :]
    to_top = law.top - request.low + 1
    if request.mass:
        return Period(math.ceil(max(below, min(above.min(), to_top))), False)
    small, known = above[theta <= s].min(), min(above[theta >= s].min(), to_top)
    return Period(math.ceil(max(below, min(small, known))), bool(known < small))


def kernel(request: Request, nodes: Array, period: int) -> Array:
    """Each node's weight in the inversion sum; a node stands for its conjugate too."""
    weight = np.where((nodes == 0) | (2 * nodes == period), 1.0, 2.0) / period
    if request.mass:
        return weight
    s, half = request.saddle.s, phasors(nodes * (math.pi / period))
    sine = 2 * math.exp(-s) * half.imag
    return weight / (sine * (half.imag - 1j * half.real) - math.expm1(-s))


def kernel_modulus(request: Request, nodes: Array, period: int) -> Numbers:
    """A bound on |kernel| that needs no trigonometry."""
    if request.mass:
        return 2 / period
    s, omega = request.saddle.s, nodes * (2 * math.pi / period)
    chord = omega * (1 - omega * omega / 24)
    return 2 / period / np.sqrt(math.expm1(-s) ** 2 + math.exp(-s) * chord * chord)


def kernel_total(request: Request, period: int) -> float:
    """A bound on the sum of |kernel| over all nodes."""
    s = request.saddle.s
    return 1.0 if request.mass else 1 + 1 / (s * period) + math.log1p(1 / s) / math.pi


def point_cost(node_count: float, period: int) -> float:
    return min(node_count * _TERM_COST, period * _FFT_COST / 8)


class Inversion:
    """A window from `values`, the tilted E exp(2 pi i node (K - centre) / period).

    `log_scale` takes tilted probabilities at the centre to true ones, and `noise` is the
    rounding error of each value.
    """

    def __init__(
        self,
        request: Request,
        period: Period,
        nodes: Array,
        values: Array,
        noise: Array,
        log_scale: float,
    ) -> None:
        self.request, self.period, self.nodes, self.log_scale = request, period, nodes, log_scale
        self.terms, rounding = np.empty_like(values), 0.0
        for part in chunks(len(nodes)):
            weights = kernel(request, nodes[part], period.length)
            self.terms[part] = values[part] * weights
            rounding += ((noise[part] * np.abs(weights)) ** 2).sum()
        rounding = math.sqrt(rounding) + EPSILON * np.abs(self.terms).sum()
        self.log_error = math.log(rounding + 4 * math.exp(-request.depth))
        self.whole: Array | None = None

    def _sums(self, offsets: Array) -> Array:
        length, nodes = self.period.length, self.nodes
        if self.whole is None and length * _FFT_COST < 8 * len(nodes) * _TERM_COST:
            spectrum = np.zeros(length // 2 + 1, dtype=complex)
            spectrum[nodes] = self.terms.conj()
            spectrum[1 : (length + 1) // 2] /= 2
            self.whole = fft.irfft(spectrum, length, norm="forward", overwrite_x=True)
        if self.whole is not None:
            return self.whole[offsets % length]
        sums = np.zeros(len(offsets))
        for part in chunks(len(nodes)):
            terms = self.terms[part]
            for rows in chunks(len(offsets), len(terms)):
                angle = angles(nodes[part], offsets[rows, None], length)
                sums[rows] += (terms.real * np.cos(angle) + terms.imag * np.sin(angle)).sum(-1)
        return sums

    def __call__(self, k: Array) -> tuple[Array, Array]:
        s, offsets = self.request.saddle.s, k - self.request.centre
        sums, log_scale = self._sums(offsets), self.log_scale + s * offsets
        if self.period.subtract:
            decay = s * self.period.length
            sums = sums - np.exp(-decay - log_scale) / -math.expm1(-decay)
        logs = safe_log(sums)
        return logs + log_scale, relative(self.log_error, logs)
