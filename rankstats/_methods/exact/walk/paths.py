"""The paths that a walk has in hand, and how equal ones are merged.

Paths that reach the same state with the same total have the same future, so they become one path
with the sum of their chances. Every term is positive, so a tail keeps its relative accuracy.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._laws.base import MAX_TOP
from ...._laws.networks.base import States
from ...._numerics import LOG_MAX_COUNT, parts_by_size, run_starts
from ...._types import Counts, Indices, Ints, Logs, Reals

_CHILDREN_AT_ONCE = 1 << 16  # so many stay in the cache
_SLOTS_PER_CHILD = 6  # with more totals to choose from than this, sorting beats a slot for each
# The work in nanoseconds for one child, by the two ways of merging.
_SLOTTED_WORK = 11
_SORTED_WORK = 80
_PARENT_WORK = 35  # besides, for each path that is extended


class Paths(NamedTuple):
    """Some states and their paths. Each state's paths lie together, by increasing total."""

    states: States
    replicate: Indices  # for each state, which of the independent walks it belongs to
    least: Ints  # for each state, bounds on the gains that are still to come
    most: Ints
    counts: Counts  # of each state's paths
    totals: Ints
    logs: Logs  # of the paths' chances

    @property
    def starts(self) -> Indices:
        """The place of each state's first path."""
        return self.counts.cumsum() - self.counts


def log_sums_of_runs(logs: Logs, starts: Indices) -> Logs:
    """Return the log of the sum of each run of chances, which are all positive."""
    if len(starts) == len(logs):
        return logs
    peaks = np.maximum.reduceat(logs, starts)
    scaled = np.exp(logs - peaks.repeat(np.diff(starts, append=len(logs))))
    return peaks + np.log(np.add.reduceat(scaled, starts))


class Merged(NamedTuple):
    """Distinct paths, in order of the state that they have reached and then of their total."""

    states: Indices  # the numbers of those states
    counts: Counts  # of the paths that have reached each
    totals: Ints
    logs: Logs


class Children:
    """The paths that arise when every path of a state takes each of some arcs.

    The arcs come in order of the state that they lead to, which is their `target`.
    """

    def __init__(
        self, paths: Paths, source: Indices, target: Indices, gain: Ints, log_chance: Logs
    ) -> None:
        self.paths = paths
        self.target = target
        self.gain = gain
        self.log_chance = log_chance
        self.first = paths.starts[source]
        self.lengths = paths.counts[source]
        self.count = int(self.lengths.sum())

        # Each state that is reached has its first arc, and a range of totals.
        self.first_arc = run_starts(target)
        greatest = paths.totals[self.first + self.lengths - 1] + gain
        self.lowest = np.minimum.reduceat(paths.totals[self.first] + gain, self.first_arc)
        self.widths = np.maximum.reduceat(greatest, self.first_arc) - self.lowest + 1
        self.slots = float(self.widths.sum(dtype=float))
        fits_float = np.ptp(paths.logs) + np.ptp(log_chance) < LOG_MAX_COUNT
        self.is_slotted = bool(fits_float) and self.slots <= _SLOTS_PER_CHILD * self.count

    @property
    def work(self) -> float:
        return self.count * (
            _SLOTTED_WORK if self.is_slotted else _SORTED_WORK
        ) + _PARENT_WORK * len(self.paths.totals)

    @property
    def most_merged(self) -> float:
        """A bound on the number of distinct children."""
        return min(self.count, self.slots)

    def merged(self) -> Iterator[Merged]:
        """Yield the distinct children, for a few of the states reached at a time."""
        arc_ends = np.append(self.first_arc, len(self.target))
        sizes = np.add.reduceat(self.lengths, self.first_arc)
        merge = self._by_slots if self.is_slotted else self._by_sorting
        for reached in parts_by_size(sizes, _CHILDREN_AT_ONCE):
            yield merge(reached, slice(arc_ends[reached.start], arc_ends[reached.stop]))

    def _parents(self, arcs: slice) -> Indices:
        lengths = self.lengths[arcs]
        parents = (self.first[arcs] - (lengths.cumsum() - lengths)).repeat(lengths)
        parents += np.arange(len(parents))
        return parents

    def _slots(self, reached: slice, arcs: slice, parents: Indices) -> tuple[Ints, Ints]:
        """Return each child's slot among all the totals of these states, and what to subtract from
        a slot of each state to have its total.
        """
        widths = self.widths[reached]
        offsets = widths.cumsum() - widths - self.lowest[reached]
        arc_counts = np.diff(self.first_arc[reached], append=arcs.stop)
        slots = (offsets.repeat(arc_counts) + self.gain[arcs]).repeat(self.lengths[arcs])
        slots += self.paths.totals.take(parents)
        return slots, offsets

    @cached_property
    def _scaled_chances(self) -> tuple[Reals, Reals, float]:
        """The chances of the paths and of the arcs, each over their greatest; and the log of the
        product of those two.
        """
        logs = self.paths.logs
        log_scale = float(logs.max() + self.log_chance.max())
        return np.exp(logs - logs.max()), np.exp(self.log_chance - self.log_chance.max()), log_scale

    def _by_slots(self, reached: slice, arcs: slice) -> Merged:
        of_paths, of_arcs, log_scale = self._scaled_chances
        parents = self._parents(arcs)
        slots, offsets = self._slots(reached, arcs, parents)
        chances = of_arcs[arcs].repeat(self.lengths[arcs])
        chances *= of_paths.take(parents)
        sums = np.bincount(slots, chances)
        filled = np.flatnonzero(sums > 0)
        counts = np.diff(filled.searchsorted(self.widths[reached].cumsum()), prepend=0)
        logs = np.log(sums.take(filled))
        logs += log_scale
        filled -= offsets.repeat(counts)
        return Merged(self.target[self.first_arc[reached]], counts, filled, logs)

    def _by_sorting(self, reached: slice, arcs: slice) -> Merged:
        lengths = self.lengths[arcs]
        parents = self._parents(arcs)
        target = self.target[arcs].repeat(lengths)
        totals = self.paths.totals.take(parents) + self.gain[arcs].repeat(lengths)
        logs = self.paths.logs.take(parents) + self.log_chance[arcs].repeat(lengths)
        if self.slots < MAX_TOP:
            # The children are sorted runs already, which a stable sort turns to account.
            order = self._slots(reached, arcs, parents)[0].argsort(kind="stable")
        else:
            order = np.lexsort((totals, target))
        totals = totals[order]
        is_new = (totals[1:] != totals[:-1]) | (target[1:] != target[:-1])
        starts = np.flatnonzero(np.append(True, is_new))
        states = self.target[self.first_arc[reached]]
        counts = np.diff(target[starts].searchsorted(states, "right"), prepend=0)
        return Merged(states, counts, totals[starts], log_sums_of_runs(logs[order], starts))
