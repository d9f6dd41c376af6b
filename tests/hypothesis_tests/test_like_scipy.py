"""Changing the import changes nothing but the default method."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankstats
from tests.patterns import two_samples

SIDES = ["two-sided", "less", "greater"]
ASYMPTOTIC = (
    "asymptotic" if "asymptotic" in stats.wilcoxon.__doc__.split("Returns")[0] else "approx"
)


def random_samples(least=3, paired=False):
    rng = np.random.default_rng(7)
    for seed, pattern in enumerate(["untied", "one decimal", "five values", "Poisson(5)"] * 6):
        m, n = rng.integers(least, 120, 2)
        x, y = two_samples(pattern, m, m if paired else n, seed)
        # Whole numbers, as SciPy ranks the rounding error of a difference.
        yield (x, y) if pattern == "untied" else (np.rint(10 * x), np.rint(10 * y))


def assert_same(ours, theirs):
    assert_allclose(ours.statistic, theirs.statistic, rtol=1e-12, atol=1e-12)
    assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-12)


@pytest.mark.parametrize("name", ["mannwhitneyu", "wilcoxon", "ansari", "mood"])
def test_scipys_arguments_are_ours(name):
    ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (rankstats, stats))
    positional = [key for key, p in theirs.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(ours)[: len(positional)] == positional
    # With `groups`, the second sample is left out.
    expected = {key: p.default for key, p in theirs.items()} | {"y": None}
    assert {key: ours[key].default for key in theirs} == expected


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("continuity", [True, False])
def test_mannwhitneyu(side, continuity):
    for x, y in random_samples():
        arguments = x, y, continuity, side, 0, "asymptotic"
        assert_same(rankstats.mannwhitneyu(*arguments), stats.mannwhitneyu(*arguments))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("correction", [True, False])
@pytest.mark.parametrize("zero_method", ["wilcox", "pratt", "zsplit"])
def test_wilcoxon(side, correction, zero_method):
    for x, y in random_samples(least=20, paired=True):
        arguments = x, y, zero_method, correction, side, ASYMPTOTIC
        ours, theirs = rankstats.wilcoxon(*arguments), stats.wilcoxon(*arguments)
        assert_same(ours, theirs)
        assert ours.zstatistic == pytest.approx(theirs.zstatistic, abs=1e-12)


@pytest.mark.parametrize("side", SIDES)
def test_ansari_and_mood(side):
    for x, y in random_samples(least=55):
        assert_same(rankstats.ansari(x, y, side, method="asymptotic"), stats.ansari(x, y, side))
        assert_same(rankstats.mood(x, y, 0, side, method="asymptotic"), stats.mood(x, y, 0, side))


@pytest.mark.parametrize("side", SIDES)
def test_scipys_exact_cases(side):
    x, y = two_samples("untied", 18, 18)
    for name, options in (("mannwhitneyu", {"method": "exact"}), ("wilcoxon", {}), ("ansari", {})):
        ours, theirs = (
            getattr(m, name)(x, y, alternative=side, **options) for m in (rankstats, stats)
        )
        assert_allclose(ours, theirs, rtol=1e-6 if name == "ansari" else 1e-12)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("name", ["mannwhitneyu", "wilcoxon"])
@pytest.mark.parametrize("size", [5, 25])
def test_a_seeded_permutation_method(name, side, size):
    x, y = two_samples("Poisson(5)", size, size)
    seed = "rng" if hasattr(stats.PermutationMethod(), "rng") else "random_state"
    ours, theirs = (
        getattr(m, name)(x, y, alternative=side, method=stats.PermutationMethod(499, **{seed: 3}))
        for m in (rankstats, stats)
    )
    assert_same(ours, theirs)
    assert ours.method == "permutation"


@pytest.mark.parametrize("options", [{"midp": True}, {"two_sided": "distance"}])
def test_an_exhaustive_permutation_method_is_exact(options):
    x, y = two_samples("Poisson(5)", 4, 8)
    for test in (rankstats.mood, lambda x, y, **k: rankstats.bagai_test(y, y > 4, **k)):
        assert_same(test(x, y, method=stats.PermutationMethod(), **options), test(x, y, **options))


@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize(
    ("x_shape", "y_shape", "axis"),
    [
        ((30, 4), (25, 4), 0),
        ((3, 1, 20), (4, 22), -1),
        ((3, 20, 2), (21, 1), 1),
        ((5, 6), (4, 7), None),
        ((5, 2, 6), (4, 2, 7), (0, 2)),
        ((0, 5), (0, 6), 1),
    ],
)
def test_axes_and_nan(x_shape, y_shape, axis, keepdims, nan_policy):
    rng = np.random.default_rng(0)
    x, y = rng.integers(20, size=x_shape).astype(float), rng.integers(20, size=y_shape)
    x.flat[:2] = np.nan
    options = {"axis": axis, "keepdims": keepdims, "nan_policy": nan_policy, "method": "asymptotic"}
    ours, theirs = rankstats.mannwhitneyu(x, y, **options), stats.mannwhitneyu(x, y, **options)
    assert (
        np.shape(ours.pvalue)
        == np.shape(ours.method)
        == np.shape(ours.estimate)
        == np.shape(theirs.pvalue)
    )
    assert_same(ours, theirs)


def test_the_older_name_for_method():
    assert rankstats.wilcoxon(range(-3, 20), mode="approx") == rankstats.wilcoxon(
        range(-3, 20), method="asymptotic"
    )
