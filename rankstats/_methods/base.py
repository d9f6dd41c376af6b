"""What every method offers to the distributions and the tests."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._errors import ApproximationWarning, warn
from .._laws.base import MAX_TOP, Law
from .._numerics import log_complement
from .._types import Array, Numbers


@dataclass
class Answer:
    """Log probabilities, the method that gave each, and whether it broke down there."""

    log: Array
    method: Array
    doubtful: Array

    @classmethod
    def of(cls, log: Array, method: str, doubtful: Numbers = False) -> "Answer":
        names = np.empty(len(log), dtype=object)
        names[:] = method
        return cls(log, names, np.zeros(len(log), dtype=bool) | doubtful)

    def probability(self, law: Law) -> Array:
        """Exact answers for small laws come out correctly rounded, so 1/20 <= 0.05 holds."""
        p = np.exp(self.log)
        if law.stacked or not (total := law.outcomes):
            return p
        halves = 2.0 * total  # a mid-p value counts half an outcome
        return np.where(self.method == "exact", np.rint(p * halves) / halves, p)

    def __getitem__(self, where: Array | slice) -> "Answer":
        return Answer(self.log[where], self.method[where], self.doubtful[where])

    def __setitem__(self, where: Array | slice, other: "Answer") -> None:
        self.log[where], self.method[where] = other.log, other.method
        self.doubtful[where] = other.doubtful


class Evaluator(ABC):
    """One method at work on one law, for the length of one call.

    Points are indices in 0..top: integers, or any real numbers if `rounds` is false.
    On a stack there is one point for each law.
    """

    name: str
    rounds = True

    def __init__(self, law: Law) -> None:
        if not law.stacked and law.top > MAX_TOP:
            raise self._too_large(
                f"The sample sizes are too large: the support has 10**{math.log10(law.top):.0f} "
                f"points, and probabilities are limited to 2**62 = {MAX_TOP:.1e}. "
                "Use scipy.stats.norm with this law's mean() and std(), which have no limit."
            )
        self.law = law

    def _too_large(self, message: str) -> Exception:
        return ValueError(message)

    def on(self, rows: Array) -> "Evaluator":
        """This evaluator for some of the points."""
        if not self.law.stacked or rows.all():
            return self
        part = copy.copy(self)
        part.law = self.law.take(rows)
        return part

    def tail(self, k: Array, upper: Numbers) -> Answer:
        """log P(K <= k), or log P(K > k) where `upper`."""
        top = self.law.top
        inside = (k >= 0) & (k < top if self.rounds else (k <= top) & (top > 0))
        if inside.all() and len(k):
            return self._tail(k, upper | ~inside)
        answer = Answer.of(np.where((k < 0) == upper, 0.0, -np.inf), self.name)
        if inside.any():
            answer[inside] = self.on(inside)._tail(k[inside], (upper | ~inside)[inside])
        return answer

    def mass(self, k: Array) -> Answer:
        """log P(K = k) for integers k."""
        law = self.law
        answer = Answer.of(np.where((k == 0) & (law.top == 0), 0.0, -np.inf), self.name)
        inside = (k >= -law.fuzz) & (k <= law.top + law.fuzz) & (law.top > 0)
        inside[inside] = law.next_support(k[inside]) == k[inside]
        if inside.any():
            answer[inside] = self._mass(k[inside])
        return answer

    @abstractmethod
    def _tail(self, k: Array, upper: Array) -> Answer: ...

    @abstractmethod
    def _mass(self, k: Array) -> Answer: ...

    def plateau(self, k: Array) -> tuple[Array, Array]:
        """The ends of a range around each k on which the cdf is known to be flat."""
        return k, k

    def peaks(self) -> Array:
        """Points that include every local maximum of the cdf, in increasing order."""
        return np.empty(0, dtype=np.int64)


class Approximation(Evaluator):
    """An evaluator that reads a discrete law off a smooth one."""

    def __init__(self, law: Law, continuity: bool) -> None:
        super().__init__(law)
        self.rounds = continuity

    def mass(self, k: Array) -> Answer:
        if self.law.fuzz:
            raise ValueError(
                f"`method` {self.name!r} has no pmf for scores that lie on no lattice. "
                "Use method='exact', or ask for cdf or sf."
            )
        return super().mass(k)

    def _nearer_end(self, k: Array) -> tuple[Array, Array]:
        """Whether each cut lies above the mean, and its index in the law or its mirror."""
        high = k + 0.5 * self.rounds > self.law.mean
        return high, np.where(high, self.law.top - k - self.rounds, k)


def oriented(log_tail: Array, is_upper: Array, want_upper: Array) -> Array:
    """Each tail, or its complement where the other one is wanted."""
    flip = is_upper != want_upper
    return np.where(flip, log_complement(log_tail), log_tail) if flip.any() else log_tail


class Method(ABC):
    """The base of the method objects."""

    _name: ClassVar[str]
    _takes_stacks: ClassVar[bool] = False
    _is_series: ClassVar[bool] = False

    @abstractmethod
    def _evaluator(self, law: Law, shared: bool = False) -> Evaluator:
        """With `shared`, a point's last digits may depend on the points beside it."""


def warn_if_doubtful(doubtful: Array, method: str, replaced: bool = False) -> None:
    if not doubtful.any():
        return
    where = f"{np.count_nonzero(doubtful)} of the {doubtful.size} points asked for"
    if method == "auto":
        message = (
            f"An exact answer is too slow for method='auto' at {where}, and this law is too lumpy "
            "to approximate well there. Use method='exact'."
        )
    else:
        outcome = "the saddlepoint method stood in" if replaced else "its values are unreliable"
        better = "" if method == "saddlepoint" else "method='saddlepoint' or "
        message = f"The {method} method breaks down at {where}, so {outcome} there. "
        message += f"Use {better}method='exact'."
    warn(message, ApproximationWarning)
