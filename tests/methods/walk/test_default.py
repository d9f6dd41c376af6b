"""The default method, once the exact walk is out of reach."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankstats
from rankstats import ApproximationWarning
from rankstats._methods import auto, auto_permuted
from rankstats._methods.approximate.checked_beta import CheckedBeta
from rankstats._methods.approximate.checked_edgeworth import CheckedEdgeworth
from rankstats._methods.auto_permuted import aim
from rankstats._methods.names import METHODS
from tests.methods.walk.cases import KINDS, table_law


@pytest.fixture
def _no_walk(monkeypatch):
    monkeypatch.setattr(auto, "WALK_WORK", 0)


def exact_tails(law, k):
    return METHODS["exact"]._evaluator(law).tail(k, k > law.mean).log


SMOOTH = (12, 14, 13), (2, 1, 1, 3, 2, 1, 4, 2, 3, 2, 5, 3, 1, 2, 2, 1, 1, 2, 1)
LUMPY = {
    "nearly equal grades": ((30, 31, 30), (31, 30, 30)),
    "mostly zeros": ((80, 3, 2, 1, 1), (78, 4, 2, 2, 1)),
}


@pytest.mark.parametrize("pair", [SMOOTH, *LUMPY.values()], ids=["smooth", *LUMPY])
@pytest.mark.parametrize("kind", KINDS)
def test_the_series_is_right_wherever_it_is_trusted(kind, pair):
    law = table_law(kind, *pair)
    k = (law.mean + np.linspace(0.2, 5, 25) * math.sqrt(law.variance)).astype(np.int64)
    logs, errors = CheckedEdgeworth(law).tail(k, k > 0, aim)
    trusted = errors <= aim(logs)
    assert (np.abs(logs - exact_tails(law, k)) <= 1.5 * aim(logs))[trusted].all()
    if pair == SMOOTH:
        assert trusted[:5].all()
    else:  # the check above matters, since the series is wrong here
        assert not (np.abs(logs - exact_tails(law, k)) <= 1.5 * aim(logs))[np.isfinite(logs)].all()


def test_two_degrees_that_agree_by_chance_are_not_trusted():
    """Near 1e-5 the beta law and the series of degree 4 agree, and both are far too low."""
    law, scale = rankstats.Friedman(4, 36, [[1, 2, 3, 4], [1, 2.5, 2.5, 4]] * 18)._law()
    k = scale.position(np.linspace(4, 30, 100)).astype(np.int64)
    logs, errors = CheckedBeta(law).tail(k, k > 0, aim)
    trusted = errors <= aim(logs)
    assert trusted.any()
    assert (np.abs(logs - exact_tails(law, k)) <= aim(logs))[trusted].all()


@pytest.mark.usefixtures("_no_walk")
@pytest.mark.parametrize("name", LUMPY)
def test_a_lumpy_law_is_simulated(name):
    law = table_law("linear", *LUMPY[name])
    k = np.array([int(law.mean + 2.5 * math.sqrt(law.variance))])
    answer = METHODS["auto"]._evaluator(law).tail(k, True)
    assert answer.method[0] == "simulated"
    assert not answer.doubtful[0]
    assert_allclose(answer.log, exact_tails(law, k), atol=0.03)


def test_a_formula_is_no_evidence_that_a_lumpy_tail_is_negligible(monkeypatch):
    """Three of six rare values coincide. That is 27 standard deviations out, yet above 1e-10."""
    x, y = np.zeros((2, 3000))
    x[:6] = np.arange(1, 7)
    y[3:9] = np.arange(6, 0, -1)
    exact = rankstats.spearmanr(x, y)
    assert exact.zstatistic > 25
    assert exact.pvalue > 5e-10
    monkeypatch.setattr(auto, "WALK_WORK", 0)
    assert rankstats.spearmanr(x, y).pvalue == pytest.approx(exact.pvalue, rel=0.3)
    monkeypatch.setattr(auto_permuted, "_SIMULATION_WORK", 0)
    with pytest.warns(ApproximationWarning, match="error is unknown"):
        rankstats.spearmanr(x, y)


@pytest.mark.parametrize("name", ["kendalltau", "spearmanr"])
def test_a_large_smooth_sample_takes_a_formula_and_never_warns(name):
    x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    strengths = [0.05, 0.2, 0.5, 1, 3, 30]
    results = [getattr(rankstats, name)(x.round(1), (b * x + noise).round(1)) for b in strengths]
    assert [each.method for each in results[:2]] == ["edgeworth"] * 2
    assert results[-1].method == "beta"
    logs = [each.logpvalue for each in results]
    assert np.isfinite(logs).all()
    assert (np.diff(logs) < 0).all()
    theirs = getattr(stats, name)(x.round(1), (0.05 * x + noise).round(1))
    assert results[0].pvalue == pytest.approx(theirs.pvalue, rel=0.01)


@pytest.mark.usefixtures("_no_walk")
def test_the_tilted_series_reaches_a_tail_that_the_usual_one_cannot():
    """Without ties in one variable the exact law is known at any size."""
    law = table_law("concordance", (1,) * 400, (40,) * 10)
    k = np.array([int(law.mean + 7.5 * math.sqrt(law.variance))])
    found = METHODS["auto"]._evaluator(law).tail(k, True)
    assert found.method[0] == "edgeworth"
    truth = rankstats.Kendall([1] * 400, [40] * 10).logsf(k + law.least)
    assert_allclose(found.log, truth, atol=0.03)


@pytest.mark.parametrize("method", ["edgeworth", "gaussian-polynomial"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_series_can_be_asked_for_by_name(kind, method):
    law = table_law(kind, *SMOOTH)
    k = np.array([int(law.mean + 2 * math.sqrt(law.variance))])
    assert_allclose(
        METHODS[method]._evaluator(law).tail(k, True).log, exact_tails(law, k), atol=0.01
    )


def test_a_cumulant_out_of_reach_is_a_clear_error():
    with pytest.raises(ValueError, match="order 8.*up to order 6"):
        rankstats.Kendall([2, 2, 2], [1, 2, 3]).cdf(0, method=rankstats.EdgeworthMethod(3))


@pytest.mark.usefixtures("_no_walk")
def test_a_plot_does_not_call_an_approximate_tail_the_true_one():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = rankstats.kruskal(*np.random.default_rng(0).normal(size=(4, 80))).plot()
    assert ax.get_title().endswith("(beta-polynomial)\nThis approximates the probability in red.")
    pyplot.close("all")
