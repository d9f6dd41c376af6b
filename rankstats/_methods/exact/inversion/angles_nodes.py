"""For some jobs' sums over angles: their periods, and the nodes and angles that matter.

As in fourier.py, Jensen's bound screens the nodes. Here one screen serves all the untilted jobs of
an urn, because it holds only the *mean wave*: the mean of exp(i omega (score - centre)) over the
items, weighted by their variances. Jensen's sum W is that mean times the variance of the count.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import bernstein_radius, parts_by_size, ragged_ranges, run_starts, safe_log
from ...._types import Array, Complexes, Counts, Indices, Integers, Ints, Numbers, Reals, Scores
from ..budget import PASS, PHASOR
from ..kernels.products import Powers, Window
from ..kernels.selection import worth_keeping
from . import pooling
from .angles_series import grid_points, spectrum
from .exponential_sums import ROUGH_ERROR
from .jensen import Jensen, angle_steps
from .jobs import FLOOR_DIVISOR, Jobs, log_radii
from .tilt_rows import round_period

_CANDIDATE = 6 * PHASOR  # the work for a node that the screen cannot clear: its bound, and its sum
# How far the mean wave may rise between the screen's points. Few groups have many peaks to tell
# apart, so they get a finer screen.
_BULGE = 0.02
_BULGE_OF_FEW = 0.003
_FEW_GROUPS = 120
_MAX_POINTS = 1 << 23  # of the screen, which bounds the memory
_NODES_AT_ONCE = 1 << 15  # taking no more than this at a time bounds the memory
_FINER = 3  # a rule that is up to this much finer than needed is not worth making anew
_ALIAS_MARGIN = 8  # the sum and the count can each stray either way, and share half of a part


def screen_points(score_variance: Numbers, group_count: Integers) -> Reals:
    bulge = np.where(group_count > _FEW_GROUPS, _BULGE, _BULGE_OF_FEW)
    return np.minimum(2 * math.pi * np.sqrt(score_variance / 8 / bulge), _MAX_POINTS)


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
        self.points = int(round_period(screen_points(self.curvature, len(scores))))
        self.bulge = self.curvature * (2 * math.pi / self.points) ** 2 / 8

        signal = np.zeros(self.points, dtype=np.float32)
        np.add.at(signal, -scores % self.points, weights.astype(np.float32))
        self.values = fft.rfft(signal, overwrite_x=True)
        moduli = np.abs(self.values)
        self.higher_ends = np.maximum(moduli[:-1], moduli[1:])  # of each interval

    def high_intervals(self, thresholds: Reals) -> tuple[Indices, Counts]:
        """Return the highest intervals, and how many of the first may reach each threshold."""
        lowered = (thresholds - self.bulge - ROUGH_ERROR).astype(np.float32)
        close = np.flatnonzero(self.higher_ends >= lowered.min())
        depths = -self.higher_ends[close]
        order = depths.argsort()
        return close[order], depths[order].searchsorted(-lowered, "right")

    def nodes_in(self, intervals: Indices, period: Integers) -> tuple[Ints, Ints]:
        """Return the first node and the number of nodes of each interval."""
        starts = -(-intervals * period // self.points)
        ends = -(-(intervals + 1) * period // self.points)
        ends += 2 * (intervals + 1) == self.points  # the last interval includes its right end
        return starts, ends - starts

    def at(self, nodes: Indices, period: Integers) -> tuple[Complexes, Reals]:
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
    def spectrum(self) -> Complexes:
        """That of angles_series.py, with the scores measured from the untilted wave's centre."""
        wave = self.untilted_wave
        return spectrum(
            self.scores - wave.centre, self.counts, int(grid_points(wave.largest_score))
        )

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


class TiltedUrns:
    """Each job's urn under that job's odds. The arrays have an entry for each job.

    A wave is weighted by each item's variance. The untilted jobs of an urn must be neighbours, and
    they share one wave. Job i has the wave numbered `wave[i]`, and that wave's urn.
    """

    def __init__(self, jobs: Jobs) -> None:
        self.wave = wave_numbers(jobs)
        self.urns: list[SharedUrn] = []
        self.waves: list[MeanWave] = []
        self.items = jobs.urns.counts.sum(-1)[jobs.urn]
        rate = special.expit(jobs.logit)
        self.mean_count = self.items * rate
        self.count_variance = self.mean_count * (1 - rate)
        tilted_sums = np.zeros(len(jobs))
        for i in run_starts(self.wave).tolist():
            urn = SharedUrn(*jobs.groups(jobs.urn[i]), int(jobs.below_gap[jobs.urn[i]]))
            if jobs.s[i]:
                logits = jobs.logit[i] - jobs.s[i] * urn.scores
                taken = urn.counts * special.expit(logits)
                variances = taken * special.expit(-logits)
                wave = MeanWave(urn.scores, variances)
                self.mean_count[i] = taken.sum()
                self.count_variance[i] = variances.sum()
                tilted_sums[i] = taken @ (urn.scores - wave.centre)
            else:
                wave = urn.untilted_wave
            self.urns.append(urn)
            self.waves.append(wave)

        self.centre = self._of_waves("centre")
        self.curvature = self._of_waves("curvature")
        self.largest_score = self._of_waves("largest_score")
        untilted_sums = self.mean_count * (self._of_waves("mean_score") - self.centre)
        # This is the mean of the sum, with each score measured from the wave's centre.
        self.mean_sum = np.where(jobs.s > 0, tilted_sums, untilted_sums)

    def _of_waves(self, name: str) -> Array:
        return np.array([getattr(wave, name) for wave in self.waves])[self.wave]


def wave_numbers(jobs: Jobs) -> Indices:
    """Return the number of each job's wave. A tilted job has its own."""
    is_tilted = jobs.s > 0
    is_new = (jobs.urn[1:] != jobs.urn[:-1]) | is_tilted[1:] | is_tilted[:-1]
    return np.append(0, is_new.cumsum())


class Frames(NamedTuple):
    """Sums are taken less `centre` for each item, and lie in the period that starts at `first`."""

    centre: Ints
    first: Ints
    period: Ints
    angle_count: Counts


def choose_frames(jobs: Jobs, tilted: TiltedUrns) -> Frames:
    """Return frames so large that the sums and the counts outside them are negligible (D2, D6)."""
    precision = np.maximum(safe_log(_ALIAS_MARGIN * jobs.total_weights / jobs.negligible), 1)
    unit = tilted.largest_score
    sum_variance = tilted.count_variance * tilted.curvature
    sum_radius = bernstein_radius(sum_variance / unit**2, precision) * unit + 1
    distances = np.abs(jobs.drawn - tilted.mean_count.repeat(jobs.case_counts))
    farthest_case = np.maximum.reduceat(distances, jobs.starts)
    count_radius = bernstein_radius(tilted.count_variance, precision)
    return Frames(
        centre=tilted.centre,
        first=np.floor(tilted.mean_sum - sum_radius).astype(np.int64),
        period=round_period(2 * sum_radius + 2),
        angle_count=round_period(np.minimum(count_radius + farthest_case, tilted.items) + 1),
    )


class CauchyBound:
    """For each job, a bound on the sum over its cases of weight * |characteristic function| (D9).

    It is a function of the modulus h of the mean wave at the node. Multiplying all the odds by a
    radius y >= 1 multiplies the terms with j items by y**j. So for n items with mean count mu,

        total <= (sum of weight * y**-j) * (1 + (y - 1) mu / n)**n * Jensen's bound at h * V_y,

    where V_y is a lower bound on the count's variance at that radius. Of a few radii, the one that
    lets the screen clear the most is used.
    """

    def __init__(self, jobs: Jobs, tilted: TiltedUrns) -> None:
        items = tilted.items
        logs = log_radii(jobs.logit)
        radii = np.exp(logs)
        fewest = np.minimum.reduceat(jobs.drawn, jobs.starts)
        beyond_fewest = jobs.drawn - fewest.repeat(jobs.case_counts)
        terms = jobs.weights * np.exp(-beyond_fewest * logs.repeat(jobs.case_counts, axis=1))
        log_factors = np.log(np.add.reduceat(terms, jobs.starts, axis=1) + 1e-300) - fewest * logs
        log_factors += items * np.log1p((radii - 1) * tilted.mean_count / items)
        largest_rate = special.expit(jobs.logit)
        variances = tilted.count_variance * radii / (1 + (radii - 1) * largest_rate) ** 2
        log_floors = np.minimum(np.log(jobs.negligible / FLOOR_DIVISOR) - log_factors, 0)
        thresholds = Jensen(variances, items).threshold(log_floors) / variances

        best = thresholds.argmax(0), np.arange(len(jobs))
        # Where the mean wave is below this threshold, the bound is below the floor.
        self.threshold = thresholds[best]
        self._log_factor = log_factors[best]
        self._variance = variances[best]
        self._items = items

    def __call__(self, job: Indices, moduli: Reals) -> Reals:
        variance = self._variance[job]
        logs = Jensen(variance, self._items[job]).log_bound(variance * moduli)
        return np.exp(np.minimum(self._log_factor[job] + logs, 300))


class JobNodes(NamedTuple):
    """The nodes that matter, job after job. Each has a window of angles, as in `Window`."""

    job: Indices
    nodes: Indices
    first: Indices
    lengths: Counts

    def take(self, chosen: Array | slice) -> "JobNodes":
        return JobNodes(*(column[chosen] for column in self))

    def window(self, angle_count: int) -> Window:
        return Window(angle_count, self.first, self.lengths)


class _Candidates(NamedTuple):
    """Nodes that the screen cannot clear, with the mean wave at each and a bound on its error."""

    job: Indices
    nodes: Indices
    means: Complexes
    errors: Reals


def choose_nodes(jobs: Jobs, tilted: TiltedUrns, frames: Frames, work: Reals) -> Iterator[JobNodes]:
    """Yield the nodes and angles that matter, for some whole jobs at a time.

    A job is left out if even bounding its nodes would exceed its `work`.
    """
    bound = CauchyBound(jobs, tilted)
    most_nodes = work / (_CANDIDATE + PASS * jobs.case_counts)
    waiting: list[_Candidates] = []
    node_count = 0
    for candidates in _candidates(tilted, frames.period, bound.threshold, most_nodes):
        waiting.append(candidates)
        node_count += len(candidates.nodes)
        if node_count > _NODES_AT_ONCE:
            yield _worth_summing(jobs, tilted, frames, bound, waiting)
            waiting, node_count = [], 0
    if node_count:
        yield _worth_summing(jobs, tilted, frames, bound, waiting)


def _candidates(
    tilted: TiltedUrns, periods: Ints, thresholds: Reals, most_nodes: Reals
) -> Iterator[_Candidates]:
    """Yield the nodes at which a job's mean wave may reach its threshold, unless too many do."""
    starts = run_starts(tilted.wave).tolist()
    for wave, start, end in zip(tilted.waves, starts, [*starts[1:], len(periods)]):
        intervals, counts = wave.high_intervals(thresholds[start:end])
        node_counts = counts * periods[start:end] / wave.points
        is_affordable = node_counts <= most_nodes[start:end]
        counts *= is_affordable
        for part in _in_parts(node_counts * is_affordable):
            job, rank = ragged_ranges(0 * counts[part], counts[part])
            job += start + part.start
            owner, nodes = ragged_ranges(*wave.nodes_in(intervals[rank], periods[job]))
            job = job[owner]
            yield _Candidates(job, nodes, *wave.at(nodes, periods[job]))


def _in_parts(node_counts: Reals) -> list[slice]:
    if node_counts.sum() > _NODES_AT_ONCE:
        return parts_by_size(node_counts, _NODES_AT_ONCE)
    return [slice(0, len(node_counts))]


def _worth_summing(
    jobs: Jobs, tilted: TiltedUrns, frames: Frames, bound: CauchyBound, found: list[_Candidates]
) -> JobNodes:
    """Return the candidates that are not negligible together, with the angles that matter."""
    job, nodes, means, errors = map(np.concatenate, zip(*found))
    # Node j has a weight of at most 1 / j, so a value of this size there is just negligible.
    negligible_values = np.maximum(nodes, 1) * jobs.negligible[job]
    shares = bound(job, np.abs(means) + errors) / negligible_values
    # A job keeps its node 0 in any case, which tells it from a job that was left out.
    kept = np.flatnonzero(worth_keeping(shares, job) | (nodes == 0))
    job = job[kept]

    # The angles left out share one more negligible amount among a job's nodes.
    floors = negligible_values[kept] / (np.bincount(job)[job] * jobs.total_weights[job] + 1e-300)
    variance = tilted.count_variance[job]
    heights = Jensen(variance, tilted.items[job]).threshold(np.minimum(np.log(floors), 0))
    steps = angle_steps(means[kept], heights / variance - errors[kept], frames.angle_count[job])
    return JobNodes(job, nodes[kept], *steps)
