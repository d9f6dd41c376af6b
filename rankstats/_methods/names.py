"""The strings that stand for method objects."""

from typing import Any

from .._errors import check_choice
from .auto import AutoMethod
from .base import Method
from .edgeworth import EdgeworthMethod
from .exact.method import ExactMethod
from .gaussian_polynomial import GaussianPolynomialMethod
from .normal import NormalMethod
from .saddlepoint import SaddlepointMethod

METHODS: dict[str, Method] = {
    "auto": AutoMethod(),
    "exact": ExactMethod(),
    "normal": NormalMethod(),
    "asymptotic": NormalMethod(),
    "edgeworth": EdgeworthMethod(),
    "saddlepoint": SaddlepointMethod(),
    "gaussian-polynomial": GaussianPolynomialMethod(),
}


def resolve(method: Any) -> Method:
    if isinstance(method, Method):
        return method
    also = ", or a method object such as SaddlepointMethod()"
    return METHODS[check_choice("method", method, METHODS, also)]
