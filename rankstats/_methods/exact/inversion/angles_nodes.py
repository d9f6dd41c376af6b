"""For a job's sum over angles: the periods that it needs, and the nodes and angles that matter.

As in fourier.py, Jensen's bound screens the nodes. Here one screen serves all the untilted jobs of
an urn, because it holds only the *mean wave*: the mean of exp(i omega (score - centre)) over the
items, weighted by their variances. Jensen's sum W is that mean times the variance of the count.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import bernstein_radius, ragged_ranges
from ...._types import Complexes, Counts, Indices, Ints, Reals, Scores
from ..budget import PASS, PHASOR
from ..kernels.products import Powers
from ..kernels.selection import worth_keeping
from . import pooling
from .exponential_sums import ROUGH_ERROR
from .jensen import ChosenNodes, Jensen, angle_window
from .jobs import FLOOR_DIVISOR, Job
from .tilt_rows import round_period

_CANDIDATE = 6 * PHASOR  # the work for a node that the screen cannot clear: its bound, and its sum
# How far the mean wave may rise between the screen's points. Few groups have many peaks to tell
# apart, so they get a finer screen.
_BULGE = 0.02
_BULGE_OF_FEW = 0.003
_FEW_GROUPS = 120
_MAX_POINTS = 1 << 23  # of the screen, which bounds the memory
_POINT = 4 * PASS  # the work for each of them
_FINER = 3  # a rule that is up to this much finer than needed is not worth making anew
_ALIAS_MARGIN = 8  # the sum and the count can each stray either way, and share half of a part


def _screen_points(score_variance: float, group_count: int) -> float:
    bulge = _BULGE if group_count > _FEW_GROUPS else _BULGE_OF_FEW
    return min(2 * math.pi * math.sqrt(score_variance / 8 / bulge), _MAX_POINTS)


class MeanWave:
    """The weighted mean of exp(i omega (score - centre)), on a coarse grid.

    Between the grid's points it is interpolated along a line, whose error the curvature bounds
    (D12). So it serves for the nodes of any period.
    """

    def __init__(self, scores: Scores, weights: Reals) -> None:
        weights = weights / weights.sum()
        self.mean_score = float(weights @ scores)
        self.centre = round(self.mean_score)
        scores = scores - self.centre
        self.curvature = float((weights * scores) @ scores)
        self.largest_score = max(-int(scores[0]), int(scores[-1]), 1)
        self.points = int(round_period(_screen_points(self.curvature, len(scores))))
        self.bulge = self.curvature * (2 * math.pi / self.points) ** 2 / 8

        signal = np.zeros(self.points, dtype=np.float32)
        np.add.at(signal, -scores % self.points, weights.astype(np.float32))
        self.values = fft.rfft(signal, overwrite_x=True)
        moduli = np.abs(self.values)
        self.higher_ends = np.maximum(moduli[:-1], moduli[1:])  # of each interval

    def ranges(self, threshold: float, period: int) -> tuple[Ints, Ints]:
        """Return the first node and the number of nodes of each interval that may reach so high."""
        lowered = np.float32(threshold - self.bulge - ROUGH_ERROR)
        close = np.flatnonzero(self.higher_ends >= lowered)
        starts = -(-close * period // self.points)
        ends = -(-(close + 1) * period // self.points)
        ends[-1] += 2 * (close[-1] + 1) == self.points  # the last interval includes its right end
        return starts, ends - starts

    def at(self, nodes: Indices, period: int) -> tuple[Complexes, Reals]:
        """Return the mean wave at the nodes, and a bound on the error of each value."""
        place = nodes * (self.points / period)
        interval = np.minimum(place.astype(np.intp), self.points // 2 - 1)
        fraction = place - interval
        left = self.values[interval]
        right = self.values[interval + 1]
        errors = 4 * self.bulge * fraction * (1 - fraction) + ROUGH_ERROR
        return left + (right - left) * fraction, errors


class SharedUrn:
    """The groups outside a dominant group, with the work that their jobs can share."""

    def __init__(self, scores: Scores, counts: Counts, below_gap: int) -> None:
        self.scores = scores
        self.counts = counts
        self.items = int(counts.sum())
        split = counts.cumsum().searchsorted(below_gap) + 1
        self._sides = [scores[:split], scores[split:]] if below_gap else [scores]
        self._rules: list[tuple[int, float, pooling.Pooled]] = []

    @cached_property
    def untilted_wave(self) -> MeanWave:
        return MeanWave(self.scores, self.counts.astype(float))

    @cached_property
    def screen_work(self) -> float:
        mean = self.counts @ self.scores.astype(float) / self.items
        variance = self.counts @ (self.scores - mean) ** 2 / self.items
        return _POINT * _screen_points(variance, len(self.scores))

    @cached_property
    def passes(self) -> int:
        """The multiplications that the product of the groups' powers takes."""
        return Powers(self.counts).passes

    def rule(self, modulus: int, rate: float) -> pooling.Pooled | None:
        """Return the rule of `pooling.pool`, or None if it would not even halve the groups."""
        rate = max(rate, pooling.least_rate(self.scores))
        for own_modulus, own_rate, rule in reversed(self._rules):
            if own_modulus == modulus and rate <= own_rate <= _FINER * rate:
                return rule
        size = sum(pooling.pooled_size(side, modulus, rate) for side in self._sides)
        if 2 * size > len(self.scores):
            return None
        rule = pooling.pool(self.scores, self.counts, modulus, rate)
        self._rules.append((modulus, rate, rule))
        return rule


class TiltedUrn(NamedTuple):
    """An urn's items under a job's odds."""

    wave: MeanWave  # weighted by each item's variance
    mean_count: float
    count_variance: float
    mean_sum: float  # less the wave's centre for each item taken

    @classmethod
    def of(cls, job: Job, urn: SharedUrn) -> "TiltedUrn":
        if not job.s:
            wave = urn.untilted_wave
            count = urn.items / (1 + math.exp(-job.logit))
            variance = count * (1 - count / urn.items)
            return cls(wave, count, variance, count * (wave.mean_score - wave.centre))
        logits = job.logit - job.s * job.scores
        taken = job.counts * special.expit(logits)
        variances = taken * special.expit(-logits)
        wave = MeanWave(job.scores, variances)
        return cls(wave, taken.sum(), variances.sum(), taken @ (job.scores - wave.centre))


class Frame(NamedTuple):
    """Sums are taken less `centre` for each item, and lie in the period that starts at `first`."""

    centre: int
    first: int
    period: int
    angle_count: int


def choose_frame(job: Job, urn: SharedUrn, tilted: TiltedUrn) -> Frame:
    """Return a frame so large that the sums and the counts outside it are negligible (D2, D6)."""
    precision = max(math.log(_ALIAS_MARGIN * job.weights.sum() / job.negligible), 1)
    unit = tilted.wave.largest_score
    sum_variance = tilted.count_variance * tilted.wave.curvature
    variances = np.array([sum_variance / unit**2, tilted.count_variance])
    radius_in_units, count_radius = bernstein_radius(variances, precision).tolist()
    sum_radius = radius_in_units * unit + 1
    farthest_case = max(tilted.mean_count - job.drawn[0], job.drawn[-1] - tilted.mean_count)
    lengths = np.array([2 * sum_radius + 2, min(count_radius + farthest_case, urn.items) + 1])
    period, angle_count = round_period(lengths).tolist()
    return Frame(tilted.wave.centre, math.floor(tilted.mean_sum - sum_radius), period, angle_count)


class CauchyBound:
    """An upper bound on the sum over the cases of weight * |characteristic function| (D9).

    It is a function of the modulus h of the mean wave at the node. Multiplying all the odds by a
    radius y >= 1 multiplies the terms with j items by y**j. So for n items with mean count mu,

        total <= (sum of weight * y**-j) * (1 + (y - 1) mu / n)**n * Jensen's bound at h * V_y,

    where V_y is a lower bound on the count's variance at that radius. Of a few radii, the one that
    lets the screen clear the most is used.
    """

    def __init__(self, job: Job, items: int, tilted: TiltedUrn) -> None:
        fewest = int(job.drawn[0])
        largest_rate = float(special.expit(job.logit))
        log_floor = math.log(job.negligible / FLOOR_DIVISOR)
        radii = np.exp(job.log_radii)
        totals = radii ** (fewest - job.drawn) @ job.weights
        options = []
        for radius, total in zip(radii.ravel().tolist(), totals.tolist()):
            variance = tilted.count_variance * radius / (1 + (radius - 1) * largest_rate) ** 2
            log_factor = math.log(total + 1e-300) - fewest * math.log(radius)
            log_factor += items * math.log1p((radius - 1) * tilted.mean_count / items)
            height = float(Jensen(variance, items).threshold(min(log_floor - log_factor, 0)))
            options.append((height / variance, log_factor, variance))
        # Where the mean wave is below this threshold, the bound is below the floor.
        self.threshold, self._log_factor, self._variance = max(options)
        self._jensen = Jensen(self._variance, items)

    def __call__(self, moduli: Reals) -> Reals:
        logs = self._log_factor + self._jensen.log_bound(self._variance * moduli)
        return np.exp(np.minimum(logs, 300))


def choose_nodes(
    job: Job, urn: SharedUrn, tilted: TiltedUrn, frame: Frame, work: float
) -> ChosenNodes | None:
    """Return the nodes and angles that matter; None if even bounding them exceeds the `work`."""
    bound = CauchyBound(job, urn.items, tilted)
    starts, lengths = tilted.wave.ranges(bound.threshold, frame.period)
    if lengths.sum() * (_CANDIDATE + PASS * len(job.drawn)) > work:
        return None
    nodes = ragged_ranges(starts, lengths)[1]
    means, errors = tilted.wave.at(nodes, frame.period)
    # Node j has a weight of at most 1 / j, so a value of this size there is just negligible.
    negligible_values = np.maximum(nodes, 1) * job.negligible
    shares = bound(np.abs(means) + errors) / negligible_values
    kept = np.flatnonzero(worth_keeping(shares))

    # The angles left out share one more negligible amount among the nodes.
    floors = negligible_values[kept] / (max(len(kept), 1) * job.weights.sum())
    heights = Jensen(tilted.count_variance, urn.items).threshold(np.log(floors))
    thresholds = heights / tilted.count_variance - errors[kept]
    window = angle_window(means[kept], thresholds, frame.angle_count)
    return ChosenNodes(nodes[kept], shares[kept], window)
