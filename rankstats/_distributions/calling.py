"""Calling a user's function on support points: as integers where they are, but never wrongly."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Reals

_GROWING = (np.add, np.subtract, np.multiply, np.square, np.power)


class _Integers(np.ndarray):
    """Integers that become floats where they would wrap around, and refuse to truncate."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **kwds: Any) -> Any:
        if "out" in kwds:
            raise TypeError("Integers cannot hold every result.")
        plain = [np.asarray(each) if isinstance(each, _Integers) else each for each in inputs]
        result = getattr(ufunc, method)(*plain, **kwds)
        if not isinstance(result, np.ndarray) or result.dtype != np.int64:
            return result
        if ufunc in _GROWING:
            floats = getattr(ufunc, method)(*(np.asarray(each, float) for each in plain), **kwds)
            if (np.abs(floats) >= 2.0**62).any():
                return floats
        return result.view(_Integers)

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype.kind == "i" and np.asarray(value).dtype.kind not in "biu":
            raise TypeError("Integers cannot hold fractions.")
        super().__setitem__(key, value)


def values_at(func: Callable[[Array], ArrayLike], x: Reals, *, whole: bool) -> Array:
    """func(x) as floats or complex numbers. `whole` says that all the law's points are integers."""
    overflows = []
    with np.errstate(over="call", call=lambda *_: overflows.append(True)):
        try:
            values = func(x.astype(np.int64).view(_Integers) if whole else x)
        except (TypeError, ValueError, OverflowError):
            if not whole:
                raise
            values = func(x)
    values = np.asarray(values)
    values = np.broadcast_to(values if values.dtype.kind == "c" else values.astype(float), x.shape)
    if overflows and not (finite := np.isfinite(values)).all():
        raise ValueError(
            f"`func` overflows at {x[~finite][0]:.12g}, a value that is too likely to leave out. "
            "Scale it down, or set `lb` and `ub`."
        )
    return values
