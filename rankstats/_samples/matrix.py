"""Data with many features, read a chunk of them at a time, from memory, a file or Dask.

h5py, zarr, anndata and Dask are recognised by their objects' modules, and never imported.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol, TypeAlias, TypeGuard, cast

import numpy as np
from scipy import sparse

from .._numerics import chunks, parts_by_size
from .._types import Array, Ints, Mask
from .convert import to_sample
from .entries import read_sample
from .rows import Axis, Layout
from .sample import Sample, comparable

# Features by observations, as they were given or already converted.
FeatureChunk: TypeAlias = "Array | sparse.csr_array | Sample"

_STORES = ("anndata", "dask", "h5py", "zarr")
# A matrix that is stored by observation is turned a slab of features at a time. Each slab takes
# a pass over it, and up to three times its own size.
_SLABS = 8
_LEAST_SLAB = 1 << 22  # entries
_READ_AT_ONCE = 1 << 24  # rows times columns of a sparse file, zeros included


class Stored(Protocol):
    """A matrix that can be sliced. Only a sparse one has the other members."""

    shape: tuple[int, int]
    dtype: np.dtype[np.generic]

    def __getitem__(self, index: object) -> "Stored": ...

    format: str
    nnz: int
    indices: Ints

    def asformat(self, format: str) -> "Stored": ...


def is_matrix(data: object) -> TypeGuard[Stored]:
    """Whether it is a table of plain numbers, so that its chunks can be converted one by one."""
    stored = type(data).__module__.partition(".")[0] in _STORES
    if not (stored or sparse.issparse(data) or isinstance(data, np.ndarray)):
        return False
    shape, kind = getattr(data, "shape", ()), getattr(getattr(data, "dtype", None), "kind", "O")
    # Dask gives NaN for a length that it does not know yet.
    return len(shape) == 2 and kind in "biuf" and all(length == length for length in shape)


class Matrix:
    """`sample` has the data's shape, kind and labels, but need not have their values."""

    def __init__(self, name: str, data: object, axis: Axis, wanted: Mask | None = None) -> None:
        """`wanted` picks some features of a table of numbers whose rows are the observations."""
        self.name, self._data, self._wanted = name, cast(Stored, data), wanted
        self._is_converted = True
        if is_matrix(data):
            shape = data.shape if wanted is None else (data.shape[0], int(wanted.sum()))
            empty = to_sample(name, np.empty(0, data.dtype))
            self.sample = replace(empty, values=np.broadcast_to(0.0, shape))
            self._is_converted = len(Layout([self.sample], axis).kept) != 1
        if self._is_converted:
            (self.sample,) = comparable(read_sample(name, data))
        self.layout = Layout([self.sample], axis)
        self.length = self.layout.split(self.sample.shape)[1]
        self.entries = self._data.nnz if sparse.issparse(data) else self.sample.values.size

    def chunks(self, overhead: int, size: int) -> Iterator[tuple[int, FeatureChunk]]:
        """Each chunk's first feature, and the chunk.

        Its entries add up to about `size`, if each feature counts for `overhead` more.
        """
        done = 0
        for slab in [self._converted()] if self._is_converted else self._slabs():
            count = slab.shape[0]
            for part in parts_by_size(_widths(slab) + overhead, size):
                yield done + part.start, _rows(slab, part)
            done += count
            del slab  # before the next is read

    def _converted(self) -> Sample:
        sample, shape = self.sample, (math.prod(self.layout.outer), self.length)
        flags = sample.values, sample.missing, sample.masked
        if sample.sparse:
            feature, place = self.layout.locate(*sample.sparse)
            order = feature.argsort(kind="stable")
            values, missing, masked = (a if a is None else a[order] for a in flags)
            stored = shape, (feature[order], place[order])
        else:
            turned = (a if a is None else self.layout.turn(a).reshape(shape) for a in flags)
            (values, missing, masked), stored = turned, None
        assert values is not None
        return Sample(self.name, values, missing, masked, sparse=stored)

    def _slabs(self) -> Iterator["Array | sparse.csr_array"]:
        data, axis = self._data, self.layout.kept[0]
        if sparse.issparse(data) and data.format not in ("csr", "csc"):
            data = data.asformat("csc" if axis else "csr")
        by_observation = getattr(data, "format", None) == ("csr" if axis else "csc")
        if isinstance(data, np.ndarray) or (sparse.issparse(data) and not by_observation):
            parts = [slice(0, data.shape[axis])]
        else:
            widths = np.full(data.shape[axis], self.length)
            if sparse.issparse(data):
                widths = _occurrences(data.indices, len(widths))
            parts = parts_by_size(widths + 1, max(int(widths.sum()) // _SLABS + 1, _LEAST_SLAB))
        for part in parts:
            wanted = None if self._wanted is None else self._wanted[part]
            if wanted is None or wanted.all():
                yield _read(data, part, axis)
            elif wanted.any():
                yield _read(data, part, axis)[wanted]


def _occurrences(indices: Ints, count: int) -> Ints:
    """In parts, since `bincount` would copy them all to wider integers."""
    parts = chunks(len(indices), elements=_LEAST_SLAB)
    return sum((np.bincount(indices[p], minlength=count) for p in parts), np.zeros(count, int))


def _read(data: Stored, features: slice, axis: int) -> "Array | sparse.csr_array":
    """Those features in memory, a row for each."""

    def index(features: slice, observations: slice = slice(None)) -> tuple[slice, slice]:
        return (observations, features) if axis else (features, observations)

    if hasattr(data, "to_memory") and data.format == ("csr" if axis else "csc"):
        # Asked for features, anndata would load this whole file.
        parts = chunks(data.shape[1 - axis], data.shape[axis], _READ_AT_ONCE)
        pieces = [data[index(slice(None), part)][index(features)] for part in parts]
        slab = (sparse.vstack if axis else sparse.hstack)(pieces)
        del pieces
    elif sparse.issparse(data) and features == slice(0, data.shape[axis]):
        slab = data
    else:
        slab = data[index(features)]
    slab = slab.compute() if hasattr(slab, "compute") else slab
    slab = slab.T if axis else slab
    if sparse.issparse(slab):
        return sparse.csr_array(slab)
    return slab if isinstance(slab, np.ma.MaskedArray) else np.asarray(slab)


def _widths(slab: FeatureChunk) -> Ints:
    if not isinstance(slab, np.ndarray | Sample):
        return np.diff(slab.indptr).astype(np.int64)
    if isinstance(slab, Sample) and slab.sparse:
        return np.bincount(slab.sparse[1][0], minlength=slab.shape[0])
    return np.full(slab.shape[0], slab.shape[1])


def _rows(slab: FeatureChunk, part: slice) -> FeatureChunk:
    """They hold no reference to a slab of plain numbers, which can then be freed."""
    if not isinstance(slab, Sample):
        if isinstance(slab, np.ndarray):
            return slab[part].copy()
        rows = slab[part]
        # SciPy would otherwise add up repeated entries later, in place, under whichever array
        # shares their buffers.
        rows.sum_duplicates()
        return rows
    stored = None
    if slab.sparse:
        (feature, place), shape = slab.sparse[1], (part.stop - part.start, slab.shape[1])
        own = slice(*feature.searchsorted([part.start, part.stop]))
        stored, part = (shape, (feature[own] - part.start, place[own])), own
    missing, masked = (a if a is None else a[part] for a in (slab.missing, slab.masked))
    return Sample(slab.name, slab.values[part], missing, masked, sparse=stored)


def chunk_sample(name: str, chunk: FeatureChunk) -> Sample:
    if isinstance(chunk, Sample):
        return chunk
    # Zeros are not worth sorting one by one. SciPy has no sparse arrays of half precision.
    if type(chunk) is np.ndarray and 2 * np.count_nonzero(chunk) < chunk.size:
        plain = chunk.dtype.isnative and chunk.dtype != np.float16
        chunk = sparse.csr_array(chunk) if plain else chunk
    return read_sample(name, chunk)
