"""The tilted transform of a sum of independent parts, at the nodes where it matters.

No factor exceeds 1, so each part's bound, and then its value, drops nodes for good. The later parts
are evaluated at few.
"""

import math
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...._numerics import EPSILON
from ...._types import Array, Complexes, Indices, Numbers, Reals
from ..budget import PASS, PHASOR, SET_UP, TILT, WORD, Cost
from ..kernels.roots import roots
from ..problem import Problem, Stages
from .exponential_sums import Grid, sums_on
from .part import Part, tilted_parts, transforms
from .screen import screen

_FEW_NODES = 60  # a smooth law needs about so many, so a screen would drop no more
_AT_ONCE = (
    1 << 12
)  # parts times nodes; with fewer, Python's overhead costs more than the arithmetic
_WORTH_DROPPING = 0.7  # with more of the nodes left, copying them costs more than it saves
_DAMPING = 1.2  # a part's transform is typically exp(-this * its count's variance)
_NODE_PASSES = 5 * PASS  # at each node, for each bound or value


class Product(NamedTuple):
    """As `Inversion` takes them; and the weighted sizes of the nodes left out, in all."""

    nodes: Indices
    values: Complexes
    noise: Reals
    log_scale: float
    skipped: float


class _Sieve:
    """Nodes, each with a factor. One is dropped once its weighted size is below `least`."""

    def __init__(self, nodes: Indices, weights: Reals, least: float) -> None:
        self.nodes, self.weights, self.least = nodes, weights, least
        self.factors: Array = np.ones(len(nodes))
        self.skipped = 0.0

    def multiply(self, factors: Reals | Complexes) -> None:
        self.factors = self.factors * factors
        if len(self.nodes) <= _FEW_NODES:
            return
        sizes = np.abs(self.factors) * self.weights
        kept = sizes >= self.least
        kept[0] = True  # the node 0 gives each part's chance to meet its quota
        if np.count_nonzero(kept) < _WORTH_DROPPING * len(kept):
            self.skipped += float(sizes[~kept].sum())
            self.nodes, self.weights = self.nodes[kept], self.weights[kept]
            self.factors = self.factors[kept]


def product_of_parts(
    problem: Problem,
    grid: Grid,
    count: int,
    weigh: Callable[[Indices], Numbers],
    allowance: float,
    precision: float,
) -> Stages[Product]:
    """At the first `count` nodes, less some whose weighted sizes add up to `allowance` at most.

    Besides those, any node's value may be wrong by 2 * exp(-precision).
    """
    yield Cost(TILT + SET_UP * len(problem.law.summands()) / 4)
    parts, log_norm = tilted_parts(problem, precision)
    parts.sort(key=lambda part: -part.count_variance * part.copies)
    nodes = yield from _first_nodes(parts, grid, count, precision)
    sieve = _Sieve(nodes, weigh(nodes) + np.zeros(len(nodes)), allowance / count)
    for part in parts:
        if len(sieve.nodes) > _FEW_NODES and part.is_screened:
            yield from _screen(part, grid, sieve)
    sieve.factors = np.ones(len(sieve.nodes))
    log_norm += yield from _multiply(parts, grid, sieve)

    origin = sum(part.origin * part.copies for part in parts) - problem.centre
    values = sieve.factors * roots(sieve.nodes, origin % grid.period, grid.period)
    noise = EPSILON * (16 + problem.law.size / 2) * np.abs(values)
    log_scale = log_norm + problem.tilt.s * problem.centre
    return Product(sieve.nodes, values, noise, log_scale, sieve.skipped)


def _first_nodes(parts: list[Part], grid: Grid, count: int, precision: float) -> Stages[Indices]:
    """Of a whole period, a large first part clears most nodes without visiting each."""
    first = parts[0]
    if count > grid.period // 2 and first.count_variance > precision and first.groups.quota:
        bound = yield from first.bound(grid)
        if (level := float(bound.jensen.level(-precision - bound.log_factor))) > 0:
            stages = screen(bound.weights, bound.scores, grid, level, lambda _, n: n * 2 * PHASOR)
            return (yield from stages)[0]
    ahead = _work_ahead(parts, [p.screen_cost + _NODE_PASSES for p in parts], count, precision)
    yield Cost(_NODE_PASSES * count, 10 * WORD * count, ahead=ahead)
    return np.arange(count)


def _screen(part: Part, grid: Grid, sieve: _Sieve) -> Stages[None]:
    """A part's bounds are on one factor, so only the least of them counts."""
    nodes, least = sieve.nodes, np.ones(len(sieve.nodes))
    for bound in part.variants((yield from part.bound(grid))):
        cost, sums = sums_on(bound.weights, bound.scores, grid, nodes)
        yield cost._replace(work=cost.work + _NODE_PASSES * len(nodes) + SET_UP)
        lower = np.minimum(bound.at(sums()), least)
        sieve.multiply(lower / np.maximum(least, 1e-300))
        least = lower if sieve.nodes is nodes else lower[nodes.searchsorted(sieve.nodes)]
        if len(nodes := sieve.nodes) <= _FEW_NODES:
            return


def _multiply(parts: list[Part], grid: Grid, sieve: _Sieve) -> Stages[float]:
    """Those that damp most for their cost go first. Returns the log chance of all the quotas."""

    def order(part: Part) -> tuple[float, ...]:
        return (part.node_cost / part.shape[1], *part.shape) if part.shape else (math.inf,)

    parts, done, logs = sorted(parts, key=order), 0, []
    costs = [part.node_cost + _NODE_PASSES for part in parts]
    for shape, alike in groupby(parts, lambda part: part.shape):
        end = done + len(list(alike))
        while done < end:
            count = len(sieve.nodes)
            some = parts[done : min(done + (_AT_ONCE // count if shape else 0) + 1, end)]
            if count > _AT_ONCE:
                typical = np.median((np.abs(sieve.factors) * sieve.weights)[:: count // 99])
                depth = math.log(typical / sieve.least + 1e-300)
                yield Cost(ahead=_work_ahead(parts[done:], costs[done:], count, depth))
            values = yield from transforms(some, grid, sieve.nodes)
            chances, copies = values[:, 0].real.copy(), np.array([part.copies for part in some])
            values /= chances[:, None]
            if copies.max() > 1:  # a complex power is slow
                values **= copies[:, None]
            sieve.multiply(values.prod(0))
            logs.append(np.log(chances) @ copies)
            done += len(some)
    return math.fsum(logs)


def _work_ahead(parts: list[Part], costs: list[float], count: int, depth: float) -> float:
    """Each part sees every node, until those before it have damped them by exp(-depth)."""
    work = 0.0
    for part, cost in zip(parts, costs):
        work += count * cost
        if (depth := depth - _DAMPING * part.count_variance * part.copies) < 0:
            break
    return work
