"""Stratified and log-rank tests beside R's coin: python -m tests.benchmarks.strata"""

import subprocess
from functools import partial

import numpy as np

from rankstats import linear_rank_test, logrank_test, van_elteren
from tests.benchmarks.measure import cold, print_header, print_row, show, show_ratio
from tests.benchmarks.peers import has_coin

COIN = """
suppressMessages(library(coin))
d <- read.table(file("stdin"), col.names = c("value", "tag", "sample"))
d$sample <- factor(d$sample)
d$stratum <- factor(d$tag)
d$rank <- ave(d$value, d$stratum, FUN = rank)
invisible(pvalue(wilcox_test(value ~ sample, d[c(1:3, nrow(d) - 0:2), ], distribution = "exact")))
start <- Sys.time()
p <- pvalue({call}, d, distribution = "exact"))
cat(sprintf("%.6f %.17g", as.numeric(Sys.time() - start, units = "secs"), p))
"""
COIN_LIMIT = 60  # seconds


def coin(call, samples, tags):
    rows = "".join(
        f"{value:.17g} {int(tag)} {i}\n" for i in (0, 1) for value, tag in zip(samples[i], tags[i])
    )
    command = ["Rscript", "-e", COIN.format(call=call).strip().replace("\n", "; ")]
    done = subprocess.run(
        command, input=rows, capture_output=True, text=True, check=True, timeout=COIN_LIMIT
    )
    return map(float, done.stdout.split())


def trial(test, sizes, decimals=1):
    rng = np.random.default_rng(0)
    strata = [np.arange(len(sizes)).repeat(column) for column in np.transpose(sizes)]
    shift = 3 / np.sqrt(len(strata[0]))
    samples = [
        np.round(rng.normal(mean, 1, len(s)), decimals) for mean, s in zip((shift, 0), strata)
    ]
    return partial(test, *samples, strata=strata), samples, strata


def survival(m, n):
    rng = np.random.default_rng(0)
    lives = [rng.exponential(mean, size) for mean, size in ((1 - 1.5 / m**0.5, m), (1, n))]
    ends = [rng.uniform(0, 4, size) for size in (m, n)]
    samples, events = list(map(np.minimum, lives, ends)), list(map(np.less, lives, ends))
    return partial(logrank_test, *samples, events=events), samples, events


def cases():
    pooled = partial(linear_rank_test, ranks="pooled")
    unequal = np.random.default_rng(1).integers(5, 30, (40, 2))
    primes = [(p // 2, p - 1 - p // 2) for p in (11, 13, 17, 19, 23, 29, 31, 37)]
    within = "independence_test(rank ~ sample | stratum"
    yield "10 strata of 20:20, within", trial(linear_rank_test, [(20, 20)] * 10), within
    yield "10 strata of 50:50, pooled", trial(pooled, [(50, 50)] * 10), None
    yield "1,000 sets of 1:3, within", trial(linear_rank_test, [(1, 3)] * 1000), None
    yield "1,000 sets of 1:3, pooled", trial(pooled, [(1, 3)] * 1000), None
    yield "van Elteren, 40 unequal strata", trial(van_elteren, unequal), None
    yield "van Elteren, 8 with N + 1 prime", trial(van_elteren, primes, 9), None
    yield "log-rank, 21:21", survival(21, 21), "logrank_test(Surv(value, tag) ~ sample"
    for m, n in ((138, 90), (15, 300), (5000, 5000)):
        yield f"log-rank, {m:,}:{n:,}", survival(m, n), None


def main():
    with_coin = has_coin()
    print_header("Case", "Method", "Width of the bounds", "Our time", "coin's time", "Ratio")
    for name, (call, *data), theirs in cases():
        seconds, result = cold(partial(call, two_sided="distance"), 1, 7)
        low, high = result.pvalue_bounds
        peer = "", ""
        if theirs and with_coin:
            try:
                their_seconds, pvalue = coin(theirs, *data)
                np.testing.assert_allclose(result.pvalue, pvalue, rtol=1e-5)
                peer = show(their_seconds), show_ratio(seconds, their_seconds)
            except subprocess.TimeoutExpired:
                peer = f"over {COIN_LIMIT} s", f"under {show_ratio(seconds, COIN_LIMIT)}"
        width = f"{high / low - 1:.2%}" if high > low else ""
        print_row(name, result.method, width, show(seconds), *peer)


if __name__ == "__main__":
    main()
