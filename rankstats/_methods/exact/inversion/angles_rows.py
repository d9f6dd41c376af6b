"""Jobs' cases by a second trapezoid sum, over angles, which wins where many items are drawn.

Scores are measured from their tilted mean. All the cases of a job then share one short period of
sums, and one product at each node and angle. One FFT bounds that product for all the untilted jobs
of an urn (angles_nodes.py).

A job has only a few dozen nodes, so the nodes of many jobs go together in flat arrays. The usual
job is untilted and has small odds, and the products of all those come from angles_series.py. Any
other job has its product taken alone (angles_product.py).
"""

from itertools import compress

import numpy as np
from scipy import fft

from ...._numerics import EPSILON, chunks, parts_by_size, ragged_ranges, renumbered, run_starts
from ...._types import Complexes, Counts, Indices, Mask, Numbers, Reals
from ..budget import MICROSECOND, PASS, PHASOR
from ..kernels.roots import roots
from ..problem_rows import Conditioned
from . import angles_series
from .angles_nodes import (
    JobNodes,
    TiltedUrns,
    choose_frames,
    choose_nodes,
    screen_points,
    wave_numbers,
)
from .angles_product import (
    AT_ONCE,
    MANY_GROUPS,
    MAX_SERIES_LOGIT,
    Frame,
    JobProduct,
    powers_work,
    rule_near_peaks,
    series_length,
)
from .jobs import CaseSums, Jobs, RoomSums

# The work of a call, of a job's own product, and of each job at the least.
_CALL = 700 * MICROSECOND
_JOB_ALONE = 500 * MICROSECOND
_LEAST_JOB = 300 * MICROSECOND
_SCREEN_POINT = 4 * PASS
_POOLED_NODE = 20 * MICROSECOND  # a node's product over a pooled rule, with its share of the rule
_ANGLE = PASS  # at each node, for the FFT over the angles
_CASE = 2 * PHASOR  # at each node

# These bound the memory.
_POINTS_AT_ONCE = 1 << 20  # of the screens
_POINTS_PER_JOB = 1 << 10  # a job's own arrays are counted as this many more points
_TERMS_AT_ONCE = 1 << 17  # power sums

_NOISE = 1.5  # the usual height between the peaks, over the root of the number of items
_SMALL_REST = 1 / 4  # of the items; the whole law then needs several times as many nodes
_LISTED_GROUPS = 6  # the counts from so few are soon listed, if need be under a tilt
# From these standard deviations on, the screen of the whole law costs more than a job.
_WIDE_SD_IF_POOLED = 5000
_WIDE_SD = 50_000


def beats_whole_law(batch: Conditioned) -> Mask:
    """Return the rows for which this is likely to be quicker than `fourier_rows`."""
    whole = batch.whole
    groups = (batch.rest.counts > 0).sum(-1)[whole.urn]
    can_pool = groups > MANY_GROUPS
    is_mostly_one_group = batch.items[whole.urn] < _SMALL_REST * whole.sizes
    is_wide = whole.sd > np.where(can_pool, _WIDE_SD_IF_POOLED, _WIDE_SD)
    shares_rule = can_pool & (whole.share_of_urn < 1)
    return (groups > _LISTED_GROUPS) & (is_wide | is_mostly_one_group | shares_rule)


def least_job_work(batch: Conditioned) -> Reals:
    """Return the least that each row costs here, or inf if this solver does not suit it."""
    return np.where(beats_whole_law(batch), _LEAST_JOB + _CALL / len(batch), np.inf)


def least_work(batch: Conditioned, drawn: Reals) -> Reals:
    """Return a low guess at each row's work, from the number of items that it typically draws."""
    items = batch.items[batch.whole.urn]
    fewer = np.maximum(np.minimum(drawn, items - drawn), 1)
    # Between the peaks the bound is about exp(-depth). Where that is not negligible, nodes remain.
    depth = fewer * (1 + np.log(items / fewer)) / 2 - _NOISE * np.sqrt(fewer)
    uncleared_share = np.exp(np.minimum(-np.log(batch.whole.tolerance) - depth, 0) / 2)
    all_nodes_work = items * fewer * (2 * PHASOR + items * PASS / 4)
    return least_job_work(batch) + uncleared_share * all_nodes_work


def invert(jobs: Jobs, work: Reals) -> CaseSums:
    """Return the sums of the jobs' cases. They are NaN for a job that would exceed its `work`.

    The untilted jobs of an urn must be neighbours.
    """
    found = CaseSums(*np.full((2, len(jobs.drawn)), np.nan))
    points = _screen_points(jobs)
    wave = wave_numbers(jobs)
    firsts = run_starts(wave)
    # A screen may take half of the work that the jobs which share it have between them.
    is_wanted = 2 * _SCREEN_POINT * points[firsts] <= np.add.reduceat(work, firsts)
    ends = np.append(firsts[1:], len(jobs))
    sizes = points[firsts] + _POINTS_PER_JOB * (ends - firsts)
    parts = (sizes.cumsum() - sizes) // _POINTS_AT_ONCE + (~is_wanted).cumsum()
    for part in np.unique(parts[is_wanted]):
        waves = np.flatnonzero(is_wanted & (parts == part))
        together = slice(firsts[waves[0]], ends[waves[-1]])
        cases = jobs.cases_of(together)
        found.values[cases], found.errors[cases] = _Sums(jobs.part(together), work[together]).sums()
    return found


def _screen_points(jobs: Jobs) -> Reals:
    """Return about how many points each job's screen has."""
    scores, counts = jobs.urns
    items = counts.sum(-1)
    mean = (counts * scores).sum(-1) / items
    variance = (counts * (scores - mean[:, None]) ** 2).sum(-1) / items
    return screen_points(variance, np.count_nonzero(counts, axis=-1))[jobs.urn]


class _Sums:
    """The sums over the nodes and the angles, for some jobs whose screens fit in memory."""

    def __init__(self, jobs: Jobs, work: Reals) -> None:
        self.jobs = jobs
        self.work = work
        self.tilted = TiltedUrns(jobs)
        self.frames = choose_frames(jobs, self.tilted)
        centre, first, period = (own.repeat(jobs.case_counts) for own in self.frames[:3])
        room = jobs.room - jobs.drawn * centre
        self.in_room = RoomSums(period, first, room, jobs.s.repeat(jobs.case_counts))
        self.squared_ulps = np.zeros(len(jobs))
        self.is_solved = np.zeros(len(jobs), dtype=bool)

    def sums(self) -> CaseSums:
        jobs = self.jobs
        for chosen in choose_nodes(jobs, self.tilted, self.frames, self.work):
            node_counts = np.bincount(chosen.job, minlength=len(jobs))
            widths = np.bincount(chosen.job, chosen.lengths, len(jobs)) / np.maximum(node_counts, 1)
            angles_work = _ANGLE * self.frames.angle_count
            work_left = self.work - node_counts * (angles_work + _CASE * jobs.case_counts)
            together = (node_counts > 0) & self._suits_series(node_counts, widths, work_left)
            if together.any():
                self._by_series(chosen.take(together[chosen.job]))
            ends = node_counts.cumsum()
            for i in np.flatnonzero((node_counts > 0) & ~together).tolist():
                own = chosen.take(slice(ends[i] - node_counts[i], ends[i]))
                self._alone(i, own, work_left[i])
        scale = np.where(self.is_solved, 1 / self.frames.angle_count, np.nan)
        weights = jobs.weights * scale.repeat(jobs.case_counts)
        errors = EPSILON * np.sqrt(self.squared_ulps).repeat(jobs.case_counts)
        return CaseSums(weights * self.in_room.totals(), weights * errors)

    def _suits_series(self, node_counts: Counts, widths: Reals, work: Reals) -> Mask:
        """Return the jobs for which angles_series.py applies, and is quick enough."""
        jobs = self.jobs
        tilted = self.tilted
        applies = (jobs.s == 0) & (jobs.logit < MAX_SERIES_LOGIT)
        applies &= tilted.largest_score <= angles_series.MAX_SCORE
        shared_points = angles_series.grid_points(tilted.largest_score)
        shared_points //= np.bincount(tilted.wave)[tilted.wave]
        length = series_length(jobs.logit)
        by_series = angles_series.series_work(node_counts, widths, length, shared_points)
        groups = np.array([len(urn.scores) for urn in tilted.urns])[tilted.wave]
        alone = node_counts * powers_work(groups, groups, widths)
        # Over a pooled rule the work hardly depends on the groups, and a vast FFT can lose to it.
        alone = np.where(groups > MANY_GROUPS, np.minimum(alone, node_counts * _POOLED_NODE), alone)
        return applies & (by_series <= np.minimum(work, alone + _JOB_ALONE))

    def _by_series(self, chosen: JobNodes) -> None:
        jobs = self.jobs
        is_used, urn = renumbered(self.tilted.wave[chosen.job], len(self.tilted.urns))
        spectra = angles_series.Spectra(
            [own.spectrum for own in compress(self.tilted.urns, is_used)]
        )
        lengths = series_length(jobs.logit)[chosen.job]
        angle_counts = self.frames.angle_count[chosen.job]
        most_drawn = np.maximum.reduceat(jobs.drawn, jobs.starts)
        lost_ulps = 16 + angles_series.LOST_ULPS * np.maximum(most_drawn, self.tilted.mean_count)
        for part in parts_by_size(lengths, _TERMS_AT_ONCE):
            own = chosen.take(part)
            periods = self.frames.period[own.job]
            logits = jobs.logit[own.job]
            sums = angles_series.power_sums_at(
                spectra, urn[part], own.nodes, periods, logits, lengths[part]
            )
            # The nodes with one number of angles share a matrix product and an FFT.
            for angle_count in np.unique(angle_counts[part]).tolist():
                members = np.flatnonzero(angle_counts[part] == angle_count)
                for some in (members[each] for each in chunks(len(members), angle_count, AT_ONCE)):
                    alike = own.take(some)
                    terms = angles_series.products_from_sums(
                        sums[: lengths[part][some].max(), some],
                        alike.window(angle_count),
                        jobs.log_norm[alike.job],
                    )
                    self._add_jobs(alike, angle_count, terms)
                    self._note(alike, terms, lost_ulps[alike.job])

    def _alone(self, index: int, chosen: JobNodes, work: float) -> None:
        """Sum one job, by a rule near the peaks or by its groups, if that takes at most `work`."""
        job = self.jobs.one(index)
        urn = self.tilted.urns[self.tilted.wave[index]]
        frame = Frame(*(int(column[index]) for column in self.frames))
        angle_count = frame.angle_count
        near, rule = rule_near_peaks(job, urn, frame, chosen.nodes, chosen.window(angle_count))
        products = [(chosen.take(near), JobProduct(job, urn, frame, rule))] if rule else []
        if not rule or not near.all():
            products.append(
                (chosen.take(~near) if rule else chosen, JobProduct(job, urn, frame, None))
            )
        width = int(chosen.lengths.mean()) + 1
        if sum(len(own.nodes) * product.node_work(width) for own, product in products) > work:
            return
        for own, product in products:
            entries = max(angle_count, len(job.drawn), len(product.counts))
            for part in map(own.take, chunks(len(own.nodes), entries, AT_ONCE)):
                terms = product.at(part.nodes, part.window(angle_count))
                values = _by_count(
                    terms, angle_count, np.arange(len(terms)), part.first, job.drawn[:, None]
                )
                self.in_room.add_table(
                    part.nodes, values, self.jobs.cases_of(slice(index, index + 1))
                )
                self._note(part, terms, product.lost_ulps)

    def _add_jobs(self, chosen: JobNodes, angle_count: int, terms: Complexes) -> None:
        """Add the nodes of several jobs to their cases' sums."""
        jobs = self.jobs
        starts = jobs.starts[chosen.job]
        place, case = ragged_ranges(starts, jobs.case_counts[chosen.job])
        values = _by_count(terms, angle_count, place, chosen.first[place], jobs.drawn[case])
        self.in_room.add_list(chosen.nodes, starts, place, case, values)

    def _note(self, chosen: JobNodes, terms: Complexes, lost_ulps: Numbers) -> None:
        """Record that these nodes have been summed, and their rounding errors (D26)."""
        ulps = lost_ulps * np.abs(terms).sum(-1) / np.maximum(chosen.nodes, 1)
        self.squared_ulps += np.bincount(chosen.job, ulps**2, len(self.jobs))
        self.is_solved[chosen.job] = True


def _by_count(
    terms: Complexes, angle_count: int, row: Indices, first: Indices, drawn: Counts
) -> Complexes:
    """Return the sum of terms * exp(-i phi drawn) over a row's angles, which start at step `first`.

    Divided by the number of angles, that is the part of the product in which so many items are
    taken. `row`, `first` and `drawn` broadcast.
    """
    drawn = drawn % angle_count
    values = fft.fft(terms, angle_count).take(row * angle_count + drawn)
    values *= roots(drawn, -first, angle_count)
    return values
