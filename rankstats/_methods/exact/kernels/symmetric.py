"""Newton's identities: elementary symmetric polynomials from power sums."""

import numpy as np

from ...._compiled.choice import twinned
from ...._types import Array, Complexes, Counts, Indices, Reals
from .roots import modulo


def elementary(signed_sums: Complexes, most: int) -> Complexes:
    """Row j has e_j, for j up to `most`. Row k of `signed_sums` has (-1)**k p_(k + 1).

    Later power sums count as 0. Each column is a node of its own.
    """
    backwards = np.ones((most + 1, signed_sums.shape[1]), dtype=signed_sums.dtype)
    products, real = np.empty(signed_sums.shape, signed_sums.dtype), signed_sums.real.dtype
    inverses = (1 / np.arange(1, most + 1)[:, None] * np.ones(len(products))).astype(real)
    for j in range(1, most + 1):
        used, at = min(j, len(signed_sums)), most - j
        terms = np.multiply(signed_sums[:used], backwards[at + 1 : at + 1 + used], products[:used])
        # As real numbers, the sum and its division by j are one quick matrix product.
        np.dot(inverses[j - 1, :used], terms.view(real), backwards[at].view(real))
    return backwards[::-1]


@twinned
def polynomials_at(
    spectra: Complexes, totals: Reals, nodes: Indices, period: int, drawn: Counts, *, rough: bool
) -> Complexes:
    """Entry [c, node] is e_drawn[c], where p_k is totals[k - 1] * spectra[k - 1, node].

    A single spectrum covers the period, and serves for p_k at k times the node. A last column, with
    no signs or phases, has the size of the parts. If `rough`, single precision will do.
    """
    orders = np.arange(1, len(totals) + 1)[:, None]
    signed: Array = np.empty((len(totals), len(nodes) + 1), np.complex64 if rough else complex)
    sums = spectra[:, nodes] if len(spectra) > 1 else spectra.take(modulo(orders * nodes, period))
    np.multiply(sums, np.where(orders & 1, totals[:, None], -totals[:, None]), signed[:, :-1])
    signed[:, -1] = totals
    return elementary(signed, int(drawn.max()))[drawn]
