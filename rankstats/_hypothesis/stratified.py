"""Posing a test whose labels are permuted inside strata."""

from collections.abc import Callable

import numpy as np

from .._laws.summands import real_sum
from .._methods.base import Method
from .._numerics import run_starts
from .._samples.convert import Data, comparable
from .._samples.entries import read_sample
from .._samples.families import Family, group_scores
from .._samples.rounding import round_significant
from .._samples.rows import Axis, Rows
from .._samples.strata import arrange_tagged, tagged_ties
from .._samples.ties import Cells, Ties
from .._types import Array
from .asymptotic import ScipyNormal
from .driver import Outcome, run
from .options import Options, check_digits_apply
from .problems import Problems

# (a row's ties, some of its cells) -> the score of each of those cells, which are one stratum's.
Scorer = Callable[[Ties, Cells], Array]

_NO_CONTRAST = (
    "No stratum holds both samples, so the statistic cannot vary and the p-value is 1. "
    "Check that `strata` gives `x` and `y` the same labels."
)


def prepare_tagged(x: Data, y: Data, axis: Axis, options: Options, **tags: object) -> Rows:
    if tags["strata"] is not None and not isinstance(options.method, Method | ScipyNormal):
        raise ValueError(
            "`method` PermutationMethod cannot permute inside `strata`. Use method='auto'."
        )
    samples = comparable(read_sample("x", x), read_sample("y", y))
    rows = arrange_tagged(samples, tags, axis, options.nan_policy, keepdims=options.keepdims)
    if digits := options.digits:
        check_digits_apply(samples[0])
        rows = rows.map(lambda *arrays: [round_significant(a, digits) for a in arrays])
    return rows


def run_stratified(
    rows: Rows, score: Scorer, options: Options, *, ties_matter: bool = True
) -> Outcome:
    """The statistic is the sum of the first sample's scores."""

    def pose(ties: Ties) -> Problems:
        cells = ties.cells
        assert cells
        starts = run_starts(cells.stratum).tolist()
        parts, marked, statistic, contrast = [], [], 0.0, False
        for start, end in zip(starts, [*starts[1:], len(cells.stratum)]):
            own = Cells(*(column[start:end] for column in cells))
            scores, quota = score(ties, own), int(own.marked.sum())
            statistic += float(own.marked @ scores.astype(float))
            if 0 < quota < own.counts.sum():
                order, contrast = scores.argsort(kind="stable"), True
                parts.append((scores[order], own.counts[order], quota))
                marked.append(own.marked[order])
        if not contrast and _NO_CONTRAST not in rows.suspicions:
            rows.suspicions.append(_NO_CONTRAST)
        law, scale, integers = real_sum(parts)
        k = integers.position(marked)
        if len(parts) == 1:  # for resampling, which takes the scores in their own order
            ties = ties._replace(counts=parts[0][1][None], marked=marked[0][None])
        which, scores = np.zeros(1, dtype=np.intp), integers.first()[None]
        observed = np.array([k]), np.array([statistic])
        return Problems(ties, law, which, scores, *observed, scale.unit, scale.placed(k, statistic))

    return run(rows, tagged_ties, pose, options, ties_matter=ties_matter)


def family_scorer(family: Family, rule: str, *, pooled: bool) -> Scorer:
    kept: dict[int, tuple[Ties, Array]] = {}

    def score(ties: Ties, cells: Cells) -> Array:
        if family.score is None:
            return ties.values[0, cells.group]
        if not pooled:
            return group_scores(family, cells.counts[None], rule)[0]
        if not kept or kept[0][0] is not ties:  # once for all the strata of a row
            kept[0] = ties, group_scores(family, ties.counts, rule)[0]
        return kept[0][1][cells.group]

    return score


def van_elteren_scores(ties: Ties, cells: Cells) -> Array:
    through = cells.counts.cumsum()
    return (through - (cells.counts - 1) / 2) / (through[-1] + 1)
