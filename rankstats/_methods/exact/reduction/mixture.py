"""A law as a mixture of shifted copies of a few smaller laws (D22).

Each *component* of the mixture is a shift plus the sum of some number of items. Components that
draw equally many items form a *family*, and share one smaller law. At a given point, Hoeffding's
and Bernstein's inequalities show that most components lie wholly below or wholly above it. Only the
families with a component that the point *cuts* are handed back to the exact engine.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._laws.base import Law
from ...._laws.rank_sum import RankSum
from ...._laws.signed_sum import signed_law
from ...._laws.subset_sum import subset_law
from ...._numerics import chunks, first_sums, log_choose, log_sum, run_starts
from ...._types import Counts, Indices, Ints, Logs, Mask, Reals, Scores
from ..budget import MERGE, MILLISECOND, PHASOR, SEARCH, SET_UP, TILT, WORD, Budget, Cost
from ..problem import Evaluate, Plan, Problem, Solution, relative

_PARTS_LEFT_OUT = 4  # of exp(-precision) each, in the tilt's scale (D22)
_ENTRIES_AT_ONCE = 1 << 20  # points times components, which bounds the memory
_USELESS_ERROR = 0.1  # a smaller law with a larger relative error counts as wholly unknown

# The guesses at a smaller law's work.
_LAW = 3 * MILLISECOND  # the least that it takes
_GROUP = 300.0  # for each group
_STATE = 100.0  # for each listed state
_NODE = 60.0  # for each node
_MAX_COUNTED = 5  # untied items drawn; more are inverted at no cost to speak of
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
    """Plan the mixture of some components, whose items have these scores and counts."""
    size = len(components.offsets)
    if not size:
        return "no component is likely"
    yield Cost(MERGE * size + PHASOR * len(scores), 12 * WORD * size)
    mixture = _Mixture(problem, scores, counts, components)
    per_point = SEARCH * size + 0.6 * SET_UP * len(mixture.families)
    needed = np.flatnonzero(mixture.is_cut_at_focus)
    yield Cost(per_point=per_point, ahead=mixture.prices[needed].sum())

    # The prices are guesses. So the laws that one point needs are solved here, a stage each,
    # and the rest are priced again by what those really took.
    waiting = needed[np.argsort((np.arange(len(needed)) * _GOLDEN + 0.5) % 1)].tolist()
    correction = 1.0
    priced = 0.0
    paid = 0.0
    while waiting:
        price = correction * mixture.prices[waiting[0]]
        later = correction * mixture.prices[waiting[1:]].sum()
        most = problem.budget.left - later - per_point - 1
        allowed = max(min(_OVERRUN * price + _SLACK, most), price)
        yield Cost(per_point=per_point, ahead=later + (price if priced else allowed))
        spent_before = mixture.budget.spent
        if mixture.solve_at_focus(waiting[0], allowed):
            priced += mixture.prices[waiting.pop(0)]
            paid += mixture.budget.spent - spent_before
            correction = paid / priced
        elif allowed >= most:
            return "a smaller law is out of reach"
        else:
            correction *= allowed / price
    yield Cost(per_point=per_point)
    mixture.work_per_point = _OVERRUN * max(paid, mixture.prices.mean()) + _SLACK
    return Solution(mixture)


def _tilted_range(problem: Problem, scores: Scores, counts: Counts, drawn: Counts | None) -> Reals:
    """Return each family's least and greatest room at which a tilted tail matters."""
    spread = problem.spread(scores, counts, fixed=drawn is not None)
    radius = spread.radius(problem.precision + 1) + 1
    centres = spread.mean + spread.slope * (np.zeros(1) if drawn is None else drawn)
    # Sums far below the room have decayed to nothing in the tilted tail.
    decay_length = problem.precision / problem.tilt.s
    return np.array([centres - radius, centres + radius + decay_length])


class _Mixture:
    """The log probabilities of the whole mixture at any of a problem's points, and their errors."""

    def __init__(
        self, problem: Problem, scores: Scores, counts: Counts, components: Components
    ) -> None:
        self.problem = problem
        self.counts = counts
        self.components = components
        self.items = int(counts.sum())
        size = len(components.offsets)
        starts = [0] if components.drawn is None else run_starts(components.drawn).tolist()
        self.families = [slice(*ends) for ends in zip(starts, [*starts[1:], size])]
        drawn = None if components.drawn is None else components.drawn[starts]
        self.drawn = drawn
        self.tilted_range = _tilted_range(problem, scores, counts, drawn)

        # Each family's sum has these ends and mean, and Hoeffding's total of squared ranges.
        if drawn is None:
            self.bottoms = np.array([0])
            self.tops = np.array([counts @ scores])
            self.means: Reals = self.tops / 2
            self.squared_ranges = np.array([counts @ scores**2.0])
        else:
            self.bottoms = first_sums(scores, counts, drawn)
            self.tops = first_sums(scores[::-1], counts[::-1], drawn)
            self.means = drawn * (float(counts @ scores.astype(float)) / self.items)
            scores = scores - scores[0]
            self.squared_ranges = np.minimum(drawn, self.items - drawn) * float(scores[-1]) ** 2
        self.step = max(int(np.gcd.reduce(scores)), 1)
        self.scores = scores // self.step
        self.untied = self.scores[-1] - self.scores[0] + 1 == self.items == len(scores)
        self.log_negligible_each = -problem.precision - math.log(size + 1)

        self.prices = self._prices()
        self.budget = Budget(0, problem.budget)
        self.work_per_point = 0.0
        self.solvers: dict[int, Evaluate] = {}
        self.shares_at_focus: dict[int, tuple[Logs, Logs]] = {}

        family = np.repeat(np.arange(len(starts)), np.diff(starts, append=size))
        cut = self._classify(family, slice(None), np.array([problem.focus]))[0][0]
        cut &= (self.tops > self.bottoms)[family]
        self.is_cut_at_focus = np.logical_or.reduceat(cut, starts)

    def _prices(self) -> Reals:
        """Return the rough work of each family's law, by the algorithm that it is likely to get."""
        groups = len(self.scores)
        span = float(self.scores[-1])
        set_up = _LAW + (0 if self.untied else _GROUP * groups)
        if self.drawn is None:
            return np.array([set_up + (0 if self.untied else _STATE * span)])
        drawn = np.minimum(self.drawn, self.items - self.drawn)
        if self.untied:
            return set_up + np.where(drawn <= _MAX_COUNTED, drawn**2 * span, 0)
        by_listing = _STATE * np.exp(np.minimum(log_choose(groups // 2 + drawn, drawn), _HOPELESS))
        # Far from zero each draw shrinks the transform by about the root of the number of equally
        # large groups that would be as varied. Until they have damped it, every node is needed.
        variety = self.items**2 / float(self.counts @ self.counts)
        is_damped = drawn * math.log(_LEAST_VARIETY + variety) > _HOPELESS
        by_inversion = _NODE * span * np.where(is_damped, 2, drawn)
        # One or two items drawn need no work to speak of.
        return set_up + np.where(drawn > 2, np.minimum(by_listing, by_inversion), 0)

    def _classify(self, family: Ints | int, members: slice, k: Indices) -> tuple[Mask, Mask, Ints]:
        """Return three tables, with a row for each point and a column for each member component.

        They say whether the point cuts the component, whether the component counts in full, and how
        far the point lies above the component's least sum.
        """
        room = k[:, None] - self.components.offsets[members]
        bottom = self.bottoms[family]
        top = self.tops[family]
        distance = room - self.means[family]
        log_beyond = -2 * distance**2 / (self.squared_ranges[family] + 1e-9)  # Hoeffding's bound
        log_negligible = np.asarray(self.problem.log_scale(k))[:, None] + self.log_negligible_each
        is_uncertain = self.components.log_weights[members] + log_beyond > log_negligible
        first, last = self.tilted_range[:, family]
        cut = is_uncertain & (room >= np.maximum(bottom, first)) & (room <= last)
        if self.problem.mass:
            cut &= (room <= top) & ((room - bottom) % self.step == 0)
            return cut & (top > bottom), cut & (top == bottom), room - bottom
        full = (room >= top) | (~is_uncertain & (distance > 0))
        return cut & ~full, full, room - bottom

    def _law(self, family: int) -> Law:
        if self.drawn is None:
            return signed_law(self.scores, self.counts)
        drawn = int(self.drawn[family])
        if self.untied:
            return RankSum(drawn, self.items - drawn)
        return subset_law(self.scores, self.counts, drawn)

    def _solver(self, family: int) -> Evaluate:
        if family not in self.solvers:
            problem = self.problem
            # A law that serves several components is asked about several points at once.
            bulk = problem.bulk or len(self.families) < len(self.components.offsets)
            limits = problem.limits.within(self.budget)
            self.budget.spend(TILT + (0 if self.untied else MERGE * len(self.scores)))
            law = self._law(family)
            self.solvers[family] = problem.engine(law, limits, mass=problem.mass, bulk=bulk)
        return self.solvers[family]

    def solve_at_focus(self, family: int, work: float) -> bool:
        """Return whether one family's share at the problem's focus is found within so much work."""
        self.budget.allow(work)
        log_share, log_error = self._share(family, np.array([self.problem.focus]))
        if not log_error[0] < np.inf:
            del self.solvers[family]
            return False
        self.shares_at_focus[family] = log_share, log_error
        return True

    def _share(self, family: int, k: Indices) -> tuple[Logs, Logs]:
        """Return the logs of a family's share and of its error, which is inf if out of reach."""
        if family in self.shares_at_focus and k.tolist() == [self.problem.focus]:
            return self.shares_at_focus[family]
        members = self.families[family]
        log_weights = self.components.log_weights[members]
        log_share = np.empty(len(k))
        log_error = np.full(len(k), -np.inf)
        for rows in chunks(len(k), len(log_weights), _ENTRIES_AT_ONCE):
            cut, full, room = self._classify(family, members, k[rows])
            logs = np.where(full, 0.0, -np.inf)
            if cut.any():
                errors = np.zeros(cut.shape)
                logs[cut], errors[cut] = self._solver(family)(room[cut] // self.step)
                log_errors = logs + np.log(np.clip(errors, 1e-300, 1))
                log_errors = np.where(errors < _USELESS_ERROR, log_errors, 0)
                is_hopeless = np.isinf(errors).any(-1)
                log_error[rows] = np.where(is_hopeless, np.inf, log_sum(log_errors + log_weights))
            log_share[rows] = log_sum(logs + log_weights)
        return log_share, log_error

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        log_total = np.full(len(k), -np.inf)
        log_left_out = math.log(_PARTS_LEFT_OUT) - self.problem.precision
        log_error = np.asarray(self.problem.log_scale(k)) + log_left_out
        self.budget.allow(self.work_per_point * len(k))
        for family in range(len(self.families)):
            rows = np.flatnonzero(log_error < np.inf)
            log_share, log_own_error = self._share(family, k[rows])
            log_total[rows] = np.logaddexp(log_total[rows], log_share)
            log_error[rows] = np.logaddexp(log_error[rows], log_own_error)
        return log_total, np.where(log_error < np.inf, relative(log_error, log_total), np.inf)
