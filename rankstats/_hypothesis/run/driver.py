"""What every test does between checking its arguments and returning its result."""

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing

import numpy as np

from ..._errors import DataWarning, warn
from ..._methods.answer import Answer, Doubts
from ..._methods.base import Method
from ..._samples.blame import finding_row, in_row, naming_row
from ..._samples.rows import Rows
from ..._samples.suspicions import BrokenTies
from ..._samples.ties import Ties
from ..._types import Array, Indices
from .acceleration import ranked_chunks
from .asymptotic import ScipyNormal
from .design import Design, RankedT
from .options import Options
from .outcome import Context, Null, Outcome
from .permutation import permutation_pvalues
from .posing import Posed
from .tasks import perform, tasks
from .workers import in_order, progress_bar


def run(rows: Rows, design: Design[RankedT], options: Options) -> Outcome:
    """Test every row: rank it, pose its law, and find its p-value by the method asked for."""
    found = Findings.of(rows, watched=design.ties_matter and not options.digits)
    found.test_rows(rows, design, options)
    return found.outcome(rows, options)


def run_normal(
    rows: Rows,
    rank: Callable[..., Iterable[Ties]],
    moments: Callable[[Ties], tuple[float, float]],
    options: Options,
) -> Outcome:
    """A test that has no law: `moments` gives a row's centred statistic and standard deviation."""
    found = Findings.of(rows, watched=not options.digits)
    statistic, pvalue, z, _ = found.numbers
    with progress_bar(rows.count, shown=options.progress) as advance, naming_row(rows.labels):
        ranked = ((own[ties.rows], ties) for own, arrays in rows.chunks for ties in rank(*arrays))
        for where, ties in ranked:
            if found.broken:
                found.broken.inspect(ties.values)
            try:
                statistic[where], sd = moments(ties)
            except ValueError as error:
                raise in_row(error, where[0]) from None
            answer, z[where] = ScipyNormal().from_moments(statistic[where], sd, options.tails)
            found.answer[where], pvalue[where] = answer, np.exp(answer.log)
            advance(1)
    return found.outcome(rows, options)


class Findings:
    """The results of so many tests, which are NaN until they are made."""

    def __init__(self, count: int, broken: BrokenTies | None) -> None:
        self.numbers, self.answer = np.full((4, count), np.nan), Answer.missing(count)
        self.broken = broken
        self.null: Null | None = None

    @classmethod
    def of(cls, rows: Rows, *, watched: bool) -> "Findings":
        """`watched` is whether to look for ties that rounding has broken."""
        return cls(rows.count, BrokenTies(rows.digits, rows.entries) if watched else None)

    def test_rows(self, rows: Rows, design: Design[RankedT], options: Options) -> None:
        with (
            ExitStack() as call,
            progress_bar(rows.count, shown=options.progress) as advance,
            naming_row(rows.labels),
        ):
            self.test(ranked_chunks(rows, design, options, call), design, options, advance)

    def test(
        self,
        ranked: Iterable[tuple[Array, RankedT]],
        design: Design[RankedT],
        options: Options,
        advance: Callable[[int], object],
    ) -> None:
        """`ranked` has some tests' numbers beside their ties."""
        (statistic, pvalue, z, share), method = self.numbers, options.method

        def pose_rows(where: Indices, ties: RankedT) -> Posed:
            with finding_row(where, lambda some: design.pose(ties.take(some))):
                return design.pose(ties)

        def each_posed() -> Iterator[tuple[Array, Posed]]:
            for where, ties in ranked:
                if self.broken and design.ties_matter:
                    self.broken.inspect(ties.values)
                posed = pose_rows(where, ties)
                statistic[where] = posed.statistic if posed.reported is None else posed.reported
                sd = posed.sd
                z[where] = posed.deviation / np.where(sd > 0, sd, np.nan)
                share[where] = posed.share
                if len(pvalue) == 1:
                    self.null = Null(posed.laws, posed.scale(), int(posed.k[0]), options.tails)
                yield where, posed

        def answers() -> Generator[tuple[Array, Answer, Array], None, None]:
            tails = options.tails
            if isinstance(method, ScipyNormal):
                for where, posed in each_posed():
                    found, z[where] = method.pvalues(posed, tails)
                    yield where, found, np.exp(found.log)
            elif isinstance(method, Method):
                todo = (tasks(posed, where, method, tails) for where, posed in each_posed())
                yield from in_order(perform, itertools.chain.from_iterable(todo), options.workers)
            else:
                every = list(each_posed())
                for where, pvalues in permutation_pvalues(every, design.resample, method, tails):
                    yield where, Answer.approximate(np.log(pvalues), "permutation"), pvalues

        # Closing ends any workers at once, even if a traceback keeps this frame alive.
        with closing(answers()) as results:
            for where, found, pvalues in results:
                self.answer[where], pvalue[where] = found, pvalues
                advance(len(where))

    def copy_tests(self, sources: Indices, copies: Indices) -> None:
        """Give some tests the results of others, which are the same tests."""
        self.numbers[:, copies] = self.numbers[:, sources]
        self.answer[copies] = self.answer[sources]

    def take_in(self, where: Indices, part: "Findings") -> None:
        self.numbers[:, where], self.answer[where] = part.numbers, part.answer
        self.null = part.null if self.numbers.shape[1] == 1 else None
        if self.broken and part.broken:
            self.broken.take_in(part.broken)

    def outcome(self, rows: Rows, options: Options) -> Outcome:
        """With the call's warnings."""
        (statistic, pvalue, z, share), answer, method = self.numbers, self.answer, options.method
        near_ties = self.broken.message() if self.broken else None
        if suspicions := list(filter(None, [*rows.suspicions, near_ties])):
            warn(" ".join(suspicions), DataWarning)
        if isinstance(method, Method):
            doubts = Doubts()
            doubts.add(answer)
            doubts.warn(method._name, replaced=method._is_series)
        numeric = (a.reshape(rows.shape)[()] for a in (statistic, pvalue, answer.log, z))
        names = answer.method.astype(str).reshape(rows.shape) if rows.shape else answer.method[0]
        low, high = (a.reshape(rows.shape)[()] for a in answer.bounds(pvalue))
        stderr = None
        if answer.raised is not None:
            stderr = (pvalue * answer.relative_errors).reshape(rows.shape)[()]
        context = Context(
            rows.labels, share.reshape(rows.shape)[()], self.null, stderr, rows.groups
        )
        return Outcome._make([*numeric, names, (low, high), context])
