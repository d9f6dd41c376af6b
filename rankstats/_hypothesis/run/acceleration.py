"""Whether a call repays the loading of the compiled kernels, as judged from its first chunks."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

from ..._compiled.choice import LOADING, kernels, wants_twins
from ..._methods.base import Method
from ..._methods.exact.saving import MOST_SAVED, saving
from ..._samples.comparisons import Comparisons
from ..._samples.rows import Rows
from ..._types import Array
from .design import Design, RankedT
from .options import Options

_SHARED = 1 / 2  # of the saving, where the tests of a feature share much of their work


def _may_gain(tests: int, options: Options) -> bool:
    is_exact = isinstance(options.method, Method) and options.method._width is not None
    return is_exact and tests * MOST_SAVED >= LOADING


def ranked_chunks(
    rows: Rows, design: Design[RankedT], options: Options, call: ExitStack
) -> Iterator[tuple[Array, RankedT]]:
    """Yield the rows' numbers and ties. Once a chunk shows that Numba pays, `call` switches it on.

    Chunks may come in order of their ties, so the first does not speak for them all.
    """
    compiled = wants_twins(0)
    left = rows.count
    missed = 0.0
    call.enter_context(kernels(compiled=compiled))
    for numbers, arrays in rows.chunks:
        every = design.rank(*arrays)
        if not compiled and design.saving and _may_gain(rows.count, options):
            every = list(every)
            own = sum(map(design.saving, every))
            if compiled := wants_twins(missed + own * left / len(numbers)):
                call.enter_context(kernels(compiled=True))
            left -= len(numbers)
            missed += own
        yield from ((numbers[ties.rows], ties) for ties in every)


def groups_want_twins(first: Callable[[], Comparisons], tests: int, options: Options) -> bool:
    """`first` ranks the first chunk of features."""
    if wants_twins(0):
        return True
    if not _may_gain(tests, options):
        return False
    return wants_twins(tests * _SHARED * float(saving(first().outside_largest_groups()).mean()))
