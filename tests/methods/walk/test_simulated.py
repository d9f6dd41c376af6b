"""The thinned walk: its estimates, its standard errors, and its seeds."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import rankstats
from rankstats import ApproximationWarning, SimulatedMethod
from rankstats._methods.simulated import method
from rankstats._methods.simulated.thinning import Aim
from tests.methods.walk.cases import KINDS, index_counts, log_tail, table_law
from tests.studies import countable_tails, standard_scores


@pytest.mark.parametrize(
    "pair", [((5, 4, 6), (1, 2, 1, 1, 4, 1, 3, 1, 1)), ((12, 11, 13), (10, 14, 12))]
)
@pytest.mark.parametrize("kind", KINDS)
def test_even_a_tiny_walk_is_unbiased(kind, pair, monkeypatch):
    """With three paths a replicate nearly everything is left to chance, so a bias would show."""
    monkeypatch.setattr(method, "REPLICATES", 1500)
    monkeypatch.setattr(method, "SAMPLED_ARCS", 2)
    monkeypatch.setattr("rankstats._laws.networks.table.SAMPLED_ARCS", 10)
    law = table_law(kind, *pair)
    k = int(law.mean + 2 * math.sqrt(law.variance))
    rng = np.random.default_rng(0)
    walk = method.walk_thinned(law.network(100), k + 1, k, Aim(k + 0.5, upper=True), 3, rng)
    (log,), (error,) = method.Estimate.of(walk.window.tail(np.array([k]), np.array([True])))
    assert 1e-3 < error < 0.02
    assert abs(log - log_tail(index_counts(kind, *pair), k, True)) < 4 * error


def test_a_far_tail_agrees_with_scipys_exact_kendall():
    x = np.arange(30.0)
    y = x + 4 * np.random.default_rng(3).normal(size=30)
    truth = stats.kendalltau(x, y, method="exact").pvalue
    result = rankstats.kendalltau(x, y, method=SimulatedMethod(0.03))
    assert truth < 1e-9
    assert result.method == "simulated"
    assert abs(result.pvalue - truth) < 4 * result.pvalue_stderr < 4 * 0.03 * result.pvalue
    assert np.isnan(result.pvalue_bounds).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", list(countable_tails()))
def test_the_standard_error_is_honest(name):
    scores = standard_scores(*countable_tails()[name], seeds=100)
    assert abs(scores.mean()) < 0.4
    assert 0.75 < scores.std() < 1.4
    assert np.abs(scores).max() < 5


@pytest.mark.parametrize("name", ["three by three, linear", "mostly zeros, Kruskal-Wallis"])
def test_the_standard_error_is_the_spread_over_seeds(name):
    law, level = countable_tails()[f"{name}, 1e-04"]
    scores = standard_scores(law, level, seeds=40)
    assert 0.65 < np.sqrt(np.mean(scores**2)) < 1.45


BLOCKS = np.random.default_rng(0).normal(size=(6, 5)).round() + np.arange(5) // 2
SERIES = (np.random.default_rng(1).normal(size=24) + np.arange(24) / 10).round(1)


@pytest.mark.parametrize(
    "call",
    [
        lambda **kw: rankstats.page_trend_test(BLOCKS, **kw),
        lambda **kw: rankstats.mann_kendall_test(SERIES, seasons=np.arange(24) % 3, **kw),
        lambda **kw: rankstats.mannwhitneyu(SERIES[:10], SERIES[10:], midp=True, **kw),
        lambda **kw: rankstats.van_elteren(*SERIES.reshape(2, 12), (np.arange(12) % 2,) * 2, **kw),
        lambda **kw: rankstats.kruskal(SERIES[:5], SERIES[8:14], SERIES[16:], **kw),
        lambda **kw: rankstats.friedmanchisquare(*BLOCKS.T, **kw),
        lambda **kw: rankstats.cuzick_test(
            *SERIES[:12].reshape(3, 4), scores="normal", two_sided="distance", **kw
        ),
    ],
)
def test_every_law_with_a_network_can_be_simulated(call):
    result = call(method=SimulatedMethod(0.03))
    assert result.method == "simulated"
    assert abs(result.pvalue - call(method="exact").pvalue) < 4 * result.pvalue_stderr
    assert result.pvalue_stderr <= 0.03 * result.pvalue


def test_a_seed_gives_the_same_digits_alone_and_in_a_batch():
    x, y = np.random.default_rng(0).normal(size=(2, 2, 13))

    def pvalues(x, y, rng):
        return rankstats.spearmanrho(x, y, axis=-1, method=SimulatedMethod(0.05, rng)).pvalue

    together = pvalues(x, y, 7)
    assert_array_equal(together, [pvalues(x[0], y[0], 7), pvalues(x[1], y[1], 7)])
    generator = np.random.default_rng(7)
    assert pvalues(x[0], y[0], generator) == together[0] != pvalues(x[0], y[0], generator)


def test_a_distribution_is_simulated_at_many_points():
    dist, x = rankstats.spearman_d(10), np.array([20, 60, 62, 164, 300])
    rough = SimulatedMethod(0.03)
    for function in (dist.cdf, dist.sf):
        assert_allclose(function(x, method=rough), function(x), rtol=0.12)
    assert_allclose(dist.pmf(60, method=rough), dist.pmf(60), rtol=0.12)


def test_a_missed_error_warns_and_a_hopeless_walk_is_refused(monkeypatch):
    x, y = np.random.default_rng(0).normal(size=(2, 5000))
    with pytest.raises(ValueError, match="'simulated' would take too long"):
        rankstats.spearmanr(x, y, method="simulated")
    monkeypatch.setattr(method, "_WORK", 5e7)
    with pytest.warns(ApproximationWarning, match="less precise than wanted"):
        result = rankstats.spearmanr(x[:20], y[:20], method=SimulatedMethod(1e-4))
    assert result.pvalue_stderr > 1e-4 * result.pvalue


@pytest.mark.parametrize(
    "options", [{"rtol": 0}, {"rtol": 1}, {"rtol": "a"}, {"rng": -1}, {"rng": 0.5}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}` must be"):
        SimulatedMethod(**options)


def test_a_method_that_does_not_apply_names_those_that_do():
    with pytest.raises(ValueError, match="'simulated' does not apply.*'exact'"):
        rankstats.wilcoxon([1, 2, -3], method="simulated")
    for name in ("saddlepoint", "bounded"):
        with pytest.raises(ValueError, match=f"'{name}' does not apply.*'exact'.*'simulated'"):
            rankstats.spearmanr([1, 2, 3], [1, 3, 2], method=name)
