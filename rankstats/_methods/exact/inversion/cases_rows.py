"""Inversion of each cut case, given the number of items drawn from outside the block.

That law does not depend on the sample size, so the rows of an urn share its transforms. Few drawn
go to Newton's identities, and more to a sum over angles. A row is tilted only if its answer is
tiny beside the chance of its cut cases. That is rare where the block is most of the data, since
the sure cases then carry the answer even in a far tail.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...._numerics import (
    EPSILON,
    bernstein_log_chance,
    chunks,
    log_sums_by,
    run_starts,
    safe_log,
)
from ...._types import Indices, Ints, Logs, Mask, Reals
from ..problem_rows import Cases, Conditioned
from ..spread import Spread
from . import angles_rows, newton_rows
from .jobs import PARTS_LEFT_OUT, Job, Sums
from .tilt_rows import Tilts

_MARGIN = 24  # the tolerance over each part left out, with room for a guess that is too high
_LOST_ULPS = 100  # by a case, besides four for each item drawn
_ANGLES_FROM = 12  # items drawn; with fewer, Jensen's bound clears too few nodes
_TILTED_AT_ONCE = 1 << 16  # groups


def solve(batch: Conditioned, tolerance: float, work: Reals) -> Logs:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    mixture = _Mixture(batch, tolerance)
    is_open, by_newton = mixture.usable.copy(), mixture.newton_price()
    suited = (mixture.typical_drawn >= _ANGLES_FROM) & is_open
    allowed = np.minimum(work, by_newton)
    for rows in _runs(np.flatnonzero(suited & (allowed > angles_rows.SET_UP)), batch.whole.urn):
        urn = angles_rows.Urn(*mixture.groups(rows[0]))
        # The fewest drawn need the finest rule, which may then serve the others.
        for row in rows[mixture.typical_drawn[rows].argsort()].tolist():
            members = mixture.cases_of(row)
            if sums := angles_rows.invert(mixture.job(members), urn, allowed[row]):
                mixture.add(members, sums)
                is_open[row] = False
    is_open &= by_newton < work
    settled = mixture.usable & ~is_open & (mixture.errors > 0) | is_open
    for members in mixture.newton_jobs(is_open):
        rows = mixture.cases.row[members]
        if not settled[rows].any():
            continue
        if sums := newton_rows.invert(mixture.job(members), work[np.unique(rows)].sum()):
            mixture.add(members, sums)
        else:
            settled[rows] = False
    return np.where(settled | (mixture.usable & (mixture.lengths == 0)), mixture.logs(), np.nan)


def _runs(members: Indices, keys: Indices) -> list[Indices]:
    """The members, one array for each key."""
    members = members[keys[members].argsort(kind="stable")]
    return np.split(members, run_starts(keys[members])[1:]) if len(members) else []


class _Mixture:
    """Each row's tilt and the cases that matter under it, and the sums found so far."""

    def __init__(self, batch: Conditioned, tolerance: float) -> None:
        self.batch, self.tolerance, count = batch, tolerance, len(batch)
        self.negligible = tolerance / _MARGIN
        self.s, self.level, self.log_norm, self.values, self.errors = np.zeros((5, count))
        self.usable, self.log_expected = np.ones(count, dtype=bool), batch.log_guess.copy()

        cases, log_bounds = batch.cases, batch.cases.log_bounds.copy()
        untilted = cases.take(self._matters(log_bounds))
        log_noise = untilted.log_chances + np.log(EPSILON * (_LOST_ULPS + 4 * untilted.drawn))
        far = log_sums_by(untilted.row, log_noise, count) > batch.log_guess + math.log(tolerance)
        far = np.flatnonzero(far | np.isinf(batch.log_guess))
        for part in chunks(len(far), batch.rest.scores.shape[1], _TILTED_AT_ONCE):
            members = np.isin(cases.row, far[part])
            log_bounds[members] = np.minimum(log_bounds[members], self._tilt(far[part]))

        matters = self._matters(log_bounds) & self.usable[cases.row]
        self.cases: Cases = cases.take(matters)
        self.lengths = np.bincount(self.cases.row, minlength=count)
        self.ends = self.lengths.cumsum()
        log_bounds = log_bounds[matters]
        shares = np.exp(log_bounds - log_sums_by(self.cases.row, log_bounds, count)[self.cases.row])
        self.typical_drawn = np.bincount(self.cases.row, shares * self.cases.drawn, count)
        self.most_drawn = np.append(self.cases.drawn, 0)[self.ends - 1] * (self.lengths > 0)
        self.items = batch.rest.counts.sum(-1)[batch.whole.urn]

    def _matters(self, log_bounds: Logs) -> Mask:
        floor = self.log_expected + np.log(self.negligible / np.maximum(self.batch.cut_counts, 1))
        return log_bounds > floor[self.batch.cases.row]

    def _tilt(self, rows: Indices) -> Logs:
        """Tilts these rows. Returns Chernoff's bound on each of their cases."""
        own = self.batch.take(rows)
        tilts, urn, cases = Tilts(own.whole, np.ones(len(rows), bool)), own.whole.urn, own.cases
        scores, counts = own.rest.take(urn)
        s, level = tilts.s * own.step[urn], tilts.logits_at(own.origin[urn, None])[:, 0]
        log_norm = (counts * tilts.log_norms).sum(-1)
        self.s[rows], self.level[rows], self.log_norm[rows] = s, level, log_norm
        self.usable[rows] = tilts.usable
        self.log_expected[rows] = np.maximum(tilts.log_scale + np.log(tilts.expected), own.log_sure)
        rest, row = Spread(scores, counts, tilts.logits, fixed=True), cases.row
        log_count = bernstein_log_chance(rest.count_variance[row], cases.drawn - rest.drawn[row])
        log_factor = log_norm[row] - cases.drawn * level[row] + s[row] * cases.room
        return cases.log_weights + log_factor + log_count

    def cases_of(self, row: int) -> Indices:
        return np.arange(self.ends[row] - self.lengths[row], self.ends[row])

    def newton_price(self) -> Reals:
        batch = self.batch
        spans = (batch.rest.scores * (batch.rest.counts > 0)).max(-1)[batch.whole.urn]
        return newton_rows.least_work(self.items, spans, self.most_drawn, tilted=self.s > 0)

    def newton_jobs(self, rows: Mask) -> Iterator[Ints]:
        """Untilted cases of an urn go together, in octaves of the number drawn from the top."""
        cases, urn = self.cases, self.batch.whole.urn
        owner = np.where(self.s > 0, len(urn) + np.arange(len(urn)), urn)
        most = np.zeros(2 * len(urn), dtype=np.int64)
        np.maximum.at(most, owner[rows], self.most_drawn[rows])
        owner = owner[cases.row]
        octave = np.frexp((most[owner] + 2) // (cases.drawn + 2))[1] * (self.s[cases.row] == 0)
        yield from _runs(np.flatnonzero(rows[cases.row]), 64 * owner - octave)

    def groups(self, row: int) -> tuple[Ints, Ints]:
        scores, counts = self.batch.rest.take(self.batch.whole.urn[row])
        return scores[counts > 0], counts[counts > 0]

    def job(self, members: Indices) -> Job:
        cases = self.cases.take(members)
        row, drawn = cases.row[0], cases.drawn
        s, level, log_norm = float(self.s[row]), float(self.level[row]), float(self.log_norm[row])
        if not s:
            items = int(self.items[row])
            typical = min(max(self.typical_drawn[cases.row].max(), drawn.min()), drawn.max())
            level, log_norm = (
                math.log(typical / (items - typical)),
                -items * math.log1p(-typical / items),
            )
        logs = cases.log_weights - self.log_expected[cases.row] + log_norm
        weights = np.exp(np.minimum(logs - drawn * level + s * cases.room, 300))
        groups = self.groups(row)
        return Job(*groups, level, s, log_norm, drawn, cases.room, weights, self.negligible)

    def add(self, members: Indices, sums: Sums) -> None:
        row = self.cases.row[members]
        np.add.at(self.values, row, sums.values)
        np.add.at(self.errors, row, sums.errors)
        self.errors[row] += PARTS_LEFT_OUT * self.negligible

    def logs(self) -> Logs:
        """NaN where the errors are too large."""
        batch, cases = self.batch, self.cases
        with np.errstate(invalid="ignore"):
            total = np.exp(batch.log_sure - self.log_expected) + self.values
            # The weights are differences of logarithms as large as these.
            largest = np.abs(self.log_expected) + self.log_norm
            np.maximum.at(largest, cases.row, -cases.log_weights)
            errors = self.errors + self.negligible + 4 * EPSILON * largest * np.abs(self.values)
            trusted = errors < self.tolerance * total
            return np.where(trusted, safe_log(total) + self.log_expected, np.nan)
