"""Sums of weights that each have their own fair coin, such as signed ranks and Bagai's S.

Such a law is symmetric, and its generating function is the product of (1 + q**weight) / 2.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import LOG_2, log_product
from .._types import Array, Complexes, Counts, Indices, Ints, Logs, Mask, Reals, Scores
from .base import (
    MAX_ROUNDED_OUTCOMES,
    MAX_TOP,
    ClosedTransform,
    Expandable,
    LowerTails,
    Stack,
    Transformable,
    Urns,
)
from .cumulants import bernoulli, power_sum, power_sums
from .cutoffs import consecutive_cutoff
from .groups import Signs
from .integer_rule import RULE_SLOPE, integer_rule
from .items import SignLaw
from .moves import Expansion, Moves, free_moves
from .stack_cumulants import signs_cumulants

_FAR_FROM_PI = math.pi / 1.3  # the rule over the integers needs this much room to a singularity


def _cumulants(sums: list[int]) -> list[Fraction]:
    """Return the cumulants 1, 2, ... from the weights' power sums 0, 1, ..."""
    return [bernoulli(r) * (2**r - 1) / r * sums[r] for r in range(1, len(sums))]


class SignedSum(SignLaw):
    """The law for increasing positive integer weights, each with its multiplicity."""

    def __init__(self, weights: Scores, counts: Counts) -> None:
        self.weights = weights
        self.counts = counts
        self.top = int(weights @ counts)
        self.size = int(counts.sum())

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
    """Many such laws, with a row of weights and of counts for each."""

    symmetric = True
    has_closed_cgf = True

    def __init__(self, weights: Scores, counts: Counts) -> None:
        self.weights = weights
        self.counts = counts
        self.width = weights.shape[1]
        self.top = (weights * counts).sum(-1)
        self.sizes = counts.sum(-1)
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

    def standardized_cumulants(self, order: int) -> Reals:
        return signs_cumulants(self.weights, self.counts, order)

    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        target = np.where(upper, self.top - k - 1, k)
        return LowerTails(Urns(self.weights, self.counts), np.arange(len(k)), None, target)

    def take(self, rows: Array | slice) -> "SignedStack":
        return SignedStack(self.weights[rows], self.counts[rows])

    def row(self, index: int) -> SignLaw:
        present = self.counts[index] > 0
        return signed_law(self.weights[index, present], self.counts[index, present])


class ConsecutiveSum(SignLaw, Transformable, kind="consecutive weights"):
    """The law for the weights first, first + 1, ..., last. Its work grows only as the log of their
    number.
    """

    def __init__(self, first: int, last: int) -> None:
        self.first = first
        self.last = last
        self.arguments = first, last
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

    def transform(self, s: float, centre: int, precision: float) -> ClosedTransform:
        """Return the product over the weights, or over a rule that stands for them (D16)."""
        tilt = np.array([s])
        no_shift = np.zeros(1)
        variance = float(self.moves.moments(tilt, no_shift)[1][0])
        cutoff = consecutive_cutoff(self.first, self.last, s, variance, precision)
        log_scale = float(self.moves.cgf(tilt, no_shift)[0]) + s * centre
        # A factor's logarithm is singular where weight * (s - i omega) is an odd multiple of i pi.
        by_rule = self.last * math.hypot(s, cutoff) <= _FAR_FROM_PI or cutoff <= RULE_SLOPE * s
        # Larger weights than this are together taken with a chance below exp(-precision) (D3).
        radius = int(min((precision + math.log(self.size)) / s, MAX_TOP))

        def at(omega: Reals) -> tuple[Complexes, float]:
            j, counts = integer_rule(self.first, self.last) if by_rule else self.groups(radius)
            logs = log_product(-s * j, omega[:, None] * j, counts)
            return np.exp(logs - 1j * omega * centre), log_scale

        points = self.moves.size.size if by_rule else self.group_count(radius) + 1
        return ClosedTransform(at, cutoff, logarithms=points)

    def next_support(self, k: Indices) -> Ints:
        # The sums of j weights fill an interval; find the first that reaches k.
        low = np.full(k.shape, -1)
        high = np.full(k.shape, self.size)
        while (high - low > 1).any():
            j = (low + high + 1) // 2
            reaches = j * self.last - j * (j - 1) // 2 >= k
            low = np.where(reaches, low, j)
            high = np.where(reaches, j, high)
        return np.maximum(k, high * self.first + high * (high - 1) // 2)


def signed_law(weights: Scores, counts: Counts) -> SignLaw:
    """Return the simplest law for increasing positive weights with no common factor."""
    if len(weights) and weights[-1] - weights[0] + 1 == len(weights) == counts.sum():
        return ConsecutiveSum(int(weights[0]), int(weights[-1]))
    return SignedSum(weights, counts)
