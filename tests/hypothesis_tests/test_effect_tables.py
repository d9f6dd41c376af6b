"""Each comparison's effect and interval, and the tables that hold them."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from rankstats import DataWarning, mannwhitneyu, mannwhitneyu_groups, wilcoxon
from rankstats._hypothesis.estimate import kept_groups
from rankstats._hypothesis.run import by_features
from tests.benchmarks import superiority

rng = np.random.default_rng(3)
LABELS = rng.permutation(np.repeat(list("abc"), [7, 8, 9]))
DATA = rng.normal(size=(24, 3)) + (LABELS == "b")[:, None]
DATA[:, 1] = DATA[:, 1].round(1)
DATA[::3, 2] = 0


def alone(data, comparison, **options):
    first, second = comparison
    others = first != LABELS if second is None else second == LABELS
    return mannwhitneyu(data[first == LABELS], data[others], **options)


def effects(result):
    shift = result.confidence_interval(0.9)
    limits = *shift, shift.confidence_level, *shift.closed, *result.superiority_interval(0.9)
    return np.array([result.estimate, *limits], dtype=float)


@pytest.mark.parametrize(
    ("form", "which", "options"),
    [
        (np.array, {"reference": "a"}, {}),
        (sparse.csr_array, {}, {"alternative": "greater"}),
        (pd.DataFrame, {"against": "each", "only": ["c", "a"]}, {"digits": 2, "midp": True}),
        (np.float32, {"reference": "c"}, {"method": "asymptotic"}),
    ],
)
def test_each_comparison_has_the_effects_of_mannwhitneyu(form, which, options, monkeypatch):
    monkeypatch.setattr(by_features, "_CHUNK_ENTRIES", 100)
    result = mannwhitneyu_groups(form(DATA), LABELS, **which, **options)
    data = form(DATA) if form is np.float32 else DATA
    expected = [effects(alone(data, each, **options)) for each in result.comparisons]
    assert_allclose(effects(pickle.loads(pickle.dumps(result))), np.stack(expected, 1), atol=1e-12)


@pytest.mark.parametrize("form", [np.array, sparse.csc_array, sparse.csr_array, np.ma.array])
def test_the_estimate_is_the_median_difference_whatever_becomes_of_the_data(form):
    data = form(DATA.copy())
    result = mannwhitneyu_groups(data, LABELS, reference="a")
    data *= 0
    differences = [DATA[own == LABELS, None] - DATA[LABELS == "a"] for own in "bc"]
    assert_allclose(result.estimate, [np.median(own, (0, 1)) for own in differences], atol=1e-14)


def test_missing_values_and_dates():
    days = np.datetime64("2020-01-01") + (10 * DATA[:, 0]).astype(int)
    days[np.argmax(LABELS == "c")] = "NaT"
    estimate = mannwhitneyu_groups(days, LABELS, reference="a").estimate
    assert estimate[0] == alone(days, "ba").estimate
    assert np.isnat(estimate[1])
    result = mannwhitneyu_groups(days, LABELS, reference="a", nan_policy="omit")
    frame = result.to_frame("shift")
    assert frame.n_first.tolist() == [8, 8]
    assert frame.estimate.iloc[1] == alone(days, "ca", nan_policy="omit").estimate
    with pytest.warns(DataWarning, match="missing labels"):
        result = mannwhitneyu_groups([1, 2, 3], ["a", "b", None])
    assert np.isnan([result.estimate, *result.superiority_interval()]).all()


def test_the_table_of_each_dose_against_the_control():
    data = pd.DataFrame(DATA[:, :2], columns=["u", "v"])
    result = mannwhitneyu_groups(data, LABELS, reference="a")
    plain = result.to_frame()
    for interval, name in ("shift", "estimate"), ("superiority", "superiority"):
        frame = result.to_frame(interval, 0.9)
        assert list(frame)[:5] == ["n_first", "n_second", name, f"{name}_low", f"{name}_high"]
        pd.testing.assert_frame_equal(frame[list(plain)], plain)
        single = alone(DATA[:, 1], "ca")
        ask = single.confidence_interval if interval == "shift" else single.superiority_interval
        assert_allclose(
            frame.loc["c", "a", "v"][:5].tolist(), [9, 7, getattr(single, name), *ask(0.9)]
        )
    assert list(wilcoxon(DATA[:, 0]).to_frame("shift"))[:2] == ["estimate", "estimate_low"]
    with pytest.raises(ValueError, match="`interval` must be one of"):
        result.to_frame(0.95)


def test_nothing_is_estimated_unless_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(kept_groups, "compared", lambda *_: 1 / 0)
    result = mannwhitneyu_groups(DATA, LABELS)
    assert len(pickle.loads(pickle.dumps(result)).to_frame()) == 9
    with pytest.raises(ZeroDivisionError):
        result.confidence_interval()


def test_a_large_matrix_is_not_kept():
    data = sparse.random(50_001, 20, 0.01, "csc", random_state=np.random.default_rng(0))
    labels = np.arange(50_001) % 2
    result = mannwhitneyu_groups(data, labels, method="asymptotic")
    assert len(pickle.dumps(result)) < 10_000
    assert not hasattr(result, "estimate")
    for ask in result.confidence_interval, result.superiority_interval:
        with pytest.raises(ValueError, match="keeps no data.*over 1,000,000 entries"):
            ask()
    assert not mannwhitneyu_groups(data[1:], labels[1:], method="asymptotic").estimate.any()


def lower_limit(x, y, z):
    """From the pairs themselves, by bisection on the equation that defines it."""
    wins = (np.sign(np.subtract.outer(x, y)) + 1) / 2
    t = wins.mean()
    # A sample of one is given the greatest variance that its placement could have.
    parts = [
        (len(own), own.var(ddof=1) / len(own) if len(own) > 1 else t * (1 - t))
        for own in (wins.mean(1), wins.mean(0))
    ]

    def limit(own, other):
        def excess(u):
            variance = u * own[1] + u * (1 - u) * t**2 / own[0] + u**2 * other[1]
            return t * (1 - u) - z * mpmath.sqrt(variance)

        return t * float(mpmath.findroot(excess, (0, 1 - 1e-12), "bisect", verify=False))

    return min(limit(*parts), limit(*parts[::-1])) if t else 0


samples = st.lists(st.integers(0, 6), min_size=1, max_size=12)


@given(samples, samples, st.sampled_from([0.5, 0.95, 0.9999]))
@example([3], [1, 2, 4], 0.95)
def test_the_limits_solve_their_equation(x, y, level):
    result, z = mannwhitneyu(x, y, method="asymptotic"), stats.norm.ppf((1 + level) / 2)
    low, high = result.superiority_interval(level)
    assert_allclose([low, high], [lower_limit(x, y, z), 1 - lower_limit(y, x, z)], atol=1e-9)
    assert 0 <= low <= result.superiority <= high <= 1
    assert high - low > 0.01


def test_separated_samples_get_wilsons_interval_for_the_smaller_one():
    expected = stats.binomtest(10, 10).proportion_ci(method="wilson")
    found = mannwhitneyu(np.arange(10) + 50, np.arange(30)).superiority_interval()
    assert_allclose(found, expected)
    assert found.confidence_level == 0.95


def test_the_interval_follows_the_tests_options():
    x, y = np.array([1, 3, 3, 5, 8]), np.array([0, 1, 2, 3])
    low, high = mannwhitneyu(x, y).superiority_interval(0.9)
    assert_allclose(mannwhitneyu(x, y, alternative="greater").superiority_interval(), [low, 1])
    assert_allclose(mannwhitneyu(x, y, alternative="less").superiority_interval(), [0, high])
    assert_allclose(mannwhitneyu(x, y, alternative="less").superiority_interval(0.05), [0, low])
    assert_allclose(mannwhitneyu(x + 7, y, mu=7).superiority_interval(0.9), [low, high])
    batch = mannwhitneyu([x, x * np.nan], [y], axis=1, keepdims=True).superiority_interval(0.9)
    assert_allclose(batch.low, [[low], [np.nan]])
    assert_array_equal(batch.closed[0], [[True], [False]])
    assert mannwhitneyu([2], [1, 3]).superiority_interval().low < 0.1
    with pytest.raises(ValueError, match="for independent samples"):
        wilcoxon(x).superiority_interval()
    with pytest.raises(ValueError, match="`confidence_level`"):
        mannwhitneyu(x, y).superiority_interval(95)


@pytest.mark.parametrize("truth", [0.5, 0.9])
@pytest.mark.parametrize("spread", [1 / 4, 4])
@pytest.mark.parametrize("grading", ["continuous", "five grades"])
def test_the_coverage_where_the_usual_intervals_fail(grading, spread, truth):
    draw, rng = superiority.sampler("normal", spread, grading, truth), np.random.default_rng(0)
    for sizes in (10, 10), (10, 40), (40, 10):
        low, high = superiority.ours(*draw(*sizes, 2000, rng))
        assert np.mean((low <= truth) & (truth <= high)) >= 0.93
        assert np.mean(high - low) < 0.55
