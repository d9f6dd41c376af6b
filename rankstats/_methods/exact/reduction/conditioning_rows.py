"""Conditioning every row of a batch on the count from its urn's dominant tie group (D23).

The count is hypergeometric. Each value of it is a *case*, in which a known number of items is drawn
from the other groups, and their sum must be within some *room*. Both the count and that sum obey
Bernstein's inequality, which holds without replacement too (D2). So nearly every case is either
negligible or *sure* to lie below the target, and few are *cut* by it and left to solve.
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
from . import dominance

_NEGLIGIBLE = 37  # a case exp(-37) times a sure part of the answer is below its rounding
_WIDE_GAP = 2 / 3  # of the range; then its two sides are best solved apart, however unequal
_FEW_CASES = 64  # so few are all looked at, and then nothing is lost however small the answer


def has_dominant_group(batch: Batch) -> Mask:
    """Return the rows that are worth conditioning. Signs never are."""
    counts = batch.urns.counts
    size = counts.sum(-1)
    least_share = dominance.for_rows(size.max(), (counts > 0).sum(-1))
    is_dominated = counts.max(-1) >= least_share * size
    return is_dominated[batch.urn] & (batch.quota is not None)


def unconditioned(batch: Batch) -> Conditioned:
    """Return the batch as if its dominant groups were empty, so that each row is one case."""
    row_count = len(batch.urn)
    zeros = np.zeros(len(batch.urns.scores), dtype=np.int64)
    log_zero = np.full(row_count, -np.inf)
    log_one = np.zeros(row_count)
    drawn = 0 * batch.target if batch.quota is None else batch.quota
    return Conditioned(
        whole=batch,
        rest=batch.urns,
        origin=zeros,
        step=zeros + 1,
        below_gap=zeros,
        span=batch.urns.scores[:, -1] - batch.urns.scores[:, 0],
        cases=Cases(
            np.arange(row_count), drawn, batch.target, -batch.log_outcomes, log_one, log_one
        ),
        log_sure=log_zero,
        log_guess=special.log_ndtr(batch.z),
        log_lost=log_zero,
    )


class _Rest:
    """Each urn without its dominant group, with its scores as the least possible integers."""

    def __init__(self, urns: Urns) -> None:
        every = np.arange(len(urns.scores))
        dominant = urns.counts.argmax(-1)
        self.dominant_count = urns.counts[every, dominant]
        self.dominant_score = urns.scores[every, dominant]
        counts = urns.counts.copy()
        counts[every, dominant] = 0
        present = counts > 0

        self.origin = urns.scores[every, present.argmax(-1)]
        scores = urns.scores - self.origin[:, None]
        self.step = np.maximum(np.gcd.reduce(scores * present, axis=-1), 1)
        scores //= self.step[:, None]
        self.urns = Urns(scores, counts)

        self.items = counts.sum(-1)
        self.totals = (counts * scores).sum(-1)
        self.mean = self.totals / self.items
        self.variance = (counts * (scores - self.mean[:, None]) ** 2).sum(-1) / self.items
        highest = (scores * present).max(-1)
        self.largest_deviation = np.maximum(highest - self.mean, self.mean) + 1e-9

        # The dominant group may leave a gap between the scores below it and those above.
        is_below = np.arange(scores.shape[1]) < dominant[:, None]
        first_above = np.where(present & ~is_below, scores, highest[:, None]).min(-1)
        last_below = (scores * (present & is_below)).max(-1)
        gap = first_above - last_below
        is_wide = gap > _WIDE_GAP * highest
        self.below_gap = (counts * is_below).sum(-1) * is_wide
        self.span = highest - gap * is_wide

    def extremes(self, urn: Indices, drawn: Counts) -> tuple[Scores, Scores]:
        """Return the least and the greatest sum of so many items."""
        least, least_left = first_sums(*self.urns, np.array([drawn, self.items[urn] - drawn]), urn)
        return least, self.totals[urn] - least_left

    def log_chance_to_stray(self, urn: Indices, drawn: Counts, distance: Reals) -> Logs:
        """Return a bound on the chance that their sum lies that far to one side of its mean."""
        fewer = np.minimum(drawn, self.items[urn] - drawn)
        unit = self.largest_deviation[urn]
        return bernstein_log_chance(fewer * self.variance[urn] / unit**2, distance / unit)

    def sd(self, urn: Indices, drawn: Counts) -> Reals:
        return np.sqrt(self.variance[urn] * drawn * (1 - drawn / self.items[urn])) + 1e-9


def _likely_counts(batch: Batch, quota: Counts, rest: _Rest) -> tuple[Ints, Ints, Reals]:
    """Return the fewest and the most items drawn from the rest, and a `depth` for each row.

    Fewer or more are drawn with a chance of at most exp(-depth) each.
    """
    items = rest.items[batch.urn]
    dominant_count = rest.dominant_count[batch.urn]
    fewest = np.maximum(quota - dominant_count, 0)
    most = np.minimum(quota, items)
    depth = np.full(len(quota), np.inf)
    many = most - fewest > _FEW_CASES
    if many.any():
        # Hardly a tail of ranks is below exp(-z**2), and the planner checks that this one is not.
        depth[many] = _NEGLIGIBLE + np.minimum(batch.z[many], 0) ** 2
        share = quota / (items + dominant_count)
        variance = np.minimum(items, dominant_count) * share * (1 - share)
        radius = np.where(many, bernstein_radius(variance, depth), most)
        fewest = np.maximum(fewest, np.ceil(items * share - radius).astype(np.int64))
        most = np.minimum(most, (items * share + radius).astype(np.int64))
    return fewest, most, depth


def conditioned(batch: Batch) -> Conditioned:
    """Return the batch with the total of each row's sure cases, and a list of its cut ones."""
    quota = batch.quota
    assert quota is not None
    row_count = len(batch.urn)
    rest = _Rest(batch.urns)

    # Each likely count makes a case, whose room is in the rest's own units.
    fewest, most, depth = _likely_counts(batch, quota, rest)
    row, drawn = ragged_ranges(fewest, most - fewest + 1)
    urn = batch.urn[row]
    from_dominant = quota[row] - drawn
    room = batch.target[row] - from_dominant * rest.dominant_score[urn] - drawn * rest.origin[urn]
    room //= rest.step[urn]
    excess = room - drawn * rest.mean[urn]
    log_stray = rest.log_chance_to_stray(urn, drawn, excess)
    least, greatest = rest.extremes(urn, drawn)
    is_sure = (greatest <= room) | ((excess > 0) & (log_stray < -_NEGLIGIBLE))
    log_within = np.where(excess < 0, log_stray, 0)

    # Only the cases that may lie within their room need their chances.
    possible = np.flatnonzero((least <= room) & (log_within > -depth[row]))
    row = row[possible]
    urn = urn[possible]
    drawn = drawn[possible]
    is_sure = is_sure[possible]
    log_ways = log_choose(rest.dominant_count[urn], from_dominant[possible])
    log_weights = log_ways - batch.log_outcomes[row]
    log_chances = log_weights + log_choose(rest.items[urn], drawn)
    log_bounds = log_chances + log_within[possible]
    log_sure = log_sums_by(row[is_sure], log_chances[is_sure], row_count)

    cut = np.flatnonzero(~is_sure & (log_bounds > log_sure[row] - _NEGLIGIBLE))
    cases = Cases(row, drawn, room[possible], log_weights, log_chances, log_bounds).take(cut)
    z = (excess[possible[cut]] + 0.5) / rest.sd(urn[cut], cases.drawn)
    log_guesses = np.minimum(cases.log_chances + special.log_ndtr(z), cases.log_bounds)
    return Conditioned(
        whole=batch,
        rest=rest.urns,
        origin=rest.origin,
        step=rest.step,
        below_gap=rest.below_gap,
        span=rest.span,
        cases=cases,
        log_sure=log_sure,
        log_guess=np.logaddexp(log_sure, log_sums_by(cases.row, log_guesses, row_count)),
        # One part is lost at each end of the counts, and one in the cases far from their room.
        log_lost=np.log(3) - depth,
    )
