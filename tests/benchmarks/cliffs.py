"""The default call over sizes and tie patterns.

    python -m tests.benchmarks.cliffs [picture] [filter]

A cell is the milliseconds beyond ranking; * marks a p-value that is bounded, and ! an approximate
one.
"""

import sys
import warnings
from functools import partial

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import rankstats
from tests.benchmarks.measure import cold, peak_bytes, print_header, print_row
from tests.patterns import PATTERNS, two_samples

BALANCED = [(10**e, 10**e) for e in range(7)]
UNBALANCED = [(3, 1000), (30, 10**4), (10, 10**5), (100, 10**5)]
UNBALANCED += [(m, 10**6) for m in (1, 3, 10, 30, 100, 1000, 10**4)]
MARKS = {"exact": "", "bounded": "*"}


def _label(size):
    return str(size) if size < 1000 else f"1e{len(str(size)) - 1}"


def draw(rows, labels, picture):
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    ax = figure.subplots()
    times = np.array([[max(int(cell.rstrip("*!")), 1) for cell in row] for row in rows.values()])
    image = ax.imshow(times, norm=LogNorm(1, 3000), cmap="YlOrRd", aspect="auto")
    for (i, j), cell in np.ndenumerate(list(rows.values())):
        colour = "white" if times[i, j] > 300 else "black"
        ax.text(j, i, cell, ha="center", va="center", size=8, color=colour)
    ax.set_xticks(range(len(labels)), labels, rotation=45, ha="right")
    ax.set_yticks(range(len(rows)), rows)
    ax.set_xlabel("sample sizes")
    figure.colorbar(image, label="milliseconds beyond ranking", shrink=0.6)
    figure.savefig(picture, dpi=90)


def main(picture="", only=""):
    warnings.simplefilter("ignore", rankstats.ApproximationWarning)
    sizes, rows = BALANCED + UNBALANCED, {}
    labels = [f"{_label(m)}:{_label(n)}" for m, n in sizes]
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
            cells.append(f"{beyond:.0f}{MARKS.get(result.method, '!')}")
        growth = (f"{of[BALANCED[-1]] / of[BALANCED[-2]]:.0f}x" for of in (times, peaks))
        print_row(pattern, *cells, f"{max(peaks.values()) / 1e6:.0f}", *growth)
        rows[pattern] = cells
    if picture:
        draw(rows, labels, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
