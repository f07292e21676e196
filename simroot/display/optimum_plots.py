"""Plots the objective of the designs tried against a limited output, or against a parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from simroot.display import plots  # first, as it says what to install if matplotlib is missing

# isort: split
from simroot.core.optimum_data import OptimumData
from simroot.display.axes import BLUE, GREEN, ORANGE, StandaloneFigure, set_axis
from simroot.display.charts import Chart, as_svg
from simroot.display.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A close-up shows this share of the designs tried: those nearest to the answer.
CLOSE_SHARE = 0.6
#: Panels side by side in a figure.
COLUMNS = 3


def trade_off_charts(result: OptimumData, names: Sequence[str], noun: str) -> list[Chart]:
    """A close-up for each name, and for the first the whole search too."""
    views = [(f"The {noun} against {one_line(name)}", name, True) for name in names]
    views.insert(1, ("The whole search", names[0], False))
    return [
        Chart(caption, as_svg(partial(_draw, result, name, noun, close), f"designs {index}"))
        for index, (caption, name, close) in enumerate(views)
    ]


def plot_trade_offs(result: OptimumData, names: Sequence[str], noun: str) -> Figure:
    """A panel for each name."""
    columns, rows = min(len(names), COLUMNS), math.ceil(len(names) / COLUMNS)
    width, height = plots.PANEL if len(names) > 1 else plots.SINGLE_PANEL
    figure = StandaloneFigure(columns * width, rows * height + 0.4)
    for place, name in enumerate(names, start=1):
        _draw(result, name, noun, True, figure.add_subplot(rows, columns, place))
    key = figure.axes[0].get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=COLUMNS, frameon=False)
    return figure


def _draw(result: OptimumData, name: str, noun: str, close: bool, axes: Axes) -> None:
    formula, is_limit = result._formula, name in result.targets
    answer = (result.outputs if is_limit else result.params)[name], result.objective
    dots = []
    for point in result._details.points:
        values = point.outputs | point.params
        objective = formula.constant + sum(values[it] * w for it, w in formula.weights.items())
        if math.isfinite(objective + (place := (point.outputs if is_limit else values)[name])):
            dots.append((place, objective, point.replications))
    if close and math.isfinite(sum(answer)):
        for axis in (0, 1):
            dots.sort(key=lambda dot: abs(dot[axis] - answer[axis]))
            del dots[math.ceil(len(dots) * CLOSE_SHARE**0.5) :]
    x, y = ([dot[axis] for dot in dots] for axis in (0, 1))
    level = [result._requirements[name].level] if is_limit else []
    log, whole = False if close else None, not is_limit and isinstance(answer[0], int)
    set_axis(axes, "x", name, [*x, answer[0], *level], integer=whole, log=log)
    set_axis(axes, "y", noun, [*y, answer[1]], log=log)
    sizes = [3 * math.log2(1 + replications) for *_, replications in dots]
    axes.scatter(x, y, sizes, color=BLUE, alpha=0.45, linewidths=0, label="tried")
    for place in level:
        axes.axvline(place, color=ORANGE, linestyle="--", label="limit")
    axes.plot(*answer, "D", color=GREEN, label="answer" if result.safe else "last design")
