"""What every test does between checking its arguments and returning its result."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._errors import DataWarning, warn
from .._methods.base import Answer, warn_if_doubtful
from .._samples.rows import Rows
from .._samples.suspicions import BrokenTies
from .._types import Array
from .batch import Task, perform_all, tasks
from .options import Options, ScipyNormal
from .permutation import permutation_pvalues
from .problems import Problems
from .pvalues import scipy_normal


class Outcome(NamedTuple):
    statistic: Any
    pvalue: Any
    logpvalue: Any
    zstatistic: Any
    method: Any


def run(
    rows: Rows, pose: Callable[..., Iterable[Problems]], options: Options, *, ranks: bool = True
) -> Outcome:
    """Test every row. `pose` turns a block's arrays into problems, by their `ranks` or values."""
    statistic, pvalue, z = np.full((3, rows.count), np.nan)
    answer, method = Answer.of(np.full(rows.count, np.nan), "none"), options.method
    todo: list[Task] = []
    resampled: list[tuple[Array, Problems]] = []
    ties = BrokenTies(rows.digits, sum(a.size for _, arrays in rows.blocks for a in arrays))
    for numbers, arrays in rows.blocks:
        for problems in pose(*arrays):
            if ranks and not options.digits:
                ties.inspect(problems.ranked)
            where, deviation, sd = numbers[problems.rows], problems.deviation, problems.sd
            statistic[where], z[where] = (
                problems.statistic,
                deviation / np.where(sd > 0, sd, np.nan),
            )
            if isinstance(method, ScipyNormal):
                answer[where], z[where] = asymptotic(problems, options)
                pvalue[where] = np.exp(answer.log[where])
            elif isinstance(method, stats.PermutationMethod):
                resampled.append((where, problems))
            else:
                todo.extend(tasks(problems, where, options))
    if suspicions := list(filter(None, [*rows.suspicions, ties.message()])):
        warn(" ".join(suspicions), DataWarning)
    for where, pvalues in permutation_pvalues(resampled, method, options.tails):
        answer[where], pvalue[where] = Answer.of(np.log(pvalues), "permutation"), pvalues
    for where, (found, pvalues) in perform_all(todo, options):
        answer[where], pvalue[where] = found, pvalues
    if todo:
        warn_if_doubtful(answer.doubtful, method._name, replaced=method._is_series)
    numeric = (a.reshape(rows.shape)[()] for a in (statistic, pvalue, answer.log, z))
    names = answer.method.astype(str).reshape(rows.shape) if rows.shape else answer.method[0]
    return Outcome._make([*numeric, names])


def asymptotic(problems: Problems, options: Options) -> tuple[Answer, Array]:
    sd = np.sqrt(np.maximum(problems.sd**2 + problems.scipy_extra_variance, 0))
    deviation = problems.deviation + problems.scipy_shift
    return scipy_normal(deviation, sd, options.tails, options.method.correction)
