"""What calibrate, optimize, fit and check do with their flags, and the exit status of each."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

from simroot.adapter.discovery import MOST_RUNS, EntryPoint, find_entry_point
from simroot.api.calibrate import UnequalCounts
from simroot.api.calibrate import calibrate as calibrate_model
from simroot.api.check import check as check_model
from simroot.api.fit import fit as fit_model
from simroot.api.optimize import optimize as optimize_model
from simroot.cli.answers import deliver, quoted
from simroot.cli.checking import DECIDING_FLAGS, next_command, with_entry_point
from simroot.cli.exits import Exit
from simroot.cli.files.data_file import DataFile
from simroot.cli.flags import read_observed_flags
from simroot.cli.other_verbs import meant_command
from simroot.cli.question import Question
from simroot.cli.stdio import say
from simroot.result import Result


def calibrate(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Calibrate the model. `typed` is the command line, word by word."""
    try:
        return solve(calibrate_model, Question(flags, needs_target=True), typed)
    except UnequalCounts as error:
        raise ValueError(f"{error}\n\n    {quoted(meant_command(typed, error))}") from None


def optimize(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Find the model's cheapest design."""
    return solve(optimize_model, Question(flags), typed)


def fit(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Fit the model. --observed overrides the config file, and both override a column of --data."""
    given = read_observed_flags(flags.pop("observed"))
    question = Question(flags)
    observed = question.options.pop("observed", {}) | given
    if "data" in question.options:
        observed = DataFile(question.options["data"], extra=observed)
    return solve(fit_model, question, typed, observed=observed)


def solve(verb: Callable[..., Result], question: Question, typed: list[str], **more: Any) -> Exit:
    """Ask a verb that gives a `Result`, and deliver it. `more` are the verb's own arguments."""
    result = question.ask(verb, **more)
    interrupted = result.status == "interrupted"
    if interrupted and question.options.pop("report", None):
        say("No report is written after Ctrl-C, because drawing it takes seconds.")
    deliver(result, question.options, typed)
    if interrupted:
        return Exit.INTERRUPTED
    return Exit.DONE if result.converged else Exit.NOT_CONVERGED


def check(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Try the model. One that `calibrate` would refuse for not repeating counts as failed."""
    question = Question(flags)
    entry = EntryPoint(file := question.options["model"])
    if not any(flags[name] not in (None, ()) for name in DECIDING_FLAGS):
        with redirect_stdout(sys.stderr), question.loading(MOST_RUNS):
            entry = find_entry_point(file)
        limits = {"max_time": question.options.get("max_time")}
        question = Question(with_entry_point(flags, entry) | limits)
        if entry.reference != file and not flags["quiet"]:
            say(f"One replication seems to be {entry.reference}, so that is what is checked.")
        elif entry.arguments and ":" not in Path(file).name and not flags["quiet"]:
            answers = " ".join(f"--set {name}=1" for name in entry.arguments)
            say(f"The script asks for input, and gets 1. For real answers, edit and add: {answers}")
    trial = question.ask(check_model)
    command = quoted(next_command(trial, typed, file, entry))
    deliver(replace(trial, next_command=command), question.options, typed)
    if flags["csv"] or flags["report"]:
        say("check writes no file: --csv and --report are for the other commands.")
    refused = trial.repeatability == "does not repeat" and not question.options.get("keep_seeds")
    return Exit.MODEL_FAILED if refused else Exit.DONE
