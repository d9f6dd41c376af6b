"""Bounds on a part's characteristic function, each from one sum W of a * exp(i omega score).

The logarithm of a factor's modulus is concave in cos(omega score + phi). So Jensen's inequality
bounds the product, as in jensen.py (D7); and so does a tangent for each factor (D10). Either bound
is averaged over phi (D8), and divided by the chance that the part meets its quota.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._laws.groups import Signs, centre
from ...._numerics import find_roots
from ...._types import Complexes, Indices, Logs, Mask, Reals, Scores
from ..budget import PHASOR
from ..problem import Stages
from ..spread import Spread
from .exponential_sums import MATRIX_TERM, NodeGrid
from .jensen import Jensen
from .part import Part, transforms

_SAMPLE = 128  # groups; their bound alone clears most nodes of a part with many more
_HEAVY = 3.0  # a group whose count has such a variance decides which phi matter
_WORTH_A_PASS = 0.5  # the log by which a further bound must typically be closer
_TABLE_DEPTH = 64  # a bound for many nodes is tabulated, down to exp(-64)
_TABLE_STEPS = 1024
_SUM_ERROR = 1e-13  # of W, relative to the coefficients' total
_SHIFT_TOLERANCE = 0.02  # any shift of the log-odds gives a valid bound, so a rough one will do


class PartBound(NamedTuple):
    """At each omega and phi, the integrand is at most exp(log_factor + log_product(height)).

    The height is Re(W exp(i phi)), where W has these coefficients and scores.
    """

    part: Part
    coefficients: Reals
    scores: Scores
    log_product: Callable[[Reals], Logs]
    log_factor: float

    @property
    def node_cost(self) -> float:
        """The work at each of very many nodes, for which an FFT caps it."""
        return min(MATRIX_TERM * len(self.scores), 2 * PHASOR)

    def at(self, sums: Complexes) -> Reals:
        """Return the bound on the characteristic function of all the copies, from the sums W."""
        heights = sums.real if isinstance(self.part.groups, Signs) else np.abs(sums)
        if len(sums) < 2 * _TABLE_STEPS or self.log_factor > _TABLE_DEPTH:
            return np.exp(self.logs(heights))
        peak = self.coefficients.sum() * (1 + _SUM_ERROR)
        depth = _TABLE_DEPTH + max(self.log_factor, 0)
        table = np.exp(self.logs(peak - np.linspace(0, depth, _TABLE_STEPS + 1)))
        # Each height is rounded up, and the bound increases with the height.
        steps_down = np.clip((peak - heights) * (_TABLE_STEPS / depth), 0, _TABLE_STEPS)
        return table.take(steps_down.astype(np.intp))

    def logs(self, heights: Reals) -> Logs:
        logs = self.log_product(heights) + self.log_factor
        if not isinstance(self.part.groups, Signs):
            logs += np.log(special.i0e(np.maximum(heights, 0)))  # the mean over phi
        return np.minimum(logs, 0) * self.part.copies


def log_quota_odds(part: Part, grid: NodeGrid) -> Stages[float]:
    """Return an upper bound on minus the log chance that the part meets its quota."""
    at_zero = yield from transforms([part], grid, np.zeros(1, dtype=np.int64))
    return -math.log(float(at_zero[0, 0].real) - math.exp(-part.precision))


def bounds(part: Part, log_odds: float) -> Iterator[PartBound]:
    """Yield the bounds that are worth their work, from the quickest to the closest."""
    variances = part.spread.variances
    scores = part.groups.scores - centre(part.groups)

    def by_jensen(groups: Indices | slice) -> PartBound:
        total = float(variances[groups].sum())
        jensen = Jensen(total, int(part.groups.counts[groups].sum()), _SUM_ERROR * total)
        return PartBound(part, variances[groups], scores[groups], jensen.log_bound, log_odds)

    if len(variances) > 2 * _SAMPLE:
        # Any of the items bound the product by themselves, since no other factor exceeds 1.
        running = variances.cumsum()
        sample = np.unique(running.searchsorted(np.arange(0.5, _SAMPLE) * running[-1] / _SAMPLE))
        if variances[sample].sum() > part.precision / 2:
            yield by_jensen(sample)
    plain = by_jensen(slice(None))
    yield plain
    heavy = variances > _HEAVY
    closer = by_tangents(part, scores, heavy, log_odds)
    if _typical_log(closer, heavy) < _typical_log(plain, heavy) - _WORTH_A_PASS:
        yield closer


def _typical_log(bound: PartBound, heavy: Mask) -> float:
    """Return the log bound where the heavy groups are in phase, and the others at random."""
    height = bound.coefficients[heavy].sum() + np.linalg.norm(bound.coefficients[~heavy])
    return float(bound.logs(np.array([height]))[0])


def _best_shift(part: Part, scores: Scores, quota: int) -> float:
    """Return the shift of the log-odds at which the squares of the odds meet the quota.

    Cauchy's integral over phi may take any multiple of the odds (D9). If the phases are random,
    this is the best one.
    """

    def step_at(shift: Reals, _: Indices) -> tuple[Reals, Mask]:
        spread = Spread(scores, part.groups.counts, 2 * (part.logits + shift), fixed=True)
        step = np.array([(quota - spread.drawn) / (2 * spread.count_variance + 1e-9)])
        return step, np.abs(step) < _SHIFT_TOLERANCE

    return float(find_roots(step_at, np.zeros(1), 1.0)[0])


def by_tangents(part: Part, scores: Scores, heavy: Mask, log_odds: float) -> PartBound:
    """Return the bound whose tangents touch at the cosine 1 for heavy groups, and else at 0."""
    counts = part.groups.counts
    quota = part.groups.quota or 0
    shift = _best_shift(part, scores, quota) if quota and not heavy.any() else 0.0
    log_growth = counts @ (np.logaddexp(0, part.logits + shift) - np.logaddexp(0, part.logits))
    variances = Spread(scores, counts, part.logits + shift, fixed=True).variances
    # These are the factors' squared moduli, and the tangents' slopes, where the two touch.
    squares = np.where(heavy, 1, 1 - 2 * variances / counts)
    slopes = variances / squares
    total = float(slopes.sum())
    log_peak = counts @ np.log(squares) / 2 + slopes[~heavy].sum() + _SUM_ERROR * total
    log_factor = log_odds + float(log_peak + log_growth - shift * quota)
    return PartBound(part, slopes, scores, lambda heights: heights - total, log_factor)
