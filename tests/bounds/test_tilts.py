"""D1 to D6: the tilt, the radii, and the aliases of the two trapezoid sums."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from rankstats._methods.exact.inversion import fourier, fourier_rows
from rankstats._methods.exact.inversion.part import tilted_parts
from rankstats._methods.exact.inversion.tilt_rows import RowTilts
from rankstats._methods.exact.inversion.trapezoid import (
    choose_period,
    node_weights,
    total_weight,
    weight_bounds,
)
from rankstats._methods.exact.spread import Spread
from rankstats._numerics import bernstein_log_chance, bernstein_radius
from tests.bounds.cases import (
    KINDS,
    batch_of,
    loose_problem,
    random_groups,
    random_law,
    random_subset,
)
from tests.reference.tilted import joint_law, tilted_tails

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_d1_a_tilt_has_no_more_mass_or_moments_than_it_claims(kind, seed):
    case = random_law(kind, seed)
    tilt = case.law.tilt(case.point(1 + seed % 3))
    tilted = case.tilted_pmf(tilt.s, tilt.log_norm)
    assert 0.5 / tilt.quota_odds < tilted.sum() <= 1 + 1e-12
    change = np.array([-3, -1, 1, 3]) / tilt.sd
    moments = special.logsumexp(-change[:, None] * np.arange(len(tilted)), b=tilted, axis=1)
    assert (moments <= tilt.cgf(change) + 1e-10).all()


@given(st.integers(1, 3000), st.floats(1e-4, 0.9999), st.floats(0.5, 40))
def test_d2_a_binomial_count_stays_within_its_radius(n, p, precision):
    variance = n * p * (1 - p)
    radius = bernstein_radius(variance, precision)
    assert stats.binom.sf(n * p + radius, n, p) <= math.exp(-precision)
    assert stats.binom.cdf(n * p - radius, n, p) <= math.exp(-precision)
    assert bernstein_log_chance(variance, radius) == pytest.approx(-precision)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_d2_a_tilted_sum_stays_within_its_radii(seed, fixed):
    rng = np.random.default_rng(seed)
    scores, counts = random_groups(rng, span=30)
    logits = rng.uniform(-4, 1) - rng.uniform(0, 0.1) * scores
    spread, table = Spread(scores, counts, logits, fixed=fixed), joint_law(scores, counts, logits)
    drawn, total = np.indices(table.shape)
    deviation = total - spread.slope * drawn - spread.mean
    for precision in (3, 12, 30):
        radius = spread.radius(precision)
        for down, up in ((radius, radius), spread.reaches(np.array(precision))):
            assert table[deviation < -down].sum() <= math.exp(-precision)
            assert table[deviation > up].sum() <= math.exp(-precision)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["subset", "signs"])
def test_d3_the_moves_out_of_reach_are_negligible_together(kind, seed):
    law = random_law(kind, seed).law
    tilt, (scores, counts, *_) = law.tilt(0.5), law.groups()
    chances = counts * special.expit(np.sign(scores) * tilt.logits(scores))
    for precision in (1, 4, 10):
        assert chances[np.abs(scores) > tilt.radius(precision)].sum() <= math.exp(-precision)


@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_d4_the_aliases_are_negligible(kind, seed, mass):
    case = random_law(kind, seed)
    for z, precision in [(0, 5), (0.3, 12), (2, 5), (3, 9), (5, 14)]:
        problem = loose_problem(case.law, k := case.point(z), precision, mass=mass)
        s, period = problem.tilt.s, choose_period(problem)
        tilted = np.pad(case.tilted_pmf(s, problem.tilt.log_norm), (0, 12 * period.length))
        wanted = tilted if mass else tilted_tails(tilted, s)
        aliases = wanted[k % period.length :: period.length].sum() - wanted[k]
        aliases -= period.known_aliases(s, problem.log_scale(k))
        assert abs(aliases) <= math.exp(-precision)


@given(st.integers(2, 5000), st.floats(-9, 2.5))
def test_d5_the_weights_are_within_their_bounds(period, log_s):
    nodes, s = np.arange(period // 2 + 1), math.exp(log_s)
    own_conjugate = (nodes == 0) | (2 * nodes == period)
    weights = (2 - own_conjugate) / period / (1 - np.exp(2j * np.pi * nodes / period - s))
    np.testing.assert_allclose(node_weights(nodes, period, s), weights, rtol=1e-10)
    assert (np.abs(weights) <= weight_bounds(nodes, period, s) * (1 + 1e-10)).all()
    assert np.abs(weights).sum() <= total_weight(period, s)


def count_aliases(counts, logits, quota, angle_count):
    pmf = joint_law(0 * counts, counts, logits)[:, 0]
    return pmf[np.abs(np.arange(len(pmf)) - quota) >= angle_count].sum()


@pytest.mark.parametrize("precision", [2, 8])
@pytest.mark.parametrize("seed", range(8))
def test_d6_other_counts_seldom_alias_onto_the_quota(seed, precision):
    case = random_law("subset", seed)
    problem = loose_problem(case.law, case.point(2), precision)
    groups, tilt = case.law.groups(), problem.item_tilt
    (part,), _ = tilted_parts(problem, precision)
    for angles in (
        fourier._angle_count(groups, tilt.count_variance, precision),
        part._angle_count(),
    ):
        aliases = count_aliases(groups.counts, tilt.logits(groups.scores), groups.quota, angles)
        assert aliases <= 2 * math.exp(-precision)


@pytest.mark.parametrize("seed", range(8))
def test_d6_a_batch_has_enough_angles_and_long_enough_periods(seed):
    part, precision = random_subset(np.random.default_rng(seed), span=30), np.full(2, 6.0)
    batch, _ = batch_of(part, [-1, -3.5], 1e-3)
    tilts = RowTilts(batch, batch.z < -3)
    angle_counts = fourier_rows._angle_counts(batch, tilts, precision)
    for row, period in enumerate(fourier_rows._periods(batch, tilts, precision)):
        logits = tilts.logits[row]
        assert count_aliases(part.counts, logits, part.quota, angle_counts[row]) <= 2 * math.exp(-6)
        sums = joint_law(part.scores, part.counts, logits)[part.quota]
        assert sums[
            np.abs(np.arange(len(sums)) - batch.target[row]) >= period
        ].sum() <= 2 * math.exp(-6)
