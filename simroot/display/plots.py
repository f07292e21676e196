"""Draws a result or a sweep with matplotlib. Each `draw_` function fills one panel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
except ImportError as missing:
    from simroot.display.report import MISSING_EXTRA

    raise ImportError(MISSING_EXTRA.format("matplotlib")) from missing

from simroot.core.result_data import ResultData
from simroot.core.summary_data import Row, SweepData
from simroot.core.targets import Requirement
from simroot.display.axes import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE_BLUE,
    SERIES,
    SOFT,
    StandaloneFigure,
    set_axis,
)
from simroot.display.content import has_root, setting
from simroot.display.curves import Curve, Dot, curves_of
from simroot.display.digits import counted, percent
from simroot.display.text import one_line, shortened

#: The x and the y of each point.
Line = tuple[list[float], list[float]]

#: Inches for one panel of a figure with several, and for a panel that stands alone.
PANEL, SINGLE_PANEL = (3.6, 2.8), (6.0, 4.0)
#: Characters of a name in a legend: more would hide the plot.
LEGEND_LENGTH = 30


def plot_result(result: ResultData) -> Figure:
    """A panel for each output against its parameter, close to the answer if there is one."""
    curves = curves_of(result)
    columns = len(curves) if len(curves) <= 3 else math.ceil(math.sqrt(len(curves)))
    rows = math.ceil(len(curves) / columns)
    width, height = PANEL if len(curves) > 1 else SINGLE_PANEL
    figure = StandaloneFigure(columns * width, rows * height + 0.4)
    key: dict[str, Any] = {}
    for place, curve in enumerate(curves, start=1):
        axes = figure.add_subplot(rows, columns, place)
        draw_curve(axes, curve.close_up(), result.confidence)
        handles, names = axes.get_legend_handles_labels()
        key.update(zip(names, handles, strict=True))
    legend_columns = len(key) if len(curves) > 2 else min(len(key), 3)
    figure.legend(
        key.values(), list(key), loc="outside lower center", ncols=legend_columns, frameon=False
    )
    return figure


def draw_curve(axes: Axes, curve: Curve, confidence: float) -> None:
    """An output against its parameter: target, points tried, and the answer with its interval."""
    end, dots = curve.end, curve.dots
    places = [end.x, *(curve.interval or ()), *(dot.x for dot in dots)]
    heights = [curve.target.level, end.y, *(dot.y for dot in dots)]
    bars = [edge for dot in (end, *curve.firm) for edge in dot.interval]
    log = False if curve.close else None  # or a root or a target at zero would bend a close-up
    set_axis(axes, "x", curve.parameter, places, integer=curve.integer, log=log)
    set_axis(axes, "y", curve.output, heights, include=bars, log=None if min(heights) > 0 else log)
    _draw_target(axes, curve.target)
    _draw_dots(axes, curve)
    name = "estimate" if curve.interval else "where the search stopped"
    if math.isfinite(end.y):
        _draw_bars(axes, [end], color=GREEN, linewidth=1.5, zorder=4)
        axes.plot(end.x, end.y, "D", color=GREEN, mec="white", mew=0.5, zorder=5, label=name)
    if curve.interval and curve.has_band:
        left, right = axes.get_xlim()
        low, high = max(curve.interval[0], left), min(curve.interval[1], right)
        name = f"its {percent(confidence)} interval"
        axes.axvspan(low, high, color=GREEN, alpha=0.16, linewidth=0, zorder=0, label=name)
    if curve.hidden:
        note = f"{counted(curve.hidden, 'other point')} not shown"
        axes.set_title(note, loc="right", fontsize="small", color=SOFT)


def draw_estimates(axes: Axes, result: ResultData, name: str) -> None:
    """A parameter's estimate after each iteration, against the replications spent."""
    spent, values = _history(result, f"params.{name}")
    _set_replications_axis(axes, spent)
    set_axis(axes, "y", name, values, integer=isinstance(result.params[name], int))
    axes.axhline(result.params[name], color=GREEN, linewidth=1)
    axes.plot(spent, values, "o-", color=BLUE, markersize=3, linewidth=1.2)


def precision_lines(result: ResultData) -> dict[str, Line]:
    """For each real parameter, its half-width over the tolerance, against replications."""
    lines = {}
    for name, wanted in result.tolerance.items():
        if has_root(result) and wanted > 0 and not isinstance(result.params[name], int):
            history = zip(*_history(result, f"half_width.{name}"), strict=True)
            if known := [(spent, width / wanted) for spent, width in history if width / wanted > 0]:
                lines[name] = [spent for spent, _ in known], [width for _, width in known]
    return lines


def draw_precision(axes: Axes, result: ResultData) -> None:
    """How the intervals shrank toward the tolerance, which is the line at 1."""
    lines = precision_lines(result)
    spent = [count for counts, _ in lines.values() for count in counts]
    widths = [width for _, line in lines.values() for width in line]
    _set_replications_axis(axes, spent)
    set_axis(axes, "y", "times as wide", [1.0, *widths])
    axes.axhline(1.0, color=ORANGE, linestyle="--", linewidth=1.2)
    axes.annotate(
        "wanted", (0.02, 1.0), (0, 3), axes.get_yaxis_transform(), "offset points", color=ORANGE
    )
    _draw_lines(axes, lines)


def draw_sweep(axes: Axes, sweep: SweepData, output: str) -> None:
    """An output against the last name swept, with a line for each setting of the others."""
    *others, along = sweep.over
    lines: dict[str, list[Dot]] = {}
    for row in sweep.rows:
        if math.isfinite(row["outputs"].get(output, math.nan)):
            lines.setdefault(setting(row["params"], others), []).append(_dot(row, along, output))
    places = [row["params"][along] for row in sweep.rows]
    heights = [y for dots in lines.values() for dot in dots for y in (dot.y, *dot.interval)]
    if output in sweep.targets:
        target = sweep._requirements[output]
        heights.append(target.level)
        _draw_target(axes, target)
    set_axis(axes, "x", along, places, integer=all(isinstance(x, int) for x in places))
    set_axis(axes, "y", output, heights, log=False)
    for dots in lines.values():
        dots.sort()
    drawn = _draw_lines(
        axes, {name: ([d.x for d in dots], [d.y for d in dots]) for name, dots in lines.items()}
    )
    for line, dots in zip(drawn, lines.values(), strict=True):
        _draw_bars(axes, dots, color=line.get_color(), alpha=line.get_alpha(), linewidth=1.2)


def _dot(row: Row, parameter: str, output: str) -> Dot:
    return Dot(row["params"][parameter], row["outputs"][output], row["output_intervals"][output])


def _history(result: ResultData, key: str) -> Line:
    steps = [step for step in result.history if math.isfinite(step[key])]
    return [step["replications"] for step in steps], [step[key] for step in steps]


def _set_replications_axis(axes: Axes, spent: list[float]) -> None:
    log = max(spent, default=0) > 10 * min(spent, default=0) > 0
    set_axis(axes, "x", "replications", spent, integer=True, log=log)


def _draw_lines(axes: Axes, lines: dict[str, Line]) -> list[Line2D]:
    """Draw named lines in their own colours, or all in grey if there are too many."""
    few, drawn = len(lines) <= len(SERIES), []
    for colour, (xs, ys) in zip(cycle(SERIES if few else [BLUE]), lines.values()):
        marks = "o-" if few or len(xs) == 1 else "-"
        alpha = 1.0 if few else 0.3
        drawn += axes.plot(xs, ys, marks, color=colour, alpha=alpha, markersize=3.5, linewidth=1.2)
    if few and len(lines) > 1:
        # The names go in afterwards, or matplotlib would drop those that begin with `_`.
        legend = axes.legend(drawn, ["line"] * len(lines), frameon=False, fontsize="small")
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set(text=shortened(one_line(name), LEGEND_LENGTH), parse_math=False, usetex=False)
    return drawn


def _draw_target(axes: Axes, target: Requirement) -> None:
    axes.axhline(target.level, color=ORANGE, linestyle="--", linewidth=1.2, label="target")


def _draw_dots(axes: Axes, curve: Curve) -> None:
    """Draw the points tried. Only those with many replications get an interval."""
    _draw_bars(axes, curve.firm, color=BLUE, linewidth=0.9, alpha=0.6, zorder=2.5)
    kinds: list[tuple[str, list[Dot], dict[str, Any]]] = [
        ("tried", curve.firm, {"color": BLUE, "markersize": 4.5, "zorder": 3}),
        ("tried briefly", curve.rough, {"color": PALE_BLUE, "markersize": 3}),
        (
            "other parameters differed",
            curve.elsewhere,
            {"color": GREY, "markersize": 3, "mfc": "none"},
        ),
    ]
    for name, dots, style in kinds:
        if dots:
            xs, ys = [dot.x for dot in dots], [dot.y for dot in dots]
            axes.plot(xs, ys, "o", markeredgewidth=0.6, label=name, **style)


def _draw_bars(axes: Axes, dots: Sequence[Dot], **style: Any) -> None:
    """Draw each point's interval. An infinite one runs to the edge of the plot."""
    bottom, top = axes.get_ylim()
    known = [dot for dot in dots if dot.interval[0] < dot.interval[1]]
    lows = [max(dot.interval[0], bottom) for dot in known]
    highs = [min(dot.interval[1], top) for dot in known]
    axes.vlines([dot.x for dot in known], lows, highs, **style)
