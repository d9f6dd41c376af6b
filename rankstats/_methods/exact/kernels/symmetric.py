"""Newton's identities: elementary symmetric polynomials from power sums."""

import numpy as np

from ...._types import Complexes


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
