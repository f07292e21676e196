"""Reads the text of the flags, such as NAME=LOW:HIGH, into `Settings`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any, TypeVar

from simroot.api.sweep import MOST_POINTS
from simroot.cli.numerals import TYPED, literal, tolerance
from simroot.cli.settings import Settings

Value = TypeVar("Value")

#: Where the value is code or text, the name ends at the first equals sign.
NAME_AND_TEXT = re.compile(r"([^=]+)=(.*)", re.DOTALL)
#: An output's name may hold one, as in P(wait>=5)=0.1. Both wait=<=5 and wait<=5 are inequalities.
NAME_AND_LEVEL = re.compile(r"(.+?)(?:=|(?=[<>]=))(\s*(?:[<>]=)?[^=]*)")


def read_flags(flags: dict[str, Any]) -> tuple[Settings, Settings]:
    """The flags as two layers of settings. The second, --set and --drop-target, wins.

    These two override the others, so that they can be put at the end of any command.
    """
    options = dict(flags)
    settings = Settings(
        params=_params(options.pop("param"), options.pop("bounds"), options.pop("integer")),
        targets=_targets(*(options.pop(flag, ()) for flag in ("target", "at_most", "at_least"))),
        outputs=_named("--output", "NAME=EXPRESSION", options.pop("output"), str),
        constraints=list(options.pop("constraint", ())),
    )
    options["tol"], settings.tolerances = _general_and_named(
        "--tol", options.get("tol", ()), tolerance
    )
    options["margin"], settings.margins = _general_and_named(
        "--margin", options.get("margin", ()), TYPED.number
    )
    removals = Settings(
        fixed=_named("--set", "NAME=VALUE", options.pop("set"), literal),
        targets=dict.fromkeys(options.pop("drop_target", ())),
    )
    removals.notice_text("--set", removals.fixed)
    settings.options = {name: value for name, value in options.items() if value is not None}
    settings.check_size("The command line")
    return settings, removals


def read_over(texts: Iterable[str]) -> dict[str, list[float]]:
    """The values that a sweep's --over flags give each name."""
    return _named("--over", "NAME=LOW:HIGH:STEP or NAME=12,13,14", texts, sweep_values)


def read_observed_flags(texts: Iterable[str]) -> dict[str, Any]:
    """The figures that a fit's --observed flags give."""
    return _named("--observed", "NAME=VALUE+-ERROR", texts, observed_figure, NAME_AND_LEVEL)


def observed_figure(text: str) -> float | dict[str, float]:
    """A bare number, or one with its standard error, such as 3.1+-0.4."""
    value, *error = re.split(r"\+-|\+/-|±", text, maxsplit=1)
    if not error:
        return TYPED.number(value)
    if "%" in error[0] and "%" not in value:
        raise ValueError("give the error in the figure's own units, not as a share of it.")
    if "%" in value and "%" not in error[0]:
        raise ValueError("write the error as a percentage too, as in 87%+-2%.")
    return {"value": TYPED.number(value), "error": TYPED.number(error[0])}


def _named(
    flag: str,
    form: str,
    texts: Iterable[str],
    read: Callable[[str], Value],
    pattern: re.Pattern[str] = NAME_AND_TEXT,
) -> dict[str, Value]:
    """The values of a flag that is given once for each name."""
    named: dict[str, Value] = {}
    for text in texts:
        match = pattern.fullmatch(text)
        if not match or not (name := match[1].strip()):
            raise ValueError(f"{flag} {text}: write it as {flag} {form}.")
        if name in named:
            raise ValueError(f"{flag} gives {name} twice. Keep only one.")
        try:
            named[name] = read(match[2])
        except ValueError as error:
            raise ValueError(f"{flag} {text}: {error}") from None
    return named


def _params(
    starts: Iterable[str], bounds: Iterable[str], integers: Iterable[str]
) -> dict[str, dict[str, Any]]:
    start_optional = re.compile(r"([^=]+)(?:=(.*))?")
    params = _named("--param", "NAME=START", starts, _start, start_optional)
    for name, ends in _named("--bounds", "NAME=LOW:HIGH", bounds, _bounds).items():
        params.setdefault(name, {}).update(ends)
    for name in integers:
        params.setdefault(name, {})["integer"] = True
    return params


def _start(text: str | None) -> dict[str, Any]:
    return {} if text is None else {"start": TYPED.number(text)}


def _bounds(text: str) -> dict[str, float]:
    if text.count(":") != 1:
        raise ValueError("write the bounds as LOW:HIGH. Either end may be empty, as in 0:")
    low, high = map(str.strip, text.split(":"))
    return {"low": TYPED.bound(low or "-inf"), "high": TYPED.bound(high or "inf")}


def _targets(
    equal: Iterable[str], at_most: Iterable[str], at_least: Iterable[str]
) -> dict[str, float | str | None]:
    targets: dict[str, float | str | None] = {}
    for flag, texts, read in (
        ("--target", equal, TYPED.target),
        ("--at-most", at_most, lambda text: f"<={TYPED.number(text)!r}"),
        ("--at-least", at_least, lambda text: f">={TYPED.number(text)!r}"),
    ):
        for name, target in _named(flag, "NAME=VALUE", texts, read, NAME_AND_LEVEL).items():
            if name in targets:
                raise ValueError(f"{flag} gives {name} a second target. Keep only one.")
            targets[name] = target
    return targets


def _general_and_named(
    flag: str, texts: Sequence[str], read: Callable[[str], float]
) -> tuple[float | None, dict[str, float]]:
    """The values of a flag written [NAME=]X: the one for all names, and those for single names."""
    named = _named(flag, "NAME=X", [text for text in texts if "=" in text], read, NAME_AND_LEVEL)
    general = [text for text in texts if "=" not in text]
    if len(general) > 1:
        raise ValueError(f"{flag} is given twice with no name. Keep one, or write {flag} NAME=X.")
    try:
        return read(general[0]) if general else None, named
    except ValueError as error:
        raise ValueError(f"{flag} {general[0]}: {error}") from None


def sweep_values(text: str) -> list[float]:
    """Read the values of one --over flag. Whole numbers stay ints."""
    parts = text.split(":" if ":" in text else ",")
    values = [Decimal(repr(TYPED.number(part))) for part in parts]
    if ":" in text:
        values = _steps(values)
    kind = int if all(re.fullmatch(r"\s*[+-]?\d+\s*", part) for part in parts) else float
    return [kind(value) for value in values]


def _steps(ends_and_step: list[Decimal]) -> list[Decimal]:
    """Both ends are included. Decimals make 0.1:0.3:0.1 end at exactly 0.3."""
    if len(ends_and_step) != 3:
        raise ValueError("write a range as LOW:HIGH:STEP, such as 12:16:1.")
    low, high, step = ends_and_step
    if not step or (high - low) / step < 0:
        raise ValueError(f"steps of {step} never get from {low} to {high}.")
    if (count := int((high - low) / step) + 1) > MOST_POINTS:
        raise ValueError(f"that is more than {MOST_POINTS:,} points. Take a larger step.")
    return [low + index * step for index in range(count)]
