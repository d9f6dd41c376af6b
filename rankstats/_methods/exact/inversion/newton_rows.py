"""Newton's identities on a job's cases, which win where a few dozen items or fewer are drawn.

The period holds every sum, so nothing aliases. The odds' power sums come from FFTs, and Cauchy's
bound on the coefficients of exp(sum of y**k p_k / k) screens the nodes. Items on two sides of a
wide gap are taken apart, so that the period need not span it.

newton.py does the same for one law.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._compiled.choice import by_kernels
from ...._numerics import EPSILON, LOG_MAX_COUNT, chunks, log_choose, ragged_ranges
from ...._types import Complexes, Counts, Flags, Indices, Ints, Logs, Numbers, Reals, Scores
from ..budget import ADD, LOOP_STEP, MICROSECOND, PASS
from ..kernels.selection import worth_keeping
from ..kernels.symmetric import polynomials_at
from ..problem_rows import Conditioned
from .jobs import HARMONIC_SUM, Job, Sums, window_sums
from .tilt_rows import round_period

_LOST_ULPS = 30  # times exp(drawn**2 / items), which the identities lose to cancellation
_MAX_DRAWN = 45  # from each side of any gap; beyond, a sum over angles is quicker
_SCREENING_SUMS = 6  # the later power sums are bounded by their values at frequency 0
_ROUGH_ERROR = 2e-6  # of the identities in single precision, relative to the bound
_MAX_ROUGH_LOG = 60  # of the polynomials, for them to fit single precision
_MAX_LOG_POWER = 300  # a job whose odds' powers reach this is refused, so they may be cut there
# Less work at the nodes does not repay a screen, or a second pass in single precision.
_WORTH_SCREENING, _WORTH_SPLITTING = 250 * MICROSECOND, 500 * MICROSECOND
_CALLS = 60  # the turns of a loop that a job costs, besides one for each item drawn
_MAX_ENTRIES = 1 << 21  # in a table of power sums
_FFTS_AT_ONCE = 4  # SciPy vectorises across so many
_PART = 1 << 15  # polynomials at once, which keeps them in the cache
_KERNEL = 2 * PASS  # the work for each node and each case
_COMPILED_GAIN = 4  # on the identities
_UNTILTED_PASSES, _TILTED_PASSES = 4, 20  # over the period, for the FFTs and the screen


def least_work(batch: Conditioned, typical: Reals, most: Numbers, *, tilted: Flags) -> Reals:
    """For each row, from the numbers that it draws, if the screen clears nearly every node."""
    urn, passes = batch.whole.urn, np.where(tilted, _TILTED_PASSES, _UNTILTED_PASSES)
    work = passes * PASS * most * batch.span[urn].astype(float) + LOOP_STEP * (most + _CALLS)
    stable = typical**2 < np.log(batch.whole.tolerance / _LOST_ULPS / EPSILON) * batch.items[urn]
    return np.where(
        stable & (typical <= _MAX_DRAWN * (1 + (batch.below_gap[urn] > 0))), work, np.inf
    )


class _Side(NamedTuple):
    """Some of a job's groups, with their scores from 0."""

    scores: Scores
    counts: Counts
    level: float

    def extremes(self, most: int) -> tuple[Ints, Ints]:
        """The least and the greatest sum of 0, 1, ... items, as far as `most` or all."""
        ends = slice(most), slice(-1, -most - 1, -1)
        items = (self.scores[end].repeat(np.minimum(self.counts[end], most))[:most] for end in ends)
        least, greatest = (np.append(0, each.cumsum()) for each in items)
        return least, greatest


class _Terms(NamedTuple):
    """The parts of the cases that need inverting, each with a number drawn from each side."""

    sides: list[_Side]
    drawn: list[Counts]
    case: Indices
    room: Scores
    greatest: int  # of their sums
    sure: Numbers  # for each case, its other parts


def _terms(job: Job) -> _Terms:
    most, every = int(job.drawn.max()), np.arange(len(job.drawn))
    if not job.below_gap:
        side = _Side(job.scores, job.counts, job.level)
        return _Terms([side], [job.drawn], every, job.room, side.extremes(most)[1][-1], 0.0)
    split = job.counts.cumsum().searchsorted(job.below_gap) + 1
    origin, above_gap = int(job.scores[split]), int(job.counts[split:].sum())
    lower = _Side(job.scores[:split], job.counts[:split], job.level)
    upper = _Side(job.scores[split:] - origin, job.counts[split:], job.level - job.s * origin)
    fewest = np.maximum(job.drawn - job.below_gap, 0)
    case, high = ragged_ranges(fewest, np.minimum(job.drawn, above_gap) - fewest + 1)
    low, room = job.drawn[case] - high, job.room[case] - high * origin
    least, greatest = (a[low] + b[high] for a, b in zip(lower.extremes(most), upper.extremes(most)))
    # In these units every subset of a case has the same weight.
    log_each = (job.drawn * job.level - job.s * job.room - job.log_norm)[case]
    logs = log_choose(job.below_gap, low) + log_choose(above_gap, high) + log_each
    sure = np.bincount(case, np.exp(np.where(greatest <= room, logs, -np.inf)), len(every))
    cut = (least <= room) & (room < greatest)
    drawn, top = [low[cut], high[cut]], greatest[cut].max(initial=0)
    return _Terms([lower, upper], drawn, case[cut], room[cut], top, sure)


class _PowerSums:
    """One side's power sums of the odds, as many as matter, at every node of the period."""

    def __init__(self, job: Job, side: _Side, drawn: Counts, period: int) -> None:
        self.side, self.s, self.drawn, self.period = side, job.s, drawn, period
        self.most = max(int(drawn.max()), 1)
        k = np.arange(1, self.most + 1)
        logits = side.level - job.s * side.scores if job.s else side.level
        powers = np.exp(np.minimum(k[:, None] * logits, _MAX_LOG_POWER))
        powers = powers * (side.counts if job.s else side.counts.sum())
        totals = powers.sum(-1)  # the sums at frequency 0
        # Cauchy's bound on every polynomial, at a radius inside the largest odds' pole.
        shrink = max(side.level, 0)
        self.log_largest = float(totals @ (np.exp(-shrink * k) / k)) + shrink * self.most
        self.orders, self.powers, self.totals = k[:, None], powers, totals[:, None]

    def shorten(self, least_total: float) -> None:
        used = max(int(np.count_nonzero(self.totals > least_total)), 1)
        self.orders, self.powers, self.totals = (
            each[:used] for each in (self.orders, self.powers, self.totals)
        )

    @property
    def ffts(self) -> int:
        """Without a tilt, each power sum is the first at a multiple of the frequency."""
        return len(self.orders) if self.s else 1

    def transform(self) -> None:
        """The power sums' spectra, each over its value at frequency 0."""
        period, (scores, counts, _) = self.period, self.side
        if not self.s:
            half = fft.rfft(np.bincount(-scores % period, counts / counts.sum(), period))
            self.spectra = np.concatenate([half, half[-2:0:-1].conj()])[None]
            return
        self.spectra = np.empty((len(self.orders), period // 2 + 1), dtype=complex)
        # A few at a time, since fresh memory for all of them costs more than the FFTs.
        for part in chunks(len(self.orders), elements=_FFTS_AT_ONCE):
            orders, shares = self.orders[part], self.powers[part] / (self.totals[part] + 1e-300)
            index = (orders - orders[0]) * period + (-orders * scores) % period
            signals = np.bincount(index.ravel(), shares.ravel(), len(orders) * period)
            self.spectra[part] = fft.rfft(signals.reshape(-1, period), overwrite_x=True)

    def exponents(self, log_radii: Logs) -> Reals:
        """Those of Cauchy's bound, at each radius and node."""
        screened, nodes = min(len(self.orders), _SCREENING_SUMS), self.period // 2 + 1
        sizes = np.abs(self.spectra[:screened, :nodes].astype(np.complex64))
        if not self.s:
            circles = np.concatenate([sizes[0], sizes[0, -2:0:-1]] * (screened // 2 + 1))
            sizes = np.array([circles[::k][:nodes] for k in range(1, screened + 1)])
        logs = log_radii * self.orders.T + np.log(self.totals / self.orders + 1e-300).T
        terms = np.exp(np.clip(logs, -_MAX_ROUGH_LOG, _MAX_ROUGH_LOG)).astype(sizes.dtype)
        exponents = terms[:, :screened] @ sizes
        exponents += terms[:, screened:].sum(-1, keepdims=True)
        return exponents

    def polynomials(self, nodes: Indices, *, rough: bool) -> Complexes:
        """A row for each term, and a last column for the size of its parts."""
        totals = self.totals.ravel()
        return polynomials_at(self.spectra, totals, nodes, self.period, self.drawn, rough=rough)


def invert(job: Job, work: float) -> Sums | None:
    """None if it is too much work."""
    terms = _terms(job)
    if not len(terms.case):
        return Sums(job.weights * terms.sure, 0 * job.weights)
    period, weights = int(round_period(terms.greatest + 1)), job.weights[terms.case]
    sides = [_PowerSums(job, *own, period) for own in zip(terms.sides, terms.drawn)]
    log_largest = sum(side.log_largest for side in sides)
    if log_largest > LOG_MAX_COUNT / 2:
        return None
    for side in sides:
        growth = math.exp(log_largest - job.log_norm) * job.weights.sum() + 1e-300
        side.shorten(job.negligible / HARMONIC_SUM / growth)
        work -= (side.ffts + 2) * period * PASS + LOOP_STEP * (side.most + _CALLS)
        if work < 0 or side.ffts * period > _MAX_ENTRIES:
            return None
        side.transform()
    each = sum(len(side.orders) * (PASS + side.most * ADD) for side in sides)
    each = each / by_kernels(1, _COMPILED_GAIN) + (len(weights) + 2) * _KERNEL
    nodes, effective_nodes = np.arange(period // 2 + 1), math.log(period)
    stages: list[tuple[Indices, bool]] = [(nodes, False)]
    # A screen also sharpens the estimate of the error, which a far tail may need.
    if len(nodes) * each > _WORTH_SCREENING / by_kernels(1, _COMPILED_GAIN if job.s else 1):
        nodes, shares = _choose_nodes(job, sides, terms)
        stages, effective_nodes = (
            [(nodes, False)],
            shares.sum() / shares.max(initial=1e-300),
        )
        if len(nodes) * each > work:
            return None
        worth_splitting = by_kernels(_WORTH_SPLITTING, math.inf)  # the twin has one precision
        if len(nodes) * each > worth_splitting and log_largest < _MAX_ROUGH_LOG:
            # A node whose share is tiny needs few digits, and single precision is twice as fast.
            rough = shares * (_ROUGH_ERROR * math.sqrt(len(nodes))) < job.negligible
            stages = [(nodes[rough], True), (nodes[~rough], False)]

    sums, sizes = np.zeros((2, len(weights)))
    kept = by_kernels(sides[0].most, 4)  # polynomials for each node; the twin keeps a tile's only
    for own, is_rough in stages:
        for part in chunks(len(own), max(kept, len(weights)), _PART):
            values = sides[0].polynomials(own[part], rough=is_rough)
            for side in sides[1:]:
                values *= side.polynomials(own[part], rough=is_rough)
            sums += window_sums(own[part], values[:, :-1], period, 0, terms.room, job.s)
            sizes = values[:, -1].real.astype(float)
    found, noise = (np.bincount(terms.case, a, len(job.drawn)) for a in (sums, sizes))
    none = job.weights * math.exp(-job.log_norm)
    return Sums(
        none * found + job.weights * terms.sure, 2 * EPSILON * effective_nodes * none * noise
    )


def _choose_nodes(job: Job, sides: list[_PowerSums], terms: _Terms) -> tuple[Ints, Reals]:
    """The nodes that matter, and a bound on each one's share of the answers."""
    log_radii = job.log_radii
    logs = sides[0].exponents(log_radii)
    for side in sides[1:]:
        logs += side.exponents(log_radii)
    constant = np.log(np.exp(-log_radii * job.drawn[terms.case]) @ job.weights[terms.case] + 1e-300)
    logs += (constant - job.log_norm)[:, None].astype(logs.dtype)
    logs = logs.min(0)
    nodes = (logs > math.log(job.negligible / HARMONIC_SUM)).nonzero()[0]
    shares = np.exp(np.minimum(logs[nodes], _MAX_ROUGH_LOG)) / np.maximum(nodes, 1)
    kept = worth_keeping(shares / job.negligible)
    return nodes[kept], shares[kept]
