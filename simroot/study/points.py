"""Points at which `evaluate`, `sweep` and `compare` run the model: values that the user chose."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from simroot.adapter import Binding, declaration_of
from simroot.core.parameters import ParamChange, as_dict, flatten, is_number
from simroot.core.validation import finite_number
from simroot.running.jobs import Values
from simroot.study.equations import Equations
from simroot.study.session import Session


class Point(NamedTuple):
    """The values that go with each replication, and the bound model that accepts them."""

    values: Values
    binding: Binding


class ChosenValues:
    """Binds a verb's `params` and `fixed`, together with the values of its points.

    Numbers that the user chose are bound as fixed values, not as starts: they need not lie within
    the bounds of a search, and an int reaches the model as an int.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        given = session.arguments
        params, fixed = as_dict("params", given["params"]), as_dict("fixed", given["fixed"])
        self.fixed = {name: it for name, it in params.items() if isinstance(it, str | bool)} | fixed
        flat = flatten(params)
        self._integers = {
            name
            for layer in (declaration_of(given["model"]).params, flat)
            for name, param in layer.items()
            if ParamChange.of(param).integer
        }
        self._numbers = {
            name: it for name, it in flat.items() if is_number(it) and name not in self.fixed
        }

    def bind(self, settings: Sequence[Mapping[str, Any]], **changes: Any) -> list[Point]:
        """A point for each of `settings`, which set the same names and so share one binding.

        `changes` replace arguments of the verb, and a `fixed` among them is added to its own.
        """
        fixed = self.fixed | changes.pop("fixed", {})
        others = {
            name: it
            for name, it in self._numbers.items()
            if name not in settings[0] and name not in fixed
        }
        points = [
            {name: self._checked(name, value) for name, value in {**setting, **others}.items()}
            for setting in settings
        ]
        binding = self._session.bind(fixed=fixed | points[0], **changes)
        start = Equations(binding).start
        return [Point(start | values, binding) for values in points]

    def _checked(self, name: str, value: Any) -> Any:
        return chosen_number(name, value, name in self._integers) if is_number(value) else value


def chosen_number(name: str, value: Any, whole: bool = False) -> float:
    """`value` as a finite Python number: an int if it is one, or if it must be `whole`."""
    number = finite_number(f"The value of {name}", value)
    if whole and not number.is_integer():
        raise ValueError(f"{name} is an integer, so it cannot be {value}. Give a whole number.")
    return int(value) if whole or isinstance(value, numbers.Integral) else number
