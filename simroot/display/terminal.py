"""Writes to a terminal through rich, with nothing in a user's text taken for markup."""

from __future__ import annotations

import os
import sys
from typing import TextIO

from rich.console import Console, detect_legacy_windows
from rich.live import Live
from rich.text import Text

from simroot.display.forecast import ProgressSummary
from simroot.display.screens import Screen
from simroot.display.text import printable

#: The width of a file or pipe: nothing is wrapped there, so that a search finds whole sentences.
UNLIMITED_WIDTH = 1_000_000


def open_console(stream: TextIO) -> Console:
    """A console that is styled only on a terminal, and there only without NO_COLOR."""
    terminal = stream.isatty()
    # A classic Windows console shows escape codes as text, and rich avoids them only on
    # descriptors 1 and 2. The command's standard output is a copy of descriptor 1.
    plain = os.environ.get("NO_COLOR") or (detect_legacy_windows() and stream is not sys.stderr)
    return Console(
        file=stream,
        force_terminal=terminal,
        force_jupyter=False,
        width=None if terminal else UNLIMITED_WIDTH,
        color_system=None if plain else "auto",
        markup=False,
        emoji=False,
        highlight=False,
    )


class LiveScreen(Screen):
    """Progress in a few lines that are redrawn in place, and gone at the end."""

    #: Seconds between drawings. One takes about a millisecond.
    PAUSE = 0.25
    #: Characters in the bar, which takes at most a quarter of a narrow terminal.
    BAR_WIDTH = 20

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._console = open_console(stream)
        # What others write to standard error goes above the display, instead of being erased.
        self._live = Live(
            Text("Starting"),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._live.start(refresh=True)
        self._console.show_cursor()  # or a killed run would leave the shell without one

    def pause(self, seconds: float) -> float:
        return self.PAUSE

    def draw(self, standing: ProgressSummary) -> None:
        lines = Text()
        if standing.estimate:
            lines.append(printable(standing.estimate, self.stream), "bold")
            lines.append(printable(f"  {standing.precision}\n", self.stream))
        width = min(self.BAR_WIDTH, self._console.width // 4)
        filled = int(width * (standing.share or 0))
        lines.append(printable("█" * filled + "░" * (width - filled), self.stream), "cyan")
        lines.append(printable(f" {standing.replications}, {standing.time}", self.stream))
        self._live.update(lines, refresh=True)

    def say(self, text: str) -> None:
        self._console.print(printable(text, self.stream))

    def close(self) -> None:
        self._live.stop()
