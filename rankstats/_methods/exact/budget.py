"""Predicted work and memory, and the limits on them.

Work is a count of operations, each weighted by the nanoseconds it takes on one core. No clock is
read, so a choice is the same on every machine. `python -m tests.benchmarks.planner` checks the
weights.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ..._numerics import parts_by_size
from ..._types import Reals

MICROSECOND = 1e3
MILLISECOND = 1e6
SECOND = 1e9

# For each element of an array.
ADD = 0.5  # in place, in the cache
PASS = 5  # a running sum, a comparison or a copy that leaves the cache
MULTIPLY = 7  # a complex factor: made, and multiplied in
LOOKUP = 20  # an entry picked from a table, and its logarithm
SORT = 25  # made and sorted in place
SEARCH = 40  # a binary search, or as much in other passes
PHASOR = 50  # an angle reduced in integers, with its sine and cosine
COMPLEX_LOG = 70
MERGE = 90  # made, and sorted together with its weight

# For each occurrence, whatever the arrays' length.
LOOP_STEP = 4 * MICROSECOND  # a turn of a Python loop around a few NumPy calls
SET_UP = 100 * MICROSECOND  # the few dozen NumPy calls of a counting algorithm
TILT = 500 * MICROSECOND  # solving for a tilt
TILTED_SET_UP = 800 * MICROSECOND  # the least that an algorithm adds to that

WORD = 8.0  # bytes in an element

# The longest stay in a compiled kernel, which does not hear Ctrl-C until it returns.
SPELL = 0.3 * SECOND


def spells(work: Reals) -> list[slice]:
    """Return slices of some pieces of work, each short enough for one call of a kernel."""
    return parts_by_size(work, SPELL) if work.sum() > SPELL else [slice(None)] * (len(work) > 0)


class Cost(NamedTuple):
    """What the next stage of a plan will take."""

    work: float = 0
    memory: float = 0
    per_point: float = 0  # to evaluate the solution
    ahead: float = 0  # the least that later stages will cost

    def total(self, points: int = 1) -> float:
        """Return the work still to come, if the solution is evaluated at so many points."""
        return self.work + self.ahead + self.per_point * points


class Budget:
    """Work spent and allowed. What is spent here is also spent from the parent."""

    def __init__(self, allowed: float, parent: "Budget | None" = None) -> None:
        self._allowed = allowed
        self._parent = parent
        self._spent = 0.0

    @property
    def spent(self) -> float:
        return self._spent

    @property
    def left(self) -> float:
        return min(self._allowed - self._spent, self._parent.left if self._parent else math.inf)

    def spend(self, work: float) -> None:
        self._spent += work
        if self._parent:
            self._parent.spend(work)

    def allow(self, work: float) -> None:
        """Allow this much more work from now on, in place of what was left."""
        self._allowed = self._spent + work

    def refund(self, work: float) -> None:
        """Stop holding some work against this budget. The parent has still paid for it."""
        self._spent -= work

    @contextmanager
    def multiplied(self, factor: float) -> Iterator[None]:
        """Multiply the work allowed by a factor, for the length of a `with` statement."""
        allowed = self._allowed
        self._allowed *= factor
        try:
            yield
        finally:
            self._allowed = allowed


_MANY_OBSERVATIONS = 10**4  # beyond, the promise is 1e-8 and not 1e-10


class Limits(NamedTuple):
    """The memory, the work and the error that the exact method may spend on one law."""

    memory: float
    work: float
    size: int  # of the outermost law, which sets the accuracy
    nesting: int = 0  # how many reductions lead to this law
    payer: Budget | None = None  # the budget of the last of them
    loosened: float = 0  # a tolerance in place of the exact method's, for a law that gives bounds

    @property
    def tolerance(self) -> float:
        """The largest estimated relative error that counts as exact: a third of the promise."""
        return self.loosened or (3e-11 if self.size <= _MANY_OBSERVATIONS else 3e-9)

    @property
    def aim(self) -> float:
        """The error planned for, with room for an answer smaller than expected."""
        return self.loosened / 8 or (1e-13 if self.size <= _MANY_OBSERVATIONS else 2e-10)

    def within(self, payer: Budget) -> "Limits":
        """Return the limits for a smaller law that serves this one, and is paid for by `payer`."""
        return self._replace(nesting=self.nesting + 1, payer=payer)

    def charge(self, work: float) -> None:
        """Spend some work from the payer's budget, if there is a payer."""
        if self.payer:
            self.payer.spend(work)
