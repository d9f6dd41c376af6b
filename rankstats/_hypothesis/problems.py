"""From tie groups to null laws and observed statistics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._laws.base import Law
from .._laws.rank_sum import RankSum
from .._laws.scale import to_integers
from .._laws.signed_sum import SignedSum
from .._laws.subset_sum import SubsetSum
from .._samples.families import FAMILIES, Family, group_scores
from .._samples.rows import label_rows
from .._samples.ties import Ties, marked_ties, two_sample_ties
from .._types import Array, Numbers

WILCOXON = FAMILIES["wilcoxon"]


@dataclass
class Problems:
    """Row `rows[i]` has the index `k[i]` under the law `laws.row(which[i])`."""

    rows: Array
    laws: Law
    which: Array
    k: Array
    statistic: Array
    unit: Numbers  # of the statistic, for each index
    # i -> row i's integer scores in their given order, and the first sample's size if any.
    observations: Callable[[int], tuple[Array, int | None]]
    ranked: Array  # each row's distinct values, in increasing order
    # Where SciPy's normal approximation departs from the law's own mean and variance.
    scipy_shift: Numbers = 0.0
    scipy_extra_variance: Numbers = 0.0

    def per_row(self, of_laws: Numbers) -> Numbers:
        return of_laws[self.which] if self.laws.stacked else of_laws

    @property
    def deviation(self) -> Array:
        return (self.k - self.per_row(self.laws.mean)) * self.unit

    @property
    def sd(self) -> Numbers:
        return np.sqrt(self.per_row(self.laws.variance)) * self.unit


def _distinct(ties: Ties, with_values: bool = False) -> tuple[Array, Array]:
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


def _pooled_scores(
    x: Array, y: Array, ties: Ties, scores: Array, which: Array, i: int
) -> tuple[Array, int]:
    pooled = np.concatenate([x[ties.rows[i]], y[ties.rows[i]]])
    return scores[which[i], ties.values[i].searchsorted(pooled)], x.shape[1]


def two_sample(
    x: Array, y: Array, family: Family = WILCOXON, rule: str = "average"
) -> Iterator[Problems]:
    """The sum of the first sample's scores."""
    m, n = x.shape[1], y.shape[1]
    for ties in two_sample_ties(x, y):
        untied = ties.counts.shape[1] == m + n
        if untied and family is WILCOXON:
            ranks, which = np.arange(m + n)[None], np.zeros_like(ties.rows)
            total, bottom = _weighted(ties.marked, ranks, which), m * (m - 1) // 2
            seen = partial(_pooled_scores, x, y, ties, ranks, which)
            yield Problems(
                ties.rows,
                RankSum(m, n),
                which,
                total - bottom,
                total + float(m),
                1.0,
                seen,
                ties.values,
            )
            continue

        first, which = _distinct(ties, with_values=family.score is None)
        counts = ties.counts[first] if len(ties.counts) > 1 else ties.counts.repeat(len(first), 0)
        halves = family is WILCOXON
        if halves:
            scores = 2 * counts.cumsum(-1) - counts + 1
        else:
            scores = group_scores(family, counts, rule) if family.score else ties.values[first]
        statistic = _weighted(ties.marked, scores if halves else scores.astype(float), which)

        order = None
        if not halves and (scores[:, 1:] < scores[:, :-1]).any():
            order = scores.argsort(kind="stable")
            scores, counts = (np.take_along_axis(a, order, 1) for a in (scores, counts))
        lattice = to_integers(scores, counts, m)
        laws = SubsetSum(lattice.integers, counts, m, lattice.fuzz, family.limit_moments)
        integers = lattice.integers
        if order is not None:
            integers = np.empty_like(integers)
            np.put_along_axis(integers, order, lattice.integers, 1)
        k = _weighted(ties.marked, integers, which) - laws.bottom[which]
        unit = (lattice.step / lattice.denominator / (1 + halves))[which]
        seen = partial(_pooled_scores, x, y, ties, integers, which)
        shared = laws.row(0) if untied and family.score else laws
        yield Problems(
            ties.rows, shared, which, k, statistic / (1 + halves), unit, seen, ties.values
        )


def _signed(
    values: Array,
    marked: Array,
    ties: Ties,
    doubled: Array,
    counts: Array,
    which: Array,
    groups: slice,
) -> Problems:
    """The sum of the marked items' weights; `groups` lists them in increasing order."""
    step = np.maximum(np.gcd.reduce(doubled[:, groups], axis=-1), 1)
    weights = np.zeros_like(doubled)
    weights[:, groups] = doubled[:, groups] // step[:, None]
    laws: Law = SignedSum(weights[:, groups], counts[:, groups])
    if counts.max() == 1:
        laws = laws.row(0)
    k, unit = _weighted(ties.marked, weights, which), step[which] / 2

    def observations(i: int) -> tuple[Array, None]:
        each = weights[which[i], ties.values[i].searchsorted(values[ties.rows[i]])]
        return np.where(marked[ties.rows[i]], each, -each), None

    return Problems(ties.rows, laws, which, k, k * unit, unit, observations, ties.values)


def signed_ranks(d: Array, zero_method: str = "wilcox") -> Iterator[tuple[Problems, Array]]:
    """The sum of the positive ranks, and beside it the sum of the negative ones."""
    sizes, positive = np.abs(d), d > 0
    for ties in marked_ties(sizes, positive):
        first, which = _distinct(ties)
        counts, has_zeros = ties.counts[first], int(ties.values[0, 0] == 0)
        zeros = counts[:, 0] * has_zeros
        doubled = 2 * counts.cumsum(-1) - counts + 1
        if zero_method == "wilcox":
            doubled -= 2 * zeros[:, None]
        problems = _signed(sizes, positive, ties, doubled, counts, which, slice(has_zeros, None))
        negative = (problems.per_row(problems.laws.top) - problems.k) * problems.unit
        if zero_method == "zsplit":
            # The zeros add a constant to each sum, though SciPy's variance gives them signs.
            z = zeros[which].astype(float)
            problems.statistic, negative = (
                problems.statistic + z * (z + 1) / 4,
                negative + z * (z + 1) / 4,
            )
            problems.scipy_extra_variance = z * (z + 1) ** 2 / 16
        yield problems, negative


def competing_risks(times: Array, cause: Array) -> Iterator[Problems]:
    """Bagai's S: the sum of 2n - 1 - rank, with the sign of the cause."""
    size = times.shape[1]
    for ties in marked_ties(times, cause):
        first, which = _distinct(ties)
        counts = ties.counts[first]
        doubled = 2 * (2 * size - 1) - (2 * counts.cumsum(-1) - counts + 1)
        # A single failure has weight 0.
        problems = _signed(
            times,
            cause,
            ties,
            doubled,
            counts,
            which,
            slice(None, None, -1) if size > 1 else slice(0),
        )
        problems.statistic = 2 * problems.statistic - 3 * size * (size - 1) // 2
        problems.unit = 2 * problems.unit
        yield problems
