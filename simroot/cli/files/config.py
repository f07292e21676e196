"""--config: the settings of the flags, from a TOML file."""

from __future__ import annotations

import difflib
import math
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simroot.cli.files.encoding import MISREAD_VALUE, read_text
from simroot.cli.flags import observed_figure, sweep_values
from simroot.cli.numerals import TYPED, relative_tolerance, tolerance, whole_number
from simroot.cli.settings import MAX_NAMES, Settings

#: The keys that hold one value, with its kind. `tol`, `margin` and an objective may also be tables.
OPTIONS: dict[str, type] = {
    "model": str,
    "run": str,
    "seed_arg": str,
    "keep_seeds": bool,
    "synchronize": bool,
    "control_variates": bool,
    "minimize": str,
    "maximize": str,
    "constraints": list,
    "tol": float,
    "rtol": float,
    "margin": float,
    "confidence": float,
    "seed": int,
    "method": str,
    "replications": int,
    "max_replications": int,
    "max_time": float,
    "timeout": float,
    "workers": int,
    "scheduler": str,
    "checkpoint": Path,
    "table": Path,
    "scenarios": Path,
    "data": Path,
    "csv": Path,
    "report": Path,
    "json": bool,
    "quiet": bool,
    "progress": bool,
}
TABLES = ("params", "targets", "fixed", "outputs", "observed", "over")
PARAM_FIELDS = ("start", "low", "high", "integer")

#: Flags and Python arguments that the file spells in another way.
HINTS = {
    "bounds": "Under [params], write NAME = { start = 5, low = 0, high = 9 }.",
    "integer": "Under [params], write NAME = { start = 5, integer = true }.",
    "set": "Put the values under [fixed].",
    "at_most": 'Under [targets], write NAME = "<=5".',
    "at_least": 'Under [targets], write NAME = ">=0.8".',
    "drop_target": "Under [targets], write NAME = false.",
    "no_synchronize": "Write synchronize = false.",
    "no_control_variates": "Write control_variates = false.",
    "scenario": 'Write a table for each, such as [scenarios."extra nurse"].',
    "executor": 'Write scheduler = "ADDRESS" for a Dask cluster.',
}

MISPLACED = "If {} is meant as a setting, move it above the first [table] of the file."

#: Text copied from a web page has these, and nobody can see them. The escape \u00a0 is kept.
NO_BREAK_SPACE = "\xa0"

#: Twice the keys of the largest problem. They are counted first, since parsing more is slow.
MAX_ASSIGNMENTS = 20 * MAX_NAMES
ASSIGNMENT = re.compile(r"^[^#=\n]+=", re.MULTILINE)

#: tomllib needs memory that grows with the square of a key's parts; no real name has a hundred.
ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){100}""")


def read_config(path: Path) -> Settings:
    """The settings in a TOML file. Paths in it start from its own folder."""
    text = read_text(path)
    settings, seen = Settings(encoding_guessed=text.guessed), set()
    content = text.content.replace(NO_BREAK_SPACE, " ")
    if content != text.content:
        settings.notices.append(f"{path}: reading its no-break spaces as plain spaces.")
    for written, value in _parse(path, content).items():
        key = written.casefold().replace("-", "_")
        with _about(str(path)):
            _check_key(key, [*TABLES, *OPTIONS], written)
            if key in seen:
                raise ValueError(f"duplicate key {written}. Keep only one.")
        seen.add(key)
        with _about(f"{path}, {written}"):
            if text.guessed and key not in ("params", "targets") and not repr(value).isascii():
                raise ValueError(MISREAD_VALUE)
            _add_key(settings, key, value, path.parent)
    settings.check_size(str(path))
    settings.notice_text(f"{path}, fixed", settings.fixed)
    for name, values in settings.scenarios.items():
        settings.scenario_places[name] = place = f"{path}, scenario {name!r}"
        settings.notice_text(place, values)
    settings.places = dict.fromkeys([*settings.params, *settings.targets], str(path))
    named = [*settings.params, *settings.targets, *settings.fixed]
    settings.hints = {name: MISPLACED.format(name) for name in named if name in OPTIONS}
    return settings


def _parse(path: Path, content: str) -> dict[str, Any]:
    if len(ASSIGNMENT.findall(content)) > MAX_ASSIGNMENTS:
        raise ValueError(
            f"{path}: there are too many settings. The limit is {MAX_NAMES:,} parameters, "
            f"and {MAX_ASSIGNMENTS:,} keys in all."
        )
    too_deep = ValueError(f"{path} is nested too deeply to be a file of settings.")
    if ENDLESS_KEY.search(content):
        raise too_deep
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.{_remedy(content, error)}") from None


def _remedy(content: str, error: ValueError) -> str:
    """The line that tomllib stopped at, and what is usually wrong with such a line."""
    number = re.search(r"at line (\d+)", str(error))
    line = content.split("\n")[int(number[1]) - 1 if number else -1]
    causes = {
        "[“”‘’]": 'It holds curly quotes: use straight ones (").',
        "^```": "Remove the code fence.",
        r"=\s*-?\d+,\d+\s*$": "Write decimals with a point.",
        r"=\s*(?:[<>]|[\d.]+\s*%)": 'Put the value in quotes, like "5%" or "<=5".',
        r'"[^"]*\\': "Put text that holds a backslash in single quotes.",
        r"^[^=\"']*[^\x00-\x7f]|^\s*[\w.]+[(/]": "Put the name in quotes.",
    }
    cause = next((say for pattern, say in causes.items() if re.search(pattern, line[:200])), "")
    if re.match("Cannot (overwrite|declare)|Duplicate", str(error)):
        cause = "It is a duplicate: give each name once."
    return f" The line is {line[:200]!r}. {cause}".rstrip() if line else ""


def _add_key(settings: Settings, key: str, value: Any, folder: Path) -> None:
    if key == "params":
        settings.params = _named(value, _param, whole=_describes_param)
    elif key == "targets":
        settings.targets = _named(value, _target)
    elif key == "fixed":
        settings.fixed = _values(value)
    elif key == "scenarios" and not isinstance(value, str):
        settings.scenarios = _named(value, _values, whole=lambda item: True)
    elif key == "observed":
        settings.options[key] = _named(value, _observed, whole=_is_one_figure)
    elif key == "over":
        settings.over = _named(value, _swept, whole=lambda item: isinstance(item, list))
    elif key == "outputs":
        settings.outputs = _named(value, lambda item: _of_kind(item, str))
    elif key == "tol" and isinstance(value, dict):
        settings.tolerances = _named(value, lambda item: tolerance(str(item)))
    elif key == "tol":
        settings.options[key] = tolerance(str(value))
    elif key == "margin" and isinstance(value, dict):
        settings.margins = _named(value, _number)
    elif key in ("minimize", "maximize") and isinstance(value, dict):
        settings.options[key] = _named(value, _number)
    elif key == "constraints":
        texts = value if isinstance(value, list) else [value]
        settings.constraints = [_of_kind(text, str) for text in texts]
    elif key == "rtol":
        settings.options[key] = relative_tolerance(str(value))
    elif key == "model":
        settings.options[key] = _model_beside(_of_kind(value, str), folder)
    elif key == "progress":
        settings.options["quiet"] = not _of_kind(value, bool)
    elif key == "workers" and str(value).casefold() == "auto":
        settings.options[key] = "auto"
    elif OPTIONS[key] is Path:
        settings.options[key] = folder / os.path.expanduser(_of_kind(value, str))
    else:
        settings.options[key] = _of_kind(value, OPTIONS[key])


def _named(
    table: Any, read: Callable[[Any], Any], whole: Callable[[Any], bool] = lambda item: not item
) -> dict[str, Any]:
    """Flatten a table to dotted names, and `read` each value. `whole` items are not flattened."""
    if not isinstance(table, dict):
        raise ValueError("this must be a table, with a line NAME = VALUE for each name.")
    named: dict[str, Any] = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, dict | list) and not whole(item):
            for part, inner in item.items() if isinstance(item, dict) else enumerate(item):
                add(f"{name}.{part}", inner)
        elif name in named:
            raise ValueError(f"duplicate name {name}. Give each name once.")
        else:
            with _about(name, f" {MISPLACED.format(name)}" if name in OPTIONS else ""):
                named[name] = read(item)

    for name, item in table.items():
        add(name, item)
    return named


def _describes_param(item: dict[str, Any] | list[Any]) -> bool:
    """Whether a table is one parameter's start and bounds, and not a group of parameters."""
    if not isinstance(item, dict):
        return not item
    fields = [value for key, value in item.items() if key.casefold() in PARAM_FIELDS]
    return not item or any(not isinstance(value, dict) for value in fields)


def _values(table: Any) -> dict[str, Any]:
    """Values for the model, as they are. A list is one value."""
    return _named(table, lambda item: item, whole=lambda item: isinstance(item, list) or not item)


def _swept(item: Any) -> list[float]:
    return item if isinstance(item, list) else sweep_values(str(item))


def _param(item: Any) -> dict[str, Any]:
    if not isinstance(item, dict):
        return {"start": _number(item)}
    readers = {"start": _number, "integer": lambda value: _of_kind(value, bool)}
    fields = {}
    for written, value in item.items():
        key = written.casefold()
        _check_key(key, PARAM_FIELDS, written)
        if key in fields:
            raise ValueError(f"duplicate key {written}. Keep only one.")
        with _about(written):
            fields[key] = readers.get(key, _bound)(value)
    return fields


def _is_one_figure(item: dict[str, Any] | list[Any]) -> bool:
    return isinstance(item, list) or not item or "value" in item or "error" in item


def _observed(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _number(value) for key, value in item.items()}
    if isinstance(item, list):  # TOML has no empty value, so nan marks a missing period
        return [each if isinstance(each, float) else _number(each) for each in item]
    return observed_figure(str(item))


def _target(item: Any) -> float | str | None:
    if item is False:
        return None
    return TYPED.target(item) if isinstance(item, str) else _number(item)


def _bound(item: Any) -> float:
    return item if item in (-math.inf, math.inf) else TYPED.bound(str(item))


def _number(item: Any) -> float:
    return TYPED.number(str(item))


def _of_kind(value: Any, kind: type) -> Any:
    """`value` as a `kind`. A number may be written as text, such as "5%"."""
    if kind is float:
        return _number(value)
    if kind is int:
        return whole_number(str(value))
    if not isinstance(value, kind):
        wanted = "true or false, with no quotes" if kind is bool else "text, in quotes"
        raise ValueError(f"{value!r} must be {wanted}.")
    return value


def _model_beside(reference: str, folder: Path) -> str:
    """Resolve the model's file against `folder`. A module or a missing file is left alone."""
    file = re.sub(r":[\w.]+$", "", reference)
    return str(folder / reference) if (folder / file).is_file() else reference


def _check_key(key: str, known: Collection[str], written: str) -> None:
    if key not in known:
        nearest = [f"Did you mean {name}?" for name in difflib.get_close_matches(key, known, n=1)]
        advice = [HINTS[key]] if key in HINTS else nearest
        raise ValueError(
            " ".join([f"unknown key {written!r}.", *advice, f"The keys are {', '.join(known)}."])
        )


@contextmanager
def _about(place: str, hint: str = "") -> Iterator[None]:
    """Put `place` before the message of any `ValueError`, and `hint` after it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}{hint}") from None
