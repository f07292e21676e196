"""Runs the README's code, and holds it to the output that the README shows."""

import re
import shlex
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

from tests.benchmarks.inventory import PRODUCTS, exact_threshold

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "README.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def python(*arguments):
    command = [sys.executable, "-X", "utf8", *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


QUESTIONS = re.findall(r"```sh\nsimroot (.*?)```\s*```text\n(.*?)```", PAGE, re.DOTALL)
NUMBER = r"(?<![\w(])\d+(?:\.\d+)?"


@pytest.mark.parametrize("verb", ["calibrate", "optimize", "compare", "fit"])
def test_each_question_prints_what_is_shown(verb):
    [(command, shown)] = [it for it in QUESTIONS if it[0].startswith(verb)]
    printed = python("-m", "simroot", *shlex.split(command.replace("\\\n", " ")))
    # The last digits depend on the platform and the version of NumPy; the words do not.
    words = " ".join(re.findall("[a-z]{3,}", printed))
    for part in shown.split("\n...\n"):
        assert " ".join(re.findall("[a-z]{3,}", part)) in words
    first_rows = [re.findall(rf"^(\w[\w. ]*?)  +({NUMBER})", it, re.M) for it in (shown, printed)]
    label, figure = first_rows[0][0]
    assert any(
        name == label and float(it) == pytest.approx(float(figure), rel=0.05)
        for name, it in first_rows[1]
    )
    if verb == "calibrate":
        assert f"bin/simroot {command}" in block("bash")
        for name, table in product(PRODUCTS, (printed, shown)):
            estimate = float(re.search(rf"threshold.{name} +([\d.]+)", table)[1])
            assert estimate == pytest.approx(exact_threshold(name), rel=0.02)


def test_the_python_example_prints_what_its_comment_says(tmp_path):
    (tmp_path / "clinic.py").write_text(block("python"), encoding="utf-8")
    assert python(tmp_path / "clinic.py") == block("python").rsplit("# ", 1)[1]
