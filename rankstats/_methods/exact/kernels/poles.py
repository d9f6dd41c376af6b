"""The geometric series that turns a pmf's transform into a cdf's."""

import math

import numpy as np

from ...._compiled.choice import twinned
from ...._types import Complexes, Indices, Numbers, Reals, Scores
from .roots import roots

_FEW_NODES = 300  # up to here, a complex exponential for each costs less than the tables' calls


def poles(nodes: Indices, period: int, s: Numbers) -> Complexes:
    """1 - exp(i omega - s), with its relative accuracy near zero. Over it, a pmf becomes a cdf."""
    if len(nodes) < _FEW_NODES:
        return -np.expm1(nodes * (2j * math.pi / period) - s)
    half = roots(nodes, 1, 2 * period)
    return half * (half.imag * (-2j * np.exp(-s))) - np.expm1(-s)


@twinned
def edge_sums(
    values: Complexes, nodes: Indices, period: int, s: float, start: int, ends: Scores
) -> tuple[Reals, Reals]:
    """For each row, the trapezoid sums of values * exp(-i omega x) / pole at x = start and its end.

    Nodes increase, and each stands for its conjugate too. The node 0 is left out.
    """
    dtype, pole = values.dtype.type, poles(nodes, period, s)
    pole[0] = pole[0] if nodes[0] else math.inf
    pole[-1] *= 2 if 2 * nodes[-1] == period else 1
    kernel = (2 / period / pole).astype(dtype, copy=False)
    phases = roots(nodes, -np.append(ends, start)[:, None], period, dtype)
    lower = (values @ (phases[-1] * kernel)).real
    return lower, (np.multiply(phases[:-1], values, phases[:-1]) @ kernel).real
