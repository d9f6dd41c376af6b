"""Inversion of each cut case, given the number of items drawn from outside the block.

That law does not depend on the sample size, so the rows of an urn share its transforms. Few drawn
go to Newton's identities, and more to a sum over angles. A row is tilted only if its answer is
tiny beside the chance of its cut cases. That is rare where the block is most of the data, since
the sure cases then carry the answer even in a far tail.
"""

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
from ...._types import Indices, Logs, Mask, Reals
from ..problem_rows import Conditioned
from ..spread import Spread
from . import angles_rows, newton_rows
from .angles_nodes import Urn
from .jobs import PARTS_LEFT_OUT, Job, Sums
from .tilt_rows import Tilts

_MARGIN = 24  # the tolerance over each part left out, with room for a guess that is too high
_LOST_ULPS = 300  # by a case, besides four for each item drawn
_TILTED_AT_ONCE = 1 << 16  # groups
_MAX_LOG_WEIGHT = 300  # a row with such a weight fails its check, so weights may be cut there


def least_work(batch: Conditioned) -> Reals:
    """A hopeful guess, which costs far less than `solve` takes to find out."""
    whole = batch.whole
    if whole.quota is None:
        return np.full(len(batch), np.inf)
    fewer = np.minimum(batch.most_drawn, whole.quota * batch.items[whole.urn] / whole.sizes)
    by_angles = np.where(angles_rows.beats_whole_law(batch), angles_rows.SET_UP, np.inf)
    return np.minimum(by_angles, newton_rows.least_work(batch, fewer, fewer, tilted=False))


def solve(batch: Conditioned, work: Reals) -> Logs:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    logs, drowned = _attempt(_Mixture(batch, tilt_all=False), work)
    if len(rows := np.flatnonzero(drowned)):
        logs[rows] = _attempt(_Mixture(batch.take(rows), tilt_all=True), work[rows])[0]
    return logs


def _attempt(mixture: "_Mixture", work: Reals) -> tuple[Logs, Mask]:
    """The logarithms, and the rows that only their errors spoiled and a tilt may save."""
    batch, tilted = mixture.batch, mixture.s > 0
    by_newton = newton_rows.least_work(batch, mixture.typical, mixture.most_drawn, tilted=tilted)
    allowed = np.minimum(work, by_newton)
    by_angles = angles_rows.least_work(batch, mixture.typical)
    _by_angles(mixture, allowed, by_angles < allowed)
    _by_newton(mixture, work, mixture.is_open() & (by_newton < work))
    logs = mixture.logs()
    return logs, np.isnan(logs) & mixture.usable & ~tilted & ~mixture.is_open()


class _Mixture:
    """Each row's tilt, the cases that matter under it, and their sums, NaN until they are found."""

    def __init__(self, batch: Conditioned, *, tilt_all: bool) -> None:
        self.batch, self.urn, count = batch, batch.whole.urn, len(batch)
        self.tolerance = batch.whole.tolerance
        self.negligible = self.tolerance / _MARGIN
        self.s, self.level, self.log_norm = np.zeros((3, count))
        self.usable, self.log_expected = np.ones(count, dtype=bool), batch.log_guess.copy()

        cases, log_bounds = batch.cases, batch.cases.log_bounds.copy()
        untilted = cases.take(self._matters(log_bounds))
        log_noise = untilted.log_chances + np.log(EPSILON * (_LOST_ULPS + 4 * untilted.drawn))
        drowned = log_sums_by(untilted.row, log_noise, count) - np.log(self.tolerance)
        far = np.flatnonzero((drowned >= batch.log_guess) | tilt_all)
        for part in chunks(len(far), batch.rest.scores.shape[1], _TILTED_AT_ONCE):
            members = np.isin(cases.row, far[part])
            log_bounds[members] = np.minimum(log_bounds[members], self._tilt(far[part]))

        matters = self._matters(log_bounds) & self.usable[cases.row]
        self.cases, log_bounds = cases.take(matters), log_bounds[matters]
        row, drawn = self.cases.row, self.cases.drawn
        shares = np.exp(log_bounds - log_sums_by(row, log_bounds, count)[row])
        self.typical = np.bincount(row, shares * drawn, count).astype(float)  # the number drawn
        self.most_drawn = np.zeros(count, dtype=np.int64)
        np.maximum.at(self.most_drawn, row, drawn)
        self.sums = Sums(*np.full((2, len(row)), np.nan))

    def _matters(self, log_bounds: Logs) -> Mask:
        floor = self.log_expected + np.log(self.negligible / self.batch.cut_counts)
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

    def is_open(self) -> Mask:
        return np.bincount(self.cases.row, np.isnan(self.sums.values), len(self.s)) > 0

    def jobs(self, rows: Mask, keys: Indices) -> Iterator[tuple[Indices, int, Job]]:
        """The cases of these rows, a job for each of their keys in turn: its cases, and its urn."""
        members = np.flatnonzero(rows[self.cases.row])
        if not len(members):
            return
        # A row's jobs share what may be left out of it.
        row, own_keys = self.cases.row[members], keys[members]
        job_counts = np.bincount(row[run_starts(own_keys * len(rows) + row)], minlength=len(rows))
        members = members[own_keys.argsort(kind="stable")]
        cases, starts = self.cases.take(members), run_starts(keys[members])
        row, lengths = cases.row[starts], np.diff(starts, append=len(members))
        urn, s, items = self.urn[row], self.s[row], self.batch.items[self.urn[row]]
        # Without a tilt any odds will do, and those that make the cases likely lose least.
        fewest, most = (each.reduceat(cases.drawn, starts) for each in (np.minimum, np.maximum))
        rate = np.clip(np.maximum.reduceat(self.typical[cases.row], starts), fewest, most) / items
        level = np.where(s > 0, self.level[row], np.log(rate / (1 - rate)))
        log_norm = np.where(s > 0, self.log_norm[row], -items * np.log1p(-rate))
        logs = cases.log_weights - self.log_expected[cases.row] + log_norm.repeat(lengths)
        logs += s.repeat(lengths) * cases.room - cases.drawn * level.repeat(lengths)
        weights, last = np.exp(np.minimum(logs, _MAX_LOG_WEIGHT)), -1
        negligible = np.minimum.reduceat(self.negligible[cases.row] / job_counts[cases.row], starts)
        tilts = zip(level.tolist(), s.tolist(), log_norm.tolist())
        for start, length, own, tilt, own_negligible in zip(
            starts, lengths, urn, tilts, negligible
        ):
            if own != last:
                (scores, counts), last = self.batch.rest.take(own), own
                groups = scores[counts > 0], counts[counts > 0], int(self.batch.below_gap[own])
            part = slice(start, start + length)
            columns = cases.drawn[part], cases.room[part], weights[part]
            yield members[part], own, Job(*groups, *tilt, *columns, own_negligible)

    def record(self, members: Indices, sums: Sums | None) -> None:
        if sums:
            self.sums.values[members], self.sums.errors[members] = sums

    def logs(self) -> Logs:
        """NaN where a case is missing, or the errors are too large."""
        row, count = self.cases.row, len(self.s)
        # The weights are differences of logarithms as large as these.
        largest = (np.abs(self.log_expected) + self.log_norm)[row] - self.cases.log_weights
        errors = self.sums.errors + 2 * EPSILON * largest * np.abs(self.sums.values)
        left_out = (PARTS_LEFT_OUT + 1) * self.negligible
        with np.errstate(invalid="ignore"):
            total = np.exp(self.batch.log_sure - self.log_expected)
            total += np.bincount(row, self.sums.values, count)
            trusted = np.bincount(row, errors, count) + left_out < self.tolerance * total
            return np.where(trusted & self.usable, safe_log(total) + self.log_expected, np.nan)


def _by_angles(mixture: _Mixture, work: Reals, rows: Mask) -> None:
    """A job for each row. In an urn the fewest drawn go first, as their rule may serve others."""
    turns, last = np.lexsort((mixture.typical, mixture.urn)).argsort(), -1
    for members, number, job in mixture.jobs(rows, turns[mixture.cases.row]):
        if number != last:
            urn, last = Urn(job.scores, job.counts, job.below_gap), number
        mixture.record(members, angles_rows.invert(job, urn, work[mixture.cases.row[members[0]]]))


def _by_newton(mixture: _Mixture, work: Reals, rows: Mask) -> None:
    """An urn's untilted cases go together, in octaves of the number drawn down from the most."""
    cases, count, tilted = mixture.cases, len(rows), mixture.s > 0
    owner = np.where(tilted, count + np.arange(count), mixture.urn)
    most, allowed = np.zeros(2 * count, np.int64), np.bincount(owner, work * rows)
    np.maximum.at(most, owner[rows], mixture.most_drawn[rows])
    owner = owner[cases.row]
    octave = np.frexp((most[owner] + 2) // (cases.drawn + 2))[1] * ~tilted[cases.row]
    for members, _, job in mixture.jobs(rows, 64 * owner + octave):
        mixture.record(members, newton_rows.invert(job, allowed[owner[members[0]]]))
