"""The tail of a sum over a few groups with independent binomial counts, a row at a time (D21).

This is the kernel of split_up/count_lists_rows.py.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...._compiled.choice import twinned
from ...._laws.states import States
from ...._numerics import first_sums, log_binomial_pmf, log_choose, run_starts
from ...._types import Counts, Indices, Reals, Scores
from .lists import Listed, Tabled, closed_total, toeplitz, with_group

_NONE_DRAWN = States.start(1.0)
_WORTH_PRUNING = 1 << 14  # pairs; sorting the states costs more than it saves on fewer


class Binomials(NamedTuple):
    """For each row, its groups: the tabled ones as one, any listed ones, and the two largest by
    score.

    Each item is taken at its row's rate. A group's count is taken to lie in first..last.
    """

    scores: Scores
    items: Counts
    first: Counts
    last: Counts
    rate: Reals
    floor: Reals  # a count with a smaller chance is left out


@twinned
def listed_tails(
    tabled_scores: Scores,
    tabled_counts: Counts,
    table: Indices,
    binomials: Binomials,
    quota: Counts,
    target: Scores,
    negligible: Reals,
) -> Reals:
    """Return each row's chance to meet its quota within its target, over a bound on what is left
    out.

    Rows come table after table. States may be left out whose chances add up to `negligible`.
    """
    found = np.empty((2, len(table)))
    scores, items, first, last, rate, floor = (each.tolist() for each in binomials)
    events = list(zip(quota.tolist(), target.tolist(), negligible.tolist()))
    for rows in np.split(np.arange(len(table)), run_starts(table)[1:]):
        present = tabled_counts[table[rows[0]]] > 0
        used = [g for g, count in enumerate(items[rows[0]]) if count or not g]
        every = [
            [_count(items[i][g], rate[i], first[i][g], last[i][g], floor[i]) for g in used]
            for i in rows.tolist()
        ]
        groups = tabled_scores[table[rows[0]], present], tabled_counts[table[rows[0]], present]
        ways = _Table(*groups, max(own[0].taken[-1] for own in every))
        for i, own in zip(rows.tolist(), every):
            found[:, i] = _tail(ways, [scores[i][g] for g in used[1:]], own, *events[i])
    return found


class _Count(NamedTuple):
    """A group's binomial count: its likely values, their chances, and the chance of the others."""

    taken: Counts
    chances: Reals
    lost: float


@lru_cache(maxsize=512)
def _count(items: int, rate: float, first: int, last: int, floor: float) -> _Count:
    """Return the binomial law of a group's count, without the chances below `floor`."""
    pmf = np.exp(log_binomial_pmf(items, math.log(rate / (1 - rate)), first, last))
    kept = (pmf > floor).nonzero()[0]
    return _Count(kept + first, pmf[kept], float(pmf[: kept[0]].sum() + pmf[kept[-1] + 1 :].sum()))


class _Table:
    """For each number of items from some groups, up to `most`, the cumulative ways of their sums.

    The sums of j items run from least[j] over spreads[j] more values. Their ways start at
    ways[starts[j]].
    """

    def __init__(self, scores: Scores, counts: Counts, most: int) -> None:
        drawn = np.arange(most + 1)
        if len(scores) < 2:
            self.least = drawn * sum(scores.tolist())
            self.ways: Reals = _NONE_DRAWN.weights
            self.starts = self.spreads = np.zeros(most + 1, dtype=np.int64)
            return
        self.least = first_sums(scores, counts, drawn)
        self.spreads = first_sums(scores[::-1], counts[::-1], drawn) - self.least
        # The table widens with each group, so those where the items are go last.
        if 2 * (scores @ counts) < (scores[0] + scores[-1]) * counts.sum():
            scores = scores[::-1]
            counts = counts[::-1]
        ways: Reals = np.ones((1, 1))
        origin = int(scores[0])
        lowest = 0
        for score, count in zip(scores.tolist(), counts.tolist()):
            lowest += min((len(ways) - 1) * (origin - score), 0)
            choices = np.exp(log_choose(count, drawn[: count + 1]))
            ways = with_group(ways, origin - score, choices, most)
            origin = score
        self.starts = drawn * (ways.shape[1] - origin) + self.least - lowest
        self.ways = ways.ravel()


def _tail(
    table: _Table, scores: list[int], counts: list[_Count], m: int, target: int, negligible: float
) -> tuple[float, float]:
    """Return one row's chance to draw m items within the target, and a bound on what is left out.

    The first count is that of the tabled groups. The others have the `scores`, and the last two of
    them are the largest groups.
    """
    tabled, *listed_counts, lower, higher = counts
    *listed_scores, low, high = scores
    # Every sum is measured from the score `low`, so the lower of the largest groups adds nothing.
    states = _NONE_DRAWN
    for score, count in zip(listed_scores, listed_counts):
        if states is _NONE_DRAWN:
            states = States(count.taken, count.taken * (score - low), count.chances)
        else:
            taken = count.taken[:, None]
            states = states.plus(score - low, taken, count.chances[:, None], np.multiply)
    partners = np.full(len(tabled.taken), len(states.weights))
    lost = sum(count.lost for count in counts)
    if len(states.weights) * len(tabled.taken) > _WORTH_PRUNING:
        # Each tabled count leaves out the least likely states, and an equal share of the chance.
        states = states.take(states.weights.argsort()[::-1])
        remainders = np.concatenate([[0], states.weights[::-1].cumsum()])
        dropped = remainders.searchsorted(negligible / len(tabled.chances) / tabled.chances) - 1
        partners -= dropped
        lost += float(remainders[dropped] @ tabled.chances)

    fewest = int(states.drawn.min() + tabled.taken[0])
    most = int(states.drawn.max() + tabled.taken[-1])
    terms = _closing_terms(lower, higher, m - fewest, most - fewest + 1)
    room = target - m * low - (int(higher.taken[0]) - 1) * (high - low)
    listed = Listed(states.drawn - fewest, room - states.sums, states.weights)
    from_table = Tabled(
        rows=tabled.taken,
        rooms=tabled.taken * low - table.least[tabled.taken],
        chances=tabled.chances,
        partners=partners,
        starts=table.starts[tabled.taken],
        spreads=table.spreads[tabled.taken],
        ways=table.ways,
    )
    total = closed_total(terms, high - low, listed, from_table)
    # Whatever one group's count is, another large group must make up the quota.
    return total, lost * max(lower.chances.max(), higher.chances.max())


def _closing_terms(lower: _Count, higher: _Count, most: int, rows: int) -> Reals:
    """Return the chances of the two largest groups' counts, with a column of zeros on each side.

    At [d, y] they give most - d items together, and the higher one y - 1 more than its least count.
    """
    width = len(higher.taken)
    places = most - int(higher.taken[0] + lower.taken[0]) - np.arange(rows + width - 1)
    lower_chances = np.concatenate([[0], lower.chances, [0]]).take(places + 1, mode="clip")
    terms = np.zeros((rows, width + 2))
    np.multiply(toeplitz(lower_chances, width), higher.chances, out=terms[:, 1:-1])
    return terms
