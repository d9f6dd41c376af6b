"""What the inversions of many rows share: each row's tilt, and a short list of periods."""

import math

import numpy as np

from ...._laws.moves import free_moves, subset_moves
from ...._numerics import EPSILON, first_sums, log_choose, safe_log
from ...._types import Ints, Logs, Reals
from ..problem_rows import Conditioned
from ..spread import Spread

LEAST_TAIL = 0.3  # over 1 + |z|, about the least that a tilted tail is
_SOLVE_FROM = 3.0  # standard deviations; nearer the mean, the tilt need not be solved for
_TILT_TOLERANCE = 0.3  # standard deviations
_LEAST_TILT = 0.5  # standard deviations; a cdf's kernel needs the tilt to keep clear of 0
_MAX_LOGIT = 300  # beyond, the point is so near the end that counting is quick


class Tilts:
    """Each row's items, the block among them, taken independently with these `logits`.

    Near the mean the tilt is 0, or with `positive` about the normal law's.
    """

    def __init__(self, batch: Conditioned, *, positive: bool) -> None:
        scores, self.counts = batch.scores, batch.whole_counts()
        size = self.counts.sum(-1)
        s = np.maximum(-batch.z, _LEAST_TILT) / batch.sd * positive
        # Measuring from the last score of the least sum keeps the terms of `log_scale` small.
        if (quota := batch.quota) is None:
            origin = bottom = np.zeros_like(size)
            level, self.log_outcomes = np.zeros(len(size)), size * math.log(2)
        else:
            before, bottom = first_sums(scores, self.counts, np.array([[quota - 1, quota]])).T
            origin, self.log_outcomes = bottom - before, log_choose(int(size[0]), quota)
            mean = (self.counts * scores).sum(-1) / size
            level = math.log(quota / (size[0] - quota)) + s * (mean - origin)
        offsets = scores - origin[:, None]
        if len(far := np.flatnonzero(batch.z < -_SOLVE_FROM)):
            parts = offsets[far], self.counts[far]
            moves = free_moves(*parts) if quota is None else subset_moves(*parts, quota)
            s[far], shift = moves.solve(batch.target[far] - bottom[far] + 0.5, _TILT_TOLERANCE)
            level[far] = moves.logit + moves.balance(s[far], shift, _TILT_TOLERANCE)
        self.s, self.logits = s, level[:, None] - s[:, None] * offsets
        self.usable = (np.abs(self.logits).max(-1) < _MAX_LOGIT) & (s > 0 if positive else s >= 0)
        self.block_logit = level - s * (batch.block_score - origin)
        self.spread = Spread(scores, self.counts, self.logits, fixed=quota is not None)
        # This takes a tilted probability at the target to the true one.
        self.log_scale = (self.counts * np.logaddexp(0, self.logits)).sum(-1) - self.log_outcomes
        self.log_scale += s * (batch.target - batch.for_each_drawn(origin)) - batch.for_each_drawn(
            level
        )

    def checked(self, sums: Reals, errors: Reals, log_sure: Logs, tolerance: float) -> Reals:
        """The log probabilities from tilted sums, or NaN where those are missing or in doubt."""
        with np.errstate(invalid="ignore"):
            logs = np.logaddexp(log_sure, safe_log(sums) + self.log_scale)
            errors = errors + 2 * EPSILON * (self.log_outcomes + np.abs(self.log_scale)) * sums
            trusted = safe_log(errors) + self.log_scale - logs < math.log(tolerance)
        return np.where(trusted, logs, np.nan)


def round_period(length: Reals) -> Ints:
    """The next even length that is 8, 9, 10, 12 or 15 times a power of two: few, and quick."""
    unit = 2.0 ** np.maximum(np.frexp(length)[1] - 4, 1)
    steps = np.array([8, 9, 10, 12, 15, 16])
    return (steps[steps.searchsorted(np.minimum(length / unit, 16))] * unit).astype(np.int64)
