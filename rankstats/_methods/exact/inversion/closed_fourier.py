"""Fourier inversion for a law that gives its characteristic function in closed form.

These are the laws without ties, and Kendall's S. Their transform has a single peak, so the law's
own cut-off (D17) says which nodes matter, and no screen is needed. A node usually costs O(log N),
so this wins for all but small laws. The sum over the nodes is in trapezoid.py.
"""

import math

import numpy as np

from ...._laws.base import MAX_TOP, Transformable
from ...._numerics import EPSILON, chunks
from ..budget import COMPLEX_LOG, MULTIPLY, SET_UP, TILT, WORD, Cost
from ..problem import Plan, Problem, Solution
from .trapezoid import Inversion, NodeValues, choose_period, point_cost, total_weight

_EXTRA_PRECISION = 6  # nodes are cheap here, so go well below the aim
_FACTOR = 2 * MULTIPLY  # the work for one factor at one node
_TERMS_AT_ONCE = 1 << 13  # a product's angles come from a running product, which must stay short
_LOST_ULPS = 16  # by the value at a node


def closed_fourier(problem: Problem) -> Plan:
    yield Cost(TILT + SET_UP)
    problem = problem.more_precise(_EXTRA_PRECISION)
    period = choose_period(problem)
    if period.length > MAX_TOP:
        return "the period is too long"
    precision = problem.precision + math.log(total_weight(period.length, problem.decay))
    transform = problem.law_as(Transformable).transform(problem.tilt.s, problem.centre, precision)
    spacing = 2 * math.pi / period.length
    count = min(int(transform.cutoff / spacing) + 1, period.length // 2) + 1
    node_cost = transform.logarithms * COMPLEX_LOG + transform.factors * _FACTOR
    yield Cost(count * node_cost, 8 * WORD * count + node_cost, point_cost(count))

    nodes = np.arange(count)
    parts = chunks(count, node_cost // _FACTOR, _TERMS_AT_ONCE)
    found = [transform.at(nodes[part] * spacing) for part in parts]
    values = np.concatenate([own for own, _ in found])
    noise = _LOST_ULPS * EPSILON * np.abs(values)
    log_scale = found[0][1]
    return Solution(Inversion(problem, period, NodeValues(nodes, values, noise, log_scale)))
