"""From tie counts to null laws and observed statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._laws.base import Laws, Urns
from ..._laws.grids.choose import row_grids
from ..._laws.grids.parts import RealPart
from ..._laws.rank_sum import RankSum
from ..._laws.scale import Scale
from ..._laws.signed_sum import SignedStack
from ..._laws.subset_sum import SubsetStack
from ..._laws.urn_stack import UrnStack
from ..._numerics import least_draw
from ..._samples.comparisons import RankSums
from ..._samples.families import FAMILIES, Family, group_scores, precise_scores, stand_in_scores
from ..._samples.rows import label_rows
from ..._samples.ties import Ties, fill_empty
from ..._types import Array, Counts, Indices, Integers, Ints, Numbers, Reals, Scores
from .near_ties import Draw

WILCOXON = FAMILIES["wilcoxon"]


@dataclass
class Posed:
    """Row i has the index `k[i]` under the law `laws.row(which[i])`.

    One index is `step / denominator` of the statistic. Those and `slack` are each law's, as in
    `Scale`.
    """

    laws: Laws
    which: Indices
    k: Indices
    statistic: Reals
    step: Numbers = 1
    denominator: Integers = 1
    slack: Numbers = 0
    share: Numbers = np.nan  # of the pairs, or of the signed ranks, that favour x
    reported: Array | None = None  # in place of the statistic, if that is not what is shown
    draw: Callable[[int], Draw] | None = None  # of a row, if any law may be crowded
    # What the linear rank tests need again, for resampling and for SciPy's normal approximation.
    ties: Ties | None = None
    scores: Array | None = None  # for each law, the integer score of each tie group

    def per_row(self, of_laws: Numbers) -> Numbers:
        return of_laws[self.which] if isinstance(of_laws, np.ndarray) and of_laws.ndim else of_laws

    @cached_property
    def unit(self) -> Numbers:
        return self.per_row(self.step / self.denominator)

    @property
    def deviation(self) -> Reals:
        return (self.k - self.per_row(self.laws.mean)) * self.unit

    @property
    def sd(self) -> Numbers:
        return np.sqrt(self.per_row(self.laws.variance)) * self.unit

    def scale(self) -> Scale:
        """That of a single test."""
        step, denominator, slack = (
            np.ravel(a)[0].item() for a in (self.step, self.denominator, self.slack)
        )
        return Scale(0, step, denominator, slack).placed(int(self.k[0]), float(self.statistic[0]))


def _distinct(ties: Ties, *, with_values: bool = False) -> tuple[Ints, Ints]:
    """One row for each distinct tie pattern, and each row's pattern."""
    if with_values:
        counts = np.broadcast_to(ties.counts, ties.values.shape)
        return label_rows(np.concatenate([counts, ties.values.view(np.int64)], axis=1))
    first, which = label_rows(ties.counts)
    return first, which if len(which) == len(ties.rows) else np.zeros_like(ties.rows)


def _weighted(marked: Array, scores: Array, which: Indices) -> Array:
    if len(scores) == 1 and scores.dtype != float:
        return np.einsum("ij,j->i", marked, scores[0])
    return (marked * scores[which]).sum(-1)


def _doubled_midranks(counts: Counts) -> Ints:
    return fill_empty(2 * counts.cumsum(-1) - counts + 1, counts)


def score_sum(ties: Ties, family: Family = WILCOXON, rule: str = "average") -> Posed:
    """The sum of the first sample's scores."""
    m, size, halves = ties.first_size, ties.size, family is WILCOXON
    if ties.untied and halves:
        ranks, which = np.arange(size)[None], np.zeros_like(ties.rows)
        total = _weighted(ties.marked, ranks, which)
        k = total - m * (m - 1) // 2
        return Posed(RankSum(m, size - m), which, k, total + float(m), ties=ties, scores=ranks)

    first, which = _distinct(ties, with_values=family.score is None)
    counts = ties.counts[first] if len(ties.counts) > 1 else ties.counts.repeat(len(first), 0)
    if halves:
        scores: Array = _doubled_midranks(counts)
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
    spacing = grids.step, grids.denominator * (1 + halves), grids.slack
    shared = laws.row(0) if ties.untied and family.score else laws
    posed = Posed(shared, which, k, statistic / (1 + halves), *spacing, ties=ties, scores=integers)

    def draw(row: int) -> Draw:
        law = int(which[row])
        precise = [grids.precise[law]] if law in grids.precise else None
        stand_ins = partial(stand_in_scores, family, counts[law], rule)
        part = RealPart(scores[law], counts[law], m, ranked, stand_ins=stand_ins)
        return Draw.of([part], [ties.marked[row]], precise)

    if not grids.resolution.is_lattice:
        posed.draw = draw
    return posed


def mann_whitney(ties: Ties) -> Posed:
    """U, which is found in integers: the rank sum of large samples does not fit a float."""
    posed = score_sum(ties)
    if ties.untied:
        posed.statistic = posed.k.astype(float)
    else:
        others = ties.counts - ties.marked
        posed.statistic = (ties.marked * (2 * others.cumsum(-1) - others)).sum(-1) / 2
    posed.share = posed.statistic / (ties.first_size * float(ties.size - ties.first_size))
    return posed


def mann_whitney_in_urns(sums: RankSums) -> Posed:
    """U, for rows that may share their ties and differ in their sample sizes."""
    m, size = sums.first_size, sums.counts.sum(-1)[sums.urn]
    u = (sums.doubled - m * (m + 1)) / 2
    share, (first, urn) = u / (m * (size - m).astype(float)), label_rows(sums.counts)
    counts, urn = sums.counts[first], urn[sums.urn]
    doubled = _doubled_midranks(counts)
    if counts.max() == 1:
        law, k = RankSum(int(m[0]), int(size[0] - m[0])), (sums.doubled - m * (m + 1)) // 2
        return Posed(law, 0 * m, k, u, share=share)
    scores = doubled - doubled[:, :1]
    step = np.maximum(np.gcd.reduce(scores, axis=-1), 1)
    scores //= step[:, None]
    _, laws, which = np.unique(urn * (m.max() + 1) + m, return_index=True, return_inverse=True)
    stack = UrnStack(Urns(scores, counts), urn[laws], m[laws])
    k = (sums.doubled - m * doubled[urn, 0]) // step[urn] - stack.bottom[which]
    return Posed(stack, which, k, u, step[stack.urn], 2, share=share)


def _signed(ties: Ties, doubled: Scores, counts: Counts, which: Indices, groups: slice) -> Posed:
    """The sum of the marked items' weights; `groups` lists them in increasing order."""
    step = np.maximum(np.gcd.reduce(doubled[:, groups], axis=-1), 1)
    weights = np.zeros_like(doubled)
    weights[:, groups] = doubled[:, groups] // step[:, None]
    stack = SignedStack(weights[:, groups], counts[:, groups])
    k, laws = _weighted(ties.marked, weights, which), stack.row(0) if ties.untied else stack
    return Posed(laws, which, k, k * (step / 2)[which], step / 2, ties=ties, scores=weights)


def signed_ranks(ties: Ties, zero_method: str = "wilcox") -> Posed:
    """The sum of the positive ranks, from the ties among the differences' sizes."""
    first, which = _distinct(ties)
    counts, zeros = ties.counts[first], ties.zeros
    doubled = _doubled_midranks(counts)
    if zero_method == "wilcox":
        doubled -= 2 * zeros[first, None]
    posed = _signed(ties, doubled, counts, which, slice(int(zeros[0] > 0), None))
    total = posed.per_row(posed.laws.top * posed.step)
    if zero_method == "zsplit":
        half = zeros * (zeros + 1.0) / 4
        posed.statistic, total = posed.statistic + half, total + 2 * half
    posed.share = posed.statistic / np.where(total > 0, total, np.nan)
    return posed


def competing_risks(ties: Ties) -> Posed:
    """Bagai's S: the sum of 2n - 1 - rank, with the sign of the cause."""
    (first, which), size = _distinct(ties), ties.size
    counts = ties.counts[first]
    doubled = 2 * (2 * size - 1) - _doubled_midranks(counts)
    increasing = slice(None, None, -1) if size > 1 else slice(0)  # a single failure has weight 0
    posed = _signed(ties, doubled, counts, which, increasing)
    posed.statistic = 2 * posed.statistic - 3 * size * (size - 1) // 2
    posed.step = 2 * posed.step
    return posed
