"""What an algorithm is asked, and what it answers.

An algorithm turns a `Problem` into a `Plan`: a generator that yields a `Cost` before each costly
stage, and returns a `Solution` or its reason for giving up. So a hopeless plan is dropped before
it allocates.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ..._laws.base import Law, Tilt, Tiltable
from ..._laws.groups import Groups
from ..._laws.items import ItemSum, ItemTilt, SubsetLaw
from ..._types import Array, Counts, Logs, Numbers, Reals, Scores
from .budget import MERGE, SORT, WORD, Budget, Cost, Limits
from .spread import Spread

_T = TypeVar("_T")

# k -> log P(K <= k) or log P(K = k), and an estimate of its relative error.
Evaluate: TypeAlias = Callable[[Array], tuple[Array, Numbers]]
# (low, high) -> batches of the outcomes in low + 1..high, as K and log probability. None: too many.
ListOutcomes: TypeAlias = Callable[[int, int], Iterator[tuple[Array, Array] | None]]


class Solution(NamedTuple):
    """A finished plan, which can be asked about any of its problem's points."""

    evaluate: Evaluate
    counted: bool = False  # it only counts outcomes, so it has no error at any point up to `high`
    outcomes: ListOutcomes | None = None


Stages: TypeAlias = Generator[Cost, None, _T]
Plan: TypeAlias = Stages[Solution | str]


class Engine(Protocol):
    """The whole engine, for algorithms that reduce a law to others."""

    def __call__(self, law: Law, limits: Limits, *, mass: bool, bulk: bool) -> Evaluate: ...


@dataclass(kw_only=True)
class Problem:
    """P(K <= k), or with `mass` P(K = k), for any k in low..high."""

    law: Law
    low: int
    high: int
    mass: bool
    bulk: bool  # whether the last digits may depend on the other points asked for
    limits: Limits
    engine: Engine
    focus: int = 0  # one of the points wanted, at which a plan may try itself out
    may_tilt: bool = True  # false if the range is too wide for one tilt
    extra_precision: float = 0  # raised when an answer turned out smaller than expected

    def __post_init__(self) -> None:
        self.budget = Budget(self.limits.work, self.limits.payer)

    def more_precise(self, extra: float) -> "Problem":
        """Return this problem with `extra` added to its precision. The two share a budget and a
        tilt.
        """
        problem = replace(self, extra_precision=self.extra_precision + extra)
        problem.budget = self.budget
        problem.tilt = self.tilt
        return problem

    def __str__(self) -> str:
        return f"the {'pmf' if self.mass else 'cdf'} of {self.law} at {self.low}..{self.high}"

    def law_as(self, kind: type[_T]) -> _T:
        """Return the law, for an algorithm whose needs include this kind, as the planner has
        checked.
        """
        assert isinstance(self.law, kind)
        return self.law

    @property
    def centre(self) -> int:
        return (self.low + self.high) // 2

    @cached_property
    def tilt(self) -> Tilt:
        """The tilt under which the problem's points are central (D1)."""
        # A tail's weights need s > 0, so the tilt keeps clear of the mean. It also keeps clear of
        # the point 0, where s would be infinite.
        law = self.law_as(Tiltable)
        highest = law.mean - 0.5 * min(math.sqrt(law.variance), law.mean)
        return law.tilt(min(max(self.low + self.high, 1) / 2, highest))

    @cached_property
    def precision(self) -> float:
        """A tilted probability below exp(-precision) is negligible beside the expected answer
        (D25).
        """
        tilt = self.tilt
        width = tilt.sd if self.mass else tilt.s * tilt.sd
        return math.log(10 * (1 + width) * tilt.quota_odds / self.limits.aim) + self.extra_precision

    @property
    def decay(self) -> float | None:
        """The rate at which a tilted tail's terms decay (D4), which is s. A pmf has none."""
        return None if self.mass else self.tilt.s

    def log_scale(self, k: Numbers) -> Numbers:
        """Return the log of the factor from a tilted probability at k to the true one (D1)."""
        return self.tilt.log_norm + self.tilt.s * k

    # The rest is for algorithms that need a sum of items.

    @property
    def items(self) -> ItemSum:
        assert isinstance(self.law, ItemSum)
        return self.law

    @property
    def subset(self) -> SubsetLaw:
        assert isinstance(self.law, SubsetLaw)
        return self.law

    @property
    def item_tilt(self) -> ItemTilt:
        assert isinstance(self.tilt, ItemTilt)
        return self.tilt

    @cached_property
    def radius(self) -> int:
        """The size beyond which the tilt makes a move negligible (D3)."""
        return self.item_tilt.radius(self.precision)

    def spread(self, scores: Scores, counts: Counts, *, fixed: bool = False) -> Spread:
        """Return the spread of these items under the tilt."""
        return Spread(scores, counts, self.item_tilt.logits(scores), fixed=fixed)

    def active_groups(self) -> Stages[Groups]:
        """Return the groups within `radius`, which are those that the tilt leaves in play."""
        count = self.items.group_count(self.radius)
        yield Cost(SORT * count, 15 * WORD * count, ahead=MERGE * count)
        return self.items.groups(self.radius)


def relative(log_error: Numbers, log_value: Logs) -> Reals:
    """Return error / value from their logarithms. It is huge for a value of 0."""
    if np.ndim(log_error) == 0 and log_error == -np.inf:
        return np.zeros(len(log_value))
    return np.exp(np.minimum(log_error - log_value, 700))
