"""Tails of a frozen law at one point after another, from cached pages of neighbouring points.

A page costs little more than a point. The first call takes its page too, so that no answer
depends on the calls before it.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._errors import with_default_float_errors
from .._laws.base import Law, Transformable
from .._laws.scale import Scale
from .._methods.names import METHODS
from .._types import Reals
from .family import LawFamily
from .scipy_private import Arguments, Keywords

_PAGE = 256
_MAX_TOP = 2**24  # in a wider support, two calls rarely meet in one page
_SCALARS = (int, float, np.integer)


@lru_cache(maxsize=64)
def _quick_law(
    dist: LawFamily, /, *args: ArrayLike, **kwds: ArrayLike
) -> tuple[Law, Scale, float] | None:
    """Return the law, its scale and its shift, if it is of a kind whose tails are always quick."""
    _, (loc,), laws = dist._broadcast(args, kwds)
    for law, scale, _ in laws:
        if isinstance(law, Transformable) and law.top <= _MAX_TOP:
            return law, scale, loc[0]
    return None


@lru_cache(maxsize=512)
@with_default_float_errors
def _page(law: Law, index: int, *, upper: bool) -> tuple[Reals, Reals]:
    k = np.arange(index * _PAGE, min((index + 1) * _PAGE, law.top))
    answer = METHODS["exact"]._evaluator(law, bulk=True).tail(k, upper)
    return answer.probability(law), answer.log


def tail_from_page(
    dist: LawFamily, args: Arguments, kwds: Keywords, x: object, *, upper: bool
) -> tuple[np.float64, np.float64] | None:
    """The exact probability and its logarithm, if everything is a scalar inside the support."""
    if not isinstance(x, _SCALARS) or not -(2**53) < x < 2**53 or not dist.numargs:
        return None
    if not all(isinstance(each, _SCALARS) for each in (*args, *kwds.values())):
        return None
    if not (found := _quick_law(dist, *args, **kwds)):  # type: ignore[arg-type]
        return None
    law, scale, loc = found
    if not 0 <= (position := scale.position(np.array(float(x) - loc))) < law.top:
        return None
    index, place = divmod(int(position), _PAGE)
    probabilities, logs = _page(law, index, upper=upper)
    return probabilities[place], logs[place]
