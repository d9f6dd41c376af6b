"""Whole cold calls beside SciPy and R's coin: python -m tests.benchmarks.peers [filter]"""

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
from tests.benchmarks.measure import cold, peak_bytes, print_header, print_row, show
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


def has_coin():
    command = ["Rscript", "-e", "library(coin)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def coin(test, x, y):
    """The time of one call inside R, after a tiny one has loaded its code, and its p-value."""
    rows = "".join(f"{value:.17g} {i}\n" for i, sample in enumerate((x, y)) for value in sample)
    command = ["Rscript", "-e", COIN.format(test=test).strip().replace("\n", "; ")]
    output = subprocess.run(command, input=rows, capture_output=True, text=True, check=True)
    return map(float, output.stdout.split())


def report(case, peer, ours, theirs, target, result):
    ratio = theirs / ours
    speed = f"{ratio:,.0f}x" if ratio >= 20 else f"{ratio:.2g}x"
    methods = ", ".join(np.unique(result.method))
    if ratio < target:
        speed += f" (MISSED {target:.3g}x)"
    print_row(case, methods, show(ours), peer, show(theirs), speed)


def rows_of(draw):
    return draw(size=(20_000, 100)), draw(size=(20_000, 100))


def scipy_cases():
    rng = np.random.default_rng(0)
    untied, counts = partial(two_samples, "untied"), partial(rng.poisson, 0.5)
    decimal = partial(two_samples, "one decimal", 10**6, 10**6)
    return [
        ("untied, 10 a side", partial(untied, 10, 10), "auto", "auto", 1),
        ("untied, 200 a side", partial(untied, 200, 200), "auto", "exact", 50),
        ("untied, 400 a side", partial(untied, 400, 400), "auto", "exact", 500),
        ("untied, 3 against 10^5", partial(untied, 3, 10**5), "auto", "exact", 50),
        ("untied, 10^4 a side", partial(untied, 10**4, 10**4), "auto", "asymptotic", 1 / 2),
        ("untied, 10^6 a side", partial(untied, 10**6, 10**6), "auto", "asymptotic", 1 / 2),
        ("one decimal, 10^6 a side", decimal, "auto", "asymptotic", 1 / 3),
        ("batch, untied", partial(rows_of, rng.normal), "auto", "asymptotic", 1),
        ("batch, Poisson(0.5)", partial(rows_of, counts), "saddlepoint", "asymptotic", 1 / 5),
        ("batch, Poisson(0.5)", partial(rows_of, counts), "auto", "asymptotic", 1 / 50),
    ]


COIN_CASES = [
    ("one decimal", 100, "wilcoxon", "wilcox_test", 30),
    ("one decimal", 200, "wilcoxon", "wilcox_test", 1000),
    ("five values", 200, "wilcoxon", "wilcox_test", 200),
    ("untied", 20, "van_der_waerden", "normal_test", 500),
]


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
    print_header("Case", "Method", "rankstats", "Peer", "Peer's time", "Speed")
    for case, make, method, scipy_method, target in scipy_cases():
        if only in case:
            x, y = make()
            ours, result = cold(partial(rankstats.mannwhitneyu, x, y, axis=-1, method=method))
            theirs, _ = cold(partial(stats.mannwhitneyu, x, y, axis=-1, method=scipy_method))
            report(case, f"SciPy, {scipy_method}", ours, theirs, target, result)
    with_coin = has_coin()
    for pattern, size, scores, test, target in COIN_CASES if with_coin else ():
        case = f"{pattern}, {size} a side" + (f", {scores}" if scores != "wilcoxon" else "")
        if only in case + " coin":
            x, y = two_samples(pattern, size, size)
            options = {"method": "exact", "two_sided": "distance"}
            ours, result = cold(partial(rankstats.linear_rank_test, x, y, scores, **options))
            theirs, pvalue = coin(test, x, y)
            np.testing.assert_allclose(result.pvalue, pvalue, rtol=1e-6)
            report(case, "coin, exact", ours, theirs, target, result)
    if not with_coin:
        print("\nSkipped the cases against coin: R with the package coin is not installed.")
    if not only:
        x, y = two_samples("one decimal", 10**6, 10**6)
        ours, theirs = (peak_bytes(partial(m.mannwhitneyu, x, y)) for m in (rankstats, stats))
        print(f"\nPeak memory, one decimal, 10^6 a side: {ours / 1e6:.0f} MB", end=" ")
        print(f"({ours / theirs:.2g}x SciPy's)")
        print(f"Importing rankstats after scipy.stats: {show(import_seconds())}")


if __name__ == "__main__":
    main(*sys.argv[1:])
