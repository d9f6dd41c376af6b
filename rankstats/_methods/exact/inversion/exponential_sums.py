"""Sums W(omega) of coefficient * exp(i omega score), at many nodes omega = 2 pi j / period.

Every screen and every power sum is such a sum. It can be taken directly, by an FFT over the whole
period, by a matrix product, or by interpolating from an FFT over a coarse grid. This file has
those ways and their prices, so that a caller gets the cheapest.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...._numerics import chunks
from ...._types import Complexes, Indices, Reals, Scores
from ..budget import MERGE, PASS, PHASOR, WORD, Cost
from ..kernels.roots import angles, phasors
from . import pooling

# The error of a sum in single precision, interpolated or not, over the coefficients' total (D26).
ROUGH_ERROR = 1.2e-6
TAPS = 22  # points on each side of an interpolated value; the error is exp(-pi * TAPS / 2) (D13)
INTERPOLATE = 400  # the work for one interpolated value
MATRIX_TERM = 0.3  # the work for each group and node in a matrix product
_FFT_HALVING = 1.6  # the work for each value and each halving of an FFT
_SMALL_PERIOD = 1 << 16  # its whole FFT stays in the cache, so nothing cleverer pays
_FEW_GROUPS = 200  # up to here, a matrix product beats a large FFT
_MATRIX_COLUMNS = 1024  # nodes in a row of that product, if their number is not known


class NodeGrid(NamedTuple):
    """A period of nodes, of which every `stride`-th is one of the `points` of a coarse grid."""

    points: int
    stride: int

    @property
    def period(self) -> int:
        return self.points * self.stride

    def finer(self, factor: int) -> "NodeGrid":
        return NodeGrid(self.points * factor, self.stride // factor)

    @property
    def dense(self) -> "NodeGrid":
        return self.finer(self.stride)


def choose_grid(length: int, largest_score: int) -> NodeGrid:
    """Return a period of at least `length`, with a coarse grid from which W can be interpolated.

    That takes four points for each unit of the largest |score|, which is twice Nyquist's rate.
    """
    stride = length // max(4 * largest_score + 4, 4 * TAPS)
    if stride < 2 or length <= _SMALL_PERIOD:
        stride = 1
    elif stride > 16:
        stride -= stride % 4  # so that the grid can be made finer
    half_points = fft.next_fast_len(-(-length // (2 * stride)), real=True)
    return NodeGrid(2 * half_points, stride)


def _matrix_beats_fft(group_count: int, points: int) -> bool:
    return group_count <= _FEW_GROUPS and points > _SMALL_PERIOD


def grid_cost(group_count: int, points: int) -> Cost:
    """Return the cost of the sums at all the points of a grid."""
    if _matrix_beats_fft(group_count, points):
        each = PASS + group_count / 16
    else:
        each = _FFT_HALVING * math.log2(points)
    return Cost(each * points + 3 * PASS * group_count, 3 * WORD * points)


class _MatrixSums:
    """The sums at the nodes row * width + column, which factor into a matrix product."""

    def __init__(self, coefficients: Reals, scores: Scores, period: int, width: int) -> None:
        self.coefficients = coefficients
        self.scores = scores
        self.period = period
        self.width = width
        self.columns = phasors(angles(np.arange(width), scores[:, None], period))

    def span(self, first: int, last: int) -> Complexes:
        """Return the sums at all the nodes first..last."""
        starts = np.arange(first, last + 1, self.width)[:, None]
        rows = self.coefficients * phasors(angles(starts, self.scores, self.period))
        return (rows @ self.columns).ravel()[: last + 1 - first]

    def at(self, nodes: Indices) -> Complexes:
        """Return the sums at some increasing nodes."""
        are_sparse = nodes[-1] - nodes[0] > max(200 * len(nodes), 1 << 20)
        if are_sparse:
            return direct_sums(self.coefficients, self.scores, self.period, nodes)
        values = self.span(int(nodes[0]), int(nodes[-1]))
        return values if len(values) == len(nodes) else values[nodes - nodes[0]]


class Spectrum:
    """The sums on a coarse grid, from which any other node follows by interpolation (D13).

    If `rough`, single precision will do.
    """

    def __init__(
        self, coefficients: Reals, scores: Scores, grid: NodeGrid, *, rough: bool = False
    ) -> None:
        self.grid = grid
        points = grid.points
        if _matrix_beats_fft(len(scores), points):
            matrix = _MatrixSums(coefficients, scores, points, math.isqrt(points))
            self.values = matrix.span(0, points // 2)
        else:
            signal = np.zeros(points, dtype=np.float32 if rough else float)
            np.add.at(signal, -scores % points, coefficients.astype(signal.dtype, copy=False))
            self.values = fft.rfft(signal, overwrite_x=True)

    def _on_grid(self, point: Indices) -> Complexes:
        """Return the sums at any points. Only half a turn is stored; the rest are conjugates."""
        points = self.grid.points
        if point.min() >= 0 and point.max() <= points // 2:
            return self.values[point]
        point = point % points
        values = self.values[np.minimum(point, points - point)]
        return np.conjugate(values, out=values, where=2 * point > points)

    def at(self, nodes: Indices) -> Complexes:
        stride = self.grid.stride
        if stride == 1:
            return self._on_grid(nodes)
        point, offset = np.divmod(nodes, stride)
        offsets, which = np.unique(offset, return_inverse=True)
        neighbours = np.arange(1 - TAPS, TAPS + 1)
        taps = interpolation_taps(offsets[:, None] / stride - neighbours)
        values = np.empty(len(nodes), dtype=complex)
        for part in chunks(len(nodes), len(neighbours)):
            around = self._on_grid(point[part, None] + neighbours)
            values[part] = (around * taps[which[part]]).sum(-1)
        return values


def interpolation_taps(distances: Reals) -> Reals:
    """Return the factor of a grid point at each distance: a sinc under a smooth taper (D13)."""
    taper = np.exp(math.pi * TAPS / 2 * (np.sqrt(1 - (distances / TAPS) ** 2) - 1))
    return np.sinc(distances) * taper


def direct_sums(coefficients: Reals, scores: Scores, period: int, nodes: Indices) -> Complexes:
    """Return the sums at any nodes, term by term."""
    sums = []
    for part in chunks(len(nodes), len(scores)):
        waves = phasors(angles(nodes[part, None], scores, period))
        sums.append((waves * coefficients).sum(-1))
    return np.concatenate(sums)


def sums_costs(group_count: int, grid: NodeGrid, node_count: float) -> dict[str, float]:
    """Return the work of each way that `sums_at` may take."""
    return {
        "direct": node_count * group_count * PHASOR,
        "interpolated": grid_cost(group_count, grid.points).work + node_count * INTERPOLATE,
        "dense": grid_cost(group_count, grid.period).work + node_count * PASS,
    }


def least_sums_work(group_count: int, grid: NodeGrid, node_count: float) -> float:
    return min(sums_costs(group_count, grid, node_count).values())


def sums_at(
    coefficients: Reals, scores: Scores, multiple: int, grid: NodeGrid, node_count: int
) -> Callable[[Indices], Complexes]:
    """Return the cheapest function from increasing nodes to the sums at `multiple` times each.

    It will be asked for `node_count` nodes in all.
    """
    costs = sums_costs(len(scores), grid, node_count)
    way = min(costs, key=costs.__getitem__)
    if way == "direct":
        return partial(direct_sums, coefficients, scores * multiple, grid.period)
    if way == "interpolated" and grid.stride > 1:
        spectrum = Spectrum(coefficients, scores, grid)
        return lambda nodes: spectrum.at(nodes * multiple)
    if _matrix_beats_fft(len(scores), grid.period):
        return _MatrixSums(coefficients, scores * multiple, grid.period, _MATRIX_COLUMNS).at
    return Spectrum(coefficients, scores * multiple, grid.dense).at


def sums_on(
    coefficients: Reals, scores: Scores, grid: NodeGrid, nodes: Indices
) -> tuple[Cost, Callable[[], Complexes]]:
    """Return the cost of the sums at these increasing nodes, and a function that computes them.

    Nodes that end far short of the period allow two more ways than `sums_at` has.
    """
    groups = len(scores)
    period = grid.period
    span = int(nodes[-1]) + 1
    width = math.isqrt(span)
    highest_frequency = span * 2 * math.pi / period

    def in_general() -> Complexes:
        return sums_at(coefficients, scores, 1, grid, len(nodes))(nodes)

    def by_matrix() -> Complexes:
        return _MatrixSums(coefficients, scores, period, width).span(0, span - 1)[nodes]

    def by_pooling() -> Complexes:
        rule = pooling.pool(scores, coefficients, 1, highest_frequency)
        within = phasors(np.outer(nodes * (2 * math.pi / period), rule.offsets)) @ rule.counts.T
        return (within * phasors(angles(nodes[:, None], rule.centres, period))).sum(-1)

    costs = sums_costs(groups, grid, len(nodes))
    way = min(costs, key=costs.__getitem__)
    stored = {"direct": 0, "interpolated": grid.points, "dense": period}[way]
    general_cost = Cost(costs[way], 3 * WORD * stored)

    matrix_work = groups * (MATRIX_TERM * span + 2 * width * PHASOR) + PASS * span
    matrix_cost = Cost(matrix_work, 8 * WORD * groups * width + 2 * WORD * span)

    pooled_terms = len(nodes) * pooling.pooled_size(scores, 1, highest_frequency)
    pooled_work = MERGE * groups + PASS * pooled_terms + 20 * PHASOR * len(nodes)
    pooled_cost = Cost(pooled_work, WORD * pooled_terms)

    ways = [(general_cost, in_general), (matrix_cost, by_matrix), (pooled_cost, by_pooling)]
    return min(ways, key=lambda way: way[0].work)
