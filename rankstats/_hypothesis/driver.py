"""What every test does between checking its arguments and returning its result."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._methods.base import Answer, warn_if_doubtful
from .._samples.rows import Rows
from .._types import Array
from .batch import Task, perform_all, tasks
from .options import Options, ScipyNormal
from .permutation import permutation_pvalue
from .problems import Problems
from .pvalues import scipy_normal


class Outcome(NamedTuple):
    statistic: Any
    pvalue: Any
    logpvalue: Any
    zstatistic: Any
    method: Any


def run(rows: Rows, pose: Callable[..., Iterable[Problems]], options: Options) -> Outcome:
    """Test every row. `pose` turns a block's arrays into problems."""
    statistic, pvalue, z = np.full((3, rows.count), np.nan)
    answer, method = Answer.of(np.full(rows.count, np.nan), "none"), options.method
    todo: list[Task] = []
    for numbers, arrays in rows.blocks:
        for problems in pose(*arrays):
            where, deviation, sd = numbers[problems.rows], problems.deviation, problems.sd
            statistic[where], z[where] = (
                problems.statistic,
                deviation / np.where(sd > 0, sd, np.nan),
            )
            if isinstance(method, ScipyNormal):
                answer[where], z[where] = asymptotic(problems, options)
                pvalue[where] = np.exp(answer.log[where])
            elif isinstance(method, stats.PermutationMethod):
                pvalue[where] = _resampled(problems, options, alone=rows.count == 1)
                answer[where] = Answer.of(np.log(pvalue[where]), "permutation")
            else:
                todo.extend(tasks(problems, where, options))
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


def _resampled(problems: Problems, options: Options, alone: bool) -> list[float]:
    pvalues = []
    for i, which in enumerate(problems.which):
        # Every row starts from the generator's present state, as it would alone.
        method = options.method if alone else copy.deepcopy(options.method)
        law, k = problems.laws.row(which), int(problems.k[i])
        scores, m = problems.observations(i)
        pvalues.append(permutation_pvalue(law, k, scores, m, method, options.tails))
    return pvalues
