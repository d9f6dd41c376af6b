"""Objects as users pickle them, and what each says. It runs under every released version.

To make the fixture of a new format, from the root of the checkout that writes it:

    python -m tests.stored tests/data/pickles/format-N.pickle.gz

With `subclass` after the path, it stores objects of a caller's own subclasses instead. With `trend`
it stores only those of the tests of trend and correlation, with `square` only those of
Kruskal and Wallis' test and Friedman's, and with `tidy` only those that keep labels of groups.
Use the oldest supported NumPy and SciPy, whose pickles all the later ones read.
"""

import gzip
import pickle
import sys
import warnings
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import sparse, stats

import rankstats as r
from tests.subclasses import OwnLinearRank, OwnStratifiedRank

X, Y = [1.5, 2, 2, 4, 7, 9, 9, 12], [0, 1, 2, 2, 3, 3, 4, 6]
ROWS = np.array([X, Y, np.roll(X, 3), [*X[:-1], np.nan]]), np.array([Y, X, Y, Y])
DATES = np.datetime64("2020-01-01") + np.array([X, Y]).astype(int)
STRATA = list("aabbabab"), list("abababbb")


def _used(dist):
    """With whatever its laws cache."""
    dist.cdf(dist.mean() - dist.std(), method="saddlepoint")
    dist.sf(dist.mean() + 2 * dist.std())
    return dist


def _seeded(dist):
    dist.random_state = 7
    return dist


def _with_estimate(result):
    assert result.estimate
    return result


MAKERS = {
    "wilcoxon_u": lambda: r.wilcoxon_u,
    "frozen wilcoxon_w": lambda: _seeded(r.wilcoxon_w(4, n=6, loc=2)),
    "frozen signed_rank": lambda: r.signed_rank(9, method="edgeworth"),
    "frozen bagai": lambda: r.bagai(8, method=r.SaddlepointMethod(order=1)),
    "mid-ranks": lambda: _seeded(r.LinearRank([1, 2.5, 2.5, 5, 6], 2)),
    "decimals": lambda: _used(r.LinearRank([0.1, 0.25, 0.7, 1.3, 1.3, -2, 4, 0.9], 5)),
    "untied": lambda: _used(r.LinearRank("wilcoxon", 9, 4)),
    "savage": lambda: _used(r.LinearRank("savage", 20, 3)),
    **{
        family: partial(r.LinearRank, family, 5, 7)
        for family in ("normal", "median", "mood", "klotz")
    },
    "a function": lambda: r.LinearRank(lambda ranks, size: np.sqrt(ranks), 3, 5),
    "one value": lambda: r.LinearRank([2, 2, 2], 2),
    "frozen LinearRank": lambda: r.LinearRank([1, 2, 4, 8, 9], 2)(loc=1, method="exact"),
    "ExactMethod": lambda: r.ExactMethod(max_memory=2**25),
    "NormalMethod": lambda: r.NormalMethod(continuity=False),
    "EdgeworthMethod": lambda: r.EdgeworthMethod(3, cumulants="asymptotic"),
    "SaddlepointMethod": lambda: r.SaddlepointMethod("barndorff-nielsen", 1),
    "GaussianPolynomialMethod": lambda: r.GaussianPolynomialMethod(6),
    "fit": lambda: r.GaussianPolynomialMethod(4).fit(r.bagai(8)),
    "comparison": lambda: r.compare(r.wilcoxon_u(8, 9), [10, 60]),
    "critical values": lambda: r.critical_values(r.wilcoxon_u([5, 8], 9)),
    "interval": lambda: r.mannwhitneyu(X, Y).confidence_interval(0.9),
    "error": lambda: r.ExactTooLargeError("too large"),
    "a partial test": lambda: partial(r.mood, alternative="less"),
    "mannwhitneyu": lambda: _with_estimate(r.mannwhitneyu(X, Y)),
    "mannwhitneyu, untied": lambda: r.mannwhitneyu(np.arange(7) + 2.5, np.arange(9), midp=True),
    "mannwhitneyu, less": lambda: r.mannwhitneyu(X, Y, alternative="less", method="asymptotic"),
    "mannwhitneyu, dates": lambda: r.mannwhitneyu(*DATES, method=r.EdgeworthMethod(1)),
    "mannwhitneyu, fractions": lambda: r.mannwhitneyu([Fraction(x) / 3 for x in X], Y),
    "mannwhitneyu, resampled": lambda: r.mannwhitneyu(
        X[:4], Y[:5], method=stats.PermutationMethod()
    ),
    "mannwhitneyu, batch": lambda: r.mannwhitneyu(*ROWS, axis=1, two_sided="distance"),
    "wilcoxon": lambda: r.wilcoxon(X, Y[::-1]),
    "wilcoxon, untied": lambda: r.wilcoxon([1, -2, 3, 4, 5, 6, 7, 8.5]),
    "wilcoxon, pratt": lambda: r.wilcoxon([0, 0, 1, 2, 2, 3, -4, 5, 6], zero_method="pratt"),
    "wilcoxon, zsplit": lambda: r.wilcoxon(X, Y, "zsplit", True, method="asymptotic", digits=1),
    "wilcoxon, batch": lambda: r.wilcoxon(*ROWS, axis=1, nan_policy="omit", keepdims=True),
    "ansari": lambda: r.ansari(X, Y),
    "linear_rank_test": lambda: r.linear_rank_test(X, Y, "van_der_waerden"),
    "bagai_test": lambda: r.bagai_test(X, [1, 1, 0, 1, 1, 1, 0, 1]),
}
if r.__version__ != "0.1.0":
    import pandas as pd

    FRAME = pd.DataFrame({"a": X + Y, "b": Y + X})
    MAKERS |= {
        "BoundedMethod": lambda: r.BoundedMethod(0.01),
        "StratifiedRank": lambda: _used(
            r.StratifiedRank(
                [r.LinearRank("wilcoxon", 9, 9), *[r.LinearRank([1, 3, 3, 4], 2)] * 2], [0.5, 1, 1]
            )
        ),
        "null distribution": lambda: r.wilcoxon(X, Y[::-1]).null_distribution,
        "mannwhitneyu, counts": lambda: r.mannwhitneyu(X, X, counts=(Y, Y[::-1]), mu=1),
        "wilcoxon, infinities": lambda: r.wilcoxon([*X, np.inf, np.inf], [*Y[::-1], np.inf, 0]),
        "van_elteren": lambda: r.van_elteren(X, Y, STRATA),
        "logrank_test": lambda: r.logrank_test(X, Y, weights="tarone-ware", strata=STRATA),
        "frames": lambda: r.mannwhitneyu(FRAME[:7], FRAME[7:]),
        "groups": lambda: r.mannwhitneyu_groups(FRAME, list("uvw" * 5 + "u"), against="each"),
        "rebuilt": lambda: r.RankTestResult(3.0, 0.25),
    }
if r.__version__ not in ("0.1.0", "0.2.0"):
    MAKERS["classical logrank_test"] = lambda: r.logrank_test(X, Y, variance="hypergeometric")
if hasattr(r, "kendall_s"):
    MAKERS |= {
        "kendall_s": lambda: r.kendall_s,
        "frozen kendall_s": lambda: _used(_seeded(r.kendall_s(12, loc=1))),
        "Kendall": lambda: _used(r.Kendall([1] * 9, [4, 2, 1, 2])),
    }

SUBCLASS_MAKERS = {
    "untied": lambda: _used(OwnLinearRank("wilcoxon", 9, 4)),
    "large and untied": lambda: _used(OwnLinearRank("wilcoxon", 300, 200)),
    "decimals": lambda: _used(OwnLinearRank([0.1, 0.25, 0.7, 1.3, 1.3, -2, 4, 0.9], 5)),
    "savage": lambda: _used(OwnLinearRank("savage", 20, 3)),
    "strata": lambda: _used(
        OwnStratifiedRank([r.LinearRank("wilcoxon", 9, 9), *[r.LinearRank([1, 3, 3, 4], 2)] * 2])
    ),
}

if hasattr(r, "spearman_d"):
    GROUPS = X[:3], X[3:], Y[:4]
    PAGE = r.LinearRank([1, 2.5, 2.5, 4], constants=[1, 2, 3, 4])
    TREND_MAKERS = {
        "frozen spearman_d": lambda: _seeded(r.spearman_d(7)),
        "Kendall, tied twice": lambda: _seeded(r.Kendall([2, 3, 4], [4, 2, 1, 2])),
        "Jonckheere": lambda: _seeded(r.Jonckheere([2, 3, 4], [4, 2, 1, 2])),
        "constants": lambda: _seeded(r.LinearRank("savage", constants=[0, 0, 1, 2.5, 2.5])),
        "blocks": lambda: _seeded(r.StratifiedRank([PAGE] * 3)),
        "SimulatedMethod": lambda: r.SimulatedMethod(0.02, 5),
        "kendalltau": lambda: r.kendalltau(X, Y[::-1]),
        "spearmanr, simulated": lambda: r.spearmanr(X, Y[::-1], method=r.SimulatedMethod(0.1)),
        "spearmanr, matrix": lambda: r.spearmanr(ROWS[0], axis=1),
        "jonckheere_test": lambda: r.jonckheere_test(*GROUPS),
        "cuzick_test": lambda: r.cuzick_test([1, 2], [2, 5], [4], doses=[0, 1, 3], scores="normal"),
        "page_trend_test": lambda: r.page_trend_test(ROWS[1][:, 1:5]),
        "mann_kendall_test": lambda: r.mann_kendall_test(Y, DATES[0], method="normal"),
        "seasons": lambda: r.mann_kendall_test(X, seasons=STRATA[0], midp=True),
        "seasons with repeated times": lambda: r.mann_kendall_test(
            [1, 2, 2, 4, 3, 1, 5, 5], [0, 0, 1, 2, 1, 1, 2, 3], seasons=[0] * 4 + [1] * 4
        ),
    }
    SQUARE_MAKERS = {
        "KruskalWallis": lambda: _seeded(r.KruskalWallis([2, 3, 3], [1, 1, 2, 4, 4, 4, 7, 9])),
        "KruskalWallis, two groups": lambda: _seeded(r.KruskalWallis([4, 3])),
        "Friedman": lambda: _seeded(r.Friedman(3, 4, [[1, 2, 3], [1, 3, 3]] * 2)),
        "BetaPolynomialMethod": lambda: r.BetaPolynomialMethod(6),
        "kruskal": lambda: r.kruskal(*GROUPS),
        "kruskal, savage": lambda: r.kruskal([1, 2], [2, 5], [4, 7], scores="savage"),
        "kruskal, batch": lambda: r.kruskal(*ROWS, ROWS[0] + 1, axis=1, method="beta-polynomial"),
        "friedmanchisquare": lambda: r.friedmanchisquare(X[:5], Y[:5], Y[4::-1]),
    }
    ARMS = list("ba" * 8)
    TIDY_MAKERS = {
        "two groups by label": lambda: r.mannwhitneyu(FRAME, groups=ARMS),
        "blocks by label": lambda: r.friedmanchisquare(
            X, groups=ARMS[:8], blocks=sorted("abcd" * 2)
        ),
        "groups with data": lambda: r.mannwhitneyu_groups(FRAME, ARMS, reference="a"),
        "groups with sparse data": lambda: r.mannwhitneyu_groups(
            sparse.csr_array(ROWS[0].T), ARMS[:8], nan_policy="omit", method="asymptotic"
        ),
        "superiority interval": lambda: r.mannwhitneyu(X, Y).superiority_interval(),
        "critical values by size": lambda: r.critical_values(r.wilcoxon_u([5, 8], 9), 0.1),
    }
    MAKERS |= TREND_MAKERS | SQUARE_MAKERS | TIDY_MAKERS


def _tails(dist):
    if getattr(dist, "numargs", 0):
        dist = dist(*[4, 5][: dist.numargs])
    x = dist.ppf([0.1, 0.5, 0.8])
    return [dist.support(), dist.stats(moments="mv"), x, dist.cdf(x), dist.pmf(x, method="exact")]


def _asymptotic_cdf(dist):
    return dist.cdf(dist.mean() - dist.std(), method=r.EdgeworthMethod(cumulants="asymptotic"))


def _frame(result):
    frame = result.to_frame()
    return [repr(frame.index.tolist()), frame.pvalue.tolist()]


QUESTIONS = {
    "tails": _tails,
    "asymptotic cumulants": _asymptotic_cdf,
    "draws": lambda dist: dist.rvs(size=5),
    "estimate": lambda result: result.estimate,
    "interval": lambda result: list(result.confidence_interval(0.8)),
    "level": lambda result: result.confidence_interval(0.8).confidence_level,
    "null": lambda result: _tails(result.null_distribution),
    "frame": _frame,
    "index": lambda each: repr(each.to_frame().index.tolist()),
    "superiority limits": lambda result: list(result.superiority_interval()),
    "items": list,
    "options": lambda method: repr(method) if hasattr(method, "_name") else 1 / 0,
    "density": lambda fit: fit.pdf([0, 30]),
    "errors": lambda comparison: list(comparison.relative_error.values()),
    "message": lambda error: error.args[0].upper(),
    "call": lambda test: test.func(X, Y, **test.keywords).pvalue,
}
MEMBERS = "logpvalue zstatistic method pvalue_bounds rank_biserial superiority adjusted_pvalue"
MEMBERS += " confidence_level closed pvalue_stderr correlation epsilon_squared kendall_w groups"
for member in MEMBERS.split():
    QUESTIONS[member] = lambda each, name=member: (
        getattr(each, name) if isinstance(each, tuple) else 1 / 0
    )


def answers(each):
    """To the questions that apply to it."""
    found = {"type": type(each).__name__}
    for name, question in QUESTIONS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                found[name] = question(each)
            except (AttributeError, TypeError, ValueError, ZeroDivisionError, IndexError):
                continue
    return found


if __name__ == "__main__":
    stored = {}
    makers = globals()[f"{sys.argv[2].upper()}_MAKERS"] if len(sys.argv) > 2 else MAKERS
    for name, make in makers.items():
        made = make()
        stored[name] = pickle.dumps(made, 4), answers(made)
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        pickle.dump(stored, file, 4)
