"""Sums that lie too near the observed one for floating point to put them in order.

Among crowded scores such a sum may be a true tie, or may differ in its twentieth digit. Where the
scores are known as fractions and the outcomes are few, they are listed in long integers. Otherwise
only the observed outcome itself surely ties, and the p-value is bounded by the two readings.
"""

from typing import NamedTuple

import numpy as np

from ..._laws.base import Laws
from ..._laws.grids.parts import RealPart
from ..._laws.groups import Subset
from ..._methods.answer import Answer
from ..._methods.base import Evaluator, Method
from ..._methods.bounded.bracket import ROUNDING_MARGIN
from ..._methods.exact.budget import Limits
from ..._methods.exact.split_up.long_sums import LongSums, list_long_sums
from ..._numerics import log_binomial, log_binomial_peak, log_complement, run_starts
from ..._types import Array, Flags, Indices, Logs, Mask
from .pvalues import Observation, TailRule, from_tails

# Fractions become multiples of 2**-_BITS, and sums within 2**-_TIE_BITS are ties: far above the
# error of an irrational score, and far below any difference that a few dozen items can make.
_BITS, _TIE_BITS = 420, 340


class Draw(NamedTuple):
    """How many of each group the first sample took, as far as the p-value needs to know."""

    log_chance: float
    parts: list[Subset] | None  # with the precise scores in long integers, if they are known
    total: int = 0  # of those scores

    @classmethod
    def of(cls, parts: list[RealPart], taken: list[Array], precise: list[Array] | None) -> "Draw":
        groups, long_parts, total = [], [], 0
        for index, (part, own) in enumerate(zip(parts, taken)):
            scores = precise[index] * 2**_BITS // 1 if precise else part.scores
            order = scores.argsort(kind="stable")
            starts = run_starts(scores[order])
            groups.append(
                np.add.reduceat(np.array([part.counts, own], np.int64)[:, order], starts, 1)
            )
            if precise:
                long_parts.append(Subset(scores[order][starts], groups[-1][0], part.quota))
                total += long_parts[-1].scores @ groups[-1][1].astype(object)
        quotas, sizes = np.array([(part.quota, part.counts.sum()) for part in parts]).T
        (counts, drawn), lengths = np.hstack(groups), [own.shape[1] for own in groups]
        logs = log_binomial(counts, drawn, quotas.repeat(lengths), sizes.repeat(lengths))
        return cls(logs.sum() - np.sum(log_binomial_peak(sizes, quotas)), long_parts or None, total)


class _Listed(Observation):
    """One outcome among all of them, listed."""

    def __init__(self, sums: LongSums, total: int) -> None:
        self.sums, self.total = sums, total
        self.symmetric = False
        self.above_mean = self.above_reflection = np.array([total > sums.mean])

    def on(self, rows: Mask) -> "_Listed":
        return self

    def beyond(self, upper: Flags, *, strict: bool, reflected: bool = False) -> Answer:
        point = 2 * self.sums.mean - self.total if reflected else self.total
        upper = bool(np.all(upper))
        margin = 2 ** (_BITS - _TIE_BITS) * (1 if upper == strict else -1)
        return Answer.exact(np.array([self.sums.log_tail(point + margin, upper=upper)]))


class _BothReadings(Observation):
    """The value takes all the sums within the blur to be ties, and the bounds take any view."""

    def __init__(self, evaluator: Evaluator[Laws], k: Indices, log_chances: Logs) -> None:
        super().__init__(evaluator, k)
        self.log_chances = log_chances

    def on(self, rows: Mask) -> "_BothReadings":
        return _BothReadings(self.evaluator, self.k[rows], self.log_chances[rows])

    def beyond(self, upper: Flags, *, strict: bool, reflected: bool = False) -> Answer:
        through = super().beyond(upper, strict=False, reflected=reflected)
        past = super().beyond(upper, strict=True, reflected=reflected)
        # A symmetric law has the observed outcome's mirror image at the reflected point.
        sure = np.where(reflected and not self.symmetric, -np.inf, self.log_chances)
        # Where an approximation had to stand in, nothing is known.
        surely_past, most = np.fmax(past.logs[1], -np.inf), np.fmin(through.logs[2], 0)
        least, answer = np.logaddexp(surely_past, sure), past if strict else through
        tolerance = Limits(0, 0, self.evaluator.law.row(0).size).tolerance
        with np.errstate(invalid="ignore"):
            rows = (most - least > tolerance - 1e-15 * most) & ~np.isnan(answer.logs[1])
        if rows.any():
            low, high = least - ROUNDING_MARGIN, np.minimum(most + ROUNDING_MARGIN, 0)
            if strict:
                low, high = surely_past - ROUNDING_MARGIN, high + log_complement(sure - high)
            both = Answer.of(np.array([np.clip(answer.log, low, high), low, high]), "bounded")
            both.doubtful = through.doubtful | past.doubtful
            answer[rows] = both[rows]
        return answer


def crowded_pvalues(
    method: Method, evaluator: Evaluator[Laws], k: Indices, tails: TailRule, draws: list[Draw]
) -> Answer:
    """As `log_pvalues`, for a method that vouches for its answers. The draws share one law."""
    if (parts := draws[0].parts) and (sums := list_long_sums(parts)):
        answer = Answer.missing(len(k))
        for row, draw in enumerate(draws):
            answer[row : row + 1] = from_tails(_Listed(sums, draw.total), tails)
        return answer
    log_chances = np.array([draw.log_chance for draw in draws])
    answer = from_tails(_BothReadings(evaluator, k, log_chances), tails)
    answer.blame_blur(method._width or 0)
    return answer
