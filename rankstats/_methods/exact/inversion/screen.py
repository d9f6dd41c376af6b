"""The screen: the nodes at which a sum W(omega) of coefficient * exp(i omega score) is large.

That sum bounds the inversion's integrand, so the other nodes can be skipped. A tied law has peaks
far from zero: a node is skipped only on a bound, never because the terms before it were small.

W is first computed on a coarse grid. Between two nodes that are d apart, its height exceeds the
greater of theirs by at most bulge * d**2, where the bulge comes from W's curvature (D12). An
interval is halved until that bound clears it or it has no node inside, so no peak can be missed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from ...._types import Complexes, Indices, Mask, Reals, Scores
from ..budget import MILLISECOND, WORD, Cost
from ..problem import Stages
from .exponential_sums import INTERPOLATE, TAPS, NodeGrid, Spectrum, direct_sums, grid_cost

OVERSHOOT = 3.5  # an interpolated value is at most this times the largest of its neighbours (D13)
_WORTH_SAMPLING = 5 * MILLISECOND  # a cheaper grid is computed without a look at a sample first
_SAMPLE = np.arange(1, 257) * (math.sqrt(5) - 1) % 1  # an even scatter over the nodes
_LIGHT_SHARE = 1 / 4000  # of the total; lighter groups mostly cancel, so a sample leaves them out
_KEPT_SHARE = 1 / 4  # at least this much of a peak's work outlasts the caller's finer bounds
_WORTH_FILTERING = 0.1  # with a smaller share of the grid close, the second bound does not pay

# From some of the nodes and the number that there will be, the work that the caller will spend.
Price: TypeAlias = Callable[[Indices, float], float]


class _Search(NamedTuple):
    """What a screen looks for."""

    threshold: float
    real: bool  # whether a sum's height is its real part, and not its modulus
    bulge: float
    price: Price

    def heights(self, sums: Complexes) -> Reals:
        return sums.real if self.real else np.abs(sums)


def sample_sums(coefficients: Reals, scores: Scores, grid: NodeGrid) -> Complexes:
    """Return rough sums at a fixed scatter of nodes, from which a screen's work can be guessed."""
    heavy = coefficients > _LIGHT_SHARE * coefficients.sum()
    sample = (_SAMPLE * (grid.period // 2)).astype(np.int64)
    return direct_sums(coefficients[heavy], scores[heavy], grid.period, sample)


def screen(
    coefficients: Reals,
    scores: Scores,
    grid: NodeGrid,
    threshold: float,
    price: Price,
    *,
    real: bool = False,
    rough: bool = False,
) -> Stages[tuple[Indices, Complexes]]:
    """Return every node up to period / 2 where |W| reaches the threshold, and the sums there.

    With `real`, it is W's real part that must reach it. With `rough`, single precision will do.
    """
    # A modulus does not depend on where the scores are measured from.
    centre = 0.0 if real else coefficients @ scores / coefficients.sum()
    curvature = float(coefficients @ (scores - centre) ** 2)
    search = _Search(threshold, real, curvature * (2 * math.pi / grid.period) ** 2 / 8, price)
    grid, cost = _cheapest_grid(coefficients, scores, grid, search)
    yield cost

    spectrum = Spectrum(coefficients, scores, grid, rough=rough)
    heights = search.heights(spectrum.values)
    if grid.stride == 1:
        nodes = np.flatnonzero(heights >= threshold)
        return nodes, spectrum.values[nodes]
    close = heights >= threshold - search.bulge * grid.stride**2
    if close.mean() > _WORTH_FILTERING:
        # The curvature is that of the highest peak. Far from any, the taps bound the sum better.
        nearby = ndimage.maximum_filter1d(np.abs(spectrum.values), 2 * TAPS + 3, mode="mirror")
        close &= OVERSHOOT * nearby >= threshold
    return (yield from _halve_intervals(spectrum, heights, close, search))


def _cheapest_grid(
    coefficients: Reals, scores: Scores, grid: NodeGrid, search: _Search
) -> tuple[NodeGrid, Cost]:
    """Return the refinement of the grid that makes the screen cheapest, and the screen's cost."""
    if grid_cost(len(scores), grid.points).work > _WORTH_SAMPLING:
        heights = search.heights(sample_sums(coefficients, scores, grid))
    else:
        heights = np.array([-math.inf if search.real else 0.0])
    # Between the peaks, the sum is noise of about the root of the coefficients' squares.
    noise_margin = OVERSHOOT * 3 * math.sqrt(coefficients @ coefficients)
    expected_nodes = (heights >= search.threshold).mean() * grid.period / 2
    callers_work = search.price(np.empty(0, dtype=np.int64), expected_nodes)
    options = []
    for factor in {1, grid.stride, *(f for f in (2, 4) if grid.stride % f == 0)}:
        finer = grid.finer(factor)
        margin = min(search.bulge * finer.stride**2, noise_margin)
        open_intervals = (heights >= search.threshold - margin).mean() * finer.points / 2
        halving_work = open_intervals * INTERPOLATE * min(finer.stride - 1, 3)
        cost = grid_cost(len(scores), finer.points)._replace(ahead=halving_work + callers_work)
        options.append((finer, cost))
    return min(options, key=lambda option: option[1].total())


def _halve_intervals(
    spectrum: Spectrum, heights: Reals, close: Mask, search: _Search
) -> Stages[tuple[Indices, Complexes]]:
    """Search the intervals of the coarse grid that have an end `close` to the threshold."""
    stride = spectrum.grid.stride
    high_points = np.flatnonzero(heights >= search.threshold)
    found_nodes = [high_points * stride]
    found_sums = [spectrum.values[high_points]]
    # Each node found so far stands for an interval of them. The one at zero is no sign of more.
    callers_work = search.price(found_nodes[0], _KEPT_SHARE * (len(high_points) - 1) * stride)

    interval = np.flatnonzero(close[:-1] | close[1:])
    left = interval * stride
    right = left + stride
    left_height = heights[interval]
    right_height = heights[interval + 1]
    while len(left):
        work = len(left) * INTERPOLATE
        yield Cost(work, 25 * WORD * len(left), ahead=work + callers_work)
        middle = (left + right) // 2
        sums = spectrum.at(middle)
        middle_height = search.heights(sums)
        is_high = middle_height >= search.threshold
        found_nodes.append(middle[is_high])
        found_sums.append(sums[is_high])

        left = np.concatenate([left, middle])
        right = np.concatenate([middle, right])
        left_height = np.concatenate([left_height, middle_height])
        right_height = np.concatenate([middle_height, right_height])
        highest = np.maximum(left_height, right_height) + search.bulge * (right - left) ** 2.0
        is_open = (highest >= search.threshold) & (right - left > 1)
        left = left[is_open]
        right = right[is_open]
        left_height = left_height[is_open]
        right_height = right_height[is_open]
    nodes = np.concatenate(found_nodes)
    order = nodes.argsort()
    return nodes[order], np.concatenate(found_sums)[order]
