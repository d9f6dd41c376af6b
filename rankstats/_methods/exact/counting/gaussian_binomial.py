"""The untied U's counts, by multiplying out its generating function a factor at a time.

It wins for a small sample, or near an end of the support. Dividing by 1 - q**j is a running sum
on each residue of j. Multiplying by 1 - q**(n + j) subtracts, which limits the sample size.

Harding (1984), Applied Statistics 33, 1-6.
"""

import math

import numpy as np

from ...._laws.rank_sum import RankSum
from ...._numerics import LOG_MAX_COUNT, safe_log
from ..budget import LOOKUP, LOOP_STEP, PASS, WORD, Cost
from ..problem import Plan, Problem, Solution

# The recurrence subtracts. With at most this many factors that do, it loses under two digits.
_MAX_SUBTRACTIONS = 64
_SHORT_REACH = 8  # up to this many times n, so few subtractions meet that any m is safe


def gaussian_binomial(problem: Problem) -> Plan:
    law, length = problem.law_as(RankSum), problem.high + 1
    m, n = min(law.m, problem.high), law.n
    if m > _MAX_SUBTRACTIONS and problem.high > _SHORT_REACH * n:
        return "its subtractions would lose digits"
    # The second bound is that on the number of partitions.
    if min(law.log_outcomes, math.pi * math.sqrt(2 * length / 3)) > LOG_MAX_COUNT:
        return "the counts overflow"
    yield Cost((m + 1) * (PASS * length + LOOP_STEP), 3 * WORD * length, LOOKUP)

    counts = np.zeros(length + m)
    counts[0] = 1
    for j in range(1, m + 1):
        if n + j < length:
            counts[n + j : length] -= counts[: length - n - j]
        residues = counts[: -(-length // j) * j].reshape(-1, j)
        np.add.accumulate(residues, axis=0, out=residues)
    if not problem.mass:
        counts = counts[:length].cumsum()
    return Solution(lambda k: (safe_log(counts[k]) + law.log_bottom_mass, 0.0), counted=True)
