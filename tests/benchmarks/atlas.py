"""Marker genes beside scanpy: python -m tests.benchmarks.atlas [part]

The parts are speed, screen, memory, errors, whole, and plot with a file's name. Run it on one
thread, with OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1.
"""

import sys
import threading
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil
import scanpy as sc
from scipy import sparse, stats

import rankstats
from tests.benchmarks.measure import (
    by_each_kernels,
    cold,
    peak_bytes,
    print_header,
    print_row,
    show,
    show_ratio,
    timed,
)
from tests.patterns import HARD_CELLS, cells, hard_cells

SEEDS = range(3)
sc.settings.verbosity = 0


def annotated(data, labels):
    adata = sc.AnnData(sparse.csr_matrix(data))
    adata.obs["cluster"] = pd.Categorical(labels.astype(str))
    return adata


def simulated(kind, count, genes, seed):
    if kind in HARD_CELLS:
        return hard_cells(kind, count, genes, seed)
    raw, normalised, labels = cells(count, genes, seed)
    return raw if kind == "raw counts" else normalised, labels


def peers():
    """Each takes an AnnData. illico is left out if it is not installed."""
    scanpy = partial(sc.tl.rank_genes_groups, groupby="cluster", method="wilcoxon")
    found = {"scanpy, `tie_correct=True`": partial(scanpy, tie_correct=True), "scanpy": scanpy}
    try:
        from illico import asymptotic_wilcoxon
    except ImportError:
        return found
    options = {"is_log1p": True, "group_keys": "cluster", "n_threads": 1}
    return found | {"illico": partial(asymptotic_wilcoxon, **options)}


def speed():
    others = peers()
    for peer in others.values():
        peer(annotated(*simulated("normalised", 3000, 20, 0)))  # they compile on first use
    ratios = [f"{peer}, {which}" for peer in others for which in ("median", "worst")]
    case = "Cells", "Data", "Genes"
    print_header(*case, "A test", "The first peer's test", "Not exact", *ratios, "Numba over NumPy")
    sizes = [(3000, 1000), (30_000, 200), (300_000, 50)]
    designs = [("normalised", *size) for size in sizes] + [("raw counts", 30_000, 200)]
    for kind, count, genes in designs + [(kind, 30_000, 60) for kind in HARD_CELLS]:
        times, missed = [], 0
        for seed in SEEDS:
            data, labels = simulated(kind, count, genes, seed)
            ours, each, gain, own_missed = our_time(data, labels)
            theirs = [timed(partial(peer, annotated(data, labels)))[0] for peer in others.values()]
            own_ratios = [ours / seconds for seconds in theirs]
            times.append([each, each / own_ratios[0], *own_ratios, gain])
            missed += own_missed
        each, peers_each, *medians, gain = np.median(times, 0)
        worst = np.max(times, 0)[2:]
        ratios = [show_ratio(ratio, 1) for pair in zip(medians, worst) for ratio in pair]
        case = f"{count:,}", kind, genes
        print_row(*case, show(each), show(peers_each), missed, *ratios, show_ratio(1, gain))


def our_time(data, labels, **options):
    """With NumPy's kernels, in all and for a test; the gain from Numba's; the tests not exact."""
    call = partial(rankstats.mannwhitneyu_groups, data, labels, **options)
    seconds, results = zip(*by_each_kernels(partial(cold, call, most=1)))
    missed = sum(np.count_nonzero(result.method != "exact") for result in results)
    return seconds[0], seconds[0] / results[0].pvalue.size, seconds[0] / seconds[-1], missed


def screen():
    print_header("Genes", "A test", "Not exact", "scanpy, `tie_correct=True`", "Numba's gain")
    scanpy = partial(peers()["scanpy, `tie_correct=True`"], reference="0")
    for genes in (30, 300):
        found = []
        for seed in SEEDS:
            _, data, labels = cells(30_000, genes, seed, screen=300)
            found.append(our_time(data, labels, reference=0))
        ours, times, gains, missed = zip(*found)
        scanpy(annotated(data[:, :2], labels), groups=["1"])
        ratio = ours[-1] / timed(partial(scanpy, annotated(data, labels)))[0]
        each = f"{show(np.median(times))} ({show(max(times))})"
        print_row(genes, each, sum(missed), f"{ratio:.2g}x", f"{np.median(gains):.1f}x")


def megabytes(matrix):
    return (matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes) / 1e6


def memory():
    _, data, labels = cells(300_000, 1000)
    peak = peak_bytes(partial(rankstats.mannwhitneyu_groups, data, labels)) / 1e6
    print(
        f"300,000 cells by 1,000 genes: {peak:.0f} MB beyond the matrix's {megabytes(data):.0f} MB."
    )


def whole():
    _, data, labels = cells(30_000, 20_000)
    adata, process, peaks, done = annotated(data, labels), psutil.Process(), [], threading.Event()
    before = process.memory_info().rss

    def watch():
        while not done.wait(0.05):
            workers = sum(child.memory_info().rss for child in process.children())
            peaks.append([process.memory_info().rss - before, workers])

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    rankstats.rank_genes_groups(adata, "cluster", pts=True, workers=2, progress=True)
    done.set()
    own, workers = np.max(peaks, 0) / 1e6
    print(f"{show(time.perf_counter() - start)}. The matrix has {megabytes(data):.0f} MB.")
    print(f"The process grew by {own:.0f} MB, and the two workers took {workers:.0f} MB in all.")


def errors():
    """Shuffled labels leave no marker, so every discovery there is false."""
    _, data, labels = cells(30_000, 2000)
    found = {}
    for name, call in {
        "exact": partial(rankstats.rank_genes_groups, groupby="cluster"),
        **peers(),
    }.items():
        for own in (
            (labels, np.random.default_rng(0).permutation(labels)) if name != "illico" else ()
        ):
            call(adata := annotated(data, own))
            table = sc.get.rank_genes_groups_df(adata, None).set_index(["group", "names"])
            found.setdefault(name, []).append(table.sort_index())
    exact = found["exact"][0]
    is_marker = exact["pvals_adj"] < 0.05
    print_header(
        "Method", "Off by over 2x", "Markers", "Of the exact ones, missed", "With shuffled labels"
    )
    for name, (real, shuffled) in found.items():
        logs = [stats.norm.logsf(np.abs(each["scores"].astype(float))) for each in (real, exact)]
        called = real["pvals_adj"] < 0.05
        counts = called.sum(), (is_marker & ~called).sum(), (shuffled["pvals_adj"] < 0.05).sum()
        print_row(name, f"{np.mean(np.abs(logs[0] - logs[1]) > np.log(2)):.1%}", *counts)


def plot(path):
    adata = sc.datasets.pbmc68k_reduced()
    rankstats.rank_genes_groups(adata, "bulk_labels", pts=True)
    figure = sc.pl.rank_genes_groups_dotplot(adata, n_genes=1, dendrogram=False, return_fig=True)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, screen, memory, errors, whole, plot)}
    parts[sys.argv[1] if len(sys.argv) > 1 else "speed"](*sys.argv[2:])
