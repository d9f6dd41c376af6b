"""The laws of Kruskal and Wallis' statistic and of Friedman's, which are sums of squares.

Each is a constant times Q, the sum over the groups of (S - n * mean)**2 / n. K is a whole-number
multiple of Q less a constant, wherever that fits in an int64. So statistics that are equal count as
equal. Otherwise Q is put on a grid of 60 bits, with a blur.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from .._numerics import chunks, first_sums, safe_log
from .._types import Array, Counts, Indices, Ints, Logs, Numbers, Reals
from .base import Law
from .clumps import log_modulus
from .cumulants import cumulants_from_moments, power_sums
from .groups import Signs, Subset
from .networks.base import Network
from .networks.linear import MAX_SUM, Margin
from .networks.squares import BlocksNetwork, GroupsNetwork, Squares
from .permuted import Permuted, arrangements, combined_outcomes, shuffled_codes
from .permuted_sum import MarginLists
from .resolution import Resolution
from .scale import ROUNDING, Scale
from .square_moments import MAX_ORDER, block_moments, central_power_sums, group_moments
from .summands import sum_of

_MAX_ORDERINGS = 2000  # sets of groups, among which the greatest Q is sought


class ChiSquaredLike(NamedTuple):
    """What the formulas need of a statistic. An array has an entry for each row of a batch."""

    freedom: int  # the degrees of freedom, which are also the statistic's mean
    ceiling: Numbers  # the statistic cannot exceed this
    moments: Callable[[int], Reals]  # takes an order; returns a row for each moment from the 0th


def of_groups(sizes: Counts, scores: Reals, counts: Counts) -> ChiSquaredLike:
    """Describe Kruskal and Wallis' statistic, for rows of tie groups' scores and counts."""
    size = int(sizes.sum())

    def moments(order: int) -> Reals:
        return group_moments(sizes, central_power_sums(standardized, counts, 2 * order))

    # The statistic is Q itself, for scores whose variance is 1.
    variance = central_power_sums(scores, counts, 2)[2] / (size - 1)
    standardized = scores / np.sqrt(np.where(variance > 0, variance, 1))[:, None]
    return ChiSquaredLike(len(sizes) - 1, size - 1, moments)


def of_blocks(scores: Reals, add_up: Callable[[Array], Array]) -> ChiSquaredLike:
    """Describe Friedman's statistic, from a row of scores for each kind of block.

    `add_up` takes a number for each kind, and returns its total over the blocks of each test.
    """
    k = scores.shape[1]
    ones = np.ones(scores.shape, dtype=np.int64)
    scores = scores / max(np.ptp(scores, axis=1).max(), 1e-300)
    squares = central_power_sums(scores, ones, 2)[2]
    variance = np.maximum(add_up(squares), 1e-300) / (k - 1)

    def moments(order: int) -> Reals:
        found = block_moments(k, central_power_sums(scores, ones, 2 * order), add_up)
        return found / np.where(variance > 1e-200, variance, 1) ** np.arange(order + 1)[:, None]

    # Q is greatest if every block adds its whole length in one direction.
    return ChiSquaredLike(k - 1, add_up(np.sqrt(squares)) ** 2 / variance, moments)


class TwoSamples(NamedTuple):
    """With two groups, the law of a linear statistic that gives both their sums."""

    law: Law
    first_least: int  # the first group's sum is this, plus `unit` times that law's K
    unit: int


class Quadratic(Permuted):
    """A subclass gives its sums' moments, its network and its draws."""

    max_order = MAX_ORDER
    series_orders = (2, 4, 6, 8)

    def __init__(
        self, sizes: Counts, total: int, greatest: Fraction, sum_blur: Resolution, variance: float
    ) -> None:
        """`total` is that of all the scores, and `greatest` is the greatest Q or a bound on it.

        `sum_blur` is the resolution of one group's sum. The statistic is Q over `variance`.
        """
        self.sizes = sizes
        self.total = total
        self.score_variance = variance
        self.score_mean = Fraction(total, int(sizes.sum()))
        size = int(sizes.sum())
        common = math.lcm(*sizes.tolist())
        # The scores are measured from a whole number near their mean, which keeps the terms small.
        self._whole_centre = round(self.score_mean)
        rest = total - size * self._whole_centre
        at_zero = Fraction(common * rest**2, size)
        self.is_whole = not sum_blur.blur and common * (greatest + 1) + at_zero <= MAX_SUM
        if self.is_whole:
            self._weights = common // sizes
            # A square has the parity of its root, so with odd weights the total's parity is fixed.
            span = 2 if (self._weights % 2).all() else 1
            least = math.ceil(at_zero) + (math.ceil(at_zero) - rest) % span
            per_square = Fraction(common)
            centre = float(self._whole_centre)
        else:
            span, least, at_zero = 1, 0, Fraction()
            per_square = Fraction(2) ** (MAX_SUM.bit_length() - 2 - math.frexp(greatest)[1])
            centre = float(self.score_mean)
            # An error e in the vector of sums changes its square by at most e * (2 * length + e).
            error = int(sum_blur.blur) * math.sqrt((1 / sizes).sum())
            rounding = error * (2 * math.sqrt(greatest) + error) + ROUNDING * float(greatest)
            blur = min(math.ceil(rounding * per_square) + len(sizes), MAX_SUM)
            self.resolution = Resolution(blur, sum_blur.crowded)
        # K is `zero` plus `per_square` times Q.
        self.per_square = per_square / span
        self.zero = (at_zero - least) / span
        self.top = math.floor(self.zero + self.per_square * greatest)
        self._spacing = float(per_square), centre, float(at_zero), least, span

    def _terms(self, sums: Ints, groups: Indices) -> Ints:
        sizes = self.sizes[groups]
        deviations = sums - sizes * self._whole_centre
        if self.is_whole:
            return self._weights[groups] * deviations * deviations
        centred = deviations - sizes * float(self.score_mean - self._whole_centre)
        return np.rint(float(self.per_square) / sizes * centred * centred).astype(np.int64)

    @property
    def squares(self) -> Squares:
        return Squares(self._terms, *self._spacing, self.top, int(self.resolution.blur))

    def index(self, sums: Ints) -> Ints:
        """Return K from the groups' sums, which have a row for each group."""
        squares = self.squares
        total = self._terms(sums, np.arange(len(sums))[:, None]).sum(axis=0)
        return (total - squares.least) // squares.span

    @property
    def scale(self) -> Scale:
        """The map from K to the statistic."""
        step = 1 / (float(self.per_square) * self.score_variance)
        slack = int(self.resolution.blur) + ROUNDING * (self.top + 1)
        return Scale(-float(self.zero) * step, step, 1, slack)

    @abstractmethod
    def _moments(self, order: int) -> list[Fraction]:
        """Return the exact moments 0..order of Q."""

    def cumulants(self, order: int) -> list[Fraction]:
        self._check_order(order)
        kappas = enumerate(cumulants_from_moments(self._moments(order)), start=1)
        mean, *higher = (kappa * self.per_square**r for r, kappa in kappas)
        return [mean + self.zero, *higher]

    @property
    @abstractmethod
    def summary(self) -> ChiSquaredLike: ...

    @property
    @abstractmethod
    def two_samples(self) -> TwoSamples:
        """The linear statistic, if there are two groups."""

    @property
    @abstractmethod
    def sum_sd(self) -> float:
        """The standard deviation of the smallest group's sum, whose modulus `log_modulus` gives."""

    def log_end_mass(self, *, upper: bool) -> float:
        return math.nan


class GroupSquares(Quadratic, kind="squares of groups"):
    """The law for groups of these sizes, in increasing order, and integer scores."""

    def __init__(
        self, sizes: tuple[int, ...], scores: MarginLists, sum_blur: tuple[int, bool] = (0, False)
    ) -> None:
        self.arguments = sizes, scores, sum_blur
        self.scores = Margin(*np.array(scores, dtype=np.int64)).centred()
        self.sum_blur = Resolution(*sum_blur)
        self.size = sum(sizes)
        variance = self.scores.sum_of_squares() / (self.size - 1)
        greatest = _greatest_square(sizes, self.scores)
        super().__init__(np.array(sizes), self.scores.total(), greatest, self.sum_blur, variance)

    def network(self, paths: float) -> Network:
        return GroupsNetwork(self.sizes, self.scores, self.squares, paths)

    @cached_property
    def outcomes(self) -> int:
        return min(filter(None, map(arrangements, (self.sizes, self.scores.counts))), default=0)

    def _moments(self, order: int) -> list[Fraction]:
        sums = _central_fractions(self.scores, 2 * order)
        return list(group_moments(self.sizes, sums)[:, 0])

    @cached_property
    def summary(self) -> ChiSquaredLike:
        scores, counts = self.scores
        return of_groups(self.sizes, scores[None].astype(float), counts[None])

    @cached_property
    def two_samples(self) -> TwoSamples:
        return TwoSamples(*sum_of([Subset(*self.scores, int(self.sizes[0]))], self.sum_blur))

    @property
    def sum_sd(self) -> float:
        n = int(self.sizes[0])
        return math.sqrt(self.score_variance * n * (self.size - n) / self.size)

    def log_modulus(self, omega: Reals) -> Logs:
        n = int(self.sizes[0])
        return log_modulus(Margin(np.arange(2), np.array([self.size - n, n])), self.scores, omega)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        starts = self.sizes.cumsum() - self.sizes
        drawn = np.empty(count, dtype=np.int64)
        for rows in chunks(count, self.size):
            codes = shuffled_codes(self.scores.counts, len(drawn[rows]), rng)
            drawn[rows] = self.index(np.add.reduceat(self.scores.scores[codes], starts, axis=1).T)
        return drawn


def _central_fractions(margin: Margin, order: int) -> list[Array]:
    """Return one row's exact power sums about its mean. The work for each score is in integers."""
    size = int(margin.counts.sum())
    centre = margin.total() // size
    shift = centre - Fraction(margin.total(), size)
    sums = power_sums(margin.scores - centre, margin.counts, order)
    central = (
        sum((math.comb(r, j) * sums[j] * shift ** (r - j) for j in range(r + 1)), Fraction())
        for r in range(order + 1)
    )
    return [np.array([own], dtype=object) for own in central]


def _greatest_square(sizes: tuple[int, ...], scores: Margin) -> Fraction:
    """Return the greatest Q, or a bound on it if the groups have too many different sizes.

    Q is convex in the sums, so it is greatest when each group takes a run of the ordered scores.
    The best order of the groups is found for each set of groups that could take the lowest runs.
    """
    size = sum(sizes)
    correction = Fraction(scores.total() ** 2, size)
    distinct, groups = zip(*Counter(sizes).items())
    if len(distinct) > 1 and math.prod(each + 1 for each in groups) > _MAX_ORDERINGS:
        return Fraction(scores.sum_of_squares() * (1 + ROUNDING))
    sets = list(product(*(range(each + 1) for each in groups)))
    placed = np.array(sets) @ distinct
    lowest = dict(zip(sets, first_sums(*scores, placed).tolist()))
    common = math.lcm(*distinct)
    best = {sets[0]: 0}
    for own in sets[1:]:
        earlier = [
            (n, (*own[:i], own[i] - 1, *own[i + 1 :])) for i, n in enumerate(distinct) if own[i]
        ]
        best[own] = max(best[e] + common // n * (lowest[own] - lowest[e]) ** 2 for n, e in earlier)
    return Fraction(best[sets[-1]], common) - correction


class BlockSquares(Quadratic, kind="squares of blocks"):
    """The law for blocks of integer scores, each given with its number of copies.

    Every block has one score for each treatment, and not all its scores are equal.
    """

    def __init__(
        self, blocks: tuple[tuple[MarginLists, int], ...], sum_blur: tuple[int, bool] = (0, False)
    ) -> None:
        self.arguments = blocks, sum_blur
        self.blocks = [(Margin(*np.array(own, dtype=np.int64)).centred(), n) for own, n in blocks]
        self.sum_blur = Resolution(*sum_blur)
        self.in_order = np.array([own.scores.repeat(own.counts) for own, _ in self.blocks])
        self.copies = np.array([copies for _, copies in blocks])
        self.part_count, k = self.in_order.shape
        self.size = k * int(self.copies.sum())
        variance = math.fsum(own.sum_of_squares() * n for own, n in self.blocks) / (k - 1)
        # Q is greatest when all the blocks put the treatments in one order.
        sums = (self.copies @ self.in_order).tolist()
        greatest = sum(own * own for own in sums) - Fraction(sum(sums) ** 2, k)
        super().__init__(np.ones(k, dtype=np.int64), sum(sums), greatest, self.sum_blur, variance)

    def network(self, paths: float) -> Network:
        return BlocksNetwork(self.blocks, self.squares)

    @cached_property
    def outcomes(self) -> int:
        return combined_outcomes((arrangements(own.counts), n) for own, n in self.blocks)

    def _add_up(self, of_kinds: Array) -> Array:
        return (of_kinds * self.copies.astype(of_kinds.dtype)).sum(keepdims=True)

    def _moments(self, order: int) -> list[Fraction]:
        scores = self.in_order.astype(object)
        sums = central_power_sums(scores, np.ones_like(self.in_order), 2 * order)
        return list(block_moments(len(self.sizes), sums, self._add_up)[:, 0])

    @cached_property
    def summary(self) -> ChiSquaredLike:
        return of_blocks(self.in_order.astype(float), self._add_up)

    @cached_property
    def two_samples(self) -> TwoSamples:
        # A coin decides whether the first treatment gets a block's lower score or its higher one.
        rises = self.in_order[:, 1] - self.in_order[:, 0]
        order = rises.argsort()
        law, _, unit = sum_of([Signs(rises[order], self.copies[order])])
        return TwoSamples(law, int(self.copies @ self.in_order[:, 0]), unit)

    @property
    def sum_sd(self) -> float:
        return math.sqrt(self.score_variance * (1 - 1 / len(self.sizes)))

    def log_modulus(self, omega: Reals) -> Logs:
        """A treatment draws one score from each block, so this modulus is the true one."""
        scores, places = np.unique(self.in_order, return_inverse=True)
        shares = np.zeros((len(scores), self.part_count))
        kinds = np.arange(self.part_count).repeat(len(self.sizes))
        np.add.at(shares, (places.ravel(), kinds), 1 / len(self.sizes))
        return safe_log(np.abs(np.exp(1j * np.outer(omega, scores)) @ shares)) @ self.copies

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        blocks = self.in_order.repeat(self.copies, axis=0)
        drawn = np.empty(count, dtype=np.int64)
        for rows in chunks(count, self.size):
            shuffled = rng.permuted(np.tile(blocks, (len(drawn[rows]), 1, 1)), axis=2)
            drawn[rows] = self.index(shuffled.sum(axis=1).T)
        return drawn
