"""The bounded method's widths and times: python -m tests.benchmarks.bounds [filter]

A cell is the time of a whole call of `linear_rank_test(method="bounded")` and the width of its
bounds, for data shifted to give a small p-value.
"""

import sys
import warnings
from functools import partial

import numpy as np

import rankstats
from tests.benchmarks.measure import cold, print_header, print_row, show

SIZES = [(25, 25), (15, 300), (100, 100), (20, 2000), (2000, 2000), (300, 10**5), (200_000,) * 2]


def _with_outlier(rng, size):
    return np.append(rng.normal(size=size - 1), 1e4)


def _mostly_zero(rng, size):
    return np.where(rng.random(size) < 0.8, 0, rng.normal(size=size))


DATA = {
    "normal": lambda rng, size: rng.normal(size=size),
    "one decimal": lambda rng, size: np.round(rng.normal(size=size), 1),
    "80% zeros": _mostly_zero,
    "censored": lambda rng, size: np.minimum(rng.exponential(size=size), 0.7),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "Cauchy": lambda rng, size: rng.standard_cauchy(size),
    "an outlier": _with_outlier,
}
FAMILIES = ["van_der_waerden", "normal", "savage", "klotz", "mood", "conover"]
CASES = [(family, "normal") for family in FAMILIES]
CASES += [("van_der_waerden", "one decimal"), ("van_der_waerden", "80% zeros")]
CASES += [("savage", "censored"), ("mood", "one decimal"), ("wilcoxon", "80% zeros")]
CASES += [("identity", name) for name in DATA if name != "one decimal"]


def samples(name, m, n, seed=0):
    """The larger values lean towards x, by about two standard deviations of the rank sum."""
    rng = np.random.default_rng(seed)
    values = np.sort(DATA[name](rng, m + n))
    lean = np.linspace(0, 7 / np.sqrt(m * n / (m + n)), m + n)
    order = np.argsort(-lean - rng.gumbel(size=m + n))
    return values[order[:m]], values[order[m:]]


def main(only=""):
    warnings.simplefilter("ignore", rankstats.ApproximationWarning)
    print_header("Scores", "Data", *(f"{m:,}:{n:,}" for m, n in SIZES))
    times, widths = [], []
    for family, name in (case for case in CASES if only in " ".join(case)):
        cells = []
        for m, n in SIZES:
            x, y = samples(name, m, n)
            call = partial(rankstats.linear_rank_test, x, y, family, method="bounded")
            seconds, result = cold(call, 0.3, 3)
            low, high = result.pvalue_bounds
            width = "exact" if result.method == "exact" else f"{high / low - 1:.2%}"
            cells.append(f"{show(seconds)}, {width}")
            times.append(seconds)
            widths.append(high / low - 1)
        print_row(family, name, *cells)
    by_size = np.reshape(times, (-1, len(SIZES)))
    for label, summary in (("Median", np.median), ("Slowest", np.max)):
        print_row(label, "", *map(show, summary(by_size, axis=0)))
    print(f"\nMedian {show(np.median(times))}, widest {max(widths):.3%}.")
    for family in ("van_der_waerden", "savage") if not only else ():
        seconds, _ = cold(partial(rankstats.critical_values, rankstats.LinearRank(family, 25, 25)))
        print(f"Default critical values for {family}, 25:25: {show(seconds)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
