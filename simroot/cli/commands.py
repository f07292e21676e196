"""The commands. Their docstrings are their --help.

Each imports its action only when it runs, so that --help does not wait for NumPy and the rest.
"""

from __future__ import annotations

from typing import Any

import click

from simroot.cli.examples import copy_example, first_command, list_examples
from simroot.cli.exits import leave, plain_errors
from simroot.cli.shared_flags import (
    ANSWER,
    COMPARE,
    FIT,
    OPTIMIZE,
    QUESTION,
    RUNNING,
    SAMPLE_SIZE,
    SEARCH,
    SWEEP,
    options,
)
from simroot.cli.stdio import say
from simroot.core.options import on_command_line

#: Where a command keeps its arguments as they were typed.
TYPED_ARGUMENTS = "simroot.arguments"


class Command(click.Command):
    """A command that remembers its arguments, and shows no traceback of ours."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED_ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with on_command_line(), plain_errors():
            return super().invoke(ctx)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="simroot")
def simroot() -> None:
    """Calibrate, optimize, compare and fit SimPy models, with confidence intervals.

    \b
    To start:
      simroot example inventory
      simroot calibrate inventory.py

    Answers go to standard output, all else to standard error. Exit status: 0 converged, 1 the
    model failed, 2 wrong usage or input, 3 not converged, 130 interrupted.
    """


@simroot.command(cls=Command)
@options(QUESTION, SEARCH, RUNNING, ANSWER)
def calibrate(**flags: Any) -> None:
    """Find the parameter values that meet the targets.

    MODEL is FILE, FILE:NAME or package.module:NAME. FILE is a .py file or a notebook, and NAME a
    function, a class or Class.method. It is code, and simroot runs it.
    Flags override --table, which overrides --config, which overrides the model's decorator.

    \b
    Examples:
      simroot calibrate inventory.py
      simroot calibrate bank.py:run --param rate=2 --bounds rate=0: --target wait=5
      simroot calibrate ward.py --param beds=20 --integer beds --at-most "p90(waits)=4"
      simroot calibrate shop.py --param REPAIR_TIME --target parts=35000 \\
          --output "parts=sum(m.parts for m in machines)"
      simroot calibrate inventory.py --table plan.csv --workers auto --report answer.html
    """
    from simroot.cli import actions

    leave(actions.calibrate(flags, _typed()))


@simroot.command(cls=Command)
@options(QUESTION, SEARCH, RUNNING, ANSWER)
def check(**flags: Any) -> None:
    """Try a model briefly, before paying for a calibration.

    Given a file alone, it finds what runs one replication, and ends with a command to edit.

    Lists the parameters and outputs that it finds. Reports whether the model repeats, its constant
    seeds, its speed, which parameter moves which output, and the likely cost of calibrating.

    It takes the arguments of calibrate, with parameters and targets optional, and writes no file.

    \b
    Examples:
      simroot check shop.py
      simroot check bank.py:run --param rate=2 --target wait=5 --json
    """
    from simroot.cli import actions

    leave(actions.check(flags, _typed()))


@simroot.command(cls=Command)
@options(OPTIMIZE, RUNNING, ANSWER)
def optimize(**flags: Any) -> None:
    """Find the cheapest design that meets the limits.

    The cost is a weighted sum of parameters and outputs. Limits are --at-most and --at-least, any
    number of them. The answer is proved to meet them, and no design nearby is cheaper by more than
    --rtol. A run that ends early gives the best design that it proved safe.

    \b
    Examples:
      simroot optimize shifts.py
      simroot optimize ward.py --param nurses --integer nurses --param doctors --integer doctors \\
          --minimize "300*nurses + 700*doctors" --at-most "p90(waits)=4" \\
          --constraint "doctors <= nurses"
      simroot optimize shop.py --param order=100 --bounds order=0: --maximize "9*sales - 5*order"
    """
    from simroot.cli import actions

    leave(actions.optimize(flags, _typed()))


@simroot.command(cls=Command)
@options(FIT, RUNNING, ANSWER)
def fit(**flags: Any) -> None:
    """Find the parameter values that reproduce observed data.

    A period of the data, such as a day, is one replication of the model. The intervals cover the
    noise of both. If no values reproduce the data, the status is mismatch and the exit status 3.

    \b
    Examples:
      simroot fit ward.py --param stay --param spread --data days.csv
      simroot fit ward.py --param stay --observed occupancy=0.87+-0.02 --observed wait=3.1+-0.4
    """
    from simroot.cli import actions

    leave(actions.fit(flags, _typed()))


@simroot.command(cls=Command)
@options(COMPARE, SAMPLE_SIZE, QUESTION, RUNNING, ANSWER)
def compare(**flags: Any) -> None:
    """Show how named scenarios differ, and pick the best.

    Every scenario gets the same random numbers, and is set against the first. --at-most and
    --at-least say which scenarios meet those limits. With --minimize or --maximize it picks the
    best that does, and --rtol is the share by which the pick may be worse, by default 0.01.

    \b
    Examples:
      simroot compare ward.py --scenario today --scenario 'extra nurse: nurses=3, rota="late"'
      simroot compare ward.py --scenarios plans.xlsx --rtol 0.05 --report plans.html
      simroot compare ward.py --scenarios plans.csv --minimize cost --at-most wait=5
    """
    from simroot.cli import measuring

    leave(measuring.compare(flags, _typed()))


@simroot.command(cls=Command)
@options(SAMPLE_SIZE, QUESTION, RUNNING, ANSWER)
def evaluate(**flags: Any) -> None:
    """Estimate the outputs at one set of values.

    With --rtol it runs as many replications as that precision needs, and says how many that was.
    If there are targets, only they need to be that precise.

    \b
    Examples:
      simroot evaluate ward.py --rtol 0.02
      simroot evaluate ward.py --set nurses=3 --at-most "p90(waits)=4" --replications 500
    """
    from simroot.cli import measuring

    leave(measuring.evaluate(flags, _typed()))


@simroot.command(cls=Command)
@options(SWEEP, SAMPLE_SIZE, QUESTION, RUNNING, ANSWER)
def sweep(**flags: Any) -> None:
    """Show the outputs across values of a parameter.

    Every value gets the same random numbers, so the differences between neighbours are sharp.
    Several --over flags give every combination. Other parameters stay at their starts.

    \b
    Examples:
      simroot sweep call_centre.py --over agents=12,13,14
      simroot sweep bank.py:run --over rate=1.5:2.5:0.25 --replications 400 --csv rates.csv
    """
    from simroot.cli import measuring

    leave(measuring.sweep(flags, _typed()))


@simroot.command(cls=Command)
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the example models, or copy one into this folder.

    It overwrites nothing.

    \b
    Examples:
      simroot example
      simroot example inventory
    """
    if name is None:
        click.echo(list_examples())
        say("Copy one into this folder with: simroot example NAME")
    else:
        copy = copy_example(name)
        click.echo(f"Wrote {copy}. Next: {first_command(copy)}")


def _typed() -> list[str]:
    """The words of the command being run."""
    context = click.get_current_context()
    return [*context.command_path.split(), *context.meta[TYPED_ARGUMENTS]]
