"""Laws that can count their outcomes at every value. This is the simplest way to an exact law."""

from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from .base import MAX_ROUNDED_OUTCOMES, Law
from .cumulants import cumulants_from_moments

_SECONDS_PER_VALUE = 1e-6  # about what Python's integers take for a few operations


class Tabulated(Law):
    """A subclass sets `top` and `size`, and gives `count_ways`.

    If counting is slow, it should also give `counting_seconds`, so that the exact method can refuse
    at once, and `cumulants`, so that the approximations need no table.
    """

    @abstractmethod
    def count_ways(self) -> Sequence[int]:
        """Return the number of equally likely outcomes at each value from 0 to `top`."""

    @property
    def counting_seconds(self) -> float:
        """A rough prediction of the time that `count_ways` takes."""
        return _SECONDS_PER_VALUE * (self.top + 1)

    @cached_property
    def ways(self) -> list[int]:
        return [int(count) for count in self.count_ways()]

    @property
    def outcomes(self) -> int:
        total = sum(self.ways)
        return total if total <= MAX_ROUNDED_OUTCOMES else 0

    def cumulants(self, order: int) -> list[Fraction]:
        power_sums = [
            sum(count * k**r for k, count in enumerate(self.ways)) for r in range(order + 1)
        ]
        return cumulants_from_moments([Fraction(each, power_sums[0]) for each in power_sums])

    @cached_property
    def mirror(self) -> "Tabulated":
        return self if self.symmetric else _Mirrored(self)


class _Mirrored(Tabulated):
    """The law of top - K."""

    def __init__(self, law: Tabulated) -> None:
        self.law = law
        self.top = law.top
        self.size = law.size

    def count_ways(self) -> Sequence[int]:
        return self.law.ways[::-1]

    @property
    def counting_seconds(self) -> float:
        return self.law.counting_seconds

    @property
    def exact_mean(self) -> Fraction:
        return self.top - self.law.exact_mean
