"""Each kind of entry point through the command, with its right answer; and `check FILE`."""

import json
import shlex
import signal

import pytest

#: A day's work takes 20 / speed on average, so a total of 10 needs a speed of 2.
WORK = """import random, simpy
def work(speed):
    env = simpy.Environment()
    env.timeout(random.gammavariate(20, 1 / speed))
    env.run()
    return env.now
"""
PLAN = """class Plan:
    def __init__(self, speed=1.0): self.speed = speed
def day(plan: Plan): return {"total": work(plan.speed)}
"""
DEMO = """SPEED, totals = 1.0, []
def trial():
    totals.append(work(SPEED))
    return {"total": sum(totals) / len(totals)}
def other(world):
    yield world.timeout(1)
    totals.append(99)
world = simpy.Environment(); world.process(other(world)); world.run()
"""
STUDY = "best = min(work(1 + k) for k in range(10**12))\n"
#: Twelve jobs of about an hour each finish within 3.5 hours with four clerks, but not with three.
DESK = """import random, simpy
class Inputs:
    clerks = 2
class Desk:
    def __init__(self, replication):
        self.env, self.random = simpy.Environment(), random.Random(replication)
        self.clerks, self.finish = simpy.Resource(self.env, Inputs.clerks), 0.0
    def job(self):
        with self.clerks.request() as turn:
            yield turn
            yield self.env.timeout(self.random.uniform(0.9, 1.1))
    def run(self):
        for _ in range(12):
            self.env.process(self.job())
        self.env.run()
        self.finish = self.env.now
"""
TRIAL = """class Trial:
    def run_trial(self):
        for number in range(10**9):
            Desk(number).run()
Trial().run_trial()
"""


@pytest.mark.parametrize(
    ("text", "flags", "name"),
    [
        (PLAN, "m.py:day --param plan.speed --target total=10", "plan.speed"),
        (PLAN, "m.py --run 'day(Plan(speed=pace))' --param pace=1 --target total=10", "pace"),
        (DEMO, "m.py:trial --param SPEED --target total=10", "SPEED"),
        (STUDY, "m.py:work --param speed=1 --target value=10", "speed"),
        (
            "SPEED = 1.0\n%time total = work(SPEED)",
            "m.ipynb --param SPEED --target total=10",
            "SPEED",
        ),
    ],
)
def test_the_speed_is_found(answer, folder, text, flags, name):
    (folder / "m.py").write_text(WORK + text)
    cells = [{"cell_type": "code", "source": it} for it in (WORK, text)]
    (folder / "m.ipynb").write_text(json.dumps({"cells": cells}))
    low, high = answer(f"calibrate {flags} --rtol 0.05")["intervals"][name]
    assert abs((low + high) / 2 - 2) <= high - low <= 0.25


@pytest.mark.parametrize(
    "model", ["m.py:Desk", "m.py:Desk.run", "m.py:Desk --seed-arg replication"]
)
def test_the_clerks_are_found(answer, folder, model):
    (folder / "m.py").write_text(DESK + TRIAL)
    flags = "--param Inputs.clerks --integer Inputs.clerks --bounds Inputs.clerks=1:"
    found = answer(f"calibrate {model} {flags} --at-most finish=3.5")
    assert found["params"] == {"Inputs.clerks": 4}


def test_a_settings_file_can_hold_the_expression(answer, folder):
    (folder / "m.py").write_text(WORK)
    (folder / "plan.toml").write_text('model = "m.py"\nrun = "work(speed) * 0 + speed"')
    assert answer("check --config plan.toml --set speed=3")["outputs"] == {"value": 3}


def test_a_name_and_an_expression_do_not_go_together(run):
    done = run("check shop.py:shop --run 'shop(rng, 1)'")
    assert done.exit_code == 2 and "Give shop.py alone" in done.stderr


def test_the_advice_for_an_endless_generator_works(run, answer, folder):
    text = "seen = []\ndef shop(env, gap):\n    while True:\n        yield env.timeout(gap)\n"
    (folder / "m.py").write_text(text + "        seen.append(gap)")
    done = run("check m.py:shop --set gap=7")
    assert done.exit_code == 2 and "shop never returns" in done.stderr
    advice = done.stderr[done.stderr.index("--run") :].strip(".\n")
    found = answer(f"check m.py --set gap=7 {advice} --output 'n=len(seen)'")
    assert found["outputs"]["n"] == 14


def test_placeholders_end_with_status_2_and_the_method_to_call(run, folder):
    (folder / "m.py").write_text(DESK.replace("def run", "def simulate"))
    done = run("calibrate m.py:Desk --integer Inputs.clerks --at-most finish=3.5")
    assert done.exit_code == 2 and done.stderr.strip().endswith("m.py:Desk.simulate.")


@pytest.mark.parametrize(
    ("text", "model", "parameter", "output"),
    [
        (DESK, "m.py:Desk", "Inputs.clerks", "finish"),
        (DESK + TRIAL, "m.py:Desk", "Inputs.clerks", "finish"),
        (WORK + PLAN + "def plot(): pass", "m.py:day", "plan.speed", "total"),
        (WORK + STUDY.replace("1 +", "1.0 +"), "m.py:work", "speed", "value"),
        (WORK + "SPEED = 1.0\ntotal = work(SPEED)", "m.py", "SPEED", "total"),
        (
            WORK + "def main(): print('It took', work(SPEED))\nSPEED = 1.0\nmain()",
            "m.py:work",
            "speed",
            "value",
        ),
        (
            WORK.replace("return env.now", "print(f'Took (hours): {env.now:.2f}')") + "work(1.0)",
            "m.py",
            "work.speed",
            "took_hours",
        ),
        (WORK + "speed = float(input())\ntotal = work(speed)", "m.py", "speed", "total"),
    ],
)
def test_check_ends_with_a_command_that_works(run, answer, folder, text, model, parameter, output):
    (folder / "m.py").write_text(text)
    program, *words = shlex.split(run("check m.py --seed 1").stdout.splitlines()[-1])
    assert words[:2] == ["calibrate", model]
    found = answer(f"{shlex.join(words)} --rtol 0.1")
    assert (list(found["params"]), list(found["targets"])) == ([parameter], [output])


def test_check_takes_arguments_from_the_files_own_call_or_says_what_to_add(run, answer, folder):
    (folder / "m.py").write_text(WORK + "if __name__ == '__main__': work(4.0)")
    assert answer("check m.py:work")["params"] == {"speed": 4}
    (folder / "m.py").write_text(WORK)
    assert run("check m.py:work").stderr.endswith("--set speed=1\n")


def test_check_repeats_a_complete_question_as_its_command(answer):
    command = answer("check shop.py --rtol 0.1")["next_command"]
    assert command.endswith(" calibrate shop.py --rtol 0.1 --seed 1")


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="loading is ended by the alarm signal")
@pytest.mark.parametrize(("flag", "status"), [("--max-time", 2), ("--timeout", 1)])
def test_loading_that_never_ends_obeys_the_limits(spawn, folder, flag, status):
    (folder / "m.py").write_text("import time\ndef run(): return 1\nwhile True: time.sleep(9)")
    done = spawn("evaluate", "m.py:run", flag, "0.5")
    assert done.returncode == status and "Traceback" not in done.stderr
    assert "still loading" in done.stderr and "m.py:3" in done.stderr and flag in done.stderr


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="progress is driven by the alarm signal")
def test_loading_shows_the_line_that_it_is_at(run, folder, monkeypatch):
    monkeypatch.setattr("simroot.study.loading_limits.FIRST_REPORT_SECONDS", 0.01)
    monkeypatch.setattr("simroot.study.loading_limits.LOOK_SECONDS", 1000)
    ring = "time.sleep(0.02); signal.raise_signal(signal.SIGALRM)"
    (folder / "m.py").write_text(f"import signal, time\ndef run(): return 1\n{ring}")
    assert "so far, at m.py:3" in run("evaluate m.py:run").stderr
    assert "loading" not in run("evaluate m.py:run --quiet").stderr
