"""A sum of squares for two groups, from the law of one group's sum.

With two groups the statistic depends only on how far that sum lies from its mean. So its upper tail
is the two tails of a two-sample law, which has exact algorithms at any size.
"""

from collections.abc import Callable

import numpy as np

from .._laws.base import MAX_TOP, Law
from .._laws.quadratic import Quadratic
from .._numerics import log_complement
from .._types import Array, Indices, Ints, Mask
from .answer import Answer
from .base import Evaluator


def has_two_groups(law: Law) -> bool:
    return isinstance(law, Quadratic) and len(law.sizes) == 2


class Folded(Evaluator[Law]):
    """`evaluate` sets a method to work on the two-sample law."""

    def __init__(self, law: Law, evaluate: Callable[[Law], Evaluator[Law]]) -> None:
        assert isinstance(law, Quadratic)
        super().__init__(law)
        self.quadratic = law
        self.linear = evaluate(law.two_samples.law)

    def _index(self, points: Indices) -> Ints:
        """Return the quadratic K at points of the two-sample law."""
        _, least, unit = self.quadratic.two_samples
        first = least + unit * points
        return self.quadratic.index(np.array([first, self.quadratic.total - first]))

    def _ends(self, k: Indices) -> tuple[Ints, Ints]:
        """Return the last point below the mean and the first above it whose K exceeds each k."""
        law = self.linear.law
        middle = int(law.exact_mean // 1)
        outer = np.array([[-1], [law.top + 1]]).repeat(len(k), axis=1)
        inner = np.array([[middle + 1], [middle]]).repeat(len(k), axis=1)
        while (is_open := np.abs(outer - inner) > 1).any():
            between = np.clip((outer + inner) // 2, 0, law.top)
            exceeds = self._index(between.ravel()).reshape(between.shape) > k
            outer = np.where(is_open & exceeds, between, outer)
            inner = np.where(is_open & ~exceeds, between, inner)
        return outer[0], outer[1]

    def _tail(self, k: Array, upper: Mask) -> Answer:
        below, above = self._ends(k)
        answer = self.linear.tail(below, upper=False).combined(
            self.linear.tail(above - 1, upper=True)
        )
        answer = answer.mapped(lambda logs: np.minimum(logs, 0))
        answer.logs[:, above - below == 1] = 0
        # The complement of the upper bound is the lower bound.
        answer.logs[:, ~upper] = log_complement(answer.logs[[0, 2, 1]][:, ~upper])
        return answer

    def _mass(self, k: Indices) -> Answer:
        resolution = self.law.resolution
        outside = self._ends(resolution.last(k))
        reached = self._ends(resolution.first(k) - 1)
        # On each side, the points that have this K lie between those two ends.
        sides = [
            self.linear.mass(np.where(own != beyond, (own + beyond + inwards) // 2, -MAX_TOP))
            for own, beyond, inwards in zip(reached, outside, (1, -1))
        ]
        return sides[0].combined(sides[1])

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        below, above = self._ends(k)
        top = self.linear.law.top
        inside = self._index(np.clip(np.append(below + 1, above - 1), 0, top)).reshape(2, -1)
        outside = self._index(np.clip(np.append(below, above), 0, top)).reshape(2, -1)
        outside[np.array([below < 0, above > top])] = self.law.top + 1
        first = np.where(above - below > 1, inside.max(axis=0), 0)
        return np.minimum(first, k), np.maximum(outside.min(axis=0) - 1, k)
