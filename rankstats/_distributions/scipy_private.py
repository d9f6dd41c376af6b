"""Every name that we take from SciPy and that it does not document. Nothing else imports one."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import CensoredData, rv_discrete
from scipy.stats._distn_infrastructure import _ShapeInfo, rv_discrete_frozen

from .._types import Reals

Arguments: TypeAlias = tuple[ArrayLike, ...]
Keywords: TypeAlias = dict[str, ArrayLike]
FrozenBase: Any = rv_discrete_frozen


def positive_integer_shape(name: str) -> object:
    """The description that `scipy.stats.make_distribution` and `scipy.stats.fit` ask for."""
    return _ShapeInfo(name, integrality=True, domain=(1, np.inf), inclusive=(True, False))


def parse_arguments(
    dist: rv_discrete, args: Arguments, kwds: Keywords
) -> tuple[Arguments, ArrayLike]:
    """The shapes and the location, bound as SciPy binds them."""
    shapes, loc, _ = dist._parse_args(*args, **kwds)
    return shapes, loc


def censored_parts(data: CensoredData) -> tuple[Reals, Reals]:
    """The observed values and the right-censored ones."""
    return data._uncensored, data._right
