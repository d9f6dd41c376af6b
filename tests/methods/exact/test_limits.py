"""Requests past the limits are refused before anything large is allocated."""

import tracemalloc

import numpy as np
import pytest

import rankstats
from rankstats import ExactMethod, ExactTooLargeError, LinearRank, bagai, signed_rank, wilcoxon_u
from tests.patterns import two_samples

IRRATIONAL = np.sqrt(np.arange(2.0, 202))

REFUSED = [
    (
        lambda: LinearRank(IRRATIONAL, 100).cdf(940, method="exact"),
        ExactTooLargeError,
        "bounded",
    ),
    (
        lambda: LinearRank(IRRATIONAL[:70], 35).ppf(0.1, method="exact"),
        ExactTooLargeError,
        "bounded",
    ),
    (lambda: LinearRank(IRRATIONAL, 100).pmf(940), ExactTooLargeError, "max_memory"),
    (lambda: LinearRank(IRRATIONAL, 100).entropy(), ExactTooLargeError, "support"),
    (
        lambda: LinearRank("mood", 20_000, 20_000).ppf(0.1, method="exact"),
        ExactTooLargeError,
        "auto",
    ),
    (lambda: wilcoxon_u.cdf(1e23, 10**12, 10**12, method="exact"), ExactTooLargeError, "too large"),
    (lambda: wilcoxon_u.ppf(0.1, 10**12, 10**12), ValueError, "too large"),
    (lambda: bagai.sf(0, 10**12, method="saddlepoint"), ValueError, "too large"),
    (lambda: signed_rank.rvs(10**12), ValueError, "too large"),
    (
        lambda: wilcoxon_u(1e300, 1e300).cdf(3),
        ValueError,
        "too large",
    ),
    (lambda: wilcoxon_u.entropy(10**6, 10**6), ValueError, "support"),
    (lambda: LinearRank("klotz", 10**12, 10**12), ValueError, "`m` \\+ `n`"),
    (lambda: rankstats.GaussianPolynomialMethod(degree=1000), ValueError, "`degree`"),
    (lambda: rankstats.EdgeworthMethod(order=1000), ValueError, "`order`"),
    (lambda: wilcoxon_u.cumulant(10**6, 5, 5), ValueError, "`order`"),
]


@pytest.mark.parametrize(("call", "error", "message"), REFUSED)
def test_refusal_is_clear_and_small(call, error, message):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_max_memory_is_the_limit():
    x, y = two_samples("one decimal", 10**4, 10**4)
    with pytest.raises(ExactTooLargeError, match="max_memory=10000 "):
        rankstats.mannwhitneyu(x, y, method=ExactMethod(max_memory=10_000))
    assert rankstats.mannwhitneyu(x, y, method=ExactMethod(max_memory=10**8)).method == "exact"


def test_moments_have_no_limit_on_size():
    assert wilcoxon_u.var(10**12, 10**12) == pytest.approx(1e24 * (2e12 + 1) / 12)


def test_a_billion_a_side_is_answered():
    dist = wilcoxon_u(10**9, 10**9)
    assert dist.cdf(dist.mean() - 2 * dist.std(), method="exact") == pytest.approx(
        0.02275013195, rel=1e-8
    )


def test_auto_says_what_ran():
    x, y = two_samples("untied", 100, 100)
    assert rankstats.linear_rank_test(x, y, "savage").method == "bounded"
    assert rankstats.linear_rank_test(x[:15], y[:15], "savage").method == "exact"


@pytest.mark.parametrize("pattern", ["one decimal", "five values", "90% zeros", "two values"])
@pytest.mark.parametrize(("m", "n"), [(10**6, 10**6), (10, 10**5), (30, 3000)])
def test_auto_is_exact_for_midranks(pattern, m, n):
    assert rankstats.mannwhitneyu(*two_samples(pattern, m, n)).method == "exact"
