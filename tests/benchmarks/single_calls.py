"""A loop of single tests on fresh data: python -m tests.benchmarks.single_calls [checkout]

Every call has its own sample, and a third have a real effect. The loop is timed as it is, and then
with the caches emptied before each call. A ratio is our mean time divided by that of SciPy's normal
approximation. Given the path of another checkout, there is a ratio to that one's time too. Run it
with OMP_NUM_THREADS=1.
"""

import importlib.util
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import rankstats
from tests.benchmarks.measure import clear_caches, print_header, print_row, show, show_ratio

SIZES = 5, 10, 30, 100, 300
KINDS = {"no ties": lambda values: values, "rounded": lambda values: values.round(1)}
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


def times(tests, pairs, is_cold, turn=20):
    """Each test's time on each pair. They take short turns, so the machine's moods cancel."""
    found = np.empty((len(tests), len(pairs)))
    for first in range(0, len(pairs), turn):
        for row, test in enumerate(tests):
            test(*pairs[first - 1])
            for column, pair in enumerate(pairs[first : first + turn], first):
                if is_cold:
                    clear_caches()
                start = time.perf_counter()
                test(*pair)
                found[row, column] = time.perf_counter() - start
    return found


def table(name, sizes, other, is_cold):
    tests = [getattr(rankstats, name), partial(getattr(stats, name), method="asymptotic")]
    tests += [getattr(other, name)] if other else []
    peers = ["Ratio to SciPy", "Ratio to the other checkout"][: len(tests) - 1]
    print(f"\n{name}, {'with empty caches' if is_cold else 'in a warm loop'}\n")
    print_header("Data", "Size of each sample", "Mean time", "95% are within", *peers)
    for kind in KINDS:
        for size in sizes:
            ours, *others = times(tests, samples(kind, size), is_cold)
            ratios = (show_ratio(ours.mean(), each.mean()) for each in others)
            print_row(kind, size, show(ours.mean()), show(np.quantile(ours, 0.95)), *ratios)


def main(checkout=None):
    other = checkout and other_version(checkout)
    table("mannwhitneyu", SIZES, other, is_cold=False)
    for name in "mannwhitneyu", "wilcoxon":
        table(name, SIZES[:3], other, is_cold=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
