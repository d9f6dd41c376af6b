"""The support of a subset sum, listed from the numbers of items that each group can give.

Expectations, plots and the stratified convolution need the support points themselves, which with
ties are far fewer than the integers in their range.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics import bernstein_radius, log_binomial, log_binomial_peak, log_sum, ragged_ranges
from .._types import Counts, Indices, Ints, Logs, Reals, Scores
from .groups import Subset
from .resolution import Resolution
from .states import States

_NEGLIGIBLE = 90  # a long listing drops states below exp(-90), which total under exp(LOG_LOST)
LOG_LOST = math.log(1e-30)
_LONG = 10**5  # states; a shorter listing drops nothing
_STEPS_PER_POINT = 10  # the states that a listing may visit, for each point that it may return
_MAX_SEARCH = 2 * 10**6  # states visited in looking for one support point: under a second


class Support(NamedTuple):
    """Increasing points with their log probabilities. If not `complete`, a tiny share is lost."""

    points: Indices
    logs: Logs
    complete: bool = True

    def plus(self, other: "Support", resolution: Resolution) -> "Support":
        """Return the support of the sum of two independent variables."""
        sums, logs = (np.add.outer(a, b).ravel() for a, b in zip(other[:2], self[:2]))
        points, logs = merged_points(sums, logs, resolution, np.logaddexp)
        return Support(points, logs, self.complete and other.complete)


def _choices(wanted: Counts, count: int, left: int) -> tuple[Ints, Ints]:
    """Return the least and the most that a group can give, with `left` items in the groups after
    it.
    """
    return np.maximum(wanted - left, 0), np.minimum(wanted, count)


def list_support(
    groups: Subset, resolution: Resolution, limit: int, *, prune: bool = True
) -> Support | None:
    """Return each support point and its probability, or None if there are far more than `limit`.

    With `prune`, a long listing leaves out states that total less than exp(LOG_LOST).
    """
    scores, counts, quota, base = groups.smaller_side()
    distinct = min(quota, len(scores) // 2)
    fewest = (
        math.comb(len(scores), min(distinct, 40))
        if not resolution.is_lattice
        else distinct * len(scores) // 2
    )
    if fewest > limit:
        return None
    order = counts.argsort(kind="stable")  # the largest group last, where its count is forced
    scores = scores[order]
    counts = counts[order]
    left = items = int(counts.sum())
    if not quota:
        return Support(np.array([-base]), np.zeros(1))

    def weigh(count: int, taken: Counts) -> Reals:
        """As if each item had its own coin: unlike the numbers of ways, these logs are small."""
        each = log_binomial(count, np.arange(taken.min(), taken.max() + 1), quota, items)
        return each[taken - taken.min()]

    odds = quota / (items - quota)
    states = States.start()
    finished = []
    work = 0
    pruned = False
    for index, (score, count) in enumerate(zip(scores.tolist(), counts.tolist())):
        # A draw that lacks one item ends here, with each of the groups to come.
        nearly = states.take(states.drawn == quota - 1)
        rest = slice(index, None)
        if (work := work + len(nearly.sums) * len(scores[rest])) > _STEPS_PER_POINT * limit:
            return None
        none_left = left * math.log1p(-quota / items)
        logs = np.add.outer(nearly.weights + none_left, np.log(counts[rest] * odds))
        finished.append((np.add.outer(nearly.sums, scores[rest]).ravel(), logs.ravel()))
        complete = states.take(states.drawn == quota)
        finished.append((complete.sums, complete.weights + none_left))
        states = states.take(states.drawn < quota - 1)
        left -= count
        if not len(states.sums):
            break
        first, last = _choices(quota - states.drawn, count, left)
        if long := prune and (last - first + 1).sum() > _LONG:
            mean = (quota - states.drawn) * (count / (count + left))
            radius = bernstein_radius(mean * left / (count + left), _NEGLIGIBLE)
            first = np.maximum(first, (mean - radius).astype(np.int64))
            last = np.minimum(last, (mean + radius).astype(np.int64))
        size = int((last - first + 1).sum())
        if size > 2 * limit or (work := work + size) > _STEPS_PER_POINT * limit:
            return None
        owner, taken = ragged_ranges(first, last - first + 1)
        states = states.take(owner).plus(score, taken, weigh(count, taken))
        if long:
            chances = (
                states.weights + weigh(left, quota - states.drawn) - log_binomial_peak(items, quota)
            )
            states = states.take(chances > -_NEGLIGIBLE)
            pruned = True
        if resolution.is_lattice:
            states = states.merged()
    sums, logs = (np.concatenate(column) for column in zip(*finished, states[1:]))
    points, logs = merged_points(sums - base, logs - logs.max(), resolution, np.logaddexp)
    return Support(points, logs - log_sum(logs), not pruned)


def merged_points(
    sums: Scores, weights: Reals, resolution: Resolution, add: np.ufunc = np.add
) -> tuple[Ints, Reals]:
    """Return the distinct points among some sums, in order, and the total weight of each."""
    order = sums.argsort(kind="stable")
    sums = sums[order]
    starts = np.flatnonzero(np.append(True, sums[1:] > resolution.last(sums[:-1])))
    return sums[starts], add.reduceat(weights[order], starts)


def convolved(
    first: tuple[Indices, Reals], second: tuple[Ints, Reals], resolution: Resolution
) -> tuple[Ints, Reals]:
    """Return the points and the weights of the sum of two independent variables."""
    sums = np.add.outer(second[0], first[0])
    weights = np.outer(second[1], first[1])
    return merged_points(sums.ravel(), weights.ravel(), resolution)


def last_sums_up_to(groups: Subset, k: Indices) -> Ints | None:
    """Return the greatest support point up to each k >= 0, or None if the search is too long."""
    scores, counts, quota, base = groups.smaller_side()
    *others, one, other = counts.argsort(kind="stable").tolist()
    states = States.start()
    left = int(counts.sum())
    work = 0
    for done, group in enumerate(others):
        left -= int(counts[group])
        first, last = _choices(quota - states.drawn, int(counts[group]), left)
        size = int((last - first + 1).sum())
        if (work := work + size) + size * (len(others) - done - 1) > _MAX_SEARCH:
            return None
        owner, taken = ragged_ranges(first, last - first + 1)
        states = states.take(owner).plus(int(scores[group]), taken, np.zeros(1)).merged()
    # The two largest groups share the rest, and each item from the higher one adds one step.
    low, high = sorted((one, other))
    first, last = _choices(quota - states.drawn, int(counts[high]), int(counts[low]))
    least = states.sums - base + (quota - states.drawn) * scores[low]
    step = scores[high] - scores[low]

    def up_to(point: int) -> int:
        taken = np.minimum((point - least) // step, last)
        return (least + taken * step)[taken >= first].max()

    return np.array([up_to(point) for point in k.tolist()], dtype=np.int64)
