"""Numbers that are to be added up: scores, doses, and data that are their own scores."""

import numpy as np

from .._types import Array
from .convert import to_sample
from .rounding import as_recorded
from .sample import summable


def finite_vector(name: str, given: object) -> Array:
    """Return the numbers in a form that can be added up. Narrow floats become the decimals that
    they stand for.
    """
    sample = to_sample(name, given)
    (values,) = summable(f"`{name}`", sample.values)
    if values.ndim != 1 or sample.kind != "numbers":
        raise ValueError(
            f"`{name}` must be a 1-D array of numbers; got {sample.kind} of shape {values.shape}."
        )
    masked = sample.masked is not None and sample.masked.any()
    if masked or sample.missing is not None or not np.isfinite(values).all():
        raise ValueError(f"`{name}` must all be finite; got a missing or infinite one.")
    return as_recorded([values[None]], sample.digits)[0][0]


def data_as_scores(arrays: list[Array], names: list[str], digits: int | None) -> list[Array]:
    """Return rows of data in the same form. `digits` are those of the narrowest float type."""
    arrays = summable(" and ".join(f"`{name}`" for name in names), *arrays)
    for name, array in zip(names, arrays):
        if not np.isfinite(array).all():
            raise ValueError(f"`{name}` must be finite for scores='identity'; got an infinity.")
    return as_recorded(arrays, digits)
