"""The named families of scores."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._errors import check_choice
from .._laws.base import LimitMoments
from .._laws.cumulants import uniform_moments
from .._laws.integer_rule import integer_rule
from .._numerics import chunks
from .._types import Array
from .normal_scores import expected_normal_order

_MAX_LISTED = 2 * 10**7  # ranks; beyond, a tie's mean score comes from a quadrature rule if it can
_RULE_POINTS = 1000  # about what that rule takes for a group
_MAX_LISTABLE = 2 * 10**8  # ranks: 1.6 GB for each array

Scores: TypeAlias = str | Callable[[Array, int], Array]


class Family(NamedTuple):
    """`score(ranks, N)` takes mid-ranks too. Without one, the data are their own scores."""

    score: Callable[[Array, int], Array] | None
    limit_moments: LimitMoments | None = None
    named: bool = True


def _wilcoxon(ranks: Array, size: int) -> Array:
    return ranks


def _ansari(ranks: Array, size: int) -> Array:
    return np.minimum(ranks, size + 1 - ranks)


def _side(ranks: Array, size: int) -> Array:
    return np.sign(2 * ranks - size - 1)


def _van_der_waerden(ranks: Array, size: int) -> Array:
    # From the nearer end, so that mirrored ranks have exactly opposite scores.
    return -_side(ranks, size) * special.ndtri(_ansari(ranks, size) / (size + 1))


def _normal(ranks: Array, size: int) -> Array:
    distinct, which = np.unique(_ansari(ranks, size).ravel(), return_inverse=True)
    return -_side(ranks, size) * expected_normal_order(distinct, size)[which].reshape(ranks.shape)


def _klotz(ranks: Array, size: int) -> Array:
    return _van_der_waerden(ranks, size) ** 2


def _median(ranks: Array, size: int) -> Array:
    return (2 * ranks > size + 1).astype(float)


def _savage(ranks: Array, size: int) -> Array:
    return special.digamma(size + 1) - special.digamma(size + 1 - ranks) - 1


def _mood(ranks: Array, size: int) -> Array:
    return (ranks - (size + 1) / 2) ** 2


def _conover(ranks: Array, size: int) -> Array:
    return ranks**2


def _siegel_tukey(ranks: Array, size: int) -> Array:
    """1 for the least, 2 and 3 for the two greatest, 4 and 5 for the next two least, ..."""
    from_low = np.arange(1, size + 1)
    from_high = from_low[::-1]
    whole = np.minimum(2 * from_low - from_low % 2, 2 * from_high - 1 + from_high % 2)
    return np.interp(ranks, from_low, np.minimum(whole, size))


def _chi_square_moments(order: int) -> list[Fraction]:
    return [Fraction(math.prod(range(1, 2 * r, 2))) for r in range(order + 1)]


def _normal_moments(order: int) -> list[Fraction]:
    even = _chi_square_moments(order // 2)
    return [Fraction(0) if r % 2 else even[r // 2] for r in range(order + 1)]


def _exponential_moments(order: int) -> list[Fraction]:
    return [Fraction(math.factorial(r)) for r in range(order + 1)]


def _squared_uniform_moments(order: int) -> list[Fraction]:
    return uniform_moments(2 * order)[::2]


def _coin_moments(order: int) -> list[Fraction]:
    return [Fraction(1)] + [Fraction(1, 2)] * order


FAMILIES = {
    "wilcoxon": Family(_wilcoxon, uniform_moments),
    "van_der_waerden": Family(_van_der_waerden, _normal_moments),
    "normal": Family(_normal, _normal_moments),
    "median": Family(_median, _coin_moments),
    "savage": Family(_savage, _exponential_moments),
    "mood": Family(_mood, _squared_uniform_moments),
    "klotz": Family(_klotz, _chi_square_moments),
    "ansari": Family(_ansari, uniform_moments),
    "siegel_tukey": Family(_siegel_tukey, uniform_moments),
    "conover": Family(_conover, _squared_uniform_moments),
    "identity": Family(None),
}


def find_family(scores: object, also: str = "") -> Family:
    if callable(scores):
        return Family(scores, named=False)
    also = f", a callable (ranks, N) -> scores{also}"
    return FAMILIES[check_choice("scores", scores, FAMILIES, also)]


def score_ranks(family: Family, ranks: Array, size: int) -> Array:
    assert family.score
    if family.named:
        return family.score(ranks, size)
    scores = np.asarray(family.score(ranks, size))
    if (
        scores.shape != ranks.shape
        or scores.dtype.kind not in "biuf"
        or not np.isfinite(scores).all()
    ):
        raise ValueError(
            f"`scores` must return one finite real number for each of the {len(ranks)} ranks; "
            f"got an array of shape {scores.shape} and dtype {scores.dtype}, or not all finite."
        )
    return scores.astype(float)


def group_scores(family: Family, counts: Array, ties: str) -> Array:
    """The score of each tie group, for rows of group sizes that have the same total."""
    through = counts.cumsum(-1)
    size = int(through[0, -1])
    if ties == "average" and counts.shape[1] < size and family.score is not _wilcoxon:
        smooth = family.named and family.score is not _siegel_tukey
        if size > _MAX_LISTED and smooth and counts.shape[1] * _RULE_POINTS < size:
            return _smooth_means(family, counts, size)
        _check_listable(size)
        each = score_ranks(family, np.arange(1.0, size + 1), size)
        parts = chunks(len(counts), size, 1 << 20)
        return np.concatenate([_listed_means(each, counts[part]) for part in parts])
    if not family.named or family.score is _siegel_tukey:
        _check_listable(size)
    midranks = np.minimum(through - (counts - 1) / 2, size)
    if family.named:
        return score_ranks(family, midranks, size)
    rows = zip(midranks, counts, through)
    return np.array([score_ranks(family, r.repeat(t), size)[end - 1] for r, t, end in rows])


def _check_listable(size: int) -> None:
    if size > _MAX_LISTABLE:
        raise ValueError(
            f"These `scores` must be listed for every rank, which is limited to "
            f"{_MAX_LISTABLE:.0e} observations; got {size}. Use another family, with "
            "ties='midrank'."
        )


def _listed_means(each: Array, counts: Array) -> Array:
    present, means = counts > 0, np.zeros(counts.shape)
    sizes, each = counts[present], np.tile(each, len(counts))
    starts = sizes.cumsum() - sizes
    rough = np.add.reduceat(each, starts) / sizes
    # One correction makes the mean of equal scores equal to them.
    means[present] = rough + np.add.reduceat(each - rough.repeat(sizes), starts) / sizes
    return means


def _smooth_means(family: Family, counts: Array, size: int) -> Array:
    """Named scores are smooth on each side of the middle rank, and singular only at the ends."""

    def mean(first: int, last: int) -> float:
        low, low_weights = integer_rule(first, min(last, size // 2))
        high, high_weights = integer_rule(size + 1 - last, min(size + 1 - first, size // 2))
        middle = [(size + 1) / 2] * (size % 2 and 2 * first <= size + 1 <= 2 * last)
        scores = score_ranks(family, np.concatenate([low, size + 1 - high, middle]), size)
        weights = np.concatenate([low_weights, high_weights, np.ones(len(middle))])
        return scores[0] + weights @ (scores - scores[0]) / (last - first + 1)

    present, means = counts > 0, np.zeros(counts.shape)
    groups = zip(counts.cumsum(-1)[present].tolist(), counts[present].tolist())
    means[present] = [mean(last - count + 1, last) for last, count in groups]
    return means
