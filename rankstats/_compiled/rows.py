"""Twins of the kernels that prepare rows. They work in integers, so they change no digit."""

import numpy as np

from .jit import Ints1, Ints2, Ints3, Mask2, twin

_GOLDEN = 0x9E3779B97F4A7C15 - 2**64  # Fibonacci hashing; the products wrap around


@twin
def sums_from_left(scores: Ints2, counts: Ints2, drawn: Ints1, row: Ints1) -> Ints1:
    through, sums = np.empty(scores.shape, np.int64), np.empty(scores.shape, np.int64)
    for own in range(len(scores)):
        items = total = 0
        for group in range(scores.shape[1]):
            items, total = (
                items + counts[own, group],
                total + counts[own, group] * scores[own, group],
            )
            through[own, group], sums[own, group] = items, total
    found = np.zeros(len(drawn), np.int64)
    for at in range(len(drawn)):
        own, group, length = row[at], 0, scores.shape[1]
        wanted = min(drawn[at], through[own, -1])
        while length > 1:
            half = length // 2
            group += half * (through[own, group + half - 1] < wanted)
            length -= half
        found[at] = sums[own, group] - (through[own, group] - wanted) * scores[own, group]
    return found


@twin
def tie_groups(is_first: Mask2, marked: Mask2, widths: Ints1) -> Ints3:
    width, size = 0, is_first.shape[1]
    for own in widths:
        width = max(width, own)
    found = np.zeros((3, len(widths), width), np.int64)
    starts, counts, taken = found[0], found[1], found[2]
    for row in range(len(widths)):
        group, first, seen = -1, 0, 0
        for place in range(size):
            # Without a branch, which the processor could not predict.
            is_new = int(is_first[row, place])
            group, first = group + is_new, max(first, place * is_new)
            seen = seen * (1 - is_new) + marked[row, place]
            starts[row, group], counts[row, group] = row * size + first, place + 1 - first
            taken[row, group] = seen
        for empty in range(group + 1, width):
            starts[row, empty] = row * size + first
    return found


@twin
def first_equals(table: Ints2) -> Ints1:
    """By open addressing: a slot holds a row's number plus 1, or 0."""
    bits = 1
    while 1 << bits < 2 * len(table):
        bits += 1
    slots, first = np.zeros(1 << bits, np.int64), np.zeros(len(table), np.int64)
    for row in range(len(table)):
        mixed = 0
        for column in range(table.shape[1]):
            mixed = (mixed ^ (mixed >> 29) ^ table[row, column]) * _GOLDEN
        slot = (mixed >> (64 - bits)) & (len(slots) - 1)
        while slots[slot]:
            differences = 0
            for column in range(table.shape[1]):
                differences |= table[slots[slot] - 1, column] ^ table[row, column]
            if not differences:
                break
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = slots[slot] or row + 1
        first[row] = slots[slot] - 1
    return first
