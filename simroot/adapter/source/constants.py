"""The values that a model's source lets us set: where each is assigned, under what name."""

from __future__ import annotations

import ast
import os
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from simroot.adapter.nested_values import LONGEST_OFFERED, MISSING
from simroot.adapter.source.assignments import (
    Assignment,
    Assignments,
    Unchained,
    calls_input,
    dotted,
    is_look_up,
    items,
    names_in,
    reads,
)
from simroot.adapter.source.calls import Signatures, assigned_call
from simroot.adapter.source.definitions import in_use
from simroot.adapter.source.imports import ModuleNames
from simroot.adapter.source.imports import QualifiedName as QualifiedName
from simroot.adapter.source.modules import Sources
from simroot.adapter.source.runs_on_import import sets_scenario, without_runs
from simroot.core.names import listed, splits
from simroot.core.parameters import is_number

#: Names through which a script takes a setting from outside. It gets ours instead.
_FROM_OUTSIDE = {"argv", "args", "environ", "getenv"}
#: Constants that are defined by others are followed this far, which also ends a cycle.
_MOST_HOPS = 8


class Site(NamedTuple):
    """An assignment, and the module that it is in."""

    module: str
    assignment: Assignment


class Constants:
    """Where the model's modules assign each name, whichever module they do it from.

    The model is `function` in their main module, or without one, that module as a script.
    """

    def __init__(self, sources: Sources, function: str) -> None:
        self.sources, self.function = sources, function.partition(".")[0]
        self.trees = {name: Unchained().visit(it) for name, it in without_runs(sources).items()}
        #: The syntax trees, less the code that this model never runs.
        self.running = in_use(self.trees, sources.main, self.function)
        self.signatures = Signatures(self.trees.values())
        found = {name: Assignments(tree) for name, tree in self.running.items()}
        self.names = ModuleNames(sources, self.trees, found)
        self._sites: defaultdict[QualifiedName, list[Site]] = defaultdict(list)
        #: Locals, arguments and the like. They count only for a name with no top-level value.
        self._inner: defaultdict[QualifiedName, list[Site]] = defaultdict(list)
        for module, assignments in found.items():
            for assignment in assignments.top_level:
                self._add(self._sites, module, assignment)
            for assignment in assignments.inner:
                self._add(self._inner, module, assignment)
        self._fields = {QualifiedName(name, it) for name in found for it in found[name].bare_fields}
        for module, assignments in found.items():
            for call in assignments.calls:
                self._add_keywords(module, call)

    def _add(
        self, sites: dict[QualifiedName, list[Site]], module: str, assignment: Assignment
    ) -> None:
        """Add an assignment to `sites`. For `x = Class(...)`, add each argument as well."""
        if not (place := self.names.resolve(module, assignment.name)):
            return
        sites[place].append(Site(module, assignment))
        if (call := assigned_call(assignment.value)) and self.signatures.constructs(call):
            for argument, value in self.signatures.passed(call).items():
                passed = Assignment(f"{assignment.name}.{argument}", value.lineno, value)
                self._add(self._inner, module, passed)

    def _add_keywords(self, module: str, call: ast.Call) -> None:
        """`Config(rate=3)` gives the field a value once more, unless it passes the field on."""
        for keyword in call.keywords if dotted(call.func) else ():
            name, value = f"{dotted(call.func)}.{keyword.arg}", keyword.value
            place = self.names.resolve(module, name)
            known = place in self._sites or place in self._fields
            if place and known and self.names.resolve(module, dotted(value)) != place:
                self._sites[place].append(Site(module, Assignment(name, value.lineno, value)))

    # Names

    def place(self, name: str) -> QualifiedName | None:
        """Where the value is that the user calls `name`."""
        local = self.names.resolve(self.sources.main, name)
        places = [
            it for it in (local, self.names.resolve_full(self.sources.local_name(name))) if it
        ]
        known = [it for it in places if self._is_assigned(it)] or self._abbreviated(name)
        if len(known) > 1 and known[0] not in places:
            names = [self.names.name_of(it) for it in known]
            raise ValueError(f"{name} could be any of {listed(names)}. Give the full name.")
        return next(iter(known or places), None)

    def _abbreviated(self, name: str) -> list[QualifiedName]:
        """What `tills.capacity` may stand for: `Shop.tills.capacity` or `main.tills.capacity`."""
        head, _, rest = name.partition(".")
        found = {}
        for place, sites in [*self._inner.items(), *self._sites.items()] if rest else ():
            if place.name.endswith(f".{head}") and not place.name.endswith(f".self.{head}"):
                for site in sites:
                    if site.assignment.value and not site.assignment.bound_by:
                        found[QualifiedName(place.module, f"{place.name}.{rest}")] = site
        made = [place for place, site in found.items() if not dotted(site.assignment.value)]
        return [place for place in made if self._is_assigned(place)]

    def has(self, name: str) -> bool:
        """Whether anything assigns `name`, or something that may hold it."""
        place = self.place(name)
        return bool(place and self._is_assigned(place))

    def _is_assigned(self, place: QualifiedName) -> bool:
        return place in self._sites or place in self._inner or bool(self.holders(place))

    def check(self, name: str) -> None:
        """Refuse a name that could have no effect, such as a loop variable."""
        place = self.place(name)
        assert place
        holders = [site for site, _ in self.holders(place)]
        sites = [*self.sites(place), *holders]
        if sites and not self.replaced(place) and not any(it.assignment.value for it in holders):
            raise ValueError(
                f"{name} is not a constant. The model itself varies it, at {self.lines(sites)}. "
                + self.remedy(name, {(it.module, it.assignment.line) for it in sites})
            )
        if hiding := self._hiding(place):
            raise ValueError(
                f"The model never uses the top-level {name}: a function has a variable of the same "
                f"name, at {self.lines(hiding)}. "
                + self.remedy(name, {(it.module, it.assignment.line) for it in hiding})
            )

    def _hiding(self, place: QualifiedName) -> list[Site]:
        """The locals that are read in place of a top-level variable, if that is never read."""
        is_read = any(reads(tree, place.name) for tree in self.trees.values())
        if is_read or "." in place.name or self.left_alone(place):
            return []
        alike = [it for it in self._inner if it.name.endswith(f".{place.name}")]
        return [site for it in alike for site in self._inner[it]]

    def remedy(self, name: str, lines: Collection[tuple[str, int]]) -> str:
        """What to give in place of `name`, which the `lines` of those modules overwrite."""
        last, place = name.rpartition(".")[2], self.place(name)
        others = {
            self.names.name_of(other): any((it.module, it.assignment.line) in lines for it in sites)
            for other, sites in self.settable().items()
            if other != place and other.name.rpartition(".")[2] == last
        }
        if there := [other for other, is_there in others.items() if is_there]:
            return f"To set what is assigned there, name it as {min(there, key=len)}."
        return "Name the value that is used there instead" + (
            f", perhaps {listed(list(others), 3)}." if others else ", or take that line out."
        )

    def lines(self, sites: Iterable[Site]) -> str:
        """Where the `sites` are, as `shop.py:3, shop.py:8`."""
        files = {name: os.path.basename(it.file) for name, it in self.sources.used.items()}
        lines = sorted({(files[site.module], site.assignment.line) for site in sites})
        return listed([f"{file}:{line}" for file, line in lines])

    # Which assignments are replaced

    def sites(self, place: QualifiedName) -> list[Site]:
        """Every assignment to the name, the top-level ones first."""
        return [*self._sites.get(place, ()), *self._inner.get(place, ())]

    def replaced(self, place: QualifiedName) -> list[Site]:
        """The assignments that get the user's value. The others run as they are written."""
        return self._among(self._sites, place) or self._among(self._inner, place)

    def is_top_level(self, place: QualifiedName) -> bool:
        """Whether a module or a class gives the name its value, and not a function or a call."""
        return bool(self._among(self._sites, place))

    def _among(self, table: dict[QualifiedName, list[Site]], place: QualifiedName) -> list[Site]:
        sites = table.get(place, [])
        if table is self._inner and place in self._sites and len(sites) > 1:
            # An attribute that several methods assign is state. Only its first value is a setting.
            sites = sites[:1] if sites[0].assignment.line not in self._lines_of(place) else []
        first = next((it for it in sites if it.assignment.value), None)
        return [
            it for it in sites if self._is_setting(it, place, it is first, alone=len(sites) == 1)
        ]

    def _lines_of(self, place: QualifiedName) -> set[int]:
        return {site.assignment.line for site in self._sites[place]}

    def _is_setting(self, site: Site, place: QualifiedName, first: bool, alone: bool) -> bool:
        """Whether the assignment gives the name a value, as opposed to working out a new one."""
        name, _, value, in_loop, bound_by = site.assignment
        if value is None:
            return False
        if sets_scenario(value):
            return True
        if bound_by or calls_input(value):
            return first or not bound_by
        if in_loop:
            is_local = place not in self._sites
            return alone and (is_local or not names_in(value))
        parts = [dotted(it) for it in ast.walk(value) if isinstance(it, ast.expr)]
        if alone or not _FROM_OUTSIDE.isdisjoint(".".join(parts).split(".")):
            return True
        if any(
            self.names.resolve(site.module, it) == place or name.endswith(f".{it}") for it in parts
        ):
            return first and place not in self._sites
        is_computed = any(isinstance(it, ast.Call) for it in ast.walk(value)) or not all(
            (other := self.names.resolve(site.module, variable))
            and all(it.assignment.value for it in self._sites.get(other, ()))
            for variable in names_in(value)
        )
        return first or not is_computed or (place not in self._sites and is_look_up(value))

    def left_alone(self, place: QualifiedName) -> list[Site]:
        """The assignments to a top-level name or an attribute that may change the given value."""
        replaced = {(site.module, site.assignment.line) for site in self.replaced(place)}
        holders = [
            site for site, _ in self.holders(place, inner=False) if not site.assignment.value
        ]
        return [
            site
            for site in [*holders, *self._sites.get(place, ())]
            if (site.module, site.assignment.line) not in replaced
        ]

    def holders(self, place: QualifiedName, inner: bool = True) -> list[tuple[Site, str]]:
        """Assignments of objects that may hold the value unseen, with the path down to it."""
        found = []
        for parent, rest in splits(place.name)[1:]:
            owner = QualifiedName(place.module, parent)
            sites = self._sites.get(owner, [])
            if inner and not self.is_top_level(place) and not self.is_top_level(owner):
                sites = sites + self._inner.get(owner, [])
            found += [(site, rest) for site in sites if not _is_written_out(site.assignment.value)]
        return found

    def settable(self) -> dict[QualifiedName, list[Site]]:
        """Every name that has an assignment to replace, the top-level ones first."""
        places = dict.fromkeys([*self._sites, *self._inner])
        return {
            it: sites for it in places if not _is_data(it.name) and (sites := self.replaced(it))
        }

    def is_steady(self, place: QualifiedName) -> bool:
        """Whether every assignment to the name would be replaced, so that nothing varies it."""
        if place in self._sites:
            return not self.left_alone(place)
        return len(self.replaced(place)) == len(self._inner.get(place, ()))

    def assigned(self) -> dict[str, QualifiedName]:
        """Every top-level name and attribute that is assigned, as the user would write it."""
        return {self.names.name_of(it): it for it in self._sites if not _is_data(it.name)}

    def steady(self) -> dict[str, QualifiedName]:
        """The assigned names that the model does not change as it runs."""
        return {name: it for name, it in self.assigned().items() if self.is_steady(it)}

    # Values

    def written_values(self, place: QualifiedName) -> list[Any]:
        """The value of each assignment, or `MISSING` where only running the code can tell."""
        return [self.written_value(it) for it in self._sites.get(place, ())]

    def only_value(self, place: QualifiedName) -> Any:
        """The value that all the replaced assignments write out, or else `MISSING`."""
        values = [self.written_value(site) for site in self.replaced(place)]
        return values[0] if values and values.count(values[0]) == len(values) else MISSING

    def written_value(self, site: Site) -> Any:
        """The value of one assignment, or `MISSING`."""
        value = site.assignment.value
        place = self.names.resolve(site.module, site.assignment.name)
        is_inner = not place or site not in self._sites.get(place, ())
        if value is None or site.assignment.bound_by or (is_inner and names_in(value)):
            return MISSING  # its names may be local
        return self._evaluate(site.module, value)

    def is_literal(self, place: QualifiedName) -> bool:
        """Whether the constant's values are written out, and derived from no other."""
        values = [site.assignment.value for site in self._sites[place]]
        return not any(map(names_in, filter(None, values)))

    def _evaluate(self, module: str, value: ast.expr | None, hops: int = _MOST_HOPS) -> Any:
        """The value of a literal, or of arithmetic on literals and other constants."""
        if value is None or not hops:
            return MISSING
        if name := dotted(value):
            sites = self._sites.get(self.names.resolve(module, name) or QualifiedName("", ""), [])
            if len(sites) != 1:
                return MISSING
            return self._evaluate(sites[0].module, sites[0].assignment.value, hops - 1)
        with suppress(ValueError, TypeError, ArithmeticError):
            if not isinstance(value, ast.BinOp):
                return ast.literal_eval(value)
            sides = [self._evaluate(module, it, hops) for it in (value.left, value.right)]
            if all(map(is_number, sides)):
                sum_ = ast.BinOp(ast.Constant(sides[0]), value.op, ast.Constant(sides[1]))
                return eval(compile(ast.fix_missing_locations(ast.Expression(sum_)), "", "eval"))
        return MISSING


def _is_written_out(value: ast.expr | None) -> bool:
    """Whether `value` is a literal, so that the source shows all that it holds."""
    if isinstance(value, ast.Dict | ast.List | ast.Tuple):
        size = len(value.values if isinstance(value, ast.Dict) else value.elts)
        return len(list(items(value))) == size
    return isinstance(value, ast.Constant)


def _is_data(name: str) -> bool:
    return any(part.isdecimal() and int(part) >= LONGEST_OFFERED for part in name.split("."))
