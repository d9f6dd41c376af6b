"""Four ways to the Fourier integrand, the product of 1 - p + p exp(i (omega score + phi)).

Each is a function of (nodes, owner, steps): omega is that of nodes[owner], and
phi = 2 pi * steps / angle_count.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._laws.base import Groups
from ..._numerics import EPSILON, chunks
from ..._types import Array
from . import coins
from .inversion import angles, phasors
from .request import Request
from .spectrum import Grid, sums_at, sums_costs

_POWER_COST, _LOG_COST, _TERM_COST = 7, 70, 120  # for each group, or in all, at one (omega, phi)
_MAX_MODULUS = 64
_LOPSIDED = 2.5  # the |log-odds| from which a group's logarithm is a short series

Evaluate = Callable[[Array, Array, Array], Array]


class Way(NamedTuple):
    work: float
    width: float  # array entries for each (omega, phi)
    error: float  # relative
    prepare: Callable[[], Evaluate]


class Integrand:
    def __init__(self, request: Request, groups: Groups, grid: Grid, angle_count: int) -> None:
        self.request, self.saddle = request, request.saddle
        self.scores, self.counts, self.chosen = groups.scores, groups.counts, groups.chosen or 0
        self.logits = self.saddle.logits(self.scores)
        self.origin = request.centre + groups.base
        self.grid, self.period, self.angle_count = grid, grid.period, angle_count
        self.middle = band_centre(groups)
        self.log_error = 8 * EPSILON * math.sqrt(1 + self.saddle.count_variance)

    @cached_property
    def lopsided(self) -> Array:
        return np.abs(self.logits) > _LOPSIDED

    def least_term_cost(self) -> float:
        """For the screen, which must guess before the nodes are known."""
        others = len(self.scores) - int(np.count_nonzero(self.lopsided))
        return _TERM_COST + _POWER_COST * min(len(self.scores), others + 15, 300)

    def cheapest(self, nodes: Array, terms: float) -> Way:
        ways = [self._by_powers(len(nodes), terms)]
        if len(self.scores) >= 100:
            ways.append(self._by_pooling(nodes, terms))
        if len(self.scores) >= 20 and terms > 2000 and self.lopsided.any():
            ways.append(self._by_series(len(nodes), terms))
        return min(ways, key=lambda way: way.work)

    def _phase(self, nodes: Array, owner: Array, steps: Array, origin: int, chosen: int) -> Array:
        return -angles(nodes, origin, self.period)[owner] - angles(steps, chosen, self.angle_count)

    def _theta(self, scores: Array, nodes: Array, owner: Array, steps: Array) -> Array:
        phi = angles(steps, 1, self.angle_count)
        theta = angles(nodes[:, None], scores, self.period)[owner] + phi[:, None]
        return theta - 2 * math.pi * np.rint(theta / (2 * math.pi))

    def by_logs(self) -> Way:
        """Slow, and accurate however large the counts."""

        def evaluate(nodes: Array, owner: Array, steps: Array) -> Array:
            logs = coins.log_coins(
                self.logits, self._theta(self.scores, nodes, owner, steps), self.counts
            )
            return np.exp(logs + 1j * self._phase(nodes, owner, steps, self.origin, self.chosen))

        return Way(math.inf, len(self.scores), self.log_error, lambda: evaluate)

    def _product(self, members: Array | slice) -> Evaluate:
        scores, rate = self.scores[members, None], special.expit(self.logits[members, None])
        powers = coins.CoinPowers(self.counts[members])

        def evaluate(nodes: Array, owner: Array, steps: Array) -> Array:
            factors = (rate * phasors(angles(nodes, scores, self.period))).take(owner, axis=1)
            if self.chosen:
                factors *= phasors(angles(steps, 1, self.angle_count))
            factors += 1 - rate
            return powers(factors)

        return evaluate

    def _power_work(self, groups: int, node_count: int, terms: float) -> float:
        return terms * (groups * _POWER_COST + _TERM_COST) + 50.0 * node_count * groups

    def _power_error(self, members: Array | slice) -> float:
        return EPSILON * math.sqrt(16 + float(self.counts[members] @ self.counts[members]))

    def _by_powers(self, node_count: int, terms: float) -> Way:
        def prepare() -> Evaluate:
            product = self._product(slice(None))
            return lambda nodes, owner, steps: (
                product(nodes, owner, steps)
                * phasors(self._phase(nodes, owner, steps, self.origin, self.chosen))
            )

        groups = len(self.scores)
        work = self._power_work(groups, node_count, terms)
        return Way(work, groups, self._power_error(slice(None)), prepare)

    def _by_series(self, node_count: int, terms: float) -> Way:
        """Groups nearly always out, or in, add up in a few terms of log(1 + odds exp(i theta))."""
        others, odds = ~self.lopsided, np.exp(-np.abs(self.logits))
        sides = self.logits < -_LOPSIDED, self.logits > _LOPSIDED
        lengths = [self._series_length(odds[side], self.counts[side]) for side in sides]
        work = self._power_work(int(others.sum()), node_count, terms) + terms * (
            60 + 6 * sum(lengths)
        )
        for side, length in zip(sides, lengths):
            work += length * min(sums_costs(int(side.sum()), self.grid, node_count))
        if 16.0 * self.grid.cells * sum(lengths) > self.request.limits.memory / 2:
            work = math.inf

        def prepare() -> Evaluate:
            product = self._product(others)
            constant = -float(self.counts[self.lopsided] @ np.log1p(odds[self.lopsided]))
            origin = self.origin - int(self.counts[sides[1]] @ self.scores[sides[1]])
            chosen = self.chosen - int(self.counts[sides[1]].sum())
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

            def evaluate(nodes: Array, owner: Array, steps: Array) -> Array:
                turn = phasors(-self._phase(nodes, owner, steps, self.middle, 1))
                logs = constant + 1j * self._phase(nodes, owner, steps, origin, chosen)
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
        return Way(work, others.sum() + 8, error, prepare)

    def _series_length(self, odds: Array, counts: Array) -> int:
        if not len(odds):
            return 0
        return max(
            math.ceil((self.request.depth + 3 + math.log(odds @ counts)) / -math.log(odds.max())), 1
        )

    def _drift(self, nodes: Array, modulus: int) -> Array:
        """Each frequency less the nearest multiple of 2 pi / modulus."""
        return angles(nodes, modulus, self.period) / modulus

    def _by_pooling(self, nodes: Array, terms: float) -> Way:
        """With very many groups every peak is near a multiple of 2 pi / (their usual gap)."""
        usual = int(np.bincount(np.minimum(np.diff(self.scores), _MAX_MODULUS)).argmax())
        rates = {q: self.saddle.s + np.abs(self._drift(nodes, q)).max() for q in (1, usual)}
        size, modulus = min((coins.pooled_size(self.scores, q, rates[q]), q) for q in rates)

        def prepare() -> Evaluate:
            rule = coins.pool(self.scores, self.counts, modulus, rates[modulus])
            centre_logits = self.saddle.logits(rule.centres)

            def evaluate(nodes: Array, owner: Array, steps: Array) -> Array:
                theta = self._theta(rule.centres, nodes, owner, steps)
                singular = rule.singular(centre_logits, theta)
                logs = 1j * self._phase(nodes, owner, steps, self.origin, self.chosen)
                if singular.any():
                    logs += self._unpooled(singular[rule.bin_of], nodes[owner], steps)
                drift = self._drift(nodes, modulus)[owner, None, None] * rule.offsets
                theta = (theta[:, ~singular, None] + drift).reshape(len(owner), -1)
                logits = centre_logits[~singular, None] - self.saddle.s * rule.offsets
                logs += coins.log_coins(logits.ravel(), theta, rule.counts[~singular].ravel())
                return np.exp(logs)

            return evaluate

        return Way(
            terms * size * _LOG_COST + 80.0 * len(self.scores), size, self.log_error, prepare
        )

    def _unpooled(self, members: Array, nodes: Array, steps: Array) -> Array:
        scores, logits, counts = self.scores[members], self.logits[members], self.counts[members]
        logs = np.empty(len(nodes), dtype=complex)
        for rows in chunks(len(nodes), len(scores)):
            theta = self._theta(scores, nodes[rows], np.arange(len(nodes[rows])), steps[rows])
            logs[rows] = coins.log_coins(logits, theta, counts)
        return logs


def band_centre(groups: Groups) -> int:
    """Given the number of items drawn, shifting all the scores changes only a phase."""
    return int(groups.scores[0] + groups.scores[-1]) // 2 if groups.chosen else 0
