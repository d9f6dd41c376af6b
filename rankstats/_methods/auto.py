"""Exact where that is quick, else bounded, and the saddlepoint approximation as a last resort."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.base import Law, Stack
from .._types import Array, Indices, Mask
from .answer import Answer
from .approximate.saddlepoint import SaddlepointMethod
from .base import Evaluator, Method
from .bounded.cases import DEFAULT_RTOL
from .bounded.method import EXACT_WORK, MEMORY, Bounded
from .exact.budget import SECOND, Limits
from .exact.planner_rows import stack_evaluator

_BOUNDED_WORK = 3.0 * SECOND
_USEFUL_RATIO = 2  # of the bounds; wider ones say less than the saddlepoint does


@dataclass(frozen=True)
class AutoMethod(Method):
    _name = "auto"
    _width = DEFAULT_RTOL

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        return Auto(law, EXACT_WORK, _BOUNDED_WORK, DEFAULT_RTOL, bulk=bulk)

    def _search_evaluator(self, law: Law) -> Evaluator[Law]:
        # Off a lattice the evaluations share little, so the second is for them all.
        work = EXACT_WORK / (1 if law.resolution.is_lattice else 12)
        return Auto(law, work, _BOUNDED_WORK, DEFAULT_RTOL, bulk=True)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        return stack_evaluator(stack, Limits(MEMORY, EXACT_WORK, stack.size))


class Auto(Bounded):
    @cached_property
    def fallback(self) -> Evaluator[Law]:
        return SaddlepointMethod()._evaluator(self.law)

    def _tail(self, k: Array, upper: Mask) -> Answer:
        answer = super()._tail(k, upper)
        if (rows := answer.doubtful & (answer.log_widths > math.log(_USEFUL_RATIO))).any():
            middle, low, high = answer.logs[:, rows]
            logs = self.fallback.tail(k[rows], upper[rows]).log
            logs = np.where(logs > low, np.minimum(logs, high), middle)
            answer[rows] = Answer.approximate(logs, "saddlepoint", doubtful=True)
        return answer

    def _mass(self, k: Indices) -> Answer:
        logs, errors = self.tails.mass(k)
        if not self.law.resolution.is_lattice:
            return self._accepted(logs, errors)
        # A pmf far below its neighbours' keeps only its absolute accuracy, which is still
        # better than a smooth formula that knows nothing of gaps.
        missed = np.isinf(errors)
        answer = Answer.exact(logs, doubtful=~missed & (errors > 1e-6))
        if missed.any():
            answer[missed] = self.fallback.mass(k[missed])
            answer.doubtful |= missed
        return answer
