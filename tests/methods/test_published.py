"""The papers' tables and claims. docs/formulas.md has the citations."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest

import rankstats
from rankstats import EdgeworthMethod, LinearRank, NormalMethod, bagai, wilcoxon_u

with (Path(__file__).parents[1] / "data" / "published_tables.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def distribution(row):
    m, n = int(row["m"] or 0), int(row["n"])
    if row["law"] == "midranks_A":
        return LinearRank([2, 2, 2, 4, 5, 6, 7, 8.5, 8.5, *range(10, 31)], m)
    if row["law"] == "bagai":
        return bagai(n)
    return wilcoxon_u(m, n) if row["law"] == "wilcoxon_u" else LinearRank(row["law"], m, n)


def test_the_table_is_whole():
    assert len(ROWS) == 842


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:8]))
def test_a_published_cell(row):
    dist, x, method = distribution(row), float(row["x"]), eval(row["method"], vars(rankstats))
    if row["tail"] == "ge" and getattr(method, "continuity", True):
        x -= 1e-9
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = {"pmf": dist.pmf, "le": dist.cdf, "ge": dist.sf}[row["tail"]](x, method=method)
    assert found == pytest.approx(float(row["expected"]), rel=2e-5)
    # One cell is a series that gives 0.01% for a true 1%, which deserves its warning.
    broken = row["column"] == "F" and row["printed"] == "0.0001"
    # So do the cells in which Froda and van Eeden's cdf falls as x rises.
    broken |= (row["table"], row["column"]) == ("4", "(15)") and x in (1, 2, 3, 5)
    assert len(caught) == broken
    if not row["note"]:
        digits = row["printed"].partition(".")[2]
        # Jin and Robinson's 0.001080 is 0.00108 padded: their own formula gives 0.001075.
        places = 5 if (row["column"], digits) == ("(12)*", "001080") else len(digits)
        assert found == pytest.approx(float(row["printed"]), abs=1.5 * 10.0**-places)


def test_has_fitted_density_for_eight_failures():
    fit = rankstats.GaussianPolynomialMethod(degree=4).fit(bagai(8))
    polynomial = [0.963277, 0, 0.0000794865, 0, -1.43374e-8]
    np.testing.assert_allclose(fit.coefficients, polynomial, rtol=5e-6)
    x = np.array([0, 20, 70])
    expected = 0.0131242 * np.exp(-0.000541126 * x**2) * np.polyval(polynomial[::-1], x)
    np.testing.assert_allclose(fit.pdf(x), expected, rtol=2e-5)
    assert [bagai.moment(r, 8) for r in (2, 4, 6)] == [924, 2310504, 8661316704]


NORMAL, RAW_NORMAL = NormalMethod(), NormalMethod(continuity=False)
EE1, EE2, RAW_EE2 = EdgeworthMethod(1), EdgeworthMethod(2), EdgeworthMethod(2, continuity=False)


def percent_errors(method, m, n, least=1e-4):
    """The exact levels of the lower half above `least`, and the method's error at each."""
    u = np.arange(m * n // 2)
    exact = wilcoxon_u.cdf(u, m, n)
    u, exact = u[exact > least], exact[exact > least]
    return exact, 100 * (wilcoxon_u.cdf(u, m, n, method=method) / exact - 1)


def zeros(levels, values):
    i = np.flatnonzero(values[:-1] * values[1:] < 0)
    return levels[i] + (levels[i + 1] - levels[i]) * values[i] / (values[i] - values[i + 1])


@pytest.mark.parametrize(
    ("method", "crossings"),
    [
        (RAW_NORMAL, [0.01585, 0.01712, 0.01819]),
        (NORMAL, [0.04172, 0.04166, 0.04164]),
        (EE1, [0.04278, 0.04209, 0.04165]),
    ],
)
def test_porters_sign_changes(method, crossings):
    for size, crossing in zip((20, 25, 30), crossings):
        found = zeros(*percent_errors(method, size, size, least=0.005))
        assert found[0] == pytest.approx(crossing, abs=2e-5)


@pytest.mark.parametrize(("size", "level"), [(20, 0.02448), (25, 0.02560), (30, 0.02650)])
def test_porters_level_from_which_the_correction_helps(size, level):
    levels, corrected = percent_errors(NORMAL, size, size)
    raw = percent_errors(RAW_NORMAL, size, size)[1]
    assert zeros(levels, abs(corrected) - abs(raw))[0] == pytest.approx(level, abs=2e-5)


@pytest.mark.parametrize(
    ("method", "least", "bound"),
    [(NORMAL, 0.025, 1.5), (EE1, 0.0004, 1), (EE2, 0.0006, 0.1), (EE2, 0.005, 0.09)],
)
def test_porters_bounds_for_sizes_20_to_30(method, least, bound):
    sizes = [(m, n) for m in range(20, 31) for n in range(m, 31)]
    worst = max(abs(percent_errors(method, m, n, least)[1]).max() for m, n in sizes)
    assert bound / 2 < worst <= bound


def test_porters_extremes_at_20_a_side():
    levels, raw = percent_errors(RAW_NORMAL, 20, 20)
    assert (raw.min(), levels[raw.argmin()]) == pytest.approx((-3.51, 0.0913), rel=2e-3)
    levels, first = percent_errors(EE1, 20, 20)
    assert (first.max(), levels[first.argmax()]) == pytest.approx((0.908, 0.00146), rel=3e-3)
    assert first[levels > 0.001].min() == pytest.approx(-0.0351, abs=1e-4)
    assert zeros(levels, first)[0] == pytest.approx(0.00041, abs=1e-5)
    levels, second = percent_errors(EE2, 20, 20)
    assert second.max() == pytest.approx(0.0875, abs=1e-4)
    assert zeros(levels, second)[0] == pytest.approx(0.00059, abs=1e-5)
    tenfold = abs(second) < abs(percent_errors(RAW_EE2, 20, 20)[1]) / 10
    assert tenfold[levels >= 0.00013].all()


def test_porters_four_decimals_at_12_a_side():
    levels, errors = percent_errors(EE2, 12, 12, least=0.001)
    assert abs(levels * errors / 100).max() == pytest.approx(2.9e-5, abs=1e-6)
