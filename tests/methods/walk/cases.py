"""Laws of tables beside their integer counts."""

import math
from functools import cache

import numpy as np
from hypothesis import strategies as st

from rankstats._laws.concordance import Concordance
from rankstats._laws.permuted_sum import PermutedSum
from tests.reference.tables import concordance_counts, linear_counts


def _cut(cuts, size):
    return tuple(np.diff([0, *sorted(cuts), size]).tolist())


@st.composite
def margins(draw, largest=9):
    size = draw(st.integers(3, largest))
    cuts = st.sets(st.integers(1, size - 1), min_size=1, max_size=5)
    return _cut(draw(cuts), size), _cut(draw(cuts), size)


def midranks(counts):
    """Doubled mid-ranks, in their own lattice's steps."""
    doubled = 2 * np.cumsum(counts) - counts
    doubled -= doubled[0]
    return tuple((doubled // np.gcd.reduce(doubled)).tolist())


def table_law(kind, rows, columns):
    if kind == "concordance":
        return Concordance(rows, columns)
    return PermutedSum((midranks(rows), rows), (midranks(columns), columns))


@cache
def index_counts(kind, rows, columns):
    """The number of outcomes at each K."""
    if kind == "concordance":
        law = concordance_counts(rows, columns)
    else:
        law = linear_counts(midranks(rows), rows, midranks(columns), columns)
    return {value - min(law): count for value, count in law.items()}


def log_tail(counts, k, upper):
    within = sum(count for value, count in counts.items() if (value > k) == upper)
    return math.log(within) - math.log(sum(counts.values()))


KINDS = ["linear", "concordance"]
