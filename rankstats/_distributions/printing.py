"""A distribution as the call that makes it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._laws.base import Law, Summable
from .._laws.groups import Groups
from .._laws.networks.table import corner_table
from .._laws.permuted_sum import PermutedSum
from .._laws.scale import Scale
from .._numerics import exact_dot, least_draw
from .._types import Array, Counts

_MAX_SHOWN = 12  # items of a list; a longer one shows its ends
_END = 3
_DIGITS = 14  # of a score that is recovered from its grid

_Item = TypeVar("_Item")


def show(value: object) -> str:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) <= _MAX_SHOWN:
            return f"[{', '.join(map(show, value))}]"
        return f"[{', '.join([*map(show, value[:_END]), '...', *map(show, value[-_END:])])}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return getattr(value, "__name__", None) or repr(value)


def call(name: str, /, *args: object, **kwds: object) -> str:
    """Arguments that are None are left out."""
    given = [show(value) for value in args if value is not None]
    given += [f"{key}={show(value)}" for key, value in kwds.items() if value is not None]
    return f"{name}({', '.join(given)})"


class _Text(str):
    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class NamedLaw(NamedTuple):
    """A call of a public distribution that has some law, and the scale that it would give it."""

    name: str
    arguments: tuple[object, ...]
    scale: Scale
    takes_loc: bool = True  # if not, a second call shifts it, as in Kendall(x, y)(loc=1)

    def shifted(self, loc: float) -> str:
        if self.takes_loc:
            return call(self.name, *self.arguments, loc=loc or None)
        return call(self.name, *self.arguments) + (call("", loc=loc) if loc else "")


def _least(scale: Scale) -> float:
    return float(scale.value(np.array(0)))


def equivalent_call(law: Law, scale: Scale, names: list[NamedLaw]) -> str:
    """Return a call of a public distribution that has this law. `names` are those that claim it."""
    least = _least(scale)
    if alike := [named for named in names if named.scale.unit == scale.unit]:
        best = next((named for named in alike if _least(named.scale) == least), alike[0])
        loc = least - _least(best.scale)
        return best.shifted(loc if abs(loc) > scale.slack * scale.unit else 0)
    if not law.top:
        return call("LinearRank", [least], 1)
    if isinstance(law, PermutedSum):
        return _permuted_call(law, scale, least)
    if not isinstance(law, Summable):
        greatest = float(scale.value(np.array(law.top)))
        return f"<distribution of {law.size} observations, from {show(least)} to {show(greatest)}>"
    parts = law.summands()
    if len(parts) == 1 and parts[0].quota:
        return _subset_call(parts[0], scale, least)
    if parts[0].quota:
        strata = [_subset_call(part, scale, None) for part in _ends(parts)]
    else:  # a sign draws one of two scores
        weights = shown_scores(parts[0].scores, parts[0].counts) * scale.unit
        strata = [call("LinearRank", [0, weight], 1) for weight in _rounded(weights)]
    shift = call("", loc=_rounded(np.array([least]))[0]) if least else ""
    return call("StratifiedRank", list(map(_Text, strata))) + shift


def _permuted_call(law: PermutedSum, scale: Scale, least: float) -> str:
    """Its constants start at 1, and its scores are moved so that the least sum is `least`."""
    first, second = law.first, law.second
    rise = float(np.diff(first.scores).min())
    constants = 1 + (first.scores - first.scores[0]) / rise
    scores = second.scores * math.ldexp(rise * scale.unit, -law.dropped_bits)
    row, column, counts = corner_table(first.counts, second.counts[::-1])
    bottom = float((constants[row] * scores[::-1][column]) @ counts)
    scores += (least - bottom) / float(constants @ first.counts)
    shown = shown_scores(scores, second.counts), shown_scores(constants, first.counts)
    return call("LinearRank", _rounded(shown[0]), constants=_rounded(shown[1]))


def _subset_call(part: Groups, scale: Scale, least: float | None) -> str:
    """Its scores are moved so that the least sum is `least`, or else 0."""
    quota, steps = part.quota or 0, part.scores - part.scores[0]
    bottom = exact_dot(least_draw(part.counts, quota), steps) * scale.unit
    scores = shown_scores(steps, part.counts) * scale.unit + ((least or 0) - bottom) / quota
    return call("LinearRank", _rounded(scores), quota)


def _ends(items: Sequence[_Item]) -> list[_Item]:
    """Enough of them to print as the whole would."""
    return [*items] if len(items) <= 2 * _MAX_SHOWN else [*items[:_MAX_SHOWN], *items[-_MAX_SHOWN:]]


def shown_scores(scores: Array, counts: Counts) -> Array:
    """As `_ends`: the counts may be billions."""
    groups = _ends(range(len(scores)))
    return scores[groups].repeat(np.minimum(counts[groups], _MAX_SHOWN + 1))


def _rounded(values: Array) -> list[float]:
    decimals = _DIGITS - math.ceil(math.log10(np.abs(values).max() or 1))
    return [round(value, decimals) + 0.0 for value in values.astype(float).tolist()]
