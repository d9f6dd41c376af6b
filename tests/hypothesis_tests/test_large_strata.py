"""Thousands of matched sets, strata of mostly zeros, and sparse samples within strata."""

import math
import pickle
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

from rankstats import linear_rank_test, logrank_test, van_elteren
from rankstats._hypothesis.run import posing_strata
from rankstats._laws import summands
from rankstats._methods.bounded import method as bounded
from rankstats._methods.bounded import subproblem
from tests.hypothesis_tests.test_pvalues import tails
from tests.hypothesis_tests.test_stratified import assert_enumerated, survival_scores
from tests.reference import counts as reference


def few_sets(seed, values):
    """Six sets of one case with one or two controls, or of two cases with two."""
    rng = np.random.default_rng(seed)
    shapes = np.array([(1, 1), (1, 2), (2, 2)])[rng.integers(3, size=2)].repeat([3, 3], axis=0)
    labels = [np.arange(len(shapes)).repeat(each) for each in shapes.T]
    strata = np.concatenate(labels)
    return rng.integers(1, values, len(strata)).astype(float), strata, len(labels[0])


@pytest.mark.parametrize(
    "kind", ["within", "pooled", "van Elteren", "van_der_waerden", "identity", "log-rank"]
)
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([4, 50]), tails)
def test_sets_in_tables_against_enumeration(kind, seed, distinct, tails):
    values, strata, m = few_sets(seed, distinct)
    events = np.random.default_rng(seed).random(len(values)) < 0.8
    scores = stats.rankdata(values) if kind == "pooled" else values / 10
    for own in (strata == label for label in set(strata) if kind not in ("pooled", "identity")):
        ranks = stats.rankdata(values[own]) / (1 if kind == "within" else own.sum() + 1)
        scores[own] = stats.norm.ppf(ranks) if kind == "van_der_waerden" else ranks
        if kind == "log-rank":
            scores[own] = survival_scores(values[own], events[own], "logrank")
    test = {
        "within": linear_rank_test,
        "pooled": partial(linear_rank_test, ranks="pooled"),
        "van Elteren": van_elteren,
        "log-rank": partial(logrank_test, events=(events[:m], events[m:])),
    }.get(kind, partial(linear_rank_test, scores=kind, ties="midrank"))
    # With these limits, even two sets of one shape are kept in a table.
    with (
        mock.patch.object(posing_strata, "_MANY_STRATA", 0),
        mock.patch.object(summands, "_MANY_SETS", 0),
    ):
        result = test(values[:m] / 10, values[m:] / 10, strata=(strata[:m], strata[m:]), **tails)
    assert_enumerated(result, scores, strata, m, tails)


def matched(sets, controls, draw):
    label = np.arange(sets)
    x, y = draw(sets), draw(controls * sets)
    return x, y, {"strata": (label, label.repeat(controls)), "alternative": "greater"}


def upper_tail_of_sets(x, y):
    """The chance that one whole number from each set adds up to the sum of x, or more."""
    pmf = np.ones(1)
    for row in np.column_stack([x, y.reshape(len(x), -1)]):
        pmf = np.convolve(pmf, np.bincount(row) / len(row))
    return pmf[x.sum() :].sum()


@pytest.mark.parametrize(("method", "effect"), [("exact", 0), ("exact", 2), ("bounded", 2)])
def test_many_sets_against_their_convolution(method, effect):
    x, y, options = matched(700, 3, partial(np.random.default_rng(0).integers, 0, 30))
    x = x + effect
    result = linear_rank_test(x, y, "identity", method=method, **options)
    expected = upper_tail_of_sets(x, y)
    low, high = result.pvalue_bounds
    assert low * (1 - 1e-10) <= expected <= high * (1 + 1e-10)
    assert high <= low * (1 if method == "exact" else 1.001)


def test_many_sets_have_their_moments_their_approximations_and_their_pickles():
    x, y, options = matched(700, 3, partial(np.random.default_rng(1).integers, 0, 30))
    rows = np.column_stack([x, y.reshape(-1, 3)])
    result = linear_rank_test(x, y, "identity", **options)
    for law in result.null_distribution, pickle.loads(pickle.dumps(result)).null_distribution:
        assert (law.mean(), law.var()) == pytest.approx((rows.mean(1).sum(), rows.var(1).sum()))
        assert law.sf(x.sum() - 1) == pytest.approx(upper_tail_of_sets(x, y), rel=1e-10)
    for method in "saddlepoint", "edgeworth":
        found = linear_rank_test(x, y, "identity", method=method, **options)
        assert found.pvalue == pytest.approx(result.pvalue, rel=1e-4)


def test_twenty_thousand_sets_are_bounded_without_a_warning():
    x, y, options = matched(20_000, 1, partial(np.random.default_rng(0).normal, 0, 1))
    result = linear_rank_test(x + 0.03, y, "identity", **options)
    low, high = result.pvalue_bounds
    assert (result.method, high <= 1.001 * low) == ("bounded", True)
    # So many random signs are all but normal.
    differences = x + 0.03 - y
    normal = stats.norm.sf(differences.sum() / math.hypot(*differences))
    assert result.pvalue == pytest.approx(normal, rel=0.01)


def mostly_zeros(seed, sizes, share):
    rng = np.random.default_rng(seed)
    strata = np.arange(len(sizes)).repeat(sizes)
    is_x = rng.random(len(strata)) < 0.15
    values = rng.integers(1, 9, len(strata)) * (rng.random(len(strata)) < share * (1 + is_x))
    return values * (-1) ** seed, strata, is_x


@pytest.mark.parametrize("seed", range(4))
def test_strata_of_mostly_zeros_against_their_convolution(seed, monkeypatch):
    values, strata, is_x = mostly_zeros(seed, [200, 170, 230, 190], 0.12)
    pmf, observed = np.ones(1), 0
    for own in (strata == label for label in range(4)):
        doubled = (2 * stats.rankdata(values[own])).astype(int)
        doubled -= doubled.min()
        ways = reference.float_subset_counts(doubled, int(is_x[own].sum()))
        pmf = np.convolve(pmf, ways / ways.sum())
        observed += doubled[is_x[own]].sum()
    options = {"strata": (strata[is_x], strata[~is_x]), "alternative": "greater"}
    test = partial(linear_rank_test, values[is_x], values[~is_x], **options)
    tail = pmf[observed:].sum()
    assert test(method="exact").pvalue == pytest.approx(tail, rel=1e-10)
    monkeypatch.setattr(bounded, "QUICK_EXACT", 0)
    monkeypatch.setattr(subproblem, "_QUICK_EXACT", 0)
    low, high = test(method="bounded").pvalue_bounds
    assert low < tail < high <= 1.001 * low


@pytest.mark.parametrize("test", [van_elteren, linear_rank_test])
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix])
def test_sparse_samples_are_the_dense_ones(test, layout):
    rng = np.random.default_rng(0)
    values = rng.integers(-1, 5, (40, 6)) * (rng.random((40, 6)) < 0.3)
    values[:, 0] = 0
    values[:, 1] = rng.integers(1, 5, 40)
    donor, arm = rng.choice(list("abc"), 40), rng.permutation(np.arange(40) % 3 == 0)
    x, y, strata = values[~arm], values[arm], (donor[~arm], donor[arm])
    expected = test(x, y, strata=strata)
    assert_allclose(test(layout(x), layout(y), strata=strata), expected, rtol=1e-10)
    assert_allclose(test(layout(x.T), y.T, strata=strata, axis=1), expected, rtol=1e-10)
    assert_allclose(test(layout(values), groups=arm, strata=donor), expected, rtol=1e-10)


@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
@pytest.mark.parametrize("gap", ["value", "label", "masked label"])
def test_gaps_in_sparse_strata(gap, nan_policy):
    rng = np.random.default_rng(1)
    x, y = rng.integers(1, 5, (2, 15, 4)) * (rng.random((2, 15, 4)) < 0.4) * 1.0
    x[0, :2] = 0, 3
    labels = rng.integers(3, size=(2, 15)).astype(float)
    own = np.ma.array(labels[0], mask=np.arange(15) == 0) if gap == "masked label" else labels[0]
    if gap == "label":
        own[0] = np.nan
    if gap == "value":
        x[0, 2] = np.nan
    test = partial(van_elteren, strata=(own, labels[1]), nan_policy=nan_policy)
    expected = test(x, y)
    assert np.isnan(expected.pvalue).any() == (nan_policy == "propagate" and gap != "masked label")
    assert_allclose(test(sparse.csr_array(x), sparse.csr_array(y)), expected, rtol=1e-10)
