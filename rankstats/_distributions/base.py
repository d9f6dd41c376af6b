"""What the distributions share: broadcasting, `method=`, and exact moments."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_integer, with_default_float_errors
from .._laws.base import Law
from .._laws.cumulants import MAX_ORDER, moments_from_cumulants
from .._laws.scale import Scale
from .._methods.answer import Doubts
from .._methods.names import MethodLike, resolve
from .._samples.rows import equal_rows
from .._types import Array, Floats, Indices, Reals
from . import points
from .calling import values_at
from .docstrings import PAIR, POINTS, SEVERAL, with_sections
from .expectation import entropy, every_point, expectation
from .family import LawFamily, real_array
from .frozen import FrozenDistribution
from .sampling import RandomSource, draw
from .scipy_private import Arguments, Keywords, positive_integer_shape


def _to_float(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


class _Answers(NamedTuple):
    probability: Floats
    log: Floats
    low: Floats
    high: Floats


class RankDistribution(LawFamily):
    """A subclass gives `_law`. SciPy's defaults lose the tails, so none of them is inherited."""

    @with_default_float_errors
    def _answers(
        self,
        k: ArrayLike,
        args: Arguments,
        kwds: Keywords,
        method: MethodLike,
        *,
        upper: bool | None,
        bounds: bool = False,
    ) -> _Answers:
        """A tail, or the pmf if `upper` is None. The bounds are complete only if asked for."""
        method, doubts = resolve(method), Doubts()
        shape, (loc, x), laws = self._broadcast(args, kwds, real_array("k", k))
        result = np.full((4, len(x)), self.badvalue)
        for law, scale, rows in laws:
            evaluator, at = method._evaluator(law, bulk=True), x[rows] - loc[rows]
            if upper is None:
                answer = points.mass(evaluator, scale, at)
            else:
                answer = points.tail(evaluator, scale, at, upper)
            probability = answer.probability(law)
            if bounds and law.resolution.crowded and method._width is not None:
                points.cover_near_ties(evaluator, scale, at, answer, upper=bool(upper))
                answer.blame_blur(method._width)
            doubts.add(answer)
            result[:, rows] = probability, answer.log, *answer.bounds(probability)
        doubts.warn(method._name)
        return _Answers(*(values.reshape(shape)[()] for values in result))

    @with_default_float_errors
    def _quantile(
        self, q: ArrayLike, args: Arguments, kwds: Keywords, method: MethodLike, *, upper: bool
    ) -> Floats:
        method, doubts = resolve(method), Doubts()
        shape, (loc, levels), laws = self._broadcast(args, kwds, real_array("q", q))
        result = np.full(len(levels), self.badvalue)
        for law, scale, rows in laws:
            evaluator = method._search_evaluator(law)
            result[rows] = points.inverse(evaluator, scale, levels[rows], doubts, upper=upper)
        doubts.warn(method._name)
        return (result + loc).reshape(shape)[()]

    @with_sections()
    def pmf(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """P(T = k)."""
        return self._answers(k, args, kwds, method, upper=None).probability

    @with_sections()
    def logpmf(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """log P(T = k), accurate where the probability underflows."""
        return self._answers(k, args, kwds, method, upper=None).log

    @with_sections()
    def cdf(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """P(T <= k)."""
        return self._answers(k, args, kwds, method, upper=False).probability

    @with_sections()
    def logcdf(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """log P(T <= k), accurate where the probability underflows."""
        return self._answers(k, args, kwds, method, upper=False).log

    @with_sections()
    def sf(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """P(T > k)."""
        return self._answers(k, args, kwds, method, upper=True).probability

    @with_sections()
    def logsf(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """log P(T > k), accurate where the probability underflows."""
        return self._answers(k, args, kwds, method, upper=True).log

    @with_sections(PAIR)
    def cdf_bounds(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> tuple[Floats, Floats]:
        """Guaranteed bounds on P(T <= k). They are equal if it is exact, and NaN if approximate."""
        return self._answers(k, args, kwds, method, upper=False, bounds=True)[2:]

    @with_sections(PAIR)
    def sf_bounds(
        self, k: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> tuple[Floats, Floats]:
        """Guaranteed bounds on P(T > k). They are equal if it is exact, and NaN if approximate."""
        return self._answers(k, args, kwds, method, upper=True, bounds=True)[2:]

    @with_sections()
    def ppf(
        self, q: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """The quantile: the smallest value of the statistic whose cdf is at least q."""
        return self._quantile(q, args, kwds, method, upper=False)

    @with_sections()
    def isf(
        self, q: ArrayLike, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> Floats:
        """The upper quantile: the smallest value of the statistic whose sf is at most q."""
        return self._quantile(q, args, kwds, method, upper=True)

    @with_sections()
    def median(self, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike) -> Floats:
        """The smallest value of the statistic whose cdf is at least one half."""
        return self.ppf(0.5, *args, method=method, **kwds)

    @with_sections(PAIR)
    def interval(
        self,
        confidence: ArrayLike,
        *args: ArrayLike,
        method: MethodLike = "auto",
        **kwds: ArrayLike,
    ) -> tuple[Floats, Floats]:
        """The two quantiles that each leave a tail of at most (1 - confidence) / 2."""
        level = real_array("confidence", confidence)
        if ((level < 0) | (level > 1)).any():
            raise ValueError(f"`confidence` must be between 0 and 1 inclusive; got {confidence!r}.")
        tail = (1 - level) / 2
        return self.ppf(tail, *args, method=method, **kwds), self.isf(
            tail, *args, method=method, **kwds
        )

    @with_default_float_errors
    def _for_each(
        self, summary: Callable[[Law, Scale, float], float], args: Arguments, kwds: Keywords
    ) -> Floats:
        shape, (loc,), laws = self._broadcast(args, kwds)
        result = np.full(len(loc), self.badvalue)
        for law, scale, rows in laws:
            for same in equal_rows(loc[rows, None]):
                result[rows[same]] = summary(law, scale, float(loc[rows[same[0]]]))
        return result.reshape(shape)[()]

    @staticmethod
    def _cumulants(law: Law, scale: Scale, loc: float, order: int) -> list[Fraction]:
        mean, *higher = scale.cumulants(law.cumulants(max(order, 1)))
        return [mean + Fraction(loc), *higher]

    @with_sections()
    def cumulant(self, order: int, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The exact cumulant of an order from 1 to 64."""
        r = check_integer("order", order, 1, MAX_ORDER)
        return self._for_each(
            lambda law, scale, loc: _to_float(self._cumulants(law, scale, loc, r)[-1]), args, kwds
        )

    @with_sections()
    def moment(self, order: int, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The exact moment about zero of an order from 0 to 64."""
        r = check_integer("order", order, 0, MAX_ORDER)

        def raw(law: Law, scale: Scale, loc: float) -> float:
            return _to_float(moments_from_cumulants(self._cumulants(law, scale, loc, r))[r])

        return self._for_each(raw, args, kwds)

    @with_sections()
    def mean(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The exact mean."""
        return super().mean(*args, **kwds)

    @with_sections()
    def var(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The exact variance."""
        return super().var(*args, **kwds)

    @with_sections()
    def std(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The exact standard deviation."""
        return super().std(*args, **kwds)

    @with_sections()
    def entropy(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The entropy in nats, summed over the support."""
        return super().entropy(*args, **kwds)

    @with_sections(PAIR)
    def support(self, *args: ArrayLike, **kwds: ArrayLike) -> tuple[Floats, Floats]:
        """The least and greatest values of the statistic."""
        return super().support(*args, **kwds)

    @with_sections(POINTS)
    @with_default_float_errors
    def points(self, *args: ArrayLike, **kwds: ArrayLike) -> tuple[Reals, Reals]:
        """Every value that the statistic can take, with its exact probability."""
        law, scale, loc = self._one_law(*args, **kwds)
        k, probabilities = every_point(law)
        return scale.value(k) + loc, probabilities

    @with_sections(SEVERAL)
    def stats(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats | tuple[Floats, ...]:
        """The exact mean, variance, skewness or excess kurtosis, as ``moments="mvsk"`` asks."""
        return super().stats(*args, **kwds)

    @with_sections("scalar or ndarray")
    def rvs(self, *args: ArrayLike, **kwds: object) -> Floats:
        """Random values of the statistic. ``size`` and ``random_state`` are as in SciPy."""
        return super().rvs(*args, **kwds)

    @with_default_float_errors
    def expect(
        self,
        func: Callable[[Array], ArrayLike] | None = None,
        args: Arguments = (),
        loc: float = 0,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,  # noqa: FBT001, FBT002
        maxcount: int = 1000,
        tolerance: float = 1e-10,
        chunksize: int = 32,
    ) -> Floats:
        """The expectation of a function of the statistic, summed over the whole support.

        Parameters
        ----------
        func : callable, optional
            A function of an array of values; by default the identity. If every value of the
            statistic is a whole number, the function gets integers. Their powers and products turn
            into floats where they would overflow.
        args : tuple, optional
            The sizes.
        loc : float, default: 0
        lb, ub : float, optional
            Count only the values from `lb` to `ub`, inclusive.
        conditional : bool, default: False
            Divide by the probability of those values.
        maxcount, tolerance, chunksize
            Accepted as in SciPy, and unused.

        Returns
        -------
        float

        Raises
        ------
        ExactTooLargeError
            If more than 10**7 values would have to be summed. A far tail is left out only where its
            probability times the greatest size of `func` there is negligible.
        """
        if func is None and lb is None and ub is None:
            return self.mean(*args, loc=loc)
        law, scale, loc = self._one_law(*args, loc=loc)
        ends = -np.inf if lb is None else lb, np.inf if ub is None else ub
        low, high = (real_array(name, end) - loc for name, end in zip(("lb", "ub"), ends))
        if np.isnan(low) or np.isnan(high):
            raise ValueError(f"`lb` and `ub` must not be NaN; got {lb} and {ub}.")
        least, greatest = scale.value(np.array([0.0, law.top])) + loc
        whole = law.resolution.is_lattice and least % 1 == scale.unit % 1 == 0

        def function(k: Indices) -> Array:
            x = scale.value(k) + loc
            if func is None:
                return x
            return values_at(func, x, whole=whole and max(-least, greatest) < 2**53)

        first, last = points.indices_within(law, scale, float(low), float(high))
        return expectation(law, function, first, last, conditional=conditional)

    @with_sections("frozen distribution")
    def freeze(
        self, *args: ArrayLike, method: MethodLike = "auto", **kwds: ArrayLike
    ) -> FrozenDistribution:
        """The distribution with its sizes, location and default method fixed."""
        return FrozenDistribution(self, args, kwds, method)

    # The hooks that SciPy calls, with the shapes by position or by name.

    def _shape_info(self) -> list[object]:
        return [positive_integer_shape(name) for name in self._shape_names()]

    def _stats(
        self, *args: ArrayLike, moments: str = "mv", **kwds: ArrayLike
    ) -> tuple[Floats | None, ...]:
        def shape_ratio(r: int) -> Floats:
            def ratio(law: Law, scale: Scale, loc: float) -> float:
                return law.standardized_cumulants(r)[r] if law.top else math.nan

            return self._for_each(ratio, args, kwds)

        skew = shape_ratio(3) if "s" in moments else None
        kurtosis = shape_ratio(4) if "k" in moments else None
        return self.cumulant(1, *args, **kwds), self.cumulant(2, *args, **kwds), skew, kurtosis

    def _munp(self, order: int, /, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        return self.moment(order, *args, **kwds)

    def _entropy(self, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        return self._for_each(lambda law, *_: entropy(law), args, kwds)

    @with_default_float_errors
    def _rvs(
        self,
        *args: ArrayLike,
        size: tuple[int, ...] = (),
        random_state: RandomSource,
        **kwds: ArrayLike,
    ) -> Floats:
        shape, (loc, _), laws = self._broadcast(args, kwds, np.zeros(size))
        result = np.full(len(loc), np.nan)
        for law, scale, rows in laws:
            result[rows] = scale.value(draw(law, len(rows), random_state))
        return result.reshape(shape)[()]

    _pmf: Any = pmf
    _cdf: Any = cdf
    _logpmf, _logcdf, _sf, _logsf, _ppf, _isf = logpmf, logcdf, sf, logsf, ppf, isf
