"""The split-up algorithm over tie groups: two lists of the counts that the groups can give.

It wins for a few groups, at any size. A small table lists every combination of counts. A large
one lists only those that the tilt leaves likely, and its error is the probability left out (D20).

It extends van de Wiel (2001), Computational Statistics 16, 519-538, from items to groups.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import expit

from ...._laws.groups import Groups
from ...._laws.states import States
from ...._numerics import bernstein_radius, log_binomial_pmf, log_sum
from ...._types import Logs, Reals, Scores
from ..budget import MERGE, PASS, SEARCH, SET_UP, TILT, TILTED_SET_UP, WORD, Cost
from ..problem import Plan, Problem, Solution, Stages
from .count_join import GroupCounts, Half, Joined

_MAX_GROUPS = 600  # beyond, the lists are hopeless and even pricing them is slow
_MAX_PLAIN_GROUPS = 14  # beyond, the halves of single items in `split_up` are quicker
MAX_PLAIN_SIZE = 1000  # its binomials fit a float
_STATE = 8 * WORD  # bytes: a count, a sum and a weight, and their copies in a sort
_WORTH_PRICING = 5000  # states; a step with fewer costs less than telling the planner of it
_WORTH_MERGING = 500  # states; fewer cost less than the call that would merge them
_MAX_LAST_MERGE = 10**5  # states; with no step to come, merging more does not repay its sort
_EXPONENTS = 2.0 ** -np.arange(0, 7, 0.5)  # at which Chernoff's bound is tried
_CHERNOFF_EXCESS = math.log(6)  # of that bound over the true number, where it prunes at all
_NO_PIVOT = GroupCounts(0, 0, np.zeros(1))


@lru_cache(maxsize=256)
def _log_binomials(n: int) -> Logs:
    """Return log C(n, k) for k = 0..n, from exact integers."""
    row = [1]
    for k in range(n):
        row.append(row[-1] * (n - k) // (k + 1))
    return np.log(np.array(row, dtype=float))


def count_lists(problem: Problem) -> Plan:
    """Plan to list every combination if that is cheap, and otherwise only the likely ones."""
    law = problem.items
    tilted_work = TILT + TILTED_SET_UP
    if law.size <= MAX_PLAIN_SIZE and law.group_count() <= _MAX_PLAIN_GROUPS:
        items = law.groups()
        split = _balanced(_every_count(items), items.quota)
        cost = _plain_cost(split, items.quota)
        if not problem.may_tilt or cost.total() < 3 * tilted_work:
            yield cost
            halves = yield from _list_halves(split, items.quota, math.inf)
            join = Joined(problem, items, halves, tilted=False)
            return Solution(join, counted=True, outcomes=join.outcomes)
    if not problem.may_tilt:
        return "needs a tilt"
    yield Cost(SET_UP, ahead=tilted_work)
    group_count = law.group_count(problem.radius)
    fewest_groups = 2 if law.has_quota else 1
    if not fewest_groups <= group_count <= _MAX_GROUPS:
        return f"{group_count} groups are in play"
    items = law.groups(problem.radius)
    precision = problem.precision + math.log(2 * group_count)
    groups = yield from _likely_counts(problem, items, precision)
    options = [(_cost(problem, split, items, precision), split) for split in _splits(groups, items)]
    cost, split = min(options, key=lambda option: option[0].ahead)
    yield cost
    halves = yield from _list_halves(split, items.quota, precision)
    join = Joined(problem, items, halves, tilted=True)
    yield join.cost()
    return Solution(join, outcomes=join.outcomes)


def _every_count(items: Groups) -> list[GroupCounts]:
    """Return each group with all the counts that it can give, weighted by their numbers of ways."""
    groups = []
    for score, count in zip(items.scores.tolist(), items.counts.tolist()):
        taken = items.choices(count)
        groups.append(
            GroupCounts(score, taken.start, _log_binomials(count)[taken.start : taken.stop])
        )
    return groups


def _plain_cost(split: list[list[GroupCounts]], quota: int | None) -> Cost:
    """Return the cost of listing and joining every combination of counts."""
    states = [math.prod(len(group.logs) for group in _listed(half, quota)) for half in split]
    # The join has a row for each number of items that one half may give.
    rows = 1 if quota is None else min(sum(len(group.logs) for group in half) for half in split)
    work = sum(states) * MERGE + rows * max(states) * PASS + 1.5 * SET_UP
    return Cost(work, _STATE * sum(states), rows * min(states) * SEARCH)


def _listed(half: list[GroupCounts], quota: int | None) -> list[GroupCounts]:
    """Return a half's groups without its pivot, which comes first. Signs have no pivot."""
    return half if quota is None else half[1:]


def _likely_counts(problem: Problem, items: Groups, precision: float) -> Stages[list[GroupCounts]]:
    """Return each group with its likely counts under the tilt, and their binomial chances."""
    logits = problem.item_tilt.logits(items.scores)
    means = items.counts * expit(logits)
    radii = bernstein_radius(means * expit(-logits), precision)
    firsts = np.maximum(means - radii, 0).astype(np.int64)
    lasts = np.minimum(means + radii + 1, items.counts).astype(np.int64)
    width = float((lasts - firsts).sum())
    yield Cost(1.2 * SET_UP * len(logits) + 30 * PASS * width, _STATE * width)
    groups = []
    columns = items.scores, items.counts, logits, firsts, lasts
    for score, count, logit, first, last in zip(*(column.tolist() for column in columns)):
        logs = log_binomial_pmf(count, logit, first, last)
        likely = np.flatnonzero(logs >= logs.max() - precision)
        groups.append(GroupCounts(score, first + int(likely[0]), logs[likely[0] : likely[-1] + 1]))
    return groups


def _widest_first(groups: list[GroupCounts]) -> list[GroupCounts]:
    return sorted(groups, key=lambda group: -len(group.logs))


def _balanced(groups: list[GroupCounts], quota: int | None) -> list[list[GroupCounts]]:
    """Return two halves, pivots first, whose other groups have about equally many combinations."""
    groups = _widest_first(groups)
    halves = [[groups[1]], [groups[0]]] if quota is not None else [[], []]
    sizes = [1, 1]
    for group in groups[2 if quota is not None else 0 :]:
        smaller = int(sizes[1] < sizes[0])
        halves[smaller].append(group)
        sizes[smaller] *= len(group.logs)
    return halves


def _splits(groups: list[GroupCounts], items: Groups) -> list[list[list[GroupCounts]]]:
    """Return the ways of dividing the groups into two halves that are worth pricing."""
    splits = [_balanced(groups, items.quota)]
    if len(groups) > 5:
        # Neighbouring scores have many equal sums, and those merge.
        variety = np.cumsum([math.log(len(group.logs)) for group in groups])
        cut = min(int(variety.searchsorted(variety[-1] / 2)) + 1, len(groups) - 1)
        widest = _widest_first(groups)
        for halves in ((groups[:cut], groups[cut:]), (widest[:2], widest[2:])):
            splits.append([_widest_first(half) for half in halves])
    return splits


def _cost(
    problem: Problem, split: list[list[GroupCounts]], items: Groups, precision: float
) -> Cost:
    """Return an estimate of the listing and the joining, all as work ahead."""
    work = 0.0
    peak = 0.0
    states = []
    rows = []
    for half in split:
        listed = _listed(half, items.quota)
        sizes = _state_counts(
            listed, items.quota, precision, merging=problem.law.resolution.is_lattice
        )
        steps = sizes[:-1] * [len(group.logs) for group in listed]
        work += steps.sum() * MERGE
        peak = max(peak, steps.max(initial=0))
        states.append(sizes[-1])
        rows.append(math.hypot(*(len(group.logs) for group in half)))
    rows_used = min(*rows, items.quota + 1) if items.quota is not None else 1
    table = 0 if problem.mass else max(states) * PASS
    return Cost(memory=_STATE * peak, ahead=work + rows_used * (table + min(states) * SEARCH))


def _state_counts(
    groups: list[GroupCounts], quota: int | None, precision: float, *, merging: bool
) -> Reals:
    """Return roughly how many states a half has before its first group, and after each one."""
    if not groups:
        return np.ones(1)
    # Chernoff's bound on the number of combinations within exp(-precision) of the likeliest.
    powers = [log_sum(_EXPONENTS[:, None] * (group.logs - group.logs.max())) for group in groups]
    likely = (np.cumsum(powers, axis=0) + _EXPONENTS * precision).min(-1)
    widths = np.array([len(group.logs) for group in groups], dtype=float)
    every = np.log(widths).cumsum()
    logs = np.minimum(likely, every) - np.clip(every - likely, 0, _CHERNOFF_EXCESS)
    index = np.arange(1, len(groups) + 1)
    if quota is not None:
        logs = np.minimum(logs, np.log1p(quota / index).cumsum())
    if merging and len(groups) > 3:
        scores = np.array([group.score for group in groups])
        logs = np.minimum(logs, _log_distinct_states(scores, widths, quota))
    return np.exp(np.concatenate([[0], np.clip(logs, 0, 200)]))


def _log_distinct_states(scores: Scores, widths: Reals, quota: int | None) -> Logs:
    """Return the log of roughly how many states differ, after each group.

    The scores fall in a few clusters. A state is a count for each cluster, and a small remainder.
    """
    if quota is None:
        return np.log1p((scores // np.gcd.reduce(scores) * (widths - 1)).cumsum())
    ordered = np.sort(scores)
    widest_gaps = np.argsort(-np.diff(ordered))
    best = np.full(len(scores), np.inf)
    for cuts in range(min(len(scores), 6)):
        firsts = ordered[np.append(0, np.sort(widest_gaps[:cuts]) + 1)]
        cluster = firsts.searchsorted(scores, "right") - 1
        members = (cluster == np.arange(cuts + 1)[:, None]) * (widths - 1)
        counts = np.minimum(members.cumsum(1), 9 * np.sqrt((members**2).cumsum(1)))
        offsets = scores - firsts[cluster]
        spans = offsets // np.maximum(np.gcd.accumulate(offsets), 1) * (widths - 1) / 3
        sums = np.minimum(spans.cumsum(), 9 * np.sqrt((spans**2).cumsum()))
        best = np.minimum(best, np.log1p(np.minimum(counts, quota)).sum(0) + np.log1p(sums))
    return best


def _list_halves(
    split: list[list[GroupCounts]], quota: int | None, precision: float
) -> Stages[list[Half]]:
    first = yield from _list_half(split[0], quota, precision)
    return [first, (yield from _list_half(split[1], quota, precision))]


def _list_half(groups: list[GroupCounts], quota: int | None, precision: float) -> Stages[Half]:
    """Return the half's states. Each step drops at most exp(-precision) of the probability."""
    pivot = _NO_PIVOT if quota is None else groups[0]
    listed = _listed(groups, quota)
    states = States.start()
    for step, group in enumerate(listed):
        size = len(states.sums) * len(group.logs)
        if size > _WORTH_PRICING:
            work = size * MERGE
            yield Cost(work, _STATE * size, ahead=work * (len(listed) - step - 1))
        taken = np.arange(group.first, group.first + len(group.logs))[:, None]
        states = states.plus(group.score - pivot.score, taken, group.logs[:, None])
        if quota is None:  # signs need not count their items, and more of their states then merge
            states.drawn[:] = 0
        if precision < math.inf:
            likely = states.weights >= -precision - math.log(size)
            states = states.take(likely if quota is None else likely & (states.drawn <= quota))
        last = step == len(listed) - 1
        if step and _WORTH_MERGING < size < (_MAX_LAST_MERGE if last else math.inf):
            states = states.merged()
    return Half(*states.take(states.sums.argsort()), pivot)
