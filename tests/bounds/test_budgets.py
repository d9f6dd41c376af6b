"""D20 to D27: each algorithm's true error is within the error that it reports.

At full precision those errors would hide in the rounding. So the algorithms are run with a loose
one.
"""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rankstats._compiled import choice
from rankstats._laws.base import Urns
from rankstats._laws.groups import Signs, Subset
from rankstats._methods.exact.inversion import angles_rows, cases_rows, fourier_rows, newton_rows
from rankstats._methods.exact.inversion.closed_fourier import closed_fourier
from rankstats._methods.exact.inversion.exponential_sums import ROUGH_ERROR, Spectrum, choose_grid
from rankstats._methods.exact.inversion.fourier import fourier
from rankstats._methods.exact.inversion.jobs import Job
from rankstats._methods.exact.inversion.newton import newton
from rankstats._methods.exact.inversion.strata_fourier import strata_fourier
from rankstats._methods.exact.inversion.trapezoid import Inversion, NodeValues, Period
from rankstats._methods.exact.kernels.listing import Binomials, listed_tails
from rankstats._methods.exact.kernels.selection import worth_keeping
from rankstats._methods.exact.reduction import conditioning_rows
from rankstats._methods.exact.reduction.conditioning import conditioning
from rankstats._methods.exact.reduction.narrowing import narrowing
from rankstats._methods.exact.split_up import count_lists, count_lists_rows
from rankstats._methods.exact.tails import magnification
from tests.bounds.cases import (
    batch_of,
    finished,
    known,
    loose_problem,
    random_groups,
    random_law,
    random_subset,
)
from tests.reference.tilted import exponential_sum, joint_law

seeds = st.integers(0, 10**6)
LOOSE = [(0.5, 6), (2, 8), (3.5, 7), (3, 12)]  # pairs of z and precision


def assert_errors_are_reported(algorithm, cases, points=LOOSE, *, visible=1e-9):
    """Each plan that finishes is within its own error, and some plan's error is `visible`."""
    errors = []
    for case in cases:
        for z, precision in points:
            for mass in (False, True):
                k = case.point(z)
                while mass and not case.pmf[k]:
                    k += 1
                solution = finished(algorithm(loose_problem(case.law, k, precision, mass=mass)))
                if isinstance(solution, str):
                    continue
                (log,), reported = solution.evaluate(np.array([k]))
                if log > -math.inf:
                    errors.append(abs((case.pmf if mass else case.cdf)[k] / math.exp(log) - 1))
                    assert errors[-1] <= np.max(reported) + 1e-13  # the reference's own rounding
    assert len(errors) >= 10
    assert max(errors) >= visible


def drawn(seeds, **shape):
    return [known([random_subset(np.random.default_rng(seed), **shape)]) for seed in seeds]


def test_d20_what_the_lists_drop(monkeypatch):
    monkeypatch.setattr(count_lists, "MAX_PLAIN_SIZE", 0)
    cases = [*drawn(range(5), group_count=5), random_law("signs", 2), random_law("signs", 3)]
    assert_errors_are_reported(count_lists.count_lists, cases)


@pytest.mark.parametrize("seed", range(10))
def test_d21_what_the_lists_of_a_batch_drop(seed, each_kernels):
    rng = np.random.default_rng(seed)
    scores, counts, rate = np.array([0, 1, 3, 4, 7]), rng.integers(10, 30, 5), rng.uniform(0.2, 0.5)
    quota = int(rate * counts.sum())
    target = int(rate * counts @ scores)
    true = joint_law(scores, counts, np.full(5, math.log(rate / (1 - rate))))[
        quota, : target + 1
    ].sum()
    items = np.array([[counts[:2].sum(), *counts[2:]]])
    binomials = Binomials(
        scores[None, 1:], items, 0 * items, items, np.array([rate]), np.array([2e-3])
    )
    event = np.array([quota]), np.array([target]), np.array([1e-4])
    (found,), (lost,) = listed_tails(
        scores[None, :2], counts[None, :2], np.zeros(1, int), binomials, *event
    )
    assert found * (1 + 1e-6) < true <= found + lost


def test_d22_what_a_mixture_leaves_out():
    cases = [*drawn(range(4), group_count=6, largest=150), random_law("signs", 0)]
    assert_errors_are_reported(conditioning, cases)


@pytest.mark.parametrize("seed", range(6))
def test_d23_a_conditioned_row_accounts_for_all_its_probability(seed, monkeypatch):
    monkeypatch.setattr(conditioning_rows, "_FEW_CASES", 0)
    monkeypatch.setattr(conditioning_rows, "_NEGLIGIBLE", depth := 6)
    part = random_subset(np.random.default_rng(seed), span=20, group_count=9, largest=120)
    whole, truth = batch_of(part, [-3, -1, 0], 1e-3)
    batch = conditioning_rows.conditioned(whole)
    cases, (scores, counts) = batch.cases, batch.rest.take(0)
    ways = joint_law(scores * (counts > 0), counts, 0.0 * scores).cumsum(1) * 2.0 ** counts.sum()
    cut = np.exp(cases.log_weights) * ways[cases.drawn, cases.room]
    assert (cut <= np.exp(cases.log_bounds)).all()
    sure = np.exp(batch.log_sure)
    error = np.abs(sure + np.bincount(cases.row, cut, 3) - truth)
    assert (error <= np.exp(batch.log_lost) + part.quota * math.exp(-depth) * sure).all()
    state = cases_rows._TiltedCases(batch, tilt_all=False)
    assert (cut <= np.exp(state._tilt(np.arange(3))) * (1 + 1e-12)).all()


@pytest.mark.parametrize("drawn", [10, 100, 190])
def test_d23_a_sample_strays_no_more_often_than_its_bound(drawn):
    scores, counts = np.array([0, 1, 2, 3]), np.array([80, 500, 20, 100])
    rest = conditioning_rows._Rest(Urns(scores[None], counts[None]))
    pmf = joint_law(scores[[0, 2, 3]], counts[[0, 2, 3]], np.zeros(3))[drawn]
    distance = np.arange(len(pmf)) - drawn * rest.mean[0]
    tails = np.where(distance < 0, pmf.cumsum(), pmf[::-1].cumsum()[::-1]) / pmf.sum()
    assert (tails <= np.exp(rest.log_chance_to_stray(0, drawn, distance))).all()


def clusters_round_a_large_group(seed):
    rng = np.random.default_rng(seed)
    counts = np.array([*rng.integers(8, 16, 3), 90, *rng.integers(8, 16, 3)])
    return known([Subset(np.array([0, 1, 3, 400, 797, 799, 800]), counts, 20)])


def test_d24_what_narrowing_changes():
    cases = map(clusters_round_a_large_group, range(3))
    assert_errors_are_reported(
        narrowing, cases, [(0.1, 0), (0.5, 0.5), (1, 1), (2, 3), (0.3, 9), (1.2, 12)], visible=1e-12
    )


@given(seeds)
def test_d25_the_smallest_shares_stay_within_one_in_each_row(seed):
    rng = np.random.default_rng(seed)
    shares, rows = 10 ** rng.uniform(-20, 1, 900), np.arange(900) // 300
    kept = worth_keeping(shares, rows)
    assert np.bincount(rows, shares * ~kept).max() <= 1
    assert not kept[shares < 1e-3].any()
    assert (worth_keeping(shares[:300]) == kept[:300]).all()


def untied():
    ones = np.ones(90, dtype=np.int64)
    return [known([Subset(np.arange(90), ones, 40)]), known([Signs(np.arange(1, 91), ones)])]


def few_drawn():
    groups = (random_groups(np.random.default_rng(seed), 25) for seed in range(3))
    return [known([Subset(scores, 3 * counts, 12)]) for scores, counts in groups]


INVERSIONS = {
    fourier: lambda: [random_law(kind, seed) for kind in ("subset", "signs") for seed in range(4)],
    newton: few_drawn,
    strata_fourier: lambda: [random_law("strata", seed) for seed in range(3)],
    closed_fourier: untied,
}


@pytest.mark.parametrize("algorithm", INVERSIONS, ids=lambda algorithm: algorithm.__name__)
def test_d25_what_an_inversion_leaves_out(algorithm):
    assert_errors_are_reported(algorithm, INVERSIONS[algorithm]())


def test_d25_aliases_are_rescaled_with_values_that_are_conditioned_on_the_quota():
    case = known([Subset(np.array([0, 1, 2]), np.full(3, 150), 200)])
    problem = loose_problem(case.law, k := case.point(2), 9, mass=True)
    tilted = case.tilted_pmf(problem.tilt.s, problem.tilt.log_norm)
    period = next(n for n in range(1, 999) if tilted[k % n :: n].sum() - tilted[k] <= math.exp(-9))
    offsets = (k - np.arange(len(tilted))) % period
    values = np.fft.rfft(np.bincount(offsets, tilted / tilted.sum(), period))
    log_scale = problem.log_scale(k) + math.log(tilted.sum())
    found = NodeValues(np.arange(len(values)), values, np.zeros(len(values)), log_scale)
    (log,), (reported,) = Inversion(problem, Period(period, subtract=False), found)(np.array([k]))
    assert reported / 20 < abs(case.pmf[k] / math.exp(log) - 1) <= reported


def endless(batch, *_, **__):
    return np.full(len(batch), np.inf)


@pytest.mark.parametrize("solver", ["fourier", "newton", "angles", "lists"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_d25_a_batch_solver_is_within_its_tolerance(solver, tolerance, monkeypatch):
    monkeypatch.setattr(newton_rows, "_WORTH_SCREENING", 0)
    if solver == "angles":
        monkeypatch.setattr(newton_rows, "least_work", endless)
        monkeypatch.setattr(angles_rows, "least_work", lambda batch, _: np.zeros(len(batch)))
    errors = []
    for seed in range(6):
        shape = {"group_count": 5} if solver == "lists" else {"span": 40}
        part = random_subset(np.random.default_rng(seed), largest=60, **shape)
        whole, truth = batch_of(part, [-5, -3.2, -1.5, -0.2], tolerance)
        batch = conditioning_rows.conditioned(whole)
        rows = np.flatnonzero(batch.cut_counts > 0)
        batch, work = batch.take(rows), np.full(len(rows), 1e9)
        if solver == "lists":
            logs = count_lists_rows.solve(batch)
        else:
            logs = (fourier_rows if solver == "fourier" else cases_rows).solve(batch, work)
        errors += np.abs(np.exp(logs) / truth[rows] - 1)[~np.isnan(logs)].tolist()
    assert len(errors) >= 12
    assert 1e-9 * tolerance < max(errors) <= tolerance


@pytest.mark.parametrize("algorithm", [fourier, newton], ids=lambda algorithm: algorithm.__name__)
def test_d26_the_estimate_covers_the_rounding_of_a_sum_that_cancels(algorithm):
    """Far from the tilt's centre the terms cancel, so their rounding is most of the error."""
    worst = 0
    for case in few_drawn():
        centre = case.point(0.6)
        solution = finished(algorithm(loose_problem(case.law, centre, 70, radius=centre - 1)))
        k = np.arange(1, min(2 * centre, case.law.top), 3)
        logs, reported = solution.evaluate(k)
        found = logs > -np.inf
        errors = np.abs(case.cdf[k[found]] / np.exp(logs[found]) - 1)
        assert (errors <= reported[found] + 1e-13).all()
        worst = max(worst, errors.max())
    assert worst > 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_d26_newtons_identities_in_single_precision(seed, monkeypatch):
    """Every node but the first is made rough, so that this error is nearly all there is."""
    part = random_subset(np.random.default_rng(seed), group_count=25, span=900, largest=2)
    drawn, rate = 8, 8 / part.size
    law = known([part._replace(quota=drawn)])
    k = law.point(1)
    least = int(part.scores.repeat(part.counts)[:drawn].sum())
    log_norm = -part.size * math.log1p(-rate)
    cases = np.array([drawn]), np.array([least + k]), np.ones(1)
    job = Job(part.scores, part.counts, 0, math.log(rate / (1 - rate)), 0, log_norm, *cases, 1e-14)
    rough_nodes = newton_rows._rough_nodes
    monkeypatch.setattr(newton_rows, "_WORTH_SCREENING", 0)
    monkeypatch.setattr(newton_rows, "_WORTH_SPLITTING", 0)
    monkeypatch.setattr(
        newton_rows, "_rough_nodes", lambda job, own: rough_nodes(job._replace(negligible=1), own)
    )
    with choice.kernels(compiled=False):
        (found,), (reported,) = newton_rows.invert(job, 1e10)
    expected = law.cdf[k] * stats.binom.pmf(drawn, part.size, rate)
    assert 1e-13 < abs(found - expected) <= reported < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_d26_a_screen_in_single_precision(seed):
    rng, grid = np.random.default_rng(seed), choose_grid(10**6, 3000)
    scores, coefficients = (
        rng.choice(np.arange(-3000, 3000), 300, replace=False),
        rng.random(300) ** 30,
    )
    nodes = np.append(np.arange(200), rng.integers(grid.period // 2, size=300))
    true = exponential_sum(coefficients, scores, nodes * (2 * np.pi / grid.period))
    error = np.abs(Spectrum(coefficients, scores, grid, rough=True).at(nodes) - true).max()
    assert 1e-9 < error / coefficients.sum() <= ROUGH_ERROR


@given(st.floats(-5, 5))
def test_d27_a_complement_magnifies_an_error_no_more_than_is_allowed(z):
    tail, complement, error = stats.norm.cdf(z), stats.norm.sf(z), 1e-8
    true_factor = abs((1 - tail * (1 + error)) / complement - 1) / error
    assert true_factor <= magnification(np.log([tail]), np.array([True]))[0] * (1 + 1e-6) + 1e-6
