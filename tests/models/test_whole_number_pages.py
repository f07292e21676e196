"""Runs the pages on whole numbers in an empty folder, and compares what they print."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from simroot.cli.commands import simroot

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def answers(table):
    return re.findall(r"(\w+) +(\d+) +exactly", table)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in ("call_centre", "hospital"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("name", ["call-centre", "hospital"])
def test_an_example_page(name, folder, capsys):
    page = f"tutorial/{name}"
    table, decorator, last = blocks(page, "text")
    for command in blocks(page, "bash")[0].splitlines():
        done = CliRunner().invoke(simroot, shlex.split(command)[1:])
        assert done.exit_code == 0, done.output
    assert answers(done.stdout) == answers(table) != []
    assert decorator in (folder / f"{name.replace('-', '_')}.py").read_text(encoding="utf-8")

    for code in blocks(page, "python")[:1]:
        exec(code, {})
        assert capsys.readouterr().out == last


def test_the_reference_page(capsys):
    exec(blocks("guides/whole-numbers", "python")[0], {})
    assert capsys.readouterr().out == blocks("guides/whole-numbers", "text")[0]
