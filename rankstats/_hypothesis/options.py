"""The keywords that every test takes, checked once."""

import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from scipy import stats

from .._errors import check_choice, check_flag, check_integer
from .._methods.names import resolve
from .._methods.normal import NormalMethod
from .._samples.convert import Sample


class Tails(NamedTuple):
    """Which outcomes count as at least as extreme."""

    alternative: str
    by_distance: bool = False
    midp: bool = False


@dataclass(frozen=True)
class ScipyNormal:
    """SciPy's own normal approximation, whose correction is 1/2 or nothing whatever the ties."""

    correction: bool


@dataclass(frozen=True)
class Options:
    tails: Tails
    method: Any  # a Method, a ScipyNormal or a scipy.stats.PermutationMethod
    nan_policy: str
    keepdims: bool
    digits: int | None
    workers: Any
    progress: bool

    def with_alternative(self, alternative: str) -> "Options":
        return replace(self, tails=self.tails._replace(alternative=alternative))


def check_options(
    alternative: Any,
    method: Any,
    nan_policy: Any,
    keepdims: Any,
    two_sided: Any,
    midp: Any,
    digits: Any,
    workers: Any,
    progress: Any,
    scipy_correction: bool | None = None,
) -> Options:
    """`scipy_correction` is given by the tests that SciPy has too."""
    tails = Tails(
        check_choice("alternative", alternative, ("two-sided", "less", "greater")),
        check_choice("two_sided", two_sided, ("double", "distance")) == "distance",
        check_flag("midp", midp),
    )
    scipy_spelling = isinstance(method, str) and method.lower() in ("asymptotic", "approx")
    if scipy_spelling and scipy_correction is not None:
        method = ScipyNormal(scipy_correction)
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


def _check_workers(workers: Any) -> Any:
    if callable(workers):
        return workers
    try:
        return (os.cpu_count() or 1) if workers == -1 else check_integer("workers", workers, 1)
    except ValueError:
        raise ValueError(
            "`workers` must be a positive integer, -1 for every core, or a map-like callable; "
            f"got {workers!r}."
        ) from None
