"""A p-value from a law's tails."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._laws.base import Laws, Stack
from ..._methods.answer import Answer
from ..._methods.approximate.saddlepoint import SaddlepointMethod, last_resort
from ..._methods.base import Evaluator, Method
from ..._numerics import LOG_2
from ..._types import Array, Flags, Indices, Mask


class TailRule(NamedTuple):
    """Which outcomes count as at least as extreme."""

    alternative: str
    by_distance: bool = False
    midp: bool = False


class Observation:
    """Observed indices, and the probabilities beyond them by one evaluator."""

    def __init__(self, evaluator: Evaluator[Laws], k: Indices) -> None:
        self.evaluator, self.k = evaluator, k
        self.symmetric = evaluator.law.symmetric

    @cached_property
    def above_mean(self) -> Mask:
        return self.k > self.evaluator.law.mean

    @cached_property
    def above_reflection(self) -> Mask:
        """The same, decided in exact arithmetic."""
        return (self.k > self._reflection).astype(bool)

    @cached_property
    def _reflection(self) -> Array:
        """The points as far from the mean on its other side, as fractions."""
        return np.asarray(-self.k.astype(object) + 2 * self.evaluator.law.exact_mean)

    def on(self, rows: Mask) -> "Observation":
        return Observation(self.evaluator.on(rows), self.k[rows])

    def beyond(self, upper: Flags, *, strict: bool, reflected: bool = False) -> Answer:
        """The tail from each point or from its reflection, with or without the point itself."""
        evaluator, law = self.evaluator, self.evaluator.law
        if not evaluator.rounds:
            answer = evaluator.tail(self._reflection.astype(float) if reflected else self.k, upper)
            answer.log[:] = np.where(law.top == 0, 0.0, answer.log)
            return answer
        floor = ceiling = self.k
        if reflected:
            floor = (self._reflection // 1).astype(np.int64)
            ceiling = -(-self._reflection // 1).astype(np.int64)
        last, before = law.resolution.last(floor), law.resolution.first(ceiling) - 1
        return evaluator.tail(np.where(upper == strict, last, before), upper)


def log_pvalues(method: Method, evaluator: Evaluator[Laws], k: Indices, tails: TailRule) -> Answer:
    """The p-values by `method`, whose evaluator for the law is given."""
    answer = from_tails(Observation(evaluator, k), tails)
    if method._is_series and (broken := answer.doubtful.copy()).any():
        # A broken series may give 0 or the wrong side, which must not be published.
        answer[broken] = _stand_in(evaluator.law.take(broken), k[broken], tails)
        answer.doubtful = broken
    return answer


def _stand_in(laws: Laws, k: Indices, tails: TailRule) -> Answer:
    """Return the safest approximation. It is NaN for a stack that must go law by law."""
    evaluator: Evaluator[Laws] | None
    if isinstance(laws, Stack):
        evaluator = SaddlepointMethod()._stack_evaluator(laws)
    else:
        evaluator = last_resort(laws.row(0))
    return from_tails(Observation(evaluator, k), tails) if evaluator else Answer.missing(len(k))


def from_tails(observed: Observation, tails: TailRule) -> Answer:
    if tails.alternative != "two-sided":
        return _one_side(observed, tails.alternative == "greater", midp=tails.midp)
    if tails.by_distance and (tails.midp or not observed.symmetric):
        return _by_distance(observed, midp=tails.midp)
    upper = observed.above_mean
    answer = _one_side(observed, upper, midp=tails.midp)
    # In a skewed law the smaller tail may be the one that holds the mean.
    if not observed.symmetric and (rows := answer.log_most > -LOG_2).any():
        other = _one_side(observed.on(rows), ~upper[rows], midp=tails.midp)
        answer[rows] = answer[rows].combined(other, np.minimum)
    return answer.mapped(lambda logs: np.minimum(logs + LOG_2, 0))


def _counted(tail: Callable[..., Answer], *, midp: bool) -> Answer:
    """`tail(strict=...)` with all of the observed value's probability, or with half."""
    if not midp:
        return tail(strict=False)
    return tail(strict=False).combined(tail(strict=True)).mapped(lambda logs: logs - LOG_2)


def _one_side(observed: Observation, upper: Flags, *, midp: bool) -> Answer:
    return _counted(partial(observed.beyond, upper), midp=midp)


def _by_distance(observed: Observation, *, midp: bool) -> Answer:
    upper = observed.above_reflection

    def both(*, strict: bool) -> Answer:
        near = observed.beyond(upper, strict=strict)
        far = observed.beyond(~upper, strict=strict, reflected=True)
        return near.combined(far).mapped(lambda logs: np.minimum(logs, 0))

    return _counted(both, midp=midp)
