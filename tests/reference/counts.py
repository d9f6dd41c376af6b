"""Null laws as exact integer counts: a dict from each value to its number of outcomes."""

import math
from collections import Counter
from functools import cache
from itertools import accumulate, combinations

import mpmath
import numpy as np


@cache
def rank_sum_counts(m, n, up_to=None):
    """The coefficients of the Gaussian binomial, as far as `up_to`."""
    m, n = sorted((m, n))
    length = m * n + 1 if up_to is None else up_to + 1
    counts = [1] + [0] * (length - 1)
    for j in range(1, min(m, length) + 1):
        counts[n + j :] = [a - b for a, b in zip(counts[n + j :], counts)]
        for start in range(j):
            counts[start::j] = accumulate(counts[start::j])
    return dict(enumerate(counts))


def _unpack(packed, width, offset):
    data = packed.to_bytes(-(-packed.bit_length() // 8), "little")
    digits = (int.from_bytes(data[i : i + width], "little") for i in range(0, len(data), width))
    return {value + offset: count for value, count in enumerate(digits) if count}


def signed_counts(weights):
    """Sums of any subset of the weights. A polynomial is held as one long integer."""
    width, packed = len(weights) // 8 + 1, 1
    for weight in weights:
        packed += packed << (8 * width * int(weight))
    return _unpack(packed, width, 0)


def subset_counts(scores, m):
    """Sums of m of the integer scores."""
    scores = sorted(int(score) for score in scores)
    width = math.comb(len(scores), min(m, len(scores) // 2)).bit_length() // 8 + 1
    rows, left = {0: 1}, len(scores)
    for score, count in Counter(scores).items():
        left, grown = left - count, Counter()
        for drawn, packed in rows.items():
            for y in range(max(m - drawn - left, 0), min(count, m - drawn) + 1):
                shift = 8 * width * y * (score - scores[0])
                grown[drawn + y] += (packed * math.comb(count, y)) << shift
        rows = grown
    return _unpack(rows[m], width, m * scores[0])


def sparse_subset_counts(scores, counts, m):
    """The same for a few distinct scores, however far apart."""
    states, left = {(0, 0): 1}, sum(map(int, counts))
    for score, count in sorted(zip(map(int, scores), map(int, counts)), key=lambda g: g[1]):
        left, grown, choose = left - count, Counter(), cache(math.comb)
        for (drawn, total), ways in states.items():
            for y in range(max(m - drawn - left, 0), min(count, m - drawn) + 1):
                grown[drawn + y, total + y * score] += ways * choose(count, y)
        states = grown
    return {total: ways for (_, total), ways in states.items()}


def enumerated_counts(scores, m, digits=None):
    """Every subset of real scores. Rounding the sums to `digits` makes equal ones meet."""
    sums = map(math.fsum, combinations(scores, m))
    return Counter(sums if digits is None else (round(total, digits) + 0.0 for total in sums))


def log_ratio(count, total):
    """log(count / total), accurate when that is tiny and when it is nearly 1."""
    if count == 0:
        return -math.inf
    if 2 * count > total:
        return math.log1p(-(total - count) / total)
    if count.bit_length() + 1000 > total.bit_length():
        return math.log(count / total)
    with mpmath.workdps(40):
        return float(mpmath.log(mpmath.mpf(count) / total))


class Table:
    """The support, and log P(T = t), log P(T <= t) and log P(T > t) at its points."""

    def __init__(self, counts, total=None):
        self.support = sorted(value for value, count in counts.items() if count)
        self.counts = [counts[value] for value in self.support]
        self.total = total or sum(self.counts)
        self.through = list(accumulate(self.counts))

    def logs(self, indices=None):
        indices = range(len(self.support)) if indices is None else indices
        return {
            "logpmf": [log_ratio(self.counts[i], self.total) for i in indices],
            "logcdf": [log_ratio(self.through[i], self.total) for i in indices],
            "logsf": [log_ratio(self.total - self.through[i], self.total) for i in indices],
        }


def float_subset_counts(scores, m):
    """Entry t counts the sums t of m non-negative integer scores, to 1e-13: for longer tables."""
    scores = sorted(int(score) for score in scores)
    ways = np.zeros((m + 1, sum(scores[-m:]) + 1))
    ways[0, 0] = 1
    for done, score in enumerate(scores):
        for j in range(min(done, m - 1), max(m - len(scores) + done, 0) - 1, -1):
            end = min(j * score + 1, ways.shape[1] - score)
            ways[j + 1, score : score + end] += ways[j, :end]
    return ways[m]


def convolved_counts(laws):
    """The sum of independent integer laws."""
    total = math.prod(sum(law.values()) for law in laws)
    width, packed = total.bit_length() // 8 + 1, 1
    for law in laws:
        least = min(law)
        packed *= sum(count << (8 * width * (value - least)) for value, count in law.items())
    return _unpack(packed, width, sum(map(min, laws)))


@cache
def discordant_counts(tie_sizes):
    """Arrangements of tied values by their pairs out of order: each group joins those before it.

    Its members against the earlier ones add an independent U. A polynomial is held as one integer.
    """
    width = math.factorial(sum(tie_sizes)).bit_length() // 8 + 1
    packed = 1
    for size, earlier in zip(tie_sizes[1:], accumulate(tie_sizes)):
        if size == 1:  # it may be out of order with any number of them
            packed = ((packed << 8 * width * (earlier + 1)) - packed) // (256**width - 1)
        else:
            ways = rank_sum_counts(size, earlier).values()
            packed *= int.from_bytes(b"".join(w.to_bytes(width, "little") for w in ways), "little")
    return _unpack(packed, width, 0)
