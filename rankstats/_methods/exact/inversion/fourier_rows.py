"""The double trapezoid sum of fourier.py, planned and screened for all rows at once.

It wins beyond about a hundred items outside the block. Rows with one period are screened together,
and only the products themselves are taken row by row.
"""

from typing import NamedTuple

import numpy as np

from ...._compiled.choice import by_kernels
from ...._numerics import EPSILON, ROUGH_EPSILON, parts_by_size
from ...._types import Array, Counts, Indices, Reals, Scores
from ..budget import ADD, MULTIPLY, PASS, PHASOR, SET_UP, spells
from ..kernels.products import Items, Window, subset_transforms
from ..kernels.roots import angles, roots
from ..kernels.selection import worth_keeping
from ..problem_rows import Batch, Conditioned
from .exponential_sums import ROUGH_ERROR
from .jensen import Jensen, angle_window
from .screen_rows import FINEST, Sums, high_nodes
from .tilt_rows import Tilts, round_period
from .trapezoid import kernel_modulus, kernel_total, node_weights, poles

_SOLVE_FROM = 3.0  # standard deviations; nearer the mean, the tilt need not be solved for
_MAX_PERIOD = 1 << 22  # beyond, one law's screen is quicker: it interpolates from a coarser grid
_LOG_LEAST_SHARE = -80  # single precision is slow below it
_MARGIN = 10  # the tolerance over each part left out: cells, nodes, angles, and the aliases
_TERM = PHASOR  # the work at one node and angle, besides the groups'
# For the guesses at the work, as measured on the benchmark's rows.
_USUAL_PERIOD, _USUAL_NEGLIGIBLE = 17, 1e-3  # in standard deviations, and in tolerances
_CENTRAL_NODES, _LEAST_ANGLES = 24, 14  # that matter in a smooth law, and at each of them
# The power that takes the normal law's share of high sums to the true one, by the groups.
_TO_TRUE_SHARE, _FEW_GROUPS = (1.5, 0.85), 20
_GROUP = 50 * PASS  # for the tilt and the period
_SCREEN = 6 * PASS  # for each node of the period, where nearly all must be bounded
_NODES_AT_ONCE, _LEAST_SHARE = 1 << 18, 1 / 256  # for a few megabytes, if the guess is too low
_WORTH_SPLITTING = 2 * SET_UP  # a row with less work is not split by precision


class _Rows(NamedTuple):
    """Rows with one period. Scores are measured from a centre, and so is the target."""

    scores: Scores
    counts: Counts
    rest_counts: Counts  # without the block
    rates: Reals
    quota: Counts  # 0 for signs
    target: Scores
    s: Reals
    negligible: Reals
    angle_count: Counts
    work: Reals  # allowed
    term_work: Reals  # at one node and angle

    def take(self, rows: Indices) -> "_Rows":
        if len(rows) == len(self.s):
            return self
        columns: list[Array] = [column[rows] for column in self]
        return _Rows(*columns)


class _Nodes(NamedTuple):
    """The nodes that matter, row after row, each with its window of angles."""

    row: Indices
    nodes: Indices
    shares: Reals  # a bound on each one's part in the answer
    window: Window


def solve(conditioned: Conditioned, work: Reals) -> Reals:
    """The whole log probability; NaN where it takes more than the row's `work`, or is in doubt."""
    batch = conditioned.whole
    tilts = Tilts(batch, batch.z < -_SOLVE_FROM)
    spread, negligible = tilts.spread, batch.tolerance * tilts.expected / _MARGIN
    precision = -np.log(negligible / 4)
    excess = batch.target - spread.mean - batch.for_each_drawn(spread.slope)
    down, up = spread.reaches(precision)
    length = np.maximum(down + excess, up - excess)
    periods = round_period(np.minimum(length + 1, _MAX_PERIOD) / FINEST) * FINEST
    angle_counts = np.ones(len(work), dtype=np.int64)
    if batch.quota is not None:
        radius = spread.count_radius(precision) + np.abs(spread.drawn - batch.quota) + 1
        angle_counts += np.minimum(radius, tilts.counts.sum(-1)).astype(np.int64)
    centre = np.rint(spread.slope).astype(np.int64)
    scores, target = tilts.scores - centre[:, None], batch.target - batch.for_each_drawn(centre)
    groups = scores, tilts.counts, conditioned.rest.counts[batch.urn], spread.rates
    event = batch.for_each_drawn(np.ones_like(target)), target
    rows = _Rows(*groups, *event, tilts.s, negligible, angle_counts, work, _term_work(tilts.counts))
    sums, noise = np.full((2, len(work)), np.nan)
    counts = np.array([rows.counts, rows.rest_counts])
    weights = counts * (rows.rates * (1 - rows.rates))
    share = _share_passing(weights.sum(-1), (weights**2).sum(-1), counts.sum(-1), negligible)
    usable = tilts.usable & (periods < _MAX_PERIOD)
    usable &= _work(batch, share, periods, rows.term_work) < work
    nodes = periods * (np.sqrt(share) + _LEAST_SHARE) + tilts.scores.shape[1]
    for period in set(periods[usable].tolist()):
        members = np.flatnonzero(usable & (periods == period))
        for part in parts_by_size(nodes[members], _NODES_AT_ONCE):
            own = rows.take(members[part])
            sums[members[part]], noise[members[part]] = _invert(own, period)
    # Where the bound's exponent exceeds the tilt, the aliases from above have probability 1.
    decay = np.maximum(tilts.s * periods, 1e-9)
    known = np.exp(np.minimum(-decay - tilts.log_scale, 300)) / -np.expm1(-decay)
    known *= spread.exponent(precision) >= tilts.s
    errors = (noise + 4 * negligible) / -np.expm1(-decay) + EPSILON * tilts.log_outcomes * known
    return tilts.checked(sums - known, errors, batch.tolerance)


def least_work(conditioned: Conditioned) -> Reals:
    """For each row, as if it needed no tilt. That takes only a few sums over each urn."""
    batch = conditioned.whole
    rate = 0.5 if batch.quota is None else batch.quota / batch.sizes
    counts, variance = np.array([batch.urns.counts, conditioned.rest.counts]), rate * (1 - rate)
    items, squares = counts.sum(-1)[:, batch.urn], (counts**2.0).sum(-1)[:, batch.urn]
    negligible = batch.tolerance * _USUAL_NEGLIGIBLE
    share = _share_passing(items * variance, squares * variance**2, items, negligible)
    periods = _USUAL_PERIOD * batch.sd
    work = _work(batch, share, periods, _term_work(batch.urns.counts)[batch.urn])
    return np.where(periods < _MAX_PERIOD, work + _GROUP * counts.shape[-1], np.inf)


def _term_work(counts: Counts) -> Reals:
    passes = (counts > 0).sum(-1) + np.log2(counts + 1, dtype=np.float32).sum(-1) / 8
    # With NumPy most terms are in single precision.
    return by_kernels((_TERM + MULTIPLY * passes) / 2, 2 * PASS + 1.5 * ADD * passes)


def _share_passing(total: Reals, squares: Reals, items: Counts, negligible: Reals) -> Reals:
    """Of the nodes, if the sums of the weights and of their squares were a normal law's.

    Those have a row for all the items and a row for the rest.
    """
    level = Jensen(total, items).level(np.log(100 * negligible))
    return np.exp(-(np.maximum(level, 0) ** 2) / (squares + 1e-200)).min(0)


def _work(batch: Batch, share: Reals, periods: Array, term_work: Reals) -> Reals:
    """A low guess before the screen. The more nodes pass it, the wider are their windows."""
    is_few = (np.count_nonzero(batch.urns.counts, 1) < _FEW_GROUPS)[batch.urn]
    nodes = _CENTRAL_NODES + periods / 2 * share ** np.where(is_few, *_TO_TRUE_SHARE)
    screen = periods * np.minimum(np.sqrt(share) * _SCREEN + ADD / 8, _SCREEN)
    return screen + nodes * term_work * (2 if batch.quota is None else _LEAST_ANGLES * (1 + share))


def _jensen(rows: _Rows, counts: Counts) -> tuple[Reals, Jensen]:
    weights = counts * rows.rates * (1 - rows.rates)
    return weights, Jensen(weights.sum(-1), counts.sum(-1))


def _choose_nodes(rows: _Rows, period: int, *, signs: bool) -> _Nodes:
    # Only the items outside a block are screened. They bound the product by themselves too.
    all_weights, whole = _jensen(rows, rows.counts)
    weights, rest = _jensen(rows, rows.rest_counts)
    block, angle_count = (all_weights - weights).argmax(-1), int(rows.angle_count.max())
    block_weight = np.asarray(whole.total - rest.total)
    log_floor = np.log(rows.negligible / kernel_total(period, rows.s))
    level = np.maximum(rest.level(log_floor), whole.level(log_floor) - block_weight)
    mean = (weights * rows.scores).sum(-1) / (rest.total + 1e-300)
    centre = np.rint(mean * (not signs)).astype(np.int64)
    screened = Sums(rows.scores - centre[:, None], weights, level, period, signs)
    row, nodes, sums = high_nodes(screened, rows.work)
    rest = rest._replace(error=screened.error(FINEST))
    whole = whole._replace(error=rest.error + 4 * ROUGH_ERROR * block_weight)

    heights = screened.heights(sums)
    logs = rest.roughly(row).log_bound(heights)
    if block_weight.any():
        score = screened.scores[np.arange(len(block)), block]
        waves = roots(nodes, score[row], period, np.complex64)
        sums += waves * block_weight.astype(np.float32)[row]
        logs = np.minimum(logs, whole.roughly(row).log_bound(np.abs(sums)))
    elif not signs:
        logs -= np.log(1 + 2 * np.minimum(heights, angle_count**2 / 8)) / 2  # the mean over angles
    kernel = np.asarray(kernel_modulus(nodes, period, rows.s, row))
    shares = np.exp(np.maximum(logs, _LOG_LEAST_SHARE)) * kernel
    kept = np.flatnonzero(worth_keeping(shares / rows.negligible[row], row))
    row, nodes = row[kept], nodes[kept]

    # The angles left out share one more negligible part among a row's nodes.
    floors = (rows.negligible / np.maximum(np.bincount(row, minlength=len(level)), 1))[row]
    levels = whole.roughly(row).level(np.log(floors / kernel[kept]))
    window = angle_window(sums[kept], levels, angle_count, angles(nodes, centre[row], period))
    return _Nodes(row, nodes, shares[kept], window)


def _invert(rows: _Rows, period: int) -> tuple[Reals, Reals]:
    """Each row's trapezoid sum and its rounding error."""
    count = len(rows.s)
    row, nodes, shares, window = _choose_nodes(rows, period, signs=not rows.quota.any())
    each, terms = rows.term_work, np.bincount(row, window.lengths, count)
    affordable = (terms > 0) & (terms * each < rows.work)

    # A node whose share is tiny needs few digits, and single precision is twice as fast.
    error = np.sqrt(16 + (rows.counts**2.0).sum(-1))
    is_rough = shares * (ROUGH_EPSILON * error * np.sqrt(terms))[row] < rows.negligible[row]
    is_rough &= (terms * each > _WORTH_SPLITTING)[row]
    values, items = np.zeros(len(nodes), dtype=complex), Items(rows.scores, rows.counts, rows.rates)
    wanted = affordable[row].nonzero()[0]
    for own in (wanted[part] for part in spells((window.lengths * each[row])[wanted])):
        values[own] = subset_transforms(
            items, rows.quota, row[own], nodes[own], period, window.take(own), rough=is_rough[own]
        )

    values *= roots(nodes, -rows.target[row], period) * node_weights(nodes, period)
    values /= poles(nodes, period, rows.s[row])
    noise = EPSILON * error * np.bincount(row, np.abs(values), count) + rows.negligible
    return np.where(affordable, np.bincount(row, values.real, count), np.nan), noise
