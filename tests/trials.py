"""Trials whose p-values need bounds: seeded ones of sixteen kinds, and three from textbooks."""

import json
from pathlib import Path

import numpy as np

TRIALS = [
    "log-rank, small", "log-rank, large", "log-rank, few strata", "log-rank, many strata",
    "rare events", "rare events, strata", "rare events, strata, one follow-up",
    "van Elteren, few strata", "van Elteren, many strata", "normal scores, few strata",
    "normal scores, many strata", "costs, strata", "costs", "costs, 15:300", "revenue",
    "irrational scores",
]  # fmt: skip


def trial(kind, seed):
    """The name of a rankstats test, its arguments and its keywords. Most have a real effect."""
    rng = np.random.default_rng([seed, TRIALS.index(kind)])
    shift, hazard = rng.choice([0, 0.3, 0.6, 1]), rng.choice([1, 0.7, 0.5, 0.3])

    def between(low, high):
        return round(np.exp(rng.uniform(np.log(low), np.log(high))))

    strata = between(8, 100) if "many" in kind else between(2, 10) if "strata" in kind else 0
    size = between(40, 120) if "small" in kind else between(120, 5000)
    if kind.startswith("rare"):
        size = between(1000, 40_000)
    elif strata:
        size = strata * int(rng.integers(5, 30)) + 20
    in_x, keywords = rng.random(size) < 0.5, {}

    def split(values):
        return values[in_x], values[~in_x]

    if strata:
        keywords["strata"] = split(rng.choice(strata, size, p=rng.dirichlet(np.full(strata, 2))))
    if kind.startswith("rare"):
        times = np.full(size, 180.0) if "one" in kind else np.ceil(rng.uniform(60, 180, size))
        risk, events = times * np.where(in_x, hazard**2, 1), np.zeros(size, bool)
        events[rng.choice(size, between(5, 60), replace=False, p=risk / risk.sum())] = True
        times[events] = np.ceil(times[events] * rng.random(events.sum()))
        return "logrank_test", split(times), keywords | {"events": split(events)}
    if kind.startswith("log-rank"):
        times = rng.exponential(365, size) / np.where(in_x, hazard, 1)
        ends = rng.uniform(100, 1000, size)
        weights = str(rng.choice(["logrank", "logrank", "tarone-ware", "peto-peto", "prentice"]))
        keywords |= {"events": split(times <= ends), "weights": weights}
        return "logrank_test", split(np.ceil(np.minimum(times, ends))), keywords
    values = rng.normal(size=size) + shift * in_x
    if kind == "costs, 15:300":
        samples = rng.lognormal(shift * 1.5, 1, 15), rng.lognormal(size=300)
    elif kind.startswith("costs"):
        samples = split(np.exp(rng.choice([1, 1.5, 2]) * values + 6).round(2))
    elif kind == "revenue":
        users = rng.choice([1000, 10_000, 100_000])
        spent = rng.lognormal([[3 + shift / 3], [3]], 1.5, (2, users)).round(2)
        samples = tuple(spent * (rng.random((2, users)) < 0.02))
    elif kind == "irrational scores":
        n, family = between(20, 300), str(rng.choice(["normal", "savage", "klotz"]))
        return "linear_rank_test", (rng.normal(shift, 1, n), rng.normal(size=n), family), {}
    else:
        samples = split(values.round(rng.choice([0, 1, 3])))
        if kind.startswith("van"):
            return "van_elteren", samples, keywords
        return "linear_rank_test", (*samples, "normal"), keywords
    return "linear_rank_test", (*samples, "identity"), keywords


def real_trials():
    """By name, each as `trial` returns it."""
    text = (Path(__file__).parent / "data" / "real_trials.json").read_text()
    data = {}
    for name, columns in json.loads(text).items():
        in_x = np.array(columns.pop("x"), bool)
        data[name] = {k: (np.array(v)[in_x], np.array(v)[~in_x]) for k, v in columns.items()}
    kidney, hearts, teeth = data["kidney"], data["hohnloser"], data["ToothGrowth"]
    trials = {}
    for weights in ("logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"):
        for name, own, strata in (
            ("kidney", kidney, None),
            ("kidney by disease", kidney, kidney["stratum"]),
            ("hohnloser", hearts, None),
        ):
            keywords = {"events": own["event"], "weights": weights, "strata": strata}
            trials[f"{name}, {weights}"] = "logrank_test", own["time"], keywords
    by_dose = {"strata": teeth["stratum"]}
    trials["ToothGrowth, van Elteren"] = "van_elteren", teeth["value"], by_dose
    for scores in ("normal", "van_der_waerden", "savage", "identity"):
        arguments = (*teeth["value"], scores)
        trials[f"ToothGrowth, {scores}"] = "linear_rank_test", arguments, {}
        trials[f"ToothGrowth by dose, {scores}"] = "linear_rank_test", arguments, by_dose
    return trials


# For x and for y: the rate of dropout, and the end of follow-up. Events have rate 1 in y.
CENSORING = {
    "equal": ((1, 1), (2, 2)),
    "in x": ((2, 0), (2, 2)),
    "in y": ((0, 2), (2, 2)),
    "y followed longer": ((0, 0), (0.5, 2)),
}


def followed(seed, m, n, censoring, *, hazard=1, visits=None, strata=None):
    """Times and keywords for `logrank_test`. `visits` is their number in a unit of time.

    Strata differ in their dropout and in their share of x.
    """
    rng, samples = np.random.default_rng(seed), []
    for size, rate, dropout, end, lean in zip((m, n), (hazard, 1), *CENSORING[censoring], (2, 0.5)):
        stratum = (rng.random(size) ** lean * (strata or 1)).astype(int)
        lost = np.minimum(rng.exponential(size=size) / (dropout * (1 + stratum) + 1e-9), end)
        failed = rng.exponential(1 / rate, size)
        if visits:
            lost, failed = np.ceil(lost * visits), np.ceil(failed * visits)
        samples.append((np.minimum(failed, lost), failed <= lost, stratum))
    times, events, labels = zip(*samples)
    return times, {"events": events, "strata": labels if strata else None}
