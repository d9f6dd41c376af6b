"""Tied batches beside SciPy's normal approximation.

    python -m tests.benchmarks.batches [filter | picture.png]

Run it on one thread, with OMP_NUM_THREADS=1. A cell is our time over SciPy's, without Numba and
with it; * marks a cell with a p-value that is not exact. The filter is a kind of row, or one of
blood, sparse, others and twins.
"""

import os
import sys
import warnings
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from inspect import signature
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse, stats

import rankstats
from rankstats._compiled import choice
from tests.benchmarks.measure import (
    by_each_kernels,
    cold,
    peak_bytes,
    print_header,
    print_row,
    show,
    times,
)
from tests.patterns import ROW_KINDS, blood_cells, cells, rows_of

SIZES = [(5, 5), (12, 12), (30, 30), (100, 100), (300, 2700)]
BETWEEN = [(20, 20), (45, 45), (60, 60), (65, 65), (20, 400), (200, 200), (100, 900), (1000, 1000)]


def ratios(test, x, y):
    """The peer runs beside each of ours, since the machine's speed drifts."""
    peer = partial(getattr(stats, test), x, y, axis=1, method="asymptotic")

    def measure():
        ours, result = cold(partial(getattr(rankstats, test), x, y, axis=1), 0.6, 9)
        return ours / cold(peer, 0.2, 15)[0], (result.method == "exact").all()

    found, exact = zip(*by_each_kernels(measure))
    return found, times(found) + ("" if all(exact) else "*")


def table(sizes, only, rows, test="mannwhitneyu"):
    print_header(f"`{test}`", *(f"{m}:{n}" for m, n in sizes))
    every = {}
    for kind in (kind for kind in ROW_KINDS if only in kind):
        data = (rows_of(kind, rows if m + n < 1000 else rows // 4, m, n) for m, n in sizes)
        found = [ratios(test, x, y) for x, y in data]
        print_row(kind, *(cell for _, cell in found))
        every |= {(kind, size): values for size, (values, _) in zip(sizes, found)}
    ratio = list(every.values())
    print(f"\nGeometric mean {times(stats.gmean(ratio))}, worst {times(np.max(ratio, 0))}.\n")
    return every


def draw(found, picture):
    """Balanced sizes as curves, and the others as points beside them."""
    sizes = sorted(SIZES + BETWEEN, key=lambda size: (size[0] != size[1], size))
    balanced = sum(m == n for m, n in sizes)
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for index, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        for number, kind in enumerate(ROW_KINDS):
            y, style = (
                [found[kind, size][index] for size in sizes],
                {"color": f"C{number}", "ms": 4},
            )
            ax.plot(y[:balanced], "o-", label=kind, **style)
            ax.plot(range(balanced, len(sizes)), y[balanced:], "o", **style)
        labels = [f"{m} and {n}" for m, n in sizes]
        ax.set_xticks(range(len(sizes)), labels, rotation=45, ha="right")
        ax.set(title=("NumPy alone", "With Numba")[index], xlabel="sample sizes", yscale="log")
        ax.set_yticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("our time divided by SciPy's")
    figure.axes[1].legend(fontsize="small", ncols=3, loc="upper left")
    figure.savefig(picture, dpi=90)


def others():
    """Other scores, and the gain from two threads."""
    for test, size in (("ansari", 30), ("ansari", 100), ("mood", 12), ("mood", 30)):
        call = partial(getattr(rankstats, test), *rows_of("one decimal", 500, size, size), axis=1)
        seconds = by_each_kernels(lambda call=call: cold(call, 1, 5)[0] / 500)
        print(f"{test}, one decimal, {size}:{size}:", " / ".join(map(show, seconds)), "a row.")
    with ThreadPoolExecutor(2) as pool:
        for size, rows in ((30, 10_000), (45, 6000), (100, 5000)):
            data = rows_of("one decimal", rows, size, size)
            call = partial(rankstats.mannwhitneyu, *data, axis=1)

            def gain(call=call):
                return cold(call, 1.5, 5)[0] / cold(partial(call, workers=pool.map), 1.5, 5)[0]

            print(f"Two threads, one decimal, {size}:{size}: {times(by_each_kernels(gain))}.")


def twins():
    """Each twin beside its NumPy kernel, on the arguments that some batches give it."""
    from tests.compiled import test_twins

    compiled, calls = choice._compiled().twins, defaultdict(list)
    spies = {n: lambda *a, n=n, f=f: calls[n].append(a) or f(*a) for n, f in compiled.items()}
    with mock.patch.dict(compiled, spies), mock.patch.dict(os.environ, RANKSTATS_KERNELS="numba"):
        for kind in ROW_KINDS:
            for sizes in ((2000, 12, 12), (300, 30, 30), (100, 100, 100), (30, 20, 400)):
                rankstats.mannwhitneyu(*rows_of(kind, *sizes), axis=1)
            rankstats.wilcoxon(*rows_of(kind, 200, 100, 100), axis=1)
        rankstats.mannwhitneyu_groups(blood_cells()[0][:, ::12], blood_cells()[1])
        rankstats.mannwhitneyu_groups(*cells(30_000, 10)[::2])

    def replay(name, kernel):
        for arguments in calls[name]:
            has_rough = "rough" in signature(kernel).parameters
            kernel(*arguments, **{"rough": arguments[2] < 0} if has_rough else {})

    print_header("Kernel", "Its twin's speed")
    for name in compiled:
        kernels = getattr(test_twins, name).__wrapped__, compiled[name]
        plain, twin = (cold(partial(replay, name, kernel), 1, 5)[0] for kernel in kernels)
        print_row(f"`{name}`", times([plain / twin]))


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
    peer = illico(data, cell_type)

    def measure():
        (ours, result), (theirs, _) = cold(call, 15, 3), cold(normal, 2, 15)
        exact = np.count_nonzero(result.method == "exact")
        print(f"Blood cells: {exact} of {result.pvalue.size} p-values exact in {show(ours)}.")
        print(f"That is {ours / theirs:.0f}x SciPy's {show(theirs)}.")
        print(f"That is {ours / peer:.0f}x illico's {show(peer)}." if peer else "Skipped illico.")
        print(f"Two workers are {ours / cold(partial(call, workers=2), 7, 3)[0]:.2f}x as fast.\n")
        return result

    result = by_each_kernels(measure)[0]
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
    parts = {"others": others, "twins": twins, "sparse": sparse_memory, "blood": blood}
    only, picture = ("", only) if only.endswith(".png") else (only, None)
    if only not in parts:
        found = table(SIZES, only, 4000) | table(BETWEEN, only, 1000)
        every = list(found.values())
        print(f"Geometric mean over all the sizes {times(stats.gmean(every))}.\n")
        if picture:
            draw(found, picture)
        table(SIZES[1:4], only, 4000, "wilcoxon")
    for name, part in parts.items():
        if only in ("", name) and (name != "twins" or find_spec("numba")):
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
