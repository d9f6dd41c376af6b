"""Exponential tilting of a sum of items, counted from its least value.

Start from the outcome with the least sum. Any other outcome follows from moves: taking an
item that was left out (sign +1) or dropping one that was in (sign -1). K is the total size
of the moves. Every term is positive, so nothing cancels however far out the tail is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._numerics import chunks, find_roots
from .._types import Array, Indices, Integers, Logs, Mask, Numbers, Reals

_TINY = 1e-300
_MAX_ENTRIES = 4096  # more moves are pooled, which keeps a tilt within a millisecond
_BIN_GROWTH = 1.01  # the sizes in a pool differ by at most this ratio


class Expansion(NamedTuple):
    """E exp(-sK) = amplitude(s) exp(cgf(s)) near a saddlepoint. A direct one has amplitude 1."""

    s: Reals
    exponent: Reals  # cgf(s) + s * target
    k2: Reals  # the derivatives of cgf in s
    k3: Reals
    k4: Reals
    log_amplitude: Numbers = 0.0
    a1: Numbers = 0.0  # amplitude' / amplitude
    a2: Numbers = 0.0  # amplitude'' / amplitude
    remainder: Numbers = 0.0  # the amplitude's own relative correction of order 1/N


@dataclass(frozen=True)
class Moves:
    """Independent binomial moves, conditioned (given a quota) on their signs' total.

    Under the tilt (s, shift) a move has log-odds sign * (logit + shift) - s * size.
    The arrays have one row, or a row for each law of a stack.
    """

    size: Reals
    sign: Reals
    count: Reals
    logit: Numbers = 0.0  # a column, if the rows have their own
    quota: Reals | None = None
    unpooled: "Moves | None" = None  # if these are pooled, and so accurate only to about 1e-9

    def take(self, rows: Array | slice) -> "Moves":
        if len(self.size) == 1:
            return self
        quota = None if self.quota is None else self.quota[rows]
        logit = self.logit[rows] if isinstance(self.logit, np.ndarray) else self.logit
        return Moves(self.size[rows], self.sign[rows], self.count[rows], logit, quota)

    def log_odds(self, s: Reals, shift: Reals) -> Logs:
        """Return each move's log-odds, with a row for each tilt."""
        return self.sign * (self.logit + shift[:, None]) - s[:, None] * self.size

    def cgf(self, s: Reals, shift: Reals) -> Reals:
        """Return log E exp(-sK + shift * (signs - quota)), for moves that are not yet conditioned
        on the quota.
        """
        total = np.zeros(len(s))
        p, q = expit([self.logit, -self.logit])
        for part in chunks(self.size.shape[-1], elements=1 << 14):
            sign = self.sign[:, part]
            change = sign * shift[:, None] - s[:, None] * self.size[:, part]
            rate = np.where(sign > 0, p, q)
            growth = rate * np.expm1(np.minimum(change, 700))
            logs = np.log1p(np.maximum(growth, -0.5)) + np.maximum(change - 700, 0)
            if (shrunk := growth < -0.5).any():
                left = np.where(sign > 0, q, p) + rate * np.exp(np.minimum(change, 0))
                logs = np.where(shrunk, np.log(left), logs)
            total += (self.count[:, part] * logs).sum(-1)
        return total if self.quota is None else total - shift * self.quota

    def moments(self, s: Reals, shift: Reals) -> tuple[Reals, Reals, Reals, Reals]:
        """Return four moments under each tilt.

        They are the mean of K, its variance given the signs' total, the slope of its regression on
        that total, and the variance of that total.
        """
        odds = self.log_odds(s, shift)
        moved = self.count * expit(odds)
        spread = moved * expit(-odds)
        sign_variance = spread.sum(-1) + _TINY
        score = self.sign * self.size
        slope = 0 * s if self.quota is None else (spread * score).sum(-1) / sign_variance
        variance = (spread * (score - slope[:, None]) ** 2).sum(-1) + _TINY
        return (moved * self.size).sum(-1) + _TINY, variance, slope, sign_variance

    def balance(self, s: Reals, shift: Reals, tolerance: float) -> Reals:
        """Return, for each s, the shift at which the signs' mean total meets the quota. `shift` is
        a first guess.
        """
        quota = self.quota
        if quota is None:
            return shift

        def step_at(x: Reals, rows: Indices) -> tuple[Reals, Mask]:
            moves = self.take(rows)
            wanted = quota[rows] if len(quota) > 1 else quota
            odds = moves.log_odds(s[rows], x)
            moved = moves.count * expit(odds)
            spread = moved * expit(-odds)
            taking = moves.sign > 0
            up = (moved * taking).sum(-1) + np.maximum(-wanted, _TINY)
            down = (moved * ~taking).sum(-1) + np.maximum(wanted, _TINY)
            slope = (spread * taking).sum(-1) / up + (spread * ~taking).sum(-1) / down
            step = (np.log(down) - np.log(up)) / (slope + 1e-30)
            return step, np.abs(step) * np.sqrt(1 + spread.sum(-1)) < tolerance

        return find_roots(step_at, shift, 4.0)

    def solve(self, target: Array, tolerance: float = 1e-7) -> tuple[Reals, Reals]:
        """Return the tilts (s, shift) whose means are `target`, to tolerance**2 standard deviations
        or so.
        """
        last_s = np.zeros(len(target))
        shift = np.zeros(len(target))
        mean, variance, slope, _ = self.moments(last_s, shift)

        def step_at(s: Reals, rows: Indices) -> tuple[Reals, Mask]:
            moves = self.take(rows)
            guess = shift[rows] + slope[rows] * (s - last_s[rows])
            shift[rows] = moves.balance(s, guess, tolerance)
            last_s[rows] = s
            mean, variance, slope[rows], _ = moves.moments(s, shift[rows])
            step = (np.log(mean) - np.log(target[rows])) * mean / variance
            # A rare large move inflates the variance, so the step itself must be small too.
            settled = np.abs(step) < tolerance * (np.abs(s) + reach[rows] / 4)
            return step, settled & (np.abs(mean - target[rows]) < tolerance * np.sqrt(variance))

        reach = 4 / self.size.max(-1) + np.zeros(len(target))
        start = np.clip(np.log(mean / target) * mean / variance, -reach, reach)
        s = find_roots(step_at, start, reach)
        return s, shift + slope * (s - last_s)

    def expand(self, target: Reals) -> Expansion:
        """Return the saddlepoint expansion at each target."""
        parts = [
            np.broadcast_arrays(*self.take(rows)._expand(target[rows]))
            for rows in chunks(len(target), self.size.shape[-1])
        ]
        return Expansion(*np.concatenate(parts, axis=1))

    def _expand(self, target: Reals) -> Expansion:
        e = self.expand_at(*self.solve(target))
        return e._replace(exponent=e.exponent + e.s * target)

    def expand_at(self, s: Reals, shift: Reals) -> Expansion:
        """Return the expansion at each tilt, with the cgf alone as its exponent.

        Given a quota, it is that of the double saddlepoint. In the names below, g2 to g4 are each
        move's cumulants, and c_ij is a joint cumulant of order i in K and j in the signs, over the
        signs' variance.
        """
        _, k2, slope, d = self.moments(s, shift)
        odds = self.log_odds(s, shift)
        rate = expit(odds)
        miss = expit(-odds)
        g2 = self.count * rate * miss
        g3 = g2 * (miss - rate) * self.sign
        g4 = g2 * (1 - 6 * rate * miss)
        a = slope[:, None] - self.sign * self.size
        aa = a * a
        k3 = (g3 * aa * a).sum(-1)
        k4 = (g4 * aa * aa).sum(-1)
        exponent = self.cgf(s, shift)
        if self.quota is None:
            return Expansion(s, exponent, k2, k3, k4)
        c03, c12, c21, c04, c22 = (g.sum(-1) / d for g in (g3, g3 * a, g3 * aa, g4, g4 * aa))
        pq = np.ravel(expit(self.logit) * expit(-self.logit))
        null_d = self.count.sum(-1) * pq
        return Expansion(
            s,
            exponent,
            k2,
            k3,
            k4 - 3 * c21 * c21 * d,
            log_amplitude=0.5 * np.log(null_d / d),
            a1=-c12 / 2,
            a2=0.75 * c12 * c12 + (c03 * c21 - c22) / 2,
            remainder=(c04 / 8 - 5 * c03 * c03 / 24) / d + (1 - pq) / (12 * null_d),
        )

    def coarsened(self) -> "Moves":
        """Return these moves with those of nearly equal size pooled. A pool keeps its count, mean
        and variance.
        """
        if self.size.shape[-1] <= _MAX_ENTRIES:
            return self
        (size,) = self.size
        (sign,) = self.sign
        (count,) = self.count
        scores = sign * size
        edges = np.expm1(np.arange(0, np.log1p(size.max()), np.log(_BIN_GROWTH)))
        cuts = [[0, (sign < 0).sum()], scores.searchsorted(np.concatenate([-edges, edges + 0.5]))]
        starts = np.unique(np.minimum(np.concatenate(cuts), len(size) - 1))
        deviation = size - np.repeat(size[starts], np.diff(starts, append=len(size)))
        pooled = np.add.reduceat(count, starts)
        weighted = count * deviation
        offset = np.add.reduceat(weighted, starts) / pooled
        squares = np.add.reduceat(weighted * deviation, starts) / pooled
        mean = size[starts] + offset
        sd = np.sqrt(np.maximum(squares - offset**2, 0))
        return replace(
            self,
            size=np.concatenate([mean - sd, mean + sd])[None],
            sign=np.tile(sign[starts], (1, 2)),
            count=np.tile(pooled / 2, (1, 2)),
            unpooled=self,
        )


def can_stack(group_count: int) -> bool:
    """Return whether laws with this many groups are worth evaluating side by side."""
    return group_count <= _MAX_ENTRIES


def free_moves(weights: Array, counts: Array) -> Moves:
    """Return the moves of a sum in which each item has its own fair coin."""
    size, count = np.atleast_2d(weights.astype(float), counts.astype(float))
    return Moves(size, np.ones_like(size), count)


def subset_moves(offsets: Array, counts: Array, chosen: Integers) -> Moves:
    """Return the moves of a sum of `chosen` items, whose `offsets` are their scores less the
    `chosen`-th smallest.
    """
    offsets, count = np.atleast_2d(offsets, counts.astype(float))
    at_boundary = offsets == 0
    wanted = chosen - (count * (offsets < 0)).sum(-1)
    # The items at the boundary start in or out, whichever leaves fewer to move.
    start_in = 2 * wanted > (count * at_boundary).sum(-1)
    dropping = (offsets < 0) | (at_boundary & start_in[:, None])
    odds = np.log(chosen / (count.sum(-1) - chosen))
    logit = odds[:, None] if np.ndim(chosen) else float(odds[0])
    quota = chosen - (count * dropping).sum(-1)
    return Moves(np.abs(offsets).astype(float), 1.0 - 2 * dropping, count, logit, quota)
