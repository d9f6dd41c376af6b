"""The network of all the tables that have two given margins.

The rows of the table are called groups, and its columns are the tie groups of the other variable.
The columns are dealt out to the groups one after another. A state has the number of places that are
still free in each group, and after those a pointer, which is explained below.

Columns are always taken from an end of those that remain, so the remaining ones all lie on one side
of the column in hand. The largest column is left for last, where it fills the free places and needs
no step.

Within a column the groups are served from the lowest up. Suppose that `left` of its observations
remain, for groups that have E free places, and that one of those groups has R free places and the
groups above it have A. The chance that this group is the next to be served, and gets n, is

    C(R, n) * C(A, left - n) / C(E, left).

A large column takes a step for every group, in which n may be 0. For a small column most of those
steps would do nothing, so each of its steps goes straight to the next group with n >= 1. The
state's pointer then says which group is the first that may still be served.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._numerics import LOG_MAX_COUNT, log_choose, ragged_ranges, run_starts
from ..._types import Array, Counts, Indices, Ints, Reals
from .base import (
    ARC_WORK,
    ENTRY_WORK,
    PATH_WORK,
    SAMPLED_ARCS,
    STEP_WORK,
    THINNING_WORK,
    Arcs,
    Network,
    States,
    Step,
)

_EVEN_SDS = 4  # within so many standard deviations of the mean, sampled counts are evenly spaced
_MAX_COUNTED_SIZE = 1000  # observations; with more, the number of states may overflow a float
_MANY_STATES = 300  # from here, a loop over the groups is several times quicker than NumPy's cumsum
_BINOMIALS_WORK = 150  # nanoseconds for the chance of an arc from a large column
_FREE_SHARE = 0.6  # of the groups, about so many have a free place in an average step


def largest_group(counts: Counts) -> int:
    """Return the place of the largest group. Among equals it is the middle one."""
    places = np.flatnonzero(counts == counts.max())
    return int(places[len(places) // 2])


def corner_table(rows: Counts, columns: Counts) -> tuple[Indices, Indices, Counts]:
    """Return the row, column and count of each entry of the table that pairs the two in order."""
    row_ends = rows.cumsum()
    column_ends = columns.cumsum()
    ends = np.sort(np.append(row_ends, column_ends), kind="stable")
    ends = ends[run_starts(ends)]
    return row_ends.searchsorted(ends), column_ends.searchsorted(ends), np.diff(ends, prepend=0)


class Serving(NamedTuple):
    """The rows of `Arcs.choice`, in the symbols above."""

    group: Indices
    given: Counts  # n
    left: Counts  # before those are given
    free: Counts  # R
    above: Counts  # A


class Column(NamedTuple):
    """The column in hand, and those that come after it."""

    place: int
    size: int
    later: Indices  # the places of the later columns, the furthest one first
    direction: int  # 1 if they lie above it, and -1 if below


class Dealing:
    """The order in which a table's columns are dealt out to its groups, and what that costs."""

    def __init__(self, groups: Counts, columns: Counts, *, outside_in: bool) -> None:
        """With `outside_in` the most extreme columns come first, which suits a simulation: what
        decides most of the statistic is then drawn while the paths are still diverse. Otherwise
        the columns come in order, which keeps the totals of a state close together.
        """
        self.groups = groups
        self.columns = columns
        self.outside_in = outside_in
        self.last = largest_group(columns)
        self.size = int(groups.sum())
        self.walked = self.size - int(columns[self.last])
        self.is_small = 2 * columns <= len(groups) + 1
        self.column_steps = np.where(self.is_small, columns, len(groups))
        self.column_steps[self.last] = 0
        self.step_count = int(self.column_steps.sum())

    @property
    def start(self) -> States:
        return np.append(self.groups, 0)[:, None]

    @cached_property
    def _order(self) -> Indices:
        """The places of the columns that take steps, in the order in which they are dealt out."""
        order = np.append(np.arange(self.last), np.arange(len(self.columns) - 1, self.last, -1))
        if not self.outside_in:
            return order
        through = self.columns.cumsum()
        further_out = np.where(
            order < self.last, (through - self.columns)[order], (self.size - through)[order]
        )
        return order[further_out.argsort(kind="stable")]

    def steps_by(self, make: Callable[[Column, int | None], Step]) -> Iterator[Step]:
        """`make` takes the column in hand, and the group to serve if the column is large."""
        lowest = 0
        highest = len(self.columns) - 1
        for place in self._order.tolist():
            count = int(self.columns[place])
            if place == lowest:
                lowest += 1
                column = Column(place, count, np.arange(highest, place, -1), 1)
            else:
                highest -= 1
                column = Column(place, count, np.arange(lowest, place), -1)
            if self.is_small[place]:
                yield from [make(column, None)] * count
            else:
                yield from (make(column, group) for group in range(len(self.groups)))

    def work(self, paths: float) -> float:
        k = len(self.groups)
        most_given = np.minimum(self.columns, min(self.groups.max(), SAMPLED_ARCS))
        arcs = np.where(self.is_small, _FREE_SHARE * k, most_given + 1)
        each_path = self.column_steps @ (
            (ARC_WORK + THINNING_WORK) * arcs + PATH_WORK + ENTRY_WORK * k
        )
        count = paths if paths < math.inf else self._most_states()
        return float(self.step_count * STEP_WORK + count * each_path)

    def _most_states(self) -> float:
        """Return a bound on the states half-way, or before a last column that holds over half."""
        k = len(self.groups)
        placed = min(self.walked, self.size // 2)
        by_groups = np.log1p(np.minimum(np.sort(self.groups)[:-1], placed)).sum()
        by_observations = math.lgamma(placed + k) - math.lgamma(placed + 1) - math.lgamma(k)
        return math.exp(min(by_groups, by_observations, LOG_MAX_COUNT / 2))

    @cached_property
    def _state_counts(self) -> Reals | None:
        """The number of possible states at the start of each step's column."""
        if self.size > _MAX_COUNTED_SIZE:
            return None
        # Entry m is the number of ways to have filled m places, if only the counts matter.
        ways = np.zeros(self.walked + 1)
        ways[0] = 1
        for free in self.groups.tolist():
            ways = np.convolve(ways, np.ones(free + 1))[: len(ways)]
        counts = self.columns[self._order]
        return ways[counts.cumsum() - counts].repeat(self.column_steps[self._order])


class TableNetwork(Dealing, Network):
    """A subclass says what the entries of a table add to its statistic, through its steps."""

    def __init__(
        self, groups: Counts, columns: Counts, extremes: tuple[int, int], *, outside_in: bool
    ) -> None:
        """`extremes` are the least and the greatest sum of a path's gains."""
        super().__init__(groups, columns, outside_in=outside_in)
        self.origin = -extremes[0]
        self.greatest = extremes[1] - extremes[0]

    def growth(self, history: list[int]) -> Reals:
        """While most of the possible states exist, their number will follow that of those."""
        counts = self._state_counts
        number = len(history) - 1
        states = history[-1]
        if counts is None or 2 * number >= self.step_count or 2 * states <= counts[number]:
            return np.ones(1)
        return counts[number:] / max(states, counts[number])


def running_sums(values: Array) -> Array:
    """Return the sums over the groups so far, for each state."""
    if values.shape[1] < _MANY_STATES:
        return values.cumsum(axis=0)
    sums = values.copy()
    for earlier, own in pairwise(sums):
        own += earlier
    return sums


def sums_above(values: Array) -> Array:
    """Return, for each group, the sum of the values of the groups above it."""
    through = running_sums(values)
    return through[-1] - through


class TableStep(Step):
    """A step that serves `group` from a large column, or the next group from a small one."""

    def __init__(self, network: Dealing, column: Column, group: int | None) -> None:
        self.column = column
        self.group = group
        self.later_counts = network.columns[column.later]
        self.later_size: int = int(self.later_counts.sum())
        self.extra_work = _BINOMIALS_WORK * (group is not None)

    @abstractmethod
    def _gains(self, choice: Serving) -> Ints: ...

    def free_places(self, states: States) -> Counts:
        return states[:-1]

    def _change(self, given: Counts) -> Ints:
        """Return what to add to a group's row of the state, when it is given so many."""
        return -given

    def arcs(self, states: States, limit: float, rng: np.random.Generator | None) -> Arcs | None:
        free = self.free_places(states)
        above = sums_above(free)
        every = np.arange(states.shape[1])
        left = above[0] + free[0] - self.later_size
        if self.group is None:
            first = states[-1]
            is_next = (np.arange(len(free))[:, None] >= first) & (free > 0) & (free + above >= left)
            # A state whose column is complete waits for the others, by an arc that gives nothing.
            is_next &= left > 0
            is_next[0] |= left == 0
            group, source = is_next.nonzero()
        else:
            first = group = np.full(len(every), self.group)
            source = every
        if len(source) > limit and not rng:
            return None
        eligible = free[first, every] + above[first, every]
        place = group * len(every) + source
        choice = np.array([group, group, left[source], free.take(place), above.take(place)])
        if self.column.size == 1:
            choice[1] = 1
            log_chances = np.log(choice[3] / eligible[source])
            return Arcs(source, log_chances, self._gains(Serving(*choice)), choice)

        served = Serving(*choice)
        fewest = np.maximum(served.left - served.above, (self.group is None) & (served.left > 0))
        ranges = np.minimum(served.free, served.left) - fewest + 1
        if ranges.sum() <= limit or (rng and self.group is None):
            owner, given = ragged_ranges(fewest, ranges)
            log_odds: Reals = np.zeros(1)
        elif rng:
            strata = max(int(limit / len(source)), SAMPLED_ARCS // 2)
            owner, given, log_odds = _sample_counts(served, fewest, ranges, strata, rng)
        else:
            return None
        source = source[owner]
        choice = choice[:, owner]
        choice[1] = given
        served = Serving(*choice)
        log_ways = log_choose(served.free, given) + log_choose(served.above, served.left - given)
        log_chances = log_ways - log_choose(eligible, left)[source] + log_odds
        return Arcs(source, log_chances, self._gains(served), choice)

    def follow(self, states: States, arcs: Arcs) -> States:
        group, given, left, _, _ = arcs.choice
        reached = states.take(arcs.source, axis=1)
        reached.ravel()[group * len(group) + np.arange(len(group))] += self._change(given)
        if self.group is None:
            reached[-1] = (group + 1) * (given < left)
        return reached

    @cached_property
    def _later_starts(self) -> Counts:
        return np.append(0, self.later_counts.cumsum())

    def at_positions(self, function: Callable[[Indices, Counts], Array], ends: Counts) -> Array:
        """Return a function of some positions among the observations that remain.

        Those are lined up from the furthest column to the one in hand. The function takes the
        number of a position's column in that line, and how far into the column it lies.
        """

        def at(positions: Counts) -> Array:
            column = self._later_starts.searchsorted(positions, "right") - 1
            return function(column, positions - self._later_starts[column])

        remaining = self.later_size + self.column.size
        return at(np.arange(remaining + 1))[ends] if remaining < ends.size else at(ends)


def _sample_counts(
    served: Serving, fewest: Counts, ranges: Counts, strata: int, rng: np.random.Generator
) -> tuple[Indices, Counts, Reals]:
    """Return a stratified sample of the counts that each state may give to its group.

    The result has the state of each count, the count, and the log of its stratum's length. The
    strata are short near the hypergeometric mean, and grow geometrically far from it.
    """
    eligible = np.maximum(served.free + served.above, 1)
    mean = served.left * (served.free / eligible)
    variance = mean * (served.above / eligible) * (1 - served.left / eligible)
    width = _EVEN_SDS * np.sqrt(variance + 1)
    first, last = np.arcsinh((np.array([fewest, fewest + ranges]) - mean) / width)
    edges = np.rint(mean + width * np.sinh(np.linspace(first, last, strata + 1))).astype(np.int64)
    lengths = np.diff(edges, axis=0)
    stratum, owner = lengths.nonzero()
    lengths = lengths[stratum, owner]
    return owner, edges[stratum, owner] + rng.integers(lengths), np.log(lengths)
