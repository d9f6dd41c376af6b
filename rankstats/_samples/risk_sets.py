"""Censored times as risk sets: their weights, scores and variance, and a check of the censoring."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import check_choice
from .._laws.grids.parts import RealPart
from .._numerics import run_starts
from .._types import Array, Counts, Ints, Reals
from .precise import MAX_IRRATIONAL, as_fractions, square_roots
from .ties import Tallies

WeightFunction: TypeAlias = Callable[[Reals, Reals, Reals], ArrayLike]

# Ratios of the hazards of censoring to look for, as logs. One within 6% of 1 does no harm.
_LOG_RATIOS = np.outer([-1, 1], 2 ** np.arange(-4, 4, 0.5)).reshape(-1, 1)


class RiskSets(NamedTuple):
    """For each time at which subjects leave in one way, in order of stratum and then of time."""

    stratum: Ints
    at_risk: Counts
    marked_at_risk: Counts
    leaving: Counts
    marked_leaving: Counts


def risk_sets(tallies: Tallies, *, by_event: bool = True) -> RiskSets:
    """At one time, events come before censoring."""
    rows = np.flatnonzero(tallies.event == by_event)
    times = tallies.stratum * (tallies.group.max() + 1) + tallies.group
    first = times.searchsorted(times[rows], "left" if by_event else "right")
    end = tallies.stratum.searchsorted(tallies.stratum[rows], "right")

    def at_risk(counts: Counts) -> Counts:
        running = np.concatenate([[0], counts.cumsum()])
        return running[end] - running[first] + (0 if by_event else counts[rows])

    every, marked = tallies.counts, tallies.marked
    return RiskSets(
        tallies.stratum[rows], at_risk(every), at_risk(marked), every[rows], marked[rows]
    )


class Weights(NamedTuple):
    """From the numbers at risk and the events in one stratum, the weight of each of its times."""

    of: Callable[[Array, Array], Array]
    takes_fractions: bool = True


def _survival_before(at_risk: Array, events: Array) -> Array:
    """Kaplan and Meier's estimate."""
    return np.append(1, (1 - events / at_risk).cumprod())[:-1]


_NAMED = {
    "logrank": Weights(lambda at_risk, _: np.ones_like(at_risk)),
    "gehan-breslow": Weights(lambda at_risk, _: at_risk),
    "tarone-ware": Weights(lambda at_risk, _: square_roots(at_risk)),
    "peto-peto": Weights(_survival_before),
    "prentice": Weights(lambda at_risk, events: (at_risk / (at_risk + events)).cumprod()),
}


def read_weights(weights: str | WeightFunction) -> Weights:
    if not callable(weights):
        return _NAMED[check_choice("weights", weights, _NAMED, ", or a function")]

    def checked(at_risk: Array, events: Array) -> Reals:
        if not len(events):
            return np.empty(0)
        survival = _survival_before(at_risk, events)
        found = np.asarray(weights(at_risk.copy(), events.astype(float), survival))
        if found.dtype.kind not in "biuf" or found.shape not in ((), events.shape):
            raise ValueError(
                f"`weights` must return a number for each of the {len(events)} event times; got "
                f"shape {found.shape} and dtype {found.dtype}."
            )
        if not np.isfinite(found).all():
            raise ValueError("`weights` must return finite numbers; got NaN or an infinity.")
        return found + np.zeros(len(events))

    return Weights(checked, takes_fractions=False)


def logrank_scores(weight: Weights, tallies: Tallies) -> tuple[RealPart, Ints]:
    """A subject's weighted event, less its weighted share of all events while it was at risk."""
    _, at_risk, _, events, _ = risk_sets(tallies)
    # All who are censored between two event times have one score.
    times_seen = tallies.group[tallies.event == 1].searchsorted(tallies.group, "right")
    kinds, kind = np.unique(2 * times_seen + tallies.event, return_inverse=True)
    counts, marked = (
        np.bincount(kind, a).astype(np.int64) for a in (tallies.counts, tallies.marked)
    )

    def scores(at_risk: Array) -> Array:
        weights = weight.of(at_risk, events)
        hazards = np.append(0, (weights * events / at_risk).cumsum())
        return kinds % 2 * np.append(0, weights)[kinds // 2] - hazards[kinds // 2]

    def precise() -> Array | None:
        if not weight.takes_fractions or len(kinds) > MAX_IRRATIONAL:
            return None
        return as_fractions(scores(as_fractions(at_risk)))

    quota, size = int(marked.sum()), int(counts.sum())
    return RealPart(scores(at_risk.astype(float)), counts, quota, size, precise), marked


def hypergeometric_moments(weight: Weights, tallies: Tallies) -> tuple[float, float]:
    """The marked subjects' weighted events less those expected, and their standard deviation.

    Mantel (1966), Cancer Chemotherapy Reports 50, 163-170.
    """
    sets = risk_sets(tallies)
    at_risk, marked, events = sets.at_risk.astype(float), sets.marked_at_risk, sets.leaving
    cuts = run_starts(sets.stratum)[1:]
    each = map(weight.of, np.split(at_risk, cuts), np.split(events, cuts))
    weights, share = np.concatenate(list(each)), marked / at_risk
    variances = events * share * (1 - share) * (at_risk - events) / np.maximum(at_risk - 1, 1)
    # Where the count cannot vary, it equals its mean. A vast weight must not magnify its rounding.
    excess = np.where(variances > 0, sets.marked_leaving - events * share, 0)
    # `hypot` squares nothing that could overflow or underflow, whatever the weights' scale.
    with np.errstate(over="ignore", invalid="ignore"):
        sd = np.hypot.reduce(weights * np.sqrt(variances), initial=0)
        statistic = weights @ excess
    if not np.isfinite([statistic, sd]).all():
        raise ValueError("`weights` are too large: their sums overflow. Rescale them.")
    return float(statistic), float(sd)


def log_chance_of_censoring(tallies: Tallies) -> float:
    """If both samples are censored alike, the log chance of so large a difference, at most.

    This is the log-rank test of the censoring times, over all strata and in each. It goes by the
    likelihood ratio and Chernoff's bound, since the normal law fails for a small sample.
    """
    stratum, at_risk, marked, censored, own = risk_sets(tallies, by_event=False)
    if not len(stratum):
        return 0.0
    # Draws with replacement vary more, so the bound holds. It is closer for the fewer draws.
    flipped, share = 2 * censored > at_risk, marked / at_risk
    draws = np.where(flipped, at_risk - censored, censored)
    hits = np.where(flipped, draws - (marked - own), own)
    rates = np.where(flipped, 1 - share, share)
    logs = _LOG_RATIOS * hits - draws * np.log1p(rates * np.expm1(_LOG_RATIOS))
    by_stratum = np.add.reduceat(logs, run_starts(stratum), axis=1)
    evidence = max(logs.sum(1).max(), by_stratum.max() - math.log(by_stratum.shape[1]))
    return math.log(2) - float(evidence)
