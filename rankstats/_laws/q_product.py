"""A sum of independent q-multinomial laws, which is that of the seasonal Mann-Kendall statistic.

The generating functions multiply, so the factors 1 - q**j of all the seasons are pooled. The work
then depends on the longest season, and hardly on how many there are.

Hirsch, Slack and Smith (1982), Water Resources Research 18, 107-121, have the statistic.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._types import Complexes, Reals
from .base import ClosedTransform, Walkable, chain_of
from .integer_rule import RULE_SLOPE, integer_rule
from .networks.base import Network
from .permuted import combined_outcomes
from .q_multinomial import QMultinomial, TieSizes
from .q_ratio import FactorPowers, QRatio


class QProduct(QRatio, Walkable, kind="q-product"):
    """Each argument has the tie sizes of a season that can vary, and its number of copies."""

    def __init__(self, *seasons: tuple[TieSizes, int]) -> None:
        self.arguments = seasons
        self.parts = [(QMultinomial(tie_sizes), copies) for tie_sizes, copies in seasons]
        self.part_count = len(self.parts)
        self.size = sum(law.size * copies for law, copies in self.parts)
        self.top = sum(law.top * copies for law, copies in self.parts)
        self.highest_power = max(law.size for law, _ in self.parts)

    @cached_property
    def log_outcomes(self) -> float:
        return math.fsum(law.log_outcomes * copies for law, copies in self.parts)

    @property
    def outcomes(self) -> int:
        return combined_outcomes((law.outcomes, copies) for law, copies in self.parts)

    @cached_property
    def variance(self) -> float:
        return math.fsum(law.variance * copies for law, copies in self.parts)

    def cumulants(self, order: int) -> list[Fraction]:
        each = [[kappa * copies for kappa in law.cumulants(order)] for law, copies in self.parts]
        return [sum(kappas, Fraction()) for kappas in zip(*each)]

    def network(self, paths: float) -> Network:
        return chain_of([(law, 1, copies) for law, copies in self.parts], paths)

    @cached_property
    def _ranges(self) -> list[tuple[int, int, int]]:
        """Ranges of powers, each with how much more often they occur above the line than below."""
        factorials = Counter[int]()
        for law, copies in self.parts:
            factorials[law.size] += copies
            for t, groups in law.tie_sizes:
                factorials[t] -= groups * copies
        ranges = []
        first = 1
        occurrences = factorials.total()
        for last in sorted(factorials):
            ranges.append((first, last, occurrences))
            first = last + 1
            occurrences -= factorials[last]
        return ranges

    @cached_property
    def _rule(self) -> FactorPowers:
        parts = []
        for first, last, occurrences in self._ranges:
            j, weights = integer_rule(first, last)
            parts.append((j, occurrences * weights))
        return FactorPowers(*map(np.concatenate, zip(*parts)))

    def transform(self, s: float, centre: int, precision: float) -> ClosedTransform:
        """No season's transform exceeds 1, so the cut-off of any one holds for the sum (D17)."""
        widest, copies = max(self.parts, key=lambda part: part[0].variance * part[1])
        cutoff = widest.cutoff(s, precision / copies)
        by_rule = cutoff <= RULE_SLOPE * s or self.series_holds(s, cutoff)
        powers = self._rule if by_rule else FactorPowers.listed(self._ranges, self.last_active(s))
        log_scale = self.cgf(np.array([s]))[0] + s * centre
        if self.series_holds(s, 0):
            log_scale = self.transform_by_series(s, centre, np.empty(0))[1]

        def at(omega: Reals) -> tuple[Complexes, float]:
            # Under a slight tilt the factors' logarithms cancel, so the series is more accurate.
            near = np.asarray(self.series_holds(s, omega))
            values = np.empty(len(omega), dtype=complex)
            values[~near] = powers.transform(s, centre, omega[~near])
            if near.any():
                values[near] = self.transform_by_series(s, centre, omega[near])[0]
            return values, log_scale

        return ClosedTransform(at, cutoff, logarithms=len(powers.j))
