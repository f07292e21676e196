"""The main loop of one of our own worker processes.

It says `READY`, and then takes chunks: a parcel, if the model is new to it, and a list of calls.
For each it says `BEGUN`, and sends every answer at once. So the parent always knows which
replication is running and since when, and no finished one is lost with a worker.
"""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from simroot.running.backends.shipping import to_send
from simroot.running.replicate import replicate, session

READY = "ready"
BEGUN = "begun"


def serve(parent: Connection, lifeline: Connection, safe_path: str | None) -> None:
    """Run chunks until the parent hangs up. `safe_path` is the user's own PYTHONSAFEPATH."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    _end_with_parent(lifeline)
    with suppress(OSError, RuntimeError):  # a windowed program has no standard streams
        os.dup2(2, 1)  # standard output is for results alone, whatever the model writes or starts
        faulthandler.enable()
    os.environ["PYTHONSAFEPATH"] = safe_path or ""
    with suppress(EOFError, ConnectionError):
        parent.send(READY)
        while True:
            parcel, calls = parent.recv()
            try:
                if parcel:
                    replicator = parcel.unpack()
                with session(replicator):
                    parent.send(BEGUN)
                    for answer in replicate(replicator, calls):
                        parent.send(to_send(answer))
            except Exception as error:
                parent.send(to_send(error))


def _end_with_parent(lifeline: Connection) -> None:
    """Die, with any process that the model started, when the parent's end of the pipe closes."""
    if sys.platform != "win32":
        os.setpgid(0, 0)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # the new group may still write to a terminal
    if sys.platform == "linux":
        # The kernel's own signal also ends a model that is stuck in C code and holds the GIL.
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)

    def wait_and_die() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        if sys.platform == "win32":
            os.system(f"taskkill /F /T /PID {os.getpid()} >NUL")
        else:
            os.killpg(0, signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=wait_and_die, daemon=True).start()
