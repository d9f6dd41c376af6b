"""Sums of weight * exp(i omega score), and the frequencies at which they are large."""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._numerics import chunks
from ..._types import Array
from .inversion import angles, phasors
from .request import MILLISECOND, Cost

ROUGH_ERROR = 3e-7  # of single precision, relative to the weights' total
_TAPS = 22  # on each side; the error is exp(-pi * _TAPS / 2)
_OVERSHOOT = 3.5  # exceeds the sum of the taps' sizes, at every offset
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

    def finer(self, factor: int) -> "Grid":
        return Grid(self.cells * factor, self.stride // factor)

    @property
    def dense(self) -> "Grid":
        return self.finer(self.stride)


def choose_grid(length: int, band: int) -> Grid:
    """A period of at least `length`, sampled twice as finely as scores up to `band` need."""
    stride = length // max(4 * band + 4, 4 * _TAPS)
    if stride < 2 or length <= _SMALL_PERIOD:
        stride = 1
    elif stride > 16:
        stride -= stride % 4  # so that the grid can be made finer
    return Grid(2 * fft.next_fast_len(-(-length // (2 * stride)), real=True), stride)


def _by_products(group_count: int, cells: int) -> bool:
    return group_count <= 200 and cells > _SMALL_PERIOD


def grid_cost(group_count: int, cells: int) -> Cost:
    each = 4 + group_count / 16 if _by_products(group_count, cells) else 1.6 * math.log2(cells)
    return Cost(each * cells + 15.0 * group_count, 24.0 * cells)


class _Products:
    """Sums at row * side + column are a matrix product: for few groups, faster than an FFT."""

    def __init__(self, weights: Array, scores: Array, period: int, side: int) -> None:
        self.weights, self.scores, self.period, self.side = weights, scores, period, side
        self.columns = phasors(angles(np.arange(side), scores[:, None], period))

    def span(self, first: int, last: int) -> Array:
        starts = np.arange(first, last + 1, self.side)[:, None]
        rows = self.weights * phasors(angles(starts, self.scores, self.period))
        return (rows @ self.columns).ravel()[: last + 1 - first]

    def at(self, nodes: Array) -> Array:
        """For increasing nodes."""
        if nodes[-1] - nodes[0] > max(200 * len(nodes), 1 << 20):
            return _direct(self.weights, self.scores, self.period, nodes)
        values = self.span(int(nodes[0]), int(nodes[-1]))
        return values if len(values) == len(nodes) else values[nodes - nodes[0]]


class Spectrum:
    """The sum on the coarse grid, from which any other node follows by interpolation.

    If `rough`, single precision will do.
    """

    def __init__(self, weights: Array, scores: Array, grid: Grid, rough: bool = False) -> None:
        self.grid, cells = grid, grid.cells
        if _by_products(len(scores), cells):
            self.values = _Products(weights, scores, cells, math.isqrt(cells)).span(0, cells // 2)
        else:
            signal = np.zeros(cells, dtype=np.float32 if rough else float)
            np.add.at(signal, -scores % cells, weights.astype(signal.dtype, copy=False))
            self.values = fft.rfft(signal, overwrite_x=True)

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


def sums_at(
    weights: Array, scores: Array, multiple: int, grid: Grid, node_count: int
) -> Callable[[Array], Array]:
    """The cheapest way to the sum at `multiple` times each of so many increasing nodes."""
    way = np.argmin(sums_costs(len(scores), grid, node_count))
    if way == 0:
        return partial(_direct, weights, scores * multiple, grid.period)
    if way == 1 and grid.stride > 1:
        spectrum = Spectrum(weights, scores, grid)
        return lambda nodes: spectrum.at(nodes * multiple)
    if _by_products(len(scores), grid.period):
        return _Products(weights, scores * multiple, grid.period, 1024).at
    return Spectrum(weights, scores * multiple, grid.dense).at


def sample_sums(
    weights: Array,
    scores: Array,
    grid: Grid,
) -> Array:
    """Rough sums at a fixed scatter of nodes. Very many light groups cancel, so are left out."""
    heavy = weights > weights.sum() / 4000
    sample = (np.arange(1, 257) * (math.sqrt(5) - 1) % 1 * (grid.period // 2)).astype(np.int64)
    return _direct(weights[heavy], scores[heavy], grid.period, sample)


def _plan_screen(
    weights: Array,
    scores: Array,
    grid: Grid,
    level: float,
    bulge: float,
    real: bool,
    node_cost: float,
) -> tuple[Grid, Cost]:
    """The grid that makes the screen cheapest, judged from a sample of nodes if it is large."""
    heights = np.array([-math.inf if real else 0.0])
    if grid_cost(len(scores), grid.cells).work > 5 * MILLISECOND:
        sums = sample_sums(weights, scores, grid)
        heights = sums.real if real else np.abs(sums)
    spread = _OVERSHOOT * 3 * math.sqrt(weights @ weights)
    later = (heights >= level).mean() * grid.period / 2 * node_cost
    options = []
    for factor in {1, grid.stride, *(f for f in (2, 4) if grid.stride % f == 0)}:
        finer = grid.finer(factor)
        live = (heights >= level - min(bulge * finer.stride**2, spread)).mean() * finer.cells / 2
        refining = live * _TAP_COST * min(finer.stride - 1, 3)
        options.append(
            (finer, grid_cost(len(scores), finer.cells)._replace(ahead=refining + later))
        )
    return min(options, key=lambda option: option[1].work + option[1].ahead)


def screen(
    weights: Array,
    scores: Array,
    grid: Grid,
    level: float,
    node_cost: float,
    real: bool = False,
    rough: bool = False,
) -> Generator[Cost, None, tuple[Array, Array]]:
    """Every node up to period / 2 where the sum's modulus, or real part, reaches `level`.

    Between two nodes h apart the sum exceeds its ends by at most curvature * h**2 / 8, so
    cells are halved until they are cleared or have no node inside. No peak can be missed.
    `node_cost` is what the caller will spend on a node. Returns the nodes and their sums.
    """
    height = np.real if real else np.abs
    centre = 0.0 if real else weights @ scores / weights.sum()
    bulge = float(weights @ (scores - centre) ** 2) * (2 * math.pi / grid.period) ** 2 / 8
    grid, cost = _plan_screen(weights, scores, grid, level, bulge, real, node_cost)
    yield cost

    spectrum = Spectrum(weights, scores, grid, rough)
    heights = height(spectrum.values)
    if grid.stride == 1:
        nodes = np.flatnonzero(heights >= level)
        return nodes, spectrum.values[nodes]
    close = heights >= level - bulge * grid.stride**2
    if close.mean() > 0.1:
        # The curvature is that of the highest peak; far from any, the taps bound the sum better.
        close &= (
            _OVERSHOOT
            * ndimage.maximum_filter1d(np.abs(spectrum.values), 2 * _TAPS + 3, mode="mirror")
            >= level
        )
    cell, kept = np.flatnonzero(close[:-1] | close[1:]), np.flatnonzero(heights >= level)
    found = [(kept * grid.stride, spectrum.values[kept])]
    left, right = cell * grid.stride, (cell + 1) * grid.stride
    left_height, right_height = heights[cell], heights[cell + 1]
    while len(left):
        kept_count = sum(len(nodes) for nodes, _ in found)
        work = len(left) * _TAP_COST
        yield Cost(work, 200.0 * len(left), ahead=work + kept_count * node_cost)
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
    octave = contributions.view(np.int64) >> 52  # the exponent bits
    dropped = np.count_nonzero(np.bincount(octave, contributions).cumsum() <= budget)
    return octave >= dropped
