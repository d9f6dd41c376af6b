"""Ordinary trials get an exact answer or narrow bounds, with no warning."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import rankstats
from rankstats import logrank_test, van_elteren
from rankstats._methods.exact.split_up import convolution
from tests.forcing import only_algorithm
from tests.patterns import blood_cells
from tests.reference import counts
from tests.trials import TRIALS, real_trials, trial

pytestmark = pytest.mark.filterwarnings("ignore:`x` and `y` are censored differently")


def assert_narrow(name, arguments, keywords):
    result = getattr(rankstats, name)(*arguments, **keywords)
    low, high = result.pvalue_bounds
    assert low <= result.pvalue <= high <= 1.001 * low


@pytest.mark.parametrize("kind", TRIALS)
def test_each_kind_of_trial(kind):
    assert_narrow(*trial(kind, 0))


@pytest.mark.parametrize("name", real_trials())
def test_textbook_data(name):
    assert_narrow(*real_trials()[name])


def test_a_small_skewed_sample_with_a_real_effect():
    rng = np.random.default_rng(1)
    samples = rng.lognormal(1, 1, 15), rng.lognormal(size=300)
    assert_narrow("linear_rank_test", (*samples, "identity"), {})


def rare_events_pvalue(strata):
    """Each stratum has whether its events, in order, are in x; then its sizes of x and in all."""
    law, observed = {Fraction(): Fraction(1)}, Fraction()
    for in_x, m, size in strata:
        events = len(in_x)
        hazards = list(itertools.accumulate(Fraction(1, size - i) for i in range(events)))

        def total(taken, m=m, hazards=hazards):
            own = sum(1 - hazard for hazard, is_in in zip(hazards, taken) if is_in)
            return own - (m - sum(taken)) * hazards[-1]

        observed, before, law = observed + total(in_x), law, {}
        for taken in itertools.product([0, 1], repeat=events):
            ways = math.perm(m, sum(taken)) * math.perm(size - m, events - sum(taken))
            for value, chance in before.items():
                key = value + total(taken)
                law[key] = law.get(key, 0) + chance * Fraction(ways, math.perm(size, events))
    return float(sum(chance for value, chance in law.items() if value <= observed))


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(("first", "second"), [([0, 0, 0], [0, 1]), ([1, 0, 0, 0], [0, 1, 0])])
@pytest.mark.parametrize("healthy", [20, 2000, 10**7])
def test_few_outcomes_are_exact_whatever_the_sizes(healthy, first, second, method):
    rows = [(180, 0, stratum, healthy + 100 * stratum, own) for stratum in (0, 1) for own in (0, 1)]
    for stratum, in_x in enumerate((first, second)):
        rows += [(time, 1, stratum, 1, own) for time, own in enumerate(in_x)]
    table = np.array(rows)
    times, events, strata, sizes = zip(*(table[table[:, 4] == own, :4].T for own in (1, 0)))
    result = logrank_test(
        *times, events=events, strata=strata, counts=sizes, alternative="less", method=method
    )
    design = [
        (own, n + sum(own), 2 * n + len(own))
        for own, n in ((first, healthy), (second, healthy + 100))
    ]
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(rare_events_pvalue(design), rel=1e-10)


def test_thousands_of_matched_sets():
    rng = np.random.default_rng(0)
    x, y = rng.normal(0.1, 1, 2000), rng.normal(size=4000)
    strata = np.arange(2000), np.arange(4000) // 2
    assert_narrow("linear_rank_test", (x, y, "identity"), {"strata": strata})


@pytest.mark.parametrize("shares", [(1 / 3, 1 / 3, 1 / 3), (0.7, 0.2, 0.1)])
@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_three_strata_of_blood_cells_against_counts(shares, alternative, monkeypatch):
    cells, types, _ = blood_cells()
    values, is_x = cells[:, [40]].toarray().ravel(), types == "CD34+"
    strata = np.random.default_rng(0).choice(3, len(values), p=shares)
    sign, sizes = 1 if alternative == "less" else -1, np.bincount(strata) + 1
    laws, observed = [], 0
    for stratum, unit in enumerate(sizes.prod() // sizes):
        own = strata == stratum
        ranks = (2 * stats.rankdata(sign * values[own])).astype(int)
        ways = counts.float_subset_counts(ranks, int(is_x[own].sum()))
        laws.append((unit * np.flatnonzero(ways), ways[ways > 0] / ways.sum()))
        observed += unit * ranks[is_x[own]].sum()
    (a, p), (b, q), (c, r) = laws
    expected = q @ np.append(0, p.cumsum())[a.searchsorted(observed - b[:, None] - c, "right")] @ r

    lookups, look_up = [], convolution._looked_up
    monkeypatch.setattr(convolution, "_looked_up", lambda *a: lookups.append(a) or look_up(*a))
    with only_algorithm("convolution"):
        result = van_elteren(
            values[is_x], values[~is_x], (strata[is_x], strata[~is_x]), alternative=alternative
        )
    assert (result.method, bool(lookups)) == ("exact", True)
    assert result.pvalue == pytest.approx(expected, rel=1e-10)


def test_a_pvalue_whose_bounds_are_narrow_does_not_warn_of_its_wider_halves():
    assert_narrow(*trial("rare events, strata", 33))
