"""The named pairs that results and intervals are, with further attributes that do not unpack."""

from __future__ import annotations

from collections.abc import Iterable
from typing import ClassVar, TypeVar

import numpy as np

from ..._types import Flags, Floats

SelfT = TypeVar("SelfT", bound="TwoItems")


def _show(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))})"
    return repr(value.item() if isinstance(value, np.floating | np.bool_) else value)


class TwoItems(tuple[Floats, Floats]):
    """A named tuple of two, with further attributes that do not unpack, like SciPy's results.

    Libraries rebuild a named tuple from its two items. The further attributes are then None.
    """

    _fields: ClassVar[tuple[str, str]]
    _extras: ClassVar[tuple[str, ...]]
    _field_defaults: ClassVar[dict[str, object]] = {}

    def __new__(cls: type[SelfT], *items: object, **named: object) -> SelfT:
        given = dict(zip(cls._fields, items))
        if len(items) > 2 or set(given) & set(named) or set(cls._fields) - {*given, *named}:
            raise TypeError(f"{cls.__name__} takes {' and '.join(cls._fields)}, once each.")
        values = {**dict.fromkeys(cls._extras), **given, **named}
        pair = tuple.__new__(cls, [values[name] for name in cls._fields])
        vars(pair).update(values)
        return pair

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return tuple(self), {k: v for k, v in vars(self).items() if k not in self._fields}

    def __setattr__(self, name: str, value: object) -> None:
        self._check_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._check_writable(name)
        super().__delattr__(name)

    def _check_writable(self, name: str) -> None:
        if name in self._fields + self._extras:
            raise AttributeError(f"`{name}` is read-only; _replace({name}=...) makes a copy.")

    @classmethod
    def _make(cls: type[SelfT], items: Iterable[object]) -> SelfT:
        return cls(*items)

    def _replace(self: SelfT, **changes: object) -> SelfT:
        if unknown := sorted(set(changes) - {*self._fields, *self._extras}):
            raise ValueError(f"Got unexpected field names: {unknown}")
        return type(self)(**{**vars(self), **changes})

    def __replace__(self: SelfT, **changes: object) -> SelfT:
        return self._replace(**changes)

    def _asdict(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._fields + self._extras}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={_show(value)}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({fields})"


class ConfidenceInterval(TwoItems):
    """An interval that unpacks as ``(low, high)``.

    Attributes
    ----------
    low, high : float or ndarray
        The limits of the shifts, or the slopes, that the test accepts. An unbounded side is
        infinite. From `superiority_interval`, they are approximate limits from 0 to 1.
    confidence_level : float or ndarray
        The level that the interval attains, which is one minus the size of the test at its limits.
        Where the exact size would be slow to find, this is a lower bound on that level. From
        `superiority_interval`, it is the level that was asked for.
    closed : pair of bool or of ndarray
        Whether the test accepts a shift equal to `low`, and one equal to `high`.
    """

    __match_args__ = ("low", "high")
    _fields, _extras = __match_args__, ("confidence_level", "closed")
    closed: tuple[Flags, Flags]
    low: Floats
    high: Floats
    confidence_level: Floats
