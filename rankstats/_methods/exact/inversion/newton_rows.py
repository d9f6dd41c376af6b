"""Newton's identities on a job's cases, which win where a few dozen items or fewer are drawn.

The characteristic function of the draws of j items is the elementary symmetric polynomial e_j of
the items' turned odds, as in newton.py. Here the period holds every sum, so nothing aliases. The
odds' power sums p_k come from FFTs, and Cauchy's bound at a few radii y screens the nodes (D9):

    |e_j| <= y**-j * exp(sum over k of |p_k| y**k / k).

Items on the two sides of a wide gap are taken apart, so that the period need not span the gap.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._compiled.choice import by_kernels
from ...._numerics import EPSILON, LOG_MAX_COUNT, ROUGH_EPSILON, chunks, log_choose, ragged_ranges
from ...._types import Complexes, Counts, Flags, Indices, Ints, Logs, Mask, Numbers, Reals, Scores
from ..budget import ADD, LOOP_STEP, MICROSECOND, PASS
from ..kernels.selection import worth_keeping
from ..kernels.symmetric import polynomials_at
from ..problem_rows import Conditioned
from .jobs import FLOOR_DIVISOR, CaseSums, Job, RoomSums, log_radii
from .tilt_rows import round_period

_LOST_ULPS = 30  # times exp(drawn**2 / items), which the identities lose to cancellation
_ROUGH_ULPS = 16  # are lost at a node in single precision, besides four for each item drawn
_MAX_DRAWN = 45  # from each side of any gap; beyond, a sum over angles is quicker
_SCREENING_SUMS = 6  # the later power sums are bounded by their values at frequency 0
_MAX_ROUGH_LOG = 60  # the screen is in single precision, whose range this keeps to
_MAX_LOG_POWER = 300  # a job whose odds' powers reach this is refused, so they may be cut there
_WORTH_SCREENING = 250 * MICROSECOND  # less work at the nodes does not repay a screen
_WORTH_SPLITTING = 1000  # nodes; fewer do not repay a second pass in single precision
_CALLS = 60  # the turns of a loop that a job costs, besides one for each item drawn
_MAX_ENTRIES = 1 << 21  # in a table of power sums
_FFTS_AT_ONCE = 4  # SciPy vectorises across so many
_POLYNOMIALS_AT_ONCE = 1 << 15  # so many stay in the cache
_CASE_AT_NODE = 2 * PASS  # the work for each node and each case
_COMPILED_GAIN = 4  # Numba's identities are so many times faster
# The passes over the period, for the FFTs and the screen.
_UNTILTED_PASSES = 4
_TILTED_PASSES = 20


def least_work(batch: Conditioned, typical: Reals, most: Numbers, *, tilted: Flags) -> Reals:
    """Return each row's work if the screen clears nearly every node; inf if it draws too many.

    `typical` and `most` are the numbers of items that the row's cases draw.
    """
    urn = batch.whole.urn
    passes = np.where(tilted, _TILTED_PASSES, _UNTILTED_PASSES)
    work = passes * PASS * most * batch.span[urn].astype(float) + LOOP_STEP * (most + _CALLS)
    log_spare_digits = np.log(batch.whole.tolerance / _LOST_ULPS / EPSILON)
    is_stable = typical**2 < log_spare_digits * batch.items[urn]
    sides = 1 + (batch.below_gap[urn] > 0)
    return np.where(is_stable & (typical <= _MAX_DRAWN * sides), work, np.inf)


class _Side(NamedTuple):
    """The groups on one side of a job's gap, or all of them, with their scores from 0."""

    scores: Scores
    counts: Counts
    logit: float

    def extremes(self, most: int) -> tuple[Ints, Ints]:
        """Return the least and the greatest sum of 0, 1, ... items, as far as `most` or all."""

        def running_sums(groups: slice) -> Ints:
            items = self.scores[groups].repeat(np.minimum(self.counts[groups], most))
            return np.append(0, items[:most].cumsum())

        return running_sums(slice(most)), running_sums(slice(-1, -most - 1, -1))


class _Pieces(NamedTuple):
    """The pieces of the cases that need inverting. A piece draws a set number from each side."""

    sides: list[_Side]
    drawn: list[Counts]  # for each side, the number that each piece draws from it
    case: Indices  # the case to which each piece belongs
    room: Scores
    greatest: int  # of all the pieces' sums
    sure: Numbers  # for each case, the total of its pieces that lie wholly within their room


def _pieces(job: Job) -> _Pieces:
    """Return the job's cases as pieces. Without a gap, each case is one piece."""
    most = int(job.drawn.max())
    case_count = len(job.drawn)
    if not job.below_gap:
        side = _Side(job.scores, job.counts, job.logit)
        greatest_sum = side.extremes(most)[1][-1]
        return _Pieces([side], [job.drawn], np.arange(case_count), job.room, greatest_sum, 0.0)

    split = job.counts.cumsum().searchsorted(job.below_gap) + 1
    origin = int(job.scores[split])
    above_gap = int(job.counts[split:].sum())
    lower = _Side(job.scores[:split], job.counts[:split], job.logit)
    upper = _Side(job.scores[split:] - origin, job.counts[split:], job.logit - job.s * origin)
    fewest_above = np.maximum(job.drawn - job.below_gap, 0)
    most_above = np.minimum(job.drawn, above_gap)
    case, from_upper = ragged_ranges(fewest_above, most_above - fewest_above + 1)
    from_lower = job.drawn[case] - from_upper
    room = job.room[case] - from_upper * origin
    lower_least, lower_greatest = lower.extremes(most)
    upper_least, upper_greatest = upper.extremes(most)
    least = lower_least[from_lower] + upper_least[from_upper]
    greatest = lower_greatest[from_lower] + upper_greatest[from_upper]

    # In the job's units, every subset of a case has the same weight.
    log_each = (job.drawn * job.logit - job.s * job.room - job.log_norm)[case]
    logs = log_choose(job.below_gap, from_lower) + log_choose(above_gap, from_upper) + log_each
    sure = np.bincount(case, np.exp(np.where(greatest <= room, logs, -np.inf)), case_count)
    cut = (least <= room) & (room < greatest)
    drawn = [from_lower[cut], from_upper[cut]]
    return _Pieces([lower, upper], drawn, case[cut], room[cut], greatest[cut].max(initial=0), sure)


class _SideSpectra:
    """One side's power sums p_k, as many as matter, at every node of the period."""

    def __init__(self, side: _Side, s: float, drawn: Counts, period: int) -> None:
        self.side = side
        self.s = s
        self.drawn = drawn
        self.period = period
        self.most = max(int(drawn.max()), 1)
        k = np.arange(1, self.most + 1)
        # Without a tilt all the items have the same odds, so one column serves for them all.
        logits = side.logit - s * side.scores if s else side.logit
        counts = side.counts if s else side.counts.sum()
        self.orders = k[:, None]
        self.powers = np.exp(np.minimum(self.orders * logits, _MAX_LOG_POWER)) * counts
        self.totals = self.powers.sum(-1)  # the power sums at frequency 0
        # Cauchy's bound on every polynomial, at a radius that brings the largest odds down to 1.
        shrink = max(side.logit, 0)
        self.log_largest = float(self.totals @ (np.exp(-shrink * k) / k)) + shrink * self.most

    def shorten(self, negligible: float) -> None:
        """Drop the last power sums, as many as have a total of p_k / k that is negligible (D11)."""
        remainders = (self.totals / self.orders[:, 0])[::-1].cumsum()
        used = max(int(np.count_nonzero(remainders > negligible)), 1)
        self.orders = self.orders[:used]
        self.powers = self.powers[:used]
        self.totals = self.totals[:used]

    @property
    def fft_count(self) -> int:
        """Without a tilt, each power sum is the first one at a multiple of the frequency."""
        return len(self.orders) if self.s else 1

    def transform(self) -> None:
        """Compute the power sums' spectra, each divided by its value at frequency 0."""
        period = self.period
        scores, counts, _ = self.side
        if not self.s:
            half = fft.rfft(np.bincount(-scores % period, counts / counts.sum(), period))
            self.spectra = np.concatenate([half, half[-2:0:-1].conj()])[None]
            return
        self.spectra = np.empty((len(self.orders), period // 2 + 1), dtype=complex)
        # A few go at a time, since fresh memory for all of them costs more than the FFTs.
        for part in chunks(len(self.orders), elements=_FFTS_AT_ONCE):
            orders = self.orders[part]
            shares = self.powers[part] / (self.totals[part, None] + 1e-300)
            places = (orders - orders[0]) * period + (-orders * scores) % period
            signals = np.bincount(places.ravel(), shares.ravel(), len(orders) * period)
            self.spectra[part] = fft.rfft(signals.reshape(-1, period), overwrite_x=True)

    def exponents(self, radii: Logs) -> Reals:
        """Return the sum of |p_k| y**k / k, for each log radius (in rows) and each node."""
        screened = min(len(self.orders), _SCREENING_SUMS)
        node_count = self.period // 2 + 1
        moduli = np.abs(self.rough_spectra[:screened, :node_count])
        if not self.s:
            turns = np.concatenate([moduli[0], moduli[0, -2:0:-1]] * (screened // 2 + 1))
            moduli = np.array([turns[::k][:node_count] for k in range(1, screened + 1)])
        k = self.orders[:, 0]
        logs = radii * k + np.log(self.totals / k + 1e-300)
        factors = np.exp(np.clip(logs, -_MAX_ROUGH_LOG, _MAX_ROUGH_LOG)).astype(moduli.dtype)
        exponents = factors[:, :screened] @ moduli
        exponents += factors[:, screened:].sum(-1, keepdims=True)
        return exponents

    def polynomials(self, nodes: Indices, *, rough: bool) -> Complexes:
        """Return a row of e_j for each piece. A last column has the size of its terms."""
        spectra = self.rough_spectra if rough else self.spectra
        return polynomials_at(spectra, self.totals, nodes, self.period, self.drawn)

    @cached_property
    def rough_spectra(self) -> Complexes:
        return self.spectra.astype(np.complex64)


def invert(job: Job, work: float) -> CaseSums | None:
    """Return the sums of the job's cases, or None if they would take more than `work`."""
    pieces = _pieces(job)
    piece_count = len(pieces.case)
    if not piece_count:
        return CaseSums(job.weights * pieces.sure, 0 * job.weights)
    period = int(round_period(pieces.greatest + 1))
    sides = [
        _SideSpectra(side, job.s, drawn, period) for side, drawn in zip(pieces.sides, pieces.drawn)
    ]
    log_largest = sum(side.log_largest for side in sides)
    if log_largest > LOG_MAX_COUNT / 2:
        return None
    # A change in a polynomial's exponent changes the answer by at most this times as much.
    sensitivity = math.exp(log_largest - job.log_norm) * job.weights.sum() + 1e-300
    for side in sides:
        side.shorten(job.negligible / FLOOR_DIVISOR / sensitivity)
        work -= (side.fft_count + 2) * period * PASS + LOOP_STEP * (side.most + _CALLS)
        if work < 0 or side.fft_count * period > _MAX_ENTRIES:
            return None
        side.transform()

    identities_work = sum(len(side.orders) * (PASS + side.most * ADD) for side in sides)
    node_work = identities_work / by_kernels(1, _COMPILED_GAIN) + (piece_count + 2) * _CASE_AT_NODE
    nodes: Indices = np.arange(period // 2 + 1)
    weighty_nodes = math.log(period)  # as many nodes as this carry the rounding error (D26)
    rough_nodes = nodes[:0]
    rough_error = 0.0
    # A screen also sharpens that estimate, which a far tail may need.
    worth_screening = _WORTH_SCREENING / by_kernels(1, _COMPILED_GAIN if job.s else 1)
    if len(nodes) * node_work > worth_screening:
        nodes, shares = _choose_nodes(job, sides, pieces)
        weighty_nodes = shares.sum() / shares.max(initial=1e-300)
        if len(nodes) * node_work > work:
            return None
        # Single precision gains nothing in the compiled twin.
        if by_kernels(log_largest < _MAX_ROUGH_LOG, numba=False):
            is_rough, rough_error = _rough_nodes(job, shares)
            nodes, rough_nodes = nodes[~is_rough], nodes[is_rough]

    sums = RoomSums(period, 0, pieces.room, job.s)
    term_sizes: Reals = np.zeros(piece_count)
    stored = by_kernels(sides[0].most, 4)  # polynomials for each node; Numba keeps a tile's only
    for rough, own in ((True, rough_nodes), (False, nodes)):
        at_once = _POLYNOMIALS_AT_ONCE * (2 if rough else 1)
        for part in chunks(len(own), max(stored, piece_count), at_once):
            values = sides[0].polynomials(own[part], rough=rough)
            for side in sides[1:]:
                values *= side.polynomials(own[part], rough=rough)
            sums.add_table(own[part], values[:, :-1])
            term_sizes = values[:, -1].real
    scale = job.weights * math.exp(-job.log_norm)
    found = scale * np.bincount(pieces.case, sums.totals(), len(scale))
    sizes: Reals = scale * np.bincount(pieces.case, term_sizes, len(scale)).astype(float)
    errors = 2 * EPSILON * weighty_nodes * sizes + rough_error / len(sizes)
    return CaseSums(found + job.weights * pieces.sure, errors)


def _rough_nodes(job: Job, shares: Reals) -> tuple[Mask, float]:
    """Return the nodes for which single precision will do, and the error that they then have (D26).

    A node's share bounds the terms that cancel there, and each step loses a few ulps of those.
    """
    loss = ROUGH_EPSILON * (_ROUGH_ULPS + 4 * float(job.drawn.max()))
    is_rough = shares * (loss * math.sqrt(len(shares))) < job.negligible
    is_rough[:1] = False  # the sizes of the terms are taken from the pass in double precision
    is_rough &= np.count_nonzero(is_rough) > _WORTH_SPLITTING
    return is_rough, loss * float(np.linalg.norm(shares[is_rough]))


def _choose_nodes(job: Job, sides: list[_SideSpectra], pieces: _Pieces) -> tuple[Indices, Reals]:
    """Return the nodes that matter, and a bound on what each one adds to the answers."""
    radii = log_radii(job.logit)
    logs = sides[0].exponents(radii)
    for side in sides[1:]:
        logs += side.exponents(radii)
    all_pieces = np.exp(-radii * job.drawn[pieces.case]) @ job.weights[pieces.case]
    logs += (np.log(all_pieces + 1e-300) - job.log_norm)[:, None].astype(logs.dtype)
    logs = logs.min(0)
    nodes = np.flatnonzero(logs > math.log(job.negligible / FLOOR_DIVISOR))
    shares = np.exp(np.minimum(logs[nodes], _MAX_ROUGH_LOG)) / np.maximum(nodes, 1)
    kept = worth_keeping(shares / job.negligible)
    return nodes[kept], shares[kept]
