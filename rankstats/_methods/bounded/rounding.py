"""Bounds on a tail from the same law with its scores rounded (D29).

Write each score as step * b + e, with b an integer. The sum is step * B + E, and the exact engine
has the law of B. E lies between its least and greatest values, and but for a tiny chance within
Bernstein's radius of its mean. So two tails of B, widened by that chance, hold the one wanted.

Bernstein's inequality holds without replacement too: Hoeffding (1963), Journal of the American
Statistical Association 58, 13-30, theorem 4.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._laws.groups import Groups, Signs
from ..._laws.summands import sum_of
from ..._numerics import bernstein_radius, log_binomial_peak
from ..exact.budget import Limits
from ..exact.tails import Tails
from .bracket import Bracket


class RoundingErrors:
    """The sum E of the rounding errors of the items taken. Each part's scores are those errors."""

    def __init__(self, parts: Sequence[Groups]) -> None:
        self.mean = 0.0
        self.least = 0.0
        self.greatest = 0.0
        self.largest_step = 0.0  # the most that one item moves E from its mean
        # Bernstein's inequality applies to independent items that happen to meet their quotas,
        self.independent_variance = 0.0
        self.log_quota_odds = 0.0
        # and it applies to draws with replacement, which have a larger variance.
        self.replaced_variance = 0.0
        for part in parts:
            self._add(part)

    def _add(self, part: Groups) -> None:
        errors = part.scores.astype(float)
        counts = part.counts
        rate = part.rate
        total = float(counts @ errors)
        centred = errors - part.origin(total / part.size)
        squares = float(counts @ centred**2)
        largest = float(np.abs(centred).max())
        least = counts @ np.minimum(errors, 0)
        greatest = counts @ np.maximum(errors, 0)
        self.mean += rate * total
        self.independent_variance += rate * (1 - rate) * squares
        if isinstance(part, Signs):  # a coin moves the sum half an error from its mean
            self.replaced_variance += squares / 4
            self.largest_step = max(self.largest_step, largest / 2)
        else:
            self.replaced_variance += squares * min(rate, 1 - rate)
            self.largest_step = max(self.largest_step, largest)
            if rate < 1:
                self.log_quota_odds -= float(log_binomial_peak(part.size, part.quota))
            # The items taken limit E, and so do those left out.
            left_out = part.size - part.quota
            least = max(least, part.quota * errors.min(), total - left_out * errors.max())
            greatest = min(greatest, part.quota * errors.max(), total - left_out * errors.min())
        self.least += least
        self.greatest += greatest

    def range(self, precision: float) -> tuple[float, float, float]:
        """Return two ends for E, and the log of a bound on its chance to pass each of them."""
        unit = self.largest_step + 1e-300
        if_independent = bernstein_radius(
            self.independent_variance / unit / unit, precision + self.log_quota_odds
        )
        if_replaced = bernstein_radius(self.replaced_variance / unit / unit, precision)
        radius = unit * float(min(if_independent, if_replaced))
        if 2 * radius >= self.greatest - self.least:
            return self.least, self.greatest, -math.inf
        least = max(self.mean - radius, self.least)
        greatest = min(self.mean + radius, self.greatest)
        return least, greatest, -precision


class Rounded:
    """Independent parts with their scores rounded to a lattice, on which each part's largest group
    lies.
    """

    def __init__(self, parts: Sequence[Groups], step: int, limits: Limits) -> None:
        self.step = step
        self.origin = 0
        coarse = []
        errors = []
        for part in parts:
            origin = int(part.origin(int(part.scores[part.counts.argmax()])))
            units = (part.scores - (origin - step // 2)) // step
            coarse.append(part._replace(scores=units))
            errors.append(part._replace(scores=part.scores - origin - units * step))
            self.origin += (part.quota or 0) * origin
        self.law, bottom, self.unit = sum_of(coarse)
        self.origin += step * bottom
        self.errors = RoundingErrors(errors)
        self.tails = Tails(self.law, limits, bulk=False)

    def bracket(self, target: int, precision: float) -> Bracket:
        """Return bounds on P(sum <= target). E leaves its range with a chance of at most
        exp(-precision).
        """
        least, greatest, log_slack = self.errors.range(precision)
        slack = 1e-12 * max(abs(least), abs(greatest))  # for the floats above
        errors = round(self.errors.mean), math.floor(greatest + slack), math.ceil(least - slack)
        top = self.law.top
        k = [(target - self.origin - error) // (self.step * self.unit) for error in errors]
        points = np.array([min(max(point, -1), top) for point in k])
        logs = np.where(points < 0, -np.inf, 0)
        doubts = np.zeros(3)
        if (inside := (points >= 0) & (points < top)).any():
            lower = np.zeros(np.count_nonzero(inside), dtype=bool)
            logs[inside], doubts[inside] = self.tails.tail(points[inside], lower)
        return Bracket.around(logs, doubts, log_slack)


def uncertainty(parts: Sequence[Groups], precision: float) -> float:
    """Return about the width of E's range, in steps, if the smaller groups round at random."""
    variance = most = 0.0
    for part in parts:
        others = part.size - int(part.counts.max())
        variance += part.rate * (1 - part.rate) * others / 12
        moving = part.size if part.quota is None else min(part.quota, part.size - part.quota)
        most += min(moving, others / 4 + 1)
    return min(most, 2 * math.sqrt(2 * (precision + 4) * variance) + precision / 3)


def fitted_step(parts: Sequence[Groups], step: float) -> int:
    """Return a step near this one, from a short list so that nearby points share their rounding.

    It divides the distance from a part's largest group to its next largest, or for signs to zero.
    """
    step = max(2 ** (math.floor(2 * math.log2(max(step, 1))) / 2), 1)
    part = max(parts, key=lambda each: each.size)
    two_largest = np.argpartition(-part.counts, min(1, len(part.counts) - 1))[:2]
    largest = two_largest[0]
    second = two_largest[-1]
    distance = abs(int(part.scores[largest]) - int(part.origin(int(part.scores[second]))))
    if part.counts[largest if isinstance(part, Signs) else second] > 1 and distance > step:
        step = distance / math.ceil(distance / step)
    return max(round(step), 1)
