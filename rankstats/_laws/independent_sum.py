"""The law of a sum of independent subset sums, which is that of a stratified rank statistic.

Cumulants add, and tilted transforms multiply. strata.py evaluates the strata side by side.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import chunks, find_roots
from .._types import Indices, Mask, Reals
from .base import MAX_ROUNDED_OUTCOMES, Expandable, Summable, Tilt, Walkable, chain_of
from .groups import Subset
from .matched_sets import MatchedSets
from .moves import Expansion
from .networks.base import Network
from .resolution import LATTICE, Resolution
from .strata import LargeStrata, SmallStrata, Stratum, TiltedTotal, side_by_side, stratum_of
from .support import Support, list_support

_TILT_TOLERANCE = 0.15  # standard deviations
_VALUES_PER_PART = 25  # so many values of matched sets take as much work as another stratum


class IndependentSum(Summable, Expandable, Walkable):
    """The sum of some strata, each of which can take more than one value."""

    has_quota = True

    def __init__(
        self,
        strata: list[Stratum],
        resolution: Resolution = LATTICE,
        size: int | None = None,
        sets: Sequence[MatchedSets] = (),
    ) -> None:
        """`size` is the number of observations, if that is not the number of items. It is not where
        a stratum is a draw of one from the listed outcomes of a block. `sets` has further strata.
        """
        self.strata = strata
        self.sets = sets
        self.resolution = resolution
        self.copies = sum(copies for _, _, copies in strata) + sum(own.count for own in sets)
        self.part_count = len(strata) + sum(own.outcomes.size // _VALUES_PER_PART for own in sets)
        self.top = sum(law.top * unit * copies for law, unit, copies in strata)
        self.top += sum(own.top for own in sets)
        items = sum(law.size * copies for law, _, copies in strata) + sum(own.size for own in sets)
        self.size = size or items
        self.symmetric = all(law.symmetric for law, _, _ in strata)
        self.symmetric &= all(own.symmetric for own in sets)

    @cached_property
    def parts(self) -> list[Stratum]:
        """Every stratum, with the sets among them. That is slow if there are sets."""
        parts = list(self.strata)
        for own in self.sets:
            groups = own.summands()
            for first, copies in zip(own.copies.cumsum() - own.copies, own.copies.tolist()):
                parts.append(stratum_of(groups[first], copies, self.resolution))
        return parts

    @cached_property
    def exact_mean(self) -> Fraction:
        means = [law.exact_mean * unit * copies for law, unit, copies in self.strata]
        return sum(means + [own.exact_mean for own in self.sets], Fraction())

    @cached_property
    def mean(self) -> float:
        return float(self.exact_mean)

    @cached_property
    def variance(self) -> float:
        variances = [law.variance * unit**2 * copies for law, unit, copies in self.strata]
        return math.fsum(variances + [own.variance for own in self.sets])

    @cached_property
    def log_bottom_mass(self) -> float:
        others = [
            float(law.log_bottom_mass) * n for each in self.large for law, _, n in each.strata
        ]
        return math.fsum([each.log_bottom_mass for each in self.small] + others)

    @cached_property
    def first_gap(self) -> int:
        others = [int(law.first_gap) * unit for each in self.large for law, unit, _ in each.strata]
        return min([each.first_gap for each in self.small] + others)

    @cached_property
    def log_outcomes(self) -> float:
        logs = [law.log_outcomes * copies for law, _, copies in self.strata]
        return math.fsum(logs + [own.log_outcomes for own in self.sets])

    @property
    def outcomes(self) -> int:
        if self.log_outcomes > math.log(MAX_ROUNDED_OUTCOMES):
            return 0
        return math.prod(law.outcomes**copies for law, _, copies in self.parts)

    @property
    def mirror(self) -> "IndependentSum":
        return self if self.symmetric else self._reflected

    @cached_property
    def _reflected(self) -> "IndependentSum":
        strata = [part._replace(law=part.law.mirror) for part in self.strata]
        mirror = IndependentSum(strata, self.resolution, self.size, [s.mirror for s in self.sets])
        mirror.exact_mean = self.top - self.exact_mean
        mirror.variance = self.variance
        return mirror

    def cumulants(self, order: int) -> list[Fraction]:
        totals = [Fraction()] * order
        for law, unit, copies in self.parts:
            own = enumerate(law.cumulants(order), start=1)
            totals = [total + copies * kappa * unit**r for total, (r, kappa) in zip(totals, own)]
        return totals

    def network(self, paths: float) -> Network:
        return chain_of(self.parts, paths)

    def summands(self) -> list[Subset]:
        summands = [each for part in self.strata for each in [part.groups()] * part.copies]
        return summands + [each for own in self.sets for each in own.summands()]

    def support(self, limit: int, *, prune: bool = True) -> Support | None:
        total = Support(np.zeros(1, dtype=np.int64), np.zeros(1))
        for groups in self.summands():
            own = list_support(groups, self.resolution, limit, prune=prune)
            if not own or len(own.points) * len(total.points) > 2 * limit:
                return None
            total = total.plus(own, self.resolution)
        return total

    @cached_property
    def small(self) -> list[SmallStrata]:
        strata = [each for each in self.strata if each.is_small]
        return [own.listed for own in self.sets] + ([SmallStrata.of(strata)] if strata else [])

    @cached_property
    def large(self) -> list[LargeStrata]:
        return side_by_side([each for each in self.strata if not each.is_small])

    def _sets_of_strata(self) -> list[SmallStrata | LargeStrata]:
        return [*self.small, *self.large]

    def cgf_bound(self, s: Reals) -> Reals:
        """Return an upper bound on log E exp(-sK) at each s."""
        return np.sum([strata.cgf_bound(s) for strata in self._sets_of_strata()], axis=0)

    def tilted(self, s: Reals) -> TiltedTotal:
        """Return the expansion and the mean of the whole sum, under each tilt s."""
        each = [strata.tilted(s) for strata in self._sets_of_strata()]
        totals = np.sum([np.broadcast_arrays(*part.expansion[1:]) for part in each], axis=0)
        total = Expansion(s, *totals)
        total = total._replace(k2=total.k2 + 1e-300, a2=total.a2 + total.a1 * total.a1)
        return TiltedTotal(total, np.sum([part.mean for part in each], axis=0) + 1e-300)

    def solve(self, target: Reals, tolerance: float = 1e-7) -> Reals:
        """Return the s at which the tilted mean is each `target`, to `tolerance` standard
        deviations.
        """
        tops = [law.top * unit for law, unit, _ in self.strata]
        reach = 4 / max(tops + [int(own.outcomes.max()) for own in self.sets])

        def step_at(s: Reals, rows: Indices) -> tuple[Reals, Mask]:
            e, mean = self.tilted(s)
            step = (np.log(mean) - np.log(target[rows])) * mean / e.k2
            # A rare large value inflates the variance, so the step itself must be small too.
            settled = np.abs(step) < tolerance * (np.abs(s) + reach / 4)
            return step, settled & (np.abs(mean - target[rows]) < tolerance * np.sqrt(e.k2))

        start = np.log(self.mean / target) * self.mean / self.variance
        return find_roots(step_at, np.clip(start, -10 * reach, 10 * reach), reach)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        parts = []
        for rows in chunks(len(target), sum(strata.width for strata in self._sets_of_strata())):
            e = self.tilted(self.solve(target[rows])).expansion
            parts.append(np.broadcast_arrays(*e._replace(exponent=e.exponent + e.s * target[rows])))
        return Expansion(*np.concatenate(parts, axis=1))

    def tilt(self, target: float) -> "SumTilt":
        return SumTilt(self, target)


class SumTilt(Tilt):
    """One tilt s for all the strata. Its `log_norm` is an upper bound, as if a little mass were
    lost (D1).
    """

    def __init__(self, law: IndependentSum, target: float) -> None:
        s = law.solve(np.array([target]), _TILT_TOLERANCE)
        e = law.tilted(s).expansion
        self.law = law
        self.s = float(s[0])
        self.sd = math.sqrt(e.k2[0])
        lost = self.log_norm - float(np.sum(e.exponent + e.log_amplitude + e.remainder))
        self.quota_odds = math.exp(min(max(lost, 0), 600))

    @cached_property
    def log_norm(self) -> float:
        return float(self.law.cgf_bound(np.array([self.s]))[0])

    def cgf(self, change: Reals) -> Reals:
        return self.law.cgf_bound(self.s + change) - self.log_norm
