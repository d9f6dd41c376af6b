"""A law that is being bounded: the ways to bound it, and the group to condition on instead."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._laws.base import Law, Tilt
from ..._laws.groups import Groups, Signs, Subset
from ..._laws.summands import sum_of
from ..exact.budget import LOOP_STEP, MERGE, MILLISECOND, SET_UP, TILT, Cost, Limits
from ..exact.problem import Problem
from ..exact.reduction import blocks
from ..exact.tails import Tails, solve
from .bracket import ROUNDING_MARGIN, UNKNOWN, Bracket
from .rounding import Rounded, fitted_step, uncertainty
from .smoothing import Smoothed, smooth

_OUTLIER_SDS = 3.0  # of the other items' sum; a score this far out nearly decides the event
_SHRINKAGE = 3.0  # of the range, for each outlier that is conditioned on at once
_FEW_GROUPS = 40  # more are never quick to count exactly
_MAX_CASES = 400  # from one group; a law with more is smooth across them
_UNLIKELY = 20  # a case exp(-20) times the likeliest hardly ever needs refining
_ATOM_DRAWS = 12  # with fewer expected from outside a block, single outcomes can be likely
_QUICK_EXACT = 10 * MILLISECOND  # a case's own law is tried for this long before it is bounded
_ROUNDING_SLACK = 0.04  # of the gap, for the chance that the rounding error leaves its range
_SMOOTHING_SLACK = 0.01  # of the gap, for each of the inversion's small errors
_SPARSE_DRAW = 40  # groups for each item drawn, from which rounding beats smoothing
_SAME_TILT = 30  # points that agree to so many bits share their tilt


class _Extreme(NamedTuple):
    """The group to condition on: an outlier, or else the largest."""

    part: int
    group: int
    is_outlier: bool
    goes_first: bool  # before any bounding


class _Smoothing:
    """A plan that pauses before a stage which is beyond the effort, and can go on later."""

    def __init__(self, problem: Problem, blur: float) -> None:
        self.limits, self.stages = problem.limits, smooth(problem, blur)
        self.cost, self.spent, self.needed = Cost(), 0.0, 0.0
        self.result: Smoothed | None = None

    def within(self, effort: float) -> Smoothed | None:
        """The same whether or not another point has taken the plan further."""
        payer = self.limits.payer
        while not self.result and self.needed <= effort:
            if self.cost.memory > self.limits.memory or (payer and self.cost.total() > payer.left):
                break
            self.limits.charge(self.cost.work)
            self.spent += self.cost.work
            try:
                self.cost = next(self.stages)
            except StopIteration as finished:
                self.result = finished.value
            else:
                self.needed = max(self.needed, self.spent + self.cost.total())
        return self.result if self.needed <= effort else None


class Node:
    """A sum of independent parts, with all that its points can share.

    The sum is `bottom` + `unit` * K, for the K of `law`.
    """

    def __init__(self, parts: Sequence[Groups], limits: Limits, law: Law | None = None) -> None:
        self.parts, self.limits = parts, limits
        self.groups = sum(len(part.scores) for part in parts)
        self.pass_work = 4 * LOOP_STEP * len(parts) + MERGE * self.groups
        self.new_law_work = 2 * SET_UP * len(parts) + MERGE * self.groups
        if law:
            self.law, self.bottom, self.unit = law, sum(part.base for part in parts), 1
        else:
            limits.charge(self.new_law_work)
            self.law, self.bottom, self.unit = sum_of(parts)
        self.tilts: dict[tuple[bool, int], Tilt] = {}
        self.smoothings: dict[tuple[float, ...], _Smoothing] = {}
        self.roundings: dict[tuple[int, float], Rounded] = {}
        self.children: dict[int | None, Node] = {}

    def _from_nearer_end(self, k: int) -> tuple[bool, Law, int]:
        """Whether that is the top; and the law and the point whose lower tail that makes it."""
        upper = k + 0.5 > self.law.mean
        return (upper, self.law.mirror, self.law.top - k - 1) if upper else (upper, self.law, k)

    def tilt(self, k: int) -> Tilt:
        """Of the nearer tail."""
        upper, law, k = self._from_nearer_end(k)
        dropped = max(k.bit_length() - _SAME_TILT, 0)
        k = k >> dropped << dropped
        if (upper, k) not in self.tilts:
            self.limits.charge(TILT + self.pass_work)
            self.tilts[upper, k] = law.tilt(max(min(k + 0.5, law.mean), law.mean * 1e-12))
        return self.tilts[upper, k]

    def chernoff(self, k: int) -> Bracket:
        """The bound on the nearer tail, with the ends of the support on the other side."""
        tilt, (upper, near, k) = self.tilt(k), self._from_nearer_end(k)
        bound = min(tilt.log_norm + max(tilt.s, 0) * k + ROUNDING_MARGIN, 0) if tilt.s > 0 else 0
        bound *= 1 - 1e-12
        guess = bound - math.log(tilt.quota_odds * (2 + 2.5 * abs(tilt.s) * tilt.sd))
        found = Bracket(max(guess, _least(near)), _least(near), bound)
        estimate, low, high = found.complement if upper else found
        return Bracket(estimate, max(low, _least(self.law)), high)

    @cached_property
    def _tails(self) -> Tails:
        return Tails(self.law, self.limits._replace(work=_QUICK_EXACT), bulk=False)

    def exact(self, k: int) -> Bracket:
        """Unknown unless the exact method is quick; even pricing it takes time."""
        drawn = (p.size if p.quota is None else min(p.quota, p.size - p.quota) for p in self.parts)
        if self.groups > _FEW_GROUPS and sum(drawn) > 2:
            return UNKNOWN
        logs, errors = self._tails.tail(np.array([k]), np.array([False]))
        within = errors[0] <= self.limits.tolerance
        return Bracket.around(logs.repeat(3), errors.repeat(3)) if within else UNKNOWN

    def smoothed(self, k: int, blur: float, log_gap: float, effort: float) -> Bracket:
        """Unknown if that takes more than `effort`. Nearby points share their work."""
        width = 1 << max(int(self.tilt(k).sd / 4).bit_length() - 1, 0)
        upper, law, point = self._from_nearer_end(k)
        low = point // width * width
        depth = math.ceil(-log_gap - math.log(_SMOOTHING_SLACK))
        if (key := (upper, low, width, blur, depth)) not in self.smoothings:
            self.limits.charge(TILT + self.pass_work)
            high = min(low + width, law.top) - 1
            problem = Problem(
                law=law,
                low=low,
                high=high,
                mass=False,
                bulk=False,
                limits=self.limits,
                engine=solve,
            )
            precision = max(problem.log_scale(high) + depth, -math.log(_SMOOTHING_SLACK))
            problem = problem.more_precise(precision - problem.precision)
            self.smoothings[key] = _Smoothing(problem, blur)
        if not (smoothed := self.smoothings[key].within(effort)):
            return UNKNOWN
        return smoothed.bracket(point).complement if upper else smoothed.bracket(point)

    def rounded(self, k: int, blur: float, log_gap: float, effort: float) -> Bracket:
        """As `smoothed`."""
        precision = -(log_gap + math.log(_ROUNDING_SLACK))
        step = blur * self.unit / max(uncertainty(self.parts, precision), 1)
        if (key := (fitted_step(self.parts, step), effort)) not in self.roundings:
            if self.limits.payer and self.new_law_work > self.limits.payer.left:
                return UNKNOWN
            self.limits.charge(self.new_law_work)
            self.roundings[key] = Rounded(self.parts, key[0], self.limits._replace(work=effort))
        return self.roundings[key].bracket(self.bottom + k * self.unit, precision)

    @property
    def ways(self) -> list[Callable[[int, float, float, float], Bracket]]:
        """The likelier first. Rounded, a few drawn from many groups need only a few FFTs."""
        part = self.parts[0]
        drawn = part.size * min(part.rate, 1 - part.rate)
        is_sparse = len(self.parts) == 1 and _SPARSE_DRAW * drawn < self.groups
        return [self.rounded, self.smoothed] if is_sparse else [self.smoothed, self.rounded]

    @cached_property
    def extreme(self) -> _Extreme:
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

    def splits(self) -> list[tuple[int, int, float]]:
        """Each count from the `extreme` group, its sum and its log chance; none if too many."""
        part, group = self.parts[self.extreme.part], self.extreme.group
        count, score = int(part.counts[group]), int(part.scores[group])
        if len(choices := part.choices(count)) > 100 * _MAX_CASES:
            return []
        logs = part.log_chances(count, np.array(choices))
        if np.count_nonzero(logs > logs.max() - _UNLIKELY) > _MAX_CASES:
            return []
        return [(taken, taken * score, log) for taken, log in zip(choices, logs.tolist())]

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


def _least(law: Law) -> float:
    """Every lower tail holds the least sum."""
    return float(law.log_bottom_mass) * (1 + 1e-12) - ROUNDING_MARGIN
