"""Starts the command again with a pinned hash seed, so that one seed gives one answer."""

from __future__ import annotations

import os
import signal
import sys

from simroot.core.hash_seed import is_pinned, pinned_environment

#: These run no model, and should not wait for a second start of Python.
QUICK = {"-h", "--help", "--version"}


def restart_with_hash_seed() -> None:
    """Replace this process unless it has a hash seed, which Python reads only as it starts."""
    from_stdin = sys.argv[0] in ("", "-")
    if is_pinned() or from_stdin or QUICK.intersection(sys.argv) or not sys.executable:
        return
    command, environment = [sys.executable, *sys.orig_argv[1:]], os.environ | pinned_environment()
    if sys.platform != "win32":
        os.execve(sys.executable, command, environment)
    # Windows cannot replace a process, so this one waits, and leaves Ctrl-C to the new one.
    import subprocess

    signal.signal(signal.SIGINT, lambda number, frame: None)
    raise SystemExit(subprocess.call(command, env=environment))
