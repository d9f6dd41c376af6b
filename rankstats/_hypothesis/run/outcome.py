"""What a run of tests leaves for its result."""

from typing import NamedTuple

from ..._laws.base import Laws
from ..._laws.scale import Scale
from ..._samples.sample import AxisLabels
from ..._types import Array, Floats
from .pvalues import TailRule


class Null(NamedTuple):
    """A single test's null law, with its observed index."""

    laws: Laws  # the first of them
    scale: Scale
    k: int
    tails: TailRule


class Context(NamedTuple):
    """What a result keeps beside its fields."""

    labels: list[AxisLabels]
    share: Floats  # the effect size, such as the share of the pairs that favour x
    null: Null | None  # for a single test
    stderr: Floats | None = None  # of the p-values, if any was simulated
    groups: list[object] | None = None  # the samples' labels, if they came from `groups`


class Outcome(NamedTuple):
    statistic: Floats
    pvalue: Floats
    logpvalue: Floats
    zstatistic: Floats
    method: str | Array
    pvalue_bounds: tuple[Floats, Floats]
    context: Context
