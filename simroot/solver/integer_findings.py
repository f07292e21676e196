"""The sentences that explain an answer in whole numbers."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from simroot.core.options import worded
from simroot.solver.findings import listed
from simroot.solver.limit_findings import output_at, value_of
from simroot.solver.solution import Labels, Reading


@dataclass(frozen=True)
class NeighbourMisses:
    """One step tighter than the answer, a target is missed."""

    parameter: int
    output: int
    answer: Reading
    neighbour: Reading

    def describe(self, labels: Labels) -> str:
        i, name = self.parameter, labels.parameters[self.parameter]
        way = "lower" if self.neighbour.x[i] < self.answer.x[i] else "higher"
        return (
            f"{name} can go no {way} than {value_of(self.answer, i)}: "
            f"{output_at(labels, self.neighbour, i, self.output)}, which misses its target."
        )


@dataclass(frozen=True)
class BothSides:
    """The outputs at the whole number nearest to a target, and on both sides of it."""

    parameter: int
    output: int
    answer: Reading
    neighbours: Sequence[Reading]

    def describe(self, labels: Labels) -> str:
        i, j = self.parameter, self.output
        readings = sorted([self.answer, *self.neighbours], key=lambda reading: reading.x[i])
        outputs = ", ".join(f"{labels.estimate(j, r)} at {value_of(r, i)}" for r in readings)
        return (
            f"No whole number brings {labels.outputs[j]} nearer to {labels.levels[j]:g} than "
            f"{labels.parameters[i]} = {value_of(self.answer, i)}: it is {outputs}."
        )


@dataclass(frozen=True)
class CannotRunAtZero:
    """The answer is next to zero, at which the model fails."""

    parameter: int

    def describe(self, labels: Labels) -> str:
        name = labels.parameters[self.parameter]
        return f"The model fails when {name} is 0, so the value next to it served as the bound."


@dataclass(frozen=True)
class FalseZero:
    """The answer is next to zero, whose output was ignored as an artefact."""

    parameter: int

    def describe(self, labels: Labels) -> str:
        return (
            f"{labels.parameters[self.parameter]} = 0 was not counted: the output there goes "
            "against its trend, as a mean wait does when nobody is served."
        )


@dataclass(frozen=True)
class Unsettled:
    """The search cycled: meeting one target kept breaking another."""

    parameters: Sequence[int]

    def describe(self, labels: Labels) -> str:
        return (
            f"No values of {listed(labels.parameters, self.parameters)} were found that suit all "
            "the targets at once: setting one for its target keeps upsetting another. "
            "Relax a target, or fix one of the parameters and drop its target."
        )


@dataclass(frozen=True)
class RealsCannotFollow:
    """One step from an integer's answer, the real parameters cannot meet their own targets."""

    parameter: int
    neighbour: Reading
    reals: Sequence[int]
    outputs: Sequence[int]

    def describe(self, labels: Labels) -> str:
        value = value_of(self.neighbour, self.parameter)
        return (
            f"With {labels.parameters[self.parameter]} = {value}, "
            f"no value of {listed(labels.parameters, self.reals)} meets the target on "
            f"{listed(labels.outputs, self.outputs)}."
        )


@dataclass(frozen=True)
class NotRuledOut:
    """The answer is safe, but the next value may be so too."""

    parameter: int
    output: int
    answer: Reading
    neighbour: Reading

    def describe(self, labels: Labels) -> str:
        i, so_far = self.parameter, labels.estimate(self.output, self.neighbour).value
        return (
            f"{labels.parameters[i]} = {value_of(self.answer, i)} is safe, but "
            f"{value_of(self.neighbour, i)} is not ruled out: {labels.outputs[self.output]} is "
            f"about {so_far:.3g} there, on too few replications for a verdict."
        )


@dataclass(frozen=True)
class PassedOver:
    """The value next to the answer is within the user's margin, and was left undecided."""

    parameter: int
    output: int
    answer: Reading
    neighbour: Reading

    def describe(self, labels: Labels) -> str:
        i, name = self.parameter, labels.parameters[self.parameter]
        return (
            f"{name} = {value_of(self.neighbour, i)} was passed over for "
            f"{value_of(self.answer, i)} as too close to call: "
            f"{output_at(labels, self.neighbour, i, self.output)}. If it does qualify, it is by "
            "less than the margin."
        )


@dataclass(frozen=True)
class CloseCall:
    """A value looks set to take very many replications to decide, which a `margin` would save."""

    parameter: int
    output: int
    value: int
    margin: float

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        margin = f"{float(f'{self.margin:.1g}'):g}"
        remedy = worded(
            f"margin={{{output!r}: {margin}}}", f"--margin {shlex.quote(f'{output}={margin}')}"
        )
        return (
            f"{name} = {self.value} is a close call on {output}, and may take thousands of "
            f"replications to decide. To pass over a value that qualifies by less than {margin}, "
            f"if at all, run with {remedy}."
        )


@dataclass(frozen=True)
class EquallyNear:
    """An equality's output is the same over a range of whole numbers, and none comes nearer."""

    parameter: int
    output: int
    span: tuple[float, float]

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        limit = worded('a limit, with "<=" or ">="', "--at-most or --at-least")
        return (
            f"{output} is the same at every {name} tried from {self.span[0]:.0f} to "
            f"{self.span[1]:.0f}, and no other was seen to come nearer to "
            f"{labels.levels[self.output]:g}, so the target does not pin {name} down. To find "
            f"where that range ends, give the target as {limit}."
        )
