"""Random laws with their exact probabilities, and problems so loose that their errors show."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rankstats._laws.base import Urns
from rankstats._laws.groups import Signs, Subset
from rankstats._laws.summands import sum_of
from rankstats._methods.exact.budget import SECOND, Limits
from rankstats._methods.exact.problem import Problem
from rankstats._methods.exact.problem_rows import Batch
from rankstats._methods.exact.tails import solve
from tests.reference import counts as reference


class Known(NamedTuple):
    law: object
    pmf: np.ndarray  # on 0..top

    @property
    def cdf(self):
        return self.pmf.cumsum()

    def point(self, z):
        """The point z standard deviations below the mean, but not too near the end."""
        return max(int(self.law.mean - z * math.sqrt(self.law.variance)), self.law.top // 20, 1)

    def tilted_pmf(self, s, log_norm):
        with np.errstate(divide="ignore"):
            return np.exp(np.log(self.pmf) - log_norm - s * np.arange(len(self.pmf)))


def random_groups(rng, group_count=None, span=60, largest=None):
    """Scores from 0 with no common factor. Their counts are a mixture of small and large."""
    group_count = group_count or int(rng.choice([4, 9, 25]))
    scores = np.sort(rng.choice(np.arange(2, span), group_count - 2, replace=False))
    counts = rng.integers(1, max(100 // group_count, 3), group_count)
    counts[rng.integers(group_count)] = largest or rng.choice([1, 30])
    return np.append([0, 1], scores), counts


def random_subset(rng, **shape):
    scores, counts = random_groups(rng, **shape)
    return Subset(scores, counts, max(int(counts.sum() * rng.choice([0.1, 0.3, 0.5])), 2))


def ways_of(part):
    items = part.scores.repeat(part.counts)
    return (
        reference.signed_counts(items)
        if part.quota is None
        else reference.subset_counts(items, part.quota)
    )


def known(parts):
    law, _, unit = sum_of(parts)
    pmf = np.ones(1)
    for part in parts:
        ways = ways_of(part)
        own, total, first = np.zeros(max(ways) - min(ways) + 1), sum(ways.values()), min(ways)
        for value, count in ways.items():
            own[value - first] = count / total
        pmf = np.convolve(pmf, own)
    return Known(law, pmf[::unit])


KINDS = ["subset", "signs", "strata"]


@cache
def random_law(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "signs":
        scores, counts = random_groups(rng)
        return known([Signs(scores + 1, counts)])
    return known([random_subset(rng) for _ in range(3 if kind == "strata" else 1)])


def loose_problem(law, k, precision, *, mass=False, radius=0):
    """A problem around one point, in which exp(-precision) counts as negligible."""
    limits = Limits(2**30, 100 * SECOND, law.size)
    problem = Problem(
        law=law,
        low=k - radius,
        high=k + radius,
        focus=k,
        mass=mass,
        bulk=False,
        limits=limits,
        engine=solve,
    )
    return problem.more_precise(precision - problem.precision)


def finished(stages):
    while True:
        try:
            next(stages)
        except StopIteration as end:
            return end.value


def batch_of(part, z, tolerance):
    """Rows with one urn at these numbers of standard deviations, and their true probabilities."""
    law, pmf = known([part])
    sd = math.sqrt(law.variance)
    k = np.maximum(law.mean + np.array(z) * sd, law.top / 20).astype(np.int64)
    every = np.ones(len(k), dtype=np.int64)
    quota = None if part.quota is None else part.quota * every
    urns = Urns(part.scores[None], part.counts[None])
    target = k + min(ways_of(part))
    batch = Batch(
        urns, 0 * every, quota, target, sd * every, (k + 0.5 - law.mean) / sd, tolerance * every
    )
    return batch, pmf.cumsum()[k]
