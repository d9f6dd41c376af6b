"""Joining two lists of tie-group counts that together draw the right number of items.

Each half has a pivot, its widest group, whose count is whatever brings the half to j items.
Measured from the pivot's score, a half's sums do not depend on j, so they are sorted once.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._laws.groups import Groups
from ...._numerics import LOG_MAX_COUNT, chunks, log_sum, ragged_ranges, run_starts, safe_log
from ...._types import Array, Counts, Indices, Ints, Logs, Numbers, Reals, Scores
from ..budget import PASS, SEARCH, Cost
from ..problem import Problem, relative
from .steps import MAX_LISTED

_PARTS_LEFT_OUT = 6  # of exp(-precision) each, in the tilt's scale (D20)
_MAX_CONVOLUTION = 10**8  # products; beyond, pruning j by its probability costs more than it saves


class GroupCounts(NamedTuple):
    """The counts that one group may give. The count first + i has the weight exp(logs[i])."""

    score: int
    first: int
    logs: Logs


class Half(NamedTuple):
    """The listed states of one half's groups, by increasing sum, and the half's pivot."""

    drawn: Counts  # each state's items, without the pivot's
    sums: Scores  # less the pivot's score for each item
    logs: Logs  # each state's weight
    pivot: GroupCounts

    def items(self) -> tuple[int, int]:
        """Return the least and the greatest number j of items that the half can give."""
        fewest = int(self.drawn.min()) + self.pivot.first
        most = int(self.drawn.max()) + self.pivot.first + len(self.pivot.logs) - 1
        return fewest, most


class _RunningSums(NamedTuple):
    """For some values of j, the running totals of the table's weights, times exp(s * sum)."""

    sums: Scores  # those of the table's states that matter
    totals: Reals  # a row for each j; column i has the total of the first i states
    in_logs: bool  # whether those are logarithms, because they span more than a float does
    log_unit: float


class Joined:
    """The probabilities from two halves. The longer is the *table*, and the shorter the *query*.

    For each number j of items from the table, each of the query's states leaves some room. A binary
    search finds the table's states within that room.
    """

    def __init__(
        self, problem: Problem, groups: Groups, halves: list[Half], *, tilted: bool
    ) -> None:
        self.problem = problem
        if tilted:
            self.s = problem.tilt.s
            self.log_norm = problem.tilt.log_norm
            self.precision = problem.precision
        else:  # the weights are numbers of ways, and nothing is left out
            self.s = 0.0
            self.log_norm = -problem.items.log_outcomes
            self.precision = math.inf
        query, table = sorted(halves, key=lambda half: len(half.sums))
        self.query = query
        self.table = table
        # Signs list no item as drawn, so that their halves meet at j = 0 alone.
        quota = groups.quota or 0
        self.quota = quota
        table_fewest, table_most = table.items()
        query_fewest, query_most = query.items()
        j = np.arange(
            max(table_fewest, quota - query_most), min(table_most, quota - query_fewest) + 1
        )
        if self.precision < math.inf and quota:
            log_chances = self._log_marginal(table, j) + self._log_marginal(query, quota - j)
            j = j[log_chances >= -self.precision - math.log(len(j))]
        self.j = j
        # K is the table's sum, plus the query's sum, plus the shift for their j.
        self.shifts = j * table.pivot.score + (quota - j) * query.pivot.score - groups.base

    @staticmethod
    def _log_marginal(half: Half, j: Indices) -> Logs:
        """Return a bound on the log probability that the half gives j items."""
        if len(half.pivot.logs) * int(np.ptp(half.drawn)) > _MAX_CONVOLUTION:
            return np.zeros(len(j))
        listed = np.bincount(half.drawn - half.drawn.min(), np.exp(half.logs))
        total = np.convolve(listed, np.exp(half.pivot.logs))
        return np.log(total[j - half.items()[0]] + 1e-300)

    def cost(self) -> Cost:
        rows = len(self.j)
        table = self.table
        work = 0.0 if self.problem.mass else rows * len(table.sums) * PASS
        if self.s * np.ptp(table.sums) > LOG_MAX_COUNT / 2:
            # Running sums in logs are slow; but a single query needs only a short stretch.
            work *= 4 if len(self.query.sums) > 1 else 0.3
        return Cost(work, per_point=rows * len(self.query.sums) * SEARCH)

    @staticmethod
    def _pivot_weights(pivot: GroupCounts, weights: Reals, counts: Counts, outside: float) -> Reals:
        """Return the pivot's weight at each of some counts, and `outside` at a count that it cannot
        give.
        """
        padded = np.concatenate([[outside], weights, [outside]])
        return padded.take(counts + (1 - pivot.first), mode="clip")

    def _running_sums(self, j: Indices, shifts: Scores) -> _RunningSums | None:
        """Return the running sums for these j, or None if none of the table's states matters."""
        problem = self.problem
        table = self.table
        end = table.sums.searchsorted(problem.high - shifts.min() - self.query.sums[0], "right")
        start = 0
        if self.s and self.precision / self.s < 2**61:
            # A sum this far below every room has decayed to a negligible weight.
            least_room = problem.low - shifts.max() - self.query.sums[-1]
            start = int(table.sums.searchsorted(least_room - int(self.precision / self.s)))
        sums = table.sums[start:end]
        if not len(sums):
            return None

        pivot = table.pivot
        from_pivot = j[:, None] - table.drawn[start:end]
        logs = table.logs[start:end] + self.s * (sums - sums[-1])
        peak = logs.max()
        pivot_peak = pivot.logs.max()
        in_logs = bool(peak - logs.min() + pivot_peak - pivot.logs.min() > LOG_MAX_COUNT)
        totals = np.zeros((len(j), len(sums) + 1))
        if in_logs:
            terms = self._pivot_weights(pivot, pivot.logs - pivot_peak, from_pivot, -np.inf)
            totals[:, 0] = -np.inf
            np.logaddexp.accumulate(terms + (logs - peak), axis=1, out=totals[:, 1:])
        else:
            terms = self._pivot_weights(pivot, np.exp(pivot.logs - pivot_peak), from_pivot, 0)
            terms *= np.exp(logs - peak)
            terms.cumsum(axis=1, out=totals[:, 1:])
        return _RunningSums(sums, totals, in_logs, peak + pivot_peak)

    def _tails(self, running: _RunningSums, room: Scores, query_logs: Logs) -> Logs:
        """Return the tilted log tail at each point, from its room for each j and query state."""
        each_j = np.arange(len(running.totals))[:, None]
        totals = running.totals[each_j, running.sums.searchsorted(room, "right")]
        logs = (totals if running.in_logs else safe_log(totals)) + query_logs
        if self.s:
            logs += self.s * (running.sums[-1] - room)
        return log_sum(logs.reshape(len(room), -1)) + running.log_unit

    def _masses(self, j: Indices, room: Scores, query_logs: Logs) -> Reals:
        """Return the tilted log pmf at each point, from its room for each j and query state."""
        table = self.table
        resolution = self.problem.law.resolution
        start = table.sums.searchsorted(resolution.first(room).ravel())
        end = table.sums.searchsorted(resolution.last(room).ravel(), "right")
        owner, index = ragged_ranges(start, end - start)
        point, row, column = np.unravel_index(owner, room.shape)
        counts = j[row] - table.drawn[index]
        logs = table.logs[index] + query_logs[row, column]
        logs += self._pivot_weights(table.pivot, table.pivot.logs, counts, -np.inf)
        result = np.full(len(room), -np.inf)
        starts = run_starts(point)
        result[point[starts]] = np.logaddexp.reduceat(logs, starts)
        return result

    def outcomes(self, low: int, high: int) -> Iterator[tuple[Array, Array] | None]:
        """Yield the outcomes in low + 1..high as arrays of K and log probability; None if they are
        too many.
        """
        query = self.query
        table = self.table
        for part in chunks(len(self.j), len(query.sums)):
            j = self.j[part]
            before = self.shifts[part, None] + query.sums
            query_logs = self._query_logs(j)
            start, end = (table.sums.searchsorted(x - before, "right") for x in (low, high))
            lengths = ((end - start) * (query_logs > -np.inf)).ravel()
            if lengths.sum() > 4 * MAX_LISTED:
                yield None
            owner, index = ragged_ranges(start.ravel(), lengths)
            counts = j[owner // len(query.sums)] - table.drawn[index]
            logs = self._pivot_weights(table.pivot, table.pivot.logs, counts, -np.inf)
            logs += table.logs[index] + query_logs.ravel()[owner]
            k = (before.ravel()[owner] + table.sums[index])[logs > -np.inf]
            yield k, logs[logs > -np.inf] + (self.log_norm + self.s * k)

    def _query_logs(self, j: Indices) -> Logs:
        """Return the weight of each query state with its pivot, in a row for each j."""
        query = self.query
        counts = (self.quota - j)[:, None] - query.drawn
        return self._pivot_weights(query.pivot, query.pivot.logs, counts, -np.inf) + query.logs

    def _every_mass(self, first: int, last: int) -> Reals:
        """Return the tilted log pmf at all of first..last, by visiting each outcome once."""
        query = self.query
        table = self.table
        total = np.zeros(last - first + 3)
        for j, shift in zip(self.j.tolist(), self.shifts.tolist()):
            a, p = self._given(query, self.quota - j)
            b, q = self._given(table, j)
            for rows in chunks(len(a), len(b), 1 << 20):
                index = np.clip(np.add.outer(a[rows] + (shift - first + 1), b), 0, len(total) - 1)
                total += np.bincount(index.ravel(), np.outer(p[rows], q).ravel(), len(total))
        return safe_log(total[1:-1])

    def _given(self, half: Half, items: int) -> tuple[Ints, Reals]:
        """Return the sums and the weights of the half's states, if it gives so many items."""
        logs = self._pivot_weights(half.pivot, half.pivot.logs, items - half.drawn, -np.inf)
        possible = logs > -np.inf
        return half.sums[possible], np.exp((logs + half.logs)[possible])

    def _visiting_pays(self, k: Indices) -> bool:
        """Return whether these points of a pmf are so dense that every outcome may be visited."""
        problem = self.problem
        if not (problem.mass and problem.bulk and problem.law.resolution.is_lattice):
            return False
        is_dense = len(k) > max(len(self.table.sums) / 8, int(k[-1] - k[0]) / 100)
        halves = self.query, self.table
        log_range = sum(np.abs(half.logs).max() + np.abs(half.pivot.logs).max() for half in halves)
        return bool(is_dense and log_range < LOG_MAX_COUNT)

    def __call__(self, k: Indices) -> tuple[Reals, Numbers]:
        if self._visiting_pays(k):
            total = self._every_mass(int(k[0]), int(k[-1]))[k - k[0]]
        else:
            total = self._look_up(k)
        log_left_out = math.log(_PARTS_LEFT_OUT) - self.precision
        return total + (self.log_norm + self.s * k), relative(log_left_out, total)

    def _look_up(self, k: Indices) -> Logs:
        """Return the tilted log pmf or log tail at each point."""
        query = self.query
        mass = self.problem.mass
        total = np.full(len(k), -np.inf)
        for part in chunks(len(self.j), len(query.sums if mass else self.table.sums)):
            j = self.j[part]
            shifts = self.shifts[part]
            running = None if mass else self._running_sums(j, shifts)
            if not mass and running is None:
                continue
            query_logs = self._query_logs(j)
            for rows in chunks(len(k), query_logs.size):
                room = (k[rows, None] - shifts)[:, :, None] - query.sums
                if running is None:
                    found = self._masses(j, room, query_logs)
                else:
                    found = self._tails(running, room, query_logs)
                total[rows] = np.logaddexp(total[rows], found)
        return total
