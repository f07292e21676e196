"""Runs docs/tutorial/inventory.md in an empty folder, as a reader would."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.benchmarks.inventory import PRODUCTS, exact_threshold

PAGE = (Path(__file__).parents[2] / "docs/tutorial/inventory.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def python(folder, *arguments):
    command = [sys.executable, "-X", "utf8", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def wording(text):
    """Text without its figures and layout, which depend on the platform and the NumPy version."""
    return re.findall(r"[a-zA-Z]{2,}", text)


def figure_after(name, text):
    return float(re.search(rf"{name} +([\d.]+)", text)[1])


def test_the_tutorial_runs_and_says_what_its_code_prints(tmp_path):
    copy, calibrate = map(shlex.split, blocks("bash"))
    python(tmp_path, "-m", *copy)
    # Python repeats this calibration below, so the command's can be rough.
    table = python(tmp_path, "-m", *calibrate, "--rtol", "0.1")
    (tmp_path / "tutorial.py").write_text("\n".join(blocks("python")), encoding="utf-8")
    printed = python(tmp_path, "tutorial.py")

    assert wording(printed) == wording("".join(blocks("text")[1:-1]))
    for name in PRODUCTS:
        assert figure_after(name, table) == pytest.approx(exact_threshold(name), rel=0.2)
        assert f"{exact_threshold(name):.2f}" in PAGE
    assert figure_after("coffee", printed) == pytest.approx(exact_threshold("coffee"), rel=0.02)
    errors = [float(error) for error in re.findall(r"(\S+) standard errors", printed)]
    assert len(errors) == 6 and max(map(abs, errors)) <= 3
    assert "threshold.coffee" in (tmp_path / "inventory.html").read_text(encoding="utf-8")
    assert (tmp_path / "inventory.png").read_bytes().startswith(b"\x89PNG")
