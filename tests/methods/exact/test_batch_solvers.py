"""Every batch solver against integer counts, from end to end of the support."""

import logging
from contextlib import ExitStack, contextmanager, nullcontext
from functools import lru_cache
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankstats
from rankstats._laws.base import Urns
from rankstats._laws.signed_sum import SignedStack
from rankstats._laws.subset_sum import SubsetStack
from rankstats._laws.urn_stack import UrnStack
from rankstats._methods.exact import planner_rows
from rankstats._methods.exact.counting import shift_rows
from rankstats._methods.exact.inversion import (
    angles_rows,
    angles_series,
    fourier_rows,
    newton_rows,
    pooling,
)
from rankstats._methods.exact.split_up import count_lists_rows
from tests.patterns import PATTERNS, ROW_KINDS, doubled_midranks, rows_of
from tests.reference import counts, inversion
from tests.sweep import error_of

pytestmark = pytest.mark.usefixtures("each_kernels")

SOLVERS = ["tables", "lists", "newton", "angles", "fourier"]


def give_up(batch, *_):
    return np.full(len(batch), np.nan)


def endless(batch, *_, **__):
    return np.full(len(batch), np.inf)


@contextmanager
def only_solver(solver):
    prices = {
        "tables": (shift_rows, "cost"),
        "lists": (count_lists_rows, "cost"),
        "newton": (newton_rows, "least_work"),
        "angles": (angles_rows, "least_work"),
    }
    with ExitStack() as patches:
        for name in set(prices) - {solver}:
            patches.enter_context(mock.patch.object(*prices[name], endless))
        if solver != "fourier":
            patches.enter_context(mock.patch.object(fourier_rows, "least_work", endless))
            patches.enter_context(mock.patch.object(fourier_rows, "solve", give_up))
        if solver == "angles":
            patches.enter_context(
                mock.patch.multiple(angles_rows, _SMALL_REST=2, _LISTED_GROUPS=0, _NOISE=-9)
            )
        work = 4e7 if solver == "angles" else 3e8  # it would spend all that it is given
        limits = {"_QUICK": (0, 0), "_MAX_WORK": work, "_MAX_CASES_ALONE": 3e8, "_WORTH_PRICING": 0}
        patches.enter_context(mock.patch.multiple(planner_rows, **limits))
        yield


@lru_cache(maxsize=256)
def some_tails(distinct, sizes, m, points):
    """Indices from end to end of the support, and the logarithms of both tails there."""
    distinct, sizes = np.array(distinct), np.array(sizes)
    if not m:
        ways = counts.signed_counts(distinct.repeat(sizes))
    elif len(distinct) < 5:
        ways = counts.sparse_subset_counts(distinct, sizes, m)
    else:
        ways = counts.subset_counts(distinct.repeat(sizes), m)
    table = counts.Table(ways)
    cdf, last = [through / table.total for through in table.through], len(table.support) - 2
    levels = np.geomspace(1e-12, 0.5, points // 4)
    indices = [*np.searchsorted(cdf, [*levels, *(1 - levels)]), *np.linspace(0, last, points // 2)]
    indices = np.minimum(indices, last).astype(int).tolist()
    logs = table.logs(indices)
    return np.array(table.support)[indices] - table.support[0], logs["logcdf"], logs["logsf"]


def batch_errors(scores, m, solver=None, points=40):
    """The error of each tail that the solver settles, and how far out the farthest is.

    If `m` is a list, the rows of all those sample sizes share one urn.
    """
    distinct, sizes = np.unique(scores, return_counts=True)
    distinct -= distinct[0] * bool(m)
    tails = [some_tails(tuple(distinct), tuple(sizes), int(each), points) for each in np.ravel(m)]
    k, *expected = map(np.concatenate, zip(*tails))
    if isinstance(m, list):
        quotas = np.repeat(m, len(k) // len(m))
        stack = UrnStack(Urns(distinct[None], sizes[None]), 0 * quotas, quotas)
    else:
        rows = [np.tile(column, (len(k), 1)) for column in (distinct, sizes)]
        stack = SubsetStack(*rows, m) if m else SignedStack(*rows)
    with only_solver(solver) if solver else nullcontext():
        evaluator = rankstats.ExactMethod()._stack_evaluator(stack)
        found = np.array([evaluator.tail(k, upper).log for upper in (False, True)]).ravel()
    expected, settled = np.ravel(expected), ~np.isnan(found)
    return list(map(error_of, found[settled], expected[settled])), expected[settled].min(initial=0)


def ranks(pattern, size, seed=1):
    return doubled_midranks((PATTERNS | GENES)[pattern](np.random.default_rng(seed), size))


def _gene(share, signs=(1,), levels=3000):
    def pattern(rng, size):
        return rng.integers(1, levels, size) * rng.choice(signs, size) * (rng.random(size) < share)

    return pattern


GENES = {
    "a gene in 10%": _gene(0.1),
    "a gene in 60%": _gene(0.6, levels=10**4),
    "a gene everywhere": _gene(1, levels=10**4),
    "a gene of both signs": _gene(0.1, (-1, 1, 1)),
    "molecules": lambda rng, size: rng.poisson(rng.gamma(2, 0.4, size)),
}


@pytest.mark.parametrize(
    ("solver", "pattern", "size", "m", "log_reach"),
    [
        ("tables", "one decimal", 24, 9, -12),
        ("tables", "one decimal", 75, 40, -45),
        ("tables", "half at a floor", 110, 50, -55),
        ("tables", "90% zeros, both signs", 400, 25, -45),
        ("tables", "one decimal", 90, 0, -55),
        ("lists", "four values", 120, 55, -65),
        ("lists", "Poisson(0.5)", 260, 200, -55),
        ("lists", "two values", 900, 400, -300),
        ("lists", "seven values", 70, 25, -35),
        ("newton", "half at a floor", 400, 14, -27),
        ("newton", "one decimal", 300, 290, -27),
        ("newton", "a big tie, 300 around", 700, 9, -25),
        ("tables", "a gene of both signs", 500, [7, 30], -50),
        ("lists", "molecules", 200, [9, 40, 150], -70),
        ("newton", "a gene in 10%", 900, [4, 12, 25], -50),
        ("newton", "a gene of both signs", 700, [6, 20], -45),
        ("angles", "a gene in 10%", 400, [60, 90], -50),
        pytest.param("angles", "a gene in 60%", 130, [50, 70], -55, marks=pytest.mark.slow),
        ("angles", "molecules", 150, [20, 60], -50),
        ("fourier", "one decimal", 150, 70, -60),
        ("fourier", "seven values", 160, 100, -60),
        ("fourier", "half at a floor", 170, 85, -60),
        ("fourier", "one decimal", 260, 0, -120),
        ("fourier", "four values", 200, 0, -90),
        ("fourier", "four values", 1200, 90, -100),
    ],
)
def test_a_solver_is_right_far_into_both_tails(solver, pattern, size, m, log_reach):
    errors, farthest = batch_errors(ranks(pattern, size), m, solver)
    assert len(errors) >= 50
    assert farthest < log_reach
    assert max(errors) < 3e-11


@pytest.mark.parametrize(
    # 55 has vast polynomials; 65 and 80 need every angle of the circle.
    "seed",
    [*range(9), 55, 65, 80, *(pytest.param(s, marks=pytest.mark.slow) for s in range(100, 700))],
)
def test_whatever_a_solver_settles_is_right(seed):
    rng = np.random.default_rng(seed)
    pattern = rng.choice([name for name in PATTERNS if name != "all equal"])
    size = int(rng.integers(20, 150 if seed % 3 else 500))
    scores = ranks(pattern, size, seed)
    m = int(rng.integers(0 if seed % 4 else 1, size) if seed % 3 else rng.integers(1, 12))
    if seed % 5 == 0:
        scores = np.abs(scores - size) + 1
    errors = [error for solver in SOLVERS for error in batch_errors(scores, m, solver, 12)[0]]
    assert errors
    assert max(errors) < 1e-10


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (0, *range(100, 250)))]
)
def test_whatever_a_solver_settles_in_a_shared_urn_is_right(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(60, 150 if seed < 100 else 400))
    scores = ranks(rng.choice([*GENES, *GENES, "half at a floor", "seven values"]), size, seed)
    quotas = [*rng.integers(1, 9000 // size, 3).clip(1, size - 1).tolist()]
    quotas[0] = size - quotas[0] if size < 120 else quotas[0]
    errors = [error for solver in SOLVERS for error in batch_errors(scores, quotas, solver, 12)[0]]
    assert errors
    assert max(errors) < 1e-10


@pytest.mark.parametrize(
    ("pattern", "size", "m"), [("a gene everywhere", 600, 44), ("a gene in 60%", 1300, 640)]
)
@pytest.mark.parametrize("by_spectrum", [False, True])
def test_angles_over_many_groups(pattern, size, m, by_spectrum):
    """Few drawn take the series, and have a peak at pi. Odds near 1 take logarithms of a rule."""
    if m > 100 and not inversion.HAS_EXTENDED_PRECISION:
        pytest.skip("The reference needs extended precision.")
    scores = ranks(pattern, size)
    distinct, sizes = np.unique(scores - scores.min(), return_counts=True)
    stack = UrnStack(Urns(distinct[None], sizes[None]), np.zeros(4, int), np.full(4, m))
    k = np.rint(stack.mean + [-6, -3, -1, 1.2] * np.sqrt(stack.variance)).astype(int)
    with (
        only_solver("angles"),
        mock.patch.object(angles_series, "MAX_SCORE", 10**6 * by_spectrum),
        mock.patch.object(pooling, "pool", side_effect=pooling.pool) as pool,
        mock.patch.object(angles_series, "Spectra", side_effect=angles_series.Spectra) as spectra,
    ):
        found = rankstats.ExactMethod()._stack_evaluator(stack).tail(k, upper=False).log
    assert spectra.called == (by_spectrum and m < 100)
    assert pool.called or spectra.called
    if m > 100:
        expected = [inversion.subset_logcdf(x, distinct, sizes, m) for x in k + stack.bottom]
    else:
        ways = counts.float_subset_counts(distinct.repeat(sizes), m).cumsum()
        expected = np.log(ways[k + stack.bottom] / ways[-1])
    np.testing.assert_allclose(found, expected, atol=3e-11, rtol=0)


@pytest.mark.parametrize("solver", ["tables", "lists"])
def test_more_ways_than_a_float_holds_are_refused_or_right(solver):
    errors, _ = batch_errors([0] * 560 + [1] * 520 + [3] * 480, 780, solver, 8)
    assert max(errors, default=0) < 3e-11
    assert (len(errors) > 8) == (solver == "lists")


@given(st.lists(st.integers(1, 40), min_size=2, max_size=14).filter(np.ptp), st.data())
def test_any_small_scores(scores, data):
    errors, _ = batch_errors(scores, data.draw(st.integers(0, len(scores) - 1)), points=8)
    assert len(errors) == 16
    assert max(errors) < 1e-13


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(s, marks=pytest.mark.slow) for s in range(100, 250))]
)
def test_large_rows_agree_with_the_algorithms_for_one_law(seed):
    """Here the screen starts from a coarse grid. Those algorithms have their own sweep."""
    rng = np.random.default_rng(seed)
    kind, (m, n) = rng.choice(list(ROW_KINDS)), np.exp(rng.uniform([3, 5], [7, 8])).astype(int)
    test = rankstats.mannwhitneyu if seed % 4 else rankstats.wilcoxon
    x, y = rows_of(kind, 21, m if seed % 4 else n, n, seed, rng.uniform(0.1, 1.2))
    found = test(x, y, axis=1).logpvalue[::5]
    with mock.patch.object(planner_rows, "_MAX_SIZE", 0):
        alone = test(x[::5], y[::5], axis=1, method="exact").logpvalue
    np.testing.assert_allclose(found, alone, atol=6e-11, rtol=0)


@pytest.mark.parametrize("kind", ROW_KINDS)
@pytest.mark.parametrize(("m", "n"), [(5, 5), (12, 12), (30, 30), (100, 100), (300, 2700)])
def test_the_benchmarks_rows_are_solved_together(kind, m, n, caplog):
    x, y = rows_of(kind, 60 if m < 10 else 12, m, n, effect=0.3)
    with caplog.at_level(logging.DEBUG, "rankstats"):
        result = rankstats.mannwhitneyu(x, y, axis=1)
    left = [record.args[2] for record in caplog.records if "batch" in record.msg]
    assert set(left) == {0}
    alone = [rankstats.mannwhitneyu(a, b).logpvalue for a, b in zip(x, y)]
    np.testing.assert_allclose(result.logpvalue, alone, atol=3e-11, rtol=0)
    assert set(result.method) == {"exact"}
