"""Exact where that is quick, and the saddlepoint approximation elsewhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.base import Law, Stack
from .._types import Array
from .answer import Answer
from .approximate.lumpiness import ripple
from .approximate.saddlepoint import SaddlepointMethod
from .base import Evaluator, Method
from .exact.batch.planner import stack_evaluator
from .exact.budget import SECOND, Limits
from .exact.method import ExactEvaluator

_MEMORY = 2**30
_WORK = 1.0 * SECOND
_MAX_RIPPLE = 0.002  # beyond it, smooth tails near 0.05 are off by more than a percent or so


@dataclass(frozen=True)
class AutoMethod(Method):
    _name = "auto"

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        return Auto(law, Limits(_MEMORY, _WORK, law.size), bulk=bulk)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        return stack_evaluator(stack, Limits(_MEMORY, _WORK, stack.size))


class Auto(ExactEvaluator):
    @cached_property
    def fallback(self) -> Evaluator[Law]:
        return SaddlepointMethod()._evaluator(self.law)

    @cached_property
    def lumpy(self) -> bool:
        return not self.law.items or ripple(self.law.items) > _MAX_RIPPLE

    def _tail(self, k: Array, upper: Array) -> Answer:
        logs, errors = self.tails.tail(k, upper)
        answer = Answer.exact(logs)
        if (missed := errors > self.limits.tolerance).any():
            answer[missed] = self.fallback.tail(k[missed], upper[missed])
            answer.doubtful |= missed & self.lumpy
        return answer

    def _mass(self, k: Array) -> Answer:
        logs, errors = self.tails.mass(k)
        if not self.law.resolution.is_lattice:
            return self._accepted(logs, errors)
        # A pmf far below its neighbours' keeps only its absolute accuracy, which is still
        # better than a smooth formula that knows nothing of gaps.
        missed = np.isinf(errors)
        answer = Answer.exact(logs, doubtful=~missed & (errors > 1e-6))
        if missed.any():
            items = self.law.items
            answer[missed] = self.fallback.mass(k[missed])
            answer.doubtful |= missed & (not items or items.group_count() < items.size)
        return answer
