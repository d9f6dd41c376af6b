"""A list of the counts from a few groups, between a table of the smallest and the two largest.

It wins for a few groups, or for a few large ones among many small, as in counts of molecules.
Given the others' counts, the two largest share the rest of the draw, and the tail is
hypergeometric. The smallest groups' sum, given their count, is the same for every row of an urn.
Counts too unlikely to matter are left out, by a guess at the answer that is checked afterwards
(D21). Every term is positive.

It is count_lists.py without the tilt or the search.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._compiled.choice import by_kernels
from ...._laws.base import Urns
from ...._numerics import LOG_MAX_COUNT, bernstein_radius, log_binomial_peak
from ...._types import Counts, Logs, Reals
from ..budget import ADD, LOOP_STEP, PASS
from ..kernels.listing import Binomials, listed_tails
from ..problem_rows import Conditioned

# With more groups the lists never beat the inversion, even if one has a large share of the items.
_MAX_EVEN_GROUPS = 16
_MAX_GROUPS = 120
_LARGE = 1 / 6
_MAX_LISTED = 4  # groups; each multiplies the states
_MARGIN = 3.0  # for an answer that is below the guess
_MAX_PRECISION = 600  # the probabilities are floats
_MAX_ENTRIES = 1 << 22  # in the table of the smallest groups
_PRECISION_STEP = 4  # rounding up to it lets rows share their groups' counts
_EXACT_TO = 40  # a pmf is normalised over all but exp(-40) of itself, at least
_FURTHER = 8  # and reaches so much deeper than the counts kept, for its ends to be negligible


class _Prices(NamedTuple):
    """The work for each occurrence of these things, with one set of kernels."""

    pair: float  # of a listed state and a count from the table
    cut: float  # a count from the two largest groups that leaves room for only some tabled sums
    state: float
    entry: float  # of the table
    product: float  # of an entry with an item that may be drawn or, with Numba, is tabled
    step: float  # a turn of a loop


_NUMPY = _Prices(PASS, 1.6 * PASS, 10 * PASS, PASS, ADD / 3, LOOP_STEP)
_NUMBA = _Prices(PASS, 4 * ADD, 5 * PASS, ADD, ADD / 16, LOOP_STEP / 50)
# The share of its box that an ellipsoid fills, by the number of groups listed.
_FILLED = np.array([1, 0.8, 0.55, 0.35, 0.2])


def _precision(batch: Conditioned) -> Reals:
    """Return minus the log of the chance that each row may leave out in one place."""
    return _MARGIN - np.log(batch.whole.tolerance) - batch.log_guess


def _by_size(urns: Urns) -> Urns:
    """Return the groups from the smallest to the largest, padded so that enough may be listed."""
    order = urns.counts.argsort(kind="stable")[:, -_MAX_GROUPS:]
    lacking = np.zeros((len(order), max(_MAX_LISTED + 3 - order.shape[1], 0)), dtype=np.int64)
    return Urns(*(np.hstack([lacking, np.take_along_axis(a, order, 1)]) for a in urns))


def _prices(batch: Conditioned) -> Reals:
    """Return each row's work, with a column for each number of groups listed.

    The two largest groups close the sum, the next ones are listed, and the rest are tabled.
    """
    whole = batch.whole
    precision = _precision(batch)[:, None]
    scores, counts = _by_size(whole.urns)
    sizes = counts[whole.urn, ::-1]
    rate = (whole.quota / sizes.sum(-1))[:, None]
    closing_step = np.abs(scores[:, -1] - scores[:, -2])[whole.urn, None]

    def of_tabled(running: Counts) -> Counts:
        """From totals that run from the smallest group, those of the tabled groups."""
        return running[whole.urn, -3 : -4 - _MAX_LISTED : -1]

    def likely(items: Counts) -> tuple[Reals, Reals]:
        """Return how many of the counts from so many items matter, and the greatest of them."""
        radius = np.sqrt(2 * precision * items * rate * (1 - rate))
        most = np.minimum(items * rate + radius + precision / 8, items)
        return most - np.maximum(items * rate - radius, 0) + 1, most

    highest = np.maximum.accumulate(np.where(counts > 0, scores, 0), axis=-1)
    lowest = np.minimum.accumulate(np.where(counts > 0, scores, scores.max()), axis=-1)
    span = of_tabled(np.maximum(highest - lowest, 0))
    items = of_tabled(counts.cumsum(-1))
    tabled_groups = of_tabled((counts > 0).cumsum(-1))
    tabled_counts, most = likely(items)
    widths = likely(sizes[:, : 2 + _MAX_LISTED])[0]
    states = np.hstack([np.ones_like(rate), widths[:, 2:]]).cumprod(-1)
    cuts = np.ceil((most + items * rate) / 2 * span / closing_step)
    entries = (most + 1) * (most * span + 1)

    price = by_kernels(_NUMPY, _NUMBA)
    table_work = entries * (price.entry + price.product * by_kernels(most, items))
    table_work += (tabled_groups - 1) * price.step * (12 + most / 4)
    work = states * tabled_counts * _FILLED * (price.pair + price.cut * cuts) + states * price.state
    work += table_work * whole.share_of_urn[:, None] * (tabled_groups > 1)
    work += widths[:, 1:2] * tabled_counts[:, :1] * 2 * price.pair  # for the two largest groups
    work += price.step * (16 + 4 * np.arange(_MAX_LISTED + 1) + 4 * cuts)
    log_ways = most * np.log(math.e * (items + 1) / (most + 1))
    return np.where((entries < _MAX_ENTRIES) & (log_ways < LOG_MAX_COUNT / 2), work, np.inf)


def cost(batch: Conditioned) -> Reals:
    """Return each row's work, or inf if it has too many groups."""
    work = np.full(len(batch), np.inf)
    whole = batch.whole
    counts = whole.urns.counts
    groups = (counts > 0).sum(-1)
    has_large = counts.max(-1) > _LARGE * counts.sum(-1)
    few = (groups <= np.where(has_large, _MAX_GROUPS, _MAX_EVEN_GROUPS))[whole.urn]
    if whole.quota is None or not few.any():
        return work
    if len(rows := np.flatnonzero(few & (_precision(batch) < _MAX_PRECISION))):
        work[rows] = _prices(batch.take(rows)).min(-1)
    return work


def solve(batch: Conditioned) -> Logs:
    """Return each row's log probability, or NaN where too much was left out."""
    whole = batch.whole
    assert whole.quota is not None
    # Rows share a table if they share an urn and list equally many groups.
    keys = whole.urn * (_MAX_LISTED + 1) + _prices(batch).argmin(-1)
    distinct, table = np.unique(keys, return_inverse=True)
    urn, listed = np.divmod(distinct, _MAX_LISTED + 1)
    tabled, larger = _split(whole.urns.take(urn), listed)

    order = table.argsort(kind="stable")
    table = table[order]
    quota = whole.quota[order]
    sizes = whole.sizes[order]
    precision = _precision(batch)[order]
    scores, items = larger.take(table)
    # Each item is taken independently at this rate, and the result is conditioned on the quota.
    rate = quota / sizes
    mean = items * rate[:, None]
    # Each end of each group's count leaves out a little more than exp(-rounded).
    rounded = np.ceil(precision / _PRECISION_STEP + 1) * _PRECISION_STEP
    depth = np.maximum(rounded + _FURTHER, _EXACT_TO)
    radius = bernstein_radius(mean * (1 - rate[:, None]), depth[:, None])
    first, last = np.clip([mean - radius, mean + radius], 0, items).astype(np.int64)
    binomials = Binomials(scores, items, first, last, rate, np.exp(-rounded))
    target = whole.target[order]
    chances, lost = listed_tails(*tabled, table, binomials, quota, target, np.exp(-precision))

    ends_cut_off = (first > 0).sum(-1) + (last < items).sum(-1)
    lost += ends_cut_off * np.exp(-depth)
    chances[~(lost < whole.tolerance[order] * chances)] = np.nan
    return (np.log(chances) - log_binomial_peak(sizes, quota))[order.argsort()]


def _split(urns: Urns, listed: Counts) -> tuple[Urns, Urns]:
    """Return the tabled groups of each urn, and its columns for `Binomials`."""
    scores, counts = _by_size(urns)
    width = int(listed.max()) + 3
    scores = scores[:, -width:]
    counts = counts[:, -width:] * (np.arange(width, 0, -1) <= listed[:, None] + 2)
    is_large = ((urns.scores[..., None] == scores[:, None]) & (counts[:, None] > 0)).any(-1)
    tabled = Urns(urns.scores, urns.counts * ~is_large)
    counts[:, 0] = tabled.counts.sum(-1)
    # The two largest groups must come by increasing score.
    swapped = scores[:, -1] < scores[:, -2]
    for column in (scores, counts):
        column[swapped, -2:] = column[swapped, :-3:-1]
    return tabled, Urns(scores, counts)
