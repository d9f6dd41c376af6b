"""Twins of the kernels that invert: the products and Newton's identities.

The inner loops run over a tile of nodes, so they vectorise. A row of a tile has the nodes' real
parts and then their imaginary parts.
"""

import math
from typing import cast

import numpy as np

from .jit import Complexes1, Complexes2, Ints1, Ints2, Reals1, Reals2, loop, twin

# A loop vectorises only if its indices cannot be negative, and so wrap around.
_index = np.uint64
_ONE = cast(int, np.int64(1))  # for a plain 1, Numba would compile the callee once more

_TILE = 64  # nodes; the tables for so many stay in the nearest cache
_LANES = 4  # doubles in a vector
_AT_ONCE = 4  # factors or terms in one pass over a tile, which then stay in registers
_MAX_PERIOD = 1 << 26  # beyond, a node times a value may not be exact as a float
_SORTED = 8 * _TILE  # nodes that are put in order of their windows together

# Taylor's series from their last terms. Within an eighth of a turn they are exact to rounding.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@loop
def _waves(
    nodes: Reals1, value: int, period: int, turns: Reals1, size: float, cos: Reals1, sin: Reals1
) -> None:
    """size * exp(2 pi i (nodes * value / period + turns)). The C library's would not vectorise."""
    value, inverse = value % period, 1 / period
    for n in range(len(nodes)):
        multiple = nodes[n] * value
        doubled = 2 * ((multiple - np.rint(multiple * inverse) * period) * inverse + turns[n])
        # Whole half turns change the signs, and a quarter turn swaps the two parts.
        halves = np.rint(doubled)
        quarter = np.rint(2 * (doubled - halves))
        angle = (doubled - halves - quarter / 2) * math.pi
        square, x, y = angle * angle, _COSINE[0], 0.0
        for k in range(len(_SINE)):
            x, y = x * square + _COSINE[k + 1], y * square + _SINE[k]
        x, y = (-quarter * y * angle, quarter * x) if quarter else (x, y * angle)
        signed = size if halves == 2 * np.rint(halves / 2) else -size
        cos[n], sin[n] = signed * x, signed * y


@loop
def _roots(nodes: Ints1, value: int, period: int) -> tuple[Reals1, Reals1]:
    cos, sin, floats = np.zeros(len(nodes)), np.zeros(len(nodes)), np.zeros(len(nodes))
    for n in range(len(nodes)):
        floats[n] = nodes[n]
    _waves(floats, value, period, np.zeros(len(nodes)), 1.0, cos, sin)
    return cos, sin


@loop
def _passes(counts: Ints1) -> tuple[Ints1, Ints1]:
    """For powers by squaring: the groups with each bit set, from the highest, and where each ends.

    They are padded to whole passes with a group after the last, whose factor is 1.
    """
    bits = 0
    for count in counts:
        while count >> bits:
            bits += 1
    groups, ends = np.zeros(bits * (len(counts) + _AT_ONCE), np.int64), np.zeros(bits, np.int64)
    used = 0
    for bit in range(bits):
        for group in range(len(counts)):
            groups[used] = group
            used += counts[group] >> (bits - 1 - bit) & 1
        while used % _AT_ONCE:
            groups[used], used = len(counts), used + 1
        ends[bit] = used
    return groups[:used], ends


@loop
def _longest_first(lengths: Ints1, longest: int) -> Ints1:
    places, order = np.zeros(longest + 2, np.int64), np.zeros(len(lengths), np.int64)
    for length in lengths:
        places[longest - length + 1] += 1
    for shorter in range(longest):
        places[shorter + 1] += places[shorter]
    for node in range(len(lengths)):
        order[places[longest - lengths[node]]] = node
        places[longest - lengths[node]] += 1
    return order


@loop
def _multiply(tile: Reals1, misses: Reals1, ends: Ints1, turn: complex, lanes: int) -> None:
    """The tile's first row becomes the product of miss + wave * turn over the others."""
    for n in range(lanes):
        tile[n], tile[_TILE + n] = 1, 0
    start = 0
    for end in ends:
        for n in range(lanes if start else 0):
            real, imag = tile[n], tile[_TILE + n]
            tile[n], tile[_TILE + n] = real * real - imag * imag, 2 * real * imag
        for first in range(start, end, _AT_ONCE):
            at, own = 2 * _TILE * (first + 1), misses[first:]
            miss = own[0], own[1], own[2], own[3]
            for n in range(lanes):
                real, imag = tile[n], tile[_TILE + n]
                for k in range(_AT_ONCE):
                    place = _index(at + 2 * _TILE * k + n)
                    x, y = tile[place], tile[place + _index(_TILE)]
                    x, y = miss[k] + x * turn.real - y * turn.imag, x * turn.imag + y * turn.real
                    real, imag = real * x - imag * y, real * y + imag * x
                tile[n], tile[_TILE + n] = real, imag
        start = end


@loop
def _products(
    factors: tuple[Ints1, Ints1, Reals1],
    nodes: Ints1,
    period: int,
    first: Ints1,
    lengths: Ints1,
    circle: tuple[Reals1, Reals1],
) -> Complexes2:
    """As `window_products`. `circle` has the cosines and sines of all the angles."""
    (scores, counts, rates), (cos, sin), width = factors, circle, 0
    groups, ends = _passes(counts)
    for length in lengths:
        width = max(width, length)
    table, order = np.zeros((len(nodes), width), np.complex128), _longest_first(lengths, width)
    tile, misses = np.zeros(2 * _TILE * (len(groups) + 1)), np.zeros(len(groups))
    own_nodes, starts = np.zeros(_TILE), np.zeros(_TILE)
    rows = np.zeros(len(counts) + 1, np.int64)  # each group's first; its later ones are copies
    for place in range(len(groups) - 1, -1, -1):
        group = groups[place]
        misses[place], rows[group] = 1 - rates[group] if group < len(counts) else 1, place
    for start in range(0, len(nodes), _TILE):
        own = order[start : start + _TILE]
        active = len(own)
        for n in range(active):
            own_nodes[n], starts[n] = nodes[own[n]], first[own[n]] / len(cos)
        for place in range(len(groups)):
            group, at = groups[place], 2 * _TILE * (place + 1)
            if rows[group] < place:
                source = 2 * _TILE * (rows[group] + 1)
                for n in range(2 * _TILE):
                    tile[_index(at + n)] = tile[_index(source + n)]
            elif group < len(counts):
                real, imag, lanes = tile[at:], tile[at + _TILE :], active + -active % _LANES
                _waves(own_nodes[:lanes], scores[group], period, starts, rates[group], real, imag)
        for step in range(lengths[own[0]]):
            while lengths[own[active - 1]] <= step:
                active -= 1
            _multiply(tile, misses, ends, complex(cos[step], sin[step]), active + -active % _LANES)
            for n in range(active):
                table[own[n], step] = complex(tile[n], tile[_TILE + n])
    return table


@twin
def window_products(
    scores: Ints1,
    counts: Ints1,
    rates: Reals1,
    nodes: Ints1,
    period: int,
    circle: int,
    first: Ints1,
    lengths: Ints1,
) -> Complexes2 | None:
    if period > _MAX_PERIOD:
        return None
    turns = _roots(np.arange(circle), _ONE, circle)
    return _products((scores, counts, rates), nodes, period, first, lengths, turns)


@twin
def subset_transforms(
    scores: Ints2,
    counts: Ints2,
    rates: Reals2,
    quota: Ints1,
    row: Ints1,
    nodes: Ints1,
    period: int,
    circle: int,
    first: Ints1,
    lengths: Ints1,
) -> Complexes1 | None:
    if period > _MAX_PERIOD:
        return None
    values, steps, end = np.zeros(len(nodes), np.complex128), np.arange(2 * circle), 0
    turns = _roots(steps[:circle], _ONE, circle)
    while end < len(nodes):
        start, own = end, row[end]
        while end < min(len(nodes), start + _SORTED) and row[end] == own:
            end += 1
        part, factors = slice(start, end), (scores[own], counts[own], rates[own])
        table = _products(factors, nodes[part], period, first[part], lengths[part], turns)
        cos, sin = _roots(steps, -quota[own], circle)
        for node in range(start, end):
            total, offset = 0j, first[node] % circle
            for step in range(lengths[node]):
                at = _index(offset + step)
                total += table[_index(node - start), step] * complex(cos[at], sin[at])
            values[node] = total * (1 / circle)
    return values


@loop
def _add_terms(total: Reals1, sums: Reals1, earlier: Reals1, lanes: int) -> None:
    """The first few rows of `sums`, times those of `earlier` in reverse."""
    for n in range(lanes):
        real, imag = total[n], total[_TILE + n]
        for k in range(_AT_ONCE):
            p, e = 2 * _TILE * k + n, 2 * _TILE * (_AT_ONCE - 1 - k) + n
            x, y = sums[_index(p)], sums[_index(p + _TILE)]
            u, v = earlier[_index(e)], earlier[_index(e + _TILE)]
            real, imag = real + x * u - y * v, imag + x * v + y * u
        total[n], total[_TILE + n] = real, imag


@loop
def _identities(sums: Reals1, polynomials: Reals1, orders: int, most: int, lanes: int) -> None:
    """Both have a row for each order. The polynomials' start after some rows of zeros."""
    for j in range(1, most + 1):
        total, inverse = polynomials[2 * _TILE * (j + _AT_ONCE) :], 1 / j
        for n in range(2 * _TILE):
            total[n] = 0
        for k in range(0, min(j, orders), _AT_ONCE):
            _add_terms(total, sums[2 * _TILE * k :], polynomials[2 * _TILE * (j - k) :], lanes)
        for n in range(2 * _TILE):
            total[n] *= inverse


@twin
def polynomials_at(
    spectra: Complexes2, totals: Reals1, nodes: Ints1, period: int, drawn: Ints1
) -> Complexes2:
    most, orders = 0, len(totals)
    for each in drawn:
        most = max(most, each)
    values = np.zeros((len(drawn), len(nodes) + 1), np.complex128)
    sums = np.zeros(2 * _TILE * (orders + _AT_ONCE))
    polynomials = np.zeros(2 * _TILE * (most + 1 + _AT_ONCE))
    multiples = np.zeros(_TILE, np.int64)
    for n in range(_TILE):
        polynomials[2 * _TILE * _AT_ONCE + n] = 1
    for start in range(0, len(nodes) + 1, _TILE):
        own = nodes[start : start + _TILE]
        for k in range(orders):
            spectrum, at = spectra[min(k, len(spectra) - 1)], 2 * _TILE * k
            # With a single spectrum, each order's place is the last one's plus the node.
            factor, earlier = totals[k] * (1 - k % 2 * 2), int(k >= len(spectra))
            for n in range(len(own)):
                multiple = multiples[n] * earlier + own[n]
                multiples[n] = multiple = multiple - period * (multiple >= period)
                value = spectrum[_index(multiple)]
                sums[_index(at + n)] = value.real * factor
                sums[_index(at + _TILE + n)] = value.imag * factor
            if len(own) < _TILE:
                sums[at + len(own)], sums[at + _TILE + len(own)] = totals[k], 0
        active = min(len(own) + 1, _TILE)
        _identities(sums, polynomials, orders, most, active + -active % _LANES)
        for case in range(len(drawn)):
            at, found = 2 * _TILE * (drawn[case] + _AT_ONCE), values[case, start:]
            for n in range(active):
                found[n] = complex(polynomials[_index(at + n)], polynomials[_index(at + _TILE + n)])
    return values
