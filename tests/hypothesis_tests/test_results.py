"""Results behave as named tuples wherever SciPy's do."""

import copy
import dataclasses
import pickle

import dask
import dask.bag
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import rankstats

X, Y = [1, 2, 3, 7], [4, 5, 6, 8, 9]
RESULTS = {
    "shift": rankstats.mannwhitneyu(X, Y),
    "plain": rankstats.ansari(X, Y),
    "interval": rankstats.mannwhitneyu(X, Y).confidence_interval(0.8),
}


@pytest.fixture(params=RESULTS)
def result(request):
    return RESULTS[request.param]


def test_the_result_unpacks_pickles_and_prints():
    result = rankstats.mannwhitneyu([1, 2, 3], [4, 5, 6], alternative="less")
    statistic, pvalue = copy = pickle.loads(pickle.dumps(result))
    assert (statistic, pvalue, copy.method, copy.estimate) == (0, 0.05, "exact", -3)
    assert copy.zstatistic == pytest.approx(-4.5 / 5.25**0.5)
    assert "pvalue=0.05," in repr(copy)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_list_of_results_is_a_table_as_scipys_is(frame):
    ours, theirs = (
        frame([module.mannwhitneyu(X, y, method="asymptotic") for y in (Y, Y[:3])])
        for module in (rankstats, stats)
    )
    assert list(ours.columns) == list(theirs.columns)
    np.testing.assert_allclose(ours.to_numpy(), theirs.to_numpy(), rtol=1e-12)


def test_copies_keep_everything(result):
    with dask.config.set(scheduler="synchronous"):
        (bagged,) = dask.bag.from_sequence([result]).map(lambda r: r).compute()
        delayed = dask.delayed(lambda r: r)(result).compute()
    for other in (copy.copy(result), copy.deepcopy(result), result._replace(), bagged, delayed):
        assert (type(other), other._asdict()) == (type(result), result._asdict())
        assert getattr(other, "estimate", None) == getattr(result, "estimate", None)


def test_it_can_be_rebuilt_from_its_two_items(result):
    holder = dataclasses.make_dataclass("Holder", ["held"])(result)
    named = type(result)(**dict(zip(result._fields, result)))
    for rebuilt in (dataclasses.asdict(holder)["held"], result._make(result), named):
        assert (type(rebuilt), rebuilt) == (type(result), result)
        assert f"{result._extras[0]}=None" in repr(rebuilt)
    with pytest.raises(TypeError, match="once each"):
        type(result)(1)


def test_a_rebuilt_result_says_why_it_has_no_estimate():
    with pytest.raises(AttributeError, match="rebuilt"):
        RESULTS["shift"]._make([1, 0.5]).confidence_interval()


def test_replace():
    result = RESULTS["shift"]
    changed = result._replace(pvalue=0.25)
    assert changed == (result.statistic, 0.25) == (changed.statistic, changed.pvalue)
    assert (changed.logpvalue, changed.method) == (pytest.approx(np.log(0.25)), "exact")
    with pytest.raises(ValueError, match="pvalu"):
        result._replace(pvalu=0.25)


def test_fields_are_read_only(result):
    for name in result._asdict():
        with pytest.raises(AttributeError, match=name):
            setattr(result, name, 0)
        with pytest.raises(AttributeError, match=name):
            delattr(result, name)


def test_pattern_matching():
    match RESULTS["shift"]:
        case rankstats.RankTestResult(statistic, pvalue):
            assert (statistic, pvalue) == RESULTS["shift"]
        case _:
            pytest.fail("no match")
