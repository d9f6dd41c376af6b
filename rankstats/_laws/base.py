"""What every law, and every stack of laws, offers to the methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias, TypeVar

from .._types import Array, Counts, Indices, Integers, Ints, Mask, Numbers, Reals, Scores
from .groups import Groups
from .moves import Expansion
from .resolution import LATTICE
from .support import Support

MAX_TOP = 2**62  # indices are int64, and a sum of two must fit
MAX_ROUNDED_OUTCOMES = 2**36  # beyond, an error of 1e-12 could round a count to the wrong integer

# order -> the moments 0..order of a family's limiting score function, on any scale.
LimitMoments: TypeAlias = Callable[[int], list[Fraction]]
_Laws = TypeVar("_Laws", bound="Laws")
_Expandable = TypeVar("_Expandable", bound="Expandable")


@dataclass(frozen=True)
class Negated:
    """The limiting moments of the opposite scores."""

    moments: LimitMoments

    def __call__(self, order: int) -> list[Fraction]:
        return [moment * (-1) ** r for r, moment in enumerate(self.moments(order))]


class Laws(ABC):
    """A `Law` or a `Stack`: all that the p-value rules read."""

    top: Integers
    resolution = LATTICE
    symmetric = False
    has_closed_cgf = False  # so a direct saddlepoint expansion
    has_quota = False  # a fixed number of items is drawn, so there is a conditional expansion
    limit_moments: LimitMoments | None = None

    @property
    @abstractmethod
    def exact_mean(self) -> Fraction | Array: ...

    @property
    @abstractmethod
    def mean(self) -> Numbers: ...

    @property
    @abstractmethod
    def variance(self) -> Numbers: ...

    @property
    @abstractmethod
    def outcomes(self) -> Integers:
        """The number of equally likely outcomes, or 0 past `MAX_ROUNDED_OUTCOMES`."""

    @abstractmethod
    def take(self: _Laws, rows: Array | slice) -> _Laws:
        """The laws of some of the points."""

    @abstractmethod
    def row(self, index: int) -> "Law":
        """The law of one point, in its simplest form."""


class Expandable(Laws):
    """Laws that also have what the saddlepoint reads."""

    @property
    @abstractmethod
    def log_bottom_mass(self) -> Numbers:
        """log P(K = 0)."""

    @property
    @abstractmethod
    def first_gap(self) -> Integers:
        """The least positive support point."""

    @property
    def mirror(self: _Expandable) -> _Expandable:
        """The law of top - K."""
        return self

    @abstractmethod
    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        """The expansion at the saddlepoint of `target`."""


class Urns(NamedTuple):
    """A row of groups for each urn. Scores never decrease along it, and groups may be empty."""

    scores: Scores
    counts: Counts

    def take(self, urns: Array) -> "Urns":
        return Urns(self.scores[urns], self.counts[urns])


class LowerTails(NamedTuple):
    """Event i: the scores taken from the urn numbered urn[i] add up to at most target[i]."""

    urns: Urns
    urn: Indices
    quota: Counts | None  # at most half the items; None for signs
    target: Scores


class Stack(Laws):
    """Many laws in one object, each with one point. Its numbers have an entry for each law."""

    top: Array
    counts: Array  # of each urn's groups
    size: int  # the most observations in a law
    width: int  # the groups in each urn, some of which may be empty

    @abstractmethod
    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        """The events K <= k, or K > k where `upper`."""


class Tilt(ABC):
    """A law reweighted by exp(-sK), so that its mean lies near a target.

    An outcome's probability is its tilted probability times exp(log_norm + s * K). The tilted
    law is that of independent items, which meet any quota with probability 1 / `quota_odds`.
    """

    s: float
    sd: float
    quota_odds: float

    @property
    @abstractmethod
    def log_norm(self) -> float: ...

    @abstractmethod
    def cgf(self, change: Reals) -> Reals:
        """A bound on the tilted log E exp(-change * K), over outcomes that meet the quota."""


class Law(Expandable):
    """The law of an integer K on 0..top; a `Scale` turns K into the statistic."""

    top: int
    size: int  # observations
    part_count = 1  # distinct independent parts
    sizes: tuple[int, ...] = ()  # all the arguments of a law that has no scores to give

    @property
    def exact_mean(self) -> Fraction:
        return Fraction(self.top, 2)

    @property
    def mean(self) -> float:
        return self.top / 2

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def cumulants(self, order: int) -> list[Fraction]:
        """The cumulants 1..order."""

    @abstractmethod
    def tilt(self, target: float) -> Tilt: ...

    @abstractmethod
    def summands(self) -> Sequence[Groups]:
        """Independent parts whose sums, less their bases, add up to K."""

    def take(self: _Laws, rows: Array | slice) -> _Laws:
        return self

    def row(self, index: int) -> "Law":
        return self

    def next_support(self, k: Indices) -> Ints:
        """The least point from k on that is not known to lie in a gap of the support."""
        return k

    def support(self, limit: int, *, prune: bool = True) -> Support | None:
        """The points and probabilities of a law with gaps, unless far more than `limit`."""
        return None

    def standardized_cumulants(self, order: int) -> list[float]:
        """Entry r is the r-th cumulant of the standardised statistic, for r = 0..order."""
        return standardize(self.cumulants(max(order, 2)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} observations, 0..{self.top})"


def standardize(cumulants: list[Fraction], shrink: Fraction = Fraction(1)) -> list[float]:
    """Cumulants 0.. of the standardised variable, the r-th times shrink**(r/2 - 1)."""
    variance = cumulants[1] / shrink
    return [0.0, 0.0, 1.0] + [
        float(kappa / shrink / variance ** (r // 2)) / (math.sqrt(variance) if r % 2 else 1)
        for r, kappa in enumerate(cumulants[2:], start=3)
    ]
