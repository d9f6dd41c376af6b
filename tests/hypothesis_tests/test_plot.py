"""A plot shows what its legend, title and axes say."""

import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import rankstats
from rankstats import linear_rank_test, logrank_test, mannwhitneyu, wilcoxon
from tests.patterns import two_samples

X, Y = np.array([0.3, 0.4, 0.4, 0.9, 1.7]), np.array([0.1, 0.2, 0.4, 0.3, 0.9, 0.2])


def adverse_events(**keywords):
    return mannwhitneyu([0, 1], [0, 1], counts=([8, 2], [495, 5]), **keywords)


def rare_events():
    """Its 32 outcomes lie in six tight clusters."""
    return logrank_test(
        [3, 180, 180],
        [1, 2, 4, 5, 180, 180],
        events=([1, 0, 0], [1, 1, 1, 1, 0, 0]),
        strata=([1, 0, 1], [0, 0, 1, 1, 0, 1]),
        counts=([1, 2000, 2100], [1, 1, 1, 1, 2000, 2100]),
    )


def drawn(result):
    return result.plot(Figure().subplots())


def legend(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


def probabilities(ax):
    """Of all that is drawn, and of what is red."""
    unlog = (lambda y: 10.0**y) if "log" in ax.get_ylabel() else (lambda y: y)
    if ax.patches:
        bars = [patch.get_data() for patch in ax.patches]
        areas = np.array([np.nansum(unlog(own.values) * np.diff(own.edges)) for own in bars])
        is_grey = [patch.get_label() == "null distribution" for patch in ax.patches]
        return areas.sum(), areas[np.logical_not(is_grey)].sum()
    heads = {
        line.get_color(): unlog(line.get_ydata()).sum()
        for line in ax.lines[:2]
        if line.get_marker() == "o"
    }
    return sum(heads.values()), heads["C3"]


@pytest.mark.parametrize(
    ("result", "share"),
    [
        (lambda: mannwhitneyu(X, Y), 0.5),
        (lambda: mannwhitneyu(Y, X), 0.5),
        (lambda: mannwhitneyu(X, Y, alternative="less"), 1),
        (lambda: mannwhitneyu(X, Y, two_sided="distance"), 1),
        (lambda: mannwhitneyu(*two_samples("one decimal", 40, 50), two_sided="distance"), 1),
        (lambda: mannwhitneyu(*two_samples("90% zeros", 30, 600), alternative="greater"), 1),
        (lambda: rankstats.ansari(X, Y, "greater"), 1),
        (lambda: linear_rank_test(X, Y, "savage", alternative="greater"), 1),
        (lambda: linear_rank_test([9.1, 7.7], [*np.sqrt(range(80)), 500], "identity"), 0.5),
        (lambda: wilcoxon(np.arange(-400, 2000) + 0.3), 0.5),
        (lambda: wilcoxon(np.arange(-400, 700) + 0.3), 0.5),
        (lambda: mannwhitneyu([1, 1], [1], alternative="less"), 1),
        (adverse_events, 0.5),
        (rare_events, 0.5),
    ],
)
def test_what_is_red_is_what_the_legend_and_the_title_say(result, share):
    result = result()
    ax = drawn(result)
    whole, red = probabilities(ax)
    assert whole == pytest.approx(1, rel=2e-3)
    assert red == pytest.approx(share * result.pvalue, rel=0.02, abs=0)
    stated = float(re.search(r"\) = (\S+)", legend(ax))[1])
    assert stated == pytest.approx(share * result.pvalue, rel=6e-3, abs=0)
    in_title = float(re.search(r"p = (\S+)", ax.get_title())[1])
    assert in_title == pytest.approx(result.pvalue, rel=6e-3, abs=0)
    assert ax.get_title().endswith(f"This is {'twice ' * (share < 1)}the probability in red.")


@pytest.mark.parametrize(("alternative", "edge"), [("greater", 0), ("less", -1)])
def test_the_red_bars_start_half_a_step_before_the_observed_value(alternative, edge):
    result = mannwhitneyu(np.arange(30) + 0.5, np.arange(40), alternative=alternative)
    red = drawn(result).patches[1].get_data()
    assert red.edges[edge] == result.statistic + (0.5 if edge else -0.5)


def test_an_approximation_is_not_passed_off_as_the_red_tail():
    ax = drawn(adverse_events(method="asymptotic"))
    assert "P(≥ 2975) = 0.00691" in legend(ax)
    assert ax.get_title().splitlines() == [
        "two-sided p = 3.35e-07 (normal)",
        "The true p-value is 0.0138, which is twice the probability in red.",
    ]
    one_sided = drawn(adverse_events(method="asymptotic", alternative="greater")).get_title()
    assert one_sided.endswith("The true p-value is 0.00691, which is the probability in red.")
    central = mannwhitneyu([1, 4], [2, 3], method="asymptotic")
    assert drawn(central).get_title().endswith("The true p-value is 1.")


@pytest.mark.parametrize(
    "result", [adverse_events, lambda: wilcoxon(np.arange(-60, 140) + 0.3)], ids=["stems", "bars"]
)
def test_a_logarithmic_scale_has_no_area_or_length_to_misread(result):
    ax = drawn(result())
    assert "logarithmic" in ax.get_ylabel()
    assert not ax.collections
    assert not any(patch.get_fill() for patch in ax.patches)
    assert ax.get_yticks().max() <= 0


@pytest.mark.parametrize("alternative", ["less", "greater"])
@pytest.mark.parametrize("events", [1, 2, 5])
def test_the_normal_approximation_beside_stems_is_a_probability_for_each(events, alternative):
    counts = [9, 1], [500 - events, events]
    ax = drawn(mannwhitneyu([0, 1], [0, 1], counts=counts, alternative=alternative))
    (line,) = (line for line in ax.lines if line.get_label() == "normal approximation")
    unlog = (lambda y: 10.0**y) if "log" in ax.get_ylabel() else (lambda y: y)
    assert unlog(line.get_ydata()).sum() == pytest.approx(1, rel=2e-3)
    assert unlog(ax.get_yticks()).max() <= 1


def test_the_approximation_allows_for_stems_that_are_unevenly_spaced():
    """With two groups H is the square of a nearly normal sum, so its points spread out."""
    result = rankstats.kruskal(np.arange(8) + 2.5, np.arange(9))
    (line,) = (line for line in drawn(result).lines if "approximation" in line.get_label())
    tail = np.nansum(line.get_ydata()[line.get_xdata() >= result.statistic - 1e-9])
    assert tail == pytest.approx(result.pvalue, rel=0.15)


def test_other_pvalues_that_are_not_the_red_probability():
    assert drawn(adverse_events(midp=True)).get_title().endswith("half of the observed value.")
    assert drawn(adverse_events()._replace(pvalue=0.5)).get_title() == "two-sided p = 0.5 (exact)"


@pytest.mark.parametrize("result", [adverse_events, rare_events])
def test_separate_points_are_stems_with_a_tail_that_shows(result):
    ax = drawn(result())
    assert not ax.patches
    grey, red = ax.lines[:2]
    assert len(grey.get_xdata()) + len(red.get_xdata()) <= 7
    low, high = ax.get_ylim()
    assert red.get_ydata().max() - low > 0.1 * (high - low)


@pytest.mark.parametrize(
    ("result", "quantity", "observed"),
    [
        (lambda: mannwhitneyu(X, Y), "Mann-Whitney U", "observed: 24"),
        (lambda: wilcoxon([1, 2, -3, *range(4, 11)]), "positive ranks", "52 (statistic 3)"),
        (lambda: rankstats.mood([1, 7], [3, 4, 5]), "squared distances", "8 (statistic 1.95"),
        (lambda: rankstats.bagai_test([1, 2], [1, 1]), "Bagai's S", "observed: 3"),
        (rare_events, "observed minus expected", "observed: -1.499"),
    ],
)
def test_the_axis_names_its_quantity_even_after_a_pickle(result, quantity, observed):
    ax = drawn(pickle.loads(pickle.dumps(result())))
    assert quantity in ax.get_xlabel()
    assert observed in legend(ax)
    assert ("statistic" in legend(ax)) == ("statistic" in observed)
