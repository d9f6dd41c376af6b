"""The number of discordant pairs, when at most one of two variables has ties.

Arrange N observations at random, where the tie groups have the sizes t. The number K of pairs that
are out of order has the generating function of MacMahon's q-multinomial coefficient,

    E q**K = [N]! / (product of [t]!), over its value at q = 1,

where [n]! is the product of 1 - q**j for j = 1..n. Kendall's S is top - 2K, and with two groups K
is the Mann-Whitney U. The largest group, of n observations, cancels part of [N]!. That leaves
m = N - n factors above, with the powers n + 1..N, and m below, with the powers 1..t of each other
group. Everything here is a sum over those powers.

Kendall and Gibbons (1990), Rank Correlation Methods, 5th edition, have the law of S.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import TypeAlias

import numpy as np

from .._numerics import log_choose, ragged_ranges
from .._types import Complexes, Counts, Ints, Reals
from .base import MAX_ROUNDED_OUTCOMES, ClosedTransform, Walkable
from .cumulants import bernoulli, power_sum
from .cutoffs import binomial_cutoff, geometric_cutoff
from .integer_rule import RULE_SLOPE, integer_rule
from .networks.base import Network
from .networks.concordance import concordance_network
from .q_ratio import SERIES_ORDERS, FactorPowers, QRatio

# Pairs of a group's size and how many groups have it, by increasing size.
TieSizes: TypeAlias = tuple[tuple[int, int], ...]

_FACTORS_PER_LOGARITHM = 5  # so many factors are multiplied in the time of one logarithm
_FEW_FACTORS = 200  # up to here the number of outcomes is quick to find in integers
# Into how many parts the groups are merged for a cut-off. More parts serve a stronger tilt.
_PART_COUNTS = 2, 8


class QMultinomial(QRatio, Walkable, kind="q-multinomial"):
    """The law of K for these tie groups. With fewer than two groups it is always 0."""

    def __init__(self, tie_sizes: TieSizes) -> None:
        self.tie_sizes = tie_sizes
        self.arguments = (tie_sizes,)
        self.size = 0
        squares = 0
        for t, groups in tie_sizes:
            self.size += t * groups
            squares += t * t * groups
        self.highest_power = self.size
        self.n = tie_sizes[-1][0]
        self.m = self.size - self.n
        self.top = (self.size**2 - squares) // 2

    @cached_property
    def smaller_groups(self) -> TieSizes:
        """All the groups but one of the largest."""
        *smaller, (largest, groups) = self.tie_sizes
        return (*smaller, (largest, groups - 1)) if groups > 1 else tuple(smaller)

    @cached_property
    def is_binomial(self) -> bool:
        """Whether there are just two groups."""
        return self.smaller_groups == ((self.m, 1),)

    def exact_outcomes(self) -> int:
        """Return the number of arrangements, which takes long unless `m` is small."""
        repeats = math.prod(math.factorial(t) ** groups for t, groups in self.smaller_groups)
        return math.perm(self.size, self.m) // repeats

    @cached_property
    def log_outcomes(self) -> float:
        if self.m < _FEW_FACTORS:
            return math.log(self.exact_outcomes())
        # The places of the largest group come first. For two groups nothing else is added.
        repeats = math.fsum(math.lgamma(t + 1) * groups for t, groups in self.smaller_groups)
        return float(log_choose(self.size, self.m)) + (math.lgamma(self.m + 1) - repeats)

    @property
    def outcomes(self) -> int:
        is_few = self.log_outcomes <= math.log(MAX_ROUNDED_OUTCOMES)
        return self.exact_outcomes() if is_few else 0

    @cached_property
    def variance(self) -> float:
        cubes = self.size**3 - sum(t**3 * groups for t, groups in self.tie_sizes)
        return (cubes + 3 * self.top) / 36

    def cumulants(self, order: int) -> list[Fraction]:
        def kappa(r: int) -> Fraction:
            below = sum(power_sum(t, r) * groups for t, groups in self.tie_sizes)
            return bernoulli(r) * (power_sum(self.size, r) - below) / r

        return [kappa(r) for r in range(1, order + 1)]

    @property
    def counts(self) -> Counts:
        """The sizes of the tie groups, in increasing order."""
        sizes, groups = np.array(self.tie_sizes).T
        return sizes.repeat(groups)

    def network(self, paths: float) -> Network:
        return concordance_network(np.ones(self.size, dtype=np.int64), self.counts, 2, paths)

    # The powers j of the factors, in three forms.

    def factor_pairs(self, limit: int) -> tuple[Ints, Ints]:
        """Return the powers above and below, for the pairs whose lower power is within `limit`.

        They are ordered so that each partial product is itself a generating function.
        """
        if self.is_binomial:  # U is common, and this is ten times quicker
            powers = np.arange(1, min(self.m, limit) + 1)
            return self.n + powers, powers
        sizes, groups = np.array(self.smaller_groups, dtype=np.int64).reshape(-1, 2).T
        sizes = sizes.repeat(groups)
        group, below = ragged_ranges(np.ones_like(sizes), np.minimum(sizes, limit))
        earlier = self.n + sizes.cumsum() - sizes
        return earlier[group] + below, below

    def pair_count(self, limit: int) -> int:
        """Return the length of `factor_pairs`, without building them."""
        return sum(min(t, limit) * groups for t, groups in self.smaller_groups)

    def _ranges_below(self) -> Iterator[tuple[int, int, int]]:
        """Yield ranges of powers below the line, each with how often its powers occur."""
        first = 1
        occurrences = sum(groups for _, groups in self.smaller_groups)
        for t, groups in self.smaller_groups:
            yield first, t, occurrences
            first = t + 1
            occurrences -= groups

    @cached_property
    def _rule(self) -> FactorPowers:
        """A few hundred real powers that stand for all of them, in a smooth function (D16)."""
        j, weights = integer_rule(1, self.m)
        parts = [(self.n + j, weights)]
        for first, last, occurrences in self._ranges_below():
            j, weights = integer_rule(first, last)
            parts.append((j, -occurrences * weights))
        return FactorPowers(*map(np.concatenate, zip(*parts)))

    def _listed(self, limit: int) -> FactorPowers:
        """Return each power up to `limit` once, weighted by how often it occurs."""
        below = [(first, last, -occurrences) for first, last, occurrences in self._ranges_below()]
        return FactorPowers.listed([(self.n + 1, self.size, 1), *below], limit)

    # The characteristic function.

    def transform(self, s: float, centre: int, precision: float) -> ClosedTransform:
        """Return the cheapest formula that holds up to the cut-off."""
        cutoff = self.cutoff(s, precision)
        if self.series_holds(s, cutoff):
            by_series = partial(self.transform_by_series, s, centre)
            return ClosedTransform(by_series, cutoff, logarithms=len(SERIES_ORDERS))
        log_scale = self.cgf(np.array([s]))[0] + s * centre
        last_active = self.last_active(s)
        by_rule = cutoff <= RULE_SLOPE * s

        def by_logarithms(omega: Reals) -> tuple[Complexes, float]:
            powers = self._rule if by_rule else self._listed(last_active)
            return powers.transform(s, centre, omega), log_scale

        pairs = cache(partial(self.factor_pairs, last_active))

        def by_product(omega: Reals) -> tuple[Complexes, float]:
            ratios = _factor_ratios(s, omega, *pairs())
            return ratios.prod(-1) * np.exp(-1j * omega * centre), log_scale

        logarithms = len(self._rule.j) if by_rule else min(last_active, 2 * self.m)
        factors = 2 * self.pair_count(last_active)
        if factors <= _FACTORS_PER_LOGARITHM * logarithms:
            return ClosedTransform(by_product, cutoff, factors=factors)
        return ClosedTransform(by_logarithms, cutoff, logarithms=logarithms)

    def cutoff(self, s: float, precision: float) -> float:
        """Return a frequency beyond which the tilted transform is below exp(-precision) (D17).

        Merge the groups into a few parts. K is then a sum of independent terms, among which is the
        U of each part against those before it. So the bounds for U hold for K too.
        """
        if self.is_binomial:
            log_total = self.cgf(np.array([s]))[0] + self.log_outcomes
            return binomial_cutoff(self.m, self.n, s, log_total, precision)
        other_groups = sum(groups for _, groups in self.smaller_groups)
        cutoff = geometric_cutoff(self.n, self.size, other_groups, s, precision)
        for part_count in _PART_COUNTS:
            if cutoff <= RULE_SLOPE * s or self.series_holds(s, cutoff):
                break
            if terms := self._rank_sums(part_count):
                cutoff = min(cutoff, max(u.cutoff(s, precision / len(terms)) for u in terms))
        return cutoff

    def _rank_sums(self, part_count: int) -> list["QMultinomial"]:
        """Return the U of each part against those before it, leaving out any part that is small."""
        ends = sorted({self._group_end(i * self.size // part_count) for i in range(1, part_count)})
        pairs = [(end - start, start) for start, end in zip(ends, [*ends[1:], self.size])]
        large = [pair for pair in pairs if 2 * part_count * min(pair) >= self.size]
        return [QMultinomial(two_groups(*pair)) for pair in large or pairs[:1] if min(pair)]

    def _group_end(self, place: int) -> int:
        """Return the first end of a group from this place on, if the largest groups come first."""
        end = 0
        for t, groups in reversed(self.tie_sizes):
            if place <= end + t * groups:
                break
            end += t * groups
        return end + t * -(-(place - end) // t)


def tie_sizes(counts: Counts) -> TieSizes:
    sizes, groups = np.unique(counts, return_counts=True)
    return tuple(zip(sizes.tolist(), groups.tolist()))


def two_groups(m: int, n: int) -> TieSizes:
    return ((m, 2),) if m == n else ((min(m, n), 1), (max(m, n), 1))


def _factor_ratios(s: float, omega: Reals, above: Ints, below: Ints) -> Complexes:
    """Return (1 - q**above) / (1 - q**below) over its value at frequency 0, with a row for each.

    The frequencies are evenly spaced, so each row's angles follow from the last by one product.
    """
    j = np.concatenate([above, below])
    spacing = (omega[-1] - omega[0]) / max(len(omega) - 1, 1)
    half_turns = np.empty((len(omega), len(j)), dtype=complex)
    half_turns[0] = np.exp(0.5j * omega[0] * j)
    half_turns[1:] = np.exp(0.5j * spacing * j)
    half_turns.cumprod(axis=0, out=half_turns)
    odds = 1 / np.expm1(np.minimum(s * j, 700))
    factors = 1 + half_turns * (half_turns.imag * (-2j * odds))
    return factors[:, : len(above)] / factors[:, len(above) :]
