"""The exact method's public face."""

from dataclasses import dataclass

import numpy as np

from ..._errors import ExactTooLargeError, check_integer
from ..._laws.base import Law
from ..._types import Array
from ..base import Answer, Evaluator, Method
from .request import SECOND, Limits
from .solver import Solver

DEFAULT_MEMORY = 2**31
_DEFAULT_WORK = 60 * SECOND


@dataclass(frozen=True)
class ExactMethod(Method):
    """Exact probabilities, by whichever algorithm is predicted to be cheapest.

    The relative error is at most 1e-10 for up to 10**4 observations and 1e-8 beyond, in both
    tails and down to the last support point.

    Parameters
    ----------
    max_memory : int, default: 2**31
        The bytes of working memory allowed. Work is limited too, to about a minute; a
        larger `max_memory` raises that limit in proportion.

    Raises
    ------
    ExactTooLargeError
        On use, if no algorithm fits those limits.

    Examples
    --------
    >>> from rankstats import ExactMethod, wilcoxon_u
    >>> print(f"{wilcoxon_u.cdf(0, 3, 3, method=ExactMethod(max_memory=2**20)):.4f}")
    0.0500
    """

    max_memory: int = DEFAULT_MEMORY
    _name = "exact"

    def __post_init__(self) -> None:
        check_integer("max_memory", self.max_memory, 1)

    def _evaluator(self, law: Law, shared: bool = False) -> Evaluator:
        work = _DEFAULT_WORK * max(1.0, self.max_memory / DEFAULT_MEMORY)
        return ExactEvaluator(law, Limits(self.max_memory, work, law.size), shared)


class ExactEvaluator(Evaluator):
    name = "exact"

    def __init__(self, law: Law, limits: Limits, shared: bool) -> None:
        super().__init__(law)
        self.limits, self.solver = limits, Solver(law, limits, shared)

    def _too_large(self, message: str) -> Exception:
        return ExactTooLargeError(message)

    def _accepted(self, logs: Array, errors: Array) -> Answer:
        if (errors > self.limits.tolerance).any():
            raise ExactTooLargeError(
                f"An exact answer for these {self.law.size} observations needs more memory or "
                f"work than max_memory={self.limits.memory} allows. Use method='saddlepoint' "
                "or method='auto', or pass ExactMethod(max_memory=...) a larger limit."
            )
        return Answer.of(np.minimum(logs, 0), self.name)

    def _tail(self, k: Array, upper: Array) -> Answer:
        return self._accepted(*self.solver.tail(k, upper))

    def _mass(self, k: Array) -> Answer:
        return self._accepted(*self.solver.mass(k))

    def plateau(self, k: Array) -> tuple[Array, Array]:
        return self.solver.plateau(k)
