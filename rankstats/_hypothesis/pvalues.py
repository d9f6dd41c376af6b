"""A p-value from a law's tails."""

from typing import NamedTuple

import numpy as np

from .._laws.base import Laws
from .._methods.answer import Answer
from .._methods.approximate.saddlepoint import SaddlepointMethod
from .._methods.base import Evaluator, Method
from .._numerics import LOG_2
from .._types import Array, Flags


class Tails(NamedTuple):
    """Which outcomes count as at least as extreme."""

    alternative: str
    by_distance: bool = False
    midp: bool = False


def log_pvalues(method: Method, evaluator: Evaluator[Laws], k: Array, tails: Tails) -> Answer:
    """The p-values by `method`, whose evaluator for the law is given."""
    answer = _from_tails(evaluator, k, tails)
    if method._is_series and (broken := answer.doubtful.copy()).any():
        # A broken series may give 0 or the wrong side, which must not be published.
        stand_in = SaddlepointMethod()._evaluator(evaluator.law.row(0))
        answer[broken] = _from_tails(stand_in, k[broken], tails)
        answer.doubtful = broken
    return answer


def _from_tails(evaluator: Evaluator[Laws], k: Array, tails: Tails) -> Answer:
    if tails.alternative != "two-sided":
        return _one_side(evaluator, k, tails.alternative == "greater", midp=tails.midp)
    if tails.by_distance and (tails.midp or not evaluator.law.symmetric):
        return _by_distance(evaluator, k, midp=tails.midp)
    upper = k > evaluator.law.mean
    answer = _one_side(evaluator, k, upper, midp=tails.midp)
    # In a skewed law the smaller tail may be the one that holds the mean.
    if not evaluator.law.symmetric and (rows := answer.log > -LOG_2).any():
        other = _one_side(evaluator.on(rows), k[rows], ~upper[rows], midp=tails.midp)
        answer[rows] = answer[rows].combined(other, np.minimum)
    return answer.mapped(lambda logs: np.minimum(logs + LOG_2, 0))


def _mean_of(first: Answer, second: Answer) -> Answer:
    return first.combined(second).mapped(lambda logs: logs - LOG_2)


def _beyond(
    evaluator: Evaluator[Laws], floor: Array, ceiling: Array, upper: Flags, *, strict: bool
) -> Answer:
    """The tail from a point that lies between two indices, with or without the point itself."""
    same = evaluator.law.resolution
    return evaluator.tail(
        np.where(upper == strict, same.last(floor), same.first(ceiling) - 1), upper
    )


def _unrounded(evaluator: Evaluator[Laws], position: Array, upper: Flags) -> Answer:
    answer = evaluator.tail(position, upper)
    answer.log[:] = np.where(evaluator.law.top == 0, 0.0, answer.log)
    return answer


def _one_side(evaluator: Evaluator[Laws], k: Array, upper: Flags, *, midp: bool) -> Answer:
    if not evaluator.rounds:
        return _unrounded(evaluator, k, upper)
    answer = _beyond(evaluator, k, k, upper, strict=False)
    return _mean_of(answer, _beyond(evaluator, k, k, upper, strict=True)) if midp else answer


def _by_distance(evaluator: Evaluator[Laws], k: Array, *, midp: bool) -> Answer:
    law = evaluator.law
    reflected = np.asarray(-k.astype(object) + 2 * law.exact_mean)
    floor, ceiling = (reflected // 1).astype(np.int64), -(-reflected // 1).astype(np.int64)
    upper = k > floor

    def both(*, strict: bool) -> Answer:
        if evaluator.rounds:
            near = _beyond(evaluator, k, k, upper, strict=strict)
            far = _beyond(evaluator, floor, ceiling, ~upper, strict=strict)
        else:
            near = _unrounded(evaluator, k, upper)
            far = _unrounded(evaluator, reflected.astype(float), ~upper)
        return near.combined(far).mapped(lambda logs: np.minimum(logs, 0))

    return _mean_of(both(strict=False), both(strict=True)) if midp else both(strict=False)
