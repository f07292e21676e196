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
    draft = file.with_name(f".simroot-{secrets.token_hex(4)}.tmp")
    try:
        draft.write_bytes(data)
        if file.exists():
            shutil.copymode(file, draft)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
