"""Sums over a support. A part of it is left out only on a bound that takes the function in."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import ExactTooLargeError
from .._laws.base import Law
from .._laws.permuted import Permuted
from .._laws.support import LOG_LOST, Support
from .._methods.answer import Answer
from .._methods.base import Evaluator
from .._methods.listing import support_of
from .._methods.names import METHODS
from .._numerics import log_sum, safe_log
from .._types import Array, Indices, Ints, Logs, Reals

_MAX_LISTED = 10**7  # probabilities
_MAX_VISITED = 6 * _MAX_LISTED  # values of the function, which are needed much further out
_MAX_POINTS = 10**6  # the most values that `points` returns; so many take a few seconds
_SHORT = 10**5  # a lattice with fewer steps is summed whole
_STRETCHES = 128  # a longer lattice is cut into so many stretches
_PROBES = 4096  # values of the function that stand for the points that a listing has lost
_LOG_NEGLIGIBLE = math.log(1e-13)  # of the terms' total size
_LOG_HOPELESS = -1470  # of a probability: times the largest float, it is below the least

Function: TypeAlias = Callable[[Array], Array]  # of the indices


class _SummedTerms(NamedTuple):
    """Indices, the logs of their probabilities, and the function's values there."""

    k: Indices
    logs: Logs
    values: Array

    @classmethod
    def of(cls, function: Function, k: Indices, logs: Logs) -> "_SummedTerms":
        k, logs = k[logs > -np.inf], logs[logs > -np.inf]
        return cls(k, logs, function(k) if len(k) else np.empty(0))

    @property
    def log_size(self) -> float:
        """Of the sum of the finite terms' absolute values."""
        sizes = np.abs(self.values)
        return float(log_sum(self.logs + safe_log(np.where(sizes < np.inf, sizes, 0))))

    def total(self, log_divisor: float = 0.0) -> np.float64:
        """No probability is formed alone, since it may underflow where its term does not."""
        sizes = np.abs(self.values)
        with np.errstate(over="ignore", invalid="ignore"):
            if not (finite := np.isfinite(sizes)).all():
                return self.values[~finite].sum()
            fractions, powers = np.frexp(np.where(sizes > 0, sizes, 1))
            halves = np.exp((self.logs - log_divisor) / 2)
            scaled = np.ldexp(halves, powers // 2) * np.ldexp(halves, powers - powers // 2)
            return (self.values / np.where(sizes > 0, sizes, 1) * fractions * scaled).sum()


def significant_terms(
    law: Law, function: Function, first: int, last: int, log_divisor: float = 0.0
) -> _SummedTerms:
    """All the terms from `first` to `last` that count in a sum over exp(log_divisor).

    With an infinite divisor only the likely ones count, which suits a function near 1.
    """
    if first > last:
        return _SummedTerms.of(function, np.empty(0, dtype=np.int64), np.empty(0))
    for support in _supports(law):
        if support:
            terms = _listed_terms(law, support, function, first, last)
        else:
            terms = _lattice_terms(law, function, first, last, log_divisor)
        if terms:
            return terms
    raise ExactTooLargeError(
        f"This sums over the support, which is limited to {_MAX_LISTED:.0e} points, and this "
        "distribution has more that could matter. The methods stats, moment and cumulant have no "
        "such limit."
    )


def _supports(law: Law) -> Iterator[Support | None]:
    """The listings to try, cheapest first. None stands for walking the lattice."""
    # Listing the sums beats that if they are far fewer than its steps.
    limit = min(law.top // 100, _MAX_LISTED)
    if listed := support_of(law, limit):
        yield listed
    if law.resolution.is_lattice:
        yield None
    if not listed and limit < _MAX_LISTED and (listed := support_of(law, _MAX_LISTED)):
        yield listed
    if listed and (whole := support_of(law, _MAX_LISTED, prune=False)):
        yield whole


def _log_peak(function: Function, k: Indices) -> float:
    peak = np.abs(function(k)).max() if len(k) else 0.0
    return float(safe_log(peak)) if np.isfinite(peak) else math.inf


def _listed_terms(
    law: Law, support: Support, function: Function, first: int, last: int
) -> _SummedTerms | None:
    k, logs, complete = support
    inside = (k >= first) & (k <= last)
    terms = _SummedTerms.of(function, k[inside], logs[inside])
    if complete:
        return terms
    probes = first + np.arange(_PROBES + 1) * ((last - first) / _PROBES)
    lost = _log_peak(function, np.minimum(probes.astype(np.int64), last)) + LOG_LOST
    return terms if lost < terms.log_size + _LOG_NEGLIGIBLE else None


def _stretches(exact: Evaluator[Law], first: int, last: int, floor: float) -> tuple[Ints, Reals]:
    """Edges that cut up first..last, and a bound on each stretch's log probability.

    The ends are left out where that is below `floor`, and far below the likeliest stretch's.
    """
    while True:
        edges = np.append(np.arange(first, last + 1, (last - first) // _STRETCHES + 1), last + 1)
        upper = edges[:-1] > exact.law.mean
        bounds = exact.tail(np.where(upper, edges[:-1], edges[1:]) - 1, upper).log
        kept = np.flatnonzero(bounds >= min(floor, bounds.max() + 3 * _LOG_NEGLIGIBLE))
        edges, bounds = edges[kept[0] : kept[-1] + 2], bounds[kept[0] : kept[-1] + 1]
        if 2 * len(bounds) > _STRETCHES or edges[-1] - edges[0] <= _SHORT:
            return edges, bounds
        first, last = int(edges[0]), int(edges[-1]) - 1


def _lattice_terms(
    law: Law, function: Function, first: int, last: int, log_divisor: float
) -> _SummedTerms | None:
    """Stretches of the lattice in order of their bounds, until the rest are negligible."""
    exact = METHODS["exact"]._evaluator(law, bulk=True)

    def terms_at(k: Indices) -> _SummedTerms:
        return _SummedTerms.of(function, k, exact.mass(k).log)

    if last - first <= _SHORT:
        return terms_at(np.arange(first, last + 1))
    if min(last - first, 10 * math.sqrt(law.variance)) > _MAX_LISTED:
        return None
    edges, bounds = _stretches(exact, first, last, log_divisor + _LOG_HOPELESS)
    if edges[-1] - edges[0] > _MAX_VISITED:
        return None
    for stretch in range(len(bounds)):
        k = np.arange(*edges[stretch : stretch + 2])
        bounds[stretch] += _log_peak(function, k[law.next_support(k) == k])
    found, log_size, listed = list[_SummedTerms](), -math.inf, 0
    for stretch in np.argsort(-bounds):
        if found and bounds[stretch] <= log_size + _LOG_NEGLIGIBLE - math.log(_STRETCHES):
            break
        if (listed := listed + edges[stretch + 1] - edges[stretch]) > _MAX_LISTED:
            return None
        found.append(terms_at(np.arange(*edges[stretch : stretch + 2])))
        log_size = float(np.logaddexp(log_size, found[-1].log_size))
    return _SummedTerms(*(np.concatenate(column) for column in zip(*found)))


def expectation(
    law: Law, function: Function, first: int, last: int, *, conditional: bool
) -> np.float64:
    """The sum of function(k) P(K = k) from `first` to `last`; if `conditional`, over theirs."""
    if not conditional:
        return significant_terms(law, function, first, last).total()
    log_chance = significant_terms(law, np.ones_like, first, last, math.inf).log_size
    if log_chance == -math.inf:
        return np.float64(np.nan)
    return significant_terms(law, function, first, last, log_chance).total(log_chance)


def entropy(law: Law) -> float:
    logs = significant_terms(law, np.ones_like, 0, law.top, math.inf).logs
    return float(-np.exp(logs) @ logs) + 0.0


def every_point(law: Law) -> tuple[Indices, Reals]:
    """Return the whole support and its probabilities, however small they are."""
    # A walk finds all of a law's points at once, so there is nothing else to try if it fails.
    is_short = law.resolution.is_lattice and law.top < _MAX_POINTS and not isinstance(law, Permuted)
    # Listing the sums beats going through the lattice if they are far fewer than its steps.
    listed = support_of(law, law.top // 100 if is_short else _MAX_POINTS, prune=False)
    if listed and len(listed.points) <= _MAX_POINTS:
        k, masses = listed.points, Answer.exact(listed.logs)
    elif is_short:
        k = np.arange(law.top + 1)
        masses = METHODS["exact"]._evaluator(law, bulk=True).mass(k)
    else:
        raise ExactTooLargeError(
            f"`points` is limited to {_MAX_POINTS:,} values and to a few seconds of work, and this "
            "distribution needs more. Ask pmf or cdf for the values that you want."
        )
    possible = masses.log > -np.inf
    return k[possible], masses.probability(law)[possible]
