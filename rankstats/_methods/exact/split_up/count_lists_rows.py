"""A list of the counts from all but the two largest groups, which close as a table of tails.

It wins for a few groups. Given the others' counts, the two largest share the rest of the draw,
and the tail is hypergeometric. Counts too unlikely to matter are left out, by a guess at the
answer that is checked afterwards. Every term is positive.

It is count_lists.py without the tilt or the search.
"""

import math

import numpy as np
from scipy import special

from ...._laws.states import States
from ...._numerics import log_binomial_peak, log_binomial_pmf
from ...._types import Array, Ints, Reals
from ..budget import LOOP_STEP, PASS
from ..kernels.lists import merged_densely, running_products, table_total
from ..problem_rows import Conditioned

_MAX_GROUPS = 16  # beyond, the lists never beat the inversion
_MARGIN = 5.0  # the answer may be exp(-5) times the normal guess without a second try
_MAX_PRECISION = 600  # the probabilities are floats
_STATE, _MERGED_STATE = 0.7 * PASS, 4 * PASS  # the work for a state in the last step, and before
_WORTH_PRUNING = 300  # states


def _precision(batch: Conditioned, aim: float) -> Reals:
    return _MARGIN - math.log(aim) - special.log_ndtr(batch.z)


def cost(batch: Conditioned, aim: float) -> Reals:
    work = np.full(len(batch.target), np.inf)
    groups = (batch.counts > 0).sum(-1) + (batch.block_count > 0)
    if batch.quota is None or groups.min() > _MAX_GROUPS:
        return work
    counts, precision = batch.whole_counts(), _precision(batch, aim)
    if not len(rows := np.flatnonzero((groups <= _MAX_GROUPS) & (precision < _MAX_PRECISION))):
        return work
    order = counts[rows].argsort(kind="stable")[:, -_MAX_GROUPS:]
    counts, scores = (np.take_along_axis(a[rows], order, 1) for a in (counts, batch.scores))
    rate, precision = batch.quota / counts[0].sum(), precision[rows, None]

    def likely(items: Ints) -> Reals:
        radius = np.sqrt(2 * precision * items * rate * (1 - rate))
        return np.minimum(np.minimum(items * rate, radius) + radius + precision / 12, items) + 1

    widths, drawn = likely(counts), likely(counts.cumsum(-1))
    highest = np.maximum.accumulate(np.where(counts > 0, scores, 0), axis=-1)
    lowest = np.minimum.accumulate(np.where(counts > 0, scores, scores.max()), axis=-1)
    cells = drawn * (drawn * np.maximum(highest - lowest, 0) / 6 + 1)
    states, merging = np.ones(len(rows)), np.zeros(len(rows))
    for group in range(counts.shape[1] - 3):
        merging += states * widths[:, group]
        states = np.minimum(states * widths[:, group], cells[:, group])
    last = states * widths[:, max(counts.shape[1] - 3, 0)]
    tails = widths[:, -2:].prod(-1)
    work[rows] = merging * _MERGED_STATE + (last + tails) * _STATE
    return work + LOOP_STEP * (8 + 4 * groups)


def solve(batch: Conditioned, aim: float, tolerance: float) -> Reals:
    """The whole log probability, or NaN where too much was left out."""
    counts, m = batch.whole_counts(), batch.quota
    assert m is not None
    size = int(counts[0].sum())
    pmfs: dict[int, Array] = {}
    for count in np.unique(counts).tolist():
        pmfs[count] = np.exp(log_binomial_pmf(count, math.log(m / (size - m)), 0, count))
    quota_chance = math.exp(log_binomial_peak(size, m))
    chances = np.empty(len(counts))
    for row, precision in enumerate(_precision(batch, aim).tolist()):
        pairs = zip(counts[row].tolist(), batch.scores[row].tolist())
        groups = [(score, pmfs[count]) for count, score in sorted(pairs) if count]
        chance, lost = _tail(groups, m, int(batch.target[row]), math.exp(-precision))
        chances[row] = chance / quota_chance if lost < tolerance * chance else np.nan
    return np.log(chances)


def _likely(pmf: Reals, negligible: float) -> tuple[Ints, Reals, float]:
    """The counts that are kept, their chances, and the chance of the others."""
    kept = pmf > negligible
    counts = np.flatnonzero(kept)
    return counts, pmf[counts], float(pmf[~kept].sum())


def _tail(
    groups: list[tuple[int, Reals]], m: int, target: int, negligible: float
) -> tuple[float, float]:
    """For independent binomial counts, P(they total m and the sum is within the target).

    Each group is a score and its count's pmf, the smallest group first. The second value bounds
    the probability left out.
    """
    *listed, (low, low_pmf), (high, high_pmf) = groups
    if low > high:
        low, low_pmf, high, high_pmf = high, high_pmf, low, low_pmf
    last_score, last_pmf = listed.pop() if listed else (low, np.ones(1))
    origin = listed[0][0] if listed else 0
    (drawn, sums, chances), lost = _list_states(listed, origin, negligible)
    taken, last_chances, last_lost = _likely(last_pmf, negligible)
    higher, high_chances, high_lost = _likely(high_pmf, negligible)

    # tails[d, y]: the two largest give what is left after d more than the fewest were drawn,
    # with fewer than y more than its least count from the higher one.
    fewest = int(drawn.min() + taken[0])
    rows, width = int(drawn.max() + taken[-1]) - fewest + 1, len(higher)
    lower = m - fewest - int(higher[0]) - np.arange(rows + width - 1)
    low_chances = np.where(
        (lower >= 0) & (lower < len(low_pmf)), low_pmf.take(lower, mode="clip"), 0
    )
    tails, step = running_products(low_chances, high_chances), high - low
    room = target - m * low - (int(higher[0]) - 1) * step - sums - drawn * (origin - low)
    last = taken, -taken * (last_score - low), last_chances
    return table_total(
        tails, step, (drawn - fewest, room, chances), last
    ), lost + last_lost + high_lost


def _list_states(
    groups: list[tuple[int, Reals]], origin: int, negligible: float
) -> tuple[States, float]:
    """With their sums from `origin`, and plain chances as weights; and the chance left out."""
    states, lost = States.start(1.0), 0.0
    for score, pmf in groups:
        taken, own, own_lost = _likely(pmf, negligible)
        states = states.plus(score - origin, taken[:, None], own[:, None], np.multiply)
        lost += own_lost
        if len(states.sums) >= _WORTH_PRUNING:
            states = States(*merged_densely(*states))
            kept = states.weights > negligible / 100  # many states are dropped, for each count
            states, lost = states.take(kept), lost + float(states.weights @ ~kept)
    return states, lost
