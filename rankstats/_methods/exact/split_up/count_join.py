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

_MAX_CONVOLUTION = 10**8  # products; beyond, pruning j by its probability costs more than it saves


class Group(NamedTuple):
    """A group whose count is first + i with weight exp(logs[i])."""

    score: int
    first: int
    logs: Logs


class Half(NamedTuple):
    drawn: Counts  # items, without the pivot's
    sums: Scores  # sorted, and less the pivot's score for each item
    logs: Logs
    pivot: Group

    def items(self) -> tuple[int, int]:
        """The least and greatest j."""
        first, last = self.pivot.first, self.pivot.first + len(self.pivot.logs) - 1
        return int(self.drawn.min()) + first, int(self.drawn.max()) + last


class Joined:
    """For each j and each state of the shorter half, looks up the longer half's states."""

    def __init__(
        self, problem: Problem, groups: Groups, halves: list[Half], *, tilted: bool
    ) -> None:
        self.problem = problem
        self.s, self.log_norm, self.precision = (
            (problem.tilt.s, problem.tilt.log_norm, problem.precision)
            if tilted
            else (0.0, -problem.items.log_outcomes, math.inf)
        )
        self.query, self.table = query, table = sorted(halves, key=lambda half: len(half.sums))
        # Signs list no item as drawn, so that their halves meet at j = 0 alone.
        self.quota = m = groups.quota or 0
        (least, most), (fewest_left, most_left) = table.items(), query.items()
        self.j = np.arange(max(least, m - most_left), min(most, m - fewest_left) + 1)
        if self.precision < math.inf and m:
            self.j = self.j[
                self._log_marginal(table, self.j) + self._log_marginal(query, m - self.j)
                >= -self.precision - math.log(len(self.j))
            ]
        # K = table sum + query sum + shifts[j]
        self.shifts = self.j * table.pivot.score + (m - self.j) * query.pivot.score - groups.base

    @staticmethod
    def _log_marginal(half: Half, j: Indices) -> Logs:
        """A bound on the log probability that the half has j items."""
        if len(half.pivot.logs) * int(np.ptp(half.drawn)) > _MAX_CONVOLUTION:
            return np.zeros(len(j))
        listed = np.bincount(half.drawn - half.drawn.min(), np.exp(half.logs))
        total = np.convolve(listed, np.exp(half.pivot.logs))
        return np.log(total[j - half.items()[0]] + 1e-300)

    def cost(self) -> Cost:
        rows, table = len(self.j), self.table
        work = 0.0 if self.problem.mass else rows * len(table.sums) * PASS
        if self.s * np.ptp(table.sums) > LOG_MAX_COUNT / 2:
            # Running sums in logs are slow; but a single query needs only a short stretch.
            work *= 4 if len(self.query.sums) > 1 else 0.3
        return Cost(work, per_point=rows * len(self.query.sums) * SEARCH)

    @staticmethod
    def _pivot_weights(pivot: Group, weights: Reals, counts: Counts, outside: float) -> Reals:
        padded = np.concatenate([[outside], weights, [outside]])
        return padded.take(counts + (1 - pivot.first), mode="clip")

    def _tails(self, j: Indices, shifts: Scores) -> tuple[Ints, Reals, bool, float]:
        """The table's sums that matter for these j, and its running tilted weights."""
        problem, table, query = self.problem, self.table, self.query
        lowest = problem.low - shifts.max() - query.sums[-1] if self.s else 0
        end = table.sums.searchsorted(problem.high - shifts.min() - query.sums[0], "right")
        start = 0
        if self.s and self.precision / self.s < 2**61:
            start = int(table.sums.searchsorted(lowest - int(self.precision / self.s)))
        sums, counts = table.sums[start:end], j[:, None] - table.drawn[start:end]
        running = np.zeros((len(j), len(sums) + 1))
        if not len(sums):
            return sums, running, False, 0
        logs, pivot = table.logs[start:end] + self.s * (sums - sums[-1]), table.pivot
        peak, pivot_peak = logs.max(), pivot.logs.max()
        in_logs = bool(peak - logs.min() + pivot_peak - pivot.logs.min() > LOG_MAX_COUNT)
        if in_logs:
            terms = self._pivot_weights(pivot, pivot.logs - pivot_peak, counts, -np.inf)
            running[:, 0] = -np.inf
            np.logaddexp.accumulate(terms + (logs - peak), axis=1, out=running[:, 1:])
        else:
            terms = self._pivot_weights(pivot, np.exp(pivot.logs - pivot_peak), counts, 0)
            terms *= np.exp(logs - peak)
            terms.cumsum(axis=1, out=running[:, 1:])
        return sums, running, in_logs, peak + pivot_peak

    def _masses(self, j: Indices, room: Scores, query_logs: Logs) -> Reals:
        table, resolution = self.table, self.problem.law.resolution
        start = table.sums.searchsorted(resolution.first(room).ravel())
        end = table.sums.searchsorted(resolution.last(room).ravel(), "right")
        owner, index = ragged_ranges(start, end - start)
        point, row, column = np.unravel_index(owner, room.shape)
        counts = j[row] - table.drawn[index]
        logs = table.logs[index] + query_logs[row, column]
        logs += self._pivot_weights(table.pivot, table.pivot.logs, counts, -np.inf)
        result, starts = np.full(len(room), -np.inf), run_starts(point)
        result[point[starts]] = np.logaddexp.reduceat(logs, starts)
        return result

    def outcomes(self, low: int, high: int) -> Iterator[tuple[Array, Array] | None]:
        query, table = self.query, self.table
        for part in chunks(len(self.j), len(query.sums)):
            j, before = self.j[part], self.shifts[part, None] + query.sums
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
        query = self.query
        counts = (self.quota - j)[:, None] - query.drawn
        return self._pivot_weights(query.pivot, query.pivot.logs, counts, -np.inf) + query.logs

    def _every_mass(self, first: int, last: int) -> Reals:
        """For a dense array of points it is cheaper to visit each outcome once."""
        query, table, total = self.query, self.table, np.zeros(last - first + 3)
        for j, shift in zip(self.j.tolist(), self.shifts.tolist()):
            (a, p), (b, q) = self._given(query, self.quota - j), self._given(table, j)
            for rows in chunks(len(a), len(b), 1 << 20):
                index = np.clip(np.add.outer(a[rows] + (shift - first + 1), b), 0, len(total) - 1)
                total += np.bincount(index.ravel(), np.outer(p[rows], q).ravel(), len(total))
        return safe_log(total[1:-1])

    def _given(self, half: Half, items: int) -> tuple[Ints, Reals]:
        logs = self._pivot_weights(half.pivot, half.pivot.logs, items - half.drawn, -np.inf)
        possible = logs > -np.inf
        return half.sums[possible], np.exp((logs + half.logs)[possible])

    def __call__(self, k: Indices) -> tuple[Reals, Numbers]:
        problem, halves = self.problem, (self.query, self.table)
        dense = len(k) > max(len(self.table.sums) / 8, int(k[-1] - k[0]) / 100)
        in_range = (
            sum(np.abs(s.logs).max() + np.abs(s.pivot.logs).max() for s in halves) < LOG_MAX_COUNT
        )
        if (
            problem.mass
            and problem.bulk
            and dense
            and in_range
            and problem.law.resolution.is_lattice
        ):
            total = self._every_mass(int(k[0]), int(k[-1]))[k - k[0]]
        else:
            total = self._look_up(k)
        return total + (self.log_norm + self.s * k), relative(math.log(4) - self.precision, total)

    def _look_up(self, k: Indices) -> Reals:
        query, mass = self.query, self.problem.mass
        total = np.full(len(k), -np.inf)
        for part in chunks(len(self.j), len(query.sums if mass else self.table.sums)):
            j, shifts = self.j[part], self.shifts[part]
            query_logs = self._query_logs(j)
            if not mass:
                sums, running, in_logs, log_unit = self._tails(j, shifts)
                if not len(sums):
                    continue
            for rows in chunks(len(k), query_logs.size):
                room = (k[rows, None] - shifts)[:, :, None] - query.sums
                if mass:
                    found = self._masses(j, room, query_logs)
                else:
                    logs = running[np.arange(len(j))[:, None], sums.searchsorted(room, "right")]
                    logs = (logs if in_logs else safe_log(logs)) + query_logs
                    if self.s:
                        logs += self.s * (sums[-1] - room)
                    found = log_sum(logs.reshape(len(room), -1)) + log_unit
                total[rows] = np.logaddexp(total[rows], found)
        return total
