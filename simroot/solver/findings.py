"""The sentences that explain a root finder's answer, or why it has none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from simroot.core.options import argument
from simroot.errors import ModelError
from simroot.solver.solution import Labels, Reading

#: Names spelt out in one list; the rest are counted.
NAMES_SHOWN = 6


def listed(names: Sequence[str], indices: Sequence[int]) -> str:
    """The chosen names as a phrase: "a, b and c"."""
    words = [names[index] for index in indices[:NAMES_SHOWN]]
    if len(indices) > NAMES_SHOWN:
        words.append(f"{len(indices) - NAMES_SHOWN} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def failed_all_around(failure: ModelError) -> ModelError:
    """The error for a model that runs at the start, and fails wherever a parameter is moved."""
    error = ModelError(
        "The model ran at the start, but failed at every value tried away from it. If the "
        "parameter is tied to other values, as shares that must sum to 1 are, make the model "
        f"derive those from it.\n\n{failure}"
    )
    error.__cause__ = failure.__cause__
    return error


@dataclass(frozen=True)
class Unreachable:
    """An output misses its target even at `reading`, the point where it came nearest."""

    parameter: int
    output: int
    reading: Reading
    #: -1 or 1 for the bound that is in the way, and 0 if the output levels off or turns back.
    bound: int
    span: tuple[float, float] = (-math.inf, math.inf)

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        nearest, level = labels.estimate(self.output, self.reading), labels.levels[self.output]
        low, high = self.span
        span = (f" from {low:g}" if low > -math.inf else "") + (
            f" {'to' if low > -math.inf else 'up to'} {high:g}" if high < math.inf else ""
        )
        if low > -math.inf and high == math.inf:
            span += " up"
        way = "down" if nearest.value > level else "up"
        place = f"at {self.reading.x[self.parameter]:g} it is {nearest}"
        advice = {
            -1: f"{place}. Lower the lower bound, or relax the target.",
            1: f"{place}. Raise the upper bound, or relax the target.",
            0: f"it levels off short of that, and {place}. Relax the target, or look for what "
            f"else limits {output}.",
        }
        return f"No value of {name}{span} brings {output} {way} to {level:g}: {advice[self.bound]}"


@dataclass(frozen=True)
class NoEffect:
    """No effect of these parameters on these outputs could be seen."""

    parameters: Sequence[int]
    outputs: Sequence[int]
    span: tuple[float, float] | None = None

    def describe(self, labels: Labels) -> str:
        names = listed(labels.parameters, self.parameters)
        outputs = listed(labels.outputs, self.outputs)
        span = f" from {self.span[0]:g} to {self.span[1]:g}" if self.span else ""
        return (
            f"Changing {names}{span} has no effect on {outputs} that can be seen. Check that the "
            f"model uses {names}, or choose a parameter that moves {outputs}."
        )


@dataclass(frozen=True)
class Undefined:
    """An output had nothing to average wherever it was tried."""

    parameter: int
    output: int

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        return (
            f"{output} was undefined at every value of {name} tried: it had no observations, or a "
            "denominator of zero. Check that the model records it, or try another start."
        )


@dataclass(frozen=True)
class Plateau:
    """An output sits on its target over a whole range of a parameter."""

    parameter: int
    output: int
    span: tuple[float, float]

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        return (
            f"{output} is at its target for every {name} from {self.span[0]:g} to "
            f"{self.span[1]:g}, so the target does not pin {name} down. If the model rounds "
            f"{name}, declare it an integer. Otherwise choose a level that {output} passes through."
        )


@dataclass(frozen=True)
class Redundant:
    """The Jacobian is singular: several targets say the same thing about the parameters."""

    parameters: Sequence[int]
    outputs: Sequence[int]

    def describe(self, labels: Labels) -> str:
        names = listed(labels.parameters, self.parameters)
        return (
            f"The targets on {listed(labels.outputs, self.outputs)} do not pin down {names}: these "
            "outputs move together, so a change in one parameter can be undone by another. Fix one "
            "of the parameters and drop a target, or choose a target that tells them apart."
        )


@dataclass(frozen=True)
class Jump:
    """An output is on one side of its target at `below`, and on the other just beyond."""

    parameter: int
    output: int
    below: Reading
    above: Reading
    #: Whether one side is on the target, as far as can be told.
    onto: bool = False

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        before, after = (labels.estimate(self.output, side) for side in (self.below, self.above))
        place = roundest(self.below.x[self.parameter], self.above.x[self.parameter])
        way, advice = "over", "take the side that suits you"
        if self.onto:
            way, advice = "onto", "any value on the step at the target will do"
        return (
            f"{output} jumps {way} its target of {labels.levels[self.output]:g} at {name} = "
            f"{place}: from {before} just below to {after} just above. If the model rounds {name}, "
            f"declare it an integer. Otherwise {advice}."
        )


def roundest(low: float, high: float) -> str:
    """The number with the fewest digits from `low` to `high`."""
    if low <= 0 <= high:
        return "0"
    spellings = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return f"{next(value for value in spellings if low <= value <= high):.15g}"


@dataclass(frozen=True)
class NotMonotone:
    """An output was seen both to rise and to fall with a parameter."""

    parameter: int
    output: int
    #: Points that show it, in order.
    readings: Sequence[Reading] = ()

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        seen = [
            f"{labels.estimate(self.output, reading)} at {reading.x[self.parameter]:g}"
            for reading in self.readings
        ]
        shown = f": it is {listed(seen, range(len(seen)))}" if seen else ""
        return (
            f"{output} both rises and falls with {name}{shown}. The search assumes that it does "
            f"only one, so other roots may exist. Bound {name} to a range where it only rises or "
            "only falls, or sweep it to see the shape."
        )


@dataclass(frozen=True)
class MaskedEffects:
    """One parameter alone could not move an output past its target, but all together did."""

    def describe(self, labels: Labels) -> str:
        return (
            "If the parameters can mask each other's effects, a root may have been missed: start "
            "nearer to where you expect it."
        )


@dataclass(frozen=True)
class Bent:
    """The outputs flatten near the answer, where noise keeps their slope from being measured."""

    parameters: Sequence[int]

    def describe(self, labels: Labels) -> str:
        return (
            f"The effect of {listed(labels.parameters, self.parameters)} is flatter near the "
            "answer than further out, so the interval may be too narrow. To confirm it, sweep "
            "across its ends with many replications."
        )


@dataclass(frozen=True)
class NoNoise:
    """Every replication of every output came out the same."""

    def describe(self, labels: Labels) -> str:
        return (
            "simroot saw no noise: all replications came out identical, so it solved an ordinary "
            "equation. If the model is meant to be random, it may ignore the generator that it is "
            "given, set a constant seed, or hinge on events too rare to have shown. The interval "
            "does not cover those."
        )


@dataclass(frozen=True)
class FloorUsed:
    """An interval contains zero, where a relative tolerance cannot be met."""

    parameters: Sequence[int]

    def describe(self, labels: Labels) -> str:
        return (
            f"The interval of {listed(labels.parameters, self.parameters)} holds zero, where a "
            "relative tolerance cannot be met, so a floor on the tolerance was used. "
            f"Give {argument('tol')} to choose the precision yourself."
        )
