"""D12 to D16 and D19: the screens between their points, and the formulas that stand in for sums."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankstats._laws.integer_rule import RULE_SLOPE, integer_rule
from rankstats._methods.exact.inversion import (
    angles_series,
    exponential_sums,
    pooling,
    screen,
    screen_rows,
)
from rankstats._methods.exact.inversion.angles_nodes import MeanWave
from rankstats._methods.exact.inversion.integrand import series_length
from rankstats._methods.exact.inversion.jobs import RoomSums
from tests.bounds.cases import finished
from tests.reference.tilted import exponential_sum

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("group_count", [3, 20, 300])
@pytest.mark.parametrize("seed", range(3))
def test_d12_the_screen_misses_no_node(seed, real, group_count):
    rng = np.random.default_rng(seed)
    scores = np.sort(rng.choice(np.arange(-900, 900), group_count, replace=False))
    coefficients = rng.random(group_count) ** 8
    grid = exponential_sums.choose_grid(200_000, 900)
    every = np.fft.rfft(np.bincount(-scores % grid.period, coefficients, grid.period))
    heights = every.real if real else abs(every)
    threshold = np.sort(heights)[-1000] * (1 - 1e-9)
    nodes, sums = finished(
        screen.screen(coefficients, scores, grid, threshold, lambda *_: 0, real=real)
    )
    assert grid.stride > 1
    np.testing.assert_array_equal(nodes, np.flatnonzero(heights >= threshold))
    np.testing.assert_allclose(sums, every[nodes], atol=1e-13 * coefficients.sum())


@given(seeds, st.sampled_from([4, 8, 64]), st.booleans())
def test_d12_the_screen_of_many_rows_finds_every_high_node(seed, stride, real):
    rng, period = np.random.default_rng(seed), 128 * int(seed % 30 + 20)
    groups = int(rng.integers(2, 12))
    scores = rng.integers(-9, 10, (3, groups)) * rng.choice([1, 2], (3, 1))
    coefficients = rng.uniform(0.1, 5, (3, groups))
    threshold = rng.uniform(0.3, 0.99) * coefficients.sum(-1)
    sums = screen_rows.RowSums(scores, coefficients, threshold, period, real)
    with mock.patch.object(screen_rows, "_best_stride", return_value=stride):
        row, nodes, values = screen_rows.high_nodes(sums, np.full(3, np.inf))
    omega = np.arange(period // 2 + 1) * (2 * np.pi / period)
    true = np.array([exponential_sum(*own, omega) for own in zip(coefficients, scores)])
    assert (np.diff(row * period + nodes) > 0).all()
    assert (np.abs(values - true[row, nodes]) <= sums.error(4)[row]).all()
    assert (sums.heights(true[row, nodes]) >= (threshold - 2.01 * sums.error(4))[row]).all()
    true[row, nodes] = 0
    assert (sums.heights(true) < threshold[:, None]).all()


@pytest.mark.parametrize("seed", range(20))
def test_d12_the_mean_wave_is_within_its_errors_and_its_ranges_miss_no_node(seed):
    rng, period = np.random.default_rng(seed), 9000
    scores = np.sort(rng.choice(80, rng.integers(2, 9), replace=False))
    weights = rng.random(len(scores))
    wave, nodes = MeanWave(scores, weights), np.arange(period // 2 + 1)
    true = exponential_sum(
        weights / weights.sum(), scores - wave.centre, nodes * (2 * np.pi / period)
    )
    values, errors = wave.at(nodes, period)
    assert (np.abs(values - true) <= errors).all()
    thresholds = np.quantile(np.abs(true), [0.9, 0.7, 0.97, 0.99])
    intervals, counts = wave.high_intervals(thresholds)
    for threshold, count in zip(thresholds, counts):
        ranges = zip(*wave.nodes_in(intervals[:count], period))
        close = [node for first, length in ranges for node in range(first, first + length)]
        assert (np.delete(np.abs(true), close) < threshold).all()


def test_d13_every_wave_in_the_band_is_interpolated_to_rounding():
    taps = exponential_sums.TAPS
    distances = np.linspace(0, 1, 101)[:, None] - np.arange(1 - taps, taps + 1)
    factors = exponential_sums.interpolation_taps(distances)
    waves = np.exp(-1j * np.linspace(0, np.pi / 2, 200)[:, None, None] * distances)
    assert np.abs((waves * factors).sum(-1) - 1).max() < 2e-14
    assert np.abs(factors).sum(-1).max() < screen.OVERSHOOT


def test_d13_polynomials_between_the_points_are_within_their_ulps():
    """The worst urn has one score, which may be anywhere in the band."""
    points = int(angles_series.grid_points(80))
    scores = np.arange(-80, 81)
    spectra = [angles_series.spectrum(np.array([a]), np.ones(1), points) for a in scores]
    rng = np.random.default_rng(0)
    urn, whole = rng.integers(len(scores), size=20_000), rng.integers(5 * points, size=20_000)
    fraction = rng.random(len(urn))
    # The angle is reduced in integers, so the reference is good to about an ulp.
    turns = (whole * scores[urn] + points // 2) % points - points // 2 + fraction * scores[urn]
    errors = np.abs(
        angles_series.Spectra(spectra).at(urn, whole, fraction)
        - np.exp(2j * np.pi / points * turns)
    )
    assert points == 6 * 80
    assert np.sqrt(np.mean(errors**2)) < angles_series.LOST_ULPS * 2.0**-52
    assert errors.max() < 2e-14


@given(st.integers(70_000, 10**9), st.integers(1, 10**5))
def test_d13_a_coarse_grid_keeps_the_scores_within_that_band(length, largest_score):
    grid = exponential_sums.choose_grid(length, largest_score)
    assert grid.period >= length
    assert grid.stride == 1 or grid.points >= 4 * largest_score


@given(seeds, st.sampled_from([1, 2, 3]), st.floats(-7, 0))
def test_d14_a_pooled_rule_sums_a_function_with_a_pole_just_out_of_reach(seed, modulus, log_rate):
    rng, rate = np.random.default_rng(seed), math.exp(log_rate)
    scores = np.unique(rng.integers(0, 3 / rate + 9, 12))
    counts = rng.integers(1, 9, len(scores))
    rule = pooling.pool(scores, counts, modulus, rate)
    for side in (1, -1):
        exact = np.bincount(
            rule.bin_of, counts * np.log(1 + side * rate * (scores - rule.centres[rule.bin_of]))
        )
        pooled = rule.counts @ np.log(1 + side * rate * rule.offsets)
        np.testing.assert_allclose(pooled, exact, atol=1e-14 * counts.sum(), rtol=0)


@given(seeds, st.floats(2, 25))
def test_d15_the_series_of_the_logarithm_is_long_enough(seed, precision):
    rng = np.random.default_rng(seed)
    odds, counts = rng.uniform(0.5, 1, 5) * rng.uniform(0.001, 0.5), rng.integers(1, 1000, 5)
    orders = np.arange(1, series_length(odds @ counts, odds.max(), precision) + 1)[:, None]
    # The error is greatest where every term has the same sign.
    error = counts @ (-np.log1p(-odds) - (odds**orders / orders).sum(0))
    assert error <= math.exp(-precision) + 1e-12


@given(st.integers(1, 300), st.integers(1, 20_000), st.floats(-9, -2))
def test_d16_the_gauss_rule_is_exact_at_the_steepest_frequency(first, count, log_s):
    def f(j):
        return np.log1p(np.exp(j * math.exp(log_s) * (RULE_SLOPE * 1j - 1)))

    points, weights = integer_rule(first, first + count - 1)
    terms = f(np.arange(first, first + count))
    assert abs(weights @ f(points) - terms.sum()) <= 2e-14 * (np.abs(terms).sum() + 1)


def sums_by_table(nodes, values, period, first, room, s):
    sums = RoomSums(period, first, room, s)
    sums.add_table(nodes, values)
    return sums.totals()


def sums_by_list(nodes, values, period, first, room, s):
    sums = RoomSums(period + 0 * room, first + 0 * room, room, s + 0.0 * room)
    case, place = np.indices(values.shape).reshape(2, -1)
    sums.add_list(nodes, 0 * nodes, place, case, values.ravel())
    return sums.totals()


@given(seeds, st.sampled_from([0, 0.01, 0.7]), st.sampled_from([sums_by_table, sums_by_list]))
def test_d19_a_cases_nodes_add_up_to_its_sum_and_node_j_weighs_under_one_over_j(
    seed, s, sums_within_room
):
    rng, period, first = np.random.default_rng(seed), 48, -7
    pmf, x, nodes = rng.random(period), first + np.arange(period), np.arange(period // 2 + 1)
    room = rng.integers(first - 3, first + period + 3, 6)
    values = np.tile(exponential_sum(pmf, x, nodes * (2 * np.pi / period)), (6, 1))
    expected = [pmf[x <= own] @ np.exp(s * (x[x <= own] - own)) for own in room]
    np.testing.assert_allclose(
        sums_within_room(nodes, values, period, first, room, s), expected, atol=1e-12
    )
    j = nodes[[rng.integers(len(nodes))]]
    real, imaginary = (
        sums_within_room(j, np.full((6, 1), unit), period, first, room, s) for unit in (1 + 0j, 1j)
    )
    assert (np.hypot(real, imaginary) <= 1 / max(j[0], 1) + 1e-12).all()
