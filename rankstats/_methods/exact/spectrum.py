"""Sums of weight * exp(i omega score), and the frequencies at which they are large."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._numerics import chunks
from ..._types import Array
from .inversion import angles, phasors
from .request import MILLISECOND, Cost

_TAPS = 22  # on each side; the error is exp(-pi * _TAPS / 2)
_TAP_COST = 400  # for one interpolated value
_DIRECT_COST = 50  # for one group at one node
_SMALL_PERIOD = 1 << 16


class Grid(NamedTuple):
    """The frequencies 2 pi j / period. Every `stride`-th one is on the coarse grid."""

    cells: int
    stride: int

    @property
    def period(self) -> int:
        return self.cells * self.stride

    @property
    def dense(self) -> "Grid":
        return Grid(self.period, 1)


def choose_grid(length: int, band: int) -> Grid:
    """A period of at least `length`, sampled twice as finely as scores up to `band` need."""
    stride = length // max(4 * band + 4, 4 * _TAPS)
    if stride < 2 or length <= _SMALL_PERIOD:
        stride = 1
    return Grid(2 * fft.next_fast_len(-(-length // (2 * stride)), real=True), stride)


def _by_products(group_count: int, cells: int) -> bool:
    return group_count <= 200 and cells > _SMALL_PERIOD


def grid_cost(group_count: int, cells: int) -> Cost:
    each = 4 + group_count / 10 if _by_products(group_count, cells) else 1.3 * math.log2(cells)
    return Cost(each * cells + 15.0 * group_count, 32.0 * cells)


class Spectrum:
    """The sum on the coarse grid, from which any other node follows by interpolation."""

    def __init__(self, weights: Array, scores: Array, grid: Grid) -> None:
        self.grid, cells = grid, grid.cells
        count = cells // 2 + 1
        if _by_products(len(scores), cells):
            side = math.isqrt(count) + 1
            steps = np.arange(side)[:, None]
            coarse = weights * phasors(angles(steps * side, scores, cells))
            self.values = (coarse @ phasors(angles(steps, scores, cells)).T).ravel()[:count]
        else:
            self.values = fft.rfft(np.bincount(-scores % cells, weights, cells), overwrite_x=True)

    def _on_grid(self, cell: Array) -> Array:
        cells = self.grid.cells
        if cell.min() >= 0 and cell.max() <= cells // 2:
            return self.values[cell]
        cell = cell % cells
        values = self.values[np.minimum(cell, cells - cell)]
        return np.conjugate(values, out=values, where=2 * cell > cells)

    def at(self, nodes: Array) -> Array:
        stride = self.grid.stride
        if stride == 1:
            return self._on_grid(nodes)
        cell, offset = np.divmod(nodes, stride)
        offsets, which = np.unique(offset, return_inverse=True)
        reach = np.arange(1 - _TAPS, _TAPS + 1)
        x = offsets[:, None] / stride - reach
        taps = np.sinc(x) * np.exp(math.pi * _TAPS / 2 * (np.sqrt(1 - (x / _TAPS) ** 2) - 1))
        values = np.empty(len(nodes), dtype=complex)
        for part in chunks(len(nodes), len(reach)):
            values[part] = (self._on_grid(cell[part, None] + reach) * taps[which[part]]).sum(-1)
        return values


def _direct(weights: Array, scores: Array, period: int, nodes: Array) -> Array:
    parts = chunks(len(nodes), len(scores))
    return np.concatenate(
        [(phasors(angles(nodes[p, None], scores, period)) * weights).sum(-1) for p in parts]
    )


def sums_costs(group_count: int, grid: Grid, node_count: float) -> list[float]:
    """The work of `sums_at` directly, by interpolation, and on the whole fine grid."""
    return [
        node_count * group_count * _DIRECT_COST,
        grid_cost(group_count, grid.cells).work + node_count * _TAP_COST,
        grid_cost(group_count, grid.period).work + node_count * 3,
    ]


def sums_at(weights: Array, scores: Array, multiple: int, grid: Grid, nodes: Array) -> Array:
    """The sum at `multiple` times each node."""
    way = np.argmin(sums_costs(len(scores), grid, len(nodes)))
    if way == 0:
        return _direct(weights, scores * multiple, grid.period, nodes)
    if way == 1 and grid.stride > 1:
        return Spectrum(weights, scores, grid).at(nodes * multiple)
    return Spectrum(weights, scores * multiple, grid.dense).at(nodes)


def screen(
    weights: Array, scores: Array, grid: Grid, level: float, real: bool, node_cost: float
) -> Generator[Cost, None, tuple[Array, Array]]:
    """Every node up to period / 2 where the sum's modulus, or real part, reaches `level`.

    Between two nodes h apart the sum exceeds its ends by at most curvature * h**2 / 8, so
    cells are halved until they are cleared or have no node inside. No peak can be missed.
    `node_cost` is what the caller will spend on a node. Returns the nodes and their sums.
    """
    height = np.real if real else np.abs
    period, total = grid.period, weights.sum()
    centre = 0.0 if real else weights @ scores / total
    bulge = weights @ (scores - centre) ** 2 * (2 * math.pi / period) ** 2 / 8

    cost, live_share, kept_share = grid_cost(len(scores), grid.cells), 0.0, 0.0
    margin = bulge * grid.stride**2
    if cost.work > 5 * MILLISECOND and len(scores) <= 4000:
        # A sample of nodes shows a hopeless case before the grid is allocated.
        sample = (np.arange(1, 257) * (math.sqrt(5) - 1) % 1 * (period // 2)).astype(np.int64)
        heights = height(_direct(weights, scores, period, sample))
        live_share, kept_share = (heights >= level - margin).mean(), (heights >= level).mean()
    if level <= margin and not real:
        live_share = 1.0
    if level <= 0 and not real:
        kept_share = 1.0
    refining = live_share * grid.cells / 2 * _TAP_COST * min(grid.stride - 1, 2)
    if refining > grid_cost(len(scores), period).work:
        grid, refining = grid.dense, 0.0
        cost = grid_cost(len(scores), period)
    yield cost._replace(ahead=refining + kept_share * period / 2 * node_cost)

    spectrum = Spectrum(weights, scores, grid)
    heights = height(spectrum.values)
    if grid.stride == 1:
        nodes = np.flatnonzero(heights >= level)
        return nodes, spectrum.values[nodes]
    near = np.flatnonzero(heights >= level - margin)
    kept = near[heights[near] >= level]
    found = [(kept * grid.stride, spectrum.values[kept])]
    yield Cost(50.0 * len(near), ahead=len(near) * _TAP_COST + (len(kept) - 1) * node_cost)
    cell = np.unique(np.clip(np.concatenate([near - 1, near]), 0, len(heights) - 2))
    left, right = cell * grid.stride, (cell + 1) * grid.stride
    left_height, right_height = heights[cell], heights[cell + 1]
    while len(left):
        kept_count = sum(len(nodes) for nodes, _ in found)
        yield Cost(len(left) * _TAP_COST, 200.0 * len(left), ahead=kept_count * node_cost)
        middle = (left + right) // 2
        sums = spectrum.at(middle)
        heights = height(sums)
        found.append((middle[heights >= level], sums[heights >= level]))
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        left_height = np.concatenate([left_height, heights])
        right_height = np.concatenate([heights, right_height])
        highest = np.maximum(left_height, right_height) + bulge * (right - left) ** 2.0
        live = (highest >= level) & (right - left > 1)
        left, right, left_height, right_height = (
            a[live] for a in (left, right, left_height, right_height)
        )
    nodes, sums = (np.concatenate(column) for column in zip(*found))
    order = nodes.argsort()
    return nodes[order], sums[order]


def worth_keeping(contributions: Array, budget: float) -> Array:
    """All but the smallest contributions, as many as together stay within the budget."""
    octave = np.clip(np.frexp(contributions / budget)[1], -80, 2) + 80
    within = np.bincount(octave, contributions).cumsum() <= budget
    return (octave >= np.count_nonzero(within)) & (contributions > 0)
