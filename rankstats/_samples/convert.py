"""Any array-like of ordered values as a NumPy array, losing neither order nor ties.

pandas and polars are recognised by what their objects can do, and never imported.
"""

import datetime
import itertools
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from .._types import Array, Mask
from .sample import (
    EXACT_IN_FLOAT,
    ONE_ZONE,
    AxisLabels,
    Sample,
    SampleTypeError,
    as_written,
    exactly,
    fewest_digits,
    same_dtype,
)

_ACCEPTED = "real numbers, booleans, dates, times, durations or ordered categories"
_SEARCHED = 10**6  # entries, for a value to show in a message


class UnrankableError(SampleTypeError):
    """`found` says what the data held, and `is_text` whether that was text or its categories."""

    found = ""
    is_text = False


def _refuse(name: str, found: str, *, is_text: bool = False) -> UnrankableError:
    error = UnrankableError(f"`{name}` must hold {_ACCEPTED}; got {found}.")
    error.found = found
    error.is_text = is_text
    return error


def _is_numeral(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _refuse_text(name: str, items: Iterable[object], found: str = "text") -> UnrankableError:
    """Show the value at fault. One entry such as "<2" turns a whole column of numbers into text."""
    texts = [item for item in itertools.islice(items, _SEARCHED) if isinstance(item, str | bytes)]
    if not texts:
        return _refuse(name, found, is_text=True)
    example = next((text for text in texts if not _is_numeral(text)), texts[0])
    shown = example.item() if isinstance(example, np.generic) else example
    return _refuse(name, f"{found}, such as {reprlib.repr(shown)}", is_text=True)


def to_sample(name: str, data: object) -> Sample:
    """A sample that shares no memory with `data`."""
    if isinstance(data, np.ma.MaskedArray):
        masked = np.array(np.ma.getmaskarray(data))
        return _with_masked(to_sample(name, np.asarray(data.data)[~masked]), masked)
    if _is_labelled(type(data)):
        return _from_labelled(name, data)
    refuse_annotated(name, data)
    if isinstance(data, list | tuple) and _holds_more_than_values(data):
        return _from_items(name, data)
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise _ragged(name) from error
    # NumPy rounds a list's large integers if a float stands beside them.
    if isinstance(data, list | tuple) and values.dtype == float and _is_large(values):
        values = np.array(data, dtype=object)
    return _from_array(name, values)


def _ragged(name: str) -> ValueError:
    return ValueError(f"`{name}` must be rectangular: its rows differ in length.")


def _with_masked(present: Sample, masked: Mask) -> Sample:
    return replace(_scatter(present, masked, as_missing=False), masked=masked)


def _library(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _is_labelled(kind: type) -> bool:
    return _library(kind) in ("pandas", "polars") and hasattr(kind, "__len__")


def _holds_more_than_values(items: Sequence[object]) -> bool:
    """Return whether NumPy would drop a mask, an order of categories or a zone from this list."""
    kinds = set(map(type, items))
    if any(issubclass(kind, np.ma.MaskedArray) or _is_labelled(kind) for kind in kinds):
        return True
    if not any(issubclass(kind, list | tuple) for kind in kinds):
        return False
    return any(isinstance(item, list | tuple) and _holds_more_than_values(item) for item in items)


def _from_items(name: str, items: Sequence[object]) -> Sample:
    """Convert a list whose items are masked arrays, Series, or lists of those."""
    # Iterating over a masked vector gives this constant for each masked entry.
    masked = np.array([item is np.ma.masked for item in items])
    if masked.any():
        present = to_sample(name, [item for item in items if item is not np.ma.masked])
        if present.values.ndim > 1:
            raise _ragged(name)
        return _with_masked(present, masked)
    rows = [to_sample(name, item) for item in items]
    if len({row.shape for row in rows}) > 1:
        raise _ragged(name)
    return _stacked(rows, [f"item {index} of `{name}`" for index in range(len(rows))], axis=0)


def _from_labelled(name: str, data: Any) -> Sample:
    if not is_frame(data):
        return replace(_from_series(name, data), labels=axis_labels(data))
    columns = [_from_series(name, column) for column in columns_of(data)]
    if any(column.values.ndim > 1 for column in columns):
        raise _refuse(name, "a column of arrays")
    names = [f"column {label!r} of `{name}`" for label in data.columns]
    sample = _stacked(columns, names, axis=1) if columns else Sample(name, np.empty((0, 0)))
    return replace(sample, labels=axis_labels(data))


def _from_series(name: str, data: Any) -> Sample:
    convert = _from_pandas if _library(type(data)) == "pandas" else _from_polars
    try:
        return convert(name, data)
    except UnrankableError as error:
        if (column := getattr(data, "name", None)) is None or column == "":
            raise
        shown = column.item() if isinstance(column, np.generic) else column
        raise _refuse(name, f"{error.found}, in column {shown!r}", is_text=error.is_text) from None


def is_frame(data: object) -> bool:
    # Ask the type: a Series answers for its labels as if they were attributes.
    return hasattr(type(data), "columns")


def columns_of(frame: Any) -> list[Any]:
    return [c for _, c in frame.items()] if hasattr(frame, "iloc") else frame.get_columns()


def axis_labels(data: Any) -> tuple[AxisLabels | None, ...]:
    """Those of a Series or a DataFrame; none for anything else."""
    axes = [data.index if hasattr(type(data), "iloc") else None]
    axes += [data.columns] if is_frame(data) else []
    found = tuple(
        None if each is None else AxisLabels(np.asarray(each), tuple(getattr(each, "names", ())))
        for each in axes
    )
    return found if any(found) else ()


def refuse_annotated(name: str, data: object) -> None:
    """NumPy would take an AnnData for a sequence, and slice it without end."""
    if type(data).__name__ == "AnnData" or hasattr(type(data), "var_names"):
        raise SampleTypeError(
            f"`{name}` must be an array; got {type(data).__name__}. Pass its matrix, `.X` or one "
            "of `.layers`, as the data, and a column of `.obs` as labels."
        )


def _is_large(values: Array) -> bool:
    return bool(((values >= EXACT_IN_FLOAT) | (values <= -EXACT_IN_FLOAT)).any())


def _or_none(mask: Mask) -> Mask | None:
    return mask if mask.any() else None


def _from_array(name: str, values: Array) -> Sample:
    kind, width = values.dtype.kind, values.dtype.itemsize
    if kind == "O" or (kind == "f" and width > 8):
        return _from_objects(name, values)
    if kind == "f":
        floats = values.astype(float)
        return Sample(name, floats, _or_none(np.isnan(floats)), digits={2: 3, 4: 6}.get(width))
    if kind in "iu" and width == 8 and _is_large(values):
        return Sample(name, values.astype(np.int64 if int(values.max()) < 2**63 else object))
    if kind in "biu":
        return Sample(name, values.astype(float))
    if kind in "Mm":
        return Sample(name, values.copy(), _or_none(np.isnat(values)))
    if kind in "SUT":
        raise _refuse_text(name, values.flat)
    raise _refuse(name, "complex numbers" if kind == "c" else str(values.dtype))


def _scatter(present: Sample, absent: Mask, *, as_missing: bool = True) -> Sample:
    """The sample with its absent entries put back."""
    values, missing = np.zeros(absent.shape, present.values.dtype), np.array(absent & as_missing)
    values[~absent] = present.values
    if present.missing is not None:
        missing[~absent] = present.missing
    return replace(present, values=values, missing=_or_none(missing))


def is_missing(item: object) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _plain_time(item: Any) -> Any:
    if hasattr(item, "to_numpy"):
        return item.to_numpy()
    if isinstance(item, datetime.time):
        clock = datetime.datetime.combine(datetime.date.min, item, None) - datetime.datetime.min
        return np.timedelta64(clock - (item.utcoffset() or datetime.timedelta()))
    if isinstance(item, datetime.datetime) and item.tzinfo:
        item = item.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    is_duration = isinstance(item, datetime.timedelta | np.timedelta64)
    return np.timedelta64(item) if is_duration else np.datetime64(item)


def _plain_number(name: str, item: object) -> float | Fraction:
    """A float, unless that would lose something."""
    if isinstance(item, float | np.bool_):
        return float(item)
    if not isinstance(item, numbers.Real | Decimal):
        is_complex = isinstance(item, numbers.Complex)
        raise _refuse(name, "complex numbers" if is_complex else f"a {type(item).__name__}")
    number: Any = int(item) if isinstance(item, numbers.Integral) else item
    try:
        exact = Fraction(*number.as_integer_ratio())
    except (ValueError, OverflowError):  # NaN or infinite
        return float(number)
    if abs(exact) < EXACT_IN_FLOAT and exact in (float(exact), as_written(float(exact))):
        return float(exact)
    return exact


def _from_times(name: str, items: list[object]) -> Sample:
    plain = [_plain_time(item) for item in items]
    if len({item.dtype.kind for item in plain}) > 1:
        raise _refuse(name, "a mixture of dates and durations")
    present = (item for item, time in zip(items, plain) if not np.isnat(time))
    zones = {getattr(item, "tzinfo", None) is not None for item in present}
    if len(zones) > 1:
        raise SampleTypeError(f"The values of `{name}` cannot be compared: {ONE_ZONE}")
    return replace(_from_array(name, np.array(plain)), has_zone=any(zones))


def _from_periods(name: str, items: list[Any]) -> Sample:
    """Months differ in length, so periods are numbered, and a shift is a number of them."""
    frequencies = sorted({item.freqstr for item in items})
    if len(frequencies) > 1:
        raise _refuse(name, f"periods of several frequencies, {frequencies}")
    ordinals = np.array([item.ordinal for item in items], dtype=np.int64)
    return replace(_from_array(name, ordinals), frequency=frequencies[0])


def _from_objects(name: str, values: Array) -> Sample:
    absent = np.array([is_missing(item) for item in values.flat], dtype=bool).reshape(values.shape)
    items = list(values[~absent])
    kinds = set(map(type, items))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise _refuse_text(name, items)
    times = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
    if items and all(issubclass(kind, times) for kind in kinds):
        return _scatter(_from_times(name, items), absent)
    if items and all(_library(kind) == "pandas" and kind.__name__ == "Period" for kind in kinds):
        return _scatter(_from_periods(name, items), absent)
    plain = [_plain_number(name, item) for item in items]
    missing = np.array([item != item for item in plain], dtype=bool)
    if all(isinstance(item, float) for item in plain):
        return _scatter(Sample(name, np.array(plain, dtype=float), missing), absent)
    exact = exactly(np.where(missing, 0, np.array(plain, dtype=object)))
    return _scatter(Sample(name, exact, missing), absent)


def _from_categorical(name: str, data: Any, absent: Mask) -> Sample:
    """Categories that are numbers or times count as those, unless declared in another order."""
    codes, categories, ordered = data.codes, data.categories, data.ordered
    try:
        levels = _from_pandas(name, categories)
    except ValueError:
        levels = None
    if levels and levels.values.ndim == 1:
        values = levels.values
        if not ordered or (values[1:] > values[:-1]).all():
            return _scatter(replace(levels, values=values[codes[~absent]], missing=None), absent)
    if not ordered:
        raise _refuse_text(name, categories, "unordered categories")
    return Sample(name, codes.astype(float), _or_none(absent), categories=tuple(categories))


def _from_pandas(name: str, data: Any) -> Sample:
    if isinstance(data.dtype, np.dtype):
        return _from_array(name, np.asarray(data))
    array, absent = getattr(data, "array", data), np.asarray(data.isna())
    if hasattr(array, "codes"):
        return _from_categorical(name, array, absent)
    if getattr(array, "tz", None):
        in_utc = _from_array(name, np.asarray(array.tz_convert(None)))
        return replace(in_utc, has_zone=True)
    return _scatter(_from_array(name, np.asarray(array[~absent])), absent)


def _from_polars(name: str, data: Any) -> Sample:
    absent, dtype = data.is_null().to_numpy(), type(data.dtype).__name__
    if dtype == "Categorical":  # its categories are always text
        raise _refuse_text(name, data, "unordered categories")
    if dtype == "Enum":
        codes = data.to_physical().fill_null(0).to_numpy()
        categories = tuple(data.dtype.categories)
        return Sample(name, codes.astype(float), _or_none(absent), categories=categories)
    present = data.drop_nulls()
    values = np.array(present.to_list(), dtype=object) if "128" in dtype else present.to_numpy()
    if dtype == "Time":  # its objects would lose the nanoseconds
        values = present.to_physical().to_numpy().astype("m8[ns]")
    # A Series of arrays has further axes.
    absent = np.broadcast_to(absent, (*values.shape[:0:-1], len(absent))).T
    sample = _scatter(_from_array(name, values.ravel()), absent)
    return replace(sample, has_zone=getattr(data.dtype, "time_zone", None) is not None)


def _stacked(parts: list[Sample], names: list[str], axis: int) -> Sample:
    """Join samples of one shape along a new axis. `names` are what a message calls each."""
    parts = same_dtype(parts, names)

    def joined(masks: list[Mask | None]) -> Mask | None:
        if all(mask is None for mask in masks):
            return None
        nowhere = np.zeros(parts[0].shape, dtype=bool)
        return _or_none(np.stack([nowhere if mask is None else mask for mask in masks], axis))

    return replace(
        parts[0],
        values=np.stack([part.values for part in parts], axis),
        missing=joined([part.missing for part in parts]),
        masked=joined([part.masked for part in parts]),
        digits=fewest_digits(parts),
        labels=(),
    )
