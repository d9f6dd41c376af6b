"""A mixture of shifted copies of a few smaller laws."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._laws.base import Law
from ..._laws.rank_sum import RankSum
from ..._laws.signed_sum import signed_law
from ..._laws.subset_sum import subset_law
from ..._numerics import bernstein_radius, chunks, log_choose, log_sum, run_starts
from ..._types import Array
from .request import MILLISECOND, Budget, Cost, Request, Stages, Window, relative

_TRIALS = np.array([0.5, 0.15, 0.85])
_OVERRUN = 4  # past this multiple of its price a mixture gives way to the other routes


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
    per_point = 40.0 * len(lumps.offsets) + 0.06 * MILLISECOND * len(mixture.kinds)
    cut, budget, centre = np.flatnonzero(mixture.cut), mixture.budget, np.array([request.centre])
    price = max(mixture.prices[cut].sum(), mixture.prices.mean())
    # The prices are guesses, so solve a few of the laws and scale the rest by their real cost.
    trials = cut[(len(cut) * _TRIALS).astype(int)] if len(cut) > 3 * len(_TRIALS) else cut[:0]
    guess, guessed = price, 0.0
    for kind in trials:
        yield Cost(0, per_point=per_point, ahead=price)
        budget.allowed = budget.spent + 2 * request.budget.left / len(cut)
        mixture.share(kind, centre)
        guessed += mixture.prices[kind]
        price = guess * budget.spent / guessed
    # A try that ran out of work comes back at a higher price, so that others get their turn.
    price = max(price, request.budget.overruns.get(mixture.items, 0))
    yield Cost(0, per_point=per_point, ahead=price)
    mixture.allowance = request.budget.overruns[mixture.items] = _OVERRUN * price + 20 * MILLISECOND
    return mixture


def _first_sums(scores: Array, counts: Array, drawn: Array) -> Array:
    """The sum of the first `drawn` items."""
    through, sums = counts.cumsum(), (counts * scores).cumsum()
    group = through.searchsorted(drawn)
    return sums[group] - (through[group] - drawn) * scores[group]


def _tilted_range(request: Request, scores: Array, counts: Array, drawn: Array | None) -> Array:
    """For each kind, the sums outside of which a point takes a negligible share of a lump."""
    saddle = request.saddle
    rate = expit(saddle.logits(scores))
    spread = counts * rate * (1 - rate) + 1e-300
    slope = 0.0 if drawn is None else spread @ scores / spread.sum()
    residuals = scores - slope
    largest = np.abs(residuals).max() + 1e-9
    reach = largest * bernstein_radius(spread @ residuals**2 / largest**2, request.depth + 1) + 1
    centres = (counts * rate) @ residuals + slope * (np.zeros(1) if drawn is None else drawn)
    return np.array([centres - reach, centres + reach + request.depth / saddle.s])


class _Mixture:
    """Lumps that draw equally many items are of one kind, and share a law."""

    def __init__(self, request: Request, scores: Array, counts: Array, lumps: Lumps) -> None:
        self.request, self.counts, self.lumps = request, counts, lumps
        self.items, total = int(counts.sum()), float(counts @ scores.astype(float))
        starts = [0] if lumps.drawn is None else run_starts(lumps.drawn).tolist()
        self.kinds = [slice(*ends) for ends in zip(starts, [*starts[1:], len(lumps.offsets)])]
        self.drawn = drawn = None if lumps.drawn is None else lumps.drawn[starts]
        self.tilted_range = _tilted_range(request, scores, counts, drawn)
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
        self.budget, self.allowance = Budget(0, request.budget), 0.0
        self.solvers: dict[int, Window] = {}

        kind = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(lumps.offsets)))
        cut = self._classify(kind, slice(None), np.array([request.centre]))[0][0]
        cut &= (self.tops > self.bottoms)[kind]
        self.cut = np.logical_or.reduceat(cut, starts)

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
        # Far from zero each draw shrinks the transform by about the root of this; a few draws
        # leave no frequency negligible.
        variety = self.items**2 / float(self.counts @ self.counts)
        inversion = 60 * span * np.where(drawn <= 50 / math.log(8 + variety), drawn, 2)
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
        uncertain = self.lumps.log_weights[part] + hoeffding > least
        first, last = self.tilted_range[:, kind]
        cut = uncertain & (room >= np.maximum(bottom, first)) & (room <= last)
        if self.request.mass:
            cut &= (room <= top) & ((room - bottom) % self.step == 0)
            return cut & (top > bottom), cut & (top == bottom), room - bottom
        full = (room >= top) | (~uncertain & (distance > 0))
        return cut & ~full, full, room - bottom

    def _law(self, kind: int) -> Law:
        if self.drawn is None:
            return signed_law(self.scores, self.counts)
        drawn = int(self.drawn[kind])
        if self.untied:
            return RankSum(drawn, self.items - drawn)
        return subset_law(self.scores, self.counts, drawn)

    def _solver(self, kind: int) -> Window:
        if kind not in self.solvers:
            request, several = self.request, len(self.kinds) < len(self.lumps.offsets)
            limits = request.inner_limits(self.budget)
            self.budget.spend(0.5 * MILLISECOND + (0 if self.untied else 100.0 * len(self.scores)))
            self.solvers[kind] = request.solver(
                self._law(kind), limits, request.mass, request.shared or several
            )
        return self.solvers[kind]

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
        self.budget.allowed = self.budget.spent + self.allowance * len(k)
        for kind in range(len(self.kinds)):
            rows = np.flatnonzero(log_error < np.inf)
            found, error = self.share(kind, k[rows])
            total[rows] = np.logaddexp(total[rows], found)
            log_error[rows] = np.logaddexp(log_error[rows], error)
        return total, np.where(log_error < np.inf, relative(log_error, total), np.inf)
