"""A model's modules without the simulations that they run on import.

Such a run would cost time at every load, and leave its results in the module's lists, to be
averaged with those of a replication. Which statements run one is observed (`entry/importing.py`).
This module works out what has to go with them, and what the model cannot do without.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterable, Iterator

from simroot.adapter.source.assignments import dotted
from simroot.adapter.source.definitions import (
    Definition,
    definitions_in,
    global_names,
    is_main_guard,
    may_simulate,
    mentions,
    names_set,
    with_dependencies,
)
from simroot.adapter.source.modules import Sources
from simroot.core.names import within

_Import = ast.Import | ast.ImportFrom
#: The methods with which results are added to a list, set or dict.
_COLLECTING = {"append", "extend", "insert", "add", "update", "setdefault"}
#: The variable of a loop over scenarios, and the mark on the values that such a loop assigns.
_SCENARIO = "_simroot_scenario"


def without_runs(sources: Sources) -> dict[str, ast.Module]:
    """New syntax trees of the modules, without the runs on import that have been seen.

    A neighbour keeps its run if the model has none of its own, and so reads that one's results.
    """
    trees = {name: source.parse() for name, source in sources.used.items()}
    if not sources.runs_on_import:
        return trees
    definitions = definitions_in(trees.values())
    simulates = any(may_simulate(name, definitions) for name in sources.entry_names)
    for name in sorted(trees, key=lambda it: it != sources.main):
        lines = {line for module, line in sources.runs_on_import if module == name}
        if name == sources.main:  # any class may be needed to build an argument
            classes = [it for it in trees[name].body if isinstance(it, ast.ClassDef)]
            needed = sources.entry_names | {it.name for it in classes}
        else:
            others = [it for other in trees if other != name for it in trees[other].body]
            needed = set().union(*(mentions(it) for it in others if not is_main_guard(it)))
        if lines and (name == sources.main or simulates):
            trees[name].body = _Pruning(trees[name], lines, needed).body()
            ast.fix_missing_locations(trees[name])
    return trees


def calls_of_model(sources: Sources) -> set[tuple[str, int]]:
    """The top-level lines that call the model's own function, which is a run even without SimPy."""
    if not sources.entry_names:
        return set()
    tree = sources.used[sources.main].parse()
    functions = [it for it in tree.body if isinstance(it, ast.FunctionDef)]
    entries = sources.entry_names & {it.name for it in functions}
    callers = {it.name for it in functions if with_dependencies([it.name], functions) & entries}
    waiting: list[ast.AST] = [it for it in tree.body if not is_main_guard(it)]
    lines = set()
    while waiting:
        if not isinstance(node := waiting.pop(), Definition | ast.Lambda):
            waiting += ast.iter_child_nodes(node)
        if isinstance(node, ast.Call) and dotted(node.func) in callers:
            lines.add((sources.main, node.lineno))
    return lines


class _Pruning:
    """Takes out of one module the runs on `lines`, and the statements that read their results."""

    def __init__(self, tree: ast.Module, lines: set[int], needed: set[str]) -> None:
        self._body = [it for it in tree.body if not is_main_guard(it)]
        self._lines, self._needed = lines, needed
        self._definitions = definitions_in([tree])
        #: The lists and counters that the model writes to. A run must leave nothing in them.
        self._accumulators = self._written_through(needed)
        #: The variables that hold something of a run, as of the statement being read.
        self._tainted: set[str] = set()
        self._changed_by_runs: set[str] = set()
        self._earlier: list[ast.stmt] = []
        self._empty = {
            name for it in self._body if _assigns_nothing(it) for name in names_set(it, False)
        }

    def body(self) -> list[ast.stmt]:
        """The statements up to the first run, and after it those that the model needs."""
        remainders, results = zip(*map(self._split, self._body), strict=True)
        first = next((i for i, it in enumerate(self._body) if self._runs(it)), len(self._body))
        needed = self._with_prerequisites(filter(None, remainders))
        # If the model uses a result, such as a baseline, everything up to it has to run after all.
        end = max((i + 1 for i, names in enumerate(results) if names & needed), default=0)
        body = self._body[: max(first, end)]
        body += self._resets(filter(None, remainders[:end]), set().union(*results)) if end else []
        for statement in filter(None, remainders[max(first, end) :]):
            if self._provides(statement) & needed:
                body.append(statement)
            elif _only_defines(statement):
                body.append(_optional(statement))
        return body or [ast.Pass()]

    def _runs(self, node: ast.stmt) -> bool:
        first = min(it.lineno for it in [node, *getattr(node, "decorator_list", ())])
        return any(first <= line <= (node.end_lineno or first) for line in self._lines)

    def _split(self, statement: ast.stmt) -> tuple[ast.stmt | None, set[str]]:
        """The part of a statement that is independent of the runs, and the names the rest sets."""
        if self._runs(statement):
            if isinstance(statement, ast.For | ast.If) and self._runs_only_inside(statement):
                return self._split_block(statement)
            changed = self._connected(statement)
            self._tainted |= changed
            self._changed_by_runs |= changed
        elif isinstance(statement, Definition | _Import) or not self._reads_results(statement):
            if isinstance(statement, ast.Assign):
                self._tainted -= set(map(dotted, statement.targets))
            self._earlier.append(statement)
            return statement, set()
        results = self._results(statement)
        self._tainted |= results
        return None, results

    def _runs_only_inside(self, statement: ast.For | ast.If) -> bool:
        return any(map(self._runs, [*statement.body, *statement.orelse]))

    def _split_block(self, statement: ast.For | ast.If) -> tuple[ast.stmt, set[str]]:
        """A loop over scenarios runs none of them, but still leaves the last one's settings."""
        remainder = copy.copy(statement)
        results: set[str] = set()
        for field in ("body", "orelse"):
            parts = [self._split(it) for it in getattr(statement, field)]
            kept = [it for it, _ in parts if it and not isinstance(it, ast.Expr)]
            setattr(remainder, field, kept or [ast.Pass()])
            results.update(*(names for _, names in parts))
        if isinstance(remainder, ast.For):
            _with_plain_target(remainder)
            for node in ast.walk(remainder):
                if isinstance(node, ast.Assign):
                    setattr(node.value, _SCENARIO, True)
        return remainder, results

    def _connected(self, run: ast.stmt) -> set[str]:
        """The variables that a run may change: those it uses, and the objects built with them."""
        objects = [it for it in self._earlier if _builds_object(it)]
        variables = {name for it in objects for name in names_set(it, False)}
        groups = [self._uses(it) & variables for it in self._earlier if _builds_object(it, True)]
        found = self._uses(run) & variables
        while new := {name for group in groups if group & found for name in group} - found:
            found |= new
        written = self._accumulators | self._written_through(global_names(run))
        return found | written

    def _reads_results(self, statement: ast.stmt) -> bool:
        if not self._tainted:
            return False
        value = statement.value if isinstance(statement, ast.Assign) else statement
        read = {dotted(it) for it in ast.walk(value) if isinstance(it, ast.expr)}
        return not self._tainted.isdisjoint(read | self._uses(value))

    def _results(self, statement: ast.stmt) -> set[str]:
        """The names to which a run, or a statement that reads one's results, gives a value."""
        if isinstance(statement, Definition):
            return {statement.name}
        indirect = self._written_through(global_names(statement))
        assigned = {name for it in self._body for name in names_set(it, False)} - self._empty
        return {
            _head(name)
            for name in {
                *_written(statement),
                *(it for it in indirect if _head(it) not in assigned),
            }
            if not any(within(name, it) for it in self._accumulators)
        }

    def _uses(self, node: ast.AST) -> set[str]:
        return with_dependencies(global_names(node), self._definitions)

    def _written_through(self, names: Iterable[str]) -> set[str]:
        """The dotted names that are written to by the functions and classes that `names` use."""
        used = with_dependencies(names, self._definitions)
        return {
            name
            for definition in self._definitions
            if definition.name in used
            for node in ast.walk(definition)
            if isinstance(node, ast.FunctionDef)
            for name in _written(node)
        }

    def _provides(self, statement: ast.stmt) -> set[str]:
        """The names that a statement sets, itself or through the functions that it calls."""
        names = names_set(statement, by_method=True)
        if isinstance(statement, Definition) or self._runs(statement):
            return names
        return names | set(map(_head, self._written_through(global_names(statement))))

    def _with_prerequisites(self, statements: Iterable[ast.stmt]) -> set[str]:
        """The needed names, and all from which the statements work them out."""
        links = [(self._provides(it), global_names(it)) for it in statements]
        needed = set(self._needed)
        while new := {name for sets, uses in links if sets & needed for name in uses} - needed:
            needed |= new
        return needed

    def _resets(self, setup: Iterable[ast.stmt], results: set[str]) -> list[ast.stmt]:
        """Statements that make anew what a kept run has filled, apart from its `results`."""
        filled = self._changed_by_runs - results
        resets = []
        for statement in setup:
            if isinstance(statement, ast.ClassDef):
                fields = [it for it in statement.body if isinstance(it, ast.Assign)]
                resets += [
                    ast.parse(f"{statement.name}.{ast.unparse(it)}").body[0]
                    for it in fields
                    if any(
                        within(name, f"{statement.name}.{dotted(it.targets[0])}")
                        for name in self._accumulators
                    )
                ]
            elif not isinstance(statement, Definition | _Import):
                changed = names_set(statement, by_method=True) & set(map(_head, filled))
                resets += [copy.deepcopy(statement)] if changed - results else []
        return resets


def sets_scenario(value: ast.expr) -> bool:
    """Whether the value is assigned by a loop over scenarios, whose runs were left out."""
    return hasattr(value, _SCENARIO)


def _with_plain_target(loop: ast.For) -> None:
    """Turn `for N in ...:` into a loop that assigns `N`, so that `N` can be given a value."""
    if isinstance(loop.target, ast.Name | ast.Attribute):
        assignment = ast.Assign([loop.target], ast.Name(_SCENARIO, ast.Load()))
        loop.body = [ast.fix_missing_locations(ast.copy_location(assignment, loop)), *loop.body]
        loop.target = ast.copy_location(ast.Name(_SCENARIO, ast.Store()), loop)


def _written(node: ast.AST) -> Iterator[str]:
    """The dotted names of the module that a piece of code assigns, or collects results in."""
    shared = global_names(node)
    for part in ast.walk(node):
        if isinstance(part, ast.Attribute) and part.attr in _COLLECTING:
            part = part.value
        elif not isinstance(getattr(part, "ctx", None), ast.Store):
            continue
        while not dotted(part) and isinstance(part, ast.Attribute | ast.Subscript):  # type: ignore[arg-type]
            part = part.value
        if isinstance(part, ast.expr) and _head(dotted(part)) in shared:
            yield dotted(part)


def _head(name: str) -> str:
    return name.partition(".")[0]


def _calls(node: ast.AST) -> bool:
    return any(isinstance(it, ast.Call) for it in ast.walk(node))


def _builds_object(statement: ast.stmt, or_uses: bool = False) -> bool:
    """Whether it may bind a name to something mutable, or if `or_uses`, call anything at all."""
    if isinstance(statement, Definition | _Import):
        return False
    return _calls(statement) and (or_uses or not isinstance(statement, ast.Expr))


def _assigns_nothing(statement: ast.stmt) -> bool:
    """Whether it is like `BASELINE = None`, which leaves the real value to a function."""
    return isinstance(statement, ast.Assign) and ast.unparse(statement.value) in (
        "None",
        "[]",
        "{}",
    )


def _only_defines(statement: ast.stmt) -> bool:
    """Whether it costs nothing to keep, in case an output or a pickle needs its name."""
    is_constant = isinstance(statement, ast.Assign | ast.AnnAssign) and not _calls(statement)
    return is_constant or isinstance(statement, Definition | _Import)


def _optional(statement: ast.stmt) -> ast.stmt:
    """The statement, skipped if it fails for want of something that was left out."""
    if isinstance(statement, ast.FunctionDef):
        header = [statement.args, *statement.decorator_list, *filter(None, [statement.returns])]
        if not any(map(global_names, header)):
            return statement
    handler = ast.ExceptHandler(ast.Name("Exception", ast.Load()), None, [ast.Pass()])
    return ast.copy_location(ast.Try([statement], [handler], [], []), statement)
