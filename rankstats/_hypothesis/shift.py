"""The Hodges-Lehmann estimate, and its interval by inverting the test.

The test of a shift changes only where the shift passes a pairwise difference (or Walsh
average). Between two of them the samples share no value, but ties within a sample remain, and
their order sets the null law. So each gap gets the law that the test would use there.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from .._laws.scale import decimal_numerators
from .._methods.quantile import Probe, first_passing, level_margin
from .._types import Array
from .driver import asymptotic
from .options import Options, ScipyNormal, Tails
from .pairwise import PairwiseSums
from .problems import Problems, signed_ranks, two_sample
from .pvalues import log_pvalues

_STAND_IN_FOR_INFINITY = 2.0**1020


class Shift:
    """One row's data: two samples, or one of differences."""

    def __init__(self, *samples: Array) -> None:
        self.samples, self.two_samples = samples, len(samples) == 2
        pooled = np.concatenate(samples)
        if pooled.dtype != float:
            finite = np.abs(pooled) != math.inf
            offset = pooled[finite].min() if self.two_samples and finite.any() else 0
            pooled = (pooled.astype(object) - offset).astype(float)
        # Decimals become integers, so that equal differences are equal.
        finite, self.denominator = np.isfinite(pooled), 1
        numerators, (denominator,) = decimal_numerators(np.where(finite, pooled, 0)[None], 2.0**51)
        if denominator:
            pooled, self.denominator = np.where(finite, numerators[0], pooled), int(denominator)
        pooled = np.clip(pooled, -_STAND_IN_FOR_INFINITY, _STAND_IN_FOR_INFINITY)
        a, b = np.sort(pooled[: len(samples[0])]), np.sort(-pooled[len(samples[0]) :])
        if self.two_samples:
            self.sums = PairwiseSums(a, b, np.zeros(len(a), dtype=np.int64))
        else:
            self.sums = PairwiseSums(a / 2, a / 2, np.arange(len(a)))

    def _unscaled(self, value: float) -> float:
        if abs(value) >= _STAND_IN_FOR_INFINITY / 8:
            return math.copysign(math.inf, value)
        return value / self.denominator + 0.0

    def estimate(self) -> float:
        return self._unscaled(self.sums.median())

    def negated(self) -> "Shift":
        return Shift(*self.samples[::-1]) if self.two_samples else Shift(-self.samples[0])

    @cached_property
    def _tie_ranges(self) -> tuple[Array, Array, Array]:
        """Where each entry's tie group starts and ends in a, and where it starts in b."""
        a, b = self.sums.a, self.sums.b
        return a.searchsorted(a), a.searchsorted(a, "right"), b.searchsorted(b)

    def _problem(self, cuts: Array) -> Problems:
        """The test for a shift that lies above cuts[i] of row i's sums, posed on ranks."""
        a_start, a_end, b_start = self._tie_ranges
        if not self.two_samples:
            ranks = np.where(cuts <= a_start, a_end - cuts, a_start - cuts)
            return next(signed_ranks(ranks[None]))[0]
        size = len(self.sums.b)
        x = a_start + (size - cuts)
        y = size - b_start + (size - cuts).searchsorted(size - 1 - np.arange(size), "right") - 1
        return next(two_sample(x[None], y[None]))

    def lower_limit(self, alpha: float, options: Options) -> tuple[float, float, bool]:
        """The least shift not rejected as too small, the size of that test, and any breakdown."""
        sums, count = self.sums, self.sums.count
        tests = {count: _Test(self._problem(sums.cuts(math.inf, True)), alpha, options)}
        tied = any((values[1:] == values[:-1]).any() for values in (sums.a, sums.b))

        def probe(ranks: Array, _: Array) -> Probe:
            value = sums.select(int(ranks[0]))
            cuts = sums.cuts(value, False)
            first, end = sums.count_within(cuts), sums.count_within(sums.cuts(value, True))
            test = tests[first] = _Test(self._problem(cuts), alpha, options)
            rejected, excess = test.judge(test.problems.k)
            return Probe(~rejected, -excess, np.array([first]), np.array([end - 1]))

        test = tests[count]
        if tied:
            sd = float(np.ravel(test.problems.sd)[0])
            guess = np.array([int(count / 2 - test.z * sd)])
            rank = int(first_passing(probe, np.array([-1]), np.array([count]), guess, sd)[0])
            test = tests[max((first for first in tests if first < rank), default=count)]
            size = test.region()[1] if rank else 0.0
        else:
            least_rejected, size = test.region()
            rank = min(count + 1 - least_rejected, count)
        limit = self._unscaled(sums.select(rank - 1)) if rank else -math.inf
        return limit, size, test.doubtful


class _Test:
    """The test under one gap's law, as a function of the statistic's index."""

    def __init__(self, problems: Problems, alpha: float, options: Options) -> None:
        self.problems, self.options, self.log_alpha = problems, options, math.log(alpha)
        self.law, self.doubtful = problems.laws.row(0), False
        self.two_sided = options.tails.alternative == "two-sided"
        self.z = -float(special.ndtri(alpha / (1 + self.two_sided)))
        if not isinstance(options.method, ScipyNormal):
            self.evaluator = options.method._evaluator(self.law)

    def _log_pvalue(self, k: Array, tails: Tails) -> Array:
        method = self.options.method
        if isinstance(method, ScipyNormal):
            answer, _ = asymptotic(replace(self.problems, k=k), replace(self.options, tails=tails))
        else:
            answer = log_pvalues(method, self.evaluator, k, tails)
        self.doubtful |= bool(answer.doubtful[0])
        return answer.log

    def judge(self, k: Array) -> tuple[Array, Array]:
        """Whether k is rejected as too large, and how far past the critical z it lies."""
        log_p = self._log_pvalue(k, self.options.tails)
        rejected = log_p <= self.log_alpha + level_margin(self.log_alpha)
        if not self.two_sided:
            return rejected, -special.ndtri_exp(log_p) - self.z
        high = k > self.law.mean
        z = -special.ndtri_exp(log_p - math.log(2))
        return rejected & high, np.where(high, z, -z) - self.z

    def region(self) -> tuple[int, float]:
        """The least index rejected as too large, and the probability of one as extreme."""
        law, sd = self.law, math.sqrt(self.law.variance)
        guess = np.array([int(law.mean + self.z * sd)])
        k = first_passing(
            lambda k, _: Probe(*self.judge(k), k, k),
            np.array([-1]),
            np.array([law.top + 1]),
            guess,
            sd,
        )
        tails = self.options.tails
        tails = tails._replace(midp=False) if tails.by_distance else Tails("greater")
        size = math.exp(self._log_pvalue(k, tails)[0]) if k[0] <= law.top else 0.0
        return int(k[0]), size
