"""A law that is being bounded: the four ways to bound its tails, and the group to condition on
instead.

The ways are Chernoff's bound, the exact method, smoothing and rounding. Each returns a bracket,
which is UNKNOWN if that way takes too much work. cases.py decides which to try.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._laws.base import Summable, Tilt
from ..._laws.groups import Groups, Signs, Subset
from ..._laws.summands import sum_of
from ..exact.budget import LOOP_STEP, MERGE, MILLISECOND, SET_UP, TILT, Cost, Limits
from ..exact.problem import Problem
from ..exact.reduction import dominance
from ..exact.tails import Tails, solve
from .bracket import ROUNDING_MARGIN, UNKNOWN, Bracket
from .closing_gap import Gap, find_gap
from .rounding import Rounded, fitted_step, uncertainty
from .smoothing import Smoothed, smooth

_OUTLIER_SDS = 3.0  # of the other items' sum; a score this far out nearly decides the event
_SHRINKAGE = 3.0  # of the range, for each outlier that is conditioned on at once
_OUTLIERS_IN_A_ROW = 9  # at most so many are looked at for that
_FEW_GROUPS = 40  # more are never quick to count exactly
_MAX_CASES = 400  # from one group; a law with more is smooth across them
_UNLIKELY = 20  # a case exp(-20) times the likeliest hardly ever needs refining
_ATOM_DRAWS = (
    12  # with fewer expected from outside the largest group, single outcomes can be likely
)
_QUICK_EXACT = 10 * MILLISECOND  # a case's own law is tried for this long before it is bounded
_ROUNDING_SLACK = 0.04  # of the gap, for the chance that the rounding error leaves its range
_SMOOTHING_SLACK = 0.01  # of the gap, for each of the inversion's small errors
_SPARSE_DRAW = 40  # groups for each item drawn, from which rounding beats smoothing
_FAVOUR = 4.0  # multiplies the effort of the way that nearly always wins, and divides the other's
_PEAK_OF_CLUSTERS = 2.0  # the usual `peak_ratio` once a gap has been closed
_SAME_TILT = 30  # points that agree to so many bits share their tilt


class _Extreme(NamedTuple):
    """The group to condition on: an outlier, or else the largest."""

    part: int
    group: int
    is_outlier: bool
    goes_first: bool  # before any bounding


class _Smoothing:
    """A plan that pauses before a stage which is beyond the effort, and can go on later."""

    def __init__(self, problem: Problem, bandwidth: float) -> None:
        self.limits = problem.limits
        self.stages = smooth(problem, bandwidth)
        self.cost = Cost()
        self.spent = 0.0
        self.needed = 0.0
        self.result: Smoothed | None = None

    def within(self, effort: float) -> Smoothed | None:
        """Return the result if it takes at most `effort` in all, whoever has paid for it."""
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


class Subproblem:
    """A sum of independent parts, with all that its points can share.

    The sum is `bottom` + `unit` * K, for the K of `law`.
    """

    def __init__(
        self, parts: Sequence[Groups], limits: Limits, law: Summable | None = None
    ) -> None:
        self.parts = parts
        self.limits = limits
        self.groups = sum(len(part.scores) for part in parts)
        self.pass_work = (
            4 * LOOP_STEP * (law.part_count if law else len(parts)) + MERGE * self.groups
        )
        self.new_law_work = 2 * SET_UP * len(parts) + MERGE * self.groups
        if law:
            self.law = law
            self.bottom = sum(part.base for part in parts)
            self.unit = 1
        else:
            limits.charge(self.new_law_work)
            self.law, self.bottom, self.unit = sum_of(parts)
        self.tilts: dict[tuple[bool, int], Tilt] = {}
        self.smoothings: dict[tuple[float, ...], _Smoothing] = {}
        self.roundings: dict[tuple[int, float], Rounded] = {}
        self.by_distance: dict[int, Subproblem] = {}
        # This is the density at a likely point, divided by the density of a smooth law there.
        self.peak_ratio = 1.0
        self.children: dict[int | None, Subproblem] = {}

    @cached_property
    def _gap(self) -> Gap | None:
        return find_gap(self.parts)

    def shortened(self, k: int) -> tuple["Subproblem", int]:
        """Return a subproblem and a point with the same lower tail, closing a gap if there is one.

        A point is a sum less its subproblem's `bottom`.
        """
        if not self._gap or not (closed := self._gap.closed_for(self.bottom + k)):
            return self, k
        distance, target = closed
        if distance not in self.by_distance:
            self.by_distance[distance] = Subproblem(self._gap.parts_at(distance), self.limits)
            self.by_distance[distance].peak_ratio = _PEAK_OF_CLUSTERS
        return self.by_distance[distance], target - self.by_distance[distance].bottom

    def _from_nearer_end(self, k: int) -> tuple[bool, Summable, int]:
        """Return whether k is nearer the top; and the law and the point for which that is a lower
        tail.
        """
        upper = k + 0.5 > self.law.mean
        return (upper, self.law.mirror, self.law.top - k - 1) if upper else (upper, self.law, k)

    def tilt(self, k: int) -> Tilt:
        """Return the tilt of the nearer tail at k."""
        upper, law, k = self._from_nearer_end(k)
        dropped = max(k.bit_length() - _SAME_TILT, 0)
        k = k >> dropped << dropped
        if (upper, k) not in self.tilts:
            self.limits.charge(TILT + self.pass_work)
            self.tilts[upper, k] = law.tilt(max(min(k + 0.5, law.mean), law.mean * 1e-12))
        return self.tilts[upper, k]

    def chernoff(self, k: int) -> Bracket:
        """Return Chernoff's bound on the nearer tail (D1), and a trivial one on the other side."""
        tilt = self.tilt(k)
        upper, near_law, point = self._from_nearer_end(k)
        log_bound = min(tilt.log_norm + tilt.s * point + ROUNDING_MARGIN, 0) if tilt.s > 0 else 0
        log_bound *= 1 - 1e-12
        guess = log_bound - math.log(tilt.quota_odds * (2 + 2.5 * abs(tilt.s) * tilt.sd))
        found = Bracket(max(guess, _least(near_law)), _least(near_law), log_bound)
        estimate, low, high = found.complement if upper else found
        return Bracket(estimate, max(low, _least(self.law)), high)

    @cached_property
    def _tails(self) -> Tails:
        return Tails(self.law, self.limits._replace(work=_QUICK_EXACT), bulk=False)

    def exact(self, k: int) -> Bracket:
        """Return the exact tail if that is quick. With many groups, even pricing it would take too
        long.
        """
        drawn = (p.size if p.quota is None else min(p.quota, p.size - p.quota) for p in self.parts)
        if self.groups > _FEW_GROUPS and sum(drawn) > 2:
            return UNKNOWN
        logs, errors = self._tails.tail(np.array([k]), np.array([False]))
        within = errors[0] <= self.limits.tolerance
        return Bracket.around(logs.repeat(3), errors.repeat(3)) if within else UNKNOWN

    def smoothed(self, k: int, bandwidth: float, log_gap: float, effort: float) -> Bracket:
        """Return the bounds of smoothing.py, if they take at most `effort`. Nearby points share
        their work.
        """
        width = 1 << max(int(self.tilt(k).sd / 4).bit_length() - 1, 0)
        upper, law, point = self._from_nearer_end(k)
        low = point // width * width
        depth = math.ceil(-log_gap - math.log(_SMOOTHING_SLACK))
        if (key := (upper, low, width, bandwidth, depth)) not in self.smoothings:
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
            self.smoothings[key] = _Smoothing(problem, bandwidth)
        if not (smoothed := self.smoothings[key].within(effort)):
            return UNKNOWN
        return smoothed.bracket(point).complement if upper else smoothed.bracket(point)

    def rounded(self, k: int, bandwidth: float, log_gap: float, effort: float) -> Bracket:
        """Return the bounds of rounding.py, if they take at most `effort`."""
        precision = -(log_gap + math.log(_ROUNDING_SLACK))
        step = bandwidth * self.unit / max(uncertainty(self.parts, precision), 1)
        if (key := (fitted_step(self.parts, step), effort)) not in self.roundings:
            if self.limits.payer and self.new_law_work > self.limits.payer.left:
                return UNKNOWN
            self.limits.charge(self.new_law_work)
            self.roundings[key] = Rounded(self.parts, key[0], self.limits._replace(work=effort))
        return self.roundings[key].bracket(self.bottom + k * self.unit, precision)

    @property
    def ways(self) -> Sequence[tuple[Callable[[int, float, float, float], Bracket], float]]:
        """Smoothing and rounding, the likelier first. Each has the multiple of the effort it gets.

        Rounding suits a few items drawn from many groups. It seldom wins for strata of many groups.
        """
        if len(self.parts) > 1 and self.groups > _FEW_GROUPS:
            return [(self.smoothed, _FAVOUR), (self.rounded, 1 / _FAVOUR)]
        part = self.parts[0]
        drawn = part.size * min(part.rate, 1 - part.rate)
        ways = [(self.smoothed, 1.0), (self.rounded, 1.0)]
        return ways[::-1] if len(self.parts) == 1 and _SPARSE_DRAW * drawn < self.groups else ways

    @cached_property
    def extreme(self) -> _Extreme:
        return self._outlier() or self._largest_group()

    def _outlier(self) -> _Extreme | None:
        """Return the group farthest from its part's median, if it nearly decides the event."""
        lengths = np.array([len(part.scores) for part in self.parts])
        starts = lengths.cumsum() - lengths
        scores = np.concatenate([part.scores for part in self.parts])
        counts = np.concatenate([part.counts for part in self.parts])
        sizes = np.add.reduceat(counts, starts)
        rates = np.full(1, 0.5)
        if self.parts[0].quota is not None:  # signs are measured from 0
            rates = np.array([part.quota for part in self.parts]) / sizes
            medians = scores[counts.cumsum().searchsorted(sizes.cumsum() - sizes / 2)]
            scores = scores - medians.repeat(lengths)
        every = np.abs(scores).astype(float)
        variances = (rates * (1 - rates)).repeat(lengths) * counts * every**2
        place = int(every.argmax())
        farthest = every[place]
        others_variance = variances.sum() - variances[place]
        if farthest**2 <= _OUTLIER_SDS**2 * others_variance:
            return None
        # Each outlier conditioned on multiplies the cases, so the range must shrink faster.
        looked_at = min(len(every), _OUTLIERS_IN_A_ROW)
        next_ones = np.sort(np.partition(every, -looked_at)[-looked_at:])[-2::-1]
        pays = (farthest > next_ones * _SHRINKAGE ** np.arange(1, len(next_ones) + 1)).any()
        index = int(starts.searchsorted(place, "right")) - 1
        return _Extreme(index, place - int(starts[index]), is_outlier=True, goes_first=bool(pays))

    def _largest_group(self) -> _Extreme:
        index = max(range(len(self.parts)), key=lambda i: int(self.parts[i].counts.max()))
        part = self.parts[index]
        outside = part.size - int(part.counts.max())
        draws = outside * min(part.rate, 1 - part.rate)
        has_atoms = len(self.parts) == 1 and 2 * outside < part.size and draws < _ATOM_DRAWS
        return _Extreme(index, int(part.counts.argmax()), is_outlier=False, goes_first=has_atoms)

    @property
    def has_dominant_group(self) -> bool:
        """Whether one group is enough of the items for conditioning on it to simplify the law."""
        size = sum(part.size for part in self.parts)
        return max(int(part.counts.max()) for part in self.parts) >= dominance.FOR_BOUNDS * size

    def splits(self) -> list[tuple[int, int, float]]:
        """Return each count from the `extreme` group, with its sum and log chance; or none if they
        are too many.
        """
        part = self.parts[self.extreme.part]
        group = self.extreme.group
        count = int(part.counts[group])
        score = int(part.scores[group])
        if len(choices := part.choices(count)) > 100 * _MAX_CASES:
            return []
        logs = part.log_chances(count, np.array(choices))
        if np.count_nonzero(logs > logs.max() - _UNLIKELY) > _MAX_CASES:
            return []
        return [(taken, taken * score, log) for taken, log in zip(choices, logs.tolist())]

    def child(self, taken: int) -> "Subproblem":
        """Return what is left once `taken` items have come from the `extreme` group."""
        index, group, *_ = self.extreme
        part = self.parts[index]
        left = None if part.quota is None else part.quota - taken
        if left not in self.children:
            others = np.delete(part.scores, group), np.delete(part.counts, group)
            rest = Signs(*others) if left is None else Subset(*others, left)
            kept = [rest] if len(rest.scores) and left != 0 else []
            self.children[left] = Subproblem(
                [*self.parts[:index], *kept, *self.parts[index + 1 :]], self.limits
            )
        return self.children[left]


def _least(law: Summable) -> float:
    """Return a lower bound on the log of any lower tail, since each holds the least sum."""
    return float(law.log_bottom_mass) * (1 + 1e-12) - ROUNDING_MARGIN
