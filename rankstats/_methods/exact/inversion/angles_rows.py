"""A job's cases by a second trapezoid sum, over angles, which wins where many items are drawn.

Scores are measured from their tilted mean. All the cases then share one short period of sums, and
one product at each node and angle. One FFT bounds that product for all the untilted rows of an urn
(angles_nodes.py). Many groups are pooled into a few Chebyshev points, so a row's cost does not grow
with them (angles_product.py).
"""

import math

import numpy as np

from ...._numerics import EPSILON, chunks
from ...._types import Mask, Reals
from ..budget import MICROSECOND, PASS, PHASOR
from ..kernels.products import pick_counts
from ..problem_rows import Conditioned
from .angles_nodes import Frame, SharedUrn, TiltedUrn, choose_frame, choose_nodes
from .angles_product import AT_ONCE, MANY_GROUPS, JobProduct, rule_near_peaks
from .jensen import ChosenNodes
from .jobs import CaseSums, Job, sums_within_room

LEAST_JOB = 900 * MICROSECOND  # the least that a job costs
_NOISE = 1.5  # the usual height between the peaks, over the root of the number of items
_SMALL_REST = 1 / 4  # of the items; the whole law then needs several times as many nodes
_LISTED_GROUPS = 6  # the counts from so few are soon listed, if need be under a tilt
# From these standard deviations on, the screen of the whole law costs more than a job.
_WIDE_SD_IF_POOLED = 5000
_WIDE_SD = 50_000


def beats_whole_law(batch: Conditioned) -> Mask:
    """Return the rows for which this is likely to be quicker than `fourier_rows`."""
    whole = batch.whole
    groups = (batch.rest.counts > 0).sum(-1)[whole.urn]
    can_pool = groups > MANY_GROUPS
    is_mostly_one_group = batch.items[whole.urn] < _SMALL_REST * whole.sizes
    is_wide = whole.sd > np.where(can_pool, _WIDE_SD_IF_POOLED, _WIDE_SD)
    shares_rule = can_pool & (whole.share_of_urn < 1)
    return (groups > _LISTED_GROUPS) & (is_wide | is_mostly_one_group | shares_rule)


def least_work(batch: Conditioned, drawn: Reals) -> Reals:
    """Return a low guess at each row's work, from the number of items that it typically draws."""
    items = batch.items[batch.whole.urn]
    fewer = np.maximum(np.minimum(drawn, items - drawn), 1)
    # Between the peaks the bound is about exp(-depth). Where that is not negligible, nodes remain.
    depth = fewer * (1 + np.log(items / fewer)) / 2 - _NOISE * np.sqrt(fewer)
    uncleared_share = np.exp(np.minimum(-np.log(batch.whole.tolerance) - depth, 0) / 2)
    all_nodes_work = items * fewer * (2 * PHASOR + items * PASS / 4)
    return np.where(beats_whole_law(batch), LEAST_JOB + uncleared_share * all_nodes_work, np.inf)


def _products(
    job: Job, urn: SharedUrn, frame: Frame, chosen: ChosenNodes
) -> list[tuple[ChosenNodes, JobProduct]]:
    """Return sets of nodes, each with its product: by a rule near the peaks, or by the groups."""
    near, rule = rule_near_peaks(job, urn, frame, chosen.nodes, chosen.window)
    if not rule:
        return [(chosen, JobProduct(job, urn, frame, None))]
    products = [(chosen.take(near), JobProduct(job, urn, frame, rule))]
    if not near.all():
        products.append((chosen.take(~near), JobProduct(job, urn, frame, None)))
    return products


def invert(job: Job, urn: SharedUrn, work: float) -> CaseSums | None:
    """Return the sums of one row's cases, or None if they would take more than `work`."""
    if urn.screen_work > work:
        return None
    tilted = TiltedUrn.of(job, urn)
    frame = choose_frame(job, urn, tilted)
    chosen = choose_nodes(job, urn, tilted, frame, work)
    if chosen is None:
        return None
    products = _products(job, urn, frame, chosen)
    mean_width = int(chosen.window.lengths.sum()) // max(len(chosen.nodes), 1) + 1
    if sum(len(own.nodes) * product.node_work(mean_width) for own, product in products) > work:
        return None

    room = job.room - job.drawn * frame.centre
    totals = np.zeros(len(room))
    squared_ulps = 0.0
    for own, product in products:
        entries = max(2 * mean_width, len(room), len(product.counts))
        for part in chunks(len(own.nodes), entries, AT_ONCE):
            nodes, _, window = own.take(part)
            terms = product.at(nodes, window)
            values = pick_counts(terms, window, job.drawn)
            totals += sums_within_room(nodes, values, frame.period, frame.first, room, job.s)
            sizes = np.abs(terms).sum(-1) / np.maximum(nodes, 1)
            squared_ulps += product.lost_ulps**2 * float(sizes @ sizes)
    weights = job.weights / frame.angle_count
    return CaseSums(weights * totals, weights * (EPSILON * math.sqrt(squared_ulps)))
