"""The classical log-rank test, weights from a function, and the warning of unequal censoring."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rankstats import DataWarning, logrank_test
from tests.hypothesis_tests.test_pvalues import tails
from tests.hypothesis_tests.test_stratified import (
    WEIGHTS,
    assert_enumerated,
    columns,
    no_contrast,
    subjects,
    survival_scores,
)
from tests.trials import followed, real_trials

classical = partial(logrank_test, variance="hypergeometric")


def fleming_harrington(rho, gamma):
    return lambda at_risk, events, survival: survival**rho * (1 - survival) ** gamma


@given(subjects, subjects, st.sampled_from(["two-sided", "less", "greater"]))
def test_the_classical_test_is_scipys(first, second, alternative):
    (times, _, events), m = columns(first, second)
    x, y = map(stats.CensoredData.right_censored, np.split(times, [m]), np.split(~events, [m]))
    with np.errstate(all="ignore"):
        expected = stats.logrank(x, y, alternative)
    assume(np.isfinite(expected.statistic))
    result = classical(x, y, alternative=alternative)
    assert result.zstatistic == pytest.approx(expected.statistic, abs=1e-12)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-12)
    assert result.statistic == pytest.approx(logrank_test(x, y).statistic, abs=1e-12)
    assert result.method == "normal"
    assert np.isnan(result.pvalue_bounds).all()


@pytest.mark.parametrize(
    ("name", "weights", "chi_square"),
    [
        ("kidney", "logrank", 8.30832759465877),
        ("kidney by disease", "logrank", 18.6650848546124),
        ("kidney", "peto-peto", 18.7045048376552),
        ("kidney by disease", "peto-peto", 19.0266646042611),
        ("kidney", fleming_harrington(0.5, 0), 15.460463562236),
        ("kidney by disease", fleming_harrington(0.5, 0), 19.1390235075567),
    ],
)
def test_the_classical_test_is_survdiffs(name, weights, chi_square):
    """With rho of 0, 1 and 0.5, in survival 3.8.12."""
    _, times, keywords = real_trials()[f"{name}, logrank"]
    result = classical(*times, **keywords | {"weights": weights})
    assert result.zstatistic**2 == pytest.approx(chi_square, rel=1e-12)
    assert result.pvalue == pytest.approx(stats.chi2.sf(chi_square, 1), rel=1e-11)


def test_the_classical_test_takes_batches_counts_and_missing_values():
    rng = np.random.default_rng(0)
    (x, y), events = rng.poisson(6, (2, 14, 3)).astype(float), rng.random((2, 14, 3)) < 0.7
    strata, x[0, 2] = rng.integers(3, size=(2, 14)), np.nan
    batch = classical(x, y, events=events, strata=strata, counts=(np.full((14, 3), 2), None))
    for i in range(2):
        own = [(a.repeat(2), b) for a, b in ((x[:, i], y[:, i]), events[..., i], strata)]
        alone = classical(*own[0], events=own[1], strata=own[2])
        assert_allclose(np.transpose(batch)[i], alone, rtol=1e-12)
    assert batch.method.tolist() == ["normal", "normal", "none"]


def test_a_classical_statistic_that_cannot_vary():
    result = classical([1, 2], [3, 4], events=([0, 0], [1, 1]))
    assert (*result, np.isnan(result.zstatistic)) == (0, 1, True)
    assert classical([1, 2], [3, 4], events=([0, 0], [0, 0])).pvalue == 1
    with pytest.warns(DataWarning, match="No stratum holds both"):
        assert classical([1, 2], [3, 4], strata=(["a", "a"], ["b", "b"])).pvalue == 1


def test_a_classical_result_pickles_and_has_no_null_distribution():
    result = pickle.loads(pickle.dumps(classical([1, 2, 5], [3, 4], method="asymptotic")))
    assert result == classical([1, 2, 5], [3, 4], method="normal")
    with pytest.raises(AttributeError, match="does not use one"):
        _ = result.null_distribution


@no_contrast
@given(subjects, subjects, tails, st.sampled_from([(0, 1), (1, 1), (0.5, 2)]))
def test_weights_from_a_function(first, second, tails, powers):
    (times, strata, events), m = columns(first, second)
    weights, scores = fleming_harrington(*powers), np.zeros(len(times))
    for own in (strata == label for label in "abc"):
        scores[own] = survival_scores(times[own], events[own], weights)
    pairs = {"events": (events[:m], events[m:]), "strata": (strata[:m], strata[m:])}
    result = logrank_test(times[:m], times[m:], weights=weights, **pairs, **tails)
    assert_enumerated(result, scores, strata, m, tails)


@pytest.mark.parametrize("test", [logrank_test, classical])
def test_functions_that_restate_the_named_weights(test):
    def spoiling(at_risk, events, survival):
        kept = at_risk.copy()
        at_risk[:], events[:] = 1, 0
        return kept

    functions = lambda *_: 1, spoiling, lambda n, *_: n**0.5, lambda n, d, survival: survival
    x, y = np.arange(24).reshape(2, 6, 2) ** 2 % 17
    for name, function in zip(WEIGHTS, functions):
        assert_allclose(test(x, y, weights=function, workers=2), test(x, y, weights=name), 1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variance": "greenwood"}, "`variance` must be one of"),
        ({"variance": "hypergeometric", "method": "exact"}, "`method` must be 'auto', 'normal'"),
        ({"variance": "hypergeometric", "method": stats.PermutationMethod()}, "`method` must"),
        ({"weights": [1, 2]}, "`weights` must be one of .*, or a function"),
        ({"weights": lambda *_: [1, 2]}, "a number for each of the 4 event times"),
        ({"weights": lambda *_: None}, "a number for each"),
        ({"weights": lambda n, *_: n * np.inf}, "`weights` must return finite"),
        ({"weights": lambda *_: np.nan, "variance": "hypergeometric"}, "must return finite"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(ValueError, match=message):
        logrank_test([1, 2, 3], [2, 4], **keywords)


def warns(times, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        logrank_test(*times, **{"method": "normal"} | keywords)
    return any("variance='hypergeometric'" in str(each.message) for each in caught)


def share_warned(seeds, *design, **options):
    trials = (followed(seed, *design, **options) for seed in range(seeds))
    return np.mean([warns(times, **keywords) for times, keywords in trials])


@pytest.mark.parametrize("censoring", ["in x", "in y", "y followed longer"])
def test_unequal_censoring_warns(censoring):
    assert share_warned(20, 60, 240, censoring) >= 0.9
    times, keywords = followed(0, 60, 240, censoring)
    assert warns(times, **keywords, method="auto")
    assert not warns(times, **keywords, variance="hypergeometric")


@pytest.mark.parametrize("seeds", [100, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("m", "n", "options"),
    [
        (30, 120, {"hazard": 5}),
        (3, 300, {"hazard": 0.2}),
        (300, 300, {"hazard": 4, "visits": 3}),
        (200, 200, {"hazard": 3, "strata": 8}),
    ],
)
def test_equal_censoring_seldom_warns_whatever_the_effect(seeds, m, n, options):
    assert share_warned(seeds, m, n, "equal", **options) <= 0.01


def test_censoring_is_compared_within_strata():
    """The first centre closes early and has most of x."""
    centres = np.repeat([0, 1], [80, 20]), np.repeat([0, 1], [20, 80])
    times, events = [10 + 10 * each for each in centres], [np.arange(100) % 4 == 0] * 2
    assert warns(times, events=events)
    assert not warns(times, events=events, strata=centres)


def test_differences_that_cancel_over_the_strata_still_warn():
    centres, events = np.repeat([0, 1], 40), np.arange(80) % 4 == 0
    assert warns((1 + centres, 2 - centres), events=[events] * 2, strata=[centres] * 2)


def test_a_batch_warns_no_more_often_than_one_test():
    x, y, events = [1] * 10, [2] * 10, ([0] * 10, [0, 1] * 5)
    assert warns((x, y), events=events)
    assert not warns((np.tile(x, (500, 1)), [y]), events=events, axis=1)


def test_slight_differences_add_up_over_the_strata():
    centres, events = np.arange(60) // 2, np.arange(60) % 2
    assert warns((np.full(60, 1), np.full(60, 2)), events=[events] * 2, strata=[centres] * 2)


@pytest.mark.parametrize(("stay", "expected"), [((10, 90), False), ((0, 100), True)])
def test_most_subjects_censored_at_one_time(stay, expected):
    counts = [[size - later, later] for size, later in zip((100, 900), stay)]
    assert warns(([1, 2], [1, 2]), events=([0, 1], [0, 1]), counts=counts) == expected


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e170, 1e300])
@pytest.mark.parametrize("variance", ["hypergeometric", "permutation"])
def test_the_scale_of_the_weights_changes_only_the_statistic(scale, variance):
    def weighted(factor):
        def weights(at_risk, events, survival):
            return factor * survival

        return logrank_test([1, 2, 4, 4], [3, 5, 6], weights=weights, variance=variance)

    found, expected = weighted(scale), weighted(1)
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-12)
    assert found.zstatistic == pytest.approx(expected.zstatistic, rel=1e-12)
    assert found.statistic / scale == pytest.approx(expected.statistic, rel=1e-12)


def test_weights_whose_sum_overflows_are_refused():
    with pytest.raises(ValueError, match="`weights` are too large"):
        logrank_test(range(9), range(9, 19), weights=lambda *_: 1e308, variance="hypergeometric")
