"""The checkpoint's SQLite file: its lock, and every statement that touches it."""

from __future__ import annotations

import errno
import json
import os
import sqlite3
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from simroot.running.checkpoint.schema import (
    APPLICATION_ID,
    FORMAT_VERSION,
    MIGRATIONS,
    StoredAnswer,
    decode,
    decode_outputs,
    encode,
    to_json,
)
from simroot.running.jobs import Answer, Job, Values

#: Time for a process that was just killed, or a brief reader, to let go of the file.
LOCK_WAIT_SECONDS = 1.0
#: Values in one statement, where SQLite allows that many: its default limit since 3.32.
MOST_VALUES = 32766

#: What SQLite reports when the file system refuses the request for a lock itself.
LOCK_FAILURES = (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK)

#: The tables that hold, once each, the lists that many replications share.
LISTS = ("notices", "sources")

#: Files that this process holds. Opening one again and closing it would drop its POSIX lock.
_held: set[Path] = set()


class EarlierRun(NamedTuple):
    """One run's stopping rule, and its replications up to its last finished batch."""

    goal: dict[str, Any]
    replications: int


class Store:
    """An open checkpoint file, locked against every other process. Any thread may use it."""

    def __init__(self, path: Path) -> None:
        self._name = str(path)
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        self._lock = threading.Lock()
        if self._path in _held:
            raise self._in_use()
        self._check_header()
        with self._explained():
            self._database = sqlite3.connect(
                self._path,
                timeout=LOCK_WAIT_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                cached_statements=0,  # ours are long, and each has a length of its own
            )
        limit = self._database.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)
        self._most_values = min(limit, MOST_VALUES)
        #: The file's format, or 0 while it is empty.
        self.version = 0
        #: Row ids by content. They are given out here, which saves asking for each in turn.
        self._points: dict[tuple[str, str], int] = {}
        self._lists: dict[str, dict[str, int]] = {table: {} for table in LISTS}
        self._old_points: dict[tuple[str, str], int] = {}
        _held.add(self._path)
        try:
            self._take_lock()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Unlock the file."""
        self._database.close()
        _held.discard(self._path)

    def calibration(self) -> tuple[int, dict[str, Any]] | None:
        """The seed and the problem, or `None` for a new file."""
        if not self.version:
            return None
        with self._transaction() as database:
            [(seed, problem)] = database.execute("SELECT seed, problem FROM calibration")
            return int(seed), dict(json.loads(problem))

    def start(self, seed: int, problem: dict[str, Any]) -> None:
        """Make the file an empty checkpoint of this problem."""
        with self._transaction() as database:
            self._migrate()
            for table in ("calibration", "stages", "points", "answers", *LISTS):
                database.execute(f"DELETE FROM {table}")
            database.execute("INSERT INTO calibration VALUES (?, ?)", (str(seed), to_json(problem)))
        self._points, self._old_points = {}, {}
        self._lists = {table: {} for table in LISTS}

    def upgrade(self) -> None:
        """Bring the file to the present format, keeping all that it holds."""
        if self.version < FORMAT_VERSION:
            with self._transaction():
                self._migrate()

    def sample(self, count: int) -> list[tuple[Values, int, str, dict[str, Any]]]:
        """The values, seed, purpose and outputs of `count` replications, evenly spaced.

        They all differ in their outputs, and each was run for its outputs and not as a check.
        """
        with self._transaction() as database:
            rows = database.execute(
                "SELECT min(answers.rowid) AS row FROM answers JOIN points ON point = points.id "
                "WHERE outputs NOTNULL AND purpose = (SELECT max(purpose) FROM points "
                "WHERE purpose IN ('', 'reloaded')) GROUP BY outputs ORDER BY row"
            ).fetchall()
            picked = {rows[k * (len(rows) - 1) // (count - 1)][0] for k in range(count) if rows}
            found = database.execute(
                "SELECT params, seed, purpose, outputs FROM answers JOIN points "
                f"ON point = points.id WHERE answers.rowid IN {_blanks(len(picked))}",
                sorted(picked),
            )
            return [
                (json.loads(params), seed, purpose, decode_outputs(outputs))
                for params, seed, purpose, outputs in found
            ]

    def stages(self) -> list[EarlierRun]:
        """The goals of the runs so far, oldest first."""
        with self._transaction() as database:
            rows = database.execute("SELECT goal, replications FROM stages ORDER BY number")
            return [EarlierRun(dict(json.loads(goal)), int(count)) for goal, count in rows]

    def save_stage(
        self, number: int, stage: EarlierRun, result: dict[str, Any] | None = None
    ) -> None:
        """Add or update a stage. A result that it already has stays until a new one is given."""
        row = (number, to_json(stage.goal), stage.replications, result and to_json(result))
        with self._transaction() as database:
            database.execute(
                "INSERT INTO stages VALUES (?, ?, ?, ?) ON CONFLICT (number) DO UPDATE SET "
                "replications = excluded.replications, result = coalesce(excluded.result, result)",
                row,
            )

    def read(self, job: Job) -> dict[int, Answer]:
        """What earlier runs stored for the job, by seed."""
        if not self._old_points or not (point := self._old_points.get(_point(job))):
            return {}
        answers: dict[int, Answer] = {}
        with self._transaction() as database:
            for seeds in _slices(list(map(int, job.seeds)), self._most_values - 1):
                rows = database.execute(
                    "SELECT seed, outputs, notices.list, failure, sources.list, controls, drew "
                    "FROM answers LEFT JOIN notices ON answers.notices = notices.id "
                    "LEFT JOIN sources ON answers.sources = sources.id "
                    f"WHERE point = ? AND seed IN {_blanks(len(seeds))}",
                    (point, *seeds),
                )
                answers.update((seed, decode(StoredAnswer(*row))) for seed, *row in rows)
        return answers

    def write(self, finished: Sequence[tuple[Job, int, Answer]]) -> None:
        """Store replications, all or none of them. One thread at a time may call this."""
        points, answers = set(), []
        lists: dict[str, set[tuple[int, str]]] = {table: set() for table in LISTS}

        def listed(table: str, text: str | None) -> int | None:
            if text is None:
                return None
            lists[table].add((row := _row_id(self._lists[table], text), text))
            return row

        jobs = {id(job): job for job, _, _ in finished}
        contents = {key: _point(job) for key, job in jobs.items()}
        for job, seed, answer in finished:
            point = _row_id(self._points, contents[id(job)])
            points.add((point, *contents[id(job)]))
            outputs, notices, failure, sources, *draws = encode(answer)
            notices_id, sources_id = listed("notices", notices), listed("sources", sources)
            answers.append((point, seed, outputs, notices_id, failure, sources_id, *draws))
        with self._transaction():
            self._insert("points", sorted(points))
            for table, rows in lists.items():
                self._insert(table, sorted(rows))
            self._insert("answers", answers)

    def forget_failures(self) -> None:
        """Remove the replications that failed."""
        with self._transaction() as database:
            database.execute("DELETE FROM answers WHERE outputs ISNULL")

    def _migrate(self) -> None:
        for migration in MIGRATIONS[self.version :]:
            for statement in migration:
                self._database.execute(statement)
        self._database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.version = FORMAT_VERSION

    def _insert(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        """Add many rows with each statement, since each must win the GIL back from the model."""
        width = len(rows[0]) if rows else 1
        for some in _slices(rows, self._most_values // width):
            self._database.execute(
                f"INSERT OR IGNORE INTO {table} VALUES {', '.join([_blanks(width)] * len(some))}",
                [value for row in some for value in row],
            )

    def _check_header(self) -> None:
        """Refuse a foreign file before SQLite sees it, since SQLite may repair what it opens."""
        if self._path.exists() and not self._path.is_file():
            raise ValueError(f"The checkpoint {self._name} is not a file. Name one, like run.db.")
        try:
            with self._path.open("rb") as file:
                header = file.read(100)
        except FileNotFoundError:
            if self._path.parent.is_dir():
                return
            raise ValueError(
                f"The folder for the checkpoint {self._name} does not exist. Create it first."
            ) from None
        except OSError as error:
            raise ValueError(
                f"Cannot open {self._name} as a checkpoint: {error.strerror}. Name another file."
            ) from None
        if not header:
            return
        # The offsets are those of https://www.sqlite.org/fileformat.html#the_database_header
        if header[:16] != b"SQLite format 3\0" or int.from_bytes(header[68:72]) != APPLICATION_ID:
            raise ValueError(
                f"{self._name} is not a simroot checkpoint, and was left as it is. "
                "Name another file."
            )
        if (version := int.from_bytes(header[60:64])) > FORMAT_VERSION:
            raise ValueError(
                f"The checkpoint {self._name} has format version {version}, which is newer than "
                f"this simroot can read ({FORMAT_VERSION}). Upgrade simroot, or name another file."
            )

    def _take_lock(self) -> None:
        with self._explained():
            self._database.execute("BEGIN EXCLUSIVE")
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            [verdict] = self._database.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise self._damaged()
            [self.version] = self._database.execute("PRAGMA user_version").fetchone()
            if self.version:
                points = self._database.execute(
                    "SELECT params, purpose, id FROM points ORDER BY id"
                )
                self._points = {(params, purpose): id for params, purpose, id in points}
                for table in LISTS if self.version > 1 else ["notices"]:
                    rows = self._database.execute(f"SELECT list, id FROM {table} ORDER BY id")
                    self._lists[table] = dict(rows)
                self._old_points = dict(self._points)
            self._database.rollback()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._database:
            self._database.execute("BEGIN")
            yield self._database

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn SQLite's errors into ones that say what to do."""
        try:
            yield
        except (ValueError, TypeError, AttributeError):  # a row is not what the format says
            raise self._damaged() from None
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if getattr(error, "sqlite_errorcode", 0) in LOCK_FAILURES or (
                kind == sqlite3.SQLITE_BUSY and _has_no_locks(self._path)
            ):
                raise ValueError(
                    f"The checkpoint {self._name} is on a file system that cannot lock files, as "
                    "some network drives cannot. Name a file on a local disk."
                ) from None
            if kind == sqlite3.SQLITE_BUSY:
                raise self._in_use() from None
            if kind in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise self._damaged() from None
            remedy = "Check that you may write to the file and to its folder."
            if kind in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                remedy = (
                    "The disk may be full. What was stored is safe: "
                    "make space, and run the same again to resume."
                )
            raise OSError(f"Cannot write the checkpoint {self._name} ({error}). {remedy}") from None

    def _in_use(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self._name} is in use by another process or run. "
            "Wait for that to end, or name another file."
        )

    def _damaged(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self._name} is damaged, and was left as it is. "
            "Restore a copy, or name another file."
        )


def _has_no_locks(path: Path) -> bool:
    """SQLite reports "no locks available" as "busy", so ask for a lock that nobody else wants."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
    except OSError as error:
        return error.errno == errno.ENOLCK
    return False


def _slices(items: Sequence[Any], size: int) -> Iterator[Sequence[Any]]:
    return (items[first : first + size] for first in range(0, len(items), size))


def _blanks(count: int) -> str:
    return f"({', '.join('?' * count)})"


def _point(job: Job) -> tuple[str, str]:
    return to_json(job.values), job.purpose


def _row_id(ids: dict[Any, int], content: Any) -> int:
    """The id of the row with this content, or an unused one if it is new."""
    if content not in ids:
        ids[content] = next(reversed(ids.values()), 0) + 1
    return ids[content]
