"""An approximation gives a whole batch what it gives each law alone, from exact fractions."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import rankstats as r
from rankstats._laws import gauss_rule
from rankstats._laws.base import Urns
from rankstats._laws.stack_cumulants import draw_cumulants, signs_cumulants
from rankstats._laws.subset_sum import SubsetStack
from rankstats._laws.urn_stack import UrnStack
from rankstats._methods.approximate.series import StackSeries
from tests.patterns import cells, hard_cells, rows_of
from tests.reference import counts

pytestmark = pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")


def cumulants_of(ways):
    """The third to the sixth, standardised, from the number of ways to each sum."""
    values, chances = np.array(list(ways.items()), dtype=float).T
    chances /= chances.sum()
    z = values - chances @ values
    z /= np.sqrt(chances @ z**2)
    m3, m4, m5, m6 = (chances @ z**order for order in range(3, 7))
    return [m3, m4 - 3, m5 - 10 * m3, m6 - 15 * m4 - 10 * m3**2 + 30]


@given(st.lists(st.integers(1, 9), min_size=4, max_size=12), st.data())
def test_cumulants_in_floats_against_integer_counts(scores, data):
    scores = np.sort([0, 3, *scores])
    quota = data.draw(st.integers(3, len(scores) - 3))
    distinct, sizes = (each[None] for each in np.unique(scores, return_counts=True))
    found = draw_cumulants(distinct, sizes, np.zeros(1, int), np.array([quota]), 6)
    assert_allclose(found[3:, 0], cumulants_of(counts.subset_counts(scores, quota)), atol=1e-11)
    found = signs_cumulants(distinct, sizes, 6)
    assert_allclose(found[3:, 0], cumulants_of(counts.signed_counts(scores[1:])), atol=1e-11)


@pytest.mark.parametrize(("size", "quota"), [(22, 11), (60, 49), (400, 11), (10**6, 300_000)])
def test_high_cumulants_keep_their_digits(size, quota):
    sizes = np.array([[size - 12, 5, 1, 2, 3, 1]])
    stack = SubsetStack(2 * sizes.cumsum(-1) - sizes - sizes[0, 0], sizes, quota)
    method = r.GaussianPolynomialMethod(22)
    norms = np.sqrt(special.factorial(np.arange(23)))
    expected = method._coefficients(stack.row(0)) * norms
    found = method._coefficients(stack)[:, 0] * norms
    assert_allclose(found, expected, rtol=1e-9, atol=1e-13 * np.abs(expected).max())


SERIES = [
    r.EdgeworthMethod(),
    r.EdgeworthMethod(4, continuity=False),
    r.GaussianPolynomialMethod(),
    r.GaussianPolynomialMethod(7),
]


def assert_like_single_calls(batch, singles, atol):
    assert_array_equal(np.ravel(batch.method), [each.method for each in singles])
    assert_allclose(np.ravel(batch.logpvalue), [each.logpvalue for each in singles], atol=atol)


@pytest.mark.parametrize("method", SERIES, ids=repr)
@pytest.mark.parametrize(
    ("test", "kind", "sizes"),
    [
        (r.mannwhitneyu, "single cell", (30, 40)),
        (r.mannwhitneyu, "Likert", (4, 30)),
        (r.mood, "one decimal", (14, 11)),
        (r.wilcoxon, "counts", (25, 25)),
    ],
)
def test_a_series_on_a_batch(test, kind, sizes, method):
    x, y = rows_of(kind, 12, *sizes, effect=3)
    x[1], y[1] = 0, 0
    options = {"method": method, "midp": kind == "counts"}
    singles = [test(*row, **options) for row in zip(x, y)]
    assert_like_single_calls(test(x, y, axis=1, **options), singles, 1e-9)


def test_a_broken_series_is_replaced_and_warned_of_in_a_batch():
    x, y = rows_of("single cell", 40, 12, 60, effect=3)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        with pytest.warns(r.ApproximationWarning, match="the saddlepoint method stood in"):
            result = r.mannwhitneyu(x, y, axis=1, method="edgeworth")
    assert set(result.method) == {"edgeworth", "saddlepoint"}


def test_a_dip_between_the_points_searched_is_still_found():
    """The density's polynomial is (z - 1.07)**2 + dip, and no point searched is near 1.07."""
    dips = np.array([-1e-4, 1e-4, -1e-4])
    coefficients = np.array([1.07**2 + 1 + dips, -2.14 + 0 * dips, 1 + 0 * dips])
    stack = SubsetStack(np.tile([0, 1], (3, 1)), np.ones((3, 2), int), 1)
    series = StackSeries(stack, "edgeworth", lambda: coefficients, continuity=True)
    broken = series._is_broken(np.array([2.0, 2.0, 1.0]), np.zeros(3, bool))
    assert broken.tolist() == [True, False, False]


@pytest.mark.parametrize("method", ["asymptotic", "edgeworth", "saddlepoint"])
@pytest.mark.parametrize("kind", ["normalised", "strong markers", "negative values"])
def test_groups_that_share_their_ties(kind, method):
    data, labels = cells(2500, 4)[1:] if kind == "normalised" else hard_cells(kind, 2500, 2)
    only, columns = [0, 5, 14], data.toarray().T
    singles = [
        r.mannwhitneyu(column[labels == own], column[labels != own], method=method)
        for own in only
        for column in columns
    ]
    batch = r.mannwhitneyu_groups(data, labels, only=only, method=method)
    assert_like_single_calls(batch, singles, 1e-7)


@given(st.lists(st.integers(1, 4), min_size=2, max_size=5), st.integers(0, 2), st.data())
def test_the_end_of_an_urns_law_against_integer_counts(sizes, padding, data):
    sizes = np.array(sizes)
    scores = np.arange(len(sizes)) ** 2
    quota = data.draw(st.integers(1, int(sizes.sum()) - 1))
    urns = Urns(np.pad(scores, (0, padding), "edge")[None], np.pad(sizes, (0, padding))[None])
    stack = UrnStack(urns, np.zeros(1, int), np.array([quota]))
    ways = {s: n for s, n in sorted(counts.subset_counts(scores.repeat(sizes), quota).items()) if n}
    for law, sums in (stack, list(ways)), (stack.mirror, list(ways)[::-1]):
        assert law.first_gap == abs(sums[1] - sums[0])
        assert_allclose(np.exp(law.log_bottom_mass), ways[sums[0]] / sum(ways.values()))


@given(st.integers(0, 10**6), st.floats(-6, 3), st.sampled_from([-1, 1]))
def test_a_pooled_urn_keeps_the_sums_up_to_its_greatest_tilt(seed, logit, sign):
    rng = np.random.default_rng(seed)
    sizes = rng.geometric(rng.uniform(0.02, 1), (1, rng.integers(49, 400)))
    scores = 2 * sizes.cumsum(-1) - sizes - sizes[0, 0]
    pooled = gauss_rule.pooled_urns(scores, sizes)
    s = sign * gauss_rule.MAX_TILT / pooled.half_range[0]

    def total(scores, counts):
        return counts[0] @ special.expit(logit - s * (scores[0] - pooled.scores.mean()))

    assert_allclose(total(*pooled[:2]), total(scores, sizes), rtol=1e-11)
