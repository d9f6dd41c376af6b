"""What the inversions of many rows share: each row's tilt, and a short list of periods.

The tilt is that of D1, for all the rows of a batch at once. Any tilt gives the right answer, and a
poor one only costs work or fails the final check. So it is solved for only in the far tails.
"""

import numpy as np

from ...._laws.moves import free_moves, subset_moves
from ...._numerics import EPSILON, first_sums, safe_log
from ...._types import Ints, Logs, Mask, Numbers, Reals, Scores
from ..problem_rows import Batch
from ..spread import Spread

_LEAST_TAIL = 0.3  # a tilted tail is seldom below this, divided by 1 + s * sd
_TILT_TOLERANCE = 0.3  # standard deviations between the tilted mean and the target
_LEAST_TILT = 0.5  # standard deviations; the weights of a tail's nodes need s to keep clear of 0
_MAX_LOGIT = 300  # beyond, the point is so near the end that counting is quick
_PERIODS = np.outer(2 << np.arange(50), [8, 9, 10, 12, 15]).ravel()


class RowTilts:
    """Each row's items, taken independently with the log-odds `logits`.

    The tilt is solved for in the rows that are `far`. In the others it is the normal law's.
    """

    def __init__(self, batch: Batch, far: Mask) -> None:
        scores, counts = batch.urns.take(batch.urn)
        quota = batch.quota
        size = batch.sizes
        s = np.maximum(-batch.z, _LEAST_TILT) / batch.sd
        # Scores are measured from the last one in the least sum, `bottom`. That keeps the terms of
        # `log_scale` small. `logit` is the log-odds of an item with that score.
        if quota is None:
            origin = np.zeros_like(size)
            bottom = np.zeros_like(size)
            logit = np.zeros(len(size))
        else:
            before, bottom = first_sums(scores, counts, np.column_stack([quota - 1, quota])).T
            origin = bottom - before
            mean_score = (counts * scores).sum(-1) / size
            logit = np.log(quota / (size - quota)) + s * (mean_score - origin)
        if far.any():
            offsets = scores[far] - origin[far, None]
            if quota is None:
                moves = free_moves(offsets, counts[far])
            else:
                moves = subset_moves(offsets, counts[far], quota[far])
            s[far], shift = moves.solve(batch.target[far] - bottom[far] + 0.5, _TILT_TOLERANCE)
            logit[far] = np.ravel(moves.logit) + moves.balance(s[far], shift, _TILT_TOLERANCE)

        self.scores = scores
        self.counts = counts
        self.s = s
        self._logit = logit
        self._origin = origin
        self.log_outcomes = batch.log_outcomes
        self.logits = self.logits_at(scores)
        self.usable = (np.abs(self.logits).max(-1) < _MAX_LOGIT) & (s > 0)
        self.spread = Spread(scores, counts, self.logits, fixed=quota is not None)
        self.log_norms = np.logaddexp(0, self.logits)  # for each item, the log of 1 + its odds
        # This takes a tilted probability at the target to the true one.
        self.log_scale = (counts * self.log_norms).sum(-1) - self.log_outcomes
        self.log_scale += s * (batch.target - batch.for_each_drawn(origin))
        self.log_scale -= batch.for_each_drawn(logit)

    def logits_at(self, scores: Scores) -> Reals:
        """Return the log-odds of some scores, which have a row for each row of the batch."""
        return self._logit[:, None] - self.s[:, None] * (scores - self._origin[:, None])

    @property
    def expected(self) -> Reals:
        """A low guess at the tilted sum whose product with exp(`log_scale`) is the answer."""
        return self.spread.quota_chance * _LEAST_TAIL / (1 + np.abs(self.s) * self.spread.sd)

    def checked(self, sums: Reals, errors: Reals, tolerance: Reals) -> Logs:
        """Return the log probabilities from tilted sums; NaN where one is missing or in doubt."""
        with np.errstate(invalid="ignore"):
            scale_error = 2 * EPSILON * (self.log_outcomes + np.abs(self.log_scale))
            trusted = errors + scale_error * sums < tolerance * sums
            return np.where(trusted, safe_log(sums) + self.log_scale, np.nan)


def round_period(length: Numbers) -> Ints:
    """Return the next even length that is 8, 9, 10, 12 or 15 times a power of two.

    Such lengths have quick FFTs, and are so few that many rows share one.
    """
    return _PERIODS[_PERIODS.searchsorted(length)]
