"""Hangs, deaths, Ctrl-C and deadlines, all with real processes and signals."""

import math
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest

import simroot
from simroot.adapter import bind, load
from simroot.running import Job, open_runner

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


#: Longer than any test, so that only `skip_ahead` can make a replication late.
TIMEOUT = 10_000


@pytest.fixture
def skip_ahead(monkeypatch):
    """Takes a function that says by how many seconds the run's clock jumps, each time it looks."""

    def install(seconds):
        ahead = 0.0

        def look():
            nonlocal ahead
            ahead += seconds()
            return read()

        def read():
            return time.monotonic() + ahead

        monkeypatch.setattr("simroot.running.runner.time", SimpleNamespace(monotonic=look))
        monkeypatch.setattr("simroot.running.backends.pool.time", SimpleNamespace(monotonic=read))

    return install


def test_a_replication_that_hangs_is_a_model_error_with_one_worker(shop):
    shop.calibrate(max_replications=3)
    first = shop.calls()[0]
    shop.log.write_text("")
    _, messages = shop.finish(shop.start("--timeout", 0.5, "--set", "trouble=hang"), status=1)
    assert "0.5 s" in messages
    assert "level=3" in messages
    assert f"seed={first.seed}" in messages
    assert len(shop.calls()) <= 1
    assert not shop.survivors()


def test_a_hang_at_a_far_probe_is_a_reason_to_back_off(tmp_path, skip_ahead):
    def queue(env, rng, level):
        if level > 5.5:
            (tmp_path / f"{os.getpid()}.hangs").touch()
            time.sleep(600)
        return level**4 + 30 * rng.normal()

    def hangs():
        return any(psutil.pid_exists(int(file.stem)) for file in tmp_path.glob("*.hangs"))

    skip_ahead(lambda: TIMEOUT * hangs())
    result = simroot.calibrate(queue, {"level": 1.0}, {"value": 625}, seed=1, timeout=TIMEOUT)
    assert result.converged
    assert result.params["level"] == pytest.approx(5, abs=0.15)
    assert any("fail" in warning for warning in result.warnings)


def test_the_timeout_is_for_each_replication_and_blames_the_right_one(shop, skip_ahead):
    slow = [20, 40]

    def seconds():
        """Seeds 20 and 40 together take longer than the timeout, but only 70 does so alone."""
        calls = shop.calls()
        if slow and len(calls) == slow[0]:
            slow.pop(0)
            shop.hold_after(slow[0] - 1 if slow else math.inf)
            return 0.6 * TIMEOUT
        return TIMEOUT * any(call.seed == 70 and psutil.pid_exists(call.pid) for call in calls)

    shop.hold_after(slow[0] - 1)
    skip_ahead(seconds)
    fixed = {"trouble": "hold the GIL", "one_in": 70}
    replicator = bind(load(str(shop.folder / "shop.py")), fixed=fixed).replicator(["sales"])
    with open_runner(replicator, timeout=TIMEOUT) as runner:
        hung, after = runner.run([Job({"level": 1.0}, seeds) for seeds in (range(1, 80), [1, 2])])
    assert (len(hung.outputs), len(after.outputs), runner.replications) == (69, 2, 72)
    assert "seed=70" in str(hung.error)


def test_killed_workers_are_replaced_and_change_nothing(shop, unbroken):
    shop.hold_after(0)
    process = shop.start("--workers", 2)
    for calls in (50, 200):
        shop.run_to(calls)
        os.kill(shop.calls()[-1].pid, signal.SIGKILL)
    shop.release()
    result, _ = shop.finish(process)
    assert result == unbroken
    assert len(shop.pids()) >= 3
    assert len(shop.calls()) <= unbroken["replications"] + 2


def test_a_replication_that_kills_two_workers_is_a_model_error(shop):
    fixed = {"trouble": "crash", "one_in": 70}
    replicator = bind(load(str(shop.folder / "shop.py")), fixed=fixed).replicator(["sales"])
    with open_runner(replicator, workers=2) as runner:
        [outcome] = runner.run([Job({"level": 1.0}, range(1, 100))])
    assert "twice" in str(outcome.error) and "seed=70" in str(outcome.error)
    assert runner.replications == 70
    assert [call.seed for call in shop.calls()].count(70) == 2


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_prints_the_estimate_so_far_and_leaves_no_worker(shop, workers):
    shop.hold_after(1000)
    process = shop.start("--workers", workers, "--tol", 0.004)
    shop.run_to(1000)
    shop.interrupt(process)
    assert not shop.survivors()
    result, _ = shop.finish(process, status=130)
    low, high = result["intervals"]["level"]
    assert result["status"] == "interrupted"
    assert 4 < low < result["params"]["level"] < high < 6


@pytest.mark.parametrize(("workers", "trouble"), [(1, "swallow"), (2, "hold the GIL")])
def test_ctrl_c_ends_a_stubborn_replication_and_keeps_nothing_of_it(shop, workers, trouble):
    process = shop.start("--workers", workers, "--set", f"trouble={trouble}")
    shop.wait_until(shop.calls)
    time.sleep(0.2)
    shop.interrupt(process)
    result, _ = shop.finish(process, status=130)
    assert result["replications"] == 0
    assert not shop.survivors()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_is_not_lost_in_a_finaliser_such_as_that_of_a_dask_future(shop):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class Executor(ThreadPoolExecutor):
        def submit(self, *task):
            Finalised()
            return super().submit(*task)

    with Executor() as executor:
        assert shop.calibrate(executor=executor).status == "interrupted"


@pytest.mark.parametrize(
    ("trouble", "processes"),
    [
        ("child", 2),
        pytest.param(
            "hold the GIL",
            1,
            marks=pytest.mark.skipif(sys.platform != "linux", reason="Linux only"),
        ),
    ],
)
def test_workers_and_their_children_end_when_the_parent_is_killed(shop, trouble, processes):
    process = shop.start("--workers", 2, "--set", f"trouble={trouble}")
    shop.wait_until(lambda: len(shop.survivors()) == processes)
    time.sleep(0.2)
    process.kill()
    shop.wait_until(lambda: not shop.survivors())


@pytest.mark.parametrize("place", ["serial", "workers", "threads"])
def test_max_time_holds_in_a_long_step(shop, place):
    with ThreadPoolExecutor(2) as threads:
        where = {"serial": {}, "workers": {"workers": 2}, "threads": {"executor": threads}}[place]
        result = shop.calibrate(max_time=1, fixed={"pause": 0.2}, **where)
    assert result.status == "budget"
    # In a second a worker begins at most six; a thread cannot be stopped, and ends its chunk.
    assert result.replications <= len(shop.calls()) <= (6 if place == "serial" else 12)


@pytest.mark.parametrize("workers", [1, 2])
def test_max_time_holds_in_a_long_replication(shop, workers):
    result = shop.calibrate(max_time=1, fixed={"trouble": "swallow"}, workers=workers)
    assert (result.status, result.replications) == ("budget", 0)
    assert signal.getsignal(signal.SIGALRM) is signal.SIG_DFL
    assert not shop.survivors()
