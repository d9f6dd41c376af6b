"""Every batch solver against integer counts, from end to end of the support."""

import logging
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankstats
from rankstats._laws.signed_sum import SignedStack
from rankstats._laws.subset_sum import SubsetStack
from rankstats._methods.exact import planner_rows
from rankstats._methods.exact.counting import shift_rows
from rankstats._methods.exact.inversion import cases_rows, fourier_rows
from rankstats._methods.exact.split_up import count_lists_rows
from tests.patterns import PATTERNS, ROW_KINDS, doubled_midranks, rows_of
from tests.reference import counts
from tests.sweep import error_of

SOLVERS = {
    "tables": shift_rows,
    "lists": count_lists_rows,
    "newton": cases_rows,
    "fourier": fourier_rows,
}


def batch_errors(scores, m, solver=None, points=40):
    """The error of each tail that the solver settles, and how far out the farthest is."""
    distinct, sizes = np.unique(scores, return_counts=True)
    if m:
        distinct = distinct - distinct[0]
        few = len(distinct) < 5
        each = distinct.repeat(sizes)
        ways = (
            counts.sparse_subset_counts(distinct, sizes, m)
            if few
            else counts.subset_counts(each, m)
        )
    table = counts.Table(ways if m else counts.signed_counts(scores))
    cdf, last = [through / table.total for through in table.through], len(table.support) - 2
    levels = np.geomspace(1e-12, 0.5, points // 4)
    indices = [*np.searchsorted(cdf, [*levels, *(1 - levels)]), *np.linspace(0, last, points // 2)]
    indices = np.minimum(indices, last).astype(int).tolist()
    rows = [np.tile(column, (len(indices), 1)) for column in (distinct, sizes)]
    stack = SubsetStack(*rows, m) if m else SignedStack(*rows)
    k, expected = np.array(table.support)[indices] - table.support[0], table.logs(indices)
    with ExitStack() as patches:
        for name, module in SOLVERS.items() if solver else ():
            if name != solver:
                patches.enter_context(mock.patch.object(module, "solve", give_up))
                if hasattr(module, "cost"):
                    patches.enter_context(mock.patch.object(module, "cost", endless))
        if solver:
            patches.enter_context(
                mock.patch.multiple(planner_rows, _QUICK=0, _MAX_WORK=3e8, _MAX_CASES_ALONE=3e8)
            )
        evaluator = rankstats.ExactMethod()._stack_evaluator(stack)
        found = np.array([evaluator.tail(k, upper).log for upper in (False, True)]).ravel()
    expected, settled = np.ravel([expected["logcdf"], expected["logsf"]]), ~np.isnan(found)
    return list(map(error_of, found[settled], expected[settled])), expected[settled].min(initial=0)


def give_up(batch, *_):
    return np.full(len(batch), np.nan)


def endless(batch, *_):
    return np.full(len(batch), np.inf)


def ranks(pattern, size, seed=1):
    return doubled_midranks(PATTERNS[pattern](np.random.default_rng(seed), size))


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
        ("newton", "a block, 300 around", 700, 9, -25),
        ("fourier", "one decimal", 150, 70, -60),
        ("fourier", "seven values", 160, 100, -60),
        ("fourier", "half at a floor", 170, 85, -60),
        ("fourier", "one decimal", 260, 0, -120),
        ("fourier", "four values", 200, 0, -90),
    ],
)
def test_a_solver_is_right_far_into_both_tails(solver, pattern, size, m, log_reach):
    errors, farthest = batch_errors(ranks(pattern, size), m, solver)
    assert len(errors) >= 50
    assert farthest < log_reach
    assert max(errors) < 3e-11


@pytest.mark.parametrize(
    # 55 overflows single precision; 65 and 80 need every angle of the circle.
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


@given(st.lists(st.integers(1, 40), min_size=2, max_size=14).filter(np.ptp), st.data())
def test_any_small_scores(scores, data):
    errors, _ = batch_errors(scores, data.draw(st.integers(0, len(scores) - 1)), points=8)
    assert len(errors) == 16
    assert max(errors) < 1e-13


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
