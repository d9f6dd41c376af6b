import mpmath
import numpy as np
import pytest
from scipy import stats

from rankstats._samples.families import FAMILIES, group_scores
from rankstats._samples.normal_scores import expected_normal_order

RANKS = np.arange(1.0, 8)
QUANTILES = stats.norm.ppf(RANKS / 8)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("wilcoxon", RANKS),
        ("van_der_waerden", QUANTILES),
        ("klotz", QUANTILES**2),
        ("median", [0, 0, 0, 0, 1, 1, 1]),
        ("savage", np.cumsum(1 / RANKS[::-1]) - 1),
        ("mood", [9, 4, 1, 0, 1, 4, 9]),
        ("ansari", [1, 2, 3, 4, 3, 2, 1]),
        ("siegel_tukey", [1, 4, 5, 7, 6, 3, 2]),
        ("conover", [1, 4, 9, 16, 25, 36, 49]),
    ],
)
def test_the_scores_of_seven_ranks(family, expected):
    np.testing.assert_allclose(FAMILIES[family].score(RANKS, 7), expected, atol=1e-15)


@pytest.mark.parametrize("size", range(1, 13))
def test_siegel_tukey_scores_are_a_permutation(size):
    ranks = np.arange(1.0, size + 1)
    assert sorted(FAMILIES["siegel_tukey"].score(ranks, size)) == ranks.tolist()


@pytest.mark.parametrize(
    ("rank", "size"),
    [(1, 2), (1, 50), (2.5, 9), (20, 50), (1, 10**6), (999, 10**5), (1000, 10**5), (1000, 2200)],
)
def test_expected_normal_order_statistics(rank, size):
    def density(z):
        log = (rank - 1) * mpmath.log(mpmath.ncdf(z)) + (size - rank) * mpmath.log(mpmath.ncdf(-z))
        return mpmath.exp(log) * mpmath.npdf(z) / mpmath.beta(rank, size + 1 - rank)

    centre = stats.norm.ppf(rank / (size + 1))
    with mpmath.workdps(22):
        cuts = centre + np.array([-10, -3, -1, 0, 1, 3, 10]) / rank**0.5
        expected = mpmath.quad(lambda z: z * density(z), list(cuts))
    assert expected_normal_order(np.array([rank]), size)[0] == pytest.approx(
        float(expected), abs=3e-14
    )


def test_the_two_tie_rules():
    counts = np.array([[3, 1, 2]])
    np.testing.assert_allclose(
        group_scores(FAMILIES["conover"], counts, "average"), [[14 / 3, 16, 30.5]]
    )
    np.testing.assert_allclose(
        group_scores(FAMILIES["conover"], counts, "midrank"), [[4, 16, 30.25]]
    )
