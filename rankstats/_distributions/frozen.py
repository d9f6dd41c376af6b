"""A distribution with its sizes and its default method fixed."""

import copy
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._laws.base import Law
from .._laws.scale import Scale
from .._methods.names import MethodLike, resolve
from .._types import Floats
from .scipy_private import Arguments, FrozenBase, Keywords

if TYPE_CHECKING:
    from .base import RankDistribution

OneDistribution: TypeAlias = "FrozenDistribution | RankDistribution"


class FrozenDistribution(FrozenBase):
    """SciPy's frozen distribution, whose functions also take ``method=``."""

    def __init__(
        self, dist: "RankDistribution", args: Arguments, kwds: Keywords, method: MethodLike
    ) -> None:
        resolve(method)
        self.dist, self.args, self.kwds, self.method = copy.copy(dist), args, kwds, method
        self.dist.random_state = None
        self.a, self.b = dist.support(*args[: dist.numargs], **{**kwds, "loc": 0})
        dist.support(*args, **kwds)  # reports a surplus or repeated argument now

    def _call(self, name: str, method: MethodLike | None, *point: ArrayLike) -> Floats:
        method = self.method if method is None else method
        return getattr(self.dist, name)(*point, *self.args, method=method, **self.kwds)

    def _pair(self, name: str, method: MethodLike | None, x: ArrayLike) -> tuple[Floats, Floats]:
        low, high = np.asarray(self._call(name, method, x))
        return low, high

    def _one_law(self) -> tuple[Law, Scale, float]:
        return self.dist._one_law(*self.args, **self.kwds)

    def pmf(self, k: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("pmf", method, k)

    def logpmf(self, k: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("logpmf", method, k)

    def cdf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("cdf", method, x)

    def logcdf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("logcdf", method, x)

    def sf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("sf", method, x)

    def logsf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("logsf", method, x)

    def ppf(self, q: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("ppf", method, q)

    def isf(self, q: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        return self._call("isf", method, q)

    def interval(
        self, confidence: ArrayLike, *, method: MethodLike | None = None
    ) -> tuple[Floats, Floats]:
        return self._pair("interval", method, confidence)

    def cdf_bounds(
        self, x: ArrayLike, *, method: MethodLike | None = None
    ) -> tuple[Floats, Floats]:
        return self._pair("cdf_bounds", method, x)

    def sf_bounds(self, x: ArrayLike, *, method: MethodLike | None = None) -> tuple[Floats, Floats]:
        return self._pair("sf_bounds", method, x)

    def median(self, *, method: MethodLike | None = None) -> Floats:
        return self._call("median", method)

    def cumulant(self, order: int) -> Floats:
        return self.dist.cumulant(order, *self.args, **self.kwds)


def as_frozen(dist: OneDistribution) -> FrozenDistribution:
    """The `dist` argument of a helper: frozen already, or with no sizes to give."""
    if isinstance(dist, FrozenDistribution):
        return dist
    if hasattr(dist, "_one_law") and not dist.numargs:
        return dist.freeze()
    raise TypeError(
        "`dist` must be a frozen distribution of rankstats, such as wilcoxon_u(10, 12), "
        f"or a LinearRank; got {dist!r}."
    )
