"""The Python in the reference pages runs, and gives the answers that its comments promise."""

import importlib.metadata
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
    run_examples("reference/python.md")
    assert capsys.readouterr().out.startswith("converged")


def test_the_examples_of_targets_give_their_exact_answers(monkeypatch):
    answers, calibrate = [], simroot.calibrate

    def quickly(*arguments):
        answers.append(calibrate(*arguments, rtol=0.03, seed=1).params["speed"])

    monkeypatch.setattr(simroot, "calibrate", quickly)
    run_examples("guides/targets.md")
    assert answers == pytest.approx([0.5, math.log(20) / 4, math.log(10) / 5], rel=0.08)


@pytest.mark.parametrize("name", sorted(set(simroot.__all__) - {"ModelError"}))
def test_every_public_argument_is_documented(name):
    """The arguments that verbs share stand once, under `calibrate`."""
    public = getattr(simroot, name)
    text = public.__doc__
    if "[simroot.calibrate]" in text:
        text += simroot.calibrate.__doc__
    documented = set(re.findall(r"^ +(\w+):", text, re.MULTILINE))
    arguments = {it for it in inspect.signature(public).parameters if not it.startswith("_")}
    assert arguments - documented == set()


def test_the_version_is_the_installed_one():
    assert simroot.__version__ == importlib.metadata.version("simroot")
