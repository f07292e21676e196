"""The Python in the reference pages runs, and gives the answers that its comments promise."""

import inspect
import math
import re
from pathlib import Path

import pytest

import simroot

DOCS = Path(__file__).parents[2] / "docs"


def run_examples(page):
    for code in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(code, {"__name__": "example"})


def test_the_reference_examples_run(capsys):
    run_examples("api.md")
    assert capsys.readouterr().out.startswith("converged")


def test_the_examples_of_targets_give_their_exact_answers(monkeypatch):
    answers, calibrate = [], simroot.calibrate

    def quickly(*arguments):
        answers.append(calibrate(*arguments, rtol=0.03, seed=1).params["speed"])

    monkeypatch.setattr(simroot, "calibrate", quickly)
    run_examples("targets.md")
    assert answers == pytest.approx([0.5, math.log(20) / 4, math.log(10) / 5], rel=0.08)


@pytest.mark.parametrize("name", ["calibrate", "evaluate", "sweep", "solve", "script", "Param"])
def test_the_reference_names_every_argument(name):
    section = (DOCS / "api.md").read_text("utf-8").split(f"## {name}\n")[1].split("\n## ")[0]
    arguments = set(inspect.signature(getattr(simroot, name)).parameters)
    if name == "sweep":  # it refers to evaluate for these
        arguments -= set(inspect.signature(simroot.evaluate).parameters)
    assert arguments <= set(re.findall(r"\w+", section))
