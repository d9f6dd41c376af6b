"""Tied batches beside SciPy's normal approximation: python -m tests.benchmarks.batches [filter]

Run it on one thread, with OMP_NUM_THREADS=1. A cell is our time over SciPy's, and our time for a
row; * marks a cell with a p-value that is not exact.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import sparse, stats

import rankstats
from tests.benchmarks.measure import cold, peak_bytes, print_header, print_row, show
from tests.patterns import ROW_KINDS, blood_cells, rows_of

SIZES = [(5, 5), (12, 12), (30, 30), (100, 100), (300, 2700)]
BETWEEN = [(20, 20), (45, 45), (65, 65), (20, 400), (200, 200), (100, 900), (1000, 1000)]


def ratio(test, x, y):
    ours, result = cold(partial(getattr(rankstats, test), x, y, axis=1), 1.0, 5)
    theirs, _ = cold(partial(getattr(stats, test), x, y, axis=1, method="asymptotic"), 0.3, 9)
    mark = "" if (result.method == "exact").all() else "*"
    return ours / theirs, f"{ours / theirs:.1f}x, {ours / len(x) * 1e6:.0f} µs{mark}"


def table(sizes, only, rows, test="mannwhitneyu"):
    print_header(f"`{test}`", *(f"{m}:{n}" for m, n in sizes))
    ratios = []
    for kind in (kind for kind in ROW_KINDS if only in kind):
        found = [
            ratio(test, *rows_of(kind, rows if m + n < 1000 else rows // 4, m, n)) for m, n in sizes
        ]
        print_row(kind, *(cell for _, cell in found))
        ratios += [value for value, _ in found]
    print(f"\nGeometric mean {stats.gmean(ratios):.1f}x, worst {max(ratios):.0f}x.\n")


def illico(data, cell_type):
    """The seconds that illico takes, once compiled, or None if it is not installed."""
    try:
        from anndata import AnnData
        from illico import asymptotic_wilcoxon
    except ImportError:
        return None
    cells = AnnData(sparse.csr_matrix(data), obs={"type": cell_type})
    call = partial(asymptotic_wilcoxon, cells, is_log1p=True, group_keys="type", n_threads=1)
    call()
    return cold(call, most=3)[0]


def blood():
    data, cell_type, _ = blood_cells()
    dense, members = data.toarray(), [cell_type == name for name in np.unique(cell_type)]

    def normal():
        return [stats.mannwhitneyu(dense[m], dense[~m], method="asymptotic") for m in members]

    call = partial(rankstats.mannwhitneyu_groups, data, cell_type)
    (ours, result), (theirs, _) = cold(call, 30, 3), cold(normal, 5, 15)
    exact = np.count_nonzero(result.method == "exact")
    print(f"Blood cells: {exact} of {result.pvalue.size} p-values exact in {show(ours)}.")
    print(f"That is {ours / theirs:.0f}x SciPy's {show(theirs)}.")
    peer = illico(data, cell_type)
    print(f"That is {ours / peer:.0f}x illico's {show(peer)}." if peer else "Skipped illico.")
    print(f"Two workers are {ours / cold(partial(call, workers=2), 15, 3)[0]:.2f}x as fast.\n")

    print_header("Method", "Median error", "Off by over 2x", "Worst factor", "Genes moved")
    significant = result.adjusted_pvalue < 0.05
    for method in ("asymptotic", "saddlepoint"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rankstats.ApproximationWarning)
            other = call(method=method)
        errors = np.abs(other.logpvalue - result.logpvalue)
        moved = ((other.adjusted_pvalue < 0.05) != significant).sum(-1).max()
        shares = f"{np.expm1(np.median(errors)):.1%}", f"{np.mean(errors > np.log(2)):.1%}"
        print_row(method, *shares, f"{np.exp(errors.max()):.2g}", moved)


def sparse_memory():
    rng = np.random.default_rng(0)
    places = rng.integers(200_000, size=40_000), rng.integers(500, size=40_000)
    data = sparse.csr_array((rng.exponential(size=40_000), places), shape=(200_000, 500))
    call = partial(rankstats.mannwhitneyu, data[:100_000], data[100_000:])
    print(f"Sparse, 200,000 by 500: {peak_bytes(call) / 1e6:.0f} MB, {show(cold(call)[0])}.\n")


def main(only=""):
    if only not in ("blood", "sparse"):
        table(SIZES, only, 4000)
        table(BETWEEN, only, 1000)
        table(SIZES[1:4], only, 4000, "wilcoxon")
    if only in "sparse":
        sparse_memory()
    if only in "blood":
        blood()


if __name__ == "__main__":
    main(*sys.argv[1:])
