"""A warm loop of single tests on fresh data: python -m tests.benchmarks.single_calls [checkout]

A cell is the mean time of `mannwhitneyu`, and that time over one call of SciPy's normal
approximation. Given the path of another checkout, it is also over that one's time. Every call has
its own sample, and a third have a real effect. Run it with OMP_NUM_THREADS=1.
"""

import importlib.util
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import rankstats
from tests.benchmarks.measure import print_header, print_row, show

SIZES = 5, 10, 30, 100, 300
KINDS = {"untied": lambda values: values, "one decimal": lambda values: values.round(1)}
CALLS = 300


def other_version(checkout):
    """Imported under another name, so that the two can take turns in one process."""
    path = Path(checkout) / "rankstats" / "__init__.py"
    spec = importlib.util.spec_from_file_location("other_rankstats", path)
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def samples(kind, size):
    rng = np.random.default_rng(size)
    effects = rng.choice([0, 0, 0, 0, 0.5, 1], (CALLS, 1))
    x, y = rng.normal(size=(2, CALLS, size))
    return list(zip(KINDS[kind](x + effects), KINDS[kind](y)))


def times(tests, pairs, turn=20):
    """Each test's time on each pair. They take short turns, so the machine's moods cancel."""
    found = np.empty((len(tests), len(pairs)))
    for first in range(0, len(pairs), turn):
        for row, test in enumerate(tests):
            test(*pairs[first - 1])
            for column, pair in enumerate(pairs[first : first + turn], first):
                start = time.perf_counter()
                test(*pair)
                found[row, column] = time.perf_counter() - start
    return found


def main(checkout=None):
    tests = [rankstats.mannwhitneyu, partial(stats.mannwhitneyu, method="asymptotic")]
    tests += [other_version(checkout).mannwhitneyu] if checkout else []
    peers = ["Over SciPy", "Over the other"][: len(tests) - 1]
    print_header("Data", "A side", "Mean", "Slowest 5%", *peers)
    ratios = []
    for kind in KINDS:
        for size in SIZES:
            ours, *others = times(tests, samples(kind, size))
            ratios.append([ours.mean() / each.mean() for each in others])
            spread = show(ours.mean()), show(np.quantile(ours, 0.95))
            print_row(kind, size, *spread, *(f"{ratio:.2f}x" for ratio in ratios[-1]))
    print(f"\nThe worst is {np.max(ratios, axis=0)[0]:.1f}x SciPy's.")
    if checkout:
        print(f"The geometric mean is {stats.gmean(ratios)[1]:.2f}x the other's.")


if __name__ == "__main__":
    main(*sys.argv[1:])
