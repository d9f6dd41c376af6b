"""The characteristic function of a subset's sum, built up an item at a time."""

import math

import numpy as np

from ...._numerics import chunks
from ...._types import Complexes, Indices, Reals, Scores
from .roots import roots

_CACHED = 1 << 14  # entries of a table that fits the processor's cache
_LEAST_RUN = 256  # nodes; NumPy multiplies shorter runs slowly
_TABLES_PAY = 3  # when there are this many times more nodes than entries in the two tables


def recurrence_transforms(
    scores: Scores, logits: Reals, closing: Reals, nodes: Indices, period: int
) -> Complexes:
    """Return, at [row, node], the mean of closing[row, j] * exp(i omega sum), where j items are
    taken.

    Each row's items are taken independently, with these log-odds. The nodes must increase.
    """
    scores = scores.T[:, :, None]
    logits = logits.T[:, :, None]
    rates = np.exp(-np.logaddexp(0, -logits))
    misses = np.exp(-np.logaddexp(0, logits))
    side = math.isqrt(int(nodes[-1])) + 1
    if tabulated := len(nodes) > _TABLES_PAY * 2 * side:
        fine = roots(np.arange(side), scores, period) * rates
        coarse = roots(np.arange(nodes[-1] // side + 1) * side, scores, period)
    values = np.empty((len(closing), len(nodes)), dtype=complex)
    for part in chunks(len(nodes), closing.size, max(_CACHED, _LEAST_RUN * closing.size)):
        if tabulated:
            waves = coarse.take(nodes[part] // side, axis=-1)
            waves *= fine.take(nodes[part] % side, axis=-1)
        else:
            waves = roots(nodes[part], scores, period) * rates
        values[:, part] = _taken_in_turn(waves, misses, closing)
    return values


def _taken_in_turn(waves: Complexes, misses: Reals, closing: Reals) -> Complexes:
    """Return the same from each item's two terms, by a table whose row j has the draws of j items
    so far.
    """
    least = int(closing.any(0).argmax())
    most = closing.shape[1] - 1
    table = np.zeros((most + 1, *waves.shape[1:]), dtype=complex)
    real = table.view(float)
    moved = np.empty_like(table)
    table[0] = 1
    for done, (wave, miss) in enumerate(zip(waves, misses)):
        # Lower rows can no longer reach a count that has any weight.
        first = max(least - len(waves) + done, 0)
        end = min(done + 1, most)
        np.multiply(table[first:end], wave, out=moved[first:end])
        real[first : done + 1] *= miss
        table[first + 1 : end + 1] += moved[first:end]
    return np.einsum("jrn,rj->rn", real[least:], closing[:, least:]).view(complex)
