"""Data as people hold it gives the answer of a clean float64 array."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rankstats import (
    DataWarning,
    SmallSampleWarning,
    ansari,
    bagai_test,
    linear_rank_test,
    mannwhitneyu,
    mood,
    wilcoxon,
)

X, Y = [3, 7, 7, 1, 9, 4, 8, 6], [2, 7, 0, 4, 4, 5, 1, 3]
LABELS = list("jihgfedcba")
START = datetime.datetime(2020, 1, 1)
DTYPES = [
    np.int8,
    np.uint8,
    np.int16,
    np.uint32,
    np.int64,
    np.uint64,
    np.float16,
    np.float32,
    np.longdouble,
]

HOLDERS = {
    "tuple": tuple,
    **{dtype.__name__: lambda v, dtype=dtype: np.array(v, dtype) for dtype in DTYPES},
    "above 2**53": lambda v: np.array(v) + 2**62,
    "above 2**63": lambda v: np.array(v, np.uint64) + np.uint64(2**63),
    "long integers": lambda v: [10**30 + i for i in v],
    "Decimal": lambda v: [Decimal(i) / 10 for i in v],
    "long Decimal": lambda v: [1 + Decimal(i) / 10**25 for i in v],
    "Fraction": lambda v: [Fraction(i, 3) for i in v],
    "tenths": lambda v: np.array(v) / 10 + 100,
    "float32 tenths": lambda v: (np.array(v) / 10 + 100).astype(np.float32),
    "thirds": lambda v: np.array(v) / 3.1,
    "datetime64": lambda v: np.datetime64("2020-01-01", "ns") + np.array(v),
    "timedelta64": lambda v: np.array(v, "m8[s]"),
    "datetime": lambda v: [START + datetime.timedelta(microseconds=i) for i in v],
    "date": lambda v: [datetime.date(2020, 1, 1 + i) for i in v],
    "timedelta": lambda v: [datetime.timedelta(days=i) for i in v],
    "time": lambda v: [datetime.time(23, 59, 59, i) for i in v],
    "time with a zone": lambda v: [
        datetime.time(2 * i, tzinfo=datetime.timezone(datetime.timedelta(hours=i))) for i in v
    ],
    "masked": lambda v: np.ma.array([*v, 99], mask=[0] * len(v) + [1]),
    "pandas": lambda v: pd.Series(v, index=range(len(v), 0, -1)),
    "pandas Int64": lambda v: pd.Series([2**62 + i for i in v], dtype="Int64"),
    "pandas Float32": lambda v: pd.array(v, dtype="Float32"),
    "pandas time zone": lambda v: pd.Series(pd.to_datetime(v, utc=True)).dt.tz_convert(
        "Asia/Tokyo"
    ),
    "pandas Timestamps": lambda v: list(pd.to_datetime(v)),
    "pandas ordered": lambda v: pd.Series(
        pd.Categorical([LABELS[i] for i in v], LABELS, ordered=True)
    ),
    "pandas numeric categories": pd.Categorical,
    "pandas ordered numbers": lambda v: pd.Categorical(v, ordered=True),
    "pandas numbers in reverse": lambda v: pd.Categorical(
        [-(i**3) for i in v], [-(i**3) for i in range(10)], ordered=True
    ),
    "pandas date categories": lambda v: pd.Categorical(pd.to_datetime(v), ordered=True),
    "pandas label 'columns'": lambda v: pd.Series(v, ["columns", *"abcdefg"]),
    "polars Time": lambda v: pl.Series(v).cast(pl.Time),
    "polars": pl.Series,
    "polars Decimal": lambda v: pl.Series([Decimal(i) / 10 for i in v]),
    "polars Date": lambda v: pl.Series([datetime.date(2020, 1, 1 + i) for i in v]),
    "polars Enum": lambda v: pl.Series([LABELS[i] for i in v], dtype=pl.Enum(LABELS)),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("test", [mannwhitneyu, wilcoxon, ansari, mood, linear_rank_test])
def test_the_holder_changes_nothing(holder, test):
    hold = HOLDERS[holder]
    assert test(hold(X), hold(Y)) == test(np.array(X, float), np.array(Y, float))


@pytest.mark.parametrize(
    "hold",
    [
        lambda v: [*v, None],
        lambda v: [*v, pd.NA],
        lambda v: [*map(Decimal, v), Decimal("NaN")],
        lambda v: [*(2**70 + i for i in v), np.nan],
        lambda v: np.array([*v, "NaT"], "m8[s]"),
        lambda v: pd.Series([*(2**62 + i for i in v), pd.NA], dtype="Int64"),
        lambda v: pd.Categorical([*v, None], range(10), ordered=True),
        lambda v: pl.Series([*(2**62 + i for i in v), None]),
    ],
)
@pytest.mark.parametrize("test", [mannwhitneyu, wilcoxon])
def test_missing_values(hold, test):
    assert test(hold(X), hold(Y), nan_policy="omit") == test(X, Y)
    propagated = test(hold(X), hold(Y))
    assert np.isnan(
        [*propagated, propagated.logpvalue, propagated.confidence_interval().confidence_level]
    ).all()
    assert propagated.method == "none"
    with pytest.raises(ValueError, match="contains nan.*`x`"):
        test(hold(X), hold(Y), nan_policy="raise")


def test_data_frames_with_mixed_nullable_columns():
    x = pd.DataFrame(
        {
            "a": pd.array([*X, None], "Int64"),
            "b": [*Y, 2.5],
            "c": pd.array([i > 4 for i in X] + [None], "boolean"),
        }
    )
    expected = [mannwhitneyu(v, Y).pvalue for v in (X, [*Y, 2.5], [float(i > 4) for i in X])]
    assert_array_equal(mannwhitneyu(x, np.array(Y)[:, None], nan_policy="omit").pvalue, expected)
    assert mannwhitneyu(pl.DataFrame({"a": X}), pl.DataFrame({"a": Y})).pvalue[0] == expected[0]


def test_samples_of_different_types():
    assert mannwhitneyu([2**53 + 1], [2.0**53, 0.5]).statistic == 2
    assert mannwhitneyu([2**53 + 1, 0.5], [2**53]).statistic == 1
    assert mannwhitneyu(np.array([2**63], np.uint64), np.array([2**63 - 1, -1])).statistic == 2
    assert mannwhitneyu([Decimal("0.1")], [0.1]).statistic == 0.5
    assert mannwhitneyu(np.array([1], "m8[m]"), np.array([59, 60, 61], "m8[s]")).statistic == 1.5
    assert mannwhitneyu(range(5), [True, False]).statistic == 8
    assert (
        wilcoxon(np.array([2**63 - 1, 5]), np.array([-(2**63), 7]), alternative="less").statistic
        == 2
    )


def test_data_as_scores_keep_their_digits_or_are_refused():
    expected = linear_rank_test(X, Y, "identity").pvalue
    for holder in ("above 2**53", "Decimal", "float32 tenths", "datetime64", "thirds"):
        assert (
            linear_rank_test(HOLDERS[holder](X), HOLDERS[holder](Y), "identity").pvalue == expected
        )
    with pytest.raises(ValueError, match="`x` and `y` must fit"):
        linear_rank_test(HOLDERS["long integers"](X), HOLDERS["long integers"](Y), "identity")


def test_float32_loses_nothing():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 20_000)).astype(np.float32)
    for test in (mannwhitneyu, wilcoxon):
        assert test(x, y) == test(x.astype(float), y.astype(float))


def test_infinities_are_ordered():
    assert mannwhitneyu([np.inf, 2, -np.inf], [np.inf, 1]) == mannwhitneyu([9, 2, -9], [9, 1])
    assert wilcoxon([np.inf, 2, np.inf, 0.3], [1, 3, np.inf, np.inf]) == wilcoxon([9, -1, 0, -9])
    assert mannwhitneyu([np.inf, 2, 3], [1]).estimate == 2
    assert mannwhitneyu([np.inf, np.inf, 3], [1]).estimate == np.inf


def test_differences_within_rounding_are_ties():
    assert wilcoxon([0.3, 0.5, 3], [0.1, 0.7, 1]) == wilcoxon([2, -2, 20])
    assert wilcoxon([0.1 + 0.2, 1, np.pi], [0.3, 2, 1]) == wilcoxon([0, -1, 2])
    assert wilcoxon([0.3, 0.5, np.pi], [0.1, 0.7, 1]) == wilcoxon([2, -2, 20])
    with pytest.warns(DataWarning, match="rounding"):
        assert wilcoxon([1 + 1e-14, 0, np.pi], [0, 1, 1]) == wilcoxon([2, -1, 3])
    assert wilcoxon([2.0**52 + 1, 2.0**52, np.pi], [2.0**52, 2.0**52 + 2, 0]) == wilcoxon(
        [1, -2, 3]
    )


def test_digits_covers_noise_from_upstream():
    noise = 1 + 1e-9 * np.random.default_rng(0).normal(size=(2, 8))
    x, y = np.array([X, Y]) * noise * 1e-30
    assert mannwhitneyu(x, y) != mannwhitneyu(X, Y)
    assert mannwhitneyu(x, y, digits=6) == mannwhitneyu(X, Y)
    d = np.subtract(X, Y)
    assert wilcoxon(d * noise[0], digits=6) == wilcoxon(d)
    assert bagai_test(x, d > 0, digits=6) == bagai_test(X, d > 0)


def test_a_shift_in_time_is_a_duration():
    days = np.datetime64("2020-01-01") + np.array([X, Y])
    result, plain = mannwhitneyu(days[0, :2], days[1, :1]), mannwhitneyu(X[:2], Y[:1])
    assert result.estimate == np.timedelta64(int(plain.estimate), "D")
    assert wilcoxon(days[0, :2], days[1, :2]).estimate == np.timedelta64(12, "h")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (["1", "2"], "text"),
        ("12", "text"),
        (pd.Series(["a", "b"]), "text"),
        (pl.Series(["a", "b"]), "text"),
        ([1, "2", None], "text"),
        ([1j, 2], "complex"),
        (pd.Categorical(["1", "2"]), "unordered"),
        (pl.Series(["a"], dtype=pl.Categorical), "unordered"),
        ({1, 2}, "set"),
        ([[1, 2], [3]], "rectangular"),
        (np.array([1, 2], "m8[s]"), "one kind"),
    ],
)
def test_what_cannot_be_ranked(bad, message):
    with pytest.raises(ValueError, match=f"`y`.*{message}"):
        mannwhitneyu(X, bad)


def test_numeric_categories_are_numbers():
    x, y = [50, 50, 50, 10, 10, 10, 0, 0], [10, 10, 10, 2, 2, 2, 2, 2]
    held = [pd.Categorical(v, [0, 1, 2, 10, 50], ordered=True) for v in (x, y)]
    assert wilcoxon(*held).pvalue == 0.03125
    assert wilcoxon(held[0], 10) == wilcoxon(x, 10)
    assert mannwhitneyu(*held).estimate == mannwhitneyu(x, y).estimate


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "hold",
    [
        lambda v: pl.Series(np.vstack([v, [np.nan, np.nan]])),
        lambda v: pl.Series([*v.tolist(), None], dtype=pl.Array(pl.Int64, 2)),
        lambda v: np.ma.masked_equal(np.matrix([*v, [99, 99]]), 99),
    ],
)
def test_other_holders_of_matrices(hold):
    x, y = np.reshape([X, Y], (2, 4, 2))
    assert_array_equal(mannwhitneyu(hold(x), hold(y), nan_policy="omit"), mannwhitneyu(x, y))


@pytest.mark.parametrize("axis", [range(2), np.arange(2), [1, 0], np.array([0, -1])])
def test_axes_in_any_sequence(axis):
    assert mannwhitneyu(*np.reshape([X, Y], (2, 4, 2)), axis=axis) == mannwhitneyu(X, Y)
    assert mannwhitneyu(X, Y, axis=np.array(0)) == mannwhitneyu(X, Y)
    with pytest.raises(np.exceptions.AxisError, match="`axis` must not repeat"):
        mannwhitneyu([X], [Y], axis=(1, -1))


def test_categories_must_be_the_same():
    x, y = (pd.Categorical(["a", "b"], list(order), ordered=True) for order in ("ab", "ba"))
    with pytest.raises(TypeError, match="one kind"):
        mannwhitneyu(x, y)


@pytest.mark.parametrize("cause", [[0, 1, 2], [0, 0.5, 1], ["0", "1", "1"], [1, 0], [1]])
def test_a_bad_cause(cause):
    with pytest.raises(ValueError, match="`cause`"):
        bagai_test([1, 2, 3], cause)


def test_mismatched_pairs():
    with pytest.raises(ValueError, match="`x` and `y` must have the same length"):
        wilcoxon([1, 2, 3], [1, 2])


@pytest.mark.parametrize(
    "call",
    [
        lambda: mannwhitneyu([], X),
        lambda: mannwhitneyu([np.nan], X, nan_policy="omit"),
        lambda: wilcoxon([]),
        lambda: bagai_test([], []),
        lambda: mood([1], [2]),
    ],
)
def test_too_small_a_sample_warns_and_gives_nan(call):
    with pytest.warns(SmallSampleWarning):
        assert np.isnan(call()).all()


def test_inputs_are_neither_changed_nor_kept():
    x, y = np.array(X, float), np.array(Y, float)
    x.flags.writeable = False
    results = mannwhitneyu(x, y, digits=3), mannwhitneyu(x, y), wilcoxon(y)
    assert y.tolist() == Y
    y[:] = 1000
    assert [result.estimate for result in results] == [mannwhitneyu(X, Y).estimate] * 2 + [
        wilcoxon(Y).estimate
    ]
