"""A result as a pandas DataFrame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._distributions.extras import import_pandas
from ..._samples.sample import AxisLabels
from ..._types import Floats

if TYPE_CHECKING:
    from pandas import DataFrame


def as_frame(
    columns: dict[str, Floats | str],
    labels: Sequence[AxisLabels],
    comparisons: Sequence[tuple[object, object]] = (),
) -> "DataFrame":
    """A row for each comparison, if any, and for each combination of the axes' `labels`."""
    pd = import_pandas()
    shape = [len(comparisons)] * bool(comparisons) + [len(each.values) for each in labels]
    places = np.indices(shape or [1]).reshape(len(shape) or 1, -1)
    levels = []
    for name, side in zip(("group", "other"), zip(*comparisons)):
        if side[0] is not None:
            levels.append(pd.Index(side, name=name, tupleize_cols=False)[places[0]])
    for (values, names), place in zip(labels, places[bool(comparisons) :]):
        level = pd.Index(values if isinstance(values, range) else list(values))[place]
        if len(names) == level.nlevels:
            level = level.set_names(list(names))
        # Beside other levels, labels with several levels of their own stay tuples.
        if len(shape) > 1 and level.nlevels > 1 and any(name is not None for name in names):
            level = level.to_flat_index().set_names([names])
        levels.append(level)
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)
    return pd.DataFrame({name: np.ravel(each) for name, each in columns.items()}, index=index)
