"""P-values against enumeration and published values, and the invariants that they must keep."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rankstats import ansari, bagai_test, linear_rank_test, mannwhitneyu, mood, wilcoxon
from rankstats._samples.families import FAMILIES
from tests.patterns import PATTERNS, two_samples

METHODS = ["exact", "normal", "edgeworth", "saddlepoint", "gaussian-polynomial"]
samples = st.lists(st.integers(-4, 6), min_size=1, max_size=6)
tails = st.fixed_dictionaries(
    {
        "alternative": st.sampled_from(["less", "greater", "two-sided", "two-sided"]),
        "two_sided": st.sampled_from(["double", "distance"]),
        "midp": st.booleans(),
    }
)


def enumerated_pvalue(null, observed, alternative, two_sided, midp):
    def share(excess):
        return np.mean(excess > 1e-9) + np.mean(abs(excess) <= 1e-9) / (1 + midp)

    less, greater = share(observed - null), share(null - observed)
    if alternative != "two-sided":
        return less if alternative == "less" else greater
    if two_sided == "distance":
        return share(abs(null - null.mean()) - abs(observed - null.mean()))
    return min(2 * less, 2 * greater, 1)


def assert_pvalue(result, expected):
    """A small law's p-value is rounded to a count, which would hide an error; its log is not."""
    assert result.pvalue == pytest.approx(expected, rel=1e-14, abs=0)
    assert result.logpvalue == pytest.approx(np.log(expected), abs=1e-12)
    assert result.method == "exact"


def subset_sums(scores, m):
    return np.array([sum(subset) for subset in itertools.combinations(scores, m)])


def signed_sums(weights):
    return np.array(list(itertools.product((0, 1), repeat=len(weights)))) @ weights


@given(samples, samples, tails)
def test_mannwhitneyu(x, y, tails):
    ranks = stats.rankdata(x + y)
    expected = enumerated_pvalue(subset_sums(ranks, len(x)), ranks[: len(x)].sum(), **tails)
    result = mannwhitneyu(x, y, **tails)
    assert result.statistic == (np.sign(np.subtract.outer(x, y)) + 1).sum() / 2
    assert_pvalue(result, expected)


@pytest.mark.parametrize("family", FAMILIES)
@given(samples, samples, tails, st.sampled_from(["average", "midrank"]))
def test_linear_rank_test(family, x, y, tails, ties):
    pooled, size, score = np.array(x + y), len(x + y), FAMILIES[family].score
    if score is None:
        scores = pooled
    elif ties == "midrank":
        scores = score(stats.rankdata(pooled), size)
    else:
        each = score(stats.rankdata(pooled, "ordinal").astype(float), size)
        scores = np.array([each[pooled == value].mean() for value in pooled])
    observed = scores[: len(x)].sum()
    result = linear_rank_test(x, y, family, ties=ties, **tails)
    assert result.statistic == pytest.approx(observed, abs=1e-12)
    assert_pvalue(result, enumerated_pvalue(subset_sums(scores, len(x)), observed, **tails))


@given(
    st.lists(st.integers(-4, 4), min_size=1, max_size=10),
    tails,
    st.sampled_from(["wilcox", "pratt", "zsplit"]),
)
def test_wilcoxon(d, tails, zero_method):
    d = np.array(d)
    kept = d[d != 0] if zero_method == "wilcox" else d
    ranks = stats.rankdata(abs(kept))
    expected = enumerated_pvalue(signed_sums(ranks[kept != 0]), ranks[kept > 0].sum(), **tails)
    assert_pvalue(wilcoxon(d, zero_method=zero_method, **tails), expected)


@given(st.lists(st.tuples(st.integers(1, 8), st.booleans()), min_size=1, max_size=10), tails)
def test_bagai(failures, tails):
    times, cause = map(np.array, zip(*failures))
    weights = 2 * len(times) - 1 - stats.rankdata(times)
    result = bagai_test(times, cause, **tails)
    assert result.statistic == weights @ np.where(cause, 1, -1)
    expected = enumerated_pvalue(signed_sums(weights), weights[cause].sum(), **tails)
    assert_pvalue(result, expected)


def check_published(test, arguments, expected, rel):
    for key, value in expected.items():
        options = {"two_sided": key} if key == "distance" else {"alternative": key}
        result = test(*arguments, **options)
        assert (result.pvalue, result.method) == (pytest.approx(value, rel=rel, abs=0), "exact")
        assert result.logpvalue == pytest.approx(np.log(value), abs=rel)


@pytest.mark.parametrize("name", ["tooth_growth", "ozone", "car_mileage"])
def test_real_data_against_coin(examples, name):
    data = examples[name]
    check_published(mannwhitneyu, (data["x"], data["y"]), data["wilcoxon"], 1e-10)


@pytest.mark.parametrize("ties", ["midrank", "average"])
def test_score_families_against_coin(examples, ties):
    data = examples["car_mileage"]
    for family, expected in data["scores"][ties].items():
        # coin merges sums closer than about 1e-8.
        check_published(
            lambda *a, **k: linear_rank_test(*a, ties=ties, **k),
            (data["x"], data["y"], family),
            expected,
            1e-6,
        )


def test_real_competing_risks_and_pairs(examples):
    data = examples["melanoma"]
    arguments = data["times"], data["cause"]
    check_published(bagai_test, arguments, {key: data[key] for key in ("less", "greater")}, 1e-10)
    assert bagai_test(*arguments).statistic == data["statistic"]
    assert (
        wilcoxon(examples["sleep"]["x"], examples["sleep"]["y"]).pvalue
        == examples["sleep"]["two_sided"]
    )


def test_the_scale_tests_are_linear_rank_tests():
    x, y = two_samples("one decimal", 25, 30)
    assert ansari(x, y, "greater") == linear_rank_test(
        x, y, "ansari", ties="midrank", alternative="less"
    )
    assert (
        mood(x, y, 0, "greater").pvalue
        == linear_rank_test(x, y, "mood", alternative="greater").pvalue
    )


@pytest.mark.parametrize("ties", ["average", "midrank"])
def test_callable_scores(ties):
    x, y = two_samples("one decimal", 12, 15)
    centred = linear_rank_test(x, y, lambda ranks, size: (ranks - ranks.mean()) ** 2, ties=ties)
    assert centred == pytest.approx(linear_rank_test(x, y, "mood", ties=ties), rel=1e-12)
    with pytest.raises(ValueError, match="`scores` must return"):
        linear_rank_test(x, y, lambda ranks, size: ranks[:3], ties=ties)


@pytest.mark.parametrize(
    "tails", [{}, {"two_sided": "distance"}, {"midp": True, "alternative": "less"}]
)
def test_every_test_takes_every_method(tails):
    x, y = two_samples("one decimal", 45, 45, seed=3)
    for test in (mannwhitneyu, wilcoxon, ansari, mood, lambda x, y, **k: bagai_test(x, y > 0, **k)):
        exact = test(x, y, **tails).pvalue
        for method in METHODS[1:]:
            result = test(x, y, method=method, **tails)
            assert result.method == method
            assert result.pvalue == pytest.approx(exact, rel=0.04 if method == "normal" else 0.005)


def bend(values):
    """Increasing, not linear, and exact on any processor: it scales by powers of two."""
    return np.where(values > 1, 8 * values, values / 4)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(("m", "n"), [(9, 14), (4, 600), (1500, 2000)])
def test_swapping_shuffling_and_monotone_transforms(pattern, m, n):
    x, y = two_samples(pattern, m, n)
    less = mannwhitneyu(x, y, alternative="less")
    assert less.method == "exact"
    for mirrored in (
        mannwhitneyu(y, x, alternative="greater"),
        mannwhitneyu(-x, -y, alternative="greater"),
    ):
        assert mirrored.pvalue == pytest.approx(less.pvalue, rel=1e-10)
        assert mirrored.statistic == m * n - less.statistic
    assert mannwhitneyu(bend(x[::-1]), bend(np.roll(y, 3)), alternative="less") == less


@pytest.mark.parametrize("two_sided", ["double", "distance"])
def test_the_attained_size_never_exceeds_alpha(two_sided):
    pooled = np.array([0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 5, 8])
    chosen = np.array([np.isin(range(12), c) for c in itertools.combinations(range(12), 4)])
    table = np.broadcast_to(pooled, chosen.shape)
    x, y = table[chosen].reshape(-1, 4), table[~chosen].reshape(-1, 8)
    p = mannwhitneyu(x, y, axis=1, two_sided=two_sided).pvalue
    assert ((p <= p[:, None]).mean(1) <= p).all()


@pytest.mark.parametrize("method", ["auto", "saddlepoint"])
def test_the_log_pvalue_outlives_the_pvalue(method):
    result = mannwhitneyu(
        np.arange(2000), np.arange(2000) + 5000, alternative="less", method=method
    )
    assert result.pvalue == 0
    assert result.logpvalue == pytest.approx(-sum(np.log1p(2000 / np.arange(1, 2001))), rel=1e-13)


@pytest.mark.parametrize("method", [*METHODS, "asymptotic"])
def test_data_that_cannot_vary(method):
    for result in (mannwhitneyu([1, 1], [1, 1, 1], method=method), wilcoxon([0, 0], method=method)):
        assert (result.pvalue, result.estimate) == (1, 0)
        assert np.isnan(result.zstatistic)


@pytest.mark.parametrize(
    ("test", "option", "value", "accepted"),
    [
        (mannwhitneyu, "alternative", "two.sided", "two-sided"),
        (mannwhitneyu, "method", "exakt", "saddlepoint"),
        (mannwhitneyu, "use_continuity", "no", "True"),
        (mannwhitneyu, "two_sided", "twice", "double"),
        (mannwhitneyu, "nan_policy", "drop", "omit"),
        (mannwhitneyu, "axis", 0.5, "integer"),
        (mannwhitneyu, "axis", 2, "bounds"),
        (ansari, "midp", None, "True"),
        (ansari, "digits", 0, "at least 1"),
        (mood, "workers", 0, "map-like"),
        (wilcoxon, "zero_method", "drop", "pratt"),
        (linear_rank_test, "scores", "klots", "klotz"),
        (linear_rank_test, "ties", "mid", "midrank"),
    ],
)
def test_a_bad_option_is_named(test, option, value, accepted):
    with pytest.raises(ValueError, match=f"`{option}`.*{accepted}"):
        test([1, 2, 3], [4, 5, 6], **{option: value})
