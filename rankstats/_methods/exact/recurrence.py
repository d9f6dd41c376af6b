"""Untied U by its product recurrence: for a small sample, or near an end of the support."""

import math

import numpy as np

from ..._laws.rank_sum import RankSum
from ..._numerics import safe_log
from .request import MICROSECOND, Cost, Request, Stages

# The recurrence subtracts. With at most this many factors that do, it loses under two digits.
_MAX_SUBTRACTIONS = 64


def recurrence(request: Request) -> Stages:
    law = request.law
    if not isinstance(law, RankSum):
        return None
    length = request.high + 1
    m, n = min(law.m, request.high), law.n
    unstable = m > _MAX_SUBTRACTIONS and request.high > 8 * n
    log_largest = min(-law.log_bottom_mass, math.pi * math.sqrt(2 * length / 3))
    if unstable or log_largest > 650:
        return None
    yield Cost((m + 1) * (4.0 * length + 3 * MICROSECOND), 24.0 * length, 20)

    counts = np.zeros(length + m)
    counts[0] = 1
    for j in range(1, m + 1):
        if n + j < length:
            counts[n + j : length] -= counts[: length - n - j]
        residues = counts[: -(-length // j) * j].reshape(-1, j)
        np.add.accumulate(residues, axis=0, out=residues)
    if not request.mass:
        counts = counts[:length].cumsum()
    return lambda k: (safe_log(counts[k]) + law.log_bottom_mass, 0.0)
