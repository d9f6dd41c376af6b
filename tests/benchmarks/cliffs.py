"""The default call over sizes and tie patterns: python -m tests.benchmarks.cliffs [filter]

A cell is the milliseconds beyond ranking; * marks a p-value that is not exact.
"""

import sys
import warnings
from functools import partial

import rankstats
from tests.benchmarks.measure import cold, peak_bytes, print_header, print_row
from tests.patterns import PATTERNS, two_samples

BALANCED = [(10**e, 10**e) for e in range(7)]
UNBALANCED = [(3, 1000), (30, 10**4), (10, 10**5), (100, 10**5)]
UNBALANCED += [(m, 10**6) for m in (1, 3, 10, 30, 100, 1000, 10**4)]


def _label(size):
    return str(size) if size < 1000 else f"1e{len(str(size)) - 1}"


def main(only=""):
    warnings.simplefilter("ignore", rankstats.ApproximationWarning)
    sizes = BALANCED + UNBALANCED
    labels = (f"{_label(m)}:{_label(n)}" for m, n in sizes)
    print_header("Pattern", *labels, "Peak MB", "Time growth", "Memory growth")
    for pattern in (name for name in PATTERNS if only in name):
        cells, times, peaks = [], {}, {}
        for m, n in sizes:
            x, y = two_samples(pattern, m, n)
            call = partial(rankstats.mannwhitneyu, x, y)
            times[m, n], result = cold(call, seconds=0.5, most=5)
            ranking, _ = cold(partial(rankstats.mannwhitneyu, x, y, method="normal"), 0.2, 3)
            peaks[m, n] = peak_bytes(call) if n >= 10**5 else 0
            beyond = max(times[m, n] - ranking, 0) * 1e3
            cells.append(f"{beyond:.0f}{'' if result.method == 'exact' else '*'}")
        growth = (f"{of[BALANCED[-1]] / of[BALANCED[-2]]:.0f}x" for of in (times, peaks))
        print_row(pattern, *cells, f"{max(peaks.values()) / 1e6:.0f}", *growth)


if __name__ == "__main__":
    main(*sys.argv[1:])
