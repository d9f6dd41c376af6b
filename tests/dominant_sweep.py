"""Seeded tests on a huge tie group with a few other items, given by `counts`, and their answers."""

import warnings
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from rankstats import ApproximationWarning, linear_rank_test, logrank_test, van_elteren
from tests.reference import dominant

WEIGHTS = ["logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"]
# The library has these as fractions too, so it can always tell a tie from a near one.
PRECISE = [*WEIGHTS, "van Elteren", "savage", "wilcoxon", "median", "mood", "ansari"]
PRECISE += ["siegel_tukey", "conover"]
KINDS = [*PRECISE, "van_der_waerden", "normal", "klotz", "identity"]


class Case(NamedTuple):
    kind: str
    size: int
    test: partial
    expected: float


def _counts(rng, size, few, dominant_last):
    """A table for each sample. The other items mostly stand alone, and one sample may be tiny."""
    counts = rng.choice([1, 1, 1, 1, 2, 3], few).tolist()
    dominant = few if dominant_last and rng.random() < 0.7 else int(rng.integers(few + 1))
    taken = rng.binomial(counts, rng.choice([0.5, 0.5, 0.2, 0.9])).tolist()
    rest = size - sum(counts)
    shares = [size // 2 - sum(taken), int(rest * rng.random()), 2, rest - 2]
    counts.insert(dominant, rest)
    taken.insert(dominant, shares[rng.choice(4, p=[0.5, 0.3, 0.1, 0.1])])
    return counts, taken


def _stratum(rng, kind, size, few, ties):
    """Its values, events, scores, counts, and the counts in x."""
    counts, taken = _counts(rng, size, few, kind in WEIGHTS)
    values, events = list(range(few + 1)), [1] * (few + 1)
    if kind in WEIGHTS:
        events = [int(count < 10 and rng.random() < 0.8) for count in counts]
        scores = dominant.logrank_scores(values, events, counts, kind)
    elif kind == "identity":
        values = np.sort(rng.normal(size=few + 1)).tolist()
        scores = list(map(Fraction, values))
    elif kind == "van Elteren":
        scores = [rank / (size + 1) for rank in dominant.rank_scores("wilcoxon", counts)]
    else:
        scores = dominant.rank_scores(kind, counts, ties)
    return values, events, scores, counts, taken


def check(case):
    """The result's method and relative error. That is 0 for bounds, once they are seen to hold."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApproximationWarning)
        warnings.filterwarnings("ignore", "`x` and `y` are censored differently")  # by design
        result = case.test()
    if result.method == "exact":
        return result.method, abs(result.pvalue - case.expected) / case.expected
    assert case.kind not in PRECISE
    assert result.pvalue_bounds[0] <= case.expected <= result.pvalue_bounds[1]
    return result.method, 0.0


def make_case(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    strata = int(rng.choice([2, 3] if kind == "van Elteren" else [1, 1, 1, 2, 3]))
    size = int(10 ** rng.choice([rng.uniform(3, 9), rng.integers(3, 10), 9])) // strata
    ties = str(rng.choice(["average", "average", "midrank"]))
    # Strata of equal or nearly equal size have sums that tie, or nearly do.
    sizes = size + rng.choice([0, 0, 1, 2, size // 3], strata) * (np.arange(strata) > 0)
    made = [
        _stratum(rng, kind, own, int(rng.integers(2, 9 // strata + 1)), ties)
        for own in sizes.tolist()
    ]
    values, events, _, counts, taken = (np.concatenate(column) for column in zip(*made))
    labels = np.arange(strata).repeat([len(each[0]) for each in made])
    rule = {
        "alternative": str(rng.choice(["less", "greater", "two-sided", "two-sided"])),
        "two_sided": str(rng.choice(["double", "distance"])),
        "midp": bool(rng.random() < 0.2),
    }
    given = {"counts": (taken, counts - taken), "strata": (labels, labels) if strata > 1 else None}
    if kind in WEIGHTS:
        test = partial(logrank_test, events=(events, events), weights=kind)
    elif kind == "van Elteren":
        test = partial(van_elteren)
    else:
        test = partial(linear_rank_test, scores=kind, ties=ties)
    expected = dominant.pvalue([each[2:] for each in made], **rule)
    return Case(
        kind, int(sizes.sum()), partial(test, values, values, **given, **rule), float(expected)
    )
