"""What a route is asked, and what it answers.

A route is a generator function of a `Request`. Before each costly stage it yields a `Cost`;
at the end it returns a `Window`, or None if it does not apply. The planner always advances
the route whose next stage is cheapest, so a hopeless route is dropped before it allocates.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._laws.base import MAX_TOP, Groups, Law
from ..._numerics import log_binomial_peak
from ..._types import Array, Numbers

MICROSECOND, MILLISECOND, SECOND = 1e3, 1e6, 1e9
_LARGE = 10**4  # observations; beyond, the promise is 1e-8 and not 1e-10


class Cost(NamedTuple):
    """Work is a count of operations, weighted to be about nanoseconds. No clock is read."""

    work: float
    memory: float = 0
    per_point: float = 0
    ahead: float = 0  # the least that later stages will cost


class Budget:
    """Work spent and allowed. What is spent here is also spent from the parent."""

    def __init__(self, allowed: float, parent: "Budget | None") -> None:
        self.allowed, self.parent, self.spent = allowed, parent, 0.0
        self.overruns: dict[int, float] = {}  # the work allowed to each mixture already tried

    @property
    def left(self) -> float:
        return min(self.allowed - self.spent, self.parent.left if self.parent else math.inf)

    def spend(self, work: float) -> None:
        self.spent += work
        if self.parent:
            self.parent.spend(work)


class Limits(NamedTuple):
    memory: float
    work: float
    size: int  # of the outermost law, which sets the accuracy
    nesting: int = 0
    payer: "Budget | None" = None  # for a smaller law, the budget of the one it serves

    @property
    def tolerance(self) -> float:
        """The largest estimated relative error that counts as exact."""
        return 3e-11 if self.size <= _LARGE else 3e-9

    @property
    def aim(self) -> float:
        return 1e-13 if self.size <= _LARGE else 2e-10


# k -> log P(K <= k) or log P(K = k), and an estimate of its relative error.
Window: TypeAlias = Callable[[Array], tuple[Array, Numbers]]
# (law, limits, mass, shared) -> a window on all of that law, for routes that reduce to others.
SubSolver: TypeAlias = Callable[[Law, Limits, bool, bool], Window]
Stages: TypeAlias = Generator[Cost, None, Window | None]


class Saddle:
    """A tilt that puts the mean near a target.

    An outcome's probability is its tilted probability times exp(log_norm + s * K).
    """

    def __init__(self, law: Law, target: float) -> None:
        self.law, moves = law, law.moves
        s, shift = moves.solve(np.array([target]), tolerance=0.15)
        shift = moves.balance(s, shift, 0.15)
        _, variance, slope, count_variance = moves.moments(s, shift)
        self.s, self.shift, self.slope = float(s[0]), float(shift[0]), float(slope[0])
        self.sd, self.count_variance = math.sqrt(variance[0]), float(count_variance[0])

    @cached_property
    def log_norm(self) -> float:
        law, moves = self.law, self.law.moves
        s, shift = np.array([self.s]), np.array([self.shift])
        cgf = float((moves.unpooled or moves).cgf(s, shift)[0])
        return cgf - float(log_binomial_peak(law.size, law.chosen)) if law.chosen else cgf

    def logits(self, scores: Array) -> Array:
        """The tilted log-odds of taking an item."""
        return self.law.moves.logit + self.shift - self.s * scores

    def radius(self, depth: float) -> int:
        """The size beyond which all moves together have probability below exp(-depth)."""
        margin = abs(self.law.moves.logit + self.shift) + depth + math.log(self.law.size)
        return int(min(margin / self.s, MAX_TOP))


@dataclass
class Request:
    """P(K <= k), or with `mass` P(K = k), for any k in low..high."""

    law: Law
    low: int
    high: int
    mass: bool
    shared: bool  # whether the last digits may depend on the other points asked for
    limits: Limits
    solver: SubSolver
    extra_depth: float = 0  # raised when an answer turned out smaller than expected

    def __post_init__(self) -> None:
        self.budget = Budget(self.limits.work, self.limits.payer)

    def inner_limits(self, payer: Budget) -> Limits:
        return self.limits._replace(nesting=self.limits.nesting + 1, payer=payer)

    def deeper(self, extra: float) -> "Request":
        request = replace(self, extra_depth=self.extra_depth + extra)
        request.budget, request.saddle = self.budget, self.saddle
        return request

    @property
    def centre(self) -> int:
        return (self.low + self.high) // 2

    @cached_property
    def saddle(self) -> Saddle:
        # A tail's kernel needs s > 0, so the tilt keeps clear of the mean.
        law = self.law
        highest = law.mean - 0.5 * min(math.sqrt(law.variance), law.mean)
        return Saddle(law, min((self.low + self.high) / 2, highest))

    @cached_property
    def depth(self) -> float:
        """Tilted probability below exp(-depth) is negligible beside the expected answer."""
        saddle = self.saddle
        width = saddle.sd if self.mass else saddle.s * saddle.sd
        counts = math.sqrt(1 + 6.3 * saddle.count_variance) if self.law.chosen else 1
        return math.log(10 * (1 + width) * counts / self.limits.aim) + self.extra_depth

    @cached_property
    def radius(self) -> int:
        return self.saddle.radius(self.depth)

    def active_groups(self) -> Generator[Cost, None, Groups]:
        """The groups that the tilt leaves in play, as a stage of a route."""
        count = self.law.group_count(self.radius)
        yield Cost(30.0 * count, 120.0 * count, ahead=100.0 * count)
        return self.law.groups(self.radius)


Route: TypeAlias = Callable[[Request], Stages]


def relative(log_error: Numbers, log_value: Array) -> Array:
    """error / value from their logarithms; 0 for no error, huge for a value of 0."""
    if np.ndim(log_error) == 0 and log_error == -np.inf:
        return np.zeros(len(log_value))
    return np.exp(np.minimum(log_error - log_value, 700))
