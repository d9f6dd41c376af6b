"""Whether a call repays the loading of the compiled kernels, as judged from its first blocks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

from ..._compiled.choice import LOADING, kernels, wants_twins
from ..._methods.base import Method
from ..._methods.exact.saving import MOST_SAVED, saving
from ..._samples.comparisons import Comparisons
from ..._samples.rows import Rows
from ..._samples.ties import Ties
from ..._types import Array
from .options import Options

_SHARED = 1 / 2  # of the saving, where the tests of a feature share much of their work


def _may_gain(tests: int, options: Options) -> bool:
    is_exact = isinstance(options.method, Method) and options.method._width is not None
    return is_exact and tests * MOST_SAVED >= LOADING


def _saving(ties: Ties, *, signs: bool) -> float:
    """Untied rows share one law, which costs next to nothing."""
    return 0 if ties.untied else float(saving(ties.size - ties.counts.max(-1), signs=signs).sum())


def ranked_blocks(
    rows: Rows,
    rank: Callable[..., Iterable[Ties]],
    options: Options,
    call: ExitStack,
    *,
    signs: bool,
) -> Iterator[tuple[Array, Ties]]:
    """The rows' numbers and ties. From the block that shows it to pay, `call` has the kernels on.

    Blocks may come in order of their ties, so the first does not speak for them all.
    """
    compiled, left, missed = wants_twins(0), rows.count, 0.0
    call.enter_context(kernels(compiled=compiled))
    for numbers, arrays in rows.blocks:
        every = rank(*arrays)
        if not compiled and _may_gain(rows.count, options):
            every = list(every)
            own = sum(_saving(ties, signs=signs) for ties in every)
            if compiled := wants_twins(missed + own * left / len(numbers)):
                call.enter_context(kernels(compiled=True))
            left, missed = left - len(numbers), missed + own
        yield from ((numbers[ties.rows], ties) for ties in every)


def groups_want_twins(first: Callable[[], Comparisons], tests: int, options: Options) -> bool:
    """`first` ranks the first block of features."""
    if wants_twins(0):
        return True
    if not _may_gain(tests, options):
        return False
    return wants_twins(tests * _SHARED * float(saving(first().outside_blocks()).mean()))
