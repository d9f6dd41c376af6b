"""The bounded method's public face."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from ..._laws.base import Law, Stack
from ..._laws.items import ItemSum
from ..._numerics import log_complement
from ..._types import Array, Indices, Ints, Mask, Reals
from ..answer import Answer
from ..base import Evaluator, Method
from ..exact.budget import MILLISECOND, SECOND, Budget, Limits
from ..exact.method import ExactEvaluator
from ..exact.planner_rows import stack_evaluator
from .cases import Node, bound_tail

MEMORY = 2**30
DEFAULT_RTOL = 1e-3
_MIN_RTOL, _MAX_RTOL = 1e-6, 1.0  # below, the margin for rounding is a good part of the width
_QUICK_EXACT = 30 * MILLISECOND  # about what a rounding takes
_WORK = 20 * SECOND  # for one point
_CALL_WORK = 120 * SECOND  # for all the points of an array
_ENGINE_SHARE = 0.04  # of the width, for the exact engine's own error
_MAX_GROUPS = 2 * 10**7


@dataclass(frozen=True)
class BoundedMethod(Method):
    """Bounds that hold the true probability, at any size, and the best estimate between them.

    The scores are rounded to a lattice on which the exact method is quick, and the effect of the
    rounding is bounded. Where an exact answer is quicker, that is given instead.

    Parameters
    ----------
    rtol : float, default: 1e-3
        The width wanted, as ``high / low - 1``, from 1e-6 to 1. If about twenty seconds of work
        do not reach it, the narrowest bounds found come with an `ApproximationWarning`.

    Examples
    --------
    >>> from rankstats import BoundedMethod, LinearRank
    >>> low, high = LinearRank("savage", 40, 60).sf_bounds(12, method=BoundedMethod(rtol=1e-4))
    >>> print(f"{low:.5f} {high:.5f}")
    0.00644 0.00644
    """

    rtol: float = DEFAULT_RTOL
    _name = "bounded"

    def __post_init__(self) -> None:
        real = isinstance(self.rtol, numbers.Real) and not isinstance(self.rtol, bool)
        if not real or not _MIN_RTOL <= self.rtol <= _MAX_RTOL:
            raise ValueError(
                f"`rtol` must be a number from {_MIN_RTOL:g} to {_MAX_RTOL:g}; got {self.rtol!r}. "
                "For a narrower answer use method='exact'."
            )

    @property
    def _width(self) -> float:
        return float(self.rtol)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        return Bounded(law, _QUICK_EXACT, _WORK, self._width, bulk=bulk)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        return stack_evaluator(stack, Limits(MEMORY, _WORK, stack.size))


class Bounded(ExactEvaluator):
    """Exact within `exact_work`, and else bounded within `work` for each point."""

    def __init__(
        self, law: Law, exact_work: float, work: float, rtol: float, *, bulk: bool
    ) -> None:
        super().__init__(law, Limits(MEMORY, exact_work, law.size), bulk=bulk)
        self.work, self.rtol, self.budget = work, rtol, Budget(work, Budget(_CALL_WORK))
        self.roots: dict[bool, Node] = {}
        self.blurs: dict[int, int] = {}  # around each point bounded so far

    def _tail(self, k: Array, upper: Mask) -> Answer:
        logs, errors = self.tails.tail(k, upper)
        answer = Answer.exact(logs)
        if (missed := errors > self.limits.tolerance).any():
            points = list(zip(k[missed].tolist(), upper[missed].tolist()))
            found = {point: self._bounds(*point) for point in set(points)}
            logs = np.column_stack([found[point] for point in points])
            wide = ~(logs[2] - logs[1] <= math.log1p(self.rtol))
            answer[missed] = Answer.of(logs, "bounded", doubtful=wide)
        return answer

    def _mass(self, k: Indices) -> Answer:
        """A pmf cannot be bounded by rounding, so it is exact within all the work."""
        limits = self.limits._replace(work=self.work)
        return ExactEvaluator(self.law, limits, bulk=self.tails.bulk)._mass(k)

    def _bounds(self, k: int, upper: bool) -> Reals:  # noqa: FBT001
        """From the nearer end, which keeps a tail near 1 as accurate as its complement."""
        self.budget.allow(self.work)
        high = k + 0.5 > self.law.mean
        logs = self._from_end(k, mirrored=high)
        if high == upper:
            return logs
        logs = log_complement(logs)[[0, 2, 1]]
        lopsided = logs[2] - logs[1] > math.log1p(self.rtol) and logs[0] < -math.log(2)
        return self._from_end(k, mirrored=upper) if lopsided and self.budget.left > 0 else logs

    def _from_end(self, k: int, *, mirrored: bool) -> Reals:
        key = mirrored and not self.law.symmetric
        if key not in self.roots:
            law = self.law.mirror if key else self.law
            if isinstance(law, ItemSum) and law.group_count() > _MAX_GROUPS:
                return np.array([-math.log(2), -np.inf, 0])
            tolerance = max(_ENGINE_SHARE * min(self.rtol, 0.01), self.limits.tolerance)
            limits = Limits(MEMORY, self.work / 2, law.size, payer=self.budget, loosened=tolerance)
            self.roots[key] = Node(law.summands(), limits, law)
        point = self.law.top - k - 1 if mirrored else k
        logs, blur = bound_tail(self.roots[key], point, self.rtol, self.budget)
        self.blurs[k] = int(blur / 8)
        return logs

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """Bounds cannot tell apart points much closer than the rounding error."""
        first, last = super().plateau(k)
        blurs = np.array([self.blurs.get(point, 0) for point in k.tolist()])
        return first - blurs, last + blurs
