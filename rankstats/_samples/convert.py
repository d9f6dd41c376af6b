"""Any array-like of ordered values as a NumPy array, losing neither order nor ties.

pandas and polars are recognised by what their objects can do, and never imported.
"""

import datetime
import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Mask

# Anything with an order: docs/data-and-batches.md lists the kinds.
Data: TypeAlias = ArrayLike | Iterable[object]

_EXACT_IN_FLOAT = 2**53
_ACCEPTED = "real numbers, booleans, dates, times, durations or ordered categories"


class SampleTypeError(TypeError, ValueError):
    """Data of a kind that cannot be ranked. SciPy raises one or the other base for these."""


class AxisLabels(NamedTuple):
    """What the entries along an axis are called, and the names of those labels' levels."""

    values: Array | range
    names: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class Sample:
    """`values` are float64 where that is exact, else int64, times, or objects such as Fractions."""

    name: str
    values: Array
    missing: Mask | None = None  # NaN, NaT, None or NA: subject to nan_policy
    masked: Array | None = None  # always left out
    categories: tuple[object, ...] | None = None
    digits: int | None = None  # the decimal digits that a narrow float type holds
    unit: np.dtype[np.generic] | None = (
        None  # of the times that `values` count, once made comparable
    )
    labels: tuple[AxisLabels | None, ...] = ()  # along each axis of a Series or a DataFrame
    # For a sparse array, its shape and the coordinates of `values`, which are its stored entries.
    sparse: tuple[tuple[int, ...], tuple[Array, ...]] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sparse[0] if self.sparse else self.values.shape

    @property
    def kind(self) -> str:
        if self.categories is not None:
            return f"categories {list(self.categories)}"
        dtype = self.unit or self.values.dtype
        return {"M": "dates", "m": "durations"}.get(dtype.kind, "numbers")


def _refuse(name: str, found: str) -> SampleTypeError:
    return SampleTypeError(f"`{name}` must hold {_ACCEPTED}; got {found}.")


def to_sample(name: str, data: object) -> Sample:
    """A sample that shares no memory with `data`."""
    if isinstance(data, np.ma.MaskedArray):
        masked = np.array(np.ma.getmaskarray(data))
        present = to_sample(name, np.asarray(data.data)[~masked])
        return replace(_scatter(present, masked, as_missing=False), masked=masked)
    library = type(data).__module__.partition(".")[0]
    if library in ("pandas", "polars") and hasattr(data, "__len__"):
        return _from_labelled(name, data, library)
    refuse_annotated(name, data)
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"`{name}` must be rectangular: its rows differ in length.") from error
    # NumPy rounds a list's large integers if a float stands beside them.
    if isinstance(data, list | tuple) and values.dtype == float and _is_large(values):
        values = np.array(data, dtype=object)
    return _from_array(name, values)


def _from_labelled(name: str, data: Any, library: str) -> Sample:
    convert = _from_pandas if library == "pandas" else _from_polars
    if not is_frame(data):
        return replace(convert(name, data), labels=axis_labels(data))
    sample = _stack_columns(name, [convert(name, column) for column in columns_of(data)])
    return replace(sample, labels=axis_labels(data))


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
    return bool(((values >= _EXACT_IN_FLOAT) | (values <= -_EXACT_IN_FLOAT)).any())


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
    raise _refuse(
        name, "complex numbers" if kind == "c" else "text" if kind in "SUT" else str(values.dtype)
    )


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
        text, complex_ = isinstance(item, str | bytes), isinstance(item, numbers.Complex)
        raise _refuse(
            name, "text" if text else "complex numbers" if complex_ else f"a {type(item).__name__}"
        )
    number: Any = int(item) if isinstance(item, numbers.Integral) else item
    try:
        exact = Fraction(*number.as_integer_ratio())
    except (ValueError, OverflowError):  # NaN or infinite
        return float(number)
    if abs(exact) < _EXACT_IN_FLOAT and exact in (float(exact), as_written(float(exact))):
        return float(exact)
    return exact


def as_written(value: float | Fraction) -> float | Fraction:
    """A float as the decimal that it prints as, so that it can tie with a Decimal."""
    if not isinstance(value, float):
        return Fraction(value)
    if not math.isfinite(value):
        return value
    return Fraction(repr(value)) if abs(value) < _EXACT_IN_FLOAT else Fraction(value)


def exactly(values: Array) -> Array:
    items = [as_written(value) for value in values.ravel().tolist()]
    return np.array(items, dtype=object).reshape(values.shape)


def _from_objects(name: str, values: Array) -> Sample:
    absent = np.array([is_missing(item) for item in values.flat], dtype=bool).reshape(values.shape)
    items = list(values[~absent])
    times = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
    if items and all(isinstance(item, times) for item in items):
        plain = [_plain_time(item) for item in items]
        if len({item.dtype.kind for item in plain}) > 1:
            raise _refuse(name, "a mixture of dates and durations")
        return _scatter(_from_array(name, np.array(plain)), absent)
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
        raise _refuse(name, "unordered categories")
    return Sample(name, codes.astype(float), _or_none(absent), categories=tuple(categories))


def _from_pandas(name: str, data: Any) -> Sample:
    if isinstance(data.dtype, np.dtype):
        return _from_array(name, np.asarray(data))
    array, absent = getattr(data, "array", data), np.asarray(data.isna())
    if hasattr(array, "codes"):
        return _from_categorical(name, array, absent)
    if getattr(array, "tz", None):
        array = array.tz_convert(None)
    return _scatter(_from_array(name, np.asarray(array[~absent])), absent)


def _from_polars(name: str, data: Any) -> Sample:
    absent, dtype = data.is_null().to_numpy(), type(data.dtype).__name__
    if dtype == "Categorical":  # its categories are always text
        raise _refuse(name, "unordered categories")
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
    return _scatter(_from_array(name, values.ravel()), absent)


def fewest_digits(samples: list[Sample]) -> int | None:
    """The digits of the narrowest float type among the samples, if any is narrow."""
    return min((sample.digits for sample in samples if sample.digits), default=None)


def _stack_columns(name: str, columns: list[Sample]) -> Sample:
    if not columns:
        return Sample(name, np.empty((0, 0)))
    if any(column.values.ndim > 1 for column in columns):
        raise _refuse(name, "a column of arrays")
    columns = _same_dtype(columns)
    none = np.zeros(len(columns[0].values), dtype=bool)
    missing = np.column_stack([none if c.missing is None else c.missing for c in columns])
    digits = fewest_digits(columns)
    values = np.column_stack([c.values for c in columns])
    return replace(columns[0], values=values, missing=_or_none(missing), digits=digits)


def _same_dtype(samples: list[Sample]) -> list[Sample]:
    def has_data(sample: Sample) -> bool:
        present = sample.values.size > 0 and (sample.missing is None or not sample.missing.all())
        return present or sample.sparse is not None

    first = next(filter(has_data, samples), samples[0])
    for index, sample in enumerate(samples):
        if sample.kind == first.kind:
            continue
        if has_data(sample):
            raise SampleTypeError(
                f"`{first.name}` and `{sample.name}` must hold values of one kind; "
                f"got {first.kind} and {sample.kind}."
            )
        samples[index] = replace(sample, values=np.zeros(sample.values.shape, first.values.dtype))
    if len({sample.values.dtype for sample in samples}) == 1:
        return samples
    if first.kind in ("dates", "durations"):
        return [replace(s, values=_in_common_unit(s, samples)) for s in samples]
    if all(_fits_int64(sample.values) for sample in samples):
        return [replace(s, values=s.values.astype(np.int64)) for s in samples]
    return [
        replace(s, values=exactly(np.nan_to_num(s.values, posinf=np.inf, neginf=-np.inf)))
        for s in samples
    ]


def _fits_int64(values: Array) -> bool:
    if values.dtype != float:
        return values.dtype == np.int64
    return bool(((np.abs(values) < 2.0**63) & (values == np.floor(values))).all())


def _in_common_unit(sample: Sample, samples: list[Sample]) -> Array:
    try:
        values = sample.values.astype(np.result_type(*(s.values.dtype for s in samples)))
        if np.array_equal(values.astype(sample.values.dtype), sample.values, equal_nan=True):
            return values
    except (TypeError, OverflowError):
        pass
    units = " and ".join(sorted({str(s.values.dtype) for s in samples}))
    raise ValueError(
        f"`{sample.name}` does not fit a time unit common to {units}. Convert them to one."
    )


def summable(name: str, *arrays: Array) -> list[Array]:
    """Values that are to be added up, which exact objects cannot be at any speed."""
    if arrays[0].dtype != object:
        return list(arrays)
    exact = {value for array in arrays for value in array.flat}
    if max(map(abs, exact), default=0) > 1e308 or len(set(map(float, exact))) < len(exact):
        raise ValueError(
            f"{name} must fit float64 or int64 to be summed; some values are too large or differ "
            "by too little. Subtract a common offset, or rescale."
        )
    return [array.astype(float) for array in arrays]


def comparable(*samples: Sample) -> list[Sample]:
    """The samples with one dtype; times become counts of their common unit."""
    same = _same_dtype(list(samples))
    if same[0].values.dtype.kind not in "Mm":
        return same
    return [replace(s, values=s.values.astype(np.int64), unit=s.values.dtype) for s in same]


def at_index(wrong: Mask) -> str:
    """For a message, the place of the first wrong entry, if that is in a batch."""
    return f" at index {tuple(np.argwhere(wrong)[0].tolist())}" if wrong.ndim > 1 else ""


def to_indicator(name: str, data: object) -> Sample:
    need = f"`{name}` must hold only 0 and 1, or booleans"
    recode = f"Compare it with the label that stands for 1, as in {name} == 'dead'."
    try:
        sample = to_sample(name, data)
    except SampleTypeError as error:
        found = str(error).rpartition("; got")[2]
        is_text = found in (" text.", " unordered categories.")
        raise SampleTypeError(f"{need}; got{found}" + f" {recode}" * is_text) from None
    if sample.kind != "numbers":
        raise SampleTypeError(
            f"{need}; got {sample.kind}." + f" {recode}" * bool(sample.categories)
        )
    wrong = (sample.values != 0) & (sample.values != 1)
    if sample.missing is not None:
        wrong &= ~sample.missing
    if np.any(wrong):
        recode = f" If it is coded 1 and 2, as R's Surv allows, pass {name} == 2."
        coded = bool((sample.values[wrong] == 2).all())
        found = f"{sample.values[wrong].flat[0]}{at_index(wrong)}"
        raise ValueError(f"{need}; got {found}." + recode * coded)
    return replace(sample, values=np.asarray(sample.values == 1))
