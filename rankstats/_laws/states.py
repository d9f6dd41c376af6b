"""Partial draws, listed a group at a time. Every algorithm that lists outcomes builds on these."""

from typing import NamedTuple

import numpy as np

from .._numerics import run_starts
from .._types import Array, Counts, Reals


class States(NamedTuple):
    """The items drawn so far, their sum, and the weight of that.

    Weights are logarithms, unless a caller gives its own ways to multiply and to add them.
    """

    drawn: Counts
    sums: Array
    weights: Reals

    @classmethod
    def start(cls, weight: float = 0.0, dtype: type = np.int64) -> "States":
        """Return the one state in which nothing is drawn yet."""
        return cls(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=dtype), np.array([weight]))

    def take(self, rows: Array) -> "States":
        return States(self.drawn[rows], self.sums[rows], self.weights[rows])

    def plus(self, score: int, taken: Counts, weights: Reals, times: np.ufunc = np.add) -> "States":
        """Return the states after `taken` more items of one score, whose weights are multiplied in.

        `taken` has one number for each state, or is a column of numbers that every state is
        extended by.
        """
        sums = self.sums + taken.astype(self.sums.dtype, copy=False) * score
        return States(
            (self.drawn + taken).ravel(), sums.ravel(), times(self.weights, weights).ravel()
        )

    def merged(self) -> "States":
        """Return the states with all those of one number drawn and one sum made into one."""
        width = int(self.drawn.max()) + 1
        if int(np.abs(self.sums).max()) * width < 2**62:
            keys = self.sums * width + self.drawn
            order = keys.argsort(kind="stable")
            starts = run_starts(keys[order])
        else:
            order = np.lexsort((self.drawn, self.sums))
            differs = (np.diff(self.sums[order]) != 0) | (np.diff(self.drawn[order]) != 0)
            starts = np.flatnonzero(np.append(True, differs))
        first = order[starts]
        return States(
            self.drawn[first], self.sums[first], np.logaddexp.reduceat(self.weights[order], starts)
        )
