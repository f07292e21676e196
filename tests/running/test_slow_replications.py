"""A replication that takes far longer than the others is reported while it runs."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import simroot
from simroot.running import slow_replications


@pytest.mark.parametrize("where", ["here", "workers", "executor"])
def test_the_slow_values_are_named_before_the_replication_ends(tmp_path, monkeypatch, where):
    log = tmp_path / "log"

    def model(rng, beds):
        while beds == 2 and "beds=2 is still running" not in log.read_text():
            time.sleep(0.01)  # only the report ends this replication
        return rng.random()

    for name, value in {"LEAST_SECONDS": 0.2, "LOOK_SECONDS": 0.05, "MOST_REPORTS": 9}.items():
        monkeypatch.setattr(slow_replications, name, value)
    with log.open("w") as stream, ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr(sys, "stderr", stream)
        options = {"here": {}, "workers": {"workers": 2}, "executor": {"executor": executor}}
        simroot.sweep(model, {"beds": [1, 2, 3]}, replications=1, **options[where])
    assert "timeout=" in log.read_text()
