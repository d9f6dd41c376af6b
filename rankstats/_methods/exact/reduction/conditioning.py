"""Conditioning on the count from a huge tie block, or on the number of plus signs.

It wins for a law that is a mixture of components far apart, each of them smooth or small. Given
that count, most components lie wholly on one side of the point. Only the others need a smaller
law solved, and mixture.py does that. Such a law may be conditioned on its own largest block.
"""

import math

import numpy as np
from scipy.special import expit

from ...._laws.groups import Groups
from ...._numerics import LOG_2, bernstein_radius, log_binomial_pmf
from ...._types import Array
from ..budget import MERGE, MILLISECOND, PASS, PHASOR, WORD, Cost
from ..problem import Plan, Problem, Stages
from .mixture import Components, solve_mixture

_MAX_NESTING = 2  # each level multiplies the smaller laws by dozens
_BLOCK_SHARE = 1 / 5  # of the items: a smaller block leaves a law that is no easier


def conditioning(problem: Problem) -> Plan:
    law = problem.items
    if problem.limits.nesting >= _MAX_NESTING:
        return "the law is already reduced twice"
    if problem.mass and not law.resolution.is_lattice:
        return "needs a lattice for a pmf"
    count = law.group_count(problem.high)
    yield Cost(2 * MILLISECOND + PASS * count, 10 * WORD * count, ahead=PHASOR * count)
    if count < 2:
        return "one group is in play"
    scores, counts, _ = groups = law.groups(problem.high)
    block = int(counts.argmax())
    if counts[block] >= _BLOCK_SHARE * counts.sum():
        components = yield from _given_block(problem, groups, block)
        scores, counts = np.delete(scores, block), np.delete(counts, block)
    elif law.has_quota:
        return "no tie block is large"
    else:
        # Given the number j of weights taken, a sum of signed weights is a subset sum.
        j = _likely(problem, scores, counts)
        components = Components(j, 0 * j, law.log_share(int(counts.sum()), j))
    return (yield from solve_mixture(problem, scores, counts, components))


def _likely(problem: Problem, scores: Array, counts: Array) -> Array:
    """The numbers of these items that the tilt may take."""
    rate = expit(problem.item_tilt.logits(scores))
    mean, variance = counts @ rate, counts @ (rate * (1 - rate))
    radius = bernstein_radius(variance, problem.precision + 2)
    return np.arange(max(int(mean - radius), 0), min(int(mean + radius) + 1, counts.sum()) + 1)


def _given_block(problem: Problem, groups: Groups, block: int) -> Stages[Components]:
    """A component for each likely count from the block."""
    law, (scores, counts, m) = problem.items, groups
    items, count, score = int(counts.sum()), int(counts[block]), int(scores[block])
    yield Cost(MERGE * items, 5 * WORD * items)
    logit = math.log(m / (items - m)) if 0 < m < items else 0.0

    # Binomial laws from their ratios keep more digits than differences of log factorials.
    def log_pmf(size: int) -> Array:
        return log_binomial_pmf(size, logit, 0, size)

    if not m:
        taken = _likely(problem, scores[[block]], counts[[block]])
        return Components(None, taken * score, log_pmf(count)[taken] + (items - law.size) * LOG_2)
    drawn = _likely(problem, np.delete(scores, block), np.delete(counts, block))
    drawn = drawn[(drawn <= m) & (drawn >= m - count)]
    logs = log_pmf(items - count)[drawn] + log_pmf(count)[m - drawn] - log_pmf(items)[m]
    if items < law.size:
        logs += law.log_share(items, m)
    return Components(drawn, (m - drawn) * score - groups.base, logs)
