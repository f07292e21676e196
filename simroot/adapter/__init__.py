"""A user's model, as it is, becomes something that runs one replication at a time."""

from simroot.adapter.binding import Binding, bind
from simroot.adapter.entry.declaration import declaration_of
from simroot.adapter.entry.loading import load, script
from simroot.adapter.randomness.seeds import replication_seeds
from simroot.adapter.replicator import Replication, Replicator

__all__ = [
    "Binding",
    "Replication",
    "Replicator",
    "bind",
    "declaration_of",
    "load",
    "replication_seeds",
    "script",
]
