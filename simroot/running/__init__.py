"""Where replications run: this process, workers or a cluster, with a checkpoint behind them."""

from simroot.running.checkpoint.replay import Checkpoint, open_checkpoint
from simroot.running.jobs import Job, Outcome, OutOfTime
from simroot.running.runner import Runner
from simroot.running.selection import check_options, open_runner

__all__ = [
    "Checkpoint",
    "Job",
    "OutOfTime",
    "Outcome",
    "Runner",
    "check_options",
    "open_checkpoint",
    "open_runner",
]
