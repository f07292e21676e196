"""Plots of a fit: observed against simulated for each figure, and all misfits side by side."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simroot.core.fit_data import FitData
from simroot.display.axes import BLUE, GREEN, GREY, ORANGE, StandaloneFigure, set_axis
from simroot.display.charts import MOST_CHARTS, SMALL, Chart, as_svg
from simroot.display.text import one_line, shortened

#: The misfit, in standard errors, within which about 95% of a right model's figures lie.
USUAL_MISFIT = 2.0
#: Inches for the plot of misfits: its width, its margins, and each figure's row.
WIDTH, MARGINS, ROW = 5.0, 0.7, 0.22
#: Characters of a figure's name beside its row.
NAME_LENGTH = 24


def plot_fit(result: FitData) -> Figure:
    """Each figure's misfit."""
    figure = StandaloneFigure(*_size(result))
    draw_misfits(figure.add_subplot(), result)
    return figure


def fit_charts(result: FitData) -> dict[str, Any]:
    """The report's charts: the misfits, if they are known, and one for each figure."""
    pairs = [
        Chart(one_line(name), as_svg(partial(draw_pair, result=result, name=name), f"{i}", SMALL))
        for i, name in enumerate(_shown(result))
    ]
    misfits = as_svg(partial(draw_misfits, result=result), "misfits", _size(result))
    return {"pairs": pairs, "misfits": misfits if pairs else ""}


def draw_misfits(axes: Axes, result: FitData) -> None:
    """A bar for each figure: in standard errors, or in percent for bare numbers."""
    names, tested = _shown(result), bool(result.observed_intervals)
    observed = {name: float(value) for name, value in result.targets.items()}
    misfits = [
        result.residuals[it]
        if tested
        else 100 * (result.outputs[it] - observed[it]) / abs(observed[it])
        for it in names
    ]
    unit = "standard errors" if tested else "percent"
    set_axis(axes, "x", f"simulated less observed, in {unit}", [-3, 3, *misfits], log=False)
    if tested:
        axes.axvspan(-USUAL_MISFIT, USUAL_MISFIT, color=GREEN, alpha=0.12, linewidth=0)
    colours = [ORANGE if tested and abs(it) > USUAL_MISFIT else BLUE for it in misfits]
    axes.barh(
        range(len(names)), [it if math.isfinite(it) else 0 for it in misfits], 0.55, color=colours
    )
    axes.axvline(0, color=GREY, linewidth=0.8)
    labels = [shortened(one_line(name), NAME_LENGTH) for name in names]
    axes.set_yticks(range(len(names)), labels, parse_math=False, usetex=False)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.spines["right"].set_visible(False)


def draw_pair(axes: Axes, result: FitData, name: str) -> None:
    """One figure as observed and as simulated, each with its interval."""
    observed, simulated = float(result.targets[name]), result.outputs[name]
    intervals = result.observed_intervals.get(name, (observed,) * 2), result.output_intervals[name]
    set_axis(axes, "y", "", [*intervals[0], *intervals[1]], log=False)
    marks = zip((observed, simulated), intervals, (BLUE, GREEN), "oD", strict=True)
    for place, (value, interval, colour, mark) in enumerate(marks):
        axes.vlines(place, *interval, color=colour, linewidth=1.5)
        axes.plot(place, value, mark, color=colour, markersize=5)
    axes.set_xticks([0, 1], ["observed", "simulated"])
    axes.set_xlim(-0.6, 1.6)
    axes.spines["top"].set_visible(False)


def _shown(result: FitData) -> list[str]:
    return [name for name, value in result.outputs.items() if math.isfinite(value)][:MOST_CHARTS]


def _size(result: FitData) -> tuple[float, float]:
    return WIDTH, MARGINS + ROW * max(len(_shown(result)), 3)
