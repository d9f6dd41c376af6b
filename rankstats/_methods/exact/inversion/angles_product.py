"""For a job's sum over angles: the product of its items' factors, in the cheapest of three ways.

The product is that of 1 - p + p exp(i (omega score + phi)), as in integrand.py. It is taken

- by powers, over the groups themselves;
- by logarithms, over a pooled rule that stands in for very many groups near the peaks (D14);
- by the series of its logarithm, over either of those, if the odds are small (D15).

This serves the jobs that angles_series.py cannot take together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._compiled.choice import by_kernels
from ...._numerics import EPSILON, chunks, log_product, ragged_ranges
from ...._types import Array, Complexes, Counts, Indices, Integers, Mask, Numbers, Reals
from ..budget import ADD, COMPLEX_LOG, PASS, PHASOR
from ..kernels.products import Items, Window, power_sums, series_product, window_products
from ..kernels.roots import angles, roots
from . import pooling
from .angles_nodes import SharedUrn
from .jobs import Job

MANY_GROUPS = 150  # fewer are not worth pooling
AT_ONCE = 1 << 16  # entries, which keeps them in the cache
_NEAR_PEAK = 0.25  # radians from 0 or pi, where nearly untied mid-ranks have their only peaks
_CLEAR_LOGIT = 0.5  # nearer to 0, a factor almost vanishes at the angle pi
MAX_SERIES_LOGIT = math.log(0.7)  # with larger odds, the series takes over a hundred terms
_MULTIPLY = 3 * ADD  # the work of one complex product in the cache


class Frame(NamedTuple):
    """One job's entries in `Frames`."""

    centre: int
    first: int
    period: int
    angle_count: int


def series_length(logit: Numbers) -> Counts:
    """Return the number of terms that makes the series exact to rounding (D15)."""
    return np.ceil(math.log(EPSILON) / np.minimum(logit, -1e-9)).astype(np.int64)


def powers_work(groups: Integers, passes: Integers, width: Numbers) -> Numbers:
    """Return the work of the product by powers, at a node with `width` angles."""
    by_numpy = 2 * PASS * groups + width * ((passes + groups / 2) * _MULTIPLY + 2 * PASS)
    by_numba = PASS * groups / 2 + width * (passes * ADD * 0.8 + PASS)
    return by_kernels(by_numpy, by_numba)


class JobProduct:
    """The product over the urn's groups, or over a `rule` that stands in for them."""

    def __init__(self, job: Job, urn: SharedUrn, frame: Frame, rule: pooling.Pooled | None) -> None:
        self.job = job
        self.urn = urn
        self.frame = frame
        self.rule = rule
        self.counts: Array = rule.counts.ravel() if rule else job.counts
        self.logits: Reals = job.logit - job.s * (rule.points if rule else job.scores)
        self.series_length = int(series_length(job.logit))
        # This estimates the product's rounding error (D26). A power multiplies it by the count.
        by_powers = 0 if rule else math.sqrt(job.counts @ job.counts)
        self.lost_ulps = 16 + 2 * job.drawn[-1] + by_powers

    def _prices(self, width: int) -> dict[str, float]:
        """Return the work at a node with `width` angles, in each way that applies."""
        groups = len(self.counts)
        length = self.series_length
        prices: dict[str, float] = {}
        if self.rule:
            prices["logs"] = 2 * COMPLEX_LOG * groups * width
        else:
            prices["powers"] = float(powers_work(groups, self.urn.passes, width))
        if self.job.logit < MAX_SERIES_LOGIT:
            sums_work = groups * (2 * PASS + length * _MULTIPLY)
            prices["series"] = sums_work + width * (PHASOR + length * ADD)
        return prices

    def node_work(self, width: int) -> float:
        """Return the work at a node with `width` angles."""
        return min(self._prices(width).values())

    def at(self, nodes: Indices, window: Window) -> Complexes:
        """Return a row for each node, with the product at its window's angles and then zeros."""
        job = self.job
        width = int(window.lengths.max())
        prices = self._prices(width)
        if min(prices, key=prices.__getitem__) == "series":
            turns = window.first * (2 * math.pi / window.angle_count)
            odds = self._waves(nodes, turns) * np.exp(self.logits)
            sums = power_sums(odds, self.counts, self.series_length)
            return series_product(sums, window.lengths, window.angle_count, job.log_norm)
        if self.rule:
            return window.as_table(self._by_logs(nodes, window, self.rule))
        items = Items(job.scores - self.frame.centre, job.counts, special.expit(self.logits))
        return window_products(items, nodes, self.frame.period, window)

    def _rule_angles(self, nodes: Indices, rule: pooling.Pooled) -> tuple[Reals, Reals]:
        """Return omega times each bin's centre, and the further angle from there to each point."""
        period = self.frame.period
        from_nearer_peak = np.where(4 * nodes < period, nodes, nodes - period // 2)
        drift = 2 * math.pi / period * from_nearer_peak
        at_centres = angles(nodes[:, None], rule.centres - self.frame.centre, period)
        return at_centres, drift[:, None] * rule.offsets

    def _waves(self, nodes: Indices, turns: Reals) -> Complexes:
        """Return exp(i (omega score + turn)), with a row for each node."""
        if not self.rule:
            waves = roots(nodes[:, None], self.job.scores - self.frame.centre, self.frame.period)
            waves *= np.exp(1j * turns)[:, None]
            return waves
        at_centres, offsets = self._rule_angles(nodes, self.rule)
        centre_waves = np.exp(1j * (at_centres + turns[:, None]))
        waves = centre_waves[:, :, None] * np.exp(1j * offsets)[:, None]
        return waves.reshape(len(nodes), -1)

    def _by_logs(self, nodes: Indices, window: Window, rule: pooling.Pooled) -> Complexes:
        """Return the product at each angle of each window, node after node."""
        owner, steps = ragged_ranges(window.first, window.lengths)
        at_centres, offsets = self._rule_angles(nodes, rule)
        at_centres = at_centres[owner] + angles(steps, 1, window.angle_count)[:, None]
        at_centres -= 2 * math.pi * np.rint(at_centres / (2 * math.pi))
        logs = np.empty(len(owner), dtype=complex)
        for part in chunks(len(owner), len(self.counts), AT_ONCE):
            theta = at_centres[part, :, None] + offsets[owner[part], None]
            logs[part] = log_product(self.logits, theta.reshape(len(theta), -1), self.counts)
        return np.exp(logs)


def rule_near_peaks(
    job: Job, urn: SharedUrn, frame: Frame, nodes: Indices, window: Window
) -> tuple[Mask, pooling.Pooled | None]:
    """Return which nodes are near the peaks, and a rule for them if one is worth making.

    A factor's logarithm is singular where its logit is 0 and its angle is pi, and a bin must keep
    clear of that. Near the peak at omega = pi the odd scores have that angle. The rule then takes
    odd and even scores apart, and only the logits can keep it clear.
    """
    lowest_logit = job.logit - job.s * int(job.scores[-1])
    logit_clearance = max(-job.logit, lowest_logit, 0)
    if logit_clearance > _CLEAR_LOGIT:
        from_peak = np.minimum(nodes, frame.period // 2 - nodes)
    else:
        from_peak = nodes
    near = from_peak < _NEAR_PEAK * frame.period / (2 * math.pi)
    if len(job.scores) <= MANY_GROUPS or not near.any():
        return near, None

    largest_drift = 2 * math.pi / frame.period * int(from_peak[near].max())
    modulus = 1 if 4 * nodes[near].max() < frame.period else 2
    angle_clearance = 0.0
    if modulus == 1:
        farthest_step = np.maximum(-window.first, window.first + window.lengths)[near].max()
        largest_angle = 2 * math.pi * farthest_step / frame.angle_count
        largest_angle += largest_drift * max(frame.centre, int(job.scores[-1]) - frame.centre)
        angle_clearance = max(math.pi - largest_angle, 0)
    clearance = math.hypot(logit_clearance, angle_clearance)
    if not clearance:
        return near, None
    return near, urn.rule(modulus, math.hypot(job.s, largest_drift) / clearance)
