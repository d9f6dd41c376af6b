"""SciPy's own normal approximation, with its departures from the null law."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..._methods.answer import Answer
from ..._numerics import LOG_2
from ..._types import Numbers, Reals
from .posing import Posed
from .pvalues import TailRule

# What SciPy adds to the statistic's deviation from its mean, and to its variance.
Departure = Callable[[Posed], tuple[Numbers, Numbers]]


@dataclass(frozen=True)
class ScipyNormal:
    """Its correction is 1/2 or nothing, whatever the ties."""

    correction: bool = False
    departure: Departure | None = None

    def pvalues(self, posed: Posed, tails: TailRule) -> tuple[Answer, Reals]:
        """The p-values and their z; 1 and NaN if the statistic cannot vary."""
        shift, variance = self.departure(posed) if self.departure else (0.0, 0.0)
        sd = np.sqrt(np.maximum(posed.sd**2 + variance, 0))
        return self.from_moments(posed.deviation + shift, sd, tails)

    def from_moments(self, deviation: Reals, sd: Numbers, tails: TailRule) -> tuple[Answer, Reals]:
        side = {"greater": 1, "less": -1}.get(tails.alternative) or np.sign(deviation)
        correction = 0.5 * side * (self.correction and not tails.midp)
        z = (deviation - correction) / np.where(sd > 0, sd, np.nan)
        if tails.alternative == "two-sided":
            logs = special.log_ndtr(-np.abs(z)) + LOG_2
        else:
            logs = special.log_ndtr(-side * z)
        return Answer.approximate(np.fmin(logs, 0), "normal"), z


@dataclass(frozen=True)
class ScipyStudent(ScipyNormal):
    """SciPy's test of a correlation, which uses Student's t with N - 2 degrees of freedom."""

    def pvalues(self, posed: Posed, tails: TailRule) -> tuple[Answer, Reals]:
        assert posed.reported is not None
        z = super().pvalues(posed, tails)[1]
        r = posed.reported
        freedom = posed.laws.row(0).size - 2
        with np.errstate(divide="ignore", invalid="ignore"):
            t = r * np.sqrt(freedom / ((1 + r) * (1 - r)))
        if tails.alternative == "two-sided":
            logs = stats.t.logsf(np.abs(t), freedom) + LOG_2
        else:
            logs = stats.t.logsf(t if tails.alternative == "greater" else -t, freedom)
        return Answer.approximate(np.fmin(logs, 0), "t"), z


def signed_zeros(posed: Posed) -> tuple[Numbers, Numbers]:
    """Under "zsplit" the zeros add a constant, but SciPy's variance gives them signs."""
    assert posed.ties
    zeros = posed.ties.zeros.astype(float)
    return 0.0, zeros * (zeros + 1) ** 2 / 16


def untied_ansari_mean(posed: Posed) -> tuple[Numbers, Numbers]:
    """SciPy centres on the mean without ties, though a tie across the middle raises it."""
    assert posed.ties
    m, size = posed.ties.first_size, posed.ties.size
    untied_score = (size + 1) ** 2 / (4 * size) if size % 2 else (size + 2) / 4
    # The scores' total is a multiple of 1/2, so rounding recovers it exactly.
    mean_score = np.rint((posed.statistic - posed.deviation) / m * size * 2) / (size * 2)
    variance = m * (size - m) / (size - 1) * (mean_score**2 - untied_score**2)
    return m * (mean_score - untied_score), variance
