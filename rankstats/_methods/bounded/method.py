"""`BoundedMethod`, which tries the exact method briefly, and then bounds what that missed."""

import math
import numbers
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, repeat

import numpy as np

from ..._laws.base import Law, Stack, Summable
from ..._laws.items import ItemSum
from ..._numerics import LOG_2, log_sum
from ..._types import Array, Indices, Ints, Mask
from ..answer import Answer
from ..base import Evaluator, Method
from ..exact.budget import MILLISECOND, SECOND, Budget, Limits
from ..exact.method import ExactEvaluator
from ..exact.planner import has_algorithm
from ..exact.planner_rows import stack_evaluator
from ..exact.tails import Tails
from ..folded import Folded, has_two_groups
from .bracket import UNKNOWN, Bracket
from .cases import DEFAULT_RTOL, refinements
from .subproblem import Subproblem

MEMORY = 2**30
EXACT_WORK = 1.0 * SECOND  # of the default method
_MIN_RTOL = 1e-6  # below, the margin for rounding is a good part of the width
_MAX_RTOL = 1.0
QUICK_EXACT = 30 * MILLISECOND  # about what bounds take
_PATIENT_EXACT = EXACT_WORK  # where bounds prove slow, so as never to fall short of the default
_WORK = 20 * SECOND  # for one point
_SHARES = 0.6, 0.2, 0.1  # of that, for the tails of one p-value; a later one can reuse the first's
_CALL_WORK = 120 * SECOND  # for all the points of an array
_ENGINE_SHARE = 0.04  # of the width, for the exact engine's own error
_MAX_GROUPS = 2 * 10**7  # more would not fit in memory


@dataclass(frozen=True)
class BoundedMethod(Method):
    """Guaranteed lower and upper bounds on a probability, and the best estimate between them.

    The distribution is smoothed or rounded a little, which makes it quick to compute at any size.
    The bounds allow for the largest effect that this could have. Where an exact answer is quicker,
    that is given instead.

    Parameters
    ----------
    rtol : float, default: 1e-3
        The largest relative difference between the bounds, ``high / low - 1``. It can be from 1e-6
        to 1. If about twenty seconds of work do not reach it, the narrowest bounds found come with
        an `ApproximationWarning`.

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

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        return has_algorithm(law) or has_two_groups(law)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        if has_two_groups(law):
            return Folded(law, partial(self._evaluator, bulk=bulk))
        if not isinstance(law, Summable):
            # Only a sum of items can be smoothed or rounded, so these bounds must be exact.
            return ExactEvaluator(law, Limits(MEMORY, _WORK, law.size), bulk=bulk)
        return Bounded(law, QUICK_EXACT, _WORK, self._width, bulk=bulk)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        return stack_evaluator(stack, Limits(MEMORY, _WORK, stack.size))


class Bounded(ExactEvaluator):
    """An evaluator that is exact within `exact_work`, and otherwise bounds each point within
    `work`.
    """

    def __init__(
        self, law: Law, exact_work: float, work: float, rtol: float, *, bulk: bool
    ) -> None:
        super().__init__(law, Limits(MEMORY, exact_work, law.size), bulk=bulk)
        self.work = work
        self.rtol = rtol
        self.budget = Budget(work, Budget(_CALL_WORK))
        self.shares = repeat(1.0) if bulk else chain(_SHARES, repeat(_SHARES[-1]))
        self.roots: dict[bool, Subproblem] = {}
        self.plateaus: dict[int, int] = {}  # the radius of one, around each point bounded so far

    def _tail(self, k: Array, upper: Mask) -> Answer:
        logs, errors = self.tails.tail(k, upper)
        answer = Answer.exact(logs)
        if (missed := errors > self.limits.tolerance).any():
            points = list(zip(k[missed].tolist(), upper[missed].tolist()))
            work = self.work * next(self.shares)
            found = {point: self._bounds(*point, work) for point in set(points)}
            logs = np.column_stack([found[point] for point in points])
            wide = ~(logs[2] - logs[1] <= math.log1p(self.rtol))
            # A likely outcome at the point is what keeps bounds apart, and it belongs in the tail.
            logs[0] = np.where(wide, np.maximum(logs[0], log_sum(logs[1:], 0) - LOG_2), logs[0])
            bounded = Answer.of(logs, "bounded", doubtful=wide)
            bounded.method[bounded.is_exact] = "exact"
            answer[missed] = bounded
        return answer

    def _mass(self, k: Indices) -> Answer:
        """Return the exact pmf, within all the work. Neither smoothing nor rounding can bound a
        pmf.
        """
        limits = self.limits._replace(work=self.work)
        return ExactEvaluator(self.law, limits, bulk=self.tails.bulk)._mass(k)

    def _bounds(self, k: int, upper: bool, work: float) -> Bracket:  # noqa: FBT001
        """Return bounds on a tail. They come from the nearer end, so a tail near 1 is as accurate
        as its complement.
        """
        self.budget.allow(work)
        high = k + 0.5 > self.law.mean
        found = self._from_end(k, mirrored=high)
        if high == upper:
            return found
        found = found.complement
        if not found.is_within(self.rtol) and found.estimate < -LOG_2 and self.budget.left > 0:
            return found.narrowed(self._from_end(k, mirrored=upper))  # the law is lopsided
        return found

    def _from_end(self, k: int, *, mirrored: bool) -> Bracket:
        """Return bounds on P(K <= k), or if `mirrored` on P(K > k). If they prove slow, the exact
        method gets a longer try.
        """
        root = self._root(mirrored=mirrored and not self.law.symmetric)
        if not root:
            return UNKNOWN
        root, point = root.shortened(self.law.top - k - 1 if mirrored else k)
        start = self.budget.spent
        may_be_exact = self.limits.work < _PATIENT_EXACT
        for found, bandwidth in refinements(root, point, self.rtol, self.budget):
            self.plateaus[k] = int(bandwidth / 8)
            is_slow = self.budget.spent - start > _PATIENT_EXACT and not found.is_within(self.rtol)
            if may_be_exact and is_slow:
                if exact := self._patiently(k, upper=mirrored):
                    return exact
                may_be_exact = False
        if may_be_exact and not found.is_within(self.rtol):
            return self._patiently(k, upper=mirrored) or found
        return found

    def _root(self, *, mirrored: bool) -> Subproblem | None:
        """Return the law or its mirror image, to be bounded; or None if it cannot be."""
        if mirrored not in self.roots:
            law = self.law.mirror if mirrored else self.law
            if not isinstance(law, Summable):
                return None
            if isinstance(law, ItemSum) and law.group_count() > _MAX_GROUPS:
                return None
            tolerance = max(_ENGINE_SHARE * min(self.rtol, 0.01), self.limits.tolerance)
            limits = Limits(MEMORY, self.work, law.size, payer=self.budget, loosened=tolerance)
            self.roots[mirrored] = Subproblem(law.summands(), limits, law)
        return self.roots[mirrored]

    @cached_property
    def _patient_tails(self) -> Tails:
        return Tails(self.law, self.limits._replace(work=_PATIENT_EXACT), bulk=self.tails.bulk)

    def _patiently(self, k: int, *, upper: bool) -> Bracket | None:
        """Return the exact tail if the default method would have found it, or else None."""
        if self.budget.left <= -_PATIENT_EXACT:
            return None
        self.budget.spend(_PATIENT_EXACT / 2)
        (log,), (error,) = self._patient_tails.tail(np.array([k]), np.array([upper]))
        return Bracket(*[min(log, 0.0)] * 3) if error <= self.limits.tolerance else None

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """Return wider plateaus, since bounds cannot tell apart points much closer than their
        bandwidth.
        """
        first, last = super().plateau(k)
        radii = np.array([self.plateaus.get(point, 0) for point in k.tolist()])
        return first - radii, last + radii
