"""What scanpy stores beside the p-values: scores, fold changes and the shares expressing."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special

from ..._numerics import LOG_2
from ..._samples.comparisons import Contrasts
from ..._samples.matrix import FeatureChunk
from ..._types import Array, Indices, Reals
from ..run.outcome import Outcome

if TYPE_CHECKING:
    from pandas import DataFrame, Index

_PSEUDOCOUNT = 1e-9  # scanpy's, which keeps the fold change of a silent gene finite


class Expression:
    """For each gene and group, the sum of its values and the number of them that are not zero.

    `base` is that of the logarithm that the data have had, if not e. With `mean_in_log_space` the
    values are summed as they are, and otherwise that logarithm is undone first.
    """

    def __init__(
        self, contrasts: Contrasts, genes: int, base: object, *, mean_in_log_space: bool
    ) -> None:
        self.contrasts = contrasts
        self.log_base = 1 if base is None else np.log(np.asarray(base, dtype=float))
        self.mean_in_log_space = mean_in_log_space
        self.are_counts = True
        cells = len(contrasts.codes)
        self.sums, self.expressing = np.zeros((2, genes, contrasts.group_count))
        self.sizes = np.bincount(contrasts.codes, minlength=contrasts.group_count)[None]
        places = np.arange(cells), contrasts.codes
        self._members = sparse.csr_array((np.ones(cells), places), (cells, contrasts.group_count))

    def add(self, first: int, chunk: FeatureChunk) -> None:
        values = sparse.csr_array(chunk if sparse.issparse(chunk) else np.asarray(chunk, float))
        genes = slice(first, first + values.shape[0])
        summed = values
        if not self.mean_in_log_space:
            summed = values.astype(float)
            summed.data = self._unlogged(summed.data)
        self.sums[genes] = (summed @ self._members).toarray()
        self.expressing[genes] = ((values != 0) @ self._members).toarray()
        self.are_counts = self.are_counts and bool(
            (np.abs(values.data).round() == values.data).all()
        )

    def _means(self, totals: Reals) -> list[Reals]:
        """On each side of each comparison, by genes."""
        return [
            (a / n).T
            for a, n in zip(self.contrasts.sides(totals), self.contrasts.sides(self.sizes))
        ]

    def _unlogged(self, values: Reals) -> Reals:
        with np.errstate(over="ignore"):
            return np.expm1(values * self.log_base)

    def log_fold_changes(self) -> Reals:
        means = self._means(self.sums)
        own, other = map(self._unlogged, means) if self.mean_in_log_space else means
        with np.errstate(all="ignore"):
            return np.log2((own + _PSEUDOCOUNT) / (other + _PSEUDOCOUNT)).astype(np.float32)

    def shares(self, genes: "Index", names: list[str], shown: list[int]) -> dict[str, "DataFrame"]:
        """With a column for each of the groups `shown`."""
        from pandas import DataFrame

        tables: dict[str, Reals] = {"pts": self.expressing[:, shown] / self.sizes[:, shown]}
        if self.contrasts.second is None:
            tables["pts_rest"] = self._means(self.expressing)[1].T
        columns = [names[code] for code in shown]
        return {name: DataFrame(table, genes, columns) for name, table in tables.items()}


def signed_deviates(outcome: Outcome) -> Reals:
    """Those that have the two-sided p-values under the normal law."""
    size = -special.ndtri_exp(outcome.logpvalue - LOG_2)
    return np.where(outcome.pvalue == 1, 0, size * np.sign(outcome.context.share - 0.5))


def best_first(scores: Reals, z: Reals, *, by_size: bool) -> Indices:
    """Best first. The many genes whose p-value is 1 go by their statistics, and NaNs go last."""
    keys = np.array([np.nan_to_num(z), scores])
    return np.lexsort(-(np.abs(keys) if by_size else keys))


def as_records(table: Array, groups: list[str]) -> Array:
    # Given as a list of fields, an empty name would be replaced by "f0".
    dtype = np.dtype({"names": groups, "formats": [table.dtype] * len(groups)})
    return np.rec.fromarrays(list(table), dtype=dtype)


def method_counts(methods: Array, groups: list[str]) -> "DataFrame":
    """Return how many of each group's p-values each method gave. A row of `methods` is a group."""
    from pandas import DataFrame

    names = dict.fromkeys(["exact", "bounded", *np.unique(methods).tolist()])
    return DataFrame({name: (methods == name).sum(axis=1) for name in names}, index=groups).T
