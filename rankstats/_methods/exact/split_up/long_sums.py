"""The split-up algorithm in Python's long integers, for scores of hundreds of digits.

It serves a law with few outcomes, whatever its sample sizes: each part's heaviest group only makes
up the count, and the counts from the other groups are listed in two halves.

The join is that of subset_sums.py, with its source.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._laws.groups import Groups
from ...._numerics import log_binomial, log_binomial_peak, log_sum
from ...._types import Array

_MAX_STATES = 2**17  # in a half; long integers are slow, and so many take a few tenths of a second
_MAX_JOIN = 2**23  # states, times the numbers of items that the halves may draw from a shared part
_STATES_PER_CALL = 4000  # fewer cost less than the calls that join them


class _Group(NamedTuple):
    part: int
    score: int  # less that of its part's heaviest group
    items: int
    taken: range


class _Half(NamedTuple):
    """Sorted sums with their log weights, and the items drawn from the part that is still open."""

    sums: Array
    logs: Array
    drawn: Array


class LongSums:
    def __init__(self, parts: list[Groups], halves: tuple[list[_Group], list[_Group]]) -> None:
        self.parts = parts
        self.origin = sum(part.quota * part.scores[part.counts.argmax()] for part in parts)
        totals = (part.quota * (part.scores @ part.counts.astype(object)) for part in parts)
        self.mean = sum(total // int(part.counts.sum()) for total, part in zip(totals, parts))
        # The halves are listed from the two ends, and meet in the first one's last part.
        self.shared = halves[0][-1].part
        self.first, self.second = self._listed(halves[0]), self._listed(halves[1][::-1])

    def _weights(self, part: int, count: int, taken: Array) -> Array:
        """As if each item had its own coin; `_closing` conditions on the quota."""
        _, counts, quota = self.parts[part]
        return log_binomial(count, taken, quota, int(counts.sum()))

    def _closing(self, part: int, drawn: Array) -> Array:
        """The log weight of the heaviest group, after the others have given `drawn`."""
        _, counts, quota = self.parts[part]
        taken = quota - np.arange(drawn.min(), drawn.max() + 1)
        logs = self._weights(part, int(counts.max()), taken)
        return logs[drawn - drawn.min()] - log_binomial_peak(int(counts.sum()), quota)

    def _listed(self, groups: list[_Group]) -> _Half:
        sums, logs, drawn = np.zeros(1, dtype=object), np.zeros(1), np.zeros(1, dtype=np.int64)
        for group, following in zip(groups, [*(each.part for each in groups[1:]), self.shared]):
            taken = np.array(group.taken)
            sums = np.add.outer(taken.astype(object) * group.score, sums).ravel()
            logs = np.add.outer(self._weights(group.part, group.items, taken), logs).ravel()
            drawn = np.add.outer(taken, drawn).ravel()
            if following != group.part:
                logs, drawn = logs + self._closing(group.part, drawn), 0 * drawn
            order = sums.argsort(kind="stable")  # which merges the sorted runs
            sums, logs, drawn = sums[order], logs[order], drawn[order]
        return _Half(sums, logs, drawn)

    def log_tail(self, point: int, *, upper: bool) -> float:
        """log P(sum <= point), or log P(sum > point)."""
        first, second = self.first, self.second
        through = second.sums.searchsorted(point - self.origin - first.sums, "right")
        totals = []
        for drawn in np.unique(second.drawn):
            logs = np.where(second.drawn == drawn, second.logs, -np.inf)
            running = np.logaddexp.accumulate(np.append(-np.inf, logs[::-1] if upper else logs))
            reached = running[len(logs) - through if upper else through]
            closing = self._closing(self.shared, first.drawn + drawn)
            totals.append(log_sum(first.logs + reached + closing))
        return float(log_sum(np.array(totals)))


def list_long_sums(parts: list[Groups]) -> LongSums | None:
    """The sums of independent subsets, or None if they have too many outcomes."""
    if sum(len(part.scores) - 1 for part in parts) > 2 * math.log2(_MAX_STATES):
        return None
    groups = []
    for index, (scores, counts, quota) in enumerate(parts):
        block, left_out = int(counts.argmax()), int(counts.sum()) - quota
        for group, count in enumerate(counts.tolist()):
            if group != block:
                taken = range(max(count - left_out, 0), min(count, quota) + 1)
                groups.append(_Group(index, scores[group] - scores[block], count, taken))
    bits = np.cumsum([math.log2(len(group.taken)) for group in groups])
    cut = int(np.abs(bits - bits[-1] / 2).argmin()) + 1
    first, second = groups[:cut], groups[cut:]
    states = max(math.prod(len(group.taken) for group in half) for half in (first, second))
    shared = sum(len(group.taken) - 1 for group in second if group.part == first[-1].part) + 1
    if states > _MAX_STATES or shared * max(states, _STATES_PER_CALL) > _MAX_JOIN:
        return None
    return LongSums(parts, (first, second))
