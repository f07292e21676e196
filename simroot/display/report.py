"""Writes a result or a sweep as one HTML file that needs no network."""

from __future__ import annotations

import importlib
import os
from pathlib import Path

from simroot.core.result_data import ResultData
from simroot.core.summary_data import EvaluationData, SweepData
from simroot.display.saving import check_folder, replace_file

MISSING_EXTRA = (
    "Plots and reports need {}, which is not installed. It comes with simroot's `report` extra: "
    'run `pip install ".[report]"` in the simroot folder, or `pip install matplotlib jinja2`.'
)


def check_report(path: str | os.PathLike[str]) -> None:
    """Raise now what `save_report` would after the run: `ImportError` or `ValueError`."""
    _require_extra()
    try:
        file = Path(os.path.realpath(os.path.expanduser(path)))
        if file.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            problem = "it is a folder. Name a file, such as report.html"
        elif file.suffix.lower() == ".pdf":
            problem = "the report is HTML. Name it .html, and print it to PDF from a browser"
        elif not file.parent.is_dir():
            problem = f"there is no folder {file.parent}. Create it, or choose another path"
        elif file.exists() and not (file.is_file() and os.access(file, os.W_OK)):
            problem = "it is not a file that can be replaced. Choose another path"
        else:
            check_folder(file.parent)
            return
    except OSError as error:
        problem = f"{error.strerror}. Choose another path"
    raise ValueError(f"The report cannot be written to {path}: {problem}.")


def save_report(run: ResultData | EvaluationData | SweepData, path: str | os.PathLike[str]) -> None:
    """Write the report. An earlier file stays whole until the new one is complete."""
    check_report(path)
    from simroot.display.page import render

    replace_file(Path(os.path.expanduser(path)), render(run).encode())


def _require_extra() -> None:
    for package in ("matplotlib", "jinja2"):
        try:
            importlib.import_module(package)
        except ImportError as missing:
            raise ImportError(MISSING_EXTRA.format(package)) from missing
