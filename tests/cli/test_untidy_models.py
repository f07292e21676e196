"""Small models in the shapes that people write, each with an exact answer, through the command."""

import math

import pytest

#: Its time is the sum of 20 exponential stages, so that the mean is 20 / speed.
STAGES = "env.timeout(random.gammavariate(20, 1 / {})); env.run()"
MODELS = {
    "real time": f"""
import random, simpy.rt
SPEED = 1.0
env = simpy.rt.RealtimeEnvironment(factor=60)
{STAGES.format("SPEED")}
total = env.now
""",
    "inside main": f"""
import json, random, simpy
def main():
    speed = json.loads('{{"speed": 1.0}}')["speed"]
    env = simpy.Environment()
    {STAGES.format("speed")}
    print(env.now)
if __name__ == "__main__":
    main()
""",
    "capacity": """
import simpy
env = simpy.Environment()
tills = simpy.Resource(env, capacity=1)
def job():
    with tills.request() as turn:
        yield turn
        yield env.timeout(1)
for _ in range(12):
    env.process(job())
env.run()
finish = env.now
""",
    "overwritten": """
import random
class Settings:
    def __init__(self, jobs=10, speed=1.0):
        self.jobs, self.speed = jobs, speed
cfg = Settings()
cfg.jobs = 40
total = random.gammavariate(cfg.jobs, 1 / cfg.speed)
""",
    "functions": """
import logging
from decimal import Decimal
import numpy as np, pandas as pd
logging.basicConfig(level=logging.INFO, force=True)
TABLE = pd.DataFrame({"hour": [0, 8, 16], "rate": [5, 10, 20]})
def by_hour(rng):
    return {"arrivals": rng.poisson(TABLE.rate * 8).sum()}
def by_shift(rng, rates=pd.Series({"night": 5, "day": 10, "evening": 20})):
    return {"arrivals": rng.poisson(rates * 8).sum()}
def shares(rng, p=[0.5, 0.3, 0.2]):
    return {"first": (rng.choice(3, 200, p=p) == 0).mean()}
def records(rng, m=1.0):
    return {"patients": [{"id": i, "wait": w} for i, w in enumerate(rng.exponential(m, 40))]}
def counts(rng, m=3.0):
    return pd.Series(["late" if w > 5 else "ok" for w in rng.exponential(m, 40)]).value_counts()
def decimals(rng, m=1.0):
    return {"waits": [Decimal(f"{w:.2f}") for w in rng.exponential(m, 40)]}
def duration(rng, m=1.0):
    waits = rng.exponential(m, 40)
    return {"wait": pd.to_timedelta(waits, unit="m").to_numpy().mean(), "minutes": waits}
def unserved(rng, m=1.0):
    return {"waits": [*rng.exponential(m, 40), None]}
def logs(rng, m=1.0):
    logging.info("a customer")
    return rng.exponential(m, 40)
""",
}
FIT = "--rtol 0.05 --quiet"


@pytest.fixture(autouse=True)
def models(folder, monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])
    monkeypatch.setattr("logging.root.level", 30)
    for name, text in MODELS.items():
        (folder / f"{name.replace(' ', '_')}.py").write_text(text)


@pytest.mark.parametrize(
    ("model", "name", "flags", "truth"),
    [
        ("real_time.py", "SPEED", "--target total=10", 2),
        ("inside_main.py", "main.speed", "--output t=float(printed) --target t=10", 2),
        ("inside_main.py", "main.speed", "--target main.env.now=10", 2),
        ("overwritten.py", "Settings.speed", "--set cfg.jobs=20 --target total=10", 2),
        ("functions.py:by_hour", "TABLE.rate.1", "--target arrivals=300", 12.5),
        ("functions.py:by_shift", "rates.day", "--target arrivals=300", 12.5),
        ("functions.py:records", "m", "--target patients.wait=3", 3),
        ("functions.py:counts", "m", "--bounds m=0: --target late=4", 5 / math.log(10)),
        ("functions.py:decimals", "m", "--target waits=3", 3),
        ("functions.py:duration", "m", "--bounds m=0: --target minutes=3", 3),
        ("functions.py:logs", "m", "--target value=3", 3),
    ],
)
def test_the_answer_is_right(answer, model, name, flags, truth):
    low, high = answer(f"calibrate {model} --param {name} {flags} {FIT}")["intervals"][name]
    assert abs((low + high) / 2 - truth) <= high - low <= 0.11 * truth


def test_a_capacity_that_is_written_in_place(answer):
    flags = "--param tills.capacity --integer tills.capacity --at-most finish=5"
    assert answer(f"calibrate capacity.py {flags}")["params"] == {"tills.capacity": 3}


@pytest.mark.parametrize(
    ("line", "status", "says"),
    [
        (
            "overwritten.py --param Settings.speed --set Settings.jobs=20 --target total=10",
            2,
            "overwrites it at overwritten.py:7",
        ),
        ("functions.py:shares --param p.0 --bounds p.0=0:1 --target first=0.6", 1, "sum to 1"),
        ("functions.py:duration --param m --target wait=3", 2, "until it has a unit"),
        ("functions.py:unserved --param m --target waits=3", 1, "None stands for 1 of its 41"),
    ],
)
def test_a_refusal_gives_the_cause(run, line, status, says):
    done = run(f"calibrate {line} --seed 1")
    assert done.exit_code == status and says in " ".join(done.stderr.split())


def test_logging_does_not_reach_the_screen(spawn):
    done = spawn("calibrate", "functions.py:logs", *f"--param m --target value=3 {FIT}".split())
    assert "Converged" in done.stdout and "a customer" not in done.stderr
