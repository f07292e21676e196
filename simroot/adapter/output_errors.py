"""Says why an output cannot be used, and which expression would make it usable."""

from __future__ import annotations

import datetime
import math
import reprlib
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from simroot.adapter.nested_values import MISSING, is_pandas
from simroot.adapter.output_lookup import BARE, absent_count, find
from simroot.core.names import UnknownName, WrongName, listed, splits
from simroot.core.options import worded

#: This many names show the pattern.
MOST_SUGGESTED = 5

_NOBODY = (
    "A likely cause is a mean over nothing, as when nobody was served. If so, target the list of "
    "observations instead of its mean: simroot pools the lists, and some may be empty."
)
_UNFINISHED = (
    "{} stands for {} of its {} observations. A likely cause is customers who were not served by "
    "the end. Run until all are served, or leave them out, as dropna() does, though that may hide "
    "the longest waits: {}"
)
_NO_ROWS = (
    "A likely cause is that nobody was served. Name its columns, as in "
    "DataFrame(rows, columns=[...]), and an empty frame counts as no observations."
)


class UndefinedOutput(Exception):
    """An output has no value in this replication. `what` continues "The model ..."."""

    def __init__(self, what: str, advice: str = "") -> None:
        self.what, self.advice = what, advice


class AbsentCategory(UnknownName):
    """A table of counts lacks the output: it is misspelt, or did not occur in this replication."""


def not_finite(name: str, value: Any, output: Any, others: Mapping[str, Any]) -> UndefinedOutput:
    """The error for a `value` that gave an `output` with NaN or infinity in it."""
    if not (count := np.isnan(output).sum()):
        return UndefinedOutput(f"returned infinity for {name}")
    if isinstance(output, float):
        return _undefined(name, "NaN", others)
    gap = "None" if any(it is None for it in value) else "NaN"
    finished = f"[x for x in {_in_python(name)} if x is not None and not np.isnan(float(x))]"
    if is_pandas(value):
        finished = f"{_in_python(name)}.dropna()"
    advice = _UNFINISHED.format(gap, count, len(output), _redefined(name, finished))
    return UndefinedOutput(f"returned {gap} for {name}", advice)


def _undefined(name: str, what: str, others: Mapping[str, Any]) -> UndefinedOutput:
    lists = [found for found, it in others.items() if not isinstance(it, float)]
    advice = _NOBODY + (f" The lists here are: {listed(lists)}." if lists else "")
    return UndefinedOutput(f"returned {what} for {name}", advice)


def not_found(returned: Any, name: str, others: Mapping[str, Any]) -> Exception:
    """The error for a name that leads nowhere. `others` are the outputs that there are."""
    parents = [(parent, find(returned, parent), key) for parent, key in splits(name)[1:]]
    holders = [*parents, (BARE, returned, name)]
    if any(is_pandas(it) and it.shape == (0, 0) for _, it, _ in holders):
        return UndefinedOutput(f"returned an empty DataFrame, and so no {name}", _NO_ROWS)
    if (zero := absent_count(returned, name)) is MISSING:
        return UnknownName("output", name, others)
    parent, _, key = next(it for it in holders if it[1] is not MISSING)
    count = f'{{str(k): n for k, n in {_in_python(parent)}.items()}}.get("{key}", {zero!r})'
    hint = f"If it is only absent because nothing was counted, {_redefined(name, count)}"
    return AbsentCategory("output", name, others, hint)


def not_numeric(name: str, value: Any, inside: list[str], others: Mapping[str, Any]) -> Exception:
    """The error for a `value` that is no number. `inside` are the outputs that it holds."""
    if value is None or type(value).__name__ == "NAType":
        return _undefined(name, str(value), others)
    subject, code = f"The output {name} is", _in_python(name)
    if kind := _time_kind(value):
        return WrongName(f"{subject} {_without_unit(name, kind)}")
    subject += f" {reprlib.repr(value)}"
    if isinstance(value, tuple) and inside:
        return WrongName(
            f"{subject}: a tuple, which holds separate figures. Name one of them: "
            f"{listed(inside, MOST_SUGGESTED)}. If they are observations of one quantity, "
            f"{_redefined(name, f'list({code})')}"
        )
    with suppress(ValueError):
        if isinstance(value, str) and math.isfinite(float(value)):
            return WrongName(
                f"{subject}, which is text. To use it, {_redefined(name, f'float({code})')}"
            )
    return WrongName(
        f"{subject}, which is neither a number nor a list of numbers. "
        + (f"Name a part of it, such as {inside[0]}." if inside else "Name another.")
    )


def _time_kind(value: Any) -> str:
    """NumPy's letter for a duration or a date, if `value` is one or holds any."""
    with suppress(TypeError, ValueError):
        array = np.asarray(value)
        if array.dtype.kind in "mM":
            return str(array.dtype.kind)
        for item in array.flat if array.dtype.hasobject else ():
            if isinstance(item, datetime.timedelta | np.timedelta64):
                return "m"
            if isinstance(item, datetime.date | np.datetime64):
                return "M"
    return ""


def _without_unit(name: str, kind: str) -> str:
    if kind == "m":
        what, times = "a duration", f'np.asarray({_in_python(name)}, "m8[us]")'
    else:
        dates = f'np.asarray({_in_python(name)}, "M8[us]")'
        what, times = "a date and time", f'({dates} - {dates}.astype("M8[D]"))'
    minutes = _redefined(name, f'{times} / np.timedelta64(1, "m")')
    return (
        f"{what}, which is no number until it has a unit. For minutes"
        f'{"" if kind == "m" else " since midnight"} ("s", "h" and "D" are other units), {minutes}'
    )


def _redefined(name: str, expression: str) -> str:
    """The end of a sentence that tells the reader how to make `name` mean `expression`."""
    flag = shlex.quote(f"{name}={expression}")
    in_python = f"have the model return that, or give a script outputs={ {name: expression}!r}"
    return worded(in_python, f"add --output {flag}")


def _in_python(name: str) -> str:
    """An output as an expression would spell it."""
    return name if name.isidentifier() else f'look_up("{name}")'
