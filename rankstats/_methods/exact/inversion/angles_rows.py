"""A job's cases by a second trapezoid sum, over angles, which wins where many items are drawn.

Scores are measured from their tilted mean. All the cases then share one short window of sums and
one product at each node and angle. One FFT bounds that product for all the untilted rows of an
urn. Many groups are pooled into a few Chebyshev points, so a row's cost does not grow with them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import EPSILON, chunks, ragged_ranges
from ...._types import Array, Complexes, Counts, Indices, Ints, Reals, Scores
from ..budget import ADD, COMPLEX_LOG, MICROSECOND, PASS, PHASOR
from ..kernels.products import Factors, Powers, Window, log_product, product_at, series_product
from ..kernels.roots import angles, phasors, roots
from ..kernels.selection import worth_keeping
from ..spread import Spread
from . import pooling
from .exponential_sums import ROUGH_ERROR
from .jensen import Jensen, angle_window
from .jobs import HARMONIC_SUM, RADII, Job, Sums, window_sums
from .tilt_rows import round_period

SET_UP = 700 * MICROSECOND  # the least that a job costs
_MANY_GROUPS = 150  # fewer are not worth pooling
# How far a height may bulge between the screen's points. Few groups have many peaks to tell apart.
_BULGE, _BULGE_OF_FEW = 0.02, 0.004
_MAX_CELLS = 1 << 23  # of the screen, which bounds the memory
_NEAR_PEAK = 0.25  # radians from 0 or pi, where nearly untied mid-ranks have their only peaks
_CLEARANCE = 0.7  # of the distance to a singularity: a margin, as pooling errs in every item
_MAX_SERIES_ODDS = 0.7  # beyond, the series of the logarithm takes over a hundred terms
_FINER = 4  # a rule that is up to this much finer than needed is not worth making anew
_PART = 1 << 16  # entries at once, which keeps them in the cache


class _Screen:
    """For each cell of frequencies, a bound on |sum of weight * exp(i omega score)| / total."""

    def __init__(self, scores: Scores, weights: Reals) -> None:
        weights = weights / weights.sum()
        variance = float(weights @ (scores - weights @ scores) ** 2)
        bulge = _BULGE if len(scores) > _MANY_GROUPS else _BULGE_OF_FEW
        wanted = min(2 * math.pi * math.sqrt(variance / 8 / bulge) + 1, _MAX_CELLS)
        self.cells = cells = int(round_period(np.array(wanted)))
        signal = np.zeros(cells, dtype=np.float32)
        np.add.at(signal, scores % cells, weights.astype(np.float32))
        heights = np.abs(fft.rfft(signal, overwrite_x=True))
        self.tops = np.maximum(heights[:-1], heights[1:])
        self.error = variance * (2 * math.pi / cells) ** 2 / 8 + 4 * ROUGH_ERROR

    def ranges(self, level: float, period: int) -> tuple[Ints, Ints]:
        """The first node and the number of nodes in each cell that may reach the level."""
        close = np.flatnonzero(self.tops >= np.float32(level - self.error))
        starts, ends = (-(-edge * period // self.cells) for edge in (close, close + 1))
        return starts, ends - starts + (2 * (close + 1) == self.cells)


class Urn:
    """The groups outside a block, with what their jobs can share."""

    def __init__(self, scores: Scores, counts: Counts) -> None:
        self.scores, self.counts = scores, counts
        self._rules: list[tuple[int, float, pooling.Pooled]] = []

    @cached_property
    def screen(self) -> _Screen:
        return _Screen(self.scores, self.counts.astype(float))

    @cached_property
    def powers(self) -> Powers:
        return Powers(self.counts)

    def rule(self, modulus: int, rate: float) -> pooling.Pooled | None:
        """As `pooling.pool`, or None if that saves too little."""
        rate = max(rate, pooling.least_rate(self.scores))
        for own_modulus, own_rate, rule in reversed(self._rules):
            if own_modulus == modulus and rate <= own_rate <= _FINER * rate:
                return rule
        if 2 * pooling.pooled_size(self.scores, modulus, rate) > len(self.scores):
            return None
        self._rules.append((modulus, rate, pooling.pool(self.scores, self.counts, modulus, rate)))
        return self._rules[-1][-1]


class _Frame(NamedTuple):
    """Sums are taken less `centre` for each item, and lie in the period from `first`."""

    centre: int
    first: int
    period: int
    circle: int  # the number of angles


def _frame(job: Job, spread: Spread) -> _Frame:
    """So large that the sums and the counts which alias are negligible."""
    precision = max(math.log(8 * job.weights.sum() / job.negligible), 1)
    centre, stray = round(float(spread.slope)), float(spread.count_radius(precision))
    lean = float(spread.slope) - centre
    mean = float(spread.mean + lean * spread.drawn)
    radius = float(spread.radius(precision)) + abs(lean) * stray + 1
    circle = min(stray + np.abs(job.drawn - spread.drawn).max() + 1, job.counts.sum()) + 1
    period = int(round_period(np.array(2 * radius + 2)))
    return _Frame(centre, math.floor(mean - radius), period, int(circle))


class _Bound:
    """On a node's part in the answer, times the node, from the height of the sum in jensen.py.

    It is Jensen's bound at the best of several radii, as Cauchy's integral allows.
    """

    def __init__(self, job: Job, spread: Spread) -> None:
        items, total, gain = int(job.counts.sum()), float(spread.count_variance), RADII[:, 0] - 1
        # At a larger radius each item's variance is at least this multiple of its own.
        scales = RADII[:, 0] / (1 + gain * spread.rates.max()) ** 2
        logs = special.logsumexp(np.log(job.weights + 1e-300) - job.drawn * np.log(RADII), axis=1)
        logs += items * np.log1p(gain * spread.drawn / items)
        floors = np.minimum(math.log(job.negligible / HARMONIC_SUM) - logs, 0)
        levels = Jensen(total * scales, items).level(floors) / (total * scales)
        best = int(levels.argmax())
        self.level, self._scale, self._log = float(levels[best]), scales[best], logs[best]
        self._jensen = Jensen(total * self._scale, items)

    def __call__(self, heights: Reals) -> Reals:
        return np.exp(np.minimum(self._log + self._jensen.log_bound(self._scale * heights), 300))


class _Items:
    """The urn's groups, or a rule that stands in for them at nodes near one peak."""

    def __init__(self, job: Job, frame: _Frame, modulus: int, rule: pooling.Pooled | None) -> None:
        self.job, self.frame, self.modulus, self.rule = job, frame, modulus, rule
        self.counts: Array = job.counts
        self.logits = job.level - job.s * job.scores
        if rule:
            self.counts = rule.counts.ravel()
            self.logits = job.level - job.s * (rule.centres[:, None] + rule.offsets).ravel()

    def _angles(self, nodes: Indices, rule: pooling.Pooled) -> tuple[Reals, Reals]:
        """Of the bins' centres, and from there to their points."""
        period, centre = self.frame.period, self.frame.centre
        drift = angles(nodes, self.modulus, period) / self.modulus
        return angles(nodes[:, None], rule.centres - centre, period), drift[:, None] * rule.offsets

    def waves(self, nodes: Indices) -> Complexes:
        """exp(i omega score), with a row for each node."""
        if not self.rule:
            return roots(nodes[:, None], self.job.scores - self.frame.centre, self.frame.period)
        centres, offsets = map(phasors, self._angles(nodes, self.rule))
        return (centres[:, :, None] * offsets[:, None]).reshape(len(nodes), -1)

    def sums(self, nodes: Indices) -> Complexes:
        """Those whose heights bound the product."""
        rates = special.expit(self.logits)
        weights = (self.counts * rates * (1 - rates)).astype(complex)
        parts = chunks(len(nodes), len(weights), _PART)
        return np.concatenate([self.waves(nodes[part]) @ weights for part in parts])

    @cached_property
    def _series_length(self) -> int:
        return math.ceil(math.log(EPSILON) / min(float(self.logits.max()), -1e-9))

    def _ways(self, width: int) -> dict[str, float]:
        """The work at a node with so many angles, by each kernel that applies."""
        count, length = len(self.counts), self._series_length
        ways = {"logs": 2 * COMPLEX_LOG * count * width}
        if not self.rule:
            ways = {"powers": width * (count + 8) * 4 * ADD}
        if self.logits.max() < math.log(_MAX_SERIES_ODDS):
            ways["series"] = count * length * 3 * ADD + width * (PHASOR + length * ADD)
        return ways

    def work(self, width: int) -> float:
        return min(self._ways(width).values()) + 2 * PASS * len(self.counts)

    def products(self, nodes: Indices, window: Window, urn: Urn) -> Complexes:
        """A row for each node, with its window's angles from the left; any others are small."""
        job, frame, width = self.job, self.frame, int(window.lengths.max())
        ways = self._ways(width)
        way = min(ways, key=ways.__getitem__)
        if way == "series":
            odds = self.waves(nodes) * np.exp(self.logits)
            odds *= roots(window.first, 1, frame.circle)[:, None]
            return series_product(
                odds, self.counts, self._series_length, width, frame.circle, job.log_norm
            )
        owner, steps = ragged_ranges(window.first, window.lengths)
        if self.rule:
            centres, offsets = self._angles(nodes, self.rule)
            centres = centres[owner] + angles(steps, 1, frame.circle)[:, None]
            centres -= 2 * math.pi * np.rint(centres / (2 * math.pi))
            theta = (centres[:, :, None] + offsets[owner, None]).reshape(len(owner), -1)
            terms = np.exp(log_product(self.logits, theta, self.counts))
        else:
            factors = Factors(job.scores - frame.centre, special.expit(self.logits), urn.powers)
            terms = product_at(factors, nodes, frame.period, owner, steps, frame.circle)
        table = np.zeros((len(nodes), width), dtype=complex)
        table[owner, steps - window.first[owner]] = terms
        return table


class _Zone:
    """Nodes near one peak, with its modulus; or, with the modulus 0, all the others."""

    def __init__(self, job: Job, urn: Urn, frame: _Frame, modulus: int, nodes: Indices) -> None:
        self.job, self.urn, self.frame, self.modulus, self.nodes = job, urn, frame, modulus, nodes

    def _drift(self) -> float:
        """The farthest that a node lies from the peak, in radians."""
        period = self.frame.period
        return (
            2
            * math.pi
            / period
            * (self.nodes[-1] if self.modulus == 1 else period / 2 - self.nodes[0])
        )

    def items(self, distance: float) -> _Items:
        """For functions of an item's logit + i angle that are analytic within that distance."""
        rule = None
        if self.modulus and distance > 0:
            rate = math.hypot(self.job.s, self._drift()) / (_CLEARANCE * distance)
            rule = self.urn.rule(self.modulus, rate)
        return _Items(self.job, self.frame, self.modulus, rule)

    def singularity(self, window: Window) -> float:
        """How near a factor comes to its zeros, where the logit is 0 and the angle is pi."""
        job, frame = self.job, self.frame
        logit = max(-job.level, job.level - job.s * job.scores[-1], 0)
        if self.modulus != 1:
            return logit
        steps = np.maximum(np.abs(window.first), np.abs(window.first + window.lengths)).max()
        turn = self._drift() * max(frame.centre, job.scores[-1] - frame.centre)
        return math.hypot(logit, max(math.pi * (1 - 2 * steps / frame.circle) - turn, 0))


def _zones(job: Job, urn: Urn, frame: _Frame, nodes: Indices) -> list[_Zone]:
    if len(job.scores) <= _MANY_GROUPS:
        return [_Zone(job, urn, frame, 0, nodes)]
    near = _NEAR_PEAK * frame.period / (2 * math.pi)
    parts = np.split(nodes, nodes.searchsorted([near, frame.period / 2 - near]))
    return [_Zone(job, urn, frame, q, part) for q, part in zip((1, 0, 2), parts) if len(part)]


def invert(job: Job, urn: Urn, work: float) -> Sums | None:
    """None if it is too much work."""
    spread = Spread(job.scores, job.counts, job.logits, fixed=True)
    frame, bound = _frame(job, spread), _Bound(job, spread)
    screen = _Screen(job.scores, spread.weights) if job.s else urn.screen
    starts, lengths = screen.ranges(bound.level, frame.period)
    if lengths.sum() * (PHASOR + PASS * min(len(job.scores), _MANY_GROUPS)) > work / 2:
        return None
    zones = _zones(job, urn, frame, ragged_ranges(starts, lengths)[1])
    items = [zone.items(math.pi) for zone in zones]
    work -= sum(len(zone.nodes) * 2 * PASS * len(own.counts) for zone, own in zip(zones, items))
    if work < 0:
        return None

    stages = []
    for zone, own in zip(zones, items):
        sums = own.sums(zone.nodes)
        kernel = 1 / np.maximum(zone.nodes, 1)
        kept = worth_keeping(bound(np.abs(sums)) * kernel * (len(zones) / job.negligible))
        zone.nodes = zone.nodes[kept]
        if not len(zone.nodes):
            continue
        # The angles left out share one more negligible part among the nodes.
        floors = job.negligible / (len(zones) * len(zone.nodes) * job.weights.sum() * kernel[kept])
        level = Jensen(float(spread.count_variance), int(job.counts.sum())).level(np.log(floors))
        window = angle_window(sums[kept], level, frame.circle)
        own, width = zone.items(zone.singularity(window)), int(window.lengths.mean()) + 1
        work -= len(zone.nodes) * (own.work(width) + len(job.drawn) * (4 * PASS + width * ADD))
        stages.append((zone.nodes, window, own))
    return None if work < 0 else _summed(job, urn, frame, stages)


def _summed(
    job: Job, urn: Urn, frame: _Frame, stages: list[tuple[Indices, Window, _Items]]
) -> Sums:
    room, totals, noise = job.room - job.drawn * frame.centre, np.zeros(len(job.drawn)), 0.0
    for nodes, window, items in stages:
        entries = max(int(window.lengths.max()), len(job.drawn), len(items.counts))
        ulps = 16 + 2 * job.drawn.max() + (0 if items.rule else np.linalg.norm(job.counts))
        for part in chunks(len(nodes), entries, _PART):
            terms = items.products(nodes[part], window.take(part), urn)
            # The sum over angles picks out the outcomes with each case's number of items.
            drawn = job.drawn[:, None]
            values = roots(np.arange(terms.shape[1]), -drawn, frame.circle) @ terms.T
            values *= roots(window.first[part], -drawn, frame.circle)
            totals += window_sums(nodes[part], values, frame.period, frame.first, room, job.s)
            sizes = np.abs(terms).sum(-1) / np.maximum(nodes[part], 1)
            noise += ulps**2 * float(sizes @ sizes)
    weights = job.weights / frame.circle
    return Sums(weights * totals, weights * (EPSILON * math.sqrt(noise)))
