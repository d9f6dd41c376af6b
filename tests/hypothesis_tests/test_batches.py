import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from dask import distributed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankstats
from rankstats._methods.auto import AutoMethod
from tests.patterns import rows_of, two_samples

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
    assert_array_equal(batch.method, [one.method for one in alone])
    for field in ("statistic", "pvalue", "logpvalue", "zstatistic"):
        expected = [getattr(one, field) for one in alone]
        assert_allclose(
            getattr(batch, field), expected, rtol=1e-11, atol=1e-12 * (field != "pvalue")
        )


@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("method", ["auto", "saddlepoint", "normal", "edgeworth"])
def test_each_row_gets_the_answer_that_it_gets_alone(name, method):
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
    assert (methods[0], methods[-2]) == ("bounded", "exact")


def test_rows_with_one_law_share_it():
    x, y = np.random.default_rng(0).normal(size=(2, 500, 30))
    x[250:, 0] = x[250:, 1] = -100
    with mock.patch.object(
        AutoMethod, "_evaluator", autospec=True, side_effect=AutoMethod._evaluator
    ) as made:
        rankstats.mannwhitneyu(x, y, axis=1, method="auto")
    assert made.call_count == 1  # the tied law goes to a batch solver


def test_workers_give_the_serial_answers():
    x, y = mixed_rows(30, 5)
    serial = rankstats.mannwhitneyu(x, y, axis=1).pvalue
    with ThreadPoolExecutor(3) as pool:
        mapper = mock.Mock(side_effect=pool.map)
        assert_array_equal(rankstats.mannwhitneyu(x, y, axis=1, workers=mapper).pvalue, serial)
    assert mapper.called
    assert_array_equal(rankstats.mannwhitneyu(x, y, axis=1, workers=2).pvalue, serial)


def test_workers_and_progress_on_sparse_groups(capsys):
    x, y = rows_of("single cell", 150, 20, 25)
    data, labels = sparse.csr_array(np.hstack([x, y]).T), np.arange(45) // 20
    result = rankstats.mannwhitneyu_groups(data, labels, workers=2, progress=True)
    assert "450/450" in capsys.readouterr().err
    assert_array_equal(result.pvalue, rankstats.mannwhitneyu_groups(data, labels).pvalue)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_on_a_dask_cluster():
    x, y = rows_of("counts", 300, 12, 15)
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
    ):
        found = rankstats.mannwhitneyu(x, y, axis=1, workers=client.map)
        with mock.patch("rankstats._hypothesis.run.by_features._CHUNK_ENTRIES", 500):
            data, labels = sparse.csr_array(np.hstack([x, y]).T), np.arange(27) // 12
            held = da.from_array(data.toarray(), chunks=(10, 100))
            in_chunks = rankstats.mannwhitneyu_groups(held, labels, workers=client.map)
    assert stream.data
    assert_allclose(in_chunks.pvalue, rankstats.mannwhitneyu_groups(data, labels).pvalue, 1e-12)
    assert_array_equal(found.pvalue, rankstats.mannwhitneyu(x, y, axis=1).pvalue)


@pytest.mark.parametrize("test", [rankstats.mannwhitneyu, rankstats.wilcoxon])
def test_working_memory_does_not_grow_with_the_rows(test, monkeypatch):
    monkeypatch.setattr("rankstats._samples.rows.CHUNK", 1 << 15)
    peaks = []
    for rows in (2000, 5000):  # both in several chunks
        x, y = rows_of("one decimal", rows, 16, 16)
        tracemalloc.start()
        test(x, y, axis=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The copy of the data and the results grow; they take under 1,000 bytes a row.
    assert peaks[1] - peaks[0] < 1000 * 3000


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
    assert_allclose(pvalue.compute(), test(x, y).pvalue, rtol=1e-11)
