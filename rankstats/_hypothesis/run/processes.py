"""Worker processes that stop at once when asked, and die with their parent.

The standard library's pools finish their running tasks first. They also either fork, which can
deadlock beside threads, or run the caller's script again, which needs a `__main__` guard. These
are fresh interpreters that import only this package, and talk in pickles over their pipes.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, NoReturn, TypeVar, cast

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

# Ctrl-C is the parent's to handle.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
)
# A worker's own BLAS threads would only fight the other workers.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    """Those that this process may run on, which a scheduler or a container may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve() -> NoReturn:
    """A worker's life: answer each call with its result or its exception."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing printed can garble a reply
    calls: SimpleQueue[Callable[[], object]] = SimpleQueue()

    def listen() -> NoReturn:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(1)  # the pipe has closed, so the parent is gone

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply: tuple[object, Exception | None] = calls.get()(), None
        except Exception as error:
            reply = None, error
        _send(replies, reply)


class _Worker:
    def __init__(self) -> None:
        package_home = Path(__file__).parents[__name__.count(".")]
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path), str(package_home)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
        )
        self.calls, self.replies = cast(
            tuple[IO[bytes], IO[bytes]], (self.process.stdin, self.process.stdout)
        )

    def run(self, call: Callable[[], _Result]) -> _Result:
        try:
            _send(self.calls, call)
            result, error = pickle.load(self.replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise RuntimeError(
                "A worker process ended abruptly, perhaps for lack of memory. Use fewer `workers`."
            ) from None
        if error:
            raise error
        return result

    def close(self) -> None:
        self.process.wait()
        self.replies.close()
        with suppress(OSError):  # a call may still be in the buffer
            self.calls.close()


@contextmanager
def process_pool(
    function: Callable[[_Task], _Result], count: int
) -> Iterator[Callable[[_Task], Future[_Result]]]:
    """Yields the function that submits a task. Leaving the context ends the workers, busy or not.

    No task is taken up before a worker is ready for it, so until then it can be cancelled.
    """
    workers: list[_Worker] = []
    unattended, own = iter(workers), threading.local()

    def attend() -> None:
        own.worker = next(unattended)
        with suppress(RuntimeError):  # its first task will say so
            own.worker.run(int)

    def run(task: _Task) -> _Result:
        return own.worker.run(partial(function, task))

    waiters = ThreadPoolExecutor(count, initializer=attend)
    try:
        workers.extend(_Worker() for _ in range(count))
        yield lambda task: waiters.submit(run, task)
    finally:
        for worker in workers:
            worker.process.kill()
        waiters.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()
