"""Observations that carry a stratum or an event: rows of them, and their tie counts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import check_pair
from .._numerics import run_starts
from .._types import Array, Indices
from .entries import arrange_counted
from .indicators import to_indicator
from .labels import read_labels
from .rows import Axis, Layout, Rows, missing_error
from .sample import Sample, at_index
from .shared_labels import shared_codes
from .suspicions import misaligned
from .ties import Tallies, Ties


def arrange_tagged(
    samples: list[Sample],
    tags: dict[str, object],
    axis: Axis,
    nan_policy: str,
    *,
    keepdims: bool,
) -> Rows:
    """As `arrange_counted`, followed by each sample's strata and then each one's events.

    `tags` has the arguments `counts`, `strata` and `events`.
    """
    layout = Layout(samples, axis)
    lengths = [layout.split(sample.shape)[1] for sample in samples]
    columns = {"strata": _strata(tags["strata"], lengths), "events": _events(tags["events"])}
    for name, pair in columns.items():
        for own in pair:
            if nan_policy == "raise" and np.any(own.missing):
                raise missing_error(name, at_index(np.asarray(own.missing)))
    if any(sample.sparse for sample in samples):
        strata = [_as_vector(layout, *each) for each in zip(samples, columns["strata"])]
        rows = arrange_counted(
            samples,
            tags["counts"],
            axis,
            nan_policy,
            keepdims=keepdims,
            least_total=2,
            strata=strata,
        )
        # Sparse data have no censoring.
        events = [
            [np.broadcast_to(1, own.shape) for own in arrays[:2]] for _, arrays in rows.chunks
        ]
        return replace(rows, chunks=[(n, a + own) for (n, a), own in zip(rows.chunks, events)])
    tagged, suspicions = [], list[str]()
    codes: dict[str, list[Array]] = {name: [] for name in columns}
    for index, sample in enumerate(samples):
        missing, masked = (np.zeros(sample.shape, dtype=bool) for _ in range(2))
        for name, own in ((name, pair[index]) for name, pair in columns.items()):
            suspicions += misaligned(sample, layout.axes_from_end, own)
            codes[name].append(_by_test(layout, sample, _along(layout, sample, own, own.values)))
            missing |= _along(layout, sample, own, own.missing)
            masked |= _along(layout, sample, own, own.masked)
        missing |= sample.missing is not None and sample.missing
        masked |= sample.masked is not None and sample.masked
        tagged.append(replace(sample, missing=missing & ~masked, masked=masked))
    rows = arrange_counted(
        tagged, tags["counts"], axis, nan_policy, keepdims=keepdims, least_total=2
    )

    def of_rows(code: Array, numbers: Indices) -> Array:
        return code[np.unravel_index(numbers, layout.outer)] if layout.outer else code[None]

    every = codes["strata"] + codes["events"]
    chunks = [(n, [*arrays, *(of_rows(code, n) for code in every)]) for n, arrays in rows.chunks]
    return replace(rows, chunks=chunks, suspicions=rows.suspicions + suspicions)


def _as_vector(layout: Layout, sample: Sample, strata: Sample) -> Sample:
    """Return the strata with one entry for each observation, in the order of a test's own."""
    return strata.rearranged(lambda own: layout.turn(_along(layout, sample, strata, own)).ravel())


def _by_test(layout: Layout, sample: Sample, column: Array) -> Array:
    """With an axis for each of the tests' own, and then the observations."""
    own_outer, length = layout.split(sample.shape)
    column = layout.turn(np.broadcast_to(column, sample.shape)).reshape(*own_outer, length)
    return np.broadcast_to(column, (*layout.outer, length))


def _strata(strata: object, lengths: list[int]) -> list[Sample]:
    if strata is None:
        return [Sample("strata", np.zeros(length, dtype=np.int64)) for length in lengths]
    pair = [read_labels("strata", *own) for own in zip(check_pair("strata", strata), lengths)]
    codes = shared_codes("strata", pair)
    return [replace(labels.as_sample("strata"), values=code) for code, labels in zip(codes, pair)]


def _events(events: object) -> list[Sample]:
    pair = (None, None) if events is None else check_pair("events", events)
    return [
        Sample("events", np.ones((), dtype=bool)) if e is None else to_indicator("events", e)
        for e in pair
    ]


def _along(layout: Layout, sample: Sample, tag: Sample, column: Array | None) -> Array:
    """A column of a tag, shaped to broadcast with its sample."""
    if column is None:
        return np.False_  # type: ignore[return-value]
    shape, lead = tag.shape, layout.ndim - len(sample.shape)
    shared = [size if a + lead in layout.axes else 1 for a, size in enumerate(sample.shape)]
    if shape == (layout.split(sample.shape)[1],):
        return column.reshape(shared)
    # Rows of a batch may have their own events, but share their strata.
    if tag.name == "events" and shape in ((), sample.shape):
        return column
    if shape == tuple(size for a, size in enumerate(sample.shape) if a + lead in layout.axes):
        return column.reshape(shared)
    factors = tag.name == "strata" and len(shape) == 2
    remedy = " For several factors, make each label a tuple." if factors else ""
    raise ValueError(
        f"`{tag.name}` for `{sample.name}` must have one entry for each of its "
        f"{layout.split(sample.shape)[1]} observations; got shape {shape}.{remedy}"
    )


def tagged_ties(*arrays: Array) -> Iterator[Ties]:
    """A row at a time, from x, y, their counts, their strata and their events."""
    values, counts, strata, events = map(np.hstack, zip(arrays[::2], arrays[1::2]))
    is_first = np.arange(values.shape[1]) < arrays[0].shape[1]
    for row, seen in enumerate(counts > 0):
        distinct, group = np.unique(values[row, seen], return_inverse=True)
        stratum, event = strata[row, seen], events[row, seen].astype(np.int64)
        key = np.ravel_multi_index((stratum, group, event), (stratum.max() + 1, len(distinct), 2))
        order = key.argsort()
        starts, own = run_starts(key[order]), counts[row, seen][order]
        every, marked = (np.add.reduceat(a, starts) for a in (own, own * is_first[seen][order]))
        first = order[starts]
        tallies = Tallies(stratum[first], group[first], event[first], every, marked)
        totals = (np.bincount(tallies.group, a).astype(np.int64)[None] for a in (every, marked))
        yield Ties(np.array([row]), distinct[None], next(totals), next(totals), None, tallies)
