import io
import math
import os
import subprocess
import sys
from dataclasses import replace

import matplotlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from simroot.core.result_data import Details, TriedPoint
from simroot.display.axes import set_axis
from simroot.display.curves import curves_of

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore::DeprecationWarning"
)


def artist(axes, label):
    (found,) = [child for child in axes.get_children() if child.get_label() == label]
    return found


@pytest.fixture
def crossed(make_result):
    """`a` moves only `second`. `b` moves mostly `first`, and `second` a little."""

    def point(a, b):
        outputs = {"first": b, "second": a + b / 4}
        return TriedPoint({"a": a, "b": b}, outputs, {y: (v, v) for y, v in outputs.items()}, 10)

    points = (point(1.0, 4.0), point(1.3, 4.0), point(0.7, 4.0), point(1.2, 8.0))
    effects = {"first": {"b": 1.0}, "second": {"a": 0.8, "b": 0.2}}
    return make_result(
        params={"a": 1.0, "b": 4.0},
        intervals={"a": (0.9, 1.1), "b": (3.9, 4.1)},
        tolerance={"a": 0.1, "b": 0.1},
        targets={"first": 4.0, "second": 2.0},
        outputs={"first": 4.0, "second": 2.0},
        output_intervals={"first": (3.9, 4.1), "second": (1.9, 2.1)},
        _details=Details(points=points, effects=effects),
    )


def test_a_plot_shows_target_points_and_interval_near_the_answer(make_result):
    figure = make_result().plot()
    assert isinstance(figure, Figure)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("rate", "wait")
    assert list(artist(axes, "target").get_ydata()) == [5, 5]
    assert sorted(artist(axes, "tried").get_xydata()[:, 0]) == [1.9, 2.0, 2.1]
    assert artist(axes, "its 95% interval").get_bbox().intervalx == pytest.approx(
        [1.98442, 2.02182]
    )
    assert "3 other points" in axes.get_title("right")


def test_a_run_without_an_answer_shows_the_whole_search_and_no_interval(make_result):
    (axes,) = make_result(status="unreachable").plot().axes
    assert len(artist(axes, "tried").get_xydata()) == 6
    assert axes.get_xscale() == "log"
    assert not {"estimate", "its 95% interval"} & set(axes.get_legend_handles_labels()[1])


def test_each_output_is_drawn_against_the_parameter_that_moves_it(crossed):
    panels = [(axes.get_xlabel(), axes.get_ylabel()) for axes in crossed.plot().axes]
    assert panels == [("b", "first"), ("a", "second")]


def test_a_point_is_off_a_curve_only_if_another_parameter_moved_that_output(crossed):
    first, second = curves_of(crossed)
    assert [dot.on_curve for dot in first.dots] == [True, True, True, True]
    assert [dot.on_curve for dot in second.dots] == [True, True, True, False]


def test_an_integers_neighbour_is_drawn_as_in_the_table(agents):
    (axes,) = agents.plot().axes
    assert artist(axes, "tried").get_xydata().tolist() == [[13, 0.7956]]
    assert all(tick == int(tick) for tick in axes.get_xticks())


def test_dollars_in_a_name_are_not_a_formula(make_result):
    name, image = r"$\no_such{ $", io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        make_result(name, "cost $ per $").plot().savefig(image, format="svg")
    assert f">{name}<" in image.getvalue()
    assert ">cost $ per $<" in image.getvalue()


def test_a_run_that_found_nothing_can_be_drawn_in_a_notebook(nothing_known):
    assert nothing_known.plot()._repr_png_().startswith(b"\x89PNG")


@settings(max_examples=40)
@given(st.lists(st.floats(width=32)))
def test_an_axis_holds_every_finite_value(values):
    axes = Figure().add_subplot()
    set_axis(axes, "x", "x", values)
    low, high = axes.get_xlim()
    assert all(low < value < high for value in values if math.isfinite(value))
    assert len(axes.get_xticklabels()) < 20


def test_plotting_needs_no_screen_and_leaves_matplotlib_as_it_was(tmp_path):
    code = """
import sys, matplotlib, simroot
matplotlib.rcParams["font.size"] = 31
before = dict(matplotlib.rcParams.copy().items())
result = simroot.solve(lambda x, rng, n: x + rng.normal(size=n), 1, 5, rtol=0.1, seed=1)
result.plot().savefig("plot.png")
result.save_report("report.html")
assert dict(matplotlib.rcParams.items()) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    environment = os.environ | {"MPLBACKEND": "TkAgg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "plot.png").stat().st_size > 0


def test_undefined_points_are_left_out(make_result):
    result = make_result()
    broken = TriedPoint({"rate": 2.01}, {"wait": math.nan}, {"wait": (math.nan, math.nan)}, 4)
    single = TriedPoint({"rate": 2.02}, {"wait": 4.9}, {"wait": (-math.inf, math.inf)}, 1)
    details = replace(result._details, points=(broken, single))
    (axes,) = replace(result, _details=details).plot().axes
    assert artist(axes, "tried").get_xydata().tolist() == [[2.02, 4.9]]
