"""Timing and memory of cold calls."""

import os
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from unittest import mock

import numpy as np

import rankstats


def clear_caches():
    """All but the compiled kernels, which a process loads once."""
    for name, module in list(sys.modules.items()):
        if "rankstats." in name and "._compiled" not in name:
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def by_each_kernels(measure):
    """The result with NumPy's kernels and then, if it is installed, with Numba's, once loaded."""
    found = []
    for name in ["numpy", "numba"] if find_spec("numba") else ["numpy"]:
        with mock.patch.dict(os.environ, RANKSTATS_KERNELS=name):
            rankstats.mannwhitneyu([1], [2])
            found.append(measure())
    return found


def times(ratios):
    return " / ".join(f"{ratio:.{1 if ratio < 10 else 0}f}x" for ratio in ratios)


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def cold(call, seconds=2.0, most=31):
    """The median time of calls that each start with empty caches, and the result.

    SciPy keeps its tables in thread-local storage, so each call gets a new thread.
    """
    times = []
    while not times or (sum(times) < seconds and len(times) < most):
        clear_caches()
        with ThreadPoolExecutor(1) as fresh:
            elapsed, result = fresh.submit(timed, call).result()
        times.append(elapsed)
    return sorted(times)[len(times) // 2], result


def peak_bytes(call):
    clear_caches()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def show_ratio(ours, theirs):
    """Our time divided by the peer's, so that a number below 1 means that ours is quicker."""
    return np.format_float_positional(ours / theirs, 2, unique=False, fractional=False, trim="-")


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))
