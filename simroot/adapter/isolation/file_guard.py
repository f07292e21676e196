"""Keeps a model that saves its results from overwriting the user's files.

Writes go to a scratch copy. Restoring the file afterwards would not do: a worker can be killed at
any moment, and several run at once.
"""

from __future__ import annotations

import builtins
import functools
import importlib
import os
import shutil
import stat
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from simroot.adapter.isolation.patching import StandIns
from simroot.adapter.libraries import is_library
from simroot.core.notices import Notice

#: A file dated further ahead than this, in seconds, was not written by this run.
CLOCK_SKEW = 60
#: Stands beside the modes of `open`, for removing a file or moving it away.
_REMOVE = "-"


class _ActiveGuard(threading.local):
    guard: FileGuard | None = None


_thread = _ActiveGuard()


class FileGuard:
    """Protects the files that were there when the run began.

    A script may not change them at all, and its new files last for one replication, unless we
    `keep_new` ones. A function may still append to a log or update a file that it has read, as it
    would in the user's own loop, but may not write over one unseen.
    """

    def __init__(self, keep_new: bool = False) -> None:
        self._began, self._keep_new = time.time(), keep_new
        self._made: set[str] = set()

    def start(self, guards_function: bool = True) -> None:
        """Begin a replication on this thread. A function that the user calls is not guarded."""
        self.strict, self._guards_function = True, guards_function
        self._copies: dict[str, str] = {}
        self._new: list[str] = []
        self._claimed: list[str] = []  # new files written in place, for want of hard links
        self._holds_old: dict[str, bool] = {}  # whether a file has contents from before
        self._read: set[str] = set()  # those whose old contents were read
        self._written: set[str] = set()
        self._notices: dict[str, str] = {}
        self._scratch: dict[str | None, str] = {}  # folders, by the one that holds them
        self._outer, _thread.guard = _thread.guard, self

    def relax(self) -> None:
        """Change from the rules for a script to those for a function, once its file has run."""
        self.strict = False

    def stop(self) -> tuple[Notice, ...]:
        """End the replication, and say which files it wanted to write."""
        _thread.guard, self._outer = self._outer, None
        for path in self._new:
            copy = self._copies.get(path, path)
            with suppress(OSError):
                if not os.path.exists(copy):  # the model has removed it
                    del self._notices[path]
                    if not os.path.exists(self._claim_file(path)):
                        _remove(path)
                elif not self._keep_new and os.path.samefile(path, copy):  # not another worker's
                    _remove(path)
        for path in self._claimed:
            with suppress(OSError):
                _remove(self._claim_file(path))
        for folder in self._scratch.values():
            _rmtree(folder, ignore_errors=True)
        reused = [
            (path, _REUSED if path in self._written else _INHERITED)
            for path in sorted(self._read)
            if (path in self._written or path in self._made) and _in_view(path)
        ]
        return tuple(
            Notice(text.format(os.path.basename(path)), warning=True)
            for path, text in [*self._notices.items(), *reused]
        )

    def divert(self, file: Any, mode: str) -> Any:
        """The file to use in place of `file`. `mode` is that of `open`, or `_REMOVE`."""
        path = os.path.realpath(os.fsdecode(file))
        if os.path.dirname(path) in self._scratch.values():
            return file
        self._note(path, mode)
        if path in self._copies or path in self._new or path not in self._written:
            return self._copies.get(path, file)
        truncates = "w" in mode
        if self.strict or (truncates and self._guards_function and path not in self._read):
            if self._is_users(path):
                self._notices[path] = _KEPT
                return self._scratch_file(path, os.devnull if truncates else path)
            self._made.add(path)
            creates = self.strict and (truncates or "a" in mode) and _in_view(path)
            if creates and self._can_start_empty(path, truncates):
                self._new.append(path)
                self._notices[path] = _MADE if self._keep_new else _DROPPED
                self._holds_old[path] = False
                return self._linked_copy(path) or self._copy_unless_claimed(path) or file
        return file

    def clear(self, folder: Any) -> bool:
        """Stand in for removing a `folder`, if a script would lose the user's files by that."""
        files = [os.path.join(root, it) for root, _, names in os.walk(folder) for it in names]
        if not (self.strict and any(map(self._is_users, files))):
            return False
        for file in files:
            if not os.path.islink(file):
                with suppress(FileNotFoundError):  # this replication has removed it already
                    _remove(self.divert(file, "w"))
        return True

    def _note(self, path: str, mode: str) -> None:
        if "w" in mode or mode == _REMOVE:
            self._holds_old[path] = False
        elif path not in self._holds_old:
            self._holds_old[path] = os.path.isfile(path) and _size(path) > 0
        if self._holds_old[path] and ("r" in mode or "+" in mode):
            self._read.add(path)
        if "r" not in mode or "+" in mode:
            self._written.add(path)

    def _linked_copy(self, path: str) -> str | None:
        """A new file under a second, private name, so that a replication reads back what it wrote
        and not what another worker did. `None` if the disk cannot do that.
        """
        for parent in None, os.path.dirname(path):  # the temporary folder may be on another disk
            with suppress(OSError):
                copy = self._scratch_file(path, os.devnull, parent)
                os.link(copy, f"{copy}.link")
                _replace(f"{copy}.link", path)
                return copy
            self._copies.pop(path, None)
        return None

    def _copy_unless_claimed(self, path: str) -> str | None:
        """Without hard links, the first worker to claim a new file writes it, and others a copy."""
        try:
            os.close(os.open(self._claim_file(path), os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return self._scratch_file(path, os.devnull)
        except OSError:  # the model's own attempt will fail too, and name the right file
            return None
        self._claimed.append(path)
        return None

    def _claim_file(self, path: str) -> str:
        folder, name = os.path.split(path)
        return os.path.join(folder, f".simroot-{self._began}-{name}")

    def _can_start_empty(self, path: str, truncates: bool) -> bool:
        """Whether that loses nothing but what another worker's replication has written."""
        try:
            status = os.stat(path)
        except OSError:
            return True
        if truncates or not status.st_size or status.st_nlink > 1:
            return stat.S_ISREG(status.st_mode)
        return os.path.exists(self._claim_file(path)) or not os.path.exists(path)

    def _is_users(self, path: str) -> bool:
        if path in self._made or is_library(path):
            return False
        try:
            status = os.stat(path)
        except OSError:
            return False
        new = self._began < status.st_mtime < time.time() + CLOCK_SKEW
        return stat.S_ISREG(status.st_mode) and (self.strict or status.st_size > 0) and not new

    def _scratch_file(self, path: str, content_from: str, parent: str | None = None) -> str:
        if parent not in self._scratch:
            self._scratch[parent] = _new_folder(parent)
        name = f"{len(self._copies)}-{os.path.basename(path)}"
        copy = os.path.join(self._scratch[parent], name)
        self._copies[path] = shutil.copyfile(content_from, copy)
        return copy


_TO_SAVE = " To save results, run the model yourself with the answer."
_KEPT = (
    "The model writes to {}. simroot kept what the file held, and threw away what the "
    "replications wrote." + _TO_SAVE
)
_DROPPED = "The model writes to {}. simroot threw away what each trial run wrote." + _TO_SAVE
_MADE = (
    "The model writes to {}, which now holds the results of a trial run, not of the answer."
    + _TO_SAVE
)
_REUSED = (
    "The model reads what {} already held, and also writes to it, so the answer depends on the "
    "old contents. If those are the results of earlier runs, move the file away and run again."
)
_INHERITED = (
    "The model reads {}, which an earlier replication wrote. If it depends on a parameter or on "
    "random numbers, the answer is wrong: delete the file, and work it out anew in each run."
)


def _in_view(path: str) -> bool:
    """Whether the user would come across the file, unlike a library's cache."""
    folders = os.path.dirname(path).removeprefix(os.getcwd()).split(os.sep)
    return not is_library(path) and not any(it.startswith((".", "__pycache__")) for it in folders)


def _size(path: str) -> int:
    try:
        return os.path.getsize(path)
    except OSError:  # another worker has just removed it
        return 0


def _new_folder(parent: str | None) -> str:
    """Make a private folder. On Windows, `tempfile.mkdtemp` hangs if `parent` denies that."""
    name = f".simroot-{os.urandom(8).hex()}"
    folder = os.path.join(parent or tempfile.gettempdir(), name)
    _mkdir(folder, 0o700)
    return os.path.realpath(folder)


@contextmanager
def _guard_paused() -> Iterator[FileGuard | None]:
    """Give the thread's guard, switched off so that it can open files itself."""
    guard, _thread.guard = _thread.guard, None
    try:
        yield guard
    finally:
        _thread.guard = guard


def _diverted(file: Any, mode: str) -> Any:
    if _thread.guard is None or not isinstance(file, str | bytes | os.PathLike):
        return file
    with _guard_paused() as guard:
        return guard.divert(file, mode) if guard else file


def _is_strict() -> bool:
    return bool(_thread.guard and _thread.guard.strict)


def _opening(original: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(file: Any, mode: str = "r", *args: Any, **keywords: Any) -> Any:
        if not keywords.get("opener") and ("x" not in mode or _is_strict()):
            anew = mode.replace("x", "w")  # a scratch copy is the replication's own to make
            if (copy := _diverted(file, anew)) is not file:
                file, mode = copy, anew
        return original(file, mode, *args, **keywords)

    return _StandIn(original, stand_in)


def _making_folder(path: Any, *args: Any, **keywords: Any) -> None:
    """A script may find its folder left by an earlier replication, or kept from `rmtree`."""
    try:
        _mkdir(path, *args, **keywords)
    except FileExistsError:
        if not (_is_strict() and os.path.isdir(path)):
            raise


def _removing_folder(path: Any, *args: Any, **keywords: Any) -> None:
    with _guard_paused() as guard:
        if not (guard and guard.clear(os.path.realpath(os.fsdecode(path)))):
            _rmtree(path, *args, **keywords)


def _removing(original: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(path: Any, *, dir_fd: int | None = None) -> None:
        original(_diverted(path, _REMOVE) if dir_fd is None else path, dir_fd=dir_fd)

    return _StandIn(original, stand_in)


def _moving(original: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(src: Any, dst: Any, **folders: int | None) -> None:
        plain = not folders and not os.path.isdir(src)
        source = _diverted(src, _REMOVE) if plain else src
        target = _diverted(dst, "w") if plain and os.path.exists(source) else dst
        if source is src and target is dst:
            original(src, dst, **folders)
        else:  # the scratch folder may be on another disk
            shutil.copyfile(source, target)
            _remove(source)

    return _StandIn(original, stand_in)


def _numpy_openers() -> list[Callable[..., Any]]:
    """`numpy.savetxt` holds on to the real `open`, behind a private function that may move."""
    try:
        return [importlib.import_module("numpy.lib._datasource").open]
    except (ImportError, AttributeError):
        return []


class _StandIn(functools.partial[Any]):
    """Like the built-in that it replaces, it does not become a method when a class stores it."""

    def __new__(cls, original: Callable[..., Any], function: Callable[..., Any]) -> _StandIn:
        return functools.update_wrapper(super().__new__(cls, function), original)  # type: ignore[return-value]

    def __get__(self, instance: Any, owner: Any = None) -> _StandIn:
        return self


_remove, _replace, _mkdir, _rmtree = os.remove, os.replace, os.mkdir, shutil.rmtree
WRITES_INTERCEPTED = StandIns(
    {
        builtins.open: _opening(builtins.open),
        **{opener: _opening(opener) for opener in _numpy_openers()},
        os.mkdir: _StandIn(os.mkdir, _making_folder),
        shutil.rmtree: _StandIn(shutil.rmtree, _removing_folder),
        os.remove: _removing(os.remove),
        os.unlink: _removing(os.unlink),
        os.rename: _moving(os.rename),
        os.replace: _moving(os.replace),
    }
)
