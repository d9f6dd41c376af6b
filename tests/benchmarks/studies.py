"""The default on whole studies: python -m tests.benchmarks.studies [part ...]

The parts are trends, groups, errors, scipy, peers and batches.
"""

import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import rankstats
from rankstats import ApproximationWarning, SimulatedMethod
from tests.benchmarks.measure import clear_caches, cold, print_header, print_row, show, show_ratio
from tests.benchmarks.trials import observed
from tests.studies import STUDIES, countable_tails, real_studies, standard_scores, study

SEEDS = 20
GROUPS = [kind for kind in STUDIES if kind.startswith(("groups", "blocks"))]
TRENDS = [kind for kind in STUDIES if kind not in GROUPS]


def aim(p):
    return 0.01 if p >= 1e-4 else 0.1 if p >= 1e-10 else np.inf


def error_over_aim(test, result):
    """The error beside an independent long simulation, unless that is itself outside the aim."""
    p = result.pvalue
    if result.method == "exact" or aim(p) == np.inf:
        return np.nan
    try:
        long = observed(partial(test, method=SimulatedMethod(aim(p) / 4, rng=1)), None)[1]
    except ValueError:
        return np.nan
    if not long.pvalue_stderr < aim(p) * long.pvalue:
        return np.nan
    return abs(p / long.pvalue - 1) / aim(long.pvalue)


def as_call(name, arguments, keywords=None):
    return partial(getattr(rankstats, name), *arguments, **keywords or {})


def measure(tests):
    """For each test its time, whether it was exact, simulated or warned, and its error."""
    calls = []
    for test in tests:
        clear_caches()
        calls.append(observed(test, ApproximationWarning))
    seconds, results, warned = zip(*calls)
    # The timing is over, so the long runs may have all the cores.
    with ProcessPoolExecutor() as pool:
        errors = list(pool.map(error_over_aim, tests, results))
    exact, simulated = ([own.method == name for own in results] for name in ("exact", "simulated"))
    return list(zip(seconds, exact, simulated, warned, errors))


def print_summary(label, found):
    seconds, exact, simulated, warned, errors = np.transpose(found)
    counts = (int(each.sum()) for each in (exact, simulated, 1 - exact - simulated, warned))
    errors = errors[~np.isnan(errors)]
    checked = (len(errors), f"{errors.max():.1f}") if len(errors) else (0, "")
    print_row(
        label, len(found), *counts, *checked, *map(show, np.quantile(seconds, [0.5, 0.95, 1]))
    )


def defaults(kinds):
    methods = "Exact", "Simulated", "Series"
    times = "Median", "95%", "Slowest"
    print_header("Studies", "Calls", *methods, "Warned", "Checked", "Worst error / aim", *times)
    every = []
    for kind in kinds:
        every += measure([as_call(*study(kind, seed)) for seed in range(SEEDS)])
        print_summary(kind, every[-SEEDS:])
    print_summary("all of these", every)
    names = {study(kind, seed)[0] for kind in kinds for seed in range(SEEDS)}
    real = [as_call(*own) for own in real_studies().values() if own[0] in names]
    print_summary("textbook data", measure(real))


def errors():
    """Each simulated tail's true error, in units of its own standard error."""
    print_header(
        "Tails near", "Runs", "Mean", "Standard deviation", "Within 2", "Within 3", "Largest"
    )
    for level in sorted({level for _, level in countable_tails().values()}, reverse=True):
        laws = [law for law, own in countable_tails().values() if own == level]
        scores = np.concatenate([standard_scores(law, level, seeds=50) for law in laws])
        within = (f"{np.mean(np.abs(scores) <= limit):.1%}" for limit in (2, 3))
        spread = f"{scores.mean():.2f}", f"{scores.std():.2f}"
        print_row(f"{level:.0e}", len(scores), *spread, *within, f"{np.abs(scores).max():.1f}")


def scipy():
    """SciPy's default against ours, where ours is from 1e-10 to 0.1."""
    ranges = "p from 0.001 to 0.1", "p from 1e-10 to 0.001"
    columns = [f"{own}: {what}" for own in ranges for what in ("calls", "off by 10%", "by 2x")]
    print_header("Studies", *columns)
    for kind in STUDIES:
        found = []
        for name, arguments in (study(kind, seed) for seed in range(10 * SEEDS)):
            if hasattr(stats, name) and hasattr(rankstats, name):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    found.append([getattr(m, name)(*arguments).pvalue for m in (rankstats, stats)])
        if found:
            ours, theirs = np.transpose(found)
            cells = []
            for low, high in ((1e-3, 0.1), (1e-10, 1e-3)):
                ratios = (theirs / ours)[(ours >= low) & (ours < high)]
                is_off = np.abs(ratios - 1) > 0.1, (ratios > 2) | (ratios < 0.5)
                cells += [len(ratios), *(f"{own.mean():.0%}" if len(own) else "" for own in is_off)]
            print_row(kind, *cells)


KSAMPLES = """
suppressMessages(library(kSamples))
data <- read.table(file("stdin"))
samples <- split(data[[1]], data[[2]])
start <- Sys.time()
result <- {test}(samples, method = "exact", Nsim = 1e8)
cat(sprintf("%.6f %.17g", as.numeric(Sys.time() - start, units = "secs"), tail(result${field}, 1)))
"""


def against_ksamples(label, ours, test, field, shape):
    for decimals, seed in [(8, 0), (1, 1), (1, 2), (0, 3)]:
        trend = np.arange(shape[0])[:, None] * seed / 4
        samples = (np.random.default_rng(seed).normal(size=shape) + trend).round(decimals)
        rows = "".join(f"{value} {i}\n" for i, sample in enumerate(samples) for value in sample)
        script = KSAMPLES.format(test=test, field=field).strip().replace("\n", "; ")
        output = subprocess.check_output(["Rscript", "-e", script], input=rows, text=True)
        theirs, pvalue = map(float, output.split())
        seconds, result = cold(partial(ours, *samples, method="exact"))
        assert abs(result.pvalue / pvalue - 1) < 1e-6, (result, pvalue)
        distinct = len(np.unique(samples))
        print_row(label, distinct, show(seconds), show(theirs), show_ratio(seconds, theirs))


def peers():
    if not shutil.which("Rscript"):
        sys.exit("This needs R with the package kSamples.")
    print_header("Exact test", "Distinct values", "Our time", "kSamples' time", "Ratio")
    jonckheere = partial(rankstats.jonckheere_test, alternative="greater")
    against_ksamples("Jonckheere, 3 groups of 6", jonckheere, "jt.test", "JT", (3, 6))
    against_ksamples("Kruskal-Wallis, 4 groups of 4", rankstats.kruskal, "qn.test", "qn", (4, 4))


def batches():
    """5,000 rows in one call, of which every tenth has an effect."""
    print_header("Test", "Rows", "Method", "Our time", "SciPy's time", "Ratio")
    rng = np.random.default_rng(0)
    cases = [
        ("kruskal", "3 groups of 8, untied", (3, 8), 12, "auto"),
        ("kruskal", "3 groups of 8, one decimal", (3, 8), 1, "beta-polynomial"),
        ("kruskal", "5 groups of 40, whole numbers", (5, 40), 0, "beta-polynomial"),
        ("friedmanchisquare", "20 blocks of 4, whole numbers", (4, 20), 0, "beta-polynomial"),
    ]  # fmt: skip
    for name, rows, (count, size), decimals, method in cases:
        samples = rng.normal(size=(count, 5000, size))
        samples[0, ::10] += 1
        samples = samples.round(decimals)
        ours = cold(partial(getattr(rankstats, name), *samples, axis=1, method=method))[0]
        theirs = cold(partial(getattr(stats, name), *samples, axis=1))[0]
        print_row(f"`{name}`", rows, method, show(ours), show(theirs), show_ratio(ours, theirs))


if __name__ == "__main__":
    parts = {"trends": partial(defaults, TRENDS), "groups": partial(defaults, GROUPS)}
    parts |= {part.__name__: part for part in (errors, scipy, peers, batches)}
    for name in sys.argv[1:] or parts:
        parts[name]()
