"""A tail as a weighted sum of cases, each refined only as far as the answer needs (D30).

Smoothing and rounding both treat the sums within some distance, the *bandwidth*, as alike. That
fails in two ways. An outlier wastes the range, and an atom at the point keeps the bounds apart.
Conditioning on the count from that one group cures both. So a case is either bounded with a finer
bandwidth, or split into further cases. The case with the widest gap always goes next.

No step depends on how much work is allowed in all, so more work only adds steps.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._numerics import log_complement, log_sum
from ..._types import Reals
from ..exact.budget import LOOP_STEP, MILLISECOND, SET_UP, Budget
from .bracket import ROUNDING_MARGIN, UNKNOWN, Bracket
from .subproblem import Subproblem

DEFAULT_RTOL = 1e-3

_PROBE = 5_000  # a first look at a law far from normal has so many bandwidths across its scores
_LEAP = 10  # the bandwidth is divided by this, in search of where a cluster of sums comes apart
_MAX_TRIES = 8  # of one case
_AIM = 0.7  # of the gap wanted, since it is only foreseen roughly
_MAX_SHRINK = 300  # the most that a bandwidth is divided by, since a far leap is priced late
_DENSITY_AT_MEAN = 0.6  # over the standard deviation: a normal law's density over its nearer tail
_SETTLED_SHARE = 20  # open cases this much narrower in all than a settled one are left as they are
_LEAST_SHARE = -8.0  # the log of the share of the width that even a tiny case is allowed
_ROOM = math.log(1.5)  # the cases aim this far within their shares, since several may overshoot
_PROGRESS = 0.5  # the log by which a step must at least narrow its case

# Smoothing and rounding each get some effort, and more once both have failed. So the cheaper wins.
_FIRST_EFFORT = 30 * MILLISECOND
_FIRST_PASSES = 40  # over the parts and the groups are added to that
_MORE_EFFORT = 4
# Before more effort is spent, a wider bandwidth is tried. At first it is much wider, for a quick
# look. Once the effort is great, it is only a little wider, since that may be the last try.
_COARSER = 16
_LITTLE_COARSER = 3
_GREAT_EFFORT = 400 * MILLISECOND


class _Try(NamedTuple):
    """A bandwidth that a case was bounded with, and the gap that came of it."""

    bandwidth: float
    log_gap: float


class Case:
    """P(a subproblem's sum <= target), which counts for exp(log_weight) of the answer.

    The subproblem is what is left of the parent once `taken` items have come from its extreme
    group. It is the parent itself if `taken` is None. A case is `settled` when no step can narrow
    it further.
    """

    def __init__(
        self, parent: Subproblem, taken: int | None, target: int, log_weight: float
    ) -> None:
        self.parent = parent
        self.taken = taken
        self.target = target
        self.log_weight = log_weight
        self.bracket = UNKNOWN
        self.settled = False
        self.tries: list[_Try] = []
        self.effort = 0.0
        self.too_fine = 0.0  # a bandwidth that took more than that effort, or 0
        self.next_step: Callable[[float], list[Case]] = self._start

    @cached_property
    def subproblem(self) -> Subproblem:
        return self.parent if self.taken is None else self.parent.child(self.taken)

    @cached_property
    def k(self) -> int:
        return (self.target - self.subproblem.bottom) // self.subproblem.unit

    @property
    def first_effort(self) -> float:
        return _FIRST_EFFORT + _FIRST_PASSES * self.subproblem.pass_work

    @property
    def bandwidth(self) -> float:
        """The distance within which sums have looked alike."""
        return self.tries[-1].bandwidth * self.subproblem.unit if self.tries else math.inf

    # Each step takes the log gap to aim at, and returns the cases that replace this one, if any.

    def _start(self, _: float) -> list["Case"]:
        """Begin with Chernoff's bound, unless the target lies outside the support."""
        if 0 <= self.k < self.subproblem.law.top:
            self.bracket = self.subproblem.chernoff(self.k)
            self.next_step = self._count
        else:
            self.bracket = Bracket(*[0.0 if self.k >= 0 else -math.inf] * 3)
            self.settled = True
        return []

    def _count(self, _: float) -> list["Case"]:
        """Try the exact method, and split the case at once if its extreme group calls for that."""
        self.next_step = self._narrow
        self.effort = self.first_effort
        if self.taken is not None and (found := self.subproblem.exact(self.k)) is not UNKNOWN:
            self.bracket = self.bracket.narrowed(found)
            self.settled = True
        return self._split() if not self.settled and self.subproblem.extreme.goes_first else []

    def _narrow(self, log_gap: float) -> list["Case"]:
        """Smooth or round with a finer bandwidth. If that fails, plan a coarser try or split the
        case.
        """
        subproblem = self.subproblem
        wanted = self._wanted_bandwidth(log_gap)
        if wanted is None:
            self.settled = True
            return (
                self._split()
                if subproblem.extreme.is_outlier or subproblem.has_dominant_group
                else []
            )
        coarser = _COARSER if self.effort < _GREAT_EFFORT else _LITTLE_COARSER
        bandwidth = _from_short_list(max(wanted, coarser * self.too_fine))
        if self.too_fine and 2 * bandwidth > (
            self.tries[-1].bandwidth if self.tries else subproblem.law.top
        ):
            return self._try_harder()
        aim = log_gap + max(math.log(bandwidth / wanted), 0)
        for way, share in subproblem.ways:
            if (found := way(self.k, bandwidth, aim, share * self.effort)) is not UNKNOWN:
                self.tries.append(_Try(bandwidth, found.log_gap))
                self.bracket = self.bracket.narrowed(found)
                return []
        self.too_fine = bandwidth
        # Outliers come in long chains, so one is conditioned on only when more effort fails too.
        return (
            self._split()
            if subproblem.extreme.is_outlier and self.effort > self.first_effort
            else []
        )

    def _try_harder(self) -> list["Case"]:
        """Allow the next tries more effort, or give up if the budget has no more."""
        payer = self.subproblem.limits.payer
        self.settled = not payer or self.effort > payer.left
        self.effort = _MORE_EFFORT * self.effort
        self.too_fine = 0
        return []

    def _split(self) -> list["Case"]:
        """Return a case for each count from the extreme group."""
        return [
            Case(self.subproblem, taken, self.target - total, self.log_weight + log)
            for taken, total, log in self.subproblem.splits()
        ]

    def _wanted_bandwidth(self, log_gap: float) -> float | None:
        """Return the bandwidth that should reach this gap, or None if no finer one would help.

        The gap is about the density at the target times the bandwidth.
        """
        if not self.tries:
            return self._first_bandwidth(log_gap)
        last = self.tries[-1]
        before = self.tries[-2:][0]
        if len(self.tries) >= _MAX_TRIES or last.bandwidth <= 1:
            return None
        bandwidth = last.bandwidth * min(
            max(_AIM * math.exp(log_gap - last.log_gap), 1 / _MAX_SHRINK), _AIM
        )
        # If the gap did not follow the bandwidth down, an atom or a tight cluster of sums holds it
        # open.
        if last.log_gap - before.log_gap > math.log(last.bandwidth / before.bandwidth) / 3:
            return (
                None
                if self.subproblem.has_dominant_group and self.too_fine
                else min(bandwidth, last.bandwidth / _LEAP)
            )
        return bandwidth

    def _first_bandwidth(self, log_gap: float) -> float:
        """Return the same before any try, from the density that the tilt suggests."""
        subproblem = self.subproblem
        tilt = self.subproblem.tilt(self.k)
        estimate = self.bracket.estimate
        if subproblem.extreme.is_outlier:  # then the tilt says little of the density
            return (
                max(float(np.ptp(part.scores)) for part in subproblem.parts)
                / subproblem.unit
                / _PROBE
            )
        nearer_tail = min(estimate, float(log_complement(estimate)))
        log_density = nearer_tail + math.log(abs(tilt.s) + _DENSITY_AT_MEAN / tilt.sd)
        log_density += math.log(subproblem.peak_ratio)
        return _AIM * math.exp(min(log_gap - log_density, math.log(tilt.sd)))


def _from_short_list(bandwidth: float) -> float:
    """Return the bandwidth rounded down to a quarter octave, so that nearby points share their
    work.
    """
    return 2 ** (math.floor(4 * math.log2(max(bandwidth, 1))) / 4)


def _total(cases: list[Case]) -> Bracket:
    """Return the weighted sum of the cases' brackets."""
    weights = np.array([case.log_weight for case in cases])
    logs = log_sum(np.array([case.bracket for case in cases]).T + weights)
    if len(cases) > 1:  # the weights are rounded too
        logs += np.array([0, -1, 1]) * (ROUNDING_MARGIN + 1e-14 * np.abs(weights).max())
    return Bracket(*np.minimum(logs, 0).tolist())


def _widest_open(cases: list[Case], gaps: Reals) -> int | None:
    """Return the case to refine next, or None if settled cases fill the width whatever the others
    do.
    """
    open_gaps = np.where([case.settled for case in cases], -np.inf, gaps)
    widest = int(open_gaps.argmax())
    floor = max(gaps.max() - math.log(_SETTLED_SHARE * len(cases)), np.finfo(float).min)
    return widest if open_gaps[widest] >= floor else None


def _allowed_gap(case: Case, gaps: Reals, log_total: float, rtol: float) -> float:
    """Return the log gap for one case to aim at. The cases share the width by their parts in the
    answer.
    """
    allowed = log_total + math.log(rtol * (1 - min(rtol, 0.5)))
    rivals = np.count_nonzero(gaps > allowed - math.log(len(gaps)))
    if rivals > 1:
        part = case.log_weight + case.bracket.estimate - log_total
        allowed += max(part, _LEAST_SHARE, -math.log(rivals + 1)) - _ROOM
    return min(allowed - case.log_weight, case.bracket.log_gap - _PROGRESS)


def refinements(
    root: Subproblem, k: int, rtol: float, budget: Budget
) -> Iterator[tuple[Bracket, float]]:
    """Yield ever closer bounds on P(K <= k), each with the finest bandwidth used so far."""
    cases = [Case(root, None, k + root.bottom, 0.0)]
    best = UNKNOWN
    while True:
        budget.spend(SET_UP + LOOP_STEP * len(cases))
        best = best.narrowed(total := _total(cases))
        bandwidth = min(case.bandwidth for case in cases)
        yield best, bandwidth if bandwidth < math.inf else 0.0
        gaps = np.array([case.log_weight + case.bracket.log_gap for case in cases])
        widest = _widest_open(cases, gaps)
        if best.is_within(rtol) or budget.left <= 0 or widest is None:
            return
        # A narrower width is sought by way of the default one, so it never ends wider than that.
        aim = rtol if best.is_within(DEFAULT_RTOL) else max(rtol, DEFAULT_RTOL)
        case = cases[widest]
        replacements = case.next_step(_allowed_gap(case, gaps, total.estimate, aim))
        cases[widest : widest + 1] = replacements or [case]
