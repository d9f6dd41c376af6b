"""Choosing an algorithm for one law, by predicted cost.

Every algorithm whose needs the law meets starts a plan. The plan whose remaining work looks least
is advanced by one stage, again and again, until one of them finishes. So little is spent on the
losers. Each choice is logged to the logger "rankstats", at DEBUG.
"""

import heapq
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..._laws.base import Law, Tiltable, Transformable
from ..._laws.independent_sum import IndependentSum
from ..._laws.items import ItemSum, SubsetLaw
from ..._laws.q_multinomial import QMultinomial
from ..._laws.tabulated import Tabulated
from .budget import MICROSECOND, MILLISECOND, Cost
from .counting.gaussian_binomial import gaussian_binomial
from .counting.own_table import own_table
from .counting.partitions import partitions
from .counting.shift import shift
from .inversion.closed_fourier import closed_fourier
from .inversion.fourier import fourier
from .inversion.newton import newton
from .inversion.strata_fourier import strata_fourier
from .problem import Plan, Problem, Solution
from .reduction.conditioning import conditioning
from .reduction.narrowing import narrowing
from .split_up.convolution import convolution
from .split_up.count_lists import count_lists
from .split_up.subset_sums import split_up

_log = logging.getLogger("rankstats")

# A plan with less work than this left is finished at once, since pricing the others takes as long.
_WORTH_PRICING = 150 * MICROSECOND

# What an algorithm may need of a law. Each name is how the log speaks of that need.
_NEEDS: dict[str, Callable[[Law], bool]] = {
    "a tilt": lambda law: isinstance(law, Tiltable),
    "a lattice": lambda law: law.resolution.is_lattice,
    "a table": lambda law: isinstance(law, Tabulated),
    "a closed transform": lambda law: isinstance(law, Transformable),
    "a q-multinomial": lambda law: isinstance(law, QMultinomial),
    "items": lambda law: isinstance(law, ItemSum),
    "a subset": lambda law: isinstance(law, SubsetLaw),
    "strata": lambda law: isinstance(law, IndependentSum),
}


class Algorithm(NamedTuple):
    """A function that makes plans, and what it needs of a law."""

    plan: Callable[[Problem], Plan]
    needs: tuple[str, ...]
    retries: tuple[float, ...] = ()  # the extra precision of each further try

    @property
    def name(self) -> str:
        return self.plan.__name__

    def unmet_need(self, law: Law, *, may_tilt: bool = True) -> str | None:
        """Return the first need that the law does not meet, or None if the algorithm applies."""
        for need in self.needs:
            if not _NEEDS[need](law) or (need == "a tilt" and not may_tilt):
                return need
        return None


ALGORITHMS = (
    Algorithm(gaussian_binomial, ("a q-multinomial",)),
    Algorithm(partitions, ("a q-multinomial",)),
    Algorithm(count_lists, ("items",), (20, 100, 600, 4000, math.inf)),
    Algorithm(shift, ("items", "a lattice")),
    Algorithm(split_up, ("a subset",)),
    Algorithm(convolution, ("strata",)),
    Algorithm(own_table, ("a table",)),
    Algorithm(closed_fourier, ("a tilt", "a closed transform")),
    Algorithm(fourier, ("a tilt", "items", "a lattice"), (15,)),
    Algorithm(newton, ("a tilt", "a subset", "a lattice"), (15,)),
    Algorithm(strata_fourier, ("a tilt", "strata", "a lattice"), (15,)),
    Algorithm(conditioning, ("a tilt", "items"), (20, 200, math.inf)),
    Algorithm(narrowing, ("a tilt", "a subset", "a lattice"), (20, 200)),
)


def has_algorithm(law: Law) -> bool:
    """Return whether any algorithm applies to the law, however much work it would take."""
    return any(algorithm.unmet_need(law) is None for algorithm in ALGORITHMS)


class Choice(NamedTuple):
    solution: Solution
    per_point: float


class _Candidate(NamedTuple):
    """A plan, paused before a stage."""

    urgency: float
    turn: int  # breaks ties, so the fields below are never compared
    algorithm: Algorithm
    plan: Plan
    cost: Cost = Cost()
    tries: int = 0
    spent: float = 0


def solutions(
    problem: Problem, points: int, algorithms: Sequence[Algorithm] = ALGORITHMS
) -> Iterator[Choice]:
    """Yield the algorithms' solutions, cheapest first, as long as they fit the limits.

    A caller asks for another if the last one missed its tolerance. The number of `points` affects
    the order. But a plan is affordable or not for a single point, unless it serves a reduction.
    """
    queue = []
    dropped = {}
    for turn, algorithm in enumerate(algorithms):
        if need := algorithm.unmet_need(problem.law, may_tilt=problem.may_tilt):
            dropped[algorithm.name] = f"needs {need}"
        else:
            queue.append(_Candidate(_WORTH_PRICING, turn, algorithm, algorithm.plan(problem)))
    while queue:
        _, turn, algorithm, plan, cost, tries, spent = heapq.heappop(queue)
        before = problem.budget.spent
        outcome = _advance(problem, plan, cost, points if problem.limits.nesting else 1)
        spent += problem.budget.spent - before
        if isinstance(outcome, str):
            dropped[algorithm.name] = outcome
        elif isinstance(outcome, Cost):
            urgency = outcome.total(points)
            heapq.heappush(queue, _Candidate(urgency, turn, algorithm, plan, outcome, tries, spent))
        else:
            _report(problem, algorithm.name, spent + cost.ahead + cost.per_point, queue, dropped)
            yield Choice(outcome, cost.per_point)
            dropped[algorithm.name] = "missed the tolerance"
            if tries < len(algorithm.retries):
                plan = algorithm.plan(problem.more_precise(algorithm.retries[tries]))
                heapq.heappush(queue, _Candidate(0, turn, algorithm, plan, tries=tries + 1))
    _report(problem, None, 0, queue, dropped)


def _advance(problem: Problem, plan: Plan, cost: Cost, points: int) -> Cost | Solution | str:
    """Run the stage that was priced at `cost`. Return the next price, the solution, or why there is
    none.
    """
    if cost.total(points) > problem.budget.left:
        return f"{_milliseconds(cost.total(points))} is over the limit"
    problem.budget.spend(cost.work)
    try:
        cost = next(plan)
    except StopIteration as finished:
        return finished.value
    if cost.memory > problem.limits.memory:
        return f"{cost.memory / 1e6:.3g} MB is over the limit"
    return cost


def _milliseconds(work: float) -> str:
    return f"{work / MILLISECOND:.3g} ms"


def _report(
    problem: Problem,
    chosen: str | None,
    predicted: float,
    waiting: list[_Candidate],
    dropped: dict[str, str],
) -> None:
    if not _log.isEnabledFor(logging.DEBUG):
        return
    reasons = dropped | {c.algorithm.name: f"{_milliseconds(c.urgency)} to go" for c in waiting}
    _log.debug(
        "For %s: %s. Not %s.",
        problem,
        f"{chosen}, predicted {_milliseconds(predicted)}" if chosen else "nothing fits",
        "; ".join(f"{name} ({reason})" for name, reason in reasons.items() if name != chosen),
        extra={"algorithm": chosen, "predicted": predicted, "nesting": problem.limits.nesting},
    )
