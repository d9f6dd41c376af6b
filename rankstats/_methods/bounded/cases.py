"""A tail as a weighted sum of cases, each refined only as far as the answer needs.

Smoothing and rounding both blur the sum, and that fails in two ways. An outlier wastes the range,
and an atom at the point keeps the bounds apart. Conditioning on the count from that one group cures
both, so a case is either blurred or split into further cases. The widest always goes next.

No step depends on how much work is allowed in all, so more of it only adds steps.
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
from .node import Node

DEFAULT_RTOL = 1e-3

_PROBE = 5_000  # blurs across the scores, in a first look at a law that is far from normal
_LEAP = 10  # the blur's fall in search of the scale at which a cluster comes apart
_MAX_TRIES = 8  # of one case
_AIM = 0.7  # of the gap wanted, since it is only foreseen roughly
_MAX_SHRINK = 300  # of the blur at once, since a far leap is priced too late
_DENSITY_AT_MEAN = 0.6  # over the standard deviation: a normal law's density over its nearer tail
_SETTLED_SHARE = 20  # open cases this much narrower in all than a settled one are left as they are
_LEAST_SHARE = -8.0  # the log of the share of the width that even a tiny case is allowed
_ROOM = math.log(1.5)  # the cases aim this far within their shares, since several may overshoot
_PROGRESS = 0.5  # the log by which a step must at least narrow its case

# Both ways to blur get the same effort, and more once both have failed. So the cheaper one wins.
_FIRST_EFFORT, _FIRST_PASSES = 30 * MILLISECOND, 40  # the latter are over the parts and groups
_MORE_EFFORT = 4
# Before that comes a coarser try: a quick look at first, and the best to be had once time is short.
_COARSER, _LITTLE_COARSER, _GREAT_EFFORT = 16, 3, 400 * MILLISECOND


class _Try(NamedTuple):
    blur: float
    log_gap: float


class Case:
    """P(a node's sum <= target), which counts for exp(log_weight) of the answer."""

    def __init__(self, node: Node, taken: int | None, target: int, log_weight: float) -> None:
        self.parent, self.taken, self.target, self.log_weight = node, taken, target, log_weight
        self.bracket, self.settled = UNKNOWN, False
        self.tries: list[_Try] = []
        self.effort = self.too_fine = 0.0  # the latter is a blur that was beyond that effort
        self.next_step: Callable[[float], list[Case]] = self._start

    @cached_property
    def node(self) -> Node:
        return self.parent if self.taken is None else self.parent.child(self.taken)

    @cached_property
    def k(self) -> int:
        return (self.target - self.node.bottom) // self.node.unit

    @property
    def first_effort(self) -> float:
        return _FIRST_EFFORT + _FIRST_PASSES * self.node.pass_work

    @property
    def blur(self) -> float:
        """The distance within which sums have looked alike."""
        return self.tries[-1].blur * self.node.unit if self.tries else math.inf

    # Each step heads for a gap, and returns the cases that replace this one, if any.

    def _start(self, _: float) -> list["Case"]:
        if 0 <= self.k < self.node.law.top:
            self.bracket, self.next_step = self.node.chernoff(self.k), self._count
        else:
            self.bracket, self.settled = Bracket(*[0.0 if self.k >= 0 else -math.inf] * 3), True
        return []

    def _count(self, _: float) -> list["Case"]:
        self.next_step, self.effort = self._narrow, self.first_effort
        if self.taken is not None and (found := self.node.exact(self.k)) is not UNKNOWN:
            self.bracket, self.settled = self.bracket.narrowed(found), True
        return self._split() if not self.settled and self.node.extreme.goes_first else []

    def _narrow(self, log_gap: float) -> list["Case"]:
        node, wanted = self.node, self._wanted_blur(log_gap)
        if wanted is None:
            self.settled = True
            return self._split() if node.extreme.is_outlier or node.has_block else []
        coarser = _COARSER if self.effort < _GREAT_EFFORT else _LITTLE_COARSER
        blur = _from_short_list(max(wanted, coarser * self.too_fine))
        if self.too_fine and 2 * blur > (self.tries[-1].blur if self.tries else node.law.top):
            return self._try_harder()
        aim = log_gap + max(math.log(blur / wanted), 0)
        for way in node.ways:
            if (found := way(self.k, blur, aim, self.effort)) is not UNKNOWN:
                self.tries.append(_Try(blur, found.log_gap))
                self.bracket = self.bracket.narrowed(found)
                return []
        self.too_fine = blur
        # Outliers come in long chains, so one is conditioned on only when more effort fails too.
        return self._split() if node.extreme.is_outlier and self.effort > self.first_effort else []

    def _try_harder(self) -> list["Case"]:
        payer = self.node.limits.payer
        self.settled = not payer or self.effort > payer.left
        self.effort, self.too_fine = _MORE_EFFORT * self.effort, 0
        return []

    def _split(self) -> list["Case"]:
        return [
            Case(self.node, taken, self.target - total, self.log_weight + log)
            for taken, total, log in self.node.splits()
        ]

    def _wanted_blur(self, log_gap: float) -> float | None:
        """The gap is about the density at the target times the blur. None if that is no use."""
        if not self.tries:
            return self._first_blur(log_gap)
        last, before = self.tries[-1], self.tries[-2:][0]
        if len(self.tries) >= _MAX_TRIES or last.blur <= 1:
            return None
        blur = last.blur * min(max(_AIM * math.exp(log_gap - last.log_gap), 1 / _MAX_SHRINK), _AIM)
        # If the gap did not follow the blur down, an atom or a tight cluster of sums holds it open.
        if last.log_gap - before.log_gap > math.log(last.blur / before.blur) / 3:
            return None if self.node.has_block and self.too_fine else min(blur, last.blur / _LEAP)
        return blur

    def _first_blur(self, log_gap: float) -> float:
        node, tilt, estimate = self.node, self.node.tilt(self.k), self.bracket.estimate
        if node.extreme.is_outlier:  # then the tilt says little of the density
            return max(float(np.ptp(part.scores)) for part in node.parts) / node.unit / _PROBE
        nearer_tail = min(estimate, float(log_complement(estimate)))
        log_density = nearer_tail + math.log(abs(tilt.s) + _DENSITY_AT_MEAN / tilt.sd)
        return _AIM * math.exp(min(log_gap - log_density, math.log(tilt.sd)))


def _from_short_list(blur: float) -> float:
    """So that nearby points share their work."""
    return 2 ** (math.floor(4 * math.log2(max(blur, 1))) / 4)


def _total(cases: list[Case]) -> Bracket:
    weights = np.array([case.log_weight for case in cases])
    logs = log_sum(np.array([case.bracket for case in cases]).T + weights)
    if len(cases) > 1:  # the weights are rounded too
        logs += np.array([0, -1, 1]) * (ROUNDING_MARGIN + 1e-14 * np.abs(weights).max())
    return Bracket(*np.minimum(logs, 0).tolist())


def _widest_open(cases: list[Case], gaps: Reals) -> int | None:
    """The case to refine next; None once settled ones fill the width, whatever the others do."""
    open_gaps = np.where([case.settled for case in cases], -np.inf, gaps)
    widest = int(open_gaps.argmax())
    floor = max(gaps.max() - math.log(_SETTLED_SHARE * len(cases)), np.finfo(float).min)
    return widest if open_gaps[widest] >= floor else None


def _allowed_gap(case: Case, gaps: Reals, log_total: float, rtol: float) -> float:
    """The log gap for one case to aim at. They share the width by their parts in the answer."""
    allowed = log_total + math.log(rtol * (1 - min(rtol, 0.5)))
    rivals = np.count_nonzero(gaps > allowed - math.log(len(gaps)))
    if rivals > 1:
        part = case.log_weight + case.bracket.estimate - log_total
        allowed += max(part, _LEAST_SHARE, -math.log(rivals + 1)) - _ROOM
    return min(allowed - case.log_weight, case.bracket.log_gap - _PROGRESS)


def refinements(root: Node, k: int, rtol: float, budget: Budget) -> Iterator[tuple[Bracket, float]]:
    """Ever closer bounds on P(K <= k), each with the distance within which points look alike."""
    cases, best = [Case(root, None, k + root.bottom, 0.0)], UNKNOWN
    while True:
        budget.spend(SET_UP + LOOP_STEP * len(cases))
        best = best.narrowed(total := _total(cases))
        blur = min(case.blur for case in cases)
        yield best, blur if blur < math.inf else 0.0
        gaps = np.array([case.log_weight + case.bracket.log_gap for case in cases])
        widest = _widest_open(cases, gaps)
        if best.is_within(rtol) or budget.left <= 0 or widest is None:
            return
        # A narrower width is sought by way of the default one, so it never ends wider than that.
        aim = rtol if best.is_within(DEFAULT_RTOL) else max(rtol, DEFAULT_RTOL)
        case = cases[widest]
        replacements = case.next_step(_allowed_gap(case, gaps, total.estimate, aim))
        cases[widest : widest + 1] = replacements or [case]
