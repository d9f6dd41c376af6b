"""The double trapezoid sum of fourier.py, planned and screened for all the rows of a batch at once.

It wins beyond about a hundred items outside the dominant group. Rows with one period are screened
together, and only the products themselves are taken row by row.

Each row has a *negligible* amount, which is a tenth of its tolerance times a guess at its tilted
answer. It leaves out five such amounts (D25), and the result is checked against them at the end.
"""

from typing import NamedTuple

import numpy as np

from ...._compiled.choice import by_kernels
from ...._numerics import EPSILON, ROUGH_EPSILON, parts_by_size
from ...._types import Array, Counts, Indices, Logs, Reals, Scores
from ..budget import ADD, MULTIPLY, PASS, PHASOR, SET_UP, spells
from ..kernels.products import Items, subset_transforms
from ..kernels.roots import angles, roots
from ..kernels.selection import worth_keeping
from ..problem_rows import Batch, Conditioned
from .exponential_sums import ROUGH_ERROR
from .jensen import ChosenNodes, Jensen, angle_window, mean_over_angles
from .screen_rows import FINEST, RowSums, high_nodes
from .tilt_rows import RowTilts, round_period
from .trapezoid import node_weights, total_weight, weight_bounds

_SOLVE_FROM = 3.0  # standard deviations; nearer the mean, the tilt need not be solved for
_MAX_PERIOD = 1 << 22  # beyond, one law's screen is quicker: it interpolates from a coarser grid
_LOG_LEAST_SHARE = -80  # single precision is slow below it
_MARGIN = 10  # the tolerance over the negligible amount, with room for a guess that is too high
# These are the aliases, the screened nodes, the smallest nodes, the angles and the rough values.
_PARTS_LEFT_OUT = 5
_ALIAS_TAILS = 4  # the sum and the count can each stray either way, and share one of those parts
_NODES_AT_ONCE = 1 << 18  # so many take a few megabytes
_LEAST_SHARE = 1 / 256  # of the period is allowed for in that, in case the guess is too low
_WORTH_SPLITTING = 2 * SET_UP  # a row with less work is not split by precision

# The guesses at the work, as measured on the benchmark's rows.
_TERM = PHASOR  # at one node and angle, besides the groups' factors
_GROUP = 50 * PASS  # for the tilt and the period
_SCREEN = 6 * PASS  # for each node of the period, where nearly all must be bounded
_USUAL_PERIOD = 17  # standard deviations
_USUAL_NEGLIGIBLE = 1e-3  # times the tolerance
_CENTRAL_NODES = 24  # so many matter even in a smooth law
_LEAST_ANGLES = 14  # and so many angles at each
# A normal law misjudges the share of the nodes that pass the screen. These powers correct it.
_FEW_GROUPS = 20
_SHARE_POWER_FOR_FEW = 1.5
_SHARE_POWER_FOR_MANY = 0.85


class _TiltedRows(NamedTuple):
    """The rows to invert. Their scores are measured from a centre, and so is the target."""

    scores: Scores
    counts: Counts
    rest_counts: Counts  # without the dominant group
    rates: Reals  # each item's tilted chance to be taken
    quota: Counts  # 0 for signs
    target: Scores
    s: Reals
    negligible: Reals
    angle_count: Counts
    allowed_work: Reals
    term_work: Reals  # at one node and angle

    def take(self, rows: Indices) -> "_TiltedRows":
        if len(rows) == len(self.s):
            return self
        columns: list[Array] = [column[rows] for column in self]
        return _TiltedRows(*columns)


def solve(conditioned: Conditioned, work: Reals) -> Logs:
    """Return each row's log probability; NaN if it takes more than its `work`, or is in doubt."""
    batch = conditioned.whole
    tilts = RowTilts(batch, batch.z < -_SOLVE_FROM)
    negligible = batch.tolerance * tilts.expected / _MARGIN
    precision = -np.log(negligible / _ALIAS_TAILS)
    periods = _periods(batch, tilts, precision)
    centre = np.rint(tilts.spread.slope).astype(np.int64)
    rows = _TiltedRows(
        scores=tilts.scores - centre[:, None],
        counts=tilts.counts,
        rest_counts=conditioned.rest.counts[batch.urn],
        rates=tilts.spread.rates,
        quota=batch.for_each_drawn(np.ones_like(centre)),
        target=batch.target - batch.for_each_drawn(centre),
        s=tilts.s,
        negligible=negligible,
        angle_count=_angle_counts(batch, tilts, precision),
        allowed_work=work,
        term_work=_term_work(tilts.counts),
    )

    counts = np.array([rows.counts, rows.rest_counts])
    variances = counts * (rows.rates * (1 - rows.rates))
    share = _share_passing(variances.sum(-1), (variances**2).sum(-1), counts.sum(-1), negligible)
    usable = tilts.usable & (periods < _MAX_PERIOD)
    usable &= _guessed_work(batch, share, periods, rows.term_work) < work
    entries = periods * (np.sqrt(share) + _LEAST_SHARE) + tilts.scores.shape[1]
    sums = np.full(len(work), np.nan)
    noise = np.full(len(work), np.nan)
    for period in set(periods[usable].tolist()):
        members = np.flatnonzero(usable & (periods == period))
        for part in parts_by_size(entries[members], _NODES_AT_ONCE):
            together = members[part]
            sums[together], noise[together] = _invert(rows.take(together), period)

    # Where Chernoff's exponent exceeds the tilt, the aliases from above are known, not small (D4).
    decay = np.maximum(tilts.s * periods, 1e-9)
    all_periods = -1 / np.expm1(-decay)
    known = np.exp(np.minimum(-decay - tilts.log_scale, 300)) * all_periods
    known *= tilts.spread.exponent(precision) >= tilts.s
    errors = (noise + _PARTS_LEFT_OUT * negligible) * all_periods
    errors += EPSILON * tilts.log_outcomes * known
    return tilts.checked(sums - known, errors, batch.tolerance)


def _periods(batch: Batch, tilts: RowTilts, precision: Reals) -> Counts:
    """Return periods that reach from each target past the tilted sum's likely range (D4)."""
    spread = tilts.spread
    excess = batch.target - spread.mean - batch.for_each_drawn(spread.slope)
    down, up = spread.reaches(precision)
    length = np.maximum(down + excess, up - excess) + 1
    return round_period(np.minimum(length, _MAX_PERIOD) / FINEST) * FINEST


def _angle_counts(batch: Batch, tilts: RowTilts, precision: Reals) -> Counts:
    """Return enough angles that no other likely number of items aliases onto the quota (D6)."""
    if batch.quota is None:
        return np.ones(len(precision), dtype=np.int64)
    radius = tilts.spread.count_radius(precision) + np.abs(tilts.spread.drawn - batch.quota) + 1
    return np.minimum(radius, tilts.counts.sum(-1)).astype(np.int64) + 1


def least_work(conditioned: Conditioned) -> Reals:
    """Return a low guess at each row's work, as if it needed no tilt. That is quick to make."""
    batch = conditioned.whole
    rate = 0.5 if batch.quota is None else batch.quota / batch.sizes
    variance = rate * (1 - rate)
    counts = np.array([batch.urns.counts, conditioned.rest.counts])
    items = counts.sum(-1)[:, batch.urn]
    squared_counts = (counts**2.0).sum(-1)[:, batch.urn]
    negligible = batch.tolerance * _USUAL_NEGLIGIBLE
    share = _share_passing(items * variance, squared_counts * variance**2, items, negligible)
    periods = _USUAL_PERIOD * batch.sd
    work = _guessed_work(batch, share, periods, _term_work(batch.urns.counts)[batch.urn])
    return np.where(periods < _MAX_PERIOD, work + _GROUP * counts.shape[-1], np.inf)


def _term_work(counts: Counts) -> Reals:
    """Return each row's work for the product at one node and angle."""
    passes = (counts > 0).sum(-1) + np.log2(counts + 1, dtype=np.float32).sum(-1) / 8
    # With NumPy most terms are in single precision.
    return by_kernels((_TERM + MULTIPLY * passes) / 2, 2 * PASS + 1.5 * ADD * passes)


def _share_passing(variance: Reals, squares: Reals, items: Counts, negligible: Reals) -> Reals:
    """Return the share of the nodes that would pass the screen, if W were a normal variable.

    `variance` and `squares` total the groups' variances and their squares. Like `items`, they have
    a row for all the items and a row for those outside the dominant group. The better one counts.
    """
    threshold = Jensen(variance, items).threshold(np.log(100 * negligible))
    return np.exp(-(np.maximum(threshold, 0) ** 2) / (squares + 1e-200)).min(0)


def _guessed_work(batch: Batch, share: Reals, periods: Array, term_work: Reals) -> Reals:
    """Return a low guess at each row's work, from the share of its nodes that pass the screen."""
    has_few_groups = (np.count_nonzero(batch.urns.counts, 1) < _FEW_GROUPS)[batch.urn]
    power = np.where(has_few_groups, _SHARE_POWER_FOR_FEW, _SHARE_POWER_FOR_MANY)
    nodes = _CENTRAL_NODES + periods / 2 * share**power
    # The more nodes pass, the wider are their windows of angles.
    terms_per_node = 2 if batch.quota is None else _LEAST_ANGLES * (1 + share)
    screen_work = periods * np.minimum(np.sqrt(share) * _SCREEN + ADD / 8, _SCREEN)
    return screen_work + nodes * term_work * terms_per_node


def _choose_nodes(rows: _TiltedRows, period: int) -> tuple[Indices, ChosenNodes]:
    """Return the nodes that matter, row after row, after the number of each one's row.

    Only the items outside the dominant group are screened. They bound the product by themselves,
    and that group's one term is added afterwards for a second bound.
    """
    is_signs = not rows.quota.any()
    angle_count = int(rows.angle_count.max())
    item_variances = rows.rates * (1 - rows.rates)
    variances = rows.counts * item_variances
    rest_variances = rows.rest_counts * item_variances
    whole = Jensen(variances.sum(-1), rows.counts.sum(-1))
    rest = Jensen(rest_variances.sum(-1), rows.rest_counts.sum(-1))
    dominant_variance = np.asarray(whole.variance - rest.variance)

    log_floor = np.log(rows.negligible / total_weight(period, rows.s))
    threshold = np.maximum(
        rest.threshold(log_floor), whole.threshold(log_floor) - dominant_variance
    )
    # Measuring the scores from their mean lowers the curvature, and leaves a modulus as it is.
    mean = (rest_variances * rows.scores).sum(-1) / (rest.variance + 1e-300)
    centre = np.rint(mean * (not is_signs)).astype(np.int64)
    screened = RowSums(rows.scores - centre[:, None], rest_variances, threshold, period, is_signs)
    row, nodes, sums = high_nodes(screened, rows.allowed_work)
    rest = rest._replace(error=screened.error(FINEST))
    whole = whole._replace(error=rest.error + ROUGH_ERROR * dominant_variance)

    heights = screened.heights(sums)
    log_bounds = rest.roughly(row).log_bound(heights)
    if dominant_variance.any():
        dominant = (variances - rest_variances).argmax(-1)
        score = screened.scores[np.arange(len(dominant)), dominant]
        waves = roots(nodes, score[row], period, np.complex64)
        sums += waves * dominant_variance.astype(np.float32)[row]
        log_bounds = np.minimum(log_bounds, whole.roughly(row).log_bound(np.abs(sums)))
    elif not is_signs:
        log_bounds += np.log(mean_over_angles(heights, angle_count))
    weights = np.asarray(weight_bounds(nodes, period, rows.s, row))
    shares = np.exp(np.maximum(log_bounds, _LOG_LEAST_SHARE)) * weights
    kept = np.flatnonzero(worth_keeping(shares / rows.negligible[row], row))
    row = row[kept]
    nodes = nodes[kept]

    # The angles left out share one negligible amount among a row's nodes.
    node_counts = np.maximum(np.bincount(row, minlength=len(threshold)), 1)
    floors = (rows.negligible / node_counts)[row] / weights[kept]
    angle_thresholds = whole.roughly(row).threshold(np.log(floors))
    turns = angles(nodes, centre[row], period)
    window = angle_window(sums[kept], angle_thresholds, angle_count, turns)
    return row, ChosenNodes(nodes, shares[kept], window)


def _invert(rows: _TiltedRows, period: int) -> tuple[Reals, Reals]:
    """Return each row's trapezoid sum, or NaN if it is too much work; and its rounding error."""
    row_count = len(rows.s)
    row, (nodes, shares, window) = _choose_nodes(rows, period)
    terms = np.bincount(row, window.lengths, row_count)
    work = terms * rows.term_work
    affordable = (terms > 0) & (work < rows.allowed_work)

    # A node whose share is tiny needs few digits, and single precision is twice as fast (D26).
    lost_ulps = np.sqrt(16 + (rows.counts**2.0).sum(-1))
    rough_error = ROUGH_EPSILON * lost_ulps * np.sqrt(terms)
    is_rough = shares * rough_error[row] < rows.negligible[row]
    is_rough &= (work > _WORTH_SPLITTING)[row]

    items = Items(rows.scores, rows.counts, rows.rates)
    values = np.zeros(len(nodes), dtype=complex)
    wanted = np.flatnonzero(affordable[row])
    for spell in spells((window.lengths * rows.term_work[row])[wanted]):
        own = wanted[spell]
        values[own] = subset_transforms(
            items, rows.quota, row[own], nodes[own], period, window.take(own), rough=is_rough[own]
        )

    values *= roots(nodes, -rows.target[row], period)
    values *= node_weights(nodes, period, rows.s[row])
    sums = np.bincount(row, values.real, row_count)
    noise = EPSILON * lost_ulps * np.bincount(row, np.abs(values), row_count)
    return np.where(affordable, sums, np.nan), noise
