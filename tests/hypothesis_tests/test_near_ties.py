"""A p-value is exact only if every sum near the observed one has been put in order."""

import math
import warnings
from bisect import bisect_left
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankstats
from rankstats import ApproximationWarning, LinearRank, linear_rank_test, logrank_test
from rankstats._methods.exact.split_up import long_sums
from tests import dominant_sweep, sweep
from tests.reference import dominant

ROOTS = np.sqrt([0, 2, 3, 5, 7, 11, 13])
RULES = st.fixed_dictionaries(
    {
        "alternative": st.sampled_from(["less", "greater", "two-sided"]),
        "two_sided": st.sampled_from(["double", "distance"]),
        "midp": st.booleans(),
    }
)


@pytest.mark.parametrize(
    "seed",
    [
        *range(34),
        40,
        57,
        *(pytest.param(s, marks=pytest.mark.slow) for s in range(34, 1700) if s not in (40, 57)),
    ],
)
def test_a_dominant_group_with_a_few_other_items(seed):
    case = dominant_sweep.make_case(seed)
    assert dominant_sweep.check(case)[1] <= sweep.allowed_error(case.size)


def _table(family, x, y, alternative="two-sided"):
    counts = np.add(x, y).tolist()
    scores = dominant.rank_scores(family, counts)
    result = linear_rank_test(*[range(len(x))] * 2, family, counts=(x, y), alternative=alternative)
    return result, dominant.pvalue([(scores, counts, x)], alternative)


def _vaccine_trial(in_x, size, **rule):
    """One event a day, in the arms given, and everyone else followed to the end."""
    counts, taken = [1] * len(in_x) + [size - len(in_x)], [*in_x, size // 2 - sum(in_x)]
    times, events = range(len(counts)), [1] * len(in_x) + [0]
    table = {"counts": (taken, np.subtract(counts, taken)), "events": (events, events)}
    expected = dominant.pvalue(
        [(dominant.logrank_scores(times, events, counts), counts, taken)], **rule
    )
    return logrank_test(times, times, **table, **rule), expected


def _roots():
    x, y = [10**9 - 5, 0, 1, 1, 1, 1, 1], [10**9 - 1, 1, 0, 0, 0, 0, 0]
    result = linear_rank_test(ROOTS, ROOTS, "identity", counts=(x, y), alternative="greater")
    return result, dominant.pvalue(
        [(list(map(Fraction, ROOTS)), np.add(x, y).tolist(), x)], "greater"
    )


def _two_centres():
    counts = [20000, 19999, 2], [19997, 3, 20000, 1]
    values, strata = ([0, 0, 1], [0, 1, 0, 1]), ([0, 1, 1], [0, 0, 1, 1])
    result = rankstats.van_elteren(*values, strata, counts=counts, alternative="greater")
    tables = ([39997, 3], [20000, 0]), ([39999, 3], [19999, 2])
    scored = [
        (
            [rank / (sum(every) + 1) for rank in dominant.rank_scores("wilcoxon", every)],
            every,
            taken,
        )
        for every, taken in tables
    ]
    return result, dominant.pvalue(scored, "greater")


@pytest.mark.parametrize(
    ("case", "roughly"),
    [
        (lambda: _vaccine_trial([1, 0, 0, 1], 60_000, alternative="less"), 0.5),
        (lambda: _vaccine_trial([1, 0, 0, 0, 0, 1], 100_000, alternative="two-sided"), 0.43749),
        (_roots, 0.03125),
        (lambda: _table("mood", [0, 2, 999998, 0], [2, 0, 999993, 5]), 0.04296831),
        (lambda: _table("conover", [1999997, 3, 0], [1999996, 0, 4]), 0.4687496),
        (_two_centres, 0.70313),
        (lambda: _table("wilcoxon", [10**9, 0], [2 * 10**8 - 1, 1], "less"), 1 / 6),
    ],
)
def test_rare_items_in_a_large_trial(case, roughly):
    result, expected = case()
    assert float(expected) == pytest.approx(roughly, rel=1e-4)
    assert (result.pvalue, result.method) == (pytest.approx(float(expected), rel=1e-12), "exact")


# Each arm's days have the same sum, and the same sum of squares.
THUE_MORSE = [1, 0, 0, 1, 0, 1, 1, 0]


@pytest.mark.parametrize("size", [10**4, 10**5, 10**7, 10**9])
@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_sums_that_differ_in_their_thirtieth_digit(size, alternative):
    result, expected = _vaccine_trial(THUE_MORSE, size, alternative=alternative)
    assert (result.pvalue, result.method) == (pytest.approx(float(expected), rel=1e-12), "exact")


@pytest.mark.parametrize("midp", [False, True])
@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_too_many_outcomes_to_list_are_bounded_by_both_readings(monkeypatch, alternative, midp):
    monkeypatch.setattr(long_sums, "_MAX_STATES", 1)
    with pytest.warns(ApproximationWarning, match="cannot tell whether they equal it"):
        result, expected = _vaccine_trial(THUE_MORSE, 10**9, alternative=alternative, midp=midp)
    low, high = result.pvalue_bounds
    assert result.method == "bounded"
    assert low <= min(expected, result.pvalue) <= max(expected, result.pvalue) <= high < low + 0.03


def _expected(values, in_x, **rule):
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    taken = np.bincount(which, in_x).astype(int).tolist()
    return dominant.pvalue(
        [(list(map(Fraction, distinct.tolist())), counts.tolist(), taken)], **rule
    )


AWKWARD = {
    "an offset": lambda rng, size: 10.0 ** rng.integers(6, 17) + 3 * rng.normal(size=size),
    "an outlier": lambda rng, size: [*rng.normal(size=size - 1), np.pi * 10.0 ** rng.integers(25)],
    "tiny beside whole": lambda rng, size: [
        *rng.normal(size=size - 2) / 10.0 ** rng.integers(30),
        1,
        2,
    ],
    "wide integers": lambda rng, size: (
        rng.integers(50, size=size) + rng.integers(2, size=size) * 2**62
    ),
}


@pytest.mark.parametrize("kind", AWKWARD)
@given(seed=st.integers(0, 10**6), rule=RULES, method=st.sampled_from(["auto", "exact", "bounded"]))
def test_data_are_exact_or_bounded(kind, seed, rule, method):
    rng = np.random.default_rng(seed)
    values = np.array(AWKWARD[kind](rng, int(rng.integers(4, 10))))
    in_x = rng.permutation(len(values)) <= rng.integers(len(values) - 1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = linear_rank_test(values[in_x], values[~in_x], "identity", method=method, **rule)
    expected, (low, high) = float(_expected(values, in_x, **rule)), result.pvalue_bounds
    if result.method == "exact":
        assert (result.pvalue, said) == (pytest.approx(expected, rel=1e-10), [])
    else:
        assert kind != "wide integers"
        assert low <= expected <= high
        assert bool(said) == (method == "exact" or high > 1.001 * low)


def test_each_row_of_a_batch_has_its_own_reading():
    plain, blurred = np.sqrt([2.0, 3, 5, 7, 11, 13]), [1e-20, 3e-20, 7e-20, 2e-20, 1.1, np.pi]
    rows = np.array([plain, blurred, plain[::-1], np.roll(blurred, 1)])
    with pytest.warns(ApproximationWarning, match="At 2 of them, other sums"):
        result = linear_rank_test(rows[:, :3], rows[:, 3:], "identity", alternative="less", axis=1)
    assert result.method.tolist() == ["exact", "bounded"] * 2
    for row, low, high in zip(rows, *result.pvalue_bounds):
        assert low <= float(_expected(row, np.arange(6) < 3, alternative="less")) <= high


@pytest.mark.parametrize(
    ("values", "exactly"),
    [
        (np.log(np.arange(1, 13)), lambda items: math.prod(i + 1 for i in items)),
        (np.sqrt(2 * np.arange(12) ** 2) + np.pi * (np.arange(12) > 7),
         lambda items: sum(items) * 2**0.5 + np.pi * sum(i > 7 for i in items)),
    ],
)  # fmt: skip
def test_true_ties_between_irrational_data_stay_ties(values, exactly):
    sums = [exactly(items) for items in combinations(range(12), 4)]
    observed = exactly((1, 2, 5, 7))
    assert sums.count(observed) > 1
    x, y = values[[1, 2, 5, 7]], np.delete(values, [1, 2, 5, 7])
    result = linear_rank_test(x, y, "identity", alternative="less")
    assert (result.pvalue, result.method) == (np.mean(np.less_equal(sums, observed)), "exact")


@pytest.mark.parametrize("family", ["van_der_waerden", "normal", "klotz"])
def test_mirrored_ranks_tie_beside_a_dominant_group(family):
    result, expected = _table(family, [1, 0, 10**8, 0, 0, 1], [0, 2, 10**8, 1, 1, 0], "less")
    assert (result.pvalue, result.method) == (pytest.approx(float(expected), rel=1e-12), "exact")


def test_a_distributions_bounds_cover_blurred_sums():
    with pytest.warns(ApproximationWarning, match="floating point cannot tell"):
        dist = LinearRank([0, 1e-20, 3e-20, 1.1, np.pi], 2)
    with pytest.warns(ApproximationWarning, match="allow for both possibilities"):
        low, high = dist.cdf_bounds(1e-20)
    assert low <= 0.1 < 0.3 == dist.cdf(1e-20) <= high
    with pytest.warns(ApproximationWarning, match="allow for both possibilities"):
        low, high = dist.sf_bounds(1e-20)
    assert low <= dist.sf(1e-20) == 0.7 < 0.9 <= high
    assert dist.cdf_bounds(2) == (0.6, 0.6)
    assert dist.cdf_bounds(np.pi + 1.1) == (1, 1)  # one outcome alone is there


def test_a_null_distribution_finds_its_statistic_beside_a_dominant_group():
    values, x, y = np.sqrt([2, 3, 5, 7]), [10**6, 1, 0, 1], [10**6, 0, 1, 0]
    result = linear_rank_test(values, values, "identity", counts=(x, y), alternative="less")
    dist = result.null_distribution
    assert dist.cdf(result.statistic) == pytest.approx(result.pvalue, rel=1e-12)
    assert dist.pmf(result.statistic) == pytest.approx(1 / 8, rel=1e-5)


@pytest.mark.parametrize("method", ["exact", "bounded", "saddlepoint"])
def test_the_end_points_of_vast_samples(method):
    for m, n in [(10**9, 2 * 10**8), (5 * 10**7, 5 * 10**7 + 1), (10**9, 3)]:
        counts = [m, 0], [n - 2, 2]
        result = rankstats.mannwhitneyu(
            [0, 1], [0, 1], counts=counts, alternative="less", method=method
        )
        assert result.pvalue == pytest.approx(n * (n - 1) / (m + n) / (m + n - 1), rel=1e-12)


# These numbers have the same power sums as 0, 5, 6, 16, 17 and 22, up to degree five.
PROUHET = [1, 2, 10, 12, 20, 21]


def _tail_by_halves(scores, in_x, dominant_score, dominant, dominant_in_x):
    """P(sum >= observed) for single items beside a dominant group, from two sorted lists of
    fractions.
    """
    steps = [(score - dominant_score) * 10**70 // 1 for score in scores]
    observed = sum(step for step, taken in zip(steps, in_x) if taken)
    halves = []
    for part in (steps[::2], steps[1::2]):
        halves.append([sorted(map(sum, combinations(part, j))) for j in range(len(part) + 1)])
    quota, ways = sum(in_x) + dominant_in_x, 0
    for (i, first), (j, second) in product(*map(enumerate, halves)):
        pairs = sum(len(second) - bisect_left(second, observed - 100 - a) for a in first)
        ways += pairs * math.comb(dominant, quota - i - j)
    return ways / math.comb(dominant + len(steps), quota)


@pytest.mark.parametrize("size", [400, 700, 1000])
@pytest.mark.parametrize("weights", ["logrank", "tarone-ware"])
@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_sums_that_nearly_cancel_among_a_thousand_subjects_or_fewer(size, weights, alternative):
    in_x = [day in PROUHET for day in range(23)]
    counts, taken, events = [1] * 23 + [size - 23], [*in_x, 44], [1] * 23 + [0]
    sign = 1 if alternative == "greater" else -1
    *scores, censored = (
        sign * s for s in dominant.logrank_scores(range(24), events, counts, weights)
    )
    expected = _tail_by_halves(scores, in_x, censored, size - 23, 44)
    table = {"counts": (taken, np.subtract(counts, taken)), "events": (events, events)}
    result = logrank_test(range(24), range(24), **table, weights=weights, alternative=alternative)
    assert (result.pvalue, result.method) == (pytest.approx(expected, rel=1e-11), "exact")


def test_sums_that_nearly_cancel_are_bounded_if_the_scores_have_no_closed_form():
    in_x = [day in PROUHET for day in range(23)]
    counts, taken, events = [1] * 23 + [977], [*in_x, 44], [1] * 23 + [0]
    table = {"counts": (taken, np.subtract(counts, taken)), "events": (events, events)}
    roots = lambda at_risk, events, survival: np.sqrt(at_risk)  # noqa: E731
    result = logrank_test(range(24), range(24), **table, weights=roots, alternative="greater")
    low, high = result.pvalue_bounds
    assert result.method == "bounded"
    assert low <= 0.00034329053341960834 <= high < 1.0001 * low


@pytest.mark.parametrize("two_sided", ["double", "distance"])
@pytest.mark.parametrize("ties", ["average", "midrank"])
@pytest.mark.parametrize("family", ["van_der_waerden", "klotz"])
def test_true_ties_among_a_few_hundred_ranks_stay_exact(family, ties, two_sided):
    counts, x = [2, 1, 1, 1, 1, 289, 1, 1, 1, 1, 1], [2, 1, 0, 0, 1, 140, 1, 0, 0, 1, 1]
    scores = dominant.rank_scores(family, counts, ties)
    expected = dominant.pvalue([(scores, counts, x)], "two-sided", two_sided, midp=True)
    table = {"counts": (x, np.subtract(counts, x)), "two_sided": two_sided, "midp": True}
    result = linear_rank_test(range(11), range(11), family, ties=ties, **table)
    assert (result.pvalue, result.method) == (pytest.approx(float(expected), rel=1e-11), "exact")
