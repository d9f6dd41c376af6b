import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import rankstats
from rankstats._methods.auto import AutoMethod
from tests.patterns import two_samples

MIX = [
    "untied",
    "untied",
    "one decimal",
    "Poisson(0.5)",
    "Poisson(0.5)",
    "five values",
    "two values",
    "all equal",
]
TESTS = {
    "mannwhitneyu": rankstats.mannwhitneyu,
    "distance": partial(rankstats.mannwhitneyu, two_sided="distance", midp=True),
    "wilcoxon": partial(rankstats.wilcoxon, zero_method="pratt"),
    "mood": rankstats.mood,
    "klotz": partial(rankstats.linear_rank_test, scores="klotz"),
    "identity": partial(rankstats.linear_rank_test, scores="identity"),
    "bagai": lambda x, y, **options: rankstats.bagai_test(x, y > 0, **options),
}


def mixed_rows(size, repeats=2):
    rows = [two_samples(pattern, size, size, seed) for seed, pattern in enumerate(MIX * repeats)]
    return np.array(rows).transpose(1, 0, 2)


def assert_rows_as_alone(test, x, y, **options):
    batch = test(x, y, axis=1, **options)
    alone = [test(a, b, **options) for a, b in zip(x, y)]
    for field in ("statistic", "pvalue", "logpvalue", "zstatistic", "method"):
        assert_array_equal(getattr(batch, field), [getattr(one, field) for one in alone])


@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("method", ["auto", "saddlepoint", "normal", "edgeworth"])
def test_each_row_gets_the_very_answer_that_it_gets_alone(name, method):
    x, y = mixed_rows(12)
    x[2, :3] = x[4, 5] = np.nan
    assert_rows_as_alone(TESTS[name], x, y, method=method, nan_policy="omit")


def test_rows_that_share_a_tilt_or_a_seed():
    x, y = mixed_rows(150)
    assert_rows_as_alone(rankstats.mannwhitneyu, x + np.arange(16)[:, None] // 3, y, digits=10)
    seed = "rng" if hasattr(stats.PermutationMethod(), "rng") else "random_state"
    batch = rankstats.mannwhitneyu(x, y, axis=1, method=stats.PermutationMethod(99, **{seed: 1}))
    assert (
        batch.pvalue[5]
        == rankstats.mannwhitneyu(
            x[5], y[5], method=stats.PermutationMethod(99, **{seed: 1})
        ).pvalue
    )


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_batch_advances_its_generator_as_its_longest_row_would(generator):
    x, y = np.random.default_rng(0).normal(size=(2, 3, 12))
    x[0, 2:] = y[0, 2:] = x[2, 9:] = np.nan  # the first row is enumerated, and draws nothing
    batch, alone = (stats.PermutationMethod(999, random_state=generator(1)) for _ in range(2))
    found = [rankstats.mannwhitneyu(x, y, axis=1, nan_policy="omit", method=batch) for _ in "123"]
    expected = [rankstats.mannwhitneyu(x[1], y[1], method=alone).pvalue for _ in "123"]
    assert [result.pvalue[1] for result in found] == expected
    assert len(set(expected)) == 3


def test_auto_decides_row_by_row():
    x, y = mixed_rows(40, 1)
    methods = rankstats.linear_rank_test(x, y, "savage", axis=1).method
    assert (methods[0], methods[-2]) == ("saddlepoint", "exact")


def test_rows_with_one_law_share_it():
    x, y = np.random.default_rng(0).normal(size=(2, 500, 30))
    x[250:, 0] = x[250:, 1] = -100
    with mock.patch.object(
        AutoMethod, "_evaluator", autospec=True, side_effect=AutoMethod._evaluator
    ) as made:
        rankstats.mannwhitneyu(x, y, axis=1)
    assert made.call_count == 2


def test_workers_give_the_serial_answers():
    x, y = mixed_rows(30, 5)
    serial = rankstats.mannwhitneyu(x, y, axis=1).pvalue
    with ThreadPoolExecutor(3) as pool:
        mapper = mock.Mock(side_effect=pool.map)
        assert_array_equal(rankstats.mannwhitneyu(x, y, axis=1, workers=mapper).pvalue, serial)
    assert mapper.called
    for workers in (2, -1):
        assert_array_equal(rankstats.mannwhitneyu(x, y, axis=1, workers=workers).pvalue, serial)


def test_a_workers_warning_reaches_the_caller():
    x = np.arange(20.0) + np.zeros((2, 1))
    x[1, 0] = 1
    with pytest.warns(rankstats.ApproximationWarning, match="2 of the 2"):
        rankstats.mannwhitneyu(x, x + 17.5, axis=1, method=rankstats.EdgeworthMethod(1), workers=2)


def test_the_progress_bar(capsys, monkeypatch):
    x, y = mixed_rows(10)
    rankstats.mannwhitneyu(x, y, axis=1, progress=True)
    assert "16/16" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="`progress` extra"):
        rankstats.mannwhitneyu(x, y, axis=1, progress=True)


def test_under_dask():
    x, y = mixed_rows(20)
    test = partial(rankstats.mannwhitneyu, axis=-1)
    chunked = (da.from_array(a, chunks=(5, -1)) for a in (x, y))
    _, pvalue = da.apply_gufunc(test, "(i),(j)->(),()", *chunked, output_dtypes=(float, float))
    assert_array_equal(pvalue.compute(), test(x, y).pvalue)
