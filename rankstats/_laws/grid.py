"""Real scores as integers: on the lattice that they lie on, or else on a very fine grid.

Two outcomes differ only in the items that *move* between the samples, and the heaviest group just
makes up the count. So the grid and its blur are sized by the items outside that group.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import ApproximationWarning, warn
from .._numerics import EPSILON, exact_dot, least_draw
from .._types import Array, Integers
from .base import MAX_TOP, Resolution
from .scale import ROUNDING, Scale

# Mid-ranks, their squares and averaged squares; then decimal data.
_TWELFTHS = (1, 4, 12)
_DENOMINATORS = (*_TWELFTHS, *(10**digits for digits in range(1, 13)))
_MAX_STEPS = 10**6  # beyond this, any three scores seem to lie on a lattice
_BY_CHANCE = 2e-3  # the most that a lattice found in floats may be a coincidence
_FINE_TOP = 2**60  # a fine grid leaves room to add its blur
_NOISE = 4 * EPSILON  # relative; scores this close differ only by their own rounding

# A formula's scores at neighbouring ranks are nearly in arithmetic progression, so distinct sums
# can differ by as little as N**-d, for d = 2, 3, ... Up to this N, floats still tell them apart.
_FEW_RANKED = 1000
# Up to this N, a formula's score that looks like a number of twelfths is one.
_TWELFTHS_SHOW = 10**6
# Where scores lie closer than this many blurs, third differences of them may hide within one.
_CROWDED = 1e9

# The scores as fractions, true to a hundred digits or more; None if they are too many.
Precise: TypeAlias = Callable[[], Array | None]


class RealPart(NamedTuple):
    """`quota` items are drawn from groups with these scores, which may be in any order."""

    scores: Array
    counts: Array
    quota: int
    ranked: int = 0  # the N from which a formula gave the scores; 0 if they are data
    precise: Precise | None = None

    @property
    def moving(self) -> int:
        return int(_moving(self.counts, self.quota))

    @property
    def rounding(self) -> float:
        """A bound on the rounding error in the difference of two sums."""
        sizes, block = np.abs(self.scores.astype(float)), int(self.counts.argmax())
        outside = np.delete(sizes, block) @ np.delete(self.counts, block)
        return ROUNDING * min(self.moving * sizes.max(), outside + self.moving * sizes[block])

    @property
    def sum_rounding(self) -> float:
        """The same for a whole sum, which is how a caller names a support point."""
        return float(_sum_rounding(self.scores, self.counts, self.quota))


class Grid(NamedTuple):
    """A score is step * integer / denominator, plus a constant for each part.

    Each part's least integer is 0.
    """

    integers: list[Array]
    step: float
    denominator: int = 1
    slack: float = 0  # as in `Scale`
    resolution: Resolution = Resolution()
    precise: list[Array] | None = None  # each part's scores as fractions, if the grid is crowded


def _moving(counts: Array, quota: int) -> Array:
    """The most items that one sample can give up for others."""
    size = counts.sum(-1)
    return np.maximum(np.minimum(np.minimum(quota, size - quota), size - counts.max(-1)), 1)


def _sum_rounding(scores: Array, counts: Array, quota: int) -> Array:
    sizes = np.abs(scores.astype(float, copy=False))
    with np.errstate(over="ignore"):
        rounding = ROUNDING * np.minimum(quota * sizes.max(-1), (sizes * counts).sum(-1))
    if not np.isfinite(rounding).all() or sizes.max() > 1e307:
        raise ValueError("`scores` are too large: their sums overflow. Rescale them.")
    return rounding


def decimal_numerators(values: Array, limit: float) -> tuple[Array, Array]:
    """Each row as whole numbers below `limit` over one denominator; that is 0 if none serves."""
    numerators = np.zeros(values.shape, dtype=np.int64)
    denominators = np.zeros(len(values), dtype=np.int64)
    largest = np.abs(values).max(-1)

    def whole(scaled: Array, denominator: int) -> Array:
        allowed = 0 if denominator == 1 else 2 * EPSILON * np.abs(scaled)
        return (np.abs(scaled - np.rint(scaled)) <= allowed).all(-1)

    for denominator in _DENOMINATORS:
        # A fraction is believed only with digits to spare, or any float would pass.
        bound = limit if denominator == 1 else min(limit, 1e13) / denominator
        rows = np.flatnonzero((denominators == 0) & (largest <= bound))
        rows = rows[whole(values[rows, :16] * denominator, denominator)]
        scaled = values[rows] * denominator
        fits = whole(scaled, denominator)
        numerators[rows[fits]], denominators[rows[fits]] = np.rint(scaled[fits]), denominator
        if denominators.all():
            break
    return numerators, denominators


def _decimals(scores: Array, ranked: int) -> tuple[Array, Array]:
    """As `decimal_numerators`. A formula's scores can look like decimals and not be."""
    if scores.dtype.kind == "i":
        return scores, (np.ptp(scores.astype(float), axis=-1) < MAX_TOP).astype(np.int64)
    numerators, denominators = decimal_numerators(scores.astype(float, copy=False), 2.0**53)
    if ranked > _FEW_RANKED:
        denominators *= np.isin(denominators, _TWELFTHS)
    return numerators, denominators


def _common_factors(integers: Array) -> Array:
    step = np.maximum(np.gcd.reduce(integers[:, :64], axis=-1), 1)
    if integers.shape[1] > 64 and step.max() > 1:
        step = np.maximum(np.gcd.reduce(integers, axis=-1), 1)
    return step


def _decimal_slack(rounding: Array | float, step: Integers, denominator: Integers) -> Array:
    """Halves and quarters add up exactly."""
    return np.where(denominator > 4, np.minimum(rounding * denominator / step, 0.25), 0)


def _reach(parts: list[RealPart], values: list[Array]) -> float:
    """A bound on the range of the sum, if the scores are `values`."""
    spans = (float(each.max()) - float(each.min()) for each in values)
    return sum(part.moving * span for part, span in zip(parts, spans))


def _split(pooled: Array, parts: list[RealPart]) -> list[Array]:
    return np.split(pooled, np.cumsum([len(part.scores) for part in parts])[:-1])


def _decimal_lattice(parts: list[RealPart], ranked: int) -> Grid | None:
    pooled = np.concatenate([part.scores for part in parts])
    (numerators,), (denominator,) = _decimals(pooled[None], ranked)
    if not denominator:
        return None
    integers = [each - each.min() for each in _split(numerators, parts)]
    step = int(_common_factors(np.concatenate(integers)[None])[0])
    if _reach(parts, integers) > step * MAX_TOP:
        return None
    slack = float(_decimal_slack(sum(part.sum_rounding for part in parts), step, denominator))
    return Grid([each // step for each in integers], step, int(denominator), slack)


def _equal_steps(distances: Array, error: float) -> int:
    """The fewest equal steps from 0 to the last of the sorted distances that hit all, or 0."""
    span = distances[-1]
    if span <= _MAX_STEPS * error:
        return 0
    fractions, tolerance, steps = distances / span, error / span, 1
    while (missed := np.abs(fractions - np.rint(fractions * steps) / steps) > tolerance).any():
        wanted = float(fractions[missed.argmax()])
        nearest = Fraction(wanted).limit_denominator(_MAX_STEPS)
        if abs(nearest - wanted) > tolerance or steps % nearest.denominator == 0:
            return 0
        if (steps := math.lcm(steps, nearest.denominator)) > _MAX_STEPS:
            return 0
    inner = len(np.unique(np.rint(fractions * steps))) - 2
    return steps if steps == 1 or steps * (2 * steps * tolerance) ** inner < _BY_CHANCE else 0


def _stepped_lattice(parts: list[RealPart], sum_rounding: float) -> Grid | None:
    """Whole numbers in some other unit, such as pounds turned into kilograms."""
    scores = [part.scores.astype(float) for part in parts]
    distances, largest = [each - each.min() for each in scores], max(map(_largest, scores))
    distinct = np.unique(np.concatenate(distances))
    if distinct[-1] == 0:
        integers = [each.astype(np.int64) for each in distances]
        return Grid(integers, largest, 1, ROUNDING * sum(part.quota for part in parts))
    if not (steps := _equal_steps(distinct, _NOISE * largest)):
        return None
    step = float(distinct[-1] / steps)
    integers = [np.rint(each / step).astype(np.int64) for each in distances]
    # Beside a vast score, small ones that really differ would all seem to be at 0.
    if any(len(np.unique(own)) <= len(_gaps(each)) for own, each in zip(integers, scores)):
        return None
    return Grid(integers, step, 1, min(sum_rounding / step, 0.25))


def _largest(scores: Array) -> float:
    return float(np.abs(scores).max())


def _gaps(scores: Array) -> Array:
    """Between neighbouring scores, unless those differ only by their own rounding."""
    scores = np.sort(scores)
    gaps = np.diff(scores)
    return gaps[gaps > _NOISE * np.abs(scores[1:])]


def _without_noise(scores: Array) -> Array | None:
    """Scores that differ only by their own rounding made equal; None if they form long chains."""
    distinct, which = np.unique(scores, return_inverse=True)
    is_first = np.append(True, np.diff(distinct) > _NOISE * np.abs(distinct[1:]))
    firsts = distinct[is_first][is_first.cumsum() - 1]
    return firsts[which] if (distinct - firsts <= 2 * _NOISE * np.abs(firsts)).all() else None


def _fine_step(parts: list[RealPart], values: list[Array]) -> tuple[float, int]:
    """A power of two, and the blur in such steps that rounding to it causes.

    Each score is off by half a step. That counts for the items that leave a sample and those that
    enter it, and as much again for the mean, from which a two-sided test measures.
    """
    reach = _reach(parts, values)
    step = 2.0 ** max(math.frexp(reach / _FINE_TOP)[1], -1070)
    return step, 2 * sum(part.moving for part in parts)


def _fine_grid(parts: list[RealPart], ranked: int, sum_rounding: float) -> Grid:
    scores = [part.scores.astype(float) for part in parts]
    step, blur = _fine_step(parts, scores)
    rounding = sum(part.rounding for part in parts) + blur * step
    merged = [own for own in map(_without_noise, scores) if own is not None]
    gap = _least_gap(parts, merged) if len(merged) == len(parts) else 0
    # Data that differ only in their last digits may all be one value, or may not.
    crowded = not 0 < ranked <= _FEW_RANKED and (
        gap < _CROWDED * rounding or (gap == math.inf and not ranked)
    )
    scores = merged if gap and not crowded else scores
    # From the point nearest zero, so that no score loses digits and opposites stay opposite.
    centred = (each - np.clip(0, each.min(), each.max()) for each in scores)
    integers = [np.rint(each / step).astype(np.int64) for each in centred]
    slack = min(sum_rounding / step + blur, _FINE_TOP)
    resolution = Resolution(int(min(rounding / step, _FINE_TOP)), crowded)
    return Grid([each - each.min() for each in integers], step, 1, slack, resolution)


def _least_gap(parts: list[RealPart], scores: list[Array]) -> float:
    """Inside a part, or between two parts' distances from their heaviest groups."""
    gaps = [_gaps(each) for each in scores]
    if len(parts) > 1:
        distances = [each - each[part.counts.argmax()] for part, each in zip(parts, scores)]
        across = np.diff(np.sort(np.concatenate(distances)))
        gaps.append(across[across > 2 * _NOISE * max(map(_largest, scores))])
    return float(np.concatenate(gaps).min(initial=np.inf))


def _precise_grid(parts: list[RealPart]) -> Grid | None:
    """From the scores as fractions, which need no guessing; None unless all parts have them."""
    precise = []
    for part in parts:
        if (own := part.precise() if part.precise else None) is None:
            return None
        precise.append(own)
    return _grid_of_fractions(parts, precise)


def _grid_of_fractions(parts: list[RealPart], precise: list[Array]) -> Grid:
    distances = [each - each.min() for each in precise]
    step, blur = _fine_step(parts, distances)
    if lattice_step := _common_measure(np.concatenate(distances), Fraction(step)):
        integers = [(each // lattice_step).astype(np.int64) for each in distances]
        step, resolution = float(lattice_step), Resolution()
    else:
        over, under = step.as_integer_ratio()
        integers = [
            ((2 * under * each + over) // (2 * over)).astype(np.int64) for each in distances
        ]
        resolution = Resolution(blur, crowded=True)
    slack = min(sum(part.sum_rounding for part in parts) / step + resolution.blur, _FINE_TOP)
    return Grid(
        integers, step, 1, float(slack), resolution, precise if resolution.crowded else None
    )


def _common_measure(values: Array, least: Fraction) -> Fraction | None:
    """The greatest number of which all the fractions are multiples, if it is `least` or more."""
    numerator, denominator = 0, 1
    for value in values:
        numerator = math.gcd(numerator, value.numerator)
        denominator = math.lcm(denominator, value.denominator)
        if numerator and numerator < least * denominator:
            return None
    return Fraction(numerator, denominator) or Fraction(1)


def common_grid(parts: list[RealPart]) -> Grid:
    """One grid for the scores of independent parts, whose sums are to be added."""
    ranked = max(part.ranked for part in parts)
    decimal = _decimal_lattice(parts, ranked)
    if not decimal and parts[0].scores.dtype.kind == "i":
        # Too wide for a lattice, and floats would lose their last digits.
        return _grid_of_fractions(parts, [part.scores.astype(object) for part in parts])
    if ranked > (_TWELFTHS_SHOW if decimal else _FEW_RANKED) and (precise := _precise_grid(parts)):
        return precise
    if decimal:
        return decimal
    sum_rounding = sum(part.sum_rounding for part in parts)
    return _stepped_lattice(parts, sum_rounding) or _fine_grid(parts, ranked, sum_rounding)


class Grids(NamedTuple):
    """As `Grid`, for rows that are each a single part. The numbers have an entry for each."""

    integers: Array
    step: Array
    denominator: Array
    slack: Array
    resolution: Resolution
    precise: dict[int, Array]

    def scale(self, scores: Array, counts: Array, quota: int) -> Scale:
        """The scale of the first row, whose scores and counts these are."""
        integers, step, denominator = self.integers[0], self.step[0], int(self.denominator[0])
        order, block = integers.argsort(kind="stable"), int(counts.argmax())
        # From the heaviest group, whose score counts most often.
        bottom = exact_dot(least_draw(counts[order], quota), integers[order] - integers[block])
        score = Fraction(scores[block].item()) * denominator
        score = Fraction(round(score)) if denominator > 1 else score
        origin = float(quota * score + bottom * Fraction(step.item()))
        return Scale(origin, step.item(), denominator, float(self.slack[0]))


def row_grids(
    scores: Array,
    counts: Array,
    quota: int,
    ranked: int = 0,
    precise: Callable[[int], Array | None] | None = None,
) -> Grids:
    """`common_grid` for each row, with the decimal rows all at once."""
    numerators, denominator = _decimals(scores, ranked)
    integers = numerators - numerators.min(-1, keepdims=True)
    step = _common_factors(integers)
    if step.max() > 1:
        integers //= step[:, None]
    slack, blur = np.zeros(len(scores)), np.zeros(len(scores), dtype=np.int64)
    if (denominator > 4).any():
        slack = _decimal_slack(_sum_rounding(scores, counts, quota), step, denominator)
    others = (denominator == 0) | (ranked > _TWELFTHS_SHOW)
    if quota * float(integers.max()) > MAX_TOP:
        others |= _moving(counts, quota) * integers.max(-1).astype(float) > MAX_TOP
    crowded, fractions = np.zeros(len(scores), dtype=bool), dict[int, Array]()
    for row in np.flatnonzero(others).tolist():
        own = precise and partial(precise, row)
        grid = common_grid([RealPart(scores[row], counts[row], quota, ranked, own)])
        step = step.astype(float, copy=False)
        (integers[row],), step[row], denominator[row], slack[row] = grid[:4]
        blur[row], crowded[row] = grid.resolution
        fractions |= {row: grid.precise[0]} if grid.precise else {}
    return Grids(integers, step, denominator, slack, Resolution(blur, crowded), fractions)


def warn_if_blurred(parts: list[RealPart]) -> None:
    """For a distribution off the lattice, if its scores are so crowded that sums run together."""
    scores = np.unique(np.concatenate([part.scores for part in parts]))
    gaps = np.diff(scores)[np.diff(scores) > 64 * EPSILON * np.abs(scores[1:])]
    typical = sum(part.sum_rounding for part in parts) / math.sqrt(sum(p.quota for p in parts))
    if len(gaps) and typical > 1e-6 * len(gaps) * np.quantile(gaps, 0.5, method="lower"):
        warn(
            "The scores differ by too little beside the largest of them, so floating point "
            "blurs their sums and probabilities may be too large; cdf_bounds and sf_bounds allow "
            "for that. Subtract any common offset, round them to whole numbers, or use ranks.",
            ApproximationWarning,
        )
