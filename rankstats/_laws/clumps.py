"""An estimate of how far the values of a linear statistic lie in clumps.

A series on the cumulants is smooth, so it cannot see clumps. They arise when a few values hold most
of the observations, and they show as peaks of the characteristic function away from 0.

Exchanging the partners of two observations changes the statistic by d = (a - a') * (b - b'). A
frequency omega is a peak if omega * d is near a multiple of 2 pi for most exchanges. Suppose that
the table's entries were independent Poisson counts, whose phases have the mean resultant length
rho. The modulus would then be exp(-N * (1 - rho)). An exchange involves four entries, so rho**4 is
about the mean of cos(omega * d). This is a guide, and no bound: `tests/benchmarks/studies.py`
checks the rule that rests on it.
"""

import math

import numpy as np

from .._types import Logs, Reals
from .networks.linear import Margin

_EXCHANGES = 128  # so many stand for them all
# Steps along four coordinates that spread the exchanges evenly: square roots of primes.
_STRIDES = np.sqrt([[2], [3], [5], [7]])


def log_modulus(first: Margin, second: Margin, omega: Reals) -> Logs:
    """Return about log |E exp(i omega T)| at each frequency, for the sum T of the products."""
    levels = (np.arange(_EXCHANGES) + 0.5) * _STRIDES % 1
    first_gaps, first_share = _differences(first, levels[:2])
    second_gaps, second_share = _differences(second, levels[2:])
    turns = np.outer(omega / (2 * math.pi), first_gaps * second_gaps)
    turns -= np.rint(turns)
    # Single precision is ten times quicker, and enough once the whole turns are gone.
    cosines = np.cos((2 * math.pi * turns).astype(np.float32)).mean(axis=1, dtype=float)
    mean_cosine = 1 - first_share * second_share * (1 - cosines)
    return -first.counts.sum() * (1 - np.maximum(mean_cosine, 0) ** 0.25)


def _differences(margin: Margin, levels: Reals) -> tuple[Reals, float]:
    """Return the differences of some pairs of unequal scores, and the chance that a pair is such.

    The two rows of `levels` pick the two observations of each pair.
    """
    counts = margin.counts.astype(float)
    size = counts.sum()
    ends = counts.cumsum()
    pairs = (counts * (size - counts)).cumsum()
    one = pairs.searchsorted(levels[0] * pairs[-1])
    # The other is picked from among the observations outside the first one's group.
    place = levels[1] * (size - counts[one])
    other = ends.searchsorted(np.where(place < (ends - counts)[one], place, place + counts[one]))
    return (margin.scores[one] - margin.scores[other]).astype(float), float(
        pairs[-1] / (size * (size - 1))
    )
