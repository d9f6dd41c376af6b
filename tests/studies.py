"""Seeded studies for the tests of several groups, of trends and of correlations."""

import numpy as np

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
