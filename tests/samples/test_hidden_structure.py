"""Masks, time zones, periods and float types, which a plain conversion to NumPy would lose."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rankstats import (
    DataWarning,
    bagai_test,
    logrank_test,
    mannwhitneyu,
    mannwhitneyu_groups,
    van_elteren,
    wilcoxon,
)

MASKED = np.ma.masked_equal([5, 6, -999, 7, 8], -999)
DAYS = pd.Series(pd.date_range("2024-01-01", periods=8))
IN_TOKYO = DAYS.dt.tz_localize("Asia/Tokyo")
DOSE = np.repeat([0.1, 1 / 3], 3)


@pytest.mark.parametrize(
    "x",
    [[MASKED, MASKED], ([[MASKED], [MASKED]]), [list(MASKED), [5, 6, np.ma.masked, 7, 8.5]]],
)
def test_masks_inside_a_list_are_kept(x):
    assert_array_equal(mannwhitneyu(x, [1, 2, 3, 4], axis=-1).pvalue.ravel(), [2 / 70] * 2)


def test_a_masked_row_beside_a_plain_one():
    result = mannwhitneyu((MASKED, [5, 6, 7, 8, 9]), [1, 2, 3, 4], axis=1)
    assert_array_equal(result.pvalue, [2 / 70, 2 / 126])
    with pytest.raises(ValueError, match="`x` must be rectangular"):
        mannwhitneyu([MASKED, [5, 6]], [1, 2, 3, 4], axis=1)


def test_a_list_of_series_keeps_the_order_of_their_categories():
    x, y = (pd.Series(pd.Categorical(v, [3, 1, 2], ordered=True)) for v in ([3, 3, 3], [1, 2, 2]))
    assert_array_equal(mannwhitneyu([x, x], [y, y], axis=1).statistic, [0, 0])


def stratified(*strata):
    return van_elteren([4, 5, 6] * 2, [1, 2, 3] * 2, strata).pvalue


@pytest.mark.parametrize(
    "narrow",
    [
        DOSE.astype("f4"),
        DOSE.astype("f2"),
        list(DOSE.astype("f4")),
        pd.Series(DOSE, dtype="float32"),
        pd.Series(DOSE, dtype="Float32"),
        pd.Series(DOSE, dtype="float32").astype("category"),
        pl.Series(DOSE).cast(pl.Float32),
    ],
)
def test_strata_of_two_float_types(narrow):
    assert stratified(narrow, DOSE) == stratified(DOSE, narrow) == 0.005
    assert stratified(narrow, np.array(narrow, dtype=float)) == 0.005


def test_only_the_narrow_factor_of_a_stratum_is_rounded():
    wide = pd.DataFrame({"dose": 0.1, "site": np.repeat([2.0**24, 2.0**24 + 1], 3)})
    assert stratified(wide.astype({"dose": "float32"}), wide) == 0.005


def test_strata_that_only_one_float_type_tells_apart():
    with pytest.raises(ValueError, match="`strata` has labels that differ.*one type"):
        stratified(np.float32([0.1] * 6), np.repeat([0.1, 0.1 + 1e-12], 3))


def test_strata_of_other_types_that_are_equal():
    assert (
        stratified([Decimal("0.1")] * 3 + [Decimal("0.7")] * 3, np.repeat([0.1, 0.7], 3)) == 0.005
    )
    months = np.repeat(np.array(["2020-01", "2020-02"], "M8[M]"), 3)
    for other in (months.astype("M8[ns]"), pd.Series(months.astype("M8[s]")), months.tolist()):
        assert stratified(months, other) == 0.005
    gaps = np.repeat([1, 2], 3).astype("m8[D]")
    assert stratified(gaps, gaps.astype("m8[ns]")) == 0.005
    with pytest.raises(TypeError, match="`strata` must hold labels of one kind"):
        stratified(IN_TOKYO[:6], DAYS[:6])


@pytest.mark.parametrize(
    "zoned",
    [
        IN_TOKYO,
        pd.DatetimeIndex(IN_TOKYO),
        IN_TOKYO.astype("category"),
        list(IN_TOKYO),
        [day.to_pydatetime() for day in IN_TOKYO],
        pl.Series(DAYS.to_numpy()).dt.replace_time_zone("Asia/Tokyo"),
    ],
)
def test_dates_with_a_zone_against_dates_without(zoned):
    for test in (wilcoxon, mannwhitneyu):
        with pytest.raises(TypeError, match="`x` and `y` cannot be compared.*time zone"):
            test(zoned, DAYS)
    assert mannwhitneyu(zoned, IN_TOKYO.dt.tz_convert("UTC")).statistic == 32


def test_zones_that_are_mixed_in_one_sample():
    with pytest.raises(TypeError, match="values of `x` cannot be compared.*time zone"):
        mannwhitneyu([IN_TOKYO[0], DAYS[1]], DAYS)
    with pytest.raises(TypeError, match="column 'a' of `x` and column 'b' of `x`.*time zone"):
        mannwhitneyu(pd.DataFrame({"a": IN_TOKYO, "b": DAYS}), DAYS.to_frame())
    with pytest.raises(TypeError, match="time zone"):
        mannwhitneyu([datetime.time(1, tzinfo=datetime.timezone.utc)], [datetime.time(2)])


@pytest.mark.parametrize("holder", [pd.PeriodIndex, pd.Series, list, pd.Categorical])
def test_periods_count_in_their_own_steps(holder):
    x, y = (holder(pd.period_range(start, periods=3, freq="M")) for start in ("2021-01", "2020-12"))
    assert mannwhitneyu(x, y).statistic == 7
    result = wilcoxon(x, y)
    assert (result.statistic, result.pvalue, result.estimate) == (0, 0.25, 1)


def test_periods_that_are_missing_or_of_another_frequency():
    months = pd.Series(pd.PeriodIndex(["2020-01", None, "2020-05"], freq="M"))
    assert mannwhitneyu(months, months[:1], nan_policy="omit").statistic == 1.5
    with pytest.raises(TypeError, match="periods of frequency 'M' and periods of frequency 'D'"):
        mannwhitneyu(months, pd.period_range("2020-01-01", periods=3, freq="D"))


@pytest.mark.parametrize(
    ("origin", "unit"), [(2010, 0.1), (2010, 1 / 365.25), (2_460_000.5, 0.1), (1e5, 0.01)]
)
def test_a_tie_that_is_broken_by_subtracting_large_numbers(origin, unit):
    starts = origin + unit * np.arange(12)
    times = (origin + unit * np.add(np.arange(12), [1] * 6 + [2, 3, 4, 5, 6, 7])) - starts
    x, y = times[::2], times[1::2]
    with pytest.warns(DataWarning, match=r"rounding error.*digits=\d+") as said:
        logrank_test(x, y)
    digits = int(str(said[0].message).rpartition("=")[2].rstrip("."))
    expected = logrank_test(np.rint(x / unit), np.rint(y / unit))
    assert logrank_test(x, y, digits=digits).pvalue == expected.pvalue


SQUARE = np.arange(16).reshape(4, 4) ** 2 % 11


@pytest.mark.parametrize("test", [wilcoxon, mannwhitneyu])
@pytest.mark.parametrize(
    ("frame", "column"),
    [
        (pd.DataFrame(SQUARE, columns=list("ABCD")), "A"),
        (pd.DataFrame(SQUARE), 2),
        (pl.DataFrame(SQUARE, list("ABCD"), orient="row"), "B"),
    ],
)
def test_a_square_table_against_one_of_its_columns(test, frame, column):
    with pytest.warns(DataWarning, match=r"square table.*np.asarray\(y\)\[:, None\]"):
        result = test(frame, frame[column])
    assert_array_equal(result.pvalue, test(SQUARE, np.asarray(frame[column])).pvalue)
    with pytest.warns(DataWarning, match=r"np.asarray\(x\)"):
        test(np.asarray(frame[column]), frame)
    test(frame, np.asarray(frame[column])[:, None])


def test_a_square_table_against_a_value_for_each_column():
    frame = pd.DataFrame(SQUARE + SQUARE.T, columns=list("ABCD"))
    assert_array_equal(wilcoxon(frame, frame.iloc[0]), wilcoxon(frame.values, frame.values[0]))


@pytest.mark.parametrize("holder", [pd.Series, pl.Series])
def test_an_error_about_text_names_the_column_and_the_value(holder):
    named = {"name": "titre", "data" if holder is pd.Series else "values": ["3", "5", "<2"]}
    with pytest.raises(TypeError, match="`y` must.*text, such as '<2', in column 'titre'"):
        mannwhitneyu([1], holder(**named))
    with pytest.raises(TypeError, match="`x` must.*text, such as '<2'\\.$"):
        mannwhitneyu([3, 5, "<2"], [1])


def test_a_table_that_still_holds_its_labels():
    frame = pd.DataFrame({"grade": [1, 2, 3, 4], "arm": list("aabb")})
    with pytest.raises(TypeError, match=r"data.drop\(columns='arm'\) and data\['arm'\]"):
        mannwhitneyu_groups(frame, "arm")
    with pytest.raises(TypeError, match="such as 'a', in column 'arm'"):
        mannwhitneyu_groups(frame, frame["arm"])
    frame["arm"] = pd.Categorical(frame["arm"], ordered=True)
    with pytest.raises(TypeError, match="column 'grade' of `data` and column 'arm' of `data`"):
        mannwhitneyu_groups(frame, frame["arm"])


@pytest.mark.parametrize("cause", [[0, 1, 2, 0], [0, 2, 2, 0], [1, 2, 3, 1], list("abca")])
def test_no_recoding_is_advised_that_would_count_the_censored_as_failures(cause):
    with pytest.raises(ValueError, match="Censoring is not supported") as error:
        bagai_test([1, 2, 3, 4], cause)
    assert "==" not in str(error.value)


def test_three_codes_of_events_are_not_taken_for_rs_two():
    with pytest.raises(ValueError, match="Every other code then counts as censored"):
        logrank_test([1, 2, 3], [4, 5], events=([0, 1, 2], [1, 1]))
