"""The untied U in closed form, from the numbers of partitions.

It wins for a few observations against very many, since its cost does not depend on n. The number
of partitions of at most k into parts up to m is a polynomial of degree m in k, on each residue
class of lcm(1..m). U's counts are an alternating sum of those, so are taken in integers.
"""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from ...._laws.rank_sum import RankSum
from ...._numerics import safe_log
from ...._types import Indices, Reals
from ..budget import LOOP_STEP, MICROSECOND, Cost
from ..problem import Plan, Problem, Solution

_MAX_SAMPLE = 6  # lcm(1..7) is seven times as long, and the inversion is quick from there
_TERM = 0.3 * MICROSECOND  # in Python integers


def partitions(problem: Problem) -> Plan:
    law = problem.law_as(RankSum)
    if law.m > _MAX_SAMPLE:
        return f"both samples exceed {_MAX_SAMPLE}"
    m, period = law.m, math.lcm(*range(1, law.m + 1))
    yield Cost(10 * LOOP_STEP * m * m, per_point=_TERM * m**3)

    table = np.zeros((m + 1) * period, dtype=object)
    table[0] = 1
    for part in (*range(1, m + 1), *([] if problem.mass else [1])):
        table = table.reshape(-1, part).cumsum(axis=0).ravel()
    differences = [np.diff(table.reshape(-1, period), r, axis=0)[0] for r in range(m + 1)]
    numerator: Counter[int] = Counter()
    for size in range(m + 1):
        for parts in combinations(range(1, m + 1), size):
            numerator[size * law.n + sum(parts)] += (-1) ** size

    def evaluate(k: Indices) -> tuple[Reals, float]:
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

    return Solution(evaluate, counted=True)
