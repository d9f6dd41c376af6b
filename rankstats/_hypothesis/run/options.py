"""The keywords that every test takes, checked once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from scipy import stats

from ..._errors import check_choice, check_flag, check_integer
from ..._methods.approximate.normal import NormalMethod
from ..._methods.base import Method
from ..._methods.names import resolve
from ..._samples.sample import Data, Sample
from .asymptotic import ScipyNormal
from .processes import usable_cores
from .pvalues import TailRule

TestMethod: TypeAlias = "str | Method | stats.PermutationMethod"
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
TwoSided: TypeAlias = Literal["double", "distance"]
# An entry for each sample or, with `groups`, one column beside the values.
PerSample: TypeAlias = Sequence[Data | None] | Data | None
Workers: TypeAlias = int | Callable[..., Iterable[object]]


@dataclass(frozen=True)
class Options:
    tails: TailRule
    method: "Method | ScipyNormal | stats.PermutationMethod"
    nan_policy: str
    keepdims: bool
    digits: int | None
    workers: Workers
    progress: bool

    def with_alternative(self, alternative: str) -> "Options":
        return replace(self, tails=self.tails._replace(alternative=alternative))


def check_options(
    alternative: object,
    method: object,
    nan_policy: object,
    keepdims: object,
    two_sided: object,
    midp: object,
    digits: object,
    workers: object,
    progress: object,
    asymptotic: ScipyNormal | None = None,
) -> Options:
    """`asymptotic` is what that name means in a test that SciPy has too."""
    tails = TailRule(
        check_choice("alternative", alternative, ("two-sided", "less", "greater")),
        check_choice("two_sided", two_sided, ("double", "distance")) == "distance",
        check_flag("midp", midp),
    )
    if asymptotic and isinstance(method, str) and method.lower() in ("asymptotic", "approx"):
        method = asymptotic
    elif not isinstance(method, stats.PermutationMethod):
        method = resolve(method)
    return Options(
        tails,
        method,
        check_choice("nan_policy", nan_policy, ("propagate", "omit", "raise")),
        check_flag("keepdims", keepdims),
        None if digits is None else check_integer("digits", digits, 1),
        _check_workers(workers),
        check_flag("progress", progress),
    )


def without_continuity(options: Options) -> Options:
    if isinstance(options.method, NormalMethod):
        return replace(options, method=NormalMethod(continuity=False))
    return options


def check_digits_apply(sample: Sample) -> None:
    if sample.kind not in ("numbers", "durations"):
        raise ValueError(
            f"`digits` applies to numbers and durations; `{sample.name}` has {sample.kind}."
        )


def _check_workers(workers: object) -> Workers:
    if callable(workers):
        return workers
    try:
        return usable_cores() if workers == -1 else check_integer("workers", workers, 1)
    except ValueError:
        raise ValueError(
            "`workers` must be a positive integer, -1 for every core, or a map-like callable; "
            f"got {workers!r}."
        ) from None
