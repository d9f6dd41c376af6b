"""The default on studies: python -m tests.benchmarks.studies [trends | errors | scipy | peers]"""

import shutil
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
from scipy import stats

import rankstats
from rankstats import ApproximationWarning, SimulatedMethod
from tests.benchmarks.measure import clear_caches, cold, print_header, print_row, show
from tests.benchmarks.trials import observed
from tests.studies import STUDIES, countable_tails, real_studies, standard_scores, study

SEEDS = 20
TRENDS = [kind for kind in STUDIES if not kind.startswith(("groups", "blocks"))]


def aim(p):
    return 0.01 if p >= 1e-4 else 0.1 if p >= 1e-10 else np.inf


def long_run(test, p):
    """An independent simulation, or None if its standard error is over the aim itself."""
    try:
        result = observed(partial(test, method=SimulatedMethod(aim(p) / 4, rng=1)), None)[1]
    except ValueError:
        return None
    return result.pvalue if result.pvalue_stderr < aim(p) * result.pvalue else None


def measure(name, arguments, keywords=None):
    """The time, whether it was exact, whether it warned, and its error over the aim."""
    test = partial(getattr(rankstats, name), *arguments, **keywords or {})
    clear_caches()
    seconds, result, warned = observed(test, ApproximationWarning)
    error = np.nan
    has_aim = result.method != "exact" and aim(result.pvalue) < np.inf
    if has_aim and (truth := long_run(test, result.pvalue)):
        error = abs(result.pvalue / truth - 1) / aim(truth)
    return seconds, result.method == "exact", result.method == "simulated", warned, error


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
        every += [measure(*study(kind, seed)) for seed in range(SEEDS)]
        print_summary(kind, every[-SEEDS:])
    print_summary("all of these", every)
    names = {study(kind, seed)[0] for kind in kinds for seed in range(SEEDS)}
    print_summary(
        "textbook data", [measure(*own) for own in real_studies().values() if own[0] in names]
    )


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
        print_row(label, distinct, show(seconds), show(theirs), f"{theirs / seconds:,.0f}x")


def peers():
    if not shutil.which("Rscript"):
        sys.exit("This needs R with the package kSamples.")
    print_header(
        "Exact test", "Distinct values", "rankstats", "kSamples", "kSamples over rankstats"
    )
    jonckheere = partial(rankstats.jonckheere_test, alternative="greater")
    against_ksamples("Jonckheere, 3 groups of 6", jonckheere, "jt.test", "JT", (3, 6))


if __name__ == "__main__":
    parts = {"trends": partial(defaults, TRENDS), "errors": errors, "scipy": scipy, "peers": peers}
    for name in sys.argv[1:] or parts:
        parts[name]()
