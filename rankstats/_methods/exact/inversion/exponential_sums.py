"""Sums of weight * exp(i omega score) at many frequencies: directly, by FFT, or interpolated."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import chunks
from ...._types import Array, Complexes, Indices, Reals, Scores
from ..budget import MERGE, PASS, PHASOR, WORD, Cost
from ..kernels.roots import angles, phasors
from . import pooling

ROUGH_ERROR = 3e-7  # of single precision, relative to the weights' total
TAPS = 22  # on each side of an interpolated value; the error is exp(-pi * TAPS / 2)
INTERPOLATE = 400  # the work for one value
PRODUCT = 0.3  # the work for each group and node in a matrix product
_FFT_LEVEL = 1.6  # the work for each value and each halving
_SMALL_PERIOD = 1 << 16  # its whole FFT stays in the cache, so nothing cleverer pays
_FEW_GROUPS = 200  # up to here, a matrix product beats a large FFT


class Grid(NamedTuple):
    """The frequencies 2 pi j / period. Every `stride`-th one is on the coarse grid."""

    cells: int
    stride: int

    @property
    def period(self) -> int:
        return self.cells * self.stride

    def finer(self, factor: int) -> "Grid":
        return Grid(self.cells * factor, self.stride // factor)

    @property
    def dense(self) -> "Grid":
        return self.finer(self.stride)


def choose_grid(length: int, band: int) -> Grid:
    """A period of at least `length`, sampled twice as finely as scores up to `band` need."""
    stride = length // max(4 * band + 4, 4 * TAPS)
    if stride < 2 or length <= _SMALL_PERIOD:
        stride = 1
    elif stride > 16:
        stride -= stride % 4  # so that the grid can be made finer
    return Grid(2 * fft.next_fast_len(-(-length // (2 * stride)), real=True), stride)


def _by_products(group_count: int, cells: int) -> bool:
    return group_count <= _FEW_GROUPS and cells > _SMALL_PERIOD


def grid_cost(group_count: int, cells: int) -> Cost:
    by_products = _by_products(group_count, cells)
    each = PASS + group_count / 16 if by_products else _FFT_LEVEL * math.log2(cells)
    return Cost(each * cells + 3 * PASS * group_count, 3 * WORD * cells)


class _Products:
    """Sums at row * side + column are a matrix product: for few groups, faster than an FFT."""

    def __init__(self, weights: Reals, scores: Scores, period: int, side: int) -> None:
        self.weights, self.scores, self.period, self.side = weights, scores, period, side
        self.columns = phasors(angles(np.arange(side), scores[:, None], period))

    def span(self, first: int, last: int) -> Complexes:
        starts = np.arange(first, last + 1, self.side)[:, None]
        rows = self.weights * phasors(angles(starts, self.scores, self.period))
        return (rows @ self.columns).ravel()[: last + 1 - first]

    def at(self, nodes: Indices) -> Complexes:
        """For increasing nodes."""
        if nodes[-1] - nodes[0] > max(200 * len(nodes), 1 << 20):
            return direct_sums(self.weights, self.scores, self.period, nodes)
        values = self.span(int(nodes[0]), int(nodes[-1]))
        return values if len(values) == len(nodes) else values[nodes - nodes[0]]


class Spectrum:
    """The sum on the coarse grid, from which any other node follows by interpolation.

    If `rough`, single precision will do.
    """

    def __init__(self, weights: Reals, scores: Scores, grid: Grid, *, rough: bool = False) -> None:
        self.grid, cells = grid, grid.cells
        if _by_products(len(scores), cells):
            self.values = _Products(weights, scores, cells, math.isqrt(cells)).span(0, cells // 2)
        else:
            signal = np.zeros(cells, dtype=np.float32 if rough else float)
            np.add.at(signal, -scores % cells, weights.astype(signal.dtype, copy=False))
            self.values = fft.rfft(signal, overwrite_x=True)

    def _on_grid(self, cell: Indices) -> Complexes:
        cells = self.grid.cells
        if cell.min() >= 0 and cell.max() <= cells // 2:
            return self.values[cell]
        cell = cell % cells
        values = self.values[np.minimum(cell, cells - cell)]
        return np.conjugate(values, out=values, where=2 * cell > cells)

    def at(self, nodes: Indices) -> Complexes:
        stride = self.grid.stride
        if stride == 1:
            return self._on_grid(nodes)
        cell, offset = np.divmod(nodes, stride)
        offsets, which = np.unique(offset, return_inverse=True)
        reach = np.arange(1 - TAPS, TAPS + 1)
        x = offsets[:, None] / stride - reach
        taps = np.sinc(x) * np.exp(math.pi * TAPS / 2 * (np.sqrt(1 - (x / TAPS) ** 2) - 1))
        values = np.empty(len(nodes), dtype=complex)
        for part in chunks(len(nodes), len(reach)):
            values[part] = (self._on_grid(cell[part, None] + reach) * taps[which[part]]).sum(-1)
        return values


def direct_sums(weights: Reals, scores: Scores, period: int, nodes: Indices) -> Complexes:
    parts = chunks(len(nodes), len(scores))
    return np.concatenate(
        [(phasors(angles(nodes[p, None], scores, period)) * weights).sum(-1) for p in parts]
    )


def sums_costs(group_count: int, grid: Grid, node_count: float) -> list[float]:
    """The work of `sums_at` directly, by interpolation, and on the whole fine grid."""
    return [
        node_count * group_count * PHASOR,
        grid_cost(group_count, grid.cells).work + node_count * INTERPOLATE,
        grid_cost(group_count, grid.period).work + node_count * PASS,
    ]


def sums_at(
    weights: Reals, scores: Scores, multiple: int, grid: Grid, node_count: int
) -> Callable[[Array], Array]:
    """The cheapest way to the sum at `multiple` times each of so many increasing nodes."""
    way = np.argmin(sums_costs(len(scores), grid, node_count))
    if way == 0:
        return partial(direct_sums, weights, scores * multiple, grid.period)
    if way == 1 and grid.stride > 1:
        spectrum = Spectrum(weights, scores, grid)
        return lambda nodes: spectrum.at(nodes * multiple)
    if _by_products(len(scores), grid.period):
        return _Products(weights, scores * multiple, grid.period, 1024).at
    return Spectrum(weights, scores * multiple, grid.dense).at


def sums_on(
    weights: Reals, scores: Scores, grid: Grid, nodes: Indices
) -> tuple[Cost, Callable[[], Complexes]]:
    """As `sums_at`, with its cost. Nodes that end far short of the period allow two more ways."""
    groups, span, period = len(scores), int(nodes[-1]) + 1, grid.period
    side, rate = math.isqrt(span), span * 2 * math.pi / period

    def by_products() -> Complexes:
        return _Products(weights, scores, period, side).span(0, span - 1)[nodes]

    def by_pooling() -> Complexes:
        rule = pooling.pool(scores, weights, 1, rate)
        within = phasors(np.outer(nodes * (2 * math.pi / period), rule.offsets)) @ rule.counts.T
        return (within * phasors(angles(nodes[:, None], rule.centres, period))).sum(-1)

    def in_general() -> Complexes:
        return sums_at(weights, scores, 1, grid, len(nodes))(nodes)

    products = groups * (PRODUCT * span + 2 * side * PHASOR) + PASS * span
    pooled = len(nodes) * pooling.pooled_size(scores, 1, rate)
    general = sums_costs(groups, grid, len(nodes))
    cells = (0, grid.cells, period)[int(np.argmin(general))]
    ways = [
        (Cost(min(general), 3 * WORD * cells), in_general),
        (Cost(products, 8 * WORD * groups * side + 2 * WORD * span), by_products),
        (
            Cost(MERGE * groups + PASS * pooled + 20 * PHASOR * len(nodes), WORD * pooled),
            by_pooling,
        ),
    ]
    return min(ways, key=lambda way: way[0].work)
