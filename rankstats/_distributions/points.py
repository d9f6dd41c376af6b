"""The probability and quantile functions of one law, on the statistic's own scale."""

import math

import numpy as np

from .._laws.base import MAX_TOP, Law
from .._laws.independent_sum import IndependentSum
from .._laws.items import SubsetLaw
from .._laws.scale import Scale
from .._methods.answer import Answer, Doubts
from .._methods.base import Evaluator
from .._methods.bounded.bracket import ROUNDING_MARGIN
from .._methods.quantile import quantile
from .._numerics import LOG_2
from .._types import Flags, Reals


def _clipped_position(law: Law, scale: Scale, x: Reals) -> Reals:
    beyond = 2.0 * law.resolution.blur + 2 + law.top * 1e-15
    return np.clip(scale.position(x), -beyond, law.top + beyond)


def tail(evaluator: Evaluator[Law], scale: Scale, x: Reals, upper: Flags) -> Answer:
    law = evaluator.law
    position = _clipped_position(law, scale, x)
    if evaluator.rounds:
        return evaluator.tail(np.floor(position + scale.slack).astype(np.int64), upper)
    inside = np.clip(position, 0, law.top)
    return evaluator.tail(np.where(abs(position - inside) <= scale.slack, inside, position), upper)


def cover_near_ties(
    evaluator: Evaluator[Law], scale: Scale, x: Reals, tied: Answer, *, upper: bool
) -> None:
    """Widen the bounds of `tied`, in case the sums that it takes to equal x really exceed it."""
    law = evaluator.law
    before = np.ceil(_clipped_position(law, scale, x) - scale.slack).astype(np.int64) - 1
    untied = evaluator.tail(before, upper)
    more, less = (untied, tied) if upper else (tied, untied)
    # One outcome alone is the sum that x names.
    lone = -np.inf
    if isinstance(law, SubsetLaw | IndependentSum):
        lone = LOG_2 / 2 - law.log_outcomes
    elif law.outcomes:
        lone = LOG_2 / 2 - math.log(law.outcomes)
    rows = more.log > np.logaddexp(less.log, lone) + ROUNDING_MARGIN / 100
    low, high = less.logs[1, rows] - ROUNDING_MARGIN, more.logs[2, rows] + ROUNDING_MARGIN
    tied.logs[1:, rows] = low, np.minimum(high, 0)


def indices_within(law: Law, scale: Scale, low: float, high: float) -> tuple[int, int]:
    """The first and last index whose value lies from `low` to `high`."""
    first, last = _clipped_position(law, scale, np.array([low, high]))
    first = 0 if first <= 0 else math.ceil(first - scale.slack)
    last = law.top if last >= float(law.top) else math.floor(last + scale.slack)
    return max(first, 0), min(last, law.top)


def mass(evaluator: Evaluator[Law], scale: Scale, x: Reals) -> Answer:
    law = evaluator.law
    position = _clipped_position(law, scale, x)
    nearest = np.clip(np.rint(position), 0, law.top)
    k = np.minimum(nearest.astype(np.int64), law.top)
    return evaluator.mass(np.where(abs(position - nearest) <= scale.slack, k, -MAX_TOP))


def inverse(
    evaluator: Evaluator[Law], scale: Scale, q: Reals, doubts: Doubts, *, upper: bool
) -> Reals:
    """ppf, or isf if `upper`."""
    law = evaluator.law
    bottom, top = scale.value(np.array([0, law.top]))
    # As in SciPy, the level that every number attains gives one less than the least value.
    values = np.where(q == upper, bottom - 1, np.where(q == (not upper), top, np.nan))
    if (inside := (q > 0) & (q < 1)).any():
        k = law.next_support(quantile(evaluator, q[inside], upper=upper))
        values[inside] = scale.value(k)
        doubts.add(evaluator.tail(k, upper))
    return values
