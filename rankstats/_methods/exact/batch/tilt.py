"""What the two inversions share: every row's tilt, Chernoff's bound, and roots of unity."""

import math

import numpy as np
from scipy import special

from ...._laws.moves import free_moves, subset_moves
from ...._numerics import EPSILON, log_choose, safe_log
from ...._types import Array
from .problem import Conditioned, first_sums

_SOLVE_FROM = 3.0  # standard deviations; nearer the mean, the tilt need not be solved for
_TILT_TOLERANCE = 0.3  # standard deviations
_MAX_LOGIT = 300  # beyond, the point is so near the end that counting is quick


class Tilts:
    """Each row's items, the block among them, taken independently with these `logits`.

    Near the mean the tilt is 0, or with `positive` about the normal law's.
    """

    def __init__(self, batch: Conditioned, *, positive: bool) -> None:
        m, scores = batch.quota, batch.scores
        self.counts = counts = batch.whole_counts()
        size = counts.sum(-1)
        rate = m / size[0] if m else 0.5
        # Measuring from the last score of the least sum keeps the terms of `log_scale` small.
        origin, bottom = np.zeros((2, len(size)), dtype=np.int64)
        if m:
            before, bottom = first_sums(scores, counts, np.array([[m - 1, m]])).T
            origin = bottom - before
        offsets = scores - origin[:, None]
        s = np.maximum(-batch.z, 0.5) / batch.sd * positive
        level = special.logit(rate) + s * (counts * offsets).sum(-1) / size * (m > 0)
        if len(far := np.flatnonzero(batch.z < -_SOLVE_FROM)):
            parts = offsets[far], counts[far]
            moves = subset_moves(*parts, m) if m else free_moves(*parts)
            s[far], shift = moves.solve(batch.target[far] - bottom[far] + 0.5, _TILT_TOLERANCE)
            level[far] = moves.logit + moves.balance(s[far], shift, _TILT_TOLERANCE)
        self.s, self.logits = s, level[:, None] - s[:, None] * offsets
        self.usable = (np.abs(self.logits).max(-1) < _MAX_LOGIT) & (s > 0 if positive else s >= 0)
        self.rates = special.expit(self.logits)
        self.block_logit = level - s * (batch.block_score - origin)
        self.log_outcomes = log_choose(size[0], m) if m else size * math.log(2)
        # This takes a tilted probability at the target to the true one.
        self.log_scale = (counts * np.logaddexp(0, self.logits)).sum(-1) - self.log_outcomes
        self.log_scale += s * (batch.target - m * origin) - m * level

    def checked(self, sums: Array, errors: Array, log_sure: Array, tolerance: float) -> Array:
        """The log probabilities from tilted sums, or NaN where those are missing or in doubt."""
        with np.errstate(invalid="ignore"):
            logs = np.logaddexp(log_sure, safe_log(sums) + self.log_scale)
            errors = errors + 2 * EPSILON * (self.log_outcomes + np.abs(self.log_scale)) * sums
            trusted = safe_log(errors) + self.log_scale - logs < math.log(tolerance)
        return np.where(trusted, logs, np.nan)


class Spread:
    """Some tilted items' count, and their sum less `slope` for each item drawn."""

    def __init__(self, scores: Array, counts: Array, rates: Array, quota: int) -> None:
        self.counts, self.rates, taken = counts, rates, counts * rates
        self.weights = taken * (1 - rates)
        self.drawn, self.variance = taken.sum(-1), self.weights.sum(-1) + 1e-300
        self.slope = (self.weights * scores).sum(-1) / self.variance * (quota > 0)
        self.residuals = (scores - self.slope[:, None]) * (counts > 0)
        self.mean = (taken * self.residuals).sum(-1)
        self.sd = np.sqrt((self.weights * self.residuals**2).sum(-1)) + 1e-9
        self.quota_chance = 1 / np.sqrt(1 + 2 * math.pi * self.variance * (quota > 0))

    def exponent(self, precision: Array) -> Array:
        """For Chernoff's bound: the normal law's best, held back where one item would dominate."""
        largest = np.abs(self.residuals).max(-1) + 1e-9
        return np.minimum(np.sqrt(2 * precision) / self.sd, 2.5 / largest)

    def reach(self, side: int, precision: Array) -> Array:
        """How far from its mean the sum goes, up or down, with negligible probability."""
        theta = self.exponent(precision)
        steps = (side * theta)[:, None] * self.residuals
        cgf = (self.counts * (np.log1p(self.rates * np.expm1(steps)) - self.rates * steps)).sum(-1)
        return (cgf + precision) / theta


def round_period(length: Array) -> Array:
    """The next even length that is 8, 9, 10, 12 or 15 times a power of two: few, and quick."""
    unit = 2.0 ** np.maximum(np.frexp(length)[1] - 4, 1)
    steps = np.array([8, 9, 10, 12, 15, 16])
    return (steps[steps.searchsorted(np.minimum(length / unit, 16))] * unit).astype(np.int64)
