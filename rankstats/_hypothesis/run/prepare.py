"""From the two samples as given to rows that can be tested."""

from functools import partial

from ..._methods.base import Method
from ..._samples.entries import arrange_counted, read_sample
from ..._samples.rounding import round_significant
from ..._samples.rows import Axis, Rows, arrange
from ..._samples.sample import Data, Sample, comparable
from ..._samples.tagged import arrange_tagged
from .asymptotic import ScipyNormal
from .options import Options, PerSample, check_digits_apply


def prepare_pair(
    x: Data, y: Data, counts: PerSample, axis: Axis, options: Options, least_total: int = 2
) -> tuple[Rows, list[Sample]]:
    samples = comparable(read_sample("x", x), read_sample("y", y))
    counted = counts is not None or any(sample.sparse for sample in samples)
    place = partial(arrange_counted, samples, counts) if counted else partial(arrange, samples)
    rows = place(axis, options.nan_policy, keepdims=options.keepdims, least_total=least_total)
    return _rounded(rows, samples[0], options.digits), samples


def prepare_tagged(x: Data, y: Data, axis: Axis, options: Options, **tags: object) -> Rows:
    if tags["strata"] is not None and not isinstance(options.method, Method | ScipyNormal):
        raise ValueError(
            "`method` PermutationMethod cannot permute inside `strata`. Use method='auto'."
        )
    samples = comparable(read_sample("x", x), read_sample("y", y))
    rows = arrange_tagged(samples, tags, axis, options.nan_policy, keepdims=options.keepdims)
    return _rounded(rows, samples[0], options.digits)


def _rounded(rows: Rows, sample: Sample, digits: int | None) -> Rows:
    if not digits:
        return rows
    check_digits_apply(sample)
    return rows.map(lambda *arrays: [round_significant(a, digits) for a in arrays])
