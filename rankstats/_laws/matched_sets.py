"""Thousands of small strata of one shape, as the rows of a table.

A study of matched sets has so many strata that a Python object for each would cost far more than
the p-value does.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import exact_dot
from .._types import Counts, Scores
from .grids.parts import from_least
from .groups import Subset
from .strata import SmallStrata, subsets_of

MAX_SIZE = 32  # items in a set
MAX_OUTCOMES = 256  # of a set, all of which are listed


def suits_table(size: int, quota: int) -> bool:
    return size <= MAX_SIZE and math.comb(size, quota) <= MAX_OUTCOMES


class MatchedSets:
    """Each row of `items` has the scores of one matched set, from which `quota` are drawn.

    `copies` says how many sets in the study have each row's scores.
    A row's items never decrease, start at 0, and are not all equal.
    """

    def __init__(self, items: Scores, quota: int, copies: Counts) -> None:
        self.items = items
        self.quota = quota
        self.copies = copies
        self.count = int(copies.sum())
        self.size = self.count * items.shape[1]

    @cached_property
    def outcomes(self) -> Scores:
        """Each row's equally likely sums, in order, less the least of them."""
        sums = np.zeros((len(self.items), math.comb(self.items.shape[1], self.quota)), np.int64)
        for drawn in subsets_of(self.items.shape[1], self.quota).T:
            sums += self.items[:, drawn]
        # The first column has the least sum. A sum may overflow 64 bits, but its distance from the
        # least sum does not, so the subtraction still gives the right answer.
        return np.sort(sums - sums[:, :1])

    @cached_property
    def listed(self) -> SmallStrata:
        rows, width = self.outcomes.shape
        chances = np.full(rows * width, 1 / width)
        return SmallStrata(self.outcomes.ravel(), chances, np.full(rows, width), self.copies)

    @property
    def top(self) -> int:
        return exact_dot(self.copies, self.outcomes[:, -1])

    @property
    def exact_mean(self) -> Fraction:
        total = sum(exact_dot(self.copies, column) for column in self.outcomes.T)
        return Fraction(total, self.outcomes.shape[1])

    @property
    def variance(self) -> float:
        return float(self.outcomes.var(-1) @ self.copies)

    @property
    def log_outcomes(self) -> float:
        return self.count * math.log(self.outcomes.shape[1])

    @property
    def symmetric(self) -> bool:
        return bool((self.outcomes == self.outcomes[:, -1:] - self.outcomes[:, ::-1]).all())

    @property
    def mirror(self) -> "MatchedSets":
        return MatchedSets(self.items[:, -1:] - self.items[:, ::-1], self.quota, self.copies)

    def summands(self) -> list[Subset]:
        """Return each set's groups. The copies of a set are one object."""
        offsets = self.items - self.items[:, self.quota - 1, None]
        is_first = np.ones(offsets.shape, dtype=bool)
        is_first[:, 1:] = offsets[:, 1:] != offsets[:, :-1]
        scores = offsets[is_first]
        counts = np.diff(np.flatnonzero(is_first), append=is_first.size)
        ends = is_first.sum(-1).cumsum().tolist()
        summands = []
        for start, end, copies in zip([0, *ends], ends, self.copies.tolist()):
            summands += [Subset(scores[start:end], counts[start:end], self.quota)] * copies
        return summands


def distinct_sets(tables: list[tuple[Scores, int]]) -> list[MatchedSets]:
    """Return the sets of some tables of items, each with its quota. Equal sets become copies."""
    by_shape = defaultdict(list)
    for items, quota in tables:
        by_shape[items.shape[1], quota].append(np.sort(from_least(items)))
    found = []
    for (_, quota), alike in by_shape.items():
        items = np.concatenate(alike)
        items = items[items[:, -1] > 0]
        if len(items):
            items, copies = np.unique(items, axis=0, return_counts=True)
            found.append(MatchedSets(items, quota, copies))
    return found
