"""What a test supplies to the driver: how it ranks its data, poses its law, and resamples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from ..._types import Array, Indices, Ints
from .posing import Posed

RankedT = TypeVar("RankedT", bound="Ranked")


class Ranked(Protocol):
    """Some rows of data, reduced to what their test depends on. `Ties` is one such form."""

    @property
    def rows(self) -> Indices:
        """Their places in the arrays that were ranked."""

    @property
    def values(self) -> Array:
        """Rows of distinct values in increasing order, to be searched for broken ties."""

    def take(self: RankedT, own: Indices) -> RankedT: ...


class Resampling(NamedTuple):
    """One row as `scipy.stats.permutation_test` takes it, with the `data` in their observed order.

    `statistic` takes the resampled data and `axis`. It returns integers that differ from the law's
    K by a constant. The data are best given as positions or ranks, whose type SciPy is free to
    change.
    """

    data: tuple[Ints, ...]
    statistic: Callable[..., Ints]
    permutation_type: str
    outcomes: int  # the number of permutations, or any number beyond what could be resampled


@dataclass(frozen=True)
class Design(Generic[RankedT]):
    """The steps that differ from one test to another."""

    rank: Callable[..., Iterable[RankedT]]  # takes one chunk's arrays
    pose: Callable[[RankedT], Posed]
    resample: Callable[[Posed, int], Resampling]  # takes the number of a posed row
    # The nanoseconds that Numba's kernels would save on these rows, if any serve the test.
    saving: Callable[[RankedT], float] | None = None
    ties_matter: bool = True  # if so, ties that rounding has broken are warned of
