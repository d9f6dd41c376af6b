"""Newton's identities on a job's cases, which win where a few dozen items or fewer are drawn.

The period holds every sum, so nothing aliases. The odds' power sums come from FFTs, and Cauchy's
bound on the coefficients of exp(sum of y**k p_k / k) screens the nodes.

newton.py does the same for one law.
"""

import math

import numpy as np
from scipy import fft

from ...._numerics import EPSILON, LOG_MAX_COUNT, chunks, first_sums
from ...._types import Complexes, Counts, Indices, Ints, Mask, Reals
from ..budget import ADD, LOOP_STEP, PASS
from ..kernels.roots import modulo
from ..kernels.selection import worth_keeping
from ..kernels.symmetric import elementary
from .jobs import HARMONIC_SUM, RADII, Job, Sums, window_sums
from .tilt_rows import round_period

# The identities lose about exp(drawn**2 / items) to cancellation.
_MAX_CANCELLATION = 9.0
_MAX_DRAWN = 80  # from here the sum over angles is always quicker
_SCREENING_SUMS = 6  # the later power sums are bounded by their values at frequency 0
_ROUGH_ERROR = 2e-6  # of the identities in single precision, relative to the bound
_MAX_ROUGH_LOG = 60  # of the polynomials, for them to fit single precision
_MAX_LOG_POWER = 300  # a job whose odds' powers reach this is refused, so they may be cut there
_WORTH_SPLITTING = 500  # nodes; fewer do not repay a second pass in single precision
_CALLS = 60  # the turns of a loop that a job costs, besides one for each item drawn
_MAX_ENTRIES = 1 << 22  # in a table of power sums
_PART = 1 << 16  # polynomials at once, which keeps them in the cache
_KERNEL = 2 * PASS  # the work for each node and each case
_UNTILTED_PASSES, _TILTED_PASSES = 4, 20  # over the period, for the FFTs and the screen


def least_work(items: Counts, spans: Ints, most: Counts, *, tilted: Mask) -> Reals:
    """For each row, if the screen clears nearly every node."""
    passes = np.where(tilted, _TILTED_PASSES, _UNTILTED_PASSES)
    work = passes * PASS * most * spans.astype(float) + LOOP_STEP * (most + _CALLS)
    return np.where((most**2 < _MAX_CANCELLATION * items) & (most <= _MAX_DRAWN), work, np.inf)


class _PowerSums:
    """The odds' power sums that matter, at every node of the period."""

    def __init__(self, job: Job, period: int) -> None:
        self.job, self.period, self.most = job, period, int(job.drawn.max())
        orders = np.arange(1, self.most + 1)[:, None]
        powers = np.exp(np.minimum(orders * job.logits, _MAX_LOG_POWER))
        powers = powers * (job.counts if job.s else job.counts.sum())
        totals = powers.sum(-1, keepdims=True)  # the sums at frequency 0
        # Cauchy's bound on every polynomial, at a radius inside the largest odds' pole.
        k, shrink = orders[:, 0], max(job.level, 0)
        self.log_largest = float(totals[:, 0] @ (np.exp(-shrink * k) / k)) + shrink * self.most
        growth = math.exp(min(self.log_largest - job.log_norm, _MAX_LOG_POWER))
        matters = totals * (growth * job.weights.sum()) > job.negligible / HARMONIC_SUM
        self.used = max(int(np.count_nonzero(matters)), 1)
        self.orders, self.powers, self.totals = (a[: self.used] for a in (orders, powers, totals))

    @property
    def ffts(self) -> int:
        """Without a tilt, each power sum is the first at a multiple of the frequency."""
        return self.used if self.job.s else 1

    def transform(self) -> Reals:
        """Takes the FFTs. Returns the first few sums' sizes over their totals, for the screen."""
        period, scores, orders = self.period, self.job.scores, self.orders
        if self.job.s:
            index = (orders - 1) * period + (-orders * scores) % period
            signals = np.bincount(index.ravel(), self.powers.ravel(), self.used * period)
            self.spectra = fft.rfft(signals.reshape(self.used, period), overwrite_x=True)
            return np.abs(self.spectra[:_SCREENING_SUMS]) / self.totals[:_SCREENING_SUMS]
        signal = np.zeros(period)
        signal[-scores] = self.job.counts / self.job.counts.sum()
        half = fft.rfft(signal, overwrite_x=True)
        self.spectra = np.concatenate([half, half[-2:0:-1].conj()])
        size = np.abs(half).astype(np.float32)
        circles = np.concatenate([size, size[-2:0:-1]] * (_SCREENING_SUMS // 2 + 1))
        return np.array([circles[::k][: len(half)] for k in orders[:_SCREENING_SUMS, 0]])

    def signed(self, nodes: Indices, dtype: type) -> Complexes:
        """With the alternating signs that the identities take."""
        signs = (-1.0) ** (self.orders - 1)
        if self.job.s:
            return np.multiply(self.spectra[:, nodes], signs, dtype=dtype)
        sums = self.spectra.take(modulo(self.orders * nodes, self.period))
        return np.multiply(sums, signs * self.totals, dtype=dtype)


def invert(job: Job, work: float) -> Sums | None:
    """None if it is too much work."""
    most = job.drawn.max(keepdims=True)
    period = int(round_period(first_sums(job.scores[::-1], job.counts[::-1], most) + 1)[0])
    sums = _PowerSums(job, period)
    work -= (sums.ffts + 2) * period * PASS + LOOP_STEP * (sums.most + _CALLS)
    if work < 0 or sums.ffts * period > _MAX_ENTRIES or sums.log_largest > LOG_MAX_COUNT / 2:
        return None
    exponents = RADII**sums.orders.T * (sums.totals / sums.orders).T
    nodes, shares = _choose_nodes(job, exponents, sums.transform())
    if len(nodes) * (sums.most * sums.used * ADD + len(job.drawn) * _KERNEL) > work:
        return None

    # A node whose share is tiny needs few digits, and single precision is thrice as fast.
    rough = shares * (_ROUGH_ERROR * math.sqrt(len(nodes))) < job.negligible
    rough &= len(nodes) > _WORTH_SPLITTING and sums.log_largest < _MAX_ROUGH_LOG
    totals = np.zeros(len(job.drawn))
    for own, dtype in ((nodes[~rough], np.complex128), (nodes[rough], np.complex64)):
        for part in chunks(len(own), max(sums.most, len(job.drawn)), _PART):
            values = elementary(sums.signed(own[part], dtype), sums.most)[job.drawn]
            totals += window_sums(own[part], values, period, 0, job.room, job.s)
    weights = job.weights * math.exp(-job.log_norm)
    effective_nodes = shares.sum() / shares.max() if len(shares) else 0
    # Without signs or phases, the identities give the size of their own terms.
    sizes = elementary(sums.totals, sums.most)[job.drawn, 0]
    return Sums(weights * totals, 2 * EPSILON * effective_nodes * weights * sizes)


def _choose_nodes(job: Job, terms: Reals, sizes: Reals) -> tuple[Ints, Reals]:
    """The nodes that matter, and a bound on each one's share of the answers.

    `terms` are those of the bound's exponent at frequency 0, and `sizes` scale the first few.
    """
    constant = np.log(RADII**-job.drawn @ job.weights + 1e-300) + terms[:, len(sizes) :].sum(-1)
    logs = terms[:, : len(sizes)].astype(sizes.dtype) @ sizes
    logs += np.minimum(constant - job.log_norm, 1e30)[:, None].astype(sizes.dtype)
    logs = logs.min(0)
    nodes = np.flatnonzero(logs > math.log(job.negligible / HARMONIC_SUM))
    shares = np.exp(np.minimum(logs[nodes], _MAX_LOG_POWER), dtype=float) / np.maximum(nodes, 1)
    kept = worth_keeping(shares / job.negligible)
    return nodes[kept], shares[kept]
