import dataclasses

import numpy as np
import pytest
from scipy import integrate, stats

import rankstats
from rankstats import (
    ApproximationWarning,
    EdgeworthMethod,
    GaussianPolynomialMethod,
    LinearRank,
    NormalMethod,
    bagai,
    signed_rank,
    wilcoxon_u,
)
from rankstats._methods.approximate.edgeworth import asymptotic_cumulants
from rankstats._samples.families import FAMILIES

quietly = pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")


@pytest.mark.parametrize(
    ("dist", "x", "half_span"),
    [
        (wilcoxon_u(8, 9), 20, 0.5),
        (bagai(8), 30, 1),
        (LinearRank([1, 2.5, 2.5, 4, 5, 6], 3), 8, 0.25),
        (LinearRank([2, 2, 2, 5, 5, 5, 8, 8, 8], 4), 17, 1.5),
        (LinearRank("savage", 20, 30), -2.2, 0),
    ],
)
def test_continuity_is_half_the_laws_own_span(dist, x, half_span):
    normal = stats.norm(dist.mean(), dist.std())
    assert dist.cdf(x, method="normal") == pytest.approx(normal.cdf(x + half_span), rel=1e-12)
    raw = dist.sf(x + 0.1, method=NormalMethod(continuity=False))
    assert raw == pytest.approx(normal.sf(x + 0.1), rel=1e-12)


def test_each_edgeworth_order_gains_on_a_skewed_law():
    dist = LinearRank(np.arange(1, 151) ** 2 // 7, 40)
    x = np.rint(dist.mean() + dist.std() * np.linspace(-2, 2, 5))
    exact = dist.cdf(x, method="exact")
    errors = [abs(dist.cdf(x, method=EdgeworthMethod(order)) - exact).max() for order in range(5)]
    assert (np.diff(np.log(errors)) < -2).all()
    assert errors[4] < 1e-8


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "identity"])
def test_asymptotic_cumulants_are_the_limit_of_the_exact_ones(family):
    law = LinearRank(family, 60_000, 140_000)._one_law()[0]
    exact, limit = (
        np.array(k[3:5]) for k in (law.standardized_cumulants(4), asymptotic_cumulants(law, 4))
    )
    np.testing.assert_allclose(limit, exact, rtol=0.03, atol=1e-12)


@pytest.mark.parametrize("dist", [bagai(9), LinearRank([1, 2, 4, 9], 2)])
def test_asymptotic_cumulants_need_a_family(dist):
    with pytest.raises(ValueError, match="does not apply"):
        dist.cdf(3, method=EdgeworthMethod(cumulants="asymptotic"))


@pytest.mark.parametrize("degree", [3, 8, 20])
def test_the_fitted_density_has_the_laws_moments(degree):
    dist = LinearRank("savage", 5, 12)
    fit = GaussianPolynomialMethod(degree).fit(dist)
    x = np.linspace(-15, 15, 3001) * fit.std
    for order in (0, degree - 1, degree):
        assert integrate.trapezoid(x**order * fit.pdf(x), x) == pytest.approx(
            dist.moment(order), rel=1e-8
        )


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_a_high_degree_is_stable_at_any_scale(factor):
    scores, method = np.sqrt(np.arange(1.0, 41)), GaussianPolynomialMethod(20)
    scaled = LinearRank(scores * factor, 15).cdf(55 * factor, method=method)
    assert scaled == pytest.approx(LinearRank(scores, 15).cdf(55, method=method), rel=1e-11)
    huge = wilcoxon_u(10**6, 10**6)
    x = huge.mean() - 4 * huge.std()
    assert huge.cdf(x, method=method) == pytest.approx(huge.cdf(x), rel=1e-9)


@pytest.mark.parametrize("dist", [bagai(8), wilcoxon_u(6, 7), LinearRank("klotz", 4, 20)])
def test_the_automatic_degree_is_the_steadiest(dist):
    x = dist.mean() + dist.std() * np.linspace(-12, 12, 2001)
    densities = [GaussianPolynomialMethod(d).fit(dist).pdf(x) for d in range(4, 23, 2)]
    differences = (np.diff(densities, axis=0) ** 2).sum(-1)
    assert GaussianPolynomialMethod().fit(dist).degree == 4 + 2 * differences.argmin()


@quietly
@pytest.mark.parametrize(
    "method", ["normal", "edgeworth", "gaussian-polynomial", EdgeworthMethod(1), EdgeworthMethod(5)]
)
@pytest.mark.parametrize(
    "dist", [wilcoxon_u(20, 20), wilcoxon_u(2, 40), signed_rank(25), LinearRank("mood", 3, 22)]
)
def test_probabilities_and_quantiles_survive_a_breakdown(dist, method):
    x = np.arange(dist.support()[0], dist.support()[1] + 1)
    cdf, sf = dist.cdf(x, method=method), dist.sf(x, method=method)
    for values in (cdf, sf, dist.pmf(x, method=method)):
        assert ((values >= 0) & (values <= 1)).all()
    q = np.geomspace(1e-12, 0.45, 30)
    q = np.concatenate([q, 1 - q[q > 1e-9]])[:, None]
    np.testing.assert_array_equal(dist.ppf(q[:, 0], method=method), x[(cdf >= q).argmax(1)])
    np.testing.assert_array_equal(dist.isf(q[:, 0], method=method), x[(sf <= q).argmax(1)])


def test_a_broken_series_warns_at_the_callers_line():
    with pytest.warns(ApproximationWarning, match="saddlepoint") as caught:
        assert wilcoxon_u.cdf(5, 20, 20, method=EdgeworthMethod(1)) == 0
    assert caught[0].filename == __file__


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
def test_a_test_replaces_a_broken_series(alternative):
    x, y = np.arange(20.0), np.arange(20.0) + 17.5
    with pytest.warns(ApproximationWarning, match="stood in"):
        result = rankstats.mannwhitneyu(x, y, alternative=alternative, method=EdgeworthMethod(1))
    assert result.method == "saddlepoint"
    assert result.pvalue == pytest.approx(
        rankstats.mannwhitneyu(x, y, alternative=alternative).pvalue, rel=0.02
    )


def test_a_smooth_method_has_no_pmf_off_a_lattice():
    with pytest.raises(ValueError, match="not multiples of one step"):
        LinearRank("savage", 20, 20).pmf(0, method="normal")


@pytest.mark.parametrize("name", ["Gaussian_Polynomial", "GAUSSIAN-POLYNOMIAL"])
def test_names_ignore_case_and_hyphens(name):
    assert bagai.sf(50, 20, method=name) == bagai.sf(50, 20, method=GaussianPolynomialMethod())


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        (rankstats.ExactMethod, "max_memory", -1),
        (NormalMethod, "continuity", "yes"),
        (EdgeworthMethod, "order", 1.5),
        (EdgeworthMethod, "cumulants", "limit"),
        (rankstats.SaddlepointMethod, "tail", "rice"),
        (rankstats.SaddlepointMethod, "order", 3),
        (rankstats.SaddlepointMethod, "conditional", "no"),
        (GaussianPolynomialMethod, "degree", np.nan),
    ],
)
def test_method_objects_are_checked_and_frozen(kind, option, value):
    with pytest.raises(ValueError, match=f"`{option}` must"):
        kind(**{option: value})
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(kind(), option, value)
