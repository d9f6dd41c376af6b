"""Comparisons among groups for many features. A task is a chunk of features, ranking included."""

import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._compiled.choice import kernels
from ..._errors import with_default_float_errors
from ..._samples.blame import naming_row, renumbering_row
from ..._samples.comparisons import Comparisons, Contrasts, compared
from ..._samples.matrix import FeatureChunk, Matrix
from ..._samples.rows import Rows, warn_too_small
from ..._samples.suspicions import BrokenTies
from ..._types import Indices
from .acceleration import groups_want_twins
from .design import Design, RankedT
from .designs import two_samples
from .driver import Findings
from .options import Options
from .outcome import Outcome
from .posing import mann_whitney, mann_whitney_in_urns
from .workers import in_order, progress_bar

# A chunk takes a second or so, and tens of megabytes.
_CHUNK_ENTRIES = 1 << 18  # entries
_TEST = 100  # the entries that count as much as a test, unless it has fewer observations

_EACH_ALONE = two_samples(mann_whitney, Comparisons.ties)
_IN_URNS = Design(Comparisons.rank_sums, mann_whitney_in_urns, _EACH_ALONE.resample)


class _FeatureTask(NamedTuple):
    chunks: list[tuple[int, FeatureChunk]]  # neighbours, each after its first feature's number
    features: int  # in the whole call
    contrasts: Contrasts
    options: Options
    broken: BrokenTies | None
    compiled: bool


class _Done(NamedTuple):
    where: Indices  # the tests' numbers in the whole call: by comparison, then by feature
    found: Findings
    too_small: bool
    lacking: Indices  # the features with a missing value


def compare_groups(
    matrix: Matrix,
    contrasts: Contrasts,
    rows: Rows,
    options: Options,
    watch: Callable[[int, FeatureChunk], None] | None = None,
) -> Outcome:
    """Test every feature in every comparison. `watch` sees each chunk as it is read."""

    # Every task carries the labels.
    contrasts = contrasts._replace(
        codes=contrasts.codes.astype(np.min_scalar_type(-contrasts.group_count - 2))
    )

    def new_broken() -> BrokenTies | None:
        return None if options.digits else BrokenTies(rows.digits, matrix.entries)

    def read() -> Iterator[tuple[int, FeatureChunk]]:
        overhead = len(contrasts.first) * min(matrix.length, _TEST) + contrasts.group_count
        for chunk in matrix.chunks(overhead, _CHUNK_ENTRIES):
            if watch:
                watch(*chunk)
            yield chunk

    def each_done(advance: Callable[[int], object]) -> Generator[_Done, None, None]:
        chunks, features = read(), rows.count // len(contrasts.first)
        if not (first := list(itertools.islice(chunks, 2))):
            return
        rank_first = partial(compared, first[0][1], contrasts, options.digits, options.nan_policy)
        compiled = groups_want_twins(rank_first, rows.count, options)

        def task(chunks: list[tuple[int, FeatureChunk]], options: Options) -> _FeatureTask:
            return _FeatureTask(chunks, features, contrasts, options, new_broken(), compiled)

        # One chunk shares out its own tests. Resampling takes all at once, as they have one seed.
        if len(first) < 2 or isinstance(options.method, stats.PermutationMethod):
            yield _perform(task([*first, *chunks], options), advance)
            return
        todo = (task([b], replace(options, workers=1)) for b in itertools.chain(first, chunks))
        with closing(in_order(_perform, todo, options.workers)) as results:
            for done in results:
                advance(len(done.where))
                yield done

    found, too_small = Findings(rows.count, new_broken()), False
    with (
        progress_bar(rows.count, shown=options.progress) as advance,
        naming_row(rows.labels),
        closing(each_done(advance)) as results,
    ):
        for done in results:
            lacking = np.ones((len(done.lacking), 1), dtype=bool)
            matrix.layout.refuse_missing(matrix.name, lacking, options.nan_policy, done.lacking)
            found.take_in(done.where, done.found)
            too_small |= done.too_small
    outcome = found.outcome(rows, options)
    if too_small:
        warn_too_small()
    return outcome


@with_default_float_errors
def _perform(task: _FeatureTask, advance: Callable[[int], object] = int) -> _Done:
    method, pairs, start = task.options.method, len(task.contrasts.first), task.chunks[0][0]
    parts = [
        (
            first - start,
            compared(chunk, task.contrasts, task.options.digits, task.options.nan_policy),
        )
        for first, chunk in task.chunks
    ]
    features = start + np.arange(sum(own.shape[0] for _, own in parts))
    where = (features[:, None] + task.features * np.arange(pairs)).ravel()
    lacking = np.concatenate([features[first + own.lacking] for first, own in parts])
    found = Findings(len(where), task.broken)
    done = _Done(where, found, any(own.too_small for _, own in parts), lacking)
    if len(lacking) and task.options.nan_policy == "raise":
        return done

    def test(design: Design[RankedT]) -> None:
        ranked = ((first * pairs + r.rows, r) for first, own in parts for r in design.rank(own))
        found.test(ranked, design, task.options, advance)

    with renumbering_row(where), kernels(compiled=task.compiled):
        # Resampling needs each test's own observations.
        if isinstance(method, stats.PermutationMethod):
            test(_EACH_ALONE)
        else:
            test(_IN_URNS)
    return done
