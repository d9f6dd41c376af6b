"""The default method: exact where that is quick, else bounded, and else a warned approximation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.base import Law, Stack
from .._laws.permuted import Permuted
from .._types import Array, Indices, Mask
from .answer import Answer
from .approximate.saddlepoint import last_resort
from .auto_permuted import WALK_WORK, AutoPermuted
from .base import Evaluator, Method
from .bounded.cases import DEFAULT_RTOL
from .bounded.method import EXACT_WORK, MEMORY, QUICK_EXACT, Bounded
from .exact.budget import SECOND, Limits
from .exact.planner import has_algorithm
from .exact.planner_rows import stack_evaluator
from .folded import Folded, has_two_groups

_BOUNDED_WORK = 3.0 * SECOND
_USEFUL_RATIO = 2  # of the bounds; wider ones say less than the saddlepoint does
_SEARCH_EVALUATIONS = 12  # about as many as a quantile or a confidence limit takes


@dataclass(frozen=True)
class AutoMethod(Method):
    looseness: float = 1  # multiplies the errors aimed at where the walk is too long, for a picture
    _name = "auto"
    _width = DEFAULT_RTOL

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        return self._within(law, EXACT_WORK, bulk=bulk)

    def _search_evaluator(self, law: Law) -> Evaluator[Law]:
        # Off a lattice the evaluations share little, so they must share the work allowed.
        evaluations = 1 if law.resolution.is_lattice else _SEARCH_EVALUATIONS
        return self._within(law, EXACT_WORK / evaluations, bulk=True)

    def _hasty_evaluator(self, law: Law) -> Evaluator[Law]:
        """Return the evaluator for a search that takes bounds wherever those are quicker."""
        return self._within(law, QUICK_EXACT, bulk=True)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        return stack_evaluator(stack, Limits(MEMORY, EXACT_WORK, stack.size))

    def _within(self, law: Law, exact_work: float, *, bulk: bool) -> Evaluator[Law]:
        if has_two_groups(law):
            return Folded(law, lambda linear: self._within(linear, exact_work, bulk=bulk))
        if isinstance(law, Permuted):
            limits = Limits(MEMORY, WALK_WORK, law.size)
            return AutoPermuted(law, limits, self.looseness, bulk=bulk)
        if not has_algorithm(law):
            return _OnlyApproximate(law)
        return Auto(law, exact_work, _BOUNDED_WORK, DEFAULT_RTOL, bulk=bulk)


def _doubted(answer: Answer) -> Answer:
    answer.doubtful[:] = True
    return answer


class _OnlyApproximate(Evaluator[Law]):
    """For a law that no exact algorithm serves. Every answer comes with the warning."""

    def _tail(self, k: Array, upper: Mask) -> Answer:
        return _doubted(last_resort(self.law).tail(k, upper))

    def _mass(self, k: Indices) -> Answer:
        return _doubted(last_resort(self.law).mass(k))


class Auto(Bounded):
    """The bounded method, with an approximation wherever its bounds are too wide to be of use."""

    @cached_property
    def fallback(self) -> Evaluator[Law]:
        return last_resort(self.law)

    def _tail(self, k: Array, upper: Mask) -> Answer:
        answer = super()._tail(k, upper)
        if (rows := answer.doubtful & (answer.log_widths > math.log(_USEFUL_RATIO))).any():
            middle, low, high = answer.logs[:, rows]
            approximate = self.fallback.tail(k[rows], upper[rows])
            logs = approximate.log
            logs[:] = np.where(logs > low, np.minimum(logs, high), middle)
            answer[rows] = _doubted(approximate)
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
            answer[missed] = _doubted(self.fallback.mass(k[missed]))
        return answer
