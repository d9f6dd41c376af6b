"""The screen of screen.py for many rows with one period: the nodes where Jensen's sum may be high.

The sum W comes from an FFT, on as coarse a grid as pays. Between two points of the grid it is
interpolated along a line, whose error the curvature bounds (D12). The intervals that the line
cannot clear are halved, until they hold FINEST nodes each.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import chunks
from ...._types import Array, Complexes, Indices, Reals, Scores
from ..budget import PASS, PHASOR
from ..kernels.roots import roots
from .exponential_sums import ROUGH_ERROR

FINEST = 4  # nodes to an interval; the line's error then loosens the bound by about a factor e
_STRIDES = FINEST << np.arange(8)
_FFT_POINT = 1.5 * PASS  # the work for a point of the FFT
_MIDPOINT_TERM = 3 * PASS  # the work for each group at a point that halves an interval
_HALVING = PHASOR * 1000  # the work of the calls that halve some intervals
_NODE = 2 * PHASOR  # the work of bounding one node
_AT_ONCE = 1 << 17  # points of the FFTs, which then stay in the cache


@dataclass
class RowSums:
    """For each row, the sum W of coefficients * exp(i omega scores), in single precision.

    A node matters where W's height reaches the row's `threshold`. The height is the real part if
    `real` is true, and otherwise the modulus.
    """

    scores: Scores
    coefficients: Reals
    threshold: Reals
    period: int
    real: bool

    def __post_init__(self) -> None:
        curvature = (self.coefficients * self.scores**2.0).sum(-1)
        self._bulge = curvature * ((2 * math.pi / self.period) ** 2 / 8)
        self._rounding = ROUGH_ERROR * self.coefficients.sum(-1)

    def heights(self, values: Complexes) -> Reals:
        return values.real if self.real else np.abs(values)

    def error(self, stride: Array | int) -> Reals:
        """Return each row's bound on the error of a line across so many nodes."""
        return self._bulge * stride**2 + self._rounding

    def at(self, row: Indices, nodes: Indices) -> Complexes:
        """Return the sum of row[i] at nodes[i], term by term."""
        values = np.empty(len(row), np.complex64)
        coefficients = self.coefficients.astype(np.float32)
        for part in chunks(len(row), coefficients.shape[1]):
            terms = roots(nodes[part, None], self.scores[row[part]], self.period, np.complex64)
            terms *= coefficients[row[part]]
            values[part] = terms.sum(-1)
        return values


class _Intervals(NamedTuple):
    """Intervals of nodes that may reach the threshold, with the sums at their two ends."""

    row: Indices
    first_node: Indices
    left: Complexes
    right: Complexes


def _best_stride(sums: RowSums) -> int:
    """Return the spacing of the FFT's points that makes the whole screen cheapest."""
    row_count, group_count = sums.coefficients.shape
    if row_count * sums.period / FINEST * _FFT_POINT < 2 * _HALVING:
        return FINEST
    strides = _STRIDES[sums.period % (2 * _STRIDES) == 0][:, None]
    margins = np.maximum(sums.threshold - sums.error(strides), 0)
    # Between its peaks the sum is roughly normal, which tells how many intervals need halving.
    close_share = np.exp(-(margins**2) / ((sums.coefficients**2).sum(-1) + 1e-100))
    close = close_share * sums.period / 2 / strides
    halving_work = ((close + 2) * (_MIDPOINT_TERM * group_count)).sum(-1) + _HALVING
    fft_work = row_count * sums.period / strides.ravel() * _FFT_POINT
    return int(strides[(fft_work + halving_work.cumsum()).argmin(), 0])


def _first_intervals(sums: RowSums, stride: int, most: Reals) -> _Intervals:
    """Return the intervals that the FFT cannot clear. A row with more than `most` gets none."""
    points = sums.period // stride
    thresholds = (sums.threshold - sums.error(stride)).astype(np.float32)[:, None]
    found = []
    for part in chunks(len(thresholds), points, _AT_ONCE):
        signals = np.zeros((part.stop - part.start, points), dtype=np.float32)
        places = -sums.scores[part] % points + np.arange(len(signals))[:, None] * points
        coefficients = sums.coefficients[part].astype(np.float32)
        np.add.at(signals.ravel(), places.ravel(), coefficients.ravel())
        values = fft.rfft(signals, overwrite_x=True)
        high = sums.heights(values) >= thresholds[part]
        close = high[:, :-1] | high[:, 1:]
        close[np.count_nonzero(close, 1) > most[part]] = False
        row, interval = np.divmod(np.flatnonzero(close), points // 2)
        left = row * values.shape[1] + interval
        found.append(
            (row + part.start, interval * stride, values.take(left), values.take(left + 1))
        )
    return _Intervals(*map(np.concatenate, zip(*found)))


def _halved(sums: RowSums, intervals: _Intervals, stride: int) -> _Intervals:
    """Return those of the halves, of `stride` nodes each, that may still reach the threshold."""
    row, first, left, right = intervals
    middle = sums.at(row, first + stride)
    pairs = (row, row), (first, first + stride), (left, middle), (middle, right)
    columns: list[Array] = [np.column_stack(pair).ravel() for pair in pairs]
    halves = _Intervals(*columns)
    heights = np.maximum(sums.heights(halves.left), sums.heights(halves.right))
    close = np.flatnonzero(heights >= (sums.threshold - sums.error(stride))[halves.row])
    return _Intervals(*(column[close] for column in columns))


def high_nodes(sums: RowSums, work: Reals) -> tuple[Indices, Indices, Complexes]:
    """Return the row, the number and the sum of every node that may reach its row's threshold.

    They come row after row, and each sum is within `sums.error(FINEST)`. A row gets no nodes if
    they are too many to bound within its `work`.
    """
    stride = _best_stride(sums)
    interval_work = FINEST * _NODE
    if stride > FINEST:
        interval_work += _MIDPOINT_TERM * sums.coefficients.shape[1]
    intervals = _first_intervals(sums, stride, work / interval_work)
    while stride > FINEST:
        stride //= 2
        intervals = _halved(sums, intervals, stride)

    row, first, left, right = intervals
    fractions = np.arange(FINEST + 1, dtype=np.float32)[:, None] / FINEST
    values = left + (right - left) * fractions
    thresholds = (sums.threshold - sums.error(FINEST)).astype(np.float32)
    high = sums.heights(values) >= thresholds[row]
    # A right end belongs to the next interval, unless it is the last node of all.
    high[FINEST] &= 2 * (first + FINEST) == sums.period
    interval, step = np.divmod(np.flatnonzero(high.T), FINEST + 1)
    return row[interval], first[interval] + step, values.take(step * len(row) + interval)
