"""The sections that the distributions' functions share in their docstrings."""

import inspect
from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable[..., object])

_FIRST_ARGUMENTS = {
    "k": "array_like\n    Values of the statistic.",
    "x": "array_like\n    Values of the statistic.",
    "q": "array_like\n    Probabilities, from 0 to 1.",
    "confidence": "array_like\n    Probabilities, from 0 to 1.",
    "order": "int\n    The order, up to 64.",
    "moments": 'str, default: "mv"\n    Letters from "mvsk".',
    "size": "int or tuple of int, optional\n    The shape of the result.",
    "random_state": "int, Generator or RandomState, optional\n    The seed or the source.",
}
_SIZES = """*args, **kwds : array_like
    The sizes, if the distribution has any, and ``loc``, which shifts it. They broadcast, and
    invalid ones give NaN."""
_METHOD = """method : str or method object, optional
    By default the one that the distribution was frozen with, or else "auto".

    - "auto": the exact value where that is quick. Otherwise a value between guaranteed bounds that
      differ by at most 0.1%, or failing that the saddlepoint approximation with a warning. A
      distribution that has no bounded method uses a series or a simulation, as `kendalltau` does.
    - "exact", or `ExactMethod`: the exact value. If that needs too much work or memory, the call
      raises `ExactTooLargeError`.
    - "bounded", or `BoundedMethod`: the best estimate between guaranteed bounds.
    - "simulated", or `SimulatedMethod`: an unbiased estimate.
    - "saddlepoint", "edgeworth", "gaussian-polynomial", "beta-polynomial", "normal", or the method
      objects for these: approximations, whose errors `compare` shows."""
ONE = "float or ndarray"
SEVERAL = "float or ndarray, or a tuple of them"
POINTS = """values, probabilities : ndarray
    The values are in increasing order. Each sample size must be a single number, not an array. If
    there are over a million values, or they take too long to list, the call raises
    `ExactTooLargeError`."""
PAIR = "low, high : float or ndarray"


def with_sections(returns: str = ONE) -> Callable[[_Function], _Function]:
    """Add Parameters, as the signature has them, and Returns."""

    def decorate(function: _Function) -> _Function:
        names = inspect.signature(function).parameters
        entries = [f"{name} : {text}" for name, text in _FIRST_ARGUMENTS.items() if name in names]
        entries += [_SIZES] * ("args" in names) + [_METHOD] * ("method" in names)
        parameters = ["Parameters\n----------", *entries, ""] if entries else []
        sections = *parameters, "Returns\n-------", returns
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *sections, ""])
        return function

    return decorate
