"""The strings that stand for method objects."""

from typing import TypeAlias

from .._errors import check_choice
from .approximate.beta_polynomial import BetaPolynomialMethod
from .approximate.edgeworth import EdgeworthMethod
from .approximate.gaussian_polynomial import GaussianPolynomialMethod
from .approximate.normal import NormalMethod
from .approximate.saddlepoint import SaddlepointMethod
from .auto import AutoMethod
from .base import Method
from .bounded.method import BoundedMethod
from .exact.method import ExactMethod
from .simulated.method import SimulatedMethod

MethodLike: TypeAlias = str | Method

METHODS: dict[str, Method] = {
    "auto": AutoMethod(),
    "exact": ExactMethod(),
    "bounded": BoundedMethod(),
    "simulated": SimulatedMethod(),
    "normal": NormalMethod(),
    "asymptotic": NormalMethod(),
    "edgeworth": EdgeworthMethod(),
    "saddlepoint": SaddlepointMethod(),
    "gaussian-polynomial": GaussianPolynomialMethod(),
    "beta-polynomial": BetaPolynomialMethod(),
}


def resolve(method: object) -> Method:
    if isinstance(method, Method):
        return method
    also = ", or a method object such as SaddlepointMethod()"
    return METHODS[check_choice("method", method, METHODS, also)]
