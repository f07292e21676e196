"""A model's definitions, without the simulation that its files run on import.

Reloading a function's file must not repeat that run. It would cost time in every replication, and
leave its own results in the module's lists, to be averaged with ours.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterable, Mapping

from simroot.adapter.source.assignments import dotted, local_names, names_in

_NAMED = (ast.FunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)
#: How the names start that people give to a SimPy environment.
_ENVIRONMENTS = ("env", "sim")


def is_main_guard(statement: ast.stmt) -> bool:
    """Whether this is `if __name__ == "__main__":`, and so does nothing on import."""
    match statement:
        case ast.If(ast.Compare(left, [ast.Eq()], [right]), orelse=[]):
            return {ast.unparse(left), ast.unparse(right)} == {"__name__", "'__main__'"}
    return False


def in_use(trees: Mapping[str, ast.Module], main: str, function: str) -> dict[str, ast.Module]:
    """The modules less what never runs, if the model is `function`, or else `main` as a script.

    That is what they do as main programs, and for a function, the others that only those call.
    """
    bodies = {
        name: [it for it in tree.body if not is_main_guard(it)]
        if function or name != main
        else tree.body
        for name, tree in trees.items()
    }
    plain = [it for it in bodies.get(main, ()) if isinstance(it, ast.FunctionDef)]
    unused = {it for it in plain if function and it.name != function and not it.decorator_list}
    live = [it for body in bodies.values() for it in body if it not in unused]
    while unused and live:
        used = set().union(*map(_mentions, live))
        live = [it for it in unused if it.name in used]
        unused = unused.difference(live)
    return {
        name: ast.Module([it for it in body if it not in unused], [])
        for name, body in bodies.items()
    }


def drop_demonstrations(trees: Mapping[str, ast.Module], main: str, function: str) -> None:
    """Take the runs on import out of the modules, for a model that is `function` in `main`.

    A neighbour keeps its run if the function has none of its own, and so reads that one's results.
    """
    named = [it for tree in trees.values() for it in tree.body if isinstance(it, _NAMED)]
    runners = _with_callers({it.name for it in named if _runs_env(it)}, named)
    own = [it for it in named if it in trees[main].body]
    simulates = any(_runs_env(it) or _mentions(it) & runners for it in own if it.name == function)
    trees[main].body = _without_runs(
        trees[main].body, runners | _with_callers({function}, own), {function}
    )
    for name, tree in trees.items():
        if name != main and simulates:
            others = [it for other in trees.values() if other is not tree for it in other.body]
            used = set().union(*(_mentions(it) for it in others if not is_main_guard(it)))
            tree.body = _without_runs(tree.body, runners, used)


def _with_callers(
    names: set[str], definitions: Iterable[ast.FunctionDef | ast.ClassDef]
) -> set[str]:
    """`names`, and those of the `definitions` that use any of them, directly or not."""
    mentions = [(it.name, _mentions(it)) for it in definitions]
    while callers := {name for name, used in mentions if used & names} - names:
        names = names | callers
    return names


def _without_runs(body: list[ast.stmt], runners: set[str], needed: set[str]) -> list[ast.stmt]:
    """`body` up to its first run, and after that only what the `needed` names rest on."""
    runs = [it for it in body if _simulates(it, runners)]
    if not runs:
        return body
    cut = body.index(runs[0])
    while True:
        kept = [_needed_part(it, needed, by_method=it not in runs) for it in body]
        uses = set().union(*map(_globals, filter(None, kept)))
        if uses <= needed:
            after = zip(body[cut:], kept[cut:], strict=True)
            parts = [it if isinstance(it, _IMPORTS) else part for it, part in after]
            return [*body[:cut], *filter(None, parts)]
        needed = needed | uses


def _needed_part(statement: ast.stmt, needed: set[str], by_method: bool) -> ast.stmt | None:
    """What sets a `needed` name. A loop over scenarios still leaves the last, but runs none."""
    if is_main_guard(statement) or not names_set(statement, by_method) & needed:
        return None
    if by_method or not isinstance(statement, ast.For | ast.If):
        return statement
    part = copy.copy(statement)
    part.body, part.orelse = (
        list(filter(None, (_needed_part(it, needed, by_method) for it in block)))
        for block in (statement.body, statement.orelse)
    )
    part.body = part.body or [ast.Pass()]
    return part


def _simulates(statement: ast.stmt, runners: set[str]) -> bool:
    if isinstance(statement, _NAMED + _IMPORTS) or is_main_guard(statement):
        return False
    return bool(_mentions(statement) & runners) or _runs_env(statement)


def _runs_env(statement: ast.stmt) -> bool:
    """Whether it calls `run` as on a SimPy environment, going by that one's name or by `until`."""
    for call in (it for it in ast.walk(statement) if isinstance(it, ast.Call)):
        owner, _, method = dotted(call.func).rpartition(".")
        until = any(it.arg == "until" for it in call.keywords)
        if method == "run" and (
            until or owner.rpartition(".")[2].lower().startswith(_ENVIRONMENTS)
        ):
            return True
    return False


def _globals(node: ast.AST) -> set[str]:
    """The names of the module that a piece of code mentions."""
    if isinstance(node, ast.Name):
        return {node.id}
    names = set().union(*map(_globals, ast.iter_child_nodes(node)))
    return names - local_names(node) if isinstance(node, ast.FunctionDef) else names


def _mentions(node: ast.AST) -> set[str]:
    """As `_globals`, with what may be names of other modules: `sim.run` mentions `run`."""
    owners = _globals(node)
    names = {it.name for it in ast.walk(node) if isinstance(it, ast.alias)}
    for it in ast.walk(node):
        if isinstance(it, ast.Attribute) and dotted(it).partition(".")[0] in owners:
            names.add(it.attr)
    return owners | names


def names_set(statement: ast.stmt, by_method: bool) -> set[str]:
    """The names that a statement binds or changes. `TABLE.append(1)` does so `by_method`."""
    if isinstance(statement, _NAMED):
        return {statement.name}
    names = set()
    for node in ast.walk(statement):
        if isinstance(getattr(node, "ctx", None), ast.Store):
            names |= names_in(node)
        elif isinstance(node, ast.alias):
            names.add((node.asname or node.name).partition(".")[0])
        elif by_method and isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            owner, dot, _ = dotted(node.value.func).partition(".")
            names |= {owner} if dot else set()
    return names
