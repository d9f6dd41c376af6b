"""A confidence limit for the shift, by inverting the test.

Between two pairwise differences the samples share no finite value, but ties within a sample
remain, and their order sets the null law. So each gap gets the law that the test would use there.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from ..._methods.answer import Doubts
from ..._methods.auto import AutoMethod
from ..._methods.base import Method
from ..._methods.bounded.method import BoundedMethod
from ..._methods.names import METHODS
from ..._methods.quantile import Probe, first_passing, level_margin
from ..._types import Indices, Ints, Logs, Mask, Reals
from ..run.asymptotic import ScipyNormal
from ..run.posing import Posed
from ..run.pvalues import TailRule, log_pvalues

_ROUGH = BoundedMethod(rtol=0.2)


_Data = TypeVar("_Data", bound="Invertible")


class Pairwise(Protocol):
    """The values at which the ranks change: pairwise differences, averages or slopes.

    A place between two of them is given by its *cuts*, whose form is the class's own.
    """

    count: int

    def select(self, rank: int) -> float: ...
    def cuts(self, value: float, *, inclusive: bool) -> Indices: ...
    def count_within(self, cuts: Indices) -> int: ...


class Invertible(Protocol):
    """One row's data under every shift, or under every slope, which is then called a shift too.

    If it `is_plain`, every gap has the same law, whose K counts the pairwise values above the gap.
    """

    @property
    def sums(self) -> Pairwise: ...
    @property
    def is_plain(self) -> bool: ...
    @property
    def has_infinities(self) -> bool: ...
    def negated(self: _Data) -> _Data: ...
    def unscaled(self, value: float) -> float: ...
    def cuts_around(self, value: float) -> tuple[Ints, Ints]: ...
    def problem(self, below: Indices) -> Posed: ...


class Level(NamedTuple):
    """The test to invert, and what has gone wrong with it so far."""

    alpha: float
    tails: TailRule
    method: Method | ScipyNormal
    doubts: Doubts


class _End(NamedTuple):
    value: float = -math.inf
    size: float = 0.0  # of the test just beyond the limit


def limits(data: Invertible, level: Level) -> tuple[float, float, float]:
    """The ends of the shifts that are not rejected, and the confidence level attained."""
    side = level.tails.alternative
    if side == "less":
        level = level._replace(tails=level.tails._replace(alternative="greater"))
    below = _End() if side == "less" else _lower_limit(data, level)
    above = _End() if side == "greater" else _lower_limit(data.negated(), level)
    # By distance, the test at each limit already counts both its tails.
    size = max(below.size, above.size) if level.tails.by_distance else below.size + above.size
    return below.value, 0.0 - above.value, 1 - size


def accepts(posed: Posed, level: Level) -> bool:
    return _Test(posed, level).accepts()


def _lower_limit(data: Invertible, level: Level) -> _End:
    """Where the shifts that are rejected as too small end."""
    sums, count = data.sums, data.sums.count
    test = _Test(data.problem(sums.cuts(math.inf, inclusive=True)), level)
    if data.has_infinities and test.judge(test.posed.k)[0][0]:
        return _End(math.inf, test.size())
    if data.is_plain:
        least_rejected, size = test.region()
        rank = min(count + 1 - least_rejected, count)
    else:
        rank, test = _search_gaps(data, test)
        size = test.size() if rank else 0.0
    return _End(data.unscaled(sums.select(rank - 1)), size) if rank else _End()


def _search_gaps(data: Invertible, last: "_Test") -> tuple[int, "_Test"]:
    """How many sums lie below the first gap that is not rejected, and the gap before's test."""
    sums, count = data.sums, data.sums.count
    tests = {count: last}

    def probe(ranks: Ints, _: Ints) -> Probe:
        below, through = data.cuts_around(sums.select(int(ranks[0])))
        first, end = sums.count_within(below), sums.count_within(through)
        test = tests[first] = _Test(data.problem(below), last.level)
        rejected, excess = test.judge(test.posed.k)
        return Probe(~rejected, -excess, np.array([first]), np.array([end - 1]))

    sd, deviation = (float(np.ravel(a)[0]) for a in (last.posed.sd, last.posed.deviation))
    guess = np.array([int(count + deviation - last.z * sd)])
    rank = int(first_passing(probe, np.array([-1]), np.array([count]), guess, sd)[0])
    return rank, tests[max((first for first in tests if first < rank), default=count)]


class _Test:
    """The test under one gap's law, as a function of the statistic's index."""

    def __init__(self, posed: Posed, level: Level) -> None:
        self.posed, self.level, self.log_alpha = posed, level, math.log(level.alpha)
        self.law, self.side = posed.laws.row(0), level.tails.alternative
        self.two_sided = self.side == "two-sided"
        self.z = -float(special.ndtri(level.alpha / (1 + self.two_sided)))
        if not isinstance(level.method, ScipyNormal):
            self.evaluator = level.method._search_evaluator(self.law)
        has_bounds = level.method == METHODS["auto"] and _ROUGH._applies_to(self.law)
        self.rough = _ROUGH._evaluator(self.law) if has_bounds else None
        self.is_quick = False

    def _log_pvalue(self, k: Indices, tails: TailRule) -> Logs:
        method = self.level.method
        if isinstance(method, ScipyNormal):
            answer, _ = method.pvalues(replace(self.posed, k=k), tails)
        else:
            # Where the rough evaluator was exact, it has this law solved already.
            evaluator = self.rough if self.rough and self.is_quick else self.evaluator
            answer = log_pvalues(method, evaluator, k, tails)
            if evaluator is self.rough and not answer.is_exact.all():
                answer = log_pvalues(method, self.evaluator, k, tails)
        return self.level.doubts.add(answer).log_most

    def _decisive_log_pvalue(self, k: Indices) -> Logs:
        """Rough bounds decide most shifts as the test would, at a fraction of its cost."""
        if self.rough:
            z = (k - self.law.mean) / math.sqrt(self.law.variance or math.inf)
            z = np.abs(z) if self.two_sided else np.maximum(-z if self.side == "less" else z, 0)
            # Cantelli's inequality rejects these. The normal tail is less, and guides the search.
            if (math.log(2) - np.log1p(z * z) < self.log_alpha).all():
                return special.log_ndtr(-z) + math.log(2)
            _, low, high = log_pvalues(_ROUGH, self.rough, k, self.level.tails).logs
            self.is_quick = bool((low == high).all())
            if (self._rejects(low) == self._rejects(high)).all():
                return high
        return self._log_pvalue(k, self.level.tails)

    def _rejects(self, log_p: Logs) -> Mask:
        return log_p <= self.log_alpha + level_margin(self.log_alpha)

    def accepts(self) -> bool:
        return not self._rejects(self._decisive_log_pvalue(self.posed.k))[0]

    def judge(self, k: Indices) -> tuple[Mask, Reals]:
        """Whether k is rejected as too large, and how far past the critical z it lies."""
        return self._verdict(k, self._decisive_log_pvalue(k))

    def _verdict(self, k: Indices, log_p: Logs) -> tuple[Mask, Reals]:
        rejected = self._rejects(log_p)
        if not self.two_sided:
            return rejected, -special.ndtri_exp(log_p) - self.z
        high = k > self.law.mean
        z = -special.ndtri_exp(log_p - math.log(2))
        return rejected & high, np.where(high, z, -z) - self.z

    def _least_rejected(self, judge: Callable[[Indices], tuple[Mask, Reals]]) -> Ints:
        law, sd = self.law, math.sqrt(self.law.variance)
        guess = np.array([int(law.mean + self.z * sd)])
        ends = np.array([-1]), np.array([law.top + 1])
        return first_passing(lambda k, _: Probe(*judge(k), k, k), *ends, guess, sd)

    @property
    def _as_extreme(self) -> TailRule:
        """The outcomes that count towards the size, from the least index that is rejected."""
        tails = self.level.tails
        return tails._replace(midp=False) if tails.by_distance else TailRule("greater")

    def region(self) -> tuple[int, float]:
        """The least index rejected as too large, and the probability of one as extreme."""
        k = self._least_rejected(self.judge)
        size = math.exp(self._log_pvalue(k, self._as_extreme)[0]) if k[0] <= self.law.top else 0.0
        return int(k[0]), size

    def size(self) -> float:
        """Return the probability of the rejection region, or a close upper bound on it.

        The default method gives the bound where the exact value would take most of the interval's
        time. This affects only the level that is reported, and never the interval's limits.
        """
        method, tails = self.level.method, self.level.tails
        if not self.rough or self.is_quick:
            return self.region()[1]
        assert isinstance(method, AutoMethod)
        evaluator = method._hasty_evaluator(self.law)

        def may_be_rejected(k: Indices) -> tuple[Mask, Reals]:
            answer = log_pvalues(method, evaluator, k, tails)
            return self._verdict(k, np.fmin(answer.log, answer.logs[1]))

        k = self._least_rejected(may_be_rejected)
        if k[0] > self.law.top:
            return 0.0
        size = math.exp(log_pvalues(method, evaluator, k, self._as_extreme).log_most[0])
        # The test itself stays within its level, unless it uses mid-p values.
        nominal = self.level.alpha / (2 if self.two_sided and not tails.by_distance else 1)
        return size if tails.midp else min(size, nominal)
