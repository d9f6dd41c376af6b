"""Drawing a single test's null law, with its observed value and the tail counted."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import stats

from ..._laws.base import Law
from ..._laws.quadratic import Quadratic
from ..._laws.scale import Scale
from ..._numerics import LOG_2
from ..._types import Logs, Mask, Reals
from ..run.outcome import Null
from .picture import Bars, Shaded, Stems, outline, shaded_tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = math.log(0.04)  # of the peak; a lower tail is lost on a linear scale
_SAME = 3e-3  # the logs of two probabilities that are each bounded to 0.1%
_FEW_STEMS = 30  # leave room for large heads
_LAW, _TAIL, _NORMAL = "0.7", "C3", "C0"


class Reported(NamedTuple):
    """What a result says, and the name of the quantity whose law it keeps."""

    statistic: float
    logpvalue: float
    method: str
    quantity: str


class _Heights(NamedTuple):
    """From logs to the vertical axis, which starts at `base`."""

    in_logs: bool
    base: float

    @classmethod
    def fitting(cls, logs: Logs, counted: Mask) -> "_Heights":
        if logs[counted].max(initial=-np.inf) >= logs.max() + _VISIBLE:
            return cls(in_logs=False, base=0.0)
        shown = logs[logs > -np.inf] / math.log(10)
        return cls(in_logs=True, base=shown.min() - 0.5 - 0.05 * np.ptp(shown))

    def __call__(self, logs: Logs) -> Reals:
        return logs / math.log(10) if self.in_logs else np.exp(logs)


def draw_null(null: Null, reported: Reported, ax: "Axes") -> None:
    law, scale, shaded = null.laws.row(0), null.scale, shaded_tails(null)
    shape, label = outline(null, shaded), _tail_label(null, shaded)
    if isinstance(shape, Stems):
        heights, ends = _draw_stems(ax, shape, scale, shaded, label), shape.points[[0, -1]] + 0.0
        # A density becomes a probability over the distance from one point to the next.
        gaps = np.gradient(shape.points) if len(shape.points) > 1 else np.ones(1)
        measure, width = "probability", np.average(gaps, weights=np.exp(shape.logs)) * scale.unit
    else:
        heights, ends = _draw_bars(ax, shape, scale, shaded, label), shape.cuts[[0, -1]] + 0.5
        measure, width = "density", 1.0
    if law.top:
        x = scale.value(np.linspace(ends[0], ends[1], 400))
        name, log_density = _usual_approximation(law, scale, x)
        curve = heights(log_density + math.log(width))
        ax.plot(x, curve, color=_NORMAL, linewidth=1, label=f"{name} approximation")
    observed = float(scale.value(np.array(null.k)))
    label = f"observed: {observed:.7g}"
    if abs(reported.statistic - observed) > 1e-9 * abs(observed) + scale.slack * scale.unit:
        label += f" (statistic {reported.statistic:.6g})"
    ax.axvline(observed, color="k", linestyle="--", linewidth=1, label=label, zorder=0.5)
    ax.set(xlabel=reported.quantity, ylabel=f"log₁₀ {measure}" if heights.in_logs else measure)
    ax.set_title(_title(null, reported, shaded), fontsize="medium")
    base = heights.base
    ax.set_ylim(base, base + 1.25 * (ax.get_ylim()[1] - base))  # room for the legend
    ax.legend(fontsize="small", loc="upper center", ncols=2, framealpha=1)


def _usual_approximation(law: Law, scale: Scale, x: Reals) -> tuple[str, Logs]:
    """Return the name of the large-sample law, and its log density."""
    mean = scale.value(np.array(law.mean))
    if isinstance(law, Quadratic):
        # With one degree of freedom the density is infinite at 0, so the curve starts beyond that.
        return "chi-squared", stats.chi2.logpdf(np.where(x > 0.05, x, np.nan), mean)
    return "normal", stats.norm.logpdf(x, mean, math.sqrt(law.variance) * scale.unit)


def _draw_stems(ax: "Axes", stems: Stems, scale: Scale, shaded: Shaded, label: str) -> _Heights:
    counted = shaded.holds(stems.points)
    heights = _Heights.fitting(stems.logs, counted)
    for rows, color, name in ((~counted, _LAW, "null distribution"), (counted, _TAIL, label)):
        if rows.any():
            x, y = scale.value(stems.points[rows]), heights(stems.logs[rows])
            ax.vlines(x, heights.base, y, color=color)
            size = 6 if len(stems.points) < _FEW_STEMS else 3
            ax.plot(x, y, "o", color=color, markersize=size, label=name, clip_on=False)
    return heights


def _draw_bars(ax: "Axes", bars: Bars, scale: Scale, shaded: Shaded, label: str) -> _Heights:
    logs, edges = bars.logs - np.log(np.diff(bars.cuts) * scale.unit), scale.value(bars.cuts + 0.5)
    heights = _Heights.fitting(logs, shaded.holds(bars.cuts[1:]))
    base, y = heights.base, np.maximum(heights(logs), heights.base)
    ax.stairs(y, edges, baseline=base, fill=True, color=_LAW, label="null distribution")
    for ends in (-np.inf, shaded.last), (shaded.first - 1, np.inf):
        part = np.clip(edges, *scale.value(np.array(ends) + 0.5))
        if part[0] < part[-1]:
            ax.stairs(y, part, baseline=base, fill=True, color=_TAIL, label=label)
            label = "_the other tail"
    return heights


def _tail_label(null: Null, shaded: Shaded) -> str:
    last, first = null.scale.value(np.array(shaded[:2]))
    parts = [f"≤ {last:.7g}"] * (shaded.last >= 0)
    parts += [f"≥ {first:.7g}"] * (shaded.first <= null.laws.row(0).top)
    return f"P({' or '.join(parts)}) = {_show(shaded.log_chance)}"


def _title(null: Null, reported: Reported, shaded: Shaded) -> str:
    """The result's own p-value, and how it stands to the shaded probability."""
    title = (
        f"{'mid-p' if null.tails.midp else 'p'} = {_show(reported.logpvalue)} ({reported.method})"
    )
    if reported.method not in ("exact", "bounded"):
        return f"{title}, an approximation" + "; red is the true tail" * shaded.is_sure
    is_doubled = null.tails.alternative == "two-sided" and not null.tails.by_distance
    twice = "twice " * is_doubled
    if null.tails.midp:
        return f"{title}: {twice}the red, with half of the observed value"
    is_red = abs(reported.logpvalue - shaded.log_chance - LOG_2 * is_doubled) <= _SAME
    return f"{title}: {twice}the probability in red" if is_red else title


def _show(log: float) -> str:
    if log > math.log(1e-300) or not math.isfinite(log):
        return f"{math.exp(log):.3g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:.0f}"
