"""The `simroot` command: reads flags and files, asks `simroot.api`, shows the answer."""

import sys

from simroot.cli.commands import simroot
from simroot.cli.restart import restart_with_hash_seed
from simroot.cli.stdio import private_stdout

__all__ = ["main"]


def main() -> None:
    """Run the command line of this process, and exit."""
    if getattr(sys.modules["__main__"], "main", None) is main:  # and not some larger program
        restart_with_hash_seed()
    with private_stdout():
        # On Windows, click would otherwise expand the * in an --output expression as a file name.
        simroot.main(prog_name="simroot", windows_expand_args=False)
