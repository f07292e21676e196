"""What the name of a target asks for, and how each kind is reduced to a ratio of two means.

| name         | amount             | weight       | the ratio must meet |
|--------------|--------------------|--------------|---------------------|
| `y`          | y                  | 1            | γ                   |
| `waits`      | their sum          | their number | γ                   |
| `a/b`        | a                  | b            | γ                   |
| `p90(waits)` | how many exceed γ  | their number | 0.1                 |
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from simroot.core.arrays import Array
from simroot.core.validation import finite_number

#: What one replication gave: for each output a number, or a list of observations.
Outputs = Mapping[str, float | Array]

PERCENTILE = re.compile(r"\s*[pP](\d+(?:\.\d+)?)\((.+)\)\s*", re.DOTALL)
#: Statistics that people write as functions, and how a target spells each.
STATISTICS = {"median": "p50({})", "mean": "{}", "average": "{}", "avg": "{}"}


class Sense(IntEnum):
    """On which side of its target an output is good."""

    AT_MOST = -1
    EQUAL = 0
    AT_LEAST = 1


SIGNS = {Sense.AT_MOST: "<=", Sense.EQUAL: "=", Sense.AT_LEAST: ">="}
MET, MISSED, UNCLEAR = "met", "missed", "unclear"


class Requirement(NamedTuple):
    """The level that an output should have, or stay on one side of."""

    level: float
    sense: Sense

    @property
    def written(self) -> float | str:
        """The form that a user writes and a result shows: 5.0, or "<=5"."""
        return f"{SIGNS[self.sense]}{self.level:.15g}" if self.sense else self.level

    def verdict(self, interval: tuple[float, float]) -> str:
        """Whether an output with this interval meets the requirement, misses it, or is unclear."""
        low, high = interval
        if not low <= high:
            return "undefined"
        if self.sense is Sense.EQUAL:
            return "above" if low > self.level else "below" if high < self.level else UNCLEAR
        worst, best = sorted(self.sense * (end - self.level) for end in interval)
        return MET if worst >= 0 else MISSED if best < 0 else UNCLEAR


def read_target(name: str, target: Any) -> Requirement:
    """The level and sense of a target written as 5, "<=5" or ">=0.8"."""
    sense = Sense.EQUAL
    if isinstance(target, str):
        match = re.fullmatch(r"\s*(<=|>=)?(.*)", target, re.DOTALL)
        assert match
        sense = {"<=": Sense.AT_MOST, ">=": Sense.AT_LEAST, None: Sense.EQUAL}[match[1]]
        try:
            target = float(match[2])
        except ValueError:
            raise ValueError(
                f'The target for {name} is {target!r}. Write a number, "<=5" or ">=0.8".'
            ) from None
    return Requirement(finite_number(f"The target for {name}", target), sense)


@dataclass(frozen=True)
class Quantity:
    """A figure that many replications estimate: a mean, a ratio of means or a percentile."""

    name: str
    output: str
    divisor: str | None = None
    #: For a percentile, the share of observations that lie above it.
    tail: float | None = None

    @property
    def needs(self) -> tuple[str, ...]:
        """The outputs that it is made from."""
        return (self.output,) if self.divisor is None else (self.output, self.divisor)

    @property
    def doubt(self) -> str | None:
        """A notice if the name is a percentile such as p0.9, where p90 was probably meant."""
        if self.tail is None or (percent := round(100 * (1 - self.tail), 9)) >= 1:
            return None
        return (
            f"{self.name} is percentile {percent:g} of 100, among the very lowest values. "
            f"For the value that {100 * percent:g}% stay within, "
            f"write p{100 * percent:g}({self.output})."
        )

    def observations(self, outputs: Outputs) -> Array:
        """The output as a list, in which a number is one observation."""
        return np.atleast_1d(outputs[self.output])

    def parts(self, outputs: Outputs) -> tuple[float, float]:
        """One replication's amount and weight, for a mean or a ratio."""
        value = outputs[self.output]
        if self.divisor is None:
            return (value.sum(), value.size) if isinstance(value, np.ndarray) else (value, 1.0)
        divisor = outputs[self.divisor]
        if isinstance(value, np.ndarray) or isinstance(divisor, np.ndarray):
            listed = self.output if isinstance(value, np.ndarray) else self.divisor
            raise ValueError(
                f"{self.name} is a ratio, but {listed} is a list, which could stand for its sum or "
                f"its mean. Return the number that you mean, such as sum({listed})."
            )
        return value, divisor


@dataclass(frozen=True)
class Target:
    """A quantity, and the level that it must equal or stay on one side of."""

    quantity: Quantity
    level: float
    sense: Sense

    @property
    def solver_level(self) -> float:
        """The target as the solver sees it: the level, or for a percentile its tail probability."""
        return self.level if self.quantity.tail is None else self.quantity.tail

    @property
    def counts_ties(self) -> bool:
        """Whether observations equal to the level count toward a percentile's tail.

        Ties are on the good side of either inequality: waits of exactly 4 meet "<=4" and ">=4".
        """
        return self.sense is Sense.AT_LEAST

    def parts(self, outputs: Outputs) -> tuple[float, float]:
        """One replication's amount and weight."""
        if self.quantity.tail is None:
            return self.quantity.parts(outputs)
        seen = self.quantity.observations(outputs)
        beyond = seen >= self.level if self.counts_ties else seen > self.level
        return int(np.count_nonzero(beyond)), seen.size


def meanings(name: str) -> Iterator[Quantity]:
    """Each way to read `name`, the preferred first: an output's own name always wins."""
    yield Quantity(name, name)
    if match := PERCENTILE.fullmatch(name):
        yield Quantity(name, match[2].strip(), tail=(100 - float(match[1])) / 100)
    for slash in re.finditer("/", name):
        above, below = name[: slash.start()].strip(), name[slash.end() :].strip()
        if above and below:
            yield Quantity(name, above, below)


def resolve(name: str, outputs: Outputs) -> Quantity:
    """What `name` means for a model that gave `outputs`.

    If no meaning fits them, it is the likeliest one, whose `needs` show what is missing.
    """
    possible = [each for each in meanings(name) if all(need in outputs for need in each.needs)]
    if not possible:
        word, _, inner = name.strip().removesuffix(")").partition("(")
        if (spelling := STATISTICS.get(word.lower())) and inner in outputs:
            raise ValueError(
                f"There is no output {name!r}. For the {word} of {inner}, "
                f"write {spelling.format(inner)}."
            )
        return max(
            meanings(name),
            key=lambda each: (sum(need in outputs for need in each.needs), each.tail is not None),
        )
    quantity = possible[0]
    if quantity.divisor is not None and len(possible) > 1:
        ways = " or as ".join(f"{each.output} over {each.divisor}" for each in possible)
        raise ValueError(f"{name} can be read as {ways}. Rename one of these outputs.")
    if quantity.tail is not None and not 0 < quantity.tail < 1:
        raise ValueError(f"{name} is no percentile. Choose one between 0 and 100, such as p90.")
    quantity.parts(outputs)  # refuses a ratio of lists
    return quantity
