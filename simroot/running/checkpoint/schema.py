"""The checkpoint's format: its tables, and how a replication is written in them.

Every version must stay readable for ever. A new file is made as version 1 and then migrated, so
there is one definition of each table. The guide to long runs describes the format.
"""

from __future__ import annotations

import json
import math
from typing import Any, NamedTuple

import numpy as np

from simroot.core.notices import Code, Notice
from simroot.core.replication import Replication
from simroot.errors import ModelError
from simroot.running.jobs import Answer

#: Kept in `PRAGMA application_id`, it tells our files from other databases.
APPLICATION_ID = int.from_bytes(b"SimR")

VERSION_1 = (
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
)
VERSION_2 = (
    "CREATE TABLE sources (id INTEGER PRIMARY KEY, list TEXT NOT NULL UNIQUE)",
    "ALTER TABLE answers ADD COLUMN sources INTEGER REFERENCES sources",
    "ALTER TABLE answers ADD COLUMN controls TEXT",
    "ALTER TABLE answers ADD COLUMN drew INTEGER NOT NULL DEFAULT 1",
)
#: The statements that take a file to each version from the one before.
MIGRATIONS = (VERSION_1, VERSION_2)
#: Kept in `PRAGMA user_version`.
FORMAT_VERSION = len(MIGRATIONS)

#: Strict JSON. Python writes each float with the fewest digits that give back the same bits.
to_json = json.JSONEncoder(
    separators=(",", ":"), allow_nan=False, default=lambda array: array.tolist()
).encode


class StoredAnswer(NamedTuple):
    """A replication or its failure, as JSON texts. Version 1 has only the first three."""

    outputs: str | None = None
    notices: str | None = None
    failure: str | None = None
    #: The names of the controls, and for each its sum and variance.
    sources: str | None = None
    controls: str | None = None
    drew: bool = True


def encode(answer: Answer) -> StoredAnswer:
    """The answer as it is stored."""
    if isinstance(answer, Exception):
        return StoredAnswer(failure=str(answer).encode(errors="backslashreplace").decode())
    notices = [(text, warning, code.name) for text, warning, code in answer.notices]
    return StoredAnswer(
        outputs=_numbers_to_json(answer.outputs),
        notices=to_json(notices) if notices else None,
        sources=to_json(list(answer.controls)) if answer.controls else None,
        controls=_numbers_to_json(list(answer.controls.values())) if answer.controls else None,
        drew=bool(answer.drew),
    )


def decode(stored: StoredAnswer) -> Answer:
    """The answer that was stored."""
    if stored.outputs is None:
        return ModelError(stored.failure)
    notices, sources, sums = (
        json.loads(text or "[]") for text in (stored.notices, stored.sources, stored.controls)
    )
    return Replication(
        decode_outputs(stored.outputs),
        tuple(_notice(*notice) for notice in notices),
        {name: (float(it[0]), float(it[1])) for name, it in zip(sources, sums, strict=True)},
        bool(stored.drew),
    )


def decode_outputs(text: str) -> dict[str, Any]:
    """Each output as a float or an array."""
    return {
        name: np.array(value, dtype=float) if isinstance(value, list) else float(value)
        for name, value in json.loads(text).items()
    }


def _notice(text: str, warning: bool, code: str = "") -> Notice:
    return Notice(text, warning, Code.__members__.get(code, Code.OTHER))


def _numbers_to_json(numbers: Any) -> str:
    try:
        return to_json(numbers)
    except ValueError:
        return to_json(_spelt_out(numbers))


def _spelt_out(value: Any) -> Any:
    """`value` with "nan", "inf" and "-inf" for the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {name: _spelt_out(item) for name, item in value.items()}
    if np.ndim(value):
        return [_spelt_out(item) for item in value]
    return value if math.isfinite(value) else str(float(value))
