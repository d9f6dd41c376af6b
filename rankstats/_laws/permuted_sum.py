"""The general linear rank statistic: the sum of a[i] * b[pi(i)] over all permutations pi.

Spearman's and Cuzick's statistics are such sums, and so is each block of Page's.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import chunks
from .._types import Counts, Indices, Ints, Logs, Reals
from .clumps import log_modulus
from .cumulants import cumulants_from_moments, power_sums
from .networks.base import Network
from .networks.linear import Margin, extreme_sums, linear_network, products
from .networks.table import corner_table
from .permuted import Permuted, arrangements, log_table_chance, shuffled_codes
from .product_moments import product_moments
from .resolution import Resolution

MarginLists = tuple[tuple[int, ...], tuple[int, ...]]  # the scores and their counts, for a pickle


def as_lists(margin: Margin) -> MarginLists:
    return tuple(margin.scores.tolist()), tuple(margin.counts.tolist())


class PermutedSum(Permuted, kind="permuted sum"):
    """The law of that sum less its least value, for two margins of integer scores.

    If the products are too long for an int64, `dropped_bits` of each are rounded away.
    """

    max_order = 30  # a moment sums over the partitions of its order, of which there are 5,604 here
    series_orders = (2, 4, 6, 8, 12, 16, 20)

    def __init__(
        self,
        first: MarginLists,
        second: MarginLists,
        dropped_bits: int = 0,
        resolution: tuple[int, bool] = (0, False),
    ) -> None:
        self.arguments = first, second, dropped_bits, tuple(resolution)
        self.first = Margin(*np.array(first, dtype=np.int64)).centred()
        self.second = Margin(*np.array(second, dtype=np.int64)).centred()
        self.dropped_bits = dropped_bits
        self.resolution = Resolution(*resolution)
        self.size = int(self.first.counts.sum())
        self.least, most = extreme_sums(self.first, self.second, dropped_bits)
        self.top = most - self.least
        self.symmetric = not dropped_bits and (self.first.is_symmetric or self.second.is_symmetric)

    def index(self, first: Indices, second: Indices, counts: Counts | None = None) -> Ints:
        """Return K for rows of observations, which are given by their places in the two margins."""
        terms = products(self.first.scores[first], self.second.scores[second], self.dropped_bits)
        return (terms if counts is None else terms * counts).sum(-1) - self.least

    def network(self, paths: float) -> Network:
        return linear_network(self.first, self.second, self.dropped_bits, paths)

    @cached_property
    def outcomes(self) -> int:
        known = filter(None, map(arrangements, (self.first.counts, self.second.counts)))
        return min(known, default=0)

    def cumulants(self, order: int) -> list[Fraction]:
        self._check_order(order)
        # Scores measured from near their means keep their digits, if there are very many.
        centres = [margin.total() // self.size for margin in (self.first, self.second)]
        sums = [
            power_sums(margin.scores - centre, margin.counts, order)
            for margin, centre in zip((self.first, self.second), centres)
        ]
        kappas = enumerate(cumulants_from_moments(product_moments(*sums)), start=1)
        _, *higher = (kappa / 2 ** (self.dropped_bits * r) for r, kappa in kappas)
        return [self.exact_mean, *higher]

    @cached_property
    def exact_mean(self) -> Fraction:
        product = self.first.total() * self.second.total()
        return Fraction(product, self.size << self.dropped_bits) - self.least

    @cached_property
    def variance(self) -> float:
        squares = self.first.sum_of_squares() * self.second.sum_of_squares()
        return math.ldexp(squares, -2 * self.dropped_bits) / (self.size - 1)

    def log_end_mass(self, *, upper: bool) -> float:
        rows = self.first.counts
        columns = self.second.counts if upper else self.second.counts[::-1]
        return log_table_chance(rows, columns, corner_table(rows, columns)[2])

    def log_modulus(self, omega: Reals) -> Logs:
        return log_modulus(self.first, self.second, np.ldexp(omega, -self.dropped_bits))

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        first = np.arange(len(self.first.counts)).repeat(self.first.counts)
        drawn = np.empty(count, dtype=np.int64)
        for rows in chunks(count, self.size):
            second = shuffled_codes(self.second.counts, len(drawn[rows]), rng)
            drawn[rows] = self.index(first, second)
        return drawn
