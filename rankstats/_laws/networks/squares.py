"""The networks of a sum of squares: Q is the sum over the groups of (S - n * mean)**2 / n.

Here S is the sum of a group's scores, and n is its size. Q is Kruskal and Wallis' statistic but for
a constant factor. Friedman's is the case of groups of one, whose sums go on from block to block.

A group's square is known only when its sum is, so a state holds each group's sum beside its free
places. The two numbers are packed into one, with the free places in the lowest bits. Groups of one
size can be exchanged, so they are sorted after each column. That makes up to k! states into one.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._numerics import run_starts
from ..._types import Array, Counts, Indices, Ints, Reals
from .base import ARC_WORK, Arcs, Network, States, Step
from .guesses import Outlook, Prospects, by_chi_squared
from .linear import Margin, one_at_a_time
from .table import Column, Dealing, Serving, TableStep, sums_above

_FEW_GROUPS = 6  # so few are sorted more quickly by exchanges than by NumPy's sort
_FILLS_EARLY = 4  # only a group this small is often full long before the last step
_BOUNDS_WORK = 200  # nanoseconds for each arc, most of which go on the bounds for several groups
_LEAST_DIMENSIONS = 0.5  # of a guess, so that it is never certain
_PEAK = 0.65  # of the steps; about there a walk has the most states
_MAX_POWER = 6  # with more groups, the states grow more slowly than the sums' ranges suggest
_ROUNDING = 1e-11  # of the greatest K; far above the error of a bound on Q in floating point


class Squares(NamedTuple):
    """How the groups' sums give K.

    A group's *term* is per_square * (S - n * centre)**2 / n, as a whole number. The terms add up to
    least + span * K. The centre is near the scores' mean, so that total is `at_zero` where Q is 0.
    """

    terms: Callable[[Ints, Indices], Ints]  # takes some sums, and the number of each one's group
    per_square: float
    centre: float
    at_zero: float
    least: int
    span: int
    top: int
    blur: int


class _SquaresNetwork(Network):
    """What the two networks share."""

    centres: Reals  # the means of the groups' final sums

    def _count_in(self, squares: Squares) -> None:
        self.squares = squares
        self.origin = -squares.least
        self.span = squares.span
        self.greatest = squares.top * squares.span

    def growth(self, history: list[int]) -> Reals:
        """Until the bounds begin to tell, the range of each sum but the last grows in proportion to
        the steps. And states that have multiplied twice running will do so twice more.
        """
        steps = np.arange(len(history), self.step_count + 1) / (self.step_count + 1)
        ranges = np.minimum(steps / _PEAK, (1 - steps) / (1 - _PEAK))
        growth = (ranges / ranges[0]) ** min(len(self.centres) - 1, _MAX_POWER)
        if len(history) > 2:
            factor = min(history[-1] / history[-2], history[-2] / history[-3])
            growth[:3] = np.maximum(growth[:3], factor ** np.arange(len(growth[:3])))
        return growth

    def deviates(self, prospects: Prospects) -> Reals:
        return by_chi_squared(prospects)


class GroupsNetwork(Dealing, _SquaresNetwork):
    """The groups have these sizes, in increasing order. The largest tie has the score 0."""

    def __init__(self, sizes: Counts, scores: Margin, squares: Squares, paths: float) -> None:
        outside_in = paths < math.inf
        scores = scores if outside_in else one_at_a_time(scores, len(sizes))
        super().__init__(sizes, scores.counts, outside_in=outside_in)
        self.scores = scores.scores
        self._count_in(squares)
        # A group that is full can give up its sum for its term, so that more states merge. A
        # simulation does not, since its guess needs all the sums.
        self.has_gains = not outside_in and sizes[0] <= _FILLS_EARLY
        self.arc_work = _BOUNDS_WORK + ARC_WORK * self.has_gains
        self.centres = sizes * (scores.total() / self.size)

    def steps(self) -> Iterator[Step]:
        return self.steps_by(partial(_GroupsStep, self))


class _Later(NamedTuple):
    """The blocks that come after the one in hand."""

    totals: Reals  # the sum of their lowest scores, that of their next lowest, and so on
    variance: float  # that they add to a contrast of unit length


class BlocksNetwork(_SquaresNetwork):
    """Each of the blocks has a score for every treatment, and its largest tie has the score 0."""

    has_gains = False
    arc_work = 30  # there are no paths to sort out, and the bounds are simple

    def __init__(self, blocks: list[tuple[Margin, int]], squares: Squares) -> None:
        self._count_in(squares)
        self.treatments = k = int(blocks[0][0].counts.sum())
        # Blocks on a coarser lattice come first, which keeps the states few for longest.
        order = sorted(blocks, key=lambda block: -np.gcd.reduce(block[0].scores))
        self.blocks = [(_Block(scores), copies) for scores, copies in order]
        self.step_count = sum(block.step_count * copies for block, copies in self.blocks)
        self.centres = np.full(k, sum(scores.total() * copies for scores, copies in blocks) / k)

    @property
    def start(self) -> States:
        return self.blocks[0][0].start

    def work(self, paths: float) -> float:
        return sum(block.work(paths) * copies for block, copies in self.blocks)

    def steps(self) -> Iterator[Step]:
        totals = np.sum([block.in_order * copies for block, copies in self.blocks], axis=0)
        variance = sum(block.variance * copies for block, copies in self.blocks)
        remaining = sum(copies for _, copies in self.blocks)
        for block, copies in self.blocks:
            for _ in range(copies):
                remaining -= 1
                totals = totals - block.in_order
                variance -= block.variance
                later = _Later(totals, max(variance, 0)) if remaining else None
                yield from block.steps_by(partial(_BlockStep, self, block, later))


class _Block(Dealing):
    """One block, whose observations are dealt out to groups of one."""

    def __init__(self, scores: Margin) -> None:
        k = int(scores.counts.sum())
        self.in_order = scores.scores.repeat(scores.counts).astype(float)
        self.variance = scores.sum_of_squares() / (k - 1)
        scores = one_at_a_time(scores, k)
        super().__init__(np.ones(k, dtype=np.int64), scores.counts, outside_in=True)
        self.scores = scores.scores


class _SquaresStep(TableStep):
    """A subclass gives the bounds on Q."""

    later_mean = 0.0  # what any later blocks add to each sum
    later_variance = 0.0  # and to a contrast of unit length

    def __init__(
        self,
        whole: GroupsNetwork | BlocksNetwork,
        table: GroupsNetwork | _Block,
        column: Column,
        group: int | None,
    ) -> None:
        super().__init__(table, column, group)
        self.squares = whole.squares
        self.centres = whole.centres[:, None]
        self.sizes = table.groups
        self.bits = int(self.sizes.max()).bit_length()
        self.score = int(table.scores[column.place])
        # The scores of the remaining columns, from the furthest to the one in hand.
        self.scores = table.scores[np.append(column.later, column.place)].astype(float)
        self.ends_column = group in (None, len(self.sizes) - 1)
        self.ends_table = len(column.later) == 1 and self.ends_column

    def free_places(self, states: States) -> Counts:
        return states[:-1] & (1 << self.bits) - 1

    def _sums(self, states: States) -> Ints:
        return states[:-1] >> self.bits

    def _gains(self, choice: Serving) -> Ints:
        return np.zeros_like(choice.given)

    def _change(self, given: Counts) -> Ints:
        return given * ((self.score << self.bits) - 1)

    def follow(self, states: States, arcs: Arcs) -> States:
        return self._sorted_if_complete(super().follow(states, arcs))

    def _sorted_if_complete(self, reached: States) -> States:
        if self.column.size == 1 or (self.group is not None and self.ends_column):
            self._sort(reached)
        elif self.group is None:
            is_complete = reached[-1] == 0
            reached[:, is_complete] = self._sort(reached[:, is_complete])
        return reached

    def _sort(self, states: States) -> States:
        """Sort the groups of each size, in place."""
        for alike in np.split(states[:-1], run_starts(self.sizes)[1:]):
            if len(alike) > _FEW_GROUPS:
                alike.sort(axis=0)
                continue
            for lower, upper in combinations(alike, 2):
                least = np.minimum(lower, upper)
                np.maximum(lower, upper, out=upper)
                lower[:] = least
        return states

    @abstractmethod
    def _bounds(self, reached: States) -> tuple[Reals, Reals]:
        """Return bounds on the terms still to come, over `per_square` (D35)."""

    def _open_groups(self, states: States) -> Array:
        """Return which groups' terms are still to come, for each state."""
        return np.ones((len(self.sizes), 1), dtype=bool)

    def _is_last(self, reached: States) -> bool:
        """Return whether only the largest tie is left, which adds nothing to any sum."""
        return self.ends_table and not reached[-1].any()

    def extremes(self, reached: States) -> tuple[Ints, Ints]:
        squares = self.squares
        if self._is_last(reached):
            terms = squares.terms(self._sums(reached), np.arange(len(self.sizes))[:, None])
            total = (terms * self._open_groups(reached)).sum(axis=0)
            return total, total
        least, most = (squares.per_square * own for own in self._bounds(reached))
        greatest = squares.least + squares.top * squares.span
        margin = squares.blur + 1 + _ROUNDING * greatest
        most = np.minimum(most, greatest)
        return (least - margin).astype(np.int64), (most + margin).astype(np.int64)

    def outlook(self, states: States, arcs: Arcs) -> Outlook:
        """Each free place is expected to get the mean of the later columns. The groups above also
        expect their shares of the rest of this column. That gives each group's expected square m,
        and its variance v, which falls to 0 as it fills.

        One noncentral chi-squared law stands for them all (Satterthwaite's rule). Its variance in
        each dimension is sum(v**2) / sum(v), and it has the same sum(v) and the same sum(m * v).
        """
        group, given, left, free_places, above = arcs.choice
        free = self.free_places(states).astype(float)
        weights = 1 / self.sizes[:, None]
        later = self.scores[:-1]
        later_mean = later @ self.later_counts / self.later_size
        item_variance = (later - later_mean) ** 2 @ self.later_counts / max(self.later_size - 1, 1)
        excess = self.score - later_mean
        expected = self._sums(states) + free * later_mean + (self.later_mean - self.centres)
        unfilled = free * weights

        def four_sums(m: Reals, v: Reals) -> Reals:
            return np.array([m, m * v, v, v * v])

        # The sums over all the groups, and then the change in the group that is served.
        each = four_sums(weights * expected**2, self.later_variance + item_variance * unfilled)
        place = group * states.shape[1] + arcs.source
        weight = weights[group, 0]
        served = weight * (expected.take(place) + given * excess) ** 2
        sums = four_sums(
            served, self.later_variance + item_variance * weight * (free_places - given)
        )
        sums += (each.sum(axis=1, keepdims=True) - each).reshape(4, -1).take(place, axis=1)
        square, moving, variances, squared_variances = sums
        # The sums cannot all move one way. This is the part of the expected vector that lies so.
        common = (unfilled * expected).sum(axis=0)[arcs.source]
        common += weight * given * ((free_places - given) * excess - expected.take(place))

        if self.column.size > 1:
            share = (left - given) / np.maximum(above, 1)
            shift = share * excess  # for each free place of the groups above
            added = excess**2 * share * (1 - share)  # to the variance of each of those places

            def over_above(values: Reals) -> Reals:
                return sums_above(values).take(place)

            def change_in_squares(factors: Reals) -> Reals:
                return shift * (
                    2 * over_above(factors * expected) + shift * over_above(factors * free)
                )

            square += change_in_squares(unfilled)
            moving += (item_variance + added) * change_in_squares(unfilled**2)
            moving += added * over_above(unfilled * each[0])
            common_above = over_above(unfilled * expected) + shift * over_above(unfilled * free)
            moving -= added * common_above**2 / np.maximum(above, 1)
            common += shift * over_above(unfilled * free)
            variances += added * over_above(unfilled)
            squared_variances += added * (2 * item_variance + added) * over_above(unfilled**2)

        moving -= item_variance * common**2 / (self.later_size + left - given)
        variance = np.maximum(squared_variances, 0) / np.maximum(variances, 1e-100)
        divisor = np.maximum(variance, 1e-100)
        moving = np.clip(moving / divisor, 0, len(free) * np.maximum(square, 0))
        # The sums have a fixed total, which takes one dimension away.
        dimensions = np.clip(variances / divisor - 1, _LEAST_DIMENSIONS, len(free))
        unit = self.squares.per_square
        certain = self.squares.at_zero + unit * (square - moving)
        return Outlook(unit * moving, unit * variance, certain, dimensions)


class _GroupsStep(_SquaresStep):
    def __init__(self, network: GroupsNetwork, column: Column, group: int | None) -> None:
        super().__init__(network, network, column, group)
        self.has_gains = network.has_gains

    def arcs(self, states: States, limit: float, rng: np.random.Generator | None) -> Arcs | None:
        arcs = super().arcs(states, limit, rng)
        if arcs and self.has_gains:
            group, given, _, free, _ = arcs.choice
            filling = np.flatnonzero((given == free) & (given > 0))
            sums = states[group[filling], arcs.source[filling]] >> self.bits
            arcs.gain[filling] = self.squares.terms(
                sums + given[filling] * self.score, group[filling]
            )
        return arcs

    def follow(self, states: States, arcs: Arcs) -> States:
        reached = TableStep.follow(self, states, arcs)
        if self.has_gains:
            reached[:-1] *= self._open_groups(reached)
        return self._sorted_if_complete(reached)

    def _open_groups(self, states: States) -> Array:
        return self.free_places(states) > 0 if self.has_gains else super()._open_groups(states)

    def _bounds(self, reached: States) -> tuple[Reals, Reals]:
        free = self.free_places(reached)
        remaining = free.sum(axis=0)

        def total_of(values: Reals, positions: Counts) -> Reals:
            before = np.append(0, (values[:-1] * self.later_counts).cumsum())
            return self.at_positions(lambda own, into: before[own] + values[own] * into, positions)

        # The open groups will have a known mean. Their terms are their squares about that, and a
        # constant for its distance from the centre.
        is_open = self._open_groups(reached)
        sizes = self.sizes[:, None] * is_open
        weights = is_open / self.sizes[:, None]
        sums = self._sums(reached)
        total = total_of(self.scores, remaining)
        open_mean = (sums.sum(axis=0) + total) / sizes.sum(axis=0)
        deviations = sums - sizes * open_mean
        constant = sizes.sum(axis=0) * (open_mean - self.squares.centre) ** 2

        # Each group alone: its free places take the furthest of the scores, or the nearest.
        furthest = deviations + total_of(self.scores, free)
        nearest = deviations + total - total_of(self.scores, remaining - free)
        low = np.minimum(furthest, nearest)
        high = np.maximum(furthest, nearest)
        least = (weights * np.maximum(np.maximum(low, -high), 0) ** 2).sum(axis=0)
        most = (weights * np.maximum(-low, high) ** 2).sum(axis=0)

        # All the groups together: the final vector lies in a ball around the expected one.
        mean = total / remaining
        length = np.sqrt((weights * (deviations + free * mean) ** 2).sum(axis=0))
        squares = total_of(self.scores**2, remaining)
        spread = np.maximum(squares - total * mean, 0) + _ROUNDING * squares
        radius = np.sqrt(spread * (weights * free).max(axis=0))
        least = np.maximum(least, np.maximum(length - radius, 0) ** 2)
        return constant + least, constant + np.minimum(most, (length + radius) ** 2)


class _BlockStep(_SquaresStep):
    def __init__(
        self,
        network: BlocksNetwork,
        block: _Block,
        later: _Later | None,
        column: Column,
        group: int | None,
    ) -> None:
        super().__init__(network, block, column, group)
        self.later = later
        if later:
            self.later_mean = float(later.totals.mean())
            self.later_variance = later.variance

    def follow(self, states: States, arcs: Arcs) -> States:
        if not (self.ends_table and self.later):
            return super().follow(states, arcs)
        # The next block starts with every place free.
        reached = TableStep.follow(self, states, arcs)
        reached[:-1] |= 1
        return self._sort(reached)

    def _is_last(self, reached: States) -> bool:
        return self.ends_table and not self.later

    @cached_property
    def _still_to_come(self) -> Reals:
        """The totals of the later blocks, and of this block's other scores padded with zeros."""
        unplaced = self.scores[:-1].repeat(self.later_counts)
        own = np.sort(np.pad(unplaced, (0, len(self.sizes) - len(unplaced))))
        return own + self.later.totals if self.later else own

    def _bounds(self, reached: States) -> tuple[Reals, Reals]:
        # The treatments are in order of their sums, and so are the totals still to come.
        coming = self._still_to_come[:, None]
        deviations: Array = self._sums(reached) - (self.centres - coming.mean())
        coming = coming - coming.mean()
        most = ((deviations + coming) ** 2).sum(axis=0)
        square = (deviations**2).sum(axis=0)
        along = square + (deviations * coming[::-1]).sum(axis=0)
        least = np.maximum(along, 0) ** 2 / np.maximum(square, 1e-300)
        constant = self.squares.at_zero / self.squares.per_square
        return constant + least, constant + most
