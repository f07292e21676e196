"""Reads a scenario's values from text, for --scenario and for the cells of --scenarios."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

from simroot.cli.numerals import literal
from simroot.cli.settings import Settings
from simroot.core.parameters import UnquotedText
from simroot.study.scenarios import MOST_SCENARIOS

FORM = """Write it as --scenario 'extra nurse: nurses=3, rota="late"'."""

#: The name ends at the colon before the first NAME=, so it may hold a time such as 9:30.
NAME_AND_VALUES = re.compile(r"([^=]*):([^=:]+=.*)", re.DOTALL)
#: Text in quotes, or one other character.
TOKEN = re.compile(r"""(?<!\w)(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|.""", re.DOTALL)
STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')


def read_scenario_flags(texts: Iterable[str]) -> Settings:
    """The scenarios in --scenario flags: NAME, NAME: VALUES, or values that are their own name."""
    settings = Settings()
    for text in texts:
        place = f"--scenario {text!r}"
        match = NAME_AND_VALUES.fullmatch(text)
        name, rest = match.groups() if match else (text.rstrip(": "), text * ("=" in text))
        if not rest and ": " in name:
            raise ValueError(f"{place}: what follows the colon is not NAME=VALUE. {FORM}")
        try:
            values = _assignments(rest, place)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        add_scenario(settings, name.strip(), values, place)
        settings.notice_text(place, values)
    return settings


def add_scenario(settings: Settings, name: str, values: dict[str, Any], place: str) -> None:
    """Add a scenario, unless it has no name, has that of another, or is one too many."""
    if not name:
        raise ValueError(f"{place}: the scenario has no name. Give it one.")
    if name in settings.scenarios:
        raise ValueError(
            f"{place}: duplicate scenario {name!r}, first given in "
            f"{settings.scenario_places[name]}. Give each a name of its own."
        )
    if len(settings.scenarios) >= MOST_SCENARIOS:
        raise ValueError(f"{place}: there are too many scenarios. The limit is {MOST_SCENARIOS:,}.")
    settings.scenarios[name], settings.scenario_places[name] = values, place


def scenario_value(text: str, place: str) -> Any:
    """The Python literal in `text`, or else the text itself, marked with its `place`."""
    for reading in (text, text.translate(STRAIGHT_QUOTES)):
        if (value := literal(reading)) is not reading:
            return value
    if re.match(r"[\[{]\s*[\d\"'+-]", text):
        raise ValueError(f'{text!r} is not a list or a dict. Write one like [1, 2.5, "late"].')
    unquoted = UnquotedText(text)
    unquoted.place = place
    return unquoted


def _assignments(text: str, place: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for part in filter(str.strip, _split_at_commas(text)):
        name, _, written = map(str.strip, part.partition("="))
        value = scenario_value(written, place)
        if not name or not written or isinstance(value, UnquotedText) and "=" in value:
            raise ValueError(f"{part.strip()!r} is not one NAME=VALUE. {FORM}")
        if name in values:
            raise ValueError(f"it gives {name} twice. Keep only one.")
        values[name] = value
    return values


def _split_at_commas(text: str) -> Iterator[str]:
    """The parts between those commas that are outside all brackets and quotes."""
    depth = start = 0
    for token in TOKEN.finditer(text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "," and depth <= 0:
            yield text[start : token.start()]
            start = token.end()
    yield text[start:]
