"""A tail as a weighted sum of cases, each refined only as far as the answer needs.

Rounding alone fails in two ways. An outlier wastes the lattice's steps, and an atom at the point
keeps the bounds apart. Conditioning on the count from that one group cures both, so a case is
either rounded or split into further cases. The case with the widest bounds always goes next.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._laws.base import Law, Tilt
from ..._laws.groups import Groups, Signs, Subset
from ..._laws.summands import sum_of
from ..._numerics import log_complement, log_sum
from ..._types import Reals
from ..exact.budget import LOOP_STEP, MERGE, MILLISECOND, SET_UP, TILT, Budget, Limits
from ..exact.reduction import blocks
from ..exact.tails import Tails
from .rounding import ROUNDING_MARGIN, UNKNOWN, Bracket, Rounded, fitted_step, uncertainty

_OUTLIER_SDS = 3.0  # of the other items' sum; a score this far out nearly decides the event
_SHRINKAGE = 3.0  # of the range, for each outlier that is conditioned on before any rounding
_FEW_GROUPS = 40  # more are never quick to count exactly
_PROBE_STEPS = 20_000  # across the scores, in a first look at a law that is far from normal
_MAX_CASES = 400  # from one group; a law with more is smooth across them
_UNLIKELY = 20  # a case exp(-20) times the likeliest hardly ever needs refining
_ATOM_DRAWS = 12  # with fewer expected from outside a block, single outcomes can be likely
_QUICK_EXACT = 10 * MILLISECOND  # a case's own law is tried for this long before it is rounded
_LEAP = 10  # the step's fall in search of the scale at which a cluster comes apart
_MAX_ROUNDINGS = 8  # of one case
_AIM = 0.8  # of the width wanted, since a rounding's width is only foreseen roughly
_SLACK_SHARE = 0.04  # of a case's width, for the chance that E leaves its range
_MAX_SHRINK = 300  # of the step at once, since a far leap is priced too late
_DENSITY_AT_MEAN = 0.6  # over the standard deviation: a normal law's density over its nearer tail
_SETTLED_SHARE = 20  # open cases this much narrower in all than a settled one are left as they are
_LEAST_SHARE = -8.0  # the log of the share of the width that even a tiny case is allowed
_ROOM = math.log(1.5)  # the cases aim this far within their shares, since several may overshoot
_PROGRESS = 0.5  # the log by which a step must at least narrow its case
_COARSER = 3  # the step's growth after a rounding that was too costly


class _Extreme(NamedTuple):
    """The group to condition on: an outlier, or else the largest."""

    part: int
    group: int
    is_outlier: bool
    goes_first: bool  # before any rounding


class _Try(NamedTuple):
    """A rounding, and the gap that it left; that is infinite if it was too costly."""

    step: int
    log_gap: float


class Node:
    """A sum of independent parts, with all that its points can share."""

    def __init__(self, parts: Sequence[Groups], limits: Limits, law: Law | None = None) -> None:
        self.parts, self.limits = parts, limits
        self.groups = sum(len(part.scores) for part in parts)
        limits.charge(SET_UP * len(parts) + MERGE * self.groups)
        if law:
            self.law, self.bottom, self.unit = law, sum(part.base for part in parts), 1
        else:
            self.law, self.bottom, self.unit = sum_of(parts)
        self.roundings: dict[int, Rounded] = {}
        self.children: dict[int | None, Node] = {}

    @cached_property
    def exact(self) -> Tails:
        return Tails(self.law, self.limits._replace(work=_QUICK_EXACT), bulk=False)

    def rounded(self, step: int) -> Rounded:
        if step not in self.roundings:
            self.limits.charge(2 * SET_UP * len(self.parts) + MERGE * self.groups)
            self.roundings[step] = Rounded(self.parts, step, self.limits)
        return self.roundings[step]

    @cached_property
    def extreme(self) -> "_Extreme":
        distances, variance = [], 0.0
        for part in self.parts:
            median = int(part.scores[part.counts.cumsum().searchsorted(part.size / 2)])
            distances.append(np.abs(part.scores - int(part.origin(median))).astype(float))
            variance += part.rate * (1 - part.rate) * float(part.counts @ distances[-1] ** 2)
        index = int(np.argmax([each.max() for each in distances]))
        group, every = int(distances[index].argmax()), np.concatenate(distances)
        part, farthest = self.parts[index], every.max()
        others = variance - part.rate * (1 - part.rate) * part.counts[group] * farthest**2
        if farthest**2 > _OUTLIER_SDS**2 * others:
            # Each outlier conditioned on multiplies the cases, so the range must shrink faster.
            next_ones = np.sort(np.partition(every, -min(len(every), 9))[-9:])[-2::-1]
            pays = (farthest > next_ones * _SHRINKAGE ** np.arange(1, len(next_ones) + 1)).any()
            return _Extreme(index, group, is_outlier=True, goes_first=bool(pays))
        index = max(range(len(self.parts)), key=lambda i: int(self.parts[i].counts.max()))
        part = self.parts[index]
        outside = part.size - int(part.counts.max())
        draws = outside * min(part.rate, 1 - part.rate)
        has_atoms = len(self.parts) == 1 and 2 * outside < part.size and draws < _ATOM_DRAWS
        return _Extreme(index, int(part.counts.argmax()), is_outlier=False, goes_first=has_atoms)

    @property
    def has_block(self) -> bool:
        """Whether one group is enough of the items for conditioning on it to simplify the law."""
        size = sum(part.size for part in self.parts)
        return max(int(part.counts.max()) for part in self.parts) >= blocks.FOR_BOUNDS * size

    @property
    def may_be_quick(self) -> bool:
        """Whether the exact method is worth a try; even pricing it takes time."""
        drawn = (p.size if p.quota is None else min(p.quota, p.size - p.quota) for p in self.parts)
        return self.groups <= _FEW_GROUPS or sum(drawn) <= 2

    def split(self, target: int, log_weight: float) -> list["Case"]:
        """A case for each count from the `extreme` group; none if they would be too many."""
        part, group = self.parts[self.extreme.part], self.extreme.group
        count, score = int(part.counts[group]), int(part.scores[group])
        if len(choices := part.choices(count)) > 100 * _MAX_CASES:
            return []
        logs = part.log_chances(count, np.array(choices))
        if np.count_nonzero(logs > logs.max() - _UNLIKELY) > _MAX_CASES:
            return []
        pairs = zip(choices, (logs + log_weight).tolist())
        return [Case(self, taken, target - taken * score, log) for taken, log in pairs]

    def child(self, taken: int) -> "Node":
        """The other groups, once `taken` items have come from the `extreme` one."""
        index, group, *_ = self.extreme
        part = self.parts[index]
        left = None if part.quota is None else part.quota - taken
        if left not in self.children:
            others = np.delete(part.scores, group), np.delete(part.counts, group)
            rest = Signs(*others) if left is None else Subset(*others, left)
            kept = [rest] if len(rest.scores) and left != 0 else []
            self.children[left] = Node(
                [*self.parts[:index], *kept, *self.parts[index + 1 :]], self.limits
            )
        return self.children[left]


class Case:
    """P(a node's sum <= target), which counts for exp(log_weight) of the answer."""

    def __init__(self, node: Node, taken: int | None, target: int, log_weight: float) -> None:
        self.parent, self.taken, self.target, self.log_weight = node, taken, target, log_weight
        self.bracket, self.settled, self.blur = UNKNOWN, False, 0.0
        self.tilt: Tilt | None = None
        self.tries: list[_Try] = []
        self.tried_exact = False

    @cached_property
    def node(self) -> Node:
        return self.parent if self.taken is None else self.parent.child(self.taken)

    def refine(self, log_gap: float) -> list["Case"]:
        """Take the next step towards this gap. Returns the cases that replace this one, if any."""
        node = self.node
        k = (self.target - node.bottom) // node.unit
        if not 0 <= k < node.law.top:
            self.bracket, self.settled = Bracket(*[0.0 if k >= 0 else -math.inf] * 3), True
        elif not self.tilt:
            self._chernoff(k)
        elif not self.tried_exact:
            self.tried_exact = True
            if self.taken is not None and node.may_be_quick:
                logs, errors = node.exact.tail(np.array([k]), np.array([False]))
                self.bracket = self.bracket.narrowed(
                    Bracket.around(logs.repeat(3), errors.repeat(3))
                )
                self.settled = bool(errors[0] <= node.limits.tolerance)
            if not self.settled and node.extreme.goes_first:
                return node.split(self.target, self.log_weight)
        elif not self._round(log_gap):
            self.settled = True
            too_costly = any(each.log_gap == math.inf for each in self.tries)
            if node.extreme.is_outlier or (node.has_block and not too_costly):
                return node.split(self.target, self.log_weight)
        return []

    def _chernoff(self, k: int) -> None:
        """The bound on the nearer tail, with the ends of the support on the other side."""
        law = self.node.law
        self.node.limits.charge(TILT + MERGE * self.node.groups)
        upper = k + 0.5 > law.mean
        near, k = (law.mirror, law.top - k - 1) if upper else (law, k)
        self.tilt = tilt = near.tilt(max(min(k + 0.5, near.mean), near.mean * 1e-12))
        bound = min(tilt.log_norm + max(tilt.s, 0) * k + ROUNDING_MARGIN, 0) if tilt.s > 0 else 0
        bound *= 1 - 1e-12
        guess = bound - math.log(tilt.quota_odds * (2 + 2.5 * abs(tilt.s) * tilt.sd))
        logs = np.array([max(guess, _least(near)), _least(near), bound])
        estimate, low, high = (log_complement(logs)[[0, 2, 1]] if upper else logs).tolist()
        self.bracket = Bracket(estimate, max(low, _least(law)), high)

    def _round(self, log_gap: float) -> bool:
        """Round more finely, or after a failure more coarsely; false if neither helps."""
        precision = -(log_gap + math.log(_SLACK_SHARE))
        done = [each for each in self.tries if each.log_gap < math.inf]
        wanted = self._next_step(done, log_gap) if done else self._first_step(log_gap, precision)
        if wanted is None or len(self.tries) >= _MAX_ROUNDINGS:
            return False
        too_fine = max((each.step for each in self.tries if each.log_gap == math.inf), default=0)
        step = fitted_step(self.node.parts, max(wanted, _COARSER * too_fine))
        if done and step >= done[-1].step:
            return False
        found, blur = self.node.rounded(step).bracket(self.target, precision)
        self.tries.append(_Try(step, math.inf if found is UNKNOWN else found.log_gap))
        self.bracket, self.blur = self.bracket.narrowed(found), max(blur, step)
        return True

    def _first_step(self, log_gap: float, precision: float) -> float:
        """The gap is about the density at the target times the range of the rounding error."""
        node, tilt, estimate = self.node, self.tilt, self.bracket.estimate
        assert tilt
        if node.extreme.is_outlier:  # then the tilt says little of the density
            return max(float(np.ptp(part.scores)) for part in node.parts) / _PROBE_STEPS
        nearer_tail = min(estimate, float(log_complement(estimate)))
        log_density = nearer_tail + math.log(abs(tilt.s) + _DENSITY_AT_MEAN / tilt.sd)
        error_range = math.exp(min(log_gap - log_density, math.log(tilt.sd))) * node.unit
        return _AIM * error_range / max(uncertainty(node.parts, precision), 1)

    def _next_step(self, done: list[_Try], log_gap: float) -> float | None:
        """The gap shrinks in proportion to the step. None if conditioning is the better way."""
        last, before = done[-1], done[-2:][0]
        step = last.step * min(max(_AIM * math.exp(log_gap - last.log_gap), 1 / _MAX_SHRINK), _AIM)
        # If it did not follow the step down, an atom or a tight cluster of sums holds it open.
        if last.log_gap - before.log_gap > math.log(last.step / before.step) / 3:
            return None if self.node.has_block else min(step, last.step / _LEAP)
        return step


def _least(law: Law) -> float:
    """Every lower tail holds the least sum."""
    return float(law.log_bottom_mass) * (1 + 1e-12) - ROUNDING_MARGIN


def _total(cases: list[Case]) -> Reals:
    """The logs of the estimate and the bounds of the cases together."""
    weights = np.array([case.log_weight for case in cases])
    logs = log_sum(np.array([case.bracket for case in cases]).T + weights)
    if len(cases) > 1:  # the weights are rounded too
        logs += np.array([0, -1, 1]) * (ROUNDING_MARGIN + 1e-14 * np.abs(weights).max())
    return logs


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


def bound_tail(root: Node, k: int, rtol: float, budget: Budget) -> tuple[Reals, float]:
    """The logs of P(K <= k) and its bounds, and the distance within which points look alike."""
    cases = [Case(root, None, k + root.bottom, 0.0)]
    while True:
        budget.spend(SET_UP + LOOP_STEP * len(cases))
        logs = _total(cases)
        gaps = np.array([case.log_weight + case.bracket.log_gap for case in cases])
        widest = _widest_open(cases, gaps)
        if logs[2] - logs[1] <= math.log1p(rtol) or budget.left <= 0 or widest is None:
            break
        case = cases[widest]
        cases[widest : widest + 1] = case.refine(_allowed_gap(case, gaps, logs[0], rtol)) or [case]
    return np.minimum(logs, 0), min((case.blur for case in cases if case.blur), default=0.0)
