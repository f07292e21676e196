"""Saves an answer so that a write which fails destroys nothing."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path


def replace_file(path: Path, data: bytes) -> None:
    """Write `data` to `path`. An earlier file stays whole until then, and keeps its permissions."""
    if path.exists() and not path.is_file():  # a pipe or a device must stay what it is
        path.write_bytes(data)
        return
    file = Path(os.path.realpath(path))
    draft = _draft(file.parent)
    try:
        draft.write_bytes(data)
        if file.exists():
            shutil.copymode(file, draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def check_folder(folder: Path) -> None:
    """Raise `OSError` unless a file can be made in `folder`.

    `tempfile` will not do: on Windows it tries a denied folder two billion times.
    """
    draft = _draft(folder)
    draft.touch(exist_ok=False)
    draft.unlink()


def _draft(folder: Path) -> Path:
    return folder / f".simroot-{secrets.token_hex(4)}.tmp"
