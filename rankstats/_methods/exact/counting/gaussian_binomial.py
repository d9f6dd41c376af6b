"""The counts of a q-multinomial law, by multiplying out its generating function.

This serves the untied U, whose generating function is the Gaussian binomial coefficient, and
Kendall's S. It wins for a small sample, near an end of the support, and for many points at once.

The function is a product of ratios (1 - q**above) / (1 - q**below). Multiplying by the first
subtracts a shifted copy of the counts, which loses digits and so limits the number of ratios.
Dividing by the second is a running sum on each residue class of `below`.

Harding (1984), Applied Statistics 33, 1-6.
"""

import math

import numpy as np

from ...._laws.q_multinomial import QMultinomial
from ...._numerics import LOG_MAX_COUNT, safe_log
from ..budget import LOOKUP, LOOP_STEP, PASS, WORD, Cost
from ..problem import Plan, Problem, Solution

_MAX_SUBTRACTIONS = 64  # with at most this many, the recurrence loses under two digits
_SHORT_REACH = 8  # for U up to this many times n, so few subtractions meet that any m is safe


def gaussian_binomial(problem: Problem) -> Plan:
    law = problem.law_as(QMultinomial)
    length = problem.high + 1
    # A ratio whose lower power is beyond the last point changes no count that is wanted.
    steps = law.pair_count(problem.high)
    is_short = law.is_binomial and problem.high <= _SHORT_REACH * law.n
    if steps > _MAX_SUBTRACTIONS and not is_short:
        return "its subtractions would lose digits"
    # U's counts are at most the numbers of partitions, which have this bound.
    log_partitions = math.pi * math.sqrt(2 * length / 3) if law.is_binomial else math.inf
    if min(law.log_outcomes, log_partitions) > LOG_MAX_COUNT:
        return "the counts overflow"
    yield Cost((steps + 1) * (PASS * length + LOOP_STEP), 3 * WORD * length, LOOKUP)

    counts = np.zeros(length + steps)  # with room to complete the last row of any residues
    counts[0] = 1
    for above, below in zip(*(powers.tolist() for powers in law.factor_pairs(problem.high))):
        if above < length:
            counts[above:length] -= counts[: length - above]
        rows = -(-length // below)
        residues = counts[: rows * below].reshape(rows, below)
        np.add.accumulate(residues, axis=0, out=residues)
    if not problem.mass:
        counts = counts[:length].cumsum()
    return Solution(lambda k: (safe_log(counts[k]) + law.log_bottom_mass, 0.0), counted=True)
