"""Exact where that is quick, and the saddlepoint approximation elsewhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.base import Law
from .._types import Array
from .base import Answer, Evaluator, Method
from .exact.method import ExactEvaluator
from .exact.request import SECOND, Limits
from .lumpiness import ripple
from .saddlepoint import SaddlepointMethod

_MEMORY = 2**30
_WORK = 1.0 * SECOND
_MAX_RIPPLE = 0.002  # beyond it, smooth tails near 0.05 are off by more than a percent or so


@dataclass(frozen=True)
class AutoMethod(Method):
    _name = "auto"

    def _evaluator(self, law: Law, shared: bool = False) -> Evaluator:
        return Auto(law, Limits(_MEMORY, _WORK, law.size), shared)


class Auto(ExactEvaluator):
    @cached_property
    def fallback(self) -> Evaluator:
        return SaddlepointMethod()._evaluator(self.law)

    @cached_property
    def lumpy(self) -> bool:
        return ripple(self.law) > _MAX_RIPPLE

    def _tail(self, k: Array, upper: Array) -> Answer:
        logs, errors = self.solver.tail(k, upper)
        answer = Answer.of(np.minimum(logs, 0), self.name)
        if (missed := errors > self.limits.tolerance).any():
            answer[missed] = self.fallback.tail(k[missed], upper[missed])
            answer.doubtful |= missed & self.lumpy
        return answer

    def _mass(self, k: Array) -> Answer:
        logs, errors = self.solver.mass(k)
        if self.law.fuzz:
            return self._accepted(logs, errors)
        # A pmf far below its neighbours' keeps only its absolute accuracy, which is still
        # better than a smooth formula that knows nothing of gaps.
        missed = np.isinf(errors)
        answer = Answer.of(np.minimum(logs, 0), self.name, ~missed & (errors > 1e-6))
        if missed.any():
            answer[missed] = self.fallback.mass(k[missed])
            answer.doubtful |= missed & (self.law.group_count() < self.law.size)
        return answer
