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
from .._types import Array, Counts, Reals
from . import precise
from .normal_scores import expected_normal_order

_MAX_LISTED = 2 * 10**7  # ranks; beyond, a tie's mean score comes from a quadrature rule if it can
_RULE_POINTS = 1000  # about what that rule takes for a group
_RULE_WORK = 10**4  # ranks that could be listed in the time that it takes
_MAX_LISTABLE = 2 * 10**8  # ranks: 1.6 GB for each array
_TOTALS_FIT = 10**6  # ranks; with more, twelve times a sum of squares may pass int64

ScoreRule: TypeAlias = str | Callable[[Array, int], Array]


class Family(NamedTuple):
    """`score(ranks, N)` takes mid-ranks too. Without one, the data are their own scores."""

    score: Callable[[Array, int], Array] | None
    limit_moments: LimitMoments | None = None
    total: precise.Total | None = None  # if the scores are rational; `score` then takes fractions
    named: bool = True
    parity: int = 0  # for irrational scores: 1 if mirrored ranks have equal ones, -1 if opposite


def _wilcoxon(ranks: Array, size: int) -> Array:
    return ranks


def _ansari(ranks: Array, size: int) -> Array:
    return np.minimum(ranks, size + 1 - ranks)


def _side(ranks: Reals, size: int) -> Reals:
    return np.sign(2 * ranks - size - 1)


def _van_der_waerden(ranks: Reals, size: int) -> Reals:
    # From the nearer end, so that mirrored ranks have exactly opposite scores.
    return -_side(ranks, size) * special.ndtri(_ansari(ranks, size) / (size + 1))


def _normal(ranks: Reals, size: int) -> Reals:
    distinct, which = np.unique(_ansari(ranks, size).ravel(), return_inverse=True)
    return -_side(ranks, size) * expected_normal_order(distinct, size)[which].reshape(ranks.shape)


def _klotz(ranks: Reals, size: int) -> Reals:
    return _van_der_waerden(ranks, size) ** 2


def _median(ranks: Array, size: int) -> Array:
    return (2 * ranks > size + 1).astype(ranks.dtype) * 1


def _savage(ranks: Reals, size: int) -> Reals:
    return special.digamma(size + 1) - special.digamma(size + 1 - ranks) - 1


def _mood(ranks: Reals, size: int) -> Reals:
    return (2 * ranks - size - 1) ** 2 / 4


def _conover(ranks: Reals, size: int) -> Reals:
    return ranks**2


def _siegel_tukey(ranks: Array, size: int) -> Array:
    """1 for the least, 2 and 3 for the two greatest, 4 and 5 for the next two least, ..."""

    def whole(low: Array) -> Array:
        high = size + 1 - low
        return np.minimum(np.minimum(2 * low - low % 2, 2 * high - 1 + high % 2), size)

    below, share = ranks // 1, ranks % 1
    return whole(below) * (1 - share) + whole(below + 1) * share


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
    "wilcoxon": Family(_wilcoxon, uniform_moments, precise.wilcoxon_total),
    "van_der_waerden": Family(_van_der_waerden, _normal_moments, parity=-1),
    "normal": Family(_normal, _normal_moments, parity=-1),
    "median": Family(_median, _coin_moments, precise.median_total),
    "savage": Family(_savage, _exponential_moments),
    "mood": Family(_mood, _squared_uniform_moments, precise.mood_total),
    "klotz": Family(_klotz, _chi_square_moments, parity=1),
    "ansari": Family(_ansari, uniform_moments, precise.ansari_total),
    "siegel_tukey": Family(_siegel_tukey, uniform_moments, precise.siegel_tukey_total),
    "conover": Family(_conover, _squared_uniform_moments, precise.conover_total),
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


def group_scores(family: Family, counts: Counts, ties: str) -> Reals:
    """The score of each tie group, for rows of group sizes that have the same total."""
    through = counts.cumsum(-1)
    size = int(through[0, -1])
    if ties == "average" and counts.shape[1] < size and family.score is not _wilcoxon:
        if family.total:
            whole = through if size <= _TOTALS_FIT else through.astype(object)
            return _means(family.total, whole, counts, size).astype(float)
        few_groups = size > _MAX_LISTED and counts.shape[1] * _RULE_POINTS < size
        if family.named and (few_groups or counts.size * _RULE_WORK < size):
            return _smooth_means(family, counts, size)
        _check_listable(size)
        each = score_ranks(family, np.arange(1.0, size + 1), size)
        parts = chunks(len(counts), size, 1 << 20)
        return np.concatenate([_listed_means(each, counts[part]) for part in parts])
    midranks = np.minimum(through - (counts - 1) / 2, size)
    if family.named:
        return score_ranks(family, midranks, size)
    _check_listable(size)
    rows = zip(midranks, counts, through)
    return np.array([score_ranks(family, r.repeat(t), size)[end - 1] for r, t, end in rows])


def precise_scores(family: Family, counts: Counts, ties: str) -> Array | None:
    """One row of `group_scores` as fractions, if the family has a closed form."""
    is_savage = family.score is _savage
    most = precise.MAX_RATIONAL if family.total else precise.MAX_IRRATIONAL * is_savage
    if np.count_nonzero(counts) > most:
        return None
    seen, size = counts[counts > 0], int(counts.sum())
    through = seen.cumsum().astype(object)
    if ties == "average":
        scores = _means(
            family.total or precise.savage_total, through, precise.as_fractions(seen), size
        )
    else:
        midranks = through - precise.as_fractions(seen - 1) / 2
        scores = (
            precise.savage_scores(midranks, size)
            if is_savage
            else score_ranks(family, midranks, size)
        )
    return precise.as_fractions(scores)[(counts > 0).cumsum() - 1]


def stand_in_scores(family: Family, counts: Counts, ties: str) -> Array | None:
    """Return arbitrary fractions for one row of groups, with the symmetry of the family's scores.

    Two outcomes with the same sum of these have the same sum of the true scores. A family with no
    such symmetry gives None.
    """
    if not family.parity:
        return None
    seen = counts[counts > 0]
    size = int(seen.sum())

    def stand_in(last_rank: int, count: int) -> Fraction:
        doubled_midrank = 2 * last_rank - count + 1
        if ties == "midrank" or (count == 1 and doubled_midrank == size + 1):
            return precise.mirrored_score(doubled_midrank, size, family.parity)
        through = precise.mirrored_total(last_rank, size, family.parity)
        before = precise.mirrored_total(last_rank - count, size, family.parity)
        return (through - before) / count

    scores = np.array(list(map(stand_in, seen.cumsum().tolist(), seen.tolist())), dtype=object)
    return scores[(counts > 0).cumsum() - 1]


def _means(total: precise.Total, through: Array, counts: Array, size: int) -> Array:
    return np.diff(total(through, size), prepend=0) / np.maximum(12 * counts, 1)


def _check_listable(size: int) -> None:
    if size > _MAX_LISTABLE:
        raise ValueError(
            f"These `scores` must be listed for every rank, which is limited to "
            f"{_MAX_LISTABLE:.0e} observations; got {size}. Use a named family, with "
            "ties='midrank'."
        )


def _listed_means(each: Reals, counts: Counts) -> Reals:
    present, means = counts > 0, np.zeros(counts.shape)
    sizes, each = counts[present], np.tile(each, len(counts))
    starts = sizes.cumsum() - sizes
    rough = np.add.reduceat(each, starts) / sizes
    # One correction makes the mean of equal scores equal to them.
    means[present] = rough + np.add.reduceat(each - rough.repeat(sizes), starts) / sizes
    return means


def _smooth_means(family: Family, counts: Counts, size: int) -> Reals:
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
