"""The report's plots, each as an SVG element of its own, so that the page can rearrange them."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import matplotlib.style
from matplotlib.axes import Axes

from simroot.core.result_data import ResultData
from simroot.core.summary_data import SweepData
from simroot.display import plots
from simroot.display.axes import GREY, SOFT, StandaloneFigure
from simroot.display.curves import Curve, curves_of
from simroot.display.text import one_line

#: Inches for a chart. A page holds two large ones across and a phone one, or twice as many small.
LARGE, SMALL = (4.2, 2.9), (2.35, 1.85)
#: Up to this many outputs, each is shown both close up and over the whole search.
FEW_CURVES = 3
#: More outputs than this get small charts.
MANY_CURVES = 8
#: Charts of outputs that a report holds at most. Each takes about a tenth of a second to draw.
MOST_CHARTS = 100
#: The same look for everyone, whatever their matplotlibrc says. Text stays text, to be searched.
STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.edgecolor": GREY,
    "axes.labelcolor": "#1c2530",
    "xtick.color": SOFT,
    "ytick.color": SOFT,
}


class Chart(NamedTuple):
    """A plot as markup, under its caption."""

    caption: str
    svg: str


class CurveCharts(NamedTuple):
    """The charts of outputs against parameters, with what their key must explain."""

    charts: list[Chart]
    small: bool
    curves: list[Curve]


def curve_charts(result: ResultData) -> CurveCharts:
    """Each output against its parameter."""
    curves = curves_of(result)[:MOST_CHARTS]
    small = len(curves) > MANY_CURVES
    charts: list[Chart] = []
    shown = []
    for curve in curves:
        name = f"{one_line(curve.output)} against {one_line(curve.parameter)}"
        views = {name: curve.close_up()}
        if len(curves) <= FEW_CURVES and views[name].hidden:
            views["The whole search"] = curve
        for caption, view in views.items():
            draw = partial(plots.draw_curve, curve=view, confidence=result.confidence)
            charts.append(
                Chart(caption, as_svg(draw, f"curve {len(charts)}", SMALL if small else LARGE))
            )
            shown.append(view)
    return CurveCharts(charts, small, shown)


def convergence_charts(result: ResultData) -> list[Chart]:
    """The precision against replications, and the estimates likewise if they are few."""
    if not result.history:
        return []
    charts = []
    if lines := plots.precision_lines(result):
        caption = "Width of the interval" if len(lines) == 1 else "Width of each interval"
        draw = partial(plots.draw_precision, result=result)
        charts.append(Chart(caption, as_svg(draw, "precision")))
    if lines and len(result.params) > FEW_CURVES:
        return charts
    for index, name in enumerate(list(result.params)[:FEW_CURVES]):
        draw = partial(plots.draw_estimates, result=result, name=name)
        charts.append(Chart(f"Estimate of {one_line(name)}", as_svg(draw, f"estimate {index}")))
    return charts


def sweep_chart(sweep: SweepData, output: str) -> str:
    """One output across a sweep, as markup."""
    return as_svg(partial(plots.draw_sweep, sweep=sweep, output=output), ascii(output))


def as_svg(draw: Callable[[Axes], None], key: str, size: tuple[float, float] = LARGE) -> str:
    """Draw one panel. `key` keeps the ids in its markup apart from those of other charts."""
    style = STYLE | {"svg.hashsalt": key} | ({"font.size": 8} if size == SMALL else {})
    markup = io.StringIO()
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has the fonts
        figure = StandaloneFigure(*size)
        draw(figure.add_subplot())
        figure.savefig(markup, format="svg", transparent=True)
    return _as_element(markup.getvalue())


def _as_element(document: str) -> str:
    """An SVG document cut down to what belongs inside a page, where it takes the width given."""
    match = re.search(r'<svg [^>]*(viewBox="[^"]*").*?</metadata>(.*)', document, re.DOTALL)
    assert match, "matplotlib writes a view box, and metadata before the drawing"
    drawing = re.sub(r'<g id="[^"]*"', "<g", match[2])
    drawing = re.sub(r"<style.*?</style>", "", drawing, flags=re.DOTALL)
    return f"<svg {match[1]}>" + re.sub(r">\s+<", "><", drawing)
