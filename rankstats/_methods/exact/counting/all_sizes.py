"""The untied U's whole law for every pair of sizes up to a limit, each from the two before it.

It wins for a table of critical values. The greatest observation is in one sample or the other,
so every term is positive.

Mann and Whitney (1947), Annals of Mathematical Statistics 18, 50-60.
"""

from collections.abc import Iterator

import numpy as np

from ...._types import Array
from ..budget import LOOP_STEP, PASS, WORD, Cost

MAX_SIZE = 1000  # of m + n; below it no probability underflows


def all_sizes_cost(most_m: int, most_n: int) -> Cost:
    laws = most_m * most_n
    return Cost(laws * (3 * LOOP_STEP + PASS * laws / 4), WORD * most_m * laws / 2)


def all_sizes(most_m: int, most_n: int) -> Iterator[tuple[int, int, Array]]:
    """Yield m, n and the pmf of U, for every pair of sizes up to these."""
    pmfs = [np.ones(1)] * (most_m + 1)
    for n in range(1, most_n + 1):
        for m in range(1, most_m + 1):
            pmf = np.zeros(m * n + 1)
            pmf[n:] = m / (m + n) * pmfs[m - 1]
            pmf[: len(pmfs[m])] += n / (m + n) * pmfs[m]
            pmfs[m] = pmf
            yield m, n, pmf
