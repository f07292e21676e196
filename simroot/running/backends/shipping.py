"""Packs a model for another process, and brings its errors back."""

from __future__ import annotations

import pickle
import shutil
import tempfile
from multiprocessing.util import Finalize
from pathlib import Path
from typing import NamedTuple

import cloudpickle

from simroot.core.options import READER
from simroot.core.replication import Replication
from simroot.running.jobs import Answer, RunnableModel


class Parcel(NamedTuple):
    """A model as plain bytes, which even standard pickle can carry."""

    pickled: bytes
    #: The model's source files, for a worker that may not share its folder.
    files: dict[str, bytes]
    #: Whether the worker should word its messages for the command line.
    types_flags: bool

    @classmethod
    def of(cls, replicator: RunnableModel, with_files: bool) -> Parcel:
        try:
            pickled = cloudpickle.dumps(replicator)
        except Exception as error:
            raise ValueError(
                f"The model cannot be sent to another process: {error}. Create such things as "
                "open files, locks and connections inside the model function."
            ) from error
        return cls(pickled, replicator.files() if with_files else {}, READER.types_flags)

    def unpack(self) -> RunnableModel:
        """The model, on the worker."""
        READER.types_flags = self.types_flags
        try:
            replicator: RunnableModel = pickle.loads(self.pickled)
        except Exception as error:
            raise ValueError(
                f"A worker could not load the model: {type(error).__name__}: {error}. Each worker "
                "needs the packages and data that the model uses, and the same version of Python."
            ) from error
        if not self.files:
            return replicator
        folder = Path(tempfile.mkdtemp(prefix="simroot-"))
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        replicator = replicator.relocated(folder)
        # Unlike atexit and weakref.finalize, this also runs when a pool's forked worker ends.
        Finalize(replicator, shutil.rmtree, (folder,), {"ignore_errors": True}, exitpriority=0)
        return replicator


class SentError(NamedTuple):
    """An error with its cause, which pickle would drop. Either may fail to unpickle."""

    pickled: bytes
    text: str
    cause: SentError | None

    @classmethod
    def of(cls, error: BaseException, with_cause: bool = True) -> SentError:
        try:
            pickled = cloudpickle.dumps(error)
        except Exception:
            pickled = b""
        cause = cls.of(error.__cause__, False) if with_cause and error.__cause__ else None
        return cls(pickled, f"{type(error).__name__}: {error}", cause)

    def restored(self) -> Exception:
        try:
            error = pickle.loads(self.pickled)
        except Exception:
            error = RuntimeError(self.text)
        error.__cause__ = self.cause.restored() if self.cause else None
        return error


Sent = Replication | SentError | None


def to_send(answer: Answer | None) -> Sent:
    """An answer in a form that is sure to arrive."""
    return SentError.of(answer) if isinstance(answer, Exception) else answer


def received(sent: Replication | SentError) -> Answer:
    """Undo `to_send`: the replication, or the error, which is returned and not raised."""
    return sent.restored() if isinstance(sent, SentError) else sent
