"""A q-multinomial law in closed form, from the numbers of partitions.

It wins for a few observations outside one vast group, such as U for 3 against a million, since its
cost does not depend on that group's size.

The m factors 1 - q**j below the line generate the partitions into parts of those sizes. The number
of such partitions of k is a polynomial in k, of degree at most m, on each residue class modulo the
parts' least common multiple. The factors above the line then make an alternating sum of those
numbers, which cancels, and so is taken in Python's integers.
"""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from ...._laws.q_multinomial import QMultinomial
from ...._numerics import safe_log
from ...._types import Indices, Reals
from ..budget import LOOP_STEP, MICROSECOND, Cost
from ..problem import Plan, Problem, Solution

_MAX_OUTSIDE = 6  # lcm(1..7) is seven times as long, and the inversion is quick from there
_TERM = 0.3 * MICROSECOND  # in Python integers


def partitions(problem: Problem) -> Plan:
    law = problem.law_as(QMultinomial)
    m = law.m
    if m > _MAX_OUTSIDE:
        return f"more than {_MAX_OUTSIDE} observations lie outside the largest group"
    yield Cost(10 * LOOP_STEP * m * m, per_point=_TERM * m**3)

    above, below = (powers.tolist() for powers in law.factor_pairs(m))
    period = math.lcm(*below)
    # A further part of size 1 turns the counts into their running sums.
    part_sizes = below if problem.mass else [*below, 1]
    table = np.zeros((m + 1) * period, dtype=object)
    table[0] = 1
    for size in part_sizes:
        table = table.reshape(-1, size).cumsum(axis=0).ravel()
    differences = [np.diff(table.reshape(-1, period), r, axis=0)[0] for r in range(m + 1)]
    numerator: Counter[int] = Counter()
    for count in range(m + 1):
        for powers in combinations(above, count):
            numerator[sum(powers)] += (-1) ** count
    outcomes = law.exact_outcomes()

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
        return safe_log((ways / outcomes).astype(float)), 0.0

    return Solution(evaluate, counted=True)
