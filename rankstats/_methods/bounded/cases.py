"""A tail as a weighted sum of cases, each refined only as far as the answer needs.

Rounding alone fails in two ways. An outlier wastes the lattice's steps, and an atom at the point
keeps the bounds apart. Conditioning on the count from that one group cures both, so a case is
either rounded or split into further cases. The case with the widest bounds always goes next.
"""

import math
from functools import cached_property

import numpy as np

from ..._laws.base import Law, Tilt
from ..._laws.items import Groups
from ..._laws.summands import sum_of
from ..._numerics import LOG_2, log_choose, log_complement, log_sum
from ..._types import Array
from ..exact.budget import MERGE, MILLISECOND, SET_UP, TILT, Budget, Limits
from ..exact.tails import Tails
from .rounding import ROUNDING_MARGIN, UNKNOWN, Bracket, Rounded, fitted_step, uncertainty

_OUTLIER_SDS = 3.0  # of the other items' sum; a score this far out nearly decides the event
_MAX_CASES = 400  # from one group; a law with more is smooth across them
_ATOM_DRAWS = 12  # with fewer expected from outside a block, single outcomes can be likely
_QUICK_EXACT = 10 * MILLISECOND  # a case's own law is tried for this long before it is rounded
_MAX_ROUNDINGS = 6  # of one case
_AIM = 0.7  # of the width wanted, since a rounding's width is only foreseen roughly
_SLACK_SHARE = 0.04  # of a case's width, for the chance that E leaves its range
_COARSER = 3  # the step's growth after a rounding that was too costly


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
    def extreme(self) -> tuple[int, int, bool]:
        """The part and the group to condition on, and whether that should come before rounding."""
        farthest, variance = [], 0.0
        for index, (scores, counts, quota) in enumerate(self.parts):
            size = int(counts.sum())
            rate, offsets = quota / size or 0.5, scores - scores[counts.argmax()] * (quota > 0)
            squares = (offsets - counts @ offsets.astype(float) / size * (quota > 0)) ** 2
            variance += rate * (1 - rate) * float(counts @ squares)
            end = 0 if squares[0] > squares[-1] else len(scores) - 1
            own = rate * (1 - rate) * counts[end] * squares[end] * size / max(size - counts[end], 1)
            farthest.append((squares[end], own, index, end))
        square, own, index, end = max(farthest)
        if (
            square > _OUTLIER_SDS**2 * (variance - own)
            and self.parts[index].counts[end] < _MAX_CASES
        ):
            return index, end, True
        index = max(range(len(self.parts)), key=lambda i: int(self.parts[i].counts.max()))
        _, counts, quota = self.parts[index]
        size, block = int(counts.sum()), int(counts.max())
        draws = (size - block) * (min(quota, size - quota) / size or 0.5)
        has_atoms = len(self.parts) == 1 and 2 * block > size and draws < _ATOM_DRAWS
        return index, int(counts.argmax()), has_atoms

    def split(self, target: int, log_weight: float) -> list["Case"]:
        """A case for each count from the `extreme` group; none if they would be too many."""
        index, group, _ = self.extreme
        scores, counts, quota = self.parts[index]
        size, count = int(counts.sum()), int(counts[group])
        fewest, most = (max(quota - size + count, 0), min(count, quota)) if quota else (0, count)
        if most - fewest > 100 * _MAX_CASES:
            return []
        taken = np.arange(fewest, most + 1)
        logs = log_choose(count, taken) - (log_choose(size, quota) if quota else count * LOG_2)
        logs += log_choose(size - count, quota - taken) if quota else 0
        if np.count_nonzero(logs > logs.max() - 20) > _MAX_CASES:
            return []
        pairs = zip(taken.tolist(), (logs + log_weight).tolist())
        return [Case(self, y, target - y * int(scores[group]), log) for y, log in pairs]

    def child(self, taken: int) -> "Node":
        index, group, _ = self.extreme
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
            logs, errors = node.exact.tail(np.array([k]), np.array([False]))
            self.bracket = self.bracket.narrowed(Bracket.around(logs.repeat(3), errors.repeat(3)))
            self.settled = bool(errors[0] <= node.limits.tolerance)
            if not self.settled and node.extreme[2]:
                return node.split(self.target, self.log_weight)
        elif not self._round(log_gap):
            self.settled = True
            if self.steps[-1][1] < math.inf:  # not too costly, so an atom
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
        ends = float(near.log_bottom_mass) * (1 + 1e-12) - ROUNDING_MARGIN
        logs = np.array([max(guess, ends), ends, bound])
        self.bracket = Bracket(*(log_complement(logs)[[0, 2, 1]] if upper else logs).tolist())
        if upper:
            self.bracket = self.bracket._replace(low=max(self.bracket.low, self._least()))

    def _least(self) -> float:
        return float(self.node.law.log_bottom_mass) * (1 + 1e-12) - ROUNDING_MARGIN

    def _round(self, log_gap: float) -> bool:
        """Round more finely than before, or more coarsely after a failure; false if neither helps."""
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
        step = fitted_step(node.parts, max(step, _COARSER * too_fine))
        # If the gap did not follow the step down, an atom holds it open.
        stuck = (
            len(done) > 1 and done[-1][1] - done[-2][1] > math.log(done[-1][0] / done[-2][0]) / 3
        )
        if stuck or len(self.steps) >= _MAX_ROUNDINGS or (done and step >= done[-1][0]):
            return False
        found, blur = node.rounded(step).bracket(self.target, precision)
        self.steps.append((step, math.inf if found is UNKNOWN else found.log_gap))
        self.bracket, self.blur = bracket.narrowed(found), max(blur, step)
        return True


def bound_tail(root: Node, k: int, rtol: float, budget: Budget) -> tuple[Array, float]:
    """The logs of P(K <= k) and its bounds, and the distance within which points look alike."""
    cases = [Case(root, None, k + root.bottom, 0.0)]
    while True:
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
