"""D32 to D35: the bounds that settle a path, the thinning, and the bound from a moment."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rankstats import Friedman, KruskalWallis
from rankstats._methods.approximate.checked_beta import CheckedBeta
from rankstats._methods.approximate.checked_edgeworth import CheckedEdgeworth
from rankstats._methods.simulated.thinning import drawn_systematically, keeping_chances
from tests.methods.walk.cases import KINDS, index_counts, log_tail, margins, table_law
from tests.reference.tables import friedman_counts, kruskal_counts


def futures(steps, state):
    """Return the gains that can follow a state, after checking every later step's bounds."""
    arcs = steps[0].arcs(state, math.inf, None)
    assert_allclose(np.exp(arcs.log_chance).sum(), 1)
    reached = steps[0].follow(state, arcs)
    gains = set()
    for arc, (least, most) in enumerate(zip(*steps[0].extremes(reached))):
        later = futures(steps[1:], reached[:, [arc]]) if steps[1:] else {least}
        assert least <= min(later)
        assert max(later) <= most
        assert steps[1:] or least == most
        gains |= {arcs.gain[arc] + each for each in later}
    return gains


@settings(max_examples=25)
@given(st.sampled_from(KINDS), margins(6), st.sampled_from([100, math.inf]))
def test_d32_no_path_ends_outside_its_bounds(kind, pair, paths):
    network = table_law(kind, *pair).network(paths)
    gains = futures(list(network.steps()), network.start)
    assert {network.origin + gain for gain in gains} == set(index_counts(kind, *pair))


def test_d33_each_child_is_kept_with_the_chance_that_it_is_divided_by():
    priorities = np.random.default_rng(0).lognormal(sigma=2, size=64)
    replicate = np.arange(64) // 30
    chances = keeping_chances(priorities, replicate, 8)
    assert (chances > 0).all()
    assert_allclose(np.bincount(replicate, chances), [8, 8, 4], rtol=0.06)
    offsets = (np.arange(2000) + 0.5) / 2000
    kept = np.concatenate([drawn_systematically(chances, np.full(64, u)) for u in offsets])
    assert_allclose(np.bincount(kept, minlength=64) / len(offsets), chances, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_d34_a_tail_is_below_markovs_bound(kind):
    pair = (300, 2, 1, 1), (299, 1, 3, 1)
    law, counts = table_law(kind, *pair), index_counts(kind, *pair)
    k = np.array([value - 1 for value in counts if value - 1 > law.mean])
    slack = CheckedEdgeworth(law).log_bound(k) - [log_tail(counts, each, True) for each in k]
    assert 0 <= slack.min() < 3


def test_d34_a_sum_of_squares_tail_is_below_markovs_bound():
    sizes, scores = [9, 9, 2], [0] * 17 + [1, 2, 4]
    law, scale = KruskalWallis(sizes, scores)._law()
    counts = kruskal_counts(sizes, scores)
    values = np.array([value for value in counts if value > 3])
    k = np.round((values.astype(float) - scale.origin) / scale.step) - 1
    slack = CheckedBeta(law).log_bound(k) - [log_tail(counts, v - 1e-9, True) for v in values]
    assert 0 <= slack.min() < 1


def assert_paths_end_within_bounds(dist, counts, paths):
    law, scale = dist._law()
    network = law.network(paths)
    gains = np.array(sorted(futures(list(network.steps()), network.start)))
    values = scale.value((network.origin + gains) / network.span)
    assert_allclose(values, [float(value) for value in sorted(counts)], atol=1e-9)


@pytest.mark.parametrize("paths", [100, math.inf])
@pytest.mark.parametrize(
    ("sizes", "scores"),
    [
        ([2, 2, 2], [0, 1, 2, 3, 4, 5]),
        ([1, 2, 3], [0, 0, 1, 5, 5, 9]),
        ([1, 1, 2, 3], [0, 3, 3, 3, 4, 4, 9]),
    ],
)
def test_d35_no_path_of_groups_ends_outside_its_bounds(sizes, scores, paths):
    dist = KruskalWallis(sizes, scores)
    assert_paths_end_within_bounds(dist, kruskal_counts(sizes, scores), paths)


@pytest.mark.parametrize(
    "blocks", [[[1, 2, 3], [0, 0, 4], [1, 5, 5]], [[1, 2, 3, 7], [0, 2, 2, 3]]]
)
def test_d35_no_path_of_blocks_ends_outside_its_bounds(blocks):
    dist = Friedman(len(blocks[0]), len(blocks), blocks)
    assert_paths_end_within_bounds(dist, friedman_counts(blocks), math.inf)
