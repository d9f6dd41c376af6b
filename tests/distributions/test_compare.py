import numpy as np
import pytest
from matplotlib.figure import Figure

from rankstats import EdgeworthMethod, LinearRank, bagai, compare, wilcoxon_u


def test_each_point_gets_its_nearer_tail_inclusive():
    dist = bagai(12, loc=5)
    result = compare(dist, [-95, 105, 104], ["normal", EdgeworthMethod(order=1)])
    assert result.upper.tolist() == [False, True, True]
    assert result.exact.tolist() == [dist.cdf(-95), dist.sf(104), dist.sf(104)]
    normal = result.probability["normal"]
    np.testing.assert_allclose(normal, dist.cdf(-95, method="normal"))
    np.testing.assert_allclose(result.relative_error["normal"], normal / result.exact - 1)
    assert "edgeworth(order=1)" in str(result)


def test_an_irrational_support_point_is_in_its_own_tail():
    dist = LinearRank("savage", 5, 7)
    x = dist.isf(0.05)
    assert compare(dist, x, "normal").exact[0] == pytest.approx(dist.sf(x) + dist.pmf(x))


def test_a_breakdown_is_marked_and_not_warned_of():
    lines = str(compare(wilcoxon_u(20, 20), [5, 150], [EdgeworthMethod(1)])).splitlines()
    assert [line.endswith("*") for line in lines[1:3]] == [True, False]


def test_the_plot_has_a_line_for_each_method_and_tail():
    result = compare(LinearRank("klotz", 8, 20))
    axes = result.plot(Figure().subplots())
    assert [len(line.get_xdata()) > 0 for line in axes.lines].count(True) == 8
    assert axes.get_xscale() == axes.get_yscale() == "log"
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), np.sort(result.exact[~result.upper]))


def test_one_law_at_a_time():
    with pytest.raises(ValueError, match="`dist` must be one"):
        compare(wilcoxon_u([5, 6], 7))
