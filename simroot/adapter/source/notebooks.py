"""A Jupyter notebook as the Python file that its code cells would make."""

from __future__ import annotations

import ast
import json
import re
import textwrap
import warnings
from pathlib import Path
from types import SimpleNamespace

#: Magics that run the Python code which follows them. All others are skipped, with their cell.
_WRAPPERS = r"(?:time|timeit|capture|prun)\b"
_TIMED = re.compile(r"(\s*(?:[\w, ]+=\s*)?)%time\s+(.*)")
#: A magic, a shell line, the assignment of either, or a request for help.
_NOT_PYTHON = re.compile(r"(\s*)(?:(?:[\w, ]+=\s*)?[%!?].*|(?:pip|conda) .*|[\w.]+\?+\s*)")
_FUTURE = re.compile(r"^from __future__ import [\w, ]+$", re.MULTILINE)
_EXPORTED_MAGIC = re.compile(rb"^get_ipython\(\)\.", re.MULTILINE)
_DISPLAY_IMPORT = re.compile(r"^from IPython(?:\.core)?\.display import ([\w, ]+)$", re.MULTILINE)
#: With these tags, Jupyter's own tools skip a cell or pass over its error.
_SKIPPED_TAGS = {"skip-execution", "raises-exception"}


def _skip(*objects: object, **options: object) -> None:
    """Stands in for IPython's displays and magics."""


def notebook_builtins(file: str, code: bytes) -> dict[str, object]:
    """What a notebook, or a .py file exported from one, can use without importing it."""
    if _EXPORTED_MAGIC.search(code):
        shell = SimpleNamespace(run_line_magic=_skip, magic=_skip, system=_skip)
        return {"display": _skip, "get_ipython": lambda: shell}
    return {"display": _skip} if is_notebook(file) else {}


def is_notebook(file: str | Path) -> bool:
    """Whether the file is named like a Jupyter notebook."""
    return str(file).lower().endswith(".ipynb")


def code_cells(path: Path, content: bytes) -> str:
    """The Python code of the notebook at `path`, which holds `content`."""
    try:
        cells = [
            "".join(cell["source"])
            for cell in json.loads(content)["cells"]
            if cell["cell_type"] == "code"
            and _SKIPPED_TAGS.isdisjoint(cell.get("metadata", {}).get("tags", ()))
        ]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise ValueError(
            f"{path.name} cannot be read as a Jupyter notebook. Open it in Jupyter and save it "
            "again, or export it as a .py file."
        ) from None
    code = _DISPLAY_IMPORT.sub(_without_ipython, "\n\n".join(map(_as_python, cells)))
    # Any cell may start with a future import, but a file has to start with them all.
    return "\n".join([*_FUTURE.findall(code), _FUTURE.sub("", code), ""]).lstrip("\n")


def _without_ipython(statement: re.Match[str]) -> str:
    """An import of IPython's displays, made to work where IPython is not installed."""
    names = [it.split()[-1] for it in statement[1].split(",") if it.strip()]
    return f"try: {statement[0]}\nexcept ImportError: {' = '.join([*names, 'display'])}"


def _as_python(cell: str) -> str:
    """The cell without IPython's syntax. Only a line that Python rejects is ever changed."""
    lines = textwrap.dedent(cell.replace("\r\n", "\n")).strip().split("\n")
    while lines and lines[0].startswith("%%"):
        if not re.match(f"%%{_WRAPPERS}", lines.pop(0)):
            return ""
    while (index := _first_error(lines)) is not None:
        if timed := _TIMED.fullmatch(lines[index]):
            lines[index] = timed[1] + timed[2]
        elif skipped := _NOT_PYTHON.fullmatch(lines[index]):
            while lines[index].endswith("\\") and index + 1 < len(lines):
                del lines[index]
            lines[index] = f"{skipped[1]}pass"
        else:
            break  # a real mistake, which running the notebook will report
    return "\n".join(lines)


def _first_error(lines: list[str]) -> int | None:
    """The index of the first line that is not Python."""
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse("\n".join(lines))
    except (SyntaxError, ValueError) as error:
        return min(getattr(error, "lineno", None) or 1, len(lines)) - 1
    return None
