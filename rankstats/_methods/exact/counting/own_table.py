"""The probabilities of a law that counts its own outcomes, in exact integers."""

import math
from itertools import accumulate

import numpy as np

from ...._laws.tabulated import Tabulated
from ..budget import LOOKUP, SECOND, WORD, Cost
from ..problem import Plan, Problem, Solution

_INTEGER = 8 * WORD  # about the bytes of one of Python's integers, with its running sum


def own_table(problem: Problem) -> Plan:
    law = problem.law_as(Tabulated)
    yield Cost(law.counting_seconds * SECOND, _INTEGER * law.top, LOOKUP)
    counts = law.ways if problem.mass else accumulate(law.ways)
    log_total = math.log(sum(law.ways))
    logs = np.array([math.log(count) - log_total if count else -math.inf for count in counts])
    return Solution(lambda k: (logs[k], 0.0), counted=True)
