"""The error for a misspelt name, with the nearest one and the rest."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from functools import lru_cache

#: More names than this fill the screen and hide the suggestion.
MOST_LISTED = 40


class WrongName(ValueError):
    """A name that the user gave cannot be used. That is a wrong call, not a model failure."""


class UnknownName(WrongName):
    """No parameter, output or function (the `kind`) is called `name`."""

    def __init__(self, kind: str, name: str, known: Iterable[str], hint: str = "") -> None:
        self.kind, self.name, self.known, self.hint = kind, name, list(dict.fromkeys(known)), hint
        super().__init__(kind, name, self.known, hint)

    def __str__(self) -> str:
        sentences = [f"There is no {self.kind} {self.name!r}."]
        if suggestion := nearest(self.name, self.known):
            sentences.append(f"Did you mean {suggestion!r}?")
        if self.known:
            sentences.append(f"The {self.kind}s are {listed(self.known)}.")
        return " ".join([*sentences, self.hint]).rstrip()


def nearest(name: str, known: list[str]) -> str | None:
    """The name that was probably meant: one that ends in `name`, or else is spelt most like it."""
    folded = {candidate.casefold(): candidate for candidate in known}
    wanted = name.casefold()
    matches = [key for key in folded if wanted in (key, key.rpartition(".")[2])]
    matches = matches or difflib.get_close_matches(wanted, folded, n=1)
    return folded[matches[0]] if matches else None


def listed(names: list[str], most: int = MOST_LISTED) -> str:
    """`names` with commas between them, cut short after `most`."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def within(name: str, parent: str) -> bool:
    """Whether the dotted `name` is `parent` or a path below it."""
    return name == parent or name.startswith(parent + ".")


@lru_cache(maxsize=4096)
def splits(name: str) -> tuple[tuple[str, str], ...]:
    """Every way to read a dotted name as a key and the path below it, longest key first."""
    cuts = [index for index, letter in enumerate(name[:-1]) if letter == "."]
    return (name, ""), *((name[:cut], name[cut + 1 :]) for cut in reversed(cuts))
