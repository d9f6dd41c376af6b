"""Running tasks here, in processes or through a caller's map, a bounded number at a time."""

import ctypes
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np

from .options import Workers

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_WAVE = 256  # tasks handed to a caller's map at once: it may hold them all, and waits for the last
_QUEUED = 3  # tasks for each process, so that none waits while the next is posed
_THREAD_SETTERS = (
    "scipy_openblas_set_num_threads64_",
    "scipy_openblas_set_num_threads",
    "openblas_set_num_threads64_",
    "openblas_set_num_threads",
    "MKL_Set_Num_Threads",
)


def use_one_blas_thread() -> bool:
    """In a worker, BLAS's own threads would only fight the other workers. NumPy has no call for
    this, so its linear algebra module is searched for one; returns whether that succeeded."""
    with suppress(AttributeError, OSError):
        library = ctypes.CDLL(np.linalg._umath_linalg.__file__)
        for name in _THREAD_SETTERS:
            if hasattr(library, name):
                getattr(library, name)(1)
                return True
    return False


def in_order(
    function: Callable[[_Task], _Result], tasks: Iterable[_Task], workers: Workers
) -> Iterator[_Result]:
    tasks = iter(tasks)
    if callable(workers):
        while wave := list(itertools.islice(tasks, _WAVE)):
            results: Iterable[Any] = workers(function, wave)
            for _, result in zip(wave, results, strict=True):
                yield result.result() if hasattr(result, "result") else result  # Dask gives futures
        return
    first = list(itertools.islice(tasks, workers))
    if len(first) < 2:
        yield from map(function, itertools.chain(first, tasks))
        return
    with ProcessPoolExecutor(len(first), initializer=use_one_blas_thread) as pool:
        running: deque[Future[_Result]] = deque()
        for task in itertools.chain(first, tasks):
            running.append(pool.submit(function, task))
            if len(running) > _QUEUED * workers:
                yield running.popleft().result()
        yield from (future.result() for future in running)


@contextmanager
def progress_bar(total: int, *, shown: bool) -> Iterator[Callable[[int], object]]:
    """Yields the function that advances it."""
    if not shown:
        yield lambda _: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "`progress=True` needs tqdm, which the `progress` extra installs."
        ) from error
    with tqdm(total=total, unit="test") as bar:
        yield bar.update
        bar.update(total - bar.n)  # the tests that were NaN
