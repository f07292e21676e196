"""What all plots share: a figure that leaves pyplot alone, colours, labels and scales."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullLocator,
    SymmetricalLogLocator,
)

from simroot.display.digits import number, rounded
from simroot.display.text import one_line, shortened

# Colour-blind readers can tell these apart, and each also has its own shape for grey print.
BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#c8510f", "#0b7d5c", "#8a929b"
PALE_BLUE, SOFT = "#9dc1e0", "#56616d"
#: For lines that a legend tells apart. Orange is kept for targets.
SERIES = (BLUE, GREEN, "#8e44ad", "#b8860b", "#c2185b", "#1c2530")
#: The width of an average letter, as a share of the font size.
LETTER_WIDTH = 0.55
#: Characters of a name that are kept however small the panel, or it could not be recognised.
SHORTEST_LABEL = 20
#: An axis turns logarithmic when its largest value is this many times its typical one.
LOG_SPREAD = 30.0
#: Digits on a tick: enough for a close-up, and few enough to hide the error of floats.
TICK_DIGITS = 12


class StandaloneFigure(Figure):
    """A figure that needs no screen and is unknown to pyplot, yet shows in a notebook."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def set_axis(
    axes: Axes,
    which: Literal["x", "y"],
    name: str,
    values: Iterable[float],
    *,
    include: Iterable[float] = (),
    integer: bool = False,
    log: bool | None = None,
) -> None:
    """Name an axis and fit it to `values`, and also to those of `include` that its scale allows.

    `log=None` takes a log scale if the values need one.
    """
    axis = axes.xaxis if which == "x" else axes.yaxis
    shown = [float(value) for value in values if math.isfinite(value)] or [0.0]
    if log is None:
        log = max(map(abs, shown)) > LOG_SPREAD * _small_size(shown)
    _set_scale(axes, which, shown, integer, log)
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick))
    floor = 0.0 if axis.get_scale() == "log" else -math.inf
    shown += [value for value in include if floor < value < math.inf]
    scale = axis.get_transform()
    ends = scale.inverted().transform(
        _padded(scale.transform(np.array(shown)), integer and not log)
    )
    (axes.set_xlim if which == "x" else axes.set_ylim)(*ends)
    # The name is cut to fit the panel, and drawn as it is even if it has a `$` in it.
    suffix = " (log scale)" if log else ""
    room = _room(axes, which) - len(suffix)
    text = shortened(one_line(name), max(room, SHORTEST_LABEL)) + suffix
    axis.set_label_text(text, parse_math=False, usetex=False)
    axes.spines["top" if which == "x" else "right"].set_visible(False)


def _set_scale(axes: Axes, which: str, values: list[float], integer: bool, log: bool) -> None:
    """Choose the scale, with ticks few enough for a small panel."""
    axis, set_scale = (
        (axes.xaxis, axes.set_xscale) if which == "x" else (axes.yaxis, axes.set_yscale)
    )
    if not log:
        widest = len(rounded(max(values, key=abs), (min(values), max(values))).value)
        bins = 6 if which == "y" else min(max(_room(axes, which) // (widest + 2), 3), 8)
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=integer))
    elif min(values) > 0:
        set_scale("log")
        within_decades = (1, 2, 5) if max(values) < 60 * min(values) else (1,)
        axis.set_major_locator(LogLocator(subs=within_decades, numticks=6))
    else:
        set_scale("symlog", linthresh=10 ** math.floor(math.log10(_small_size(values))))
        locator = SymmetricalLogLocator(axis.get_transform())
        locator.set_params(numticks=5)
        axis.set_major_locator(locator)


def _room(axes: Axes, which: str) -> int:
    """About how many letters fit along an axis."""
    points = 72 * (axes.bbox.width if which == "x" else axes.bbox.height) / axes.figure.dpi
    return int(points / (LETTER_WIDTH * axes.xaxis.label.get_fontproperties().get_size()))


def _small_size(values: list[float]) -> float:
    """The lower quartile of the values' magnitudes, leaving out zeros."""
    return float(np.quantile([abs(value) for value in values if value] or [1.0], 0.25))


def _padded(values: np.ndarray, integer: bool) -> np.ndarray:
    low, high = min(values), max(values)
    margin = 0.08 * (high - low)
    if margin <= abs(high) * 10**-TICK_DIGITS:
        margin = 1.0 if integer else 0.1 * abs(high) or 1.0
    return np.array([low - margin, high + margin])


def _tick(value: float, position: int) -> str:
    if abs(value) >= 1e6:
        return np.format_float_scientific(value, TICK_DIGITS, trim="-", exp_digits=1).replace(
            "+", ""
        )
    return number(value, TICK_DIGITS)
