"""What the plots share: axes, colours, words and legends. It changes no global setting."""

from __future__ import annotations

from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, shown
from .._extras import import_extra
from .._results.result import METRICS
from . import _legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette for colour-blind readers, without the yellow that fades on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
# One more than the colours, so that no pair comes twice within the most curves.
_MARKERS = "osD^vPX*"
MOST_CURVES = len(COLOURS) * len(_MARKERS)
_CURVE = "replicaq-curve"
_LONGEST_LABEL = 70

_WORDS = {
    "policy.d": "replicas or choices, d",
    "servers": "servers, N",
    "arrival_rate": "arrival rate",
    **{name: metric.axis for name, metric in METRICS.items()},
}


class Look(NamedTuple):
    color: str
    marker: str


def require(module: str = "matplotlib") -> ModuleType:
    return import_extra(module, "plot", "Plotting")


def axes(ax: object) -> Axes:
    """The given axes, or those of a new pyplot figure."""
    if ax is None:
        ax = require("matplotlib.pyplot").subplots(layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes").Axes):
        raise TypeError(
            f"ax={shown(ax)} is not one matplotlib Axes; give one from plt.subplots(), or None. "
            "Several results go in a list, and other options by name"
        )
    return ax  # type: ignore[return-value]


def next_look(ax: Axes) -> Look:
    """A colour and a marker that no earlier curve on `ax` has."""
    index = sum(artist.get_gid() == _CURVE for artist in ax.artists)
    count = require("matplotlib.artist").Artist()
    count.set(gid=_CURVE, visible=False)
    ax.add_artist(count)
    return Look(COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)])


def check_curves(count: int, remedy: str) -> None:
    if count > MOST_CURVES:
        raise ValueError(
            f"{count:,} curves are more than the {MOST_CURVES} that one plot tells apart; {remedy}"
        )


def words(name: str) -> str:
    return _WORDS.get(name, name)


def plain(label: object) -> str:
    """A user's label, which matplotlib must not read as a formula or hide for its underscore."""
    text = f"{label:g}" if isinstance(label, float) else str(label)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 1]}…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def mean_and_error(rows: Floats) -> tuple[Floats, Floats]:
    """The mean of independent rows and the half-width of its 95% interval; NaN for one row."""
    from scipy.special import stdtrit

    mean, count = rows.mean(axis=0), len(rows)
    if count < 2:
        return mean, np.full(mean.shape, np.nan)
    return mean, stdtrit(count - 1, 0.975) * rows.std(axis=0, ddof=1) / np.sqrt(count)


def points(
    ax: Axes, x: ArrayLike, y: ArrayLike, low: ArrayLike, high: ArrayLike, look: Look, **style: Any
) -> None:
    """Markers with bars from `low` to `high`."""
    middle = np.asarray(y, dtype=np.float64)
    bars = np.maximum([middle - np.asarray(low), np.asarray(high) - middle], 0)
    style = {"linestyle": "none", "markersize": 4, "elinewidth": 1, "capsize": 2, **style}
    ax.errorbar(x, middle, bars, color=look.color, marker=look.marker, **style)


def at_top(ax: Axes, x: Floats, **style: Any) -> None:
    if len(x):
        ax.update_datalim(np.column_stack([x, x]), updatey=False)
        ax.plot(x, np.ones(len(x)), transform=ax.get_xaxis_transform(), clip_on=False, **style)


def key(ax: Axes, label: str, **style: Any) -> None:
    """An entry of the legend that explains a kind of line or marker, once for each axes."""
    if all(line.get_label() != label for line in ax.lines):
        style.setdefault("color", GREY)
        ax.plot([], [], label=label, gid="replicaq-key", **style)


def theory_line(source: str) -> dict[str, Any]:
    return {"linewidth": 1.2, "linestyle": {"exact": "-.", "refined": "--"}.get(source, "-")}


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes, and give them a grid and a legend, with the curves before the keys."""
    ax.set(xlabel=x, ylabel=y)
    ax.get_xlim(), ax.get_ylim()  # Settles the scales, before the legend looks for room.
    ax.grid(True, alpha=0.25, linewidth=0.6)
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=_is_key)
    if entries:
        _legend.place(ax, *zip(*entries, strict=True))
    return ax


def _is_key(entry: tuple[Any, str]) -> bool:
    return hasattr(entry[0], "get_gid") and entry[0].get_gid() == "replicaq-key"


def whole_ticks(*which: Any) -> None:
    for axis in which:
        axis.set_major_locator(
            require("matplotlib.ticker").MaxNLocator(integer=True, min_n_ticks=1)
        )


def plain_log_ticks(axis: Any) -> None:
    """Label a log axis with plain numbers, as the default labels collide on a short one."""
    ticker = require("matplotlib.ticker")
    low, high = axis.get_view_interval()
    spaced = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    axis.set_major_locator(spaced if high > 5 * low else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def spans_decades(values: Iterable[float]) -> bool:
    """Whether values that are all positive are spread so widely that they need a log axis."""
    ordered = sorted(set(values))
    return len(ordered) > 2 and ordered[0] > 0 and ordered[-1] >= 20 * ordered[0]
