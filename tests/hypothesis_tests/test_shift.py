import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankstats import critical_values, mannwhitneyu, signed_rank, wilcoxon, wilcoxon_u
from rankstats._hypothesis.pairwise import PairwiseSums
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


def walsh_averages(d):
    return (np.add.outer(d, d) / 2)[np.triu_indices(len(d))]


def assert_inverts(test_at, candidates, interval, level):
    """The interval is the closure of the shifts that the test accepts."""
    edges = np.concatenate([[-np.inf], np.unique(candidates), [np.inf]])
    inside = np.minimum(edges[1:], edges[-2] + 1) - 0.125
    accepted = np.flatnonzero(
        [test_at(shift).pvalue > (1 - level) * (1 + 1e-9) for shift in inside]
    )
    if not len(accepted):  # the test leaps from one tail to the other at a single shift
        assert interval.low == interval.high
        return
    assert tuple(interval) == (edges[accepted[0]], edges[accepted[-1] + 1])


@given(samples, samples, options, levels)
def test_two_samples(x, y, options, level):
    result, differences = mannwhitneyu(x, y, **options), np.subtract.outer(x, y)
    assert result.estimate == np.median(differences)
    interval = result.confidence_interval(level)
    assert_inverts(
        lambda shift: mannwhitneyu(x - shift, y, **options), differences, interval, level
    )
    assert options["midp"] or interval.confidence_level >= level - 1e-12


@given(samples, options, levels)
def test_one_sample(d, options, level):
    result = wilcoxon(d, **options)
    assert result.estimate == np.median(walsh_averages(d))
    interval = result.confidence_interval(level)
    assert_inverts(lambda shift: wilcoxon(d - shift, **options), walsh_averages(d), interval, level)
    assert options["midp"] or interval.confidence_level >= level - 1e-12


@pytest.mark.parametrize("two_sided", ["double", "distance"])
def test_real_data_with_ties(examples, two_sided):
    x, y = (np.array(examples["ozone"][name]) for name in "xy")
    interval = mannwhitneyu(x, y, two_sided=two_sided).confidence_interval()
    assert_inverts(
        lambda shift: mannwhitneyu(x - shift, y, two_sided=two_sided),
        np.subtract.outer(x, y),
        interval,
        0.95,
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
    sums, ordered = PairwiseSums(a, b, np.zeros(400, int)), np.sort(np.add.outer(a, b), axis=None)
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
    assert np.isnan([result.estimate[1], interval.low[1]]).all()


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.95"])
def test_a_bad_level(level):
    with pytest.raises(ValueError, match="`confidence_level`"):
        wilcoxon([1, 2, 3]).confidence_interval(level)
