"""Building the law of a sum of independent parts, each of which is given by its scored items.

Parts that cannot vary are dropped, equal parts are counted as copies, and common factors are taken
out. So the result is the simplest law that the sum has.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._numerics import exact_dot, least_draw, run_starts
from .._types import Counts, Ints, Scores
from .base import Summable
from .grids.choose import common_grid
from .grids.parts import Grid, RealPart
from .groups import Groups, Signs, Subset
from .independent_sum import IndependentSum
from .items import SubsetLaw
from .matched_sets import distinct_sets
from .resolution import LATTICE, Resolution
from .scale import Scale
from .signed_sum import SignedSum, signed_law
from .strata import Stratum, stratum_of
from .subset_sum import SubsetSum

# With more distinct matched sets than this, they stay in tables. With fewer, each becomes an
# ordinary stratum, since every algorithm accepts those.
_MANY_SETS = 500


def _merged(part: Groups) -> tuple[Ints, Ints]:
    """Return a part's distinct scores, and the total count of each."""
    starts = run_starts(part.scores)
    return part.scores[starts], np.add.reduceat(part.counts, starts)


def sum_of(
    parts: Sequence[Groups], resolution: Resolution = LATTICE, size: int | None = None
) -> tuple[Summable, int, int]:
    """Return the law of K, the least sum and the unit, such that the sum is least + unit * K.

    A part's scores never decrease, and may repeat. Signs come only as a single part. `size` is as
    in `IndependentSum`.
    """
    if len(parts) == 1 and isinstance(parts[0], Signs):
        scores, counts = _merged(parts[0])
        counts = counts[scores > 0]
        scores = scores[scores > 0]
        unit = max(int(np.gcd.reduce(scores)), 1)
        return signed_law(scores // unit, counts), 0, unit
    strata, least = _strata(parts, resolution)
    if not strata:
        nothing = np.empty(0, dtype=np.int64)
        return SignedSum(nothing, nothing), least, 1
    unit = math.gcd(*(stratum.unit for stratum in strata))
    if len(strata) == 1 and strata[0].copies == 1:
        return strata[0].law, least, unit
    strata = [stratum._replace(unit=stratum.unit // unit) for stratum in strata]
    return IndependentSum(strata, resolution, size), least, unit


def _strata(parts: Sequence[Groups], resolution: Resolution) -> tuple[list[Stratum], int]:
    """Return the distinct subsets that can vary, and the least sum of them all."""
    least = 0
    copies = Counter[object]()
    distinct = {}
    # A caller with many copies of a part passes one object many times, which is then read once.
    repeats = Counter(map(id, parts))
    for identity, part in dict(zip(map(id, parts), parts)).items():
        assert isinstance(part, Subset)
        scores, counts = _merged(part)
        quota = part.quota
        least += repeats[identity] * exact_dot(least_draw(counts, quota), scores)
        if len(scores) > 1 and quota < counts.sum():
            key = (scores - scores[0]).tobytes(), counts.tobytes(), quota
            distinct[key] = Subset(scores, counts, quota)
            copies[key] += repeats[identity]
    return [stratum_of(part, copies[key], resolution) for key, part in distinct.items()], least


def _law_on_grid(parts: list[RealPart], grid: Grid) -> Summable:
    """Return the law of the grid's integers, which have no common factor."""
    subsets, tables = [], []
    for part, integers in zip(parts, grid.integers):
        if integers.ndim == 1:
            subsets.append(_in_order(integers, part))
        else:
            tables.append((integers.repeat(part.counts, axis=1), part.quota))
    sets = distinct_sets(tables)
    if sum(len(own.items) for own in sets) > _MANY_SETS:
        return IndependentSum(_strata(subsets, grid.resolution)[0], grid.resolution, sets=sets)
    return sum_of(subsets + [each for own in sets for each in own.summands()], grid.resolution)[0]


def real_sum(
    parts: list[RealPart], origin: float = 0.0, rounding: float = 0.0
) -> tuple[Summable, Scale, Grid]:
    """Return the law of a sum of subsets of real scores, its scale, and the grid that made them
    integers.

    The scale puts the least sum at `origin`. The scores may be off by `rounding` in all.
    """
    if not parts:
        return sum_of([])[0], Scale(origin), Grid([], 1)
    grid = common_grid(parts)
    law = _law_on_grid(parts, grid)
    slack = grid.slack + (rounding + 8 * np.spacing(abs(origin))) * grid.denominator / grid.step
    slack = min(slack, 0.25 if grid.resolution.is_lattice and grid.slack <= 0.25 else 2.0**60)
    return law, Scale(origin * grid.denominator, grid.step, grid.denominator, slack), grid


def _in_order(integers: Scores, part: RealPart) -> Subset:
    order = integers.argsort(kind="stable")
    return Subset(integers[order], part.counts[order], part.quota)


def position(parts: list[RealPart], grid: Grid, taken: list[Counts]) -> int:
    """Return the K of the outcome that takes so many of each score of each part."""
    total = 0
    for part, integers, own in zip(parts, grid.integers, taken):
        if integers.ndim == 1:
            scores, counts, quota = _in_order(integers, part)
            total += exact_dot(own, integers) - exact_dot(least_draw(counts, quota), scores)
        else:  # each row's two sums may overflow 64 bits, but their difference is still right
            least = np.sort(integers.repeat(part.counts, axis=1))[:, : part.quota].sum(-1)
            total += int((integers @ own - least).sum())
    return total


def at_resolution(law: Summable, resolution: Resolution) -> Summable:
    """Return the same sum of subsets, with another rule for which values of K are one support
    point.
    """
    if isinstance(law, SubsetLaw):
        scores, counts, quota = law.groups()
        return SubsetSum(scores - scores[0], counts, quota, resolution, law.limit_moments)
    if isinstance(law, IndependentSum):
        return IndependentSum(law.strata, resolution, law.size, law.sets)
    return law
