"""The checkpoint's format: its tables, and how a replication is written in them.

Version 1 must stay readable for ever. docs/long-runs.md describes it.
"""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from simroot.core.notices import Notice
from simroot.errors import ModelError
from simroot.running.jobs import Answer

#: Kept in `PRAGMA user_version`.
FORMAT_VERSION = 1
#: Kept in `PRAGMA application_id`, it tells our files from other databases.
APPLICATION_ID = int.from_bytes(b"SimR")

SCHEMA = (
    "CREATE TABLE calibration (seed TEXT NOT NULL, problem TEXT NOT NULL)",
    """CREATE TABLE stages (
        number INTEGER PRIMARY KEY,
        goal TEXT NOT NULL,
        replications INTEGER NOT NULL,
        result TEXT)""",
    """CREATE TABLE points (
        id INTEGER PRIMARY KEY,
        params TEXT NOT NULL,
        purpose TEXT NOT NULL,
        UNIQUE (params, purpose))""",
    "CREATE TABLE notices (id INTEGER PRIMARY KEY, list TEXT NOT NULL UNIQUE)",
    """CREATE TABLE answers (
        point INTEGER NOT NULL REFERENCES points,
        seed INTEGER NOT NULL,
        outputs TEXT,
        notices INTEGER REFERENCES notices,
        failure TEXT,
        UNIQUE (point, seed))""",
    """CREATE VIEW replications AS
        SELECT seed, params, outputs, failure, purpose
        FROM answers JOIN points ON point = points.id ORDER BY answers.rowid""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)

#: Strict JSON. Python writes each float with the fewest digits that give back the same bits.
to_json = json.JSONEncoder(
    separators=(",", ":"), allow_nan=False, default=lambda array: array.tolist()
).encode


def encode(answer: Answer) -> tuple[str | None, str | None, str | None]:
    """The outputs, the notices and the failure as texts, of which any may be missing."""
    if isinstance(answer, Exception):
        return None, None, str(answer).encode(errors="backslashreplace").decode()
    outputs, notices = answer
    try:
        text = to_json(outputs)
    except ValueError:
        text = to_json({name: _spelt_out(value) for name, value in outputs.items()})
    return text, to_json([notice[:2] for notice in notices]) if notices else None, None


def _spelt_out(value: Any) -> Any:
    """An output with "nan", "inf" and "-inf" for the numbers that JSON lacks."""
    if np.ndim(value):
        return [_spelt_out(item) for item in value]
    return value if math.isfinite(value) else str(float(value))


def decode(outputs: str | None, notices: str | None, failure: str | None) -> Answer:
    """The answer that was stored as these three texts."""
    if outputs is None:
        return ModelError(failure)
    return (
        {
            name: np.array(value, dtype=float) if isinstance(value, list) else float(value)
            for name, value in json.loads(outputs).items()
        },
        tuple(Notice(*stored) for stored in json.loads(notices)) if notices else (),
    )
