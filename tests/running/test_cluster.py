"""A real Dask scheduler and workers on 127.0.0.1, started away from the model's folder."""

import json
import math
import os
import signal
import socket
import subprocess
import sys

import pytest

import simroot
from simroot.adapter import bind, load
from simroot.running import Job, open_runner

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


class Cluster:
    """The commands of docs/long-runs.md, kept on this machine."""

    def __init__(self, folder, wait_until):
        self.folder = folder
        self.processes = []
        note = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", note)
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        self.address = json.loads(note.read_text())["address"]

    def start(self, *words):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *local],
            cwd=self.folder,
            env=os.environ | {"TMPDIR": str(self.folder)},
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.processes.append(process)
        return process

    def add_worker(self, *flags):
        return self.start("worker", self.address, "--nthreads", "1", *flags)


@pytest.fixture
def cluster(tmp_path, shop, monkeypatch):
    monkeypatch.setattr("simroot.running.backends.cluster.CONNECT_SECONDS", 120)
    (tmp_path / "elsewhere").mkdir()
    cluster = Cluster(tmp_path / "elsewhere", shop.wait_until)
    yield cluster
    for process in cluster.processes:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_cluster_gives_the_same_answer_while_it_loses_workers(
    shop, unbroken, cluster, monkeypatch
):
    workers = [cluster.add_worker("--no-nanny") for _ in range(2)]
    with distributed.Client(cluster.address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)

        # The command, which loses a worker on the way.
        shop.hold_after(250)
        process = shop.start("--scheduler", cluster.address)
        shop.wait_until(lambda: len(shop.calls()) > 250 and len(shop.pids()) == 2)
        os.kill(shop.calls()[-1].pid, signal.SIGKILL)
        shop.release()
        assert shop.finish(process)[0] == unbroken
        assert shop.pids() == {worker.pid for worker in workers}

        # A client, with a model whose folder the worker cannot see.
        replicator = bind(load(str(shop.folder / "shop.py"))).replicator(["sales"])
        expected = replicator({"level": 1.0}, 7).outputs
        files = replicator.files()
        monkeypatch.setattr(type(replicator), "files", lambda self: files)
        hidden = shop.folder.rename(shop.folder.with_name("hidden"))
        with open_runner(replicator, executor=client) as runner:
            [outcome] = runner.run([Job({"level": 1.0}, [7])])
        assert outcome.outputs == [expected]
        assert client.status == "running"
        hidden.rename(shop.folder)

    # Ctrl-C.
    shop.log.write_text("")
    shop.hold_after(10)
    process = shop.start("--scheduler", cluster.address)
    shop.run_to(10)
    shop.interrupt(process)
    assert shop.finish(process, status=130)[0]["status"] == "interrupted"

    # The scheduler itself is lost.
    shop.hold_after(100)
    process = shop.start("--scheduler", cluster.address, "--tol", 0.001)
    shop.run_to(100)
    cluster.scheduler.kill()
    _, messages = process.communicate(timeout=120)
    assert process.returncode == 2
    assert "scheduler was lost" in messages.splitlines()[-1]


@pytest.mark.parametrize(("seeds", "deaths"), [([30], 2), (range(1, 50), 3)])
def test_a_replication_that_kills_dask_workers_is_named(shop, cluster, seeds, deaths):
    fixed = {"trouble": "crash", "one_in": 30}
    replicator = bind(load(str(shop.folder / "shop.py")), fixed=fixed).replicator(["sales"])
    notices = []

    def start_a_worker(notice):
        if not notices:
            cluster.add_worker()
        notices.append(notice)

    with open_runner(replicator, executor=cluster.address, on_notice=start_a_worker) as runner:
        [outcome] = runner.run([Job({"level": 1.0}, seeds)])
    assert "no workers" in notices[0]
    assert isinstance(outcome.error, simroot.ModelError)
    assert "seed=30" in str(outcome.error)
    assert runner.replications == seeds.index(30) + 1
    assert 2 <= [call.seed for call in shop.calls()].count(30) <= deaths


def test_replications_that_were_lost_twice_by_bad_luck_are_not_blamed(shop, cluster):
    replicator = bind(load(str(shop.folder / "shop.py"))).replicator(["sales"])
    unlucky = [5, 6]

    def kill_the_worker(replications):
        if unlucky and len(shop.calls()) == unlucky[0]:
            os.kill(shop.calls()[-1].pid, signal.SIGKILL)
            unlucky.pop(0)
            shop.hold_after(unlucky[0] - 1 if unlucky else math.inf)

    shop.hold_after(unlucky[0] - 1)
    cluster.add_worker()
    with open_runner(replicator, executor=cluster.address, on_progress=kill_the_worker) as runner:
        [outcome] = runner.run([Job({"level": 1.0}, range(1, 20))])
    assert len(shop.pids()) == 3
    assert outcome.outputs == [replicator({"level": 1.0}, s).outputs for s in range(1, 20)]


def test_a_result_whose_worker_dies_as_it_arrives_is_run_again(shop, cluster, monkeypatch):
    fetch, lost = distributed.Future._result, []

    async def fetch_and_lose(future, **options):
        result = await fetch(future, **options)
        if result and not lost:
            lost.append(future.key)
            future._state.lose()
        return result

    monkeypatch.setattr(distributed.Future, "_result", fetch_and_lose)
    cluster.add_worker()
    replicator = bind(load(str(shop.folder / "shop.py"))).replicator(["sales"])
    with open_runner(replicator, executor=cluster.address) as runner:
        [outcome] = runner.run([Job({"level": 1.0}, range(1, 10))])
    assert lost and outcome.error is None and len(outcome.outputs) == 9


def test_a_worker_without_simroot_is_reported_and_lives_on(shop, cluster):
    (cluster.folder / "lacking.py").write_text("import sys\nsys.modules['simroot'] = None")
    cluster.add_worker("--no-nanny", "--preload", "lacking.py")
    with distributed.Client(cluster.address, timeout=120, set_as_default=False) as client:
        with pytest.raises(ValueError, match="Install simroot .* on every machine"):
            shop.calibrate(executor=client, max_time=120)
        assert client.submit(abs, -1).result(timeout=120) == 1
    with pytest.raises(ValueError, match="client is closed"):
        shop.calibrate(executor=client)


def test_a_scheduler_that_does_not_answer_is_reported(shop, monkeypatch):
    monkeypatch.setattr("simroot.running.backends.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="No Dask scheduler answers"):
            shop.calibrate(executor=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(ValueError, match="empty"):
        shop.calibrate(executor=" ")
