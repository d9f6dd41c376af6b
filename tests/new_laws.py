"""Two laws and a test that the package does not have, written as the code map's recipes say."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rankstats._distributions.base import RankDistribution
from rankstats._hypothesis.results.types import RankTestResult
from rankstats._hypothesis.run.design import Design, Resampling
from rankstats._hypothesis.run.driver import run
from rankstats._hypothesis.run.options import check_options
from rankstats._hypothesis.run.posing import Posed
from rankstats._hypothesis.run.prepare import prepare_pair
from rankstats._laws.base import Law
from rankstats._laws.cumulants import bernoulli
from rankstats._laws.scale import Scale
from rankstats._laws.tabulated import Tabulated


class Rises(Law):
    """The number of rises in a random order, with only the core. It holds up to the order n."""

    symmetric = True

    def __init__(self, n):
        self.size, self.top = n, n - 1

    def cumulants(self, order):
        return [
            Fraction(self.top, 2),
            *((self.size + 1) * bernoulli(r) / r for r in range(2, order + 1)),
        ]


class Matches(Tabulated, kind="matches"):
    """The number of pairs whose two ranks are equal. It is lopsided, and has a gap at n - 1."""

    def __init__(self, n):
        self.size = self.top = n
        self.arguments = (n,)

    def count_ways(self):
        ways = [1]
        for n in range(1, self.size + 1):
            ways = [n * ways[0] + (-1) ** n, *(n * count // k for k, count in enumerate(ways, 1))]
        return ways


def distribution_of(law):
    class new_gen(RankDistribution):
        def _law(self, n):
            return law(n), Scale()

        def _get_support(self, n):
            return 0, n - (law is Rises)

    return new_gen(name="new", shapes="n")


class RankPairs(NamedTuple):
    rows: np.ndarray
    values: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, x, y):
        return [cls(np.arange(len(x)), np.sort(x), x.argsort().argsort(), y.argsort().argsort())]

    def take(self, own):
        return RankPairs(*(column[own] for column in self))


@dataclass
class PosedPairs(Posed):
    pairs: RankPairs | None = None


def pose(pairs):
    matches = (pairs.x == pairs.y).sum(-1)
    law = Matches(pairs.x.shape[1])
    return PosedPairs(law, 0 * matches, matches, matches.astype(float), pairs=pairs)


def resample(posed, row):
    def matches(y, axis):
        return (y == posed.pairs.x[row]).sum(axis)

    return Resampling((posed.pairs.y[row],), matches, "pairings", posed.laws.outcomes)


def matching_test(x, y, method="auto", alternative="greater", axis=0):
    options = check_options(
        alternative, method, "propagate", False, "double", False, None, 1, False
    )
    rows, _ = prepare_pair(x, y, None, None, axis, options)
    return RankTestResult._of(run(rows, Design(RankPairs.of, pose, resample), options))
