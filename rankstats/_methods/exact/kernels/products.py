"""Products of 1 - p + p exp(i theta), the characteristic function of many Bernoulli variables.

theta is omega * score + phi, where omega is a node's frequency and phi an angle. These are the
inner loops of every inversion of tied scores. Those marked `twinned` have a compiled twin.
"""

from typing import NamedTuple

import numpy as np

from ...._compiled.choice import twinned
from ...._numerics import chunks, ragged_ranges, run_starts
from ...._types import Array, Complexes, Counts, Indices, Mask, Numbers, Reals, Scores
from .roots import roots

_CACHED = 1 << 15  # factors that fit the processor's cache
_LEAST_RUN = 256  # entries for each group; NumPy multiplies shorter runs slowly
_MOST_FACTORS = 1 << 18  # at once, which bounds the memory


def power_sums(odds: Complexes, counts: Array, length: int) -> Complexes:
    """Return, at [k - 1, node], the sum of counts * odds[node]**k, for k up to `length`."""
    sums = np.empty((length, len(odds)), complex)
    power = np.ones_like(odds)
    counts = counts.astype(odds.dtype)
    for row in sums:
        power *= odds
        np.dot(power, counts, row)
    return sums


def series_product(
    sums: Complexes, lengths: Counts, angle_count: int, log_norm: Numbers
) -> Complexes:
    """Return the product of 1 + odds * exp(i phi) over exp(log_norm), from the odds' power sums.

    Entry [node, a] is at phi = 2 pi a / angle_count, and is 0 from a = lengths[node] on. In the
    series of the logarithm, nodes and angles part, so the whole table is one matrix product (D15).
    """
    orders = np.arange(1, len(sums) + 1)[:, None]
    steps = np.arange(lengths.max())
    turns = roots(steps, orders, angle_count)
    turns /= np.where(orders & 1, orders, -orders)
    table = sums.T @ turns
    table -= log_norm
    wanted = steps < lengths[:, None]
    table *= wanted
    return np.exp(table, out=table, where=wanted)


class Window(NamedTuple):
    """Each node's angles 2 pi * step / angle_count, for `lengths` steps from `first` on."""

    angle_count: int
    first: Indices
    lengths: Counts

    def take(self, nodes: Array | slice) -> "Window":
        return Window(self.angle_count, self.first[nodes], self.lengths[nodes])

    def as_table(self, terms: Complexes) -> Complexes:
        """Return terms that come node after node as a table, with a row for each node and zeros
        after.
        """
        table: Array = np.zeros((len(self.lengths), self.lengths.max()), terms.dtype)
        table[np.arange(table.shape[1]) < self.lengths[:, None]] = terms
        return table


class Powers:
    """The product of some factors, each raised to its count, by repeated squaring.

    That is far faster than logarithms are, and its relative error is about 1e-16 for each item.
    """

    def __init__(self, counts: Counts) -> None:
        bits = range(int(counts.max(initial=0)).bit_length() - 1, -1, -1)
        self.members = [(counts & 1 << bit).nonzero()[0] for bit in bits]
        self.passes = sum(len(rows) + 1 for rows in self.members)  # over the factors

    def __call__(self, factors: Complexes) -> Complexes:
        """Return the product down each column of `factors`, which has a row for each group."""
        product = np.ones(factors.shape[1], dtype=factors.dtype)
        for rows in self.members:
            product *= product
            if len(rows):
                product *= np.multiply.reduce(factors.take(rows, 0))
        return product


class Factors(NamedTuple):
    """Groups of independent items: each one's score, its chance to be taken, and how many."""

    scores: Scores
    rates: Reals
    powers: Powers


def product_at(
    factors: Factors,
    nodes: Indices,
    period: int,
    owner: Indices,
    steps: Indices,
    angle_count: int,
    dtype: type = np.complex128,
) -> Complexes:
    """Return the product with theta = omega * score + phi, for each entry of `owner` and `steps`.

    omega is 2 pi * nodes[owner] / period, and phi is 2 pi * steps / angle_count.
    """
    rates = factors.rates[:, None]
    waves = roots(nodes, factors.scores[:, None], period, dtype)
    waves *= rates.astype(dtype)
    misses: Array = (1 - rates).astype(dtype)
    turns = roots(steps, 1, angle_count, dtype)
    products: Array = np.empty(len(owner), dtype)
    at_once = min(max(_LEAST_RUN * len(rates), _CACHED), _MOST_FACTORS)
    for part in chunks(len(owner), len(rates), at_once):
        each = waves.take(owner[part], axis=1)
        if angle_count > 1:
            each *= turns[part]
        each += misses
        products[part] = factors.powers(each)
    return products


def subset_transform(
    factors: Factors,
    quota: int,
    nodes: Indices,
    period: int,
    window: Window,
    dtype: type = np.complex128,
) -> Complexes:
    """Return E exp(i omega sum) over the outcomes that take `quota` items, at some nodes.

    A second trapezoid sum, over each node's window of angles, picks those outcomes out (D6).
    """
    owner, steps = ragged_ranges(window.first, window.lengths)
    terms = product_at(factors, nodes, period, owner, steps, window.angle_count, dtype)
    terms *= roots(steps, -quota, window.angle_count, dtype)
    totals: Complexes = np.add.reduceat(terms, window.lengths.cumsum() - window.lengths)
    totals /= window.angle_count
    return totals


class Items(NamedTuple):
    """The same as `Factors`, in plain arrays for a compiled twin. Groups may be empty."""

    scores: Scores
    counts: Counts
    rates: Reals

    def factors(self, row: int | slice = slice(None)) -> Factors:
        scores = self.scores[row]
        counts = self.counts[row]
        rates = self.rates[row]
        present = counts > 0
        return Factors(scores[present], rates[present], Powers(counts[present]))


@twinned
def window_products(items: Items, nodes: Indices, period: int, window: Window) -> Complexes:
    """Return `product_at` with a row for each node: its window's angles first, and then zeros."""
    owner, steps = ragged_ranges(window.first, window.lengths)
    terms = product_at(items.factors(), nodes, period, owner, steps, window.angle_count)
    return window.as_table(terms)


@twinned
def subset_transforms(
    items: Items,
    quota: Counts,
    row: Indices,
    nodes: Indices,
    period: int,
    window: Window,
    *,
    rough: Mask,
) -> Complexes:
    """Return `subset_transform` at each node, for the row of `items` that the node belongs to.

    The nodes come row after row. Single precision will do for those that are `rough`.
    """
    values = np.empty(len(nodes), dtype=complex)
    starts = run_starts(row)
    for i, own in zip(row[starts].tolist(), np.split(np.arange(len(row)), starts[1:])):
        factors = items.factors(i)
        is_rough = rough[own]
        for part, dtype in ((own[~is_rough], np.complex128), (own[is_rough], np.complex64)):
            if len(part):
                own_angles = window.take(part)
                values[part] = subset_transform(
                    factors, quota[i], nodes[part], period, own_angles, dtype
                )
    return values
