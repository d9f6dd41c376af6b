"""What every method offers to the distributions and the tests."""

import copy
import math
from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

import numpy as np

from .._laws.base import MAX_TOP, Law, Laws, Stack
from .._numerics import log_complement
from .._types import Array, Flags, Indices, Ints, Logs, Mask, Reals
from .answer import Answer

LawsT = TypeVar("LawsT", bound=Laws, covariant=True)


class Evaluator(ABC, Generic[LawsT]):
    """One method at work on one law or one stack, for the length of one call.

    Points are indices in 0..top: integers, or any real numbers if `rounds` is false.
    On a stack there is one point for each law.
    """

    rounds = True
    _too_large: ClassVar[type[ValueError]] = ValueError

    def __init__(self, law: LawsT) -> None:
        if isinstance(law.top, int) and law.top > MAX_TOP:
            raise self._too_large(
                f"The sample sizes are too large: the support has 10**{math.log10(law.top):.0f} "
                f"points, and probabilities are limited to 2**62 = {MAX_TOP:.1e}. Use "
                "scipy.stats.norm with this distribution's mean() and std(), which have no "
                "limit."
            )
        self.law = law

    def on(self, rows: Mask) -> "Evaluator[LawsT]":
        """Return this evaluator for some of the points, which on a stack are some of the laws."""
        if rows.all() or (law := self.law.take(rows)) is self.law:
            return self
        part = copy.copy(self)
        part.law = law
        return part

    def answer(self, logs: Logs) -> Answer:
        """Return an answer under this method's name, for values that need no evaluating."""
        return Answer.exact(logs)

    def tail(self, k: Array, upper: Flags) -> Answer:
        """Return log P(K <= k), or log P(K > k) where `upper`."""
        top = self.law.top
        inside = (k >= 0) & (k < top if self.rounds else (k <= top) & (top > 0))
        if inside.all() and len(k):
            return self._tail(k, upper | ~inside)
        answer = self.answer(np.where((k < 0) == upper, 0.0, -np.inf))
        if inside.any():
            answer[inside] = self.on(inside)._tail(k[inside], (upper | ~inside)[inside])
        return answer

    def mass(self, k: Indices) -> Answer:
        """Return log P(K = k) for integers k, of a single law."""
        law = self.law.row(0)
        answer = self.answer(np.where((k == 0) & (law.top == 0), 0.0, -np.inf))
        inside = (law.resolution.last(k) >= 0) & (law.resolution.first(k) <= law.top)
        inside &= law.top > 0
        inside[inside] = law.next_support(k[inside]) == k[inside]
        if inside.any():
            answer[inside] = self._mass(k[inside])
        return answer

    @abstractmethod
    def _tail(self, k: Array, upper: Mask) -> Answer: ...

    def _mass(self, k: Indices) -> Answer:
        raise NotImplementedError("Only an evaluator of a single law has a pmf.")

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """Return the ends of a range around each k on which the cdf is known to be flat."""
        return k, k

    def peaks(self) -> Ints:
        """Return increasing points that include every local maximum of the cdf. A true cdf has
        none.
        """
        return np.empty(0, dtype=np.int64)


class Approximation(Evaluator[LawsT]):
    """An evaluator that reads a discrete law off a smooth one."""

    def __init__(self, law: LawsT, name: str, *, continuity: bool) -> None:
        super().__init__(law)
        self.name = name
        self.rounds = continuity

    def answer(self, logs: Logs, *, doubtful: Flags = False) -> Answer:
        return Answer.approximate(logs, self.name, doubtful=doubtful)

    def mass(self, k: Indices) -> Answer:
        if not self.law.resolution.is_lattice:
            raise ValueError(
                f"`method` {self.name!r} has no pmf for these scores, because they are not "
                "multiples of one step. Use method='exact', or ask for cdf or sf."
            )
        return super().mass(k)


def oriented(log_tail: Logs, is_upper: Mask, want_upper: Mask) -> Reals:
    """Return each log tail, or its complement where the other tail is wanted."""
    flip = is_upper != want_upper
    return np.where(flip, log_complement(log_tail), log_tail) if flip.any() else log_tail


class Method(ABC):
    """The base of the method objects."""

    _name: ClassVar[str]
    _is_series: ClassVar[bool] = False

    @property
    def _width(self) -> float | None:
        """The high / low - 1 of the bounds that it aims at; None for an approximation."""
        return None

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        """Return whether the law has the capabilities that this method needs."""
        return True

    def _check_applies(self, law: Law) -> None:
        if not self._applies_to(law):
            others = sorted(each._name for each in Method.__subclasses__() if each._applies_to(law))
            raise ValueError(
                f"`method` {self._name!r} does not apply to this distribution. "
                f"Use one of {', '.join(map(repr, others))}."
            )

    @abstractmethod
    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        """Set the method to work on a law. In `bulk`, last digits may depend on other points."""

    def _search_evaluator(self, law: Law) -> Evaluator[Law]:
        """Return the evaluator for a quantile or a confidence limit, which takes a dozen
        evaluations.
        """
        return self._evaluator(law, bulk=True)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        """Return an evaluator that takes a stack whole, if there is one. Laws that it leaves as NaN
        are solved singly.
        """
        return None
