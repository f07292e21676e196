"""A checkpoint loses nothing, repeats nothing, and belongs to one problem."""

import json
import os
import shutil
import signal
import sqlite3
import sys
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

import simroot
from simroot.running.checkpoint.replay import WRITE_SECONDS

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def query(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.glob("run.db*")}


def stored(shop):
    """How many replications the file holds. A copy is read, which needs no lock and no repair."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            for file in sorted(shop.folder.glob("run.db*")):
                shutil.copy(file, folder)
            return query(Path(folder, "run.db"), "SELECT count(*) FROM replications")[0][0]
        except (FileNotFoundError, sqlite3.DatabaseError):  # it is empty, or is being written
            return 0


def test_a_finished_run_is_one_file_and_runs_nothing_again(shop):
    first = shop.calibrate(checkpoint=shop.checkpoint, seed=None)
    ran = shop.calls()
    assert first.to_dict() == shop.calibrate(seed=first.seed).to_dict()
    shop.log.write_text("")
    before = snapshot(shop.folder)

    assert shop.calibrate(checkpoint=shop.checkpoint, seed=None).to_dict() == first.to_dict()
    assert not shop.calls()
    assert list(before) == ["run.db"]
    [(result,)] = query(shop.checkpoint, "SELECT result FROM stages")
    assert json.loads(result) == first.to_dict()
    rows = query(shop.checkpoint, "SELECT seed, params FROM replications")
    stored_calls = {(seed, json.loads(params)["level"]) for seed, params in rows}
    assert stored_calls == {(call.seed, call.level) for call in ran}


@posix_only
@pytest.mark.parametrize("workers", [1, 2])
def test_kill_9_at_any_moment_loses_nothing_that_was_written(shop, unbroken, workers):
    flags = ("--checkpoint", "run.db", "--workers", workers)
    total = unbroken["replications"]
    moments = [
        lambda known, calls: shop.checkpoint.exists(),
        lambda known, calls: stored(shop) > known + 10,
        lambda known, calls: len(shop.calls()) > calls + 0.6 * (total - known),
    ]
    for share, moment in zip((0.1, 0.4, 0.9), moments, strict=True):
        known, calls = stored(shop), len(shop.calls())
        shop.hold_after(calls + share * (total - known))
        process = shop.start(*flags, pause=0.003 * workers)
        shop.wait_until(partial(moment, known, calls))
        process.kill()
        shop.finish(process, status=-signal.SIGKILL)
        assert stored(shop) >= known

    known, calls = stored(shop), len(shop.calls())
    shop.release()
    assert shop.finish(shop.start(*flags))[0] == unbroken
    assert len(shop.calls()) - calls == total - known < total - 10
    assert list(snapshot(shop.folder)) == ["run.db"]


@posix_only
def test_finished_work_is_written_twice_a_second_even_while_a_replication_hangs(shop):
    assert WRITE_SECONDS <= 0.5
    shop.hold_after(100)
    process = shop.start("--checkpoint", "run.db")
    shop.wait_until(lambda: stored(shop) == 100)
    process.kill()
    process.wait()
    assert query(shop.checkpoint, "SELECT count(*) FROM replications") == [(100,)]


def test_a_run_cut_short_by_time_or_by_its_callback_resumes(shop, unbroken, monkeypatch):
    def stop(result):
        raise StopIteration

    assert shop.calibrate(checkpoint=shop.checkpoint, callback=stop).status == "interrupted"
    monkeypatch.setenv("SHOP_PAUSE", "0.005")
    assert shop.calibrate(checkpoint=shop.checkpoint, max_time=0.7).status == "budget"
    monkeypatch.delenv("SHOP_PAUSE")
    assert shop.calibrate(checkpoint=shop.checkpoint).to_dict() == unbroken
    assert len(shop.calls()) <= unbroken["replications"] + 1


@pytest.mark.parametrize("method", ["bounding-ra", "paper"])
def test_each_harder_goal_pays_only_for_the_extra(shop, method):
    goals = [{"max_replications": 100}, {"tol": 0.1}, {"tol": 0.04}, {"tol": 0.04}, {"tol": 0.2}]
    results = []
    for goal in goals:
        results.append(shop.calibrate(checkpoint=shop.checkpoint, method=method, **goal))
        assert len(shop.calls()) == results[-1].replications
    short, _, tight, again, loose = results
    assert (short.status, tight.status, loose.status) == ("budget", "converged", "converged")
    assert tight.half_width[0] <= 0.04
    assert tight.params["level"] == pytest.approx(5, abs=0.12)
    assert again.to_dict() == tight.to_dict()
    assert loose.replications == tight.replications


def test_failures_at_far_probes_and_warnings_come_back_from_the_file(tmp_path):
    def model(rng, level):
        return level**4 + 30 * rng.normal() if level < 5.5 else float("nan")

    problem = (model, {"level": 1.0}, {"value": 625})
    first, again = (simroot.calibrate(*problem, seed=1, checkpoint=tmp_path / "db") for _ in "12")
    assert first.warnings
    assert again.to_dict() == first.to_dict()
    assert query(tmp_path / "db", "SELECT 1 FROM replications WHERE failure LIKE '%NaN%'")


def test_a_failure_that_ended_the_run_is_tried_again(shop, unbroken, monkeypatch):
    def break_the_model(result):
        monkeypatch.setenv("SHOP_PAUSE", "no number")

    with pytest.raises(simroot.ModelError):
        shop.calibrate(checkpoint=shop.checkpoint, callback=break_the_model)
    monkeypatch.delenv("SHOP_PAUSE")
    assert shop.calibrate(checkpoint=shop.checkpoint).to_dict() == unbroken


def test_a_mistyped_first_attempt_does_not_claim_the_file(shop):
    with pytest.raises(ValueError, match="sales"):
        shop.calibrate(checkpoint=shop.checkpoint, targets={"sales": None, "sails": 10})
    assert shop.calibrate(checkpoint=shop.checkpoint).converged


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def replace_with_another_database(path):
    path.unlink()
    query(path, "PRAGMA journal_mode = WAL")
    query(path, "CREATE TABLE orders (id)")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda db: edit(db.with_name("shop.py"), "normal()", "normal(1)"),
            {},
            "model or a fixed value changed",
        ),
        (
            lambda db: edit(db.with_name("prices.py"), "2.0", "2.25"),
            {},
            "model or a fixed value changed",
        ),
        (None, {"fixed": {"pause": 1e-9}}, "model or a fixed value changed"),
        (None, {"targets": {"sales": 11}}, "targets changed"),
        (None, {"params": {"level": 4}}, "parameters changed"),
        (None, {"method": "paper"}, "method changed"),
        (None, {"seed": 2}, "seed 1, not 2"),
        (lambda db: query(db, "PRAGMA user_version = 99"), {}, "version 99, which is newer"),
        (lambda db: db.write_text("level,sales\n"), {}, "not a simroot checkpoint"),
        (replace_with_another_database, {}, "not a simroot checkpoint"),
        (lambda db: os.truncate(db, db.stat().st_size // 2), {}, "damaged"),
        (lambda db: query(db, "DROP TABLE stages"), {}, "damaged"),
        (lambda db: query(db, "DELETE FROM calibration"), {}, "damaged"),
        (lambda db: query(db, "UPDATE answers SET outputs = '[1]'"), {}, "damaged"),
    ],
)
def test_a_refused_file_is_left_as_it_was(shop, change, options, message):
    shop.calibrate(checkpoint=shop.checkpoint, tol=0.3)
    if change:
        change(shop.checkpoint)
    before, calls = snapshot(shop.folder), shop.calls()
    with pytest.raises(ValueError, match=message):
        shop.calibrate(checkpoint=shop.checkpoint, **options)
    assert (snapshot(shop.folder), shop.calls()) == (before, calls)


def test_a_path_that_cannot_be_a_file_is_refused(shop):
    with pytest.raises(ValueError, match="folder .* does not exist"):
        shop.calibrate(checkpoint=shop.folder / "missing" / "run.db")
    with pytest.raises(ValueError, match="not a file"):
        shop.calibrate(checkpoint=shop.folder)


def test_a_second_run_on_the_same_file_is_refused(shop, unbroken):
    refusals = []

    def intrude(result):
        if not refusals:
            with pytest.raises(ValueError, match="in use"):
                shop.calibrate(checkpoint=shop.checkpoint)
            refusals.append(shop.finish(shop.start("--checkpoint", "run.db"), status=2)[1])

    assert shop.calibrate(checkpoint=shop.checkpoint, callback=intrude).to_dict() == unbroken
    assert "in use by another process" in refusals[0]


@posix_only
def test_a_full_disk_is_a_clear_error_and_keeps_what_was_stored(shop):
    import resource

    shop.calibrate(checkpoint=shop.checkpoint, tol=0.2)
    before = query(shop.checkpoint, "SELECT * FROM replications")
    room = shop.checkpoint.stat().st_size + 40_000
    shop.log.write_text("")
    flags = ("--checkpoint", "run.db", "--tol", 0.015)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("SHOP_LOG")  # the limit would hit the log as well, and Python's own cache
        patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        process = shop.start(
            *flags, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        )
    assert "disk may be full" in shop.finish(process, status=2)[1]

    kept = query(shop.checkpoint, "SELECT * FROM replications")
    assert kept[: len(before)] == before
    result = shop.calibrate(checkpoint=shop.checkpoint, tol=0.015)
    assert result.converged
    assert len(shop.calls()) == result.replications - len(kept)
