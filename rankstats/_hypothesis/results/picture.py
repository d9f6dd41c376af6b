"""What the plot of a null law shows: the tail to shade, and the law as stems or as bars."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._laws.base import Law
from ..._laws.support import LOG_LOST, Support
from ..._methods.auto import AutoMethod
from ..._methods.base import Evaluator
from ..._methods.bounded.method import BoundedMethod
from ..._methods.listing import support_of
from ..._numerics import log_complement
from ..._types import Indices, Logs, Mask
from ..run.outcome import Null

_SDS = 4.5  # shown on each side of the mean, at least
_HIDDEN = math.log(0.01)  # of the shaded probability, at most, may lie beyond each end of the axis
_MAX_STEMS = 120  # more would merge into a solid area
_MAX_LISTED = 5000  # support points, among which to look for so few
_PLACES = 400  # along the axis, that the eye can tell apart
_MAX_STEPS = 200  # so few lattice points get a bar each
_BINS = 60  # otherwise
_NOISE = 1e-7  # two tails this close, relatively, have nothing between them
_METHOD = BoundedMethod(rtol=0.02)  # finer than the eye
_ROUGH = AutoMethod(looseness=5)  # for a law that has no bounds
_BOTH_SIDES = np.array([False, True])


class Shaded(NamedTuple):
    """The indices up to `last` and from `first` on. Either may be beyond the support."""

    last: int
    first: int
    log_chance: float
    is_sure: bool  # whether that chance is exact, or has bounds

    def holds(self, k: Indices) -> Mask:
        return (k <= self.last) | (k >= self.first)


class Stems(NamedTuple):
    points: Indices
    logs: Logs


class Bars(NamedTuple):
    """A bar runs from after one cut up to the next."""

    cuts: Indices
    logs: Logs


def shaded_tails(null: Null) -> Shaded:
    """Those that the p-value counts. Where it doubles a tail, that one."""
    law, side = null.laws.row(0), null.tails.alternative
    blur = int(law.resolution.blur)
    last, first = null.k + blur, null.k - blur
    if by_distance := side == "two-sided" and null.tails.by_distance:
        low, high = sorted([Fraction(null.k), 2 * law.exact_mean - null.k])
        last = math.floor(low) + blur
        first = max(math.ceil(high) - blur, last + 1)
    tails = AutoMethod()._evaluator(law).tail(np.array([last, first - 1]), _BOTH_SIDES)
    below, above = tails.log
    is_sure = not np.isnan(tails.logs).any()
    if by_distance:
        return Shaded(last, first, min(np.logaddexp(below, above), 0), is_sure)
    if side == "less" or (side == "two-sided" and below <= above):
        return Shaded(last, law.top + 1, below, is_sure)
    return Shaded(-1, first, above, is_sure)


def outline(null: Null, shaded: Shaded) -> Stems | Bars:
    """Stems if the points in view are few, and else bars with a cut at the observed value."""
    law = null.laws.row(0)
    evaluator = (_METHOD if _METHOD._applies_to(law) else _ROUGH)._evaluator(law, bulk=True)
    low, high = _view(evaluator, null.k, shaded.log_chance)
    if high - low > _MAX_STEPS and (support := support_of(law, _MAX_LISTED)):
        stems = _stems_in_view(support, low, high, shaded)
        # A long list leaves out very unlikely points, which a far tail needs.
        if len(stems.points) <= _MAX_STEMS and (support.complete or shaded.log_chance > LOG_LOST):
            return stems
    width = 1 if high - low <= _MAX_STEPS else (high - low) // _BINS
    through = shaded.last if shaded.last >= null.k else shaded.first - 1
    cuts = np.array(range(low - 1 - (low - 1 - through) % width, high + width, width))
    cuts = cuts.clip(-1, law.top)
    logs = _log_masses(evaluator, cuts)
    if width == 1 and np.count_nonzero(filled := logs > -np.inf) <= _MAX_STEMS:
        return Stems(cuts[1:][filled], logs[filled])
    return Bars(cuts, logs)


def _stems_in_view(support: Support, low: int, high: int, shaded: Shaded) -> Stems:
    """Points of one colour that would hide each other become one stem."""
    shown = (support.points >= low) & (support.points <= high)
    points, logs = support.points[shown], support.logs[shown]
    starts, red = [0], shaded.holds(points)
    for index, point in enumerate(points):
        if point - points[starts[-1]] > (high - low) / _PLACES or red[index] != red[starts[-1]]:
            starts.append(index)
    return Stems(points[starts], np.logaddexp.reduceat(logs, starts))


def _view(evaluator: Evaluator[Law], k: int, log_shaded: float) -> tuple[int, int]:
    """A skewed law may have much of its tail in a far cluster."""
    law = evaluator.law
    reach = np.full(2, max(_SDS * math.sqrt(law.variance), 1.1 * abs(k - law.mean)))
    while True:
        low, high = max(int(law.mean - reach[0]), 0), min(int(law.mean + reach[1]) + 1, law.top)
        hidden = evaluator.tail(np.array([low - 1, high]), _BOTH_SIDES).log > log_shaded + _HIDDEN
        if not hidden.any():
            return low, high
        reach[hidden] *= 1.25


def _log_masses(evaluator: Evaluator[Law], cuts: Indices) -> Logs:
    """Of the bins, each as a difference of the two tails on its own side of the mean."""
    upper = cuts >= evaluator.law.mean
    near = evaluator.tail(cuts, upper).log
    cdf = np.where(upper, log_complement(near), near)
    outer, inner = np.where(upper[:-1], (near[1:], near[:-1]), (cdf[:-1], cdf[1:]))
    filled = inner > outer + _NOISE
    logs = np.full(len(filled), -np.inf)
    logs[filled] = inner[filled] + log_complement(outer[filled] - inner[filled])
    return logs
