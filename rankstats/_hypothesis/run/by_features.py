"""Comparisons among groups for many features. A task is a block of features, ranking included."""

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
from ..._methods.base import Method
from ..._samples.blame import naming_row, renumbering_row
from ..._samples.comparisons import Comparisons, Design
from ..._samples.entries import Entries
from ..._samples.matrix import Block, Matrix, block_sample
from ..._samples.rows import Layout, Rows, warn_too_small
from ..._samples.suspicions import BrokenTies
from ..._types import Indices
from .acceleration import groups_want_twins
from .driver import Findings
from .options import Options
from .outcome import Outcome
from .posing import mann_whitney, mann_whitney_in_urns
from .workers import in_order, progress_bar

# A block takes a second or so, and tens of megabytes.
_BLOCK = 1 << 18  # entries
_TEST = 100  # the entries that count as much as a test, unless it has fewer observations


class _Task(NamedTuple):
    blocks: list[tuple[int, Block]]  # neighbours, each after its first feature's number
    features: int  # in the whole call
    design: Design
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
    design: Design,
    rows: Rows,
    options: Options,
    watch: Callable[[int, Block], None] | None = None,
) -> Outcome:
    """Test every feature in every comparison. `watch` sees each block as it is read."""

    # Every task carries the labels.
    design = design._replace(codes=design.codes.astype(np.min_scalar_type(-design.group_count - 2)))

    def new_broken() -> BrokenTies | None:
        return None if options.digits else BrokenTies(rows.digits, matrix.entries)

    def read() -> Iterator[tuple[int, Block]]:
        overhead = len(design.first) * min(matrix.length, _TEST) + design.group_count
        for block in matrix.blocks(overhead, _BLOCK):
            if watch:
                watch(*block)
            yield block

    def each_done(advance: Callable[[int], object]) -> Generator[_Done, None, None]:
        blocks, features = read(), rows.count // len(design.first)
        if not (first := list(itertools.islice(blocks, 2))):
            return
        rank_first = partial(_comparisons, first[0][1], design, options)
        compiled = groups_want_twins(rank_first, rows.count, options)

        def task(blocks: list[tuple[int, Block]], options: Options) -> _Task:
            return _Task(blocks, features, design, options, new_broken(), compiled)

        # One block shares out its own tests. Resampling takes all at once, as they have one seed.
        if len(first) < 2 or isinstance(options.method, stats.PermutationMethod):
            yield _perform(task([*first, *blocks], options), advance)
            return
        todo = (task([b], replace(options, workers=1)) for b in itertools.chain(first, blocks))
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


def _comparisons(block: Block, design: Design, options: Options) -> Comparisons:
    sample, propagate = block_sample("data", block), options.nan_policy == "propagate"
    entries = Entries(sample, Layout([sample], 1))
    return Comparisons(entries, design, options.digits, propagate=propagate)


@with_default_float_errors
def _perform(task: _Task, advance: Callable[[int], object] = int) -> _Done:
    method, pairs, start = task.options.method, len(task.design.first), task.blocks[0][0]
    parts = [
        (first - start, _comparisons(block, task.design, task.options))
        for first, block in task.blocks
    ]
    features = start + np.arange(sum(own.shape[0] for _, own in parts))
    where = (features[:, None] + task.features * np.arange(pairs)).ravel()
    lacking = np.concatenate([features[first + own.lacking] for first, own in parts])
    found = Findings(len(where), task.broken)
    done = _Done(where, found, any(own.too_small for _, own in parts), lacking)
    if len(lacking) and task.options.nan_policy == "raise":
        return done
    with renumbering_row(where), kernels(compiled=task.compiled):
        # An approximation has no work for a feature's tests to share.
        if isinstance(method, Method) and method._width is not None:
            sums = ((first * pairs + s.rows, s) for first, own in parts for s in own.rank_sums())
            found.test(sums, mann_whitney_in_urns, task.options, advance)
        else:
            ties = ((first * pairs + t.rows, t) for first, own in parts for t in own.ties())
            found.test(ties, mann_whitney, task.options, advance)
    return done
