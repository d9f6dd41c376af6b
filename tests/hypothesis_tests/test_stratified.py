"""Stratified and log-rank tests against enumeration and published values."""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rankstats import DataWarning, linear_rank_test, logrank_test, van_elteren
from tests.hypothesis_tests.test_pvalues import (
    assert_pvalue,
    check_published,
    enumerated_pvalue,
    subset_sums,
    tails,
)
from tests.patterns import two_samples

PUBLISHED = json.loads(
    (Path(__file__).parents[1] / "data" / "strata_and_survival.json").read_text()
)
WEIGHTS = ["logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"]
subjects = st.lists(
    st.tuples(st.integers(1, 6), st.sampled_from("abc"), st.booleans()), min_size=1, max_size=6
)
no_contrast = pytest.mark.filterwarnings("ignore:No stratum holds both")


def assert_enumerated(result, scores, strata, m, tails):
    is_x, null = np.arange(len(scores)) < m, np.zeros(1)
    for own in (strata == label for label in set(strata)):
        null = np.add.outer(null, subset_sums(scores[own], is_x[own].sum())).ravel()
    assert result.statistic == pytest.approx(scores[:m].sum(), abs=1e-12)
    assert_pvalue(result, enumerated_pvalue(null, scores[:m].sum(), **tails))


def columns(first, second):
    return [np.array(column) for column in zip(*first, *second)], len(first)


@no_contrast
@pytest.mark.parametrize("kind", ["within", "pooled", "van Elteren", "van_der_waerden", "identity"])
@given(subjects, subjects, tails)
def test_strata(kind, first, second, tails):
    (values, strata, _), m = columns(first, second)
    scores = stats.rankdata(values) if kind == "pooled" else values / 10 + 100
    for own in (strata == label for label in "abc" if kind not in ("pooled", "identity")):
        ranks = stats.rankdata(values[own]) / (1 if kind == "within" else own.sum() + 1)
        scores[own] = stats.norm.ppf(ranks) if kind == "van_der_waerden" else ranks
    test = partial(linear_rank_test, scores=kind, ties="midrank")
    if kind in ("within", "pooled"):
        test = partial(linear_rank_test, ranks=kind)
    test, values = van_elteren if kind == "van Elteren" else test, values / 10 + 100
    result = test(values[:m], values[m:], strata=(strata[:m], strata[m:]), **tails)
    assert_enumerated(result, scores, strata, m, tails)


def survival_scores(times, events, weights):
    scores, survival, prentice = np.zeros(len(times)), 1, 1
    for time in sorted(set(times)):
        at_risk, dying = times >= time, (times == time) & events
        n, d = at_risk.sum(), dying.sum()
        prentice *= n / (n + d)
        named = dict(zip(WEIGHTS, (1, n, n**0.5, survival, prentice)))
        weight = weights(n, d, survival) if callable(weights) else named[weights]
        scores += weight * (dying - at_risk * d / n)
        survival *= 1 - d / n
    return scores


@no_contrast
@pytest.mark.parametrize("stratified", [False, True])
@given(subjects, subjects, tails, st.sampled_from(WEIGHTS))
def test_logrank(stratified, first, second, tails, weights):
    (times, strata, events), m = columns(first, second)
    strata, scores = strata if stratified else np.full(len(times), "a"), np.zeros(len(times))
    for own in (strata == label for label in "abc"):
        scores[own] = survival_scores(times[own], events[own], weights)
    pairs = {"events": (events[:m], events[m:])}
    pairs["strata"] = (strata[:m], strata[m:]) if stratified else None
    result = logrank_test(times[:m], times[m:], weights=weights, **pairs, **tails)
    assert_enumerated(result, scores, strata, m, tails)


def assert_published(test, data, expected):
    assert test(data["x"], data["y"]).statistic == pytest.approx(expected["statistic"], rel=1e-12)
    pvalues = {key: value for key, value in expected.items() if key != "statistic"}
    check_published(test, (data["x"], data["y"]), pvalues, 1e-10)


@pytest.mark.parametrize("data", PUBLISHED["stratified"], ids=lambda data: data["name"])
@pytest.mark.parametrize("kind", ["pooled", "within", "van_elteren"])
def test_real_strata(data, kind):
    test = van_elteren if kind == "van_elteren" else partial(linear_rank_test, ranks=kind)
    test = partial(test, strata=(data["x_strata"], data["y_strata"]))
    assert_published(test, data, data["expected"][kind])


@pytest.mark.parametrize("weights", WEIGHTS)
def test_real_survival(weights):
    (data,) = PUBLISHED["censored"]
    test = partial(logrank_test, events=(data["x_events"], data["y_events"]), weights=weights)
    assert_published(test, data, data["expected"][weights])


def test_censored_data_and_scipys_direction():
    (data,) = PUBLISHED["censored"]
    x, y = (
        stats.CensoredData.right_censored(data[name], np.logical_not(data[f"{name}_events"]))
        for name in "xy"
    )
    result = logrank_test(x, y, alternative="less")
    assert result.pvalue == pytest.approx(data["expected"]["logrank"]["less"], rel=1e-10)
    assert result.pvalue == pytest.approx(stats.logrank(x, y, "less").pvalue, rel=0.05)
    assert logrank_test(x, [3, 50]) == logrank_test(x, stats.CensoredData([3, 50]))


@pytest.mark.parametrize("method", ["auto", "saddlepoint", "edgeworth", "normal"])
def test_one_stratum_is_no_strata_and_no_censoring_is_savage(method):
    x, y = two_samples("one decimal", 40, 55)
    plain, one = linear_rank_test(x, y, method=method), (np.zeros(40), np.zeros(55))
    assert linear_rank_test(x, y, strata=one, method=method) == pytest.approx(plain, rel=1e-12)
    assert van_elteren(x, y, one, method=method).pvalue == pytest.approx(plain.pvalue, rel=1e-12)
    x, y = two_samples("untied", 12, 16)
    statistic, pvalue = linear_rank_test(x, y, "savage", alternative="less", method=method)
    found = logrank_test(x, y, alternative="greater", method=method)
    assert found == pytest.approx((-statistic, pvalue), rel=1e-9)


def test_no_stratum_with_both_samples():
    with pytest.warns(DataWarning, match="No stratum holds both") as caught:
        result = van_elteren([[1, 2], [3, 3]], [[3, 4]], (["a", "b"], ["A", "B"]), axis=1)
    assert len(caught) == 1
    assert (result.pvalue.tolist(), result.statistic.tolist()) == ([1, 1], [1, 1])
    assert np.isnan(result.zstatistic).all()


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_missing_labels_values_and_events(gap):
    x, y, labels = [1, 5, 3, 8], [2, 4, 7, 6, 0], (list("aabb"), pd.Categorical(list("ababb")))
    longer = partial(van_elteren, [*x, 9, np.nan], y, ([*labels[0], gap, "a"], labels[1]))
    assert longer(nan_policy="omit") == van_elteren(x, y, labels)
    assert np.isnan(van_elteren([*x, 9], y, ([*labels[0], gap], labels[1]))).all()
    with pytest.raises(ValueError, match="contains nan.*`strata`"):
        longer(nan_policy="raise")
    found = logrank_test([*x, 9], y, events=([1, 0, 1, 1, gap], None), nan_policy="omit")
    assert found == logrank_test(x, y, events=([1, 0, 1, 1], None))


def test_batches_share_their_strata_and_may_have_their_own_events():
    rng = np.random.default_rng(0)
    (x, y), events = rng.poisson(6, (2, 14, 3)), rng.random((2, 14, 3)) < 0.7
    strata = rng.integers(3, size=(2, 14))
    batch = logrank_test(x, y, events=events, strata=strata, keepdims=True)
    alone = [logrank_test(x[:, i], y[:, i], events=events[..., i], strata=strata) for i in range(3)]
    assert_allclose(np.squeeze(batch, 1).T, alone, rtol=1e-12)
    batch = van_elteren(x.T, y[:, 0], strata, axis=1, workers=2)
    assert_allclose(np.transpose(batch), [van_elteren(a, y[:, 0], strata) for a in x.T])


def test_counts_with_strata_and_events():
    times, strata, events = map(np.array, zip(*itertools.product((1, 2, 3), "ab", (0, 1))))
    cx, cy = np.random.default_rng(0).integers(3, size=(2, 12))
    found = logrank_test(times, times, events=[events] * 2, strata=[strata] * 2, counts=(cx, cy))
    times, strata, events = ((a.repeat(cx), a.repeat(cy)) for a in (times, strata, events))
    assert found == logrank_test(*times, events=events, strata=strata)


def test_an_exhaustive_permutation_method_gives_the_logrank_test():
    test = partial(logrank_test, [1, 3, 3, 9], [2, 3, 8, 9], events=([1, 0, 1, 1], [1, 1, 0, 1]))
    assert test(method=stats.PermutationMethod()) == pytest.approx(test())


def test_large_trials_are_bounded():
    rng = np.random.default_rng(0)
    x, y = rng.exponential(0.5, 15), rng.exponential(1, 300)
    events = rng.random(15) < 0.8, rng.random(300) < 0.8
    sizes = rng.integers(8, 30, (2, 40))
    strata = [np.arange(40).repeat(each) for each in sizes]
    samples = [rng.normal(size=len(labels)) for labels in strata]
    for test in (
        partial(logrank_test, x, y, events=events),
        partial(van_elteren, *samples, strata),
    ):
        result = test()
        low, high = result.pvalue_bounds
        assert (result.method, high < 1.001 * low) == ("bounded", True)
        assert result.pvalue == pytest.approx(test(method="saddlepoint").pvalue, rel=0.01)


X, Y, ONE = [1, 2, 3], [2, 4], ([0, 0, 0], [0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: van_elteren(X, Y, None), "`strata` must be a pair"),
        (lambda: van_elteren(X, Y, [0, 0, 1, 1, 1]), "`strata` must be a pair"),
        (lambda: van_elteren(X, Y, ([0, 1], [0, 1])), "`strata` for `x` must have one entry"),
        (lambda: van_elteren(X, Y, ([0, 1, 1], ["0", "1"])), "`strata` must hold labels of one"),
        (lambda: van_elteren(X, Y, ONE, method=stats.PermutationMethod()), "`method`"),
        (lambda: linear_rank_test(X, Y, strata=ONE, ranks="all"), "`ranks`"),
        (lambda: logrank_test(X, Y, events=([1, 2, 1], [1, 1])), "`events` must hold only 0 and 1"),
        (lambda: logrank_test(X, Y, events=([1, 1], [1, 1])), "`events` for `x` must have one"),
        (lambda: logrank_test(X, Y, weights="wilcoxon"), "`weights`"),
        (lambda: logrank_test(X, stats.CensoredData(Y, left=[1])), "`y` must be right-censored"),
        (lambda: logrank_test(stats.CensoredData(interval=[Y]), Y), "`x` must be right-censored"),
        (lambda: logrank_test(stats.CensoredData(X), Y, strata=ONE), "`strata`.*CensoredData"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
