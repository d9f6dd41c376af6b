"""Seeded studies for the tests of several groups, of trends and of correlations."""

import json
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from rankstats import Friedman, KruskalWallis, SimulatedMethod
from rankstats._methods.names import METHODS
from rankstats._methods.quantile import quantile
from tests.methods.walk.cases import KINDS, table_law

STUDIES = [
    "groups, small", "groups", "groups, large", "blocks, small", "blocks", "ordered blocks",
    "doses, Jonckheere", "doses, Cuzick", "Kendall, small", "Kendall", "Spearman, small",
    "Spearman", "correlation, large", "series",
]  # fmt: skip


def study(kind, seed):
    """The name of a test of several groups, a trend or a correlation, and its arguments.

    The data are continuous, rounded, graded or mostly zeros, and most have a real effect.
    """
    rng = np.random.default_rng([seed, 100 + STUDIES.index(kind)])
    strength = rng.choice([0, 1.5, 3, 5])  # about the z that the effect has

    def between(low, high):
        return round(np.exp(rng.uniform(np.log(low), np.log(high))))

    def recorded(values):
        rounded, grades = values.round(1), values.round().clip(-2, 2)
        return [values, rounded, grades, np.maximum(rounded - 0.7, 0)][rng.integers(4)]

    if kind.startswith(("groups", "doses")):
        count = between(3, 4) if "small" in kind else between(3, 7)
        each = between(*{"groups, small": (3, 5), "groups, large": (50, 3000)}.get(kind, (5, 25)))
        sizes = each + rng.choice([0, 1]) * rng.integers(-(each // 3), each // 3 + 1, count)
        group = np.repeat(np.arange(count), sizes)
        effect = strength * (group - group.mean()) / group.std() / np.sqrt(len(group))
        values = recorded(rng.normal(size=len(group)) + effect)
        name = "jonckheere_test" if "Jon" in kind else "cuzick_test" if "Cuz" in kind else "kruskal"
        return name, tuple(values[group == each] for each in range(count))
    if "blocks" in kind:
        count = between(3, 4) if "small" in kind else between(3, 9)
        blocks = between(3, 15) if "small" in kind else between(6, 60)
        place = np.arange(count) - (count - 1) / 2
        effect = strength * place / place.std() / np.sqrt(blocks * count)
        values = recorded(rng.normal(size=(blocks, count)) + effect)
        if "ordered" in kind:
            return "page_trend_test", (values,)
        return "friedmanchisquare", tuple(values.T)
    size = between(*(5, 14) if "small" in kind else (300, 20_000) if "large" in kind else (15, 300))
    x, noise = rng.normal(size=(2, size))
    y = (noise + strength * x / np.sqrt(size)) / np.sqrt(1 + strength**2 / size)
    if kind == "series":
        return "mann_kendall_test", (recorded(y[x.argsort()]),)
    kendall = "Kendall" in kind or ("large" in kind and rng.random() < 0.5)
    return "kendalltau" if kendall else "spearmanr", (recorded(x), recorded(y))


def real_studies():
    """For each use of a textbook data set, the name of a test, its arguments and its keywords."""
    data = json.loads((Path(__file__).parent / "data" / "studies.json").read_text())
    calls = {}
    for name in ("tooth_growth", "car_mileage", "warp_breaks"):
        for test in ("jonckheere_test", "cuzick_test"):
            calls[name, test] = test, data[name]["samples"], {}
    for name in ("car_gears", "stopping", "sepals", "cherry_trees"):
        for test in ("kendalltau", "spearmanr"):
            calls[name, test] = test, (data[name]["x"], data[name]["y"]), {}
    for name in ("nile", "new_haven", "nottingham"):
        series = data[name]["series"]
        seasons = {"seasons": np.arange(len(series)) % 12} if name == "nottingham" else {}
        calls[name, "mann_kendall_test"] = "mann_kendall_test", [series], seasons
    for name in ("orchard_sprays", "carbon_uptake"):
        table = np.transpose(data[name]["treatments"])
        calls[name, "page_trend_test"] = "page_trend_test", [table], {}
        calls[name, "friedmanchisquare"] = "friedmanchisquare", table.T, {}
    for name in ("plant_growth", "insect_sprays", "chick_weights", "car_mileage", "warp_breaks"):
        calls[name, "kruskal"] = "kruskal", data[name]["samples"], {}
    return calls


COUNTABLE = {
    "graded": ((10, 10, 10, 10), (7, 9, 8, 10, 6)),
    "one decimal": (
        (12, 12, 12),
        (1, 2, 1, 1, 3, 1, 2, 1, 1, 4, 2, 1, 3, 1, 1, 2, 2, 1, 1, 2, 1, 1, 1),
    ),
    "mostly zeros": ((132, 5, 4, 3, 3, 2, 1), (134, 6, 4, 2, 2, 1, 1)),
    "three by three": ((50, 51, 49), (51, 50, 49)),
}


@cache
def countable_tails():
    """Laws that the exact walk can count, each with the points nearest to three levels."""
    grades = np.repeat([0, 1, 2, 3], [9, 6, 7, 8])
    mostly_zeros = np.arange(-109, 10).clip(0)
    laws = {
        "graded, Kruskal-Wallis": KruskalWallis([8, 10, 12], grades)._law()[0],
        "mostly zeros, Kruskal-Wallis": KruskalWallis([60, 50, 9], mostly_zeros)._law()[0],
        "tied, Friedman": Friedman(4, 16, [[1, 2, 3, 4], [1, 3, 3, 3]] * 8)._law()[0],
    }
    for (name, pair), kind in product(COUNTABLE.items(), KINDS):
        laws[f"{name}, {kind}"] = table_law(kind, *pair)
    return {
        f"{name}, {level:.0e}": (law, level)
        for (name, law), level in product(laws.items(), (3e-2, 1e-4, 1e-9))
        if level > 1e-9 or "Kruskal" not in name  # so far out, those two walks are never thinned
    }


def standard_scores(law, level, seeds, rtol=0.05):
    """The errors of simulated upper tails near a level, each over its own standard error."""
    exact = METHODS["exact"]._evaluator(law, bulk=True)
    k = np.minimum(quantile(exact, np.array([level]), upper=True), law.top - 1)
    truth = exact.tail(k, True).log
    answers = [SimulatedMethod(rtol, seed)._evaluator(law).tail(k, True) for seed in range(seeds)]
    return np.ravel([-np.expm1(truth - each.log) / each.relative_errors for each in answers])
