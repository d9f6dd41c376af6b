"""The approximations beside the exact tails."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import with_default_float_errors
from .._laws.base import Law
from .._laws.quadratic import Quadratic
from .._methods.answer import Answer
from .._methods.base import Evaluator, Method
from .._methods.names import METHODS, MethodLike, resolve
from .._methods.quantile import quantile
from .._types import Array, Mask, Reals
from . import points
from .extras import import_pandas, new_axes
from .family import real_array
from .frozen import OneDistribution, as_frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_LEVELS = np.array([0.25, 0.1, 0.05, 0.025, 0.01, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10, 1e-12])
_APPROXIMATIONS = ("normal", "edgeworth", "saddlepoint", "gaussian-polynomial", "beta-polynomial")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Tail probabilities by several methods. It prints as a table.

    Attributes
    ----------
    x : ndarray
    upper : ndarray of bool
        Whether the tail at x is P(T >= x); up to the mean it is P(T <= x).
    exact : ndarray
    probability, relative_error : dict of ndarray
        By method. The error is ``probability / exact - 1``, taken from the logarithms.
    unreliable : dict of ndarray
        Where a method broke down. The table marks these with ``*``.
    """

    x: Reals
    upper: Mask
    exact: Reals
    probability: dict[str, Array]
    relative_error: dict[str, Array]
    unreliable: dict[str, Array]

    def __repr__(self) -> str:
        tails = [f"T {'>=' if up else '<='} {x:.12g}" for x, up in zip(self.x, self.upper)]
        columns = [["tail", *tails], ["exact", *(f"{p:.4e}" for p in self.exact)]]
        for name, values in self.probability.items():
            marked = zip(self.relative_error[name], self.unreliable[name])
            columns.append([name, *(f"{p:.4e}" for p in values)])
            columns.append(["error ", *(f"{e:+.1e}{'*' if bad else ' '}" for e, bad in marked)])
        padded = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
        lines = ["  ".join(row).rstrip() for row in zip(*padded)]
        if any(bad.any() for bad in self.unreliable.values()):
            lines.append("* the method breaks down here")
        return "\n".join(lines)

    def to_frame(self) -> DataFrame:
        """The table as a pandas DataFrame, with a row for each point x.

        Returns
        -------
        pandas.DataFrame
            The first columns are ``upper`` and ``exact``. Each method then has three, such as
            ``normal`` for its probability, ``normal_error`` and ``normal_unreliable``.
        """
        columns: dict[str, Array] = {"x": self.x, "upper": self.upper, "exact": self.exact}
        for name, probability in self.probability.items():
            columns[name] = probability
            columns[f"{name}_error"] = self.relative_error[name]
            columns[f"{name}_unreliable"] = self.unreliable[name]
        return import_pandas().DataFrame(columns).set_index("x")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the size of each relative error against the exact level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = new_axes() if ax is None else ax
        for index, (name, errors) in enumerate(self.relative_error.items()):
            for upper, style in ((False, "o-"), (True, "^--")):
                rows = np.flatnonzero((self.upper == upper) & (self.exact > 0))
                rows = rows[self.exact[rows].argsort()]
                label = name if upper == self.upper.all() else None
                if len(rows):
                    sizes = np.where(errors[rows] == 0, np.nan, np.abs(errors[rows]))
                    ax.plot(self.exact[rows], sizes, style, color=f"C{index}", ms=4, label=label)
        if self.upper.any() and not self.upper.all():
            ax.plot([], [], "k^--", ms=4, label="upper tails")
        ax.set(xscale="log", xlabel="exact tail probability")
        ax.set(yscale="log", ylabel="size of the relative error")
        ax.xaxis.set_inverted(True)
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")
        return ax


@with_default_float_errors
def compare(
    dist: OneDistribution,
    x: ArrayLike | None = None,
    methods: MethodLike | Iterable[MethodLike] | None = None,
) -> Comparison:
    """Each method's tail probabilities, and their relative errors against the exact ones.

    Parameters
    ----------
    dist : frozen distribution or LinearRank
        One distribution, small enough for ``method="exact"``.
    x : array_like, optional
        The points. By default the quantiles from 0.25 down to 1e-12, of both tails unless the
        distribution is symmetric by construction. For a sum of squares they are of the upper tail.
    methods : sequence of str or method objects, optional
        By default the approximations that apply to the distribution.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from rankstats import compare, wilcoxon_u
    >>> compare(wilcoxon_u(20, 20), [50, 127], ["normal", "saddlepoint"])
        tail       exact      normal     error   saddlepoint     error
     T <= 50  7.8232e-06  2.6275e-05  +2.4e+00    7.8237e-06  +6.8e-05
    T <= 127  2.4545e-02  2.4932e-02  +1.6e-02    2.4545e-02  -1.4e-06
    """
    law, scale, loc = as_frozen(dist)._one_law()
    exact = METHODS["exact"]._evaluator(law, bulk=True)
    if x is None:
        sides = [False] if law.symmetric else [False, True]
        sides = [True] if isinstance(law, Quadratic) else sides
        at = scale.value(np.unique([quantile(exact, _LEVELS, upper=upper) for upper in sides]))
    else:
        at = real_array("x", x).ravel() - loc
        if np.isnan(at).any():
            raise ValueError("`x` must not contain NaN.")
    position = scale.position(at)
    upper = position > law.mean

    def tails(evaluator: Evaluator[Law]) -> Answer:
        # P(T >= x) is P(T > y) for the last lattice point y before x.
        before = np.ceil(position - scale.slack) - 1 - scale.slack * (not law.resolution.is_lattice)
        shifted = np.where(upper, scale.value(before + 0.5), at) if evaluator.rounds else at
        return points.tail(evaluator, scale, shifted, upper)

    truth = tails(exact)
    if methods is None:
        methods = [name for name in _APPROXIMATIONS if METHODS[name]._applies_to(law)]
    methods = (
        methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    )
    answers = {_label(m): tails(resolve(m)._evaluator(law, bulk=True)) for m in methods}
    with np.errstate(invalid="ignore", over="ignore"):
        errors = {name: np.expm1(answer.log - truth.log) for name, answer in answers.items()}
    return Comparison(
        at + loc,
        upper,
        truth.probability(law),
        {name: answer.probability(law) for name, answer in answers.items()},
        errors,
        {name: answer.doubtful for name, answer in answers.items()},
    )


def _label(method: MethodLike) -> str:
    """The method's name, with the options that differ from the defaults."""
    resolved: Method = resolve(method)
    defaults = vars(METHODS[resolved._name])
    changed = [f"{k}={v!r}" for k, v in vars(resolved).items() if v != defaults[k]]
    return f"{resolved._name}({', '.join(changed)})" if changed else resolved._name
