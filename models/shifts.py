"""A ticket office's day: which staffing of three shifts serves 85% within 5 minutes most cheaply?

Customers come at a rate that changes by the hour, and wait in one queue. A queue that builds up in
one hour spills into the next, so no shift can be staffed on its own. Times are in hours.

    simroot optimize shifts.py
    simroot optimize shifts.py --constraint "lunch <= 1"
"""

import math

import numpy as np
import simpy
from simpy.events import ProcessGenerator

import simroot

#: The customers expected in each hour of the day.
ARRIVALS = {8: 8, 9: 12, 10: 16, 11: 24, 12: 34, 13: 30, 14: 18, 15: 12, 16: 16, 17: 22, 18: 10}
#: When each shift starts and ends. The last one stays until the queue is empty.
SHIFTS = {"early": (8, 14), "lunch": (11, 15), "late": (14, math.inf)}


@simroot.model(
    params={
        "early": simroot.Param(5, low=1, integer=True),
        "lunch": simroot.Param(5, low=0, integer=True),
        "late": simroot.Param(5, low=1, integer=True),
    },
    targets={"in_time": ">=0.85"},
    minimize="120*early + 90*lunch + 105*late",
)
def shifts(
    env: simpy.Environment,
    rng: np.random.Generator,
    early: int,
    lunch: int,
    late: int,
    service_time: float = 8 / 60,
    serve_within: float = 5 / 60,
) -> dict[str, list]:
    """One day, with this many clerks on each shift."""
    queue = simpy.Store(env)
    waits = []

    def customers() -> ProcessGenerator:
        # All is drawn on arrival, so that the same customers come whatever the staffing.
        for hour, expected in ARRIVALS.items():
            count = rng.poisson(expected)
            arrivals = np.sort(hour + rng.random(count)).tolist()
            services = rng.gamma(2, service_time / 2, count).tolist()
            for arrival, service in zip(arrivals, services, strict=True):
                yield env.timeout(arrival - env.now)
                queue.put((arrival, service))

    def clerk(starts: float, ends: float) -> ProcessGenerator:
        yield env.timeout(starts)
        while env.now < ends:
            arrival, service = yield queue.get()
            if env.now < ends:
                waits.append(env.now - arrival)
                yield env.timeout(service)
            else:  # the shift ended while nobody was waiting, so this is a colleague's customer
                queue.put((arrival, service))

    env.process(customers())
    for name, clerks in {"early": early, "lunch": lunch, "late": late}.items():
        for _ in range(clerks):
            env.process(clerk(*SHIFTS[name]))
    env.run()
    return {"in_time": [wait <= serve_within for wait in waits], "waits": waits}
