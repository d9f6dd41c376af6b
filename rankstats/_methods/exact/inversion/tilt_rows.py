"""What the inversions of many rows share: each row's tilt, and a short list of periods."""

import numpy as np

from ...._laws.moves import free_moves, subset_moves
from ...._numerics import EPSILON, first_sums, safe_log
from ...._types import Ints, Logs, Mask, Numbers, Reals, Scores
from ..problem_rows import Batch
from ..spread import Spread

LEAST_TAIL = 0.3  # over 1 + |z|, about the least that a tilted tail is
_TILT_TOLERANCE = 0.3  # standard deviations
_LEAST_TILT = 0.5  # standard deviations; a cdf's kernel needs the tilt to keep clear of 0
_MAX_LOGIT = 300  # beyond, the point is so near the end that counting is quick
_PERIODS = np.outer(2 << np.arange(50), [8, 9, 10, 12, 15]).ravel()


class Tilts:
    """Each row's items, taken independently with these `logits`.

    The tilt is solved for in the rows that are `far`. In the others it is the normal law's.
    """

    def __init__(self, batch: Batch, far: Mask) -> None:
        self.scores, self.counts = scores, counts = batch.urns.take(batch.urn)
        size, s = batch.sizes, np.maximum(-batch.z, _LEAST_TILT) / batch.sd
        # Measuring from the last score of the least sum keeps the terms of `log_scale` small.
        if (quota := batch.quota) is None:
            origin = bottom = np.zeros_like(size)
            level = np.zeros(len(size))
        else:
            before, bottom = first_sums(scores, counts, np.column_stack([quota - 1, quota])).T
            origin = bottom - before
            level = np.log(quota / (size - quota)) + s * ((counts * scores).sum(-1) / size - origin)
        if far.any():
            parts = scores[far] - origin[far, None], counts[far]
            moves = free_moves(*parts) if quota is None else subset_moves(*parts, quota[far])
            s[far], shift = moves.solve(batch.target[far] - bottom[far] + 0.5, _TILT_TOLERANCE)
            level[far] = np.ravel(moves.logit) + moves.balance(s[far], shift, _TILT_TOLERANCE)
        self.s, self._level, self._origin, self.log_outcomes = s, level, origin, batch.log_outcomes
        self.logits = self.logits_at(scores)
        self.usable = (np.abs(self.logits).max(-1) < _MAX_LOGIT) & (s > 0)
        self.spread = Spread(scores, counts, self.logits, fixed=quota is not None)
        # Of each item, the log of 1 + its odds.
        self.log_norms = np.logaddexp(0, self.logits)
        # This takes a tilted probability at the target to the true one.
        self.log_scale = (counts * self.log_norms).sum(-1) - self.log_outcomes
        self.log_scale += s * (batch.target - batch.for_each_drawn(origin))
        self.log_scale -= batch.for_each_drawn(level)

    def logits_at(self, scores: Scores) -> Reals:
        """For a row of scores in each row."""
        return self._level[:, None] - self.s[:, None] * (scores - self._origin[:, None])

    @property
    def expected(self) -> Reals:
        """A low guess at the tilted sum whose product with exp(`log_scale`) is the answer."""
        return self.spread.quota_chance * LEAST_TAIL / (1 + np.abs(self.s) * self.spread.sd)

    def checked(self, sums: Reals, errors: Reals, tolerance: Reals) -> Logs:
        """The log probabilities from tilted sums, or NaN where those are missing or in doubt."""
        with np.errstate(invalid="ignore"):
            errors = errors + 2 * EPSILON * (self.log_outcomes + np.abs(self.log_scale)) * sums
            return np.where(errors < tolerance * sums, safe_log(sums) + self.log_scale, np.nan)


def round_period(length: Numbers) -> Ints:
    """The next even length that is 8, 9, 10, 12 or 15 times a power of two: few, and quick."""
    return _PERIODS[_PERIODS.searchsorted(length)]
