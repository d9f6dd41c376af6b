"""The split-up algorithm in Python's long integers, for scores of hundreds of digits.

It serves a law with few outcomes, whatever its sample sizes: each part's largest group only makes
up the count, and the counts from the other groups are listed in two halves.

The join is that of subset_sums.py, with its source.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._laws.groups import Subset
from ...._laws.states import States
from ...._numerics import log_binomial, log_binomial_peak, log_sum, ragged_ranges
from ...._types import Counts, Reals

_MAX_STATES = 2**17  # in a half; long integers are slow, and so many take a few tenths of a second
_MAX_JOIN = 2**23  # states, times the numbers of items that the halves may draw from a shared part
_STATES_PER_CALL = 4000  # fewer cost less than the calls that join them


class _LongGroup(NamedTuple):
    part: int
    score: int  # less that of its part's largest group
    items: int
    taken: range


class LongSums:
    """The sums of some independent subsets, listed in two halves, from which tails are read."""

    def __init__(
        self, parts: list[Subset], halves: tuple[list[_LongGroup], list[_LongGroup]]
    ) -> None:
        self.parts = parts
        self.origin = sum(part.quota * part.scores[part.counts.argmax()] for part in parts)
        totals = (part.quota * (part.scores @ part.counts.astype(object)) for part in parts)
        self.mean = sum(total // int(part.counts.sum()) for total, part in zip(totals, parts))
        # The halves are listed from the two ends, and meet in the first one's last part.
        self.shared = halves[0][-1].part
        self.first = self._listed(halves[0])
        self.second = self._listed(halves[1][::-1])

    def _weights(self, part: int, count: int, taken: Counts) -> Reals:
        """Return the log chance of each count if each item had its own coin. `_closing` meets the
        quota.
        """
        _, counts, quota = self.parts[part]
        return log_binomial(count, taken, quota, int(counts.sum()))

    def _closing(self, part: int, drawn: Counts) -> Reals:
        """Return the log weight of a part's largest group, after its other groups have given
        `drawn`.
        """
        _, counts, quota = self.parts[part]
        taken = quota - np.arange(drawn.min(), drawn.max() + 1)
        logs = self._weights(part, int(counts.max()), taken)
        return logs[drawn - drawn.min()] - log_binomial_peak(int(counts.sum()), quota)

    def _listed(self, groups: list[_LongGroup]) -> States:
        """Return a half's states by increasing sum. Only items of the part still open count as
        drawn.
        """
        states = States.start(dtype=object)
        for group, following in zip(groups, [*(each.part for each in groups[1:]), self.shared]):
            taken = np.array(group.taken)[:, None]
            states = states.plus(group.score, taken, self._weights(group.part, group.items, taken))
            if following != group.part:
                logs = states.weights + self._closing(group.part, states.drawn)
                states = States(0 * states.drawn, states.sums, logs)
            states = states.take(states.sums.argsort(kind="stable"))  # which merges sorted runs
        return states

    def log_tail(self, point: int, *, upper: bool) -> float:
        """Return log P(sum <= point), or with `upper` log P(sum > point)."""
        first = self.first
        second = self.second
        through = second.sums.searchsorted(point - self.origin - first.sums, "right")
        totals = []
        for drawn in np.unique(second.drawn):
            logs = np.where(second.drawn == drawn, second.weights, -np.inf)
            running = np.logaddexp.accumulate(np.append(-np.inf, logs[::-1] if upper else logs))
            reached = running[len(logs) - through if upper else through]
            closing = self._closing(self.shared, first.drawn + drawn)
            totals.append(log_sum(first.weights + reached + closing))
        return float(log_sum(np.array(totals)))

    def log_mass(self, low: int, high: int) -> float:
        """Return log P(low < sum <= high), for a range so short that it holds only ties."""
        first = self.first
        second = self.second
        starts = second.sums.searchsorted(low - self.origin - first.sums, "right")
        ends = second.sums.searchsorted(high - self.origin - first.sums, "right")
        own, partner = ragged_ranges(starts, ends - starts)
        if not len(own):
            return -math.inf
        closing = self._closing(self.shared, first.drawn[own] + second.drawn[partner])
        return float(log_sum(first.weights[own] + second.weights[partner] + closing))


def may_be_listed(group_counts: list[int]) -> bool:
    """Return False if parts with so many groups each surely have too many outcomes to list."""
    return sum(count - 1 for count in group_counts) <= 2 * math.log2(_MAX_STATES)


def list_long_sums(parts: list[Subset]) -> LongSums | None:
    """Return the sums of independent subsets, or None if they have too many outcomes."""
    if not may_be_listed([len(part.scores) for part in parts]):
        return None
    groups = []
    for index, part in enumerate(parts):
        largest = int(part.counts.argmax())
        for group, count in enumerate(part.counts.tolist()):
            if group != largest:
                score = part.scores[group] - part.scores[largest]
                groups.append(_LongGroup(index, score, count, part.choices(count)))
    bits = np.cumsum([math.log2(len(group.taken)) for group in groups])
    cut = int(np.abs(bits - bits[-1] / 2).argmin()) + 1
    first = groups[:cut]
    second = groups[cut:]
    states = max(math.prod(len(group.taken) for group in half) for half in (first, second))
    shared = sum(len(group.taken) - 1 for group in second if group.part == first[-1].part) + 1
    if states > _MAX_STATES or shared * max(states, _STATES_PER_CALL) > _MAX_JOIN:
        return None
    return LongSums(parts, (first, second))
