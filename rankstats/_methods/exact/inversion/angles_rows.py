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

from ...._numerics import EPSILON, ROUGH_EPSILON, bernstein_radius, chunks, ragged_ranges
from ...._types import Array, Complexes, Counts, Indices, Ints, Mask, Reals, Scores
from ..budget import ADD, COMPLEX_LOG, MICROSECOND, PASS, PHASOR
from ..kernels.products import (
    Factors,
    Powers,
    Window,
    log_product,
    pick_counts,
    power_sums,
    product_at,
    series_product,
)
from ..kernels.roots import angles, roots
from ..kernels.selection import worth_keeping
from ..problem_rows import Conditioned
from . import pooling
from .exponential_sums import ROUGH_ERROR
from .jensen import Jensen, angle_window
from .jobs import HARMONIC_SUM, Job, Sums, window_sums
from .tilt_rows import round_period

_SET_UP = 900 * MICROSECOND  # the least that a job costs
_CANDIDATE = 6 * PHASOR  # the work for a node in a close cell: its bound, and a part in the sum
_NOISE = 1.5  # the usual height between the peaks, times the root of the number of items
_SMALL_REST = 1 / 4  # of the items; the whole law then needs several times as many nodes
_WIDE_SD, _WIDE_SD_OF_FEW = (
    5000,
    50_000,
)  # of the whole law, whose screen then costs more than a job
# How far a height may rise between the screen's points. Few groups have many peaks to tell apart.
_BULGE, _BULGE_OF_FEW, _FEW_GROUPS = 0.02, 0.003, 120
_MAX_CELLS = 1 << 23  # of the screen, which bounds the memory
_LISTED_GROUPS = 6
_MANY_GROUPS = 150  # fewer are not worth pooling
_NEAR_PEAK = 0.25  # radians from 0 or pi, where nearly untied mid-ranks have their only peaks
_CLEAR_LOGIT = 0.5  # nearer to 0, a factor almost vanishes at the angle pi
_MAX_SERIES_ODDS = 0.7  # beyond, the series of the logarithm takes over a hundred terms
_SHORT_PERIOD, _PERIOD_PER_GROUP = 50_000, 300  # its FFT costs less than a rule, or the groups
_WORTH_SPLITTING = 1000  # nodes; fewer do not repay a second pass in single precision
_FINER = 3  # a rule that is up to this much finer than needed is not worth making anew
_PART = 1 << 16  # entries at once, which keeps them in the cache


def beats_whole_law(batch: Conditioned) -> Mask:
    """Elsewhere `fourier_rows` is quicker, as it takes short periods side by side."""
    urn = batch.whole.urn
    groups = (batch.rest.counts > 0).sum(-1)[urn]
    can_pool = groups > _MANY_GROUPS
    mostly_block = batch.items[urn] < _SMALL_REST * batch.whole.sizes
    is_wide = batch.whole.sd > np.where(can_pool, _WIDE_SD, _WIDE_SD_OF_FEW)
    # Far out among a few groups, the planner for one law lists the likely counts at once.
    return (groups > _LISTED_GROUPS) & (
        is_wide | mostly_block | (can_pool & (batch.whole.share_of_urn < 1))
    )


def least_work(batch: Conditioned, drawn: Reals) -> Reals:
    """For each row, from the share of the noise between the peaks that the bound cannot clear."""
    items = batch.items[batch.whole.urn]
    fewer = np.maximum(np.minimum(drawn, items - drawn), 1)
    depth = fewer * (1 + np.log(items / fewer)) / 2 - _NOISE * np.sqrt(fewer)
    uncleared = np.exp(np.minimum(-np.log(batch.whole.tolerance) - depth, 0) / 2)
    work = _SET_UP + uncleared * items * fewer * (2 * PHASOR + items * PASS / 4)
    return np.where(beats_whole_law(batch), work, np.inf)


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
        bulge = _BULGE if len(scores) > _FEW_GROUPS else _BULGE_OF_FEW
        wanted = min(2 * math.pi * math.sqrt(self.variance / 8 / bulge), _MAX_CELLS)
        self.cells = cells = int(round_period(wanted))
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
    def powers(self) -> Powers:
        return Powers(self.counts)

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


class _Tilted(NamedTuple):
    """The items under a job's odds."""

    screen: _Screen  # weighted by each item's variance
    drawn: float  # the mean of their count
    variance: float  # and its variance
    mean: float  # of their sum, less the screen's centre for each

    @classmethod
    def of(cls, job: Job, urn: Urn) -> "_Tilted":
        if not job.s:
            drawn = urn.items / (1 + math.exp(-job.level))
            lean = urn.screen.mean - urn.screen.centre
            return cls(urn.screen, drawn, drawn * (1 - drawn / urn.items), drawn * lean)
        logits = job.level - job.s * job.scores
        taken = job.counts * special.expit(logits)
        variances = taken * special.expit(-logits)
        screen = _Screen(job.scores, variances)
        return cls(screen, taken.sum(), variances.sum(), taken @ (job.scores - screen.centre))


class _Frame(NamedTuple):
    """Sums are taken less `centre` for each item, and lie in the period from `first`."""

    centre: int
    first: int
    period: int
    circle: int  # the number of angles


def _frame(job: Job, urn: Urn, tilted: _Tilted, total_weight: float) -> _Frame:
    """So large that the sums and the counts which alias are negligible."""
    precision, screen = max(math.log(8 * total_weight / job.negligible), 1), tilted.screen
    variance = tilted.variance * screen.variance / screen.reach**2
    radius, stray = bernstein_radius(np.array([variance, tilted.variance]), precision).tolist()
    radius = radius * screen.reach + 1
    farthest = max(tilted.drawn - job.drawn[0], job.drawn[-1] - tilted.drawn)
    lengths = np.array([2 * radius + 2, min(stray + farthest, urn.items) + 1])
    return _Frame(screen.centre, math.floor(tilted.mean - radius), *round_period(lengths).tolist())


class _Bound:
    """On a node's part in the answer, times the node, from the height of the screen there.

    It is Jensen's bound at the best of several radii, as Cauchy's integral allows.
    """

    def __init__(self, job: Job, items: int, tilted: _Tilted) -> None:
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


def _by_spectrum(job: Job, frame: _Frame) -> bool:
    """Whether one FFT over the whole period is a quick way to the series' power sums."""
    has_series = not job.s and job.level < math.log(_MAX_SERIES_ODDS)
    return has_series and frame.period <= min(_SHORT_PERIOD, _PERIOD_PER_GROUP * len(job.scores))


class _Product:
    """Over the urn's groups, or over a rule that stands in for them near the peaks."""

    def __init__(
        self,
        job: Job,
        urn: Urn,
        frame: _Frame,
        rule: pooling.Pooled | None,
        dtype: type = np.complex128,
    ) -> None:
        self.job, self.urn, self.frame, self.rule, self.dtype = job, urn, frame, rule, dtype
        self.counts: Array = rule.counts.ravel() if rule else job.counts
        self.logits: Reals = job.level - job.s * (rule.points if rule else job.scores)
        self.length = math.ceil(
            math.log(np.finfo(dtype).eps) / min(job.level, -1e-9)
        )  # of a series
        self.ulps = 16 + 2 * job.drawn[-1] + (0 if rule else math.sqrt(job.counts @ job.counts))

    @cached_property
    def _spectrum(self) -> Complexes:
        places = (self.frame.centre - self.job.scores) % self.frame.period
        return fft.rfft(np.bincount(places, self.job.counts, self.frame.period))

    def _ways(self, width: int) -> dict[str, float]:
        """The work at a node with so many angles, by each kernel that applies."""
        count, length, thrift = len(self.counts), self.length, np.dtype(self.dtype).itemsize / 16
        ways: dict[str, float] = {"logs": 2 * COMPLEX_LOG * count * width}
        if not self.rule:
            each = 4 * ADD * thrift
            ways = {"powers": width * (self.urn.powers.passes + 8) * each + 2 * PASS * count}
        if self.job.level < math.log(_MAX_SERIES_ODDS):
            sums = count * (2 * PASS + length * 3 * ADD * thrift)
            sums = length * PHASOR if _by_spectrum(self.job, self.frame) else sums
            ways["series"] = sums + width * (PHASOR * thrift**2 + length * ADD)
        return ways

    def work(self, width: int) -> float:
        """For a node, with its cases."""
        return min(self._ways(width).values()) + len(self.job.drawn) * (3 * PASS + width * ADD / 2)

    def _angles(self, nodes: Indices, rule: pooling.Pooled) -> tuple[Reals, Reals]:
        """Of the bins' centres, and from there to their points."""
        period, centre = self.frame.period, self.frame.centre
        drift = 2 * math.pi / period * np.where(4 * nodes < period, nodes, nodes - period // 2)
        return angles(nodes[:, None], rule.centres - centre, period), drift[:, None] * rule.offsets

    def at(self, nodes: Indices, window: Window) -> Complexes:
        """A row for each node, with its window's angles from the left; any others are small."""
        width, circle = int(window.lengths.max()), window.circle
        ways = self._ways(width)
        if min(ways, key=ways.__getitem__) == "series":
            return series_product(self._power_sums(nodes, window), width, circle, self.job.log_norm)
        owner, steps = ragged_ranges(window.first, window.lengths)
        table: Array = np.zeros((len(nodes), width), self.dtype)
        table[owner, steps - window.first[owner]] = self._one_by_one(nodes, owner, steps)
        return table

    def _power_sums(self, nodes: Indices, window: Window) -> Complexes:
        """Of the odds, turned to the first angle of each node's window."""
        turns = window.first * (2 * math.pi / window.circle)
        if not _by_spectrum(self.job, self.frame):
            odds = self._waves(nodes, turns) * np.exp(self.logits).astype(self.dtype)
            return power_sums(odds, self.counts, self.length)
        # Without a tilt, each is the first at a multiple of the frequency.
        orders, period = np.arange(1, self.length + 1)[:, None], self.frame.period
        multiples = orders * nodes % period
        sums = self._spectrum[np.minimum(multiples, period - multiples)]
        np.conjugate(sums, sums, where=2 * multiples > period)
        return sums * np.exp(orders * self.job.level) * roots(window.first, orders, window.circle)

    def _waves(self, nodes: Indices, turns: Reals) -> Complexes:
        """exp(i (omega score + turn)), with a row for each node."""
        if not self.rule:
            waves = roots(
                nodes[:, None], self.job.scores - self.frame.centre, self.frame.period, self.dtype
            )
            return np.multiply(waves, np.exp(1j * turns).astype(self.dtype)[:, None], waves)
        centres, offsets = self._angles(nodes, self.rule)
        waves = np.exp(1j * (centres + turns[:, None]))[:, :, None] * np.exp(1j * offsets)[:, None]
        return waves.reshape(len(nodes), -1)

    def _one_by_one(self, nodes: Indices, owner: Indices, steps: Indices) -> Complexes:
        centre, _, period, circle = self.frame
        if not self.rule:
            factors = Factors(self.job.scores - centre, special.expit(self.logits), self.urn.powers)
            return product_at(factors, nodes, period, owner, steps, circle, self.dtype)
        centres, offsets = self._angles(nodes, self.rule)
        centres = centres[owner] + angles(steps, 1, circle)[:, None]
        centres -= 2 * math.pi * np.rint(centres / (2 * math.pi))
        logs = np.empty(len(owner), dtype=complex)
        for part in chunks(len(owner), len(self.counts), _PART):
            theta = centres[part, :, None] + offsets[owner[part], None]
            logs[part] = log_product(self.logits, theta.reshape(len(theta), -1), self.counts)
        return np.exp(logs)


def _pooled(
    job: Job, urn: Urn, frame: _Frame, nodes: Indices, window: Window
) -> tuple[Mask, pooling.Pooled | None]:
    """The nodes near the peaks, and a rule that serves for them, if one is worth making.

    A factor's logarithm is singular where its logit is 0 and its angle is pi. Near the peak at pi
    the odd scores have that angle, and the rule takes them apart.
    """
    logit = max(-job.level, job.level - job.s * int(job.scores[-1]), 0)
    drift = np.minimum(nodes, frame.period // 2 - nodes) if logit > _CLEAR_LOGIT else nodes
    near = drift < _NEAR_PEAK * frame.period / (2 * math.pi)
    if len(job.scores) <= _MANY_GROUPS or _by_spectrum(job, frame) or not near.any():
        return near, None
    farthest, angle = 2 * math.pi / frame.period * int(drift[near].max()), math.pi
    modulus = 1 if 4 * nodes[near][-1] < frame.period else 2
    if modulus == 1:
        steps = np.maximum(-window.first, window.first + window.lengths)[near].max()
        angle = 2 * math.pi * steps / frame.circle
        angle += farthest * max(frame.centre, int(job.scores[-1]) - frame.centre)
    distance = math.hypot(logit, max(math.pi - angle, 0))
    return near, urn.rule(modulus, math.hypot(job.s, farthest) / distance) if distance else None


class _Nodes(NamedTuple):
    nodes: Indices
    window: Window
    shares: Reals  # a bound on each one's part in the answer, over what is negligible

    def take(self, own: Array | slice) -> "_Nodes":
        return _Nodes(self.nodes[own], self.window.take(own), self.shares[own])


def _choose_nodes(job: Job, urn: Urn, tilted: _Tilted, frame: _Frame, work: float) -> _Nodes | None:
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
    return _Nodes(nodes[kept], angle_window(means[kept], levels, frame.circle), shares[kept])


def _stages(job: Job, urn: Urn, frame: _Frame, chosen: _Nodes) -> list[tuple[_Nodes, _Product]]:
    """The nodes near the peaks by a rule, and very many others mostly in single precision."""
    near, rule = _pooled(job, urn, frame, chosen.nodes, chosen.window)
    stages = [(chosen.take(near), _Product(job, urn, frame, rule))] if rule else []
    if rule and near.all():
        return stages
    others, product = chosen.take(~near) if rule else chosen, _Product(job, urn, frame, None)
    if len(others.nodes) < _WORTH_SPLITTING:
        return [*stages, (others, product)]
    # Their errors add in squares.
    rough = worth_keeping((others.shares * (ROUGH_EPSILON * product.ulps)) ** 2) == 0
    roughly = _Product(job, urn, frame, None, np.complex64)
    return [*stages, (others.take(~rough), product), (others.take(rough), roughly)]


def invert(job: Job, urn: Urn, work: float) -> Sums | None:
    """For the cases of one row. None if it is too much work."""
    tilted = _Tilted.of(job, urn)
    frame = _frame(job, urn, tilted, float(job.weights.sum()))
    if not (chosen := _choose_nodes(job, urn, tilted, frame, work)):
        return None
    stages = _stages(job, urn, frame, chosen)
    width = int(chosen.window.lengths.sum()) // max(len(chosen.nodes), 1) + 1
    if sum(len(own.nodes) * product.work(width) for own, product in stages) > work:
        return None

    room, totals, noise = job.room - job.drawn * frame.centre, np.zeros(len(job.drawn)), 0.0
    for own, product in stages:
        for part in chunks(len(own.nodes), max(2 * width, len(room), len(product.counts)), _PART):
            nodes, window, _ = own.take(part)
            terms = product.at(nodes, window)
            values = pick_counts(terms, window, job.drawn)
            totals += window_sums(nodes, values, frame.period, frame.first, room, job.s)
            if terms.dtype == complex:
                sizes = np.abs(terms).sum(-1) / np.maximum(nodes, 1)
                noise += product.ulps**2 * float(sizes @ sizes)
    weights = job.weights / frame.circle
    return Sums(weights * totals, weights * (EPSILON * math.sqrt(noise)))
