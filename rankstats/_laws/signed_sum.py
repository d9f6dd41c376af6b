"""Sums of weights that each have their own fair coin: signed ranks and Bagai's S."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import LOG_2
from .._types import Array, Numbers
from .base import MAX_TOP, Groups, Law, unit_groups
from .cumulants import bernoulli, power_sum, power_sums
from .integer_rule import integer_rule
from .moves import Moves, free_moves


class _CoinSum(Law):
    symmetric = True
    has_closed_cgf = True

    @property
    def log_bottom_mass(self) -> Numbers:
        return -self.size * LOG_2

    @staticmethod
    def _cumulants(sums: list[int]) -> list[Fraction]:
        return [bernoulli(r) * (2**r - 1) / r * sums[r] for r in range(1, len(sums))]


class SignedSum(_CoinSum):
    """Increasing positive integer weights with their multiplicities; in rows for a stack."""

    def __init__(self, weights: Array, counts: Array) -> None:
        self.weights, self.counts = weights, counts
        self.stacked, self.width = weights.ndim == 2, weights.shape[-1]
        top = (weights * counts).sum(-1)
        self.top = top if self.stacked else int(top)
        self.size = int(counts.sum(-1).max(initial=0))

    @property
    def log_bottom_mass(self) -> Numbers:
        return -self.counts.sum(-1) * LOG_2

    @property
    def exact_mean(self) -> Numbers:
        return np.asarray(self.top).astype(object) * Fraction(1, 2)

    @cached_property
    def variance(self) -> Numbers:
        return (self.counts * self.weights.astype(float) ** 2).sum(-1) / 4

    @property
    def first_gap(self) -> Numbers:
        return self.weights[..., 0]

    def groups(self, radius: int = MAX_TOP) -> Groups:
        end = self.weights.searchsorted(radius, "right")
        return Groups(self.weights[:end], self.counts[:end], None)

    @cached_property
    def moves(self) -> Moves:
        return free_moves(self.weights, self.counts).coarsened()

    def cumulants(self, order: int) -> list[Fraction]:
        return self._cumulants(power_sums(self.weights, self.counts, order))

    def take(self, rows: Array | slice) -> Law:
        return SignedSum(self.weights[rows], self.counts[rows]) if self.stacked else self

    def row(self, index: int) -> Law:
        return signed_law(self.weights[index], self.counts[index]) if self.stacked else self


class ConsecutiveSum(_CoinSum):
    """The weights first, first + 1, ..., last. Nothing here costs more than their logarithm."""

    def __init__(self, first: int, last: int) -> None:
        self.first, self.last = first, last
        self.size = last - first + 1
        self.top = (first + last) * self.size // 2

    @cached_property
    def variance(self) -> float:
        return self.size * (3 * (self.first + self.last) ** 2 + self.size**2 - 1) / 48

    @property
    def first_gap(self) -> int:
        return self.first

    def groups(self, radius: int = MAX_TOP) -> Groups:
        return unit_groups(self.first, min(self.last, radius), None)

    def group_count(self, radius: int = MAX_TOP) -> int:
        return max(min(self.last, radius) - self.first + 1, 0)

    @cached_property
    def moves(self) -> Moves:
        return free_moves(*integer_rule(self.first, self.last))

    def cumulants(self, order: int) -> list[Fraction]:
        sums = [power_sum(self.last, r) - power_sum(self.first - 1, r) for r in range(order + 1)]
        return self._cumulants(sums)

    def next_support(self, k: Array) -> Array:
        # The sums of j weights fill an interval; find the first that reaches k.
        low, high = np.full(k.shape, -1), np.full(k.shape, self.size)
        while (high - low > 1).any():
            j = (low + high + 1) // 2
            reaches = j * self.last - j * (j - 1) // 2 >= k
            low, high = np.where(reaches, low, j), np.where(reaches, j, high)
        return np.maximum(k, high * self.first + high * (high - 1) // 2)


def signed_law(weights: Array, counts: Array) -> Law:
    """The simplest law for increasing positive weights with no common factor."""
    if len(weights) and weights[-1] - weights[0] + 1 == len(weights) == counts.sum():
        return ConsecutiveSum(int(weights[0]), int(weights[-1]))
    return SignedSum(weights, counts)
