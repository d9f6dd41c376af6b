"""What a result keeps of a matrix with groups. Its samples are picked out only when asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._samples.comparisons import Contrasts, compared
from ..._samples.matrix import FeatureChunk, Matrix
from ..._samples.rows import RowChunk

# Observations times features. A result then holds under ten megabytes of data, and an atlas is
# still never in memory twice.
MAX_KEPT = 10**6


def is_small(matrix: Matrix) -> bool:
    """Return whether to keep the data. A vector is always kept, as it is by `mannwhitneyu`."""
    features = math.prod(matrix.layout.outer)
    return features == 1 or features * matrix.length <= MAX_KEPT


@dataclass(frozen=True)
class KeptGroups:
    """Iterating gives each test that was made, as two samples and their counts."""

    chunks: list[tuple[int, FeatureChunk]]  # pairs of (the first feature's number, the chunk)
    features: int
    contrasts: Contrasts
    digits: int | None
    nan_policy: str

    def __iter__(self) -> Iterator[RowChunk]:
        for first, chunk in self.chunks:
            for ties in compared(chunk, self.contrasts, self.digits, self.nan_policy).ties():
                feature, comparison = np.divmod(ties.rows, len(self.contrasts.first))
                numbers = comparison * self.features + first + feature
                others = ties.counts - ties.marked
                for number, values, *counts in zip(numbers, ties.values, ties.marked, others):
                    samples = [values[None, own > 0] for own in counts]
                    yield np.array([number]), samples + [own[None, own > 0] for own in counts]
