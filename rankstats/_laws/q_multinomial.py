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
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._numerics import chunks, find_roots, log_choose, ragged_ranges
from .._types import Complexes, Indices, Ints, Mask, Reals
from .base import MAX_ROUNDED_OUTCOMES, ClosedTransform, Expandable, Tilt, Transformable
from .cumulants import bernoulli, power_sum
from .cutoffs import binomial_cutoff, geometric_cutoff
from .integer_rule import RULE_SLOPE, integer_rule
from .moves import Expansion

# Pairs of a group's size and how many groups have it, by increasing size.
TieSizes: TypeAlias = tuple[tuple[int, int], ...]

# The cumulant series converges for size * |s| < 2 pi. This far in, 36 terms reach rounding.
_SERIES_RADIUS = 3.5
_SERIES_ORDERS = 2 * np.arange(1, 37)
_FACTORS_PER_LOGARITHM = 5  # so many factors are multiplied in the time of one logarithm
_LOG_IDLE = 40  # factors within exp(-40) of 1, all together, are left out of a transform
_FEW_FACTORS = 200  # up to here the number of outcomes is quick to find in integers
_TILT_TOLERANCE = 0.01  # standard deviations
# Into how many parts the groups are merged for a cut-off. More parts serve a stronger tilt.
_PART_COUNTS = 2, 8


class _Exponents(NamedTuple):
    """A sum of f(j) over the factors above, less those below, is the sum of weights * f(j)."""

    j: Reals
    weights: Reals


class QMultinomial(Transformable, Expandable, kind="q-multinomial"):
    """The law of K for these tie groups. With fewer than two groups it is always 0."""

    symmetric = True
    has_closed_cgf = True
    first_gap = 1

    def __init__(self, tie_sizes: TieSizes) -> None:
        self.tie_sizes = tie_sizes
        self.arguments = (tie_sizes,)
        self.size = 0
        squares = 0
        for t, groups in tie_sizes:
            self.size += t * groups
            squares += t * t * groups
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
    def log_bottom_mass(self) -> float:
        return -self.log_outcomes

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
    def _rule(self) -> _Exponents:
        """A few hundred real powers that stand for all of them, in a smooth function (D16)."""
        j, weights = integer_rule(1, self.m)
        parts = [(self.n + j, weights)]
        for first, last, occurrences in self._ranges_below():
            j, weights = integer_rule(first, last)
            parts.append((j, -occurrences * weights))
        return _Exponents(*map(np.concatenate, zip(*parts)))

    def _listed(self, limit: int) -> _Exponents:
        """Return each power up to `limit` once, weighted by how often it occurs."""
        parts = []
        for first, last, occurrences in [(self.n + 1, self.size, -1), *self._ranges_below()]:
            j = np.arange(first, min(last, limit) + 1, dtype=float)
            parts.append((j, np.full(len(j), -float(occurrences))))
        return _Exponents(*map(np.concatenate, zip(*parts)))

    # The cumulant generating function, cgf(s) = log E exp(-sK).

    @cached_property
    def _series(self) -> Reals:
        """The coefficients of (size * s)**_SERIES_ORDERS in the cgf of K less its mean."""
        j, weights = self._rule
        power_sums = (j / self.size) ** _SERIES_ORDERS[:, None] @ weights
        sign = np.where(_SERIES_ORDERS % 4, 1, -1)
        bernoulli_terms = 2 * special.zeta(_SERIES_ORDERS) / (2 * np.pi) ** _SERIES_ORDERS
        return power_sums * sign * bernoulli_terms / _SERIES_ORDERS

    def centred_cgf(self, s: Complexes) -> Complexes:
        """Return log E exp(-s(K - mean)), for real or complex s within the series' radius."""
        squares = (s[:, None] * self.size) ** 2
        return (squares ** (_SERIES_ORDERS // 2) * self._series).sum(-1)

    def cgf(self, s: Reals) -> Reals:
        """Return log E exp(-sK) for real s. By symmetry, a negative s needs only its size."""
        j, weights = self._rule
        logs = np.log(special.exprel(-np.abs(s)[:, None] * j))
        return (logs * weights).sum(-1) - np.minimum(s, 0) * self.top

    def derivatives(self, s: Reals, target: Reals) -> Reals:
        """Return cgf(s) + s * target and its first four derivatives in s, as five rows."""
        result = np.empty((5, len(s)))
        near = np.abs(s) * self.size <= _SERIES_RADIUS
        if near.any():
            x = s[near, None] * self.size
            terms = self._series
            for r in range(5):
                result[r, near] = (terms * x ** np.maximum(_SERIES_ORDERS - r, 0)).sum(-1)
                terms = terms * (_SERIES_ORDERS - r) * self.size
            result[0, near] += s[near] * (target[near] - self.mean)
            result[1, near] += target[near] - self.mean
        if (far := ~near).any():
            j, weights = self._rule
            # The derivatives of log(1 - exp(-x)) are polynomials in b = 1 / (exp(x) - 1).
            b = 1 / np.expm1(np.minimum(s[far, None] * j, 700))
            v = b * (1 + b)
            for r, term in enumerate((b, -v, v * (1 + 2 * b), -v * (1 + 6 * v)), start=1):
                result[r, far] = (term * (weights * j**r)).sum(-1)
            result[0, far] = self.cgf(s[far]) + s[far] * target[far]
            result[1, far] += target[far]
        return result

    def solve(self, target: Reals, tolerance: float = 1e-7) -> Reals:
        """Return the s at which the tilted mean is `target`, which is not far above the mean."""

        def step_at(s: Reals, rows: Indices) -> tuple[Reals, Mask]:
            _, excess, variance, _, _ = self.derivatives(s, target[rows])
            mean = np.maximum(target[rows] - excess, 1e-9 * target[rows])
            # Newton's step on the logarithm of the mean, which is nearly linear in a far tail.
            step = np.log1p(np.maximum(-excess / target[rows], -0.999)) * mean / variance
            return step, np.abs(excess) < tolerance * np.sqrt(variance)

        return find_roots(step_at, (self.mean - target) / self.variance, 1 / self.size)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        parts = []
        for rows in chunks(len(target), 256):
            s = self.solve(target[rows])
            exponent, _, k2, k3, k4 = self.derivatives(s, target[rows])
            parts.append([s, exponent, k2, k3, k4])
        return Expansion(*np.concatenate(parts, axis=1))

    def tilt(self, target: float) -> Tilt:
        return _ExactTilt(self, target)

    # The characteristic function.

    def transform(self, s: float, centre: int, precision: float) -> ClosedTransform:
        """Return the cheapest formula that holds up to the cut-off."""
        cutoff = self.cutoff(s, precision)

        def by_series(omega: Reals) -> tuple[Complexes, float]:
            cgf = self.centred_cgf(s - 1j * np.append(omega, 0))
            offset = (2 * centre - self.top) / 2
            return np.exp(cgf[:-1] - cgf[-1] - 1j * omega * offset), cgf[-1].real + s * offset

        if self._series_holds(s, cutoff):
            return ClosedTransform(by_series, cutoff, logarithms=len(_SERIES_ORDERS))
        log_scale = self.cgf(np.array([s]))[0] + s * centre
        # A factor 1 - q**j is within exp(-s * j) of 1, and there are under 2 * size of them.
        last_active = math.ceil((_LOG_IDLE + math.log(4 * self.size)) / s)
        by_rule = cutoff <= RULE_SLOPE * s

        def by_logarithms(omega: Reals) -> tuple[Complexes, float]:
            j, weights = self._rule if by_rule else self._listed(last_active)
            logs = (_log_factors(s, omega, j) * weights).sum(-1)
            return np.exp(logs - 1j * omega * centre), log_scale

        pairs = cache(partial(self.factor_pairs, last_active))

        def by_product(omega: Reals) -> tuple[Complexes, float]:
            ratios = _factor_ratios(s, omega, *pairs())
            return ratios.prod(-1) * np.exp(-1j * omega * centre), log_scale

        logarithms = len(self._rule.j) if by_rule else min(last_active, 2 * self.m)
        factors = 2 * self.pair_count(last_active)
        if factors <= _FACTORS_PER_LOGARITHM * logarithms:
            return ClosedTransform(by_product, cutoff, factors=factors)
        return ClosedTransform(by_logarithms, cutoff, logarithms=logarithms)

    def _series_holds(self, s: float, cutoff: float) -> bool:
        return self.size * math.hypot(s, cutoff) <= _SERIES_RADIUS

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
            if cutoff <= RULE_SLOPE * s or self._series_holds(s, cutoff):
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


def two_groups(m: int, n: int) -> TieSizes:
    return ((m, 2),) if m == n else ((min(m, n), 1), (max(m, n), 1))


class _ExactTilt(Tilt):
    """The tilt of a law that has its cgf in closed form, so that no probability is lost."""

    quota_odds = 1.0

    def __init__(self, law: QMultinomial, target: float) -> None:
        self.law = law
        s = law.solve(np.array([target]), _TILT_TOLERANCE)
        cgf, _, variance, _, _ = law.derivatives(s, np.zeros(1))[:, 0]
        self.s = float(s[0])
        self.sd = math.sqrt(variance)
        self._log_norm = float(cgf)

    @property
    def log_norm(self) -> float:
        return self._log_norm

    def cgf(self, change: Reals) -> Reals:
        return self.law.cgf(self.s + change) - self.log_norm


def _log_factors(s: float, omega: Reals, j: Reals) -> Complexes:
    """Return log(1 - q**j) less its value at frequency 0, where q = exp(i omega - s).

    There is a row for each frequency. The form keeps the relative accuracy of a small result.
    """
    odds = 1 / np.expm1(np.minimum(s * j, 700))
    theta = omega[:, None] * j
    return special.log1p(odds * (2 * np.sin(theta / 2) ** 2 - 1j * np.sin(theta)))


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
