"""One contract, run over every distribution."""

import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rankstats import LinearRank, StratifiedRank, bagai, signed_rank, wilcoxon_u, wilcoxon_w
from tests.reference import counts

IRRATIONAL = np.sqrt([2, 3, 5, 5, 6, 8, 18, 7, 11]) * [1, 1, 1, 1, -1, 1, 1, 1, 1]
DECIMAL = [0.1, 0.2, 0.3, 0.3, -0.7, 1.1, 2.4, 0.6]
CASES = {
    "wilcoxon_u": (wilcoxon_u, (4, 6), counts.enumerated_counts(np.arange(10) - 1.5, 4)),
    "wilcoxon_w": (wilcoxon_w, (6, 4), counts.enumerated_counts(range(1, 11), 6)),
    "signed_rank": (signed_rank, (8,), counts.signed_counts(range(1, 9))),
    "bagai": (bagai, (7,), {2 * s - 63: c for s, c in counts.signed_counts(range(6, 13)).items()}),
    "decimal": (LinearRank(DECIMAL, 3), (), counts.enumerated_counts(DECIMAL, 3, 10)),
    "stratified": (
        StratifiedRank([LinearRank([1, 2, 2, 5], 2), LinearRank("wilcoxon", 3, 4)], [0.5, -1]),
        (),
        {
            total / 2: ways
            for total, ways in counts.convolved_counts(
                [counts.subset_counts([1, 2, 2, 5], 2), counts.subset_counts(range(-14, 0, 2), 3)]
            ).items()
        },
    ),
    "irrational": (LinearRank(IRRATIONAL, 4), (), None),
}
SHAPED = [
    (wilcoxon_u, {"m": 4, "n": 6}),
    (wilcoxon_w, {"m": 6, "n": 4}),
    (signed_rank, {"n": 8}),
    (bagai, {"n": 8}),
]


def irrational_counts():
    """sqrt(2) + sqrt(8) = sqrt(18), so some sums coincide; keep one float for each."""
    ways, representative = {}, {}
    for total, count in counts.enumerated_counts(IRRATIONAL, 4).items():
        total = representative.setdefault(round(total, 9), total)
        ways[total] = ways.get(total, 0) + count
    return ways


@pytest.fixture(params=CASES)
def case(request):
    dist, shapes, ways = CASES[request.param]
    table = counts.Table(ways or irrational_counts())
    return dist, shapes, np.array(table.support), np.array(table.counts) / table.total


def test_probabilities(case):
    dist, shapes, x, p = case
    assert isinstance(dist, stats.rv_discrete)
    assert_array_equal(dist.pmf(x, *shapes), p)
    assert_allclose(dist.cdf(x, *shapes), p.cumsum(), rtol=1e-14)
    assert_allclose(dist.sf(x, *shapes)[:-1], p[::-1].cumsum()[-2::-1], rtol=1e-14)
    between = (x[1:] + 3 * x[:-1]) / 4
    assert not dist.pmf(between, *shapes).any()
    assert_array_equal(dist.cdf(between, *shapes), dist.cdf(x[:-1], *shapes))
    for name in ("pmf", "cdf", "sf"):
        logs = getattr(dist, "log" + name)(x, *shapes)
        assert_allclose(np.exp(logs), getattr(dist, name)(x, *shapes), rtol=1e-14)


def test_edges(case):
    dist, shapes, x, _ = case
    assert_allclose(dist.support(*shapes), x[[0, -1]])
    points = [-np.inf, -1e308, x[0] - 0.01, x[-1], 1e308, np.inf, np.nan]
    assert_array_equal(dist.cdf(points, *shapes), [0, 0, 0, 1, 1, 1, np.nan])
    assert_array_equal(dist.sf(points, *shapes), [1, 1, 1, 0, 0, 0, np.nan])
    assert_array_equal(dist.pmf([-np.inf, x[-1] + 1, np.nan], *shapes), [0, 0, np.nan])
    levels = [0, 1, -0.1, 1.1, np.nan]
    assert_allclose(dist.ppf(levels, *shapes, loc=2), [x[0] + 1, x[-1] + 2, *[np.nan] * 3])
    assert_allclose(dist.isf(levels, *shapes), [x[-1], x[0] - 1, *[np.nan] * 3])
    assert dist.cdf([], *shapes).shape == dist.ppf([], *shapes).shape == (0,)


def test_quantiles_invert_at_every_support_point(case):
    dist, shapes, x, _ = case
    cdf, sf = dist.cdf(x, *shapes), dist.sf(x, *shapes)
    for found, expected in [
        (dist.ppf(cdf, *shapes), x),
        (dist.ppf(cdf - 1e-9, *shapes), x),
        (dist.ppf(cdf[:-1] + 1e-9, *shapes), x[1:]),
        (dist.isf(sf, *shapes), x),
        (dist.isf(sf[:-1] - 1e-9, *shapes), x[1:]),
    ]:
        assert_allclose(found, expected, atol=1e-14)
    assert dist.median(*shapes) == dist.ppf(0.5, *shapes)
    assert dist.interval(0.8, *shapes) == tuple(dist.ppf([0.1, 0.9], *shapes))


def test_summaries(case):
    dist, shapes, x, p = case
    reference = stats.rv_discrete(values=(x, p))
    assert_allclose(dist.stats(*shapes, moments="mvsk"), reference.stats(moments="mvsk"), atol=1e-9)
    assert dist.entropy(*shapes) == pytest.approx(stats.entropy(p))
    assert dist.moment(3, *shapes, loc=1) == pytest.approx(p @ (x + 1) ** 3)
    assert dist.expect(np.cos, shapes) == pytest.approx(p @ np.cos(x))
    bounded = dist.expect(None, shapes, lb=x[2], ub=x[5], conditional=True)
    assert bounded == pytest.approx(np.average(x[2:6], weights=p[2:6]))


@pytest.mark.parametrize("seed", [np.random.default_rng, np.random.RandomState])
def test_draws_follow_the_law(case, seed):
    dist, shapes, x, p = case
    draws = dist.rvs(*shapes, size=(100, 200), random_state=seed(5))
    index = np.abs(draws.ravel()[:, None] - x).argmin(1)
    assert_allclose(draws.ravel(), x[index], atol=1e-14)
    assert stats.chisquare(np.bincount(index, minlength=len(x)), p * draws.size).pvalue > 1e-3
    assert_array_equal(draws, dist.rvs(*shapes, size=(100, 200), random_state=seed(5)))
    assert (draws.dtype.kind == "i") == bool(shapes)
    assert np.ndim(dist.rvs(*shapes)) == 0


@pytest.mark.parametrize(
    "dist",
    [
        wilcoxon_u(10**6, 10**7),
        bagai(10**6),
        LinearRank("savage", 30, 10**5),
        LinearRank("mood", 900, 900),
    ],
)
def test_draws_at_any_size(dist):
    draws = dist.rvs(size=400, random_state=1)
    assert stats.kstest(dist.cdf(draws, method="saddlepoint"), "uniform").pvalue > 1e-3


def test_freezing_and_pickling(case):
    dist, shapes, x, _ = case
    frozen = dist(*shapes, loc=3, method="normal")
    expected = dist.cdf(x, *shapes, method="normal")
    for one in (frozen, pickle.loads(pickle.dumps(frozen))):
        assert_allclose(one.cdf(x + 3), expected)
        assert one.sf(x[2] + 3.001, method="exact") == dist.sf(x[2], *shapes)
        assert one.mean() == pytest.approx(dist.mean(*shapes) + 3)
        assert (one.a, one.b) == dist.support(*shapes)
    frozen.random_state = 3
    copy = pickle.loads(pickle.dumps(frozen))
    assert_array_equal(copy.rvs(8), frozen.rvs(8))
    assert_array_equal(pickle.loads(pickle.dumps(dist)).cdf(x, *shapes), dist.cdf(x, *shapes))


@pytest.mark.parametrize(("dist", "shapes"), SHAPED)
def test_shapes_broadcast_and_bad_ones_give_nan(dist, shapes):
    good = shapes["n"]
    arguments = {**shapes, "n": [[good], [0], [-1], [2.5], [np.nan], [np.inf]]}
    for name, at in (("pmf", 25), ("cdf", 25), ("logsf", 25), ("ppf", 0.3), ("isf", 0.3)):
        found = getattr(dist, name)([at, at], **arguments)
        assert found.shape == (6, 2)
        assert (found[0] == getattr(dist, name)(at, **shapes)).all()
        assert np.isnan(found[1:]).all()
    assert np.isnan(dist.mean(**arguments)[1:]).all()
    assert np.isnan(dist(**arguments).support()[1][1:]).all()
    assert dist.rvs(**{**shapes, "n": [good, 30]}, size=(3, 2)).shape == (3, 2)
    with pytest.raises(TypeError, match="`n` must hold real"):
        dist.cdf(1, **{**shapes, "n": "five"})


def test_narrow_integer_shapes_do_not_overflow():
    m = np.int8(100)
    assert wilcoxon_u.support(m, m) == (0, 10_000)
    assert wilcoxon_w.cdf(10_000, m, m) == wilcoxon_w.cdf(10_000, 100, 100)


@pytest.mark.parametrize(("dist", "shapes"), SHAPED)
def test_scipys_make_distribution(dist, shapes):
    source = inspect.getsource(getattr(stats, "make_distribution", inspect.getsource))
    if "rv_discrete" not in source:
        pytest.skip("this SciPy makes no discrete distributions")
    made, frozen = stats.make_distribution(dist)(**shapes), dist(**shapes)
    x = frozen.ppf([0.1, 0.5, 0.8])
    assert_array_equal(made.icdf([0.1, 0.5, 0.8]), x)
    assert_allclose(
        [made.pmf(x), made.cdf(x), made.ccdf(x)], [frozen.pmf(x), frozen.cdf(x), frozen.sf(x)]
    )
    assert_allclose(
        [made.mean(), made.variance(), made.entropy()],
        [frozen.mean(), frozen.var(), frozen.entropy()],
    )
    assert made.kurtosis() == pytest.approx(frozen.stats("k") + 3)
    assert frozen.pmf(made.sample(20, rng=1)).all()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnknownMarkWarning")
@pytest.mark.parametrize(("dist", "shapes"), SHAPED)
def test_scipys_own_checks_of_its_discrete_laws(dist, shapes):
    checks = pytest.importorskip("scipy.stats.tests.test_discrete_basic")
    args, name = tuple(shapes.values()), dist.name
    state = dist.random_state
    support = np.unique(dist.rvs(*args, size=200, random_state=1))
    # One check takes the support to have no gaps.
    checks.check_cdf_ppf(dist, args, support[dist.pmf(support + dist.inc, *args) > 0], name)
    checks.check_pmf_cdf(dist, args, name)
    checks.check_oth(dist, args, support, name)
    checks.check_edge_support(dist, args)
    checks.check_named_args(
        dist, support[3], args, (0,), [dist.pmf, dist.logpmf, dist.cdf, dist.logsf]
    )
    checks.check_random_state_property(dist, args)
    checks.check_pickling(dist, args)
    checks.check_freezing(dist, args)
    checks.check_entropy(dist, args, name)
    if dist.inc == 1:  # SciPy's own sum steps off a wider lattice
        checks.check_private_entropy(dist, args, stats.rv_discrete)
    checks.test_moments(dist, args)
    columns = [np.full((3, 1), shape) for shape in args]
    checks.check_rvs_broadcast(dist, name, [*columns, np.zeros(2)], [3, 2], False, [np.dtype(int)])
    checks.test_ppf_with_loc(dist, args)
    checks.test_isf_with_loc(dist, args)
    dist.random_state = state


def test_a_law_with_one_value():
    for dist, value in ((bagai(1), 0), (LinearRank([2.5] * 4, 2), 5), (LinearRank([1, 7], 2), 8)):
        for method in ("auto", "normal", "edgeworth", "saddlepoint", "gaussian-polynomial"):
            assert dist.cdf([value - 1, value], method=method).tolist() == [0, 1]
            assert dist.pmf(value, method=method) == 1
            assert dist.ppf(0.3, method=method) == value
        assert (dist.mean(), dist.var(), dist.rvs()) == (value, 0, value)


def test_threads_give_the_serial_answers():
    shared = LinearRank(np.arange(300) // 7, 140)
    calls = [lambda m=m: wilcoxon_u.cdf(m * 90, m, 200) for m in range(10, 400, 15)]
    calls += [lambda x=x: shared.sf(x) for x in range(2500, 3300, 40)]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda call: call(), calls))
    assert threaded == [call() for call in calls]
