"""Each compiled twin against its NumPy kernel, and the counting ones against integers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rankstats._compiled import choice
from rankstats._methods.exact.kernels.halves import signs_within, subsets_within
from rankstats._methods.exact.kernels.listing import Binomials, listed_tails
from rankstats._methods.exact.kernels.products import (
    Items,
    Window,
    subset_transforms,
    window_products,
)
from rankstats._methods.exact.kernels.symmetric import polynomials_at
from rankstats._numerics import sums_from_left
from rankstats._samples.rows import first_equals, label_rows
from rankstats._samples.ties import tie_groups
from tests.reference import counts as oracles

pytest.importorskip("numba")

seeds = st.integers(0, 10**6)


def both(kernel, *args, **leave):
    """The twin's result, then NumPy's."""
    twins = choice._compiled().twins
    with choice.kernels(compiled=False):
        return twins[kernel.__name__](*args), kernel(*args, **leave)


def urns(rng, rows, groups, most, least=0):
    counts = rng.integers(least, most + 1, (rows, groups))
    counts[:, -1] += 2
    return rng.integers(1, 7, (rows, groups)).cumsum(-1), counts


def ways_through(ways, room):
    table = oracles.Table(ways)
    return [0, *table.through][np.searchsorted(table.support, room, "right")]


def test_every_twin_is_tested_here():
    assert set(choice._compiled().twins) == {
        name
        for name, value in globals().items()
        if hasattr(value, "__wrapped__") and "test" not in name
    }


def test_the_twins_release_the_gil_and_keep_nans_and_infinities():
    from rankstats._compiled import counting, inversion, jit, rows

    parts = [v for m in (counting, inversion, rows) for v in vars(m).values()]
    options = {part.__name__: part.targetoptions for part in parts if hasattr(part, "py_func")}
    options["a twin"] = jit._njit(fastmath=jit._FLAGS)(lambda: 0).targetoptions
    assert all(each["nogil"] for each in options.values())
    flags = {name: each["fastmath"] - {"contract"} for name, each in options.items()}
    assert {name: each for name, each in flags.items() if each} == {"_pairs_within": {"reassoc"}}


@given(seeds)
def test_subsets_within(seed):
    rng = np.random.default_rng(seed)
    scores, counts = urns(rng, 4, int(rng.integers(1, 9)), int(rng.integers(1, 6)))
    items, urn = counts.sum(-1), np.arange(4).repeat(3)
    drawn = rng.integers(items[urn] + 1)
    room = rng.integers(-2, drawn * scores[urn, -1] + 3)
    found, plain = both(subsets_within, scores, counts, rng.integers(1, items), urn, drawn, room)
    ways = [oracles.subset_counts(scores[u].repeat(counts[u]), int(m)) for u, m in zip(urn, drawn)]
    assert_array_equal(found, plain)
    assert found.tolist() == [ways_through(w, r) for w, r in zip(ways, room)]


def test_ways_beyond_64_bits_keep_their_relative_accuracy():
    scores, counts = np.array([[0, 1, 3]]), np.array([[250, 200, 210]])
    room = np.array([0, 49, 50, 51, 120, 400, 900])
    expected = [
        sum(
            math.comb(250, 300 - b - c) * math.comb(200, b) * math.comb(210, c)
            for b in range(201)
            for c in range(min(210, 300 - b, (each - b) // 3) + 1)
        )
        for each in room.tolist()
    ]
    for found in both(
        subsets_within, scores, counts, np.array([330]), 0 * room, 0 * room + 300, room
    ):
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-13)


@given(seeds)
def test_signs_within(seed):
    rng = np.random.default_rng(seed)
    weights, counts = urns(rng, 5, int(rng.integers(1, 9)), 4)
    room = rng.integers((weights * counts).sum(-1) + 2)
    found, plain = both(signs_within, weights, counts, room)
    ways = [oracles.signed_counts(w.repeat(c)) for w, c in zip(weights, counts)]
    assert_array_equal(found, plain)
    assert found.tolist() == [ways_through(w, r) for w, r in zip(ways, room)]


@given(seeds, st.integers(0, 3), st.integers(0, 3))
def test_listed_tails(seed, tabled, listed):
    rng = np.random.default_rng(seed)
    scores, counts = urns(rng, 1, tabled + listed + 2, 5, least=1)
    large = rng.permutation(scores.shape[1])[: listed + 2]
    large[-2:].sort()
    small, size = counts * ~np.isin(np.arange(scores.shape[1]), large), int(counts.sum())
    quota = rng.integers(1, size, 3)
    rate, target = quota / size, rng.integers(quota * scores[0, -1] + 2)
    items = np.tile([small.sum(), *counts[0, large]], (3, 1))
    own = np.tile([0, *scores[0, large]], (3, 1))
    binomials = Binomials(own, items, 0 * items, items, rate, np.full(3, 1e-9))
    ways = [oracles.subset_counts(scores[0].repeat(counts[0]), int(m)) for m in quota]
    expected = [ways_through(w, t) for w, t in zip(ways, target)]
    expected = expected * rate**quota * (1 - rate) ** (size - quota)
    event = quota, target, np.full(3, 1e-6)
    for found, lost in both(listed_tails, scores, small, 0 * quota, binomials, *event):
        assert (found <= expected * (1 + 1e-13)).all()
        assert (expected <= found * (1 + 1e-13) + lost).all()
        assert lost.max() < 1e-5


def some_products(rng, rows, nodes):
    scores, counts = urns(rng, rows, int(rng.integers(1, 12)), int(rng.choice([1, 3, 40])))
    items = Items(scores - 20, counts, rng.random(counts.shape) ** rng.choice([1, 9]))
    circle = int(rng.integers(1, 30))
    return items, Window(
        circle, rng.integers(-circle, circle, nodes), rng.integers(1, circle + 1, nodes)
    )


@given(seeds, st.sampled_from([1, 5, 64, 65, 1200]), st.sampled_from([16, 1001, 2**26]))
def test_subset_transforms(seed, count, period):
    rng = np.random.default_rng(seed)
    (items, window), row = some_products(rng, 3, count), np.sort(rng.choice([0, 2], count))
    arguments = (
        items,
        rng.integers(9, size=3),
        row,
        rng.integers(period, size=count),
        period,
        window,
    )
    assert_allclose(*both(subset_transforms, *arguments, rough=row < 0), atol=2e-13, rtol=0)


@given(seeds, st.sampled_from([1, 7, 130]), st.sampled_from([16, 1001, 2**26]))
def test_window_products(seed, count, period):
    rng = np.random.default_rng(seed)
    items, window = some_products(rng, 1, count)
    arguments = (
        Items(*(each[0] for each in items)),
        rng.integers(period, size=count),
        period,
        window,
    )
    assert_allclose(*both(window_products, *arguments), atol=2e-13, rtol=0)


def test_a_period_too_long_for_floats_is_left_to_numpy():
    items, window = (
        Items(np.array([2**39 + 1]), np.array([1]), np.array([1.0])),
        Window(1, *np.array([[0], [1]])),
    )
    arguments = items, np.array([2**39 - 1]), 2**40, window
    with choice.kernels(compiled=True):
        assert window_products(*arguments).item() == pytest.approx(
            np.exp(-2j * np.pi / 2**40), abs=1e-15
        )


@given(seeds, st.sampled_from([1, 63, 64, 200]), st.booleans())
def test_polynomials_at(seed, count, tilted):
    rng, period = np.random.default_rng(seed), 400
    totals = 6 * 0.3 ** np.arange(rng.integers(1, 11))
    shape = len(totals) if tilted else 1, period
    spectra = rng.random(shape) * np.exp(1j * rng.uniform(0, 7, shape))
    nodes, drawn = rng.integers(period // 2 + 1, size=count), rng.integers(15, size=4)
    found, plain = both(polynomials_at, spectra, totals, nodes, period, drawn)
    assert (np.abs(found - plain) <= 1e-14 * plain[:, -1:].real).all()


@given(seeds)
def test_sums_from_left(seed):
    rng = np.random.default_rng(seed)
    scores, counts = urns(rng, 3, int(rng.integers(1, 12)), 3)
    drawn, row = rng.integers(30, size=20), rng.integers(3, size=20)
    expected = [scores[i].repeat(counts[i])[:j].sum() for i, j in zip(row, drawn)]
    assert_array_equal(both(sums_from_left, scores, counts, drawn, row), [expected] * 2)


@given(seeds, st.integers(1, 5), st.integers(1, 12))
def test_tie_groups(seed, rows, size):
    is_first, marked = np.random.default_rng(seed).random((2, rows, size)) < 0.5
    is_first[:, 0] = True
    assert_array_equal(*both(tie_groups, is_first, marked, is_first.sum(-1)))


@given(seeds, st.integers(1, 200), st.integers(1, 5))
def test_first_equals(seed, rows, width):
    table = np.random.default_rng(seed).choice([0, 1, -(2**63), 2**62], (rows, width))
    expected = [table.tolist().index(row) for row in table.tolist()]
    assert_array_equal(both(first_equals, table), [expected] * 2)


def test_floats_are_labelled_by_their_bits_and_never_cut_to_integers():
    with choice.kernels(compiled=True):
        assert len(label_rows(np.array([[0.25], [0.5], [0.25]]))[0]) == 2
        with pytest.raises(TypeError):
            first_equals(np.array([[0.25], [0.5]]))
