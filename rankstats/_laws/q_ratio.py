"""Laws whose generating function is a ratio of products of the factors 1 - q**j.

Their cumulant generating function (cgf) and their characteristic function are sums over the powers
j of those factors. A subclass says what the powers are.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics import chunks, find_roots
from .._types import Complexes, Flags, Indices, Mask, Numbers, Reals
from .base import Expandable, Tilt, Transformable
from .moves import Expansion

# The cumulant series converges for highest_power * |s| < 2 pi. This far in, 36 terms reach
# rounding.
_SERIES_RADIUS = 3.5
SERIES_ORDERS = 2 * np.arange(1, 37)
_LOG_IDLE = 40  # factors within exp(-40) of 1, all together, are left out of a transform
_TILT_TOLERANCE = 0.01  # standard deviations


class FactorPowers(NamedTuple):
    """A sum of f(j) over the factors above, less those below, is the sum of weights * f(j)."""

    j: Reals
    weights: Reals

    @classmethod
    def listed(cls, ranges: list[tuple[int, int, int]], limit: int) -> "FactorPowers":
        """Return each power up to `limit`, from ranges given by their ends and their weight."""
        parts = []
        for first, last, weight in ranges:
            j = np.arange(first, min(last, limit) + 1, dtype=float)
            parts.append((j, np.full(len(j), float(weight))))
        return cls(*map(np.concatenate, zip(*parts)))

    def transform(self, s: float, centre: int, omega: Reals) -> Complexes:
        """Return the tilted E exp(i omega (K - centre)), from the logarithms of the factors."""
        logs = (_log_factors(s, omega, self.j) * self.weights).sum(-1)
        return np.exp(logs - 1j * omega * centre)


class QRatio(Transformable, Expandable):
    """A subclass sets `highest_power`, and gives its powers and its number of outcomes."""

    symmetric = True
    has_closed_cgf = True
    first_gap = 1
    highest_power: int

    @property
    @abstractmethod
    def _rule(self) -> FactorPowers:
        """A few real powers that stand for all of them, in a smooth function (D16)."""

    @property
    @abstractmethod
    def log_outcomes(self) -> float: ...

    @property
    def log_bottom_mass(self) -> float:
        return -self.log_outcomes

    # The cumulant generating function, cgf(s) = log E exp(-sK).

    @cached_property
    def _series(self) -> Reals:
        """The coefficients of (highest_power * s)**SERIES_ORDERS in the cgf of K less its mean."""
        j, weights = self._rule
        power_sums = (j / self.highest_power) ** SERIES_ORDERS[:, None] @ weights
        sign = np.where(SERIES_ORDERS % 4, 1, -1)
        bernoulli_terms = 2 * special.zeta(SERIES_ORDERS) / (2 * np.pi) ** SERIES_ORDERS
        return power_sums * sign * bernoulli_terms / SERIES_ORDERS

    def centred_cgf(self, s: Complexes) -> Complexes:
        """Return log E exp(-s(K - mean)), for real or complex s within the series' radius."""
        squares = (s[:, None] * self.highest_power) ** 2
        return (squares ** (SERIES_ORDERS // 2) * self._series).sum(-1)

    def cgf(self, s: Reals) -> Reals:
        """Return log E exp(-sK) for real s. By symmetry, a negative s needs only its size."""
        j, weights = self._rule
        logs = np.log(special.exprel(-np.abs(s)[:, None] * j))
        return (logs * weights).sum(-1) - np.minimum(s, 0) * self.top

    def derivatives(self, s: Reals, target: Reals) -> Reals:
        """Return cgf(s) + s * target and its first four derivatives in s, as five rows."""
        result = np.empty((5, len(s)))
        near = np.abs(s) * self.highest_power <= _SERIES_RADIUS
        if near.any():
            x = s[near, None] * self.highest_power
            terms = self._series
            for r in range(5):
                result[r, near] = (terms * x ** np.maximum(SERIES_ORDERS - r, 0)).sum(-1)
                terms = terms * (SERIES_ORDERS - r) * self.highest_power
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

        return find_roots(step_at, (self.mean - target) / self.variance, 1 / self.highest_power)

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

    def series_holds(self, s: float, omega: Numbers) -> Flags:
        """Return whether the cumulant series reaches each frequency under the tilt s."""
        return self.highest_power * np.hypot(s, omega) <= _SERIES_RADIUS

    def transform_by_series(self, s: float, centre: int, omega: Reals) -> tuple[Complexes, float]:
        """Return what `ClosedTransform.at` does, where the series holds."""
        cgf = self.centred_cgf(s - 1j * np.append(omega, 0))
        offset = (2 * centre - self.top) / 2
        return np.exp(cgf[:-1] - cgf[-1] - 1j * omega * offset), cgf[-1].real + s * offset

    def last_active(self, s: float) -> int:
        """Return the power beyond which the factors are too near 1 to matter under the tilt s."""
        # A factor 1 - q**j is within exp(-s * j) of 1, and there are under 2 * size of them.
        return math.ceil((_LOG_IDLE + math.log(4 * self.size)) / s)


class _ExactTilt(Tilt):
    """The tilt of a law that has its cgf in closed form, so that no probability is lost."""

    quota_odds = 1.0

    def __init__(self, law: QRatio, target: float) -> None:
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
