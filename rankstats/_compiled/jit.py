"""How the twins are compiled, cached and called.

Numba renews a function's cache only when its own file changes. So compiled code calls nothing
in another file.
"""

import inspect
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Annotated, TypeAlias, TypeVar, cast, get_args

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., object])

_log = logging.getLogger("rankstats")

# A twin's annotations are its one signature, so no later call compiles it again.
Ints1: TypeAlias = Annotated[NDArray[np.int64], np.int64, 1]
Ints2: TypeAlias = Annotated[NDArray[np.int64], np.int64, 2]
Ints3: TypeAlias = Annotated[NDArray[np.int64], np.int64, 3]
Reals1: TypeAlias = Annotated[NDArray[np.float64], np.float64, 1]
Reals2: TypeAlias = Annotated[NDArray[np.float64], np.float64, 2]
Complexes1: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 1]
Complexes2: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 2]
Mask1: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 1]
Mask2: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 2]

# Fusing a product with a sum only saves a rounding. No flag assumes that values are finite.
_FLAGS = {"contract"}

_twins: list[Callable[..., object]] = []

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("NUMBA_DISABLE_JIT is set, and the twins are far too slow as plain Python.")


def _njit(*signature: object, **options: object) -> Callable[[_Function], _Function]:
    njit = cast(Callable[..., Callable[[_Function], _Function]], numba.njit)
    return njit(*signature, nogil=True, error_model="numpy", **options)


def loop(function: _Function, flags: set[str] = _FLAGS) -> _Function:
    """A part of a twin."""
    return _njit(fastmath=flags)(function)


def positive_sum(function: _Function) -> _Function:
    """A part that adds positive terms. Its error bound holds in any order, so it may vectorise."""
    return loop(function, _FLAGS | {"reassoc"})


def twin(function: _Function) -> _Function:
    """It has the name and the contract of a `twinned` kernel, with any tuples spelt out.

    It returns one array, since Numba turns a Ctrl-C into a SystemError while it builds a tuple.
    It may return None, to leave some arguments to that kernel.
    """
    _twins.append(function)
    return function


def is_cached() -> bool:
    """Whether Numba can write beside the package, or else in the user's cache."""
    try:
        numba.njit(_twins[0], cache=True)
    except RuntimeError:
        _log.info("Numba has nowhere to keep compiled code. Set NUMBA_CACHE_DIR to a folder.")
        return False
    return True


class _Passes(event.Listener):
    """Hears each pass of the compiler. None runs for what comes from the cache."""

    def __init__(self, between: Callable[[], None]) -> None:
        self.between, self.any_ran = between, False

    def on_start(self, _: event.Event) -> None:
        if not self.any_ran:
            _log.warning("Compiling the kernels with Numba, which takes some seconds.")
        self.any_ran = True
        self.between()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def _holding_interrupts() -> Iterator[Callable[[], None]]:
    """Yields the function that lets a Ctrl-C through. In one of LLVM's callbacks it is lost."""
    handler, held = signal.getsignal(signal.SIGINT), list[tuple[int, FrameType | None]]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return

    def release() -> None:
        if held and threading.current_thread() is threading.main_thread():
            handler(*held.pop())

    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        yield release
    finally:
        signal.signal(signal.SIGINT, handler)
        release()


def _as_array(values: object, dtype: type) -> object:
    return np.asarray(values).astype(dtype, order="C", casting="safe", copy=False)


def _compiled(function: _Function, signature: object, *, cache: bool) -> _Function:
    """Load or compile a twin. A cache that cannot be read is emptied and written again."""
    compile_with = partial(_njit, signature, fastmath=_FLAGS)
    if not cache:
        return compile_with(cache=False)(function)
    # A damaged file can raise almost anything. A fault of the code itself is raised again below.
    try:
        return compile_with(cache=True)(function)
    except Exception as error:
        _log.warning(
            "Numba's cache of %s is damaged, and is renewed: %r.", function.__name__, error
        )
    try:
        # With no signature compiled yet, this only empties the function's cache.
        numba.njit(function, cache=True).recompile()
        return compile_with(cache=True)(function)
    except OSError:
        return compile_with(cache=False)(function)


def _callable(function: Callable[..., object], *, cache: bool) -> Callable[..., object]:
    """Compiled, behind the conversion of its arguments to their annotated types."""
    hints = [each.annotation for each in inspect.signature(function).parameters.values()]
    dtypes = [get_args(hint)[1] if get_args(hint) else None for hint in hints]
    signature = tuple(
        numba.types.Array(numba.from_dtype(dtype), get_args(hint)[2], "C", readonly=True)
        if dtype
        else numba.typeof(hint())
        for hint, dtype in zip(hints, dtypes)
    )
    compiled = _compiled(function, signature, cache=cache)

    def call(*args: object) -> object:
        spelt = (each for arg in args for each in (arg if isinstance(arg, tuple) else [arg]))
        typed = zip(spelt, hints, dtypes, strict=True)
        return compiled(*(_as_array(a, d) if d else hint(a) for a, hint, d in typed))

    return call


def compile_all() -> dict[str, Callable[..., object]]:
    start, cache = time.perf_counter(), is_cached()
    with (
        _holding_interrupts() as release,
        event.install_listener("numba:run_pass", passes := _Passes(release)),
    ):
        twins = {function.__name__: _callable(function, cache=cache) for function in _twins}
    how = "Compiled" if passes.any_ran else "Loaded"
    _log.info("%s the kernels in %.1f s.", how, time.perf_counter() - start)
    return twins
