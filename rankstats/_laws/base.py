"""What a law is: a small core, and the capabilities that it may declare besides.

The core is `Law`: the range of an integer K, and its cumulants. That is enough for the moments and
for the normal, Edgeworth and Gaussian-polynomial methods. A law declares each further capability by
inheriting from its class, and every method asks for the capabilities that it needs:

| Capability | The law gives | It gains |
|---|---|---|
| `Tabulated`, in tabulated.py | the number of outcomes at each value | the exact method |
| `Transformable` | its tilted characteristic function | the exact method, at any size |
| `Summable` | the scored items whose sum it is | the exact and the bounded methods |
| `Expandable` | its cumulant generating function (cgf) | the saddlepoint method |
| `Walkable` | its outcomes as the paths through a network | the simulated method |
| `Permuted`, in permuted.py | a network, and what the default needs besides | the exact method |

A `Stack` holds many laws in arrays, for the methods that take a whole batch of tests at once.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

from .._types import Array, Complexes, Counts, Indices, Integers, Ints, Mask, Numbers, Reals, Scores
from .cumulants import MAX_ORDER
from .groups import Groups
from .moves import Expansion
from .networks.base import Network
from .networks.chain import Chain, Link
from .resolution import LATTICE
from .support import Support

MAX_TOP = 2**62  # indices are int64, and a sum of two must fit
MAX_ROUNDED_OUTCOMES = 2**36  # beyond, an error of 1e-12 could round a count to the wrong integer

# Takes an order, and returns the moments 0..order of a family's limiting score function. Any scale
# will do, since only standardised cumulants are made from them.
LimitMoments: TypeAlias = Callable[[int], list[Fraction]]
_Laws = TypeVar("_Laws", bound="Laws")


@dataclass(frozen=True)
class Negated:
    """The limiting moments of the opposite scores."""

    moments: LimitMoments

    def __call__(self, order: int) -> list[Fraction]:
        return [moment * (-1) ** r for r, moment in enumerate(self.moments(order))]


class Laws(ABC):
    """What a `Law` and a `Stack` have in common, which is all that the rules for a p-value read."""

    top: Integers  # the greatest value of K; the least is 0
    resolution = LATTICE
    symmetric = False  # whether top - K has the same law as K
    has_closed_cgf = False  # if so, the saddlepoint method has a direct form
    has_quota = False  # if a fixed number of items is drawn, it has a conditional form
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
    def outcomes(self) -> Integers:
        """The number of equally likely outcomes; 0 if unknown or past `MAX_ROUNDED_OUTCOMES`."""
        return 0

    @property
    def mirror(self: _Laws) -> _Laws:
        """The law of top - K. Its lower tails are this law's upper tails."""
        if not self.symmetric:
            raise NotImplementedError("A law that is not symmetric must give its mirror.")
        return self

    @abstractmethod
    def take(self: _Laws, rows: Array | slice) -> _Laws:
        """Return the laws that belong to some of the points."""

    @abstractmethod
    def row(self, index: int) -> "Law":
        """Return the law that belongs to one point, in its simplest form."""


class Law(Laws):
    """The law of an integer K on 0..top. A `Scale` turns K into the statistic.

    A subclass sets `top` and `size`, and gives `cumulants`. If a few plain values make the law
    again, it also sets `arguments` to them and names its kind, as in
    ``class Rises(Law, kind="rises")``. A pickle then holds that name and those values.
    """

    kind: ClassVar[str | None] = None
    kinds: ClassVar[dict[str, type["Law"]]] = {}

    top: int
    size: int  # the number of observations, which sets the accuracy that is promised
    part_count = 1  # how many distinct independent parts it is the sum of
    max_order = MAX_ORDER  # of the cumulants that it can give
    arguments: tuple[Hashable, ...] = ()

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        cls.kind = kind
        if kind is not None:
            Law.kinds[kind] = cls

    @abstractmethod
    def cumulants(self, order: int) -> list[Fraction]:
        """Return the cumulants of K, from the first up to this order."""

    @property
    def exact_mean(self) -> Fraction:
        return Fraction(self.top, 2) if self.symmetric else self._first_cumulants[0]

    @property
    def mean(self) -> float:
        return self.top / 2 if self.symmetric else float(self.exact_mean)

    @property
    def variance(self) -> float:
        return float(self._first_cumulants[1])

    @cached_property
    def _first_cumulants(self) -> list[Fraction]:
        return self.cumulants(2)

    def take(self: _Laws, rows: Array | slice) -> _Laws:
        return self

    def row(self, index: int) -> "Law":
        return self

    def next_support(self, k: Indices) -> Ints:
        """Return the least point from each k on that is not known to lie in a gap."""
        return k

    def support(self, limit: int, *, prune: bool = True) -> Support | None:
        """Return the points and their probabilities, if the law can list about `limit` or fewer.

        Only a law with wide gaps needs to. With `prune`, a long list may leave out points whose
        probability is negligible.
        """
        return None

    def standardized_cumulants(self, order: int) -> list[float]:
        """Return a list whose entry r is the r-th cumulant of the standardised statistic."""
        return standardize(self.cumulants(max(order, 2)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} observations, 0..{self.top})"


class WithKnownBottom(Laws):
    """Laws that know their least value's probability, where no tilt or saddlepoint exists."""

    @property
    @abstractmethod
    def log_bottom_mass(self) -> Numbers:
        """log P(K = 0)."""

    @property
    @abstractmethod
    def first_gap(self) -> Integers:
        """The least positive support point."""


class Expandable(WithKnownBottom):
    """Laws that have a saddlepoint expansion."""

    @abstractmethod
    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        """Return the expansion at the saddlepoint of each target, in either form."""


class Tilt(ABC):
    """A law reweighted by exp(-sK), so that its mean lies near a target (D1).

    An outcome's probability is its tilted probability times exp(log_norm + s * K). The tilted
    probabilities may add up to less than 1: to about 1 / `quota_odds`, which is the chance that
    independent items meet their quota. `sd` is the tilted standard deviation.
    """

    s: float
    sd: float
    quota_odds: float

    @property
    @abstractmethod
    def log_norm(self) -> float: ...

    @abstractmethod
    def cgf(self, change: Reals) -> Reals:
        """Return an upper bound on the tilted log E exp(-change * K), for each change."""


class Tiltable(Law, WithKnownBottom):
    """A law that can be tilted. The exact method then treats a far tail like a central one."""

    @abstractmethod
    def tilt(self, target: float) -> Tilt:
        """Return a tilt whose mean is near the target, which lies between 0 and the mean."""


class ClosedTransform(NamedTuple):
    """A tilted characteristic function that has a formula.

    `at` takes evenly spaced frequencies omega. It returns the tilted E exp(i omega (K - centre)),
    and the logarithm of the factor that takes a tilted probability at the centre to the true one.
    """

    at: Callable[[Reals], tuple[Complexes, float]]
    cutoff: float  # from this frequency up to pi, the function is negligible
    logarithms: int = 0  # the complex logarithms that one frequency takes
    factors: int = 0  # the complex factors that it multiplies together


class Transformable(Tiltable):
    """A law whose characteristic function has a formula, and a single peak at frequency 0."""

    @abstractmethod
    def transform(self, s: float, centre: int, precision: float) -> ClosedTransform:
        """Return the transform under the tilt s. Below exp(-precision) it is negligible."""


class Summable(Tiltable):
    """A law that adds up scored items, in one or more independent parts."""

    @abstractmethod
    def summands(self) -> Sequence[Groups]:
        """Return the parts. Their sums, each less its `base`, add up to K."""


class Walkable(Law):
    """A law whose outcomes are the paths through a network."""

    @abstractmethod
    def network(self, paths: float) -> Network:
        """Return the network that suits a walk with at most so many paths, which may be inf."""


def chain_of(parts: Iterable[tuple[Walkable, int, int]], paths: float) -> Network:
    """Return the network of a sum. Each part is a law, its unit and its number of copies."""
    links = [
        Link(law.network(paths), unit, copies, law.mean, law.variance)
        for law, unit, copies in parts
    ]
    return Chain(links)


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
    max_order = MAX_ORDER
    pools_groups = False  # if so, its saddlepoints are quick however wide it is

    @abstractmethod
    def standardized_cumulants(self, order: int) -> Reals:
        """Return those of `Law`, with a column for each law; NaN where they need fractions."""

    @abstractmethod
    def lower_tails(self, k: Indices, upper: Mask) -> LowerTails:
        """Return the events K <= k, or K > k where `upper`, each as the lower tail of an urn."""


def standardize(cumulants: list[Fraction], shrink: Fraction = Fraction(1)) -> list[float]:
    """Take cumulants from the first on, and return the standardised ones from order 0 on.

    The one of order r is also multiplied by shrink**(r/2 - 1). That undoes the effect of adding up
    `shrink` independent copies.
    """
    variance = cumulants[1] / shrink
    standardized = [0.0, 0.0, 1.0]
    for r, kappa in enumerate(cumulants[2:], start=3):
        ratio = float(kappa / shrink / variance ** (r // 2))
        standardized.append(ratio / math.sqrt(variance) if r % 2 else ratio)
    return standardized
