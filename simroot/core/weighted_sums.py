"""Reads objectives and linear constraints, such as "300*nurses + 700*doctors". Nothing is run."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from simroot.core.options import argument, worded
from simroot.core.parameters import as_dict, flatten
from simroot.core.targets import STATISTICS
from simroot.core.validation import finite_number

#: Signs that text copied from a document has in place of the keyboard's.
TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})
QUOTED = r"""`[^`]+`|"[^"]+"|'[^']+'"""
TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d+)?)
      | (?P<quoted>{QUOTED})
      | (?P<name>(?:p\d+(?:\.\d+)?|{"|".join(STATISTICS)})\([^()]+\)
               | [^\W\d][\w.]*(?:\ +[^\W\d][\w.]*)*)
      | (?P<sign>[<>=]=|\*\*|\S)
    )""",
    re.VERBOSE | re.IGNORECASE,
)
COMPARISONS = ("<=", ">=", "==", "=", "<", ">")
QUOTING = "A name with signs in it goes in quotes."
#: Text beyond this length is left out of a message.
LONGEST_SHOWN = 200


class NotLinear(ValueError):
    """Text is no weighted sum. The message is a clause that says why."""


class Misspelt(NotLinear):
    """Text is no formula at all, so it would not help to make it an output."""


@dataclass(frozen=True)
class WeightedSum:
    """A weight for each name, and a constant."""

    weights: dict[str, float]
    constant: float = 0.0

    def __add__(self, other: WeightedSum) -> WeightedSum:
        names = self.weights | other.weights
        weights = {it: self.weights.get(it, 0.0) + other.weights.get(it, 0.0) for it in names}
        return WeightedSum(weights, self.constant + other.constant)

    def times(self, factor: float) -> WeightedSum:
        """Every term multiplied by `factor`."""
        weights = {name: factor * weight for name, weight in self.weights.items()}
        return WeightedSum(weights, factor * self.constant)

    def __str__(self) -> str:
        terms = [
            name if weight == 1 else f"-{name}" if weight == -1 else f"{weight:.15g}*{name}"
            for name, weight in self.weights.items()
        ]
        terms += [f"{self.constant:.15g}"] if self.constant else []
        return " + ".join(terms).replace("+ -", "- ")


@dataclass(frozen=True)
class Objective(WeightedSum):
    """A weighted sum to minimize, with a `sign` of 1, or to maximize, with -1."""

    sign: int = 1

    @property
    def keyword(self) -> str:
        """The argument that gave it."""
        return "minimize" if self.sign > 0 else "maximize"


class Inequality(NamedTuple):
    """`excess` must not be above zero, nor at zero if `strict`. `text` is what the user wrote."""

    excess: WeightedSum
    strict: bool
    text: str


def read_objective(minimize: Any, maximize: Any) -> Objective | None:
    """The objective in whichever argument is given: a name, text, or a dict of weights."""
    if minimize is not None and maximize is not None:
        raise ValueError(
            f"Give {argument('minimize')} or {argument('maximize')}, not both. To weigh one "
            "against the other, subtract it, as in 'cost - 5*sales'."
        )
    given, sign = (minimize, 1) if maximize is None else (maximize, -1)
    what = argument("minimize" if sign > 0 else "maximize")
    if given is None:
        return None
    if isinstance(given, Mapping):
        named = flatten(as_dict(what, given)).items()
        total = WeightedSum({it: finite_number(f"The weight of {it}", w) for it, w in named})
    elif isinstance(given, str):
        try:
            total, *others = _Parser(given).sides()
            if others:
                raise Misspelt("it holds a comparison, which belongs in a limit or a constraint")
        except NotLinear as reason:
            raise not_a_weighted_sum(what, given, reason) from None
    else:
        raise TypeError(
            f'{what} must be a name, text such as "300*nurses + 700*doctors", or a dict of '
            f"weights, not {given!r}."
        )
    if not any(total.weights.values()):
        raise ValueError(f"{what} is the same for every design. Name a parameter or an output.")
    return Objective(total.weights, total.constant, sign)


def not_a_weighted_sum(what: str, text: str, reason: NotLinear) -> ValueError:
    """The error for an objective that must be retyped, or that the model must work out itself."""
    code = _shown(text).translate(TYPOGRAPHY).replace("^", "**")
    remedy = worded(
        f'return it from the model as an output, say cost, and write {what}="cost"',
        f"make it an output, as in --output 'cost={code}' {what} cost",
    )
    return ValueError(
        f"{what} must be a weighted sum of parameters and outputs, such as "
        f"'300*nurses + 2*wait', and {_shown(text)!r} is not: {reason}. "
        + (QUOTING if isinstance(reason, Misspelt) else f"For any other formula, {remedy}.")
    )


def read_constraints(constraints: Any) -> list[Inequality]:
    """The inequalities in one text or several. An equation is two of them, and so is a chain."""
    what = argument("constraints")
    texts = [constraints] if isinstance(constraints, str) else constraints or ()
    texts = list(texts) if isinstance(texts, Iterable) else [texts]
    if isinstance(constraints, Mapping) or not all(isinstance(text, str) for text in texts):
        raise TypeError(
            f'{what} must be a list of texts, such as ["doctors <= nurses"], not {constraints!r}.'
        )
    found = []
    for text in texts:
        try:
            found += _inequalities(text)
        except NotLinear as reason:
            other = "For any other rule, make it an output of the model, and put a limit on that."
            raise ValueError(
                f"{what} must compare weighted sums of parameters, such as '2*doctors <= nurses', "
                f"and {_shown(text)!r} does not: {reason}. "
                + (QUOTING if isinstance(reason, Misspelt) else other)
            ) from None
    return found


def _inequalities(text: str) -> list[Inequality]:
    parser = _Parser(text)
    sides = parser.sides()
    if len(sides) == 1:
        raise Misspelt("it has no <= or >=")
    found = []
    for (left, right), sign in zip(pairwise(sides), parser.comparisons, strict=True):
        difference = left + right.times(-1)
        if not any(difference.weights.values()):
            raise Misspelt("it does not depend on any parameter")
        for way in {"<": [1], ">": [-1], "=": [1, -1]}[sign[0]]:
            found.append(Inequality(difference.times(way), "=" not in sign, text.strip()))
    return found


def _shown(text: str) -> str:
    return text if len(text) <= LONGEST_SHOWN else f"{text[:LONGEST_SHOWN]}..."


class _Parser:
    """Recursive descent over sums, products and brackets."""

    def __init__(self, text: str) -> None:
        matches = TOKEN.finditer(text.translate(TYPOGRAPHY).strip())
        #: The kind and text of each token that is left, with the next one last.
        self._tokens = [(str(it.lastgroup), it[0].strip()) for it in matches][::-1]
        self.comparisons: list[str] = []

    def sides(self) -> list[WeightedSum]:
        """The sums in the text. The signs between them are left in `comparisons`."""
        try:
            sides = [self._sum()]
            while sign := self._take(*COMPARISONS):
                self.comparisons.append(sign)
                sides.append(self._sum())
        except RecursionError:
            raise Misspelt("it is nested too deeply") from None
        if self._tokens:
            raise self._unexpected()
        if not all(math.isfinite(n) for it in sides for n in (*it.weights.values(), it.constant)):
            raise Misspelt("a number in it is too large")
        return sides

    def _sum(self) -> WeightedSum:
        total = self._product()
        while sign := self._take("+", "-"):
            total += self._product().times(1 if sign == "+" else -1)
        return total

    def _product(self) -> WeightedSum:
        total = self._factor()
        while sign := self._take("*", "/"):
            total = (_product if sign == "*" else _quotient)(total, self._factor())
        return total

    def _factor(self) -> WeightedSum:
        if sign := self._take("+", "-"):
            return self._factor().times(1 if sign == "+" else -1)
        if self._take("("):
            inner = self._sum()
            if not self._take(")"):
                raise self._unexpected()
            return inner
        if not self._tokens or self._tokens[-1][0] == "sign":
            raise self._unexpected()
        kind, text = self._tokens.pop()
        if kind == "number":
            return WeightedSum({}, float(text))
        if self._take("("):
            raise NotLinear(f"it calls {text}")
        return WeightedSum({text[1:-1] if kind == "quoted" else text: 1.0})

    def _take(self, *signs: str) -> str | None:
        return self._tokens.pop()[1] if self._tokens and self._tokens[-1][1] in signs else None

    def _unexpected(self) -> NotLinear:
        if not self._tokens:
            return Misspelt("it ends too soon")
        kind, text = self._tokens[-1]
        if text in ("**", "^"):
            return NotLinear("it holds a power")
        if text == ",":
            return Misspelt("it holds a comma, and numbers are written as 1200.5")
        return Misspelt(
            f"{text!r} is out of place" if kind == "sign" else f"* is missing before {_shown(text)}"
        )


def _product(one: WeightedSum, other: WeightedSum) -> WeightedSum:
    if one.weights and other.weights:
        raise NotLinear(f"it multiplies {one} by {other}")
    return one.times(other.constant) if one.weights else other.times(one.constant)


def _quotient(above: WeightedSum, below: WeightedSum) -> WeightedSum:
    """One name over another is itself a name: that of a ratio of outputs."""
    if not below.weights and below.constant:
        return above.times(1 / below.constant)
    if all(len(it.weights) == 1 and not it.constant for it in (above, below)):
        ((top, weight),), ((bottom, divisor),) = above.weights.items(), below.weights.items()
        if divisor:
            return WeightedSum({f"{top}/{bottom}": weight / divisor})
    raise NotLinear(f"it divides by {str(below) or 'zero'}")
