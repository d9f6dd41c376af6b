"""The products of many untilted jobs at once, by the series of their logarithm (D15).

Without a tilt, all the items of a job have the same odds o. The k-th power sum at the frequency
omega is then o**k * W(k omega), where W is the sum of exp(i omega (score - centre)) over the urn.
So one FFT of an urn serves all its jobs, at every node and in every term of the series.

That FFT is on a coarse grid. Between two of its points W is a polynomial to rounding (D13), whose
coefficients are found just for the intervals that some frequency falls in.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

from ...._numerics import chunks, ragged_ranges, renumbered
from ...._types import Complexes, Counts, Indices, Ints, Numbers, Reals, Scores
from ..budget import ADD, PASS, PHASOR
from ..kernels.products import Window, series_product
from ..kernels.roots import roots
from ..kernels.tables import windows
from .exponential_sums import TAPS, interpolation_taps
from .tilt_rows import round_period

_POINTS_PER_SCORE = 6  # of the grid, for each unit of the largest |score|
_COEFFICIENTS = 12  # with so fine a grid, the polynomials are then exact to rounding (D13)
MAX_SCORE = 1 << 19  # a larger grid would take too much memory
LOST_ULPS = 8  # by the product, for each item drawn; an interpolated W is less accurate (D26)
_AT_ONCE = 1 << 12  # values of W, whose polynomials then stay in the cache

_TERM = 3 * PHASOR  # the work for one power sum
_INTERVAL = 12 * PHASOR  # the work for the polynomial of one interval
_POINT = 4 * PASS  # the work for a point of the FFT


@cache
def _to_coefficients() -> Complexes:
    """Return the matrix that takes the points round an interval to its polynomial's coefficients.

    The polynomial's variable runs from -1 to 1 across the interval. It agrees with D13's
    interpolation at the Chebyshev points.
    """
    places = np.cos(math.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS)
    taps = interpolation_taps((places[:, None] + 1) / 2 - np.arange(1 - TAPS, TAPS + 1))
    return np.linalg.solve(np.vander(places, increasing=True), taps).T.astype(complex)


def grid_points(largest_score: Numbers) -> Ints:
    return round_period(np.maximum(_POINTS_PER_SCORE * largest_score, 4 * TAPS))


def spectrum(scores: Scores, counts: Counts, points: int) -> Complexes:
    """Return W on half a turn of the grid, with `TAPS` more points beyond each end."""
    half = fft.rfft(np.bincount(-scores % points, counts, points), overwrite_x=True)
    return np.concatenate([half[TAPS:0:-1].conj(), half, half[-2 : -TAPS - 2 : -1].conj()])


class Spectra:
    """The `spectrum` of several urns, end to end."""

    def __init__(self, each: list[Complexes]) -> None:
        lengths = np.array([len(own) for own in each])
        self.values = np.concatenate(each)
        self.points = 2 * (lengths - 2 * TAPS - 1)
        self.zeros = lengths.cumsum() - lengths + TAPS  # where each has the frequency 0

    def at(self, urn: Indices, whole: Ints, fraction: Reals) -> Complexes:
        """Return each urn's W at the place whole + fraction on its grid, with 0 <= fraction < 1."""
        points = self.points[urn]
        whole = whole % points
        # On the second half of the turn, W is the conjugate of its mirror image.
        is_mirrored = 2 * whole >= points
        sign = 1 - 2.0 * is_mirrored
        interval = self.zeros[urn] + np.where(is_mirrored, points - 1 - whole, whole)
        place = sign * (2 * fraction - 1)

        is_used, which = renumbered(interval, len(self.values))
        starts = np.flatnonzero(is_used) + 1 - TAPS
        around = windows(self.values, 2 * TAPS)
        coefficients = np.empty((_COEFFICIENTS, len(starts)), dtype=complex)
        for part in chunks(len(starts), elements=_AT_ONCE // 4):
            coefficients[:, part] = (around[starts[part]] @ _to_coefficients()).T

        values = np.empty(len(place), dtype=complex)
        for part in chunks(len(place), elements=_AT_ONCE):
            own = which[part]
            variable = place[part].astype(complex)
            total = coefficients[-1].take(own)
            for row in coefficients[-2::-1]:  # Horner's rule
                total *= variable
                total += row.take(own)
            values[part] = total
        values.imag *= sign
        return values


def series_work(node_count: Counts, width: Numbers, length: Counts, points: Ints) -> Reals:
    """Return each job's work, with `width` angles at a node and `length` terms in the series."""
    terms = node_count * length
    table_work = node_count * width * (PHASOR + length * ADD / 2)
    return terms * _TERM + np.minimum(terms, points / 2) * _INTERVAL + points * _POINT + table_work


def power_sums_at(
    spectra: Spectra, urn: Indices, nodes: Indices, period: Ints, logit: Reals, length: Counts
) -> Complexes:
    """Return the power sums of the odds at [k - 1, node]. Each argument has an entry for each node.

    A node's sums beyond its own `length` are 0.
    """
    whole, remainder = np.divmod(nodes * spectra.points[urn], period)
    owner, k = ragged_ranges(np.ones_like(length), length)
    fraction = k * (remainder / period)[owner]
    carried = fraction.astype(np.int64)
    values = spectra.at(urn[owner], k * whole[owner] + carried, fraction - carried)
    values *= np.exp(k * logit[owner])
    sums = np.zeros((len(nodes), int(length.max())), dtype=complex)
    sums[np.arange(sums.shape[1]) < length[:, None]] = values
    return sums.T


def products_from_sums(sums: Complexes, window: Window, log_norm: Reals) -> Complexes:
    """Return a row for each node, with the product at its window's angles and then zeros."""
    orders = np.arange(1, len(sums) + 1)[:, None]
    turned = sums * roots(window.first, orders, window.angle_count)
    return series_product(turned, window.lengths, window.angle_count, log_norm[:, None])
