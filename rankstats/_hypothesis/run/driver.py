"""What every test does between checking its arguments and returning its result."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing

import numpy as np

from ..._errors import DataWarning, warn
from ..._methods.answer import Answer, Doubts
from ..._methods.base import Method
from ..._samples.blame import finding_row, naming_row
from ..._samples.rows import Rows
from ..._samples.suspicions import BrokenTies
from ..._samples.ties import Ties
from ..._types import Array, Indices
from .asymptotic import ScipyNormal
from .options import Options
from .outcome import Context, Null, Outcome
from .permutation import permutation_pvalues
from .posing import Posed
from .tasks import perform, tasks
from .workers import in_order, progress_bar


def run(
    rows: Rows,
    rank: Callable[..., Iterable[Ties]],
    pose: Callable[[Ties], Posed],
    options: Options,
    *,
    ties_matter: bool = True,
) -> Outcome:
    """Test every row. `rank` turns a block's arrays into ties, and `pose` those into laws."""
    statistic, pvalue, z, share = np.full((4, rows.count), np.nan)
    answer, method = Answer.missing(rows.count), options.method
    broken = BrokenTies(rows.digits, rows.entries)
    null = None

    def pose_rows(where: Indices, ties: Ties) -> Posed:
        with finding_row(where, lambda some: pose(ties.take(some))):
            return pose(ties)

    def each_posed() -> Iterator[tuple[Array, Posed]]:
        nonlocal null
        for numbers, arrays in rows.blocks:
            for ties in rank(*arrays):
                if ties_matter and not options.digits:
                    broken.inspect(ties.values)
                where = numbers[ties.rows]
                posed = pose_rows(where, ties)
                statistic[where] = posed.statistic if posed.reported is None else posed.reported
                sd = posed.sd
                z[where] = posed.deviation / np.where(sd > 0, sd, np.nan)
                share[where] = posed.share
                if rows.count == 1:
                    null = Null(posed.laws, posed.scale(), int(posed.k[0]), options.tails)
                yield where, posed

    def answers() -> Generator[tuple[Array, Answer, Array], None, None]:
        if isinstance(method, ScipyNormal):
            for where, posed in each_posed():
                found, z[where] = method.pvalues(posed, options.tails)
                yield where, found, np.exp(found.log)
        elif isinstance(method, Method):
            todo = (tasks(posed, where, method, options.tails) for where, posed in each_posed())
            yield from in_order(perform, itertools.chain.from_iterable(todo), options.workers)
        else:
            for where, pvalues in permutation_pvalues(list(each_posed()), method, options.tails):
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
