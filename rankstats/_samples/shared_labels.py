"""Matching the labels of two samples, which may store the same label in different types."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from .._types import Indices
from .convert import to_sample
from .labels import Labels, NarrowType, factors_of
from .sample import as_written

_NANOSECONDS = {"W": 604_800 * 10**9, "D": 86_400 * 10**9, "h": 3600 * 10**9, "m": 60 * 10**9}
_NANOSECONDS |= {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def shared_codes(name: str, pair: list[Labels]) -> list[Indices]:
    """Return each observation's number among the labels of both samples; 0 if it has no label.

    Equal labels get one number, even if the samples store them in different types.
    """
    first, second = pair
    narrow = {} if first.narrow == second.narrow else _narrowest(first.narrow, second.narrow)

    def key(label: object) -> tuple[object, ...]:
        factors = enumerate(factors_of(label))
        return tuple(_comparable(factor, narrow.get(place)) for place, factor in factors)

    keys = [list(map(key, labels.names)) for labels in pair]
    if narrow and any(len(set(own)) < len(own) for own in keys):
        raise ValueError(
            f"`{name}` has labels that differ in one sample's float type and are equal in the "
            "other's, so they cannot be matched. Convert both to one type."
        )
    every = {*keys[0], *keys[1]}
    need = f"`{name}` must hold labels of one kind for `x` and for `y`."
    if len({isinstance(label, tuple) for labels in pair for label in labels.names}) > 1:
        raise TypeError(need)
    try:
        index = {each: number for number, each in enumerate(sorted(every))}
    except TypeError:
        raise TypeError(need) from None
    return [np.array([*map(index.get, own), 0])[labels.codes] for own, labels in zip(keys, pair)]


def _narrowest(*types: dict[int, NarrowType]) -> dict[int, NarrowType]:
    """Return, for each factor of the labels, the narrowest float type that any sample gives it."""
    every = [item for own in types for item in own.items()]
    return dict(sorted(every, key=lambda item: -np.dtype(item[1]).itemsize))


def _comparable(factor: object, narrow: NarrowType | None) -> object:
    """Return a form of one factor of a label that does not depend on how it was stored."""
    if isinstance(factor, Decimal | Fraction):
        factor = float(factor) if as_written(float(factor)) == factor else factor
    if narrow and isinstance(factor, float | int):
        with np.errstate(over="ignore"):
            return float(narrow(factor))
    if isinstance(factor, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return _as_time(factor)
    return factor


@dataclass(frozen=True)
class _Time:
    """A date or a duration. NumPy's and pandas' own can be equal and still differ in their hash."""

    kind: str
    has_zone: bool
    nanoseconds: int

    def __lt__(self, other: object) -> bool:
        if (
            not isinstance(other, _Time)
            or self.kind != other.kind
            or self.has_zone != other.has_zone
        ):
            return NotImplemented
        return self.nanoseconds < other.nanoseconds


def _as_time(factor: object) -> _Time:
    sample = to_sample("strata", [factor])
    values = sample.values
    if np.datetime_data(values.dtype)[0] not in _NANOSECONDS:  # months or years
        values = values.astype(f"{values.dtype.kind}8[s]")
    unit, multiple = np.datetime_data(values.dtype)
    count = int(values.astype(np.int64)[0])
    return _Time(sample.kind, sample.has_zone, count * multiple * _NANOSECONDS[unit])
