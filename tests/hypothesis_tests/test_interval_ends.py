from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rankstats import DataWarning, mannwhitneyu, wilcoxon
from rankstats._methods import auto
from rankstats._methods.bounded import method as bounded
from tests.benchmarks.prompt import interval_data

UNITS = {
    "float32 tenths": lambda whole: np.float32(whole / 10),
    "kilograms": lambda whole: whole / 2.2046,
    "centimetres": lambda whole: whole / 10 / 12 * 2.54,
    "an offset": lambda whole: (whole + 1000) / 7,
}


@pytest.mark.filterwarnings("ignore::rankstats.DataWarning")
@pytest.mark.parametrize("test", [mannwhitneyu, wilcoxon])
@pytest.mark.parametrize("unit", UNITS)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["two-sided", "less", "greater"]))
def test_closed_is_the_test_at_that_limit_in_any_unit(test, unit, seed, alternative):
    rng = np.random.default_rng(seed)
    whole = rng.integers(rng.choice([6, 12]), size=(2, rng.integers(6, 14)))
    x, y = UNITS[unit](whole)
    interval = test(x, y, alternative=alternative).confidence_interval()
    for end, closed in zip(interval, interval.closed):
        assert closed == (
            np.isfinite(end) and test(x, y, mu=end, alternative=alternative)[1] > 0.05
        )
    in_whole_units = test(*whole, alternative=alternative).confidence_interval()
    assert interval.closed == in_whole_units.closed
    assert interval.confidence_level == pytest.approx(in_whole_units.confidence_level, rel=1e-9)


def test_float32_decimals_have_decimal_limits():
    x, y = np.float32([[0.3, 0, 0.2, 0, 0.1, 0.3], [0.2, 0.3, 0.2, 0.4, 0.1, 0.1]])
    interval = mannwhitneyu(x, y).confidence_interval()
    in_tenths = mannwhitneyu(np.rint(10 * x), np.rint(10 * y)).confidence_interval()
    assert (interval.low, interval.closed[0]) == (in_tenths.low / 10, True)


def test_a_limit_in_another_unit_is_closed():
    x, y = np.array([3, 5, 0]), np.array([7, 1, 9, 2, 8, 4, 1, 6, 6, 0, 3, 3])
    assert mannwhitneyu(x / 2.2046, y / 2.2046).confidence_interval().closed[0]


@pytest.mark.parametrize("mu", [0, 5])
def test_dropped_zeros_can_set_the_test_against_its_interval(mu):
    d = np.repeat([-1, 0, 2], [13, 6, 2]) + mu
    result = wilcoxon(d, mu=mu)
    with pytest.warns(DataWarning, match="disagree about the null.*zero_method='pratt'"):
        interval = result.confidence_interval()
    assert result.pvalue > 0.05
    assert interval.high < mu
    remedied = wilcoxon(d, mu=mu, zero_method="pratt")
    assert remedied.pvalue < 0.05
    assert tuple(remedied.confidence_interval()) == tuple(interval)
    assert wilcoxon(d, mu=mu).confidence_interval(0.999).high >= mu  # and so no warning


def test_the_last_probe_of_a_costly_law_gets_as_much_work_as_the_first():
    x, y = interval_data()["490:42,000, 98% at a cap"]
    assert 0.95 <= mannwhitneyu(x, y).confidence_interval().confidence_level < 0.951


def test_an_interval_that_excludes_its_estimate_points_to_superiority():
    grades, counts = [1, 2, 3, 4, 5], ([43, 4, 49, 58, 41], [59, 25, 46, 48, 32])
    result = mannwhitneyu(grades, grades, counts=counts)
    with pytest.warns(DataWarning, match="excludes its own estimate.*`superiority`"):
        interval = result.confidence_interval()
    assert (result.estimate, interval.low, interval.closed[0]) == (0, 0, False)


@pytest.mark.parametrize("options", [{}, {"alternative": "less"}, {"two_sided": "distance"}])
def test_a_bounded_attained_level_is_just_below_the_exact_one(options):
    rng = np.random.default_rng(0)
    x, y = (rng.integers(1, 9, n) * (rng.random(n) < 0.03) for n in (200, 900))
    exact = mannwhitneyu(x, y, method="exact", **options).confidence_interval()
    # With no time for an exact value, the default must take bounds.
    with mock.patch.object(auto, "QUICK_EXACT", 0), mock.patch.object(bounded, "QUICK_EXACT", 0):
        found = mannwhitneyu(x, y, **options).confidence_interval()
    assert (tuple(found), found.closed) == (tuple(exact), exact.closed)
    assert 0.95 <= found.confidence_level < exact.confidence_level
    assert found.confidence_level > exact.confidence_level - 1e-4
