"""Tilted Fourier inversion, planned for all rows at once.

It wins beyond about a hundred items outside the block. Given how many of them are drawn, their
sum is smooth even where the whole law is lumpy. Each such sum lies, but for a negligible chance,
in a window of `period` values, so its tail is a finite sum over that window, and the kernel is a
finite geometric series. That needs no tilt near the mean.

The trapezoid rule and its source are in inversion/trapezoid.py; integrands.py has the transforms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._laws.moves import free_moves, subset_moves
from ...._numerics import EPSILON, bernstein_radius, log_choose, safe_log
from ...._types import Array
from ..inversion.trapezoid import angles, phasors
from .integrands import Row, by_power_sums, by_products
from .problem import Conditioned, first_sums

_TILT_FROM = 2.0  # standard deviations; a nearer tail is at least 0.02, and keeps its digits
_TILT_TOLERANCE = 0.3  # standard deviations
_MAX_TILT = 300  # in log-odds; beyond, the point is so near the end that counting is quick
_MAX_PERIOD = 1 << 24
# Newton's identities lose about exp(drawn**2 / items) to cancellation.
_MAX_CANCELLATION = 8.0
_SMOOTH_FROM = 45  # the count's variance from which the screen for products leaves few nodes
_LOST = 6  # the error is so many negligible parts: two windows' ends, the screen and the series


class _Tilted(NamedTuple):
    """Item i is taken independently, with log-odds level - s * score."""

    s: Array
    logits: Array
    log_scale: Array  # takes a tilted probability at the target to the true one
    case_weights: Array  # the tilted chance that the block gives the rest of the draw


def _tilt(batch: Conditioned) -> _Tilted:
    m, counts = batch.quota, batch.whole_counts()
    size = counts.sum(-1)
    rate = m / size[0] if m else 0.5
    s, level = np.zeros(len(size)), np.full(len(size), special.logit(rate))
    # Measuring from the last score of the least sum keeps the terms below small.
    origin, bottom = np.zeros((2, len(size)), dtype=np.int64)
    if m:
        before, bottom = first_sums(batch.scores, counts, np.array([[m - 1, m]])).T
        origin = bottom - before
    offsets = batch.scores - origin[:, None]
    if len(far := np.flatnonzero(batch.z < -_TILT_FROM)):
        parts = offsets[far], counts[far]
        moves = subset_moves(*parts, m) if m else free_moves(*parts)
        s[far], shift = moves.solve(batch.target[far] - bottom[far] + 0.5, _TILT_TOLERANCE)
        level[far] += moves.balance(s[far], shift, _TILT_TOLERANCE)
    logits = level[:, None] - s[:, None] * offsets
    block = (level - s * (batch.block_score - origin))[:, None]
    log_scale = (batch.counts * np.logaddexp(0, logits)).sum(-1) - m * level
    log_scale += s * (batch.target - m * origin)
    # The block's own normalisation and the number of outcomes are in the cases' weights.
    log_weights = batch.log_weights + (m - batch.drawn) * block
    log_total = batch.block_count * np.logaddexp(0, block[:, 0])
    log_total -= log_choose(size[0], m) if m else size * math.log(2)
    return _Tilted(s, logits, log_scale + log_total, np.exp(log_weights - log_total[:, None]))


class _Plan:
    """For every row: its tilt, its windows, and what is negligible."""

    def __init__(self, batch: Conditioned, aim: float) -> None:
        self.tilted = tilted = _tilt(batch)
        self.rates = rates = special.expit(tilted.logits)
        taken = batch.counts * rates
        spread = taken * (1 - rates)
        self.drawn, self.variance = taken.sum(-1), spread.sum(-1) + 1e-300
        slope = (spread * batch.scores).sum(-1) / self.variance * (batch.quota > 0)
        residuals = (batch.scores - slope[:, None]) * (batch.counts > 0)
        sd = np.sqrt((spread * residuals**2).sum(-1)) + 1e-9

        # An error in the transform of the rest counts for as much as the weightiest cut case.
        self.weights = tilted.case_weights * batch.cut
        quota_chance = 1 / np.sqrt(1 + 2 * math.pi * self.variance * (batch.quota > 0))
        expected = quota_chance * 0.1 / (1 + np.abs(batch.z))
        self.precision = -np.log(aim * expected)
        below, above = (
            _chernoff_reach(side * residuals, batch.counts, rates, sd, self.precision)
            for side in (-1, 1)
        )
        centres = (taken * residuals).sum(-1)[:, None] + slope[:, None] * batch.drawn
        first, last = centres - below[:, None], centres + above[:, None]
        if batch.quota:
            first = np.maximum(first, first_sums(batch.scores, batch.counts, batch.drawn))
            last = np.minimum(
                last, first_sums(batch.scores[:, ::-1], batch.counts[:, ::-1], batch.drawn)
            )
        radius = bernstein_radius(self.variance, self.precision)
        self.count_range = np.maximum(self.drawn - radius, 0), self.drawn + radius
        self.first = np.floor(np.maximum(first, 0)).astype(np.int64)
        self.cases = batch.cut & (batch.room >= first) & (last >= first)
        if batch.quota:
            self.cases &= np.abs(batch.drawn - self.drawn[:, None]) <= radius[:, None]
        self.period = np.where(self.cases, last - self.first, 0).max(-1) + 2


def _chernoff_reach(
    steps: Array, counts: Array, rates: Array, sd: Array, precision: Array
) -> Array:
    """How far above its mean the sum of the steps taken goes with negligible probability."""
    # The normal law's best exponent, held back where one step would dominate.
    theta = np.minimum(np.sqrt(2 * precision) / sd, 2.5 / (np.abs(steps).max(-1) + 1e-9))
    scaled = theta[:, None] * steps
    cgf = (counts * (np.log1p(rates * np.expm1(scaled)) - rates * scaled)).sum(-1)
    return (cgf + precision) / theta


def solve(batch: Conditioned, aim: float, tolerance: float, work: Array) -> Array:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    plan = _Plan(batch, aim)
    sums, errors = np.full((2, len(work)), np.nan)
    items = batch.counts.sum(-1)
    usable = (plan.period < _MAX_PERIOD) & (np.abs(plan.tilted.logits).max(-1) < _MAX_TILT)
    few_drawn = (plan.drawn**2 < _MAX_CANCELLATION * items) & (plan.variance < _SMOOTH_FROM)
    for i in np.flatnonzero(usable):
        groups, cases = batch.counts[i] > 0, plan.cases[i]
        weights = plan.weights[i, cases]
        negligible = math.exp(-plan.precision[i])
        sums[i], errors[i] = 0, _LOST * negligible * plan.weights[i].max()
        if not cases.any():
            continue
        row = Row(
            batch.scores[i, groups],
            batch.counts[i, groups],
            plan.tilted.logits[i, groups],
            batch.drawn[i, cases],
            weights / plan.weights[i].max(),
            (plan.count_range[0][i], plan.count_range[1][i]),
            2 * fft.next_fast_len(int(plan.period[i]) // 2 + 1, real=True),
            negligible,
            work[i],
        )
        found = by_power_sums(row) if batch.quota and few_drawn[i] else None
        if not (found := found or by_products(row)):
            sums[i] = np.nan
            continue
        window = plan.first[i, cases], batch.room[i, cases]
        kernel = _kernel(found.nodes, found.period, plan.tilted.s[i], found.origins, *window)
        sums[i] = (found.values * kernel).real.sum(0) @ weights
        errors[i] += found.noise @ np.abs(kernel) @ weights
    log_scale = plan.tilted.log_scale
    logs = np.logaddexp(
        batch.log_sure, np.nan_to_num(safe_log(sums), nan=0, neginf=-np.inf) + log_scale
    )
    errors += 8 * EPSILON * np.abs(log_scale) * sums
    return np.where(safe_log(errors) + log_scale - logs < math.log(tolerance), logs, np.nan)


def _kernel(
    nodes: Array, period: int, s: float, origins: Array, first: Array, room: Array
) -> Array:
    """Each node's weight in the sum of exp(s (x - room)) P(x) for x from `first` to `room`.

    The transform is that of x less its `origins`. A node stands for its conjugate too.
    """
    last = np.minimum(room, first + period - 1)
    length, column = last - first + 1, nodes[:, None]
    upper = phasors(angles(column, origins - last, period)) * np.exp(s * (last - room))
    lower = phasors(angles(column, origins - first + 1, period)) * np.exp(s * (first - 1 - room))
    pole = -special.expm1(column * (2j * math.pi / period) - s)
    flat = pole == 0
    kernel = np.where(flat, length, (upper - lower) / (pole + flat))
    return kernel * (np.where((column == 0) | (2 * column == period), 1, 2) / period)
