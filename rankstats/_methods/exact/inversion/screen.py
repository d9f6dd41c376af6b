"""The screen: the frequencies at which a sum of weight * exp(i omega score) is large.

That sum bounds the inversion's integrand, so the other nodes can be skipped. A tied law has peaks
far from zero: a node is skipped only on a bound, never because the terms before it were small.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...._types import Array, Complexes, Mask, Reals, Scores
from ..budget import MILLISECOND, WORD, Cost
from ..problem import Stages
from .exponential_sums import INTERPOLATE, TAPS, Grid, Spectrum, direct_sums, grid_cost

_OVERSHOOT = 3.5  # exceeds the sum of the taps' sizes, at every offset
_WORTH_SAMPLING = 5 * MILLISECOND  # a cheaper grid is computed without a look at a sample first
_SAMPLE = np.arange(1, 257) * (math.sqrt(5) - 1) % 1  # an even scatter over the nodes
_KEPT_SHARE = 1 / 4  # at least this much of a peak's work outlasts the caller's finer bounds

# (some of the nodes, how many there will be) -> the work that the caller will spend on them all.
Price = Callable[[Array, float], float]


def sample_sums(weights: Reals, scores: Scores, grid: Grid) -> Complexes:
    """Rough sums at a fixed scatter of nodes. Very many light groups cancel, so are left out."""
    heavy = weights > weights.sum() / 4000
    sample = (_SAMPLE * (grid.period // 2)).astype(np.int64)
    return direct_sums(weights[heavy], scores[heavy], grid.period, sample)


def _plan_screen(
    weights: Reals,
    scores: Scores,
    grid: Grid,
    level: float,
    bulge: float,
    price: Price,
    *,
    real: bool,
) -> tuple[Grid, Cost]:
    """The grid that makes the screen cheapest, judged from a sample of nodes if it is large."""
    heights = np.array([-math.inf if real else 0.0])
    if grid_cost(len(scores), grid.cells).work > _WORTH_SAMPLING:
        sums = sample_sums(weights, scores, grid)
        heights = sums.real if real else np.abs(sums)
    spread = _OVERSHOOT * 3 * math.sqrt(weights @ weights)
    later = price(np.empty(0), (heights >= level).mean() * grid.period / 2)
    options = []
    for factor in {1, grid.stride, *(f for f in (2, 4) if grid.stride % f == 0)}:
        finer = grid.finer(factor)
        live = (heights >= level - min(bulge * finer.stride**2, spread)).mean() * finer.cells / 2
        refining = live * INTERPOLATE * min(finer.stride - 1, 3)
        options.append(
            (finer, grid_cost(len(scores), finer.cells)._replace(ahead=refining + later))
        )
    return min(options, key=lambda option: option[1].work + option[1].ahead)


def screen(
    weights: Reals,
    scores: Scores,
    grid: Grid,
    level: float,
    price: Price,
    *,
    real: bool = False,
    rough: bool = False,
) -> Stages[tuple[Array, Array]]:
    """Every node up to period / 2 where the sum's modulus, or real part, reaches `level`.

    Between two nodes h apart the sum exceeds its ends by at most curvature * h**2 / 8, so
    cells are halved until they are cleared or have no node inside. No peak can be missed.
    Returns the nodes and their sums.
    """
    height: Callable[[Array], Array] = np.real if real else np.abs
    centre = 0.0 if real else weights @ scores / weights.sum()
    bulge = float(weights @ (scores - centre) ** 2) * (2 * math.pi / grid.period) ** 2 / 8
    grid, cost = _plan_screen(weights, scores, grid, level, bulge, price, real=real)
    yield cost

    spectrum = Spectrum(weights, scores, grid, rough=rough)
    heights = height(spectrum.values)
    if grid.stride == 1:
        nodes = np.flatnonzero(heights >= level)
        return nodes, spectrum.values[nodes]
    close = heights >= level - bulge * grid.stride**2
    if close.mean() > 0.1:
        # The curvature is that of the highest peak; far from any, the taps bound the sum better.
        close &= (
            _OVERSHOOT
            * ndimage.maximum_filter1d(np.abs(spectrum.values), 2 * TAPS + 3, mode="mirror")
            >= level
        )
    return (yield from _halve_cells(spectrum, height, heights, close, level, bulge, price))


def _halve_cells(
    spectrum: Spectrum,
    height: Callable[[Array], Array],
    heights: Reals,
    close: Mask,
    level: float,
    bulge: float,
    price: Price,
) -> Stages[tuple[Array, Array]]:
    """Search the cells of the coarse grid that have an end `close` to the level."""
    grid = spectrum.grid
    cell, kept = np.flatnonzero(close[:-1] | close[1:]), np.flatnonzero(heights >= level)
    found = [(kept * grid.stride, spectrum.values[kept])]
    left, right = cell * grid.stride, (cell + 1) * grid.stride
    left_height, right_height = heights[cell], heights[cell + 1]
    # Each node found so far stands for a cell of them. The one at zero is no sign of more.
    later = price(found[0][0], _KEPT_SHARE * (len(kept) - 1) * grid.stride)
    while len(left):
        work = len(left) * INTERPOLATE
        yield Cost(work, 25 * WORD * len(left), ahead=work + later)
        middle = (left + right) // 2
        sums = spectrum.at(middle)
        heights = height(sums)
        found.append((middle[heights >= level], sums[heights >= level]))
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
        left_height = np.concatenate([left_height, heights])
        right_height = np.concatenate([heights, right_height])
        highest = np.maximum(left_height, right_height) + bulge * (right - left) ** 2.0
        live = (highest >= level) & (right - left > 1)
        left, right = left[live], right[live]
        left_height, right_height = left_height[live], right_height[live]
    nodes, sums = (np.concatenate(column) for column in zip(*found))
    order = nodes.argsort()
    return nodes[order], sums[order]
