"""D28 to D31 and D36: the guaranteed bounds hold the true probability, with all their margins."""

import math
from itertools import combinations, pairwise

import mpmath
import numpy as np
import pytest

from rankstats._laws.grids.choose import common_grid
from rankstats._laws.grids.parts import RealPart
from rankstats._laws.groups import Signs, Subset
from rankstats._methods.bounded import smoothing
from rankstats._methods.bounded.cases import refinements
from rankstats._methods.bounded.closing_gap import find_gap
from rankstats._methods.bounded.rounding import Rounded, RoundingErrors
from rankstats._methods.bounded.subproblem import Subproblem
from rankstats._methods.exact.budget import SECOND, Budget, Limits
from rankstats._methods.exact.inversion.trapezoid import NodeValues, Period, node_weights
from tests.bounds.cases import (
    KINDS,
    finished,
    known,
    loose_problem,
    random_law,
    random_subset,
    ways_of,
)
from tests.reference.counts import Table, convolved_counts
from tests.reference.tilted import tilted_tails


def holds(bracket, probability):
    return bracket.low <= math.log(probability) <= bracket.high


@pytest.mark.parametrize("decay", [0.02, 0.3, 1])
def test_d28_the_two_functions_hold_the_decaying_step_between_them(decay):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    u, x = (nodes + 1) / 2, np.linspace(-12, 12, 961)
    waves = np.exp(-2j * math.pi * np.outer(x, u)) * weights
    middle, half = ((waves @ each).real for each in smoothing.squeezing_transforms(u, decay))
    step = np.where(x > 0, np.exp(-decay * np.abs(x)), 0.5 * (x == 0))
    assert (np.abs(step - middle) <= half + 1e-9).all()
    np.testing.assert_allclose(half, np.sinc(x) ** 2 / 2, atol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_d28_the_weights_enclose_the_step_at_every_integer_and_are_centred_on_its_edge(seed):
    rng = np.random.default_rng(seed)
    period = int(rng.integers(100, 400))
    node_count = int(rng.integers(5, period // 2))
    s, nodes = rng.uniform(0.05, 1) * node_count / period, np.arange(node_count)
    weights = smoothing.smoothed_weights(nodes, period, node_count, s)
    # These are the bounds at k for a law that is sure to be k - distance.
    distance = np.arange(period)
    middle, half = (weights @ np.exp(-2j * np.pi / period * np.outer(nodes, distance))).real
    step = np.exp(-s * distance) / -math.expm1(-s * period)
    assert (np.abs(step - middle) <= half + 1e-12).all()
    np.testing.assert_allclose(half, half[::-1], atol=1e-12)
    most = smoothing.smoothed_weight_bounds(nodes, period, node_count, s)
    assert (np.abs([weights[0] + weights[1], weights[0] - weights[1]]) <= most).all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", KINDS)
def test_d28_smoothed_bounds_hold_at_any_bandwidth_and_precision(kind, seed):
    case = random_law(kind, seed)
    for z, precision, bandwidth in [(0.2, 5, 1), (1, 6, 30), (2, 20, 7), (3, 5, 2.5), (4, 7, 1)]:
        problem = loose_problem(case.law, k := case.point(z), precision)
        assert holds(finished(smoothing.smooth(problem, bandwidth)).bracket(k), case.cdf[k])


@pytest.mark.parametrize("source", ["skipped nodes", "rounding", "aliases", "values"])
@pytest.mark.parametrize("seed", range(4))
def test_d28_each_source_of_error_is_allowed_for(source, seed):
    """The true transform is spoiled in one way, by as much as is declared, and is not smoothed."""
    case = random_law("subset", seed)
    k, precision = case.point(2), 8 if source in ("aliases", "values") else 30
    problem = loose_problem(case.law, k, precision)
    s, negligible = problem.tilt.s, math.exp(-precision)
    tilted = case.tilted_pmf(s, problem.tilt.log_norm)
    period = case.law.top + math.ceil(35 / s)
    if source == "aliases":  # take the shortest period at which they are negligible
        tails = tilted_tails(np.pad(tilted, (0, period)), s)
        while tails[k % (period - 1) :: period - 1].sum() - tails[k] <= negligible:
            period -= 1
    nodes, mass = np.arange(period // 2 + 1), tilted.sum()
    values = np.fft.rfft(np.bincount((k - np.arange(len(tilted))) % period, tilted / mass, period))
    weights, noise, skipped = node_weights(nodes, period, s), np.zeros(len(nodes)), 0
    if source == "skipped nodes":
        skipped = np.abs(weights * values)[8:].sum()
        nodes, values, noise = nodes[:8], values[:8], noise[:8]
    elif source == "rounding":
        noise += 1e-3
        values += noise * np.exp(-1j * np.angle(weights))
    elif source == "values":  # here their share and that of the aliases are both used up
        values[0] += 0.99 * negligible * (1 + 1 / mass) / weights[0]
    found = NodeValues(nodes, values, noise, problem.log_scale(k) + math.log(mass))
    smoothed = smoothing.Smoothed(
        problem, Period(period, subtract=False), period // 2 + 1, found, skipped
    )
    bracket = smoothed.bracket(k)
    assert abs(bracket.estimate - math.log(case.cdf[k])) > 1e-6
    assert holds(bracket, case.cdf[k])


@pytest.mark.parametrize("seed", range(12))
def test_d29_the_sum_of_the_rounding_errors_stays_in_its_range(seed):
    rng = np.random.default_rng(seed)
    errors, counts = np.arange(-4, 6), rng.integers(1, 25, 10)
    quota = int(counts.sum() * rng.choice([0.05, 0.5, 0.9]))
    part = Subset(errors, counts, quota) if seed % 3 else Signs(errors + 5, counts)
    ways = ways_of(part)
    for precision in (1, 5, 15, 300):
        least, greatest, log_chance = RoundingErrors([part]).range(precision)
        below = sum(count for total, count in ways.items() if total < least - 1e-9)
        above = sum(count for total, count in ways.items() if total > greatest + 1e-9)
        assert max(below, above) / sum(ways.values()) <= math.exp(log_chance)


@pytest.mark.parametrize("seed", range(8))
def test_d29_rounded_bounds_hold_at_any_step_and_precision(seed):
    part = random_subset(np.random.default_rng(seed), span=200)
    case, bottom = known([part]), min(ways_of(part))
    for step in (2, 9, 400):
        rounded = Rounded([part], step, Limits(2**30, SECOND, part.size))
        for z, precision in [(0, 1), (1, 3), (3, 2), (3, 15)]:
            k = case.point(z)
            assert holds(rounded.bracket(bottom + k, precision), case.cdf[k])


@pytest.mark.parametrize("seed", range(6))
def test_d30_every_refinement_holds_and_none_widens(seed):
    rng = np.random.default_rng(seed)
    scores, counts, quota = random_subset(rng, span=40)
    # An outlier makes the cases split.
    case = known([Subset(np.append(scores, 3000), np.append(counts, 2), quota)])
    for k in (int(np.searchsorted(case.cdf, level)) for level in (1e-4, 0.2, 0.95)):
        budget = Budget(SECOND)
        limits = Limits(2**30, SECOND, case.law.size, payer=budget, loosened=1e-4)
        root = Subproblem(case.law.summands(), limits, case.law)
        brackets = [bracket for bracket, _ in refinements(root, k, 1e-3, budget)]
        assert root.children
        assert brackets[-1].is_within(1e-3)
        assert all(holds(bracket, case.cdf[k]) for bracket in brackets)
        assert all(a.low <= b.low and b.high <= a.high for a, b in pairwise(brackets))


@pytest.mark.parametrize("offset", [0, 1e3])
@pytest.mark.parametrize("seed", range(5))
def test_d31_the_grid_moves_a_difference_of_sums_by_less_than_its_blur(seed, offset):
    numbers = np.sort(np.random.default_rng(seed).choice(np.arange(2, 60), 9, replace=False))
    grid = common_grid([RealPart(offset + np.log(numbers), np.ones(9, dtype=np.int64), 4)])
    with mpmath.workdps(40):
        errors = [
            int(integer) - mpmath.log(int(number)) / grid.step
            for integer, number in zip(grid.integers[0], numbers)
        ]
        moved = [mpmath.fsum(chosen) for chosen in combinations(errors, 4)]
        assert 1 < max(moved) - min(moved) <= grid.resolution.blur


@pytest.mark.parametrize("seed", range(8))
def test_d36_closing_a_gap_leaves_the_tail_as_it_is(seed):
    rng, parts = np.random.default_rng(seed), []
    for _ in range(3):
        others = 400 + rng.choice(12, 4, replace=False)
        scores = np.append(0, others) * (-1) ** seed + rng.integers(500, 600)
        counts = np.append(30, rng.integers(1, 3, 4))
        parts.append(Subset(np.sort(scores), counts[scores.argsort()], int(rng.integers(2, 9))))

    def tail(parts, target):
        table = Table(convolved_counts([ways_of(part) for part in parts]))
        return sum(count for value, count in zip(table.support, table.counts) if value <= target)

    support = Table(convolved_counts([ways_of(part) for part in parts])).support
    gap, closed = find_gap(parts), 0
    for target in rng.choice(support, 12) + rng.choice([-60, -1, 0, 0, 0, 60], 12):
        if found := gap.closed_for(int(target)):
            closed += 1
            assert found[0] < gap.distance
            assert tail(gap.parts_at(found[0]), found[1]) == tail(parts, target)
    assert closed >= 6
