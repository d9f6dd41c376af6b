"""Drawing a single test's null law, with its observed value and the tail counted.

The eye reads a filled area, or a stem's length, as a probability. On a logarithmic scale it is not
one, so there only the tops of the bars or of the stems are drawn.
"""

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
_NEIGHBOURHOODS = 8  # spacing is averaged over an eighth of the stems on each side, to be smooth
_HEADROOM = 1.25  # times the highest point, which leaves room for the legend
_LAW, _TAIL, _NORMAL = "0.6", "C3", "C0"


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
    law = null.laws.row(0)
    shaded = shaded_tails(null)
    shape = outline(null, shaded)
    label = _tail_label(null, shaded)
    if isinstance(shape, Stems):
        heights = _draw_stems(ax, shape, null.scale, shaded, label)
    else:
        heights = _draw_bars(ax, shape, null.scale, shaded, label)
    if law.top:
        _draw_usual_approximation(ax, law, null.scale, shape, heights)
    _mark_observed(ax, null, reported)
    ax.set_xlabel(reported.quantity)
    ax.set_title(_title(null, reported, shaded), fontsize="medium")
    _label_heights(ax, heights, "probability" if isinstance(shape, Stems) else "density")
    ax.legend(fontsize="small", loc="upper center", ncols=2, framealpha=1)


def _draw_stems(ax: "Axes", stems: Stems, scale: Scale, shaded: Shaded, label: str) -> _Heights:
    counted = shaded.holds(stems.points)
    heights = _Heights.fitting(stems.logs, counted)
    size = 6 if len(stems.points) < _FEW_STEMS else 3
    for rows, color, name in ((~counted, _LAW, "null distribution"), (counted, _TAIL, label)):
        if rows.any():
            x = scale.value(stems.points[rows])
            y = heights(stems.logs[rows])
            if not heights.in_logs:
                ax.vlines(x, 0, y, color=color)
            ax.plot(x, y, "o", color=color, markersize=size, label=name, clip_on=False)
    return heights


def _draw_bars(ax: "Axes", bars: Bars, scale: Scale, shaded: Shaded, label: str) -> _Heights:
    logs = bars.logs - np.log(np.diff(bars.cuts) * scale.unit)
    edges = scale.value(bars.cuts + 0.5)
    heights = _Heights.fitting(logs, shaded.holds(bars.cuts[1:]))
    left, right = scale.value(np.array([shaded.last, shaded.first - 1]) + 0.5)
    parts = [
        (np.clip(edges, left, right), _LAW, "null distribution"),
        (np.minimum(edges, left), _TAIL, label),
        (np.maximum(edges, right), _TAIL, label),
    ]
    for own_edges, color, name in parts:
        is_drawn = (np.diff(own_edges) > 0) & (logs > -np.inf)
        if not is_drawn.any():
            continue
        if name in ax.get_legend_handles_labels()[1]:
            name = "_the other tail"  # matplotlib leaves such a label out of the legend
        if heights.in_logs:
            y = np.where(is_drawn, heights(logs), np.nan)
            ax.stairs(y, own_edges, baseline=None, color=color, linewidth=2.5, label=name)
        else:
            ax.stairs(heights(logs), own_edges, fill=True, color=color, label=name)
    return heights


def _draw_usual_approximation(
    ax: "Axes", law: Law, scale: Scale, shape: Stems | Bars, heights: _Heights
) -> None:
    """Beside bars this is a density, and beside stems it is a probability for each of them."""
    if isinstance(shape, Bars):
        x = scale.value(np.linspace(shape.cuts[0], shape.cuts[-1], 400) + 0.5)
        name, logs = _usual_density(law, scale, x)
        style = "-"
    else:
        x = scale.value(shape.points)
        name, logs = _usual_density(law, scale, x)
        # The stems' total probability is shared out in proportion to density times spacing.
        logs += np.log(_spacing(x))
        drawn = np.isfinite(logs)
        logs += np.logaddexp.reduce(shape.logs[drawn]) - np.logaddexp.reduce(logs[drawn])
        style = "x:" if len(x) < _FEW_STEMS else "-"
    ax.plot(x, heights(logs), style, color=_NORMAL, linewidth=1, label=f"{name} approximation")


def _spacing(x: Reals) -> Reals:
    """The mean distance from one point to the next, over each point's neighbourhood."""
    if len(x) == 1:
        return np.ones(1)
    reach = max(len(x) // _NEIGHBOURHOODS, 1)
    first = np.maximum(np.arange(len(x)) - reach, 0)
    last = np.minimum(np.arange(len(x)) + reach, len(x) - 1)
    return (x[last] - x[first]) / (last - first)


def _usual_density(law: Law, scale: Scale, x: Reals) -> tuple[str, Logs]:
    """Return the name of the large-sample law, and its log density."""
    mean = scale.value(np.array(law.mean))
    if isinstance(law, Quadratic):
        # With one degree of freedom the density is infinite at 0, so the curve starts beyond that.
        return "chi-squared", stats.chi2.logpdf(np.where(x > 0.05, x, np.nan), mean)
    return "normal", stats.norm.logpdf(x, mean, math.sqrt(law.variance) * scale.unit)


def _mark_observed(ax: "Axes", null: Null, reported: Reported) -> None:
    scale = null.scale
    observed = float(scale.value(np.array(null.k)))
    label = f"observed: {observed:.7g}"
    if abs(reported.statistic - observed) > 1e-9 * abs(observed) + scale.slack * scale.unit:
        label += f" (statistic {reported.statistic:.6g})"
    ax.axvline(observed, color="k", linestyle="--", linewidth=1, label=label, zorder=0.5)


def _label_heights(ax: "Axes", heights: _Heights, measure: str) -> None:
    """The logarithms are drawn on a plain axis, since the probabilities may underflow."""
    top = heights.base + _HEADROOM * (ax.dataLim.ymax - heights.base)
    ax.set_ylim(heights.base, top)
    if heights.in_logs:
        ax.locator_params(axis="y", integer=True)
        ax.yaxis.set_major_formatter(lambda exponent, _: f"$10^{{{exponent:.0f}}}$")
        ax.grid(axis="y", alpha=0.3)
    # The room for the legend gets no ticks, which could be those of probabilities above 1.
    highest = max(ax.dataLim.ymax, heights(np.zeros(1))[0])
    ax.set_yticks([tick for tick in ax.get_yticks() if heights.base <= tick <= min(highest, top)])
    ax.set_ylabel(f"{measure}, on a logarithmic scale" if heights.in_logs else measure)


def _tail_label(null: Null, shaded: Shaded) -> str:
    last, first = null.scale.value(np.array(shaded[:2]))
    parts = [f"≤ {last:.7g}"] * (shaded.last >= 0)
    parts += [f"≥ {first:.7g}"] * (shaded.first <= null.laws.row(0).top)
    return f"P({' or '.join(parts)}) = {_show(shaded.log_chance)}"


def _title(null: Null, reported: Reported, shaded: Shaded) -> str:
    """The result's own p-value, and below it how that stands to the probability in red."""
    name = "mid-p" if null.tails.midp else "p"
    if null.tails.alternative == "two-sided":
        name = f"two-sided {name}"
    title = f"{name} = {_show(reported.logpvalue)} ({reported.method})"
    relation = _relation_to_red(null, reported, shaded)
    return f"{title}\n{relation}" if relation else title


def _relation_to_red(null: Null, reported: Reported, shaded: Shaded) -> str:
    is_doubled = null.tails.alternative == "two-sided" and not null.tails.by_distance
    red = "twice the probability in red" if is_doubled else "the probability in red"
    log_from_red = shaded.log_chance + LOG_2 * is_doubled
    is_approximate = reported.method not in ("exact", "bounded")
    if null.tails.midp:
        verb = "approximates" if is_approximate else "is"
        return f"This {verb} {red}, with half of the observed value."
    if not is_approximate:
        return f"This is {red}." if abs(reported.logpvalue - log_from_red) <= _SAME else ""
    if not shaded.is_sure:
        return f"This approximates {red}."
    if log_from_red > 0:
        return "This is an approximation. The true p-value is 1."
    return f"The true p-value is {_show(log_from_red)}, which is {red}."


def _show(log: float) -> str:
    if log > math.log(1e-300) or not math.isfinite(log):
        return f"{math.exp(log):.3g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:.0f}"
