"""The `simroot` command: reads flags and files, asks `simroot.api`, shows the answer."""

from simroot.cli.commands import simroot
from simroot.cli.stdio import private_stdout

__all__ = ["main"]


def main() -> None:
    """Run the command line of this process, and exit."""
    with private_stdout():
        # On Windows, click would otherwise expand the * in an --output expression as a file name.
        simroot.main(prog_name="simroot", windows_expand_args=False)
