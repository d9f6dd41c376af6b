"""Each kernel against the plain formula in its contract."""

import cmath
import math
from itertools import combinations
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rankstats._methods.exact.inversion import screen_rows
from rankstats._methods.exact.inversion.jensen import Jensen, angle_window
from rankstats._methods.exact.kernels.lists import Listed, Tabled, closed_total, with_group
from rankstats._methods.exact.kernels.products import (
    Factors,
    Powers,
    Window,
    power_sums,
    series_product,
    subset_transform,
)
from rankstats._methods.exact.kernels.roots import roots
from rankstats._methods.exact.kernels.selection import worth_keeping
from rankstats._methods.exact.kernels.symmetric import elementary
from rankstats._numerics import log_choose

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("count", [3, 20_000])
@pytest.mark.parametrize("period", [1, 60, 2**16, 10**6 + 3, 2**31, 2**57 + 1])
def test_roots(period, count):
    nodes, value = np.random.default_rng(0).integers(period, size=count), -(10**12) - 7
    expected = [
        cmath.exp(2j * math.pi * (node * value % period / period)) for node in nodes.tolist()
    ]
    assert_allclose(roots(nodes, value, period), expected, atol=3e-15)


@given(seeds)
def test_the_subset_transform(seed):
    rng = np.random.default_rng(seed)
    scores, rates, counts = rng.integers(-20, 20, 4), rng.random(4), rng.integers(1, 3, 4)
    items, nodes = np.arange(4).repeat(counts), np.arange(0, 50, 7)
    expected = sum(
        np.where(np.isin(range(len(items)), taken), rates[items], 1 - rates[items]).prod()
        * np.exp(2j * np.pi * nodes * scores[items[list(taken)]].sum() / 101)
        for taken in combinations(range(len(items)), 3)
    )
    window = Window(9, rng.integers(-9, 9, len(nodes)), np.full(len(nodes), 9))
    found = subset_transform(Factors(scores, rates, Powers(counts)), 3, nodes, 101, window)
    assert_allclose(found, expected, atol=1e-14)


@given(seeds)
def test_jensens_bound_holds_and_its_window_has_every_large_term(seed):
    rng = np.random.default_rng(seed)
    rates, theta, phi = rng.random(30), rng.normal(size=30), np.arange(40) * (2 * np.pi / 40)
    logs = np.log(np.abs(1 - rates + rates * np.exp(1j * np.add.outer(phi, theta)))).sum(-1)
    weights = rates * (1 - rates)
    jensen, sums = Jensen(weights.sum(), 30), np.array([weights @ np.exp(1j * theta)])
    assert (logs <= jensen.log_bound((sums * np.exp(1j * phi)).real) + 1e-12).all()
    _, (first,), (length,) = angle_window(sums, jensen.level(-5.0), 40)
    assert length < 40
    assert (np.delete(logs, np.arange(first, first + length) % 40) < -5).all()


def test_elementary_polynomials():
    values = np.random.default_rng(0).normal(size=(6, 2)) * np.exp(1j * np.arange(6))[:, None]
    signed = np.array([(-1) ** k * (values ** (k + 1)).sum(0) for k in range(5)])
    expected = [np.poly(-column)[:6] for column in values.T]
    assert_allclose(elementary(signed, 5).T, expected, atol=1e-13)


@given(seeds)
def test_what_is_left_out_stays_within_one_in_each_row(seed):
    rng = np.random.default_rng(seed)
    shares, rows = 10 ** rng.uniform(-20, 1, 900), np.arange(900) // 300
    kept = worth_keeping(shares, rows)
    assert np.bincount(rows, shares * ~kept).max() <= 1
    assert not kept[shares < 1e-3].any()
    assert (worth_keeping(shares[:300]) == kept[:300]).all()


@pytest.mark.parametrize("n", [0, 1, 30, 256, 257, 5000])
def test_log_binomial_coefficients_on_both_sides_of_the_table(n):
    k = np.array([-2, -1, 0, 1, n // 3, n // 2, n, n + 1, n + 300])
    expected = [math.log(math.comb(n, j)) if 0 <= j <= n else -math.inf for j in k.tolist()]
    assert_allclose(log_choose(n, k), expected, rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("period", [1000, 2**14, 10**6 + 3])
def test_a_tabulated_root_near_a_whole_turn_keeps_its_small_angle(period):
    nodes = np.full(5000, period - 1)
    assert_allclose(roots(nodes, 1, period).imag, -math.sin(2 * math.pi / period), rtol=2e-13)


@given(seeds)
def test_the_series_of_a_product(seed):
    rng = np.random.default_rng(seed)
    odds = rng.uniform(0, 0.5, (3, 4)) * np.exp(1j * rng.uniform(-9, 9, (3, 4)))
    counts, turns = rng.integers(1, 5, 4), np.exp(2j * np.pi * np.arange(5) / 7)
    expected = ((1 + odds[:, None] * turns[:, None]) ** counts).prod(-1) / math.e
    assert_allclose(series_product(power_sums(odds, counts, 55), 5, 7, 1.0), expected, rtol=1e-12)


@given(seeds)
def test_adding_a_group_to_a_table_of_ways(seed):
    rng = np.random.default_rng(seed)
    shift, (first, second), most = int(rng.integers(-4, 5)), rng.integers(1, 5, 2).tolist(), 4
    start = np.array([[math.comb(first, k)] for k in range(first + 1)], dtype=float)
    choices = np.array([math.comb(second, k) for k in range(second + 1)], dtype=float)
    table, items = with_group(start, shift, choices, most), [shift] * first + [0] * second
    assert len(table) == min(first + second, most) + 1
    for (drawn, column), ways in np.ndenumerate(table):
        room = column + min(first * shift, 0)
        assert ways == sum(sum(subset) <= room for subset in combinations(items, drawn))


@given(seeds)
def test_closing_two_lists(seed):
    rng = np.random.default_rng(seed)
    terms, step, spreads = np.pad(rng.random((6, 4)), [(0, 0), (1, 1)]), 3, rng.integers(0, 9, 3)
    listed = Listed(rng.integers(3, size=5), rng.integers(-9, 25, 5), rng.random(5))
    masses = [rng.random(spread + 1) for spread in spreads]
    lookups = (
        (spreads + 1).cumsum() - spreads - 1,
        spreads,
        np.concatenate([*map(np.cumsum, masses)]),
    )
    tabled = Tabled(np.arange(3), rng.integers(-5, 5, 3), rng.random(3), np.full(3, 5), *lookups)
    expected = sum(
        chance * tabled.chances[j] * mass / masses[j].sum() * terms[row + j, y]
        for row, room, chance in zip(*listed)
        for j in range(3)
        for extra, mass in enumerate(masses[j])
        for y in range(6)
        if y * step + extra <= room + tabled.rooms[j]
    )
    assert closed_total(terms, step, listed, tabled) == pytest.approx(expected, rel=1e-13)


@given(seeds, st.sampled_from([4, 8, 64]), st.booleans())
def test_the_screen_of_many_rows_finds_every_high_node(seed, stride, signed):
    rng, period = np.random.default_rng(seed), 128 * int(seed % 30 + 20)
    groups = int(rng.integers(2, 12))
    scores = rng.integers(-9, 10, (3, groups)) * rng.choice([1, 2], (3, 1))
    weights = rng.uniform(0.1, 5, (3, groups))
    sums = screen_rows.Sums(
        scores, weights, rng.uniform(0.3, 0.99) * weights.sum(-1), period, signed
    )
    with mock.patch.object(screen_rows, "_best_stride", return_value=stride):
        row, nodes, values = screen_rows.high_nodes(sums, np.full(3, np.inf))
    omega = np.arange(period // 2 + 1) * (2 * np.pi / period)
    true = (weights[:, None] * np.exp(1j * omega[:, None] * scores[:, None])).sum(-1)
    assert (np.diff(row * period + nodes) > 0).all()
    assert (np.abs(values - true[row, nodes]) <= sums.error(4)[row]).all()
    assert (sums.heights(true[row, nodes]) >= (sums.level - 2.01 * sums.error(4))[row]).all()
    true[row, nodes] = 0
    assert (sums.heights(true) < sums.level[:, None]).all()
