"""The network of a linear statistic: each observation adds its row's score times its column's."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._numerics import EPSILON, exact_dot
from ..._types import Array, Counts, Indices, Ints, Scores
from .base import Arcs, Network, States, Step, cheapest
from .guesses import Outlook
from .table import (
    Column,
    Serving,
    TableNetwork,
    TableStep,
    corner_table,
    largest_group,
    running_sums,
    sums_above,
)

MAX_SUM = 2**60  # of the products' sizes, which leaves room for several such sums in an int64
_SINGLY_PER_GROUP = 3  # a column with more observations than this for each group is dealt out whole


class Margin(NamedTuple):
    """Distinct scores in increasing order, and how many observations have each."""

    scores: Array
    counts: Counts

    def centred(self) -> "Margin":
        """Return the scores less that of the largest group, whose observations then add nothing."""
        return Margin(self.scores - self.scores[largest_group(self.counts)], self.counts)

    def negated(self) -> "Margin":
        return Margin(-self.scores[::-1], self.counts[::-1])

    def total(self) -> int:
        return exact_dot(self.counts, self.scores)

    def sum_of_squares(self) -> float:
        """Return the sum of the observations' squared distances from their mean."""
        scores = self.scores.astype(float)
        return float((scores - scores @ self.counts / self.counts.sum()) ** 2 @ self.counts)

    @property
    def is_symmetric(self) -> bool:
        gaps = np.diff(self.scores)
        return bool((gaps == gaps[::-1]).all() and (self.counts == self.counts[::-1]).all())


def products(first: Scores, second: Scores, dropped_bits: int) -> Ints:
    """Return the products of integer scores. Where those would overflow, their last bits are
    dropped by rounding.
    """
    if not dropped_bits:
        return first * second
    return np.rint(np.ldexp(first.astype(float), -dropped_bits) * second).astype(np.int64)


def extreme_sums(rows: Margin, columns: Margin, dropped_bits: int) -> tuple[int, int]:
    """Return the least and the greatest sum, which pair the scores in opposite orders and in the
    same order (D32).
    """

    def in_order(other: Margin) -> int:
        row, column, counts = corner_table(rows.counts, other.counts)
        return exact_dot(counts, products(rows.scores[row], other.scores[column], dropped_bits))

    return -in_order(columns.negated()), in_order(columns)


def linear_network(first: Margin, second: Margin, dropped_bits: int, paths: float) -> Network:
    """Return the network whose groups are whichever margin makes the walk cheaper."""
    margins = first.centred(), second.centred()
    extremes = extreme_sums(*margins, dropped_bits)
    both_ways = (
        _LinearNetwork(*pair, dropped_bits, extremes, outside_in=paths < math.inf)
        for pair in (margins, margins[::-1])
    )
    return cheapest(both_ways, paths)


def one_at_a_time(columns: Margin, groups: int) -> Margin:
    """Return the columns with the small ones split into single observations, for so many groups.

    A sum does not depend on how equal scores are grouped. A walk that keeps all its paths is
    quicker so, since it then needs no states for a column that is partly dealt out.
    """
    is_split = columns.counts <= _SINGLY_PER_GROUP * groups
    is_split[largest_group(columns.counts)] = False
    parts = np.where(is_split, columns.counts, 1)
    return Margin(columns.scores.repeat(parts), (columns.counts // parts).repeat(parts))


class _LinearNetwork(TableNetwork):
    def __init__(
        self,
        rows: Margin,
        columns: Margin,
        dropped_bits: int,
        extremes: tuple[int, int],
        *,
        outside_in: bool,
    ) -> None:
        if not outside_in:
            columns = one_at_a_time(columns, len(rows.counts))
        super().__init__(rows.counts, columns.counts, extremes, outside_in=outside_in)
        self.row_scores = rows.scores
        self.column_scores = columns.scores
        self.dropped_bits = dropped_bits

    def steps(self) -> Iterator[Step]:
        return self.steps_by(partial(_LinearStep, self))


class _LinearStep(TableStep):
    def __init__(self, network: _LinearNetwork, column: Column, group: int | None) -> None:
        super().__init__(network, column, group)
        self.network = network
        # The scores of the remaining columns, from the furthest to the one in hand.
        self.scores = network.column_scores[np.append(column.later, column.place)]

    @cached_property
    def _real_scores(self) -> Array:
        return np.ldexp(self.scores.astype(float), -self.network.dropped_bits)

    def _gains(self, choice: Serving) -> Ints:
        each = products(self.network.row_scores, self.scores[-1:], self.network.dropped_bits)
        return each[choice.group] * choice.given

    def extremes(self, reached: States) -> tuple[Ints, Ints]:
        network = self.network
        free = reached[:-1]
        scores = self._real_scores if network.dropped_bits else self.scores
        before = np.append(0, (scores[:-1] * self.later_counts).cumsum())

        def score_total(column: Indices, into: Counts) -> Array:
            return before[column] + scores[column] * into

        def paired_in_order(order: slice) -> Array:
            # Summation by parts: the total up to a group's end counts with the step in its score.
            totals = self.at_positions(score_total, running_sums(free[order]))
            steps = -np.diff(network.row_scores[order], append=0).astype(totals.dtype)
            return np.einsum("i,ij->j", steps, totals)

        rising = paired_in_order(slice(None))
        falling = paired_in_order(slice(None, None, -1))
        least, most = (rising, falling) if self.column.direction > 0 else (falling, rising)
        if not network.dropped_bits:
            return least, most
        # Each product is rounded, and so is each term above. The last column adds exactly 0.
        unplaced = free.sum(axis=0) - network.columns[network.last]
        largest_term = np.abs(network.row_scores).max() * (np.abs(scores) @ self._counts)
        margin = unplaced + (unplaced > 0) * 4 * EPSILON * (len(free) + len(scores)) * largest_term
        return (least - margin).astype(np.int64), (most + margin).astype(np.int64)

    @property
    def _counts(self) -> Counts:
        return np.append(self.later_counts, self.column.size)

    def outlook(self, states: States, arcs: Arcs) -> Outlook:
        """The rest of this column is a draw from the groups above. The later columns then make a
        linear statistic, whose variance is the product of the two margins' sums of squares over
        one less than their size.
        """
        group, given, left, _, above = arcs.choice
        row_scores = self.network.row_scores.astype(float)
        later = self._real_scores[:-1]
        later_mean = later @ self.later_counts / self.later_size
        later_squares = (later - later_mean) ** 2 @ self.later_counts

        # The sums of the free places' scores and of their squares, once this arc is taken.
        free = states[:-1].astype(float)
        score = row_scores[group]
        total = (row_scores @ free)[arcs.source] - given * score
        squares = (row_scores**2 @ free)[arcs.source] - given * score**2
        mean: Array = np.zeros(1)
        variance: Array = np.zeros(1)
        if self.column.size > 1:
            left = left - given
            share = left / np.maximum(above, 1)
            total_above = sums_above(free * row_scores[:, None])[group, arcs.source]
            squares_above = sums_above(free * row_scores[:, None] ** 2)[group, arcs.source]
            spread = np.maximum(squares_above - total_above**2 / np.maximum(above, 1), 0)
            own = self._real_scores[-1]
            mean = own * share * total_above
            variance = (own - later_mean) ** 2 * share * (1 - share) * spread
            total -= share * total_above
            squares -= share * squares_above
        spread = np.maximum(squares - total**2 / self.later_size, 0)
        later_variance = spread * (later_squares / max(self.later_size - 1, 1))
        return Outlook(mean + later_mean * total, variance + later_variance)
