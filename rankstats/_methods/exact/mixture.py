"""Conditioning on a count, for laws that are lumps far apart, each of them smooth or small.

Given how many items come from one huge tie block, or how many signs are positive, most lumps
lie wholly on one side of the point. Only the others need a smaller law solved.
"""

import math
from collections.abc import Generator

import numpy as np
from scipy.special import expit

from ..._laws.base import Groups, Law
from ..._laws.rank_sum import RankSum
from ..._laws.signed_sum import signed_law
from ..._laws.subset_sum import subset_law
from ..._numerics import LOG_2, bernstein_radius, log_choose, log_pmf_from_ratios
from ..._types import Array, Numbers
from .request import MICROSECOND, MILLISECOND, Cost, Request, Stages, Window, relative

_MAX_NESTING = 2


def _groups_in_reach(request: Request) -> Generator[Cost, None, Groups | None]:
    law = request.law
    if request.limits.nesting >= _MAX_NESTING or (law.fuzz and request.mass):
        return None
    count = law.group_count(request.high)
    yield Cost(2 * MILLISECOND + 5.0 * count, 80.0 * count, ahead=50.0 * count)
    return law.groups(request.high) if count > 1 else None


def _likely(mean: float, variance: float, depth: float, least: int, most: int) -> Array:
    radius = bernstein_radius(variance, min(depth, 1e9)) + 0.3 * math.sqrt(variance) + 1
    return np.arange(max(int(mean - radius), least), min(int(mean + radius), most) + 1)


def by_block(request: Request) -> Stages:
    """Given the count y from the largest tie group."""
    groups = yield from _groups_in_reach(request)
    if groups is None:
        return None
    (scores, counts, m), law, saddle = groups, request.law, request.saddle
    block, items = int(counts.argmax()), int(counts.sum())
    score, size = int(scores[block]), int(counts[block])
    if 5 * size < items:
        return None
    rate = float(expit(saddle.logits(scores[block])))
    variance, others = size * rate * (1 - rate), items - size
    if m:
        least, most = max(m - others, 0), min(m, size)
        every = np.arange(least, most)
        ratios = (size - every) / (every + 1) * (m - every) / (others - m + every + 1)
        log_reach = (
            0.0 if items == law.size else log_choose(items, m) - log_choose(law.size, law.chosen)
        )
    else:
        least, most = 0, size
        ratios = (size - np.arange(size)) / np.arange(1, size + 1)
        log_reach = (items - law.size) * LOG_2
    y = _likely(size * rate, variance, request.depth, least, most)
    log_weights = log_pmf_from_ratios(np.log(ratios))[y - least] + log_reach
    rest = np.delete(scores, block), np.delete(counts, block)
    lumps = _Lumps(request, *rest, m - y if m else None, y * score - groups.base, log_weights)
    yield lumps.cost()
    return lumps


def by_count(request: Request) -> Stages:
    """Given the number j of weights taken, a sum of signed weights is a subset sum."""
    if request.law.chosen:
        return None
    groups = yield from _groups_in_reach(request)
    if groups is None:
        return None
    saddle, items = request.saddle, int(groups.counts.sum())
    mean = float(groups.counts @ expit(saddle.logits(groups.scores)))
    j = _likely(mean, saddle.count_variance, request.depth, 0, items)
    log_weights = log_choose(items, j) - request.law.size * LOG_2
    lumps = _Lumps(request, groups.scores, groups.counts, j, 0 * j, log_weights)
    yield lumps.cost()
    return lumps


class _Lumps:
    """Lump i has K = offsets[i] + the sum of drawn[i] of the items, or of a coin for each."""

    def __init__(
        self,
        request: Request,
        scores: Array,
        counts: Array,
        drawn: Array | None,
        offsets: Array,
        log_weights: Array,
    ) -> None:
        self.request, self.counts, self.drawn, self.log_weights = (
            request,
            counts,
            drawn,
            log_weights,
        )
        self.items, total = int(counts.sum()), float(counts @ scores.astype(float))
        if drawn is None:
            self.bottoms, self.tops = offsets, offsets + counts @ scores
            self.means = offsets + total / 2
            self.spreads = np.full(len(offsets), counts @ scores.astype(float) ** 2)
        else:
            self.bottoms = offsets + _first_sums(scores, counts, drawn)
            self.tops = offsets + _first_sums(scores[::-1], counts[::-1], drawn)
            self.means = offsets + drawn * (total / self.items)
            scores = scores - scores[0]
            self.spreads = np.minimum(drawn, self.items - drawn) * float(scores[-1]) ** 2
        self.step = max(int(np.gcd.reduce(scores)), 1)
        self.scores = scores // self.step
        self.untied = self.scores[-1] - self.scores[0] + 1 == self.items == len(scores)
        self.prices = self._lump_work() + 0 * offsets
        self.log_small = -request.depth - math.log(len(offsets) + 1)

    def _log_scale(self, k: Array) -> Array:
        saddle = self.request.saddle
        return saddle.log_norm + saddle.s * k

    def _classify(self, i: Array | int, k: Array) -> tuple[Array, Array]:
        """Whether k cuts through lump i, and if not, whether the lump counts in full."""
        distance = k - self.means[i]
        hoeffding = -2 * distance**2 / (self.spreads[i] + 1e-9)
        matters = self.log_weights[i] + hoeffding > self._log_scale(k) + self.log_small
        inside = matters & (k >= self.bottoms[i]) & (k <= self.tops[i])
        if self.request.mass:
            return inside, inside & False
        inside &= k < self.tops[i]
        return inside, ~inside & (k >= self.bottoms[i]) & ((distance > 0) | (k >= self.tops[i]))

    def cost(self) -> Cost:
        request, every = self.request, np.arange(len(self.means))
        points = np.array([[request.low], [request.centre], [request.high]])
        cut = self._classify(every, points)[0]
        # Between those points at least one lump may be cut; take the likeliest.
        cut[:, self.log_weights.argmax()] |= ~cut.any(-1)
        work = (cut * self.prices).sum(-1).max()
        return Cost(work + 30 * MICROSECOND * len(every), per_point=50.0 * len(every))

    def _lump_work(self) -> Numbers:
        """A rough price for solving each lump: the cheaper of listing and Fourier inversion."""
        groups, span = len(self.scores), float(self.scores[-1])
        fixed = 5 * MILLISECOND + 300.0 * groups
        if self.drawn is None:
            return fixed + 100 * span
        drawn = np.minimum(self.drawn, self.items - self.drawn)
        if self.untied:
            return 3 * MILLISECOND + np.where(drawn <= 5, drawn**2 * span, 0)
        listing = np.minimum(log_choose(groups // 2 + drawn, drawn), 50)
        # A few draws leave no frequency negligible.
        inversion = 60 * span * np.where(drawn <= 24, drawn, 2)
        return fixed + np.where(drawn > 2, np.minimum(100 * np.exp(listing), inversion), 0)

    def _law(self, i: int) -> Law:
        if self.drawn is None:
            return signed_law(self.scores, self.counts)
        drawn = int(self.drawn[i])
        if self.untied:
            return RankSum(drawn, self.items - drawn)
        return subset_law(self.scores, self.counts, drawn)

    def _solver(self, i: int) -> Window:
        """A lump may cost some multiple of its price, which keeps the whole near its own."""
        request, key = self.request, (self.items, None if self.drawn is None else self.drawn[i])
        if key not in request.solved:
            limits, price = request.limits, self.prices[i]
            work = min(0.8 * limits.work, limits.work / 10 + 5 * price)
            inner = limits._replace(work=work, nesting=limits.nesting + 1)
            request.solved[key] = request.solver(self._law(i), inner, request.mass)
        return request.solved[key]

    def __call__(self, k: Array) -> tuple[Array, Array]:
        total, hopeless = np.full(len(k), -np.inf), np.zeros(len(k), dtype=bool)
        log_error = self._log_scale(k) + math.log(4) - self.request.depth
        for i, log_weight in enumerate(self.log_weights):
            inside, full = self._classify(i, k)
            inside &= ~hopeless
            logs = np.where(full, 0.0, -np.inf)
            index, excess = np.divmod(k - self.bottoms[i], self.step)
            if self.request.mass:
                inside &= excess == 0
            if self.bottoms[i] == self.tops[i]:
                logs[inside] = 0
            elif inside.any():
                logs[inside], error = self._solver(i)(index[inside])
                doubt = np.where(error < 0.1, logs[inside] + np.log(np.clip(error, 1e-300, 1)), 0)
                log_error[inside] = np.logaddexp(log_error[inside], log_weight + doubt)
                hopeless[inside] = np.isinf(error)
            total = np.logaddexp(total, logs + log_weight)
        return total, np.where(hopeless, np.inf, relative(log_error, total))


def _first_sums(scores: Array, counts: Array, drawn: Array) -> Array:
    """The sum of the first `drawn` items."""
    through, sums = counts.cumsum(), (counts * scores).cumsum()
    group = through.searchsorted(drawn)
    return sums[group] - (through[group] - drawn) * scores[group]
