"""A tail as a weighted sum of cases, each refined only as far as the answer needs.

Rounding alone fails in two ways. An outlier wastes the lattice's steps, and an atom at the point
keeps the bounds apart. Conditioning on the count from that one group cures both, so a case is
either rounded or split into further cases. The case with the widest bounds always goes next.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._laws.base import Law, Tilt
from ..._laws.groups import Groups
from ..._laws.summands import sum_of
from ..._numerics import log_binomial, log_complement, log_hypergeometric, log_sum
from ..._types import Array
from ..exact.budget import LOOP_STEP, MERGE, MILLISECOND, SET_UP, TILT, Budget, Limits
from ..exact.tails import Tails
from .rounding import ROUNDING_MARGIN, UNKNOWN, Bracket, Rounded, fitted_step, uncertainty

_OUTLIER_SDS = 3.0  # of the other items' sum; a score this far out nearly decides the event
_SHRINKAGE = 3.0  # of the range, for each outlier that is conditioned on before any rounding
_FEW_GROUPS = 40  # more are never quick to count exactly
_PROBE_STEPS = 20_000  # across the scores, in a first look at a law that is far from normal
_MAX_CASES = 400  # from one group; a law with more is smooth across them
_ATOM_DRAWS = 12  # with fewer expected from outside a block, single outcomes can be likely
_QUICK_EXACT = 10 * MILLISECOND  # a case's own law is tried for this long before it is rounded
_BLOCK_SHARE = 1 / 12  # with smaller groups no single outcome is likely
_LEAP = 10  # the step's fall in search of the scale at which a cluster comes apart
_MAX_ROUNDINGS = 8  # of one case
_AIM = 0.8  # of the width wanted, since a rounding's width is only foreseen roughly
_SLACK_SHARE = 0.04  # of a case's width, for the chance that E leaves its range
_COARSER = 3  # the step's growth after a rounding that was too costly


class _Extreme(NamedTuple):
    """The group to condition on: an outlier, or else the largest."""

    part: int
    group: int
    is_outlier: bool
    goes_first: bool  # before any rounding


class Node:
    """A sum of independent parts, with all that its points can share."""

    def __init__(self, parts: list[Groups], limits: Limits, law: Law | None = None) -> None:
        self.parts, self.limits = parts, limits
        self.groups = sum(len(part.scores) for part in parts)
        limits.charge(SET_UP * len(parts) + MERGE * self.groups)
        if law:
            self.law, self.bottom, self.unit = law, sum(part.base for part in parts), 1
        else:
            self.law, self.bottom, self.unit = sum_of(parts)
        self.roundings: dict[int, Rounded] = {}
        self.children: dict[int, Node] = {}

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
        for scores, counts, quota in self.parts:
            size = int(counts.sum())
            rate, median = quota / size or 0.5, scores[counts.cumsum().searchsorted(size / 2)]
            distances.append(np.abs(scores - median * (quota > 0)).astype(float))
            variance += rate * (1 - rate) * float(counts @ distances[-1] ** 2)
        index = int(np.argmax([each.max() for each in distances]))
        group, every = int(distances[index].argmax()), np.concatenate(distances)
        _, counts, quota = self.parts[index]
        rate, farthest = quota / counts.sum() or 0.5, every.max()
        others = variance - rate * (1 - rate) * counts[group] * farthest**2
        if farthest**2 > _OUTLIER_SDS**2 * others:
            # Each outlier conditioned on multiplies the cases, so the range must shrink faster.
            next_ones = np.sort(np.partition(every, -min(len(every), 9))[-9:])[-2::-1]
            pays = (farthest > next_ones * _SHRINKAGE ** np.arange(1, len(next_ones) + 1)).any()
            return _Extreme(index, group, is_outlier=True, goes_first=bool(pays))
        index = max(range(len(self.parts)), key=lambda i: int(self.parts[i].counts.max()))
        _, counts, quota = self.parts[index]
        size, block = int(counts.sum()), int(counts.max())
        draws = (size - block) * (min(quota, size - quota) / size or 0.5)
        has_atoms = len(self.parts) == 1 and 2 * block > size and draws < _ATOM_DRAWS
        return _Extreme(index, int(counts.argmax()), is_outlier=False, goes_first=has_atoms)

    @property
    def has_block(self) -> bool:
        """Whether one group is enough of the items for conditioning on it to simplify the law."""
        size = sum(int(part.counts.sum()) for part in self.parts)
        return max(int(part.counts.max()) for part in self.parts) >= _BLOCK_SHARE * size

    @property
    def may_be_quick(self) -> bool:
        """Whether the exact method is worth a try; even pricing it takes time."""
        sizes = ((part.quota, int(part.counts.sum())) for part in self.parts)
        return self.groups <= _FEW_GROUPS or sum(min(m or n, n - m) for m, n in sizes) <= 2

    def split(self, target: int, log_weight: float) -> list["Case"]:
        """A case for each count from the `extreme` group; none if they would be too many."""
        index, group, *_ = self.extreme
        scores, counts, quota = self.parts[index]
        size, count = int(counts.sum()), int(counts[group])
        fewest, most = (max(quota - size + count, 0), min(count, quota)) if quota else (0, count)
        if most - fewest > 100 * _MAX_CASES:
            return []
        taken = np.arange(fewest, most + 1)
        if quota:
            logs = log_hypergeometric(size, quota, count, taken)
        else:
            logs = log_binomial(count, taken, 1, 2)
        if np.count_nonzero(logs > logs.max() - 20) > _MAX_CASES:
            return []
        pairs = zip(taken.tolist(), (logs + log_weight).tolist())
        return [Case(self, y, target - y * int(scores[group]), log) for y, log in pairs]

    def child(self, taken: int) -> "Node":
        index, group, *_ = self.extreme
        scores, counts, quota = self.parts[index]
        left = max(quota - taken, 0)
        if left not in self.children:
            rest = [Groups(np.delete(scores, group), np.delete(counts, group), left)]
            rest = rest if len(scores) > 1 and (left or not quota) else []
            parts = [*self.parts[:index], *rest, *self.parts[index + 1 :]]
            self.children[left] = Node(parts, self.limits)
        return self.children[left]


class Case:
    """P(a node's sum <= target), which counts for exp(log_weight) of the answer."""

    def __init__(self, node: Node, taken: int | None, target: int, log_weight: float) -> None:
        self.parent, self.taken, self.target, self.log_weight = node, taken, target, log_weight
        self.bracket, self.settled, self.blur = UNKNOWN, False, 0.0
        self.tilt: Tilt | None = None
        self.steps: list[tuple[int, float]] = []  # those tried, with the log gap that each left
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
            too_costly = any(gap == math.inf for _, gap in self.steps)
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
        node, bracket, tilt = self.node, self.bracket, self.tilt
        assert tilt
        precision = -(log_gap + math.log(_SLACK_SHARE))
        done = [(step, gap) for step, gap in self.steps if gap < math.inf]
        too_fine = max((step for step, gap in self.steps if gap == math.inf), default=0)
        if done:
            step = done[-1][0] * min(max(_AIM * math.exp(log_gap - done[-1][1]), 1 / 300), _AIM)
        else:
            nearer = min(bracket.estimate, float(log_complement(bracket.estimate)))
            density = nearer + math.log(abs(tilt.s) + 0.6 / tilt.sd)
            width = math.exp(min(log_gap - density, math.log(tilt.sd))) * node.unit
            step = _AIM * width / max(uncertainty(node.parts, precision), 1)
            if node.extreme.is_outlier:
                step = max(float(np.ptp(part.scores)) for part in node.parts) / _PROBE_STEPS
        # If the gap did not follow the step down, an atom or a tight cluster of sums holds it open.
        if len(done) > 1 and done[-1][1] - done[-2][1] > math.log(done[-1][0] / done[-2][0]) / 3:
            if node.has_block:
                return False
            step = min(step, done[-1][0] / _LEAP)
        step = fitted_step(node.parts, max(step, _COARSER * too_fine))
        if len(self.steps) >= _MAX_ROUNDINGS or (done and step >= done[-1][0]):
            return False
        found, blur = node.rounded(step).bracket(self.target, precision)
        self.steps.append((step, math.inf if found is UNKNOWN else found.log_gap))
        self.bracket, self.blur = bracket.narrowed(found), max(blur, step)
        return True


def _least(law: Law) -> float:
    """Every lower tail holds the least sum."""
    return float(law.log_bottom_mass) * (1 + 1e-12) - ROUNDING_MARGIN


def bound_tail(root: Node, k: int, rtol: float, budget: Budget) -> tuple[Array, float]:
    """The logs of P(K <= k) and its bounds, and the distance within which points look alike."""
    cases = [Case(root, None, k + root.bottom, 0.0)]
    while True:
        budget.spend(SET_UP + LOOP_STEP * len(cases))
        weights = np.array([case.log_weight for case in cases])
        logs = log_sum(np.array([case.bracket for case in cases]).T + weights)
        if len(cases) > 1:  # the weights are rounded too
            logs += np.array([0, -1, 1]) * (ROUNDING_MARGIN + 1e-14 * np.abs(weights).max())
        gaps = weights + [case.bracket.log_gap for case in cases]
        open_gaps = np.where([case.settled for case in cases], -np.inf, gaps)
        widest, allowed = int(open_gaps.argmax()), logs[0] + math.log(rtol * (1 - min(rtol, 0.5)))
        # Once settled cases fill the width, the others need only not add much to it.
        hopeless = open_gaps[widest] < gaps.max() - math.log(20 * len(cases))
        if logs[2] - logs[1] <= math.log1p(rtol) or budget.left <= 0 or hopeless:
            break
        if open_gaps[widest] == -np.inf:
            break
        # The cases share what is allowed by their parts in the answer, with a floor for all.
        share = max(weights[widest] + cases[widest].bracket.estimate - logs[0], -8.0)
        spread = np.count_nonzero(gaps > allowed - math.log(len(cases)))
        wanted = allowed + (max(share, -math.log(spread + 1)) - math.log(1.5) if spread > 1 else 0)
        wanted = min(wanted, gaps[widest] - 0.5)
        cases[widest : widest + 1] = cases[widest].refine(wanted - weights[widest]) or [
            cases[widest]
        ]
    blurs = [case.blur for case in cases if case.blur]
    return np.minimum(logs, 0), min(blurs, default=0.0)
