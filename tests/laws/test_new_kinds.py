"""A law gets the methods that its capabilities allow, and a test brings its own design."""

import pickle
from collections import Counter
from itertools import pairwise, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankstats import ApproximationWarning, compare, critical_values
from tests.new_laws import Matches, Rises, distribution_of, matching_test

ORDERS = list(permutations(range(7)))
X, Y = [1, 2, 3, 4, 5, 6, 7], [10, 20, 30, 50, 60, 40, 70]


def chances(statistic):
    ways = Counter(map(statistic, ORDERS))
    return np.array([ways[k] for k in range(8)]) / len(ORDERS)


MATCHES = chances(lambda order: sum(i == place for i, place in enumerate(order)))
RISES = chances(lambda order: sum(a < b for a, b in pairwise(order)))


def test_the_core_gives_moments_and_series_and_says_what_it_lacks():
    dist = distribution_of(Rises)(7)
    assert dist.moment(4) == pytest.approx(RISES @ np.arange(8) ** 4)
    for method in ("normal", "edgeworth", "gaussian-polynomial"):
        assert dist.cdf(2.5, method=method) == pytest.approx(RISES[:3].sum(), abs=0.05)
    for method in ("exact", "bounded", "saddlepoint"):
        with pytest.raises(ValueError, match=f"{method!r} does not apply to this.*'normal'"):
            dist.cdf(2, method=method)
    with pytest.warns(ApproximationWarning, match="error there is unknown"):
        assert dist.cdf(2) == dist.cdf(2, method="normal")


def test_a_table_gives_the_exact_method_and_all_that_rests_on_it():
    dist, k = distribution_of(Matches)(7), np.arange(8)
    for method in ("auto", "exact", "bounded"):
        assert_allclose(dist.pmf(k, method=method), MATCHES, rtol=1e-14)
        assert_allclose(dist.sf(k - 1, method=method), MATCHES[::-1].cumsum()[::-1], rtol=1e-14)
    assert dist.ppf([0.5, 0.9999]).tolist() == [1, 7]
    assert dist.expect(lambda x: x**2) == pytest.approx(2)
    assert critical_values(dist, 0.05, alternative="greater").upper == 4
    assert "saddlepoint" not in compare(dist, [2]).relative_error
    assert set(dist.rvs(size=500, random_state=0)) <= {0, 1, 2, 3, 4, 5, 7}


def test_a_new_design_gets_pvalues_batches_and_pickles():
    result = pickle.loads(pickle.dumps(matching_test(X, Y)))
    assert (result.statistic, result.method) == (4, "exact")
    assert result.pvalue == pytest.approx(MATCHES[4:].sum(), rel=1e-14)
    assert result.null_distribution.pmf(5) == pytest.approx(MATCHES[5], rel=1e-14)
    assert repr(result.null_distribution) == "<distribution of 7 observations, from 0 to 7>"
    batch = matching_test([X, X, X], [Y, X, [*Y[:-1], np.nan]], axis=1)
    assert_allclose(batch.pvalue, [result.pvalue, 1 / 5040, np.nan])


def test_a_new_design_is_resampled_in_its_own_way():
    result = matching_test(X, Y, method=stats.PermutationMethod())
    assert (result.pvalue, result.method) == (pytest.approx(MATCHES[4:].sum()), "permutation")


def test_a_new_design_is_plotted():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = matching_test(X, Y).plot(ax=figure.subplots())
    labels = " ".join(text.get_text() for text in axes.get_legend().get_texts())
    assert f"{MATCHES[4:].sum():.2g}" in labels
