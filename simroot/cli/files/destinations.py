"""Checks, before a run, that its files can be written and would destroy nothing."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path

from simroot.display.saving import check_folder

#: A file's name as a model's code would have it, such as "data/demand.csv".
QUOTED_FILE = re.compile(r"""["']([^"'\n]+\.\w+)["']""")

#: A spreadsheet would not open our text under these names, and the user's workbook would be lost.
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def check_destinations(destinations: dict[str, Path], inputs: dict[Path, str]) -> None:
    """Refuse a path that cannot be written, or that is one of `inputs` (path: description)."""
    taken = dict(inputs)
    for flag, path in destinations.items():
        try:
            for other, role in taken.items():
                if _same_file(path, other):
                    raise ValueError(f"{flag} {path} would overwrite {role}. Choose another name.")
            _check_writable(flag, path)
        except OSError as error:
            raise ValueError(
                f"{flag} {path} cannot be written: {error.strerror}. "
                "Choose another place, or close the program that has it open."
            ) from None
        taken[path] = f"the {flag} file"


def files_of_model(model: Path | None, fixed_values: Iterable[object]) -> dict[Path, str]:
    """The model's file, and the data files that its source or its fixed values name."""
    if not model or not model.is_file():
        return {}
    quoted = QUOTED_FILE.findall(model.read_text(encoding="utf-8", errors="replace"))
    names = [*quoted, *(value for value in fixed_values if isinstance(value, str))]
    # A name with two leading slashes is skipped: on Windows, looking for it asks the network.
    local = [name for name in names if not re.match(r"[/\\]{2}", name)]
    paths = (folder / name for name in local for folder in (Path(), model.parent))
    data = dict.fromkeys(filter(os.path.isfile, paths), "a file that the model uses")
    return data | {model: "the model's file"}


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.is_file() and one.samefile(other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _check_writable(flag: str, path: Path) -> None:
    if path.name == "-" or path.as_posix() == "/dev/stdout":
        raise ValueError(f"{flag} needs a file: standard output carries the table, or --json.")
    if path.is_dir():
        raise ValueError(f"{flag} {path} is a folder. Give the name of a file.")
    if path.suffix.casefold() in WORKBOOK_SUFFIXES:
        raise ValueError(
            f"{flag} {path}: simroot writes no workbook. A spreadsheet opens --csv FILE.csv."
        )
    if path.exists() and not path.is_file():  # A pipe or a device, which opening could disturb.
        return
    file = Path(os.path.realpath(path))
    if not file.parent.is_dir():
        raise ValueError(f"{flag} {path}: the folder {file.parent} does not exist. Make it first.")
    if file.exists():
        if file.suffix.casefold() == ".py":
            raise ValueError(f"{flag} {path} would overwrite Python code. Choose another name.")
        os.close(os.open(file, os.O_WRONLY))
    check_folder(file.parent)
