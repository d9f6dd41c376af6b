"""Calls that people wait for: python -m tests.benchmarks.waits [part ...]

The parts are series, atlas, gene, donors, interval and sets. Run it with OMP_NUM_THREADS=1,
NUMBA_NUM_THREADS=1 and RANKSTATS_KERNELS=numpy. Every ratio is our time over the peer's.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import sparse, stats

import rankstats
from tests.benchmarks.measure import cold, print_header, print_row, show, timed
from tests.patterns import ROW_KINDS, cells, rows_of

SEEDS = range(3)


def spread(ratios):
    return f"{np.median(ratios):.2g}x ({np.max(ratios):.2g}x)"


def series():
    """The two series on 4,000 tied rows, beside SciPy's normal approximation."""
    methods = "edgeworth", "gaussian-polynomial", "saddlepoint"
    print_header("Rows of 30:30 and 40:40", *methods)
    for kind in ROW_KINDS:
        ratios = []
        for seed, size in enumerate([30, 35, 40]):
            data = rows_of(kind, 4000, size, size, seed)
            peer = cold(partial(stats.mannwhitneyu, *data, axis=1, method="asymptotic"), 0.2)[0]
            ours = partial(rankstats.mannwhitneyu, *data, axis=1)
            ratios.append([cold(partial(ours, method=each), 0.3)[0] / peer for each in methods])
        print_row(kind, *map(spread, np.transpose(ratios)))


def atlas():
    """The approximations on 30,000 cells, beside scanpy and beside our exact method."""
    from tests.benchmarks.atlas import annotated, peers

    scanpy = peers()["scanpy, `tie_correct=True`"]
    scanpy(annotated(*cells(3000, 20)[1:]))
    methods, found = ("auto", "asymptotic", "edgeworth", "saddlepoint", "gaussian-polynomial"), []
    for seed in SEEDS:
        _, data, labels = cells(30_000, 200, seed)
        ours = partial(rankstats.mannwhitneyu_groups, data, labels)
        seconds = [cold(partial(ours, method=method), 1, 3)[0] for method in methods]
        found.append([timed(partial(scanpy, annotated(data, labels)))[0], *seconds])
    peer, exact, *others = np.transpose(found)
    print_header("Method", "Over scanpy with `tie_correct=True`", "Over our exact method")
    for method, seconds in zip(methods, [exact, *others]):
        print_row(method, spread(seconds / peer), spread(seconds / exact))


def gene():
    """Ten values in 150,000 cells, of which the second is the commonest."""
    found = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        weights = np.array([10, 80 - 10 * seed, 4, 2, 1, 1, 0.5, 0.5, 0.5, 0.5])
        values = rng.choice(10, 150_000, p=weights / weights.sum())
        labels = cells(150_000, 1, seed)[2]
        found.append(cold(partial(rankstats.mannwhitneyu_groups, values, labels), most=1)[0])
    print(f"15 clusters: median {show(np.median(found))}, slowest {show(max(found))}.")


def donors():
    """One cluster against the rest in 30,000 cells, within five or six donors of unequal sizes."""
    print_header("Share of the cells", "A gene, mean", "Median", "Slowest", "Exact", "Warned")
    for cluster in 0, 3, 8:
        found = []
        for seed in SEEDS:
            _, data, labels = cells(30_000, 8, seed)
            rng, count = np.random.default_rng(seed), 5 + seed % 2
            donor = rng.choice(count, len(labels), p=rng.dirichlet(np.full(count, 8)))
            for column in sparse.csc_array(data).T.toarray():
                pairs = [
                    (own[labels == cluster], own[labels != cluster]) for own in (column, donor)
                ]
                found.append(outcome(partial(rankstats.van_elteren, *pairs[0], pairs[1])))
        seconds, exact, warned = np.transpose(found)
        times = map(show, [seconds.mean(), np.median(seconds), seconds.max()])
        print_row(f"{np.mean(labels == cluster):.0%}", *times, f"{exact.mean():.0%}", warned.sum())


def outcome(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, result = cold(call, most=1)
    return seconds, result.method == "exact", bool(caught)


def interval():
    """`confidence_interval` on 750 values against 4,700, most of which are 0."""
    print_header("Values", "Median", "Slowest")
    kinds = {
        "counts": lambda rng, size: 1.0 + rng.poisson(1.5, size),
        "one decimal": lambda rng, size: rng.lognormal(0, 1, size).round(1),
        "continuous": lambda rng, size: rng.lognormal(0, 1, size),
    }
    for kind, draw in kinds.items():
        found = []
        for seed, share in enumerate([0.01, 0.02, 0.03, 0.1, 0.2, 0.4]):
            rng = np.random.default_rng(seed)
            x, y = (
                draw(rng, n) * (rng.random(n) < p) for n, p in ((750, 1.2 * share), (4700, share))
            )
            found.append(cold(rankstats.mannwhitneyu(x, y).confidence_interval, most=1)[0])
        print_row(kind, show(np.median(found)), show(max(found)))


def sets():
    """20,000 matched sets, by the default method."""
    print_header("Sets", "Scores", "Time", "Exact", "Warned")
    for controls, scores, ranks in [
        (1, "identity", "within"),
        (3, "identity", "within"),
        (3, "wilcoxon", "pooled"),
        (3, "wilcoxon", "within"),
    ]:
        rng, label = np.random.default_rng(controls), np.arange(20_000)
        x, y = rng.normal(0.02, 1, len(label)), rng.normal(size=controls * len(label))
        options = {"strata": (label, label.repeat(controls)), "ranks": ranks}
        seconds, *flags = outcome(partial(rankstats.linear_rank_test, x, y, scores, **options))
        print_row(f"1:{controls}", f"{scores}, {ranks}", show(seconds), *flags)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (series, atlas, gene, donors, interval, sets)}
    for name in sys.argv[1:] or parts:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parts[name]()
        print()
