"""Which names the statements of a module define and use, and which of them a model needs."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping

from simroot.adapter.source.assignments import dotted, local_names, names_in

Definition = ast.FunctionDef | ast.ClassDef
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def is_main_guard(statement: ast.stmt) -> bool:
    """Whether this is `if __name__ == "__main__":`, and so does nothing on import."""
    match statement:
        case ast.If(ast.Compare(left, [ast.Eq()], [right]), orelse=[]):
            return {ast.unparse(left), ast.unparse(right)} == {"__name__", "'__main__'"}
    return False


def in_use(trees: Mapping[str, ast.Module], main: str, function: str) -> dict[str, ast.Module]:
    """The modules without the code that the model never runs.

    The model is `function`, or without one, `main` as a script. An imported module loses its
    `if __name__ == "__main__":` block, and `main` loses the functions that only that block calls.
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
        used = set().union(*map(mentions, live))
        live = [it for it in unused if it.name in used]
        unused = unused.difference(live)
    return {
        name: ast.Module([it for it in body if it not in unused], [])
        for name, body in bodies.items()
    }


def with_dependencies(names: Iterable[str], definitions: Iterable[Definition]) -> set[str]:
    """`names`, and all that the `definitions` among them mention, directly or not."""
    found, waiting = set(names), set(definitions)
    while live := {it for it in waiting if it.name in found}:
        found.update(*map(mentions, live))
        waiting -= live
    return found


def definitions_in(trees: Iterable[ast.Module]) -> list[Definition]:
    """The top-level functions and classes of the modules."""
    return [it for tree in trees for it in tree.body if isinstance(it, Definition)]


def may_simulate(name: str, definitions: list[Definition]) -> bool:
    """Whether `name`, or anything that it uses, calls a method with which SimPy is run."""
    used = with_dependencies([name], definitions)
    return any(
        isinstance(node, ast.Attribute) and node.attr in ("run", "step")
        for definition in definitions
        if definition.name in used
        for node in ast.walk(definition)
    )


def global_names(node: ast.AST) -> set[str]:
    """The names of the module that a piece of code mentions."""
    if isinstance(node, ast.Name):
        return {node.id}
    names = set().union(*map(global_names, ast.iter_child_nodes(node)))
    if isinstance(node, ast.FunctionDef):
        return names - local_names(node)
    if isinstance(node, ast.Lambda):
        return names - {it.arg for it in node.args.args}
    if isinstance(node, _COMPREHENSIONS):
        return names.difference(*(names_in(it.target) for it in node.generators))
    return names


def mentions(node: ast.AST) -> set[str]:
    """The global names in the code, and their attributes: `sim.run` mentions `run` too."""
    owners = global_names(node)
    names = {it.name for it in ast.walk(node) if isinstance(it, ast.alias)}
    for it in ast.walk(node):
        if isinstance(it, ast.Attribute) and dotted(it).partition(".")[0] in owners:
            names.add(it.attr)
    return owners | names


def names_set(statement: ast.stmt, by_method: bool) -> set[str]:
    """The names that a statement binds or changes. `TABLE.append(1)` does so `by_method`."""
    if isinstance(statement, Definition):
        return {statement.name}
    names = set()
    for node in ast.walk(statement):
        if isinstance(getattr(node, "ctx", None), ast.Store):
            names |= names_in(node) & global_names(statement)
        elif isinstance(node, ast.alias):
            names.add((node.asname or node.name).partition(".")[0])
        elif by_method and isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            owner, dot, _ = dotted(node.value.func).partition(".")
            names |= {owner} if dot else set()
    return names
