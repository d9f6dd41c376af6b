"""Many features are read a chunk at a time, whatever holds them."""

import tracemalloc
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from rankstats import (
    DataWarning,
    ExactMethod,
    ExactTooLargeError,
    mannwhitneyu,
    mannwhitneyu_groups,
)
from rankstats._hypothesis.run import by_features
from rankstats._samples import matrix

RNG = np.random.default_rng(0)
DATA = RNG.poisson(RNG.uniform(0, 1.5, 23), (30, 23)) * RNG.choice([-1, 1, 2.5], (30, 23))
LABELS = np.arange(30) % 3


@pytest.fixture(autouse=True)
def small_chunks():
    sizes = mock.patch.multiple(matrix, _LEAST_SLAB=50, _READ_AT_ONCE=200)
    with sizes, mock.patch.object(by_features, "_CHUNK_ENTRIES", 250):
        yield


def expected(data=DATA, **options):
    tests = [mannwhitneyu(data[a == LABELS], data[a != LABELS], **options) for a in range(3)]
    return [test.pvalue for test in tests]


HOLDERS = {
    "array": np.array,
    "big-endian": lambda data: data.astype(">f8"),
    "half precision": lambda data: data.astype(np.float16),
    "objects": lambda data: data.astype(object),
    "frame": pd.DataFrame,
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "dok": sparse.dok_array,
    "dask": lambda data: da.from_array(data, chunks=(7, 5)),
    "sparse dask": lambda data: da.from_array(sparse.csr_matrix(data), (7, -1), asarray=False),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("axis", [0, 1])
def test_every_holder_gives_each_features_own_tests(holder, axis):
    data = HOLDERS[holder](DATA.T if axis else DATA)
    assert_allclose(mannwhitneyu_groups(data, LABELS, axis=axis).pvalue, expected(), rtol=1e-12)


def test_masks_and_further_axes():
    masked = np.ma.masked_equal(DATA, 2)
    assert_allclose(mannwhitneyu_groups(masked, LABELS).pvalue, expected(masked), rtol=1e-12)
    cube = DATA[:, :22].reshape(30, 2, 11)
    assert_allclose(mannwhitneyu_groups(cube, LABELS).pvalue, expected(cube), rtol=1e-12)


def test_repeated_entries_are_summed_and_the_input_is_kept():
    coo = sparse.coo_array(DATA / 2)
    order = np.tile(coo.row, 2).argsort(kind="stable")
    parts = np.tile(coo.data, 2)[order], np.tile(coo.col, 2)[order], 2 * coo.tocsr().indptr
    twice = sparse.csr_array(tuple(part.copy() for part in parts), DATA.shape)
    assert_allclose(mannwhitneyu_groups(twice, LABELS).pvalue, expected(), rtol=1e-12)
    for found, before in zip((twice.data, twice.indices, twice.indptr), parts):
        assert_array_equal(found, before)


@pytest.mark.parametrize("form", ["csr", "csc", "dense"])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_backed_file_is_never_read_whole(form, axis, tmp_path):
    anndata, h5py = pytest.importorskip("anndata"), pytest.importorskip("h5py")
    data = DATA.T if axis else DATA
    stored = data if form == "dense" else sparse.csr_matrix(data).asformat(form)
    anndata.AnnData(stored).write_h5ad(tmp_path / "cells.h5ad")
    backed, sizes = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r"), []
    read = h5py.Dataset.__getitem__

    def counted(self, *index):
        found = read(self, *index)
        sizes.append(np.size(found))
        return found

    with mock.patch.object(h5py.Dataset, "__getitem__", counted):
        result = mannwhitneyu_groups(backed.X, LABELS, axis=axis)
    assert_allclose(result.pvalue, expected(), rtol=1e-12)
    assert 0 < max(sizes) < np.count_nonzero(DATA) / 2


def test_workers_get_unranked_chunks_and_give_the_serial_answers():
    chunks = []

    def recording_map(function, tasks):
        chunks.extend(chunk for task in tasks for _, chunk in task.chunks)
        return map(function, tasks)

    data = sparse.csr_array(DATA)
    serial = mannwhitneyu_groups(data, LABELS)
    for workers in (recording_map, 2):
        assert_array_equal(mannwhitneyu_groups(data, LABELS, workers=workers), serial)
    assert len(chunks) > 5
    assert_array_equal(sparse.vstack(chunks).toarray(), DATA.T)


def test_resampling_does_not_depend_on_the_chunks():
    def pvalues():
        method = stats.PermutationMethod(99, random_state=np.random.default_rng(1))
        return mannwhitneyu_groups(DATA, LABELS, method=method).pvalue

    in_chunks = pvalues()
    with mock.patch.object(by_features, "_CHUNK_ENTRIES", 10**6):
        assert_array_equal(pvalues(), in_chunks)


def test_errors_and_warnings_come_from_any_chunk():
    data, names = DATA.copy(), [f"gene{i}" for i in range(23)]
    data[4, 20] = np.nan
    with pytest.raises(ValueError, match=r"`data` has missing.*row 20 of the batch \('gene20'\)"):
        mannwhitneyu_groups(data, LABELS, features=names, nan_policy="raise")
    data[:8, 20] = [0.3, 0.1 + 0.2, 0.7, 0.1 * 7, 0.6, 0.2 * 3, 5, 6]
    with pytest.warns(DataWarning, match="differ only by rounding"):
        mannwhitneyu_groups(data, LABELS)
    data = np.zeros((600, 4))
    data[:, 2] = np.arange(600) * 7 % 600 // 3
    with pytest.raises(ExactTooLargeError, match=r"row \(0, 2\) of the batch"):
        mannwhitneyu_groups(data, np.arange(600) % 2, method=ExactMethod(1000))


@pytest.mark.parametrize("dense", [False, True])
def test_working_memory_is_a_fraction_of_the_matrix(dense):
    rng = np.random.default_rng(0)
    data = (rng.random((8000, 300)) < 0.2).astype(np.float32)
    held = data if dense else sparse.csr_array(data)
    size = data.nbytes if dense else 8 * held.nnz
    with (
        mock.patch.object(by_features, "_CHUNK_ENTRIES", 6000),
        mock.patch.object(matrix, "_LEAST_SLAB", 9000),
    ):
        tracemalloc.start()
        mannwhitneyu_groups(held, np.arange(8000) % 2, method="asymptotic")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 0.6 * size
