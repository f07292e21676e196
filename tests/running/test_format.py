"""Each version of the checkpoint format stays readable, whatever becomes of the solver."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simroot
from simroot.adapter import load
from simroot.core.notices import Code, Notice
from simroot.core.replication import Replication
from simroot.running import Job, open_checkpoint, open_runner

HERE = Path(__file__).parent


@pytest.fixture
def old(tmp_path):
    """A copy of the file that the first release wrote, with its model."""
    return Path(shutil.copytree(HERE / "version_1", tmp_path / "old")) / "checkpoint.db"


def query(path, statement):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


def test_every_replication_and_goal_of_a_version_1_file_is_recalled(old):
    [(problem,)] = query(old, "SELECT problem FROM calibration")
    rows = query(old, "SELECT seed, params, purpose FROM replications")
    jobs = [Job(json.loads(params), [seed], purpose) for seed, params, purpose in rows]
    with (
        open_checkpoint(old, json.loads(problem), None) as checkpoint,
        open_runner(None, checkpoint=checkpoint) as runner,  # no model: nothing can be run
    ):
        outcomes = list(runner.run(jobs))
        goals = list(checkpoint.earlier_goals({}))

    assert checkpoint.seed == 2026
    assert [goal["tol"] for goal in goals] == [[0.05], [0.01]]
    assert len(outcomes) == len(rows) == 527
    assert any(outcome.error for outcome in outcomes)
    for job, outcome in zip(jobs, outcomes, strict=True):
        price, [seed] = job.values["price"], job.seeds
        if outcome.error:
            assert price >= 5.5 and f"seed={seed}" in str(outcome.error)
            continue
        sales = price * price * price * price + (seed % 1001 - 500) / 8
        assert outcome.outputs[0]["sales"].tolist() == [sales - 1, sales + 1][: seed % 3]
        assert all("model.py" in notice.text and notice.warning for notice in outcome.notices)
    assert any(outcome.notices for outcome in outcomes)


def test_the_model_of_a_version_1_file_is_still_recognised_and_its_run_goes_on(old):
    before = query(old, "SELECT * FROM replications")
    model = load(f"{old.with_name('model.py')}:stall")
    result = simroot.calibrate(model, {"price": 1.0}, {"sales": 625}, tol=0.005, checkpoint=old)
    assert (result.status, result.seed) == ("converged", 2026)
    assert result.params["price"] == pytest.approx(5, abs=0.015)
    assert query(old, "SELECT * FROM replications")[: len(before)] == before


@pytest.fixture
def drawing(tmp_path):
    """The folder of a model that draws random numbers, with a checkpoint in each format."""
    return Path(shutil.copytree(HERE / "version_2", tmp_path / "drawing"))


def calibrate_stall(folder, **options):
    model = load(f"{folder / 'model.py'}:stall")
    return simroot.calibrate(model, {"price": 1.0}, {"sales": 13.5}, tol=0.12, seed=2026, **options)


@pytest.mark.parametrize(("name", "reduced"), [("version_1.db", False), ("checkpoint.db", True)])
def test_a_file_resumes_with_the_random_numbers_that_it_began_with(drawing, name, reduced):
    stored = query(drawing / name, "SELECT * FROM replications")
    resumed = calibrate_stall(drawing, checkpoint=drawing / name)
    afresh = calibrate_stall(drawing, synchronize=reduced, control_variates=reduced)

    assert (resumed.intervals, resumed.replications) == (afresh.intervals, afresh.replications)
    assert query(drawing / name, "PRAGMA user_version") == [(2,)]
    added = query(drawing / name, "SELECT * FROM replications")[len(stored) :]
    assert len(added) < resumed.replications - 10


def test_a_version_1_file_whose_replications_no_longer_repeat_is_left_alone(drawing):
    path = drawing / "version_1.db"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE answers SET outputs = json_object('sales', seed)")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="made by an earlier simroot"):
        calibrate_stall(drawing, checkpoint=path)
    assert path.read_bytes() == before


def test_the_docs_read_every_replication(old, monkeypatch):
    page = (HERE.parents[1] / "docs/reference/checkpoints.md").read_text(encoding="utf-8")
    [code] = [code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "sqlite3" in code]
    monkeypatch.chdir(old.parent)
    old.rename("run.db")
    exec(code, names := {})
    assert len(names["runs"]) == len(
        query("run.db", "SELECT 1 FROM replications WHERE outputs NOTNULL")
    )
    assert {"seed", "price", "sales"} <= names["runs"][-1].keys()
    assert names["result"]["status"] == "converged"


@settings(max_examples=25)
@given(
    name=st.text().map("x{}".format),
    number=st.floats(),
    observations=st.lists(st.floats()),
    text=st.text(),
)
def test_what_is_stored_is_strict_json_and_comes_back_bit_for_bit(
    tmp_path_factory, name, number, observations, text
):
    path = tmp_path_factory.mktemp("format") / "run.db"
    job = Job({name: 0.1 + 0.2, "beds": 3}, [1, 2])
    with open_checkpoint(path, {}, 2**80) as checkpoint:
        outputs = {name: number, "list": np.array(observations)}
        kept = Replication(
            outputs, (Notice(text, True, Code.SEEDING),), {text: (number, 2.0)}, False
        )
        checkpoint.keep(job, 1, kept)
        checkpoint.keep(job, 2, simroot.ModelError(text))
    with open_checkpoint(path, {}, None) as checkpoint:
        (outputs, *others), failure = map(checkpoint.recall(job).get, job.seeds)

    assert checkpoint.seed == 2**80
    assert repr([outputs[name], outputs["list"].tolist()]) == repr([number, observations])
    assert (repr(others), str(failure)) == (repr(list(kept[1:])), text)
    [(stored,)] = query(path, "SELECT outputs FROM replications WHERE seed = 1")
    json.loads(stored, parse_constant=pytest.fail)
