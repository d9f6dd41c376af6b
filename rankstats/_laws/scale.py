"""Between a statistic and its integer index: finding the lattice that scores lie on."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._errors import ApproximationWarning, warn
from .._numerics import EPSILON
from .._types import Array

# Mid-ranks, their squares and averaged squares; then decimal data.
_DENOMINATORS = (1, 4, 12, *(10**digits for digits in range(1, 13)))
_MAX_STEPS = 10**6  # beyond this, any three scores seem to lie on a lattice
_ROUNDING = 16 * EPSILON  # of a sum, relative to its terms' magnitudes
_INDEX_BITS = 60


@dataclass(frozen=True)
class Scale:
    """statistic = (origin + step * K) / denominator, where `slack` indices count as rounding."""

    origin: float = 0
    step: float = 1
    denominator: int = 1
    slack: float = 0

    @property
    def unit(self) -> float:
        """The statistic's change for one index."""
        return self.step / self.denominator

    def value(self, k: Array) -> Array:
        return (float(self.origin) + self.step * np.asarray(k, dtype=float)) / self.denominator

    def position(self, x: Array) -> Array:
        """The index of x, unrounded."""
        with np.errstate(over="ignore"):
            return (x * self.denominator - float(self.origin)) / self.step

    def placed(self, k: int, value: float) -> "Scale":
        """Moved so that index k has this value, to rounding."""
        origin = value * self.denominator - self.step * k
        rounding = _ROUNDING * (abs(origin) / self.step + k)
        return replace(self, origin=origin, slack=self.slack + rounding)

    def cumulants(self, of_index: list[Fraction]) -> list[Fraction]:
        unit = Fraction(self.step) / self.denominator
        kappas = [kappa * unit**r for r, kappa in enumerate(of_index, start=1)]
        return [kappas[0] + Fraction(self.origin) / self.denominator, *kappas[1:]]


class IntegerScores(NamedTuple):
    """For each row, score = (least + step * integer) / denominator."""

    integers: Array
    least: Array
    step: Array
    denominator: Array
    slack: Array
    blur: Array

    def scale(self, quota: int, bottom: int) -> Scale:
        """The first row's scale, for sums of `quota` scores whose least integer is `bottom`."""
        least, step = self.least[0].item(), self.step[0].item()
        origin = float(quota * Fraction(least) + bottom * Fraction(step))
        return Scale(origin, step, int(self.denominator[0]), float(self.slack[0]))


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


def _equal_steps(scores: Array, error: float) -> int:
    """The fewest equal steps from the first score to the last that hit all, or 0."""
    span = scores[-1] - scores[0]
    if span <= _MAX_STEPS * error:
        return 0
    fractions, steps = (scores - scores[0]) / span, 1
    while steps <= _MAX_STEPS:
        missed = np.abs(fractions - np.rint(fractions * steps) / steps) > error / span
        if not missed.any():
            return steps
        wanted = float(fractions[missed.argmax()])
        nearest = Fraction(wanted).limit_denominator(_MAX_STEPS)
        if abs(nearest - wanted) > error / span or steps % nearest.denominator == 0:
            break
        steps = math.lcm(steps, nearest.denominator)
    return 0


def _warn_if_blurred(scores: Array, rounding: float) -> None:
    gaps = np.diff(scores)
    gaps = gaps[gaps > 64 * EPSILON * np.abs(scores[1:])]
    if len(gaps) and rounding > 1e-6 * len(gaps) * np.quantile(gaps, 0.5, method="lower"):
        warn(
            "The scores differ by too little beside the largest of them, so floating point "
            "blurs their sums and probabilities may be too large. Subtract any common offset, "
            "round them to whole numbers, or use ranks.",
            ApproximationWarning,
        )


def _on_fine_grid(scores: Array, step: float) -> Array:
    # From the point nearest zero, so that no score loses digits and opposites stay opposite.
    integers = np.rint((scores - np.clip(0, scores[0], scores[-1])) / step).astype(np.int64)
    integers -= integers[0]
    # Scores that differ only by their own rounding are one score.
    integers[1:][np.diff(scores) <= 4 * EPSILON * np.abs(scores[1:])] = 0
    return np.maximum.accumulate(integers)


def to_integers(scores: Array, counts: Array, quota: int) -> IntegerScores:
    """Rows of sorted scores as integers from 0 with no common factor.

    Scores on no lattice are put on a binary grid so fine that its error is below the
    rounding of their sums. They alone get a `blur`.
    """
    limit = 2.0**_INDEX_BITS / quota
    slack, blur = np.zeros(len(scores)), np.zeros(len(scores), dtype=np.int64)
    if scores.dtype.kind == "i" and float(scores.max()) - float(scores.min()) < 8 * limit:
        numerators, denominator = scores, np.ones(len(scores), dtype=np.int64)
    else:
        scores = scores.astype(float, copy=False)
        numerators, denominator = decimal_numerators(scores, min(limit, 2.0**53))
    integers = numerators - numerators[:, :1]
    step = np.maximum(np.gcd.reduce(integers[:, :64], axis=-1), 1)
    if integers.shape[1] > 64 and step.max() > 1:
        step = np.maximum(np.gcd.reduce(integers, axis=-1), 1)
    if step.max() > 1:
        integers //= step[:, None]
    if (denominator == 1).all():
        return IntegerScores(integers, numerators[:, 0], step, denominator, slack, blur)

    magnitudes = np.abs(scores)
    largest = magnitudes.max(-1)
    with np.errstate(over="ignore"):
        rounding = _ROUNDING * np.minimum(quota * largest, (magnitudes * counts).sum(-1))
    if not np.isfinite(rounding).all() or largest.max() > 1e307:
        raise ValueError("`scores` are too large: their sums overflow. Rescale them.")
    least, step = numerators[:, 0].astype(float), step.astype(float)
    slack = np.where(denominator > 4, np.minimum(rounding * denominator / step, 0.25), 0)
    for row in np.flatnonzero(denominator == 0):
        least[row], denominator[row] = scores[row, 0], 1
        span = scores[row, -1] - scores[row, 0]
        _warn_if_blurred(scores[row], rounding[row] / math.sqrt(quota))
        if span == 0:
            step[row], slack[row] = largest[row], _ROUNDING * quota
        elif steps := _equal_steps(scores[row], 4 * EPSILON * largest[row]):
            step[row] = span / steps
            slack[row] = min(rounding[row] / step[row], 0.25)
            integers[row] = np.rint((scores[row] - scores[row, 0]) / step[row])
        else:
            step[row] = 2.0 ** max(math.frexp(span / limit)[1], -1070)
            slack[row] = blur[row] = min(rounding[row] / step[row] + quota, 2.0**_INDEX_BITS)
            integers[row] = _on_fine_grid(scores[row], step[row])
    return IntegerScores(integers, least, step, denominator, slack, blur)
