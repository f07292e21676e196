"""Named scenarios: checks them, binds them to the model, and spots values that change nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from simroot.core.budget import OutOfBudget
from simroot.core.names import UnknownName, listed
from simroot.core.parameters import UnquotedText, as_dict, is_number
from simroot.errors import ModelError
from simroot.stats.estimators import MeanSample
from simroot.study.experiment import Experiment
from simroot.study.measurement import Measurement, measure
from simroot.study.points import ChosenValues, Point
from simroot.study.session import Session

#: More scenarios than this are a sweep or a search, and no table that anyone could read.
MOST_SCENARIOS = 1000
#: A value is tried alone on so few replications first, since one that matters soon shows it.
FIRST_TRY = 2
#: It is said to change nothing if this many replications, or all that there are, stay the same.
LAST_TRY = 30


class Scenarios:
    """The scenarios of one comparison. Each sets only its own names, on top of the verb's values.

    A name that a scenario leaves out is never filled in, so a constant that the model derives from
    another still follows it.
    """

    def __init__(self, session: Session, given: Any) -> None:
        self.names, self.settings = _checked(given)
        self._chosen = ChosenValues(session)
        base = self._chosen.bind([{}])[0]
        #: The targets of the verb and the decorator together.
        self.targets = base.binding.targets
        #: The values that hold where a scenario sets none, as far as they are known.
        self.defaults = base.binding.candidates() | self._chosen.fixed | base.values
        #: Every name that any scenario sets.
        self.varied = list(dict.fromkeys(name for each in self.settings for name in each))
        #: Those, and the other names to which the user has given values.
        self.inputs = {*self.varied, *self._chosen.fixed, *base.values}
        self.settings = [
            {name: self._typed(name, it) for name, it in each.items()} for each in self.settings
        ]

    def values(self, index: int, point: Point) -> dict[str, Any]:
        """The parameters of a scenario, and the values that it or any other scenario sets."""
        known = {name: self.defaults[name] for name in self.varied if name in self.defaults}
        return known | self.settings[index] | point.values

    def bind(self, targets: Mapping[str, Any]) -> list[Point]:
        """A point for each scenario. Those that differ only in plain values share a binding."""
        groups: dict[frozenset[tuple[str, int]], list[int]] = {}
        for index, setting in enumerate(self.settings):
            key = frozenset(
                (name, 0 if _is_plain(it) else index + 1) for name, it in setting.items()
            )
            groups.setdefault(key, []).append(index)
        points: dict[int, Point] = {}
        for indexes in groups.values():
            try:
                bound = self._bind([self.settings[index] for index in indexes], targets)
            except UnknownName as error:
                error.hint = f"{error.hint} The scenario is {self.names[indexes[0]]!r}.".strip()
                raise
            except ValueError as error:
                where = listed([repr(self.names[index]) for index in indexes], most=3)
                raise ValueError(f"In scenario {where}: {error}") from None
            points |= dict(zip(indexes, bound, strict=True))
        return [points[index] for index in sorted(points)]

    def warn_of_idle_values(self, experiment: Experiment, targets: Mapping[str, Any]) -> None:
        """Name scenarios that gave identical outputs, and values that made no difference."""
        runs, measurements = experiment.runs, experiment.measurements
        twins, explained = [], set()
        for one, other in _identical_pairs(measurements):
            names = self._differing(one, other)
            explained.update(names)
            cause = f"{listed(names)} changed nothing" if names else "it changes no value"
            twins.append(f"{self.names[other]!r} as {self.names[one]!r} ({cause})")
        if twins:
            runs.tell(
                f"In every replication, the outputs were the same for {listed(twins, most=5)}. "
                "Check that the model uses those values, and that they differ from its own.",
                warning=True,
            )
        with suppress(OutOfBudget):
            untested = [name for name in self.varied if name not in explained]
            if idle := [name for name in untested if self._is_idle(name, experiment, targets)]:
                runs.tell(
                    f"{listed(idle)} changed nothing when tried alone, so the differences come "
                    "from other values. Check that the model uses it.",
                    warning=True,
                )

    def _is_idle(self, name: str, experiment: Experiment, targets: Mapping[str, Any]) -> bool:
        """Whether a scenario's outputs stay the same with `name` as the first scenario has it."""
        changes = [self._differing(0, index) for index in range(len(self.settings))]
        if [name] in changes or not (indexes := [i for i, it in enumerate(changes) if name in it]):
            return False
        setting = {key: it for key, it in self.settings[indexes[0]].items() if key != name}
        setting |= {key: it for key, it in self.settings[0].items() if key == name}
        known = experiment.measurements[indexes[0]]
        if twin := [i for i, it in enumerate(self.settings) if repr(it) == repr(setting)]:
            return _are_identical(known, experiment.measurements[twin[0]])
        try:
            [point] = self._bind([setting], targets)
            monitor = experiment.new_monitor(point.binding, f"without {name} ")
            monitor.introduce(point.values)
        except (ValueError, ModelError):  # The two scenarios do not mix.
            return False
        for count in (min(FIRST_TRY, known.count), min(LAST_TRY, known.count)):
            [tried] = measure(
                monitor, experiment.runs, monitor.reading_all(), [point.values], count
            )
            if tried.failure or not _are_identical(known, tried):
                return False
        return True

    def _bind(self, settings: list[dict[str, Any]], targets: Mapping[str, Any]) -> list[Point]:
        objects = {name: it for name, it in settings[0].items() if not _is_plain(it)}
        plain = [{name: it for name, it in each.items() if _is_plain(it)} for each in settings]
        points = self._chosen.bind(plain, fixed=objects, targets=targets)
        points[0].binding.replicator()  # refuses a model that still lacks a value
        return points

    def _differing(self, one: int, other: int) -> list[str]:
        first, second = (self.defaults | self.settings[index] for index in (one, other))
        return [name for name in self.varied if repr(first.get(name)) != repr(second.get(name))]

    def _typed(self, name: str, value: Any) -> Any:
        """`value` in the light of the model's own: a spreadsheet cannot tell 2 from 2.0."""
        own = self.defaults.get(name)
        if not isinstance(value, UnquotedText):
            return float(value) if type(value) is int and type(own) is float else value
        if is_number(own):
            raise ValueError(
                f"{value.place}: {value!r} is not a number, as {name} is in the model. Write one "
                f"like {own}, or if text is meant, put it in quotes."
            )
        return str(value)


def _checked(given: Any) -> tuple[list[str], list[dict[str, Any]]]:
    example = '{"today": {}, "extra nurse": {"nurses": 3}}'
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"scenarios must be a dict by name, such as {example}, not {given!r}.")
    if not given or not all(name.strip() for name in given):
        raise ValueError(f"Give scenarios to compare, each with a name, as in {example}.")
    if len(given) > MOST_SCENARIOS:
        raise ValueError(f"There are more than {MOST_SCENARIOS:,} scenarios. Compare fewer.")
    return list(given), [as_dict(f"Scenario {name!r}", values) for name, values in given.items()]


def _is_plain(value: Any) -> bool:
    """Whether a value can go with each replication, and be stored as JSON in a checkpoint."""
    return math.isfinite(value) if is_number(value) else value is None or type(value) in (str, bool)


def _identical_pairs(measurements: list[Measurement]) -> Iterator[tuple[int, int]]:
    """Each measurement that repeats an earlier one, after the index of that one."""
    count = min(each.count for each in measurements)
    seen: dict[int, int] = {}
    for index, measurement in enumerate(measurements):
        first = seen.setdefault(hash(_contents(measurement, count)), index)
        if first != index and _are_identical(measurements[first], measurement):
            yield first, index


def _are_identical(one: Measurement, other: Measurement) -> bool:
    count = min(one.count, other.count)
    return _contents(one, count) == _contents(other, count)


def _contents(measurement: Measurement, count: int) -> frozenset[tuple[str, bytes]]:
    return frozenset(
        (name, sample.head(count).to_bytes())
        for name, sample in measurement.samples.items()
        if isinstance(sample, MeanSample) and name not in measurement.monitor.unsteady
    )
