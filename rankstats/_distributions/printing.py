"""A distribution as the call that makes it."""

import numpy as np

_MAX_SHOWN = 12  # items of a list; a longer one shows its ends
_END = 3


def show(value: object) -> str:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) <= _MAX_SHOWN:
            return f"[{', '.join(map(show, value))}]"
        return f"[{', '.join([*map(show, value[:_END]), '...', *map(show, value[-_END:])])}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return getattr(value, "__name__", None) or repr(value)


def call(name: str, /, *args: object, **kwds: object) -> str:
    """Arguments that are None are left out."""
    given = [show(value) for value in args if value is not None]
    given += [f"{key}={show(value)}" for key, value in kwds.items() if value is not None]
    return f"{name}({', '.join(given)})"
