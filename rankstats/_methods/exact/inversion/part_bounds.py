"""Bounds on a part's transform, each from one sum W of weights * exp(i omega score).

The logarithm of a factor's modulus is concave in cos(omega score + phi). So Jensen's inequality
bounds the product, as in jensen.py; and so does a tangent for each factor.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._laws.groups import Signs, centre
from ...._numerics import find_roots
from ...._types import Complexes, Indices, Logs, Mask, Reals, Scores
from ..budget import PHASOR
from ..problem import Stages
from ..spread import Spread
from .exponential_sums import PRODUCT, Grid
from .jensen import Jensen
from .part import Part, transforms

_SAMPLE = 128  # groups; their bound alone clears most nodes of a part with many more
_HEAVY = 3.0  # a group whose count has such a variance decides which phi matter
_WORTH_A_PASS = 0.5  # the log by which a further bound must typically be closer
_DEEPEST, _LEVELS = 64, 1024  # a bound is tabulated down to exp(-64), in so many steps
_SUM_ERROR = 1e-13  # of W, relative to the weights' total


class Bound(NamedTuple):
    """The integrand is at most exp(log_factor + log_product(Re(W exp(i phi))))."""

    part: Part
    weights: Reals
    scores: Scores
    log_product: Callable[[Reals], Logs]
    log_factor: float

    @property
    def node_cost(self) -> float:
        """At each of very many nodes, for which an FFT caps it."""
        return min(PRODUCT * len(self.scores), 2 * PHASOR)

    def at(self, sums: Complexes) -> Reals:
        heights = sums.real if isinstance(self.part.groups, Signs) else np.abs(sums)
        if len(sums) < 2 * _LEVELS or self.log_factor > _DEEPEST:
            return np.exp(self.logs(heights))
        peak, depth = self.weights.sum() * (1 + _SUM_ERROR), _DEEPEST + max(self.log_factor, 0)
        table = np.exp(self.logs(peak - np.linspace(0, depth, _LEVELS + 1)))
        levels = np.clip((peak - heights) * (_LEVELS / depth), 0, _LEVELS)
        return table.take(levels.astype(np.intp))

    def logs(self, heights: Reals) -> Logs:
        logs = self.log_product(heights) + self.log_factor
        if not isinstance(self.part.groups, Signs):
            logs += np.log(special.i0e(np.maximum(heights, 0)))  # the mean over phi
        return np.minimum(logs, 0) * self.part.copies


def log_quota_odds(part: Part, grid: Grid) -> Stages[float]:
    """At most."""
    chance = float((yield from transforms([part], grid, np.zeros(1, dtype=np.int64)))[0, 0].real)
    return -math.log(chance - math.exp(-part.precision))


def bounds(part: Part, log_odds: float) -> Iterator[Bound]:
    """Jensen's, after a quicker one and before a closer one if there are any."""
    weights, scores = part.spread.weights, part.groups.scores - centre(part.groups)

    def by_jensen(some: Indices | slice) -> Bound:
        total = float(weights[some].sum())
        jensen = Jensen(total, int(part.groups.counts[some].sum()), _SUM_ERROR * total)
        return Bound(part, weights[some], scores[some], jensen.log_bound, log_odds)

    if len(weights) > 2 * _SAMPLE:  # the other items' factors are at most 1
        running = weights.cumsum()
        some = np.unique(running.searchsorted(np.arange(0.5, _SAMPLE) * running[-1] / _SAMPLE))
        if weights[some].sum() > part.precision / 2:
            yield by_jensen(some)
    yield (plain := by_jensen(slice(None)))
    heavy = weights > _HEAVY
    closer = _by_tangents(part, scores, heavy, log_odds)
    if _typical_log(closer, heavy) < _typical_log(plain, heavy) - _WORTH_A_PASS:
        yield closer


def _typical_log(bound: Bound, heavy: Mask) -> float:
    """Where the heavy groups are in phase, and the others at random."""
    height = bound.weights[heavy].sum() + np.linalg.norm(bound.weights[~heavy])
    return float(bound.logs(np.array([height]))[0])


def _by_tangents(part: Part, scores: Scores, heavy: Mask, log_odds: float) -> Bound:
    """They touch where the cosine is 1 for a heavy group, and 0 for the others.

    Cauchy's integral over phi may take any multiple of the odds. With random phases the best is
    that at which the squares of the odds meet the quota.
    """
    counts, quota = part.groups.counts, part.groups.quota or 0

    def step_at(shift: Reals, _: Indices) -> tuple[Reals, Mask]:
        spread = Spread(scores, counts, 2 * (part.logits + shift), fixed=True)
        step = np.array([(quota - spread.drawn) / (2 * spread.count_variance + 1e-9)])
        return step, np.abs(step) < 0.02

    shift = float(find_roots(step_at, np.zeros(1), 1.0)[0]) if quota and not heavy.any() else 0.0
    growth = counts @ (np.logaddexp(0, part.logits + shift) - np.logaddexp(0, part.logits))
    variances = Spread(scores, counts, part.logits + shift, fixed=True).weights
    squares = np.where(heavy, 1, 1 - 2 * variances / counts)  # of the moduli, where they touch
    weights = variances / squares
    total = float(weights.sum())
    log_peak = counts @ np.log(squares) / 2 + weights[~heavy].sum() + _SUM_ERROR * total
    log_factor = log_odds + float(log_peak + growth - shift * quota)
    return Bound(part, weights, scores, lambda heights: heights - total, log_factor)
