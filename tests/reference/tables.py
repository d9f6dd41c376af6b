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


def _sums_of_groups(sizes, scores):
    """The number of ways to deal out the scores that give each vector of the groups' sums."""
    states = Counter({((0,) * len(sizes), tuple(sizes)): 1})
    for score, count in Counter(scores).items():
        earlier, states = states, Counter()
        for (sums, free), ways in earlier.items():
            for given, own in _allocations(free, count):
                later = tuple(s + score * n for s, n in zip(sums, given))
                states[later, tuple(r - n for r, n in zip(free, given))] += ways * own
    return {sums: ways for (sums, _), ways in states.items()}


def kruskal_h(sizes, sums, scores):
    """H for exact scores, from the groups' sums. It is 0 if the scores are all equal."""
    size, total = len(scores), sum(scores)
    squares = sum(score * score for score in scores) - Fraction(total * total) / size
    between = sum(Fraction(s * s) / n for s, n in zip(sums, sizes)) - Fraction(total * total) / size
    return (size - 1) * between / (squares or 1)


def kruskal_counts(sizes, scores):
    law = Counter()
    for sums, ways in _sums_of_groups(sizes, scores).items():
        law[kruskal_h(sizes, sums, scores)] += ways
    return law


def friedman_chi(sums, blocks):
    k = len(sums)
    squares = sum(sum(s * s for s in own) - Fraction(sum(own) ** 2) / k for own in blocks)
    return (k - 1) * (sum(s * s for s in sums) - Fraction(sum(sums) ** 2) / k) / (squares or 1)


def friedman_counts(blocks):
    states = Counter({(0,) * len(blocks[0]): 1})
    for block in blocks:
        earlier, states = states, Counter()
        for (sums, ways), order in product(earlier.items(), set(permutations(block))):
            states[tuple(sorted(s + score for s, score in zip(sums, order)))] += ways
    law = Counter()
    for sums, ways in states.items():
        law[friedman_chi(sums, blocks)] += ways
    return law
