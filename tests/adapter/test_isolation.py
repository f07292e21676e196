"""Logging, real time, `input`, and file systems that this machine has to imitate."""

import logging
import os
import re
import shlex
import sys
import tempfile
import threading
from pathlib import Path

import pytest
import simpy.rt

import simroot
from simroot.adapter import bind
from simroot.adapter.isolation import file_guard
from simroot.adapter.isolation.file_guard import WRITES_INTERCEPTED, FileGuard
from simroot.core.options import on_command_line


def test_logging_is_held_back_but_can_be_read(write, outputs, capfd):
    text = """
    import logging
    log = logging.getLogger("shop")
    log.addHandler(logging.StreamHandler())
    log.addHandler(logging.FileHandler("shop.log"))
    log.warning("%d", 7)
    print(3)
    in_file = int(open("shop.log").read())
    """
    found = outputs(simroot.script(write("shop.py", text), {"y": "int(logged) * int(printed)"}))
    assert (found["y"], found["in_file"], capfd.readouterr().err) == (21, 7, "")


def test_the_users_own_logging_works_again_afterwards(outputs, capfd):
    log = logging.Logger("shop")
    log.addHandler(logging.StreamHandler())
    outputs(lambda: log.error("during") or 1)
    log.error("after")
    assert capfd.readouterr().err == "after\n"


def test_a_real_time_environment_does_not_sleep(outputs, monkeypatch):
    def model():
        env = simpy.rt.RealtimeEnvironment(factor=3600)
        env.run(env.timeout(5))
        return env.now

    monkeypatch.setattr(simpy.rt, "sleep", lambda seconds: pytest.fail("it slept"))
    assert outputs(model) == {"value": 5}


def test_the_hint_for_input_works_when_typed(write, outputs):
    text = """
    import simpy
    def main():
        beds = int(input("Beds? "))
        low, high = input("Range? ").split()
        tills = simpy.Resource(simpy.Environment(), int(input("Tills? ")))
        return beds + low + high + tills.capacity
    y = main()
    """
    model = simroot.script(write("shop.py", text))
    with on_command_line(), pytest.raises(simroot.ModelError, match="Beds") as failure:
        outputs(model)
    flags = shlex.split(re.search("--set .*", str(failure.value))[0])
    fixed = {name: int(value) for name, value in (it.split("=") for it in flags[1::2])}
    assert outputs(model, fixed=fixed)["y"] == 4


def refuse(*args, **keywords):
    raise PermissionError


def test_a_denied_folder_is_tried_once(write, monkeypatch):
    """On Windows, `tempfile` takes the denial for a clash of names, and goes on trying."""
    attempts = []
    model = simroot.script(write("shop.py", "with open('new.csv', 'w') as f: y = f.write('7')"))
    monkeypatch.setattr(tempfile, "mkdtemp", lambda *args: pytest.fail("it would hang"))
    monkeypatch.setattr(file_guard, "_mkdir", lambda *args: attempts.append(args) or refuse())
    assert bind(model).replicator(["y"])({}, 1).outputs == {"y": 1}
    assert len(attempts) == 2  # the temporary folder, and the model's own


@pytest.mark.parametrize("mode", ["w", "a"])
def test_workers_share_no_file_where_there_are_no_hard_links(write, monkeypatch, mode):
    monkeypatch.setattr(os, "link", refuse)
    first, second, read_back = FileGuard(), FileGuard(), []
    vars(second).update(vars(first), _made=set())  # as if it had been sent to another process

    def replicate(guard, text, meanwhile=None):
        guard.start()
        with open("new.csv", mode) as file:
            file.write(text)
        if meanwhile:
            meanwhile.start(), meanwhile.join()
        read_back.append(Path("new.csv").read_text())
        guard.stop()

    with WRITES_INTERCEPTED.in_place([]):
        replicate(first, "1", threading.Thread(target=replicate, args=(second, "2")))
    assert read_back == ["2", "1"] and os.listdir() == []


def test_numpy_may_lack_its_private_module(monkeypatch):
    assert file_guard._numpy_openers()
    monkeypatch.setitem(sys.modules, "numpy.lib._datasource", None)
    assert file_guard._numpy_openers() == []
