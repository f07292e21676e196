"""How a command ends: its exit status, and one message in place of a traceback."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import NoReturn

from simroot.cli.stdio import say
from simroot.errors import ModelError


class Exit(IntEnum):
    """The exit statuses, which scripts rely on."""

    DONE = 0
    MODEL_FAILED = 1
    WRONG_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


def leave(status: Exit) -> NoReturn:
    """End the command with `status`."""
    raise SystemExit(int(status))


@contextmanager
def plain_errors() -> Iterator[None]:
    """End the command with a message and the right status on any error that a user can mend."""
    try:
        yield
    except ModelError as error:  # Its text holds the model's own traceback.
        say(f"Error: {error}")
        leave(Exit.MODEL_FAILED)
    except (ValueError, TypeError, OSError, ImportError) as error:
        say(f"Error: {error}")
        leave(Exit.WRONG_INPUT)
    except KeyboardInterrupt:
        say("Interrupted.")
        leave(Exit.INTERRUPTED)
