"""Tied batches beside SciPy's normal approximation: python -m tests.benchmarks.batches [filter]

Run it on one thread, with OMP_NUM_THREADS=1. A cell is our time over SciPy's, and our time for a
row; * marks a cell with a p-value that is not exact.
"""

import sys
from functools import partial

from scipy import stats

import rankstats
from tests.benchmarks.measure import cold, print_header, print_row
from tests.patterns import ROW_KINDS, rows_of

SIZES = [(5, 5), (12, 12), (30, 30), (100, 100), (300, 2700)]
BETWEEN = [(20, 20), (45, 45), (65, 65), (20, 400), (200, 200), (100, 900), (1000, 1000)]


def ratio(x, y):
    ours, result = cold(partial(rankstats.mannwhitneyu, x, y, axis=1), 0.5, 5)
    theirs, _ = cold(partial(stats.mannwhitneyu, x, y, axis=1, method="asymptotic"), 0.3, 9)
    mark = "" if (result.method == "exact").all() else "*"
    return ours / theirs, f"{ours / theirs:.1f}x, {ours / len(x) * 1e6:.0f} µs{mark}"


def table(sizes, only, rows):
    print_header("Rows", *(f"{m}:{n}" for m, n in sizes))
    ratios = []
    for kind in (kind for kind in ROW_KINDS if only in kind):
        found = [ratio(*rows_of(kind, rows if m + n < 1000 else rows // 4, m, n)) for m, n in sizes]
        print_row(kind, *(cell for _, cell in found))
        ratios += [value for value, _ in found]
    print(f"\nGeometric mean {stats.gmean(ratios):.1f}x, worst {max(ratios):.0f}x.\n")


def main(only=""):
    table(SIZES, only, 4000)
    table(BETWEEN, only, 1000)


if __name__ == "__main__":
    main(*sys.argv[1:])
