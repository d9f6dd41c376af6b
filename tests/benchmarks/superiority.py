"""The coverage of `superiority_interval`, beside that of three intervals from the literature.

python -m tests.benchmarks.superiority
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy import optimize, special, stats

from rankstats import mannwhitneyu
from tests.benchmarks.measure import print_header, print_row

SHAPES = {"normal": stats.norm(), "long tails": stats.t(3), "skewed": stats.expon()}
SPREADS = 1 / 4, 1 / 2, 1, 2, 4  # of x, over that of y
SUPERIORITIES = 0.5, 0.6, 0.7, 0.8, 0.9
SIZES = (10, 10), (10, 30), (30, 10), (10, 100), (100, 10), (20, 20), (100, 100)
# The shares of y that lie below the cuts between the grades.
GRADINGS = {
    "continuous": None,
    "five grades": [0.1, 0.3, 0.7, 0.9],
    "three grades": [0.3, 0.7],
    "mostly the lowest grade": [0.75, 0.85, 0.95],
    "two grades": [0.4],
}
_FINE = (np.arange(20_000) + 0.5) / 20_000


def sampler(shape, spread, grading, superiority):
    """Return a function that draws tables of counts, or None if no shift has this superiority."""
    y, shares = SHAPES[shape], GRADINGS[grading]
    middle, quantiles = y.median(), y.ppf(_FINE if shares is None else shares)

    def chances(shift):
        below = y.cdf((quantiles - shift) / spread + middle), shares
        return [np.diff(own, prepend=0, append=1) for own in below]

    def excess(shift):
        if shares is None:
            return y.cdf(shift + spread * (quantiles - middle)).mean() - superiority
        of_x, of_y = chances(shift)
        return of_x @ (of_y.cumsum() - of_y / 2) - superiority

    if excess(100) < 0.001:
        return None
    shift = optimize.brentq(excess, -100, 100, xtol=1e-7)

    def draw(m, n, repeats, rng):
        if shares is not None:
            return [rng.multinomial(*own, repeats) for own in zip((m, n), chances(shift))]
        values = y.rvs((repeats, m + n), rng)
        values[:, :m] = shift + spread * (values[:, :m] - middle)
        is_x = (values.argsort() < m).astype(int)
        return is_x, 1 - is_x

    return draw


def ours(x, y, alternative="two-sided"):
    grades = np.broadcast_to(np.arange(x.shape[1]), x.shape)
    options = {"counts": (x, y), "axis": 1, "method": "asymptotic", "alternative": alternative}
    return tuple(mannwhitneyu(grades, grades, **options).superiority_interval())


def published(x, y):
    """Brunner and Munzel's limits, those on the logit scale, and Newcombe's fifth method."""
    m, n = x[0].sum(), y[0].sum()
    of_x, of_y = (y.cumsum(-1) - y / 2) / n, 1 - (x.cumsum(-1) - x / 2) / m
    t = ((x * of_x).sum(-1) / m).clip(0, 1)
    a = (x * (of_x - t[:, None]) ** 2).sum(-1) / (m * (m - 1)) + 1e-30
    b = (y * (of_y - t[:, None]) ** 2).sum(-1) / (n * (n - 1)) + 1e-30
    freedom = (a + b) ** 2 / (a**2 / (m - 1) + b**2 / (n - 1))
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(a + b) * np.array([[-1], [1]])
    inside = t.clip(1e-9, 1 - 1e-9)
    logit = special.expit(special.logit(inside) + reach / (inside * (1 - inside)))
    true = _FINE
    terms = 1 + ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
    half = stats.norm.ppf(0.975) * np.sqrt(true * (1 - true) * terms / (m * n))
    newcombe = np.interp(t, true + half, true), np.interp(t, true - half, true)
    return {"Brunner-Munzel": t + reach, "its logit form": logit, "Newcombe": newcombe}


def main(repeats=4000):
    rng, found, one_sided = np.random.default_rng(2), defaultdict(list), []
    for *population, truth in itertools.product(SHAPES, SPREADS, GRADINGS, SUPERIORITIES):
        draw = sampler(*population, truth)
        kind = "continuous" if population[2] == "continuous" else "graded"
        for sizes in SIZES if draw else ():
            x, y = draw(*sizes, repeats, rng)
            limits = {"rankstats": ours(x, y), **published(x, y)}
            usual = np.diff(limits["Brunner-Munzel"], axis=0).mean()
            for name, (low, high) in limits.items():
                covered = np.mean((low <= truth) & (truth <= high))
                found[name, kind].append((covered, np.mean(high - low) / usual))
            low, high = ours(x, y, "greater")[0], ours(x, y, "less")[1]
            one_sided.append([np.mean(low <= truth), np.mean(truth <= high)])
    print_header("Interval", "Data", "Least coverage", "Median", "Settings under 93%", "Width")
    for (name, kind), rows in found.items():
        coverage, width = np.transpose(rows)
        short = f"{(coverage < 0.93).sum()} of {len(coverage)}"
        figures = f"{coverage.min():.1%}", f"{np.median(coverage):.1%}", short
        print_row(name, kind, *figures, f"{np.median(width):.2f}")
    print("Least coverage of a lower and of an upper limit alone:", np.min(one_sided, axis=0))


if __name__ == "__main__":
    main()
