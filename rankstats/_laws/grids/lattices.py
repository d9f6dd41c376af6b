"""Finding the lattice that floats lie on: decimals, or whole numbers in another unit."""

import math
from fractions import Fraction

import numpy as np

from ..._numerics import EPSILON
from ..._types import Array, Integers, Ints, Mask, Reals, Scores
from ..base import MAX_TOP
from ..scale import ROUNDING
from .parts import (
    FEW_RANKED,
    NOISE,
    Grid,
    RealPart,
    end_to_end,
    from_least,
    gaps_between,
    largest_size,
    sum_range,
)

# Mid-ranks, their squares and averaged squares; then decimal data.
_TWELFTHS = (1, 4, 12)
EXACT_DENOMINATOR = 4  # halves and quarters add up exactly
_DENOMINATORS = (*_TWELFTHS, *(10**digits for digits in range(1, 13)))
_MAX_STEPS = 10**6  # beyond this, any three scores seem to lie on a lattice
_BY_CHANCE = 2e-3  # the most that a lattice found in floats may be a coincidence


def decimal_numerators(values: Reals, limit: float) -> tuple[Ints, Ints]:
    """Return each row as whole numbers below `limit`, and its one denominator, which is 0 if none
    serves.
    """
    numerators = np.zeros(values.shape, dtype=np.int64)
    denominators = np.zeros(len(values), dtype=np.int64)
    largest = np.abs(values).max(-1)

    def whole(scaled: Reals, denominator: int) -> Mask:
        allowed = 0 if denominator == 1 else 2 * EPSILON * np.abs(scaled)
        return np.asarray((np.abs(scaled - np.rint(scaled)) <= allowed).all(-1))

    for denominator in _DENOMINATORS:
        # A fraction is believed only with digits to spare, or any float would pass.
        bound = limit if denominator == 1 else min(limit, 1e13) / denominator
        rows = np.flatnonzero((denominators == 0) & (largest <= bound))
        rows = rows[whole(values[rows, :16] * denominator, denominator)]
        if not len(rows):
            continue
        scaled = values[rows] * denominator
        fits = whole(scaled, denominator)
        numerators[rows[fits]] = np.rint(scaled[fits])
        denominators[rows[fits]] = denominator
        if denominators.all():
            break
    return numerators, denominators


def trusted_decimals(scores: Array, ranked: int) -> tuple[Ints, Ints]:
    """Return the same for scores. Those from a formula of many ranks can look like decimals and not
    be.
    """
    if scores.dtype.kind == "i":
        half_spans = (scores.max(-1) >> 1) - (scores.min(-1) >> 1)  # which cannot overflow
        return scores, (half_spans < MAX_TOP // 2).astype(np.int64)
    numerators, denominators = decimal_numerators(scores.astype(float, copy=False), 2.0**53)
    if ranked > FEW_RANKED:
        denominators *= np.isin(denominators, _TWELFTHS)
    return numerators, denominators


def common_factors(integers: Scores) -> Ints:
    """Return each row's greatest common divisor, or 1 for a row of zeros."""
    step = np.maximum(np.gcd.reduce(integers[:, :64], axis=-1), 1)
    if integers.shape[1] > 64 and step.max() > 1:
        step = np.maximum(np.gcd.reduce(integers, axis=-1), 1)
    return step


def decimal_slack(rounding: Reals | float, step: Integers, denominator: Integers) -> Reals:
    """Return the indices by which a sum of decimals may miss its support point."""
    slack = np.minimum(rounding * denominator / step, 0.25)
    return np.where(denominator > EXACT_DENOMINATOR, slack, 0)


def _split(pooled: Ints, parts: list[RealPart]) -> list[Ints]:
    pieces = np.split(pooled, np.cumsum([part.scores.size for part in parts])[:-1])
    return [piece.reshape(part.scores.shape) for piece, part in zip(pieces, parts)]


def decimal_lattice(parts: list[RealPart], ranked: int) -> Grid | None:
    """Return the lattice of scores that are whole numbers or short decimals, or None if they are
    not.
    """
    pooled = end_to_end([part.scores for part in parts])
    (numerators,), (denominator,) = trusted_decimals(pooled[None], ranked)
    if not denominator:
        return None
    integers = [from_least(each) for each in _split(numerators, parts)]
    together = end_to_end(integers)
    step = int(common_factors(together[None])[0])
    # Thousands of strata make the closer range, and the rounding, worth skipping where they can be.
    rough_range = sum((part.quota + 1) * part.rows for part in parts) * int(together.max())
    if rough_range > step * MAX_TOP and sum_range(parts, integers) > step * MAX_TOP:
        return None
    rounding = sum(part.sum_rounding for part in parts) if denominator > EXACT_DENOMINATOR else 0
    slack = float(decimal_slack(rounding, step, denominator))
    return Grid([each // step for each in integers], step, int(denominator), slack)


def rational_lattice(parts: list[RealPart]) -> Grid | None:
    """Return the lattice of the parts' own denominators, or None if their common multiple is too
    large.
    """
    common = 1
    for part in parts:
        if not 0 < (common := math.lcm(common, part.denominator)) <= MAX_TOP:
            return None
    if common * sum_range(parts, [part.scores for part in parts]) > MAX_TOP / 4:
        return None
    integers = [from_least(part.numerators) * (common // part.denominator) for part in parts]
    factor = int(common_factors(end_to_end(integers)[None])[0])
    step = factor / common
    slack = sum(part.sum_rounding for part in parts) / step
    return Grid([each // factor for each in integers], step, 1, slack)


def _equal_steps(distances: Reals, error: float) -> int:
    """Return the fewest equal steps from 0 to the last of the sorted distances that hit them all,
    or 0.
    """
    span = distances[-1]
    if span <= _MAX_STEPS * error:
        return 0
    fractions = distances / span
    tolerance = error / span
    steps = 1
    while (missed := np.abs(fractions - np.rint(fractions * steps) / steps) > tolerance).any():
        wanted = float(fractions[missed.argmax()])
        nearest = Fraction(wanted).limit_denominator(_MAX_STEPS)
        if abs(nearest - wanted) > tolerance or steps % nearest.denominator == 0:
            return 0
        if (steps := math.lcm(steps, nearest.denominator)) > _MAX_STEPS:
            return 0
    inner = len(np.unique(np.rint(fractions * steps))) - 2
    return steps if steps == 1 or steps * (2 * steps * tolerance) ** inner < _BY_CHANCE else 0


def stepped_lattice(parts: list[RealPart], sum_rounding: float) -> Grid | None:
    """Return the lattice of whole numbers in some other unit, such as pounds turned into kilograms;
    or None.
    """
    scores = [part.scores.astype(float) for part in parts]
    distances = [from_least(each) for each in scores]
    largest = max(map(largest_size, scores))
    ordered = np.sort(end_to_end(distances), kind="stable")
    if ordered[-1] == 0:
        integers = [each.astype(np.int64) for each in distances]
        return Grid(integers, largest, 1, ROUNDING * sum(part.quota * part.rows for part in parts))
    if not (steps := _equal_steps(ordered, NOISE * largest)):
        return None
    step = float(ordered[-1] / steps)
    integers = [np.rint(each / step).astype(np.int64) for each in distances]
    # Beside a vast score, small ones that really differ would all seem to be at 0.
    steps_apart = (np.count_nonzero(np.diff(np.sort(own))) for own in integers)
    if any(count < len(gaps_between(each)) for count, each in zip(steps_apart, scores)):
        return None
    return Grid(integers, step, 1, min(sum_rounding / step, 0.25))
