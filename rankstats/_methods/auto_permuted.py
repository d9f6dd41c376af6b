"""The default method for a law whose only exact algorithm is the walk.

It is exact if that takes under about a second. Otherwise it aims at a relative error of 1% for a
p-value down to 1e-4, and of 10% down to 1e-10. It takes the series where that series' own estimate
of its error meets the aim, and else it simulates. An answer that misses the aim is marked, so that
the call warns. Below 1e-10 there is no aim, but there must be evidence that the tail is that small.
"""

import math
from functools import cached_property

import numpy as np

from .._laws.permuted import Permuted
from .._laws.quadratic import Quadratic
from .._samples.rows import label_rows
from .._types import Array, Indices, Logs, Mask, Reals
from .answer import Answer
from .approximate.checked_beta import CheckedBeta
from .approximate.checked_edgeworth import CheckedEdgeworth
from .approximate.checked_series import beta_tail
from .approximate.edgeworth import EdgeworthMethod
from .exact.budget import SECOND, Limits
from .exact.method import ExactEvaluator
from .exact.walk.whole import FEW_POINTS
from .simulated.method import Simulation

# The aims are for a tail, which is half of a two-sided p-value.
_LOG_COMMON = math.log(1e-4 / 2)
_LOG_NEGLIGIBLE = math.log(1e-10 / 2)
_COMMON_AIM = 0.01
_RARE_AIM = 0.1
_NEGLIGIBLE_AIM = 0.5  # not promised, but worth a little work
WALK_WORK = 1.4 * SECOND  # enough for five groups of seven with any ties
_SIMULATION_WORK = 2.0 * SECOND  # so that a call stays under four seconds in all
_NEGLIGIBLE_WORK = 0.5 * SECOND  # for a tail that is known to be negligible
_SURE_ERRORS = 5  # so many standard errors leave no doubt on which side of an aim a tail lies
_LOG_SHARE = 0.01  # a negligible tail from the series may be off by this share of its logarithm


def aim(logs: Logs) -> Reals:
    """Return the relative error to aim at, for each log tail."""
    rare = np.where(logs >= _LOG_NEGLIGIBLE, _RARE_AIM, _NEGLIGIBLE_AIM)
    return np.where(logs >= _LOG_COMMON, _COMMON_AIM, rare)


class AutoPermuted(ExactEvaluator):
    def __init__(self, law: Permuted, limits: Limits, looseness: float, *, bulk: bool) -> None:
        """The errors aimed at are multiplied by `looseness`."""
        super().__init__(law, limits, bulk=bulk)
        self.permuted = law
        self.looseness = looseness
        self.series = CheckedBeta(law) if isinstance(law, Quadratic) else CheckedEdgeworth(law)

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(self.permuted, self._aim, 0, bulk=self.tails.bulk, most_alone=FEW_POINTS)

    def _aim(self, logs: Logs) -> Reals:
        return self.looseness * aim(logs)

    def _series_aim(self, logs: Logs) -> Reals:
        return np.where(logs >= _LOG_NEGLIGIBLE, self._aim(logs), -_LOG_SHARE * logs)

    def _tail(self, k: Array, upper: Mask) -> Answer:
        logs, errors = self.tails.tail(k, upper)
        answer = Answer.exact(logs)
        if (missed := errors > self.limits.tolerance).any():
            # A batch may ask for one tail many times.
            asked = np.column_stack([k, upper])[missed]
            first, which = label_rows(asked)
            answer[missed] = self._approximate(asked[first, 0], asked[first, 1] > 0)[which]
        return answer

    def _approximate(self, k: Indices, upper: Mask) -> Answer:
        logs, errors = self.series.tail(k, upper, self._series_aim)
        answer = Answer.approximate(logs, self.series.name)
        rows = np.flatnonzero(~(errors <= self._series_aim(logs)))
        if not len(rows):
            return answer
        is_negligible = self._is_negligible(k[rows], upper[rows])
        for own, work in ((is_negligible, _NEGLIGIBLE_WORK), (~is_negligible, _SIMULATION_WORK)):
            if own.any():
                part = rows[own]
                answer[part] = self._simulated(
                    k[part], upper[part], answer[part], errors[part], work
                )
        answer.doubtful[rows[is_negligible]] = False
        return answer

    def _simulated(
        self, k: Indices, upper: Mask, series: Answer, series_errors: Reals, work: float
    ) -> Answer:
        """Return the simulated tails, or a formula's, marked as doubtful, where those are of no
        use.
        """
        answer = self.simulation.tail(k, upper, work)
        errors = np.nan_to_num(answer.relative_errors, nan=np.inf)
        # A rough estimate still shows that a tail is negligible, if it lies far enough below.
        answer.doubtful &= ~(answer.log + _SURE_ERRORS * errors < _LOG_NEGLIGIBLE)
        if (failed := ~(errors < _NEGLIGIBLE_AIM)).any():
            formula = Answer.approximate(beta_tail(self.permuted, k, upper), "beta")
            formula[series_errors < 1] = series[series_errors < 1]
            formula.doubtful[:] = True
            answer[failed] = formula[failed]
        return answer

    def _is_negligible(self, k: Indices, upper: Mask) -> Mask:
        """Return whether each tail is shown to be below the last aim.

        It is if Markov's inequality says so, or if the series can be trusted for a negligible tail
        that holds it. A formula alone is no evidence, since a lumpy law has far heavier tails.
        """
        law = self.permuted
        is_far_side = upper == (k + 0.5 > law.mean)
        shown = self.series.log_bound(k) < _LOG_NEGLIGIBLE
        for side in set(upper[is_far_side & ~shown].tolist()):
            distances = self.series.witnesses * (self.series.sd if side else -self.series.sd)
            points = np.clip(law.mean + distances, 0, law.top - 1).astype(np.int64)
            logs, errors = self.series.tail(points, np.full(len(points), side), aim)
            found = points[(errors < 1) & (logs + _SURE_ERRORS * errors < _LOG_NEGLIGIBLE)]
            if len(found):
                shown |= (upper == side) & (k >= found[0] if side else k <= found[0])
        return shown & is_far_side

    def _mass(self, k: Indices) -> Answer:
        logs, errors = self.tails.mass(k)
        answer = Answer.exact(logs)
        if (missed := errors > self.limits.tolerance).any():
            # A single value's chance depends on fine detail, which a series does not have.
            answer[missed] = self._rough_mass(k[missed])
        return answer

    def _rough_mass(self, k: Indices) -> Answer:
        if isinstance(self.law, Quadratic) or not self.law.resolution.is_lattice:
            return self._accepted(np.zeros(len(k)), np.full(len(k), np.inf))
        smooth = EdgeworthMethod()._evaluator(self.law).mass(k)
        smooth.doubtful[:] = True
        return smooth
