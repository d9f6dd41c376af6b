"""The Mann-Whitney U without ties."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import special

from .._numerics import chunks, find_roots
from .._types import Complexes, Indices, Mask, Reals
from .base import MAX_TOP
from .cumulants import bernoulli, power_sum, uniform_moments
from .groups import Subset
from .integer_rule import integer_rule
from .items import SubsetLaw
from .moves import Expansion, Moves

# The cumulant series converges for size * |s| < 2 pi; this far in, 36 terms reach rounding.
SERIES_RADIUS = 3.5
_POWERS = 2 * np.arange(1, 37)


class RankSum(SubsetLaw):
    """E q**U is the product over j = 1..m of (1 - q**(n + j)) / (1 - q**j), over C(m + n, m)."""

    symmetric = True
    has_closed_cgf = True
    first_gap = 1

    def __init__(self, m: int, n: int) -> None:
        self.m, self.n = min(m, n), max(m, n)
        self.quota, self.size, self.top = self.m, m + n, m * n
        self.sizes, self.limit_moments = (self.m, self.n), uniform_moments

    @property
    def variance(self) -> float:
        return self.top * (self.size + 1) / 12

    @cached_property
    def log_outcomes(self) -> float:
        return math.log(math.comb(self.size, self.m)) if self.m < 200 else super().log_outcomes

    @property
    def log_bottom_mass(self) -> float:
        return -self.log_outcomes

    def groups(self, radius: int = MAX_TOP) -> Subset:
        below = min(self.m - 1, radius)
        scores = np.arange(-below, min(self.n, radius) + 1)
        return Subset(scores, np.ones_like(scores), below + 1)

    def group_count(self, radius: int = MAX_TOP) -> int:
        return min(self.m - 1, radius) + min(self.n, radius) + 1

    @cached_property
    def moves(self) -> Moves:
        (down, downs), (up, ups) = integer_rule(0, self.m - 1), integer_rule(1, self.n)
        size, count = np.concatenate([down, up])[None], np.concatenate([downs, ups])[None]
        sign = np.repeat([-1.0, 1.0], [len(down), len(up)])[None]
        return Moves(size, sign, count, math.log(self.m / self.n), np.zeros(1))

    def cumulants(self, order: int) -> list[Fraction]:
        def kappa(r: int) -> Fraction:
            sums = power_sum(self.size, r) - power_sum(self.m, r) - power_sum(self.n, r)
            return bernoulli(r) * sums / r

        return [kappa(r) for r in range(1, order + 1)]

    @cached_property
    def _series(self) -> Reals:
        """The coefficients of (size * s)**_POWERS in the cgf of U - mean."""
        j, weights = integer_rule(1, self.m)
        powers = _POWERS[:, None]
        sums = ((((self.n + j) / self.size) ** powers - (j / self.size) ** powers) * weights).sum(1)
        sign = np.where(_POWERS % 4, 1, -1)
        return sums * sign * 2 * special.zeta(_POWERS) / (_POWERS * (2 * np.pi) ** _POWERS)

    def centred_cgf(self, s: Complexes) -> Complexes:
        """log E exp(-s(U - mean)) for real or complex s within the series' radius."""
        return (((s[:, None] * self.size) ** 2) ** (_POWERS // 2) * self._series).sum(-1)

    def cgf(self, s: Reals) -> Reals:
        """log E exp(-sU) for real s."""
        j, weights = integer_rule(1, self.m)
        x = -np.abs(s)[:, None]
        logs = np.log(special.exprel(x * (self.n + j)) / special.exprel(x * j))
        return (logs * weights).sum(-1) - np.minimum(s, 0) * self.top

    def derivatives(self, s: Reals, target: Reals) -> Reals:
        """cgf(s) + s * target and its first four derivatives, in rows."""
        result = np.empty((5, len(s)))
        near = np.abs(s) * self.size <= SERIES_RADIUS
        if near.any():
            x, terms = s[near, None] * self.size, self._series
            for r in range(5):
                result[r, near] = (terms * x ** np.maximum(_POWERS - r, 0)).sum(-1)
                terms = terms * (_POWERS - r) * self.size
            result[0, near] += s[near] * (target[near] - self.mean)
            result[1, near] += target[near] - self.mean
        if not near.all():
            far, (j, weights) = ~near, integer_rule(1, self.m)
            parts, weights = np.concatenate([self.n + j, j]), np.concatenate([weights, -weights])
            b = 1 / np.expm1(np.minimum(s[far, None] * parts, 700))
            v = b * (1 + b)
            for r, term in enumerate((b, -v, v * (1 + 2 * b), -v * (1 + 6 * v)), start=1):
                result[r, far] = (term * (weights * parts**r)).sum(-1)
            result[0, far] = self.cgf(s[far]) + s[far] * target[far]
            result[1, far] += target[far]
        return result

    def solve(self, target: Reals, tolerance: float = 1e-7) -> Reals:
        """The s at which the tilted mean is `target`, which is not far above the mean."""

        def step_at(s: Reals, rows: Indices) -> tuple[Reals, Mask]:
            _, excess, variance, _, _ = self.derivatives(s, target[rows])
            mean = np.maximum(target[rows] - excess, 1e-9 * target[rows])
            step = np.log1p(np.maximum(-excess / target[rows], -0.999)) * mean / variance
            return step, np.abs(excess) < tolerance * np.sqrt(variance)

        return find_roots(step_at, (self.mean - target) / self.variance, 1 / self.size)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        if conditional:
            return self.moves.expand(target)
        parts = []
        for rows in chunks(len(target), 256):
            s = self.solve(target[rows])
            exponent, _, k2, k3, k4 = self.derivatives(s, target[rows])
            parts.append([s, exponent, k2, k3, k4])
        return Expansion(*np.concatenate(parts, axis=1))
