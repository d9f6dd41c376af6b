"""The double trapezoid sum of inversion/fourier.py, planned and screened for all rows at once.

It wins beyond about a hundred items outside the block. Rows with one period share an FFT of the
sums that bound their integrands. Between its points those sums are interpolated along a straight
line, whose error the curvature bounds. Only the products themselves are taken row by row.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import EPSILON, bernstein_radius, chunks
from ...._types import Array
from ..budget import MULTIPLY, PASS, PHASOR, SET_UP
from ..inversion.bernoulli import Powers, subset_transform
from ..inversion.exponential_sums import ROUGH_ERROR
from ..inversion.roots import poles, roots
from .problem import Conditioned
from .tilt import Spread, Tilts, round_period

_STRIDE = 4  # nodes to a point of the FFT; the line's error then loosens the bound by about e
_MAX_PERIOD = 1 << 23
_MARGIN = 10  # the tolerance over each part left out: cells, nodes, angles, and the aliases
_NODE = 2 * PHASOR  # the work of bounding one node
_TERM = PHASOR  # the work at one node and angle, besides the groups'
_LEAST_ANGLES = 6  # for each of the period's nodes, where all pass the screen
_WORTH_SPLITTING = 2 * SET_UP  # a row with less work is not split by precision
_ROUGH_EPSILON = 2.0**-23


class _Rows(NamedTuple):
    """Rows with one period. Scores are measured from a centre, and so is the target."""

    scores: Array
    counts: Array
    rest_counts: Array  # without the block
    rates: Array
    target: Array
    s: Array
    negligible: Array
    angle_count: Array
    work: Array


class _Nodes(NamedTuple):
    """The nodes that matter, row after row, each with `lengths` angles from `first` on."""

    row: Array
    nodes: Array
    shares: Array  # a bound on each one's part in the answer
    first: Array
    lengths: Array


def solve(batch: Conditioned, tolerance: float, work: Array) -> Array:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    m, tilts = batch.quota, Tilts(batch, positive=True)
    spread = Spread(batch.scores, tilts.counts, tilts.rates, m)
    expected = spread.quota_chance * 0.3 / (1 + np.abs(tilts.s) * spread.sd)
    negligible = tolerance * expected / _MARGIN
    precision = -np.log(negligible / 4)
    excess = batch.target - spread.mean - m * spread.slope
    length = np.maximum(spread.reach(-1, precision) + excess, spread.reach(1, precision) - excess)
    periods = round_period(np.minimum(length + 1, _MAX_PERIOD) / _STRIDE) * _STRIDE
    angles = bernstein_radius(spread.variance, precision) + np.abs(spread.drawn - m) + 1
    centre = np.rint(spread.slope).astype(np.int64)
    rows = _Rows(
        batch.scores - centre[:, None],
        tilts.counts,
        batch.counts,
        tilts.rates,
        batch.target - m * centre,
        tilts.s,
        negligible,
        np.minimum(angles, tilts.counts.sum(-1)).astype(np.int64) * (m > 0) + 1,
        work,
    )
    sums, noise = np.full((2, len(work)), np.nan)
    usable = tilts.usable & (periods < _MAX_PERIOD) & (_least_work(rows, periods) < work)
    for period in np.unique(periods[usable]).tolist():
        members = np.flatnonzero(usable & (periods == period))
        for part in chunks(len(members), period, 1 << 19):
            own = _Rows(*(column[members[part]] for column in rows))
            sums[members[part]], noise[members[part]] = _invert(own, m, period)
    # Where the bound's exponent exceeds the tilt, the aliases from above have probability 1.
    decay = np.maximum(tilts.s * periods, 1e-9)
    known = np.exp(np.minimum(-decay - tilts.log_scale, 300)) / -np.expm1(-decay)
    known *= spread.exponent(precision) >= tilts.s
    errors = (noise + 4 * negligible) / -np.expm1(-decay) + EPSILON * tilts.log_outcomes * known
    return tilts.checked(sums - known, errors, np.full(len(work), -np.inf), tolerance)


def _term_work(counts: Array) -> Array:
    passes = np.count_nonzero(counts, axis=-1) + np.log2(counts + 1).sum(-1) / 8
    return (_TERM + MULTIPLY * passes) / 2  # most terms are in single precision


def _least_work(rows: _Rows, periods: Array) -> Array:
    """A low guess before the screen: with g groups, about exp(-g * level**2) of the nodes pass."""
    share = np.ones(len(periods))
    for counts in (rows.counts, rows.rest_counts):
        weights, half = counts * rows.rates * (1 - rows.rates) + 1e-100, counts.sum(-1) / 2
        level = weights.sum(-1) + half * np.expm1(np.log(100 * rows.negligible) / half)
        share = np.minimum(share, np.exp(-(np.maximum(level, 0) ** 2) / (weights**2).sum(-1)))
    return periods * (PASS / _STRIDE + share**2 * _LEAST_ANGLES * _term_work(rows.counts))


class _Bound:
    """Jensen's bound on the product over some of the items, from the sum of v * wave."""

    def __init__(self, rows: _Rows, counts: Array, period: int, *, signs: bool) -> None:
        weights, cells = counts * rows.rates * (1 - rows.rates), period // _STRIDE
        self.total, self.half_items, self.signs = weights.sum(-1), counts.sum(-1) / 2, signs
        curvature = (weights * rows.scores**2.0).sum(-1)
        self.error = curvature * (2 * math.pi / cells) ** 2 / 8 + 4 * ROUGH_ERROR * self.total
        index = -rows.scores % cells + np.arange(len(counts))[:, None] * cells
        signals = np.zeros((len(counts), cells), dtype=np.float32)
        np.add.at(signals.ravel(), index.ravel(), weights.ravel().astype(np.float32))
        self.sums = fft.rfft(signals, overwrite_x=True)

    def level(self, floor: Array, row: Array | slice = slice(None)) -> Array:
        """The height of the sum below which the product is below `floor`."""
        half = self.half_items[row]
        return self.total[row] + half * np.expm1(np.log(floor) / half) - self.error[row]

    def heights(self, sums: Array) -> Array:
        return sums.real if self.signs else np.abs(sums)

    def close_cells(self, floor: Array) -> Array:
        close = self.heights(self.sums) >= self.level(floor)[:, None].astype(np.float32)
        close[:, :-1] |= close[:, 1:]
        return close

    def at(self, row: Array, cell: Array) -> Array:
        """The sums at the `_STRIDE` nodes from each cell on."""
        left = self.sums[row, cell]
        right = self.sums[row, np.minimum(cell + 1, self.sums.shape[1] - 1)]
        steps = np.arange(_STRIDE, dtype=np.float32)[:, None] / _STRIDE
        return (left + (right - left) * steps).T.ravel()

    def log_size(self, row: Array, heights: Array) -> Array:
        half = self.half_items[row]
        gap = np.maximum((self.total - self.error)[row] - heights, 0)
        return half * np.log1p(-np.minimum(gap / half, 1 - 1e-9))


def _choose_nodes(rows: _Rows, quota: int, period: int, angle_count: int) -> _Nodes:
    whole = _Bound(rows, rows.counts, period, signs=not quota)
    # The items outside a block may bound the product better by themselves.
    has_block = bool((rows.rest_counts != rows.counts).any())
    rest = _Bound(rows, rows.rest_counts, period, signs=False) if has_block else None
    floor = rows.negligible / (1 + 1 / (rows.s * period) + np.log1p(1 / rows.s) / math.pi)
    close = whole.close_cells(floor) & (rest.close_cells(floor) if rest else True)
    close &= (close.sum(-1) * _STRIDE * _NODE < rows.work)[:, None]
    owner, cell = np.nonzero(close)
    row: Array = owner.repeat(_STRIDE)
    nodes: Array = (cell[:, None] * _STRIDE + np.arange(_STRIDE)).ravel()
    sums = whole.at(owner, cell)
    heights = whole.heights(sums)
    logs = whole.log_size(row, heights)
    if rest:
        logs = np.minimum(logs, rest.log_size(row, np.abs(rest.at(owner, cell))))
    elif quota:
        logs -= np.log1p(2 * np.minimum(heights, angle_count**2 / 8)) / 2  # the mean over angles
    # The kernel is at most 2 / period over the chord, and over 1 - exp(-s).
    chord = np.maximum(nodes * (4 / period * np.exp(-rows.s / 2))[row], -np.expm1(-rows.s)[row])
    kernel = 2 / period / chord
    shares: Array = np.exp(logs) * kernel * (2 * nodes <= period)
    kept = np.flatnonzero(_worth_keeping(row, shares / rows.negligible[row], len(floor)))
    row, nodes, shares, sums, heights = (a[kept] for a in (row, nodes, shares, sums, heights))
    if not quota:
        return _Nodes(row, nodes, shares, np.zeros_like(nodes), np.ones_like(nodes))
    floors = (rows.negligible / np.maximum(np.bincount(row, minlength=len(floor)), 1))[row]
    level = whole.level(floors / kernel[kept], row)
    reach, peak = np.arccos(np.clip(level / (heights + 1e-30), -1, 1)), -np.angle(sums)
    reach += 1e-4  # or rounding could leave one angle out of a whole circle
    first = np.ceil((peak - reach) * (angle_count / (2 * math.pi))).astype(np.int64)
    last = np.floor((peak + reach) * (angle_count / (2 * math.pi))).astype(np.int64)
    return _Nodes(row, nodes, shares, first, np.clip(last - first + 1, 1, angle_count))


def _worth_keeping(row: Array, shares: Array, row_count: int) -> Array:
    """All but each row's smallest shares, as many as together stay within 1."""
    octave = np.clip((shares.view(np.int64) >> 52) - (1023 - 39), 0, 39)  # the exponent bits
    totals = np.bincount(row * 40 + octave, shares, row_count * 40).reshape(-1, 40).cumsum(-1)
    return octave >= np.count_nonzero(totals <= 1, axis=-1)[row]


def _invert(rows: _Rows, quota: int, period: int) -> tuple[Array, Array]:
    """Each row's trapezoid sum and its rounding error."""
    angle_count, count = int(rows.angle_count.max()), len(rows.s)
    row, nodes, shares, first, lengths = _choose_nodes(rows, quota, period, angle_count)
    each, terms = _term_work(rows.counts), np.bincount(row, lengths, count)
    affordable = (terms > 0) & (terms * each < rows.work)

    # A node whose share is tiny needs few digits, and single precision is twice as fast.
    error = np.sqrt(16 + (rows.counts**2.0).sum(-1))
    is_rough = shares * (_ROUGH_EPSILON * error * np.sqrt(terms))[row] < rows.negligible[row]
    edges, values = row.searchsorted(np.arange(count + 1)), np.zeros(len(nodes), dtype=complex)
    for i in np.flatnonzero(affordable).tolist():
        present, own = rows.counts[i] > 0, np.arange(edges[i], edges[i + 1])
        factors = rows.scores[i, present], rows.rates[i, present], Powers(rows.counts[i, present])
        rough = is_rough[own] & (terms[i] * each[i] > _WORTH_SPLITTING)
        for part, dtype in ((own[~rough], np.complex128), (own[rough], np.complex64)):
            if len(part):
                window = angle_count, first[part], lengths[part]
                values[part] = subset_transform(
                    *factors, quota, nodes[part], period, *window, dtype
                )

    values *= roots(nodes * -(rows.target % period)[row], period)
    values /= poles(nodes, period, rows.s[row])
    values *= np.where((nodes == 0) | (2 * nodes == period), 1, 2) / period
    noise = EPSILON * error * np.bincount(row, np.abs(values), count) + rows.negligible
    return np.where(affordable, np.bincount(row, values.real, count), np.nan), noise
