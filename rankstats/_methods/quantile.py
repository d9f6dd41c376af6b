"""Quantiles, by inverting a monotone function of an integer in a handful of evaluations.

One evaluation of an exact cdf can take a second, so plain bisection over 2**60 points is too slow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._laws.base import Law
from .._types import Array, Indices, Ints, Mask, Numbers, Reals
from .base import Evaluator

# A probability this close to a level attains it. It is above rounding, and below the jumps of
# a cdf for 10**7 observations.
LEVEL_TOLERANCE = 1e-12


class Probe(NamedTuple):
    """What was found at some points, each of which stands for the range first..last."""

    passed: Mask
    excess: Reals  # over the level, on a scale that is nearly linear in the point
    first: Indices
    last: Indices


@np.errstate(all="ignore")
def _secant_step(
    below: Indices, above: Ints, moved: Ints, excess: Reals, last_excess: Reals, sd: float
) -> Reals:
    """Return the step from a point to where the excess would be 0.

    The secant is taken along the logit of the position, which is linear near the centre and
    logarithmic near the ends. `below` and `above` are the distances to the ends, and `moved` is the
    last step.
    """
    below = below.astype(float)
    above = above.astype(float)
    run = (np.log1p(moved / above) - np.log1p(-moved / below)) / (excess - last_excess)
    run = np.where((run > 0) & (run < np.inf), run, sd / below + sd / above)
    growth = np.expm1(np.clip(-excess * run, -100, 100))
    step = np.ceil(growth * below * above / (above + below * (1 + growth)))
    return np.clip(np.nan_to_num(step), -(2.0**61), 2.0**61)


def first_passing(
    probe: Callable[[Array, Array], Probe], low: Indices, high: Indices, guess: Indices, sd: float
) -> Ints:
    """Return, for each row, the least point in low + 1..high that passes. `high` is taken to pass.

    `probe(points, rows)` evaluates. Secant steps are taken as long as they halve the excess.
    Otherwise the search strides outwards until it has points on both sides, and then bisects.
    """
    before = low
    after = high + 1
    low = low.copy()
    high = high.copy()
    point = guess.copy()
    count = len(low)
    last_point = np.zeros(count, dtype=np.int64)
    last_excess = np.full(count, np.nan)
    best = np.full(count, np.inf)
    stride = np.ones(count)
    seen = np.zeros((2, count), dtype=bool)
    while len(rows := np.flatnonzero(high - low > 1)):
        k = np.clip(point[rows], low[rows] + 1, high[rows] - 1)
        found = probe(k, rows)
        high[rows] = np.where(found.passed, np.maximum(found.first, low[rows] + 1), high[rows])
        low[rows] = np.where(found.passed, low[rows], np.minimum(found.last, high[rows] - 1))
        seen[found.passed.astype(int), rows] = True

        step = _secant_step(
            k - before[rows],
            after[rows] - k,
            k - last_point[rows],
            found.excess,
            last_excess[rows],
            sd,
        )
        inside = (step >= low[rows] - k) & (step <= high[rows] - k + 1)
        improving = inside & (np.abs(found.excess) < best[rows] / 2)
        stride[rows] = np.where(improving, np.abs(step) + 1, np.minimum(4 * stride[rows], 2.0**61))
        middle = low[rows] + (high[rows] - low[rows]) // 2
        outwards = stride[rows].astype(np.int64)
        outwards = np.where(
            found.passed, np.maximum(k - outwards, middle), np.minimum(k + outwards, middle)
        )
        safe = np.where(seen[:, rows].all(0), middle, outwards)
        point[rows] = np.where(improving, k + step.astype(np.int64), safe)
        best[rows] = np.fmin(best[rows], np.abs(found.excess))
        last_point[rows] = k
        last_excess[rows] = found.excess
    return high


def level_margin(log_level: Numbers) -> Reals:
    """Return the tolerance on a log probability. Near 1 it is relative to the complement."""
    return LEVEL_TOLERANCE * np.minimum(-log_level, 1)


def quantile(
    evaluator: Evaluator[Law],
    level: Reals,
    *,
    upper: bool = False,
    strict: bool = False,
    guess: Indices | None = None,
    cautious: bool = False,
) -> Ints:
    """Return the least k with cdf(k) >= level, or with `upper` sf(k) <= level, for 0 < level < 1.

    With `strict`, attaining the level is not enough. If no k passes, the answer is the top. If
    `cautious`, a bounded probability counts as its upper bound.
    """
    law = evaluator.law
    sign = -1 if upper else 1
    log_level = np.log(level)
    z = special.ndtri(level)
    sd = math.sqrt(law.variance)
    margin = level_margin(log_level)

    def probe(k: Indices, rows: Indices) -> Probe:
        distinct, which = np.unique(k, return_inverse=True)
        answer = evaluator.tail(distinct, upper)
        answer.log[:] = answer.log_most if cautious else answer.log
        logs = answer.log[which]
        first, last = (a[which] for a in evaluator.plateau(distinct))
        beyond = sign * (logs - log_level[rows])
        # A level near 1 is coarser than the logarithm, so compare the rounded values too.
        rounded = sign * (answer.probability(law)[which] - level[rows])
        if strict:
            passed = (beyond > margin[rows]) & (rounded > 0)
        else:
            passed = (beyond >= -margin[rows]) | (rounded >= 0)
        return Probe(passed, sign * (special.ndtri_exp(logs) - z[rows]), first, last)

    low = np.full(len(level), -1)
    high = np.full(len(level), law.top)
    # A series can rise and fall. Its first crossing precedes the first peak that passes.
    for peak in evaluator.peaks():
        rows = np.flatnonzero(high > peak)
        passed = probe(np.full(len(rows), peak), rows).passed
        high[rows[passed]] = peak
        low[rows[~passed]] = peak
    if guess is None:
        # The normal quantile, bent so that it stays inside the support.
        shift = sign * z * sd
        room = np.maximum(np.where(shift < 0, law.mean, law.top - law.mean), 1e-300)
        guess = (law.mean + room * np.tanh(shift / room)).astype(np.int64)
    return first_passing(probe, low, high, guess, sd)
