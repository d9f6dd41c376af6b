"""Each kernel against the plain formula in its contract."""

import cmath
import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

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


def test_elementary_polynomials():
    values = np.random.default_rng(0).normal(size=(6, 2)) * np.exp(1j * np.arange(6))[:, None]
    signed = np.array([(-1) ** k * (values ** (k + 1)).sum(0) for k in range(5)])
    expected = [np.poly(-column)[:6] for column in values.T]
    assert_allclose(elementary(signed, 5).T, expected, atol=1e-13)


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
    expected[1, 2:] = 0
    found = series_product(power_sums(odds, counts, 55), np.array([5, 2, 5]), 7, 1.0)
    assert_allclose(found, expected, rtol=1e-12)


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
