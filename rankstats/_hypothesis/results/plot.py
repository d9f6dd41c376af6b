"""The picture of a single test's null law, with its observed value and the tail counted."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ..._laws.base import Law
from ..._methods.base import Evaluator
from ..._methods.bounded.method import BoundedMethod
from ..._numerics import log_complement
from ..._types import Indices, Logs, Reals
from ..run.outcome import Null

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SDS = 4.5  # shown on each side of the mean
_MAX_STEPS = 200  # so few lattice points get a bar each
_BINS = 60  # otherwise
_FAR_TAIL = math.log(1e-3)  # a smaller tail is invisible on a linear scale
_NOISE = 1e-7  # two tails this close, relatively, have nothing between them
_METHOD = BoundedMethod(rtol=0.02)  # finer than the eye


def draw_null(null: Null, ax: "Axes", pvalue: float, logpvalue: float) -> None:
    law = null.laws.row(0)
    evaluator, unit = _METHOD._evaluator(law, bulk=True), null.scale.unit
    last, first = _counted(null, evaluator)
    cuts = _cuts(law, null.k, last if last >= null.k else first - 1)
    edges, logs = null.scale.value(cuts + 0.5), _log_masses(evaluator, cuts)
    logs -= np.log(np.diff(cuts) * unit)
    far, x = logpvalue < _FAR_TAIL, np.linspace(edges[0], edges[-1], 400)

    def height(logs: Logs) -> Reals:
        return logs / math.log(10) if far else np.exp(logs)

    base = 0.0
    if far:
        shown = height(logs[logs > -np.inf])
        base = shown.min() - 0.5 - 0.05 * np.ptp(shown)
    heights = np.maximum(height(logs), base)
    ax.stairs(heights, edges, baseline=base, fill=True, color="0.75", label="null law")
    label = f"tail counted, p = {_show_pvalue(pvalue, logpvalue)}"
    for exists, ends in ((last >= 0, (-np.inf, last)), (first <= law.top, (first - 1, np.inf))):
        if exists:
            part = np.clip(edges, *null.scale.value(np.array(ends) + 0.5))
            ax.stairs(heights, part, baseline=base, fill=True, color="C3", label=label)
            label = "_the other tail"
    if law.top:
        mean, sd = null.scale.value(np.array(law.mean)), math.sqrt(law.variance) * unit
        ax.plot(x, height(stats.norm.logpdf(x, mean, sd)), color="C0", label="normal")
    observed = float(null.scale.value(np.array(null.k)))
    ax.axvline(observed, color="k", linestyle="--", linewidth=1, label="observed")
    ax.set(xlabel="statistic", ylabel="log₁₀ density" if far else "density")
    ax.set_ylim(base, base + 1.25 * (ax.get_ylim()[1] - base))  # room for the legend
    ax.legend(fontsize="small", loc="upper center", ncols=2)


def _counted(null: Null, evaluator: Evaluator[Law]) -> tuple[int, int]:
    """The last index of the lower tail that the p-value counts, and the first of the upper."""
    law, side = evaluator.law, null.tails.alternative
    blur = int(law.resolution.blur)
    if side == "two-sided" and null.tails.by_distance:
        low, high = sorted([Fraction(null.k), 2 * law.exact_mean - null.k])
        return math.floor(low) + blur, math.ceil(high) - blur
    last, first = null.k + blur, null.k - blur
    if side == "two-sided":
        below, above = evaluator.tail(np.array([last, first - 1]), np.array([False, True])).log
        side = "less" if below <= above else "greater"
    return (last, law.top + 1) if side == "less" else (-1, first)


def _cuts(law: Law, k: int, through: int) -> Indices:
    """Evenly spaced indices, one of them `through`. A bin runs from after one up to the next."""
    reach = max(_SDS * math.sqrt(law.variance), 1.1 * abs(k - law.mean))
    low, high = max(int(law.mean - reach), 0), min(int(law.mean + reach) + 1, law.top)
    width = 1 if high - low <= _MAX_STEPS else (high - low) // _BINS
    start = low - 1 - (low - 1 - through) % width
    return np.array(range(start, high + width, width))


def _log_masses(evaluator: Evaluator[Law], cuts: Indices) -> Logs:
    """Of the bins, each as a difference of the two tails on its own side of the mean."""
    upper = cuts >= evaluator.law.mean
    near = evaluator.tail(cuts, upper).log
    cdf = np.where(upper, log_complement(near), near)
    outer, inner = np.where(upper[:-1], (near[1:], near[:-1]), (cdf[:-1], cdf[1:]))
    filled = inner > outer + _NOISE
    logs = np.full(len(filled), -np.inf)
    logs[filled] = inner[filled] + log_complement(outer[filled] - inner[filled])
    return logs


def _show_pvalue(pvalue: float, logpvalue: float) -> str:
    if pvalue > 1e-300 or not math.isfinite(logpvalue):
        return f"{pvalue:.3g}"
    exponent, fraction = divmod(logpvalue / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:.0f}"
