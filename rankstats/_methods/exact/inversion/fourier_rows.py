"""The double trapezoid sum of fourier.py, planned and screened for all rows at once.

It wins beyond about a hundred items outside the block. Rows with one period share an FFT of the
sums that bound their integrands. Between its points those sums are interpolated along a straight
line, whose error the curvature bounds. Only the products themselves are taken row by row.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import EPSILON, ROUGH_EPSILON, chunks
from ...._types import Array, Complexes, Counts, Indices, Ints, Mask, Reals, Scores
from ..budget import MULTIPLY, PASS, PHASOR, SET_UP
from ..kernels.products import Factors, Powers, Window, subset_transform
from ..kernels.roots import roots
from ..kernels.selection import worth_keeping
from ..problem_rows import Conditioned
from .exponential_sums import ROUGH_ERROR
from .jensen import Jensen, angle_window
from .tilt_rows import Tilts, round_period
from .trapezoid import kernel_modulus, kernel_total, node_weights, poles

_SOLVE_FROM = 3.0  # standard deviations; nearer the mean, the tilt need not be solved for
_STRIDE = 4  # nodes to a point of the FFT; the line's error then loosens the bound by about e
_MAX_PERIOD = 1 << 20  # beyond, one law's screen is quicker: it interpolates from a coarser grid
_MARGIN = 10  # the tolerance over each part left out: cells, nodes, angles, and the aliases
_NODE = 2 * PHASOR  # the work of bounding one node
_TERM = PHASOR  # the work at one node and angle, besides the groups'
_LEAST_ANGLES = 6  # for each of the period's nodes, where all pass the screen
_WORTH_SPLITTING = 2 * SET_UP  # a row with less work is not split by precision


class _Rows(NamedTuple):
    """Rows with one period. Scores are measured from a centre, and so is the target."""

    scores: Scores
    counts: Counts
    rest_counts: Counts  # without the block
    rates: Reals
    quota: Counts  # 0 for signs
    target: Scores
    s: Reals
    negligible: Reals
    angle_count: Counts
    work: Reals  # allowed
    term_work: Reals  # at one node and angle

    def take(self, rows: Indices) -> "_Rows":
        if len(rows) == len(self.s):
            return self
        columns: list[Array] = [column[rows] for column in self]
        return _Rows(*columns)


class _Nodes(NamedTuple):
    """The nodes that matter, row after row, each with its window of angles."""

    row: Indices
    nodes: Indices
    shares: Reals  # a bound on each one's part in the answer
    window: Window


def solve(conditioned: Conditioned, work: Reals) -> Reals:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    batch = conditioned.whole
    tilts = Tilts(batch, batch.z < -_SOLVE_FROM)
    spread, negligible = tilts.spread, batch.tolerance * tilts.expected / _MARGIN
    precision = -np.log(negligible / 4)
    excess = batch.target - spread.mean - batch.for_each_drawn(spread.slope)
    down, up = spread.reaches(precision)
    length = np.maximum(down + excess, up - excess)
    periods = round_period(np.minimum(length + 1, _MAX_PERIOD) / _STRIDE) * _STRIDE
    angle_counts = np.ones(len(work), dtype=np.int64)
    if batch.quota is not None:
        radius = spread.count_radius(precision) + np.abs(spread.drawn - batch.quota) + 1
        angle_counts += np.minimum(radius, tilts.counts.sum(-1)).astype(np.int64)
    centre = np.rint(spread.slope).astype(np.int64)
    scores, target = tilts.scores - centre[:, None], batch.target - batch.for_each_drawn(centre)
    groups = scores, tilts.counts, conditioned.rest.counts[batch.urn], spread.rates
    event = batch.for_each_drawn(np.ones_like(target)), target
    rows = _Rows(*groups, *event, tilts.s, negligible, angle_counts, work, _term_work(tilts.counts))
    sums, noise = np.full((2, len(work)), np.nan)
    usable = tilts.usable & (periods < _MAX_PERIOD) & (_least_work(rows, periods) < work)
    for period in set(periods[usable].tolist()):
        members = np.flatnonzero(usable & (periods == period))
        for part in chunks(len(members), period, 1 << 19):
            own = rows.take(members[part])
            sums[members[part]], noise[members[part]] = _invert(own, period)
    # Where the bound's exponent exceeds the tilt, the aliases from above have probability 1.
    decay = np.maximum(tilts.s * periods, 1e-9)
    known = np.exp(np.minimum(-decay - tilts.log_scale, 300)) / -np.expm1(-decay)
    known *= spread.exponent(precision) >= tilts.s
    errors = (noise + 4 * negligible) / -np.expm1(-decay) + EPSILON * tilts.log_outcomes * known
    return tilts.checked(sums - known, errors, batch.tolerance)


def _term_work(counts: Counts) -> Reals:
    passes = ((counts > 0) + np.log2(counts + 1) / 8).sum(-1)
    return (_TERM + MULTIPLY * passes) / 2  # most terms are in single precision


def _least_work(rows: _Rows, periods: Ints) -> Reals:
    """A low guess before the screen: with g groups, about exp(-g * level**2) of the nodes pass."""
    counts = np.array([rows.counts, rows.rest_counts])
    weights = counts * (rows.rates * (1 - rows.rates)) + 1e-100
    level = Jensen(weights.sum(-1), counts.sum(-1)).level(np.log(100 * rows.negligible))
    share = np.exp(-(np.maximum(level, 0) ** 2) / (weights**2).sum(-1)).min(0)
    return periods * (PASS / _STRIDE + share**2 * _LEAST_ANGLES * rows.term_work)


class _Heights:
    """The sums that bound the product over some of the items, from one FFT for each row."""

    def __init__(self, rows: _Rows, counts: Counts, period: int, *, signs: bool) -> None:
        weights, cells = counts * rows.rates * (1 - rows.rates), period // _STRIDE
        total, curvature = weights.sum(-1), (weights * rows.scores**2.0).sum(-1)
        error = curvature * (2 * math.pi / cells) ** 2 / 8 + 4 * ROUGH_ERROR * total
        self.jensen, self.of = Jensen(total, counts.sum(-1), error), np.real if signs else np.abs
        index = -rows.scores % cells + np.arange(len(counts))[:, None] * cells
        signals = np.zeros((len(counts), cells), dtype=np.float32)
        np.add.at(signals.ravel(), index.ravel(), weights.ravel().astype(np.float32))
        self.sums = fft.rfft(signals, overwrite_x=True)

    def close_cells(self, floor: Reals) -> Mask:
        close = self.of(self.sums) >= self.jensen.level(np.log(floor))[:, None].astype(np.float32)
        close[:, :-1] |= close[:, 1:]
        return close

    def at(self, row: Indices, cell: Indices) -> Complexes:
        """The sums at the `_STRIDE` nodes from each cell on."""
        left = self.sums[row, cell]
        right = self.sums[row, np.minimum(cell + 1, self.sums.shape[1] - 1)]
        steps = np.arange(_STRIDE, dtype=np.float32)[:, None] / _STRIDE
        return (left + (right - left) * steps).T.ravel()

    def bound(self, row: Indices) -> Jensen:
        return Jensen(*(np.asarray(each)[row] for each in self.jensen))


def _choose_nodes(rows: _Rows, period: int, *, signs: bool) -> _Nodes:
    whole = _Heights(rows, rows.counts, period, signs=signs)
    angle_count = int(rows.angle_count.max())
    # The items outside a block may bound the product better by themselves.
    has_block = bool((rows.rest_counts != rows.counts).any())
    rest = _Heights(rows, rows.rest_counts, period, signs=False) if has_block else None
    floor = rows.negligible / kernel_total(period, rows.s)
    close = whole.close_cells(floor) & (rest.close_cells(floor) if rest else True)
    close &= (close.sum(-1) * _STRIDE * _NODE < rows.work)[:, None]
    owner, cell = np.nonzero(close)
    row: Array = owner.repeat(_STRIDE)
    nodes: Array = (cell[:, None] * _STRIDE + np.arange(_STRIDE)).ravel()

    sums = whole.at(owner, cell)
    heights = whole.of(sums)
    logs = whole.bound(row).log_bound(heights)
    if rest:
        logs = np.minimum(logs, rest.bound(row).log_bound(np.abs(rest.at(owner, cell))))
    elif not signs:
        logs -= np.log1p(2 * np.minimum(heights, angle_count**2 / 8)) / 2  # the mean over angles
    kernel = np.asarray(kernel_modulus(nodes, period, rows.s[row]))
    shares = np.exp(logs) * kernel * (2 * nodes <= period)
    kept = np.flatnonzero(worth_keeping(shares / rows.negligible[row], row))
    row, nodes = row[kept], nodes[kept]

    # The angles left out share one more negligible part among a row's nodes.
    floors = (rows.negligible / np.maximum(np.bincount(row, minlength=len(floor)), 1))[row]
    level = whole.bound(row).level(np.log(floors / kernel[kept]))
    return _Nodes(row, nodes, shares[kept], angle_window(sums[kept], level, angle_count))


def _invert(rows: _Rows, period: int) -> tuple[Reals, Reals]:
    """Each row's trapezoid sum and its rounding error."""
    count = len(rows.s)
    row, nodes, shares, window = _choose_nodes(rows, period, signs=not rows.quota.any())
    each, terms = rows.term_work, np.bincount(row, window.lengths, count)
    affordable = (terms > 0) & (terms * each < rows.work)

    # A node whose share is tiny needs few digits, and single precision is twice as fast.
    error = np.sqrt(16 + (rows.counts**2.0).sum(-1))
    is_rough = shares * (ROUGH_EPSILON * error * np.sqrt(terms))[row] < rows.negligible[row]
    edges, values = row.searchsorted(np.arange(count + 1)), np.zeros(len(nodes), dtype=complex)
    for i in np.flatnonzero(affordable).tolist():
        present, own = rows.counts[i] > 0, np.arange(edges[i], edges[i + 1])
        factors = Factors(
            rows.scores[i, present], rows.rates[i, present], Powers(rows.counts[i, present])
        )
        rough = is_rough[own] & (terms[i] * each[i] > _WORTH_SPLITTING)
        for part, dtype in ((own[~rough], np.complex128), (own[rough], np.complex64)):
            if len(part):
                own_angles = window.take(part)
                values[part] = subset_transform(
                    factors, rows.quota[i], nodes[part], period, own_angles, dtype
                )

    values *= roots(nodes, -rows.target[row], period) * node_weights(nodes, period)
    values /= poles(nodes, period, rows.s[row])
    noise = EPSILON * error * np.bincount(row, np.abs(values), count) + rows.negligible
    return np.where(affordable, np.bincount(row, values.real, count), np.nan), noise
