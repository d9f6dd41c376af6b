"""`SimulatedMethod`, which estimates a tail from independent thinned walks."""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._laws.base import Law, Walkable
from ..._laws.networks.base import (
    ARC_WORK,
    ENTRY_WORK,
    PATH_WORK,
    SAMPLED_ARCS,
    THINNING_WORK,
    Network,
)
from ..._numerics import log_complement, log_sum, run_starts
from ..._types import Array, Indices, Logs, Mask, Numbers, Reals
from ..answer import Answer
from ..base import Evaluator, Method
from ..exact.budget import SECOND
from ..exact.walk.walker import Walker, WindowChances
from .thinning import Aim, thin

Seed: TypeAlias = int | np.random.Generator | None

REPLICATES = 20  # with fewer, their standard error would itself be too uncertain
_PILOT_CAP = 24  # paths in each replicate of a first run, which shows how many are needed
_LEAST_CAP = 12  # with fewer paths in a replicate, a far tail is often missed
_MAX_STEP_WORK = 0.5 * SECOND  # a longer step would take gigabytes of memory
_SAFETY = 0.7  # a run is sized for this share of the error wanted, so that few need another
# To divide the error by x takes x**_GROWTH times the paths. Independent paths would take x**2, and
# systematic drawing brings that down to about x**1.4.
_GROWTH = 1.7
_LEAST_GAIN = 0.25  # a further run is not worth making if it adds a smaller share of the paths
_ROUNDING = 1e-12  # the least relative error claimed, which is that of a walk that was not thinned
_WORK = 20 * SECOND  # for one point
_CALL_WORK = 120 * SECOND  # for all the points of a distribution's array
_MIN_RTOL = 1e-5
_MAX_RTOL = 0.5


@dataclass(frozen=True)
class SimulatedMethod(Method):
    """An unbiased estimate of a probability, with a standard error, however far out the tail is.

    The outcomes are built step by step, as for an exact answer. When there are too many, a random
    few are kept, in favour of those that are heading for the tail. A test's result has the standard
    error as `pvalue_stderr`.

    Parameters
    ----------
    rtol : float, default: 0.01
        The relative standard error wanted, from 1e-5 to 0.5. If about twenty seconds of work do
        not reach it, the best estimate found comes with an `ApproximationWarning`.
    rng : int, numpy.random.Generator or None, default: 0
        With a whole number as the seed, the same data give the same digits every time, alone or in
        a batch. A generator is drawn from, and None takes fresh entropy.

    References
    ----------
    .. [1] Fearnhead, P. and Clifford, P. (2003). On-line inference for hidden Markov models via
           particle filters. Journal of the Royal Statistical Society B 65, 887-899.

    Examples
    --------
    >>> from rankstats import SimulatedMethod, kendall_s
    >>> print(f"{kendall_s.sf(300, 30, method=SimulatedMethod(rtol=0.01)):.0e}")
    2e-09
    >>> print(f"{kendall_s.sf(300, 30, method='exact'):.0e}")
    2e-09
    """

    rtol: float = 0.01
    rng: Seed = 0
    _name = "simulated"

    def __post_init__(self) -> None:
        is_real = isinstance(self.rtol, numbers.Real) and not isinstance(self.rtol, bool)
        if not is_real or not _MIN_RTOL <= self.rtol <= _MAX_RTOL:
            raise ValueError(
                f"`rtol` must be a number from {_MIN_RTOL:g} to {_MAX_RTOL:g}; got {self.rtol!r}."
            )
        is_seed = isinstance(self.rng, numbers.Integral) and int(self.rng) >= 0
        if not is_seed and not isinstance(self.rng, np.random.Generator | None):
            raise ValueError(
                "`rng` must be a whole number of at least 0, a numpy.random.Generator or None; "
                f"got {self.rng!r}."
            )

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        return isinstance(law, Walkable) or law.top == 0

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        return _Simulated(law, self, bulk=bulk)


class _Simulated(Evaluator[Law]):
    """The method at work on one law. It raises an error where even a rough run is too much work."""

    def __init__(self, law: Law, method: SimulatedMethod, *, bulk: bool) -> None:
        super().__init__(law)
        self.method = method
        self.bulk = bulk

    @cached_property
    def simulation(self) -> "Simulation":
        assert isinstance(self.law, Walkable)
        rtol = self.method.rtol
        return Simulation(self.law, lambda _: rtol, self.method.rng, bulk=self.bulk)

    def _accepted(self, answer: Answer) -> Answer:
        if np.isnan(answer.log).any():
            raise ValueError(
                f"`method` 'simulated' would take too long for these {self.law.size} observations "
                "with so many distinct values. Use method='auto' or method='edgeworth'."
            )
        return answer

    def _tail(self, k: Array, upper: Mask) -> Answer:
        return self._accepted(self.simulation.tail(k, upper, _WORK))

    def _mass(self, k: Indices) -> Answer:
        return self._accepted(self.simulation.mass(k, _WORK))


class Estimate(NamedTuple):
    """The means of the replicates, as logs, and their relative standard errors."""

    logs: Logs
    errors: Reals

    @classmethod
    def of(cls, replicates: Logs) -> "Estimate":
        count = len(replicates)
        logs = log_sum(replicates, axis=0) - math.log(count)
        found = logs > -np.inf
        ratios = np.exp(replicates - np.where(found, logs, 0))
        errors = np.maximum(ratios.std(axis=0, ddof=1) / math.sqrt(count), _ROUNDING)
        return cls(np.minimum(logs, 0), np.where(found, errors, np.inf))


class Simulation:
    """Thinned walks through one law's network, sized to reach the errors that are wanted.

    `wanted` takes log probabilities, and returns the relative standard errors to reach.
    Neighbouring points share their walks in `bulk`, or if more than `most_alone` are asked for at
    once.
    """

    def __init__(
        self,
        law: Walkable,
        wanted: Callable[[Logs], Numbers],
        rng: Seed,
        *,
        bulk: bool,
        most_alone: float = math.inf,
    ) -> None:
        self.law = law
        self.wanted = wanted
        self.rng = rng
        self.bulk = bulk
        self.most_alone = most_alone
        self.network = law.network(REPLICATES * _PILOT_CAP)
        self.step_work = self.network.work(0)
        self.cap_work = self.network.work(REPLICATES) - self.step_work

    def tail(self, k: Indices, upper: Mask, work: float) -> Answer:
        """Return the tails, which are NaN where `work` is too little for any estimate."""
        answer = Answer.missing(len(k))
        z = self._standard(k)
        # The walk aims at the tail away from the mean. Near the mean of a lumpy law that may hold
        # nearly all the probability, so there it aims at the tail that is asked for.
        is_high = np.where(np.abs(z) < 1, upper, z > 0)
        for rows, allowed in self._neighbours(k, work):
            points = k[rows]
            low = int(points.min()) + 1
            high = int(points.max())
            # Of several tails it aims at the largest, whose paths include those of the others.
            aim = Aim(low - 0.5, upper=True) if is_high[rows[0]] else Aim(high + 0.5, upper=False)
            read = partial(_tails_from, points, upper[rows], aim)
            answer[rows] = self._estimated(low, high, aim, read, allowed)
        return answer

    def mass(self, k: Indices, work: float) -> Answer:
        """Return the pmf, in the same way."""
        answer = Answer.missing(len(k))
        for rows, allowed in self._neighbours(k, work):
            first = self.law.resolution.first(k[rows])
            last = self.law.resolution.last(k[rows])
            low = int(first.min())
            high = int(last.max())
            aim = (
                Aim(low - 0.5, upper=True) if low > self.law.mean else Aim(high + 0.5, upper=False)
            )
            read = partial(WindowChances.mass, first=first, last=last)
            answer[rows] = self._estimated(low, high, aim, read, allowed)
        return answer

    def _standard(self, k: Indices) -> Reals:
        return (k + 0.5 - self.law.mean) / math.sqrt(self.law.variance)

    def _neighbours(self, k: Indices, work: float) -> Iterator[tuple[Indices, float]]:
        """Yield the places of points that can share their walks, and the work allowed for those.

        Points that share have tails within a factor of about three of each other.
        """
        z = self._standard(k)
        is_shared = self.bulk or len(np.unique(k)) > self.most_alone
        labels = np.floor(z * (np.abs(z) / 2 + 1)) if is_shared else k
        order = labels.argsort()
        sets = np.split(order, run_starts(labels[order])[1:])
        for rows in sets:
            yield rows, min(work, _CALL_WORK / len(sets)) if self.bulk else work

    def _estimated(
        self, low: int, high: int, aim: Aim, read: Callable[[WindowChances], Logs], work: float
    ) -> Answer:
        """Return what `read` finds in a window, with the error that is wanted if the work allows.

        A first run only sizes the second, so that the answer is not chosen for its own luck. If the
        second falls short, further runs are averaged with it.
        """
        rng = np.random.default_rng(self.rng)
        if self._affordable_cap(work, self.cap_work) < _LEAST_CAP:
            return Answer.missing(1)
        is_pilot = self._affordable_cap(work / 4, self.cap_work) >= _PILOT_CAP
        cap = _PILOT_CAP if is_pilot else self._affordable_cap(work, self.cap_work)
        # For each replicate, the sum of its runs' estimates, each weighted by its number of paths.
        log_sums: Logs = np.full(1, -np.inf)
        paths = 0
        while True:
            window, was_thinned, spent = walk_thinned(self.network, low, high, aim, cap, rng)
            if not was_thinned:
                logs = np.minimum(read(window)[0], 0)
                return Answer.simulated(logs, np.full(len(logs), _ROUNDING))
            work -= self.step_work + spent
            log_sums = np.logaddexp(log_sums, read(window) + math.log(cap))
            paths += cap
            estimate = Estimate.of(log_sums - math.log(paths))
            missed = estimate.errors > self.wanted(estimate.logs)
            affordable = self._affordable_cap(work, spent / cap)
            if not is_pilot and (not missed.any() or affordable < paths * _LEAST_GAIN):
                return Answer.simulated(estimate.logs, estimate.errors, doubtful=missed)
            needed = math.ceil(paths * self._shortfall(estimate) ** _GROWTH)
            if is_pilot:
                log_sums = np.full(1, -np.inf)
                paths = 0
                is_pilot = False
            cap = max(min(needed - paths, affordable), _PILOT_CAP)

    def _shortfall(self, estimate: Estimate) -> float:
        """Return the factor by which to divide the errors."""
        errors = np.minimum(estimate.errors, 1)
        # A tail near the boundary between two aims is held to the stricter.
        return float(np.max(errors / self.wanted(estimate.logs + 2 * errors))) / _SAFETY

    def _affordable_cap(self, work: float, cap_work: float) -> int:
        """Return the paths that each replicate may keep, if one for each takes `cap_work`."""
        in_memory = _MAX_STEP_WORK * self.network.step_count
        return int(min(work - self.step_work, in_memory) / cap_work)


def _tails_from(k: Indices, upper: Mask, aim: Aim, window: WindowChances) -> Logs:
    """Return each replicate's tails. Only the side aimed at is estimated well, so a tail on the
    other side is one minus that.
    """
    aimed = window.tail(k, np.full(len(k), aim.upper))
    return np.where(upper == aim.upper, aimed, log_complement(aimed))


class ThinnedWalk(NamedTuple):
    window: WindowChances
    was_thinned: bool  # whether anything was left to chance
    work: float  # without what each step takes whatever its size


def walk_thinned(
    network: Network, low: int, high: int, aim: Aim, cap: int, rng: np.random.Generator
) -> ThinnedWalk:
    """Walk all the replicates through a network, keeping `cap` paths in each."""
    walker = Walker(network, low, high, REPLICATES)
    aim = aim._replace(cut=aim.cut * network.span)
    untouched = repr(rng.bit_generator.state)
    work = 0.0
    for step in network.steps():
        arcs = step.arcs(walker.paths.states, SAMPLED_ARCS * REPLICATES * cap, rng)
        assert arcs
        children = int(walker.paths.counts[arcs.source].sum())
        work += (ARC_WORK + THINNING_WORK + step.extra_work) * children
        work += (PATH_WORK + ENTRY_WORK * len(walker.paths.states)) * min(
            children, REPLICATES * cap
        )
        walker.paths, arcs = thin(walker.paths, network, step, arcs, aim, cap, rng)
        if crossing := walker.cross(step, arcs):
            walker.arrive(crossing)
        if walker.is_done:
            break
    return ThinnedWalk(walker.finish(), repr(rng.bit_generator.state) != untouched, work)
