"""A help line whose callers hang up: how patient are they, and how many agents does that take?

Nobody can time a caller's patience, but it can be fitted to the daily figures. Times are in
minutes. Run this file to write days.csv: 30 days that this model makes up, as a stand-in for data.

    python help_line.py
    simroot fit help_line.py --param talk=2 --param patience=10 --data days.csv
"""

import csv

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import simroot

OPEN = 4 * 60


@simroot.model
def help_line(
    env: simpy.Environment,
    rng: np.random.Generator,
    talk: float = 3.0,
    patience: float = 2.0,
    agents: int = 5,
    calls_per_hour: float = 90,
) -> dict:
    """One day. A caller who has waited too long hangs up."""
    team = simpy.Resource(env, capacity=agents)
    waits: list[float] = []
    talks: list[float] = []

    def call(length: float, limit: float) -> ProcessGenerator:
        rang = env.now
        with team.request() as agent:
            outcome = yield agent | env.timeout(limit)
            waits.append(env.now - rang)
            if agent in outcome:
                talks.append(length)
                yield env.timeout(length)

    def callers() -> ProcessGenerator:
        while True:
            yield env.timeout(rng.exponential(60 / calls_per_hour))
            if env.now > OPEN:
                return
            env.process(call(rng.exponential(talk), rng.exponential(patience)))

    env.process(callers())
    env.run()
    return {
        "calls": len(waits),
        "wait": np.mean(waits),
        "abandoned": 1 - len(talks) / len(waits),
        "occupancy": sum(talks) / (agents * OPEN),
    }


if __name__ == "__main__":
    days = [help_line(seed=day, talk=3.4, patience=1.5) for day in range(30)]
    with open("days.csv", "x", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["day", *days[0]])
        for number, day in enumerate(days, start=1):
            writer.writerow([number, *(f"{value:.4g}" for value in day.values())])
