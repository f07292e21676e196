"""A forest plot of a comparison: each scenario's change from the first, with its interval."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from simroot.core.summary_data import ComparisonData, ScenarioRow
from simroot.display.axes import BLUE, GREEN, GREY, SOFT, set_axis
from simroot.display.comparison_view import direction, percent_change
from simroot.display.text import one_line, shortened

#: More bars than this would not fit on a printed page. The table has them all.
MOST_BARS = 50
#: Inches: the width, the height of a bar, and the height of the axis below them.
WIDTH, BAR_HEIGHT, AXIS_HEIGHT = 4.6, 0.27, 0.75
NAME_LENGTH = 24


def drawn_rows(comparison: ComparisonData, output: str) -> list[ScenarioRow]:
    """The first scenarios that have a change to show, and the best wherever it stands."""
    rows = [row for row in comparison.rows if direction(row, output) is not None]
    return rows[:MOST_BARS] + [row for row in rows[MOST_BARS:] if row["name"] == comparison.best]


def size(rows: Sequence[ScenarioRow]) -> tuple[float, float]:
    """The inches that a plot of `rows` needs."""
    return WIDTH, AXIS_HEIGHT + BAR_HEIGHT * len(rows)


def draw_changes(axes: Axes, comparison: ComparisonData, output: str) -> None:
    """A bar for each scenario: blue if it differs, grey if it may not, and green for the best."""
    rows = drawn_rows(comparison, output)
    intervals = [row["difference_intervals"][output] for row in rows]
    changes = [row["differences"][output] for row in rows]
    label = f"change from {comparison.rows[0]['name']}"
    set_axis(axes, "x", label, [0, *changes, *np.ravel(intervals)], log=False)
    axes.axvline(0, color=SOFT, linestyle="--", linewidth=1)
    for place, (row, change, interval) in enumerate(zip(rows, changes, intervals, strict=True)):
        differs, is_best = bool(direction(row, output)), row["name"] == comparison.best
        colour = GREY if not differs else GREEN if is_best else BLUE
        axes.plot(np.clip(interval, *axes.get_xlim()), [place] * 2, color=colour, linewidth=2.5)
        axes.plot(change, place, "o", color=colour, markerfacecolor=colour if differs else "white")
        axes.text(
            1.02,
            place,
            percent_change(row, output),
            transform=axes.get_yaxis_transform(),
            verticalalignment="center",
            color=colour if differs else SOFT,
        )
    names = [
        shortened(one_line(row["name"]), NAME_LENGTH) + " (best)" * (row["name"] == comparison.best)
        for row in rows
    ]
    axes.set_yticks(range(len(rows)), names, parse_math=False, usetex=False)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "right"]].set_visible(False)
    if comparison.rows[1 + MOST_BARS :]:
        axes.set_title(f"The first {MOST_BARS} scenarios", fontsize="medium")
