"""Laws that add up scored items: with a fair coin for each item, or with a fixed number drawn.

Nearly every two-sample and paired rank statistic is such a law. The exact algorithms for tied data
work from the items alone.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._numerics import LOG_2, log_binomial, log_binomial_peak, log_choose, log_choose_ratio
from .._types import Integers, Logs, Reals, Scores
from .base import MAX_ROUNDED_OUTCOMES, MAX_TOP, Expandable, Summable, Tilt, Walkable
from .groups import Groups, Subset
from .moves import Expansion, Moves
from .networks.base import Network
from .networks.linear import Margin, linear_network

_TILT_TOLERANCE = 0.15  # standard deviations; an exact algorithm needs only to be near its point


class ItemSum(Summable, Expandable):
    """A sum of items, whose outcomes are equally likely."""

    @abstractmethod
    def groups(self, radius: int = MAX_TOP) -> Groups:
        """Return the items whose moves are no larger than `radius`. The others stay as they are at
        K = 0.
        """

    def group_count(self, radius: int = MAX_TOP) -> int:
        """Return the length of `groups`. A law with many groups should know it without building
        them.
        """
        return len(self.groups(radius).scores)

    @property
    @abstractmethod
    def moves(self) -> Moves:
        """The items for smooth computations: a few thousand entries at most."""

    @property
    @abstractmethod
    def log_outcomes(self) -> float: ...

    @abstractmethod
    def log_share(self, items: int, taken: Integers) -> Logs:
        """Return log C(items, taken) - `log_outcomes`, without the cancellation of those two."""

    @property
    def log_quota_chance(self) -> float:
        """The log probability that independent, untilted items meet the quota."""
        return 0.0

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        return self.moves.expand(target)

    def summands(self) -> Sequence[Groups]:
        return [self.groups()]

    def tilt(self, target: float) -> "ItemTilt":
        return ItemTilt(self, target)


class SignLaw(ItemSum):
    """Each item has its own fair coin."""

    symmetric = True
    has_closed_cgf = True

    @property
    def log_outcomes(self) -> float:
        return self.size * LOG_2

    def log_share(self, items: int, taken: Integers) -> Logs:
        if not items:  # the usual case, in which the general formula would slow a small test
            return np.where(taken == 0, -self.log_outcomes, -np.inf)
        return log_binomial(items, taken, 1, 2) + (items - self.size) * LOG_2

    @property
    def log_bottom_mass(self) -> float:
        return -self.log_outcomes

    @property
    def outcomes(self) -> int:
        return 2**self.size if self.size < MAX_ROUNDED_OUTCOMES.bit_length() else 0


class SubsetLaw(ItemSum, Walkable):
    """`quota` items are drawn without replacement."""

    has_quota = True
    quota: int

    @abstractmethod
    def groups(self, radius: int = MAX_TOP) -> Subset: ...

    def network(self, paths: float) -> Network:
        scores, counts, quota = self.groups()
        samples = Margin(np.arange(2), np.array([self.size - quota, quota]))
        return linear_network(samples, Margin(scores, counts), 0, paths)

    @cached_property
    def log_outcomes(self) -> float:
        return float(log_choose(self.size, self.quota))

    def log_share(self, items: int, taken: Integers) -> Logs:
        return log_choose_ratio(items, taken, self.size, self.quota)

    @property
    def log_quota_chance(self) -> float:
        return float(log_binomial_peak(self.size, self.quota))

    @property
    def outcomes(self) -> int:
        return subset_outcomes(self.size, self.quota)


def subset_outcomes(size: int, quota: int) -> int:
    """Return C(size, quota), or 0 if that is too many for probabilities to be rounded to its
    multiples.
    """
    total = math.comb(size, min(quota, size - quota, 24))  # C(48, 24) is past the limit
    return total if total <= MAX_ROUNDED_OUTCOMES else 0


class ItemTilt(Tilt):
    """The tilt under which items are taken independently, with log-odds that fall by s for each
    unit of score (D1).
    """

    def __init__(self, law: ItemSum, target: float) -> None:
        self.law = law
        moves = law.moves
        s, shift = moves.solve(np.array([target]), _TILT_TOLERANCE)
        shift = moves.balance(s, shift, _TILT_TOLERANCE)
        _, variance, slope, count_variance = moves.moments(s, shift)
        self.s = float(s[0])
        self.shift = float(shift[0])
        self.slope = float(slope[0])
        self.sd = math.sqrt(variance[0])
        self.count_variance = float(count_variance[0])
        self.quota_odds = math.sqrt(1 + 2 * math.pi * self.count_variance * law.has_quota)

    @cached_property
    def log_norm(self) -> float:
        moves = self.law.moves.unpooled or self.law.moves
        cgf = float(moves.cgf(np.array([self.s]), np.array([self.shift]))[0])
        return cgf - self.law.log_quota_chance

    def cgf(self, change: Reals) -> Reals:
        moves = self.law.moves
        change = np.append(0, change)
        shift = self.shift + self.slope * change
        # With few items drawn from a wide range, the straight line strays from the best shift.
        if self.sd > 1e4 and self.count_variance < 100:
            shift = moves.balance(self.s + change, shift, 2 * _TILT_TOLERANCE)
        cgf = moves.cgf(self.s + change, shift)
        return cgf[1:] - cgf[0]

    @property
    def logit(self) -> float:
        """The tilted log-odds of taking an item with score 0."""
        return float(self.law.moves.logit) + self.shift

    def logits(self, scores: Scores) -> Reals:
        """Return the tilted log-odds of taking an item with each score."""
        return self.logit - self.s * scores

    def radius(self, precision: float) -> int:
        """Return the size beyond which all the moves together have a chance below exp(-precision)
        (D3).
        """
        margin = abs(self.logit) + precision + math.log(self.law.size)
        return int(min(margin / self.s, MAX_TOP))
