"""D7 to D11, D17 and D18: the bounds on a characteristic function that let nodes be skipped."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from rankstats._laws.base import Urns
from rankstats._laws.cutoffs import geometric_cutoff
from rankstats._laws.groups import Subset, centre
from rankstats._laws.q_multinomial import QMultinomial
from rankstats._laws.signed_sum import ConsecutiveSum
from rankstats._methods.exact.inversion import angles_nodes, newton_rows, part_bounds
from rankstats._methods.exact.inversion.exponential_sums import NodeGrid
from rankstats._methods.exact.inversion.jensen import Jensen, angle_window, mean_over_angles
from rankstats._methods.exact.inversion.jobs import Job, Jobs, log_radii
from rankstats._methods.exact.inversion.newton import OddsPowers
from rankstats._methods.exact.inversion.outside import Outside, by_identities
from rankstats._methods.exact.inversion.part import Part, transforms
from rankstats._methods.exact.inversion.product_of_parts import product_of_parts
from rankstats._methods.exact.kernels.symmetric import elementary
from tests.bounds.cases import finished, loose_problem, random_groups, random_law
from tests.reference.tilted import exponential_sum, joint_law, transforms_by_count

seeds = st.integers(0, 10**6)


@given(seeds)
def test_d7_jensens_bound_holds_and_its_window_has_every_large_term(seed):
    rng = np.random.default_rng(seed)
    rates, theta, phi = rng.random(30), rng.normal(size=30), np.arange(40) * (2 * np.pi / 40)
    logs = np.log(np.abs(1 - rates + rates * np.exp(1j * np.add.outer(phi, theta)))).sum(-1)
    variances, error = rates * (1 - rates), rng.choice([0, 0.3])
    jensen, sums = Jensen(variances.sum(), 30), np.array([variances @ np.exp(1j * theta)])
    low_heights = (sums * np.exp(1j * phi)).real - error
    assert (logs <= jensen._replace(error=error).log_bound(low_heights) + 1e-12).all()
    _, (first,), (length,) = angle_window(sums, jensen.threshold(-5.0), 40)
    assert length < 40
    assert (np.delete(logs, np.arange(first, first + length) % 40) < -5).all()


@given(st.floats(0.01, 60), st.integers(1, 80), st.floats(0, 7))
def test_d8_the_mean_of_jensens_bound_over_the_angles(modulus, angle_count, turn):
    jensen, phi = Jensen(60.0, 10**4), turn + np.arange(angle_count) * (2 * np.pi / angle_count)
    bounds = np.exp(jensen.log_bound(modulus * np.cos(np.append(phi, 0))))
    assert bounds[:-1].mean() <= bounds[-1] * mean_over_angles(modulus, angle_count) * (1 + 1e-9)


def random_job(seed):
    """Some cases near the mean count of items with small odds, or under a tilt."""
    rng = np.random.default_rng(seed)
    scores, counts = random_groups(rng, span=40)
    logit, s = rng.uniform(-3.5, -0.5), rng.choice([0, 0.03])
    logits = logit - s * scores
    drawn = max(int(counts @ special.expit(logits)), 1) + np.arange(3)
    log_norm = float(counts @ np.logaddexp(0, logits))
    return Job(scores, counts, 0, logit, s, log_norm, drawn, 20 * drawn, rng.uniform(1, 3, 3), 1e-3)


def after_another(job):
    """A table in which the job comes second, after an untilted one of the same urn."""
    of_jobs = [0, 0], [-4, job.logit], [0, job.s], [1, job.log_norm], [1, job.negligible], [1, 3]
    of_cases = (np.append(1, column) for column in (job.drawn, job.room, job.weights))
    urns = Urns(job.scores[None], job.counts[None])
    return Jobs(urns, np.zeros(1, int), *map(np.array, of_jobs), *of_cases)


def job_transforms(job, omega):
    logits = job.logit - job.s * job.scores
    return transforms_by_count(job.scores, job.counts, logits, omega, job.drawn[-1])[job.drawn]


@pytest.mark.parametrize("seed", range(20))
def test_d9_cauchys_bound_from_the_mean_wave(seed):
    job, omega = random_job(seed), np.linspace(0, np.pi, 400)
    jobs = after_another(job)
    bound = angles_nodes.CauchyBound(jobs, angles_nodes.TiltedUrns(jobs))
    rates = special.expit(job.logit - job.s * job.scores)
    variances = job.counts * rates * (1 - rates)
    waves = np.abs(exponential_sum(variances / variances.sum(), job.scores, omega))
    total = job.weights @ np.abs(job_transforms(job, omega))
    assert (total <= bound(np.ones(400, int), waves)).all()
    assert (total[waves < bound.threshold[1]] <= job.negligible / 10).all()


def side_spectra(job, period):
    side = newton_rows._Side(job.scores, job.counts, job.logit)
    return newton_rows._SideSpectra(side, job.s, job.drawn, period)


@pytest.mark.parametrize("seed", range(20))
def test_d9_cauchys_bound_from_the_power_sums(seed):
    job, period = random_job(seed), 600
    spectra = side_spectra(job, period)
    spectra.transform()
    polynomials = job_transforms(job, np.arange(301) * (2 * np.pi / period)) * math.exp(
        job.log_norm
    )
    radii = log_radii(job.logit)
    for log_radius, exponents in zip(radii, spectra.exponents(radii)):
        assert (
            np.log(np.abs(polynomials) + 1e-300) <= exponents - log_radius * job.drawn[:, None]
        ).all()


def random_part(seed):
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
    rates = special.expit(logit - s * scores)
    return Part(
        Subset(scores, counts, quota), 1, s, logit, float(counts @ (rates * (1 - rates))), 30
    )


@pytest.mark.parametrize("seed", range(30))
def test_d10_a_parts_transform_and_all_its_bounds(seed):
    part, grid = random_part(seed), NodeGrid(10**6, 1)
    scores, counts, quota = part.groups
    nodes = np.array([*range(30), *range(30, 500_000, 9999)])
    omega = 2 * math.pi * nodes / grid.period
    expected = transforms_by_count(scores, counts, part.logits, omega, quota)[-1]
    found = finished(transforms([part], grid, nodes))[0]
    shift = np.exp(1j * omega * (part.groups.base + part.origin))
    np.testing.assert_allclose(found * shift, expected, atol=1e-9 * expected[0].real, rtol=0)
    log_odds, heavy = finished(part_bounds.log_quota_odds(part, grid)), part.spread.variances > 3
    tangents = part_bounds.by_tangents(part, scores - centre(part.groups), heavy, log_odds)
    for bound in [*part_bounds.bounds(part, log_odds), tangents]:
        sums = exponential_sum(bound.coefficients, bound.scores, omega)
        for copies in (1, 30):  # many nodes take the bound from a table
            most = bound.at(np.tile(sums, copies))[: len(nodes)]
            assert (np.abs(expected) / expected[0].real <= most + 1e-12).all()


def test_those_parts_take_every_way():
    parts = list(map(random_part, range(30)))
    assert len({(bool(part.shape), 2 * part.groups.quota > part.size) for part in parts}) == 4
    assert max(len(list(part_bounds.bounds(part, 1.0))) for part in parts) > 1


@pytest.mark.parametrize("smallest", [1e-3, 1e-9])
@pytest.mark.parametrize("seed", range(20))
def test_d11_the_majorant_and_the_power_sums_left_out(seed, smallest):
    job, omega = random_job(seed), np.linspace(0, np.pi, 400)
    m = int(job.drawn[-1])
    powers = OddsPowers(np.exp(job.logit - job.s * job.scores), job.counts, m, smallest)
    sums = [
        exponential_sum(own, job.scores, k * omega) for k, own in enumerate(powers.coefficients, 1)
    ]
    found = elementary(np.array([(-1) ** k * own for k, own in enumerate(sums)]), m)[m]
    found *= powers.none_taken
    assert np.abs(found - job_transforms(job, omega)[-1]).max() <= smallest
    assert (np.abs(found) <= powers.bound(sums[0]) * (1 + 1e-12)).all()
    assert (np.abs(found)[np.abs(sums[0]) < powers.threshold] <= smallest).all()


@pytest.mark.parametrize("seed", range(20))
def test_d11_the_power_sums_that_a_batch_leaves_out(seed):
    job, nodes = random_job(seed), np.arange(301)
    spectra = side_spectra(job, 600)
    spectra.shorten(1e-3)
    spectra.transform()
    expected = job_transforms(job, nodes * (2 * np.pi / 600)) * math.exp(job.log_norm)
    error = np.abs(spectra.polynomials(nodes, rough=False)[:, :-1] - expected).max()
    assert error <= 1e-3 * math.exp(spectra.log_largest)


@pytest.mark.parametrize("seed", range(12))
def test_d11_a_stratum_by_the_identities_or_a_short_recurrence(seed):
    """The many groups of the later seeds are pooled, and their scores lie on both sides of 0."""
    rng = np.random.default_rng(seed)
    group_count = 60 if seed < 6 else 900
    scores = np.sort(rng.choice(10**6, group_count, replace=False))
    counts = rng.integers(1, 3, group_count)
    largest = rng.choice([0, group_count // 2, group_count - 1])
    counts[largest] = 3000
    size, s, precision = int(counts.sum()), 3e-7, [8, 25][seed % 2]
    logit = math.log(20 / size)
    logits = logit - s * scores
    grid, nodes = NodeGrid(1 << 36, 1), np.arange(3000)
    if seed % 3 == 0:  # few are left out, so the smaller side is theirs
        part = Subset(scores, counts, size - 20)
        outside = Outside.of(part, -s, -logit)
        scores, counts, _, _ = part.smaller_side()
        logits = logit + s * scores
    else:
        outside = Outside.of(Subset(scores, counts, 20), s, logit)
    most_drawn = min(outside.most_likely_drawn(precision), 20)
    sum_count = outside.sum_count(most_drawn, precision)
    assert 0 < sum_count < most_drawn
    found = by_identities(outside, most_drawn, sum_count, grid, nodes)[1]()[::200]
    omega = nodes[::200] * (2 * np.pi / grid.period)
    expected = transforms_by_count(scores - scores[counts.argmax()], counts, logits, omega, 20)[20]
    assert np.abs(found - expected).max() <= 2 * math.exp(-precision)


def log_moduli(above, below, s, omega, sign):
    """log |psi| for the product of 1 + sign * q**j over `above`, divided by that over `below`."""

    def total(powers):
        terms = 1 + sign * np.exp(np.outer(1j * np.append(0, omega) - s, powers))
        return np.log(np.abs(terms)).sum(-1)

    logs = total(above) - total(below)
    return logs[1:] - logs[0]


def beyond(cutoff):
    assert cutoff < math.pi
    return np.append(np.geomspace(cutoff, np.pi, 300), np.linspace(cutoff, np.pi, 301))


@pytest.mark.parametrize("seed", range(30))
def test_d17_the_cutoffs_of_u_and_of_kendalls_s(seed):
    rng = np.random.default_rng(seed)
    sizes = [rng.integers(80, 300, 2), [1] * rng.integers(40, 300), rng.integers(1, 30, 25)][
        seed % 3
    ]
    law = QMultinomial(tuple(zip(*(a.tolist() for a in np.unique(sizes, return_counts=True)))))
    s, precision = law.tilt(law.mean * rng.choice([0.3, 0.7, 0.97])).s, rng.choice([5, 15])
    above, below = np.arange(1, law.size + 1), np.concatenate([np.arange(1, t + 1) for t in sizes])
    cutoffs = [law.cutoff(s, precision)]
    if seed % 3 == 1:
        cutoffs.append(geometric_cutoff(1, law.size, law.size - 1, s, precision))
    for cutoff in cutoffs:
        assert log_moduli(above, below, s, beyond(cutoff), -1).max() <= -precision


@pytest.mark.parametrize("seed", range(20))
def test_d17_the_cutoff_of_consecutive_weights(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(200, 600))
    first = count - 1 if seed % 2 else 1
    law, precision = ConsecutiveSum(first, first + count - 1), rng.choice([2, 6])
    s = law.tilt(law.mean * rng.choice([0.7, 0.97])).s
    omega = beyond(law.transform(s, 0, precision).cutoff)
    assert log_moduli(np.arange(first, first + count), [], s, omega, 1).max() <= -precision


@pytest.mark.parametrize("seed", range(8))
def test_d18_the_nodes_dropped_from_a_product_are_within_what_is_reported(seed):
    case, period = random_law("strata", seed), 8000
    problem = loose_problem(case.law, case.point(2), 20)
    stages = product_of_parts(problem, NodeGrid(period, 1), 4001, lambda j: 1 / (1 + j), 1e-2, 25)
    found, skipped = finished(stages)
    s, k = problem.tilt.s, problem.centre
    tilted = case.tilted_pmf(s, found.log_scale - s * k)
    true = np.fft.rfft(np.bincount((k - np.arange(len(tilted))) % period, tilted, period))
    np.testing.assert_allclose(found.values, true[found.nodes], atol=2 * math.exp(-25), rtol=0)
    assert len(found.nodes) < 2000
    assert (
        np.delete(np.abs(true) / np.arange(1, 4002), found.nodes).sum() <= skipped + 1e-10 <= 1e-2
    )


@pytest.mark.parametrize("seed", range(12))
def test_d6_a_jobs_frame_holds_nearly_all_of_each_case(seed):
    job = random_job(seed)
    jobs = after_another(job)
    frames = angles_nodes.choose_frames(jobs, angles_nodes.TiltedUrns(jobs))
    frame = frames._make(column[1] for column in frames)
    table = joint_law(job.scores, job.counts, job.logit - job.s * job.scores)
    drawn, total = np.indices(table.shape)
    place = total - frame.centre * drawn - frame.first
    outside = (place < 0) | (place >= frame.period)
    aliases = [table[outside | (abs(drawn - j) >= frame.angle_count)].sum() for j in job.drawn]
    assert job.weights @ aliases <= job.negligible / 2
