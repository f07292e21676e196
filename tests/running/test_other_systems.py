"""What Windows and network drives do differently, simulated here."""

import errno
import io
import os
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import simroot
from simroot.cli.files.destinations import check_destinations
from simroot.display.report import check_report
from simroot.display.terminal import open_console
from simroot.running.backends import pool

posix_only = pytest.mark.skipif(os.name == "nt", reason="it simulates with POSIX calls")


def line(rng, x):
    return x + rng.normal(0, 0.01)


def calibrate(**options):
    return simroot.calibrate(line, {"x": 1.0}, {"value": 2}, seed=1, **options)


@pytest.mark.parametrize("check", [check_report, lambda it: check_destinations({"--csv": it}, {})])
def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch, check):
    attempts = []

    def denied(path, *arguments, **options):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    check(tmp_path / "answer.html")
    monkeypatch.setattr(os, "open", denied)
    monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(tempfile, "TMP_MAX", 1000)
    with pytest.raises(ValueError, match="Access is denied"):
        check(tmp_path / "answer.html")
    assert len(attempts) == 1


@pytest.mark.parametrize("classic", [False, True])
def test_a_classic_console_gets_no_escape_codes(monkeypatch, classic):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr("simroot.display.terminal.detect_legacy_windows", lambda: classic)
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    open_console(terminal).print("Converged", style="bold")
    assert ("\x1b" in terminal.getvalue()) is not classic


def test_a_dead_worker_whose_pipe_raises_is_replaced(monkeypatch):
    def broken(self, timeout=0):
        raise BrokenPipeError

    def stall_then_die(rng, x):
        os._exit(7)

    monkeypatch.setattr("multiprocessing.connection.Connection.poll", broken)
    real_wait = pool.wait

    def deaf_to_hang_ups(connections, seconds):
        """The end of a pipe goes unseen, so the pool finds the death by asking."""
        alive = [it for it in connections if workers[it].process.is_alive()]
        return [it for it in real_wait(alive, seconds) if workers[it].running_since is None]

    workers, start = {}, pool._Worker.__init__

    def remember(worker):
        start(worker)
        workers[worker.connection] = worker

    monkeypatch.setattr(pool._Worker, "__init__", remember)
    monkeypatch.setattr(pool, "wait", deaf_to_hang_ups)
    with pytest.raises((simroot.ModelError, ChildProcessError), match="exit status 7"):
        simroot.evaluate(stall_then_die, {"x": 1}, timeout=1000)


@posix_only
def test_ending_a_worker_on_windows_ends_what_the_model_started(monkeypatch):
    sleeper = "import time; time.sleep(1000)"
    code = f"import subprocess as s, sys; print(s.Popen([sys.executable, '-c', {sleeper!r}]).pid)"
    command = [sys.executable, "-u", "-c", f"{code}; {sleeper}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        child, pipe = psutil.Process(int(process.stdout.readline())), io.BytesIO()
        process.join = process.wait
        monkeypatch.setattr(pool, "sys", SimpleNamespace(platform="win32"))
        pool._Worker.kill(SimpleNamespace(process=process, connection=pipe, _lifeline=pipe))
        assert process.stdout.read() == b"", f"{child} still holds the pipe"


@posix_only
@pytest.mark.parametrize("code", [sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR_LOCK])
def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch, code):
    class Unlockable(sqlite3.Connection):
        def execute(self, *arguments):
            error = sqlite3.OperationalError("database is locked")
            error.sqlite_errorcode = code
            raise error

    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, factory=Unlockable, **k))
    monkeypatch.setattr("fcntl.lockf", no_locks)
    with pytest.raises(ValueError, match="cannot lock files.*local disk"):
        calibrate(checkpoint=Path(tmp_path, "run.db"))
