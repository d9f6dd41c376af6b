"""The probability and quantile functions of one law, on the statistic's own scale."""

import math

import numpy as np

from .._errors import ExactTooLargeError
from .._laws.base import MAX_TOP, Law
from .._laws.scale import Scale
from .._methods.answer import Answer, Doubts
from .._methods.base import Evaluator
from .._methods.names import METHODS
from .._methods.quantile import quantile
from .._types import Array, Flags

_MAX_LISTED = 10**7
_SHORT = 10**5  # a support with fewer steps is listed whole


def _clipped_position(law: Law, scale: Scale, x: Array) -> Array:
    beyond = 2.0 * law.resolution.blur + 2 + law.top * 1e-15
    return np.clip(scale.position(x), -beyond, law.top + beyond)


def tail(evaluator: Evaluator[Law], scale: Scale, x: Array, upper: Flags) -> Answer:
    law = evaluator.law
    position = _clipped_position(law, scale, x)
    if evaluator.rounds:
        return evaluator.tail(np.floor(position + scale.slack).astype(np.int64), upper)
    inside = np.clip(position, 0, law.top)
    return evaluator.tail(np.where(abs(position - inside) <= scale.slack, inside, position), upper)


def mass(evaluator: Evaluator[Law], scale: Scale, x: Array) -> Answer:
    law = evaluator.law
    position = _clipped_position(law, scale, x)
    nearest = np.clip(np.rint(position), 0, law.top)
    k = np.minimum(nearest.astype(np.int64), law.top)
    return evaluator.mass(np.where(abs(position - nearest) <= scale.slack, k, -MAX_TOP))


def inverse(
    evaluator: Evaluator[Law], scale: Scale, q: Array, doubts: Doubts, *, upper: bool
) -> Array:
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


def listing(law: Law) -> tuple[Array, Array]:
    """Indices and their probabilities, leaving out at most 1e-30 of a long support's mass."""
    # Listing the sums beats walking the lattice if they are far fewer than its steps.
    first_limit = min(law.top // 100, _MAX_LISTED)
    listed = law.support(first_limit) or _lattice_listing(law)
    if not listed and first_limit < _MAX_LISTED:
        listed = law.support(_MAX_LISTED)
    if not listed:
        raise ExactTooLargeError(
            f"This sums over the support, which is limited to {_MAX_LISTED:.0e} points; "
            "this law has too many. stats, moment and cumulant have no such limit."
        )
    return listed


def _lattice_listing(law: Law) -> tuple[Array, Array] | None:
    if not law.resolution.is_lattice:
        return None
    evaluator, first, last = METHODS["exact"]._evaluator(law, bulk=True), 0, law.top
    if law.top > _SHORT and math.sqrt(law.variance) < _MAX_LISTED / 10:
        first, last = (
            int(quantile(evaluator, np.array([1e-30]), upper=up)[0]) for up in (False, True)
        )
    if last - first > _MAX_LISTED:
        return None
    k = np.arange(first, last + 1)
    return k, np.exp(evaluator.mass(k).log)
