"""Scored groups before and after they are put on a grid.

Two outcomes differ only in the items that *move* between the samples, and the largest group just
makes up the count. So a grid and its blur are sized by the items outside that group.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._numerics import EPSILON
from ..._types import Array, Counts, Ints, Reals, Scores
from ..resolution import Resolution
from ..scale import ROUNDING

NOISE = 4 * EPSILON  # relative; scores this close differ only by their own rounding
# Up to this N, a formula's scores that seem to lie on a lattice really do. Beyond it, those of
# neighbouring ranks can be in arithmetic progression to the last digit of a float.
FEW_RANKED = 1000

# The scores as fractions, true to a hundred digits or more; None if they are too many.
Precise: TypeAlias = Callable[[], Array | None]


class RealPart(NamedTuple):
    """`quota` items are drawn from groups with these scores, which may be in any order.

    `scores` may have several rows. Each is then a part of its own, with the same counts and quota.
    """

    scores: Array
    counts: Counts
    quota: int
    ranked: int = 0  # the N from which a formula gave the scores; 0 if they are data
    precise: Precise | None = None
    denominator: int = 0  # of all the scores, if they are known to have one
    # For a formula that has no closed form, arbitrary fractions whose sums are equal just where
    # the formula's symmetry makes the scores' sums equal.
    stand_ins: Precise | None = None

    @property
    def rows(self) -> int:
        return len(self.scores) if self.scores.ndim > 1 else 1

    @property
    def numerators(self) -> Ints:
        """The scores times their `denominator`."""
        return np.rint(self.scores * self.denominator).astype(np.int64)

    @property
    def moving(self) -> int:
        """The most items that one sample can give up for others, in each row."""
        size = int(self.counts.sum())
        return max(min(self.quota, size - self.quota, size - int(self.counts.max())), 1)

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in the difference of two sums."""
        sizes = np.abs(self.scores.astype(float))
        largest = int(self.counts.argmax())
        moving = self.moving
        outside = sizes * self.counts
        outside[..., largest] = moving * sizes[..., largest]
        return ROUNDING * np.minimum(moving * sizes.max(-1), outside.sum(-1)).sum()

    @property
    def sum_rounding(self) -> float:
        """A bound on the rounding error in a whole sum, which is how a caller names a support
        point.
        """
        return float(sum_rounding_of(self.scores, self.counts, self.quota).sum())


class Grid(NamedTuple):
    """A score is step * integer / denominator, plus a constant for each part.

    Each part's least integer is 0.
    """

    integers: list[Scores]
    step: float
    denominator: int = 1
    slack: float = 0  # as in `Scale`
    resolution: Resolution = Resolution()
    precise: list[Array] | None = None  # each part's scores as fractions, if the grid is crowded


def all_fractions(sources: list[Precise | None]) -> list[Array] | None:
    """Return the fractions that each source gives, or None unless they all give some."""
    found = []
    for source in sources:
        if source is None or (scores := source()) is None:
            return None
        found.append(scores)
    return found


def moving_items(counts: Counts, quota: int) -> Ints:
    """Return, for each row, the most items that one sample can give up for others."""
    size = counts.sum(-1)
    return np.maximum(np.minimum(np.minimum(quota, size - quota), size - counts.max(-1)), 1)


def sum_rounding_of(scores: Array, counts: Counts, quota: int) -> Reals:
    """Return a bound on the rounding error in a sum of `quota` of each row's scores."""
    sizes = np.abs(scores.astype(float, copy=False))
    with np.errstate(over="ignore"):
        rounding = ROUNDING * np.minimum(quota * sizes.max(-1), (sizes * counts).sum(-1))
    if not np.isfinite(rounding).all() or sizes.max() > 1e307:
        raise ValueError("`scores` are too large: their sums overflow. Rescale them.")
    return rounding


def sum_range(parts: list[RealPart], values: list[Array]) -> float:
    """Return a bound on the range of the parts' sum, if their scores are `values`."""
    spans = (float(np.sum(np.subtract(*_ends(each)))) for each in values)
    return sum(part.moving * span for part, span in zip(parts, spans))


def _ends(values: Array) -> Reals:
    return np.array([values.max(-1), values.min(-1)], dtype=float)


def from_least(values: Array) -> Array:
    """Return each row less its least value."""
    return values - values.min(-1, keepdims=True)


def end_to_end(values: list[Array]) -> Array:
    return np.concatenate(values, axis=None)


def largest_size(scores: Reals) -> float:
    return float(np.abs(scores).max())


def gaps_between(scores: Reals) -> Reals:
    """Return the gaps between neighbouring scores, without those that are only rounding."""
    scores = np.sort(scores, kind="stable")  # which is quick, since most come in order
    gaps = np.diff(scores)
    return gaps[gaps > NOISE * np.abs(scores[..., 1:])]
