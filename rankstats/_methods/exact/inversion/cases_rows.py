"""Inversion of each cut case, given the number of items drawn from outside the dominant group.

That conditional law does not depend on the sample size, so the rows of an urn share its transforms.
The cases are gathered into jobs (jobs.py). Jobs that draw few items go to Newton's identities, and
the others to a sum over angles.

A row is tilted only if its answer is tiny beside the chance of its cut cases. That is rare where
one group is most of the data, since the sure cases then carry the answer even in a far tail.
"""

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
from .jobs import PARTS_LEFT_OUT, CaseSums, Jobs
from .tilt_rows import RowTilts

_MARGIN = 24  # the tolerance over each part left out, with room for a guess that is too high
_LOST_ULPS = 300  # by an untilted case, besides four for each item drawn (D26)
_TILTED_AT_ONCE = 1 << 16  # groups
_MAX_LOG_WEIGHT = 300  # a row with such a weight fails its check, so weights may be cut there
_MAX_OCTAVES = 64  # no number of items has more


def least_work(batch: Conditioned) -> Reals:
    """Return a hopeful guess at each row's work, which is far quicker to make than `solve` is."""
    whole = batch.whole
    if whole.quota is None:
        return np.full(len(batch), np.inf)
    drawn = np.minimum(batch.most_drawn, whole.quota * batch.items[whole.urn] / whole.sizes)
    by_angles = angles_rows.least_job_work(batch)
    by_newton = newton_rows.least_work(batch, drawn, drawn, tilted=False)
    return np.minimum(by_angles, by_newton)


def solve(batch: Conditioned, work: Reals) -> Logs:
    """Return each row's log probability; NaN if it takes more than its `work`, or is in doubt."""
    logs, needs_tilt = _attempt(_TiltedCases(batch, tilt_all=False), work)
    rows = np.flatnonzero(needs_tilt)
    if len(rows):
        logs[rows] = _attempt(_TiltedCases(batch.take(rows), tilt_all=True), work[rows])[0]
    return logs


def _attempt(state: "_TiltedCases", work: Reals) -> tuple[Logs, Mask]:
    """Return the log probabilities, and the untilted rows that only their rounding spoiled."""
    batch = state.batch
    tilted = state.s > 0
    newton_work = newton_rows.least_work(batch, state.typical, state.most_drawn, tilted=tilted)
    angles_work = angles_rows.least_work(batch, state.typical)
    # The sum over angles goes first, but may spend no more than Newton's identities would.
    for_angles = np.minimum(work, newton_work)
    if (rows := state.is_open() & (angles_work < for_angles)).any():
        _by_angles(state, for_angles, rows)
    if (rows := state.is_open() & (newton_work < work)).any():
        _by_newton(state, work, rows)
    logs = state.logs()
    return logs, np.isnan(logs) & state.usable & ~tilted & ~state.is_open()


class _TiltedCases:
    """Each row's tilt, the cases that matter under it, and their sums, NaN until they are found.

    Sums are in units of exp(`log_expected`), which is a guess at the row's answer.
    """

    def __init__(self, batch: Conditioned, *, tilt_all: bool) -> None:
        row_count = len(batch)
        self.batch = batch
        self.urn = batch.whole.urn
        self.negligible = batch.whole.tolerance / _MARGIN
        self.log_expected = batch.log_guess.copy()
        self.usable = np.ones(row_count, dtype=bool)
        # These are as in `Job`. They stay 0 in an untilted row.
        self.s = np.zeros(row_count)
        self.logit = np.zeros(row_count)
        self.log_norm = np.zeros(row_count)

        cases = batch.cases
        log_bounds = cases.log_bounds.copy()
        far = np.flatnonzero(self._rounding_would_drown() | tilt_all)
        for part in chunks(len(far), batch.rest.scores.shape[1], _TILTED_AT_ONCE):
            members = np.isin(cases.row, far[part])
            log_bounds[members] = np.minimum(log_bounds[members], self._tilt(far[part]))

        matters = self._matters(log_bounds) & self.usable[cases.row]
        self.cases = cases.take(matters)
        log_bounds = log_bounds[matters]
        row = self.cases.row
        shares = np.exp(log_bounds - log_sums_by(row, log_bounds, row_count)[row])
        # These are each row's typical and greatest number of items drawn.
        self.typical = np.bincount(row, shares * self.cases.drawn, row_count).astype(float)
        self.most_drawn = np.zeros(row_count, dtype=np.int64)
        np.maximum.at(self.most_drawn, row, self.cases.drawn)
        self.sums = CaseSums(np.full(len(row), np.nan), np.full(len(row), np.nan))

    def _matters(self, log_bounds: Logs) -> Mask:
        """Return which cases to keep. Those of a row that are dropped make one negligible part."""
        floor = self.log_expected + np.log(self.negligible / self.batch.cut_counts)
        return log_bounds > floor[self.batch.cases.row]

    def _rounding_would_drown(self) -> Mask:
        """Return the rows whose rounding error, without a tilt, would exceed their tolerance."""
        batch = self.batch
        cases = batch.cases.take(self._matters(batch.cases.log_bounds))
        log_noise = cases.log_chances + np.log(EPSILON * (_LOST_ULPS + 4 * cases.drawn))
        log_total_noise = log_sums_by(cases.row, log_noise, len(batch))
        return log_total_noise >= batch.log_guess + np.log(batch.whole.tolerance)

    def _tilt(self, rows: Indices) -> Logs:
        """Tilt these rows, and return Chernoff's bound on each of their cases (D23)."""
        own = self.batch.take(rows)
        urn = own.whole.urn
        tilts = RowTilts(own.whole, far=np.ones(len(rows), bool))
        scores, counts = own.rest.take(urn)
        # The rest's scores are the whole's, less an origin and over a step.
        s = tilts.s * own.step[urn]
        logit = tilts.logits_at(own.origin[urn, None])[:, 0]
        log_norm = (counts * tilts.log_norms).sum(-1)
        self.s[rows] = s
        self.logit[rows] = logit
        self.log_norm[rows] = log_norm
        self.usable[rows] = tilts.usable
        self.log_expected[rows] = np.maximum(tilts.log_scale + np.log(tilts.expected), own.log_sure)

        cases = own.cases
        row = cases.row
        rest = Spread(scores, counts, tilts.logits, fixed=True)
        log_count = bernstein_log_chance(rest.count_variance[row], cases.drawn - rest.drawn[row])
        log_factor = log_norm[row] - cases.drawn * logit[row] + s[row] * cases.room
        return cases.log_weights + log_factor + log_count

    def is_open(self) -> Mask:
        """Return the rows that have a case still to be found."""
        return np.bincount(self.cases.row, np.isnan(self.sums.values), len(self.s)) > 0

    def jobs(self, rows: Mask, keys: Indices) -> tuple[Indices, Jobs]:
        """Return a job for each distinct key among these rows' cases, in the order of the keys.

        The first item returned has the numbers of the jobs' cases, and the second has the jobs.
        """
        members = np.flatnonzero(rows[self.cases.row])
        # A row's jobs share what may be left out of it.
        case_rows = self.cases.row[members]
        first_in_job = run_starts(keys[members] * len(rows) + case_rows)
        jobs_of_row = np.bincount(case_rows[first_in_job], minlength=len(rows))

        members = members[keys[members].argsort(kind="stable")]
        cases = self.cases.take(members)
        starts = run_starts(keys[members])
        lengths = np.diff(starts, append=len(members))
        first_row = cases.row[starts]
        urn = self.urn[first_row]
        s = self.s[first_row]
        items = self.batch.items[urn]
        # Without a tilt any odds will do, and those that make the cases likely lose least.
        fewest = np.minimum.reduceat(cases.drawn, starts)
        most = np.maximum.reduceat(cases.drawn, starts)
        typical = np.maximum.reduceat(self.typical[cases.row], starts)
        rate = np.clip(typical, fewest, most) / items
        logit = np.where(s > 0, self.logit[first_row], np.log(rate / (1 - rate)))
        log_norm = np.where(s > 0, self.log_norm[first_row], -items * np.log1p(-rate))

        log_weights = cases.log_weights - self.log_expected[cases.row] + log_norm.repeat(lengths)
        log_weights += s.repeat(lengths) * cases.room - cases.drawn * logit.repeat(lengths)
        weights = np.exp(np.minimum(log_weights, _MAX_LOG_WEIGHT))
        shared = self.negligible[cases.row] / jobs_of_row[cases.row]
        negligible = np.minimum.reduceat(shared, starts)

        of_jobs = urn, logit, s, log_norm, negligible, lengths
        return members, Jobs(
            self.batch.rest, self.batch.below_gap, *of_jobs, cases.drawn, cases.room, weights
        )

    def record(self, members: Indices, sums: CaseSums | None) -> None:
        if sums:
            self.sums.values[members] = sums.values
            self.sums.errors[members] = sums.errors

    def logs(self) -> Logs:
        """Return the log probabilities; NaN where a case is missing or the errors are too large."""
        row = self.cases.row
        row_count = len(self.s)
        # The weights are differences of logarithms as large as these.
        largest_log = (np.abs(self.log_expected) + self.log_norm)[row] - self.cases.log_weights
        case_errors = self.sums.errors + 2 * EPSILON * largest_log * np.abs(self.sums.values)
        # One more part is for the cases that were dropped (D25).
        errors = np.bincount(row, case_errors, row_count) + (PARTS_LEFT_OUT + 1) * self.negligible
        with np.errstate(invalid="ignore"):
            total = np.exp(self.batch.log_sure - self.log_expected)
            total += np.bincount(row, self.sums.values, row_count)
            trusted = self.usable & (errors < self.batch.whole.tolerance * total)
            return np.where(trusted, safe_log(total) + self.log_expected, np.nan)


def _by_angles(state: _TiltedCases, work: Reals, rows: Mask) -> None:
    """Solve these rows by sums over angles, with a job for each row."""
    # In an urn the rows that draw fewest go first, since their pooled rule may serve the others.
    turns = np.lexsort((state.typical, state.s > 0, state.urn)).argsort()
    members, jobs = state.jobs(rows, turns[state.cases.row])
    state.record(members, angles_rows.invert(jobs, work[state.cases.row[members[jobs.starts]]]))


def _by_newton(state: _TiltedCases, work: Reals, rows: Mask) -> None:
    """Solve these rows by Newton's identities.

    The untilted rows of an urn form one team, and each tilted row is a team of its own. An untilted
    team has a job for each octave of the number drawn, so that small cases get short periods.
    """
    cases = state.cases
    row_count = len(rows)
    tilted = state.s > 0
    team = np.where(tilted, row_count + np.arange(row_count), state.urn)
    team_work = np.bincount(team, work * rows)
    most_drawn = np.zeros(2 * row_count, np.int64)
    np.maximum.at(most_drawn, team[rows], state.most_drawn[rows])
    case_team = team[cases.row]
    octave = np.frexp((most_drawn[case_team] + 2) // (cases.drawn + 2))[1] * ~tilted[cases.row]
    members, jobs = state.jobs(rows, _MAX_OCTAVES * case_team + octave)
    for index, own in enumerate(np.split(members, jobs.starts[1:])):
        state.record(own, newton_rows.invert(jobs.one(index), team_work[case_team[own[0]]]))
