"""A law for each set of sizes, and the broadcasting of those sizes."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._laws.base import Law
from .._laws.scale import Scale
from .._samples.rows import equal_rows
from .._types import Array, Flags, Reals
from .printing import NamedLaw
from .scipy_private import Arguments, Keywords, parse_arguments


def real_array(name: str, value: object) -> Reals:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(f"`{name}` must hold real numbers; got {value!r}.")


class LawFamily(stats.rv_discrete):
    """A subclass gives `_law`."""

    def _law(self, *shapes: int) -> tuple[Law, Scale]:
        raise NotImplementedError

    @classmethod
    def _naming(cls, law: Law) -> NamedLaw | None:
        """Return the call of this distribution that has the law, if there is one.

        A result's `null_distribution` then prints as that call.
        """
        return None

    def __repr__(self) -> str:
        return str(self.name)

    def __copy__(self) -> "LawFamily":
        """As SciPy would copy it. A pickle's way would build the law again."""
        twin = type(self).__new__(type(self))
        stats.rv_discrete.__setstate__(twin, self.__getstate__())
        return twin

    def _shape_names(self) -> list[str]:
        return self.shapes.split(", ") if self.shapes else []

    def _broadcast(
        self, args: Arguments, kwds: Keywords, *others: Reals
    ) -> tuple[tuple[int, ...], list[Reals], Iterator[tuple[Law, Scale, Array]]]:
        """The result's shape; loc and `others`, flattened; each valid law with its entries."""
        given, loc = parse_arguments(self, args, kwds)
        named = zip([*self._shape_names(), "loc"], [*given, loc])
        arrays = np.broadcast_arrays(*(real_array(name, value) for name, value in named), *others)
        flat = [array.ravel() for array in arrays]
        shapes, rest = flat[: len(given)], flat[len(given) :]
        usable = self._argcheck(*shapes) & np.isfinite(rest[0])
        for array in rest[1:]:
            usable = usable & ~np.isnan(array)
        valid = np.flatnonzero(usable)

        def laws() -> Iterator[tuple[Law, Scale, Array]]:
            table = np.reshape([shape[valid] for shape in shapes], (len(shapes), len(valid))).T
            for rows in equal_rows(table):
                yield *self._law(*map(int, table[rows[0]])), valid[rows]

        return arrays[0].shape, rest, laws()

    def _one_law(self, *args: ArrayLike, **kwds: ArrayLike) -> tuple[Law, Scale, float]:
        if len(args) + len(kwds) < len(self._shape_names()):
            raise TypeError(f"`dist` must be frozen with its sizes, as {self.name}({self.shapes}).")
        shape, (loc,), laws = self._broadcast(args, kwds)
        found = list(laws)
        if math.prod(shape) != 1 or not found:
            raise ValueError(
                "`dist` must be one distribution, so each of its sizes must be a single valid "
                "number."
            )
        return found[0][0], found[0][1], float(loc[0])

    def _argcheck(self, *args: ArrayLike, **kwds: ArrayLike) -> Flags:
        valid: Flags = np.True_
        for name, shape in zip(self._shape_names(), (*args, *kwds.values())):
            size = real_array(name, shape)
            valid = valid & (size >= 1) & (size < np.inf) & (size == np.floor(size))
        return valid


def names_of(law: Law, family: type[LawFamily] = LawFamily) -> list[NamedLaw]:
    """Return the calls that have the law, from this class of distributions and its subclasses."""
    own = family._naming(law) if "_naming" in vars(family) else None
    below = [named for subclass in family.__subclasses__() for named in names_of(law, subclass)]
    return [own, *below] if own else below
