"""Inversion by Newton's identities, for each number of items drawn from outside the block.

It wins where a few dozen items or fewer are drawn from hundreds, as on data that are mostly
zeros. Given that number, the sum lies in a window of `period` values but for a negligible chance.
So its tail is a finite sum over that window, whose kernel is a finite geometric series and needs
no tilt near the mean. The odds' power sums come from FFTs, and Cauchy's bound on the coefficients
of exp(sum of y**k p_k / k) screens the nodes.

inversion/newton.py has the same identities for one law.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import EPSILON, LOG_MAX_COUNT, bernstein_radius
from ...._types import Array
from ..budget import ADD, LOOP_STEP, PASS
from ..inversion.roots import modulo, poles, roots
from ..inversion.screen import worth_keeping
from .problem import Conditioned, first_sums
from .tilt import Spread, Tilts, round_period

# The identities lose about exp(drawn**2 / items) to cancellation.
_MAX_CANCELLATION = 9.0
_MAX_VARIANCE = 45  # of the number drawn; from here the simpler bound of `fourier` leaves few nodes
_RADII = np.array([[1.0], [1.6], [2.6], [4.5], [9]])  # at which Cauchy's bound is tried
_SCREENING_SUMS = 6  # the later power sums are bounded by their values at frequency 0
_ROUGH_ERROR = 2e-6  # of the identities in single precision, relative to the bound
_MAX_ROUGH_LOG = 60  # of the polynomials, for them to fit single precision
_MAX_ENTRIES = 1 << 21  # in a table of power sums
_MARGIN = 12  # the tolerance over each part left out: the windows, the nodes and the later sums
_KERNEL = 4 * PASS  # the work for each node and each number drawn


class _Row(NamedTuple):
    scores: Array  # from 0
    counts: Array
    logits: Array
    drawn: Array  # the cut cases, in increasing order
    weights: Array  # the tilted chance that the block gives the rest of the draw
    first: Array  # where each case's window starts
    room: Array
    s: float
    period: int
    negligible: float


def solve(batch: Conditioned, tolerance: float, work: Array) -> Array:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    scores, counts, drawn = batch.scores, batch.counts, batch.drawn
    tilts = Tilts(batch, positive=False)
    spread = Spread(scores, counts, tilts.rates, batch.quota)
    logit = tilts.block_logit[:, None]
    log_weights = batch.log_weights + tilts.log_outcomes + (batch.quota - drawn) * logit
    weights = np.exp(log_weights - batch.block_count[:, None] * np.logaddexp(0, logit))
    tail = np.where(tilts.s > 0, 0.3 / (1 + np.abs(batch.z)), special.ndtr(batch.z))
    chance = Spread(scores, tilts.counts, tilts.rates, batch.quota).quota_chance
    negligible = tolerance * chance * tail / _MARGIN
    precision = np.maximum(np.log((weights * batch.cut).max(-1) / negligible * 4 + 1e-300), 1)

    centres = spread.mean[:, None] + spread.slope[:, None] * drawn
    first = np.floor(centres - spread.reach(-1, precision)[:, None]).astype(np.int64)
    first = np.maximum(first, first_sums(scores, counts, drawn))
    last = centres + spread.reach(1, precision)[:, None]
    last = np.minimum(last, first_sums(scores[:, ::-1], counts[:, ::-1], drawn))
    cases = batch.cut & (np.minimum(batch.room, last) >= first)
    cases &= (
        bernstein_radius(spread.variance, precision)[:, None] >= np.abs(drawn.T - spread.drawn).T
    )
    cases &= ~_negligible_ends(weights * cases, drawn, spread, negligible / 4)
    periods = round_period(np.where(cases, last - first, 0).max(-1) + 2)

    sums, errors = np.full((2, len(work)), np.nan)
    usable = tilts.usable & (spread.drawn**2 < _MAX_CANCELLATION * counts.sum(-1))
    usable &= spread.variance < _MAX_VARIANCE
    for i in np.flatnonzero(usable).tolist():
        present, own = counts[i] > 0, cases[i]
        origin, sums[i], errors[i] = scores[i, present][0], 0, 0
        if own.any():
            groups = scores[i, present] - origin, counts[i, present], tilts.logits[i, present]
            start, room = (a[i, own] - origin * drawn[i, own] for a in (first, batch.room))
            numbers = float(tilts.s[i]), int(periods[i]), float(negligible[i])
            row = _Row(*groups, drawn[i, own], weights[i, own], start, room, *numbers)
            sums[i], errors[i] = _tail(row, work[i])
    return tilts.checked(sums, errors + 6 * negligible, batch.log_sure, tolerance)


def _negligible_ends(weights: Array, drawn: Array, spread: Spread, negligible: Array) -> Array:
    """The largest numbers drawn, as many as are negligible together by Chernoff's bound."""
    mean = spread.drawn[:, None]
    log_chance = np.where(drawn > mean, drawn - mean - special.rel_entr(drawn, mean), 0)
    return (weights * np.exp(log_chance))[:, ::-1].cumsum(-1)[:, ::-1] < negligible[:, None]


def _tail(row: _Row, work: float) -> tuple[float, float]:
    """The tilted sum over the cut cases and its rounding error, or NaN if it is too much work."""
    period, most = row.period, int(row.drawn[-1])
    orders = np.arange(1, most + 1)[:, None]
    powers = row.counts * np.exp(np.minimum(orders * row.logits, 300))
    totals = powers.sum(-1)
    used = max(int(np.count_nonzero(totals * row.weights.max() > row.negligible / 4)), 1)
    tilted = row.s > 0
    fixed = (used if tilted else 3) * period * PASS + LOOP_STEP * (most + 40)
    # Cauchy's bound on every polynomial, at a radius inside the largest odds' pole.
    k, shrink = orders[:used, 0], max(float(row.logits.max()), 0)
    log_largest = float(totals[:used] @ (np.exp(-shrink * k) / k)) + shrink * most
    if used * period > _MAX_ENTRIES or fixed > work or log_largest > LOG_MAX_COUNT / 2:
        return math.nan, math.nan
    orders, powers, totals = orders[:used], powers[:used], totals[:used, None]
    if tilted:
        index = (orders - 1) * period + (-orders * row.scores) % period
        signals = np.bincount(index.ravel(), powers.ravel(), used * period)
        spectra = fft.rfft(signals.reshape(used, period), overwrite_x=True)
        sizes = np.abs(spectra[:_SCREENING_SUMS]) / totals[:_SCREENING_SUMS]
    else:
        # With no tilt, each power sum is the first at a multiple of the frequency.
        half = fft.rfft(np.bincount(-row.scores % period, powers[0] / totals[0], period))
        first, size = np.concatenate([half, half[-2:0:-1].conj()]), np.abs(half).astype(np.float32)
        size = np.concatenate([size, size[-2:0:-1]] * (_SCREENING_SUMS // 2 + 1))
        sizes = np.array([size[::k][: len(half)] for k in orders[:_SCREENING_SUMS, 0]])

    log_none = -float(row.counts @ np.logaddexp(0, row.logits))
    weights = row.weights * math.exp(log_none)
    nodes, shares = _choose_nodes(row, _RADII**orders.T * (totals / orders).T, sizes, log_none)
    if fixed + len(nodes) * (most * used * 2 * ADD + len(row.drawn) * _KERNEL) > work:
        return math.nan, math.nan
    # A node whose share is tiny needs few digits, and single precision is thrice as fast.
    rough = (
        (shares * (_ROUGH_ERROR * math.sqrt(len(nodes))) < row.negligible)
        & (len(nodes) > 500)
        & (log_largest < _MAX_ROUGH_LOG)
    )
    factors = (1.0 if tilted else totals) * (-1.0) ** (orders - 1)

    def signed_sums(part: Array, dtype: type) -> Array:
        sums = spectra[:, part] if tilted else first.take(modulo(orders * part, period))
        return np.multiply(sums, factors, dtype=dtype)

    # A last column, without signs or phases, gives the size of the identities' terms.
    exact = np.column_stack([signed_sums(nodes[~rough], np.complex128), totals])
    values = _elementary(exact, most)[row.drawn]
    total = _window_sums(row, nodes[~rough], values[:, :-1], weights)
    if rough.any():
        rough_values = _elementary(signed_sums(nodes[rough], np.complex64), most)[row.drawn]
        total += _window_sums(row, nodes[rough], rough_values, weights)
    spread = shares.sum() / shares.max() if len(shares) else 0
    return total, 2 * EPSILON * spread * float(weights @ values[:, -1].real)


def _choose_nodes(row: _Row, terms: Array, sizes: Array, log_none: float) -> tuple[Array, Array]:
    """The nodes that matter, and a bound on each one's share of the answer.

    `terms` are those of the bound's exponent at frequency 0, and `sizes` scale the first few.
    """
    constant = np.log(_RADII**-row.drawn @ row.weights + 1e-300) + terms[:, len(sizes) :].sum(-1)
    logs = terms[:, : len(sizes)].astype(sizes.dtype) @ sizes
    logs += np.minimum(constant + log_none, 1e30)[:, None].astype(sizes.dtype)
    logs = logs.min(0)
    nodes = np.flatnonzero(logs > math.log(row.negligible / 10))
    # The kernel is at most 1 / node, and all the nodes left out here add up to under 1.5 times it.
    shares = np.exp(np.minimum(logs[nodes], 300), dtype=float) / np.maximum(nodes, 1)
    kept = worth_keeping(shares, row.negligible)
    return nodes[kept], shares[kept]


def _elementary(signed_sums: Array, most: int) -> Array:
    """Row j has the j-th elementary symmetric polynomial."""
    backwards = np.ones((most + 1, signed_sums.shape[1]), dtype=signed_sums.dtype)
    products, real = np.empty(signed_sums.shape, signed_sums.dtype), signed_sums.real.dtype
    inverses = (1 / np.arange(1, most + 1)[:, None] * np.ones(len(products))).astype(real)
    for j in range(1, most + 1):
        used, at = min(j, len(signed_sums)), most - j
        terms = np.multiply(signed_sums[:used], backwards[at + 1 : at + 1 + used], products[:used])
        # As real numbers, the sum and its division by j are one quick matrix product.
        np.dot(inverses[j - 1, :used], terms.view(real), backwards[at].view(real))
    return backwards[::-1]


def _window_sums(row: _Row, nodes: Array, values: Array, weights: Array) -> float:
    """These nodes' part in the weighted sums of exp(s (x - room)) P(x) over each window.

    A node stands for its conjugate too.
    """
    if not len(nodes):
        return 0.0
    period, s, dtype = row.period, row.s, values.dtype.type
    last, before = np.minimum(row.room, row.first + period - 1), row.first - 1
    upper, lower = (
        (weights * np.exp(s * (end - row.room))).astype(dtype)
        @ (values * roots(-end[:, None] * nodes, period, dtype))
        for end in (last, before)
    )
    pole = poles(nodes, period, np.array(s))
    terms = (upper - lower) / (pole + (pole == 0))
    if not nodes[0]:
        # Here the difference above cancels, so sum the geometric series directly.
        lengths = (last - before) * special.exprel(s * (before - last)) / special.exprel(-s)
        terms[0] = (weights * np.exp(s * (last - row.room)) * lengths) @ values[:, 0] / 2
    if 2 * nodes[-1] == period:
        terms[-1] /= 2
    return float(terms.real.sum()) * 2 / period
