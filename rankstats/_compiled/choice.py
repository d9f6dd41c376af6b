"""The one place that chooses between a NumPy kernel and its compiled twin.

A call chooses from its own data. What is already loaded plays no part, so a script gives the same
digits every time.
"""

import functools
import importlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar, cast

from .._errors import check_choice

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_log = logging.getLogger("rankstats")

LOADING = 0.5e9  # nanoseconds to import Numba and to read the compiled twins from their cache
_MODULES = "rows", "counting", "inversion"


class _Loaded(NamedTuple):
    twins: dict[str, Callable[..., object]]
    is_cached: bool = False
    error: Exception | None = None


_in_use: ContextVar[dict[str, Callable[..., object]] | None] = ContextVar("twins", default=None)
_loading = threading.Lock()


@functools.cache
def _imported() -> _Loaded:
    # A Numba that does not match NumPy or LLVM fails in many ways, and none may stop a test.
    try:
        jit = importlib.import_module(".jit", __package__)
        for name in _MODULES:
            importlib.import_module(f".{name}", __package__)
        return _Loaded({}, jit.is_cached())
    except Exception as error:
        _log.info("Numba cannot be used: %r.", error)
        return _Loaded({}, error=error)


@functools.cache
def _compiled() -> _Loaded:
    if (imported := _imported()).error:
        return imported
    try:
        return imported._replace(twins=importlib.import_module(".jit", __package__).compile_all())
    except Exception as error:
        _log.warning("Numba failed to compile the kernels: %r.", error)
        return _Loaded({}, error=error)


def wants_twins(saving: float) -> bool:
    """For a call that they would save so many nanoseconds. If so, they are ready on return."""
    setting = os.environ.get("RANKSTATS_KERNELS") or "auto"
    setting = check_choice("RANKSTATS_KERNELS", setting, ("auto", "numpy", "numba"))
    if setting == "numpy" or (setting == "auto" and saving < LOADING):
        return False
    with _loading:
        # Without a cache every run would compile, which few calls repay.
        loaded = _compiled() if setting == "numba" or _imported().is_cached else _Loaded({})
    if setting == "numba" and loaded.error:
        is_absent = isinstance(loaded.error, ModuleNotFoundError) and loaded.error.name == "numba"
        remedy = "The `fast` extra installs it." if is_absent else "Set it to 'numpy' or 'auto'."
        raise ImportError(
            f"RANKSTATS_KERNELS is 'numba', but Numba cannot be used: {loaded.error!r}. {remedy}"
        ) from loaded.error
    return bool(loaded.twins)


@contextmanager
def kernels(*, compiled: bool) -> Iterator[None]:
    """Within this, on this thread. A cluster's worker that has no Numba falls back on NumPy."""
    twins = None
    if compiled:
        with _loading:
            twins = _compiled().twins
    token = _in_use.set(twins)
    try:
        yield
    finally:
        _in_use.reset(token)


def by_kernels(numpy: _Result, numba: _Result) -> _Result:
    """Of two prices or thresholds, the one for the kernels in use."""
    return numba if _in_use.get() else numpy


def twinned(kernel: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Marks a kernel that has a twin of the same name.

    The twin gets no keywords. Those, such as `rough`, only allow the kernel to do less.
    """

    @functools.wraps(kernel)
    def chosen(*args: _Arguments.args, **kwds: _Arguments.kwargs) -> _Result:
        twins = _in_use.get()
        found = twins[kernel.__name__](*args) if twins else None
        return kernel(*args, **kwds) if found is None else cast(_Result, found)

    return chosen
