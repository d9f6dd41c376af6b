"""Small numerical kernels that keep their relative accuracy."""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy import special

from ._compiled.choice import twinned
from ._types import (
    Array,
    Complexes,
    Counts,
    Indices,
    Integers,
    Ints,
    Logs,
    Mask,
    Numbers,
    Reals,
    Scores,
)

EPSILON = 2.0**-52  # of double precision
ROUGH_EPSILON = 2.0**-23  # of single precision
LOG_2 = math.log(2)
LOG_MAX_COUNT = 650  # a count held as a float stays below exp of this, with room for sums
_LOG_CANCELS = 1000  # logarithms beyond this lose more than 1e-13 in a difference
_MAX_PASCAL = 256  # rows; for small arrays a table is twenty times quicker than Stirling's series
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def chunks(count: int, width: int = 1, elements: int = 1 << 16) -> Iterator[slice]:
    """Slices of `count` rows, few enough at a time for temporaries to stay in the cache."""
    rows = max(1, elements // max(width, 1))
    return (slice(start, min(start + rows, count)) for start in range(0, count, rows))


def parts_by_size(sizes: Array, most: float) -> list[slice]:
    """Slices whose sizes add up to about `most`."""
    starts = run_starts((sizes.cumsum() - sizes) // most).tolist()
    return list(map(slice, starts, [*starts[1:], len(sizes)]))


def safe_log(x: Numbers) -> Logs:
    """log(x), and -inf for x <= 0."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0.0))


def log_complement(log_p: Numbers) -> Logs:
    """log(1 - p) from log(p)."""
    log_p = np.minimum(log_p, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(log_p > -LOG_2, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def log_sum(logs: Logs, axis: int = -1) -> Logs:
    """`scipy.special.logsumexp` without its overhead, which exceeds a small p-value's cost."""
    peak = np.maximum(logs.max(axis=axis, keepdims=True, initial=-np.inf), -1e300)
    return safe_log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def log_sums_by(owner: Indices, logs: Logs, count: int) -> Logs:
    """`log_sum` of each of `count` owners' entries."""
    peaks = np.full(count, -1e300)
    np.maximum.at(peaks, owner, logs)
    return safe_log(np.bincount(owner, np.exp(logs - peaks[owner]), count)) + peaks


def exp_series(terms: Array) -> Array:
    """Return the Taylor coefficients of exp(f), from those of f along the first axis; f(0) is 0."""
    slopes = (terms.T * np.arange(len(terms))).T
    found = np.ones_like(slopes)
    for k in range(1, len(terms)):
        found[k] = (slopes[1 : k + 1] * found[k - 1 :: -1]).sum(0) / k
    return found


def log_series(terms: Reals) -> Reals:
    """Return the Taylor coefficients of log(f), from those of f along the first axis; f(0) is 1."""
    slopes = np.zeros_like(terms)
    for k in range(1, len(terms)):
        slopes[k] = k * terms[k] - (slopes[1:k] * terms[k - 1 : 0 : -1]).sum(0)
    return (slopes.T / np.maximum(np.arange(len(terms)), 1)).T


def log_beta_cdf(a: Numbers, b: Numbers, x: Reals) -> Logs:
    """Return the log cdf of a beta law. It stays finite, and close, where the cdf underflows."""
    logs = safe_log(special.betainc(a, b, x))
    if (tiny := (logs < -LOG_MAX_COUNT) & (x > 0)).any():
        a, b, x = (np.broadcast_to(each, logs.shape)[tiny] for each in (a, b, x))
        # The terms of the incomplete beta function's series fall off about geometrically.
        leading = special.xlogy(a, x) + special.xlog1py(b, -x) - np.log(a) - special.betaln(a, b)
        logs[tiny] = leading - np.log1p(-x * (a + b) / (a + 1))
    return logs


_SMALL_STIRLING = np.array(
    [0.0] + [math.log(math.factorial(n) / n**n) + n - LOG_ROOT_2PI for n in range(1, 20)]
)


def _stirling_rest(n: Integers) -> Numbers:
    """log(n!) - n log(n) + n - log(2 pi) / 2 for integers n >= 1."""
    r = 1 / n / n
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / n
    if isinstance(n, int):
        return _SMALL_STIRLING[n] if n < 20 else series + math.log(n) / 2
    return np.where(n < 20, _SMALL_STIRLING[np.minimum(n, 19)], series + np.log(n) / 2)


def log_binomial_peak(n: Integers, k: Integers) -> Numbers:
    """log P(X = k) for X ~ Binomial(n, k/n) and 0 < k < n."""
    return _stirling_rest(n) - _stirling_rest(k) - _stirling_rest(n - k) - LOG_ROOT_2PI


@cache
def _log_pascal() -> Logs:
    """Entry [n, k + 1] is log C(n, k), with -inf on either side."""
    ways = np.zeros((_MAX_PASCAL + 1, _MAX_PASCAL + 3))
    ways[0, 1] = 1
    for n in range(1, _MAX_PASCAL + 1):
        np.add(ways[n - 1, 1:], ways[n - 1, :-1], out=ways[n, 1:])
    logs = safe_log(ways)
    logs.flags.writeable = False
    return logs


def log_choose(n: Integers, k: Integers) -> Logs:
    """log C(n, k). Differences of log-gamma lose digits when k is much less than n."""

    def interior(k: Integers, rest: Integers) -> Reals:
        entropy = k * np.log1p(rest / k) + rest * np.log1p(k / rest)
        return entropy + log_binomial_peak(k + rest, k)

    if isinstance(n, int) and isinstance(k, int) and 0 < k < n:
        return interior(k, n - k)
    if (n if isinstance(n, int) else n.max(initial=0)) <= _MAX_PASCAL:
        return _log_pascal()[n, np.minimum(np.maximum(k + 1, 0), _MAX_PASCAL + 2)]
    k = np.minimum(k, n - k)
    value = interior(np.maximum(k, 1), np.maximum(n - k, 1))
    return np.where(k > 0, value, np.where(k == 0, 0.0, -np.inf))


def log_binomial(n: Integers, k: Integers, quota: Integers, size: Integers) -> Logs:
    """log P(X = k) for X ~ Binomial(n, quota / size), with 0 < quota < size < 2**31.

    It is measured from the law's peak, so no term is much larger than the result. After Loader
    (2000), Fast and accurate computation of binomial probabilities.
    """
    possible = (k >= 0) & (k <= n)
    k = np.clip(k, 0, n)
    n = np.asarray(n)
    rest = n - k
    inside = (k > 0) & (k < n)
    peak = log_binomial_peak(np.where(inside, n, 2), np.where(inside, k, 1)) * inside
    excess = (k * size - n * quota) / np.maximum(n, 1)  # exact in integers, where it cancels
    fall = special.xlog1py(k, excess / quota) + special.xlog1py(rest, -excess / (size - quota))
    return np.where(possible, peak - fall, -np.inf)


def log_hypergeometric(size: int, quota: int, n: Integers, k: Integers) -> Logs:
    """The log chance that `quota` items drawn from `size` hold k of a given n."""
    if quota in (0, size):
        return np.where(k == (n if quota else 0), 0.0, -np.inf)
    both = log_binomial(n, k, quota, size) + log_binomial(size - n, quota - k, quota, size)
    return both - log_binomial_peak(size, quota)


def log_choose_ratio(n: Integers, k: Integers, size: int, quota: int) -> Logs:
    """log(C(n, k) / C(size, quota)), which keeps its digits where both are vast."""
    ways = log_choose(n, k)
    if size >= 2**31 or ways.max() < _LOG_CANCELS:
        return ways - log_choose(size, quota)
    # So many of the other items are taken, and so many are left.
    taken = quota - k
    left = size - quota - (n - k)
    others = taken * math.log1p((size - quota) / quota) + left * math.log1p(quota / (size - quota))
    return log_binomial(n, k, quota, size) - others - log_binomial_peak(size, quota)


def _log_pmf_from_ratios(log_ratios: Logs) -> Logs:
    """A log-concave law from log(p[i + 1] / p[i]), summed outwards from its mode."""
    mode = np.count_nonzero(log_ratios > 0)
    logs = np.zeros(len(log_ratios) + 1)
    logs[mode + 1 :] = log_ratios[mode:].cumsum()
    logs[:mode] = -log_ratios[:mode][::-1].cumsum()[::-1]
    return logs - math.log(np.exp(logs).sum())


def log_binomial_pmf(n: int, logit: float, low: int, high: int) -> Logs:
    """A binomial law on low..high, which must hold practically all its mass."""
    k = np.arange(low, high)
    return _log_pmf_from_ratios(np.log((n - k) / (k + 1)) + logit)


def bernstein_radius(variance: Numbers, precision: Numbers) -> Reals:
    """Return how far a sum of independent 0/1 variables strays to one side with a chance below
    exp(-precision) (D2).
    """
    precision = np.minimum(precision, 1e9)  # an infinite one would give NaN for no variance
    return precision / 3 + np.sqrt(precision * precision / 9 + 2 * precision * variance)


def bernstein_log_chance(variance: Numbers, distance: Numbers) -> Logs:
    """Return a bound on the log chance that it strays so far to one side. This inverts the radius
    (D2).
    """
    return -np.square(distance) / (2 * (variance + np.abs(distance) / 3) + 1e-300)


def exact_dot(counts: Counts, values: Ints) -> int:
    """A dot product of int64 arrays that cannot overflow, for counts that sum below 2**31."""
    return (int(counts @ (values >> 31)) << 31) + int(counts @ (values & (2**31 - 1)))


def least_draw(counts: Counts, quota: int) -> Ints:
    """How many items each group gives when `quota` are taken from the left."""
    return np.minimum(np.maximum(quota - counts.cumsum(-1) + counts, 0), counts)


def first_sums(scores: Scores, counts: Counts, drawn: Counts, row: Indices | None = None) -> Ints:
    """For each of `drawn`, the sum of that many items from the left of its own `row`.

    By default `drawn` has a row for each row of the scores.
    """
    if scores.ndim == 1:
        return first_sums(scores[None], counts[None], drawn[None])[0]
    row = np.arange(len(scores))[:, None] if row is None else row
    return sums_from_left(scores, counts, drawn.ravel(), (row + 0 * drawn).ravel()).reshape(
        drawn.shape
    )


@twinned
def sums_from_left(scores: Scores, counts: Counts, drawn: Counts, row: Indices) -> Ints:
    """`first_sums` for a flat list of questions."""
    through = counts.cumsum(-1)
    sums = (counts * scores).cumsum(-1)
    every = np.arange(len(scores))[:, None]
    lift = int(through.max()) + 1
    drawn = np.minimum(drawn, through[:, -1][row])
    group = (through + every * lift).ravel().searchsorted(drawn + row * lift)
    return sums.take(group) - (through.take(group) - drawn) * scores.take(group)


def ragged_ranges(starts: Indices, lengths: Counts) -> tuple[Ints, Ints]:
    """The ranges start..start + length - 1 end to end, after the index of each one's owner."""
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - (lengths.cumsum() - lengths))[owner]


def renumbered(numbers: Indices, count: int) -> tuple[Mask, Ints]:
    """Which of the numbers below `count` occur, and each one's place among those."""
    used = np.zeros(count, dtype=bool)
    used[numbers] = True
    return used, (used.cumsum() - 1)[numbers]


def run_starts(ordered: Array) -> Ints:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1]))[: len(ordered)])


def find_roots(
    step_at: Callable[[Array, Array], tuple[Array, Array]], start: Reals, reach: Numbers
) -> Reals:
    """Newton's method on many monotone functions at once, with bisection as its safeguard.

    `step_at(x, rows)` gives the Newton steps of those rows and whether each is final. A step
    is at most `reach` plus ten times |x|. No row's iterates depend on another row's.
    """
    roots = np.array(start, dtype=float)
    rows = np.arange(len(roots))
    x = roots.copy()
    low = x - np.inf
    high = x + np.inf
    reach = reach + 0 * x
    for _ in range(200):
        step, final = step_at(x, rows)
        limit = reach + 10 * np.abs(x)
        moved = x + np.minimum(np.maximum(step, -limit), limit)
        final = final | (moved == x)
        roots[rows] = moved
        if final.all():
            break
        low = np.where(step > 0, x, low)
        high = np.where(step < 0, x, high)
        # A step across most of the bracket is the start of an oscillation.
        wild = np.abs(moved - x) > 0.75 * (high - low)
        if wild.any():
            moved[wild] = (low[wild] + high[wild]) / 2
        going = ~final
        rows, x, low, high, reach = (a[going] for a in (rows, moved, low, high, reach))
    return roots


def log_product(logits: Reals, theta: Reals, counts: Array) -> Complexes:
    """Return, for each row of `theta`, the log of the product of (1 - p + p exp(i theta))**counts.

    p has these log-odds. The result is accurate for huge counts, and the counts may be fractions.
    """
    rare = special.expit(-np.abs(logits))
    versine = 2 * np.sin(theta / 2) ** 2
    modulus = np.log1p(np.maximum(-2 * rare * (1 - rare) * versine, -1 + 1e-16)) / 2
    phase = np.arctan2(rare * np.sin(theta), 1 - rare * versine)
    # Counting the rarer side keeps the phase continuous in theta.
    phase = np.where(logits > 0, theta - phase, phase)
    return (modulus * counts).sum(-1) + 1j * (phase * counts).sum(-1)
