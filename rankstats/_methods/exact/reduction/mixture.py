"""A mixture of shifted copies of a few smaller laws."""

import math
from typing import NamedTuple

import numpy as np

from ...._laws.base import Law
from ...._laws.rank_sum import RankSum
from ...._laws.signed_sum import signed_law
from ...._laws.subset_sum import subset_law
from ...._numerics import chunks, first_sums, log_choose, log_sum, run_starts
from ...._types import Array, Counts, Indices, Ints, Logs, Mask, Reals, Scores
from ..budget import MERGE, MILLISECOND, PHASOR, SEARCH, SET_UP, TILT, WORD, Budget, Cost
from ..problem import Evaluate, Plan, Problem, Solution, relative

_LAW = 3 * MILLISECOND  # the least that a smaller law takes
_GROUP, _STATE, _NODE = 300.0, 100.0, 60.0  # its work for each group, listed state and node
_MAX_COUNTED = 5  # untied items drawn
_HOPELESS = 50  # a logarithm: of too many states, or of a damping that leaves nothing
_LEAST_VARIETY = 8  # even two groups damp the transform at most frequencies
_OVERRUN = 3  # a smaller law may take this multiple of its price; then the price is raised to it
_SLACK = 20 * MILLISECOND  # and this much more, since a cheap law's price is mostly noise
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples visit the laws in an even scatter


class Components(NamedTuple):
    """Component i has K = offsets[i] + the sum of drawn[i] items; `drawn` never decreases.

    Without `drawn`, each item has its own coin.
    """

    drawn: Counts | None
    offsets: Scores
    log_weights: Logs


def solve_mixture(problem: Problem, scores: Scores, counts: Counts, components: Components) -> Plan:
    if not len(components.offsets):
        return "no component is likely"
    size = len(components.offsets)
    yield Cost(MERGE * size + PHASOR * len(scores), 12 * WORD * size)
    mixture = _Mixture(problem, scores, counts, components)
    per_point = SEARCH * size + 0.6 * SET_UP * len(mixture.kinds)
    yield Cost(per_point=per_point, ahead=mixture.prices[mixture.cut].sum())
    # The prices are guesses. So the laws that one point needs are solved here, a stage each,
    # and the rest are priced again by what those really took.
    cut, budget = np.flatnonzero(mixture.cut), mixture.budget
    todo = cut[np.argsort((np.arange(len(cut)) * _GOLDEN + 0.5) % 1)].tolist()
    scale, priced, paid = 1.0, 0.0, 0.0
    while todo:
        later, price = scale * mixture.prices[todo[1:]].sum(), scale * mixture.prices[todo[0]]
        room = problem.budget.left - later - per_point
        allowed = max(min(_OVERRUN * price + _SLACK, room - 1), price)
        yield Cost(per_point=per_point, ahead=later + (price if priced else allowed))
        before = budget.spent
        if mixture.solve_kind(todo[0], allowed):
            priced, paid = priced + mixture.prices[todo.pop(0)], paid + budget.spent - before
            scale = paid / priced
        elif allowed >= room - 1:
            return "a smaller law is out of reach"
        else:
            scale *= allowed / price
    yield Cost(per_point=per_point)
    mixture.allowance = _OVERRUN * max(paid, mixture.prices.mean()) + _SLACK
    return Solution(mixture)


def _tilted_range(problem: Problem, scores: Scores, counts: Counts, drawn: Counts | None) -> Reals:
    """For each kind, the sums outside of which a point takes a negligible share of a component."""
    spread = problem.spread(scores, counts, fixed=drawn is not None)
    reach = spread.radius(problem.precision + 1) + 1
    centres = spread.mean + spread.slope * (np.zeros(1) if drawn is None else drawn)
    return np.array([centres - reach, centres + reach + problem.precision / problem.tilt.s])


class _Mixture:
    """Components that draw equally many items are of one kind, and share a law."""

    def __init__(
        self, problem: Problem, scores: Scores, counts: Counts, components: Components
    ) -> None:
        self.problem, self.counts, self.components = problem, counts, components
        self.items, total = int(counts.sum()), float(counts @ scores.astype(float))
        starts = [0] if components.drawn is None else run_starts(components.drawn).tolist()
        self.kinds = [slice(*ends) for ends in zip(starts, [*starts[1:], len(components.offsets)])]
        self.drawn = drawn = None if components.drawn is None else components.drawn[starts]
        self.tilted_range = _tilted_range(problem, scores, counts, drawn)
        if drawn is None:
            self.bottoms, self.tops = np.array([0]), np.array([counts @ scores])
            self.means: Reals = self.tops / 2
            self.spreads = np.array([counts @ scores**2.0])
        else:
            self.bottoms = first_sums(scores, counts, drawn)
            self.tops = first_sums(scores[::-1], counts[::-1], drawn)
            self.means, scores = drawn * (total / self.items), scores - scores[0]
            self.spreads = np.minimum(drawn, self.items - drawn) * float(scores[-1]) ** 2
        self.step = max(int(np.gcd.reduce(scores)), 1)
        self.scores = scores // self.step
        self.untied = self.scores[-1] - self.scores[0] + 1 == self.items == len(scores)
        self.log_small = -problem.precision - math.log(len(components.offsets) + 1)
        self.prices = self._prices()
        self.budget, self.allowance = Budget(0, problem.budget), 0.0
        self.solvers: dict[int, Evaluate] = {}
        self.shares_at_focus: dict[int, tuple[Array, Array]] = {}

        kind = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(components.offsets)))
        cut = self._classify(kind, slice(None), np.array([problem.focus]))[0][0]
        cut &= (self.tops > self.bottoms)[kind]
        self.cut = np.logical_or.reduceat(cut, starts)

    def _prices(self) -> Reals:
        """The rough work of each kind's law, by the algorithm that it is likely to get."""
        groups, span = len(self.scores), float(self.scores[-1])
        set_up = _LAW + (0 if self.untied else _GROUP * groups)
        if self.drawn is None:
            return np.array([set_up + (0 if self.untied else _STATE * span)])
        drawn = np.minimum(self.drawn, self.items - self.drawn)
        if self.untied:  # a few are counted, and more are inverted at no cost to speak of
            return set_up + np.where(drawn <= _MAX_COUNTED, drawn**2 * span, 0)
        by_listing = _STATE * np.exp(np.minimum(log_choose(groups // 2 + drawn, drawn), _HOPELESS))
        # Far from zero each draw shrinks the transform by about the root of the number of equally
        # large groups that would be as varied. Until they have damped it, every node is needed.
        variety = self.items**2 / float(self.counts @ self.counts)
        is_damped = drawn * math.log(_LEAST_VARIETY + variety) > _HOPELESS
        by_inversion = _NODE * span * np.where(is_damped, 2, drawn)
        return set_up + np.where(drawn > 2, np.minimum(by_listing, by_inversion), 0)  # two are free

    def _classify(self, kind: Ints | int, part: slice, k: Indices) -> tuple[Mask, Mask, Ints]:
        """For each point and component: whether it cuts it, or lies above it, and how far in."""
        room = k[:, None] - self.components.offsets[part]
        distance, bottom, top = room - self.means[kind], self.bottoms[kind], self.tops[kind]
        hoeffding = -2 * distance**2 / (self.spreads[kind] + 1e-9)
        least = np.asarray(self.problem.log_scale(k))[:, None] + self.log_small
        uncertain = self.components.log_weights[part] + hoeffding > least
        first, last = self.tilted_range[:, kind]
        cut = uncertain & (room >= np.maximum(bottom, first)) & (room <= last)
        if self.problem.mass:
            cut &= (room <= top) & ((room - bottom) % self.step == 0)
            return cut & (top > bottom), cut & (top == bottom), room - bottom
        full = (room >= top) | (~uncertain & (distance > 0))
        return cut & ~full, full, room - bottom

    def _law(self, kind: int) -> Law:
        if self.drawn is None:
            return signed_law(self.scores, self.counts)
        drawn = int(self.drawn[kind])
        if self.untied:
            return RankSum(drawn, self.items - drawn)
        return subset_law(self.scores, self.counts, drawn)

    def _solver(self, kind: int) -> Evaluate:
        if kind not in self.solvers:
            problem, several = self.problem, len(self.kinds) < len(self.components.offsets)
            limits = problem.limits.within(self.budget)
            self.budget.spend(TILT + (0 if self.untied else MERGE * len(self.scores)))
            self.solvers[kind] = problem.engine(
                self._law(kind), limits, mass=problem.mass, bulk=problem.bulk or several
            )
        return self.solvers[kind]

    def solve_kind(self, kind: int, work: float) -> bool:
        """Whether one kind's share at the problem's focus is found within so much work."""
        self.budget.allow(work)
        share = self.share(kind, np.array([self.problem.focus]))
        if found := bool(share[1][0] < np.inf):
            self.shares_at_focus[kind] = share
        else:
            del self.solvers[kind]
        return found

    def share(self, kind: int, k: Indices) -> tuple[Reals, Reals]:
        """The logs of one kind's contribution and of its error, which is inf if out of reach."""
        if kind in self.shares_at_focus and k.tolist() == [self.problem.focus]:
            return self.shares_at_focus[kind]
        part = self.kinds[kind]
        log_weights = self.components.log_weights[part]
        total, log_error = np.empty(len(k)), np.full(len(k), -np.inf)
        for rows in chunks(len(k), len(log_weights), 1 << 20):
            cut, full, room = self._classify(kind, part, k[rows])
            logs = np.where(full, 0.0, -np.inf)
            if cut.any():
                errors = np.zeros(cut.shape)
                logs[cut], errors[cut] = self._solver(kind)(room[cut] // self.step)
                doubt = np.where(errors < 0.1, logs + np.log(np.clip(errors, 1e-300, 1)), 0)
                hopeless = np.isinf(errors).any(-1)
                log_error[rows] = np.where(hopeless, np.inf, log_sum(doubt + log_weights))
            total[rows] = log_sum(logs + log_weights)
        return total, log_error

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        total = np.full(len(k), -np.inf)
        log_error = np.asarray(self.problem.log_scale(k)) + math.log(4) - self.problem.precision
        self.budget.allow(self.allowance * len(k))
        for kind in range(len(self.kinds)):
            rows = np.flatnonzero(log_error < np.inf)
            found, error = self.share(kind, k[rows])
            total[rows] = np.logaddexp(total[rows], found)
            log_error[rows] = np.logaddexp(log_error[rows], error)
        return total, np.where(log_error < np.inf, relative(log_error, total), np.inf)
