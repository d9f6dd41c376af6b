"""Four formulas for the integrand of fourier.py, and the sum over its angles.

At the frequency omega and the angle phi = 2 pi * step / angle_count, the integrand is

    exp(-i (omega origin + phi quota)) * product over the items of (1 - p + p exp(i theta)),

where theta = omega * score + phi. Its mean over the angles is the characteristic function of the
outcomes that meet the quota (D6). The formulas differ in speed and in accuracy:

- by powers: each group's factor is raised to its count, which suits most laws;
- by logarithms: slow, but accurate however large the counts are;
- by series: groups that are nearly always out, or in, add up in a few power sums (D15);
- by pooling: very many groups are replaced by a quadrature rule (D14).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ...._laws.groups import Groups, Signs, centre
from ...._numerics import EPSILON, chunks, log_product, ragged_ranges
from ...._types import Complexes, Indices, Mask, Reals, Scores
from ..budget import COMPLEX_LOG, MERGE, MULTIPLY, PHASOR, WORD
from ..kernels.products import Factors, Powers, product_at
from ..kernels.roots import angles, phasors
from . import pooling
from .exponential_sums import NodeGrid, least_sums_work, sums_at
from .jensen import ChosenNodes

TYPICAL_ANGLES = 24  # how many values of phi matter at one node
_TERM = 120  # the work at one (omega, phi) that does not depend on the groups
_SERIES_GROUPS = 15  # the series costs as much as the powers of so many groups
_POOLED_GROUPS = 300  # and a rule as much as so many
# With fewer groups or terms than these, pricing a shortcut costs more than it could save.
_FEWEST_TO_POOL = 100
_FEWEST_FOR_SERIES = 20
_FEWEST_TERMS_FOR_SERIES = 2000
_MAX_MODULUS = 64  # the widest usual gap between scores that pooling follows
_LOPSIDED = 2.5  # the |log-odds| from which a group's logarithm is a short series
_SERIES_MARGIN = 3  # added to the precision, for the sum of the nodes' weights
_PRECISE_FACTORS = 200_000  # so many of the weightiest factors get logarithms if counts are large
_HARMLESS_ERROR = 200 * EPSILON  # a formula with a smaller relative error needs no such help
_ENTRIES_AT_ONCE = 1 << 17  # so many stay in the cache


class Places(NamedTuple):
    """Pairs (omega, phi). Pair i is at the node nodes[owner[i]] and the angle numbered steps[i]."""

    nodes: Indices
    owner: Indices
    steps: Indices


TermsAt: TypeAlias = Callable[[Places], Complexes]


class Formula(NamedTuple):
    """One way to evaluate the integrand, priced but not yet set up."""

    work: float
    width: float  # array entries for each (omega, phi)
    error: float  # relative (D26)
    prepare: Callable[[], TermsAt]


class TiltedItems(NamedTuple):
    """Groups under a tilt, for a transform of K - `centre` that may be off by exp(-precision)."""

    groups: Groups
    s: float
    logit: float  # of an item with score 0
    count_variance: float
    centre: int
    precision: float

    def logits(self, scores: Scores) -> Reals:
        return self.logit - self.s * scores


def series_length(total_odds: float, largest_odds: float, precision: float) -> int:
    """Return how many terms bring the series of the sum of log(1 + odds) within exp(-precision).

    The odds are complex, and these are the total and the largest of their moduli (D15).
    """
    return max(math.ceil((precision + math.log(total_odds)) / -math.log(largest_odds)), 1)


class Integrand:
    """The formulas for one set of tilted items. `memory` limits the series' spectra, in bytes."""

    def __init__(self, items: TiltedItems, grid: NodeGrid, angle_count: int, memory: float) -> None:
        groups = items.groups
        self.items = items
        self.grid = grid
        self.period = grid.period
        self.angle_count = angle_count
        self.memory = memory
        self.scores = groups.scores
        self.counts = groups.counts
        self.logits = items.logits(self.scores)
        self.is_signs = isinstance(groups, Signs)
        # Signs have only the angle 0, at which the number of items drawn makes no difference.
        self.quota = groups.quota or 0
        self.origin = items.centre + groups.base
        self.middle = centre(groups)
        self.error_by_logs = 8 * EPSILON * math.sqrt(1 + items.count_variance)

    @cached_property
    def lopsided(self) -> Mask:
        return np.abs(self.logits) > _LOPSIDED

    def least_term_cost(self) -> float:
        """Return a low guess at the work for one term, before the nodes are known."""
        even_groups = len(self.scores) - int(np.count_nonzero(self.lopsided))
        groups = min(len(self.scores), even_groups + _SERIES_GROUPS, _POOLED_GROUPS)
        return _TERM + MULTIPLY * groups

    def cheapest(self, nodes: Indices, terms: float) -> Formula:
        """Return the formula with the least work for so many terms at these nodes."""
        groups = len(self.scores)
        formulas = [self._by_powers(len(nodes), terms)]
        if groups >= _FEWEST_TO_POOL:
            formulas.append(self._by_pooling(nodes, terms))
        series_may_pay = groups >= _FEWEST_FOR_SERIES and terms > _FEWEST_TERMS_FOR_SERIES
        if series_may_pay and self.lopsided.any():
            formulas.append(self._by_series(len(nodes), terms))
        return min(formulas, key=lambda formula: formula.work)

    def _phase(self, places: Places, origin: int, quota: int) -> Reals:
        """Return -(omega * origin + phi * quota) at each place."""
        by_node = angles(places.nodes, origin, self.period)[places.owner]
        return -by_node - angles(places.steps, quota, self.angle_count)

    def _theta(self, places: Places, scores: Scores) -> Reals:
        """Return omega * score + phi in [-pi, pi], with a row for each place."""
        phi = angles(places.steps, 1, self.angle_count)
        theta = angles(places.nodes[:, None], scores, self.period)[places.owner] + phi[:, None]
        return theta - 2 * math.pi * np.rint(theta / (2 * math.pi))

    def by_logs(self) -> Formula:
        """Return the formula that adds up logarithms, which is slow but accurate."""

        def evaluate(places: Places) -> Complexes:
            logs = log_product(self.logits, self._theta(places, self.scores), self.counts)
            return np.exp(logs + 1j * self._phase(places, self.origin, self.quota))

        return Formula(math.inf, len(self.scores), self.error_by_logs, lambda: evaluate)

    def _product_of_powers(self, members: Mask | slice) -> TermsAt:
        rates = special.expit(self.logits[members])
        factors = Factors(self.scores[members], rates, Powers(self.counts[members]))

        def evaluate(places: Places) -> Complexes:
            nodes, owner, steps = places
            return product_at(factors, nodes, self.period, owner, steps, self.angle_count)

        return evaluate

    def _power_work(self, groups: int, node_count: int, terms: float) -> float:
        return terms * (groups * MULTIPLY + _TERM) + PHASOR * node_count * groups

    def _power_error(self, members: Mask | slice) -> float:
        """Return the relative error: a factor's rounding is multiplied by its count."""
        return EPSILON * math.sqrt(16 + float(self.counts[members] @ self.counts[members]))

    def _by_powers(self, node_count: int, terms: float) -> Formula:
        """Return the formula that raises each group's factor to its count."""

        def prepare() -> TermsAt:
            product = self._product_of_powers(slice(None))

            def evaluate(places: Places) -> Complexes:
                return product(places) * phasors(self._phase(places, self.origin, self.quota))

            return evaluate

        groups = len(self.scores)
        work = self._power_work(groups, node_count, terms)
        return Formula(work, groups, self._power_error(slice(None)), prepare)

    @cached_property
    def _rare_odds(self) -> Reals:
        """The odds of each group's less likely state: taken or left out."""
        return np.exp(-np.abs(self.logits))

    def _series_length(self, side: Mask) -> int:
        if not side.any():
            return 0
        odds = self._rare_odds[side]
        precision = self.items.precision + _SERIES_MARGIN
        return series_length(float(odds @ self.counts[side]), odds.max(), precision)

    def _series(self, side: Mask, length: int, node_count: int) -> TermsAt:
        """Return the function that sums log(1 + odds exp(i theta)) over some groups' items."""
        odds = self._rare_odds[side]
        scores = self.scores[side] - self.middle
        power_sums = [
            sums_at(-self.counts[side] * (-odds) ** k / k, scores, k, self.grid, node_count)
            for k in range(length, 0, -1)
        ]

        def evaluate(places: Places) -> Complexes:
            turn = phasors(-self._phase(places, self.middle, 1))
            total = np.zeros_like(turn)
            for power_sum in power_sums:  # Horner's rule
                total = (total + power_sum(places.nodes)[places.owner]) * turn
            return total

        return evaluate

    def _by_series(self, node_count: int, terms: float) -> Formula:
        """Return the formula that takes the lopsided groups by their series, and the others by
        powers.
        """
        even = ~self.lopsided
        mostly_out = self.logits < -_LOPSIDED
        mostly_in = self.logits > _LOPSIDED
        out_length = self._series_length(mostly_out)
        in_length = self._series_length(mostly_in)
        lopsided_counts = self.counts[self.lopsided]
        lopsided_odds = self._rare_odds[self.lopsided]

        def prepare() -> TermsAt:
            product = self._product_of_powers(even)
            out_series = self._series(mostly_out, out_length, node_count)
            in_series = self._series(mostly_in, in_length, node_count)
            log_all_as_usual = -float(lopsided_counts @ np.log1p(lopsided_odds))
            # Items that are mostly in count as taken. Leaving one out turns the other way.
            origin = self.origin - int(self.counts[mostly_in] @ self.scores[mostly_in])
            quota = self.quota - int(self.counts[mostly_in].sum())

            def evaluate(places: Places) -> Complexes:
                logs = log_all_as_usual + 1j * self._phase(places, origin, quota)
                if out_length:
                    logs += out_series(places)
                if in_length:
                    logs += in_series(places).conj()
                return np.exp(logs) * product(places)

            return evaluate

        work = self._power_work(int(even.sum()), node_count, terms)
        work += terms * (PHASOR + MULTIPLY * (out_length + in_length))
        work += out_length * least_sums_work(int(mostly_out.sum()), self.grid, node_count)
        work += in_length * least_sums_work(int(mostly_in.sum()), self.grid, node_count)
        if 2 * WORD * self.grid.points * (out_length + in_length) > self.memory / 2:
            work = math.inf
        error = self._power_error(even) + 16 * EPSILON * float(lopsided_odds @ lopsided_counts)
        return Formula(work, even.sum() + 8, error, prepare)

    def _drift(self, nodes: Indices, modulus: int) -> Reals:
        """Return each frequency less the nearest multiple of 2 pi / modulus."""
        return angles(nodes, modulus, self.period) / modulus

    def _by_pooling(self, nodes: Indices, terms: float) -> Formula:
        """Return the formula that takes logarithms over a rule, in place of the groups."""
        # With very many groups, every peak is near a multiple of 2 pi over their usual gap.
        usual_gap = int(np.bincount(np.minimum(np.diff(self.scores), _MAX_MODULUS)).argmax())
        s = self.items.s
        rates = {q: s + np.abs(self._drift(nodes, q)).max() for q in (1, usual_gap)}
        size, modulus = min((pooling.pooled_size(self.scores, q, rates[q]), q) for q in rates)

        def prepare() -> TermsAt:
            rule = pooling.pool(self.scores, self.counts, modulus, rates[modulus])
            centre_logits = self.items.logits(rule.centres)

            def evaluate(places: Places) -> Complexes:
                centre_theta = self._theta(places, rule.centres)
                singular = rule.singular(centre_logits, centre_theta)
                logs = 1j * self._phase(places, self.origin, self.quota)
                if singular.any():
                    logs += self._unpooled_logs(places, singular[rule.bin_of])
                drift = self._drift(places.nodes, modulus)[places.owner, None, None]
                theta = centre_theta[:, ~singular, None] + drift * rule.offsets
                logits = centre_logits[~singular, None] - s * rule.offsets
                counts = rule.counts[~singular]
                logs += log_product(logits.ravel(), theta.reshape(len(theta), -1), counts.ravel())
                return np.exp(logs)

            return evaluate

        work = terms * size * COMPLEX_LOG + MERGE * len(self.scores)
        return Formula(work, size, self.error_by_logs, prepare)

    def _unpooled_logs(self, places: Places, members: Mask) -> Complexes:
        """Return the logarithm of the product over some groups, taken one by one."""
        scores = self.scores[members]
        logits = self.logits[members]
        counts = self.counts[members]
        nodes = places.nodes[places.owner]
        logs = np.empty(len(nodes), dtype=complex)
        for part in chunks(len(nodes), len(scores)):
            some = Places(nodes[part], np.arange(part.stop - part.start), places.steps[part])
            logs[part] = log_product(logits, self._theta(some, scores), counts)
        return logs


def integrate_angles(
    integrand: Integrand, quick: Formula, chosen: ChosenNodes
) -> tuple[Complexes, Reals]:
    """Return the characteristic function at each node, and an estimate of its rounding error.

    If the `quick` formula loses many digits, the weightiest nodes are taken by logarithms.
    """
    nodes = chosen.nodes
    lengths = chosen.window.lengths
    precise = np.zeros(len(nodes), dtype=bool)
    if quick.error > max(_HARMLESS_ERROR, 4 * integrand.error_by_logs):
        affordable = _PRECISE_FACTORS // int(lengths.max() * len(integrand.scores))
        precise[np.argsort(-chosen.shares)[:affordable]] = True

    values = np.empty(len(nodes), dtype=complex)
    noise = np.empty(len(nodes))
    for formula, wanted in ((integrand.by_logs(), precise), (quick, ~precise)):
        members = np.flatnonzero(wanted)
        if not len(members):
            continue
        evaluate = formula.prepare()
        for part in chunks(len(members), int(lengths.mean() * formula.width), _ENTRIES_AT_ONCE):
            own = members[part]
            owner, steps = ragged_ranges(chosen.window.first[own], lengths[own])
            terms = evaluate(Places(nodes[own], owner, steps))
            terms /= integrand.angle_count
            starts = lengths[own].cumsum() - lengths[own]
            values[own] = np.add.reduceat(terms, starts)
            noise[own] = formula.error * np.sqrt(np.add.reduceat(np.abs(terms) ** 2, starts))
    return values, noise
