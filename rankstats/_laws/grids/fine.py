"""A grid of 60 bits, for floats that lie on no lattice and for fractions.

Rounding the scores to it moves a sum by at most the grid's *blur*, so sums that close count as one
point. If sums that truly differ may lie that close too, the grid is marked as crowded (D31).
"""

import math
from fractions import Fraction

import numpy as np

from ..._errors import ApproximationWarning, warn
from ..._numerics import EPSILON
from ..._types import Array, Reals
from ..resolution import Resolution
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

_FINE_TOP = 2**60  # which leaves room to add the blur
# Where scores lie closer than this many blurs, third differences of them may hide within one.
_CROWDED = 1e9
# A formula's scores are a smooth function of the rank. Two sets of d ranks can have equal power
# sums up to degree d - 1, and their scores' sums then differ by only about N**-d. A float still
# shows that difference while N**d is below this limit.
_VISIBLE_POWER = 1e15
_TOO_FEW_TO_CANCEL = 64  # ranks; sets with many equal power sums need a wider range of them


def _fine_step(parts: list[RealPart], values: list[Array]) -> tuple[float, int]:
    """Return the grid's step, which is a power of two, and the blur in steps that rounding to it
    causes.

    Each score is off by half a step. That counts for the items that leave a sample and those that
    enter it, and as much again for the mean, from which a two-sided test measures.
    """
    reach = sum_range(parts, values)
    step = 2.0 ** max(math.frexp(reach / _FINE_TOP)[1], -1070)
    return step, 2 * sum(part.moving * part.rows for part in parts)


def _without_noise(scores: Reals) -> Reals | None:
    """Return the scores with those that differ only by rounding made equal; or None if such scores
    form long chains.
    """
    ordered = np.sort(scores, kind="stable")
    is_first = np.ones(scores.shape, dtype=bool)
    is_first[..., 1:] = np.diff(ordered) > NOISE * np.abs(ordered[..., 1:])
    if is_first.all():
        return scores
    merged = np.empty_like(scores)
    firsts = ordered[is_first][is_first.cumsum() - 1].reshape(scores.shape)
    np.put_along_axis(merged, scores.argsort(kind="stable"), firsts, -1)
    return merged if (scores - merged <= 2 * NOISE * np.abs(merged)).all() else None


def _least_gap(parts: list[RealPart], scores: list[Reals]) -> float:
    """Return the least gap between two scores of a part, or between two parts' distances from their
    largest groups.
    """
    gaps = [gaps_between(each) for each in scores]
    if sum(part.rows for part in parts) > 1:
        distances = [
            each - each[..., part.counts.argmax(), None] for part, each in zip(parts, scores)
        ]
        across = np.diff(np.sort(end_to_end(distances)))
        gaps.append(across[across > 2 * NOISE * max(map(largest_size, scores))])
    return float(np.concatenate(gaps).min(initial=np.inf))


def sums_may_cancel(parts: list[RealPart], ranked: int) -> bool:
    """Return whether a formula's scores of `ranked` ranks may have sums too close for a float."""
    if ranked <= _TOO_FEW_TO_CANCEL:
        return False
    moving = sum(part.moving * part.rows for part in parts)
    return ranked > FEW_RANKED or moving * math.log(ranked) > math.log(_VISIBLE_POWER)


def fine_grid(parts: list[RealPart], ranked: int, sum_rounding: float) -> Grid:
    """Return the grid for floats. `ranked` is the N of the formula that gave them, or 0 if they are
    data.
    """
    scores = [part.scores.astype(float) for part in parts]
    step, blur = _fine_step(parts, scores)
    rounding = sum(part.rounding for part in parts) + blur * step
    merged = [own for own in map(_without_noise, scores) if own is not None]
    gap = _least_gap(parts, merged) if len(merged) == len(parts) else 0
    # An infinite gap means that the data differ only in their last digits. They may all be one
    # value, or they may not.
    too_close = gap < _CROWDED * rounding or (gap == math.inf and not ranked)
    crowded = sums_may_cancel(parts, ranked) if ranked else too_close
    # A formula can give one score in two ways, which then differ by their rounding.
    keeps_noise = too_close and not 0 < ranked <= FEW_RANKED
    scores = merged if gap and not keeps_noise else scores
    # From the point nearest zero, so that no score loses digits and opposites stay opposite.
    centred = (
        each - np.clip(0, each.min(-1, keepdims=True), each.max(-1, keepdims=True))
        for each in scores
    )
    integers = [np.rint(each / step).astype(np.int64) for each in centred]
    slack = min(sum_rounding / step + blur, _FINE_TOP)
    resolution = Resolution(int(min(rounding / step, _FINE_TOP)), crowded)
    return Grid([from_least(each) for each in integers], step, 1, slack, resolution)


def _common_measure(values: Array, least: Fraction) -> Fraction | None:
    """Return the greatest number of which all the fractions are multiples, or None if that is below
    `least`.
    """
    over, under = least.as_integer_ratio()
    numerator = 0
    denominator = 1
    for value in values:
        numerator = math.gcd(numerator, value.numerator)
        denominator = math.lcm(denominator, value.denominator)
        if 0 < numerator * under < over * denominator:
            return None
    return Fraction(numerator, denominator) or Fraction(1)


def grid_of_fractions(parts: list[RealPart], precise: list[Array], denominator: int = 1) -> Grid:
    """Return the grid for exact fractions: their own lattice if it fits in 60 bits, and else a
    crowded grid.

    The scores are `precise` over `denominator`. Integers are far quicker there than fractions.
    """
    distances = [from_least(each) for each in precise]
    step, blur = _fine_step(parts, [each / denominator for each in distances])
    if lattice_step := _common_measure(end_to_end(distances), Fraction(step) * denominator):
        over, under = lattice_step.as_integer_ratio()
        integers = [(each * under // over).astype(np.int64) for each in distances]
        step = float(lattice_step / denominator)
        resolution = Resolution()
    else:
        over, under = (Fraction(step) * denominator).as_integer_ratio()
        integers = [
            ((2 * under * each + over) // (2 * over)).astype(np.int64) for each in distances
        ]
        resolution = Resolution(blur, crowded=True)
    slack = min(sum(part.sum_rounding for part in parts) / step + resolution.blur, _FINE_TOP)
    return Grid(
        integers, step, 1, float(slack), resolution, precise if resolution.crowded else None
    )


def warn_if_blurred(parts: list[RealPart]) -> None:
    """Warn if a distribution's scores are so crowded that their sums run together."""
    scores = np.unique(np.concatenate([part.scores for part in parts]))
    gaps = np.diff(scores)[np.diff(scores) > 64 * EPSILON * np.abs(scores[1:])]
    typical = sum(part.sum_rounding for part in parts) / math.sqrt(sum(p.quota for p in parts))
    if len(gaps) and typical > 1e-6 * len(gaps) * np.quantile(gaps, 0.5, method="lower"):
        warn(
            "The differences between the scores are tiny compared with the largest score, so "
            "floating point cannot tell some of their sums apart. Probabilities may then be too "
            "large, but cdf_bounds and sf_bounds allow for that. Subtract any common offset, "
            "round them to whole numbers, or use ranks.",
            ApproximationWarning,
        )
