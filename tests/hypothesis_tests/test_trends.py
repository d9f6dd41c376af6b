"""The p-values of the tests of trend and correlation, against enumeration and SciPy."""

import inspect
import math
from collections import Counter
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rankstats as r
from tests.reference import tables
from tests.reference.tables import by_permutation, convolved, doubled_ranks, kendall_s

DOSES = [1, 3, 3, 7], [2, 4, 8], [3, 6, 9, 9]
RARE = [0] * 10 + [1, 2]
RULES = st.fixed_dictionaries(
    {
        "alternative": st.sampled_from(["two-sided", "less", "greater"]),
        "two_sided": st.sampled_from(["double", "distance"]),
        "midp": st.booleans(),
    }
)


def dot(x, y):
    return sum(a * b for a, b in zip(x, y))


def vectors(size, count=2):
    return st.tuples(*[st.lists(st.integers(0, 4), min_size=size, max_size=size)] * count)


def assert_counted(result, law, observed, rule):
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(float(tables.pvalue(law, observed, **rule)), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "arguments", "alternative", "expected"),
    [
        ("spearmanr", ([1, 2, 3], [9, 4, 2]), "less", (1, 6)),
        ("spearmanr", ([1, 1, 2, 4, 4], [3, 5, 6, 8, 9]), "greater", (1, 30)),
        ("spearmanrho", (range(10), [5, 4, 3, 2, 1, 6, 10, 9, 8, 7]), "greater", (98759, 3628800)),
        ("spearmanr", (RARE, RARE), "greater", (1, 132)),
        ("kendalltau", (RARE, RARE), "greater", (1, 132)),
        ("mann_kendall_test", ([1, 1, 1, 2, 1, 3, 2, 4, 4],), "greater", (1, 315)),
        ("jonckheere_test", DOSES, "greater", (296, 5775)),
        ("cuzick_test", DOSES, "greater", (61, 1050)),
        ("jonckheere_test", [[0] * 5] * 3 + [[0, 0, 0, 1, 2]], "greater", (1, 19)),
        ("page_trend_test", ([[0, 0, 1]] * 3 + [[0, 0, 0]] * 2,), "greater", (1, 27)),
    ],
)
def test_small_values_are_correctly_rounded(name, arguments, alternative, expected):
    result = getattr(r, name)(*arguments, alternative=alternative)
    assert (result.pvalue, result.method) == (expected[0] / expected[1], "exact")
    assert result.pvalue_bounds == (result.pvalue, result.pvalue)
    assert np.isnan(result.pvalue_stderr)


@settings(max_examples=40)
@given(st.integers(2, 6).flatmap(vectors), RULES)
def test_correlations_against_every_pairing(pair, rule):
    x, y = pair
    law = by_permutation(kendall_s, x, y)
    assert_counted(r.kendalltau(x, y, **rule), law, kendall_s(x, y), rule)
    assert_counted(r.mann_kendall_test(y, x, **rule), law, kendall_s(x, y), rule)
    ranks = doubled_ranks(x), doubled_ranks(y)
    assert_counted(r.spearmanr(x, y, **rule), by_permutation(dot, *ranks), dot(*ranks), rule)


@settings(max_examples=30)
@given(
    st.lists(st.lists(st.integers(0, 4), min_size=1, max_size=2), min_size=2, max_size=3),
    st.lists(st.integers(-2, 5), min_size=3, max_size=3),
    RULES,
)
def test_doses_against_every_assignment(samples, doses, rule):
    y = [value for sample in samples for value in sample]
    group = [i for i, sample in enumerate(samples) for _ in sample]
    result = r.jonckheere_test(*samples, **rule)
    assert_counted(result, by_permutation(kendall_s, group, y), kendall_s(group, y), rule)
    pairs = [(a, b) for i, a in zip(group, y) for j, b in zip(group, y) if i < j]
    assert result.statistic == sum((a < b) + (a == b) / 2 for a, b in pairs)
    dose = [doses[i] for i in group]
    for scores, own, unit in (("wilcoxon", doubled_ranks(y), 2), ("identity", y, 1)):
        tenths = np.array(doses[: len(samples)]) / 10
        result = r.cuzick_test(*samples, doses=tenths, scores=scores, **rule)
        assert_counted(result, by_permutation(dot, dose, own), dot(dose, own), rule)
        assert result.statistic == pytest.approx(dot(dose, own) / unit / 10)


@settings(max_examples=25)
@given(st.integers(3, 4).flatmap(lambda k: vectors(k, 3)), st.randoms(), RULES)
def test_page_against_every_order_of_each_block(blocks, random, rule):
    predicted = random.sample(range(1, len(blocks[0]) + 1), len(blocks[0]))
    ranks = list(map(doubled_ranks, blocks))
    law = convolved(by_permutation(dot, predicted, own) for own in ranks)
    doubled = sum(dot(predicted, own) for own in ranks)
    result = r.page_trend_test(blocks, predicted_ranks=predicted, **rule)
    assert_counted(result, law, doubled, rule)
    assert result.statistic == doubled / 2
    assert r.page_trend_test(np.divide(ranks, 2), True, predicted, **rule) == result


@settings(max_examples=25)
@given(st.lists(st.integers(1, 4).flatmap(vectors), min_size=2, max_size=3), st.booleans(), RULES)
def test_seasons_against_every_order_of_each_season(seasons, has_repeats, rule):
    seasons = [(times if has_repeats else list(range(len(y))), y) for times, y in seasons]
    law = convolved(by_permutation(kendall_s, *season) for season in seasons)
    s = sum(kendall_s(*season) for season in seasons)
    times, y = (np.concatenate(column)[::-1] for column in zip(*seasons))
    labels = np.repeat(list("abc")[: len(seasons)], [len(own) for own, _ in seasons])[::-1]
    result = r.mann_kendall_test(y, times, seasons=labels, **rule)
    assert_counted(result, law, s, rule)
    assert result.statistic == s


def log_upper_tail(law, observed):
    within = sum(count for value, count in law.items() if value >= observed)
    return math.log(within) - math.log(sum(law.values()))


def packed_sum(laws):
    """The law of a sum, by multiplying polynomials that are each held as one long integer."""
    width = sum(sum(law.values()).bit_length() for law in laws) // 8 + 1
    packed = math.prod(
        sum(count << 8 * width * (value - min(law)) for value, count in law.items()) for law in laws
    )
    least = sum(map(min, laws))
    data = packed.to_bytes(packed.bit_length() // 8 + 1, "little")
    counts = (int.from_bytes(data[i : i + width], "little") for i in range(0, len(data), width))
    return {least + place: count for place, count in enumerate(counts)}


@pytest.mark.parametrize("trend", [0.05, 0.5, 3])
def test_many_blocks_of_seven_far_into_the_tail(trend):
    data = (np.random.default_rng(0).normal(size=(25, 7)) + trend * np.arange(7)).round(1)
    ranks = np.array(list(map(doubled_ranks, data)))
    orders = np.array(list(permutations(range(1, 8))))
    law = packed_sum([Counter((orders @ own).tolist()) for own in ranks])
    result = r.page_trend_test(data)
    assert result.method == "exact"
    expected = log_upper_tail(law, ranks.sum(0) @ np.arange(1, 8))
    assert result.logpvalue == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("trend", [0.01, 0.1, 1])
@pytest.mark.parametrize(("seasons", "length"), [(30, 6), (3, 28)])
def test_many_or_long_seasons_far_into_the_tail(seasons, length, trend):
    data = (
        np.random.default_rng(0).normal(size=(seasons, length)) + trend * np.arange(length)
    ).round()

    def inversions(values):
        """The coefficients of [n]! over the ties' [t]!, as a law of S."""
        counts = np.ones(1, dtype=object)
        for j in range(1, len(values) + 1):
            counts = np.convolve(counts, np.ones(j, dtype=object))
        for j in (j for t in Counter(values).values() for j in range(2, t + 1)):
            counts = np.convolve(counts, np.array([1, -1], dtype=object))
            for start in range(j):
                counts[start::j] = counts[start::j].cumsum()
            counts = counts[:-j]
        return dict(enumerate(counts))

    law = packed_sum([inversions(own) for own in data])
    s = sum(kendall_s(np.arange(length), own) for own in data)
    top = max(value for value, count in law.items() if count)
    labels = np.arange(seasons).repeat(length)
    result = r.mann_kendall_test(data.ravel(), seasons=labels, alternative="greater")
    assert result.method == "exact"
    assert result.logpvalue == pytest.approx(log_upper_tail(law, (s + top) // 2), abs=1e-10)


def test_the_released_engine_is_exact_at_any_size():
    rng = np.random.default_rng(0)
    y = (rng.normal(size=20_000) + np.arange(20_000) * 5e-6).round(1)
    two = y[:9000], y[9000:]
    expected = r.mannwhitneyu(*two[::-1])
    is_later = np.arange(len(y)) >= 9000
    for result in (
        r.jonckheere_test(*two),
        r.cuzick_test(*two, doses=[2, 7]),
        r.kendalltau(y, is_later),
        r.spearmanr(is_later, y),
    ):
        assert result.method == "exact"
        assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-8)
    for result in (
        r.mann_kendall_test(y),
        r.mann_kendall_test(y, seasons=np.arange(len(y)) % 12),
        r.jonckheere_test(*rng.normal(size=(5, 4000))),
        r.page_trend_test(rng.normal(size=(20_000, 9))),
    ):
        assert result.method == "exact"
        sides = 1 + (result._quantity != "Page's L")
        z = abs(result.zstatistic) if sides == 2 else result.zstatistic
        assert result.pvalue == pytest.approx(sides * stats.norm.sf(z), rel=0.03)


def test_sums_that_a_float_cannot_order_are_bounded():
    """Beside the outlier the small values' sums run together, so no p-value can be called exact."""
    samples = [1e-20 * math.pi, 1e-20], [3e-20, 2e-20], [math.e, 4e-20]
    with pytest.warns(r.ApproximationWarning, match="floating point cannot tell"):
        result = r.cuzick_test(*samples, scores="identity", alternative="greater")
    values, dose = [Fraction(v) for own in samples for v in own], [1, 1, 2, 2, 3, 3]
    truth = tables.pvalue(by_permutation(dot, dose, values), dot(dose, values), "greater")
    assert result.method == "bounded"
    assert result.pvalue_bounds[0] <= truth <= result.pvalue_bounds[1]


@pytest.mark.parametrize("name", ["kendalltau", "spearmanr", "spearmanrho", "page_trend_test"])
def test_scipys_arguments_are_ours(name):
    if not hasattr(stats, name):
        pytest.skip("This version of SciPy does not have it.")
    ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (r, stats))
    positional = [key for key, p in theirs.items() if p.kind is not p.KEYWORD_ONLY]
    positional = [key for key in positional if key in ours]
    assert list(ours)[:2] == positional[:2]
    shared = {key: p.default for key, p in theirs.items() if key != "initial_lexsort"}
    assert {key: ours[key].default for key in shared} == shared


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("decimals", [0, 1, 8])
def test_asymptotic_is_scipys(decimals, alternative):
    data = (np.random.default_rng(decimals).normal(size=(40, 4)) + np.arange(4) / 9).round(decimals)
    x, y = data[:, 0], data[:, 0] + 3 * data[:, 1].round()
    given = {"alternative": alternative, "method": "asymptotic"}
    for ours, theirs in [
        (r.kendalltau(x, y, **given), stats.kendalltau(x, y, **given)),
        (r.kendalltau(x, y, variant="c", **given), stats.kendalltau(x, y, variant="c", **given)),
        (r.spearmanrho(x, y, **given), stats.spearmanr(x, y, alternative=alternative)),
        (r.spearmanr(data, **given), stats.spearmanr(data, alternative=alternative)),
        (
            r.page_trend_test(data, method="asymptotic"),
            stats.page_trend_test(data, method="asymptotic"),
        ),
    ]:
        assert_allclose(ours.statistic, theirs.statistic, rtol=1e-12, atol=1e-15)
        assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-10, atol=1e-200)


def test_without_ties_the_exact_methods_agree_with_scipys():
    data = np.random.default_rng(0).normal(size=(12, 5)) + np.arange(5) / 4
    assert_allclose(r.kendalltau(*data.T[:2]), stats.kendalltau(*data.T[:2], method="exact"))
    theirs = stats.page_trend_test(data, method="exact")
    assert_allclose(r.page_trend_test(data), (theirs.statistic, theirs.pvalue))


@pytest.mark.parametrize(
    "call",
    [
        lambda **kw: r.kendalltau([1, 1, 2, 3, 3, 4], [2, 1, 2, 4, 3, 3], **kw),
        lambda **kw: r.spearmanr([1, 2, 3], [1, 3, 2], counts=[2, 1, 3], **kw),
        lambda **kw: r.jonckheere_test([1, 3], [2, 3, 5], [4, 6], **kw),
        lambda **kw: r.cuzick_test([1, 3], [2, 3, 5], [4, 6], scores="savage", midp=True, **kw),
        lambda **kw: r.mann_kendall_test([1, 3, 2, 2, 5, 6], **kw),
        lambda **kw: r.page_trend_test([[1, 2, 2], [1, 3, 2], [0, 1, 4]], **kw),
    ],
)
def test_a_full_permutation_test_is_the_exact_one(call):
    result = call(method=stats.PermutationMethod())
    assert result.method == "permutation"
    assert result.pvalue == pytest.approx(call().pvalue, rel=1e-12)
