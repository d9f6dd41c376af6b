"""Evaluating many problems: rows with one law share it, and tasks can go to workers."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from .._laws.base import Laws, Stack
from .._methods.answer import Answer
from .._methods.base import Method
from .._numerics import run_starts
from .._types import Array
from .options import Options
from .problems import Problems
from .pvalues import Tails, log_pvalues

_LAWS_PER_TASK = 64


class Task(NamedTuple):
    rows: Array
    laws: Laws
    which: Array
    k: Array
    method: Method
    tails: Tails


def tasks(problems: Problems, rows: Array, method: Method, tails: Tails) -> Iterator[Task]:
    laws, which, k = problems.laws, problems.which, problems.k
    if not isinstance(laws, Stack) or len(k) == 1:
        yield Task(rows, laws.row(0), which, k, method, tails)
        return
    order = which.argsort(kind="stable")
    count = max(
        _LAWS_PER_TASK, (1 << 15) // max(laws.width, 1) if method._stack_evaluator(laws) else 0
    )
    for members in np.split(order, run_starts(which[order] // count)[1:]):
        first = which[members[0]]
        stack = laws.take(slice(first, first + count))
        yield Task(rows[members], stack, which[members] - first, k[members], method, tails)


def perform(task: Task) -> tuple[Answer, Array]:
    """The answers and the p-values: of the batch as a whole, then of what is left, law by law."""
    _, laws, which, k, method, tails = task
    answer = Answer.missing(len(k))
    if isinstance(laws, Stack) and (whole := method._stack_evaluator(laws.take(which))):
        answer = log_pvalues(method, whole, k, tails)
    left = np.flatnonzero(np.isnan(answer.log))
    for rows in np.split(left, run_starts(which[left])[1:]) if len(left) else ():
        evaluator = method._evaluator(laws.row(which[rows[0]]))
        answer[rows] = log_pvalues(method, evaluator, k[rows], tails)
    return answer, answer.probability(laws.take(which))


def _progress_bar(total: int) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "`progress=True` needs tqdm, which the `progress` extra installs."
        ) from error
    return tqdm(total=total, unit="test")


def perform_all(todo: list[Task], options: Options) -> Iterator[tuple[Array, tuple[Answer, Array]]]:
    """Each task's rows and results."""
    with ExitStack() as stack:
        mapper: Callable[..., Iterable[Any]] = map
        if callable(options.workers):
            mapper = options.workers
        elif (processes := min(options.workers, len(todo))) > 1:
            mapper = stack.enter_context(ProcessPoolExecutor(processes)).map
        total = sum(len(task.rows) for task in todo)
        bar = stack.enter_context(_progress_bar(total)) if options.progress else None
        for task, result in zip(todo, mapper(perform, todo), strict=True):
            if bar is not None:
                bar.update(len(task.rows))
            yield task.rows, result
