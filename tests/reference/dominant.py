"""Tests on a huge tie group with a few other items, in fractions.

Rational scores are exact. The others come from mpmath, to eighty digits where their sums can
nearly tie, and are then held as fractions too.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import product

import mpmath

TIE = Fraction(1, 10**70)  # sums this close are equal
_LISTED = 50  # ranks of a group; the mean of more comes from a formula


def _fraction(x):
    sign, mantissa, exponent, _ = mpmath.mpf(x)._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** exponent


def _real(x):
    return mpmath.mpf(x.numerator) / x.denominator


@cache
@mpmath.workdps(90)
def _quantile(rank, size):
    if 2 * rank > size + 1:
        return -_quantile(size + 1 - rank, size)
    return _fraction(mpmath.sqrt(2) * mpmath.erfinv(_real(Fraction(2 * rank) / (size + 1) - 1)))


@cache
@mpmath.workdps(30)
def _expected_order(rank, size):
    if 2 * rank >= size + 1:
        return -_expected_order(size + 1 - rank, size) if 2 * rank > size + 1 else Fraction(0)
    centre, r = _real(_quantile(rank, size)), _real(Fraction(rank))
    sd = mpmath.sqrt(r * (size + 1 - r) / size**3) / mpmath.npdf(centre)
    points = [centre + sd * step / 3 for step in range(-150, 45)]
    logs = [
        (r - 1) * mpmath.log(mpmath.ncdf(z))
        + (size - r) * mpmath.log1p(-mpmath.ncdf(z))
        - z * z / 2
        for z in points
    ]
    weights = [mpmath.exp(log - max(logs)) for log in logs]
    return _fraction(mpmath.fdot(points, weights) / mpmath.fsum(weights))


@cache
@mpmath.workdps(90)
def _savage(rank, size):
    return _fraction(mpmath.harmonic(size) - mpmath.harmonic(_real(Fraction(size - rank))) - 1)


def _siegel_tukey(rank, size):
    if rank % 1:
        return Fraction(_siegel_tukey(rank // 1, size) + _siegel_tukey(rank // 1 + 1, size), 2)
    pairs_low, pairs_high = rank // 2, (size - rank) // 2
    return min(4 * pairs_low + rank % 2, 4 * pairs_high + 2 + (size - rank) % 2, size)


SCORES = {
    "wilcoxon": lambda rank, size: rank,
    "van_der_waerden": _quantile,
    "normal": _expected_order,
    "median": lambda rank, size: int(2 * rank > size + 1),
    "savage": _savage,
    "mood": lambda rank, size: (rank - Fraction(size + 1, 2)) ** 2,
    "klotz": lambda rank, size: _quantile(rank, size) ** 2,
    "ansari": lambda rank, size: min(rank, size + 1 - rank),
    "siegel_tukey": _siegel_tukey,
    "conover": lambda rank, size: rank**2,
}


@cache
@mpmath.workdps(25)
def _klotz_total(size):
    """The ends rank by rank, and the rest by the Euler-Maclaurin formula."""
    first, half = 60, _real(Fraction(size + 1))
    z = _real(_quantile(first, size))
    ends = sum(_quantile(rank, size) ** 2 for rank in range(1, first))
    integral = half * (mpmath.mpf(1) / 2 - mpmath.ncdf(z) + z * mpmath.npdf(z))
    slopes = mpmath.taylor(lambda r: 2 * mpmath.erfinv(2 * r / half - 1) ** 2, first, 5)
    corrections = z * z / 2 - slopes[1] / 12 + slopes[3] / 120 - slopes[5] / 252
    return 2 * (ends + _fraction(integral + corrections))


TOTALS = {
    "wilcoxon": lambda n: n * (n + 1) // 2,
    "van_der_waerden": lambda n: 0,
    "normal": lambda n: 0,
    "median": lambda n: n // 2,
    "savage": lambda n: 0,
    "mood": lambda n: Fraction(n * (n * n - 1), 12),
    "klotz": _klotz_total,
    "ansari": lambda n: (n + 1) ** 2 // 4,
    "siegel_tukey": lambda n: n * (n + 1) // 2,
    "conover": lambda n: n * (n + 1) * (2 * n + 1) // 6,
}


def rank_scores(family, counts, ties="average"):
    """Each tie group's score. One group may be huge: it has whatever the others leave."""
    size, score = sum(counts), SCORES[family]
    firsts = [1 + sum(counts[:group]) for group in range(len(counts))]
    if ties == "midrank":
        middles = (first + Fraction(count - 1, 2) for first, count in zip(firsts, counts))
        return [Fraction(score(rank, size)) for rank in middles]
    totals = [
        sum(score(rank, size) for rank in range(first, first + count)) if count <= _LISTED else None
        for first, count in zip(firsts, counts)
    ]
    if None in totals:
        totals[totals.index(None)] = TOTALS[family](size) - sum(filter(None, totals))
    return [Fraction(total) / count for total, count in zip(totals, counts)]


@mpmath.workdps(90)
def logrank_scores(times, events, counts, weights="logrank"):
    """The score of each entry of a frequency table."""
    scores, survival, prentice = [Fraction(0)] * len(times), Fraction(1), Fraction(1)
    for now in sorted(set(times)):
        at_risk = sum(count for time, count in zip(times, counts) if time >= now)
        failed = sum(c for time, event, c in zip(times, events, counts) if time == now and event)
        prentice *= Fraction(at_risk, at_risk + failed)
        weight = {
            "logrank": 1,
            "gehan-breslow": at_risk,
            "tarone-ware": _fraction(mpmath.sqrt(at_risk)),
            "peto-peto": survival,
            "prentice": prentice,
        }[weights]
        survival *= 1 - Fraction(failed, at_risk)
        for i, (time, event) in enumerate(zip(times, events)):
            if time >= now:
                scores[i] += weight * ((time == now and event) - Fraction(failed, at_risk))
    return scores


def _stratum_law(scores, counts, taken):
    """The chance of each sum, less the observed one."""
    size, m, dominant = sum(counts), sum(taken), counts.index(max(counts))
    others = [group for group in range(len(counts)) if group != dominant]
    few, law = size - counts[dominant], Counter()
    for draw in product(*(range(counts[group] + 1) for group in others)):
        ways = math.prod(math.comb(counts[group], y) for group, y in zip(others, draw))
        ways *= math.perm(m, sum(draw)) * math.perm(size - m, few - sum(draw))
        changes = ((y - taken[g]) * (scores[g] - scores[dominant]) for g, y in zip(others, draw))
        law[sum(changes)] += Fraction(ways, math.perm(size, few))
    return law


def pvalue(strata, alternative, two_sided="double", midp=False):
    """Each stratum is its groups' scores, their counts, and how many of each are in x."""
    law = {0: Fraction(1)}
    for stratum in strata:
        sums = Counter()
        for (a, p), (b, q) in product(law.items(), _stratum_law(*stratum).items()):
            sums[a + b] += p * q
        law = sums

    def at_least(excess):
        shares = ((excess(value) >= -TIE, excess(value) > TIE, p) for value, p in law.items())
        return sum(p * (Fraction(weak + strict, 2) if midp else weak) for weak, strict, p in shares)

    if alternative != "two-sided":
        return at_least(lambda value: value if alternative == "greater" else -value)
    if two_sided == "distance":
        mean = sum(value * p for value, p in law.items())
        return at_least(lambda value: abs(value - mean) - abs(mean))
    return min(2 * at_least(lambda value: value), 2 * at_least(lambda value: -value), 1)
