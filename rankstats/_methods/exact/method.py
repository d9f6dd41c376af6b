"""`ExactMethod`, which gives an answer only if its estimated error is within the promise."""

from dataclasses import dataclass
from functools import partial

from ..._errors import ExactTooLargeError, check_integer
from ..._laws.base import Law, Stack, Summable
from ..._laws.permuted import Permuted
from ..._types import Array, Indices, Ints, Logs, Mask, Reals
from ..answer import Answer
from ..base import Evaluator, Method
from ..folded import Folded, has_two_groups
from .budget import SECOND, Limits
from .planner import has_algorithm
from .planner_rows import stack_evaluator
from .tails import Tails
from .walk.whole import WalkedTails

DEFAULT_MEMORY = 2**31
_DEFAULT_WORK = 60 * SECOND


@dataclass(frozen=True)
class ExactMethod(Method):
    """Exact probabilities, by whichever algorithm is predicted to be cheapest.

    The relative error is at most 1e-10 for up to 10**4 observations and 1e-8 beyond, in both tails,
    and out to the most extreme value of the statistic.

    Parameters
    ----------
    max_memory : int, default: 2**31
        The bytes of working memory allowed. Work is limited too, and a larger `max_memory`
        raises that limit in proportion.

    Raises
    ------
    ExactTooLargeError
        When a probability is asked for, if no algorithm can find it within those limits.

    Examples
    --------
    >>> from rankstats import ExactMethod, wilcoxon_u
    >>> print(f"{wilcoxon_u.cdf(0, 3, 3, method=ExactMethod(max_memory=2**20)):.4f}")
    0.0500
    """

    max_memory: int = DEFAULT_MEMORY
    _name = "exact"
    _width = 0.0

    def __post_init__(self) -> None:
        check_integer("max_memory", self.max_memory, 1)

    def _limits(self, size: int) -> Limits:
        work = _DEFAULT_WORK * max(1.0, self.max_memory / DEFAULT_MEMORY)
        return Limits(self.max_memory, work, size)

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        return isinstance(law, Permuted) or has_algorithm(law)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        if has_two_groups(law):
            return Folded(law, partial(self._evaluator, bulk=bulk))
        return ExactEvaluator(law, self._limits(law.size), bulk=bulk)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        return stack_evaluator(stack, self._limits(stack.size))


class ExactEvaluator(Evaluator[Law]):
    """The exact engine at work on one law. It raises an error where that misses the tolerance."""

    _too_large = ExactTooLargeError

    def __init__(self, law: Law, limits: Limits, *, bulk: bool) -> None:
        super().__init__(law)
        self.limits = limits
        self.tails: Tails | WalkedTails
        if isinstance(law, Permuted):
            self.tails = WalkedTails(law, limits, bulk=bulk)
        else:
            self.tails = Tails(law, limits, bulk=bulk)

    def _accepted(self, logs: Logs, errors: Reals) -> Answer:
        if (errors > self.limits.tolerance).any():
            others = "method='bounded' or " if isinstance(self.law, Summable) else ""
            others = "method='simulated' or " if isinstance(self.law, Permuted) else others
            raise ExactTooLargeError(
                f"An exact answer for these {self.law.size} observations needs more memory or "
                f"work than max_memory={self.limits.memory} allows. Use {others}"
                "method='auto', or pass ExactMethod(max_memory=...) a larger limit."
            )
        return Answer.exact(logs)

    def _tail(self, k: Array, upper: Mask) -> Answer:
        return self._accepted(*self.tails.tail(k, upper))

    def _mass(self, k: Indices) -> Answer:
        return self._accepted(*self.tails.mass(k))

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        return self.tails.plateau(k)
