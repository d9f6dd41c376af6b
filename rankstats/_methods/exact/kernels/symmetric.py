"""Newton's identities, which give the elementary symmetric polynomials e_j from power sums p_k."""

import numpy as np

from ...._compiled.choice import twinned
from ...._types import Complexes, Counts, Indices, Reals
from .roots import modulo


def elementary(signed_sums: Complexes, most: int) -> Complexes:
    """Return e_0, ..., e_most in rows, from rows of p_1, -p_2, p_3, ... Each column is a node.

    The identity is j * e_j = p_1 e_(j-1) - p_2 e_(j-2) + ... Later power sums count as 0.
    """
    # The polynomials are stored last first, so that each step multiplies two forward slices.
    backwards = np.ones((most + 1, signed_sums.shape[1]), dtype=signed_sums.dtype)
    products = np.empty_like(signed_sums, order="C")
    real = signed_sums.real.dtype
    inverses = (1 / np.arange(1, most + 1)[:, None] * np.ones(len(products))).astype(real)
    for j in range(1, most + 1):
        used = min(j, len(signed_sums))
        row = most - j
        earlier = backwards[row + 1 : row + 1 + used]
        terms = np.multiply(signed_sums[:used], earlier, out=products[:used])
        # As real numbers, the sum and its division by j are one quick matrix product.
        np.dot(inverses[j - 1, :used], terms.view(real), out=backwards[row].view(real))
    return backwards[::-1]


@twinned
def polynomials_at(
    spectra: Complexes, totals: Reals, nodes: Indices, period: int, drawn: Counts
) -> Complexes:
    """Return e_j at [case, node], for j = drawn[case] and p_k = totals[k - 1] * spectra[k - 1,
    node].

    A single spectrum covers the whole period, and serves for p_k at k times the node. A last column
    is computed with no signs or phases, and so gives the size of the terms that cancel. The
    precision is that of the spectra.
    """
    orders = np.arange(1, len(totals) + 1)[:, None]
    sums = spectra[:, nodes] if len(spectra) > 1 else spectra.take(modulo(orders * nodes, period))
    signed = np.empty((len(totals), len(nodes) + 1), spectra.dtype)
    signed_totals = np.where(orders & 1, totals[:, None], -totals[:, None])
    np.multiply(sums, signed_totals.astype(spectra.dtype), out=signed[:, :-1])
    signed[:, -1] = totals
    return elementary(signed, int(drawn.max()))[drawn]
