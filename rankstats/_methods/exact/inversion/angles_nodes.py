"""For a sum over angles: the periods that a job needs, and the nodes and angles that matter."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import bernstein_radius, ragged_ranges
from ...._types import Array, Complexes, Counts, Indices, Ints, Reals, Scores
from ..budget import PASS, PHASOR
from ..kernels.products import Powers, Window
from ..kernels.selection import worth_keeping
from . import pooling
from .exponential_sums import ROUGH_ERROR
from .jensen import Jensen, angle_window
from .jobs import HARMONIC_SUM, Job
from .tilt_rows import round_period

_CANDIDATE = 6 * PHASOR  # the work for a node in a close cell: its bound, and a part in the sum
# How far a height may rise between the screen's points. Few groups have many peaks to tell apart.
_BULGE, _BULGE_OF_FEW, _FEW_GROUPS = 0.02, 0.003, 120
_MAX_CELLS = 1 << 23  # of the screen, which bounds the memory
_CELL = 4 * PASS  # the work for each of them
_FINER = 3  # a rule that is up to this much finer than needed is not worth making anew


def _screen_cells(variance: float, groups: int) -> float:
    bulge = _BULGE if groups > _FEW_GROUPS else _BULGE_OF_FEW
    return min(2 * math.pi * math.sqrt(variance / 8 / bulge), _MAX_CELLS)


class _Screen:
    """The mean of exp(i omega (score - centre)) under some weights, on a coarse grid.

    Between its points that is interpolated along a line, whose error the curvature bounds.
    """

    def __init__(self, scores: Scores, weights: Reals) -> None:
        weights = weights / weights.sum()
        self.mean = float(weights @ scores)
        self.centre = round(self.mean)
        scores = scores - self.centre
        self.variance = float((weights * scores) @ scores)  # about the centre
        self.reach = max(-int(scores[0]), int(scores[-1]), 1)
        self.cells = cells = int(round_period(_screen_cells(self.variance, len(scores))))
        signal = np.zeros(cells, dtype=np.float32)
        np.add.at(signal, -scores % cells, weights.astype(np.float32))
        self.values = fft.rfft(signal, overwrite_x=True)
        heights = np.abs(self.values)
        self.tops = np.maximum(heights[:-1], heights[1:])
        self.bulge = self.variance * (2 * math.pi / cells) ** 2 / 8

    def ranges(self, level: float, period: int) -> tuple[Ints, Ints]:
        """The first node and the number of nodes in each cell that may reach the level."""
        close = (self.tops >= np.float32(level - self.bulge - 4 * ROUGH_ERROR)).nonzero()[0]
        starts, ends = -(-(close + np.arange(2)[:, None]) * period // self.cells)
        ends[-1] += 2 * (close[-1] + 1) == self.cells
        return starts, ends - starts

    def at(self, nodes: Indices, period: int) -> tuple[Complexes, Reals]:
        """The means, and bounds on their errors."""
        place = nodes * (self.cells / period)
        cell = np.minimum(place.astype(np.intp), self.cells // 2 - 1)
        left, place = self.values[cell], place - cell
        errors = 4 * self.bulge * place * (1 - place) + 4 * ROUGH_ERROR
        return left + (self.values[cell + 1] - left) * place, errors


class Urn:
    """The groups outside a block, with what their jobs can share."""

    def __init__(self, scores: Scores, counts: Counts, below_gap: int) -> None:
        self.scores, self.counts, self.items = scores, counts, int(counts.sum())
        split = counts.cumsum().searchsorted(below_gap) + 1
        self._sides = [scores[:split], scores[split:]] if below_gap else [scores]
        self._rules: list[tuple[int, float, pooling.Pooled]] = []

    @cached_property
    def screen(self) -> _Screen:
        return _Screen(self.scores, self.counts.astype(float))

    @cached_property
    def screen_work(self) -> float:
        mean = self.counts @ self.scores.astype(float) / self.items
        variance = self.counts @ (self.scores - mean) ** 2 / self.items
        return _CELL * _screen_cells(variance, len(self.scores))

    @cached_property
    def passes(self) -> int:
        return Powers(self.counts).passes

    def rule(self, modulus: int, rate: float) -> pooling.Pooled | None:
        """As `pooling.pool`, or None if that saves too little."""
        rate = max(rate, pooling.least_rate(self.scores))
        for own_modulus, own_rate, rule in reversed(self._rules):
            if own_modulus == modulus and rate <= own_rate <= _FINER * rate:
                return rule
        size = sum(pooling.pooled_size(side, modulus, rate) for side in self._sides)
        if 2 * size > len(self.scores):
            return None
        self._rules.append((modulus, rate, pooling.pool(self.scores, self.counts, modulus, rate)))
        return self._rules[-1][-1]


class Tilted(NamedTuple):
    """The items under a job's odds."""

    screen: _Screen  # weighted by each item's variance
    drawn: float  # the mean of their count
    variance: float  # and its variance
    mean: float  # of their sum, less the screen's centre for each

    @classmethod
    def of(cls, job: Job, urn: Urn) -> "Tilted":
        if not job.s:
            drawn = urn.items / (1 + math.exp(-job.level))
            lean = urn.screen.mean - urn.screen.centre
            return cls(urn.screen, drawn, drawn * (1 - drawn / urn.items), drawn * lean)
        logits = job.level - job.s * job.scores
        taken = job.counts * special.expit(logits)
        variances = taken * special.expit(-logits)
        screen = _Screen(job.scores, variances)
        return cls(screen, taken.sum(), variances.sum(), taken @ (job.scores - screen.centre))


class Frame(NamedTuple):
    """Sums are taken less `centre` for each item, and lie in the period from `first`."""

    centre: int
    first: int
    period: int
    circle: int  # the number of angles


def choose_frame(job: Job, urn: Urn, tilted: Tilted) -> Frame:
    """So large that the sums and the counts which alias are negligible."""
    precision, screen = max(math.log(8 * job.weights.sum() / job.negligible), 1), tilted.screen
    variance = tilted.variance * screen.variance / screen.reach**2
    radius, stray = bernstein_radius(np.array([variance, tilted.variance]), precision).tolist()
    radius = radius * screen.reach + 1
    farthest = max(tilted.drawn - job.drawn[0], job.drawn[-1] - tilted.drawn)
    lengths = np.array([2 * radius + 2, min(stray + farthest, urn.items) + 1])
    return Frame(screen.centre, math.floor(tilted.mean - radius), *round_period(lengths).tolist())


class _Bound:
    """On a node's part in the answer, times the node, from the height of the screen there.

    It is Jensen's bound at the best of several radii, as Cauchy's integral allows.
    """

    def __init__(self, job: Job, items: int, tilted: Tilted) -> None:
        fewest, top_rate = int(job.drawn[0]), float(special.expit(job.level))
        radii, options = np.exp(job.log_radii), []
        sums = radii ** (fewest - job.drawn) @ job.weights
        for radius, total in zip(radii.ravel().tolist(), sums.tolist()):
            # At a larger radius each item's variance is at least this multiple of its own.
            variance = tilted.variance * radius / (1 + (radius - 1) * top_rate) ** 2
            log = math.log(total + 1e-300) - fewest * math.log(radius)
            log += items * math.log1p((radius - 1) * tilted.drawn / items)
            floor = min(math.log(job.negligible / HARMONIC_SUM) - log, 0)
            options.append((float(Jensen(variance, items).level(floor)) / variance, log, variance))
        self.level, self._log, self._variance = max(options)
        self._jensen = Jensen(self._variance, items)

    def __call__(self, heights: Reals) -> Reals:
        logs = self._log + self._jensen.log_bound(self._variance * heights)
        return np.exp(np.minimum(logs, 300))


class Nodes(NamedTuple):
    nodes: Indices
    window: Window
    shares: Reals  # a bound on each one's part in the answer, over what is negligible

    def take(self, own: Array | slice) -> "Nodes":
        return Nodes(self.nodes[own], self.window.take(own), self.shares[own])


def choose_nodes(job: Job, urn: Urn, tilted: Tilted, frame: Frame, work: float) -> Nodes | None:
    """Those that matter, with their angles. None if there are too many even to look at."""
    bound = _Bound(job, urn.items, tilted)
    starts, lengths = tilted.screen.ranges(bound.level, frame.period)
    if lengths.sum() * (_CANDIDATE + PASS * len(job.drawn)) > work:
        return None
    nodes = ragged_ranges(starts, lengths)[1]
    means, errors = tilted.screen.at(nodes, frame.period)
    spare = np.maximum(nodes, 1) * job.negligible  # over the kernel
    shares = bound(np.abs(means) + errors) / spare
    kept = worth_keeping(shares).nonzero()[0]
    # The angles left out share one more negligible part among the nodes.
    floors = np.log(spare[kept] / (max(len(kept), 1) * job.weights.sum()))
    levels = Jensen(tilted.variance, urn.items).level(floors) / tilted.variance - errors[kept]
    return Nodes(nodes[kept], angle_window(means[kept], levels, frame.circle), shares[kept])
