"""The text of a model's failure: its own traceback, and the call that repeats it."""

from __future__ import annotations

import keyword
import re
import shlex
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from simroot.adapter.libraries import is_ours, is_standard
from simroot.adapter.variables import EXPRESSION_FILE
from simroot.core.names import listed
from simroot.core.options import option, worded
from simroot.errors import ModelError

#: A value that takes more characters than this to write is left for the user to fill in.
LONGEST_VALUE = 500
#: How Python, NumPy and `random` complain of a float where they need a whole number.
_FLOAT_FOR_INT = re.compile(r"\bint.*\bfloat|\bfloat.*\bint|non-integer|int\(\).*: '\d+\.\d")
REPEATS = "This call repeats it:"


def failure(what: str, params: Mapping[str, Any], seed: int, call: str, detail: str) -> ModelError:
    """The error for one replication. `what` continues "The model ..."."""
    values = listed([f"{name}={_written(value)}" for name, value in params.items()])
    given = f"{values} and seed {seed}" if values else f"seed {seed}"
    parts = [f"The model {what}, with {given}.", detail, f"{REPEATS}\n\n    {call}"]
    return ModelError("\n\n".join(filter(None, parts)))


def what_happened(error: BaseException) -> str:
    """An exception in a few words that continue "The model ..."."""
    if isinstance(error, SystemExit):
        return f"called sys.exit({'' if error.code is None else repr(error.code)})"
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if (file := frame.f_code.co_filename).startswith(EXPRESSION_FILE):
            name = file.removeprefix(EXPRESSION_FILE).removesuffix(">")
            return f"ran, but the expression for the output {name} raised {type(error).__name__}"
    return f"raised {type(error).__name__}"


def explained(error: BaseException) -> str:
    """The model's traceback, with advice for the mistake that calibrating makes most likely."""
    text = own_traceback(error)
    if isinstance(error, TypeError | ValueError) and _FLOAT_FOR_INT.search(str(error)):
        text += f"\n\nIf a parameter must be a whole number, give it {option('integer', True)}."
    if isinstance(error, AttributeError) and isinstance(error.obj, np.random.Generator):
        text += (
            "\n\nThe rng and streams that simroot supplies are NumPy Generators. For another kind, "
            "give the model an argument called seed, and make one from that: random.Random(seed)."
        )
    return text


def answers_for_input(names: list[str]) -> str:
    """How to give the values called `names`, which the model reads with `input`."""
    if not names:
        return f"Assign the answer to a name, and give that a value with {option('fixed')}."
    flags = " ".join(f"--set {shlex.quote(f'{name}=1')}" for name in names)
    example = worded(f"fixed={dict.fromkeys(names, 1)}", flags)
    return f"Give the answers as values or parameters, with your own numbers: {example}"


def own_traceback(error: BaseException) -> str:
    """The traceback of `error` and of its causes, without simroot's or `import`'s frames."""
    report = traceback.TracebackException.from_exception(error)
    waiting = [report]
    while waiting:
        part = waiting.pop()
        part.stack[:] = [frame for frame in part.stack if not _is_plumbing(frame.filename)]
        waiting += filter(None, [part.__cause__, part.__context__, *(part.exceptions or ())])
    return re.sub(r"(?m)^simroot\.adapter\.[\w.]+: ", "", "".join(report.format())).rstrip()


def _is_plumbing(filename: str) -> bool:
    machinery = "importlib" in filename or "_collections_abc" in filename
    return is_ours(filename) or (machinery and is_standard(filename))


def written_call(callee: str, values: Mapping[str, Any], seed: int) -> str:
    """Python that runs one replication. Dotted names cannot be keywords, so they go in a dict."""
    words = [name for name in values if name.isidentifier() and not keyword.iskeyword(name)]
    arguments = [f"{name}={_written(values[name])}" for name in words]
    if dotted := [f"{name!r}: {_written(it)}" for name, it in values.items() if name not in words]:
        arguments.append("**{" + ", ".join(dotted) + "}")
    return f"{callee}({', '.join([*arguments, f'seed={seed}'])})"


def _written(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= LONGEST_VALUE and "\n" not in text else "..."
