"""Evaluating many problems: rows with one law share it, and tasks can go to workers."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from .._laws.base import Law
from .._laws.moves import can_stack
from .._methods.base import Answer, Method
from .._numerics import chunks, run_starts
from .._types import Array
from .options import Options, Tails
from .problems import Problems
from .pvalues import log_pvalues

_LAWS_PER_TASK = 64


class Task(NamedTuple):
    rows: Array
    laws: Law
    which: Array  # sorted, unless the method takes the whole stack
    k: Array
    method: Method
    tails: Tails


def _at_once(method: Method, laws: Law) -> bool:
    return laws.stacked and method._takes_stacks and can_stack(laws.width)


def tasks(problems: Problems, rows: Array, options: Options) -> Iterator[Task]:
    laws, which, k, method, tails = (
        problems.laws,
        problems.which,
        problems.k,
        options.method,
        options.tails,
    )
    if not laws.stacked or len(k) == 1:
        yield Task(rows, laws, which, k, method, tails)
    elif _at_once(method, laws):
        for part in chunks(len(k), laws.width, 1 << 15):
            stack = laws.take(which[part])
            yield Task(rows[part], stack, np.arange(len(k[part])), k[part], method, tails)
    else:
        order = which.argsort(kind="stable")
        for members in np.split(order, run_starts(which[order] // _LAWS_PER_TASK)[1:]):
            first = which[members[0]]
            stack = laws.take(slice(first, first + _LAWS_PER_TASK))
            yield Task(rows[members], stack, which[members] - first, k[members], method, tails)


def _answer(law: Law, k: Array, method: Method, tails: Tails) -> tuple[Answer, Array]:
    answer = log_pvalues(method, method._evaluator(law), k, tails)
    return answer, answer.probability(law)


def perform(task: Task) -> tuple[Answer, Array]:
    """The answers and the p-values."""
    _, laws, which, k, method, tails = task
    if _at_once(method, laws):
        return _answer(laws, k, method, tails)
    if len(k) == 1:
        return _answer(laws.row(0), k, method, tails)
    answer, pvalues = Answer.of(np.empty(len(k)), ""), np.empty(len(k))
    starts = run_starts(which).tolist()
    for start, end in zip(starts, [*starts[1:], len(k)]):
        part = slice(start, end)
        answer[part], pvalues[part] = _answer(laws.row(which[start]), k[part], method, tails)
    return answer, pvalues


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
        mapper: Any = map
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
