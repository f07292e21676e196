"""What `simroot check` reports of models whose structure is known."""

import json
import math
import os
import time

import pytest

import simroot
from simroot import Param
from simroot.api.check import check
from simroot.display.content import check_tables


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """A slow machine would otherwise get fewer replications."""
    monkeypatch.setattr("simroot.api.check.PATIENCE_SECONDS", math.inf)


def two_shops(rng, a=10.0, b=10.0, idle=5):
    """y is 2a plus shared noise; z is -b plus noise that changes with b, as if not common."""
    shared = rng.normal()
    return {"y": 2 * a + shared, "z": -b + rng.normal(size=1000)[int(10 * b) % 1000] / 10}


def test_it_finds_effects_and_the_worth_of_common_random_numbers():
    found = check(two_shops, {"a": 10, "b": 10}, {"y": 22, "z": -9}, seed=1)
    assert found.repeatability == "repeats" and found.candidates == {"idle": 5}
    assert found.effects == {"y": {"a": pytest.approx(2)}, "z": {"b": pytest.approx(-1, abs=0.1)}}
    assert found.variance_removed["y"] == pytest.approx(1)
    assert found.variance_removed["z"] < 0.6
    json.dumps(found.to_dict(), allow_nan=False)


def test_with_nothing_named_it_tries_what_it_finds():
    found = check(two_shops, seed=1)
    assert found.candidates == {"a": 10, "b": 10, "idle": 5}
    assert {name: list(slopes) for name, slopes in found.effects.items()} == {
        "y": ["a"],
        "z": ["b"],
    }
    assert found.likely_replications is None and "params=" in found.notes[-1]


def partly_controlled(rng, a):
    return {"y": 2 * a + rng.normal() + rng.normal() * rng.normal() / 2}


@pytest.mark.parametrize(("model", "controls"), [(two_shops, False), (partly_controlled, True)])
def test_the_likely_cost_is_near_the_real_one(model, controls):
    found, result = (
        verb(model, {"a": 10}, {"y": 22}, tol=0.02, seed=1, control_variates=controls)
        for verb in (check, simroot.calibrate)
    )
    assert 0.5 < found.likely_replications / result.replications < 2


def test_a_start_on_a_plateau_and_a_failing_probe():
    def model(rng, stock):
        assert stock < 150
        return max(80 - stock, 0) * rng.uniform(1, 2)

    found = check(model, {"stock": Param(100, low=0)}, {"value": 5}, seed=1)
    assert found.effects["value"]["stock"] < 0
    found = check(model, {"stock": Param(140, low=100)}, {"value": 5}, seed=1)
    assert found.effects == {"value": {}} and found.likely_replications is None
    assert "AssertionError" in found.notes[0] and "not seen to move" in " ".join(found.notes)


def test_it_names_constant_seeds_and_leaks(from_file):
    model = from_file("""
        import random

        SEEN = []

        def run(x=1.0):
            random.seed(42)
            SEEN.append(x + random.random())
            return sum(SEEN) / len(SEEN)
    """)
    found = check(model)
    assert found.repeatability == "repeats when reloaded"
    assert ".py:7" in found.constant_seeds[0]


@pytest.mark.parametrize("source", [lambda: int.from_bytes(os.urandom(4)), time.perf_counter_ns])
def test_a_model_that_does_not_repeat_is_reported_not_refused(source):
    found = check(lambda x=1.0: x + source())
    assert found.repeatability == "does not repeat"
    assert "the clock" in found.warnings[0]


def test_it_times_the_model_and_keeps_to_the_budget():
    calls = []

    def model(rng, x=1.0):
        calls.append(time.sleep(0.01))
        return x + rng.normal()

    found = check(model, max_replications=20)
    assert found.replications == len(calls) <= 20
    assert found.seconds_per_replication >= 0.009
    with pytest.raises(ValueError, match="max_replications"):
        check(model, max_replications=2)


@pytest.mark.parametrize(("slope", "known"), [(1, True), (0, False)])
def test_one_parameter_under_several_limits_is_costed_if_it_moves_one(slope, known):
    def model(rng, x):
        return {"y": slope * x + rng.normal(), "z": rng.normal()}

    found = check(model, {"x": 10}, {"y": "<=11", "z": "<=1"}, seed=1)
    assert (found.likely_replications is not None) == known


def test_a_noisy_output_gets_a_second_move_although_another_has_responded():
    def model(rng, x=10.0):
        noise = rng.normal(size=1000)[int(10 * x)]
        return {"plain": x, "noisy": 2 * min(x, 10) + noise}

    found = check(model, seed=1)
    assert found.effects["noisy"]["x"] == pytest.approx(2, abs=0.4)
    assert "not detected in this short trial" in " ".join(found.notes)


def test_settings_are_no_outputs_and_fixed_ones_are_left_alone(tmp_path):
    path = tmp_path / "shop.py"
    path.write_text(
        "class g:\n    nurses = 1\n    runs = 9\nassert g.runs == 1\ny = abs(2 * g.nurses)"
    )
    found = check(simroot.script(path), fixed={"g.runs": 1}, seed=1)
    assert found.candidates == {"g.nurses": 1} and found.outputs == {"y": 2}


def test_an_output_that_first_shows_late_in_the_trial_has_no_effects():
    def model(rng, a=1.0):
        return {"y": a + rng.normal(), f"day {rng.integers(500)}": 0.5}

    found = check(model, seed=1)
    assert found.effects["y"] == {"a": pytest.approx(1)}
    assert not any(slopes for name, slopes in found.effects.items() if name != "y")


def test_a_figure_with_two_names_is_shown_once():
    def model(rng, a=1.0):
        wait = a + rng.normal()
        return {"summary": {"wait": wait}, "wait": wait, "cost": a + rng.normal()}

    found = check(model, seed=1)
    assert set(found.outputs) == {"summary.wait", "wait", "cost"}
    for table in check_tables(found)[1:]:
        shown = {cell for row in table.rows for cell in row}
        assert {"wait", "cost"} <= shown and "summary.wait" not in shown


def test_a_local_that_copies_an_attribute_with_an_ambiguous_name(tmp_path):
    (tmp_path / "shop.py").write_text(
        "import random, types\n"
        "class Shop:\n"
        "    def __init__(self):\n"
        "        self.till = types.SimpleNamespace(count=1)\n"
        "def main():\n"
        "    till = types.SimpleNamespace(count=2)\n"
        "    count = till.count\n"
        "    return count * random.random()\n"
        "sold = main()\n"
    )
    found = check(simroot.script(tmp_path / "shop.py"), seed=1)
    assert found.outputs["sold"] == pytest.approx(1, abs=0.3)
