"""The law of a sum of independent parts, each given by its items."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numerics import run_starts
from .._types import Array
from .base import LATTICE, Law, Resolution
from .independent_sum import IndependentSum
from .items import Groups
from .scale import Scale, to_integers
from .signed_sum import SignedSum, signed_law
from .strata import Stratum
from .subset_sum import subset_law


def _merged(part: Groups) -> Groups:
    starts = run_starts(part.scores)
    return Groups(part.scores[starts], np.add.reduceat(part.counts, starts), part.quota)


def sum_of(parts: list[Groups], blur: int = 0) -> tuple[Law, int, int]:
    """The law of K, with the least sum and the unit such that the sum is least + unit * K.

    A part's scores never decrease, and may repeat. Signs come only as a single part.
    """
    if len(parts) == 1 and not parts[0].quota:
        scores, counts, _ = _merged(parts[0])
        scores, counts = scores[scores > 0], counts[scores > 0]
        unit = max(int(np.gcd.reduce(scores)), 1)
        return signed_law(scores // unit, counts), 0, unit
    least, copies, distinct = 0, Counter[object](), {}
    for scores, counts, quota in map(_merged, parts):
        least += int(np.minimum(np.maximum(quota - counts.cumsum() + counts, 0), counts) @ scores)
        if len(scores) > 1 and quota < counts.sum():
            key = (scores - scores[0]).tobytes(), counts.tobytes(), quota
            distinct[key], copies[key] = Groups(scores - scores[0], counts, quota), copies[key] + 1
    if not copies:
        nothing = np.empty(0, dtype=np.int64)
        return SignedSum(nothing, nothing), least, 1
    steps = [1 if blur else int(np.gcd.reduce(part.scores)) for part in distinct.values()]
    unit, resolution = int(np.gcd.reduce(steps)), Resolution(blur) if blur else LATTICE
    strata = [
        Stratum(subset_law(scores // step, counts, quota, resolution), step // unit, copies[key])
        for (key, (scores, counts, quota)), step in zip(distinct.items(), steps)
    ]
    return strata[0].law if copies.total() == 1 else IndependentSum(strata, resolution), least, unit


class IntegerParts(NamedTuple):
    """Each part's scores as integers, whose sum is least + unit * K."""

    scores: list[Array]
    least: int
    unit: int

    def position(self, taken: list[Array]) -> int:
        """The K of the outcome that takes so many of each score."""
        return (
            sum(int(own @ each) for own, each in zip(self.scores, taken)) - self.least
        ) // self.unit

    def first(self) -> Array:
        """The first part's scores in units of K."""
        return (self.scores[0] - self.scores[0][0]) // self.unit if self.scores else np.empty(0)


def real_sum(
    parts: list[tuple[Array, Array, int]], origin: float = 0.0, rounding: float = 0.0
) -> tuple[Law, Scale, IntegerParts]:
    """The sum of subsets of real scores, each given as sorted scores, counts and a quota.

    The scale puts the least sum at `origin`. The scores may be off by `rounding` in all.
    """
    if not parts:
        return sum_of([])[0], Scale(origin), IntegerParts([], 0, 1)
    scores, counts, quotas = zip(*parts)
    distinct, which = np.unique(np.concatenate(scores), return_inverse=True)
    totals = np.bincount(which, np.concatenate(counts))
    grid = to_integers(distinct[None], totals[None], sum(quotas))
    integers = np.split(grid.integers[0][which], np.cumsum([len(each) for each in scores])[:-1])
    scale = grid.scale(sum(quotas), 0)
    rounding = (rounding + 8 * np.spacing(abs(origin))) * scale.denominator / scale.step
    blur = int(grid.blur[0] + min(rounding, 2.0**59)) if grid.blur[0] else 0
    law, least, unit = sum_of(list(map(Groups, integers, counts, quotas)), blur)
    slack = blur or min((scale.slack + rounding) / unit, 0.25)
    scale = replace(scale, origin=origin * scale.denominator, step=scale.step * unit, slack=slack)
    return law, scale, IntegerParts(integers, least, unit)
