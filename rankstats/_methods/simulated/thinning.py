"""Thinning a step's paths to a fixed number, without bias (D33).

Each child of a path gets a priority: its chance, times a guess at its chance of ending in the tail.
It is kept with a probability in proportion to that priority, or surely if the priority is large,
and its chance is then divided by that probability. A poor guess adds variance, and no bias.

Fearnhead and Clifford (2003), Journal of the Royal Statistical Society B 65, 887-899, showed that
these probabilities are the best for a given number of survivors.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._laws.networks.base import Arcs, Network, Step
from ..._laws.networks.guesses import MAX_DEVIATE, Prospects
from ..._numerics import ragged_ranges
from ..._types import Indices, Ints, Logs, Reals
from ..exact.walk.paths import Paths

# A guess that is too small gives a rare survivor a huge chance, which a few replicates can miss and
# so understate their error. That happens where a few large scores make the tail far heavier than
# the guess allows. Three things guard against it. The guess is raised to a power, which flattens
# it. A third of the survivors are chosen by a much flatter guess still. And each child gets a share
# of its parent's guess besides its own.
_POWER = 0.9
_PARENTS_SHARE = 0.02
_CAUTIOUS_POWER = 0.2
_CAUTIOUS_WEIGHT = 0.5  # beside a weight of 1 for the guess itself
_THRESHOLD_ROUNDS = 6  # nearly always enough; with too few, slightly fewer paths survive


class Aim(NamedTuple):
    """The tail that a simulation is to estimate: the totals above `cut`, or those below it."""

    cut: float
    upper: bool


def thin(
    paths: Paths,
    network: Network,
    step: Step,
    arcs: Arcs,
    aim: Aim,
    cap: int,
    rng: np.random.Generator,
) -> tuple[Paths, Arcs]:
    """Return about `cap` children for each replicate, as paths that each have a single arc."""
    arc, parent = ragged_ranges(paths.starts[arcs.source], paths.counts[arcs.source])
    source = arcs.source[arc]
    replicate = paths.replicate[source]
    if np.bincount(replicate).max() <= cap:
        return paths, arcs
    outlook = step.outlook(paths.states, arcs)
    outlook = outlook._replace(mean=outlook.mean + arcs.gain).take(arc)
    least, most = (own.repeat(paths.counts).astype(float) for own in (paths.least, paths.most))
    room = aim.cut - paths.totals
    prospects = Prospects(room, least, most, parent, outlook)
    deviates = network.deviates(prospects) * (1 if aim.upper else -1)
    log_guesses = special.log_ndtr(-deviates)
    logs = paths.logs[parent] + arcs.log_chance[arc]
    priorities = _shares(logs + _POWER * log_guesses, replicate)
    priorities += _CAUTIOUS_WEIGHT * _shares(logs + _CAUTIOUS_POWER * log_guesses, replicate)
    of_parents = np.bincount(parent, priorities)
    priorities += _PARENTS_SHARE * of_parents[parent] * np.exp(arcs.log_chance)[arc]

    chances = keeping_chances(priorities, replicate, cap)
    # Children with like prospects lie side by side, so the survivors cover those evenly.
    order = (deviates + replicate * (4 * MAX_DEVIATE)).argsort()
    offsets = rng.random(replicate.max() + 1)
    kept = order[drawn_systematically(chances[order], offsets[replicate[order]])]

    source = source[kept]
    parent = parent[kept]
    survivors = Paths(
        paths.states.take(source, axis=1),
        paths.replicate[source],
        paths.least[source],
        paths.most[source],
        np.ones_like(source),
        paths.totals[parent],
        paths.logs[parent] - np.log(chances[kept]),
    )
    return survivors, arcs.take(arc[kept])._replace(source=np.arange(len(kept)))


def _shares(logs: Logs, replicate: Indices) -> Reals:
    """Return exp(logs), over their sum in each replicate."""
    peaks = np.full(replicate.max() + 1, -np.inf)
    np.maximum.at(peaks, replicate, logs)
    values = np.exp(np.maximum(logs - peaks[replicate], -600))
    return values / np.bincount(replicate, values)[replicate]


def keeping_chances(priorities: Reals, replicate: Indices, cap: int) -> Reals:
    """Return min(1, priority / c), where each replicate's c makes its chances add up to `cap`."""
    count = replicate.max() + 1
    thresholds = np.bincount(replicate, priorities, count) / cap
    is_crowded = np.bincount(replicate, minlength=count) > cap
    for _ in range(_THRESHOLD_ROUNDS):
        is_sure = priorities >= thresholds[replicate]
        room = np.maximum(cap - np.bincount(replicate[is_sure], minlength=count), 1)
        lower = np.bincount(replicate, priorities * ~is_sure, count) / room
        is_steady = (lower > 0.95 * thresholds)[is_crowded].all()
        thresholds = lower
        if is_steady:
            break
    thresholds = (thresholds * is_crowded)[replicate]
    return priorities / np.maximum(thresholds, priorities)


def drawn_systematically(chances: Reals, offsets: Reals) -> Ints:
    """Return the places that are drawn, each with its own chance.

    The chances are laid end to end, and a place is drawn if its stretch holds a whole number plus
    its offset, which is uniform between 0 and 1.
    """
    ends = chances.cumsum() + offsets
    return np.flatnonzero(ends - np.floor(ends) < chances)
