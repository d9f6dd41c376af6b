"""Roots of unity, with their angles reduced in integers.

A node times a score can exceed 2**53, so in floating point the angle would have no correct digit.
"""

import math
from functools import lru_cache

import numpy as np

from ...._types import Array, Complexes, Indices, Integers, Ints, Reals

_MAX_TABLE = 1 << 14  # roots; a longer period takes them from two short tables
_MAX_TABULATED = 1 << 31  # a period; beyond, a node times a value may not fit int64
_REUSE = 16  # a table is made for a sixteenth as many roots as it holds, since it is kept


def angles(nodes: Indices, values: Integers, period: Integers) -> Reals:
    """Return 2 pi * nodes * values / period, reduced to about [-pi, pi] in exact arithmetic."""
    turns = np.rint(nodes * (values / period)).astype(np.int64)
    # Both products may wrap around in int64; their difference is still right.
    return (nodes * values - turns * period) * (2 * math.pi / period)


def phasors(angle: Reals) -> Complexes:
    """Return exp(i * angle), in the precision of the angles."""
    result = np.empty(angle.shape, np.result_type(angle, np.complex64))
    np.cos(angle, out=result.real)
    np.sin(angle, out=result.imag)
    return result


@lru_cache(maxsize=256)
def _root_table(count: int, step: int, period: int, dtype: type) -> Complexes:
    table: Array = phasors(angles(np.arange(count), step, period)).astype(dtype)
    table.flags.writeable = False
    return table


def modulo(values: Ints, period: int) -> Ints:
    """Reduce the values in place. NumPy divides by a constant several times faster than it takes a
    remainder.
    """
    values -= values // period * period
    return values


def roots(
    nodes: Indices, values: Integers, period: Integers, dtype: type = np.complex128
) -> Complexes:
    """Return exp(2 pi i * nodes * values / period), for nodes no larger than the period."""
    if isinstance(period, np.ndarray):  # no one table serves
        return phasors(angles(nodes, values, period)).astype(dtype, copy=False)
    affordable = _REUSE * np.broadcast(nodes, values).size + 256
    if period > _MAX_TABULATED or affordable**2 < 16 * period:
        return phasors(angles(nodes, values, period)).astype(dtype, copy=False)
    multiples = modulo(nodes * (values % period), period)
    if period <= min(affordable, _MAX_TABLE):
        return _root_table(period, 1, period, dtype).take(multiples)
    bits = (period.bit_length() + 1) // 2
    found = _root_table(1 << bits, 1 << bits, period, dtype).take(multiples >> bits)
    found *= _root_table(1 << bits, 1, period, dtype).take(multiples & ((1 << bits) - 1))
    return found
