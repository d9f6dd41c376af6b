"""A clear error for three samples in a test of two.

Without it, Python would take the third sample as the value of the test's first option.
"""

import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Sequence, Sized
from typing import ParamSpec, TypeVar

import numpy as np

from ..._samples.sample import SampleTypeError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

SEVERAL_GROUPS = (
    "For three or more groups use `kruskal`, and `mannwhitneyu_groups` to compare them in pairs."
)


def refusing_third_sample(test: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Wrap a test of two independent samples, which are its first two arguments."""
    third = list(inspect.signature(test).parameters.values())[2]
    option = third.name if third.kind == third.POSITIONAL_OR_KEYWORD else None

    @functools.wraps(test)
    def checked(*args: _Arguments.args, **kwds: _Arguments.kwargs) -> _Result:
        if len(args) > 2 and _is_sample(args[2]) and not _suits(option, *args[:3]):
            misread = f", which would be read as `{option}`" if option else ""
            pair = " `strata` must be a pair: (for x, for y)." if option == "strata" else ""
            raise SampleTypeError(
                f"`{test.__name__}` compares two samples, and got a third{misread}. "
                f"{SEVERAL_GROUPS}{pair}"
            )
        return test(*args, **kwds)

    return checked


def _is_sample(given: object) -> bool:
    is_collection = isinstance(given, Sized) and not isinstance(given, str | bytes)
    return is_collection and getattr(given, "ndim", 1) > 0 and not callable(given)


def _suits(option: str | None, x: object, y: object, third: object) -> bool:
    """Return whether a collection can be meant as that option, and so need not be a sample."""
    if not isinstance(third, Sequence | np.ndarray):
        return False
    if option == "strata":
        return len(third) == 2 and not all(map(_is_number, third))
    if option == "axis":
        return _could_be_axes(third, max(1, np.ndim(x), np.ndim(y)))  # type: ignore[arg-type]
    return False


def _could_be_axes(items: Iterable[object], ndim: int) -> bool:
    listed = list(items)
    return len(listed) <= ndim and all(map(_is_number, listed))


def _is_number(item: object) -> bool:
    return isinstance(item, numbers.Real)
