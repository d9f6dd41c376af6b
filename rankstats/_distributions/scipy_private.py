"""Every name that we take from SciPy and that it does not document. Nothing else imports one."""

from typing import Any

import numpy as np
from scipy.stats._distn_infrastructure import _ShapeInfo, rv_discrete_frozen

FrozenBase: Any = rv_discrete_frozen


def positive_integer_shape(name: str) -> Any:
    """The description that `scipy.stats.make_distribution` and `scipy.stats.fit` ask for."""
    return _ShapeInfo(name, True, (1, np.inf), (True, False))


def parse_arguments(dist: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> tuple[Any, Any]:
    """The shapes and the location, bound as SciPy binds them."""
    shapes, loc, _ = dist._parse_args(*args, **kwds)
    return shapes, loc
