"""Null laws of statistics of a table, as exact integer counts, and p-values from those.

Each law is a Counter from a value of the statistic to its number of outcomes.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import permutations, product

import numpy as np
from scipy import stats


def kendall_s(x, y):
    x, y = np.asarray(x), np.asarray(y)
    return int((np.sign(x[:, None] - x) * np.sign(y[:, None] - y)).sum()) // 2


def doubled_ranks(values):
    return [round(2 * rank) for rank in stats.rankdata(values)]


def by_permutation(statistic, x, y):
    """Every distinct order of y is equally likely."""
    return Counter(statistic(x, order) for order in set(permutations(y)))


def _allocations(free, count):
    """Each way to give so many observations to groups with these free places, and its weight."""
    for given in product(*(range(min(own, count) + 1) for own in free[:-1])):
        if 0 <= (last := count - sum(given)) <= free[-1]:
            given = (*given, last)
            yield given, math.prod(map(math.comb, free, given))


def by_columns(rows, columns, gain):
    """Sum over all tables. `gain` takes a column's number, its entries and the free places."""

    @cache
    def from_column(j, free):
        if j == len(columns):
            return {0: 1}
        law = Counter()
        for given, ways in _allocations(free, columns[j]):
            rest = tuple(own - n for own, n in zip(free, given))
            added = gain(j, given, rest)
            for value, count in from_column(j + 1, rest).items():
                law[value + added] += ways * count
        return law

    return from_column(0, tuple(rows))


def linear_counts(row_scores, rows, column_scores, columns):
    def gain(j, given, _):
        return column_scores[j] * sum(score * n for score, n in zip(row_scores, given))

    return by_columns(rows, columns, gain)


def concordance_counts(rows, columns):
    def gain(_, given, rest):
        return sum(n * (sum(rest[i + 1 :]) - sum(rest[:i])) for i, n in enumerate(given))

    return by_columns(rows, columns, gain)


def convolved(laws):
    total = Counter({0: 1})
    for law in laws:
        earlier, total = total, Counter()
        for (a, m), (b, n) in product(earlier.items(), law.items()):
            total[a + b] += m * n
    return total


def pvalue(law, observed, alternative="two-sided", two_sided="double", midp=False):
    total = sum(law.values())

    def tail(excess):
        weights = (2 * (excess(v) > 0) + (excess(v) == 0) * (2 - midp) for v in law)
        return Fraction(sum(int(w) * n for w, n in zip(weights, law.values())), 2 * total)

    greater, less = tail(lambda v: v - observed), tail(lambda v: observed - v)
    if alternative != "two-sided":
        return greater if alternative == "greater" else less
    if two_sided == "double":
        return min(2 * greater, 2 * less, 1)
    mean = Fraction(sum(value * count for value, count in law.items()), total)
    return tail(lambda v: abs(v - mean) - abs(observed - mean))


def moment(law, order, centre=0):
    return Fraction(sum((v - centre) ** order * n for v, n in law.items()), sum(law.values()))
