"""The walk itself, which takes all its paths through one step after another.

It is asked about a *window* low..high of the values of K. A path is *settled* as soon as the bounds
on its future show that it must end below the window, or above it (D32). Its chance is then added to
that side, and it goes no further. So the walk gives the chance of each value within the window, and
of each side. A narrow window, or one far out in a tail, settles most paths early.
"""

from typing import NamedTuple

import numpy as np

from ...._laws.networks.base import Arcs, Network, States, Step
from ...._numerics import log_sum, log_sums_by
from ...._samples.rows import label_columns
from ...._types import Array, Indices, Ints, Logs, Mask
from .paths import Children, Paths, log_sums_of_runs


class WindowChances(NamedTuple):
    """What a finished walk found. The logs have a row for each replicate."""

    low: int
    high: int
    values: Ints  # those of K within the window that were reached, in increasing order
    logs: Logs  # a column for all that lie below the window, one for each value, and one for above

    def holds(self, low: int, high: int) -> bool:
        return self.low <= low and high <= self.high

    def tail(self, k: Indices, upper: Mask) -> Logs:
        """Return log P(K <= k), or log P(K > k) where `upper`, for k in low - 1..high."""
        within = self.values.searchsorted(k, "right")
        below = np.logaddexp.accumulate(self.logs, axis=1)
        above = np.logaddexp.accumulate(self.logs[:, ::-1], axis=1)[:, ::-1]
        return np.where(upper, above[:, within + 1], below[:, within])

    def mass(self, first: Indices, last: Indices) -> Logs:
        """Return the log chance of each range of values within the window."""
        ends = np.array([self.values.searchsorted(first), self.values.searchsorted(last, "right")])
        sums = np.logaddexp.reduceat(self.logs, ends.T.ravel() + 1, axis=1)[:, ::2]
        return np.where(ends[0] < ends[1], sums, -np.inf)


class Crossing(NamedTuple):
    """A step that is half taken: its states are known, and its paths are still to be merged."""

    states: States
    replicate: Indices
    least: Ints
    most: Ints
    children: Children


class Walker:
    """One or more independent walks through a network, side by side.

    A caller takes each step by `cross` and then `arrive`, and may give up between the two.
    """

    def __init__(self, network: Network, low: int, high: int, replicates: int = 1) -> None:
        self.window = low, high
        self.span = network.span
        self.low = low * network.span
        self.high = high * network.span
        self.replicates = replicates
        self.has_gains = network.has_gains
        self.log_settled = np.full((2, replicates), -np.inf)  # below the window, and above it
        ones = np.ones(replicates, dtype=np.int64)
        self.paths = Paths(
            network.start.repeat(replicates, axis=1),
            np.arange(replicates),
            -network.origin * ones,
            (network.greatest - network.origin) * ones,
            ones,
            network.origin * ones,
            np.zeros(replicates),
        )

    @property
    def is_done(self) -> bool:
        """Whether every path is settled."""
        return not len(self.paths.totals)

    def _settle(self, is_below: Mask, is_above: Mask, replicate: Indices, logs: Logs) -> Mask:
        """Add up the chances that must end below or above the window. Return which ones remain."""
        for side, is_settled in enumerate((is_below, is_above)):
            own = logs[is_settled]
            if not len(own):
                continue
            if self.replicates == 1:
                found = log_sum(own)
            else:
                found = log_sums_by(replicate[is_settled], own, self.replicates)
            self.log_settled[side] = np.logaddexp(self.log_settled[side], found)
        return ~(is_below | is_above)

    def cross(self, step: Step, arcs: Arcs) -> Crossing | None:
        """Follow the arcs, and settle each whose paths all end on one side. None means that this
        has completed the step.
        """
        paths = self.paths
        reached = step.follow(paths.states, arcs)
        replicate = paths.replicate[arcs.source]
        distinct, target = label_columns(
            np.vstack([replicate, reached]) if self.replicates > 1 else reached
        )
        states = reached.take(distinct, axis=1)
        least, most = step.extremes(states)
        if not self.has_gains:
            logs = log_sums_by(target, paths.logs[arcs.source] + arcs.log_chance, len(distinct))
            totals = np.full(len(distinct), paths.totals[0])
            ones = np.ones_like(totals)
            self._keep_unsettled(
                Paths(states, replicate[distinct], least, most, ones, totals, logs)
            )
            return None

        starts = paths.starts
        lowest = paths.totals[starts][arcs.source] + arcs.gain + least[target]
        highest = paths.totals[starts + paths.counts - 1][arcs.source] + arcs.gain + most[target]
        logs = log_sums_of_runs(paths.logs, starts)[arcs.source] + arcs.log_chance
        kept = np.flatnonzero(self._settle(highest < self.low, lowest > self.high, replicate, logs))
        if not len(kept):
            self.paths = paths._replace(totals=paths.totals[:0])
            return None
        kept = kept[target[kept].argsort()]
        children = Children(
            paths, arcs.source[kept], target[kept], arcs.gain[kept], arcs.log_chance[kept]
        )
        return Crossing(states, replicate[distinct], least, most, children)

    def _keep_unsettled(self, paths: Paths) -> None:
        """Settle what can be, among states that each have a single path."""
        is_below = paths.totals + paths.most < self.low
        is_above = paths.totals + paths.least > self.high
        kept = np.flatnonzero(self._settle(is_below, is_above, paths.replicate, paths.logs))
        self.paths = Paths._make(column.take(kept, axis=-1) for column in paths)

    def arrive(self, crossing: Crossing) -> None:
        """Merge the paths that have crossed, and settle those that can be."""
        states, replicate, least, most, children = crossing
        counts = np.zeros(len(least), dtype=np.int64)
        kept_totals: list[Array] = []
        kept_logs: list[Array] = []
        for own, lengths, totals, logs in children.merged():
            is_below = totals < (self.low - most[own]).repeat(lengths)
            is_above = totals > (self.high - least[own]).repeat(lengths)
            kept = self._settle(is_below, is_above, replicate[own].repeat(lengths), logs)
            counts[own] = np.add.reduceat(kept, lengths.cumsum() - lengths, dtype=np.int64)
            kept_totals.append(totals[kept])
            kept_logs.append(logs[kept])
        live = np.flatnonzero(counts)
        self.paths = Paths(
            states.take(live, axis=1),
            replicate[live],
            least[live],
            most[live],
            counts[live],
            np.concatenate(kept_totals),
            np.concatenate(kept_logs),
        )

    def finish(self) -> WindowChances:
        """Return what was found, once the last step is taken or every path is settled."""
        below, above = self.log_settled
        paths = self.paths
        if self.is_done:
            return WindowChances(*self.window, paths.totals, np.column_stack([below, above]))
        ends = (paths.totals + paths.least.repeat(paths.counts)) // self.span
        values, column = np.unique(ends, return_inverse=True)
        place = paths.replicate.repeat(paths.counts) * len(values) + column
        logs = log_sums_by(place, paths.logs, self.replicates * len(values))
        return WindowChances(
            *self.window, values, np.column_stack([below, logs.reshape(len(below), -1), above])
        )
