"""Sums of weights that each have their own fair coin: signed ranks and Bagai's S."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import LOG_2
from .._types import Array, Counts, Indices, Ints, Logs, Mask, Reals, Scores
from .base import MAX_ROUNDED_OUTCOMES, MAX_TOP, Expandable, LowerTails, Stack, Urns
from .cumulants import bernoulli, power_sum, power_sums
from .groups import Signs
from .integer_rule import integer_rule
from .items import SignLaw
from .moves import Expansion, Moves, free_moves


def _cumulants(sums: list[int]) -> list[Fraction]:
    """From the weights' power sums."""
    return [bernoulli(r) * (2**r - 1) / r * sums[r] for r in range(1, len(sums))]


class SignedSum(SignLaw):
    """Increasing positive integer weights with their multiplicities."""

    def __init__(self, weights: Scores, counts: Counts) -> None:
        self.weights, self.counts = weights, counts
        self.top, self.size = int(weights @ counts), int(counts.sum())

    @cached_property
    def variance(self) -> float:
        return (self.counts * self.weights.astype(float) ** 2).sum() / 4

    @property
    def first_gap(self) -> int:
        return int(self.weights[0])

    def groups(self, radius: int = MAX_TOP) -> Signs:
        end = self.weights.searchsorted(radius, "right")
        return Signs(self.weights[:end], self.counts[:end])

    @cached_property
    def moves(self) -> Moves:
        return free_moves(self.weights, self.counts).coarsened()

    def cumulants(self, order: int) -> list[Fraction]:
        return _cumulants(power_sums(self.weights, self.counts, order))


class SignedStack(Stack, Expandable):
    """A row of weights and of counts for each law."""

    symmetric = True
    has_closed_cgf = True

    def __init__(self, weights: Scores, counts: Counts) -> None:
        self.weights, self.counts, self.width = weights, counts, weights.shape[1]
        self.top, self.sizes = (weights * counts).sum(-1), counts.sum(-1)
        self.size = int(self.sizes.max())

    @property
    def exact_mean(self) -> Array:
        return self.top.astype(object) * Fraction(1, 2)

    @property
    def mean(self) -> Reals:
        return self.top / 2

    @cached_property
    def variance(self) -> Reals:
        return (self.counts * self.weights.astype(float) ** 2).sum(-1) / 4

    @property
    def log_bottom_mass(self) -> Logs:
        return -self.sizes * LOG_2

    @property
    def first_gap(self) -> Ints:
        return np.where(self.counts > 0, self.weights, MAX_TOP).min(-1)

    @property
    def outcomes(self) -> Ints:
        few = self.sizes < MAX_ROUNDED_OUTCOMES.bit_length()
        return few << (self.sizes * few)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        return free_moves(self.weights, self.counts).expand(target)

    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        target = np.where(upper, self.top - k - 1, k)
        return LowerTails(Urns(self.weights, self.counts), np.arange(len(k)), None, target)

    def take(self, rows: Array | slice) -> "SignedStack":
        return SignedStack(self.weights[rows], self.counts[rows])

    def row(self, index: int) -> SignLaw:
        present = self.counts[index] > 0
        return signed_law(self.weights[index, present], self.counts[index, present])


class ConsecutiveSum(SignLaw):
    """The weights first, first + 1, ..., last. Nothing here costs more than their logarithm."""

    def __init__(self, first: int, last: int) -> None:
        self.first, self.last = self.sizes = first, last
        self.size = last - first + 1
        self.top = (first + last) * self.size // 2

    @cached_property
    def variance(self) -> float:
        return self.size * (3 * (self.first + self.last) ** 2 + self.size**2 - 1) / 48

    @property
    def first_gap(self) -> int:
        return self.first

    def groups(self, radius: int = MAX_TOP) -> Signs:
        weights = np.arange(self.first, min(self.last, radius) + 1)
        return Signs(weights, np.ones_like(weights))

    def group_count(self, radius: int = MAX_TOP) -> int:
        return max(min(self.last, radius) - self.first + 1, 0)

    @cached_property
    def moves(self) -> Moves:
        return free_moves(*integer_rule(self.first, self.last))

    def cumulants(self, order: int) -> list[Fraction]:
        sums = [power_sum(self.last, r) - power_sum(self.first - 1, r) for r in range(order + 1)]
        return _cumulants(sums)

    def next_support(self, k: Indices) -> Ints:
        # The sums of j weights fill an interval; find the first that reaches k.
        low, high = np.full(k.shape, -1), np.full(k.shape, self.size)
        while (high - low > 1).any():
            j = (low + high + 1) // 2
            reaches = j * self.last - j * (j - 1) // 2 >= k
            low, high = np.where(reaches, low, j), np.where(reaches, j, high)
        return np.maximum(k, high * self.first + high * (high - 1) // 2)


def signed_law(weights: Scores, counts: Counts) -> SignLaw:
    """The simplest law for increasing positive weights with no common factor."""
    if len(weights) and weights[-1] - weights[0] + 1 == len(weights) == counts.sum():
        return ConsecutiveSum(int(weights[0]), int(weights[-1]))
    return SignedSum(weights, counts)
