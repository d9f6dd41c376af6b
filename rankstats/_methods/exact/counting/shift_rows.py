"""The shift algorithm on two halves of each row's items. Every term is positive.

It wins for up to about a hundred items outside the dominant group. It is Streitberg and Röhmel's
recurrence (see shift.py) with van de Wiel's split (see split_up/subset_sums.py).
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
_MAX_COMPILED = 1 << 22  # entries; Numba is so quick that its price would not bound its memory
_SMALL = 50_000  # entries over all the steps; a smaller table's width is only guessed


def _lower_half(batch: Conditioned) -> Counts:
    """Return the number of items in each urn's lower half.

    The halves part at any wide gap, since a half that spanned it would need a far larger table.
    """
    return np.where(batch.below_gap > 0, batch.below_gap, batch.items // 2)


def cost(batch: Conditioned) -> Reals:
    """Return each row's work, or inf if its table is too large or its counts would overflow."""
    urn = batch.whole.urn
    items = batch.items[urn]
    shift_work, join_work, step_work = by_kernels(*zip(_SHIFT, _JOIN, _STEP))
    most_entries = by_kernels(np.inf, _MAX_COMPILED)
    if batch.whole.quota is None:
        length = batch.whole.target + 1
        fits = (items < LOG_MAX_COUNT) & (length < most_entries)
        return np.where(fits, items * shift_work * length, np.inf)

    lower = _lower_half(batch)[urn]
    sizes = np.array([lower, items - lower])
    half = sizes.max(0)
    most = np.minimum(batch.most_drawn, half)
    width = most * batch.span[urn] // 2 + 1
    if (half * most * width.astype(float)).max() > _SMALL:
        width = table_width(*batch.rest, urn, sizes, most)
    entries = (most + 1.0) * width

    share = batch.whole.share_of_urn
    building = (2 * half - most) * shift_work * share
    joining = join_work * (share + batch.cut_counts / 2)
    out_of_cache = 1 + np.minimum(entries / CACHE, 1)  # such tables also need wider integers
    looping = half * step_work * np.minimum(2 * entries / CACHE, 1) * share
    work = entries * (building + joining) * out_of_cache + looping
    work[entries > most_entries] = np.inf
    if items.max() * LOG_2 < LOG_MAX_COUNT:
        return work
    fits = log_choose(items, np.minimum(batch.most_drawn, items // 2)) < LOG_MAX_COUNT
    return np.where(fits, work, np.inf)


def solve(batch: Conditioned) -> Reals:
    """Return each row's log probability."""
    urn = batch.whole.urn
    if batch.whole.quota is None:
        ways = signs_within(*batch.rest.take(urn), batch.whole.target)
        return np.log(ways) + batch.cases.log_weights
    cases = batch.cases.take(urn[batch.cases.row].argsort(kind="stable"))
    ways = subsets_within(*batch.rest, _lower_half(batch), urn[cases.row], cases.drawn, cases.room)
    logs = log_sums_by(cases.row, safe_log(ways) + cases.log_weights, len(batch))
    return np.logaddexp(batch.log_sure, logs)
