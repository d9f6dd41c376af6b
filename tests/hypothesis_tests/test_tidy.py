"""`groups=` and `blocks=` give what the separate samples give."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankstats as r

TWO = [r.mannwhitneyu, r.ansari, r.mood, r.linear_rank_test, r.logrank_test]
TRENDS = [r.jonckheere_test, r.cuzick_test]
SEVERAL = [r.kruskal, *TRENDS]
BLOCKED = [r.friedmanchisquare, r.page_trend_test]
DOSES = ["low", "mid", "high"]

rng = np.random.default_rng(5)
TABLE = pd.DataFrame(
    {
        "time": rng.integers(1, 9, 18).astype(float),
        "other": rng.integers(0, 3, 18).astype(float),
        "arm": rng.permutation(["placebo"] * 10 + ["drug"] * 8),
        "died": rng.random(18) < 0.7,
        "site": rng.permutation(list("ns") * 9),
        "copies": rng.integers(0, 3, 18),
        "dose": pd.Categorical(DOSES * 6, ["none", *DOSES], ordered=True),
        "subject": np.repeat(list("fedcba"), 3),
    }
).sample(frac=1, random_state=1)
WIDE = TABLE.pivot(index="subject", columns="dose", values="time")[DOSES].to_numpy()


def by_arm(column, table=TABLE):
    return [table[column][table.arm == arm] for arm in ("drug", "placebo")]


def by_dose(column, table=TABLE):
    return [table[column][table.dose == dose] for dose in DOSES]


def from_wide(test, wide, **options):
    return test(wide, **options) if test is r.page_trend_test else test(*wide.T, **options)


def assert_same(found, expected):
    assert np.isfinite(expected.pvalue).all()
    assert_allclose([found.statistic, found.pvalue], list(expected), rtol=1e-11)


HOLDERS = {
    "pandas": lambda column: column,
    "arrays": np.asarray,
    "lists": list,
    "polars": lambda column: pl.Series(column.tolist()),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("test", [*TWO, r.van_elteren])
def test_two_groups_with_every_tag(test, holder):
    hold, columns = HOLDERS[holder], {"counts": "copies"}
    if test in (r.linear_rank_test, r.logrank_test, r.van_elteren):
        columns["strata"] = "site"
    if test is r.logrank_test:
        columns["events"] = "died"
    options = {"alternative": "less"}
    tags = {name: hold(TABLE[column]) for name, column in columns.items()}
    found = test(hold(TABLE.time), groups=hold(TABLE.arm), **tags, **options)
    pairs = {name: by_arm(column) for name, column in columns.items()}
    assert_same(found, test(*by_arm("time"), **pairs, **options))
    assert found.groups == ["drug", "placebo"]


def test_the_result_names_its_groups_wherever_it_is_shown():
    result = r.mannwhitneyu([5, 1, 6, 2], groups=list("baba"))
    assert (result.statistic, result.estimate) == (0, -4)
    assert repr(result).endswith(", groups=['a', 'b'])")
    assert result.to_frame().groups.tolist() == [("a", "b")]
    assert result._replace(pvalue=0.5).groups == ["a", "b"]
    separate = r.mannwhitneyu([1, 2], [5, 6])
    assert separate.groups is None
    assert "groups" not in repr(separate) + str(separate.to_frame().columns)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_categorical_says_which_group_is_first(ordered):
    arm = pd.Categorical(TABLE.arm, ["placebo", "unused", "drug"], ordered=ordered)
    found = r.mannwhitneyu(TABLE.time, groups=arm, alternative="less")
    assert found.groups == ["placebo", "drug"]
    assert_same(found, r.mannwhitneyu(*by_arm("time")[::-1], alternative="less"))


ORDERED = {
    "categorical": (TABLE.dose, DOSES),
    "index": (pd.CategoricalIndex(TABLE.dose), DOSES),
    "frame": (TABLE[["dose"]], [(dose,) for dose in DOSES]),
    "enum": (pl.Series(TABLE.dose.tolist(), dtype=pl.Enum(["none", *DOSES])), DOSES),
    "numbers": (TABLE.dose.cat.codes.astype(int) ** 3, [1, 8, 27]),
    "numbers as categories": (TABLE.dose.cat.codes.astype("category"), [1, 2, 3]),
    "falling numbers": (TABLE.dose.cat.rename_categories([9, 7, 5, 3]), [7, 5, 3]),
}


@pytest.mark.parametrize("kind", ORDERED)
@pytest.mark.parametrize("test", SEVERAL + BLOCKED)
def test_several_groups_are_in_the_order_of_the_doses(test, kind):
    dose, names = ORDERED[kind]
    if test in BLOCKED:
        found, expected = test(TABLE.time, groups=dose, blocks=TABLE.subject), from_wide(test, WIDE)
    else:
        found = test(TABLE.time, groups=dose, counts=TABLE.copies)
        expected = test(*by_dose("time"), counts=by_dose("copies"))
    assert_same(found, expected)
    assert found.groups == names


@pytest.mark.parametrize(
    "dose",
    [
        TABLE.dose.astype(str),
        TABLE.dose.astype(str).astype("category"),
        pl.Series(TABLE.dose.tolist(), dtype=pl.Categorical),
        np.array(TABLE.dose.tolist(), dtype="S"),
        pd.Categorical(TABLE.dose.cat.codes, [2, 3, 1]),
        TABLE[["copies", "site"]],
    ],
)
def test_a_trend_needs_labels_with_an_order(dose):
    for test in TRENDS:
        with pytest.raises(TypeError, match=r"`groups` must have an order.*ordered=True"):
            test(TABLE.time, groups=dose)
    with pytest.raises(TypeError, match="`groups` must have an order"):
        r.page_trend_test(TABLE.time, groups=dose, blocks=TABLE.subject)
    assert 0 < r.kruskal(TABLE.time, groups=dose, method="asymptotic").pvalue < 1


def test_doses_and_predicted_ranks_follow_the_groups():
    found = r.cuzick_test(TABLE.time, groups=TABLE.dose, doses=[0, 1, 10])
    assert_same(found, r.cuzick_test(*by_dose("time"), doses=[0, 1, 10]))
    with pytest.raises(ValueError, match="`doses`.*each of the 3 samples; got 4"):
        r.cuzick_test(TABLE.time, groups=TABLE.dose, doses=[0, 1, 2, 3])
    found = r.page_trend_test(TABLE.time, False, [2, 3, 1], groups=TABLE.dose, blocks=TABLE.subject)
    assert_same(found, r.page_trend_test(WIDE, predicted_ranks=[2, 3, 1]))


@pytest.mark.parametrize("form", [pd.DataFrame, sparse.csr_array, sparse.coo_matrix, np.transpose])
@pytest.mark.parametrize(("test", "by"), [(r.mannwhitneyu, "arm"), (r.kruskal, "dose")])
def test_a_batch_is_split_along_its_observations(test, by, form):
    columns = ["time", "other"]
    data = TABLE[columns] if form is pd.DataFrame else form(TABLE[columns].to_numpy())
    found = test(data, groups=TABLE[by], axis=int(form is np.transpose))
    assert_same(found, test(*(by_arm if by == "arm" else by_dose)(columns)))
    assert found.to_frame().index.tolist() == (columns if form is pd.DataFrame else [0, 1])


@pytest.mark.parametrize("test", BLOCKED)
def test_a_batch_of_long_tables(test):
    labels = {"groups": TABLE.dose, "blocks": TABLE.subject}
    found = test(TABLE[["time", "other"]], **labels).to_frame().pvalue
    assert_allclose(found, [test(TABLE[column], **labels).pvalue for column in found.index])


def test_each_test_of_a_batch_may_have_its_own_events():
    events = np.column_stack([TABLE.died, TABLE.copies > 0])
    found = r.logrank_test(TABLE[["time", "time"]], groups=TABLE.arm, events=events)
    alone = [r.logrank_test(TABLE.time, groups=TABLE.arm, events=own)[0] for own in events.T]
    assert_allclose(found.statistic, alone)
    assert alone[0] != alone[1]


@pytest.mark.parametrize("column", ["time", "arm", "died", "site"])
def test_a_missing_entry_follows_nan_policy(column):
    table = TABLE.astype({column: object})
    table.iloc[3, table.columns.get_loc(column)] = None

    def test(table, **options):
        tags = {"groups": table.arm, "events": table.died, "strata": table.site}
        return r.logrank_test(table.time, **tags, **options)

    assert_same(test(table, nan_policy="omit"), test(TABLE.drop(TABLE.index[3])))
    name = {"time": "x", "arm": "groups", "died": "events", "site": "strata"}[column]
    with pytest.raises(ValueError, match=f"`{name}.*` has missing"):
        test(table, nan_policy="raise")
    if column == "arm":
        with pytest.warns(r.DataWarning, match="`groups` has missing labels"):
            assert np.isnan(test(table).pvalue)
    else:
        assert np.isnan(test(table).pvalue)


@pytest.mark.parametrize("name", ["groups", "strata"])
def test_a_masked_label_leaves_its_observation_out(name):
    tags = {"groups": np.array(TABLE.arm), "strata": np.array(TABLE.site)}
    expected = r.van_elteren(TABLE.time[1:], **{key: own[1:] for key, own in tags.items()})
    tags[name] = np.ma.array(tags[name], mask=np.arange(18) == 0)
    assert_same(r.van_elteren(TABLE.time, **tags), expected)


@pytest.mark.parametrize("test", BLOCKED)
def test_a_block_that_lacks_a_treatment_follows_nan_policy(test):
    table = TABLE[(TABLE.subject != "a") | (TABLE.dose != "mid")]
    labels = {"groups": table.dose, "blocks": table.subject}
    assert_same(test(table.time, **labels, nan_policy="omit"), from_wide(test, WIDE[1:]))
    with pytest.raises(ValueError, match="'a' has no value under 'mid', and `nan_policy`"):
        test(table.time, **labels, nan_policy="raise")
    with pytest.warns(r.DataWarning, match="'a' has no value under 'mid'"):
        assert np.isnan(test(table.time, **labels, nan_policy="propagate").pvalue)


@pytest.mark.parametrize("test", BLOCKED)
def test_a_subject_seen_twice_under_one_treatment(test):
    subject = TABLE.subject.replace("a", "b")
    with pytest.raises(ValueError, match="`blocks`.*'b' appears 2 times under 'low'"):
        test(TABLE.time, groups=TABLE.dose, blocks=subject, nan_policy="omit")


@pytest.mark.parametrize("name", ["groups", "events", "strata", "counts"])
def test_a_column_in_another_order_is_warned_of(name):
    tags = {"groups": TABLE.arm, "events": TABLE.died, "strata": TABLE.site, "counts": TABLE.copies}
    tags[name] = tags[name].sort_index()
    with pytest.warns(r.DataWarning, match=f"`x` and `{name}` have the same labels in another"):
        r.logrank_test(TABLE.time, **tags)


@pytest.mark.parametrize("third", [[7, 8, 9], np.array([7.5, 8]), pd.Series([1, 2]), (0, 1)])
@pytest.mark.parametrize("test", [*TWO, r.van_elteren])
def test_three_groups_in_a_test_of_two(test, third):
    advice = "`kruskal`, and `mannwhitneyu_groups`"
    with pytest.raises(TypeError, match=advice):
        test([1, 2, 3], [4, 5, 6], third)
    with pytest.raises(ValueError, match=advice):
        test([1, 2, 3], [4, 5, 6], third, third)
    strata = {"strata": TABLE.site} if test is r.van_elteren else {}
    with pytest.raises(ValueError, match=f"has 3: 'low', 'mid', 'high'.*{advice}"):
        test(TABLE.time, groups=TABLE.dose, **strata)


def test_the_error_for_many_groups_lists_only_the_first_ten():
    with pytest.raises(ValueError, match=r"has 12: 0, 1, .* 8, 9, \.\.\."):
        r.mannwhitneyu(np.arange(12), groups=np.arange(12))


def test_a_third_sample_in_the_place_of_the_strata_is_told_their_form():
    with pytest.raises(TypeError, match="`strata` must be a pair"):
        r.van_elteren([1, 2, 3], [4, 5, 6], [7, 8, 9])


def test_a_third_argument_that_is_an_option_is_no_sample():
    x, y = np.arange(12).reshape(2, 2, 3)
    assert_same(r.mood(x, y**2, (0, 1)), r.mood(x.ravel(), y.ravel() ** 2))
    assert r.van_elteren([1, 2], [3, 4], np.array([[0, 1], [0, 1]])).pvalue == 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: r.mannwhitneyu(t.time), "neither `y` nor `groups`"),
        (lambda t: r.mannwhitneyu(t.time, t.time, groups=t.arm), "both `y` and `groups`"),
        (lambda t: r.kruskal(t.time, t.time, groups=t.arm), "one argument that has all"),
        (lambda t: r.kruskal(t, groups="arm"), "`samples.0.` must hold real"),
        (lambda t: r.kruskal(t.time, groups="arm"), "pass the column itself"),
        (lambda t: r.kruskal(t.time, groups=t.arm[1:]), "each of the 18 observations"),
        (lambda t: r.kruskal(t.time, groups=["a"] * 18), "at least two distinct labels"),
        (lambda t: r.kruskal(np.ones((9, 2)), groups=t.arm, axis=None), "along one axis"),
        (lambda t: r.kruskal(t.time, groups=t.arm, counts=t.arm == "drug"), "'placebo'.*all 0"),
        (lambda t: r.van_elteren(t.time, groups=t.arm), "`strata` must be"),
        (lambda t: r.van_elteren(t.time, groups=t.arm, strata=t.site[1:]), "`strata` must be one"),
        (lambda t: r.logrank_test(t.time, groups=t.arm, events=[t.died] * 2), "`events` must be"),
        (lambda t: r.logrank_test(stats.CensoredData(t.time), groups=t.arm), "`groups`.*Censored"),
        (lambda t: r.friedmanchisquare(t.time, groups=t.dose), "Got only `groups`"),
        (lambda t: r.page_trend_test(t.time, blocks=t.subject), "Got only `blocks`"),
        (lambda t: r.page_trend_test([1, 2, 3], groups=[1, 2, 3], blocks=[0] * 3), "got 1 and 3"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(TABLE)


@given(st.lists(st.tuples(st.integers(0, 3), st.booleans()), min_size=2, max_size=8))
def test_the_first_label_is_x_against_enumeration(rows):
    values, labels = map(np.array, zip(*rows, (1, False), (2, True)))
    ranks, before = stats.rankdata(values), values.copy()
    sums = [sum(draw) for draw in itertools.combinations(ranks, (~labels).sum())]
    found = r.mannwhitneyu(values, groups=labels, alternative="greater")
    assert_allclose(found.pvalue, np.mean(np.array(sums) >= ranks[~labels].sum()), rtol=1e-11)
    assert_array_equal(values, before)
