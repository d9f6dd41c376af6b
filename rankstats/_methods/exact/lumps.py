"""A mixture of shifted copies of a few smaller laws."""

import math
from typing import NamedTuple

import numpy as np

from ..._laws.base import Law
from ..._laws.rank_sum import RankSum
from ..._laws.signed_sum import signed_law
from ..._laws.subset_sum import subset_law
from ..._numerics import chunks, log_choose, log_sum, run_starts
from ..._types import Array
from .request import MICROSECOND, MILLISECOND, Cost, Limits, Request, Stages, Window, relative


class Lumps(NamedTuple):
    """Lump i has K = offsets[i] + the sum of drawn[i] items; `drawn` never decreases.

    Without `drawn`, each item has its own coin.
    """

    drawn: Array | None
    offsets: Array
    log_weights: Array


def solve_lumps(request: Request, scores: Array, counts: Array, lumps: Lumps) -> Stages:
    if not len(lumps.offsets):
        return None
    yield Cost(100.0 * len(lumps.offsets) + 50.0 * len(scores), 100.0 * len(lumps.offsets))
    mixture = _Mixture(request, scores, counts, lumps)
    per_point = 40.0 * len(lumps.offsets)
    if not mixture.cut.any():
        yield Cost(mixture.prices.mean(), per_point=per_point)
        return mixture
    # The prices are guesses, so solve the weightiest law and scale them by its real cost.
    price, kind = mixture.prices[mixture.cut].sum(), mixture.weightiest
    yield Cost(mixture.prices[kind], per_point=per_point, ahead=price - mixture.prices[kind])
    _, log_error = mixture.share(kind, np.array([request.centre]))
    if log_error[0] == np.inf:
        return None
    overrun = max(sum(mixture.ledger) / mixture.prices[kind], 0.2)
    yield Cost((price - mixture.prices[kind]) * overrun, per_point=per_point)
    return mixture


def _first_sums(scores: Array, counts: Array, drawn: Array) -> Array:
    """The sum of the first `drawn` items."""
    through, sums = counts.cumsum(), (counts * scores).cumsum()
    group = through.searchsorted(drawn)
    return sums[group] - (through[group] - drawn) * scores[group]


class _Mixture:
    """Lumps that draw equally many items are of one kind, and share a law."""

    def __init__(self, request: Request, scores: Array, counts: Array, lumps: Lumps) -> None:
        self.request, self.counts, self.lumps = request, counts, lumps
        self.items, total = int(counts.sum()), float(counts @ scores.astype(float))
        starts = [0] if lumps.drawn is None else run_starts(lumps.drawn).tolist()
        self.kinds = [slice(*ends) for ends in zip(starts, [*starts[1:], len(lumps.offsets)])]
        self.drawn = drawn = None if lumps.drawn is None else lumps.drawn[starts]
        if drawn is None:
            self.bottoms, self.tops = np.array([0]), np.array([counts @ scores])
            self.means, self.spreads = self.tops / 2, np.array([counts @ scores**2.0])
        else:
            self.bottoms = _first_sums(scores, counts, drawn)
            self.tops = _first_sums(scores[::-1], counts[::-1], drawn)
            self.means, scores = drawn * (total / self.items), scores - scores[0]
            self.spreads = np.minimum(drawn, self.items - drawn) * float(scores[-1]) ** 2
        self.step = max(int(np.gcd.reduce(scores)), 1)
        self.scores = scores // self.step
        self.untied = self.scores[-1] - self.scores[0] + 1 == self.items == len(scores)
        self.log_small = -request.depth - math.log(len(lumps.offsets) + 1)
        self.prices = self._prices()
        self.ledger: list[float] = []

        kind = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(lumps.offsets)))
        cut = self._classify(kind, slice(None), np.array([request.centre]))[0][0]
        cut &= (self.tops > self.bottoms)[kind]
        self.cut = np.logical_or.reduceat(cut, starts)
        self.weightiest = int(kind[np.where(cut, lumps.log_weights, -np.inf).argmax()])

    def _prices(self) -> Array:
        """The rough work of each kind's law: the cheaper of listing and Fourier inversion."""
        groups, span = len(self.scores), float(self.scores[-1])
        fixed = 3 * MILLISECOND + (0 if self.untied else 300.0 * groups)
        if self.drawn is None:
            return np.array([fixed + (0 if self.untied else 100 * span)])
        drawn = np.minimum(self.drawn, self.items - self.drawn)
        if self.untied:
            return fixed + np.where(drawn <= 5, drawn**2 * span, 0)
        listing = np.minimum(log_choose(groups // 2 + drawn, drawn), 50)
        # A few draws leave no frequency negligible.
        inversion = 60 * span * np.where(drawn <= 24, drawn, 2)
        return fixed + np.where(drawn > 2, np.minimum(100 * np.exp(listing), inversion), 0)

    def _log_scale(self, k: Array) -> Array:
        saddle = self.request.saddle
        return saddle.log_norm + saddle.s * k

    def _classify(self, kind: Array | int, part: slice, k: Array) -> tuple[Array, Array, Array]:
        """For each point and lump: whether it cuts the lump, or lies above it, and how far in."""
        room = k[:, None] - self.lumps.offsets[part]
        distance, bottom, top = room - self.means[kind], self.bottoms[kind], self.tops[kind]
        hoeffding = -2 * distance**2 / (self.spreads[kind] + 1e-9)
        least = self._log_scale(k)[:, None] + self.log_small
        cut = (self.lumps.log_weights[part] + hoeffding > least) & (room >= bottom)
        if self.request.mass:
            cut &= (room <= top) & ((room - bottom) % self.step == 0)
            return cut & (top > bottom), cut & (top == bottom), room - bottom
        cut &= room < top
        return cut, ~cut & (room >= bottom) & ((distance > 0) | (room >= top)), room - bottom

    def _law(self, kind: int) -> Law:
        if self.drawn is None:
            return signed_law(self.scores, self.counts)
        drawn = int(self.drawn[kind])
        if self.untied:
            return RankSum(drawn, self.items - drawn)
        return subset_law(self.scores, self.counts, drawn)

    def _solver(self, kind: int) -> Window:
        request, key = self.request, (self.items, None if self.drawn is None else self.drawn[kind])
        if key not in request.solved:
            # Each law has its share of the work, so that together they keep near the limit.
            limits, prices = request.limits, self.prices[self.cut]
            share = max(self.prices[kind] / (prices.sum() + MICROSECOND), 1 / (len(prices) + 1))
            work = limits.work * min(1.5 * share, 0.8)
            inner = Limits(limits.memory, work, limits.size, limits.nesting + 1, self.ledger)
            shared = request.shared or len(self.kinds) < len(self.lumps.offsets)
            request.solved[key] = request.solver(self._law(kind), inner, request.mass, shared)
        return request.solved[key]

    def share(self, kind: int, k: Array) -> tuple[Array, Array]:
        """The logs of one kind's contribution and of its error, which is inf if out of reach."""
        part = self.kinds[kind]
        log_weights = self.lumps.log_weights[part]
        total, log_error = np.empty(len(k)), np.full(len(k), -np.inf)
        for rows in chunks(len(k), len(log_weights), 1 << 20):
            cut, full, depth = self._classify(kind, part, k[rows])
            logs = np.where(full, 0.0, -np.inf)
            if cut.any():
                errors = np.zeros(cut.shape)
                logs[cut], errors[cut] = self._solver(kind)(depth[cut] // self.step)
                doubt = np.where(errors < 0.1, logs + np.log(np.clip(errors, 1e-300, 1)), 0)
                hopeless = np.isinf(errors).any(-1)
                log_error[rows] = np.where(hopeless, np.inf, log_sum(doubt + log_weights))
            total[rows] = log_sum(logs + log_weights)
        return total, log_error

    def __call__(self, k: Array) -> tuple[Array, Array]:
        total = np.full(len(k), -np.inf)
        log_error = self._log_scale(k) + math.log(4) - self.request.depth
        for kind in range(len(self.kinds)):
            rows = np.flatnonzero(log_error < np.inf)
            found, error = self.share(kind, k[rows])
            total[rows] = np.logaddexp(total[rows], found)
            log_error[rows] = np.logaddexp(log_error[rows], error)
        return total, np.where(log_error < np.inf, relative(log_error, total), np.inf)
