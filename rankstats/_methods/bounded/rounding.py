"""Bounds on a tail from the same law with its scores rounded.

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


class _Errors:
    """The sum E of the rounding errors of the items taken."""

    def __init__(self, parts: Sequence[Groups]) -> None:
        self.mean = self.least = self.greatest = 0.0
        self.variance = self.loose_variance = self.log_quota_odds = self.largest = 0.0
        for part in parts:
            errors = part.scores.astype(float)
            counts = part.counts
            size = part.size
            rate = part.rate
            total = float(counts @ errors)
            centred = errors - part.origin(total / size)
            squares, largest = float(counts @ centred**2), float(np.abs(centred).max())
            self.mean += rate * total
            self.variance += rate * (1 - rate) * squares
            least, greatest = counts @ np.minimum(errors, 0), counts @ np.maximum(errors, 0)
            if isinstance(part, Signs):  # a coin moves the sum half an error from its mean
                self.loose_variance += squares / 4
                self.largest = max(self.largest, largest / 2)
            else:
                self.loose_variance += squares * min(rate, 1 - rate)
                self.log_quota_odds -= float(log_binomial_peak(size, part.quota)) if rate < 1 else 0
                self.largest = max(self.largest, largest)
                ends = np.array([errors.min(), errors.max()])
                taken, left = part.quota * ends, total - (size - part.quota) * ends
                least, greatest = max(least, taken[0], left[1]), min(greatest, taken[1], left[0])
            self.least, self.greatest = self.least + least, self.greatest + greatest

    def range(self, precision: float) -> tuple[float, float, float]:
        """Its ends, and the log of the chance that it passes either."""
        # As independent items that happen to meet their quotas, or as draws with replacement.
        ways = (self.variance, precision + self.log_quota_odds), (self.loose_variance, precision)
        unit = self.largest + 1e-300
        radius = unit * min(float(bernstein_radius(v / unit / unit, depth)) for v, depth in ways)
        if 2 * radius >= self.greatest - self.least:
            return self.least, self.greatest, -math.inf
        return (
            max(self.mean - radius, self.least),
            min(self.mean + radius, self.greatest),
            -precision,
        )


class Rounded:
    """Independent parts with their scores on a lattice. Each part's heaviest group is on it."""

    def __init__(self, parts: Sequence[Groups], step: int, limits: Limits) -> None:
        self.step, self.origin, coarse, errors = step, 0, [], []
        for part in parts:
            origin = int(part.origin(int(part.scores[part.counts.argmax()])))
            units = (part.scores - (origin - step // 2)) // step
            coarse.append(part._replace(scores=units))
            errors.append(part._replace(scores=part.scores - origin - units * step))
            self.origin += (part.quota or 0) * origin
        self.law, bottom, self.unit = sum_of(coarse)
        self.origin += step * bottom
        self.errors, self.tails = _Errors(errors), Tails(self.law, limits, bulk=False)

    def bracket(self, target: int, precision: float) -> Bracket:
        """For P(sum <= target)."""
        least, greatest, log_slack = self.errors.range(precision)
        slack = 1e-12 * max(abs(least), abs(greatest))  # for the floats above
        errors = round(self.errors.mean), math.floor(greatest + slack), math.ceil(least - slack)
        top = self.law.top
        k = [(target - self.origin - error) // (self.step * self.unit) for error in errors]
        points = np.array([min(max(point, -1), top) for point in k])
        logs, doubts = np.where(points < 0, -np.inf, 0), np.zeros(3)
        if (inside := (points >= 0) & (points < top)).any():
            lower = np.zeros(np.count_nonzero(inside), dtype=bool)
            logs[inside], doubts[inside] = self.tails.tail(points[inside], lower)
        return Bracket.around(logs, doubts, log_slack)


def uncertainty(parts: Sequence[Groups], precision: float) -> float:
    """About the width of E's range, in steps, if all but the heaviest groups round at random."""
    variance = most = 0.0
    for part in parts:
        others = part.size - int(part.counts.max())
        variance += part.rate * (1 - part.rate) * others / 12
        moving = part.size if part.quota is None else min(part.quota, part.size - part.quota)
        most += min(moving, others / 4 + 1)
    return min(most, 2 * math.sqrt(2 * (precision + 4) * variance) + precision / 3)


def fitted_step(parts: Sequence[Groups], step: float) -> int:
    """A step near this one, from a short list so that nearby points share their rounding.

    It divides the distance from a part's heaviest group to its next, or for signs to zero.
    """
    step = max(2 ** (math.floor(2 * math.log2(max(step, 1))) / 2), 1)
    part = max(parts, key=lambda each: each.size)
    heaviest, *_, second = np.argpartition(-part.counts, min(1, len(part.counts) - 1))[:2].repeat(2)
    distance = abs(int(part.scores[heaviest]) - int(part.origin(int(part.scores[second]))))
    if part.counts[heaviest if isinstance(part, Signs) else second] > 1 and distance > step:
        step = distance / math.ceil(distance / step)
    return max(round(step), 1)
