"""A job's cases by a second trapezoid sum, over angles, which wins where many items are drawn.

Scores are measured from their tilted mean. All the cases then share one short window of sums and
one product at each node and angle. One FFT bounds that product for all the untilted rows of an
urn. Many groups are pooled into a few Chebyshev points, so a row's cost does not grow with them.
"""

import math

import numpy as np

from ...._compiled.choice import by_kernels
from ...._numerics import EPSILON, ROUGH_EPSILON, chunks
from ...._types import Mask, Reals
from ..budget import MICROSECOND, PASS, PHASOR
from ..kernels.products import pick_counts
from ..kernels.selection import worth_keeping
from ..problem_rows import Conditioned
from .angles_nodes import Frame, Nodes, Tilted, Urn, choose_frame, choose_nodes
from .angles_product import AT_ONCE, MANY_GROUPS, Product, rule_near_peaks
from .jobs import Job, Sums, window_sums

SET_UP = 900 * MICROSECOND  # the least that a job costs
_NOISE = 1.5  # the usual height between the peaks, times the root of the number of items
_SMALL_REST = 1 / 4  # of the items; the whole law then needs several times as many nodes
# From these standard deviations, the screen of the whole law costs more than a job.
_WIDE_SD, _WIDE_SD_OF_FEW = 5000, 50_000
_LISTED_GROUPS = 6  # the counts from so few are soon listed, if need be under a tilt
_WORTH_SPLITTING = 1000  # nodes; fewer do not repay a second pass in single precision


def beats_whole_law(batch: Conditioned) -> Mask:
    """Elsewhere `fourier_rows` is quicker, as it takes short periods side by side."""
    whole = batch.whole
    groups = (batch.rest.counts > 0).sum(-1)[whole.urn]
    can_pool = groups > MANY_GROUPS
    mostly_block = batch.items[whole.urn] < _SMALL_REST * whole.sizes
    is_wide = whole.sd > np.where(can_pool, _WIDE_SD, _WIDE_SD_OF_FEW)
    shares_rule = can_pool & (whole.share_of_urn < 1)
    return (groups > _LISTED_GROUPS) & (is_wide | mostly_block | shares_rule)


def least_work(batch: Conditioned, drawn: Reals) -> Reals:
    """For each row, from the share of the noise between the peaks that the bound cannot clear."""
    items = batch.items[batch.whole.urn]
    fewer = np.maximum(np.minimum(drawn, items - drawn), 1)
    depth = fewer * (1 + np.log(items / fewer)) / 2 - _NOISE * np.sqrt(fewer)
    uncleared = np.exp(np.minimum(-np.log(batch.whole.tolerance) - depth, 0) / 2)
    work = SET_UP + uncleared * items * fewer * (2 * PHASOR + items * PASS / 4)
    return np.where(beats_whole_law(batch), work, np.inf)


def _stages(job: Job, urn: Urn, frame: Frame, chosen: Nodes) -> list[tuple[Nodes, Product]]:
    """The nodes near the peaks by a rule, and very many others mostly in single precision."""
    near, rule = rule_near_peaks(job, urn, frame, chosen.nodes, chosen.window)
    stages = [(chosen.take(near), Product(job, urn, frame, rule))] if rule else []
    if rule and near.all():
        return stages
    others, product = chosen.take(~near) if rule else chosen, Product(job, urn, frame, None)
    if len(others.nodes) < by_kernels(_WORTH_SPLITTING, math.inf):
        return [*stages, (others, product)]
    # Their errors add in squares.
    rough = worth_keeping((others.shares * (ROUGH_EPSILON * product.ulps)) ** 2) == 0
    roughly = Product(job, urn, frame, None, np.complex64)
    return [*stages, (others.take(~rough), product), (others.take(rough), roughly)]


def invert(job: Job, urn: Urn, work: float) -> Sums | None:
    """For the cases of one row. None if it is too much work."""
    if urn.screen_work > work:
        return None
    tilted = Tilted.of(job, urn)
    frame = choose_frame(job, urn, tilted)
    if not (chosen := choose_nodes(job, urn, tilted, frame, work)):
        return None
    stages = _stages(job, urn, frame, chosen)
    width = int(chosen.window.lengths.sum()) // max(len(chosen.nodes), 1) + 1
    if sum(len(own.nodes) * product.work(width) for own, product in stages) > work:
        return None

    room, totals, noise = job.room - job.drawn * frame.centre, np.zeros(len(job.drawn)), 0.0
    for own, product in stages:
        for part in chunks(len(own.nodes), max(2 * width, len(room), len(product.counts)), AT_ONCE):
            nodes, window, _ = own.take(part)
            terms = product.at(nodes, window)
            values = pick_counts(terms, window, job.drawn)
            totals += window_sums(nodes, values, frame.period, frame.first, room, job.s)
            if terms.dtype == complex:
                sizes = np.abs(terms).sum(-1) / np.maximum(nodes, 1)
                noise += product.ulps**2 * float(sizes @ sizes)
    weights = job.weights / frame.circle
    return Sums(weights * totals, weights * (EPSILON * math.sqrt(noise)))
