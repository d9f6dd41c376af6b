"""The tilted transform of a sum of independent parts, at the nodes where it matters.

No factor exceeds 1, so each part's bound, and then its value, drops nodes for good. The later parts
are evaluated at few.
"""

import math
from collections.abc import Callable
from itertools import groupby, islice
from typing import NamedTuple, TypeVar

import numpy as np

from ...._laws.groups import centre
from ...._numerics import EPSILON
from ...._types import Array, Complexes, Indices, Numbers, Reals
from ..budget import PASS, PHASOR, SET_UP, TILT, WORD, Cost
from ..kernels.roots import roots
from ..problem import Problem, Stages
from .exponential_sums import Grid, sums_on
from .jensen import Jensen
from .part import Part, tilted_parts, transforms
from .part_bounds import bounds, log_quota_odds
from .screen import screen

_FEW_NODES = 60  # a smooth law needs about so many, so a screen would drop no more
_AT_ONCE = 1 << 12  # parts times nodes; with fewer, Python costs more than the arithmetic
_WORTH_DROPPING = 0.7  # with more of the nodes left, copying them costs more than it saves
_NODE_PASSES, _NODE_MEMORY = 6 * PASS, 12 * WORD  # at each node, for each bound or value
_USEFUL_VARIANCE = 1.0  # of a part's count; with less, its bounds are seldom far below 1
_WORTH_REHEARSING = 50_000  # nodes
_SCATTER = np.arange(128) * (math.sqrt(5) - 1) / 2 % 1  # an even sample of them, with the node 0
_DOUBT = 1.2  # a rehearsal may foresee this much too much

_T = TypeVar("_T")


class Product(NamedTuple):
    """As `Inversion` takes them; and the weighted sizes of the nodes left out, in all."""

    nodes: Indices
    values: Complexes
    noise: Reals
    log_scale: float
    skipped: float


class _Sieve:
    """Nodes, each with a factor. One is dropped once its weighted size is below `least`."""

    def __init__(self, nodes: Indices, weights: Numbers, least: float, few: int) -> None:
        self.nodes, self.weights, self.least = nodes, weights + np.zeros(len(nodes)), least
        self.few = few  # so many nodes are not worth sifting
        self.factors: Array = np.ones(len(nodes))
        self.skipped = self.work = 0.0

    @property
    def is_done(self) -> bool:
        return len(self.nodes) <= self.few

    def multiply(self, factors: Reals | Complexes, work: float) -> None:
        self.factors, self.work = self.factors * factors, self.work + work
        if self.is_done:
            return
        sizes = np.abs(self.factors) * self.weights
        kept = sizes >= self.least
        kept[0] = True  # the node 0 gives each part's chance to meet its quota
        if np.count_nonzero(kept) < _WORTH_DROPPING * len(kept):
            self.skipped += float(sizes @ ~kept)
            rows = np.flatnonzero(kept)
            self.nodes, self.weights = self.nodes[rows], self.weights[rows]
            self.factors = self.factors[rows]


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
    yield Cost(TILT + SET_UP * problem.law.part_count / 4)
    parts, log_norm = tilted_parts(problem, precision)
    parts.sort(key=lambda part: -part.count_variance * part.copies)
    nodes = yield from _near_peaks(parts[0], grid, count, precision)
    left, least, work = count if nodes is None else len(nodes), allowance / count, 0.0
    if left > _WORTH_REHEARSING:
        yield Cost(memory=_NODE_MEMORY * left, ahead=_NODE_PASSES * left)
        some = np.unique((_SCATTER * left).astype(np.int64))
        some = some if nodes is None else nodes[some]
        work = (yield from _rehearse(parts, grid, _Sieve(some, weigh(some), least, 1))) * left
    yield Cost(_NODE_PASSES * left, _NODE_MEMORY * left, ahead=work)
    nodes = np.arange(count) if nodes is None else nodes
    sieve = _Sieve(nodes, weigh(nodes), least, _FEW_NODES)
    yield from _foreseeing(_screen(parts, grid, sieve), sieve, work)
    log_norm += yield from _foreseeing(_multiply(parts, grid, sieve), sieve, work)

    origin = sum(part.origin * part.copies for part in parts) - problem.centre
    values = sieve.factors * roots(sieve.nodes, origin % grid.period, grid.period)
    noise = EPSILON * (16 + problem.law.size / 2) * np.abs(values)
    log_scale = log_norm + problem.tilt.s * problem.centre
    return Product(sieve.nodes, values, noise, log_scale, sieve.skipped)


def _near_peaks(part: Part, grid: Grid, count: int, precision: float) -> Stages[Indices | None]:
    """Of a whole period, a large part clears most nodes without visiting each. None if not."""
    if count <= grid.period // 2 or part.count_variance < precision or not part.groups.quota:
        return None
    log_floor = -precision - (yield from log_quota_odds(part, grid))
    if (level := float(Jensen(part.spread.count_variance, part.size).level(log_floor))) <= 0:
        return None
    scores = part.groups.scores - centre(part.groups)
    stages = screen(part.spread.weights, scores, grid, level, lambda _, n: n * 2 * PHASOR)
    return (yield from stages)[0]


def _rehearse(parts: list[Part], grid: Grid, sieve: _Sieve) -> Stages[float]:
    """The mean work for a node, from a few of them. So a hopeless plan ends before it begins."""
    count = len(sieve.nodes)
    yield from _screen(parts, grid, sieve)
    stages = _multiply(parts, grid, sieve)
    while not sieve.is_done and (cost := next(stages, None)):
        yield cost
    return sieve.work / count


def _foreseeing(stages: Stages[_T], sieve: _Sieve, work: float) -> Stages[_T]:
    """With what is left of the sieve's expected work as work ahead."""
    while True:
        try:
            cost = next(stages)
        except StopIteration as finished:
            return finished.value
        yield cost._replace(ahead=max(work - sieve.work - cost.work, 0) / _DOUBT)


def _screen(parts: list[Part], grid: Grid, sieve: _Sieve) -> Stages[None]:
    for part in parts:
        if sieve.is_done or part.count_variance < _USEFUL_VARIANCE:
            continue
        # A part's bounds are all on one factor, so only the least of them counts.
        nodes, least = sieve.nodes, None
        for bound in bounds(part, (yield from log_quota_odds(part, grid))):
            cost, sums = sums_on(bound.weights, bound.scores, grid, nodes)
            yield cost._replace(work=cost.work + _NODE_PASSES * len(nodes) + SET_UP)
            sizes, work = bound.at(sums()), len(nodes) * (_NODE_PASSES + bound.node_cost)
            sizes = sizes if least is None else np.minimum(sizes, least)
            sieve.multiply(sizes if least is None else sizes / np.maximum(least, 1e-300), work)
            if sieve.is_done:
                break
            least = sizes if sieve.nodes is nodes else sizes[nodes.searchsorted(sieve.nodes)]
            nodes = sieve.nodes
    sieve.factors = np.ones(len(sieve.nodes))


def _multiply(parts: list[Part], grid: Grid, sieve: _Sieve) -> Stages[float]:
    """Those that damp most for their cost go first. Returns the log chance of all the quotas."""

    def order(part: Part) -> tuple[float, ...]:
        return (part.node_cost / part.shape[1], *part.shape) if part.shape else (math.inf,)

    logs = []
    for shape, alike in groupby(sorted(parts, key=order), lambda part: part.shape):
        while some := list(
            islice(alike, 1 + (_AT_ONCE // len(sieve.nodes) if shape and sieve.few > 1 else 0))
        ):
            values = yield from transforms(some, grid, sieve.nodes)
            chances, copies = values[:, 0].real.copy(), np.array([part.copies for part in some])
            values /= chances[:, None]
            if copies.max() > 1:  # a complex power is slow
                values **= copies[:, None]
            sieve.multiply(values.prod(0), values.size * (some[0].node_cost + _NODE_PASSES))
            logs.append(np.log(chances) @ copies)
    return math.fsum(logs)
