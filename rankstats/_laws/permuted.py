"""Laws of a statistic under random permutations, for which the walk is the only exact algorithm."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import cast

import numpy as np

from .._numerics import log_choose
from .._types import Counts, Ints, Logs, Reals
from .base import MAX_ROUNDED_OUTCOMES, Law, Walkable, chain_of
from .networks.base import Network
from .resolution import Resolution

_MAX_SHUFFLED = 10**8  # observations, which a random draw must hold in memory


class Permuted(Walkable):
    """What the default method and the random draws need of such a law, besides its network."""

    # The default method tries the series with cumulants up to each of these orders, in turn.
    series_orders: tuple[int, ...]

    @abstractmethod
    def log_end_mass(self, *, upper: bool) -> float:
        """Return log P(K = top) if `upper`, and else log P(K = 0). It is NaN if not known."""

    @abstractmethod
    def log_modulus(self, omega: Reals) -> Logs:
        """Return a rough estimate of log |E exp(i omega K)|, far from the frequency 0.

        It is large at the frequencies of any clumps in which the values of K lie.
        """

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Return so many random values of K."""

    def _check_order(self, order: int) -> None:
        if order > self.max_order:
            raise ValueError(
                f"This needs the cumulant of order {order}, and this distribution has them only up "
                f"to order {self.max_order}. Ask for a lower `order` or `degree`."
            )


def arrangements(counts: Counts) -> int:
    """Return the number of distinct orders of items in these groups, or 0 if it is too large to
    round a probability by.
    """
    *others, placed = np.sort(counts).tolist()
    total = 1
    for count in others:
        placed += count
        if count > MAX_ROUNDED_OUTCOMES.bit_length():
            return 0
        total *= math.comb(placed, count)
        if total > MAX_ROUNDED_OUTCOMES:
            return 0
    return total


def combined_outcomes(parts: Iterable[tuple[int, int]]) -> int:
    """Return the same for independent parts, from each one's own number and its copies."""
    total = 1
    for outcomes, copies in parts:
        total *= outcomes ** min(copies, MAX_ROUNDED_OUTCOMES.bit_length())
        total *= total <= MAX_ROUNDED_OUTCOMES
    return total


def log_table_chance(rows: Counts, columns: Counts, entries: Counts) -> float:
    """Return the log chance of a table, given its margins. Empty entries may be left out."""
    return _log_arrangements(entries) - _log_arrangements(rows) - _log_arrangements(columns)


def _log_arrangements(counts: Counts) -> float:
    # The largest group comes first, so that its factorial cancels before any rounding.
    counts = np.sort(counts)[::-1]
    return math.fsum(log_choose(counts.cumsum(), counts).tolist())


def shuffled_codes(counts: Counts, rows: int, rng: np.random.Generator) -> Ints:
    """Return rows that each have the numbers of all the items' groups, in a random order."""
    if counts.sum() > _MAX_SHUFFLED:
        raise ValueError(
            f"A random draw shuffles all the observations, which is limited to "
            f"{_MAX_SHUFFLED:.0e} of them; this distribution has {counts.sum()}."
        )
    return rng.permuted(np.tile(np.arange(len(counts)).repeat(counts), (rows, 1)), axis=1)


class PermutedBlocks(Permuted, kind="permuted blocks"):
    """The sum of independent laws on one grid, each of which can take more than one value.

    Each argument describes a distinct law by its kind, its arguments and its number of copies.
    """

    def __init__(self, *blocks: tuple[str, tuple[Hashable, ...], int]) -> None:
        self.arguments = blocks
        self.parts = [(cast(Permuted, Law.kinds[kind](*own)), n) for kind, own, n in blocks]
        laws = [law for law, _ in self.parts]
        self.part_count = len(laws)
        self.top = sum(law.top * copies for law, copies in self.parts)
        self.size = sum(law.size * copies for law, copies in self.parts)
        self.symmetric = all(law.symmetric for law in laws)
        self.max_order = min(law.max_order for law in laws)
        self.series_orders = min((law.series_orders for law in laws), key=max)
        blur = sum(int(law.resolution.blur) * copies for law, copies in self.parts)
        self.resolution = Resolution(blur, any(law.resolution.crowded for law in laws))

    @property
    def outcomes(self) -> int:
        return combined_outcomes((int(law.outcomes), copies) for law, copies in self.parts)

    def cumulants(self, order: int) -> list[Fraction]:
        each = [[kappa * copies for kappa in law.cumulants(order)] for law, copies in self.parts]
        return [sum(kappas, Fraction()) for kappas in zip(*each)]

    def network(self, paths: float) -> Network:
        return chain_of([(law, 1, copies) for law, copies in self.parts], paths)

    def log_end_mass(self, *, upper: bool) -> float:
        return math.fsum(law.log_end_mass(upper=upper) * copies for law, copies in self.parts)

    def log_modulus(self, omega: Reals) -> Logs:
        return np.sum([law.log_modulus(omega) * copies for law, copies in self.parts], axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        each = [law.draw(count * n, rng).reshape(n, count).sum(axis=0) for law, n in self.parts]
        return np.sum(each, axis=0)
