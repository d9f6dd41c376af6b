"""Kendall's S with ties in both variables, which is also the law of Jonckheere's statistic."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._numerics import chunks
from .._types import Counts, Indices, Ints, Logs, Mask, Reals
from .clumps import log_modulus
from .concordance_moments import MAX_ORDER, concordance_moments, run_count
from .cumulants import cumulants_from_moments
from .networks.base import Network
from .networks.concordance import (
    concordance_network,
    extreme_concordance,
    pairs_among,
    tied_pairs,
    untied_pairs,
)
from .networks.linear import Margin
from .networks.table import corner_table
from .permuted import Permuted, arrangements, log_table_chance, shuffled_codes

# With more runs of tie groups than this, the sixth cumulant takes over a tenth of a second. The
# samples are then so large that the fourth is enough.
_MAX_RUNS_FOR_SIXTH = 2000


class Concordance(Permuted, kind="concordance"):
    """The law of S less its least value, given the sizes of both variables' tie groups in order."""

    max_order = MAX_ORDER

    def __init__(self, first: tuple[int, ...], second: tuple[int, ...]) -> None:
        self.arguments = first, second
        self.first = np.array(first, dtype=np.int64)
        self.second = np.array(second, dtype=np.int64)
        self.size = int(self.first.sum())
        self.least, most = extreme_concordance(self.first, self.second)
        self.top = most - self.least
        self.symmetric = first == first[::-1] or second == second[::-1]
        is_quick = run_count(self.first) + run_count(self.second) <= _MAX_RUNS_FOR_SIXTH
        self.series_orders = (2, 4, 6) if is_quick else (2, 4)

    def network(self, paths: float) -> Network:
        return concordance_network(self.first, self.second, 1, paths)

    @cached_property
    def outcomes(self) -> int:
        return min(filter(None, map(arrangements, (self.first, self.second))), default=0)

    @property
    def exact_mean(self) -> Fraction:
        return Fraction(-self.least)

    @cached_property
    def variance(self) -> float:
        """Kendall's formula, in the numbers of pairs and of triples that are not all tied."""
        n = self.size
        pairs = untied_pairs(self.first) * untied_pairs(self.second)
        triples = _untied_triples(self.first) * _untied_triples(self.second)
        return pairs / math.comb(n, 2) + 2 / 3 * triples / max(math.comb(n, 3), 1)

    def cumulants(self, order: int) -> list[Fraction]:
        self._check_order(order)
        kappas = cumulants_from_moments(concordance_moments(self.first, self.second, order))
        return [self.exact_mean, *kappas[1:]]

    def log_end_mass(self, *, upper: bool) -> float:
        columns = self.second if upper else self.second[::-1]
        return log_table_chance(self.first, columns, corner_table(self.first, columns)[2])

    def log_modulus(self, omega: Reals) -> Logs:
        """S is nearly a multiple of Spearman's statistic, so it has about the same clumps.

        Besides, its parity changes only with the number of pairs that tie in both variables. Taking
        that number to be Poisson gives the height of a peak at the frequency pi.
        """
        margins = [Margin(2 * own.cumsum() - own, own) for own in (self.first, self.second)]
        squares = math.prod(margin.sum_of_squares() for margin in margins)
        multiple = math.sqrt(self.variance * (self.size - 1) / squares)
        tied_in_both = tied_pairs(self.first) * tied_pairs(self.second) / pairs_among(self.size)
        parity = -2 * tied_in_both - (math.pi - omega) ** 2 * self.variance / 2
        return np.logaddexp(log_modulus(margins[0], margins[1], omega * multiple), parity)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        first = np.arange(len(self.first)).repeat(self.first)
        drawn = np.empty(count, dtype=np.int64)
        for rows in chunks(count, self.size):
            second = shuffled_codes(self.second, len(drawn[rows]), rng)
            drawn[rows] = kendall_score(np.broadcast_to(first, second.shape), second)
        return drawn - self.least


def _untied_triples(counts: Counts) -> int:
    sizes, groups = np.unique(counts, return_counts=True)
    tied = sum(math.comb(t, 3) * each for t, each in zip(sizes.tolist(), groups.tolist()))
    return math.comb(int(counts.sum()), 3) - tied


def kendall_score(first: Indices, second: Indices, counts: Counts | None = None) -> Ints:
    """Return S for rows of observations, which are given by their places in the two margins.

    Put the observations in order of the first variable. Two values of the second differ first in
    some binary digit. For each digit, bring together the observations whose higher digits agree,
    and count the pairs among them in which a 0 precedes a 1, less those in which it follows. The
    work is N log N.
    """
    if second.max() > first.max():
        first, second = second, first
    weights = np.ones_like(first) if counts is None else counts
    columns = [first, second, weights]
    order = first.argsort(axis=-1)
    score = np.zeros(len(first), dtype=np.int64)
    for digit in reversed(range(int(second.max()).bit_length())):
        first, second, weights = columns = [np.take_along_axis(a, order, -1) for a in columns]
        is_one = (second >> digit & 1).astype(bool)
        starts_set = np.diff(second >> digit + 1, prepend=-1) != 0
        starts_tie = starts_set | (np.diff(first, prepend=-1) != 0)
        ones = _sums_before(weights * is_one, starts_set, starts_tie)
        zeros = _sums_before(weights * ~is_one, starts_set, starts_tie)
        score += (weights * np.where(is_one, zeros, -ones)).sum(-1)
        order = is_one.argsort(axis=-1, kind="stable")
    return score


def _sums_before(weights: Counts, starts_set: Mask, starts_tie: Mask) -> Counts:
    """Return the weight from the start of each observation's set to the start of its tie."""
    before = weights.cumsum(-1) - weights
    to_tie, to_set = (
        np.maximum.accumulate(before * own, axis=-1) for own in (starts_tie, starts_set)
    )
    return to_tie - to_set
