"""Which values of a law's index K count as one support point, if its scores lie on no lattice."""

from typing import NamedTuple

from .._types import Flags, Indices, Integers


class Resolution(NamedTuple):
    """Which values of K are one support point.

    On a lattice each stands alone. Other scores lie on a grid finer than their own rounding,
    where values within `blur` of each other count as the same sum. If the scores are `crowded`,
    sums that really differ may lie that close too.
    """

    blur: Integers = 0
    crowded: Flags = False

    @property
    def is_lattice(self) -> bool:
        return not (self.blur if isinstance(self.blur, int) else self.blur.any())

    def first(self, k: Indices) -> Indices:
        """Return the least value that is the same point as k."""
        return k - self.blur

    def last(self, k: Indices) -> Indices:
        """Return the greatest value that is the same point as k."""
        return k + self.blur


LATTICE = Resolution()
