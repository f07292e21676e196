"""Hands an answer over: to standard output, and to the files asked for."""

from __future__ import annotations

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from simroot.cli.files.export import save_csv
from simroot.cli.stdio import say
from simroot.core.summary_data import Check
from simroot.display import tables
from simroot.display.text import printable
from simroot.result import Result
from simroot.summaries import Comparison, Evaluation, Sweep

Answer = Result | Evaluation | Sweep | Comparison | Check


def deliver(answer: Answer, options: dict[str, Any], typed: list[str]) -> None:
    """Print and save `answer`. Where one destination fails, the others still get it."""
    as_json = bool(options.get("json"))
    command = _repeating_command(typed, answer.seed)
    answer = replace(answer, _details=replace(answer._details, command=command))
    steps: dict[str, Callable[[], None]] = {"standard output": partial(_print, answer, as_json)}
    if not isinstance(answer, Check):
        if "csv" in options:
            steps[f"--csv {options['csv']}"] = partial(save_csv, answer, options["csv"])
        if "report" in options:
            steps[f"--report {options['report']}"] = partial(answer.save_report, options["report"])
    failures = []
    for destination, step in steps.items():
        try:
            step()
        except (OSError, ValueError) as error:
            failures.append(f"{destination} ({getattr(error, 'strerror', None) or error})")
    if failures:
        raise OSError(f"Could not write {' or '.join(failures)}. To repeat the run: {command}")
    if as_json and isinstance(answer, Result | Comparison) and not answer.converged:
        say(answer.message)


def _repeating_command(typed: list[str], seed: int) -> str:
    """The command line, with the seed that makes it give the same answer again."""
    program, command, *arguments = typed
    if not any(word.partition("=")[0] == "--seed" for word in arguments):
        end = arguments.index("--") if "--" in arguments else len(arguments)
        arguments[end:end] = ["--seed", str(seed)]
    return quoted([program, command, *arguments])


def quoted(words: list[str]) -> str:
    """A command line for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _print(answer: Answer, as_json: bool) -> None:
    # A reader may stop early, as `head` does. On such a broken pipe rich would exit.
    with suppress(BrokenPipeError, SystemExit):
        if as_json:
            print(json.dumps(answer.to_dict(), allow_nan=False, indent=2))
        elif isinstance(answer, Result):
            tables.print_result(answer)
        elif isinstance(answer, Check):
            tables.print_check(answer)
            if answer.next_command:  # on one line, however long, so that it can be pasted
                command = printable(answer.next_command, sys.stdout)
                print(f"\nTo calibrate, edit the parameter and the target in:\n\n{command}")
        else:
            tables.print_summary(answer)
        sys.stdout.flush()
