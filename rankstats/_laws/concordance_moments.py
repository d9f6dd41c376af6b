"""The exact moments of Kendall's S, with ties in both variables.

Let mu_r(w) be the r-th moment of the S of w of the N observations, drawn at random. S**r is a sum
over r pairs of observations. A pair that shares no observation with the others has a sign that
averages to 0, so the terms that count involve at most 3r/2 observations. Therefore mu_r is a
polynomial in w of that degree, and its values for w up to 3r/2 give its value at w = N.

Those values need little. The ties of w observations in one variable form a *pattern*: the sizes of
their tie groups, in order. The moments of S for every two patterns are the same for all data, and
are computed once. The data give only the number of subsets that have each pattern.

A pattern of w observations is numbered by w - 1 binary digits. Digit i is 1 if a new tie group
starts after observation i.
"""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np

from .._numerics import run_starts
from .._types import Array, Counts, Reals

# The sixth moment takes the 256 patterns of nine observations, and the eighth would take 2,048 of
# twelve. Up to here the sums of powers are also exact in floating point.
MAX_ORDER = 6
_MAX_SUBSET = 3 * MAX_ORDER // 2


def concordance_moments(first: Counts, second: Counts, order: int) -> list[Fraction]:
    """Return the moments 0..order of S, given the sizes of both variables' tie groups."""
    size = int(first.sum())
    largest = min(3 * order // 2, size)
    first_subsets = _subsets_by_pattern(first, largest)
    second_subsets = _subsets_by_pattern(second, largest)

    def of_subsets(r: int, w: int) -> Fraction:
        rows = np.flatnonzero(first_subsets[w])
        columns = np.flatnonzero(second_subsets[w])
        sums = _power_sums(w)[r][np.ix_(rows, columns)].astype(np.int64).astype(object)
        total = first_subsets[w][rows] @ sums @ second_subsets[w][columns]
        return Fraction(total, math.factorial(w) * math.comb(size, w) ** 2)

    moments = [Fraction(1)]
    for r in range(1, order + 1):
        differences = [Fraction()]
        differences += [of_subsets(r, w) for w in range(1, min(3 * r // 2, size) + 1)]
        moment = Fraction()
        # Newton's formula, from the forward differences at w = 0.
        for degree in range(len(differences)):
            moment += math.comb(size, degree) * differences[0]
            differences = [later - earlier for earlier, later in pairwise(differences)]
        moments.append(moment)
    return moments


@lru_cache(maxsize=_MAX_SUBSET + 1)
def _power_sums(w: int) -> Reals:
    """Return the sums of S**r over the w! pairings, indexed by r and by the two patterns.

    The lowest tie group of the first variable takes some m of the observations of the second. That
    adds a known gain to S, and leaves two patterns of w - m observations.
    """
    patterns = 1 << max(w - 1, 0)
    sums = np.zeros((MAX_ORDER + 1, patterns, patterns))
    if not w:
        sums[0] = 1
        return sums
    starts_group = np.arange(patterns)[:, None] << 1 >> np.arange(w) & 1
    group = starts_group.cumsum(axis=1)
    above_less_below = np.sign(group[:, None, :] - group[:, :, None]).sum(-1)
    for m in range(1, w + 1):
        left = np.array(list(combinations(range(w), w - m)), dtype=np.intp).reshape(
            math.comb(w, m), -1
        )
        # The scores of all w add up to 0, so those taken add up to minus those left.
        gains = -above_less_below[:, left].sum(-1).astype(float)
        left_pattern = (np.diff(group[:, left]) > 0) @ (1 << np.arange(max(w - m - 1, 0)))
        rest = _power_sums(w - m)
        width = rest.shape[1]
        place = (left_pattern * patterns + np.arange(patterns)[:, None]).ravel()
        gain_sums = [
            np.bincount(place, gains.ravel() ** e, width * patterns).reshape(width, patterns)
            for e in range(MAX_ORDER + 1)
        ]
        # These are the patterns whose lowest tie group has m observations.
        own = (2 * np.arange(width) + 1) << m - 1 if m < w else [0]
        for r in range(MAX_ORDER + 1):
            terms = (math.comb(r, e) * rest[r - e] @ gain_sums[e] for e in range(r + 1))
            sums[r, own] = math.factorial(m) * sum(terms)
    sums.flags.writeable = False
    return sums


def _runs(counts: Counts) -> tuple[Counts, Array]:
    """Return the sizes of the runs, and which are tied. A run is a tie group, or all the untied
    observations between two such groups.
    """
    starts = run_starts(np.where(counts > 1, np.arange(len(counts)), -1))
    return np.add.reduceat(counts, starts), counts[starts] > 1


def run_count(counts: Counts) -> int:
    return len(_runs(counts)[0])


def _subsets_by_pattern(counts: Counts, largest: int) -> list[Array]:
    """Return, for each w up to `largest`, how many subsets of w observations have each pattern.

    A pattern grows by one tie group at a time. For each pattern there is an array with an entry for
    each run: the number of subsets with that pattern that lie wholly before the run.
    """
    sizes, is_tied = _runs(counts)
    choices = [np.ones(len(sizes), dtype=object)]
    for m in range(1, largest + 1):
        choices.append(choices[-1] * (sizes.astype(object) - (m - 1)) // m)
    subsets = [np.zeros(1 << max(w - 1, 0), dtype=object) for w in range(largest + 1)]

    def grow(w: int, pattern: int, befores: list[Array]) -> None:
        """`befores` is for this pattern, and then for it without each of its last untied values."""
        longer = pattern | 1 << w >> 1
        for m in range(1, largest - w + 1):
            ending_in_run = befores[0] * choices[m]
            if m > 1:
                ending_in_run[~is_tied] = 0
            else:  # an untied run may give several of the last values
                for j, before in enumerate(befores[1:], start=2):
                    ending_in_run[~is_tied] += before[~is_tied] * choices[j][~is_tied]
            through = ending_in_run.cumsum()
            subsets[w + m][longer] = through[-1]
            if through[-1] and w + m < largest:
                before = np.append(np.zeros(1, dtype=object), through[:-1])
                grow(w + m, longer, [before, *befores] if m == 1 else [before])

    grow(0, 0, [choices[0]])
    return subsets
