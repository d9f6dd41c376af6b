"""The network of Kendall's S, which is the concordant pairs less the discordant ones.

A pair is counted when the first of its two observations is placed. The other is then in a later
column, and will take one of the places that are still free.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._types import Array, Counts, Indices, Integers, Ints
from .base import Arcs, Network, States, Step, cheapest
from .guesses import Outlook
from .table import Serving, TableNetwork, TableStep, corner_table, running_sums, sums_above


def pairs_among(counts: Integers) -> Integers:
    return counts * (counts - 1) // 2


def tied_pairs(counts: Counts) -> int:
    """Return the number of pairs that lie within one of these groups."""
    return int(np.sum(pairs_among(counts)))


def untied_pairs(counts: Counts) -> int:
    """Return the number of pairs from two different groups."""
    return int(pairs_among(int(counts.sum()))) - tied_pairs(counts)


def extreme_concordance(rows: Counts, columns: Counts) -> tuple[int, int]:
    """Return the least and the greatest S, which pair the two in opposite orders and in the same
    order (D32).
    """
    untied = untied_pairs(rows) - tied_pairs(columns)
    # A pair that ties in both variables was subtracted twice.
    opposite = untied + tied_pairs(corner_table(rows, columns[::-1])[2])
    alike = untied + tied_pairs(corner_table(rows, columns)[2])
    return -opposite, alike


def concordance_network(first: Counts, second: Counts, span: int, paths: float) -> Network:
    """Return the network whose groups are whichever margin makes the walk cheaper.

    `span` is the change in S for one index of the law.
    """
    extremes = extreme_concordance(first, second)
    both_ways = (
        _ConcordanceNetwork(*pair, extremes, outside_in=paths < math.inf)
        for pair in ((first, second), (second, first))
    )
    network = cheapest(both_ways, paths)
    network.span = span
    return network


class _ConcordanceNetwork(TableNetwork):
    def steps(self) -> Iterator[Step]:
        return self.steps_by(partial(_ConcordanceStep, self))


class _ConcordanceStep(TableStep):
    def _later_below(self, choice: Serving) -> Array:
        """Return how many observations of the later columns will lie below the group served."""
        return self.later_size + choice.left - choice.free - choice.above

    def _gains(self, choice: Serving) -> Ints:
        later_above = choice.above - (choice.left - choice.given)
        return self.column.direction * choice.given * (later_above - self._later_below(choice))

    def extremes(self, reached: States) -> tuple[Ints, Ints]:
        free = reached[:-1]
        remaining = free.sum(axis=0)
        before = np.append(0, np.cumsum(pairs_among(self.later_counts)))
        lengths = np.append(self.later_counts, self.column.size)
        column_ties = before[-1] + pairs_among(remaining - self.later_size)
        untied = pairs_among(remaining) - np.sum(pairs_among(free), axis=0) - column_ties

        def into_column(_: Indices, into: Counts) -> Counts:
            return into

        def rest_of_column(column: Indices, into: Counts) -> Counts:
            return lengths[column] - into

        def tied_in_both(counts: Counts) -> Ints:
            # These are the pairs within a column, less those that the start of a group divides.
            starts = running_sums(counts) - counts
            earlier = self.at_positions(into_column, starts)
            own = np.minimum(self.at_positions(rest_of_column, starts), counts)
            return column_ties - (earlier * own).sum(axis=0)

        rising = untied + tied_in_both(free)
        falling = untied + tied_in_both(free[::-1])
        return (-rising, falling) if self.column.direction > 0 else (-falling, rising)

    def outlook(self, states: States, arcs: Arcs) -> Outlook:
        """The rest of this column is a draw from the groups above, and each of its observations
        counts the free places above it less those below. The later columns then make an S with mean
        0. Its variance is that for untied groups, reduced as the groups' ties reduce their ranks'.
        """
        choice = Serving(*arcs.choice)
        size = float(self.later_size)
        later = self.later_counts.astype(float)
        untied_variance = (size**3 - (later**3).sum()) / 9 + (size**2 - (later**2).sum()) / 6

        free = states[:-1].astype(float)
        cubes = free * free * free
        served = choice.free.astype(float)
        after = served - choice.given
        tied_cubes = (
            cubes.sum(axis=0)[arcs.source] - served * served * served + after * after * after
        )
        mean = np.zeros(len(served))
        variance = np.zeros(1)
        if self.column.size > 1:
            left = choice.left - choice.given
            above = np.maximum(choice.above, 1.0)
            kept = 1 - left / above
            cubes_above = sums_above(cubes)[choice.group, arcs.source]
            mean -= self.column.direction * left * (self._later_below(choice) + after)
            variance = kept * (1 - kept) * np.maximum(above * above * above - cubes_above, 0) / 3
            tied_cubes -= cubes_above * (1 - kept * kept * kept)
        untied_share = np.maximum(size**3 - tied_cubes, 0) / max(size**3 - size, 1)
        return Outlook(mean, variance + untied_variance * untied_share)
