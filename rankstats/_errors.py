"""The library's own exceptions and warnings, and the checks of plain options."""

import functools
import numbers
import sys
import warnings
from collections.abc import Callable, Collection
from contextlib import nullcontext
from typing import Any, ParamSpec, TypeVar

import numpy as np
from scipy import special

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ExactTooLargeError(ValueError):
    """An exact probability was asked for, and it needs more memory or work than is allowed."""


class ApproximationWarning(RuntimeWarning):
    """Bounds are wider than wanted, or an approximate value may be far off."""


class SmallSampleWarning(RuntimeWarning):
    """A sample has too few observations, so its results are NaN."""


class DataWarning(UserWarning):
    """The call is valid, but the data suggest that it is not what was meant."""


def with_default_float_errors(
    function: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Tails underflow by design, which a caller's `np.errstate(all="raise")` must not stop."""

    @functools.wraps(function)
    def guarded(*args: _Arguments.args, **kwds: _Arguments.kwargs) -> _Result:
        # Setting SciPy's state is slow beside a small test, and it is nearly always set already.
        actions = special.geterr()
        is_silent = all(actions[kind] == "ignore" for kind in actions if kind != "memory")
        with (
            np.errstate(all="warn", under="ignore"),
            nullcontext() if is_silent else special.errstate(all="ignore"),
        ):
            return function(*args, **kwds)

    return guarded


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into the library, however deep we are."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rankstats."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: object, choices: Collection[str], also: str = "") -> str:
    """The choice that `value` spells, in any letter case and with - or _."""
    if isinstance(value, str) and value in choices:
        return value
    spellings = {choice.replace("_", "-"): choice for choice in choices}
    if isinstance(value, str) and (found := spellings.get(value.lower().replace("_", "-"))):
        return found
    accepted = ", ".join(map(repr, spellings.values()))
    raise ValueError(f"`{name}` must be one of {accepted}{also}; got {value!r}.")


def check_pair(name: str, value: object) -> tuple[object, object]:
    """What belongs to each sample."""
    if isinstance(value, tuple | list | np.ndarray) and np.iterable(value) and len(value) == 2:
        return value[0], value[1]
    raise ValueError(f"`{name}` must be a pair: (for x, for y); got a {type(value).__name__}.")


def check_each(name: str, value: object, count: int) -> list[object]:
    """What belongs to each of so many samples. None stands for None for each."""
    if value is None:
        return [None] * count
    if count == 2:
        return list(check_pair(name, value))
    if isinstance(value, tuple | list | np.ndarray) and np.iterable(value):
        if len(value) == count:
            return list(value)
        raise ValueError(
            f"`{name}` must have one entry for each of the {count} samples; got {len(value)}."
        )
    raise ValueError(
        f"`{name}` must be a list with one entry for each sample; got a {type(value).__name__}."
    )


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, int | np.integer | np.bool_) and value in (0, 1):
        return bool(value)
    raise ValueError(f"`{name}` must be True or False; got {value!r}.")


def check_integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    number: Any = value
    whole = isinstance(value, numbers.Real) and abs(number) < np.inf and number % 1 == 0
    if whole and not isinstance(value, bool) and low <= number <= (high or number):
        return int(number)
    bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise ValueError(f"`{name}` must be an integer {bounds}; got {value!r}.")
