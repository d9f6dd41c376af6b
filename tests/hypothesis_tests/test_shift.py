import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankstats import DataWarning, critical_values, mannwhitneyu, signed_rank, wilcoxon, wilcoxon_u
from rankstats._hypothesis.estimate import interval as interval_module
from rankstats._hypothesis.estimate.pairwise import PairwiseSums
from rankstats._hypothesis.run.pvalues import log_pvalues
from tests.patterns import two_samples

samples = st.lists(st.integers(-6, 9), min_size=1, max_size=9).map(np.array)
options = st.fixed_dictionaries(
    {
        "alternative": st.sampled_from(["two-sided", "less", "greater"]),
        "midp": st.booleans(),
        "two_sided": st.sampled_from(["double", "distance"]),
        "method": st.sampled_from(["auto", "auto", "asymptotic"]),
    }
)
levels = st.sampled_from([0.6, 0.8, 0.9, 0.95])


with_infinities = st.lists(
    st.sampled_from([-np.inf, np.inf]) | st.integers(-4, 5).map(float), min_size=1, max_size=9
).map(np.array)
zero_methods = st.sampled_from(["wilcox", "pratt", "zsplit"])


@np.errstate(invalid="ignore")
def differences(x, y):
    return np.subtract.outer(x, y).ravel()


@np.errstate(invalid="ignore")
def walsh_averages(d):
    return (np.add.outer(d, d) / 2)[np.triu_indices(len(d))]


@np.errstate(invalid="ignore")
def assert_inverts(test_at, candidates, level, drops_zeros=False):
    """The estimate is the median, and the interval spans the shifts that the test accepts."""

    def accepts(shift):
        return test_at(shift).pvalue > (1 - level) * (1 + 1e-9)

    result, defined = test_at(0), candidates[~np.isnan(candidates)]
    np.testing.assert_equal(result.estimate, np.median(defined) if len(defined) else np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        interval = result.confidence_interval(level)
    assert interval.closed == tuple(np.isfinite(end) and accepts(end) for end in interval)
    edges = np.concatenate([[-np.inf], np.unique(defined[np.isfinite(defined)]), [np.inf]])
    accepted = np.flatnonzero([accepts(min(end, 1000) - 0.125) for end in edges[1:]])
    is_empty = not len(accepted) and not any(interval.closed)
    at_odds = drops_zeros and 0 not in interval and accepts(0) != (interval[0] < 0 < interval[1])
    estimate, (low, high) = result.estimate, interval
    at_closed_end = any(
        estimate == end and closed for end, closed in zip(interval, interval.closed)
    )
    is_outside = np.isfinite(estimate) and not (low < estimate < high or at_closed_end)
    said = "".join(str(warning.message) for warning in caught)
    assert ("is empty" in said, "disagree" in said) == (is_empty, at_odds)
    assert ("excludes its own estimate" in said) == (is_outside and not is_empty)
    assert len(caught) == bool(said)
    if len(accepted):
        assert tuple(interval) == (edges[accepted[0]], edges[accepted[-1] + 1])
    else:  # the test leaps from one tail to the other at a single shift
        assert interval.low == interval.high
    return interval


@pytest.mark.parametrize("values", [samples, with_infinities], ids=["finite", "infinite"])
@given(st.data(), options, levels)
def test_two_samples(values, data, options, level):
    x, y = data.draw(values), data.draw(values)
    interval = assert_inverts(
        lambda shift: mannwhitneyu(x - shift, y, **options), differences(x, y), level
    )
    assert options["midp"] or interval.confidence_level >= level - 1e-12


@pytest.mark.parametrize("values", [samples, with_infinities], ids=["finite", "infinite"])
@given(st.data(), options, levels, zero_methods)
def test_one_sample(values, data, options, level, zero_method):
    d = data.draw(values)
    interval = assert_inverts(
        lambda shift: wilcoxon(d - shift, None, zero_method, **options),
        walsh_averages(d),
        level,
        zero_method == "wilcox",
    )
    assert options["midp"] or interval.confidence_level >= level - 1e-12


@given(with_infinities, st.integers(1, 4), options, levels, zero_methods)
def test_a_pair_of_equal_infinities_is_a_zero_at_every_shift(d, pairs, options, level, zero_method):
    x, y = np.append(d, [-np.inf] * pairs), np.append(np.zeros(len(d)), [-np.inf] * pairs)
    assert_inverts(
        lambda shift: wilcoxon(x - shift, y, zero_method, **options),
        walsh_averages(d),
        level,
        zero_method == "wilcox",
    )


def test_logs_of_zero_counts():
    y = np.array([-np.inf] * 7 + [1, 2])
    assert tuple(mannwhitneyu(y + 3, y).confidence_interval()) == (-np.inf, np.inf)
    d = [4, -4, 14, 1, -2, -3, 7, np.inf, np.inf, -np.inf]
    assert tuple(wilcoxon(d).confidence_interval()) == (-np.inf, np.inf)


def test_an_interval_whose_one_point_is_rejected():
    result = mannwhitneyu([0] * 14 + [1] * 6, [0] * 20)
    with pytest.warns(DataWarning, match="rejects every shift"):
        interval = result.confidence_interval()
    assert (*interval, interval.closed) == (0, 0, (False, False))
    assert result.confidence_interval(0.99).closed == (True, False)


def test_values_near_overflow():
    assert mannwhitneyu([1.5e308, 1.7e308, 1.6e308], [1e308]).estimate == 1.6e308 - 1e308


@pytest.mark.parametrize("two_sided", ["double", "distance"])
def test_real_data_with_ties(examples, two_sided):
    x, y = (np.array(examples["ozone"][name]) for name in "xy")
    assert_inverts(
        lambda shift: mannwhitneyu(x - shift, y, two_sided=two_sided), differences(x, y), 0.95
    )


def test_without_ties_it_is_the_textbook_interval():
    x, y = two_samples("untied", 150, 150)
    for result, dist, values in (
        (mannwhitneyu(x, y), wilcoxon_u(150, 150), np.subtract.outer(x, y)),
        (wilcoxon(x, y), signed_rank(150), walsh_averages(x - y)),
    ):
        lower, _, size = critical_values(dist, 0.05)
        interval, ordered = result.confidence_interval(), np.sort(values, axis=None)
        assert tuple(interval) == (ordered[int(lower)], ordered[-1 - int(lower)])
        assert interval.confidence_level == pytest.approx(1 - size, rel=1e-12)


def test_decimal_data_give_decimal_limits(examples):
    result = wilcoxon(examples["sleep"]["x"], examples["sleep"]["y"])
    assert (result.estimate, *result.confidence_interval()) == (-1.3, -2.7, -0.9)


def test_too_few_observations_give_no_bound():
    interval = mannwhitneyu([1, 2], [3, 5]).confidence_interval()
    assert (*interval, interval.confidence_level) == (-np.inf, np.inf, 1)


@pytest.mark.parametrize("pattern", ["untied", "one decimal", "90% zeros"])
def test_selection_agrees_with_sorting(pattern):
    a, b = map(np.sort, two_samples(pattern, 400, 300))
    ones = [np.ones(len(values), int) for values in (a, b)]
    sums, ordered = (
        PairwiseSums(a, b, np.zeros(400, int), ones),
        np.sort(np.add.outer(a, b), axis=None),
    )
    for rank in (0, 1, 777, 60_000, 119_999):
        assert sums.select(rank) == ordered[rank]


@pytest.mark.parametrize("pattern", ["untied", "one decimal"])
def test_a_hundred_thousand_a_side_in_linear_memory(pattern):
    x, y = two_samples(pattern, 10**5, 10**5)
    tracemalloc.start()
    low, high = mannwhitneyu(x, y).confidence_interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * (x.nbytes + y.nbytes)
    step = 0.01 if pattern == "one decimal" else 1e-3
    assert mannwhitneyu(x - low + step, y).pvalue <= 0.05
    assert mannwhitneyu(x - high - step, y).pvalue <= 0.05
    assert high - low < 0.03 * x.std()


def test_batches():
    x, y = np.random.default_rng(0).poisson(9, (2, 3, 12)).astype(float)
    x[1, 0] = np.nan
    result = mannwhitneyu(x, y, axis=1)
    interval, alone = result.confidence_interval(0.9), mannwhitneyu(x[2], y[2])
    assert (result.estimate[2], interval.low[2], interval.high[2]) == (
        alone.estimate,
        *alone.confidence_interval(0.9),
    )
    assert tuple(end[2] for end in interval.closed) == alone.confidence_interval(0.9).closed
    assert np.isnan([result.estimate[1], interval.low[1]]).all()


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.95"])
def test_a_bad_level(level):
    with pytest.raises(ValueError, match="`confidence_level`"):
        wilcoxon([1, 2, 3]).confidence_interval(level)


@pytest.mark.parametrize("seed", range(6))
def test_rough_bounds_decide_as_the_exact_test_does(seed, monkeypatch):
    def loosely(method, *args):
        answer = log_pvalues(method, *args)
        if method is interval_module._ROUGH:
            answer.logs[:] = np.minimum(answer.logs + np.array([[0.5], [-1], [1]]), 0)
        return answer

    monkeypatch.setattr(interval_module, "log_pvalues", loosely)
    x, y = np.random.default_rng(seed).normal(size=(2, 60)).round(2)
    alternative = ["two-sided", "less", "greater"][seed % 3]
    default, exact = (
        mannwhitneyu(x, y, alternative=alternative, method=method).confidence_interval()
        for method in ("auto", "exact")
    )
    assert (*default, default.closed) == (*exact, exact.closed)
    assert default.confidence_level == pytest.approx(exact.confidence_level, rel=1e-10)
