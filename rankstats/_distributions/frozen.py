"""A distribution with its sizes and its default method fixed."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._laws.base import Law
from .._laws.scale import Scale
from .._methods.names import MethodLike, resolve
from .._types import Array, Floats, Reals
from .docstrings import PAIR, POINTS, SEVERAL, with_sections
from .family import LawFamily
from .pages import tail_from_page
from .printing import call
from .sampling import RandomSource
from .scipy_private import Arguments, FrozenBase, Keywords, parse_arguments

OneDistribution: TypeAlias = "FrozenDistribution | LawFamily"


class FrozenDistribution(FrozenBase):
    """SciPy's frozen distribution, whose functions also take ``method=``."""

    def __init__(
        self, dist: LawFamily, args: Arguments, kwds: Keywords, method: MethodLike
    ) -> None:
        resolve(method)
        self.dist, self.args, self.kwds, self.method = copy.copy(dist), args, kwds, method
        self.dist.random_state = None
        self.a, self.b = dist.support(*args[: dist.numargs], **{**kwds, "loc": 0})
        dist.support(*args, **kwds)  # reports a surplus or repeated argument now

    def __repr__(self) -> str:
        method = None if self.method == "auto" else self.method
        return call(repr(self.dist), *self.args, **self.kwds, method=method)

    def _tail(self, name: str, method: MethodLike | None, x: ArrayLike) -> Floats:
        method = self.method if method is None else method
        if isinstance(method, str) and method in ("auto", "exact"):
            upper = name.endswith("sf")
            if found := tail_from_page(self.dist, self.args, self.kwds, x, upper=upper):
                return found[name.startswith("log")]
        return self._call(name, method, x)

    def _call(self, name: str, method: MethodLike | None, *point: ArrayLike) -> Floats:
        method = self.method if method is None else method
        return getattr(self.dist, name)(*point, *self.args, method=method, **self.kwds)

    def _pair(self, name: str, method: MethodLike | None, x: ArrayLike) -> tuple[Floats, Floats]:
        low, high = np.asarray(self._call(name, method, x))
        return low, high

    def _one_law(self) -> tuple[Law, Scale, float]:
        return self.dist._one_law(*self.args, **self.kwds)

    def _named_arguments(self) -> dict[str, Array]:
        """Return copies of the sizes by their names, and of any `loc` that is not 0."""
        sizes, loc = parse_arguments(self.dist, self.args, self.kwds)
        named = {name: np.array(size) for name, size in zip(self.dist._shape_names(), sizes)}
        return named | ({"loc": np.array(loc)} if np.any(loc) else {})

    @with_sections()
    def pmf(self, k: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """P(T = k)."""
        return self._call("pmf", method, k)

    @with_sections()
    def logpmf(self, k: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """log P(T = k), accurate where the probability underflows."""
        return self._call("logpmf", method, k)

    @with_sections()
    def cdf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """P(T <= x)."""
        return self._tail("cdf", method, x)

    @with_sections()
    def logcdf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """log P(T <= x), accurate where the probability underflows."""
        return self._tail("logcdf", method, x)

    @with_sections()
    def sf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """P(T > x)."""
        return self._tail("sf", method, x)

    @with_sections()
    def logsf(self, x: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """log P(T > x), accurate where the probability underflows."""
        return self._tail("logsf", method, x)

    @with_sections()
    def ppf(self, q: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """The quantile: the smallest value of the statistic whose cdf is at least q."""
        return self._call("ppf", method, q)

    @with_sections()
    def isf(self, q: ArrayLike, *, method: MethodLike | None = None) -> Floats:
        """The upper quantile: the smallest value of the statistic whose sf is at most q."""
        return self._call("isf", method, q)

    @with_sections(PAIR)
    def interval(
        self, confidence: ArrayLike, *, method: MethodLike | None = None
    ) -> tuple[Floats, Floats]:
        """The two quantiles that each leave a tail of at most (1 - confidence) / 2."""
        return self._pair("interval", method, confidence)

    @with_sections(PAIR)
    def cdf_bounds(
        self, x: ArrayLike, *, method: MethodLike | None = None
    ) -> tuple[Floats, Floats]:
        """Bounds that hold P(T <= x): that value twice if exact, and NaN for an approximation."""
        return self._pair("cdf_bounds", method, x)

    @with_sections(PAIR)
    def sf_bounds(self, x: ArrayLike, *, method: MethodLike | None = None) -> tuple[Floats, Floats]:
        """Bounds that hold P(T > x): that value twice if exact, and NaN for an approximation."""
        return self._pair("sf_bounds", method, x)

    @with_sections()
    def median(self, *, method: MethodLike | None = None) -> Floats:
        """The smallest value of the statistic whose cdf is at least one half."""
        return self._call("median", method)

    @with_sections()
    def cumulant(self, order: int) -> Floats:
        """The exact cumulant of an order from 1 to 64."""
        return self.dist.cumulant(order, *self.args, **self.kwds)

    @with_sections()
    def mean(self) -> Floats:
        """The exact mean."""
        return super().mean()

    @with_sections()
    def var(self) -> Floats:
        """The exact variance."""
        return super().var()

    @with_sections()
    def std(self) -> Floats:
        """The exact standard deviation."""
        return super().std()

    @with_sections()
    def entropy(self) -> Floats:
        """The entropy in nats, summed over the support."""
        return super().entropy()

    @with_sections(PAIR)
    def support(self) -> tuple[Floats, Floats]:
        """The least and greatest values of the statistic."""
        return super().support()

    @with_sections(POINTS)
    def points(self) -> tuple[Reals, Reals]:
        """Every value that the statistic can take, with its exact probability."""
        return self.dist.points(*self.args, **self.kwds)

    @with_sections()
    def moment(self, order: int) -> Floats:
        """The exact moment about zero of an order from 0 to 64."""
        return super().moment(order)

    @with_sections(SEVERAL)
    def stats(self, moments: str = "mv") -> Floats | tuple[Floats, ...]:
        """The exact mean, variance, skewness or excess kurtosis."""
        return super().stats(moments)

    @with_sections("scalar or ndarray")
    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | RandomSource | None = None,
    ) -> Floats:
        """Random values of the statistic."""
        return super().rvs(size, random_state)

    def expect(
        self,
        func: Callable[[Array], ArrayLike] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,  # noqa: FBT001, FBT002
        **kwds: float,
    ) -> Floats:
        """The expectation of a function of the statistic, summed over the whole support.

        The arguments are those of `LinearRank.expect`, without the sizes and ``loc``.
        """
        return super().expect(func, lb, ub, conditional, **kwds)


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
