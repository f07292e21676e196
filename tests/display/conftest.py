"""Results made by hand, so that each test knows exactly what there is to show."""

import math
from dataclasses import replace

import numpy as np
import pytest

from simroot.core.result_data import Details, TriedPoint
from simroot.result import Result
from simroot.summaries import Sweep


def _result(parameter="rate", output="wait", **changes):
    """`output` = 10 / `parameter`, calibrated to 5."""
    points = tuple(
        TriedPoint({parameter: x}, {output: 10 / x}, {output: (9.9 / x, 10.1 / x)}, replications)
        for x, replications in [(2000.0, 4), (20.0, 4), (0.5, 4), (1.9, 60), (2.1, 60), (2.0, 1106)]
    )
    history = [
        {
            "iteration": iteration,
            "replications": replications,
            f"params.{parameter}": x,
            f"half_width.{parameter}": half_width,
        }
        for iteration, (replications, x, half_width) in enumerate(
            [(12, 0.5, math.inf), (132, 1.97, 0.06), (1238, 2.00312, 0.0187)], start=1
        )
    ]
    command = "simroot calibrate shop.py --seed 7"
    result = Result(
        status="converged",
        message="Every 95% interval is within its tolerance.",
        params={parameter: 2.00312},
        intervals={parameter: (1.98442, 2.02182)},
        tolerance={parameter: 0.02},
        targets={output: 5.0},
        outputs={output: 5.0},
        output_intervals={output: (4.9532, 5.0468)},
        neighbours={},
        warnings=[],
        replications=1238,
        seed=7,
        confidence=0.95,
        history=history,
        covariance=np.array([[1e-4]]),
        _details=Details("bounding-ra", 3.2, points, {output: {parameter: -1.0}}, command),
    )
    return replace(result, **changes)


def _sweep(parameter="agents", output="served", **changes):
    means = {12: 0.641, 13: 0.796, 14: 0.888}
    changes_at = {13: 0.155, 14: 0.092}
    rows = [
        {
            "params": {parameter: value, "lines": 40},
            "outputs": {output: mean},
            "output_intervals": {output: (mean - 0.02, mean + 0.02)},
            "differences": {output: change} if change else {},
            "difference_intervals": {output: (change - 0.004, change + 0.004)} if change else {},
        }
        for value, mean in means.items()
        for change in [changes_at.get(value)]
    ]
    sweep = Sweep([parameter], rows, {output: ">=0.8"}, 100, warnings=[], seed=7, confidence=0.95)
    return replace(sweep, **changes)


@pytest.fixture
def make_result():
    return _result


@pytest.fixture
def make_sweep():
    return _sweep


@pytest.fixture
def agents():
    """An integer answer under an inequality, with the neighbour that fails."""
    neighbour = {
        "value": 13,
        "outputs": {"served": 0.7956},
        "output_intervals": {"served": (0.7921, 0.7991)},
    }
    return _result(
        "agents",
        "served",
        message="The answer is settled at 95% confidence.",
        params={"agents": 14},
        intervals={"agents": (14, 14)},
        targets={"served": ">=0.8"},
        outputs={"served": 0.8884},
        output_intervals={"served": (0.861, 0.9158)},
        neighbours={"agents": [neighbour]},
        history=[],
        _details=Details(),
    )


@pytest.fixture
def nothing_known():
    """A run that ended before its first iteration."""
    return _result(
        status="budget",
        message="The budget ran out after 2 replications.",
        intervals={"rate": (-math.inf, math.inf)},
        outputs={"wait": math.nan},
        output_intervals={"wait": (math.nan, math.nan)},
        history=[],
        _details=Details(),
    )
