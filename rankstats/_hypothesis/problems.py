"""From tie counts to null laws and observed statistics."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._laws.base import Laws
from .._laws.grids.choose import row_grids
from .._laws.grids.parts import RealPart
from .._laws.rank_sum import RankSum
from .._laws.scale import Scale
from .._laws.signed_sum import SignedStack
from .._laws.subset_sum import SubsetStack
from .._numerics import least_draw
from .._samples.families import FAMILIES, Family, group_scores, precise_scores
from .._samples.rows import label_rows
from .._samples.ties import Ties, fill_empty
from .._types import Array, Numbers
from .near_ties import Draw

WILCOXON = FAMILIES["wilcoxon"]


@dataclass
class Problems:
    """Row i of `ties` has the index `k[i]` under the law `laws.row(which[i])`."""

    ties: Ties
    laws: Laws
    which: Array
    scores: Array  # for each law, the integer score of each tie group
    k: Array
    statistic: Array
    unit: Numbers  # of the statistic, for each index
    scale: Scale  # the first law's
    share: Numbers = np.nan  # of the pairs, or of the signed ranks, that favour x
    draw: Callable[[int], Draw] | None = None  # of a row, if any law is crowded

    def per_row(self, of_laws: Numbers) -> Numbers:
        return np.asarray(of_laws)[self.which] if np.ndim(of_laws) else of_laws

    @property
    def deviation(self) -> Array:
        return (self.k - self.per_row(self.laws.mean)) * self.unit

    @property
    def sd(self) -> Numbers:
        return np.sqrt(self.per_row(self.laws.variance)) * self.unit


def _distinct(ties: Ties, *, with_values: bool = False) -> tuple[Array, Array]:
    """One row for each distinct tie pattern, and each row's pattern."""
    if with_values:
        counts = np.broadcast_to(ties.counts, ties.values.shape)
        return label_rows(np.concatenate([counts, ties.values.view(np.int64)], axis=1))
    first, which = label_rows(ties.counts)
    return first, which if len(which) == len(ties.rows) else np.zeros_like(ties.rows)


def _weighted(marked: Array, scores: Array, which: Array) -> Array:
    if len(scores) == 1 and scores.dtype != float:
        return np.einsum("ij,j->i", marked, scores[0])
    return (marked * scores[which]).sum(-1)


def _doubled_midranks(counts: Array) -> Array:
    return fill_empty(2 * counts.cumsum(-1) - counts + 1, counts)


def score_sum(ties: Ties, family: Family = WILCOXON, rule: str = "average") -> Problems:
    """The sum of the first sample's scores."""
    m, size, halves = ties.first_size, ties.size, family is WILCOXON
    if ties.untied and halves:
        ranks, which = np.arange(size)[None], np.zeros_like(ties.rows)
        total = _weighted(ties.marked, ranks, which)
        k = total - m * (m - 1) // 2
        law, scale = RankSum(m, size - m), Scale(origin=m * (m + 1) // 2)
        return Problems(ties, law, which, ranks, k, total + float(m), 1.0, scale)

    first, which = _distinct(ties, with_values=family.score is None)
    counts = ties.counts[first] if len(ties.counts) > 1 else ties.counts.repeat(len(first), 0)
    if halves:
        scores = _doubled_midranks(counts)
    else:
        scores = group_scores(family, counts, rule) if family.score else ties.values[first]
        scores = fill_empty(scores, counts)
    statistic = _weighted(ties.marked, scores if halves else scores.astype(float), which)

    ranked = size if family.named and family.score and not halves else 0
    grids = row_grids(scores, counts, m, ranked, lambda i: precise_scores(family, counts[i], rule))
    integers = ordered = grids.integers
    ordered_counts = counts
    if not halves and (integers[:, 1:] < integers[:, :-1]).any():
        order = integers.argsort(kind="stable")
        ordered, ordered_counts = (np.take_along_axis(a, order, 1) for a in (integers, counts))
    laws = SubsetStack(ordered, ordered_counts, m, grids.resolution, family.limit_moments)
    # The two sums may wrap around, but their difference fits.
    bottom = (least_draw(ordered_counts, m) * ordered).sum(-1)
    k = _weighted(ties.marked, integers, which) - bottom[which]
    unit = (grids.step / grids.denominator / (1 + halves))[which]
    scale = grids.scale(scores[0], counts[0], m)
    scale = replace(scale, denominator=scale.denominator * (1 + halves))
    shared = laws.row(0) if ties.untied and family.score else laws
    problems = Problems(ties, shared, which, integers, k, statistic / (1 + halves), unit, scale)

    def draw(row: int) -> Draw:
        law = int(which[row])
        precise = [grids.precise[law]] if law in grids.precise else None
        return Draw.of([RealPart(scores[law], counts[law], m)], [ties.marked[row]], precise)

    if np.any(grids.resolution.crowded):
        problems.draw = draw
    return problems


def mann_whitney(ties: Ties) -> Problems:
    """U, which is found in integers: the rank sum of large samples does not fit a float."""
    problems = score_sum(ties)
    if ties.untied:
        problems.statistic = problems.k.astype(float)
    else:
        others = ties.counts - ties.marked
        problems.statistic = (ties.marked * (2 * others.cumsum(-1) - others)).sum(-1) / 2
    unit = problems.scale.unit
    problems.scale = Scale(float(problems.statistic[0] - problems.k[0] * unit), unit)
    problems.share = problems.statistic / (ties.first_size * float(ties.size - ties.first_size))
    return problems


def _signed(ties: Ties, doubled: Array, counts: Array, which: Array, groups: slice) -> Problems:
    """The sum of the marked items' weights; `groups` lists them in increasing order."""
    step = np.maximum(np.gcd.reduce(doubled[:, groups], axis=-1), 1)
    weights = np.zeros_like(doubled)
    weights[:, groups] = doubled[:, groups] // step[:, None]
    stack = SignedStack(weights[:, groups], counts[:, groups])
    k, unit = _weighted(ties.marked, weights, which), step[which] / 2
    laws, scale = stack.row(0) if ties.untied else stack, Scale(step=float(unit[0]))
    return Problems(ties, laws, which, weights, k, k * unit, unit, scale)


def signed_ranks(ties: Ties, zero_method: str = "wilcox") -> Problems:
    """The sum of the positive ranks, from the ties among the differences' sizes."""
    first, which = _distinct(ties)
    counts, zeros = ties.counts[first], ties.zeros
    doubled = _doubled_midranks(counts)
    if zero_method == "wilcox":
        doubled -= 2 * zeros[first, None]
    problems = _signed(ties, doubled, counts, which, slice(int(zeros[0] > 0), None))
    total = problems.per_row(problems.laws.top) * problems.unit
    if zero_method == "zsplit":
        half = zeros * (zeros + 1.0) / 4
        problems.statistic, total = problems.statistic + half, total + 2 * half
        problems.scale = replace(problems.scale, origin=float(half[0]))
    problems.share = problems.statistic / np.where(total > 0, total, np.nan)
    return problems


def competing_risks(ties: Ties) -> Problems:
    """Bagai's S: the sum of 2n - 1 - rank, with the sign of the cause."""
    (first, which), size = _distinct(ties), ties.size
    counts = ties.counts[first]
    doubled = 2 * (2 * size - 1) - _doubled_midranks(counts)
    increasing = slice(None, None, -1) if size > 1 else slice(0)  # a single failure has weight 0
    problems = _signed(ties, doubled, counts, which, increasing)
    problems.statistic = 2 * problems.statistic - 3 * size * (size - 1) // 2
    problems.unit = 2 * problems.unit
    problems.scale = Scale(-(3 * size * (size - 1) // 2), 2 * problems.scale.step)
    return problems
