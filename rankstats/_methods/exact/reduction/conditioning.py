"""Conditioning on the count from a dominant tie group, or on the number of plus signs.

It wins for a law that is a mixture of components far apart, each of them smooth or small. Given
that count, most components lie wholly on one side of the point. Only the others need a smaller
law solved, and mixture.py does that. Such a law may be conditioned again, on its own largest group.
"""

import numpy as np

from ...._laws.groups import Groups, Signs
from ...._numerics import LOG_2
from ...._types import Counts, Indices, Scores
from ..budget import MERGE, MILLISECOND, PASS, PHASOR, WORD, Cost
from ..problem import Plan, Problem
from . import dominance
from .mixture import Components, solve_mixture

_MAX_NESTING = 2  # each further conditioning multiplies the smaller laws by dozens
_COUNT_MARGIN = 2  # added to the precision, so that both tails of the count make one part (D22)


def conditioning(problem: Problem) -> Plan:
    law = problem.items
    if problem.limits.nesting >= _MAX_NESTING:
        return "the law is already reduced twice"
    if problem.mass and not law.resolution.is_lattice:
        return "needs a lattice for a pmf"
    group_count = law.group_count(problem.high)
    later_work = PHASOR * group_count
    yield Cost(2 * MILLISECOND + PASS * group_count, 10 * WORD * group_count, ahead=later_work)
    if group_count < 2:
        return "one group is in play"
    groups = law.groups(problem.high)
    largest = int(groups.counts.argmax())
    if groups.counts[largest] >= dominance.FOR_ONE_LAW * groups.size:
        yield Cost(MERGE * group_count, 5 * WORD * group_count, ahead=later_work)
        scores = np.delete(groups.scores, largest)
        counts = np.delete(groups.counts, largest)
        components = _given_dominant_count(problem, groups, largest, scores, counts)
        return (yield from solve_mixture(problem, scores, counts, components))
    if law.has_quota:
        return "no tie group is dominant"
    # Given the number of weights taken, a sum of signed weights is a subset sum.
    taken = _likely_counts(problem, groups.scores, groups.counts)
    components = Components(taken, 0 * taken, law.log_share(groups.size, taken))
    return (yield from solve_mixture(problem, groups.scores, groups.counts, components))


def _likely_counts(problem: Problem, scores: Scores, counts: Counts) -> Indices:
    """Return the numbers of these items that the tilt takes with a chance that matters (D2)."""
    spread = problem.spread(scores, counts)
    radius = spread.count_radius(problem.precision + _COUNT_MARGIN)
    fewest = max(int(spread.drawn - radius), 0)
    most = min(int(spread.drawn + radius) + 1, counts.sum())
    return np.arange(fewest, most + 1)


def _given_dominant_count(
    problem: Problem, groups: Groups, dominant: int, other_scores: Scores, other_counts: Counts
) -> Components:
    """Return a component for each likely count from the dominant group."""
    count = int(groups.counts[dominant])
    score = int(groups.scores[dominant])
    # The items out of reach must all stay as they are in the least sum, which has this chance.
    if isinstance(groups, Signs):
        log_others_stay = (groups.size - problem.law.size) * LOG_2
        taken = _likely_counts(problem, groups.scores[[dominant]], groups.counts[[dominant]])
        return Components(None, taken * score, groups.log_chances(count, taken) + log_others_stay)
    log_others_stay = float(problem.items.log_share(groups.size, groups.quota))
    drawn = _likely_counts(problem, other_scores, other_counts)
    drawn = drawn[(drawn <= groups.quota) & (drawn >= groups.quota - count)]
    taken = groups.quota - drawn
    log_weights = groups.log_chances(count, taken) + log_others_stay
    return Components(drawn, taken * score - groups.base, log_weights)
