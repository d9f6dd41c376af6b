"""Each approximation's error: python -m tests.benchmarks.approximations [folder for pictures]"""

import sys

import numpy as np
from matplotlib.figure import Figure

from rankstats import LinearRank, bagai, compare, signed_rank, wilcoxon_u
from tests.benchmarks.measure import print_header, print_row
from tests.patterns import PATTERNS, doubled_midranks

LEVELS = {"0.1 to 0.01": (0.1, 0.01), "1e-3 to 1e-4": (1e-3, 1e-4), "1e-7 to 1e-8": (1e-7, 1e-8)}
PLOTTED = {
    "Bagai, 20": "Bagai's S, 20 failures",
    "U, 3:1000": "U without ties, 3 against 1,000",
    "one decimal, 50:50": "Rank sum of rounded data, 50 against 50",
    "Savage, 6:60": "Savage's scores, 6 against 60",
}


def tied(pattern, m, n):
    return LinearRank(doubled_midranks(PATTERNS[pattern](np.random.default_rng(0), m + n)) / 2, m)


def laws():
    yield from (
        (f"U, {m}:{n}", wilcoxon_u(m, n)) for m, n in ((10, 10), (30, 30), (300, 300), (3, 1000))
    )
    yield from (
        ("signed rank, 50", signed_rank(50)),
        ("Bagai, 20", bagai(20)),
        ("Bagai, 100", bagai(100)),
    )
    for pattern, m, n in (
        ("one decimal", 50, 50),
        ("one decimal", 8, 10**5),
        ("five values", 50, 50),
        ("Poisson(5)", 20, 10**5),
        ("90% zeros", 100, 100),
        ("90% zeros, both signs", 30, 10**4),
    ):
        yield f"{pattern}, {m}:{n}", tied(pattern, m, n)
    for family in ("klotz", "savage"):
        for m, n in ((20, 20), (6, 60), (3, 300)):
            yield f"{family.title()}, {m}:{n}", LinearRank(family, m, n)


def worst_errors(dist, first, last):
    """For each method the largest relative error at nine levels in each tail, if any is reached."""
    levels = np.geomspace(first, last, 9)
    result = compare(dist, [dist.ppf(levels, method="exact"), dist.isf(levels, method="exact")])
    # The saddlepoint method is exact at the two ends, which would flatter it.
    reached = (result.exact < 3 * first) & ~np.isin(result.x, dist.support())
    return [abs(errors[reached]).max(initial=0) for errors in result.relative_error.values()]


def main(folder=None):
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    panels = dict(zip(PLOTTED, figure.subplots(2, 2).flat))
    print_header("Law", "Level", "normal", "edgeworth", "saddlepoint", "gaussian-polynomial")
    for name, dist in laws():
        label = name
        for band, ends in LEVELS.items():
            if any(errors := worst_errors(dist, *ends)):
                cells = (f"**{e:.0e}**" if e == min(errors) else f"{e:.0e}" for e in errors)
                print_row(label, band, *cells)
                label = ""
        if name in panels:
            compare(dist).plot(panels[name]).set(title=PLOTTED[name], ylim=(1e-8, 1e3))
    if folder:
        figure.savefig(f"{folder}/errors.png", dpi=90)
        figure = Figure(figsize=(6.5, 4), layout="constrained")
        compare(wilcoxon_u(30, 30)).plot(figure.subplots())
        figure.savefig(f"{folder}/methods.png", dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
