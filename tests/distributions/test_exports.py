"""The tables to export: a distribution's points, critical values, and comparisons of methods."""

import itertools
import pickle
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import rankstats as r
from tests.reference.counts import rank_sum_counts

SAVAGE = np.cumsum(1 / np.arange(7, 0, -1)) - 1


def subset_sums(scores, m):
    return [sum(draw) for draw in itertools.combinations(scores, m)]


def orders(count):
    return map(np.array, itertools.permutations(range(count)))


@pytest.mark.parametrize(
    ("dist", "outcomes"),
    [
        (r.wilcoxon_w(2, 3, loc=0.5), np.add(subset_sums(range(1, 6), 2), 0.5)),
        (
            r.bagai(4, method="normal"),
            np.dot(list(itertools.product([-1, 1], repeat=4)), [3, 4, 5, 6]),
        ),
        (r.LinearRank([1, 2.5, 2.5, 9, 400], 2), subset_sums([1, 2.5, 2.5, 9, 400], 2)),
        (r.LinearRank("savage", 3, 4), subset_sums(SAVAGE, 3)),
        (r.LinearRank([2, 2, 2], 2), [4]),
        (r.spearman_d(3), [((own - np.arange(3)) ** 2).sum() for own in orders(3)]),
        (r.KruskalWallis([1, 2, 2]), [stats.kruskal(*np.split(o, [1, 3]))[0] for o in orders(5)]),
    ],
)
def test_points_against_enumeration(dist, outcomes):
    counted = sorted(Counter(np.round(outcomes, 9).tolist()).items())
    values, probabilities = dist.points()
    assert_allclose(values, [value for value, _ in counted], atol=1e-9)
    assert_allclose(probabilities, [count / len(outcomes) for _, count in counted], rtol=1e-12)


def test_points_keep_the_far_tails():
    values, probabilities = r.wilcoxon_u.points(60, 70)
    assert_array_equal(values, np.arange(4201))
    total = special.comb(130, 60, exact=True)
    assert_allclose(
        probabilities, [count / total for count in rank_sum_counts(60, 70).values()], rtol=1e-10
    )


@pytest.mark.parametrize(
    "dist", [r.wilcoxon_u(1000, 1000), r.LinearRank("savage", 50, 50), r.spearman_d(40)], ids=repr
)
def test_too_many_points_are_refused(dist):
    with pytest.raises(r.ExactTooLargeError, match="limited to 1,000,000 values"):
        dist.points()


def test_points_are_those_of_one_distribution():
    with pytest.raises(ValueError, match="one distribution"):
        r.wilcoxon_u([3, 4], 5).points()


def test_a_table_of_critical_values_says_what_each_row_is_for():
    region = r.critical_values(r.wilcoxon_u([[5], [10]], n=10), [0.05, 0.01])
    frame = pickle.loads(pickle.dumps(region)).to_frame()
    assert frame.index.names == ["m", "n", "alpha"]
    # Mann and Whitney's two-sided critical values.
    expected = {(5, 10, 0.05): 8, (5, 10, 0.01): 4, (10, 10, 0.05): 23, (10, 10, 0.01): 16}
    assert frame["lower"].to_dict() == expected
    assert_array_equal(frame, np.reshape(region, (3, 4)).T)
    assert r.critical_values(r.Friedman(3, 4)).to_frame().index.tolist() == [0.05]
    assert r.critical_values(r.bagai(9, loc=2)).to_frame().index.tolist() == [(9, 2, 0.05)]
    assert region._replace(size=region.size / 2).to_frame().shape == (4, 3)


def test_a_comparison_as_a_table():
    frame = r.compare(r.wilcoxon_u(3, 3), [0, 8], "normal").to_frame()
    normal = stats.norm.cdf([0.5, 1.5], 4.5, np.sqrt(5.25))
    assert frame.index.tolist() == [0, 8]
    assert frame.upper.tolist() == [False, True]
    assert frame.normal_unreliable.tolist() == [False, False]
    expected = [[0.05, 0.1], normal, normal / [0.05, 0.1] - 1]
    assert_allclose(frame[["exact", "normal", "normal_error"]].T, expected)
