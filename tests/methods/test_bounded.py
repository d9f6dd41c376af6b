"""The truth lies within the bounds every time. Bounding is forced on laws that can be counted."""

import math
import warnings
from functools import partial, reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rankstats
from rankstats import (
    ApproximationWarning,
    BoundedMethod,
    LinearRank,
    StratifiedRank,
    linear_rank_test,
)
from rankstats._laws.groups import Subset
from rankstats._methods import auto
from rankstats._methods.bounded import method, rounding, subproblem
from rankstats._methods.exact.budget import Limits
from tests import dominant_sweep
from tests.benchmarks.bounds import samples
from tests.hypothesis_tests.test_pvalues import enumerated_pvalue, subset_sums, tails
from tests.patterns import two_samples
from tests.reference import counts
from tests.sweep import SignedWeights
from tests.trials import trial


@pytest.fixture
def _forced():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method, "QUICK_EXACT", 0)
        patch.setattr(method, "_PATIENT_EXACT", 0)
        patch.setattr(subproblem, "_QUICK_EXACT", 0)
        patch.setattr(BoundedMethod, "_stack_evaluator", lambda *_: None)
        yield


@pytest.fixture(params=["smoothed", "rounded"])
def _each_way(request, monkeypatch):
    monkeypatch.setattr(
        subproblem.Subproblem, "ways", property(lambda self: [(getattr(self, request.param), 1)])
    )
    monkeypatch.setattr(method, "_WORK", 3e8)  # one way alone may never get there


forced, each_way = pytest.mark.usefixtures("_forced"), pytest.mark.usefixtures("_each_way")
QUICK_SEEDS = {*range(24), 1873}  # the last smooths the tail at the least sum
SHAPES = {
    "spread": lambda rng, size: rng.random(size),
    "heavy tail": lambda rng, size: rng.pareto(1, size),
    "outliers": lambda rng, size: np.append(rng.random(size - 2) + 20, [0, 45]),
    "an atom": lambda rng, size: np.where(rng.random(size) < 0.8, 0.5, rng.random(size)),
    "big ties": lambda rng, size: rng.choice([*rng.random(3).repeat(9), *rng.random(6)], size),
    "near-equal sums": lambda rng, size: rng.integers(6, size=size) + rng.random(size) / 50,
}


def countable(seed):
    """A distribution, its support, and the number of outcomes at each point."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(6, 15) if seed % 5 == 0 else rng.integers(15, 90))
    values = SHAPES[list(SHAPES)[seed % len(SHAPES)]](rng, size)
    values, m = np.append(values / values.max(), 0), int(rng.integers(1, size))
    if seed % 5 == 0:
        scores = np.rint(values * 2**40) / 2**44
        ways = counts.Table(counts.enumerated_counts(scores, m))
        return LinearRank(scores, m), np.array(ways.support), np.array(ways.counts, dtype=float)
    scores = np.rint(values * 60_000 / size).astype(int)
    if seed % 7 == 0:
        ways = counts.Table(counts.signed_counts(scores + 1))
        dist = SignedWeights.of(scores + 1)
        return dist, np.array(ways.support), np.array(ways.counts, dtype=float)
    if seed % 4 == 3:
        strata = np.array_split(scores, rng.integers(2, size // 3))
        quotas = [int(rng.integers(1, len(own))) for own in strata]
        ways = reduce(np.convolve, map(counts.float_subset_counts, strata, quotas))
        dist = StratifiedRank(list(map(LinearRank, strata, quotas)))
    else:
        dist, ways = LinearRank(scores, m), counts.float_subset_counts(scores, m)
    return dist, np.flatnonzero(ways), ways[ways > 0]


@forced
@each_way
@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
@pytest.mark.filterwarnings("ignore:`x` and `y` are censored differently")
@pytest.mark.parametrize("seed", [16, 33, 50, 67, 101, 135, 152, 186])
def test_the_truth_is_within_the_bounds_beside_a_huge_dominant_group(seed):
    case = dominant_sweep.make_case(seed)
    low, high = case.test(method=BoundedMethod(0.5)).pvalue_bounds
    assert low * (1 - 1e-12) <= case.expected <= high * (1 + 1e-12)


@forced
@each_way
@pytest.mark.parametrize(
    "seed",
    [pytest.param(s, marks=[] if s in QUICK_SEEDS else pytest.mark.slow) for s in range(2000)],
)
def test_the_truth_is_within_the_bounds(seed):
    dist, support, ways = countable(seed)
    rng, total = np.random.default_rng(seed), ways.sum()
    cdf, sf = ways.cumsum() / total, np.append(ways[:0:-1].cumsum()[::-1], 0) / total
    levels = [rng.random(), 10 ** -rng.uniform(1, 9), 1 - 10 ** -rng.uniform(1, 9)]
    where = [*cdf.searchsorted(levels), ways.argmax(), ways.argmax() - 1, 0, 1, -3, -2]
    where = np.array(where) % len(support)
    rtol = rng.choice([1, 0.3, 0.05, 0.01, 1e-3])
    for bounds, truth in ((dist.cdf_bounds, cdf[where]), (dist.sf_bounds, sf[where])):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ApproximationWarning)
            low, high = bounds(support[where], method=BoundedMethod(rtol))
        assert (low <= truth * (1 + 1e-12)).all()
        assert (truth <= high * (1 + 1e-12)).all()
        assert bool(caught) == (high > low * (1 + rtol) * (1 + 1e-12)).any()
        assert (low < high).any() or len(support) < 4  # the two ends need no blurring


@pytest.mark.parametrize("seed", range(12))
def test_a_rounding_holds_even_when_its_errors_follow_the_sum(seed):
    """High scores round down and low ones up, so that E is as unlike noise as it can be."""
    rng, step = np.random.default_rng(seed), 9
    units = np.sort(rng.integers(1, 12, 130))
    scores = units * step + np.where(units > 6, 4, -4) * (-1) ** seed
    scores[units == 6] = 6 * step
    scores = np.append(scores, [6 * step] * 30)
    ways = counts.float_subset_counts(scores, 70)
    cdf, groups = ways.cumsum() / ways.sum(), Subset(*np.unique(scores, return_counts=True), 70)
    rounded = rounding.Rounded([groups], step, Limits(1e9, 1e10, 160))
    for target in cdf.searchsorted([1e-12, 1e-6, 0.01, 0.3]).tolist():
        for precision in (1, 4, 12, 30):
            _, low, high = rounded.bracket(target, precision)
            assert low <= math.log(cdf[target]) <= high < 0


real = st.lists(st.integers(0, 40).map(math.sqrt), min_size=1, max_size=5)


@forced
@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
@given(real, real, tails, st.sampled_from([1, 0.01]))
def test_every_kind_of_pvalue_is_bounded_in_a_batch(x, y, tails, rtol):
    rows = np.array([x, x[::-1], np.add(x, 0.5)])
    result = linear_rank_test(rows, [y], "identity", axis=1, method=BoundedMethod(rtol), **tails)
    for row, pvalue, low, high in zip(rows, result.pvalue, *result.pvalue_bounds):
        truth = enumerated_pvalue(subset_sums([*row, *y], len(x)), row.sum(), **tails)
        assert low * (1 - 1e-12) <= min(truth, pvalue) <= max(truth, pvalue) <= high * (1 + 1e-12)


def assert_bounded(result, truth=None, rtol=1e-3):
    low, high = result.pvalue_bounds
    assert result.method == "bounded"
    assert low <= result.pvalue <= high <= low * (1 + rtol)
    assert truth is None or low <= truth <= high


def test_an_outlier_that_decides_the_event():
    v = stats.norm.ppf(np.arange(1, 2000) / 2000)
    x, y = v[1600:1620], np.append(np.delete(v, slice(1600, 1620)), 100)
    result = linear_rank_test(x, y, "identity", alternative="greater")
    assert_bounded(result)
    # With the outlier the sum is always larger; without it the law is all but normal.
    assert result.pvalue == pytest.approx(0.01 + 0.99 * stats.norm.sf(x.sum() / 4.44), rel=2e-3)


@pytest.mark.parametrize(
    ("family", "m", "n"), [("van_der_waerden", 25, 25), ("savage", 3, 400), ("savage", 2, 10**5)]
)
@forced
def test_bounds_and_the_split_up_algorithm_agree_on_large_irrational_laws(family, m, n):
    dist = LinearRank(family, m, n)
    x = dist.mean() + 2 * dist.std()
    low, high = dist.sf_bounds(x, method="bounded")
    assert low < dist.sf(x, method="exact") < high < low * 1.001


@forced
@pytest.mark.parametrize(("m", "n"), [(300, 300), (3000, 40_000)])
@pytest.mark.parametrize("z", [2, 25])
def test_large_laws_against_the_untied_rank_sum(m, n, z):
    """Scores a hair from the ranks: each of their tails lies between two of the rank sum's."""
    jitter = np.random.default_rng(0).random(m + n) / m
    x = int(m * n / 2 - min(z, 20 if m < 999 else z) * rankstats.wilcoxon_u.std(m, n))
    dist = LinearRank(np.arange(m + n) + jitter, m)
    low, high = dist.cdf_bounds(x + 0.99 + m * (m - 1) // 2, method="bounded")
    assert low < rankstats.wilcoxon_u.cdf(x, m, n, method="exact") < high < low * 1.001


@pytest.mark.parametrize(
    ("family", "data", "m", "n"),
    [
        ("identity", "lognormal", 15, 300),
        ("identity", "Cauchy", 20, 2000),
        ("van_der_waerden", "80% zeros", 20, 2000),
        ("savage", "censored", 100, 100),
        ("klotz", "normal", 50_000, 50_000),
    ],
)
def test_the_default_is_bounded_where_it_is_not_exact(family, data, m, n):
    x, y = samples(data, m, n)
    result = linear_rank_test(x, y, family)
    assert_bounded(result)
    if m < 1000:
        resampled = stats.PermutationMethod(20_000, random_state=np.random.default_rng(0))
        estimate = linear_rank_test(x, y, family, method=resampled)
        assert estimate.pvalue == pytest.approx(result.pvalue, abs=0.05 * result.pvalue**0.5)
        assert np.isnan(estimate.pvalue_bounds).all()


@pytest.mark.parametrize(
    ("pattern", "m"), [("one decimal", 10), ("Poisson(5)", 30), ("90% zeros, both signs", 30)]
)
def test_midranks_of_a_few_against_a_million(pattern, m):
    low, high = rankstats.mannwhitneyu(*two_samples(pattern, m, 10**6)).pvalue_bounds
    assert low <= high <= low * 1.001


def test_a_far_tail_keeps_its_logarithm():
    x = np.arange(3000.0)
    result = linear_rank_test(x + 2100.5, x, "van_der_waerden", method=BoundedMethod(0.05))
    saddlepoint = linear_rank_test(x + 2100.5, x, "van_der_waerden", method="saddlepoint")
    assert (result.pvalue, result.method) == (0, "bounded")
    assert result.pvalue_bounds[0] == 0 < result.pvalue_bounds[1]
    assert result.logpvalue == pytest.approx(saddlepoint.logpvalue, abs=0.05)


def test_exact_answers_are_their_own_bounds_and_approximations_have_none():
    result = rankstats.mannwhitneyu([1, 2, 3], [4, 5, 6], alternative="less", method="bounded")
    assert (result.method, result.pvalue_bounds) == ("exact", (0.05, 0.05))
    assert rankstats.wilcoxon_u(3, 3).cdf_bounds(0) == (0.05, 0.05)
    assert rankstats.wilcoxon_u.sf_bounds(8, 3, 3) == (0.05, 0.05)
    assert np.isnan(rankstats.wilcoxon_u.cdf_bounds([-1, 4], 3, 3, method="normal")).all()
    assert np.isnan(rankstats.wilcoxon([1, 2, 3], method="asymptotic").pvalue_bounds).all()


def test_bounds_that_miss_their_width_say_how_wide_they_are(monkeypatch):
    monkeypatch.setattr(method, "_WORK", 5e7)
    with pytest.warns(ApproximationWarning, match="high / low - 1 is up to") as caught:
        low, high = LinearRank("savage", 40, 60).sf_bounds(12, method=BoundedMethod(1e-6))
    assert f"{high / low - 1:.2g}" in str(caught[0].message)
    assert low < LinearRank("savage", 40, 60).sf(12) < high


@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
def test_more_work_never_widens_the_bounds_and_wide_ones_do_not_flatter(monkeypatch):
    name, arguments, keywords = trial("rare events, strata, one follow-up", 4)
    found = []
    for work in (3e7, 1e8, 3e8, 1e9):
        monkeypatch.setattr(auto, "_BOUNDED_WORK", work)
        result = getattr(rankstats, name)(*arguments, **keywords)
        if result.method == "bounded":
            found.append((result.pvalue, *result.pvalue_bounds))
    values, lows, highs = np.transpose(found)
    assert (np.diff(lows) >= 0).all()
    assert (np.diff(highs) <= 0).all()
    wide = highs > 1.001 * lows
    assert wide.sum() > 1
    assert (values >= (lows + highs) / 2 * (1 - 1e-5))[wide].all()


def test_bounds_that_fall_short_give_way_to_the_defaults_exact_answer(monkeypatch):
    name, arguments, keywords = trial("costs", 20)
    test = partial(getattr(rankstats, name), *arguments, **keywords, method="bounded")
    assert test().method == "bounded"
    monkeypatch.setattr(method, "_WORK", 1e7)
    assert test().method == "exact"


def test_the_saddlepoint_is_the_last_resort_and_always_warns(monkeypatch):
    monkeypatch.setattr(auto, "_BOUNDED_WORK", 0)
    with pytest.warns(ApproximationWarning, match="error there is unknown"):
        result = linear_rank_test(*samples("normal", 100, 100), "savage")
    assert result.method == "saddlepoint"
    assert np.isnan(result.pvalue_bounds).all()


@pytest.mark.parametrize("rtol", [0, 1e-7, 1.5, -1, np.nan, "0.1", True])
def test_a_bad_rtol(rtol):
    with pytest.raises(ValueError, match="`rtol` must be a number from 1e-06 to 1"):
        BoundedMethod(rtol)


@forced
@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 7, 11])
@pytest.mark.parametrize("rtol", [0.3, 0.01])
def test_critical_regions_are_conservative_and_quantiles_near(seed, rtol):
    (dist, support, ways), alpha = countable(seed), np.array([0.001, 0.05, 0.3])
    cdf = np.append(0, ways.cumsum() / ways.sum())
    lower, upper, _ = rankstats.critical_values(dist, 2 * alpha, method=BoundedMethod(rtol))
    below = cdf[support.searchsorted(np.nan_to_num(lower, nan=-np.inf), "right")]
    above = 1 - cdf[support.searchsorted(np.nan_to_num(upper, nan=np.inf))]
    assert (np.maximum(below, above) <= alpha + 1e-14).all()
    jump = ways.max() / ways.sum()
    assert (np.minimum(below, above) >= alpha * (1 - 2 * rtol) - jump).all()
    attained = cdf[support.searchsorted(dist.ppf(alpha, method=BoundedMethod(rtol)), "right")]
    assert (np.abs(attained - alpha) <= 2 * rtol * alpha + jump).all()


def test_default_critical_values_of_fifty_irrational_scores():
    dist = LinearRank("van_der_waerden", 25, 25)
    lower, upper, size = rankstats.critical_values(dist)
    assert 0.0249 < dist.cdf(lower, method="exact") <= 0.025
    assert (upper, size) == (pytest.approx(-lower, rel=1e-3), pytest.approx(0.05, rel=2e-3))


@forced
def test_an_interval_from_bounds_holds_the_exact_one():
    x, y = two_samples("three decimals", 150, 170)
    exact = rankstats.mannwhitneyu(x, y, method="exact").confidence_interval()
    found = rankstats.mannwhitneyu(x, y, method=BoundedMethod(0.3)).confidence_interval()
    assert exact.low - 0.03 < found.low <= exact.low < exact.high <= found.high < exact.high + 0.03
    assert found.confidence_level >= 0.95
