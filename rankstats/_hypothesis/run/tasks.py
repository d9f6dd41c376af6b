"""Cutting posed rows into tasks, and performing one."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._compiled.choice import by_kernels, kernels
from ..._errors import with_default_float_errors
from ..._laws.base import Laws, Stack
from ..._methods.answer import Answer
from ..._methods.base import Method
from ..._numerics import run_starts
from ..._samples.blame import finding_row
from ..._samples.rows import equal_rows
from ..._types import Indices, Ints, Reals
from .near_ties import Draw, crowded_pvalues
from .posing import Posed
from .pvalues import TailRule, log_pvalues

# A task takes a tenth of a second or so: long beside its overhead, and short enough to share out.
_LAWS_PER_TASK = 64
_OBSERVATIONS_PER_TASK = 1 << 17  # where a method takes a stack whole


class Task(NamedTuple):
    rows: Indices
    laws: Laws
    which: Indices
    k: Indices
    method: Method
    tails: TailRule
    draws: list[Draw] | None = None  # of the rows, if their one law is crowded
    compiled: bool = False  # the call's choice of kernels, for a worker to follow


def tasks(posed: Posed, rows: Indices, method: Method, tails: TailRule) -> Iterator[Task]:
    laws, which, k = posed.laws, posed.which, posed.k
    if posed.draw and method._width is not None:
        crowded = np.broadcast_to(posed.per_row(np.asarray(laws.resolution.crowded)), len(k))
        for members in (np.flatnonzero(crowded)[same] for same in equal_rows(which[crowded, None])):
            law, draws = laws.row(which[members[0]]), list(map(posed.draw, members))
            yield Task(rows[members], law, which[members], k[members], method, tails, draws)
        if crowded.all():
            return
        rows, which, k = rows[~crowded], which[~crowded], k[~crowded]
    # An approximation gains nothing from a batch of one row, and some need the law's simplest form.
    if not isinstance(laws, Stack) or (
        len(k) == 1 and (method._width is None or not method._stack_evaluator(laws))
    ):
        yield Task(rows, laws.row(which[0]), which, k, method, tails)
        return
    task = partial(Task, method=method, tails=tails, compiled=by_kernels(numpy=False, numba=True))
    if len(k) == 1:
        yield task(rows, laws, which, k)
        return
    count, order = _LAWS_PER_TASK, np.lexsort((k, which))
    if method._stack_evaluator(laws):
        count = max(count, _OBSERVATIONS_PER_TASK // min(laws.size + 1, 8 * laws.width + 200))
        count *= len(laws.top) // len(laws.counts)  # the laws that share an urn
    for members in np.split(order, run_starts(which[order] // count)[1:]):
        first = which[members[0]]
        stack = laws.take(slice(first, first + count))
        yield task(rows[members], stack, which[members] - first, k[members])


def _one_law(task: Task) -> Answer:
    rows, laws, _, k, method, tails, draws, _ = task

    def solve(part: Indices) -> Answer:
        evaluator = method._evaluator(laws.row(0))
        if draws:
            return crowded_pvalues(method, evaluator, k[part], tails, [draws[i] for i in part])
        return log_pvalues(method, evaluator, k[part], tails)

    with finding_row(rows, solve):
        return solve(np.arange(len(k)))


@with_default_float_errors
def perform(task: Task) -> tuple[Ints, Answer, Reals]:
    """The task's rows, their answers and their p-values."""
    with kernels(compiled=task.compiled):
        return _solved(task)


def _solved(task: Task) -> tuple[Ints, Answer, Reals]:
    rows, laws, which, k, method, tails, *_ = task
    if not isinstance(laws, Stack):
        answer = _one_law(task)
        return rows, answer, answer.probability(laws)
    is_new = np.ones(len(k), dtype=bool)
    is_new[1:] = (which[1:] != which[:-1]) | (k[1:] != k[:-1])
    which, k, same = which[is_new], k[is_new], is_new.cumsum() - 1
    stack = laws if np.array_equal(which, np.arange(len(laws.top))) else laws.take(which)
    whole = method._stack_evaluator(stack)
    answer = log_pvalues(method, whole, k, tails) if whole else Answer.missing(len(k))
    # What no solver takes together goes law by law.
    left = np.flatnonzero(np.isnan(answer.log))
    for part in np.split(left, run_starts(which[left])[1:]) if len(left) else ():
        own = task._replace(rows=rows[is_new][part], laws=stack.row(part[0]), k=k[part])
        answer[part] = _one_law(own)
    return rows, answer[same], answer.probability(stack)[same]
