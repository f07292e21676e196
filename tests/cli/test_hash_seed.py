"""One seed gives one answer, also for a model that loops over a set of strings."""

import json
import os

import pytest
from pytest import approx

import simroot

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


@pytest.mark.parametrize(
    "loop, named",
    [("WARDS", True), ("list(WARDS | {'c'})", True), ("sorted(WARDS)", False), ("'ab'", False)],
)
def test_python_names_the_hash_seed_where_it_cannot_pin_it(folder, monkeypatch, loop, named):
    code = f"import random\nWARDS = {{'a', 'b'}}\ny = [random.random() for _ in {loop}][0]"
    (folder / "wards.py").write_text(code)
    for value, expected in (("random", named), ("7", False)):
        monkeypatch.setenv("PYTHONHASHSEED", value)
        found = simroot.evaluate(simroot.script("wards.py"), replications=3, seed=1)
        assert any("PYTHONHASHSEED" in warning for warning in found.warnings) == expected


def test_a_function_is_searched_too(monkeypatch):
    wards = {"a", "b"}
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)

    def model(rng):
        return {ward: rng.random() for ward in wards}

    [warning] = simroot.evaluate(model, replications=3, seed=1).warnings
    assert "sorted(wards)" in warning
