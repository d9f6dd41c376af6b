"""Sums that lie too near the observed one for floating point to put them in order (D31).

Among crowded scores such a sum may be a true tie, or may differ in its twentieth digit. Where the
scores are known as fractions and the outcomes are few, they are listed in long integers. Otherwise
only the observed outcome surely ties, with those that the scores' symmetry makes equal to it. If
any other sum lies near, the p-value is bounded by two readings: that it ties, and that it does not.
"""

from typing import NamedTuple

import numpy as np

from ..._laws.base import Laws
from ..._laws.grids.parts import FEW_RANKED, RealPart, all_fractions, end_to_end
from ..._laws.groups import Subset
from ..._methods.answer import Answer
from ..._methods.base import Evaluator, Method
from ..._methods.bounded.bracket import ROUNDING_MARGIN
from ..._methods.exact.budget import Limits
from ..._methods.exact.split_up.long_sums import LongSums, list_long_sums, may_be_listed
from ..._numerics import log_binomial, log_binomial_peak, log_complement, run_starts
from ..._types import Array, Counts, Flags, Indices, Logs, Mask
from .pvalues import Observation, TailRule, from_tails

# Fractions become multiples of 2**-_BITS, and sums within 2**-_TIE_BITS are ties: far above the
# error of an irrational score, and far below any difference that a few dozen items can make.
_BITS, _TIE_BITS = 420, 340
_MARGIN = 2 ** (_BITS - _TIE_BITS)


class _LongScores(NamedTuple):
    """The parts with their scores as long integers, and the observed sum of those."""

    parts: list[Subset]
    total: int


class Draw(NamedTuple):
    """How many of each group the first sample took, as far as the p-value needs to know."""

    log_chance: float  # of taking just these counts
    is_mirrored: bool  # whether every outcome has a mirror image about the mean
    precise: _LongScores | None  # the true scores, if they are known and few
    stand_ins: _LongScores | None  # otherwise scores that show which sums surely tie
    lists_first: bool  # whether the scores are so crowded that nearly every sum has a neighbour

    @classmethod
    def of(cls, parts: list[RealPart], taken: list[Array], precise: list[Array] | None) -> "Draw":
        """`precise` has each part's scores as fractions, if the grid was made from those."""
        ranked = max(part.ranked for part in parts)
        lists_first = precise is not None and not 0 < ranked <= FEW_RANKED
        each_scores = precise or [part.scores for part in parts]
        groups = list(map(_distinct_groups, parts, each_scores, taken))
        stand_ins = None
        is_listable = may_be_listed([len(each.scores) for each in groups])
        is_listable &= all(each.scores.ndim == 1 for each in groups)
        if not precise and is_listable:
            stand_ins = all_fractions([part.stand_ins for part in parts])
        return cls(
            _log_chance(groups),
            all(map(_is_mirrored, groups)),
            _long_scores(parts, precise, taken) if precise and is_listable else None,
            _long_scores(parts, stand_ins, taken) if stand_ins else None,
            lists_first,
        )


class _Groups(NamedTuple):
    """One part's distinct scores, the items that have each, and how many of those were taken.

    If they have a row for each of several parts, a score may repeat. Outcomes that swap such items
    are then not known to tie, which errs on the safe side.
    """

    scores: Array
    counts: Counts
    taken: Counts


def _distinct_groups(part: RealPart, scores: Array, taken: Array) -> _Groups:
    order = scores.argsort(kind="stable")
    if scores.ndim > 1:
        return _Groups(np.take_along_axis(scores, order, 1), part.counts[order], taken[order])
    starts = run_starts(scores[order])
    counts = np.add.reduceat(part.counts[order], starts)
    return _Groups(scores[order][starts], counts, np.add.reduceat(taken[order], starts, dtype=int))


def _log_chance(groups: list[_Groups]) -> float:
    """Return the log chance of the counts taken, which is a product of hypergeometric ones."""
    tables = [np.atleast_2d(each.counts) for each in groups]
    lengths = np.repeat([each.shape[1] for each in tables], [len(each) for each in tables])
    counts = end_to_end(tables)
    taken = end_to_end([each.taken for each in groups])
    quotas, sizes = (np.add.reduceat(each, lengths.cumsum() - lengths) for each in (taken, counts))
    logs = log_binomial(counts, taken, quotas.repeat(lengths), sizes.repeat(lengths))
    return float(logs.sum() - np.sum(log_binomial_peak(sizes, quotas)))


def _is_mirrored(groups: _Groups) -> bool:
    scores, counts, _ = groups
    return bool((scores == -scores[..., ::-1]).all() and (counts == counts[..., ::-1]).all())


def _long_scores(parts: list[RealPart], fractions: list[Array], taken: list[Array]) -> _LongScores:
    long_parts = []
    total = 0
    for part, scores, own in zip(parts, fractions, taken):
        groups = _distinct_groups(part, scores * 2**_BITS // 1, own)
        long_parts.append(Subset(groups.scores, groups.counts, part.quota))
        total += groups.scores @ groups.taken.astype(object)
    return _LongScores(long_parts, total)


class _ListedSums(Observation):
    """One outcome among all of them, listed."""

    def __init__(self, sums: LongSums, total: int) -> None:
        self.sums, self.total = sums, total
        self.symmetric = False
        self.above_mean = self.above_reflection = np.array([total > sums.mean])

    def on(self, rows: Mask) -> "_ListedSums":
        return self

    def beyond(self, upper: Flags, *, strict: bool, reflected: bool = False) -> Answer:
        point = 2 * self.sums.mean - self.total if reflected else self.total
        upper = bool(np.all(upper))
        margin = _MARGIN * (1 if upper == strict else -1)
        return Answer.exact(np.array([self.sums.log_tail(point + margin, upper=upper)]))


class _BothReadings(Observation):
    """The value takes all the sums within the blur to be ties, and the bounds take any view.

    `log_ties` has the log chances of the sure ties: a row for the observed sums, and a row for
    their reflections about the mean.
    """

    def __init__(self, evaluator: Evaluator[Laws], k: Indices, log_ties: Logs) -> None:
        super().__init__(evaluator, k)
        self.log_ties = log_ties

    def on(self, rows: Mask) -> "_BothReadings":
        return _BothReadings(self.evaluator, self.k[rows], self.log_ties[:, rows])

    def beyond(self, upper: Flags, *, strict: bool, reflected: bool = False) -> Answer:
        through = super().beyond(upper, strict=False, reflected=reflected)
        past = super().beyond(upper, strict=True, reflected=reflected)
        sure = self.log_ties[int(reflected)]
        # Where an approximation had to stand in, nothing is known.
        surely_past, most = np.fmax(past.logs[1], -np.inf), np.fmin(through.logs[2], 0)
        least, answer = np.logaddexp(surely_past, sure), past if strict else through
        tolerance = Limits(0, 0, self.evaluator.law.row(0).size).tolerance
        with np.errstate(invalid="ignore"):
            rows = (most - least > tolerance - 1e-15 * most) & ~np.isnan(answer.logs[1])
        if rows.any():
            low, high = least - ROUNDING_MARGIN, np.minimum(most + ROUNDING_MARGIN, 0)
            if strict:
                low, high = surely_past - ROUNDING_MARGIN, high + log_complement(sure - high)
            both = Answer.of(np.array([np.clip(answer.log, low, high), low, high]), "bounded")
            both.doubtful = through.doubtful | past.doubtful
            answer[rows] = both[rows]
        return answer


def _by_listing(draws: list[Draw], tails: TailRule) -> Answer | None:
    """Return exact p-values from the true scores, unless those are unknown or too many."""
    precise = draws[0].precise
    if not precise or not (sums := list_long_sums(precise.parts)):
        return None
    answer = Answer.missing(len(draws))
    for row, draw in enumerate(draws):
        assert draw.precise
        answer[row : row + 1] = from_tails(_ListedSums(sums, draw.precise.total), tails)
    return answer


def _log_chances_of_ties(draws: list[Draw]) -> Logs | None:
    """Return the log chances of the sums that tie by the scores' symmetry, if they can be listed.

    There is a row for the observed sums and a row for their reflections.
    """
    stand_ins = draws[0].stand_ins
    if not stand_ins or not (sums := list_long_sums(stand_ins.parts)):
        return None
    totals = [draw.stand_ins.total for draw in draws if draw.stand_ins]
    points = [totals, [2 * sums.mean - total for total in totals]]
    return np.array([[sums.log_mass(x - _MARGIN, x + _MARGIN) for x in row] for row in points])


def crowded_pvalues(
    method: Method, evaluator: Evaluator[Laws], k: Indices, tails: TailRule, draws: list[Draw]
) -> Answer:
    """As `log_pvalues`, for a method that vouches for its answers. The draws share one law."""
    first = draws[0]
    if first.lists_first and (listed := _by_listing(draws, tails)):
        return listed
    log_chances = np.array([draw.log_chance for draw in draws])
    is_mirrored = first.is_mirrored or evaluator.law.symmetric
    log_ties = np.array([log_chances, np.where(is_mirrored, log_chances, -np.inf)])
    answer = from_tails(_BothReadings(evaluator, k, log_ties), tails)
    # Listing is slow, so it is kept for the case that some other sum lies near.
    if not first.lists_first and not answer.is_exact.all():
        if listed := _by_listing(draws, tails):
            return listed
        if (more_ties := _log_chances_of_ties(draws)) is not None:
            answer = from_tails(_BothReadings(evaluator, k, more_ties), tails)
    answer.blame_blur(method._width or 0)
    return answer
