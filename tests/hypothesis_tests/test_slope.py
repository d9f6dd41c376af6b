"""Sen's slope, and the interval that inverts the Mann-Kendall test."""

from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from rankstats import mann_kendall_test
from tests.reference.tables import by_permutation, convolved, kendall_s, pvalue

Y = np.array([1.2, 0.8, 1.9, 1.9, 2.4, 2.1, 3.3, 2.9, 3.6, 4.4])

observations = st.tuples(st.integers(0, 3), st.integers(0, 3))
seasons = st.lists(st.lists(observations, min_size=3, max_size=5), min_size=1, max_size=2)


@settings(max_examples=25)
@given(seasons, st.sampled_from(["two-sided", "less", "greater"]), st.booleans())
def test_the_interval_holds_the_slopes_that_the_test_accepts(each_season, alternative, midp):
    """Times repeat, and so do whole observations, which stay tied at every slope."""

    def accepts(slope):
        pairs = [
            ([t for t, _ in own], [(y - slope * t) * slope.denominator for t, y in own])
            for own in each_season
        ]
        pairs = [(times, list(map(int, residuals))) for times, residuals in pairs]
        law = convolved(by_permutation(kendall_s, *pair) for pair in pairs)
        s = sum(kendall_s(*pair) for pair in pairs)
        return pvalue(law, s, alternative, midp=midp) > Fraction(3, 10)

    slopes = sorted(
        Fraction(z - y, u - t)
        for own in each_season
        for (t, y), (u, z) in combinations(own, 2)
        if t != u
    )
    times, y = np.concatenate(each_season).T
    labels = np.repeat(range(len(each_season)), list(map(len, each_season)))
    result = mann_kendall_test(y / 10, times, seasons=labels, alternative=alternative, midp=midp)
    interval = result.confidence_interval(0.7)
    if not slopes:
        assert np.isnan(result.estimate)
        assert tuple(interval) == (-np.inf, np.inf)
        return
    assert result.estimate == pytest.approx(float(np.median(slopes)) / 10)
    edges = [slopes[0] - 2, *sorted(set(slopes)), slopes[-1] + 2]
    for gap in ((a + b) / 2 for a, b in pairwise(edges)):
        assert (interval.low < gap / 10 < interval.high) == accepts(gap)
    for end, closed in zip(interval, interval.closed):
        assert closed == (np.isfinite(end) and accepts(Fraction(10 * end).limit_denominator(9)))


def test_the_estimate_is_scipys_and_the_level_is_kendalls():
    result = mann_kendall_test(Y)
    assert result.estimate == pytest.approx(stats.theilslopes(Y).slope, rel=1e-14)
    # For ten pairs the two-sided test rejects from S = 23, which leaves 11 slopes on one side.
    slopes = np.sort([(Y[j] - Y[i]) / (j - i) for i, j in combinations(range(10), 2)])
    interval = result.confidence_interval()
    assert_allclose(interval, slopes[[11, -12]], rtol=1e-14)
    assert interval.confidence_level == pytest.approx(1 - 2 * 0.0233, abs=1e-4)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=10, freq="14D"),
        pd.date_range("2020", periods=10, freq="14D", tz="UTC"),
        np.datetime64("2020-01-02", "W") + 2 * np.arange(10),
        np.arange(10) * np.timedelta64(336, "h"),
        14.0 * np.arange(10),
    ],
)
def test_with_dates_the_slope_is_per_day(times):
    result, steps = mann_kendall_test(Y, times), mann_kendall_test(Y)
    assert result.estimate == pytest.approx(steps.estimate / 14, rel=1e-14)
    assert_allclose(result.confidence_interval(), np.divide(steps.confidence_interval(), 14))
    assert result.confidence_interval().closed == steps.confidence_interval().closed


def test_months_have_their_own_lengths():
    months = np.datetime64("2020-01") + np.arange(10)
    days = months.astype("M8[D]").astype(int)
    assert mann_kendall_test(Y, months).estimate == pytest.approx(stats.theilslopes(Y, days).slope)


def test_a_batch_has_a_slope_for_each_series():
    result = mann_kendall_test(np.column_stack([Y, -2 * Y, Y * np.nan]))
    alone = mann_kendall_test(Y)
    assert_allclose(result.estimate, alone.estimate * np.array([1, -2, np.nan]))
    low, high = alone.confidence_interval()
    assert_allclose(result.confidence_interval().low, [low, -2 * high, np.nan])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.arange(10_002), r"limited to 5e\+07 pairs"),
        ([1, np.inf, 2], "`y` must be finite"),
        (pd.Categorical(list("aab"), ordered=True), "`y` must hold numbers"),
    ],
)
def test_a_slope_that_cannot_be_found_is_a_clear_error(y, message):
    result = mann_kendall_test(y)
    assert result.method == "exact"
    with pytest.raises(ValueError, match=message):
        result.estimate  # noqa: B018
