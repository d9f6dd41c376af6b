"""Whole cold calls beside SciPy and R: python -m tests.benchmarks.peers [filter]"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import scipy
from scipy import stats

import rankstats
from tests.benchmarks.measure import cold, peak_bytes, print_header, print_row, show, show_ratio
from tests.patterns import two_samples

COIN = """
suppressMessages(library(coin))
data <- read.table(file("stdin"), col.names = c("value", "sample"))
data$sample <- factor(data$sample)
tiny <- data[c(1:3, nrow(data) - 0:2), ]
invisible(pvalue(wilcox_test(value ~ sample, tiny, distribution = "exact")))
start <- Sys.time()
p <- pvalue({test}(value ~ sample, data, distribution = "exact"))
cat(sprintf("%.6f %.17g", as.numeric(Sys.time() - start, units = "secs"), p))
"""
BASE_R = """
data <- read.table(file("stdin"), col.names = c("value", "sample"))
invisible(wilcox.test(c(1, 2, 2), c(2, 3), exact = TRUE))
start <- Sys.time()
p <- wilcox.test(value ~ sample, data, exact = TRUE)$p.value
cat(sprintf("%.6f %.17g", as.numeric(Sys.time() - start, units = "secs"), p))
"""


def succeeds_in_r(code):
    command = ["Rscript", "-e", code]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def has_coin():
    return succeeds_in_r("library(coin)")


def in_r(script, x, y):
    """The time of one call inside R, after a tiny one has loaded its code, and its p-value."""
    rows = "".join(f"{value:.17g} {i}\n" for i, sample in enumerate((x, y)) for value in sample)
    command = ["Rscript", "-e", script.strip().replace("\n", "; ")]
    output = subprocess.run(command, input=rows, capture_output=True, text=True, check=True)
    return map(float, output.stdout.split())


def report(case, peer, ours, theirs, most, result):
    """`most` is the greatest ratio of the times that meets the target, if there is one."""
    ratio = show_ratio(ours, theirs)
    if most and ours / theirs > most:
        ratio += f" (MISSED {most:.2g})"
    print_row(case, ", ".join(np.unique(result.method)), show(ours), peer, show(theirs), ratio)


def rows_of(draw):
    return draw(size=(20_000, 100)), draw(size=(20_000, 100))


def scipy_cases():
    rng = np.random.default_rng(0)
    untied, counts = partial(two_samples, "untied"), partial(rng.poisson, 0.5)
    decimal = partial(two_samples, "one decimal", 10**6, 10**6)
    many = "20,000 tests of 100 against 100"
    return [
        ("10 against 10, no ties", partial(untied, 10, 10), "auto", "auto", 1),
        ("200 against 200, no ties", partial(untied, 200, 200), "auto", "exact", 1 / 50),
        ("400 against 400, no ties", partial(untied, 400, 400), "auto", "exact", 1 / 500),
        ("3 against 100,000, no ties", partial(untied, 3, 10**5), "auto", "exact", 1 / 50),
        ("10,000 against 10,000, no ties", partial(untied, 10**4, 10**4), "auto", "asymptotic", 2),
        ("a million in each, no ties", partial(untied, 10**6, 10**6), "auto", "asymptotic", 2),
        ("a million in each, rounded", decimal, "auto", "asymptotic", 3),
        (f"{many}, no ties", partial(rows_of, rng.normal), "auto", "asymptotic", 1),
        (f"{many}, counts", partial(rows_of, counts), "saddlepoint", "asymptotic", 5),
        (f"{many}, counts", partial(rows_of, counts), "auto", "asymptotic", 50),
    ]


COIN_CASES = [
    ("rounded", "one decimal", 100, "wilcoxon", "wilcox_test", 1 / 30),
    ("rounded", "one decimal", 200, "wilcoxon", "wilcox_test", 1 / 1000),
    ("five grades", "five values", 200, "wilcoxon", "wilcox_test", 1 / 200),
    ("van der Waerden's scores", "untied", 20, "van_der_waerden", "normal_test", 1 / 500),
]


def against_coin(only):
    for label, pattern, size, scores, test, most in COIN_CASES:
        case = f"{size} against {size}, {label}"
        if only in case + " coin":
            x, y = two_samples(pattern, size, size)
            options = {"method": "exact", "two_sided": "distance"}
            ours, result = cold(partial(rankstats.linear_rank_test, x, y, scores, **options))
            theirs, pvalue = in_r(COIN.format(test=test), x, y)
            np.testing.assert_allclose(result.pvalue, pvalue, rtol=1e-6)
            report(case, "coin, exact", ours, theirs, most, result)


def against_base_r(only):
    """`wilcox.test` is exact with ties from R 4.6."""
    for size in 100, 200:
        case = f"{size} against {size}, rounded"
        if only in case + " wilcox.test":
            x, y = two_samples("one decimal", size, size)
            ours, result = cold(partial(rankstats.mannwhitneyu, x, y))
            theirs, pvalue = in_r(BASE_R, x, y)
            np.testing.assert_allclose(result.pvalue, pvalue, rtol=1e-6)
            report(case, "R's `wilcox.test`, exact", ours, theirs, None, result)


def import_seconds():
    code = (
        "import time, scipy.stats; start = time.perf_counter(); import rankstats; "
        "print(time.perf_counter() - start)"
    )
    # An installed package has its bytecode, which the first of these runs writes.
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        command = [sys.executable, "-c", code]
        return np.median([float(subprocess.check_output(command, env=env)) for _ in range(5)])


def main(only=""):
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}\n")
    print_header("Samples", "Our method", "Our time", "Peer", "Peer's time", "Ratio")
    for case, make, method, scipy_method, most in scipy_cases():
        if only in case:
            x, y = make()
            ours, result = cold(partial(rankstats.mannwhitneyu, x, y, axis=-1, method=method))
            theirs, _ = cold(partial(stats.mannwhitneyu, x, y, axis=-1, method=scipy_method))
            report(case, f"SciPy, {scipy_method}", ours, theirs, most, result)
    if has_coin():
        against_coin(only)
    else:
        print("\nSkipped the cases against coin: R with the package coin is not installed.")
    if succeeds_in_r('stopifnot(getRversion() >= "4.6")'):
        against_base_r(only)
    else:
        print("\nSkipped the cases against wilcox.test, which need R 4.6 or later.")
    if not only:
        x, y = two_samples("one decimal", 10**6, 10**6)
        ours, theirs = (peak_bytes(partial(m.mannwhitneyu, x, y)) for m in (rankstats, stats))
        print(f"\nPeak memory, a million in each, rounded: {ours / 1e6:.0f} MB", end=" ")
        print(f"({ours / theirs:.2g}x SciPy's)")
        print(f"Importing rankstats after scipy.stats: {show(import_seconds())}")


if __name__ == "__main__":
    main(*sys.argv[1:])
