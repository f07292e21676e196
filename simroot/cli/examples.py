"""The example models that come with the package."""

from __future__ import annotations

import ast
import difflib
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent

#: A wheel carries the examples inside the package. In a checkout they lie beside it.
FOLDERS = (PACKAGE / "examples", PACKAGE.parent / "models")


def list_examples() -> str:
    """A line for each example: its name, and the first line of its docstring."""
    files = _files()
    width = max(map(len, files), default=0)
    return "\n".join(f"{name:{width}}  {_summary(file)}" for name, file in files.items())


def copy_example(name: str) -> Path:
    """Copy an example into the current folder, unless a file of its name is there."""
    files = _files()
    key = name.casefold().removesuffix(".py").replace("-", "_")
    if key not in files:
        nearest = "".join(f" Did you mean {n}?" for n in difflib.get_close_matches(key, files, n=1))
        raise ValueError(
            f"There is no example {name!r}.{nearest} The examples are {', '.join(files)}."
        )
    copy, source = Path(files[key].name), files[key].read_bytes()
    try:
        with copy.open("xb") as file:
            file.write(source)
    except FileExistsError:
        raise ValueError(
            f"{copy} already exists here, and was left as it is. Move it, or use another folder."
        ) from None
    return copy


def first_command(file: Path) -> str:
    """The first command that an example's docstring shows."""
    lines = map(str.strip, _docstring(file).splitlines())
    return next((it for it in lines if it.startswith("simroot ")), f"simroot calibrate {file}")


def _files() -> dict[str, Path]:
    folder = next(filter(Path.is_dir, FOLDERS), FOLDERS[0])
    return {file.stem: file for file in sorted(folder.glob("[!_]*.py"))}


def _docstring(file: Path) -> str:
    return ast.get_docstring(ast.parse(file.read_bytes())) or ""


def _summary(file: Path) -> str:
    return _docstring(file).partition("\n")[0]
