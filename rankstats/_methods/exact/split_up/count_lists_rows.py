"""A list of the counts from a few groups, between a table of the smallest and the two largest.

It wins for a few groups, or for a few large ones among many small, as in counts of molecules.
Given the others' counts, the two largest share the rest of the draw, and the tail is
hypergeometric. The smallest groups' sum, given their count, is the same for every row of an urn.
Counts too unlikely to matter are left out, by a guess at the answer that is checked afterwards.
Every term is positive.

It is count_lists.py without the tilt or the search.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...._laws.base import Urns
from ...._laws.states import States
from ...._numerics import (
    LOG_MAX_COUNT,
    bernstein_radius,
    first_sums,
    log_binomial_peak,
    log_binomial_pmf,
    log_choose,
    run_starts,
)
from ...._types import Counts, Logs, Reals, Scores
from ..budget import ADD, LOOP_STEP, PASS
from ..kernels.lists import Listed, Tabled, closed_total, toeplitz, with_group
from ..problem_rows import Conditioned

# With more groups the lists never beat the inversion, even if one has a large share of the items.
_MAX_EVEN_GROUPS, _MAX_GROUPS, _LARGE = 16, 120, 1 / 6
_MAX_LISTED = 4  # groups; each multiplies the states
_MARGIN = 3.0  # for an answer that is below the guess
_MAX_PRECISION = 600  # the probabilities are floats
_MAX_ENTRIES = 1 << 22  # in the table of the smallest groups
_PRECISION_STEP = 4  # rounding up to it lets rows share their groups' counts
_EXACT_TO = 40  # a pmf is normalised over all but exp(-40) of itself, at least
_PAIR, _CUT_PAIR = PASS, 1.6 * PASS  # the work for a pair of states, and for each column it cuts
_PRODUCT = ADD / 6  # for each term of a matrix product
# The share of its box that an ellipsoid fills, by the number of groups listed.
_FILLED = np.array([1, 0.8, 0.55, 0.35, 0.2])


def _precision(batch: Conditioned) -> Reals:
    return _MARGIN - np.log(batch.whole.tolerance) - batch.log_guess


def _by_size(urns: Urns) -> Urns:
    """The groups from the smallest to the largest, with room for all that may be listed."""
    order = urns.counts.argsort(kind="stable")[:, -_MAX_GROUPS:]
    lacking = np.zeros((len(order), max(_MAX_LISTED + 3 - order.shape[1], 0)), dtype=np.int64)
    return Urns(*(np.hstack([lacking, np.take_along_axis(a, order, 1)]) for a in urns))


def _prices(batch: Conditioned) -> Reals:
    """A column for each number of groups listed. The smaller ones are tabled."""
    whole, precision = batch.whole, _precision(batch)[:, None]
    scores, counts = _by_size(whole.urns)
    highest = np.maximum.accumulate(np.where(counts > 0, scores, 0), axis=-1)
    lowest = np.minimum.accumulate(np.where(counts > 0, scores, scores.max()), axis=-1)
    # Column c describes the groups that are tabled if c are listed.
    span, items, tabled = (
        a[whole.urn, -3 : -4 - _MAX_LISTED : -1]
        for a in (np.maximum(highest - lowest, 0), counts.cumsum(-1), (counts > 0).cumsum(-1))
    )
    step, sizes = np.abs(scores[:, -1] - scores[:, -2])[whole.urn, None], counts[whole.urn, ::-1]
    rate = (whole.quota / sizes.sum(-1))[:, None]

    def likely(items: Counts) -> tuple[Reals, Reals]:
        """How many counts matter, and the greatest."""
        radius = np.sqrt(2 * precision * items * rate * (1 - rate))
        most = np.minimum(items * rate + radius + precision / 8, items)
        return most - np.maximum(items * rate - radius, 0) + 1, most

    widths, (drawn, most) = likely(sizes[:, : 2 + _MAX_LISTED])[0], likely(items)
    states = np.hstack([np.ones_like(rate), widths[:, 2:]]).cumprod(-1)
    cut = np.ceil((most + items * rate) / 2 * span / step)
    pairs = states * drawn * _FILLED * (_PAIR + _CUT_PAIR * cut) + states * 10 * PASS
    entries = (most + 1) * (most * span + 1)
    table = entries * (PASS + 2 * _PRODUCT * most) + (tabled - 1) * LOOP_STEP * (12 + most / 4)
    work = pairs + table * whole.share_of_urn[:, None] * (tabled > 1) + LOOP_STEP * 4 * cut
    work += widths[:, 1:2] * likely(items[:, :1])[0] * 2 * PASS
    work += LOOP_STEP * (16 + 4 * np.arange(_MAX_LISTED + 1))
    log_ways = most * np.log(math.e * (items + 1) / (most + 1))
    return np.where((entries < _MAX_ENTRIES) & (log_ways < LOG_MAX_COUNT / 2), work, np.inf)


def cost(batch: Conditioned) -> Reals:
    work, whole = np.full(len(batch), np.inf), batch.whole
    counts = whole.urns.counts
    groups = (counts > 0).sum(-1)
    has_large = counts.max(-1) > _LARGE * counts.sum(-1)
    few = (groups <= np.where(has_large, _MAX_GROUPS, _MAX_EVEN_GROUPS))[whole.urn]
    if whole.quota is None or not few.any():
        return work
    if len(rows := np.flatnonzero(few & (_precision(batch) < _MAX_PRECISION))):
        work[rows] = _prices(batch.take(rows)).min(-1)
    return work


class _Count(NamedTuple):
    """A group's binomial count: its likely values, their chances, and the chance of the others."""

    taken: Counts
    chances: Reals
    lost: float


@lru_cache(maxsize=512)
def _count(items: int, rate: float, precision: int) -> _Count:
    """The counts with a chance above exp(-precision)."""
    depth = max(precision, _EXACT_TO)
    radius = float(bernstein_radius(items * rate * (1 - rate), depth))
    first, last = max(int(items * rate - radius), 0), min(int(items * rate + radius), items)
    pmf = np.exp(log_binomial_pmf(items, math.log(rate / (1 - rate)), first, last))
    kept = (pmf > math.exp(-precision)).nonzero()[0]
    lost = float(pmf[: kept[0]].sum() + pmf[kept[-1] + 1 :].sum())
    lost += ((first > 0) + (last < items)) * math.exp(-depth)
    return _Count(kept + first, pmf[kept], lost)


class _Table:
    """For up to `most` items of some groups, the cumulative ways of their sums."""

    def __init__(self, scores: Scores, counts: Counts, most: int) -> None:
        drawn, order = np.arange(most + 1), scores.argsort()
        if len(scores) < 2:
            self.least = drawn * scores.sum()
            self.ways: Reals = np.ones(1)
            self.starts = self.spreads = 0 * drawn
            return
        self.least = first_sums(scores[order], counts[order], drawn)
        self.spreads = first_sums(scores[order[::-1]], counts[order[::-1]], drawn) - self.least
        # The table widens with each group, so those where the items are go last.
        if 2 * (scores @ counts) < (scores.min() + scores.max()) * counts.sum():
            order = order[::-1]
        ways: Reals = np.ones((1, 1))
        origin, lowest = int(scores[order[0]]), 0
        for score, count in zip(scores[order].tolist(), counts[order].tolist()):
            lowest += min((len(ways) - 1) * (origin - score), 0)
            choices = np.exp(log_choose(count, drawn[: count + 1]))
            ways, origin = with_group(ways, origin - score, choices, most), score
        self.starts = drawn * (ways.shape[1] - origin) + self.least - lowest
        self.ways = ways.ravel()


def solve(batch: Conditioned) -> Logs:
    """The whole log probability, or NaN where too much was left out."""
    whole, listed = batch.whole, _prices(batch).argmin(-1)
    assert whole.quota is not None
    urns, sizes = _by_size(whole.urns), whole.sizes
    quota_chances = np.exp(log_binomial_peak(sizes, whole.quota))
    precision, rates = _precision(batch), (whole.quota / sizes).tolist()
    # Each end of each group's count leaves out a little more than this.
    precisions = (np.ceil(precision / _PRECISION_STEP + 1) * _PRECISION_STEP).astype(int).tolist()
    chances, order = np.empty(len(batch)), np.lexsort((listed, whole.urn))
    for rows in np.split(order, run_starts((whole.urn * (_MAX_LISTED + 1) + listed)[order])[1:]):
        scores, counts = urns.take(whole.urn[rows[0]])
        scores, counts = scores[counts > 0], counts[counts > 0]
        split = max(len(counts) - 2 - listed[rows[0]], 0)
        items = [int(counts[:split].sum()), *counts[split:].tolist()]
        every = [[_count(n, rates[row], precisions[row]) for n in items] for row in rows]
        table = _Table(scores[:split], counts[:split], max(own[0].taken[-1] for own in every))
        for row, own in zip(rows, every):
            event = int(whole.quota[row]), int(whole.target[row])
            chance, lost = _tail(
                table, scores[split:].tolist(), own, *event, math.exp(-precision[row])
            )
            chances[row] = chance if lost < whole.tolerance[row] * chance else np.nan
    return np.log(chances / quota_chances)


def _tail(
    table: _Table, scores: list[int], counts: list[_Count], m: int, target: int, negligible: float
) -> tuple[float, float]:
    """For independent binomial counts, P(they total m and the sum is within the target).

    The first count is that of the tabled groups, and the others have the `scores`. The second
    value bounds the probability left out.
    """
    small, *middle = zip([0, *scores], counts)
    (low, lower), (high, higher) = sorted(middle[-2:])
    states = States.start(1.0)
    for score, count in middle[:-2]:
        states = states.plus(score - low, count.taken[:, None], count.chances[:, None], np.multiply)
    states, (taken, chances, _) = states.take(states.weights.argsort()[::-1]), small[1]

    # terms[d, y]: the two largest give what is left after d more than the fewest were drawn,
    # with y - 1 more than its least count from the higher one.
    fewest, width = int(states.drawn.min() + taken[0]), len(higher.taken)
    rows = int(states.drawn.max() + taken[-1]) - fewest + 1
    places = m - fewest - int(higher.taken[0] + lower.taken[0]) - np.arange(rows + width - 1)
    low_chances = np.concatenate([[0], lower.chances, [0]]).take(places + 1, mode="clip")
    terms = np.zeros((rows, width + 2))
    np.multiply(toeplitz(low_chances, width), higher.chances, terms[:, 1:-1])

    # Each tabled count leaves out the least likely states, and an equal share of the chance.
    remainders = np.append(0, states.weights[::-1].cumsum())
    dropped = remainders.searchsorted(negligible / len(chances) / chances) - 1
    room = target - m * low - (int(higher.taken[0]) - 1) * (high - low)
    rooms, partners = taken * low - table.least[taken], len(states.weights) - dropped
    lookups = table.starts[taken], table.spreads[taken], table.ways
    listed = Listed(states.drawn - fewest, room - states.sums, states.weights)
    total = closed_total(
        terms, high - low, listed, Tabled(taken, rooms, chances, partners, *lookups)
    )
    # Whatever one group's count, another large one must make up the quota.
    lost = float(remainders[dropped] @ chances) + sum(count.lost for count in counts)
    return total, lost * max(lower.chances.max(), higher.chances.max())
