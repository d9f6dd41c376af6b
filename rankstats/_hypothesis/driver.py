"""What every test does between checking its arguments and returning its result."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .._errors import DataWarning, warn
from .._methods.answer import Answer, Doubts
from .._methods.base import Method
from .._samples.blame import finding_row, naming_row
from .._samples.convert import AxisLabels
from .._samples.rows import Rows
from .._samples.suspicions import BrokenTies
from .._samples.ties import Ties
from .._types import Array, Floats
from .asymptotic import ScipyNormal
from .batch import perform, tasks
from .null import Null
from .options import Options
from .permutation import permutation_pvalues
from .problems import Problems
from .workers import in_order, progress_bar


class Context(NamedTuple):
    """What a result keeps beside its fields."""

    labels: list[AxisLabels]
    share: Floats  # of the pairs, or of the signed ranks, that favour x
    null: Null | None  # for a single test


class Outcome(NamedTuple):
    statistic: Floats
    pvalue: Floats
    logpvalue: Floats
    zstatistic: Floats
    method: str | Array
    pvalue_bounds: tuple[Floats, Floats]
    context: Context


def run(
    rows: Rows,
    rank: Callable[..., Iterable[Ties]],
    pose: Callable[[Ties], Problems],
    options: Options,
    *,
    ties_matter: bool = True,
) -> Outcome:
    """Test every row. `rank` turns a block's arrays into ties, and `pose` those into problems."""
    statistic, pvalue, z, share = np.full((4, rows.count), np.nan)
    answer, method = Answer.missing(rows.count), options.method
    broken = BrokenTies(rows.digits, rows.entries)
    null = None

    def pose_rows(where: Array, ties: Ties) -> Problems:
        with finding_row(where, lambda some: pose(ties.take(some))):
            return pose(ties)

    def posed() -> Iterator[tuple[Array, Problems]]:
        nonlocal null
        for numbers, arrays in rows.blocks:
            for ties in rank(*arrays):
                if ties_matter and not options.digits:
                    broken.inspect(ties.values)
                where = numbers[ties.rows]
                problems = pose_rows(where, ties)
                statistic[where], sd = problems.statistic, problems.sd
                z[where] = problems.deviation / np.where(sd > 0, sd, np.nan)
                share[where] = problems.share
                if rows.count == 1:
                    null = Null(problems.laws, problems.scale, int(problems.k[0]), options.tails)
                yield where, problems

    def answers() -> Generator[tuple[Array, Answer, Array], None, None]:
        if isinstance(method, ScipyNormal):
            for where, problems in posed():
                found, z[where] = method.pvalues(problems, options.tails)
                yield where, found, np.exp(found.log)
        elif isinstance(method, Method):
            todo = (tasks(problems, where, method, options.tails) for where, problems in posed())
            yield from in_order(perform, itertools.chain.from_iterable(todo), options.workers)
        else:
            for where, pvalues in permutation_pvalues(list(posed()), method, options.tails):
                yield where, Answer.approximate(np.log(pvalues), "permutation"), pvalues

    # Closing ends any workers at once, even if a traceback keeps this frame alive.
    with (
        progress_bar(rows.count, shown=options.progress) as advance,
        naming_row(rows.labels),
        closing(answers()) as results,
    ):
        for where, found, pvalues in results:
            answer[where], pvalue[where] = found, pvalues
            advance(len(where))
    if suspicions := list(filter(None, [*rows.suspicions, broken.message()])):
        warn(" ".join(suspicions), DataWarning)
    if isinstance(method, Method):
        doubts = Doubts()
        doubts.add(answer)
        doubts.warn(method._name, replaced=method._is_series)
    numeric = (a.reshape(rows.shape)[()] for a in (statistic, pvalue, answer.log, z))
    names = answer.method.astype(str).reshape(rows.shape) if rows.shape else answer.method[0]
    low, high = (a.reshape(rows.shape)[()] for a in answer.bounds(pvalue))
    context = Context(rows.labels, share.reshape(rows.shape)[()], null)
    return Outcome._make([*numeric, names, (low, high), context])
