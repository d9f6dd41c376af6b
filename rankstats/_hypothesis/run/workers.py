"""Running tasks here, in processes or through a caller's map, a bounded number at a time."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from .options import Workers
from .processes import process_pool

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_WAVE = 128  # tasks handed to a caller's map at once, which may hold them all
_QUEUED = 3  # tasks for each process, so that none waits while the next is posed


def in_order(
    function: Callable[[_Task], _Result], tasks: Iterable[_Task], workers: Workers
) -> Generator[_Result, None, None]:
    tasks = iter(tasks)
    if callable(workers):
        # A map that does not wait gets the next wave while it works on the last.
        earlier: Iterable[tuple[int, Any]] = ()
        while True:
            wave = list(itertools.islice(tasks, _WAVE))
            later = zip(range(len(wave)), workers(function, wave), strict=True) if wave else ()
            for _, result in earlier:
                yield result.result() if hasattr(result, "result") else result  # Dask gives futures
            if not wave:
                return
            earlier = later
    first = list(itertools.islice(tasks, workers))
    if len(first) < 2:
        yield from map(function, itertools.chain(first, tasks))
        return

    def outcome(task: _Task, future: Future[_Result]) -> _Result:
        # Workers take a second to start, in which a small batch may be done here.
        return function(task) if future.cancel() else future.result()

    with process_pool(function, len(first)) as submit:
        running: deque[tuple[_Task, Future[_Result]]] = deque()
        for task in itertools.chain(first, tasks):
            running.append((task, submit(task)))
            if len(running) > _QUEUED * workers:
                yield outcome(*running.popleft())
        yield from itertools.starmap(outcome, running)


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
