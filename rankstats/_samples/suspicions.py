"""Signs that valid data are not what the caller meant. Each check gives its message, or None."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._numerics import chunks
from .._types import Array, Ints, Reals
from .convert import axis_labels
from .sample import AxisLabels, Sample

# A difference of two recorded values can lose three digits to cancellation.
_NEAR_ULPS = 2**12
# A narrow float has no digits to spare: four of its own steps, in those of a double.
_NEAR_ULPS_OF_FLOAT32 = 4 * 2**29
# It can lose more, as a difference of two decimal years does. Its last bits are then all zero, and
# its error is a few times the lowest bit that is not. That is believed up to this many ulps, which
# is about the eighth digit and below the step of a float32.
_MAX_CANCELLED_ULPS = 2**28
_CANCELLED_ERROR = 4
_MAX_VARIANTS = 4  # of one value; a longer run of close values is a cluster of real ones
_MAX_NARROW_VALUES = 10**5  # among more, neighbouring float32 values are no surprise
_FALSE_ALARM = 1e-5  # the most that continuous data may risk in a call
_WITNESSES = 8  # the closest pairs that are weighed together


def column_against_vector(samples: list[Sample], tests: int) -> str | None:
    shapes = {len(sample.shape): sample for sample in samples if math.prod(sample.shape) > 1}
    if tests < 2 or set(shapes) != {1, 2} or shapes[2].shape[1] != 1:
        return None
    column, vector = shapes[2], shapes[1]
    return (
        f"`{column.name}` is a column of shape {column.shape} and `{vector.name}` is a "
        f"vector, so they broadcast into {tests} tests. For one test, pass "
        f"np.ravel({column.name})."
    )


def column_against_frame(samples: list[Sample]) -> str | None:
    """A vector broadcasts as a row. If the table is square, no shape gives that away."""
    shapes = {len(sample.shape): sample for sample in samples}
    if set(shapes) != {1, 2}:
        return None
    frame, vector = shapes[2], shapes[1]
    length = vector.shape[0]
    if length < 2 or frame.shape != (length, length) or not _is_column(vector, frame):
        return None
    return (
        f"`{frame.name}` is a square table and `{vector.name}` looks like a column of it, but a "
        "vector broadcasts as a row: its first value goes with the first column, and so on. To set "
        f"it against every column, pass np.asarray({vector.name})[:, None]."
    )


def _is_column(vector: Sample, frame: Sample) -> bool:
    if not frame.labels or not (columns := frame.labels[-1]):
        return False
    index = vector.labels[0] if vector.labels else None

    def has_labels_of(axis: AxisLabels | None) -> bool:
        return bool(index and axis and list(index.values) == list(axis.values))

    # Labels settle it where the table's rows and columns have different ones.
    if has_labels_of(frame.labels[0]) != has_labels_of(columns):
        return has_labels_of(frame.labels[0])
    same = frame.values == vector.values[:, None]
    if vector.missing is not None:
        same |= vector.missing[:, None]
    return bool(same.all(axis=0).any())


def reordered_labels(first: Sample, last: Sample, matched_axes: Iterable[int]) -> Iterator[str]:
    """`matched_axes` count from the end, as broadcasting does."""
    for axis in matched_axes:
        if min(len(first.labels), len(last.labels)) < -axis:
            continue
        ours, theirs = first.labels[axis], last.labels[axis]
        if ours and theirs and _is_reordering(np.asarray(ours.values), np.asarray(theirs.values)):
            yield (
                f"`{first.name}` and `{last.name}` have the same labels in another order, and are "
                f"matched by position. To match them by label, reorder one first, as pandas' "
                f"{first.name}.align({last.name}) does."
            )


def misaligned(sample: Sample, axes: tuple[int, ...], tag: Sample) -> Iterator[str]:
    """`tag` goes with the sample's entries, or with its observations, which lie along `axes`."""
    if tag.shape == sample.shape and len(tag.labels) == len(sample.labels):
        yield from reordered_labels(sample, tag, range(-len(tag.labels), 0))
    elif len(axes) == 1:
        along = replace(sample, labels=sample.labels[axes[0] :][:1])
        yield from reordered_labels(along, replace(tag, labels=tag.labels[:1]), [-1])


def reordered_tally(sample: Sample, counts: Any) -> Iterator[str]:
    """`value_counts()` sorts by frequency, and has the values in its index."""
    labels = axis_labels(counts)
    if len(sample.shape) != 1 or len(labels) != 1 or not labels[0]:
        return
    index, values = np.asarray(labels[0].values), sample.values
    numbered = np.arange(len(index))
    own = sample.labels[0].values if sample.labels and sample.labels[0] else numbered
    # An index that is the sample's, or that only numbers the rows, says nothing of the values.
    if counts.name != "count" and any(np.array_equal(index, each) for each in (own, numbered)):
        return
    if sample.categories is not None:
        values = np.array(sample.categories, dtype=object)[values.astype(np.intp)]
    elif sample.unit is not None:
        values = values.astype(sample.unit)
    elif index.dtype.kind in "biuf":
        index = index.astype(values.dtype)
    if _is_reordering(values, index):
        yield (
            f"The index of `counts` for `{sample.name}` holds the values of `{sample.name}` in "
            "another order, as value_counts() leaves them, and they are matched by position. "
            f"Pass counts.reindex({sample.name}), or that index as `{sample.name}`."
        )


def _is_reordering(ours: Array, theirs: Array) -> bool:
    if ours.shape != theirs.shape:
        return False
    if ours.dtype.kind == theirs.dtype.kind != "O":
        return bool((ours != theirs).any() and (np.sort(ours) == np.sort(theirs)).all())
    first, second = ours.tolist(), theirs.tolist()
    return set(first) == set(second) and list(map(str, first)) != list(map(str, second))


def _digits_to_keep(error: float) -> int:
    """Return the significant digits that hide this relative error, with two to spare."""
    if error < 1e-11:
        return 10
    return max(math.floor(-math.log10(error)) - 2, 5)


class BrokenTies:
    """Looks for values far closer to each other than to their neighbours.

    In continuous data a gap is below r times its neighbours with probability about 2r, so the
    closest pairs are judged against the number of gaps in the whole call.
    """

    def __init__(self, digits: int | None, observations: int) -> None:
        narrow = digits is not None and observations <= _MAX_NARROW_VALUES
        self.ulps = _NEAR_ULPS_OF_FLOAT32 if narrow else _NEAR_ULPS
        self.is_double = digits is None
        self.gap_count = 0
        self.closest: list[tuple[float, float, float]] = []  # closeness, and the two values

    def inspect(self, values: Array) -> None:
        """Rows of distinct values in increasing order; the last may be repeated."""
        self.gap_count += values.size - len(values)
        if values.dtype != float or values.shape[1] < 2:
            return
        flat, width = values.ravel(), values.shape[1]
        bits, found = flat.view(np.int64), []
        for part in chunks(len(flat) - 1):
            found.append(self._close_to_next(bits[part.start : part.stop + 1]) + part.start)
        if any(map(len, found)):
            near = np.concatenate(found)
            self._weigh(flat, near[near % width < width - 1], width)

    def _close_to_next(self, bits: Ints) -> Ints:
        """From the bits of sorted floats, return which may equal the next but for rounding."""
        steps = np.abs(bits[1:] - bits[:-1])
        widest = _MAX_CANCELLED_ULPS if self.is_double else self.ulps
        if steps.min() > widest:
            return steps[:0]
        near = np.flatnonzero((steps <= widest) & (steps > 0))
        lowest_bits = [own & -own for own in (bits[near], bits[near + 1])]
        cancelled = steps[near] // _CANCELLED_ERROR <= np.maximum(*lowest_bits)
        return near[(steps[near] <= self.ulps) | cancelled]

    def _weigh(self, flat: Reals, near: Ints, width: int) -> None:
        """`near` has the positions of values that are close to the next one."""
        first = near[np.diff(near, prepend=-2) > 1]
        last = near[np.diff(near, append=len(flat) + 1) > 1] + 1
        low, high = flat[first], flat[last]
        with np.errstate(invalid="ignore", over="ignore"):
            below = np.where(first % width > 0, low - flat[first - 1], np.inf)
            above = np.where((last + 1) % width > 0, flat[(last + 1) % len(flat)] - high, np.inf)
            room, spread = np.minimum(below, np.where(above > 0, above, np.inf)), high - low
            # With nothing else in the row, only the last bit or two can be called rounding.
            alone = np.where(spread <= 2 * np.spacing(np.abs(low)), np.abs(low), spread)
            closeness = spread / np.where(np.isinf(room), alone, room)
        whole = (low == np.rint(low)) & (high == np.rint(high))
        # Probabilities and correlations crowd against 1 at every scale.
        saturated = (np.abs(low) > 0.999) & (low >= -1) & (high <= 1)
        few = last - first < _MAX_VARIANTS
        rows = np.flatnonzero(few & ~whole & ~saturated & (closeness < 1))
        rows = rows[closeness[rows].argsort()[:_WITNESSES]]
        self._keep(zip(*(column[rows].tolist() for column in (closeness, low, high))))

    def take_in(self, other: "BrokenTies") -> None:
        self.gap_count += other.gap_count
        self._keep(other.closest)

    def _keep(self, found: Iterable[tuple[float, float, float]]) -> None:
        # Rows of a batch may share a sample, and a pair seen twice is no more of a surprise.
        pairs = {pair[1:]: pair for pair in sorted([*self.closest, *found], reverse=True)}
        self.closest = sorted(pairs.values())[:_WITNESSES]

    def message(self) -> str | None:
        for count, (closeness, _, _) in enumerate(self.closest, start=1):
            expected = 2 * closeness * self.gap_count
            if expected**count / math.factorial(count) < _FALSE_ALARM:
                _, low, high = self.closest[0]
                digits = _digits_to_keep((high - low) / max(abs(low), abs(high)))
                return (
                    f"Some values differ only by rounding error, such as {low!r} and {high!r}, "
                    f"and are ranked as different. If they are ties, pass digits={digits}."
                )
        return None
