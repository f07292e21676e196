"""The flags that the commands share, with their help.

No flag has a default here. One that is not given is `None`, which leaves the setting to the files
and then to the functions in `simroot.api`.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from simroot.cli.numerals import TYPED, relative_tolerance, whole_number

Decorator = Callable[[Any], Any]


def options(*groups: list[Decorator]) -> Decorator:
    """Give a command these groups of flags, which its help lists in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed([option for group in groups for option in group]):
            command = option(command)
        return command

    return decorate


def repeated(flag: str, form: str, help: str) -> Decorator:
    """A flag that is given once for each name."""
    return click.option(flag, metavar=form, multiple=True, help=help)


def single(flag: str, form: str, read: Callable[[str], Any], help: str) -> Decorator:
    """A flag with one value. `read` takes its text, and raises `ValueError` if that is unfit."""

    def convert(context: click.Context, option: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else read(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(flag, metavar=form, callback=convert, help=help)


def switch(flag: str, help: str) -> Decorator:
    """A flag with no value, or a pair of them written as --on/--no-on."""
    return click.option(flag, is_flag=True, default=None, help=help)


def _workers(text: str) -> int | str:
    if text.casefold() != "auto" and not text.isdecimal():
        raise ValueError(f"{text!r} is neither a whole number nor auto.")
    return int(text) if text.isdecimal() else "auto"


def _file(text: str) -> Path:
    if not text or text.endswith(("/", os.sep)):  # a Path would forget the slash
        raise ValueError(f"{text!r} is not the name of a file.")
    return Path(os.path.expanduser(text))


TARGETS = [
    repeated("--target", "NAME=VALUE", "An output that must equal VALUE."),
    repeated("--at-most", "NAME=VALUE", "An output that must not exceed VALUE."),
    repeated("--at-least", "NAME=VALUE", "An output that must reach VALUE."),
    repeated("--drop-target", "NAME", "Leave out a target of the model or of a file."),
]

QUESTION = [
    click.argument("model", required=False),
    single("--run", "EXPRESSION", str, "Python code that runs one replication of the file."),
    repeated("--param", "NAME[=START]", "A parameter. With no START, the model's own value."),
    repeated("--bounds", "NAME=LOW:HIGH", "Never run outside these. Either end may be empty."),
    repeated("--integer", "NAME", "This parameter is a whole number."),
    repeated("--set", "NAME=VALUE", "Hold a name at a Python literal, or else at this text."),
    *TARGETS,
    repeated("--output", "NAME=EXPRESSION", "An output, as Python code to run after the model."),
    single("--seed-arg", "NAME", str, "The argument that gets the seed, if simroot misses it."),
    switch("--keep-seeds", "Leave the model's own constant seeds as they are."),
    switch(
        "--synchronize/--no-synchronize",
        "Give each SimPy process the same draws at every value.  [default: on]",
    ),
    switch(
        "--control-variates/--no-control-variates",
        "Take the luck of the draws out of each estimate.  [default: on]",
    ),
    single("--config", "FILE.toml", _file, "Read settings from a TOML file."),
    single("--table", "FILE", _file, "Read parameters and targets from CSV or .xlsx."),
]

OBJECTIVE = [
    single("--minimize", "SUM", str, "The cost: a name, or a sum like '300*nurses + 2*wait'."),
    single("--maximize", "SUM", str, "Or the gain, written in the same way."),
]

LONG_RUN = [
    single("--max-time", "SECONDS", TYPED.number, "Stop after this long."),
    single("--checkpoint", "FILE", _file, "Keep all work here; the same command resumes it."),
]

BUDGET = [
    single("--max-replications", "N", whole_number, "Stop after N model runs.  [default: 100000]"),
    *LONG_RUN,
]

SEARCH = [
    repeated("--tol", "[NAME=]X", "The half-width wanted, in the parameter's units."),
    single("--rtol", "X", relative_tolerance, "Or as a share of the estimate.  [default: 0.01]"),
    repeated("--margin", "[NAME=]X", "Pass over a whole number this close to its limit."),
    single("--method", "NAME", str, "bounding-ra or paper.  [default: bounding-ra]"),
    *BUDGET,
]

OPTIMIZE = [
    *OBJECTIVE,
    repeated("--constraint", "INEQUALITY", "Never run outside this, such as 'doctors <= nurses'."),
    *QUESTION,
    single("--rtol", "X", relative_tolerance, "The excess cost that may remain.  [default: 0.01]"),
    repeated(
        "--margin",
        "[NAME=]X",
        "Pass over a whole-number design this close to its limit.  [default: up to 3% of it]",
    ),
    *BUDGET,
]

FIT = [
    single("--data", "FILE", _file, "CSV or .xlsx: a row for each period, a column each output."),
    repeated("--observed", "NAME=VALUE[+-ERROR]", "An observed figure, and its standard error."),
    *(option for option in QUESTION if option not in TARGETS),
    repeated("--tol", "[NAME=]X", "Stop at this half-width, if the data allows it."),
    single("--rtol", "X", relative_tolerance, "Or at this share of the estimate."),
    *BUDGET,
]

SWEEP = [
    repeated("--over", "NAME=VALUES", "LOW:HIGH:STEP, or a list like 12,13,14."),
]

COMPARE = [
    repeated("--scenario", "'NAME[: A=1, B=2]'", "A scenario, with values as for --set."),
    single("--scenarios", "FILE", _file, "Read scenarios from CSV, .xlsx or FILE.xlsx:SHEET."),
    *OBJECTIVE,
    repeated("--margin", "[NAME=]X", "Pass over a scenario this close to its limit."),
]

SAMPLE_SIZE = [
    single("--replications", "N", whole_number, "Model runs at each point.  [default: 100]"),
    single("--rtol", "X", relative_tolerance, "Or run until each interval is within this share."),
    single("--max-replications", "N", whole_number, "Stop after N model runs in all."),
    *LONG_RUN,
]

RUNNING = [
    single("--confidence", "X", TYPED.number, "The level of the intervals.  [default: 0.95]"),
    single("--seed", "N", whole_number, "Repeat an earlier run.  [default: a fresh one]"),
    single("--timeout", "SECONDS", TYPED.number, "End a replication that takes longer."),
    single("--workers", "N|auto", _workers, "Processes to run the model in.  [default: 1]"),
    single("--scheduler", "ADDRESS", str, "Run the model on this Dask cluster."),
]

ANSWER = [
    switch("--json", "Print the answer as JSON."),
    single("--csv", "FILE", _file, "Also save the answer for a spreadsheet."),
    single("--report", "FILE.html", _file, "Also save the answer as a page with plots."),
    switch("--quiet", "Show no progress and no notices."),
]
