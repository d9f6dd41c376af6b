"""Seeded problems with oracle answers, put to every exact algorithm that will take them."""

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from rankstats import (
    ExactTooLargeError,
    LinearRank,
    StratifiedRank,
    bagai,
    logrank_test,
    signed_rank,
    wilcoxon_u,
)
from rankstats._distributions.base import RankDistribution
from rankstats._laws.scale import Scale
from rankstats._laws.signed_sum import signed_law
from tests.forcing import ALGORITHMS, only_algorithm
from tests.patterns import PATTERNS, doubled_midranks
from tests.reference import counts, inversion


class Case(NamedTuple):
    label: str
    size: int
    dist: object
    points: list
    expected: dict  # logpmf, logcdf or logsf -> a value for each point


class SignedWeights(RankDistribution):
    """The law behind the signed-rank test with ties, which has no public distribution."""

    def _law(self):
        distinct, repeats = np.unique(self.weights, return_counts=True)
        step = int(np.gcd.reduce(distinct))
        return signed_law(distinct // step, repeats), Scale(step=step)

    def _pmf(self, k):
        return self.pmf(k)

    _cdf = _pmf

    @classmethod
    def of(cls, weights):
        dist = cls(name="signed_weights")
        dist.weights = weights
        return dist


def _size(rng, low, high):
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def _pattern(rng, names=None):
    return str(rng.choice(names or [name for name in PATTERNS if name != "all equal"]))


def _from_table(rng, label, size, dist, table):
    """Points at both ends, in both far tails, and near the centre."""
    last = len(table.support) - 1
    levels = [rng.uniform(0.05, 0.95), 10 ** -rng.uniform(1, 8), 1 - 10 ** -rng.uniform(1, 8)]
    cdf = [through / table.total for through in table.through]
    indices = [*np.searchsorted(cdf, levels), rng.integers(last + 1)]
    indices += [_size(rng, 1, 30), last + 1 - _size(rng, 1, 30)]
    indices = sorted(set(np.clip(indices, 0, last).tolist()))
    return Case(label, size, dist, [table.support[i] for i in indices], table.logs(indices))


def untied(rng):
    m = _size(rng, 1, 130)
    n = _size(rng, m, 200_000 // m**2 + 130)
    table = counts.Table(counts.rank_sum_counts.__wrapped__(m, n))
    return _from_table(rng, f"U({m}, {n})", m + n, wilcoxon_u(m, n), table)


def untied_end(rng):
    m, n = _size(rng, 30, 2000), _size(rng, 300, 10**7)
    table = counts.Table(counts.rank_sum_counts.__wrapped__(m, n, 1500), math.comb(m + n, m))
    points = [_size(rng, 1, 1500), int(rng.integers(1000, 1500))]
    return Case(f"U({m}, {n})", m + n, wilcoxon_u(m, n), points, table.logs(points))


def consecutive(rng):
    n = _size(rng, 2, 400)
    if rng.random() < 0.5:
        table = counts.Table(counts.signed_counts(range(1, n + 1)))
        return _from_table(rng, f"signed_rank({n})", n, signed_rank(n), table)
    sums = counts.signed_counts(range(n - 1, 2 * n - 1))
    table = counts.Table({2 * s - 3 * n * (n - 1) // 2: ways for s, ways in sums.items()})
    return _from_table(rng, f"bagai({n})", n, bagai(n), table)


def tied_signs(rng):
    n, pattern = _size(rng, 3, 300), _pattern(rng)
    weights = doubled_midranks(PATTERNS[pattern](rng, n)) + 2 * n * rng.integers(2)
    table = counts.Table(counts.signed_counts(weights))
    return _from_table(rng, f"signs, {pattern}, {n}", n, SignedWeights.of(weights), table)


def _subset_case(rng, label, scores, m):
    table = counts.Table(counts.subset_counts(scores, m))
    return _from_table(
        rng, f"{label}, {m} of {len(scores)}", len(scores), LinearRank(scores, m), table
    )


def midranks(rng):
    size, pattern = _size(rng, 4, 170), _pattern(rng)
    scores = doubled_midranks(PATTERNS[pattern](rng, size))
    return _subset_case(rng, pattern, scores, int(rng.integers(1, size)))


def small_against_large(rng):
    size, pattern = _size(rng, 100, 1200), _pattern(rng)
    scores = doubled_midranks(PATTERNS[pattern](rng, size))
    return _subset_case(rng, pattern, scores, _size(rng, 1, 12))


def lattice_scores(rng):
    size = _size(rng, 5, 50)
    ranks = np.arange(1, size + 1)
    choices = [(2 * ranks - size - 1) ** 2, np.minimum(ranks, ranks[::-1]), ranks**2]
    choices += [np.rint(30 * rng.standard_t(3, size)).astype(int)]
    return _subset_case(rng, "lattice scores", choices[rng.integers(4)], int(rng.integers(1, size)))


def few_groups(rng):
    pattern, largest_m = [
        ("two values", 2000),
        ("three values", 150),
        ("five values", 20),
        ("a big tie, 20 above", 2000),
        ("a big tie, 40 around", 1000),
        ("two big ties, 40 around", 6),
    ][rng.integers(6)]
    size = _size(rng, 500, 10**6)
    m = _size(rng, max(largest_m // 10, 1), largest_m) % (size - 1) + 1
    scores = doubled_midranks(PATTERNS[pattern](rng, size))
    table = counts.Table(counts.sparse_subset_counts(*np.unique(scores, return_counts=True), m))
    return _from_table(rng, f"{pattern}, {m} of {size}", size, LinearRank(scores, m), table)


def irrational(rng):
    size = int(rng.integers(6, 18))
    half = np.abs(rng.normal(size=size // 2))
    choices = [rng.normal(size=size), rng.choice(rng.normal(size=7), size)]
    choices += [np.concatenate([half, -half, np.zeros(size % 2)])]
    scores, m = choices[rng.integers(3)], int(rng.integers(1, size))
    # Scores on a fine binary grid have exact sums, so the oracle needs no tolerance.
    scores = np.rint(scores * 2**44) / 2**44
    table = counts.Table(counts.enumerated_counts(scores, m))
    return _from_table(rng, f"irrational, {m} of {size}", size, LinearRank(scores, m), table)


def stratified_law(rng, pattern, sizes, weights):
    strata = [(doubled_midranks(PATTERNS[pattern](rng, m + n)), m) for m, n in sizes]
    ways = [
        counts.subset_counts(weight * scores, m) for (scores, m), weight in zip(strata, weights)
    ]
    dist = StratifiedRank([LinearRank(*stratum) for stratum in strata], weights)
    return dist, counts.convolved_counts(ways)


def stratified(rng):
    count, pattern = _size(rng, 2, 40), _pattern(rng)
    sizes = rng.integers(1, max(70 // count, 3), (count, 2))
    weights = rng.choice([1, 1, 2, 3, -1], count).tolist()
    dist, ways = stratified_law(rng, pattern, sizes.tolist(), weights)
    return _from_table(rng, f"{count} strata, {pattern}", sizes.sum(), dist, counts.Table(ways))


def censored(rng):
    """Gehan's scores are whole numbers: those who surely outlive a subject, less the reverse."""
    size = _size(rng, 6, 110)
    times, events = rng.integers(size, size=size), rng.random(size) < 0.7
    outlives = events[:, None] & (times + 0.5 * ~events > times[:, None])
    scores, m = outlives.sum(1) - outlives.sum(0), int(rng.integers(1, size))
    pair = partial(np.split, indices_or_sections=[m])
    test = partial(logrank_test, *pair(times), events=pair(events), weights="gehan-breslow")

    class Tails:
        """The test's two one-sided p-values, in the guise of a distribution."""

        def logcdf(self, _, method):
            return test(alternative="less", method=method).logpvalue

        def logsf(self, _, method):
            return test(alternative="greater", method=method).logpvalue

    table = counts.Table(counts.subset_counts(scores, m))
    index = table.support.index(scores[:m].sum())
    at_least = table.logs([index - 1])["logsf"] if index else [0.0]
    expected = {"logcdf": table.logs([index])["logcdf"], "logsf": at_least}
    return Case(f"Gehan, {m} of {size}", size, Tails(), [0], expected)


def _smooth_case(rng, label, size, dist, logcdf):
    mean, sd = dist.mean(), dist.std()
    low = dist.support()[0]
    points = [
        int(max(mean - z * sd, (3 * mean + low) / 4))
        for z in (rng.uniform(0, 3), rng.uniform(3, 35))
    ]
    return Case(label, size, dist, points, {"logcdf": [logcdf(x) for x in points]})


def large_untied(rng):
    m = _size(rng, 300, 5000)
    n = _size(rng, m, 10**5)
    dist = wilcoxon_u(m, n)
    return _smooth_case(
        rng, f"U({m}, {n})", m + n, dist, lambda u: inversion.rank_sum_logcdf(u, m, n)
    )


def large_tied(rng):
    size = _size(rng, 3000, 2 * 10**6)
    scores = doubled_midranks(PATTERNS["one decimal"](rng, size))
    groups, m = np.unique(scores, return_counts=True), _size(rng, 1000, size // 2)
    if rng.random() < 0.3:
        dist = SignedWeights.of(scores)
        dist.support = lambda: (0, scores.sum())
        return _smooth_case(
            rng,
            f"signs, one decimal, {size}",
            size,
            dist,
            lambda x: inversion.signed_logcdf(x, *groups),
        )
    label, dist = f"one decimal, {m} of {size}", LinearRank(scores, m)
    return _smooth_case(rng, label, size, dist, lambda x: inversion.subset_logcdf(x, *groups, m))


KINDS = [untied, untied_end, consecutive, tied_signs, midranks, small_against_large]
KINDS += [lattice_scores, few_groups, irrational, stratified, censored]
if inversion.HAS_EXTENDED_PRECISION:
    KINDS += [large_untied, large_tied]


def make_case(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed))


def allowed_error(size):
    return 1e-10 if size <= 10**4 else 1e-8


def error_of(found, expected):
    """The relative error of a probability, from its log; near 1, that of its complement."""
    if found == expected:
        return 0.0
    return abs(found - expected) / min(max(-expected, 1e-300), 1)


def errors_by_algorithm(case, work):
    """For "any" and each algorithm that answers within the work, the error at every point."""
    errors = defaultdict(list)
    for algorithm in ("any", *ALGORITHMS):
        for function, expected in case.expected.items():
            for x, value in zip(case.points, expected):
                with only_algorithm(algorithm, math.inf if algorithm == "any" else work) as built:
                    try:
                        found = getattr(case.dist, function)(x, method="exact")
                    except ExactTooLargeError:
                        if algorithm == "any":
                            raise
                        continue
                if built or algorithm == "any":
                    errors[algorithm].append(error_of(found, value))
    return errors
