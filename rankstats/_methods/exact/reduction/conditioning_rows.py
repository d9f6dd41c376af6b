"""Conditioning every row of a batch on the count from its urn's largest tie block.

The count is hypergeometric. Both it and the sum of the other items drawn obey Bernstein's
inequality, which holds without replacement too (Hoeffding, 1963). That leaves few cases to solve.
"""

import numpy as np
from scipy import special

from ...._laws.base import Urns
from ...._numerics import (
    bernstein_log_chance,
    bernstein_radius,
    first_sums,
    log_choose,
    log_sums_by,
    ragged_ranges,
)
from ...._types import Counts, Indices, Ints, Logs, Mask, Reals, Scores
from ..problem_rows import Batch, Cases, Conditioned
from . import blocks

_NEGLIGIBLE = 37  # a component exp(-37) times a sure part of the answer is below its rounding
_WIDE_GAP = 2 / 3  # of the range; then its two sides are best solved apart, however unequal
_FEW_CASES = 64  # so few are all looked at, and then nothing is lost however small the answer


def has_block(batch: Batch) -> Mask:
    counts = batch.urns.counts
    size = counts.sum(-1)
    blocked = counts.max(-1) >= blocks.for_rows(size.max(), (counts > 0).sum(-1)) * size
    return blocked[batch.urn] & (batch.quota is not None)


def unconditioned(batch: Batch) -> Conditioned:
    """With an empty block, and so one case."""
    count, zeros = len(batch.urn), np.zeros(len(batch.urns.scores), dtype=np.int64)
    nothing, certain = np.full(count, -np.inf), np.zeros(count)
    drawn = 0 * batch.target if batch.quota is None else batch.quota
    cases = Cases(np.arange(count), drawn, batch.target, -batch.log_outcomes, certain, certain)
    guess = special.log_ndtr(batch.z)
    urns = batch.urns, zeros, zeros + 1, zeros, batch.urns.scores[:, -1] - batch.urns.scores[:, 0]
    return Conditioned(batch, *urns, cases, nothing, guess, nothing)


class _Rest:
    """Each urn without its block, in the least integers."""

    def __init__(self, urns: Urns) -> None:
        (scores, counts), every = urns, np.arange(len(urns.scores))
        block = counts.argmax(-1)
        self.block_count, self.block_score = counts[every, block], scores[every, block]
        counts = counts.copy()
        counts[every, block] = 0
        present, self.items = counts > 0, counts.sum(-1)
        self.origin = scores[every, present.argmax(-1)]
        scores = scores - self.origin[:, None]
        self.step = np.maximum(np.gcd.reduce(scores * present, axis=-1), 1)
        scores //= self.step[:, None]
        self.urns, self.totals = Urns(scores, counts), (counts * scores).sum(-1)
        self.mean = self.totals / self.items
        self.variance = (counts * (scores - self.mean[:, None]) ** 2).sum(-1) / self.items
        top, is_below = (scores * present).max(-1), np.arange(scores.shape[1]) < block[:, None]
        self.reach = np.maximum(top - self.mean, self.mean) + 1e-9
        gap = np.where(present & ~is_below, scores, top[:, None]).min(-1)
        gap -= (scores * (present & is_below)).max(-1)
        is_wide = gap > _WIDE_GAP * top
        self.below_gap, self.span = (counts * is_below).sum(-1) * is_wide, top - gap * is_wide

    def extremes(self, urn: Indices, drawn: Counts) -> tuple[Scores, Scores]:
        """The least and the greatest sum of so many items."""
        least, left = first_sums(*self.urns, np.array([drawn, self.items[urn] - drawn]), urn)
        return least, self.totals[urn] - left

    def log_chance_to_stray(self, urn: Indices, drawn: Counts, distance: Reals) -> Logs:
        """A bound on the chance that their sum lies that far to one side of its mean."""
        fewer, reach = np.minimum(drawn, self.items[urn] - drawn), self.reach[urn]
        return bernstein_log_chance(fewer * self.variance[urn] / reach**2, distance / reach)

    def sd(self, urn: Indices, drawn: Counts) -> Reals:
        return np.sqrt(self.variance[urn] * drawn * (1 - drawn / self.items[urn])) + 1e-9


def _likely_counts(batch: Batch, quota: Counts, rest: _Rest) -> tuple[Ints, Ints, Reals]:
    """The fewest and the most drawn from the rest, but for a chance of exp(-depth) at each end."""
    items, block_count = rest.items[batch.urn], rest.block_count[batch.urn]
    fewest, most = np.maximum(quota - block_count, 0), np.minimum(quota, items)
    depth = np.full(len(quota), np.inf)
    if (many := most - fewest > _FEW_CASES).any():
        # Hardly a tail of ranks is below exp(-z**2), and the planner checks that this one is not.
        depth[many] = _NEGLIGIBLE + np.minimum(batch.z[many], 0) ** 2
        share = quota / (items + block_count)
        variance = np.minimum(items, block_count) * share * (1 - share)
        radius = np.where(many, bernstein_radius(variance, depth), most)
        fewest = np.maximum(fewest, np.ceil(items * share - radius).astype(np.int64))
        most = np.minimum(most, (items * share + radius).astype(np.int64))
    return fewest, most, depth


def conditioned(batch: Batch) -> Conditioned:
    quota, rest, count = batch.quota, _Rest(batch.urns), len(batch.urn)
    assert quota is not None
    fewest, most, depth = _likely_counts(batch, quota, rest)
    row, drawn = ragged_ranges(fewest, most - fewest + 1)
    urn, from_block = batch.urn[row], quota[row] - drawn
    room = batch.target[row] - from_block * rest.block_score[urn] - drawn * rest.origin[urn]
    room //= rest.step[urn]
    excess = room - drawn * rest.mean[urn]
    log_stray = rest.log_chance_to_stray(urn, drawn, excess)
    least, greatest = rest.extremes(urn, drawn)
    below = (greatest <= room) | ((excess > 0) & (log_stray < -_NEGLIGIBLE))
    log_within = np.where(excess < 0, log_stray, 0)

    possible = np.flatnonzero((least <= room) & (log_within > -depth[row]))
    row, urn, drawn, below = row[possible], urn[possible], drawn[possible], below[possible]
    log_weights = log_choose(rest.block_count[urn], from_block[possible]) - batch.log_outcomes[row]
    log_chances = log_weights + log_choose(rest.items[urn], drawn)
    log_sure = log_sums_by(row[below], log_chances[below], count)
    log_bounds = log_chances + log_within[possible]

    cut = np.flatnonzero(~below & (log_bounds > log_sure[row] - _NEGLIGIBLE))
    cases = Cases(row, drawn, room[possible], log_weights, log_chances, log_bounds).take(cut)
    z = (excess[possible[cut]] + 0.5) / rest.sd(urn[cut], cases.drawn)
    guess = np.minimum(cases.log_chances + special.log_ndtr(z), cases.log_bounds)
    log_guess = np.logaddexp(log_sure, log_sums_by(cases.row, guess, count))
    log_lost = np.log(3) - depth  # at two ends, and in the cases too far from their room
    urns = rest.urns, rest.origin, rest.step, rest.below_gap, rest.span
    return Conditioned(batch, *urns, cases, log_sure, log_guess, log_lost)
