"""What one source (a file, or the flags) asks for, and how a later source overrides it."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from simroot.cli.numerals import is_numeral
from simroot.core.names import within
from simroot.core.parameters import flatten

Value = TypeVar("Value")

#: Ten times the size that the solver is made for, so a longer list is the wrong file.
MAX_NAMES = 1000

#: An option on the left says what the one on the right says in another way, so it replaces it.
REPLACES = {
    "rtol": "tol",
    "workers": "scheduler",
    "scheduler": "workers",
    "minimize": "maximize",
    "maximize": "minimize",
}

#: As text, a model takes every one of these for true.
TRUTH_WORDS = ("true", "false", "yes", "no")


@dataclass
class Settings:
    """Only what the source gave: whatever is missing is left to the sources below it."""

    #: For each parameter, any of the fields of a `Param`: start, low, high and integer.
    params: dict[str, dict[str, Any]] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    #: A target of `None` is dropped.
    targets: dict[str, float | str | None] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    tolerances: dict[str, float] = field(default_factory=dict)
    margins: dict[str, float] = field(default_factory=dict)
    constraints: list[str] = field(default_factory=list)
    #: The values that each scenario sets, and where it was given.
    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)
    scenario_places: dict[str, str] = field(default_factory=dict)
    #: The values that a sweep gives each name.
    over: dict[str, list[float]] = field(default_factory=dict)
    #: The settings that are one value each, such as `seed`, under the names of the flags.
    options: dict[str, Any] = field(default_factory=dict)
    #: Where a file gave each parameter and target, such as "plan.csv, row 3".
    places: dict[str, str] = field(default_factory=dict)
    #: What to add if the model turns out not to know one of these names.
    hints: dict[str, str] = field(default_factory=dict)
    #: Whether that file was in a code page, which does not say how it is to be read.
    encoding_guessed: bool = False
    notices: list[str] = field(default_factory=list)

    def overridden_by(self, later: Settings) -> Settings:
        """Merge these settings with `later` by name. Where both give a value, `later` wins."""
        params = {
            name: self.params.get(name, {}) | later.params.get(name, {})
            for name in self.params | later.params
        }
        tolerances = {} if "tol" in later.options else without(self.tolerances, later.fixed)
        margins = {} if "margin" in later.options else self.margins
        replaced = [REPLACES[name] for name in later.options if name in REPLACES]
        drops = [name for name, level in later.targets.items() if level is None]
        dropped = [name for name in self.targets if any(within(name, drop) for drop in drops)]
        return Settings(
            params=without(params, later.fixed),
            fixed=without(self.fixed, later.params) | later.fixed,
            targets=without(self.targets, dropped) | later.targets,
            outputs=self.outputs | later.outputs,
            tolerances=tolerances | later.tolerances,
            margins=without(margins, dropped) | later.margins,
            constraints=self.constraints + later.constraints,
            scenarios=self.scenarios | later.scenarios,
            options=without(self.options, replaced) | later.options,
            notices=self.notices + later.notices,
        )

    def check_size(self, where: str) -> None:
        """Refuse more parameters or targets than any real problem has."""
        for kind, names in (("parameters", self.params), ("targets", self.targets)):
            if len(names) > MAX_NAMES:
                raise ValueError(
                    f"{where}: there are too many {kind}. The limit is {MAX_NAMES:,}; "
                    "split the problem into parts that do not affect each other."
                )

    def notice_text(self, where: str, values: Mapping[str, Any]) -> None:
        """Point out text that was probably meant as a value: a model takes "false" for true."""
        self.notices += [
            f"{where}: the model gets {name} as the text {value!r}. For anything else write it "
            "with no quotes: 26, 0.05, or True and False (true and false in TOML)."
            for whole, given in values.items()
            for name, value in flatten({whole: given}).items()
            if isinstance(value, str) and (is_numeral(value) or value.casefold() in TRUTH_WORDS)
        ]


def without(named: dict[str, Value], names: Container[str]) -> dict[str, Value]:
    """A copy of `named` that lacks `names`."""
    return {name: value for name, value in named.items() if name not in names}
