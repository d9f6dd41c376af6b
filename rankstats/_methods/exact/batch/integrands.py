"""One row's tilted transform, for each number of items drawn, at the nodes that a bound leaves.

The transform is the coefficient of y**drawn in the product of 1 - p + p y exp(i omega score).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ...._numerics import EPSILON, chunks
from ...._types import Array
from ..budget import ADD, MULTIPLY, PASS, PHASOR
from ..inversion.bernoulli import Powers
from ..inversion.exponential_sums import ROUGH_ERROR
from ..inversion.trapezoid import phasors

_OVERSAMPLING = 6  # of the scores' range, on the screen's coarse grid
_RADII = np.array([1.0, 1.7, 3, 5, 9, 16])  # at which Cauchy's bound on a coefficient is tried
_MAX_ENTRIES = 1 << 21  # in a table of power sums
_KERNEL = 3 * PHASOR  # the work for each node and each number drawn


class Row(NamedTuple):
    scores: Array
    counts: Array
    logits: Array
    drawn: Array  # the numbers wanted, in increasing order; a single 0 for signs
    weights: Array  # of each in the answer, at most 1
    count_range: tuple[float, float]  # outside it the number drawn is negligible
    period: int
    negligible: float
    work: float  # the most that may be spent

    @property
    def floor(self) -> float:
        """Nodes at which the transform is below this are negligible all together."""
        return self.negligible / (2 + math.log(self.period) * 2 / math.pi)


class Transform(NamedTuple):
    period: int
    nodes: Array
    values: Array  # nodes by numbers drawn: the transform of the sum less `origins`
    origins: Array
    noise: Array  # the rounding error at each node


def by_power_sums(row: Row) -> Transform | None:
    """For small odds: Newton's identities, from the odds' power sums at every node by FFT."""
    period, most, odds = row.period, int(row.drawn[-1]), np.exp(row.logits)
    orders = np.arange(1, max(most, 1) + 1)[:, None]
    powers = row.counts * np.exp(np.minimum(orders * row.logits, 300))
    used = max(int(np.count_nonzero(powers.sum(-1) > row.floor)), 1)
    orders, powers, scores = orders[:used], powers[:used], row.scores - row.scores[0]
    if used * period > _MAX_ENTRIES or used * period * PASS > row.work:
        return None
    log_none = -float(row.counts @ np.log1p(odds))
    if row.logits[0] == row.logits[-1]:
        # With no tilt, each power sum is the first at a multiple of the frequency.
        whole = fft.fft(np.bincount(-scores % period, row.counts, period))
        index = orders * np.arange(period // 2 + 1)
        index -= index // period * period
        scale, sizes = odds[0] ** orders, np.abs(whole).take(index)
    else:
        signals = np.bincount(
            ((orders - 1) * period + (-orders * scores) % period).ravel(),
            powers.ravel(),
            used * period,
        )
        spectra = fft.rfft(signals.reshape(used, period))
        whole, index = spectra.ravel(), np.arange(spectra.size).reshape(spectra.shape)
        scale, sizes = np.ones((used, 1)), np.abs(spectra)

    # Cauchy's bound on the coefficients of exp(sum of y**k p_k / k), at several radii.
    log_factors = np.log(_RADII[:, None] ** -row.drawn @ row.weights + 1e-300) + log_none
    exponents = (_RADII**orders * (scale / orders)).T @ sizes
    nodes = np.flatnonzero((exponents > (math.log(row.floor) - log_factors)[:, None]).all(0))
    if len(nodes) * (most * used * PASS / 2 + len(row.drawn) * _KERNEL) > row.work:
        return None
    sums = whole.take(index[:, nodes]) * (scale * (-1.0) ** (orders - 1))
    values = _elementary(sums, most)[row.drawn].T * math.exp(log_none)
    # The same bound at radius 1 holds for the identities' terms without their signs.
    noise = 4 * EPSILON * np.exp(np.minimum(exponents[0, nodes] + log_none, 300))
    return Transform(period, nodes, values, row.drawn * row.scores[0], noise)


def _elementary(signed_sums: Array, most: int) -> Array:
    """Row j has the j-th elementary symmetric polynomial."""
    reversed_ = np.ones((most + 1, signed_sums.shape[1]), dtype=complex)
    for j in range(1, most + 1):
        used, at = min(j, len(signed_sums)), most - j
        np.einsum(
            "kn,kn->n", signed_sums[:used], reversed_[at + 1 : at + 1 + used], out=reversed_[at]
        )
        reversed_[at] *= 1 / j
    return reversed_[::-1]


def by_products(row: Row) -> Transform | None:
    """For any odds: a second trapezoid sum, over the angles phi that Jensen's bound leaves."""
    counts, rates, items = row.counts, special.expit(row.logits), int(row.counts.sum())
    spread, signs = counts * rates * (1 - rates), not row.drawn[-1]
    centre = 0 if signs else round(spread @ row.scores / spread.sum())
    scores, floor = row.scores - centre, row.floor / row.weights.sum()
    level = spread.sum() + items / 2 * math.expm1(2 * math.log(floor) / items)
    if not (screened := _screen(spread, scores, row.period, level, row.work)):
        return None
    period, nodes = screened
    if len(nodes) * len(scores) * MULTIPLY > row.work:
        return None
    least, most = row.count_range[0], min(row.count_range[1], items)
    angle_count = 1 if signs else int(max(row.drawn[-1] - least, most - row.drawn[0])) + 1
    turns = phasors(np.arange(angle_count) * (2 * math.pi / angle_count))
    waves = _roots(scores[:, None] * nodes, period)
    sums = spread @ waves
    owner, step = np.nonzero((sums[:, None] * turns).real >= level)
    powers = Powers(counts)
    passes = 3 * len(scores) + sum(map(len, powers.members)) + len(powers.members) + 10
    if len(owner) * passes * 2 * ADD + len(nodes) * len(row.drawn) * _KERNEL / 2 > row.work:
        return None

    terms = np.zeros((len(nodes), angle_count), dtype=complex)
    waves *= rates[:, None]
    misses = (1 - rates + 0j)[:, None]
    for part in chunks(len(owner), len(scores), 1 << 14):
        factors = waves.take(owner[part], axis=1)
        factors *= turns[step[part]]
        factors += misses
        terms[owner[part], step[part]] = powers(factors)
    needed = np.flatnonzero(np.bincount(owner, minlength=1))
    terms = terms[needed]
    values = terms @ turns[np.outer(np.arange(angle_count), -row.drawn) % angle_count] / angle_count
    error = EPSILON * math.sqrt(16 + counts @ counts) / angle_count
    noise = error * np.sqrt(np.einsum("ij,ij->i", terms.view(float), terms.view(float)))
    return Transform(period, nodes[needed], values, row.drawn * centre, noise)


def _roots(multiples: Array, period: int) -> Array:
    """exp(2 pi i * multiples / period), from two short tables."""
    bits = (period.bit_length() + 1) // 2
    steps = np.arange(1 << bits) * (2 * math.pi / period)
    multiples -= multiples // period * period
    coarse, fine = phasors(steps * (1 << bits)), phasors(steps)
    return coarse.take(multiples >> bits) * fine.take(multiples & (len(steps) - 1))


def _screen(
    weights: Array, scores: Array, period: int, level: float, work: float
) -> tuple[int, Array] | None:
    """A period at least as long, and the nodes at which |sum of weight * wave| may reach `level`.

    The sum is taken on a coarse grid, in single precision. Between two of its points h apart, it
    exceeds the greater of them by at most curvature * h**2 / 8.
    """
    if level <= 0:
        return period, np.arange(period // 2 + 1)
    stride = max(period // (_OVERSAMPLING * int(scores[-1] - scores[0] + 1)), 1)
    cells = 2 * fft.next_fast_len(-(-period // (2 * stride)), real=True)
    if cells * PASS > work:
        return None
    signal = np.bincount(scores % cells, weights, cells).astype(np.float32)
    heights, total = np.abs(fft.rfft(signal)), weights.sum()
    level -= 4 * ROUGH_ERROR * total
    if stride == 1:
        return cells, np.flatnonzero(heights >= level)
    curvature = weights @ (scores - weights @ scores / total) ** 2
    close = heights >= level - curvature * (2 * math.pi / cells) ** 2 / 8
    starts = np.flatnonzero(close[:-1] | close[1:]) * stride
    nodes = (starts[:, None] + np.arange(stride)).ravel()
    return cells * stride, np.append(nodes, cells * stride // 2) if close[-1] else nodes
