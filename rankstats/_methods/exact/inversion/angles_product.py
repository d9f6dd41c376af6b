"""For a sum over angles: the product of a job's factors, by whichever kernel is cheapest."""

import math
from functools import cached_property

import numpy as np
from scipy import fft, special

from ...._compiled.choice import by_kernels
from ...._numerics import chunks, ragged_ranges
from ...._types import Array, Complexes, Indices, Mask, Reals
from ..budget import ADD, COMPLEX_LOG, PASS, PHASOR
from ..kernels.products import (
    Items,
    Window,
    log_product,
    power_sums,
    series_product,
    window_products,
)
from ..kernels.roots import angles, roots
from . import pooling
from .angles_nodes import Frame, Urn
from .jobs import Job

MANY_GROUPS = 150  # fewer are not worth pooling
AT_ONCE = 1 << 16  # entries, which keeps them in the cache
_NEAR_PEAK = 0.25  # radians from 0 or pi, where nearly untied mid-ranks have their only peaks
_CLEAR_LOGIT = 0.5  # nearer to 0, a factor almost vanishes at the angle pi
_MAX_SERIES_ODDS = 0.7  # beyond, the series of the logarithm takes over a hundred terms
_SHORT_PERIOD, _PERIOD_PER_GROUP = 50_000, 300  # its FFT costs less than a rule, or the groups


def _by_spectrum(job: Job, frame: Frame) -> bool:
    """Whether one FFT over the whole period is a quick way to the series' power sums."""
    has_series = not job.s and job.level < math.log(_MAX_SERIES_ODDS)
    return has_series and frame.period <= min(_SHORT_PERIOD, _PERIOD_PER_GROUP * len(job.scores))


class Product:
    """Over the urn's groups, or over a rule that stands in for them near the peaks.

    `length` is that of the logarithm's series, and `ulps` is the product's rounding error.
    """

    def __init__(
        self,
        job: Job,
        urn: Urn,
        frame: Frame,
        rule: pooling.Pooled | None,
        dtype: type = np.complex128,
    ) -> None:
        self.job, self.urn, self.frame, self.rule, self.dtype = job, urn, frame, rule, dtype
        self.counts: Array = rule.counts.ravel() if rule else job.counts
        self.logits: Reals = job.level - job.s * (rule.points if rule else job.scores)
        self.length = math.ceil(math.log(np.finfo(dtype).eps) / min(job.level, -1e-9))
        self.ulps = 16 + 2 * job.drawn[-1] + (0 if rule else math.sqrt(job.counts @ job.counts))

    @cached_property
    def _spectrum(self) -> Complexes:
        places = (self.frame.centre - self.job.scores) % self.frame.period
        return fft.rfft(np.bincount(places, self.job.counts, self.frame.period))

    def _ways(self, width: int) -> dict[str, float]:
        """The work at a node with so many angles, by each kernel that applies."""
        count, length = len(self.counts), self.length
        multiply, exp = (
            (3 * ADD, PHASOR) if self.dtype is np.complex128 else (1.5 * ADD, PHASOR / 4)
        )
        ways: dict[str, float] = {"logs": 2 * COMPLEX_LOG * count * width}
        if not self.rule:
            each = (self.urn.passes + count / 2) * multiply + 2 * PASS
            by_numba = PASS * count / 2 + width * (self.urn.passes * ADD * 0.8 + PASS)
            ways = {"powers": by_kernels(2 * PASS * count + width * each, by_numba)}
        if self.job.level < math.log(_MAX_SERIES_ODDS):
            sums = count * (2 * PASS + length * multiply)
            sums = length * PHASOR if _by_spectrum(self.job, self.frame) else sums
            ways["series"] = sums + width * (exp + length * ADD)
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
        ways, job, (centre, _, period, _) = self._ways(width), self.job, self.frame
        way = min(ways, key=ways.__getitem__)
        if way == "series":
            return series_product(self._power_sums(nodes, window), width, circle, job.log_norm)
        if self.rule:
            return window.spread(self._by_logs(nodes, window, self.rule))
        items = Items(job.scores - centre, job.counts, special.expit(self.logits))
        return window_products(items, nodes, period, window, rough=self.dtype is np.complex64)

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

    def _by_logs(self, nodes: Indices, window: Window, rule: pooling.Pooled) -> Complexes:
        (owner, steps), circle = ragged_ranges(window.first, window.lengths), window.circle
        centres, offsets = self._angles(nodes, rule)
        centres = centres[owner] + angles(steps, 1, circle)[:, None]
        centres -= 2 * math.pi * np.rint(centres / (2 * math.pi))
        logs = np.empty(len(owner), dtype=complex)
        for part in chunks(len(owner), len(self.counts), AT_ONCE):
            theta = centres[part, :, None] + offsets[owner[part], None]
            logs[part] = log_product(self.logits, theta.reshape(len(theta), -1), self.counts)
        return np.exp(logs)


def rule_near_peaks(
    job: Job, urn: Urn, frame: Frame, nodes: Indices, window: Window
) -> tuple[Mask, pooling.Pooled | None]:
    """The nodes near the peaks, and a rule that serves for them, if one is worth making.

    A factor's logarithm is singular where its logit is 0 and its angle is pi. Near the peak at pi
    the odd scores have that angle, and the rule takes them apart.
    """
    logit = max(-job.level, job.level - job.s * int(job.scores[-1]), 0)
    drift = np.minimum(nodes, frame.period // 2 - nodes) if logit > _CLEAR_LOGIT else nodes
    near = drift < _NEAR_PEAK * frame.period / (2 * math.pi)
    if len(job.scores) <= MANY_GROUPS or _by_spectrum(job, frame) or not near.any():
        return near, None
    farthest, angle = 2 * math.pi / frame.period * int(drift[near].max()), math.pi
    modulus = 1 if 4 * nodes[near][-1] < frame.period else 2
    if modulus == 1:
        steps = np.maximum(-window.first, window.first + window.lengths)[near].max()
        angle = 2 * math.pi * steps / frame.circle
        angle += farthest * max(frame.centre, int(job.scores[-1]) - frame.centre)
    distance = math.hypot(logit, max(math.pi - angle, 0))
    return near, urn.rule(modulus, math.hypot(job.s, farthest) / distance) if distance else None
