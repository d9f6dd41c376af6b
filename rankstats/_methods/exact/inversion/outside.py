"""The items of a part outside its largest group, which then fills whatever is left of the quota.

The part's transform is a sum over the number j of those items that are taken. Each term is the
chance that the largest group gives the remainder, times the transform of the draws of j items. That
is the chance of taking none, times the elementary symmetric polynomial e_j of their turned odds.
If the odds are small, a few power sums give every e_j by Newton's identities (D11).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._laws.groups import Subset
from ...._numerics import bernstein_radius, chunks, log_choose
from ...._types import Complexes, Counts, Indices, Reals, Scores
from ..budget import LOOP_STEP, PASS, SET_UP, WORD, Cost
from ..kernels.symmetric import elementary
from .exponential_sums import NodeGrid, sums_on

# Beyond these, the identities are slow or lose digits.
_MAX_DRAWN = 60
_MAX_ODDS = 0.2
_MAX_SQUARES = 1.0  # the total of the odds' squares, whose exponential magnifies the errors
_IDENTITY = 1.5  # the work for one term of an identity, at each node


class Outside(NamedTuple):
    """The groups of the part's smaller side, with their scores less that of the largest group."""

    scores: Scores
    counts: Counts
    logits: Reals
    quota: int
    largest_count: int
    largest_logit: float

    @classmethod
    def of(cls, groups: Subset, s: float, logit: float) -> "Outside":
        scores, counts, quota, _ = groups.smaller_side()
        # If the smaller side is that of the items left out, their log-odds change sign.
        logits = (logit if quota == groups.quota else -logit) - s * scores
        largest = counts.argmax()
        others = np.arange(len(counts)) != largest
        columns = scores[others] - scores[largest], counts[others], logits[others]
        return cls(*columns, quota, counts[largest], logits[largest])

    def most_likely_drawn(self, precision: float) -> int:
        """Return how many are taken at most, but for a chance below exp(-precision) (D2)."""
        taken = self.counts * special.expit(self.logits)
        return int(taken.sum() + bernstein_radius(taken @ special.expit(-self.logits), precision))

    def sum_count(self, most_drawn: int, precision: float) -> int:
        """Return how many power sums the identities need, or 0 if they do not suit these odds.

        With odds of at most o, those left out have a total of p_k / k below p_1 o**count. The
        transform changes by at most that times exp(p_2), which is then below exp(-precision).
        """
        largest_logit = float(self.logits.max())
        if most_drawn > _MAX_DRAWN or largest_logit > np.log(_MAX_ODDS):
            return 0
        odds = np.exp(self.logits)
        if self.counts @ odds**2 > _MAX_SQUARES:
            return 0
        log_needed = precision + 2 * _MAX_SQUARES + np.log1p(self.counts @ odds)
        return min(int(log_needed / -largest_logit) + 1, most_drawn)


def closing_chances(outsides: Sequence[Outside], most_drawn: int) -> Reals:
    """Return, at [part, j], the chance that the largest group gives all but j of the quota."""
    columns = zip(*((own.largest_count, own.quota, own.largest_logit) for own in outsides))
    count, quota, logit = (np.array(column)[:, None] for column in columns)
    taken = quota - np.arange(most_drawn + 1)
    left = np.maximum(count - taken, 0)
    log_each = -taken * np.logaddexp(0, -logit) - left * np.logaddexp(0, logit)
    return np.exp(log_choose(count, taken) + log_each)


def by_identities(
    outside: Outside, most_drawn: int, sum_count: int, grid: NodeGrid, nodes: Indices
) -> tuple[Cost, Callable[[], Complexes]]:
    """Return the cost of the part's transform at some increasing nodes, and a function for it."""
    cost, _ = sums_on(outside.logits, outside.scores, grid, nodes)
    work = sum_count * (cost.work + SET_UP + len(nodes) * (PASS + _IDENTITY * most_drawn))

    def transform() -> Complexes:
        sums = np.empty((sum_count, len(nodes)), dtype=complex)
        multiples = np.zeros_like(outside.scores)
        for k in range(1, sum_count + 1):
            # A multiple of a score could overflow, and matters only within the period.
            multiples = (multiples + outside.scores) % grid.period
            turned = np.where(2 * multiples > grid.period, multiples - grid.period, multiples)
            order = turned.argsort()
            powers: Reals = np.exp(k * outside.logits) * outside.counts
            sums[k - 1] = (-1) ** (k + 1) * sums_on(powers[order], turned[order], grid, nodes)[1]()
        none_taken = np.exp(-outside.counts @ np.logaddexp(0, outside.logits))
        weights = none_taken * closing_chances([outside], most_drawn)[0]
        parts = chunks(len(nodes), most_drawn)
        return np.concatenate([weights @ elementary(sums[:, own], most_drawn) for own in parts])

    memory = cost.memory + 2 * WORD * sum_count * len(nodes)
    return Cost(work + 2 * LOOP_STEP * most_drawn, memory), transform
