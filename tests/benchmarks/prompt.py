"""Waits that a user meets at the prompt: python -m tests.benchmarks.prompt"""

from functools import partial

import numpy as np
from scipy import stats

from rankstats import critical_values, mannwhitneyu, wilcoxon_u
from tests.benchmarks.measure import cold, print_header, print_row, show

CALLS = 5000


def interval_data():
    rng = np.random.default_rng(0)
    zeros = [rng.exponential(size=size) * (rng.random(size) < 0.03) for size in (750, 4700)]
    capped = [np.minimum(rng.normal(size=size), -2) for size in (490, 42_000)]
    return {"750:4,700, 97% zeros": zeros, "490:42,000, 98% at a cap": capped}


def loop(make):
    dist = make()
    for x in np.random.default_rng(0).normal(dist.mean(), dist.std(), CALLS).round():
        dist.cdf(x)


def main():
    print_header("Call", "Time", "Beside")
    sizes = np.arange(1, 101)
    seconds, _ = cold(partial(critical_values, wilcoxon_u(sizes[:, None], sizes)))
    print_row("`critical_values` for U, all m and n to 100", show(seconds), "")
    for name, samples in interval_data().items():
        (test, result) = cold(partial(mannwhitneyu, *samples))
        seconds, _ = cold(result.confidence_interval)
        print_row(
            f"`confidence_interval`, {name}", show(seconds), f"{seconds / test:.0f}x its test"
        )
    makers = partial(wilcoxon_u, 200, 200), partial(stats.binom, 40_000, 0.5)
    ours, theirs = (cold(partial(loop, make))[0] / CALLS for make in makers)
    beside = f"{ours / theirs:.1f}x `scipy.stats.binom`"
    print_row(f"each of {CALLS:,} scalar `cdf` calls, frozen U, 200:200", show(ours), beside)


if __name__ == "__main__":
    main()
