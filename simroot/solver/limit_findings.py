"""The sentences that explain an answer under inequality targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from simroot.core.options import worded
from simroot.solver.findings import listed
from simroot.solver.solution import Labels, Reading

#: An interval with one arm this many times the other is spelt out, since ± would mislead.
LOPSIDED = 1.25
#: A jump located within this width is unlikely to contain a whole number by chance.
NARROW = 0.2


def value_of(reading: Reading, parameter: int) -> str:
    value = float(reading.x[parameter])
    return str(int(value)) if value.is_integer() else f"{value:g}"


def output_at(labels: Labels, reading: Reading, parameter: int, output: int) -> str:
    """A phrase such as "at 13, wait is 6.2 ± 0.4"."""
    estimate = labels.estimate(output, reading)
    phrase = f"at {value_of(reading, parameter)}, {labels.outputs[output]} is"
    value, low, high = estimate
    if max(high - value, value - low) > LOPSIDED * min(high - value, value - low):
        return f"{phrase} {value:.4g} ({low:.4g} to {high:.4g})"
    return f"{phrase} {estimate}"


@dataclass(frozen=True)
class Binds:
    """Which of a parameter's several targets decides it."""

    parameter: int
    output: int

    def describe(self, labels: Labels) -> str:
        name, output = labels.parameters[self.parameter], labels.outputs[self.output]
        return f"The target that binds {name} is {output}."


@dataclass(frozen=True)
class HoldsAtBound:
    """A parameter is as tight as its bound allows, and its targets still hold."""

    parameter: int
    outputs: Sequence[int]
    reading: Reading
    bound: int  # -1 for the lower, 1 for the upper
    #: False if the outputs never changed, so that this bound was chosen by convention.
    seen: bool = True

    def describe(self, labels: Labels) -> str:
        name, outputs = labels.parameters[self.parameter], listed(labels.outputs, self.outputs)
        side, move = ("lower", "Lower") if self.bound < 0 else ("upper", "Raise")
        holds = "target on {} holds" if len(self.outputs) == 1 else "targets on {} hold"
        unseen = "" if self.seen else f" No clear effect of {name} showed at any value tried."
        return (
            f"The {holds.format(outputs)} even at the {side} bound of {name}, "
            f"{value_of(self.reading, self.parameter)}, so that is the answer.{unseen} "
            f"{move} the bound to find where it stops holding."
        )


@dataclass(frozen=True)
class NoTightest:
    """The targets hold however far a parameter is tightened."""

    parameter: int
    outputs: Sequence[int]
    reading: Reading

    def describe(self, labels: Labels) -> str:
        name, outputs = labels.parameters[self.parameter], listed(labels.outputs, self.outputs)
        return (
            f"{outputs} stayed within target at every value of {name} tried, out to "
            f"{value_of(self.reading, self.parameter)}, so there is no tightest value. "
            f"Give {name} a bound, or tighten the target."
        )


@dataclass(frozen=True)
class NoTightEnd:
    """The limits hold at every value tried, and their outputs never changed."""

    parameter: int
    outputs: Sequence[int]

    def describe(self, labels: Labels) -> str:
        name, outputs = labels.parameters[self.parameter], listed(labels.outputs, self.outputs)
        return (
            f"{outputs} stayed within target and never changed at any value of {name} tried, so "
            f"simroot cannot tell whether more or less {name} helps. Widen the bounds, or "
            "tighten the target."
        )


@dataclass(frozen=True)
class Conflict:
    """Meeting one target takes the parameter to where another is missed."""

    parameter: int
    needed: int
    missed: int
    reading: Reading

    def describe(self, labels: Labels) -> str:
        name, needed = labels.parameters[self.parameter], labels.outputs[self.needed]
        return (
            f"No value of {name} meets the targets on both {needed} and "
            f"{labels.outputs[self.missed]}: {needed} needs it to reach "
            f"{value_of(self.reading, self.parameter)}, and "
            f"{output_at(labels, self.reading, self.parameter, self.missed)}. Relax one of them."
        )


@dataclass(frozen=True)
class SafeEnd:
    """Real parameters are reported at one end of their intervals, and not in the middle."""

    parameters: Sequence[int]

    def describe(self, labels: Labels) -> str:
        return (
            f"For {listed(labels.parameters, self.parameters)}, the answer is the safe end of the "
            "interval in which the target stops holding."
        )


@dataclass(frozen=True)
class SafeTogether:
    """No corner of the coupled parameters' intervals is safe, so another point is reported."""

    def describe(self, labels: Labels) -> str:
        return (
            "The parameters are coupled, so the answer need not be at an end of its intervals. It "
            "is a point that clears each limit by that output's margin of error: use the values "
            "together."
        )


@dataclass(frozen=True)
class SafeSideOfJump:
    """A real parameter's output jumps over its limit, and the safe side is reported."""

    safe: Reading
    unsafe: Reading

    def describe(self, labels: Labels) -> str:
        return (
            f"{labels.outputs[0]} jumps over its target, so the answer is on the safe side of the "
            f"jump: {labels.estimate(0, self.safe)}, against {labels.estimate(0, self.unsafe)} on "
            "the other."
        )


@dataclass(frozen=True)
class DoNotRound:
    """The answer is next to a jump, so rounding it could cross the jump."""

    safe: float
    unsafe: float

    def describe(self, labels: Labels) -> str:
        name, whole = labels.parameters[0], round(self.safe)
        remedy = f"add {worded('integer=True', '--integer ' + name)} and run again."
        low, high = sorted((self.safe, self.unsafe))
        if not (low <= whole <= high and high - low < NARROW):
            return (
                f"Do not round {name}: the answer is next to a jump, past which the target is "
                f"missed. If the model treats it as a whole number, {remedy}"
            )
        side, acts_as = ("above", whole + 1) if self.safe > whole else ("below", whole - 1)
        doubt = f" The answer is just {side} {whole}, and may behave as {acts_as}."
        return (
            f"The model seems to treat {name} as a whole number, since the jump is at {whole}."
            f"{doubt if self.safe != whole else ''} For the whole number that meets the target, "
            f"{remedy}"
        )


@dataclass(frozen=True)
class NotShown:
    """The run ended before any point was proved to meet these targets."""

    outputs: Sequence[int]

    def describe(self, labels: Labels) -> str:
        return f"The answer is not yet shown to be safe for {listed(labels.outputs, self.outputs)}."


@dataclass(frozen=True)
class NeverMissed:
    """An output equalled its limit in every replication, which does not prove "<=0"."""

    output: int
    replications: int

    def describe(self, labels: Labels) -> str:
        return (
            f"{labels.outputs[self.output]} was exactly on its target in all "
            f"{self.replications:,} replications at the answer. No sample can prove that it never "
            "misses: a rarer miss may exist. A target with a little room can be proved."
        )
