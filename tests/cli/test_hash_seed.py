"""One seed gives one answer, also for a model that loops over a set of strings."""

import json
import os

from pytest import approx

WARDS = """\
def run(rng, m=1.0):
    share = {f"ward {i}": (i + 1) / 7 for i in range(6)}
    return {"y": sum(rng.exponential(m * share[ward], 20).mean() for ward in set(share))}
"""


def test_the_command_and_its_workers_agree_from_run_to_run(spawn, folder):
    (folder / "wards.py").write_text(WARDS)
    line = [
        "calibrate",
        "wards.py:run",
        "--param",
        "m",
        "--target",
        "y=6",
        "--rtol",
        "0.05",
        "--seed",
        "1",
        "--json",
    ]
    unpinned = {name: value for name, value in os.environ.items() if name != "PYTHONHASHSEED"}
    one, other = (
        json.loads(spawn(*line, *more, env=unpinned).stdout) for more in ([], ["--workers=2"])
    )
    assert one["params"] == other["params"] == approx({"m": 2}, rel=0.1)
    assert one["warnings"] == []
