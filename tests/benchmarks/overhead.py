"""What simroot adds to each replication and to each draw, measured through `simroot.evaluate`.

Each model does next to nothing, so all of its time counts as ours: seeding, making `env`, `rng` and
streams, copying inputs, reading outputs and adding them up. The unit is one SimPy timeout, timed
beside each run, since microseconds change with the load. Exits with 1 if any is over its limit.

    python tests/benchmarks/overhead.py
"""

import random
import statistics
import sys
import time

import numpy as np
import simpy

import simroot

#: In timeouts. A model with 10,000 events loses at most a twentieth to the first.
MOST_FOR_A_REPLICATION, MOST_FOR_A_DRAW = 500, 4
REPLICATIONS, DRAWS, TIMEOUTS = 1000, 5000, 20000
#: The figure is the median of this many runs.
RUNS = 7
OFF = {"synchronize": False, "control_variates": False}


def plain(x):
    return x + random.random()


def with_rng(rng, x):
    return {"y": x + rng.random()}


def with_env_and_stream(env, streams, x):
    return {"y": x + env.now + streams["demand"].random()}


def with_nested_names(env, streams, x):
    return {"y": {"tea": x["tea"] + streams["demand"].random(), "coffee": x["coffee"]}}


def with_everything(env, rng, streams, seed, x):
    return {"y": x + rng.random() + streams["demand"].random()}


MODELS = [
    (plain, {"x": 1.0}),
    (with_rng, {"x": 1.0}),
    (with_env_and_stream, {"x": 1.0}),
    (with_nested_names, {"x": {"tea": 1.0, "coffee": 2.0}}),
    (with_everything, {"x": 1.0}),
]


def drawing(method, env):
    def process():
        for _ in range(DRAWS):
            method(2)
        yield env.timeout(1)

    env.run(env.process(process()))
    return method(2)


DRAWING_MODELS = {
    "random": lambda env: drawing(random.expovariate, env),
    "numpy.random": lambda env: drawing(np.random.exponential, env),
    "rng": lambda env, rng: drawing(rng.exponential, env),
    "a named stream": lambda env, streams: drawing(streams["demand"].exponential, env),
}


def seconds_for_a_timeout():
    def clock():
        while True:
            yield env.timeout(1)

    env = simpy.Environment()
    env.process(clock())
    began = time.process_time()
    env.run(TIMEOUTS)
    return (time.process_time() - began) / TIMEOUTS


def timeouts(model, params, replications, **options):
    """The processor time of one replication."""
    ratios = []
    for _ in range(RUNS):
        began = time.process_time()
        simroot.evaluate(model, params, replications=replications, seed=1, **options)
        ratios.append((time.process_time() - began) / replications / seconds_for_a_timeout())
    return statistics.median(ratios)


def main():
    is_over = False
    print(f"{'a replication of':22} costs  both off")
    for model, params in MODELS:
        on, off = (timeouts(model, params, REPLICATIONS, **options) for options in ({}, OFF))
        print(f"{model.__name__:22}{on:6.0f}{off:10.0f}")
        is_over |= on > MOST_FOR_A_REPLICATION
    print(f"\n{'a draw from':22}  adds")
    for name, model in DRAWING_MODELS.items():
        added = (timeouts(model, None, 20) - timeouts(model, None, 20, **OFF)) / DRAWS
        print(f"{name:22}{added:6.1f}")
        is_over |= added > MOST_FOR_A_DRAW
    print(f"\nThe unit is a SimPy timeout, which took {seconds_for_a_timeout() * 1e6:.1f} µs.")
    return int(is_over)


if __name__ == "__main__":
    sys.exit(main())
