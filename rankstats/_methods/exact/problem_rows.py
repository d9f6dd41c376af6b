"""What an algorithm for many rows is asked: one lower tail for each row, from its own urn.

An *urn* is a set of scored items. Rows that draw different numbers of items from one urn, as the
groups of one gene do, can share much of their work.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._laws.base import Urns
from ..._numerics import LOG_2, log_choose, renumbered
from ..._types import Array, Counts, Indices, Ints, Logs, Mask, Reals, Scores

_MAX_SHARERS = 3  # a table is as large as its largest sample needs, and few others are near that


@dataclass
class Batch:
    """Row i asks for P(the scores taken from the urn numbered urn[i] add up to at most target[i]).

    Several rows may share an urn. A repeated score has the count 0. Signs have no quota, and a
    subset's is at most half the items.
    """

    urns: Urns
    urn: Indices
    quota: Counts | None
    target: Scores
    sd: Reals
    z: Reals  # the target in standard units
    tolerance: Reals  # the largest estimated relative error

    def take(self, rows: Indices) -> "Batch":
        """Return the batch of some rows, whose numbers must increase."""
        return self if len(rows) == len(self.urn) else self._taken(rows)[0]

    def _taken(self, rows: Indices) -> tuple["Batch", Mask]:
        """Return the batch of those rows, and which of the urns they use."""
        used, urn = renumbered(self.urn[rows], len(self.urns.scores))
        quota = None if self.quota is None else self.quota[rows]
        columns = self.target[rows], self.sd[rows], self.z[rows], self.tolerance[rows]
        return Batch(self.urns.take(used), urn, quota, *columns), used

    def for_each_drawn(self, values: Array) -> Array:
        """Return what the sum loses if `values` is taken from every score. Signs lose 0."""
        return values * (0 if self.quota is None else self.quota)

    @cached_property
    def sizes(self) -> Ints:
        return self.urns.counts.sum(-1)[self.urn]

    @cached_property
    def log_outcomes(self) -> Logs:
        sizes = self.sizes
        quota = self.quota
        if quota is None:
            return sizes * LOG_2
        # For one row, plain integers are ten times quicker.
        alone = len(sizes) == 1
        return np.ravel(
            log_choose(int(sizes[0]), int(quota[0])) if alone else log_choose(sizes, quota)
        )

    @property
    def share_of_urn(self) -> Reals:
        """Each row's part in the price of a table that all the rows of its urn can use."""
        return 1 / np.minimum(np.bincount(self.urn), _MAX_SHARERS)[self.urn]


class Cases(NamedTuple):
    """Row after row: `drawn` items come from the rest, and their sum must be at most `room`."""

    row: Indices
    drawn: Counts  # increasing within a row
    room: Scores
    log_weights: Logs  # the chance of each one subset of the rest
    log_chances: Logs  # the chance of all those subsets together
    log_bounds: Logs  # a bound on the chance of those within the room

    def take(self, cases: Array) -> "Cases":
        columns: list[Array] = [column[cases] for column in self]
        return Cases(*columns)


@dataclass
class Conditioned:
    """A batch, split by the number of items drawn from outside each urn's dominant group: the
    *rest*.

    Most such cases lie wholly on one side of the target, or nearly so. The others are *cut*, and
    there a solver counts the subsets of the rest whose sum is within the room.
    """

    whole: Batch
    rest: Urns  # its scores are the whole's less `origin`, over `step`; the dominant count is 0
    origin: Scores
    step: Ints
    # The items below the dominant group, if it leaves a gap of most of their range; or else 0.
    below_gap: Counts
    span: Scores  # the range of the rest's scores, without such a gap
    cases: Cases  # those that are cut
    log_sure: Logs  # the probability of the cases that lie wholly below
    log_guess: Logs  # a guess at the answer, from the normal law in each case
    log_lost: Logs  # a bound on the cases that were never looked at

    def __len__(self) -> int:
        return len(self.log_sure)

    def take(self, rows: Indices) -> "Conditioned":
        """Return the batch of some rows, whose numbers must increase."""
        if len(rows) == len(self):
            return self
        whole, used = self.whole._taken(rows)
        place = np.full(len(self), -1)
        place[rows] = np.arange(len(rows))
        cases = self.cases._replace(row=place[self.cases.row])
        return replace(
            self,
            whole=whole,
            rest=self.rest.take(used),
            origin=self.origin[used],
            step=self.step[used],
            below_gap=self.below_gap[used],
            span=self.span[used],
            cases=cases.take(cases.row >= 0),
            log_sure=self.log_sure[rows],
            log_guess=self.log_guess[rows],
            log_lost=self.log_lost[rows],
        )

    @cached_property
    def items(self) -> Ints:
        """The number of items in each urn's rest."""
        return self.rest.counts.sum(-1)

    @cached_property
    def cut_counts(self) -> Ints:
        """The number of each row's cut cases."""
        return np.bincount(self.cases.row, minlength=len(self))

    @cached_property
    def most_drawn(self) -> Ints:
        """The most items that any of each row's cut cases draws."""
        most = np.zeros(len(self), dtype=np.int64)
        np.maximum.at(most, self.cases.row, self.cases.drawn)
        return most


def merged_counts(scores: Scores, counts: Counts) -> Ints:
    """Return the counts with the items of a repeated score all in its first column."""
    is_first = np.ones(scores.shape, dtype=bool)
    is_first[:, 1:] = scores[:, 1:] != scores[:, :-1]
    merged = np.zeros(counts.shape, dtype=np.int64)
    merged[is_first] = np.add.reduceat(counts.ravel(), np.flatnonzero(is_first))
    return merged
