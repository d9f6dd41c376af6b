"""Inversion by Newton's identities, for each number of items drawn from outside the block.

It wins where a few dozen items or fewer are drawn from hundreds, as on data that are mostly
zeros. Given that number, the sum lies in a window of `period` values but for a negligible chance.
So its tail is a finite sum over that window, whose kernel is a finite geometric series and needs
no tilt near the mean. The odds' power sums come from FFTs, and Cauchy's bound on the coefficients
of exp(sum of y**k p_k / k) screens the nodes.

newton.py does the same for one law.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import EPSILON, LOG_MAX_COUNT, first_sums
from ...._types import Complexes, Counts, Indices, Ints, Mask, Reals, Scores
from ..budget import ADD, LOOP_STEP, PASS
from ..kernels.roots import modulo, roots
from ..kernels.selection import worth_keeping
from ..kernels.symmetric import elementary
from ..problem_rows import Conditioned
from ..spread import Spread
from .tilt_rows import LEAST_TAIL, Tilts, round_period
from .trapezoid import node_weights, poles

# The identities lose about exp(drawn**2 / items) to cancellation.
_MAX_CANCELLATION = 9.0
_MAX_VARIANCE = 45  # of the number drawn; from here the simpler bound of `fourier` leaves few nodes
_RADII = np.array([[1.0], [1.6], [2.6], [4.5], [9]])  # at which Cauchy's bound is tried
_SCREENING_SUMS = 6  # the later power sums are bounded by their values at frequency 0
_ROUGH_ERROR = 2e-6  # of the identities in single precision, relative to the bound
_MAX_ROUGH_LOG = 60  # of the polynomials, for them to fit single precision
_MAX_LOG_POWER = 300  # a row whose odds' powers reach this is refused, so they may be cut there
_WORTH_SPLITTING = 500  # nodes; fewer do not repay a second pass in single precision
_CALLS = 40  # the turns of a loop that a row costs, besides one for each item drawn
_MAX_ENTRIES = 1 << 21  # in a table of power sums
_MARGIN = 12  # the tolerance over each part left out: the windows, the nodes and the later sums
# The kernel is at most 1 / node, so the nodes under a bound add up to at most 1.5 times this of it.
_HARMONIC_SUM = 10
_KERNEL = 4 * PASS  # the work for each node and each number drawn


class _Row(NamedTuple):
    scores: Scores  # from 0
    counts: Counts
    logits: Reals
    drawn: Counts  # the cut cases, in increasing order
    weights: Reals  # the tilted chance that the block gives the rest of the draw
    first: Indices  # where each case's window starts
    room: Scores
    s: float
    period: int
    negligible: float


class _Windows(NamedTuple):
    """For each row and number drawn: where its sums start, and whether it is `needed` at all."""

    first: Indices
    needed: Mask
    periods: Ints  # of each row, long enough for all its windows


def solve(batch: Conditioned, tolerance: float, work: Reals) -> Reals:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    tilts = Tilts(batch, positive=False)
    rest = Spread(batch.scores, batch.counts, tilts.logits, fixed=True)
    weights = _block_chances(batch, tilts)
    tail = np.where(tilts.s > 0, LEAST_TAIL / (1 + np.abs(batch.z)), special.ndtr(batch.z))
    negligible = tolerance * tilts.spread.quota_chance * tail / _MARGIN
    windows = _windows(batch, rest, weights, negligible)

    sums, errors = np.full((2, len(work)), np.nan)
    usable = tilts.usable & (rest.drawn**2 < _MAX_CANCELLATION * batch.counts.sum(-1))
    for i in np.flatnonzero(usable & (rest.count_variance < _MAX_VARIANCE)).tolist():
        present, own = batch.counts[i] > 0, windows.needed[i]
        scores, drawn = batch.scores[i, present], batch.drawn[i, own]
        groups = scores - scores[0], batch.counts[i, present], tilts.logits[i, present]
        first, room = (a[i, own] - scores[0] * drawn for a in (windows.first, batch.room))
        numbers = float(tilts.s[i]), int(windows.periods[i]), float(negligible[i])
        row = _Row(*groups, drawn, weights[i, own], first, room, *numbers)
        sums[i], errors[i] = _tail(row, work[i]) if len(drawn) else (0, 0)
    return tilts.checked(sums, errors + _MARGIN / 2 * negligible, batch.log_sure, tolerance)


def _block_chances(batch: Conditioned, tilts: Tilts) -> Reals:
    """The tilted chance that the block gives the rest of the draw, for each number drawn."""
    logit, from_block = tilts.block_logit[:, None], (batch.quota or 0) - batch.drawn
    log_ways = batch.log_weights + tilts.log_outcomes
    return np.exp(
        log_ways + from_block * logit - batch.block_count[:, None] * np.logaddexp(0, logit)
    )


def _windows(batch: Conditioned, rest: Spread, weights: Reals, negligible: Reals) -> _Windows:
    """Each of four parts left out, at both ends of the sums and of the counts, is a quarter."""
    scores, counts, drawn = batch.scores, batch.counts, batch.drawn
    precision = np.maximum(np.log((weights * batch.cut).max(-1) / negligible * 4 + 1e-300), 1)
    centres, (down, up) = rest.mean[:, None] + rest.slope[:, None] * drawn, rest.reaches(precision)
    first = np.floor(centres - down[:, None]).astype(np.int64)
    first = np.maximum(first, first_sums(scores, counts, drawn))
    last = np.minimum(centres + up[:, None], first_sums(scores[:, ::-1], counts[:, ::-1], drawn))
    needed = batch.cut & (np.minimum(batch.room, last) >= first)
    needed &= np.abs(drawn - rest.drawn[:, None]) <= rest.count_radius(precision)[:, None]
    needed &= ~_negligible_ends(weights * needed, drawn, rest, negligible / 4)
    return _Windows(first, needed, round_period(np.where(needed, last - first, 0).max(-1) + 2))


def _negligible_ends(weights: Reals, drawn: Counts, spread: Spread, negligible: Reals) -> Mask:
    """The largest numbers drawn, as many as are negligible together by Chernoff's bound."""
    mean = spread.drawn[:, None]
    log_chance = np.where(drawn > mean, drawn - mean - special.rel_entr(drawn, mean), 0)
    return (weights * np.exp(log_chance))[:, ::-1].cumsum(-1)[:, ::-1] < negligible[:, None]


class _PowerSums:
    """The odds' power sums that matter, at every node of the period."""

    def __init__(self, row: _Row) -> None:
        orders = np.arange(1, row.drawn[-1] + 1)[:, None]
        powers = row.counts * np.exp(np.minimum(orders * row.logits, _MAX_LOG_POWER))
        totals = powers.sum(-1, keepdims=True)  # the sums at frequency 0
        self.used = max(int(np.count_nonzero(totals * row.weights.max() > row.negligible / 4)), 1)
        self.orders, self.powers, self.totals = (a[: self.used] for a in (orders, powers, totals))
        self.row, self.tilted = row, row.s > 0

    @property
    def work(self) -> float:
        """Without a tilt one FFT serves all the sums, and the screen makes it cost three."""
        return (self.used if self.tilted else 3) * self.row.period * PASS

    @property
    def log_largest(self) -> float:
        """Cauchy's bound on every polynomial, at a radius inside the largest odds' pole."""
        k, shrink = self.orders[:, 0], max(float(self.row.logits.max()), 0)
        return float(self.totals[:, 0] @ (np.exp(-shrink * k) / k)) + shrink * self.row.drawn[-1]

    def transform(self) -> Reals:
        """Takes the FFTs. Returns the first few sums' sizes over their totals, for the screen."""
        period, scores, orders = self.row.period, self.row.scores, self.orders
        if self.tilted:
            index = (orders - 1) * period + (-orders * scores) % period
            signals = np.bincount(index.ravel(), self.powers.ravel(), self.used * period)
            self.spectra = fft.rfft(signals.reshape(self.used, period), overwrite_x=True)
            return np.abs(self.spectra[:_SCREENING_SUMS]) / self.totals[:_SCREENING_SUMS]
        # With no tilt, each power sum is the first at a multiple of the frequency.
        half = fft.rfft(np.bincount(-scores % period, self.powers[0] / self.totals[0], period))
        self.spectra = np.concatenate([half, half[-2:0:-1].conj()])
        size = np.abs(half).astype(np.float32)
        circles = np.concatenate([size, size[-2:0:-1]] * (_SCREENING_SUMS // 2 + 1))
        return np.array([circles[::k][: len(half)] for k in orders[:_SCREENING_SUMS, 0]])

    def signed(self, nodes: Indices, dtype: type) -> Complexes:
        """With the alternating signs that the identities take."""
        signs = (-1.0) ** (self.orders - 1)
        if self.tilted:
            return np.multiply(self.spectra[:, nodes], signs, dtype=dtype)
        sums = self.spectra.take(modulo(self.orders * nodes, self.row.period))
        return np.multiply(sums, signs * self.totals, dtype=dtype)


def _tail(row: _Row, work: float) -> tuple[float, float]:
    """The tilted sum over the cut cases and its rounding error, or NaN if it is too much work."""
    sums, most = _PowerSums(row), int(row.drawn[-1])
    work, log_largest = work - sums.work - LOOP_STEP * (most + _CALLS), sums.log_largest
    if work < 0 or sums.used * row.period > _MAX_ENTRIES or log_largest > LOG_MAX_COUNT / 2:
        return math.nan, math.nan

    log_none = -float(row.counts @ np.logaddexp(0, row.logits))  # the chance that none is taken
    exponents = _RADII**sums.orders.T * (sums.totals / sums.orders).T
    nodes, shares = _choose_nodes(row, exponents, sums.transform(), log_none)
    if len(nodes) * (most * sums.used * 2 * ADD + len(row.drawn) * _KERNEL) > work:
        return math.nan, math.nan

    # A node whose share is tiny needs few digits, and single precision is thrice as fast.
    rough = shares * (_ROUGH_ERROR * math.sqrt(len(nodes))) < row.negligible
    rough &= len(nodes) > _WORTH_SPLITTING and log_largest < _MAX_ROUGH_LOG
    # A last column, without signs or phases, gives the size of the identities' terms.
    columns = np.column_stack([sums.signed(nodes[~rough], np.complex128), sums.totals])
    values, weights = elementary(columns, most)[row.drawn], row.weights * math.exp(log_none)
    total = _window_sums(row, nodes[~rough], values[:, :-1], weights)
    if rough.any():
        rough_values = elementary(sums.signed(nodes[rough], np.complex64), most)[row.drawn]
        total += _window_sums(row, nodes[rough], rough_values, weights)
    effective_nodes = shares.sum() / shares.max() if len(shares) else 0
    return total, 2 * EPSILON * effective_nodes * float(weights @ values[:, -1].real)


def _choose_nodes(row: _Row, terms: Reals, sizes: Reals, log_none: float) -> tuple[Ints, Reals]:
    """The nodes that matter, and a bound on each one's share of the answer.

    `terms` are those of the bound's exponent at frequency 0, and `sizes` scale the first few.
    """
    constant = np.log(_RADII**-row.drawn @ row.weights + 1e-300) + terms[:, len(sizes) :].sum(-1)
    logs = terms[:, : len(sizes)].astype(sizes.dtype) @ sizes
    logs += np.minimum(constant + log_none, 1e30)[:, None].astype(sizes.dtype)
    logs = logs.min(0)
    nodes = np.flatnonzero(logs > math.log(row.negligible / _HARMONIC_SUM))
    shares = np.exp(np.minimum(logs[nodes], _MAX_LOG_POWER), dtype=float) / np.maximum(nodes, 1)
    kept = worth_keeping(shares / row.negligible)
    return nodes[kept], shares[kept]


def _window_sums(row: _Row, nodes: Indices, values: Complexes, weights: Reals) -> float:
    """These nodes' part in the weighted sums of exp(s (x - room)) P(x) over each window."""
    if not len(nodes):
        return 0.0
    period, s, dtype = row.period, row.s, values.dtype.type
    last, before = np.minimum(row.room, row.first + period - 1), row.first - 1
    upper, lower = (
        (weights * np.exp(s * (end - row.room))).astype(dtype)
        @ (values * roots(nodes, -end[:, None], period, dtype))
        for end in (last, before)
    )
    pole = poles(nodes, period, s)
    terms = (upper - lower) / (pole + (pole == 0))
    if not nodes[0]:
        # Here the difference above cancels, so sum the geometric series directly.
        lengths = (last - before) * special.exprel(s * (before - last)) / special.exprel(-s)
        terms[0] = (weights * np.exp(s * (last - row.room)) * lengths) @ values[:, 0]
    return float(terms.real @ node_weights(nodes, period))
