"""How far a law is from anything that a smooth formula can follow."""

import math

import numpy as np
from scipy import fft

from ..._laws.items import ItemSum

_BINS_PER_SD, _PERIOD_SDS = 4096, 16
_FREQUENCIES = 6, 400  # in units of 1 / sd: past the central peak, and what the bins resolve


def ripple(law: ItemSum) -> float:
    """The rough size of the cdf's ripples about a smooth curve, from the peaks that the
    characteristic function has away from zero."""
    moves, sd = law.moves, math.sqrt(law.variance)
    if moves.size.max() * _BINS_PER_SD < 2 * sd:
        return 0.0  # the bins cannot tell the items apart, and no lump is that large
    length = _BINS_PER_SD * _PERIOD_SDS
    bins = np.rint(moves.sign[0] * moves.size[0] / sd * _BINS_PER_SD % length).astype(int) % length
    omega = 2 * math.pi / _PERIOD_SDS * np.arange(length // 2 + 1)
    wanted = (omega > _FREQUENCIES[0]) & (omega < min(_FREQUENCIES[1], math.pi * sd))
    wave = fft.rfft(np.bincount(bins, moves.count[0], length))[wanted] / law.size
    if law.quota:
        heights = np.abs(wave) ** (law.quota * (1 - law.quota / law.size))
    else:
        heights = np.exp(law.size / 4 * (wave.real - 1))
    return float((heights / omega[wanted]).sum()) * 2 / _PERIOD_SDS
