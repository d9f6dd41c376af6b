"""The default on ordinary trials: python -m tests.benchmarks.trials [kinds | cells | censoring]"""

import sys
import warnings
from functools import partial

import numpy as np

import rankstats
from tests.benchmarks.measure import clear_caches, print_header, print_row, show, timed
from tests.patterns import blood_cells
from tests.trials import CENSORING, TRIALS, followed, real_trials, trial

SEEDS = 20
NULL_TRIALS = 4000


def observed(call, category):
    """The time, the result, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seconds, result = timed(call)
    return seconds, result, any(each.category is category for each in caught)


def measure(name, arguments, keywords):
    """With the saddlepoint's time in the same run, as a yardstick."""
    test = partial(getattr(rankstats, name), *arguments, **keywords)
    clear_caches()
    seconds, result, warned = observed(test, rankstats.ApproximationWarning)
    yardstick = observed(partial(test, method="saddlepoint"), None)[0]
    return seconds, seconds / yardstick, result.method == "exact", warned


def print_summary(label, found):
    seconds, ratios, exact, warned = np.transpose(found)
    times = map(show, np.quantile(seconds, [0.5, 0.95, 1]))
    against = " / ".join(f"{ratio:.0f}x" for ratio in np.quantile(ratios, [0.5, 0.95]))
    print_row(label, len(found), int(exact.sum()), int(warned.sum()), *times, against)


def kinds():
    columns = "Calls", "Exact", "Warned", "Median", "95%", "Slowest"
    print_header("Trials", *columns, "Over the saddlepoint, median / 95%")
    every = []
    for kind in TRIALS:
        every += [measure(*trial(kind, seed)) for seed in range(SEEDS)]
        print_summary(kind, every[-SEEDS:])
    print_summary("all of these", every)
    print_summary("textbook data", [measure(*each) for each in real_trials().values()])


def cells():
    """van Elteren's test of one type of blood cell against the rest, for all 765 genes."""
    matrix, types, _ = blood_cells()
    print_header("Cells", "Shares of the strata", "auto", "Exact", "bounded", "normal")
    for kind, step in (("CD34+", 1), ("Dendritic", 15)):
        genes, own = matrix.toarray()[:, ::step], types == kind
        for shares in ((1 / 3, 1 / 3, 1 / 3), (0.7, 0.27, 0.03)):
            strata = np.random.default_rng(0).choice(3, len(types), p=shares)
            test = partial(
                rankstats.van_elteren, genes[own], genes[~own], (strata[own], strata[~own])
            )
            runs = [timed(partial(test, method=name)) for name in ("auto", "bounded", "normal")]
            auto, *others = (show(seconds * step) for seconds, _ in runs)
            exact = f"{np.mean(runs[0][1].method == 'exact'):.0%}"
            print_row(kind, ", ".join(f"{share:.0%}" for share in shares), auto, exact, *others)


def censoring():
    """How often each test rejects a true null at 5%. The saddlepoint stands in for the default."""
    print_header("Sizes", "Censoring", "Permutation", "Classical", "Warned")
    for m, n in ((30, 120), (75, 75), (5, 145)):
        for pattern in CENSORING:
            found = []
            for seed in range(NULL_TRIALS):
                times, keywords = followed(seed, m, n, pattern)
                test = partial(rankstats.logrank_test, *times, **keywords)
                permuted = partial(test, method="saddlepoint")
                _, result, warned = observed(permuted, rankstats.DataWarning)
                classical = test(variance="hypergeometric")
                found.append((result.pvalue <= 0.05, classical.pvalue <= 0.05, warned))
            print_row(f"{m}:{n}", pattern, *(f"{share:.1%}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["kinds", "cells", "censoring"]:
        globals()[part]()
        print()
