"""Untied U for a few observations against any number, in closed form.

The number of partitions of at most k into parts up to m is a polynomial of degree m in k, on
each residue class of lcm(1..m). U's counts are an alternating sum of those, taken in integers.
"""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from ..._laws.rank_sum import RankSum
from ..._numerics import safe_log
from ..._types import Array
from .request import MICROSECOND, Cost, Request, Stages

_MAX_SAMPLE = 6


def polynomial(request: Request) -> Stages:
    law = request.law
    if not isinstance(law, RankSum) or law.m > _MAX_SAMPLE:
        return None
    m, period = law.m, math.lcm(*range(1, law.m + 1))
    yield Cost(40 * m * m * MICROSECOND, per_point=0.3 * m**3 * MICROSECOND)

    partitions = np.zeros((m + 1) * period, dtype=object)
    partitions[0] = 1
    for part in (*range(1, m + 1), *([] if request.mass else [1])):
        partitions = partitions.reshape(-1, part).cumsum(axis=0).ravel()
    differences = [np.diff(partitions.reshape(-1, period), r, axis=0)[0] for r in range(m + 1)]
    numerator: Counter[int] = Counter()
    for size in range(m + 1):
        for parts in combinations(range(1, m + 1), size):
            numerator[size * law.n + sum(parts)] += (-1) ** size

    def window(k: Array) -> tuple[Array, float]:
        ways = np.zeros(len(k), dtype=object)
        for power, coefficient in numerator.items():
            if not (rows := k >= power).any():
                continue
            steps, residue = np.divmod(k[rows] - power, period)
            binomial = np.full(len(steps), coefficient, dtype=object)
            for r, difference in enumerate(differences):  # Newton's forward formula
                ways[rows] += binomial * difference[residue]
                binomial = binomial * (steps - r).astype(object) // (r + 1)
        return safe_log((ways / math.comb(law.size, m)).astype(float)), 0.0

    return window
