"""Runs the commands of the pages on optimize in an empty folder, and checks the shifts example."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from models.shifts import ARRIVALS, shifts
from simroot.cli.commands import simroot

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8").replace("\\\n", "")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run(command):
    return CliRunner().invoke(simroot, shlex.split(command)[1:], catch_exceptions=False)


def design(printed):
    rows = printed.partition("\n\n")[0].splitlines()[2:]
    return dict(map(str.split, rows))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_guides_newsvendor_is_within_one_percent_of_the_best():
    def profit(stock):
        return 9 * stats.gamma(25, scale=4).expect(lambda it: np.minimum(it, stock)) - 5 * stock

    variables = {}
    exec(blocks("guides/optimize", "python")[0], variables)
    best = stats.gamma(25, scale=4).isf(5 / 9)
    assert profit(variables["result"].params["stock"]) >= 0.99 * profit(best)


@pytest.mark.parametrize("page", ["guides/optimize", "tutorial/inventory", "tutorial/hospital"])
def test_a_pages_question_is_understood(page):
    """The whole run is too slow for a test."""
    command = blocks(page, "sh")[0].splitlines()[-1].partition(" --report")[0]
    run(f"simroot example {command.split()[2]}")
    done = run(f"{command} --max-replications 8")
    assert "Not converged (budget)" in done.stdout, done.stderr
    assert design(done.stdout).keys() == design(blocks(page, "text")[-1]).keys()


def test_every_customer_is_served_and_a_queue_spills_into_the_next_shift():
    short, ample = (
        [shifts(early=early, lunch=0, late=6, seed=seed)["waits"] for seed in range(1, 11)]
        for early in (2, 20)
    )
    assert list(map(len, short)) == list(map(len, ample))
    assert np.mean(list(map(len, short))) == pytest.approx(sum(ARRIVALS.values()), rel=0.07)
    before_two = sum(count for hour, count in ARRIVALS.items() if hour < 14)
    after_two = slice(before_two + 15, before_two + 25)
    assert np.mean([it[after_two] for it in short]) > np.mean([it[after_two] for it in ample]) + 0.1
