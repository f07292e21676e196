"""One seed gives one result, wherever the replications run."""

import multiprocessing
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import simroot
from simroot.adapter import bind, load
from simroot.running import Job, open_runner
from simroot.running.backends import serial


@pytest.fixture(scope="module")
def processes():
    """A pool with standard pickle and no fork, whose workers have never seen the model."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["workers", "threads", "processes"])
def elsewhere(request):
    if request.param == "workers":
        yield {"workers": 2}
    elif request.param == "processes":
        yield {"executor": request.getfixturevalue("processes")}
    else:
        with ThreadPoolExecutor(4) as executor:
            yield {"executor": executor}


def test_a_closure_on_the_global_generators_gives_the_same_bits(elsewhere):
    price = 2.0

    def shop(level):
        luck = random.gauss(0, 1)
        time.sleep(0)  # invites another thread to take a turn
        return {"sales": price * level + luck + np.random.normal()}

    problem = {"params": {"level": 3.0}, "targets": {"sales": 10}, "tol": 0.1, "seed": 1}
    expected = simroot.calibrate(shop, **problem)
    assert simroot.calibrate(shop, **problem, **elsewhere).to_dict() == expected.to_dict()
    assert expected.params["level"] == pytest.approx(5, abs=0.3)


def test_blas_has_one_thread_in_a_replication_and_its_own_number_after(tmp_path):
    (tmp_path / "study.py").write_text(
        "import numpy, simroot, threadpoolctl\n"
        "from concurrent.futures import ThreadPoolExecutor\n"
        "def threads(x=0):\n"
        "    return max([1, *(pool['num_threads'] for pool in threadpoolctl.threadpool_info())])\n"
        "before = threads()\n"
        "for place in {}, {'workers': 2}, {'executor': ThreadPoolExecutor(3)}:\n"
        "    seen = simroot.evaluate(threads, {'x': 1}, replications=20, **place)\n"
        "    assert seen.outputs == {'value': 1} and threads() == before\n"
    )
    many = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "study.py"], cwd=tmp_path, env=many, check=True, timeout=120)


def test_a_failure_in_the_middle_of_a_job_counts_as_in_a_plain_loop(shop, elsewhere):
    fixed = {"trouble": "raise", "above": 6, "one_in": 50}
    model = load(str(shop.folder / "shop.py"))
    replicator = bind(model, fixed=fixed).replicator(["sales"])
    jobs = [Job({"level": level}, range(1, 200)) for level in (7.0, 5.0, 8.0)]
    with open_runner(replicator, **elsewhere) as runner:
        outcomes = list(runner.run(jobs))

    assert [len(outcome.outputs) for outcome in outcomes] == [49, 199, 49]
    assert runner.replications == 50 + 199 + 50
    assert outcomes[1].outputs == [replicator({"level": 5.0}, s).outputs for s in range(1, 200)]
    assert "seed=50)" in str(outcomes[0].error)
    assert "1 / 0" in str(outcomes[0].error)
    assert isinstance(outcomes[0].error.__cause__, ZeroDivisionError)


def test_a_leak_is_found_wherever_the_model_runs(elsewhere):
    served = []

    def shop(rng, level):
        served.append(level + rng.normal())
        return {"sales": sum(served)}

    with pytest.raises(simroot.ModelError, match="repeat"):
        simroot.calibrate(shop, {"level": 3.0}, {"sales": 10}, seed=1, **elsewhere)


def test_a_script_with_no_main_guard_runs_once_and_may_use_workers(tmp_path):
    (tmp_path / "study.py").write_text(
        "import simroot\n"
        "print('study')\n"
        "@simroot.model(params={'level': 3.0}, targets={'value': 10})\n"
        "def shop(rng, level):\n"
        "    return 2 * level + rng.normal()\n"
        "for workers in (1, 2):\n"
        "    print(simroot.calibrate(shop, seed=1, workers=workers, progress=False).params)\n"
    )
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    title, serial_answer, parallel_answer = done.stdout.splitlines()
    assert (title, parallel_answer, done.stderr) == ("study", serial_answer, "")


def test_a_notebook_cell_runs_on_workers():
    cell = {"__name__": "__main__"}
    source = "PRICE = 2\ndef shop(rng, level):\n    return PRICE * level + rng.normal()"
    exec(compile(source, "<ipython-input-1>", "exec"), cell)
    results = [
        simroot.evaluate(cell["shop"], {"level": 5}, seed=1, workers=workers).outputs
        for workers in (1, 2)
    ]
    assert results[0] == results[1] == {"value": pytest.approx(10, abs=0.5)}


def test_a_script_model_runs_on_workers(tmp_path):
    path = tmp_path / "till.py"
    path.write_text("import random\nrandom.seed(1)\nLEVEL = 3\nsales = LEVEL + random.random()\n")
    results = [
        simroot.calibrate(
            simroot.script(path), {"LEVEL": 3}, {"sales": 10}, seed=1, workers=workers
        )
        for workers in (1, 2)
    ]
    assert results[0].to_dict() == results[1].to_dict()
    assert results[0].params["LEVEL"] == pytest.approx(9.5, abs=0.3)


def test_workers_print_no_result_and_ignore_a_file_named_like_a_standard_module(shop, unbroken):
    for name in ("queue", "random", "selectors"):
        (shop.folder / f"{name}.py").write_text("raise RuntimeError('the wrong module')")
    result, _ = shop.finish(shop.start("--workers", 2, "--set", "trouble=chatter"))
    assert result == unbroken
    assert shop.processes[0].pid not in shop.pids()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_auto_uses_only_the_cores_that_the_process_may(shop):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        shop.calibrate(workers="auto", fixed={"pause": 0.002})
    finally:
        os.sched_setaffinity(0, cores)
    assert len(shop.pids()) == 1


def test_a_slow_serial_run_suggests_workers_once(shop, monkeypatch):
    monkeypatch.setattr(serial, "SLOW_RUN_SECONDS", 0.05)
    monkeypatch.setattr("loky.cpu_count", lambda: 8)
    model = load(str(shop.folder / "shop.py"))
    replicator = bind(model, fixed={"pause": 0.01}).replicator(["sales"])
    notices = []
    with open_runner(replicator, on_notice=notices.append) as runner:
        list(runner.run([Job({"level": 1.0}, range(1, 40))]))
    [notice] = notices
    assert "8 cores" in notice and 'workers="auto"' in notice


def test_a_model_that_cannot_be_pickled_runs_on_threads_and_is_refused_by_workers():
    lock = threading.Lock()

    def shop(level):
        with lock:
            return level

    with ThreadPoolExecutor(2) as executor:
        assert simroot.evaluate(shop, {"level": 2}, executor=executor).outputs == {"value": 2}
    with pytest.raises(ValueError, match="cannot be sent to another process"):
        simroot.evaluate(shop, {"level": 2}, workers=2)


def test_an_executor_that_breaks_says_what_to_use_instead():
    def shop(level):
        os._exit(1)

    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.raises(BrokenExecutor, match="workers=N"),
    ):
        simroot.evaluate(shop, {"level": 2}, executor=executor)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"workers": 0}, ValueError, "whole number from 1"),
        ({"workers": 1.5}, ValueError, "whole number from 1"),
        ({"workers": "many"}, ValueError, '"auto"'),
        ({"workers": None}, TypeError, '"auto"'),
        ({"timeout": 0}, ValueError, "above zero"),
        ({"timeout": float("nan")}, ValueError, "above zero"),
        ({"timeout": "5"}, TypeError, "number of seconds"),
        ({"executor": ThreadPoolExecutor}, TypeError, "Dask client"),
        ({"executor": ThreadPoolExecutor(), "workers": 2}, ValueError, "only one of them"),
        ({"executor": ThreadPoolExecutor(), "timeout": 5}, ValueError, "cannot end"),
        ({"checkpoint": True}, TypeError, "path of a file"),
    ],
)
def test_wrong_options_are_refused_before_anything_runs(shop, options, error, message):
    with pytest.raises(error, match=message):
        shop.calibrate(**options)
    assert not shop.calls()


def test_one_process_passes_large_outputs_on_before_it_makes_more():
    def model(x):
        return {"waits": np.full(serial.CHUNK_NUMBERS // 4, x)}

    with open_runner(bind(model, {"x": 1.0}).replicator(["waits"])) as runner:
        outcomes = runner.run([Job({"x": 1.0}, [seed]) for seed in range(1, 41)])
        waiting = [runner.replications - passed for passed, _ in enumerate(outcomes)]
    assert len(waiting) == 40
    assert max(waiting) <= 4
