"""Matches the names in a file to the model's, when a spreadsheet or a code page has changed them.

A name is respelt only after the model has said that it has none such, so an exact one always wins.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from simroot.cli.files.encoding import other_readings
from simroot.cli.settings import Settings
from simroot.core.names import UnknownName
from simroot.core.targets import meanings

#: A table of scenarios may have such a column for its readers, unless the model has that name.
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


class Spellings:
    """Looks up the model's names, ignoring letter case and the code page of the file."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = defaultdict(set)
        for name in known:
            self._known[_loose(name)].add(name)

    def of_name(self, name: str) -> str | None:
        """The one known name that `name` can stand for, if there is just one."""
        readings = [name, *other_readings(name)]
        matches = {match for reading in readings for match in self._known[_loose(reading)]}
        if name in matches:
            return name
        return matches.pop() if len(matches) == 1 else None

    def of_target(self, name: str) -> str | None:
        """As `of_name`, where `name` may also be a percentile or a ratio."""
        for quantity in meanings(name):
            first, *divisor = outputs = [self.of_name(need) for need in quantity.needs]
            if outputs == list(quantity.needs):
                return name
            if first and all(divisor):
                if quantity.tail is not None:
                    return f"{name.partition('(')[0].lower()}({first})"
                return "/".join(filter(None, outputs))
        return None


def respell(source: Settings, error: UnknownName) -> list[str]:
    """Put the model's spelling into a file's settings, and return a notice for each change."""
    if error.kind not in ("parameter", "output"):
        return []
    spellings = Spellings(error.known)
    find = spellings.of_target if error.kind == "output" else spellings.of_name
    tables = (
        [source.targets] if error.kind == "output" else [source.params, *source.scenarios.values()]
    )
    notices = [text for named in tables for text in _respell(named, source, find)]
    if not notices and error.name.casefold() in REMARKS and error.name in source.places:
        for values in source.scenarios.values():
            if values.pop(error.name, None) is not None:
                notices.append(f"{source.places[error.name]}: ignoring the column {error.name}.")
    return list(dict.fromkeys(notices))


def _respell(
    named: dict[str, Any], source: Settings, find: Callable[[str], str | None]
) -> list[str]:
    notices, respelt = [], {}
    for name, value in named.items():
        better = name in source.places and find(name) or name
        if better != name:
            place = source.places[name]
            if better in named or better in respelt:
                raise ValueError(f"{place}: duplicate name. {name} can only mean {better}.")
            source.places[better] = place
            notices.append(f"{place}: taking {name} to mean {better}.")
        respelt[better] = value
    named.clear()
    named.update(respelt)
    return notices


def located(sources: list[Settings], error: UnknownName) -> ValueError:
    """`error`, with the file and row that gave the unknown name, if a file did."""
    for source in reversed(sources):
        if hint := source.hints.get(error.name):
            error = UnknownName(error.kind, error.name, error.known, f"{error.hint} {hint}".strip())
        for name, place in source.places.items():
            if any(error.name in quantity.needs for quantity in meanings(name)):
                doubt = " The file is not in UTF-8, so the name may be misread: save it as UTF-8."
                guessed = source.encoding_guessed and not name.isascii()
                return ValueError(f"{place}: {error}{doubt if guessed else ''}")
    return error


def _loose(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
