"""A model whose root is level = 5. It spends its time asleep, and misbehaves when told to."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import prices

import simroot


@simroot.model(params={"level": simroot.Param(3.0, low=0)}, targets={"sales": 10})
def shop(rng, seed, level, pause=0.0, trouble="", above=0.0, one_in=1):
    if log := os.environ.get("SHOP_LOG"):
        descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
        os.write(descriptor, f"{os.getpid()} {seed} {level!r} {time.time()}\n".encode())
        os.close(descriptor)
        wait_at_the_gate(Path(log))
    time.sleep(float(os.environ.get("SHOP_PAUSE", pause)))
    if trouble and level > above and seed % one_in == 0:
        TROUBLES[trouble]()
    # Control variates take out the first term of the noise, and cannot touch the second.
    noise = rng.normal() + rng.normal() * (1 if seed % 4 < 2 else -1)
    return {"sales": prices.PRICE * level + noise}


def wait_at_the_gate(log):
    gate = log.with_suffix(".gate")
    while gate.exists() and log.read_bytes().count(b"\n") > float(gate.read_text()):
        time.sleep(0.01)


def chatter():
    print("chatter")
    os.write(1, b"chatter\n")


def swallow_interruptions():
    try:  # noqa: SIM105
        time.sleep(600)
    except:  # noqa: E722
        pass


def start_a_child():
    with open(os.environ["SHOP_LOG"], "a") as log:
        code = "import os, time; print(os.getpid(), 0, 0, 0, flush=True); time.sleep(600)"
        subprocess.run([sys.executable, "-c", code], stdout=log)


TROUBLES = {
    "raise": lambda: 1 / 0,
    "hang": lambda: time.sleep(600),
    "hold the GIL": lambda: re.match("(a+)+b", "a" * 60),
    "crash": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "chatter": chatter,
    "swallow": swallow_interruptions,
    "child": start_a_child,
}
