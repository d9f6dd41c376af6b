"""Products of 1 - p + p exp(i theta): the characteristic function of many Bernoulli variables."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...._compiled.choice import twinned
from ...._numerics import chunks, ragged_ranges, run_starts
from ...._types import Array, Complexes, Counts, Indices, Mask, Reals, Scores
from .roots import phasors, roots

_CACHED = 1 << 15  # factors that fit the processor's cache
_LEAST_RUN = 256  # entries for each group; NumPy multiplies shorter runs slowly
_MOST_FACTORS = 1 << 18  # at once, which bounds the memory


def log_product(logits: Reals, theta: Reals, counts: Array) -> Complexes:
    """The log of each row's product. It is accurate for huge counts, and allows fractions."""
    rare = expit(-np.abs(logits))
    versine = 2 * np.sin(theta / 2) ** 2
    modulus = np.log1p(np.maximum(-2 * rare * (1 - rare) * versine, -1 + 1e-16)) / 2
    phase = np.arctan2(rare * np.sin(theta), 1 - rare * versine)
    # Counting the rarer side keeps the phase continuous in theta.
    phase = np.where(logits > 0, theta - phase, phase)
    return (modulus * counts).sum(-1) + 1j * (phase * counts).sum(-1)


def power_sums(odds: Complexes, counts: Array, length: int) -> Complexes:
    """Entry [k - 1, node] is the sum of counts * odds[node]**k, for k up to `length`."""
    sums, power = np.empty((length, len(odds)), odds.dtype), np.ones_like(odds)
    counts = counts.astype(odds.dtype)
    for row in sums:
        power *= odds
        np.dot(power, counts, row)
    return sums


def series_product(sums: Complexes, width: int, circle: int, log_norm: float) -> Complexes:
    """Entry [node, a]: the product of 1 + odds * exp(2 pi i a / circle), over exp(log_norm).

    It comes from the odds' power sums, by the logarithm's series, in which nodes and angles part.
    """
    orders = np.arange(1, len(sums) + 1)[:, None]
    turns = roots(np.arange(width), orders, circle, sums.dtype.type)
    turns /= np.where(orders & 1, orders, -orders)
    logs = sums.T @ turns - log_norm
    if logs.dtype == complex:
        return np.exp(logs)
    # In single precision NumPy vectorises only the real functions.
    return phasors(logs.imag.copy()) * np.exp(logs.real.copy())


class Window(NamedTuple):
    """Of `circle` angles round the circle, each node takes `lengths` from `first` on."""

    circle: int
    first: Indices
    lengths: Counts

    def take(self, nodes: Array | slice) -> "Window":
        return Window(self.circle, self.first[nodes], self.lengths[nodes])

    def spread(self, terms: Complexes) -> Complexes:
        """Terms that come node after node, with a row for each and zeros after them."""
        table: Array = np.zeros((len(self.lengths), self.lengths.max()), terms.dtype)
        table[np.arange(table.shape[1]) < self.lengths[:, None]] = terms
        return table


def pick_counts(terms: Complexes, window: Window, drawn: Counts) -> Complexes:
    """Entry [c, node] is the sum over the window of terms[node] * exp(-i angle * drawn[c]).

    Over `circle`, that is the part of a product in which so many items are taken.
    """
    width, dtype = terms.shape[1], terms.dtype.type
    steps = np.append(np.arange(width), window.first % window.circle)
    if len(steps) > window.circle:
        turns = roots(np.arange(window.circle), -drawn[:, None], window.circle, dtype).take(
            steps, 1
        )
    else:
        turns = roots(steps, -drawn[:, None], window.circle, dtype)
    return turns[:, :width] @ terms.T * turns[:, width:]


class Powers:
    """A product of powers by repeated squaring: far faster, with an error of 1e-16 an item."""

    def __init__(self, counts: Counts) -> None:
        bits = range(int(counts.max(initial=0)).bit_length() - 1, -1, -1)
        self.members = [(counts & 1 << bit).nonzero()[0] for bit in bits]
        self.passes = sum(len(rows) + 1 for rows in self.members)  # over the factors

    def __call__(self, factors: Complexes) -> Complexes:
        """`factors` has a row for each group."""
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
    """The product with theta = omega * score + phi, for each entry of `owner` and `steps`.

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
    """E exp(i omega sum) over the outcomes that take `quota` items, at some nodes.

    A second trapezoid sum, over each node's window of angles, picks those outcomes out.
    """
    owner, steps = ragged_ranges(window.first, window.lengths)
    terms = product_at(factors, nodes, period, owner, steps, window.circle, dtype)
    terms *= roots(steps, -quota, window.circle, dtype)
    totals: Complexes = np.add.reduceat(terms, window.lengths.cumsum() - window.lengths)
    totals /= window.circle
    return totals


class Items(NamedTuple):
    """As `Factors`, in plain arrays. Groups may be empty."""

    scores: Scores
    counts: Counts
    rates: Reals

    def factors(self, row: int | slice = slice(None)) -> Factors:
        scores, counts, rates = self.scores[row], self.counts[row], self.rates[row]
        present = counts > 0
        return Factors(scores[present], rates[present], Powers(counts[present]))


@twinned
def window_products(
    items: Items, nodes: Indices, period: int, window: Window, *, rough: bool
) -> Complexes:
    """`product_at` with a row for each node: its window's angles from the left, and then zeros.

    If `rough`, single precision will do.
    """
    owner, steps = ragged_ranges(window.first, window.lengths)
    dtype = np.complex64 if rough else np.complex128
    terms = product_at(items.factors(), nodes, period, owner, steps, window.circle, dtype)
    return window.spread(terms)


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
    """`subset_transform` for many rows, one after another. `rough` nodes need single precision."""
    values, starts = np.empty(len(nodes), dtype=complex), run_starts(row)
    for i, own in zip(row[starts].tolist(), np.split(np.arange(len(row)), starts[1:])):
        factors, is_rough = items.factors(i), rough[own]
        for part, dtype in ((own[~is_rough], np.complex128), (own[is_rough], np.complex64)):
            if len(part):
                own_angles = window.take(part)
                values[part] = subset_transform(
                    factors, quota[i], nodes[part], period, own_angles, dtype
                )
    return values
