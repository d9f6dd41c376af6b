"""Saying which row of a batch caused an error."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from .._types import Array, Indices
from .sample import AxisLabels


def in_row(error: ValueError, number: int) -> ValueError:
    """The error, with the number of the row that caused it. That survives a worker's pickle."""
    vars(error).setdefault("_row", int(number))
    return error


def _within(attempt: Callable[[Array], object], places: Indices, some: Indices) -> object:
    return attempt(places[some])


@contextmanager
def finding_row(numbers: Indices, attempt: Callable[[Array], object]) -> Iterator[None]:
    """After an error on some rows together, marks it with the first that fails on its own.

    `numbers` are those of the rows, and `attempt` does the same work for those at some places.
    """
    try:
        yield
    except ValueError as error:
        if len(numbers) == 1:
            raise in_row(error, numbers[0]) from None
        for half in np.array_split(np.arange(len(numbers)), 2):
            with finding_row(numbers[half], partial(_within, attempt, half)):
                attempt(half)
        raise


@contextmanager
def renumbering_row(numbers: Indices) -> Iterator[None]:
    """Takes an error's mark from a part of a batch, whose rows have these numbers, to the whole."""
    try:
        yield
    except ValueError as error:
        if (number := vars(error).pop("_row", None)) is not None:
            in_row(error, numbers[number])
        raise


def _name_row(number: int, labels: Sequence[AxisLabels]) -> str:
    """A sentence that says where a test stands among these labels; nothing if it is alone."""
    axes = [each.values for each in labels]
    shape = [len(each) for each in axes]
    if np.prod(shape) < 2:
        return ""
    index = [int(place) for place in np.unravel_index(number, shape)]
    names = [each[place] for each, place in zip(axes, index) if not isinstance(each, range)]
    shown = ", ".join(repr(n.item() if isinstance(n, np.generic) else n) for n in names)
    row = index[0] if len(index) == 1 else tuple(index)
    return f" This is in row {row} of the batch" + (f" ({shown})." if names else ".")


@contextmanager
def naming_row(labels: Sequence[AxisLabels]) -> Iterator[None]:
    """Adds that sentence to an error that `in_row` has marked."""
    try:
        yield
    except ValueError as error:
        if (number := vars(error).pop("_row", None)) is not None:
            error.args = (f"{error}{_name_row(number, labels)}",)
        raise
