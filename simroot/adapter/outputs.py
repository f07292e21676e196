"""Finding numbers, by name, in whatever a model returns."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Set, ValuesView
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simroot.adapter.libraries import is_library_class
from simroot.adapter.nested_values import DEEPEST, MISSING
from simroot.core.names import UnknownName, WrongName, listed, splits

Output = float | NDArray[np.float64]

#: The name of the one output of a model that returns a bare number or list.
BARE = "value"
#: Listing stops here, since a result that holds a key for each customer has no end of names.
MOST_OUTPUTS = 2000
#: This many names show the pattern.
MOST_SUGGESTED = 5
#: The plain kinds come first, because they are much quicker to recognise.
_NUMBERS = (float, int, np.bool_, Decimal, numbers.Real)


class UndefinedOutput(Exception):
    """An output has no value in this replication. `what` continues "The model ..."."""

    def __init__(self, what: str, advice: str = "") -> None:
        self.what, self.advice = what, advice


def read_named(returned: Any, names: Iterable[str], confirmed: bool = False) -> dict[str, Output]:
    """The named outputs, all finite. If they are `confirmed`, an earlier replication had them."""
    outputs = {}
    for name in names:
        value = _find(returned, name, confirmed)
        output = None if value is MISSING else _as_output(value)
        if output is None:
            raise _not_a_number(returned, name, value)
        if not (math.isfinite(output) if isinstance(output, float) else np.isfinite(output).all()):
            raise _not_finite(returned, name, output)
        outputs[name] = output
    return outputs


def read_all(
    returned: Any, names: Iterable[str] = (), confirmed: bool = False
) -> dict[str, Output]:
    """Every numeric output that can be found, and those of `names` that exist, finite or not."""
    outputs: dict[str, Output] = {}
    seen: set[int] = set()
    level = [("", returned)]
    kept = []  # an object that was let go could pass its id on to another
    met: list[str] = []
    for _ in range(DEEPEST):
        below: list[tuple[str, Any]] = []
        for name, value in level:
            if type(value) is float:  # the usual case, made quick
                outputs.setdefault(name or BARE, value)
            elif (output := _as_output(value)) is not None and not _is_record(name, value):
                outputs.setdefault(name or BARE, output)
            elif id(value) not in seen and len(outputs) + len(below) < MOST_OUTPUTS:
                seen.add(id(value))
                kept.append(value)
                prefix = f"{name}." if name else "" if _has_names(value) else f"{BARE}."
                below += [(f"{prefix}{key}", item) for key, item in _parts(value, name)]
        if not (level := below):
            break
        met += [name for name, _ in level]
    if len(set(met)) < len(met):  # keys with dots spell one name in two ways: let `_find` choose
        twice = [name for name, count in Counter(met).items() if count > 1]
        outputs = {name: output for name, output in outputs.items() if name not in twice}
        names = [*twice, *names]
    for name in [it for it in names if it not in outputs]:
        if (output := _as_output(_find(returned, name, confirmed))) is not None:
            outputs[name] = output
    return outputs


def _not_finite(returned: Any, name: str, output: Output) -> UndefinedOutput:
    if not (count := np.isnan(output).sum()):
        return UndefinedOutput(f"returned infinity for {name}")
    if isinstance(output, float):
        lists = [found for found, it in read_all(returned).items() if not isinstance(it, float)]
        advice = _NOBODY + (f" The lists here are: {listed(lists)}." if lists else "")
    else:
        advice = _UNFINISHED.format(count, len(output))
    return UndefinedOutput(f"returned NaN for {name}", advice)


_NOBODY = (
    "A likely cause is a mean over nothing, as when nobody was served. If so, target the list of "
    "observations instead of its mean: simroot pools the lists, and some may be empty."
)
_UNFINISHED = (
    "NaN stands for {} of its {} observations. A likely cause is customers who were not served by "
    "the end. Run until all are served, or leave them out, as dropna() does, though that may hide "
    "the longest waits."
)
_NOT_COUNTED = (
    "If it is only absent because nothing was counted, look it up with --output, as in "
    "--output 'x=counts[\"late\"]'."
)
_NO_ROWS = (
    "A likely cause is that nobody was served. Name its columns, as in "
    "DataFrame(rows, columns=[...]), and an empty frame counts as no observations."
)


def _is_bare_frame(value: Any) -> bool:
    return _is_pandas(value) and value.shape == (0, 0)


def _not_a_number(returned: Any, name: str, value: Any) -> Exception:
    holders = [returned, *(_find(returned, parent) for parent, _ in splits(name)[1:])]
    if value is MISSING and any(map(_is_bare_frame, holders)):
        return UndefinedOutput(f"returned an empty DataFrame, and so no {name}", _NO_ROWS)
    if value is None or type(value).__name__ == "NAType":
        return UndefinedOutput(f"returned {value} for {name}")
    if value is MISSING:
        hint = "" if _uncounted(returned, name) is MISSING else _NOT_COUNTED
        return UnknownName("output", name, read_all(returned), hint)
    inside = [it for it in read_all({name: value}) if it.startswith(f"{name}.")]
    if isinstance(value, tuple) and inside:
        return WrongName(
            f"The output {name} is {reprlib.repr(value)}: a tuple, which holds separate figures. "
            f"Name one of them: {listed(inside, MOST_SUGGESTED)}. If they are observations of one "
            f"quantity, make them a list, as with --output 'x=list({_in_python(name)})'."
        )
    with suppress(ValueError):
        if isinstance(value, str) and math.isfinite(float(value)):
            return WrongName(
                f"The output {name} is the text {value!r}. Make a number of it with "
                f"--output 'x=float({_in_python(name)})', and target x."
            )
    return WrongName(
        f"The output {name} is {reprlib.repr(value)}, which is neither a number nor a list of "
        "numbers. " + (f"Name a part of it, such as {inside[0]}." if inside else "Name another.")
    )


def _in_python(name: str) -> str:
    """An output as an expression would spell it, or a gap for the user to fill in."""
    return name if name.isidentifier() else "..."


def _find(returned: Any, name: str, confirmed: bool = False) -> Any:
    value = _follow(returned, name)
    if value is MISSING and confirmed:
        value = _uncounted(returned, name)
    if value is MISSING and not isinstance(returned, Mapping):
        labelled = name == BARE and _is_pandas(returned) and _is_record(name, returned)
        return MISSING if labelled else _follow({BARE: returned}, name)
    return value


def _uncounted(returned: Any, name: str) -> Any:
    """What a `Counter` or a `defaultdict` has for something that never happened."""
    for parent, key in [*splits(name)[1:], ("", name)]:
        tally = _follow(returned, parent) if parent else returned
        if isinstance(tally, Counter):
            return 0
        if isinstance(tally, defaultdict) and tally.default_factory:
            empty = tally.default_factory()
            rest = key.partition(".")[2]
            return _find(empty, rest, True) if isinstance(empty, Mapping) and rest else empty
    return MISSING


def _follow(value: Any, path: str) -> Any:
    """What lies at `path`. Longer keys are tried first, so an exact name wins over a path."""
    if type(value) is dict and path in value:
        return value[path]
    for key, rest in splits(path):
        if (found := _part(value, key)) is not MISSING and rest:
            found = _follow(found, rest)
        if found is not MISSING:
            return found
    return MISSING


def _part(value: Any, key: str) -> Any:
    if isinstance(value, Mapping) and key in value:
        return value[key]
    if isinstance(value, Mapping) or _is_pandas(value):
        for label, item in _labelled(value):
            if str(label) == key:
                return item
    elif key.removeprefix("-").isdecimal() and isinstance(value, list | tuple | deque | np.ndarray):
        return (
            value[int(key)]
            if np.iterable(value) and -len(value) <= int(key) < len(value)
            else MISSING
        )
    if isinstance(value, Mapping | numbers.Number | str) or _is_pandas(value):
        return MISSING
    return getattr(value, key, MISSING)


def _parts(value: Any, name: str) -> Iterator[tuple[Any, Any]]:
    """The parts of `value` in which to look for more outputs."""
    if type(value) is dict:
        yield from value.items()
    elif isinstance(value, Mapping) or _is_pandas(value):
        yield from _labelled(value)
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        yield from value._asdict().items()
    elif isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        yield from zip(range(MOST_OUTPUTS), value, strict=False)
    elif not name or not is_library_class(value if isinstance(value, type) else type(value)):
        for attribute in dict.fromkeys([*getattr(value, "__dict__", ()), *dir(value)]):
            with suppress(Exception):  # a property that no target uses may fail
                if not attribute.startswith("_"):
                    yield attribute, getattr(value, attribute)


def _labelled(value: Any) -> Iterable[tuple[Any, Any]]:
    """The items of a mapping, Series or DataFrame. One row gives numbers, more give columns."""
    if _is_pandas(value) and value.ndim == 2 and len(value) == 1:
        return ((label, column.iloc[0]) for label, column in value.items())
    return value.items()


def _is_pandas(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def _has_names(value: Any) -> bool:
    return hasattr(value, "_asdict") or not isinstance(value, list | tuple | np.ndarray)


def _is_record(name: str, value: Any) -> bool:
    """Whether a Series of numbers holds different quantities, not observations of one."""
    return _is_pandas(value) and (not name or value.index.dtype.kind == "O") and len(value) > 0


def _as_output(value: Any) -> Output | None:
    """`value` as a number or a flat array of observations, or `None` if it is neither."""
    if type(value) is dict:
        return None
    if isinstance(value, _NUMBERS):
        return float(value)
    if isinstance(value, deque | Set | ValuesView):
        value = list(value)
    if not isinstance(value, list) and not hasattr(type(value), "__array__"):
        return None
    if hasattr(value, "compressed") and np.ndim(value) < 2:  # masked, which asarray would undo
        value = value.compressed() if value.ndim else value.astype(float).filled(math.nan)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(it, numbers.Real) for it in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError):  # rows of unequal length
        return None
    if array.dtype.kind not in "biuf" or array.ndim > 1:
        return None
    return array.astype(float) if array.ndim else float(array)
