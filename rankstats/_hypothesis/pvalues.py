"""A p-value from a law's tails."""

import numpy as np
from scipy import special

from .._methods.base import Answer, Evaluator, Method
from .._methods.saddlepoint import SaddlepointMethod
from .._numerics import LOG_2
from .._types import Array, Numbers
from .options import Tails


def log_pvalues(method: Method, evaluator: Evaluator, k: Array, tails: Tails) -> Answer:
    """The p-values by `method`, whose evaluator for the law is given."""
    answer = _from_tails(evaluator, k, tails)
    if method._is_series and (broken := answer.doubtful.copy()).any():
        # A broken series may give 0 or the wrong side, which must not be published.
        stand_in = SaddlepointMethod()._evaluator(evaluator.law)
        answer[broken] = _from_tails(stand_in, k[broken], tails)
        answer.doubtful = broken
    return answer


def _from_tails(evaluator: Evaluator, k: Array, tails: Tails) -> Answer:
    if tails.alternative != "two-sided":
        return _one_side(evaluator, k, tails.alternative == "greater", tails.midp)
    if tails.by_distance and (tails.midp or not evaluator.law.symmetric):
        return _by_distance(evaluator, k, tails.midp)
    upper = k > evaluator.law.mean
    answer = _one_side(evaluator, k, upper, tails.midp)
    # In a skewed law the smaller tail may be the one that holds the mean.
    if not evaluator.law.symmetric and (rows := answer.log > -LOG_2).any():
        other = _one_side(evaluator.on(rows), k[rows], ~upper[rows], tails.midp)
        answer[rows] = _combined(answer[rows], other, np.minimum)
    answer.log = np.minimum(answer.log + LOG_2, 0)
    return answer


def _combined(first: Answer, second: Answer, operation: np.ufunc = np.logaddexp) -> Answer:
    """An answer made of two is exact only if both are."""
    method = np.where(first.method == "exact", second.method, first.method)
    return Answer(operation(first.log, second.log), method, first.doubtful | second.doubtful)


def _mean_of(first: Answer, second: Answer) -> Answer:
    answer = _combined(first, second)
    answer.log -= LOG_2
    return answer


def _beyond(
    evaluator: Evaluator, floor: Array, ceiling: Array, upper: Numbers, strict: bool
) -> Answer:
    """The tail from a point that lies between two indices, with or without the point itself."""
    fuzz = evaluator.law.fuzz
    return evaluator.tail(np.where(upper == strict, floor + fuzz, ceiling - 1 - fuzz), upper)


def _unrounded(evaluator: Evaluator, position: Array, upper: Numbers) -> Answer:
    answer = evaluator.tail(position, upper)
    answer.log = np.where(evaluator.law.top == 0, 0.0, answer.log)
    return answer


def _one_side(evaluator: Evaluator, k: Array, upper: Numbers, midp: bool) -> Answer:
    if not evaluator.rounds:
        return _unrounded(evaluator, k, upper)
    answer = _beyond(evaluator, k, k, upper, strict=False)
    return _mean_of(answer, _beyond(evaluator, k, k, upper, strict=True)) if midp else answer


def _by_distance(evaluator: Evaluator, k: Array, midp: bool) -> Answer:
    law = evaluator.law
    reflected = np.asarray(2 * law.exact_mean - k.astype(object))
    floor, ceiling = (reflected // 1).astype(np.int64), -(-reflected // 1).astype(np.int64)
    upper = k > floor

    def both(strict: bool) -> Answer:
        if evaluator.rounds:
            near = _beyond(evaluator, k, k, upper, strict)
            far = _beyond(evaluator, floor, ceiling, ~upper, strict)
        else:
            near = _unrounded(evaluator, k, upper)
            far = _unrounded(evaluator, reflected.astype(float), ~upper)
        answer = _combined(near, far)
        answer.log = np.minimum(answer.log, 0)
        return answer

    return _mean_of(both(False), both(True)) if midp else both(False)


def scipy_normal(
    deviation: Array, sd: Numbers, tails: Tails, correction: bool
) -> tuple[Answer, Array]:
    """SciPy's asymptotic p-values and their z; 1 and NaN if the statistic cannot vary."""
    side = {"greater": 1, "less": -1}.get(tails.alternative) or np.sign(deviation)
    z = (deviation - 0.5 * side * (correction and not tails.midp)) / np.where(sd > 0, sd, np.nan)
    if tails.alternative == "two-sided":
        logs = special.log_ndtr(-np.abs(z)) + LOG_2
    else:
        logs = special.log_ndtr(-side * z)
    return Answer.of(np.fmin(logs, 0), "normal"), z
