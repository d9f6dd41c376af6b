"""Roots of unity from tables, for periods short enough that a node times a score fits int64."""

import math
from functools import lru_cache

import numpy as np

from ...._types import Array
from .trapezoid import phasors

_MAX_TABLE = 1 << 16  # roots; a longer period takes them from two short tables


@lru_cache(maxsize=64)
def _root_table(count: int, step: int, period: int, dtype: type) -> Array:
    table: Array = phasors(np.arange(count) * (2 * math.pi * step / period)).astype(dtype)
    table.flags.writeable = False
    return table


def modulo(values: Array, period: int) -> Array:
    """In place. NumPy divides by a constant several times faster than it takes a remainder."""
    values -= values // period * period
    return values


def poles(nodes: Array, period: int, s: Array) -> Array:
    """1 - exp(i omega - s), with its relative accuracy near zero."""
    half = roots(nodes.copy(), 2 * period)
    return half * (half.imag * (-2j * np.exp(-s))) - np.expm1(-s)


def roots(multiples: Array, period: int, dtype: type = np.complex128) -> Array:
    """exp(2 pi i * multiples / period). `multiples` is overwritten."""
    modulo(multiples, period)
    if period <= _MAX_TABLE:
        return _root_table(period, 1, period, dtype).take(multiples)
    bits = (period.bit_length() + 1) // 2
    values = _root_table(1 << bits, 1 << bits, period, dtype).take(multiples >> bits)
    values *= _root_table(1 << bits, 1, period, dtype).take(multiples & ((1 << bits) - 1))
    return values
