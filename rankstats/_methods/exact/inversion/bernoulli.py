"""Characteristic functions of many Bernoulli variables: products of 1 - p + p exp(i theta)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...._numerics import chunks, ragged_ranges, run_starts
from ...._types import Array
from .roots import roots

_DEGREE = 12  # with the half width below, interpolation is exact to rounding
_HALF_WIDTH = 0.125  # of a bin, in units where the nearest singularity is at least 1 away


def log_product(logits: Array, theta: Array, counts: Array) -> Array:
    """The log of each row's product. It is accurate for huge counts, and allows fractions."""
    rare = expit(-np.abs(logits))
    versine = 2 * np.sin(theta / 2) ** 2
    modulus = np.log1p(np.maximum(-2 * rare * (1 - rare) * versine, -1 + 1e-16)) / 2
    phase = np.arctan2(rare * np.sin(theta), 1 - rare * versine)
    # Counting the rarer side keeps the phase continuous in theta.
    phase = np.where(logits > 0, theta - phase, phase)
    return (modulus * counts).sum(-1) + 1j * (phase * counts).sum(-1)


class Powers:
    """The same product by repeated squaring: far faster, with error of the counts times 1e-16."""

    def __init__(self, counts: Array) -> None:
        bits = range(int(counts.max(initial=0)).bit_length() - 1, -1, -1)
        self.members = [(counts & 1 << bit).nonzero()[0] for bit in bits]

    def __call__(self, factors: Array) -> Array:
        """`factors` has a row for each group."""
        product = np.ones(factors.shape[1], dtype=factors.dtype)
        for rows in self.members:
            product *= product
            if len(rows):
                product *= np.multiply.reduce(factors.take(rows, 0))
        return product


def subset_transform(
    scores: Array,
    rates: Array,
    powers: Powers,
    quota: int,
    nodes: Array,
    period: int,
    angle_count: int,
    first: Array,
    lengths: Array,
    dtype: type = np.complex128,
) -> Array:
    """E exp(i omega sum) over the outcomes that meet the quota, at some nodes.

    A second trapezoid sum picks those out. A node takes `lengths` of its angles from `first` on.
    """
    waves = roots(scores[:, None] * nodes, period, dtype)
    waves *= rates[:, None].astype(dtype)
    misses: Array = (1 - rates[:, None]).astype(dtype)
    owner, steps = ragged_ranges(first, lengths)
    terms, turns = roots(steps * -quota, angle_count, dtype), roots(steps, angle_count, dtype)
    for part in chunks(len(owner), len(scores), 1 << 15):
        factors = waves.take(owner[part], axis=1)
        factors *= turns[part]
        factors += misses
        terms[part] *= powers(factors)
    return np.add.reduceat(terms, lengths.cumsum() - lengths) / angle_count


class Pooled(NamedTuple):
    """Stand-ins for many groups, `_DEGREE` to a bin, with fractional scores and counts."""

    centres: Array  # of the bins, as integers in their members' residue class
    offsets: Array  # from a centre
    counts: Array  # bins by offsets
    bin_of: Array  # for each group

    def singular(self, logits: Array, theta: Array) -> Array:
        """The bins that come near a zero of their factor, from the values at their centres."""
        nearest = (math.pi - np.abs(theta)).min(axis=0)
        return np.hypot(logits, nearest) < 1


def pooled_size(scores: Array, modulus: int, rate: float) -> float:
    return _DEGREE * modulus * (1 + float(scores[-1] - scores[0]) * rate / (2 * _HALF_WIDTH))


def pool(scores: Array, counts: Array, modulus: int, rate: float) -> Pooled:
    """Replace the groups by a quadrature rule, one for each residue of the score.

    Any function that varies no faster than exp(rate * score) on a residue class has the same
    sum over the rule's Chebyshev points as over the groups.
    """
    span = int(scores[-1] - scores[0])
    steps = int(min(2 * _HALF_WIDTH / rate, span) // modulus) + 1
    shifted = scores - scores[0]
    if modulus > 1:
        label = shifted // (steps * modulus) * modulus + shifted % modulus
    else:
        label = shifted // steps
    every = np.arange(int(label[-1]) // modulus * modulus + modulus)
    centres = (every // modulus * steps + steps // 2) * modulus + every % modulus
    radius = max(steps // 2, 1) * modulus

    moments = np.zeros((len(every), _DEGREE))
    for part in chunks(len(scores), elements=1 << 15):
        order = np.argsort(label[part], kind="stable") if modulus > 1 else slice(None)
        bins, previous = label[part][order], counts[part][order].astype(float)
        starts = run_starts(bins)
        doubled = (shifted[part][order] - centres[bins]) * (2 / radius)
        current = previous * doubled / 2
        for degree in range(_DEGREE):
            moments[bins[starts], degree] += np.add.reduceat(previous, starts)
            previous, current = current, doubled * current - previous
    zeros = math.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
    moments[:, 1:] *= 2
    weights = moments @ np.cos(np.arange(_DEGREE)[:, None] * zeros) / _DEGREE
    return Pooled(centres + scores[0], radius * np.cos(zeros), weights, label)
