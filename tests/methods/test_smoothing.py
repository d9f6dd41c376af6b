"""The pieces of the smoothed bounds, each against a direct calculation."""

import itertools
import math

import numpy as np
import pytest

from rankstats._laws.groups import Subset
from rankstats._methods.bounded.smoothing import squeezing_transforms
from rankstats._methods.exact.inversion import part_bounds
from rankstats._methods.exact.inversion.exponential_sums import Grid, sums_on
from rankstats._methods.exact.inversion.part import Part, transforms


def finished(stages):
    while True:
        try:
            next(stages)
        except StopIteration as end:
            return end.value


@pytest.mark.parametrize("decay", [0.02, 0.3, 1])
def test_the_two_functions_hold_the_decaying_step_between_them(decay):
    nodes, weights = np.polynomial.legendre.leggauss(1500)
    u, x = (nodes + 1) / 2, np.linspace(-12, 12, 961)
    waves = np.exp(-2j * math.pi * np.outer(x, u)) * weights
    middle, half = ((waves @ each).real for each in squeezing_transforms(u, decay))
    step = np.where(x > 0, np.exp(-decay * np.abs(x)), 0.5 * (x == 0))
    assert (np.abs(step - middle) <= half + 1e-9).all()
    np.testing.assert_allclose(half, np.sinc(x) ** 2 / 2, atol=1e-9)


def direct_transform(scores, quota, logits, omega):
    """Of the sum of independent items, where they meet the quota."""
    table = np.zeros((quota + 1, len(omega)), dtype=complex)
    table[0] = 1
    for score, rate in zip(scores, 1 / (1 + np.exp(-logits))):
        moved = table[:-1] * rate * np.exp(1j * omega * score)
        table *= 1 - rate
        table[1:] += moved
    return table[-1]


def make_part(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([4, 30, 300]))
    scores = np.sort(rng.choice(5000, count, replace=False))
    counts = rng.integers(1, 3, count)
    counts[rng.integers(count)] = rng.choice([1, 40, 400])
    size = int(counts.sum())
    quota = min(max(int(size * rng.choice([0.03, 0.5, 0.9])), 1), size - 1)
    scores -= scores[counts.cumsum().searchsorted(quota)]
    s, logit = rng.uniform(0, 2e-4), math.log(quota / (size - quota))
    logit += s * (counts @ scores) / size
    rates = 1 / (1 + np.exp(s * scores - logit))
    groups = Subset(scores, counts, quota)
    return Part(groups, 1, s, logit, float(counts @ (rates * (1 - rates))), 30)


@pytest.mark.parametrize("seed", range(30))
def test_a_parts_transform_and_its_bounds(seed):
    part, grid = make_part(seed), Grid(10**6, 1)
    scores, counts, quota = part.groups
    nodes = np.array([*range(40), *range(40, 500_000, 2999)])
    omega = 2 * math.pi * nodes / grid.period
    expected = direct_transform(scores.repeat(counts), quota, part.logits.repeat(counts), omega)
    found = finished(transforms([part], grid, nodes))[0]
    shift = np.exp(1j * omega * (part.groups.base + part.origin))
    np.testing.assert_allclose(found * shift, expected, atol=1e-9 * expected[0].real, rtol=0)
    for bound in part_bounds.bounds(part, finished(part_bounds.log_quota_odds(part, grid))):
        sums = sums_on(bound.weights, bound.scores, grid, nodes)[1]()
        # Many nodes take the bound from a table.
        for copies in (1, 20):
            most = bound.at(np.tile(sums, copies))[: len(nodes)]
            assert (np.abs(expected) / expected[0].real <= most + 1e-12).all()


def test_those_parts_take_every_way():
    parts = list(map(make_part, range(30)))
    kinds = {(bool(part.shape), 2 * part.groups.quota > part.size) for part in parts}
    assert kinds == set(itertools.product([False, True], repeat=2))
    assert max(len(list(part_bounds.bounds(part, 1.0))) for part in parts) > 1
