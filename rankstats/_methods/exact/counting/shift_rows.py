"""The shift algorithm on two halves of each row's items. Every term is positive.

It wins for up to about a hundred items outside the block. It is Streitberg and Röhmel's recurrence
(see shift.py) with van de Wiel's split (see split_up/subset_sums.py).
"""

import numpy as np

from ...._compiled.choice import by_kernels
from ...._numerics import LOG_2, LOG_MAX_COUNT, log_choose, log_sums_by, safe_log
from ...._types import Counts, Reals
from ..budget import ADD, LOOP_STEP
from ..kernels.halves import signs_within, subsets_within, table_width
from ..kernels.tables import CACHE
from ..problem_rows import Conditioned

# Each is for NumPy's kernel and for Numba's, which builds only half of a table.
_SHIFT = 0.7 * ADD, 0.07 * ADD  # the work for an entry in one step
_JOIN = 3 * ADD, 0.5 * ADD  # and in the join, for each pair of counts that it is in
_STEP = LOOP_STEP, 0.0
_MAX_COMPILED = 1 << 22  # entries; NumPy's price bounds its memory, but Numba's is too low to
_SMALL = 50_000  # entries, over all the steps


def _lower_half(batch: Conditioned) -> Counts:
    """Its items, in each urn. A half that spanned a wide gap would need a far larger table."""
    return np.where(batch.below_gap > 0, batch.below_gap, batch.items // 2)


def cost(batch: Conditioned) -> Reals:
    urn, (shift, join, step) = batch.whole.urn, by_kernels(*zip(_SHIFT, _JOIN, _STEP))
    items, largest = batch.items[urn], by_kernels(np.inf, _MAX_COMPILED)
    if batch.whole.quota is None:
        length = batch.whole.target + 1
        return np.where(
            (items < LOG_MAX_COUNT) & (length < largest), items * shift * length, np.inf
        )
    lower = _lower_half(batch)[urn]
    sizes = np.array([lower, items - lower])
    half, share = sizes.max(0), batch.whole.share_of_urn
    most = np.minimum(batch.most_drawn, half)
    # Tables so small are always chosen, so a guess at their width will do.
    width = most * batch.span[urn] // 2 + 1
    if (half * most * width.astype(float)).max() > _SMALL:
        width = table_width(*batch.rest, urn, sizes, most)
    entries = (most + 1.0) * width
    work = entries * ((2 * half - most) * shift * share + join * (share + batch.cut_counts / 2))
    work *= 1 + np.minimum(entries / CACHE, 1)  # wide integers, out of the cache
    work += half * step * np.minimum(2 * entries / CACHE, 1) * share
    work[entries > largest] = np.inf
    if items.max() * LOG_2 < LOG_MAX_COUNT:
        return work
    fits = log_choose(items, np.minimum(batch.most_drawn, items // 2)) < LOG_MAX_COUNT
    return np.where(fits, work, np.inf)


def solve(batch: Conditioned) -> Reals:
    """The whole log probability."""
    urn = batch.whole.urn
    if batch.whole.quota is None:
        ways = signs_within(*batch.rest.take(urn), batch.whole.target)
        return np.log(ways) + batch.cases.log_weights
    cases = batch.cases.take(urn[batch.cases.row].argsort(kind="stable"))
    ways = subsets_within(*batch.rest, _lower_half(batch), urn[cases.row], cases.drawn, cases.room)
    logs = log_sums_by(cases.row, safe_log(ways) + cases.log_weights, len(batch))
    return np.logaddexp(batch.log_sure, logs)
