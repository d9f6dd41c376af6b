"""Four formulas for the integrand, the product of 1 - p + p exp(i (omega score + phi)).

Each gives a function of (nodes, owner, steps): omega is that of nodes[owner], and
phi = 2 pi * steps / angle_count.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._laws.groups import Groups, Signs, centre
from ...._numerics import EPSILON, chunks, ragged_ranges
from ...._types import Array, Complexes, Counts, Indices, Mask, Reals, Scores
from ..budget import COMPLEX_LOG, MERGE, MULTIPLY, PHASOR, WORD
from ..kernels.products import Factors, Powers, Window, log_product, product_at
from ..kernels.roots import angles, phasors
from . import pooling
from .exponential_sums import Grid, sums_at, sums_costs

TYPICAL_ANGLES = 24  # how many values of phi matter at one node
_PRECISE_TERMS = 200_000  # how many of the weightiest terms get logarithms when counts are large
_TERM = 120  # the work at one (omega, phi) that does not depend on the groups
_SERIES_GROUPS, _POOLED_GROUPS = 15, 300  # the groups that cost as much as each shortcut
_MAX_MODULUS = 64  # the widest usual gap between scores that pooling follows
_LOPSIDED = 2.5  # the |log-odds| from which a group's logarithm is a short series

Terms = Callable[[Array, Array, Array], Array]


class Formula(NamedTuple):
    work: float
    width: float  # array entries for each (omega, phi)
    error: float  # relative
    prepare: Callable[[], Terms]


class TiltedItems(NamedTuple):
    """Groups under a tilt, for a transform of K - `centre` that may be off by exp(-precision)."""

    groups: Groups
    s: float
    logit: float  # of an item with score 0
    count_variance: float
    centre: int
    precision: float

    def logits(self, scores: Scores) -> Reals:
        return self.logit - self.s * scores


class Nodes(NamedTuple):
    """The frequencies that matter, each with its window of phi."""

    nodes: Indices
    bounds: Reals  # on each one's share of the answer
    window: Window


class Integrand:
    def __init__(self, tilt: TiltedItems, grid: Grid, angle_count: int, memory: float) -> None:
        self.tilt, self.memory, groups = tilt, memory, tilt.groups
        self.scores, self.counts = groups.scores, groups.counts
        # Signs have only the angle 0, at which the number of items drawn makes no difference.
        self.is_signs, self.quota = isinstance(groups, Signs), groups.quota or 0
        self.logits = self.tilt.logits(self.scores)
        self.origin = tilt.centre + groups.base
        self.grid, self.period, self.angle_count = grid, grid.period, angle_count
        self.middle = centre(groups)
        self.log_error = 8 * EPSILON * math.sqrt(1 + self.tilt.count_variance)

    @cached_property
    def lopsided(self) -> Mask:
        return np.abs(self.logits) > _LOPSIDED

    def least_term_cost(self) -> float:
        """For the screen, which must guess before the nodes are known."""
        others = len(self.scores) - int(np.count_nonzero(self.lopsided))
        return _TERM + MULTIPLY * min(len(self.scores), others + _SERIES_GROUPS, _POOLED_GROUPS)

    def cheapest(self, nodes: Indices, terms: float) -> Formula:
        formulas = [self._by_powers(len(nodes), terms)]
        # With fewer groups or terms, pricing a shortcut costs more than it could save.
        if len(self.scores) >= 100:
            formulas.append(self._by_pooling(nodes, terms))
        if len(self.scores) >= 20 and terms > 2000 and self.lopsided.any():
            formulas.append(self._by_series(len(nodes), terms))
        return min(formulas, key=lambda formula: formula.work)

    def _phase(
        self, nodes: Indices, owner: Indices, steps: Indices, origin: int, quota: int
    ) -> Reals:
        return -angles(nodes, origin, self.period)[owner] - angles(steps, quota, self.angle_count)

    def _theta(self, scores: Scores, nodes: Indices, owner: Indices, steps: Indices) -> Reals:
        phi = angles(steps, 1, self.angle_count)
        theta = angles(nodes[:, None], scores, self.period)[owner] + phi[:, None]
        return theta - 2 * math.pi * np.rint(theta / (2 * math.pi))

    def by_logs(self) -> Formula:
        """Slow, and accurate however large the counts."""

        def evaluate(nodes: Indices, owner: Indices, steps: Indices) -> Complexes:
            logs = log_product(
                self.logits, self._theta(self.scores, nodes, owner, steps), self.counts
            )
            return np.exp(logs + 1j * self._phase(nodes, owner, steps, self.origin, self.quota))

        return Formula(math.inf, len(self.scores), self.log_error, lambda: evaluate)

    def _product(self, members: Mask | slice) -> Terms:
        factors = Factors(
            self.scores[members], special.expit(self.logits[members]), Powers(self.counts[members])
        )
        return lambda nodes, owner, steps: product_at(
            factors, nodes, self.period, owner, steps, self.angle_count
        )

    def _power_work(self, groups: int, node_count: int, terms: float) -> float:
        return terms * (groups * MULTIPLY + _TERM) + PHASOR * node_count * groups

    def _power_error(self, members: Mask | slice) -> float:
        return EPSILON * math.sqrt(16 + float(self.counts[members] @ self.counts[members]))

    def _by_powers(self, node_count: int, terms: float) -> Formula:
        def prepare() -> Terms:
            product = self._product(slice(None))
            return lambda nodes, owner, steps: (
                product(nodes, owner, steps)
                * phasors(self._phase(nodes, owner, steps, self.origin, self.quota))
            )

        groups = len(self.scores)
        work = self._power_work(groups, node_count, terms)
        return Formula(work, groups, self._power_error(slice(None)), prepare)

    def _by_series(self, node_count: int, terms: float) -> Formula:
        """Groups nearly always out, or in, add up in a few terms of log(1 + odds exp(i theta))."""
        others, odds = ~self.lopsided, np.exp(-np.abs(self.logits))
        sides = self.logits < -_LOPSIDED, self.logits > _LOPSIDED
        lengths = [self._series_length(odds[side], self.counts[side]) for side in sides]
        work = self._power_work(int(others.sum()), node_count, terms) + terms * (
            PHASOR + MULTIPLY * sum(lengths)
        )
        for side, length in zip(sides, lengths):
            work += length * min(sums_costs(int(side.sum()), self.grid, node_count))
        if 2 * WORD * self.grid.cells * sum(lengths) > self.memory / 2:
            work = math.inf

        def prepare() -> Terms:
            product = self._product(others)
            constant = -float(self.counts[self.lopsided] @ np.log1p(odds[self.lopsided]))
            origin = self.origin - int(self.counts[sides[1]] @ self.scores[sides[1]])
            quota = self.quota - int(self.counts[sides[1]].sum())
            coefficients = [
                [
                    sums_at(
                        -self.counts[side] * (-odds[side]) ** k / k,
                        self.scores[side] - self.middle,
                        k,
                        self.grid,
                        node_count,
                    )
                    for k in range(length, 0, -1)
                ]
                for side, length in zip(sides, lengths)
            ]

            def evaluate(nodes: Indices, owner: Indices, steps: Indices) -> Complexes:
                turn = phasors(-self._phase(nodes, owner, steps, self.middle, 1))
                logs = constant + 1j * self._phase(nodes, owner, steps, origin, quota)
                for conjugate, series in enumerate(coefficients):
                    total = np.zeros_like(turn)
                    for coefficient in series:
                        total = (total + coefficient(nodes)[owner]) * turn
                    logs += total.conj() if conjugate else total
                return np.exp(logs) * product(nodes, owner, steps)

            return evaluate

        error = self._power_error(others) + 16 * EPSILON * float(
            odds[self.lopsided] @ self.counts[self.lopsided]
        )
        return Formula(work, others.sum() + 8, error, prepare)

    def _series_length(self, odds: Reals, counts: Counts) -> int:
        if not len(odds):
            return 0
        return max(
            math.ceil((self.tilt.precision + 3 + math.log(odds @ counts)) / -math.log(odds.max())),
            1,
        )

    def _drift(self, nodes: Indices, modulus: int) -> Reals:
        """Each frequency less the nearest multiple of 2 pi / modulus."""
        return angles(nodes, modulus, self.period) / modulus

    def _by_pooling(self, nodes: Indices, terms: float) -> Formula:
        """With very many groups every peak is near a multiple of 2 pi / (their usual gap)."""
        usual = int(np.bincount(np.minimum(np.diff(self.scores), _MAX_MODULUS)).argmax())
        rates = {q: self.tilt.s + np.abs(self._drift(nodes, q)).max() for q in (1, usual)}
        size, modulus = min((pooling.pooled_size(self.scores, q, rates[q]), q) for q in rates)

        def prepare() -> Terms:
            rule = pooling.pool(self.scores, self.counts, modulus, rates[modulus])
            centre_logits = self.tilt.logits(rule.centres)

            def evaluate(nodes: Indices, owner: Indices, steps: Indices) -> Complexes:
                theta = self._theta(rule.centres, nodes, owner, steps)
                singular = rule.singular(centre_logits, theta)
                logs = 1j * self._phase(nodes, owner, steps, self.origin, self.quota)
                if singular.any():
                    logs += self._unpooled(singular[rule.bin_of], nodes[owner], steps)
                drift = self._drift(nodes, modulus)[owner, None, None] * rule.offsets
                theta = (theta[:, ~singular, None] + drift).reshape(len(owner), -1)
                logits = centre_logits[~singular, None] - self.tilt.s * rule.offsets
                logs += log_product(logits.ravel(), theta, rule.counts[~singular].ravel())
                return np.exp(logs)

            return evaluate

        return Formula(
            terms * size * COMPLEX_LOG + MERGE * len(self.scores), size, self.log_error, prepare
        )

    def _unpooled(self, members: Mask, nodes: Indices, steps: Indices) -> Complexes:
        scores, logits, counts = self.scores[members], self.logits[members], self.counts[members]
        logs = np.empty(len(nodes), dtype=complex)
        for rows in chunks(len(nodes), len(scores)):
            theta = self._theta(scores, nodes[rows], np.arange(len(nodes[rows])), steps[rows])
            logs[rows] = log_product(logits, theta, counts)
        return logs


def integrate_angles(
    integrand: Integrand, quick: Formula, chosen: Nodes
) -> tuple[Complexes, Reals]:
    """The characteristic function at each node, and its rounding error."""
    nodes, bounds, (_, first, lengths) = chosen
    precise = np.zeros(len(nodes), dtype=bool)
    if quick.error > max(200 * EPSILON, 4 * integrand.log_error):
        affordable = _PRECISE_TERMS // int(lengths.max() * len(integrand.scores))
        precise[np.argsort(-bounds)[:affordable]] = True
    values, noise = np.empty(len(nodes), dtype=complex), np.empty(len(nodes))
    for formula, wanted in ((integrand.by_logs(), precise), (quick, ~precise)):
        if not len(where := np.flatnonzero(wanted)):
            continue
        evaluate = formula.prepare()
        for part in chunks(len(where), int(lengths.mean() * formula.width), 1 << 17):
            rows = where[part]
            terms = evaluate(nodes[rows], *ragged_ranges(first[rows], lengths[rows]))
            terms /= integrand.angle_count
            starts = lengths[rows].cumsum() - lengths[rows]
            values[rows] = np.add.reduceat(terms, starts)
            noise[rows] = formula.error * np.sqrt(np.add.reduceat(np.abs(terms) ** 2, starts))
    return values, noise
