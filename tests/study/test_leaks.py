"""State that leaks between replications is cured, refused or warned of, and never trusted."""

import itertools
import os
import textwrap
import time

import pytest

import simroot
from simroot import ModelError
from simroot.adapter import load

RUNNING_MEAN = """
    SEEN = []

    def run(rng, x):
        SEEN.append(x + rng.normal(0, 0.2))
        return {"y": sum(SEEN) / len(SEEN)}
"""
ONE_ENVIRONMENT = """
    import simpy

    env = simpy.Environment()

    def run(rng, x):
        env.run(until=10)
        return {"y": x + rng.normal(0, 0.2)}
"""
#: At a start below 2 the output is 0 however often it is run, but the count gives the leak away.
SATURATED_BUT_COUNTED = """
    SEEN = []

    def run(rng, x):
        SEEN.append(max(x - 2, 0) * rng.uniform(2, 4))
        return {"y": sum(SEEN) / len(SEEN), "count": len(SEEN)}
"""
SATURATED = SATURATED_BUT_COUNTED.replace(', "count": len(SEEN)', "")
SLOW = """
    SEEN = []

    def run(rng, x):
        SEEN.append(x)
        return {"y": x + rng.normal(0, 0.2) + (len(SEEN) > 10)}
"""
FIRST_VALUE_KEPT = """
    KEPT = {}

    def run(rng, x):
        return {"y": (x + KEPT.setdefault("x", x)) / 2 + rng.normal(0, 0.1)}
"""


def three(model, **options):
    return simroot.calibrate(model, {"x": 1}, {"y": 3}, **{"seed": 1} | options)


def holds_three(result):
    return result.converged and abs(result.params["x"] - 3) <= 2 * result.half_width[0]


def beyond_reach():
    return int.from_bytes(os.urandom(4)) / 2**32 - 0.5


@pytest.mark.parametrize(
    "source",
    [RUNNING_MEAN, ONE_ENVIRONMENT, SATURATED_BUT_COUNTED, SATURATED, SLOW],
    ids=["running mean", "one environment", "saturated but counted", "saturated", "slow"],
)
def test_loading_afresh_cures_module_level_state(from_file, source, capsys):
    assert holds_three(three(from_file(source), progress=True))
    assert "loaded afresh" in capsys.readouterr().err


@pytest.mark.parametrize("source", [RUNNING_MEAN, SLOW], ids=["running mean", "slow"])
def test_sweeps_are_cured_too(from_file, source):
    table = simroot.sweep(from_file(source), {"x": [1, 2]}, replications=20, seed=1)
    assert table.rows[0]["outputs"]["y"] == pytest.approx(1, abs=0.2)
    assert table.rows[1]["differences"]["y"] == pytest.approx(1)


@pytest.mark.parametrize("source", [SLOW, FIRST_VALUE_KEPT], ids=["slow", "cache"])
def test_what_builds_up_on_a_worker_is_found_too(tmp_path, source):
    (tmp_path / "shop.py").write_text(textwrap.dedent(source))
    model = load(f"{tmp_path / 'shop.py'}:run")
    assert holds_three(three(model, timeout=3600))  # a timeout puts the model in one worker


def test_a_leak_found_with_no_budget_left_leaves_no_answer(from_file):
    result = three(from_file(SLOW), tol=1e-6, max_replications=100)
    assert result.status == "budget" and result.replications <= 100
    low, high = result.intervals["x"]
    assert low < 3 < high
    assert "set aside" in result.warnings[0]


@pytest.mark.parametrize("quiet_for", [0, 10])
@pytest.mark.parametrize("run", [three, lambda model: simroot.evaluate(model, {"x": 1})])
def test_a_leak_that_cannot_be_cured_is_refused(run, quiet_for):
    count = itertools.count()

    def model(rng, x):
        return {"y": x + rng.normal(0, 0.2) + 1e-4 * max(next(count) - quiet_for, 0)}

    with pytest.raises(ModelError, match="(?s)does not repeat.*the clock.*keep_seeds=True"):
        run(model)


def test_a_model_that_only_runs_once_is_refused_with_its_traceback():
    once = [1]
    with pytest.raises(ModelError, match="(?s)failed when run again.*IndexError") as refusal:
        three(lambda x: {"y": once.pop()})
    assert str(refusal.value).count("x=1.0, seed=") == 1


def test_a_long_run_is_stopped_well_before_its_end():
    count = itertools.count()

    def model(rng, x):
        return {"y": x + rng.normal() + (next(count) > 100)}

    with pytest.raises(ModelError, match="does not repeat"):
        three(model, tol=1e-4)
    assert next(count) < 5000


def test_a_leak_in_a_zero_or_one_output_is_found_although_the_start_hides_it():
    count = itertools.count()

    def model(rng, x):
        return {"y": x > 2 and x + rng.normal() + next(count) / 10 > 10}

    with pytest.raises(ModelError, match="does not repeat"):
        simroot.calibrate(model, {"x": 1}, {"y": 0.5}, seed=1)


def test_keep_seeds_goes_on_without_common_random_numbers():
    result = three(lambda x: {"y": x + beyond_reach()}, keep_seeds=True)
    assert result.params["x"] == pytest.approx(3, abs=0.15)
    assert any("no common random numbers" in warning for warning in result.warnings)


def test_keep_seeds_does_not_excuse_replications_that_build_on_each_other():
    seen = []

    def model(rng, x):
        seen.append(x + rng.normal())
        return {"y": sum(seen) / len(seen)}

    with pytest.raises(ModelError, match="depends on those before"):
        three(model, keep_seeds=True)


def test_a_run_time_among_the_outputs_is_no_leak():
    def model(rng, x):
        return {"y": x + rng.normal(0, 0.2), "finished": time.perf_counter_ns()}

    result = three(model)
    assert holds_three(result) and not result.warnings
    evaluation = simroot.evaluate(model, {"x": 1}, seed=1).to_dict()
    assert evaluation["output_intervals"]["finished"] == [None, None]
    assert None not in evaluation["output_intervals"]["y"]


def test_a_failure_of_the_run_between_is_no_leak_and_is_not_kept_quiet():
    count = itertools.count()

    def model(rng, x):
        return {"y": x + rng.normal(0, 0.2) / (next(count) != 1)}

    result = three(model)
    assert holds_three(result)
    assert "ZeroDivisionError" in result.warnings[0]


def test_an_honest_model_pays_four_replications():
    runs = []

    def model(rng, x):
        runs.append(x)
        return x + rng.normal()

    simroot.evaluate(model, {"x": 1}, replications=20)
    assert len(runs) == 24


def test_a_kept_constant_seed_is_named_as_the_cause_of_no_noise(from_file):
    model = from_file("""
        import random

        def run(x):
            random.seed(42)
            return {"y": x + random.random()}
    """)
    for outcome in (
        three(model, keep_seeds=True),
        simroot.evaluate(model, {"x": 1}, keep_seeds=True),
    ):
        assert "no noise" in outcome.warnings[0] and "keep_seeds=True" in outcome.warnings[-1]


def test_a_checkpoint_remembers_a_late_leak_and_its_cure(from_file, tmp_path):
    model, checkpoint = from_file(SLOW), tmp_path / "run.sqlite"
    first = three(model, checkpoint=checkpoint)
    assert holds_three(first) and "set aside" in first.warnings[0]
    assert three(model, checkpoint=checkpoint).to_dict() == first.to_dict()
    tighter = three(model, checkpoint=checkpoint, tol=0.015)
    assert holds_three(tighter) and tighter.half_width <= 0.015


@pytest.mark.parametrize(("arguments", "suspect"), [("x", False), ("rng, x", True)])
def test_the_causes_fit_the_model(from_file, arguments, suspect):
    model = from_file(f"import time\ndef run({arguments}): return x * time.perf_counter_ns()")
    with pytest.raises(ModelError, match="the clock") as refusal:
        simroot.calibrate(model, {"x": 1}, {"value": 2})
    assert ("default_rng()" in str(refusal.value)) == suspect
    assert "repeats it" not in str(refusal.value)


CACHES = {
    "decorator": "@functools.cache\ndef luck(): return random.gauss(0, 0.5)",
    "global": """
LUCK = None
def luck():
    global LUCK
    if LUCK is None:
        LUCK = random.gauss(0, 0.5)
    return LUCK""",
    "dict": """
SEEN = {}
def luck():
    if "a" not in SEEN:
        SEEN["a"] = random.gauss(0, 0.5)
    return SEEN["a"]""",
    "function's attribute": """
def luck():
    if not hasattr(luck, "value"):
        luck.value = random.gauss(0, 0.5)
    return luck.value""",
    "attribute": """
class Luck:
    value = None
    def __call__(self):
        if self.value is None:
            self.value = random.gauss(0, 0.5)
        return self.value
luck = Luck()""",
}


@pytest.mark.parametrize("kind", CACHES)
def test_a_cached_draw_is_drawn_anew(from_file, kind):
    text = f"import functools, random\n{CACHES[kind]}\ndef run(rng, x): return {{'y': x + luck()}}"
    result = three(from_file(text), tol=0.1)
    assert holds_three(result) and result.half_width > 0.01 and not result.warnings


@pytest.mark.parametrize(("cached", "reloads"), [("x / 2", True), ("1.5", False)])
def test_a_cache_is_given_up_only_if_it_changes_the_outputs(from_file, capsys, cached, reloads):
    model = from_file(f"""
        TABLE = []

        def run(rng, x):
            if not TABLE:
                TABLE.append({cached})
            return {{"y": TABLE[0] + x / 2 + rng.normal(0, 0.1)}}
    """)
    assert holds_three(three(model, progress=True))
    assert ("loaded afresh" in capsys.readouterr().err) == reloads


SETTINGS = """
    import logging, random, time
    RATE, SCALE, DATA, SIZES, TABLE = 1, 1, None, [1], {"sizes": [1]}
    TWICE = 2 * SCALE
    STOCK, LOG, LOGGER, BEGAN = {"tea": 5}, [], logging.getLogger(__name__), time.perf_counter_ns()
    def configure(scale):
        global SCALE
        SCALE = scale
    def extra(): return 1
    def sell(log, product="tea"):
        STOCK[product] -= 1
        log.append(LOGGER and BEGAN and 1)
        return STOCK[product] * len(log) / 4
    def run():
        sizes = sum(SIZES) * sum(TABLE["sizes"])
        return RATE * TWICE / 2 * (DATA or 1) * sizes * extra() * sell(LOG)
"""


@pytest.mark.parametrize(
    ("edit", "value", "lost"),
    [
        ("run(); run()", 2, None),
        ("SCALE = 3", 6, None),
        ("configure(3)", 6, None),
        ("DATA = 3", 6, None),
        ("SIZES = [2, 1]", 6, None),
        ("TABLE['sizes'] = (1, 2)", 6, None),
        ("SIZES.append(2)", 2, "SIZES"),
        ("extra = lambda: 3", 2, "extra"),
    ],
)
def test_changes_since_the_import_survive_reloading_or_are_named(from_file, edit, value, lost):
    model = from_file(SETTINGS)
    exec(edit, model.__globals__)
    found = simroot.evaluate(model, {"RATE": 2}, replications=2, seed=1)
    assert found.outputs["value"] == value
    undone = [it for it in found.warnings if "undoes" in it]
    assert [f"changed in {lost} since" in it for it in undone] == [True] * bool(lost)


def test_what_our_own_trial_runs_changed_is_not_taken_for_a_setting(from_file):
    model = from_file("""
        STATE = {"level": 10}

        def run(rng, x):
            state = STATE
            state["level"] += 1
            return {"y": x + state["level"] - 11 + rng.normal(0, 0.2)}
    """)
    result = three(model)
    assert holds_three(result) and not result.warnings


def test_what_the_file_itself_changes_on_import_is_not_changed_twice(from_file):
    model = from_file("""
        RATE, DAYS, HOURS = 1, 1, {"shift": 2}
        DAYS *= 5
        for name in HOURS:
            HOURS[name] *= 60

        def run():
            return RATE * DAYS * HOURS["shift"]
    """)
    assert simroot.evaluate(model, {"RATE": 2}, replications=2).outputs == {"value": 1200}
