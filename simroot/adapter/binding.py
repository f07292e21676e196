"""A model together with the parameters, targets and fixed values of one run."""

from __future__ import annotations

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from simroot.adapter.entry.declaration import Declaration, declaration_of
from simroot.adapter.entry.functions import Function
from simroot.adapter.entry.program import Program
from simroot.adapter.entry.scripts import Script
from simroot.adapter.entry.workspace import end_import_here
from simroot.adapter.isolation.file_guard import FileGuard
from simroot.adapter.nested_values import MISSING, read
from simroot.adapter.randomness.seeding import SeedingMode
from simroot.adapter.replicator import Replicator, Setup
from simroot.adapter.source.candidates import Candidates, observe_settings
from simroot.adapter.source.rewriting import Recorder
from simroot.core.names import UnknownName, splits
from simroot.core.options import option
from simroot.core.parameters import Param, ParamChange, as_dict, flatten, is_number, starts

#: A constant called RANDOM_SEED is a number, but nothing to calibrate.
_SEED = re.compile(r"(^|[._])seed$", re.IGNORECASE)


def bind(
    model: Any,
    params: Any = None,
    targets: Any = None,
    *,
    fixed: Any = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = False,
    control_variates: bool = False,
) -> Binding:
    """Merge the arguments with those of the model's decorator, by name, and check them."""
    end_import_here()
    declaration = declaration_of(model)
    return Binding(
        declaration, params, targets, fixed, seed_arg, keep_seeds, synchronize, control_variates
    )


class Binding:
    """Checked names and values, from which replicators are made. Its names are all dotted."""

    def __init__(
        self,
        declaration: Declaration,
        params: Any = None,
        targets: Any = None,
        fixed: Any = None,
        seed_arg: str | None = None,
        keep_seeds: bool = False,
        synchronize: bool = False,
        control_variates: bool = False,
    ) -> None:
        self._declaration = declaration
        self.name = declaration.name
        self.is_script = declaration.function is None
        self.keep_seeds = bool(keep_seeds) or declaration.keep_seeds
        self.synchronize = _is_on("synchronize", synchronize, declaration.synchronize)
        self.control_variates = _is_on(
            "control_variates", control_variates, declaration.control_variates
        )
        self.targets = _merged_targets(declaration.targets, flatten(as_dict("targets", targets)))
        self.fixed = as_dict("fixed", fixed)
        self._seed_arg = _checked_seed_arg(seed_arg) or declaration.seed_arg
        layers = [as_dict("params", it) for it in (*declaration.given_params, params)]
        changes = _merged_params(layers, self.fixed)
        self._program = self._program_for(layers)
        given = {name: change.start for name, change in changes.items()} | self.fixed
        if self._seed_arg in given:
            raise ValueError(
                f"{self._seed_arg} gets each replication's seed, as {option('seed_arg')} says, "
                "so it cannot be calibrated or fixed."
            )
        supplied = self._seed_arg == "seed" and self._program.takes_randomness
        seeded = {self._seed_arg: 1} if self._seed_arg and not supplied else {}
        self._program.accept(given | seeded)
        self._given = {
            name: it for name, it in given.items() if it is not None or name in self.fixed
        }
        self.params = {name: self._param(name, change) for name, change in changes.items()}
        self._setup = Setup(
            self._program,
            self.params,
            self._seed_arg,
            self.seeding,
            FileGuard(),
            self._options(),
            self.synchronize,
            self.control_variates,
        )

    def _program_for(self, layers: list[dict[str, Any]]) -> Program:
        declaration = self._declaration
        if declaration.function:
            shapes: dict[str, Any] = {}
            for layer in layers:
                shapes |= {
                    name: _joined(shapes.get(name), starts(value))
                    for name, value in layer.items()
                    if name not in flatten({name: value})
                }
            return Function(declaration, self.fixed, shapes)
        assert declaration.workspace
        return Script(declaration, self.fixed, declaration.workspace.sources)

    def _param(self, name: str, change: ParamChange) -> Param:
        if change.start is None:
            start = self._own_value(name)
            if not is_number(start):
                found = "no value" if start is MISSING else f"the value {start!r}"
                raise ValueError(
                    f"{name} has {found} in {self.name}, so there is no number to start from. "
                    f"Give it a start in {option('params')}."
                )
            change = replace(change, start=start)
        return change.checked(name)

    def _own_value(self, name: str) -> Any:
        for parent, rest in splits(name)[1:]:
            if parent in self.fixed:
                return read(self.fixed[parent], rest)
        value = self._program.value_of(name)
        if value is MISSING and self._is_in_source(name):  # only a run can show it
            replicator, recorders = self._recording([name])
            replicator({}, seed=1)
            return recorders[name].value
        return value

    def _is_in_source(self, name: str) -> bool:
        return self._program.is_rewritable and self._program.constants.has(name)

    def _recording(self, names: list[str]) -> tuple[Replicator, dict[str, Recorder]]:
        """The model at its starting values, made to record its own values for `names`."""
        recorders = {name: Recorder() for name in names}
        bare = replace(self._declaration, given_params=())
        binding = Binding(bare, fixed=self._given | recorders, seed_arg=self._seed_arg)
        return binding.replicator(), recorders

    @property
    def seeding(self) -> SeedingMode:
        """What is done with the model's own seeding."""
        if self.keep_seeds:
            return SeedingMode.KEEP
        return (
            SeedingMode.WATCH
            if self._seed_arg or self._program.takes_randomness
            else SeedingMode.MIX
        )

    def _options(self) -> str:
        """The options that a call needs to repeat a failure, beyond those of the decorator."""
        options = {"seed_arg": self._seed_arg, "keep_seeds": self.keep_seeds}
        needed: dict[str, object] = {
            name: value
            for name, value in options.items()
            if value and (self.is_script or value != getattr(self._declaration, name))
        }
        if self.synchronize != (bool(self._declaration.synchronize) and not self.is_script):
            needed["synchronize"] = self.synchronize
        return ", ".join(f"{name}={value!r}" for name, value in needed.items())

    @property
    def file(self) -> Path | None:
        """The file that holds the model, if there is one."""
        return self._declaration.file

    @property
    def can_reload(self) -> bool:
        """Whether `fresh` is possible, and would change anything."""
        return self._program.can_reload

    @property
    def may_cache(self) -> bool:
        """Whether the model may keep what its first run worked out, which `fresh` would prevent."""
        return self._program.may_cache

    def without_variance_reduction(self) -> Binding:
        """The same model with its plain sequence of random numbers, and no controls."""
        plain = copy.copy(self)
        plain.synchronize = plain.control_variates = False
        plain._setup = replace(
            self._setup, options=plain._options(), synchronize=False, control_variates=False
        )
        return plain

    def candidates(self) -> dict[str, int | float]:
        """The names that could be parameters, with the model's own values."""
        return self._without_seeds(self._program.candidates())

    def observed_candidates(self) -> dict[str, int | float]:
        """Further such names, whose values the model looks up or loads before it simulates."""
        if not self._program.is_rewritable:
            return {}
        candidates = Candidates(self._program.constants)
        found = observe_settings(candidates, self._given, self.candidates(), self._recording)
        return self._without_seeds(found)

    def _without_seeds(self, found: dict[str, int | float]) -> dict[str, int | float]:
        seeds = {self._seed_arg, *(name for name in found if _SEED.search(name))}
        return {name: value for name, value in found.items() if name not in seeds}

    def replicator(
        self,
        outputs: Sequence[str] = (),
        *,
        fresh: bool = False,
        all_outputs: bool = False,
        confirmed: bool = False,
        whole: Collection[str] = (),
        repeats_seeds: bool = False,
    ) -> Replicator:
        """Something that runs the model and reads `outputs`.

        With `fresh`, the model's file is loaded anew for each replication. `all_outputs` reads
        every numeric output, and those of `outputs` that exist, finite or not. `confirmed` says
        that the outputs have been seen, so that the lack of one is the model's failure. Those
        in `whole` were whole numbers, and may be counts that a dict leaves out when they are zero.
        A model that `repeats_seeds` keeps the plain sequences of the generators that it seeds.
        """
        self._program.check_complete()
        setup = replace(self._setup, repeats_seeds=repeats_seeds)
        return Replicator(setup, outputs, fresh, all_outputs, confirmed, whole)


def _is_on(name: str, given: Any, declared: Any) -> bool:
    """Whether a switch is on. The verb and the decorator can each turn it off."""
    switches = [given] if declared is None else [given, declared]
    for switch in switches:
        if switch not in (True, False):
            raise TypeError(f"{name} must be True or False, not {switch!r}.")
    return all(switches)


def _checked_seed_arg(seed_arg: Any) -> str | None:
    if seed_arg is not None and not isinstance(seed_arg, str):
        raise TypeError(f'seed_arg must be a name, such as "run_number", not {seed_arg!r}.')
    return seed_arg


def _merged_params(layers: list[dict[str, Any]], fixed: dict[str, Any]) -> dict[str, ParamChange]:
    """The parameters to search. Those of the last layer may lie inside a fixed value."""
    changes: dict[str, ParamChange] = {}
    for layer in layers:
        last = flatten(layer)
        for name, given in last.items():
            changes[name] = ParamChange.of(given).over(changes.get(name, ParamChange()))

    def is_fixed(name: str) -> bool:
        """A declared parameter stays in the search if a fixed dict gives only its siblings."""
        holders = [(fixed[parent], rest) for parent, rest in splits(name)[1:] if parent in fixed]
        covered = any(
            not isinstance(it, dict) or read(it, rest) is not MISSING for it, rest in holders
        )
        return name in fixed or (covered and name not in last)

    return {name: change for name, change in changes.items() if not is_fixed(name)}


def _joined(earlier: Any, later: Any) -> Any:
    if not (isinstance(earlier, Mapping) and isinstance(later, Mapping)):
        return later
    return {**earlier, **{key: _joined(earlier.get(key), it) for key, it in later.items()}}


def _merged_targets(declared: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A target of `None` takes out the declared one of that name, or all those below it."""
    targets = {name: target for name, target in declared.items() if target is not None}
    known = list(targets)
    for name, target in given.items():
        if target is not None:
            targets[name] = target
            continue
        dropped = [name] if name in known else [it for it in known if it.startswith(f"{name}.")]
        if not dropped:
            raise UnknownName("target", name, known, "Only the model's own can be dropped.")
        targets = {it: value for it, value in targets.items() if it not in dropped}
    return targets
