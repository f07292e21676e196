"""Fitting problems that are awkward in one way each, scored as in fit_problems.py.

python hard_fits.py [NAME ...] [--runs 200] [--first-seed 0]

Some rows are expected to fall short. Periods that are unlike the model's replications call for
wider intervals than the least, and a distant start or a local minimum costs more than is allowed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from fit_problems import CALLS, PEAK, WARD, Problem, call_centre, linked, main, profile, ward

from simroot import Param


@dataclass
class Altered(Problem):
    """A problem whose data is not a plain sample of the model: `alter` gets a table of days."""

    alter: Callable[[np.ndarray, np.random.Generator], np.ndarray] | None = None

    def observe(self, seed):
        days = super().observe(seed)
        table = self.alter(np.transpose(list(days.values())), np.random.default_rng([seed, 7]))
        return dict(zip(days, table.T.tolist(), strict=True))


class Summarised(Problem):
    """Only each figure's mean and its standard error are given."""

    def observe(self, seed):
        return {
            name: {"value": np.mean(days), "error": np.std(days, ddof=1) / len(days) ** 0.5}
            for name, days in super().observe(seed).items()
        }


class Listed(Problem):
    """A model that returns lists and counts, of which each day's figures are observed."""

    def least_half_width(self):
        return Problem(self.name, clinic_figures, self.truth, {}, self.days).least_half_width()


def clinic(rng, rate, service):
    count = rng.poisson(rate)
    waits = rng.gamma(2, service * (1 + count / 20), count + 1)
    return {"waits": waits, "late": np.sum(waits > 8), "seen": count + 1}


def clinic_figures(rng, **values):
    day = clinic(rng, **values)
    return {
        "waits": day["waits"].mean(),
        "p90(waits)": np.quantile(day["waits"], 0.9),
        "late/seen": day["late"] / day["seen"],
        "seen": day["seen"],
    }


def narrow_peak(rng, base, peak, when):
    """A short rush and a smaller, fixed one at 5 o'clock, which makes a local minimum."""
    hours = np.arange(24)
    rate = base + peak * (
        np.exp(-((hours - when) ** 2) / 3) + 0.5 * np.exp(-((hours - when + 8) ** 2) / 3)
    )
    return {f"hour_{hour}": count for hour, count in enumerate(rng.poisson(rate))}


def lines(rng, level, slope, extra):
    x = np.arange(1, 7)
    return {f"y{i}": y for i, y in enumerate(level + slope * x + extra * x**2 + rng.normal(size=6))}


def unpaired(model):
    """The model with random numbers that are never common between two points."""

    def run(rng, **values):
        key = np.array(list(values.values()), float).view(np.uint64).tolist()
        return model(np.random.default_rng([int(rng.integers(2**62)), *key]), **values)

    return run


def sales(rng, rate, size):
    return {f"shop_{i}": rng.poisson(i * rate * size) for i in (1, 2, 3)}


def breakdowns(rng, life):
    """A 0/1 output, which is zero at a start that is far too high."""
    first = rng.exponential(life)
    return {"by_noon": float(first < 4), "by_night": float(first < 12)}


def sticky(table, rng):
    """Each day's noise is 0.6 of the day before's, at the same variance."""
    noise = rng.standard_normal(table.shape)
    for day in range(1, len(noise)):
        noise[day] = 0.6 * noise[day - 1] + 0.8 * noise[day]
    return np.array([3 + 0.5 * x + 0.1 * x**2 for x in range(1, 7)]) + noise


def drifting(table, rng):
    return table + np.linspace(-1.5, 1.5, len(table))[:, None]


def busy_days(table, rng):
    return table * rng.gamma(16, 1 / 16, (len(table), 1))


def gaps(table, rng):
    return np.where(rng.random(table.shape) < 0.2, np.nan, table)


CLINIC = {"rate": 12.0, "service": 2.0}, {"rate": Param(30, low=0), "service": Param(0.5, low=0)}
RUSH = PEAK[0] | {"when": 18.0}, PEAK[1] | {"when": Param(9, 0, 23)}
LINES = (
    {"level": 3.0, "slope": 0.5, "extra": 0.1},
    dict.fromkeys(["level", "slope", "extra"], Param(1)),
)
FAR = {"mean": Param(500, low=0), "spread": Param(0.01, low=0)}
FAR_CALLS = {"talk": Param(0.03, low=0), "patience": Param(300, low=0)}
SHOPS = {"rate": 4.0, "size": 2.0}, {"rate": Param(1, low=0), "size": Param(1, low=0)}
BOUNDED = LINES[1] | {"extra": Param(1, low=0.1)}
TWENTY = linked(20, 40)
HARD = [
    Problem("linked-20", *TWENTY, days=30),
    Problem("linked-20-unpaired", unpaired(TWENTY[0]), *TWENTY[1:], days=30),
    Problem("profile-unpaired", unpaired(profile), *PEAK, days=20),
    Problem("profile-5-days", profile, *PEAK, days=5),
    Problem("calls-one-week", call_centre, *CALLS, days=7),
    Problem("ward-one-year", ward, *WARD, days=365),
    Listed("lists-and-ratios", clinic, *CLINIC, days=30, world=clinic_figures),
    Problem("far-ward", ward, WARD[0], FAR, days=60),
    Problem("far-calls", call_centre, CALLS[0], FAR_CALLS, days=30),
    Problem("zero-one", breakdowns, {"life": 10.0}, {"life": Param(5000, low=0)}, days=100),
    Problem("local-minimum", narrow_peak, *RUSH, days=20),
    Problem("negative", lines, LINES[0] | {"slope": -2.0}, LINES[1], days=20),
    Problem("at-bound", lines, LINES[0], BOUNDED, days=20),
    Summarised("means-with-errors", profile, *PEAK, days=40),
    Altered("gaps", ward, *WARD, days=60, alter=gaps),
    Altered("autocorrelated", lines, *LINES, days=60, alter=sticky),
    Altered("drifting", lines, *LINES, days=60, alter=drifting),
    Altered("busy-days", profile, *PEAK, days=30, alter=busy_days),
    Problem("product-unpaired", unpaired(sales), *SHOPS, days=30, status="flat"),
]

if __name__ == "__main__":
    sys.exit(main(HARD))
