"""The screen of screen.py for many rows with one period: the nodes where Jensen's sum may be high.

The sum comes from an FFT, as coarse as pays. Between its points it is interpolated along a line,
whose error the curvature bounds. Cells that the line cannot clear are halved.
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

FINEST = 4  # nodes to a cell; the line's error then loosens the bound by about e
_STRIDES = FINEST << np.arange(8)
_POINT = 1.5 * PASS  # the work for a point of the FFT
_TERM = 3 * PASS  # and for a group at a point that halves a cell
_HALVING = PHASOR * 1000  # and for the calls that halve some cells
_NODE = 2 * PHASOR  # the work of bounding one node
_AT_ONCE = 1 << 17  # points of the FFTs, which then stay in the cache


@dataclass
class Sums:
    """For each row, the sum of weights * exp(i omega scores). It matters from the `level` up.

    That is its real part if it is `signed`, and otherwise its modulus.
    """

    scores: Scores
    weights: Reals
    level: Reals
    period: int
    signed: bool

    def __post_init__(self) -> None:
        curvature = (self.weights * self.scores**2.0).sum(-1)
        self._bulge = curvature * ((2 * math.pi / self.period) ** 2 / 8)
        self._rounding = 4 * ROUGH_ERROR * self.weights.sum(-1)

    def heights(self, values: Complexes) -> Reals:
        return values.real if self.signed else np.abs(values)

    def error(self, stride: Array | int) -> Reals:
        """Of the line across so many nodes."""
        return self._bulge * stride**2 + self._rounding

    def at(self, row: Indices, nodes: Indices) -> Complexes:
        values, weights = np.empty(len(row), np.complex64), self.weights.astype(np.float32)
        for part in chunks(len(row), weights.shape[1]):
            waves = roots(nodes[part, None], self.scores[row[part]], self.period, np.complex64)
            values[part] = np.multiply(waves, weights[row[part]], waves).sum(-1)
        return values


class _Cells(NamedTuple):
    row: Indices
    first: Indices  # node
    left: Complexes
    right: Complexes


def _best_stride(sums: Sums) -> int:
    """Between its peaks the sum is roughly normal, which tells how many cells need halving."""
    if len(sums.level) * sums.period / FINEST * _POINT < 2 * _HALVING:
        return FINEST
    strides = _STRIDES[sums.period % (2 * _STRIDES) == 0][:, None]
    margins = np.maximum(sums.level - sums.error(strides), 0)
    close = np.exp(-(margins**2) / ((sums.weights**2).sum(-1) + 1e-100)) * sums.period / 2 / strides
    halving = ((close + 2) * (_TERM * sums.weights.shape[1])).sum(-1) + _HALVING
    work = len(sums.level) * sums.period / strides.ravel() * _POINT + halving.cumsum()
    return int(strides[work.argmin(), 0])


def _first_cells(sums: Sums, stride: int, most: Reals) -> _Cells:
    count, parts = sums.period // stride, []
    levels = (sums.level - sums.error(stride)).astype(np.float32)[:, None]
    for part in chunks(len(levels), count, _AT_ONCE):
        signals = np.zeros((part.stop - part.start, count), dtype=np.float32)
        index = -sums.scores[part] % count + np.arange(len(signals))[:, None] * count
        np.add.at(signals.ravel(), index.ravel(), sums.weights[part].ravel().astype(np.float32))
        values = fft.rfft(signals, overwrite_x=True)
        high = sums.heights(values) >= levels[part]
        close = high[:, :-1] | high[:, 1:]
        close[np.count_nonzero(close, 1) > most[part]] = False
        row, cell = np.divmod(np.flatnonzero(close), count // 2)
        at = row * values.shape[1] + cell
        parts.append((row + part.start, cell * stride, values.take(at), values.take(at + 1)))
    return _Cells(*map(np.concatenate, zip(*parts)))


def _halved(sums: Sums, cells: _Cells, stride: int) -> _Cells:
    """Those of the halves, of `stride` nodes each, that may still reach the level."""
    row, first, left, right = cells
    middle = sums.at(row, first + stride)
    pairs = (row, row), (first, first + stride), (left, middle), (middle, right)
    columns: list[Array] = [np.column_stack(pair).ravel() for pair in pairs]
    halves = _Cells(*columns)
    heights = np.maximum(sums.heights(halves.left), sums.heights(halves.right))
    close = np.flatnonzero(heights >= (sums.level - sums.error(stride))[halves.row])
    return _Cells(*(column[close] for column in columns))


def high_nodes(sums: Sums, work: Reals) -> tuple[Indices, Indices, Complexes]:
    """Row after row: the row, the node, and the sum there to within `sums.error(FINEST)`.

    A row has none if they are too many to bound within its `work`.
    """
    stride = _best_stride(sums)
    each = FINEST * _NODE + (stride > FINEST) * _TERM * sums.weights.shape[1]
    cells = _first_cells(sums, stride, work / each)
    while stride > FINEST:
        stride //= 2
        cells = _halved(sums, cells, stride)
    row, first, left, right = cells
    steps = np.arange(FINEST + 1, dtype=np.float32)[:, None] / FINEST
    values = left + (right - left) * steps
    high = sums.heights(values) >= (sums.level - sums.error(FINEST)).astype(np.float32)[row]
    high[FINEST] &= 2 * (first + FINEST) == sums.period  # other right ends start the next cell
    cell, step = np.divmod(np.flatnonzero(high.T), FINEST + 1)
    return row[cell], first[cell] + step, values.take(step * len(row) + cell)
