"""The tilted characteristic function of a sum of independent parts, where it matters (D18).

It is the product of the parts' own functions, and none of those exceeds 1 in modulus. So a node
can be dropped for good as soon as the product so far makes it negligible. The nodes are sifted
first by each part's cheap bounds, and then by its values. The later parts are evaluated at few.
"""

import math
from collections.abc import Callable
from itertools import groupby, islice
from typing import NamedTuple, TypeVar

import numpy as np

from ...._laws.groups import centre
from ...._laws.independent_sum import IndependentSum
from ...._numerics import EPSILON
from ...._types import Array, Complexes, Counts, Indices, Numbers, Reals, Scores
from ..budget import PASS, PHASOR, SET_UP, TILT, WORD, Cost
from ..kernels.roots import roots
from ..problem import Problem, Stages
from .exponential_sums import NodeGrid, sums_on
from .jensen import Jensen
from .part import Part, tilted_parts, transforms
from .part_bounds import bounds, log_quota_odds
from .screen import screen
from .trapezoid import NodeValues

_FEW_NODES = 60  # a smooth law needs about so many, so a screen would drop no more
_AT_ONCE = 1 << 12  # parts times nodes; with fewer, Python costs more than the arithmetic
_WAVES_AT_ONCE = 1 << 15  # outcomes of matched sets times nodes, for the same reason
_WORTH_DROPPING = 0.7  # with more of the nodes left, copying them costs more than it saves
_NODE_WORK = 6 * PASS  # at each node, for each bound or value
_NODE_MEMORY = 12 * WORD
_USEFUL_VARIANCE = 1.0  # of a part's count; with less, its bounds are seldom far below 1
_WORTH_REHEARSING = 50_000  # with more nodes, the work is first measured on a sample of them
_SCATTER = np.arange(128) * (math.sqrt(5) - 1) / 2 % 1  # that sample, which includes the node 0
_DOUBT = 1.2  # a rehearsal may foresee this many times the true work

_T = TypeVar("_T")


class _Sieve:
    """Nodes, each with its product so far. One is dropped once its weighted size is below `least`.

    Sifting stops when only `few` nodes are left.
    """

    def __init__(self, nodes: Indices, weights: Numbers, least: float, few: int) -> None:
        self.nodes = nodes
        self.weights = weights + np.zeros(len(nodes))
        self.least = least
        self.few = few
        self.products: Array = np.ones(len(nodes))
        self.skipped = 0.0  # the total weighted size of the nodes dropped
        self.work = 0.0

    @property
    def is_done(self) -> bool:
        return len(self.nodes) <= self.few

    def multiply(self, factors: Reals | Complexes, work: float) -> None:
        self.products = self.products * factors
        self.work += work
        if self.is_done:
            return
        sizes = np.abs(self.products) * self.weights
        kept = sizes >= self.least
        kept[0] = True  # the node 0 gives each part's chance to meet its quota
        if np.count_nonzero(kept) < _WORTH_DROPPING * len(kept):
            self.skipped += float(sizes @ ~kept)
            rows = np.flatnonzero(kept)
            self.nodes = self.nodes[rows]
            self.weights = self.weights[rows]
            self.products = self.products[rows]


class _TiltedSets(NamedTuple):
    """A row for each matched set: its outcomes, of which the first is 0, and their chances."""

    outcomes: Scores
    chances: Reals
    copies: Counts


def _tilted_sets(problem: Problem) -> tuple[list[_TiltedSets], float]:
    """Return the law's matched sets, widest first, and their total cgf at the tilt."""
    found = []
    log_norm = 0.0
    for sets in problem.law.sets if isinstance(problem.law, IndependentSum) else ():
        chances, (cgf,) = sets.listed.weights(np.array([problem.tilt.s]))
        order = np.argsort(-sets.outcomes[:, -1] * np.sqrt(sets.copies))
        chances = chances.reshape(sets.outcomes.shape)
        found.append(_TiltedSets(sets.outcomes[order], chances[order], sets.copies[order]))
        log_norm += float(cgf)
    return found, log_norm


def product_of_parts(
    problem: Problem,
    grid: NodeGrid,
    node_count: int,
    weigh: Callable[[Indices], Numbers],
    allowance: float,
    precision: float,
) -> Stages[tuple[NodeValues, float]]:
    """Return the values at those of the first nodes that matter, and a bound on the others.

    `weigh` bounds each node's weight in the caller's sum. The bound returned is on the total of
    weight * |value| over the nodes left out, and is at most `allowance`. Besides that, the value at
    any node may be wrong by 2 * exp(-precision).
    """
    yield Cost(TILT + SET_UP * problem.law.part_count / 4)
    parts, log_norm = tilted_parts(problem, precision)
    parts.sort(key=lambda part: -part.count_variance * part.copies)
    sets, sets_log_norm = _tilted_sets(problem)
    log_norm += sets_log_norm
    least = allowance / node_count

    nodes = (yield from _near_peaks(parts[0], grid, node_count, precision)) if parts else None
    candidates = node_count if nodes is None else len(nodes)
    foreseen = 0.0
    if candidates > _WORTH_REHEARSING:
        yield Cost(memory=_NODE_MEMORY * candidates, ahead=_NODE_WORK * candidates)
        sample = np.unique((_SCATTER * candidates).astype(np.int64))
        if nodes is not None:
            sample = nodes[sample]
        node_work = yield from _rehearse(parts, sets, grid, _Sieve(sample, weigh(sample), least, 1))
        foreseen = node_work * candidates
    yield Cost(_NODE_WORK * candidates, _NODE_MEMORY * candidates, ahead=foreseen)

    if nodes is None:
        nodes = np.arange(node_count)
    sieve = _Sieve(nodes, weigh(nodes), least, _FEW_NODES)
    yield from _foreseeing(_sift_by_bounds(parts, grid, sieve), sieve, foreseen)
    log_norm += yield from _foreseeing(_multiply_values(parts, sets, grid, sieve), sieve, foreseen)

    origin = sum(part.origin * part.copies for part in parts) - problem.centre
    values = sieve.products * roots(sieve.nodes, origin % grid.period, grid.period)
    noise = EPSILON * (16 + problem.law.size / 2) * np.abs(values)
    log_scale = log_norm + problem.tilt.s * problem.centre
    return NodeValues(sieve.nodes, values, noise, log_scale), sieve.skipped


def _near_peaks(
    part: Part, grid: NodeGrid, node_count: int, precision: float
) -> Stages[Indices | None]:
    """Return the nodes at which one large part exceeds exp(-precision), without visiting each.

    The result is None if the part is too small for that, or only the low frequencies are wanted.
    """
    if node_count <= grid.period // 2 or part.count_variance < precision or not part.groups.quota:
        return None
    log_floor = -precision - (yield from log_quota_odds(part, grid))
    threshold = float(Jensen(part.spread.count_variance, part.size).threshold(log_floor))
    if threshold <= 0:
        return None
    scores = part.groups.scores - centre(part.groups)
    nodes, _ = yield from screen(
        part.spread.variances, scores, grid, threshold, lambda _, count: count * 2 * PHASOR
    )
    return nodes


def _rehearse(
    parts: list[Part], sets: list[_TiltedSets], grid: NodeGrid, sieve: _Sieve
) -> Stages[float]:
    """Return the mean work for a node of a sample, so that a hopeless plan is dropped early."""
    sample_size = len(sieve.nodes)
    yield from _sift_by_bounds(parts, grid, sieve)
    stages = _multiply_values(parts, sets, grid, sieve)
    while not sieve.is_done and (cost := next(stages, None)):
        yield cost
    return sieve.work / sample_size


def _foreseeing(stages: Stages[_T], sieve: _Sieve, foreseen: float) -> Stages[_T]:
    """Pass some stages on, with what is left of the sieve's foreseen work as their work ahead."""
    while True:
        try:
            cost = next(stages)
        except StopIteration as finished:
            return finished.value
        yield cost._replace(ahead=max(foreseen - sieve.work - cost.work, 0) / _DOUBT)


def _sift_by_bounds(parts: list[Part], grid: NodeGrid, sieve: _Sieve) -> Stages[None]:
    """Drop the nodes that the product of the parts' bounds makes negligible."""
    for part in parts:
        if sieve.is_done or part.count_variance < _USEFUL_VARIANCE:
            continue
        log_odds = yield from log_quota_odds(part, grid)
        earlier = None  # the least of this part's bounds so far, which the sieve already holds
        for bound in bounds(part, log_odds):
            nodes = sieve.nodes
            cost, sums = sums_on(bound.coefficients, bound.scores, grid, nodes)
            yield cost._replace(work=cost.work + _NODE_WORK * len(nodes) + SET_UP)
            least = bound.at(sums())
            gain = least
            if earlier is not None:
                least = np.minimum(least, earlier)
                gain = least / np.maximum(earlier, 1e-300)
            sieve.multiply(gain, len(nodes) * (_NODE_WORK + bound.node_cost))
            if sieve.is_done:
                break
            earlier = least if sieve.nodes is nodes else least[nodes.searchsorted(sieve.nodes)]
    sieve.products = np.ones(len(sieve.nodes))


def _multiply_values(
    parts: list[Part], sets: list[_TiltedSets], grid: NodeGrid, sieve: _Sieve
) -> Stages[float]:
    """Multiply the parts' values into the sieve. Return the log chance of meeting every quota."""

    def cost_of_damping(part: Part) -> tuple[float, ...]:
        if not part.shape:
            return math.inf, -part.copies
        return part.node_cost / part.shape.most_drawn, *part.shape

    log_chances = []
    for shape, alike in groupby(sorted(parts, key=cost_of_damping), lambda part: part.shape):
        # Tables of one shape go side by side. A rehearsal takes them singly, to measure each.
        can_share = shape is not None and sieve.few > 1
        while together := list(islice(alike, 1 + can_share * (_AT_ONCE // len(sieve.nodes)))):
            values = yield from transforms(together, grid, sieve.nodes)
            chances = values[:, 0].real.copy()
            copies = np.array([part.copies for part in together])
            values /= chances[:, None]
            if copies.max() > 1:  # a complex power is slow
                values **= copies[:, None]
            sieve.multiply(values.prod(0), values.size * (together[0].node_cost + _NODE_WORK))
            log_chances.append(np.log(chances) @ copies)
    for own in sets:
        yield from _multiply_sets(own, grid, sieve)
    return math.fsum(log_chances)


def _multiply_sets(sets: _TiltedSets, grid: NodeGrid, sieve: _Sieve) -> Stages[None]:
    """Multiply matched sets into the sieve, by a plain sum over the outcomes of each."""
    done = 0
    while done < len(sets.copies):
        each_row = len(sieve.nodes) * sets.outcomes.shape[1]
        # A rehearsal takes them singly, to measure each.
        rows = slice(done, done + 1 + (sieve.few > 1) * (_WAVES_AT_ONCE // each_row))
        outcomes, chances, copies = (column[rows] for column in sets)
        work = len(copies) * (each_row * PHASOR + len(sieve.nodes) * _NODE_WORK)
        yield Cost(work + SET_UP, 6 * WORD * len(sieve.nodes))
        values = np.zeros((len(copies), len(sieve.nodes)), dtype=complex) + chances[:, :1]
        for outcome, chance in zip(outcomes.T[1:, :, None], chances.T[1:, :, None]):
            values += chance * roots(sieve.nodes, outcome, grid.period)
        if copies.max() > 1:
            values **= copies[:, None]
        sieve.multiply(values.prod(0), work)
        done += len(copies)
