"""Exact probabilities, from a walk that keeps every path that is not settled."""

import math
from collections.abc import Iterator

import numpy as np

from ...._laws.networks.base import ENTRY_WORK, STEP_WORK, Network
from ...._laws.permuted import Permuted
from ...._laws.support import Support, merged_points
from ...._types import Array, Indices, Ints, Logs, Mask, Reals
from ..budget import MILLISECOND, WORD, Limits
from .walker import Walker, WindowChances

FEW_POINTS = 8  # so few are each treated as if they had been asked for alone
_MAX_SHARED = 10  # a walk that serves many points may do the work allowed for so many
_SEARCH_SHARES = 3  # and one that serves a search, for so many
_LOG_FEW_SETTLED = math.log(0.05)
_GRACE = 5 * MILLISECOND  # of work, before which a forecast of the growth is too rough to act on
_ARC_WORDS = 16  # of memory for an arc, besides three for each integer of its state
_PATH_WORDS = 4  # for a path that is made: its total and its chance, and a copy of both
_OLD_PATH_WORDS = 5  # for a path that is extended


def walk_whole(network: Network, low: int, high: int, limits: Limits) -> WindowChances | None:
    """Return the exact chances for a window, or None as soon as they look to be past the limits."""
    left = limits.work - network.step_count * STEP_WORK
    if left < 0:
        return None
    walker = Walker(network, low, high)
    grace = network.step_count * STEP_WORK + _GRACE
    history: list[int] = []
    for number, step in enumerate(network.steps()):
        states = walker.paths.states
        history.append(states.shape[1])
        # Once paths are being settled in earnest, nothing is known of the later steps.
        is_spreading = walker.log_settled.max() < _LOG_FEW_SETTLED and limits.work - left > grace
        growth = network.growth(history) if is_spreading else np.ones(1)
        allowed = left / _steps_like(number, network.step_count, growth)
        arc_work = network.arc_work + step.extra_work + ENTRY_WORK * len(states)
        arc_memory = WORD * (_ARC_WORDS + 3 * len(states))
        arcs = step.arcs(states, min(allowed / arc_work, limits.memory / arc_memory), None)
        if arcs is None:
            return None
        left -= arc_work * len(arcs.source)
        if crossing := walker.cross(step, arcs):
            children = crossing.children
            words = _PATH_WORDS * children.most_merged + _OLD_PATH_WORDS * len(walker.paths.totals)
            is_too_long = arc_work * len(arcs.source) + children.work > allowed
            if is_too_long or WORD * words * max(growth.max(), 1) > limits.memory:
                return None
            left -= children.work
            walker.arrive(crossing)
        if walker.is_done:
            break
    return walker.finish()


def walk_everything(law: Permuted, limits: Limits) -> Support | None:
    """Return all a law's support points with their chances, or None if that is past the limits."""
    margin = int(law.resolution.blur)
    window = walk_whole(law.network(math.inf), -margin, law.top + margin, limits)
    if not window:
        return None
    points, logs = merged_points(window.values, window.logs[0, 1:-1], law.resolution, np.logaddexp)
    return Support(points, logs)


def _steps_like(number: int, step_count: int, growth: Reals) -> float:
    """Return a low guess at the work still to come, as a multiple of this step's.

    The work rises to about half-way and then falls, so the steps up to the mirror image of this
    one cost about as much or more. The growth of the states is a second guide. The greater guess is
    halved, to be safe.
    """
    return max(step_count - 2 * number, float(growth.sum()), 2) / 2


class WalkedTails:
    """Both tails and the pmf of one law, with the interface of `exact.tails.Tails`.

    An error is 0 where the walk fitted the limits, and inf where it did not.
    """

    def __init__(self, law: Permuted, limits: Limits, *, bulk: bool) -> None:
        self.law = law
        self.limits = limits
        self.bulk = bulk
        self.network = law.network(math.inf)
        self.windows: list[WindowChances] = []
        self.failures: list[tuple[int, int]] = []  # windows that were past the limits

    def _new_window(self, low: int, high: int, shares: int) -> WindowChances | None:
        """Return the chances for a window, with the work allowed for so many points."""
        # A wider window is more work, and so is one that is nearer to the mean.
        mean = self.law.mean
        # A search comes back to almost the same point again and again.
        near = self.bulk * math.sqrt(self.law.variance) / 2
        for failed_low, failed_high in self.failures:
            is_wider = low <= failed_low and failed_high <= high
            is_nearer = failed_low - near <= low <= mean or mean <= high <= failed_high + near
            if is_wider or (is_nearer and high - low >= failed_high - failed_low):
                return None
        limits = self.limits._replace(work=self.limits.work * min(shares, _MAX_SHARED))
        if found := walk_whole(self.network, low, high, limits):
            self.windows.append(found)
        else:
            self.failures.append((low, high))
        return found

    def _windows(self, k: Indices) -> Iterator[tuple[Indices, WindowChances]]:
        """Yield places among the points, each time with a window that serves them."""
        # With this margin, one window serves both tails at a point, with or without the point.
        blur = int(self.law.resolution.blur)
        margin = 3 * blur + 1
        points = np.unique(k)
        low = int(points[0])
        high = int(points[-1])
        window = next((own for own in self.windows if own.holds(low - blur, high + blur)), None)
        if not window and self.bulk and self.windows:
            # A caller who comes back for other points is searching, and will want many more.
            window = self._new_window(-margin, self.law.top + margin, _SEARCH_SHARES)
        window = window or self._new_window(low - margin, high + margin, len(points))
        if window:
            yield np.arange(len(k)), window
        elif len(points) > 1:
            for own in _outermost_first(points, self.law.mean):
                if window := self._new_window(int(own.min()) - margin, int(own.max()) + margin, 1):
                    yield np.flatnonzero(np.isin(k, own)), window

    def tail(self, k: Array, upper: Mask) -> tuple[Logs, Reals]:
        """Return the log tails and their errors, for 0 <= k < top."""
        logs = np.full(len(k), np.nan)
        if self.law.resolution.is_lattice:
            # The extreme value has a known chance, however large the law is.
            for side, point in ((False, 0), (True, self.law.top - 1)):
                if (is_end := (k == point) & (upper == side)).any():
                    logs[is_end] = self.law.log_end_mass(upper=side)
        rows = np.flatnonzero(np.isnan(logs))
        for places, window in self._windows(k[rows]) if len(rows) else ():
            logs[rows[places]] = window.tail(k[rows[places]], upper[rows[places]])[0]
        return _with_errors(logs)

    def mass(self, k: Indices) -> tuple[Logs, Reals]:
        """Return the log pmf and its errors."""
        logs = np.full(len(k), np.nan)
        resolution = self.law.resolution
        for places, window in self._windows(k):
            logs[places] = window.mass(resolution.first(k[places]), resolution.last(k[places]))[0]
        return _with_errors(logs)

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """Return the ends of a range around each k on which the cdf is known to be flat."""
        first = k.copy()
        last = k.copy()
        for window in self.windows:
            inside = (k >= window.low) & (k < window.high)
            steps = np.concatenate([[window.low], window.values, [window.high]])
            after = steps.searchsorted(k[inside], "right")
            first[inside] = np.minimum(first[inside], steps[after - 1])
            last[inside] = np.maximum(last[inside], steps[after] - 1)
        return first, last


def _outermost_first(points: Indices, mean: float) -> Iterator[Indices]:
    """Yield sets of the sorted points, from each end towards the mean. Far out a walk is quick, so
    the first sets may succeed where the whole range did not. The sets grow, to keep them few.
    """
    for side in points[points <= mean], points[points > mean][::-1]:
        start = 0
        while start < len(side):
            end = start + 1 if len(side) <= FEW_POINTS else 4 * start + 1
            yield side[start:end]
            start = end


def _with_errors(logs: Logs) -> tuple[Logs, Reals]:
    missed = np.isnan(logs)
    return np.where(missed, -np.inf, logs), np.where(missed, np.inf, 0)
