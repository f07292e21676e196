"""Finding a model in a file or a package."""

from __future__ import annotations

import ast
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType

from simroot.adapter.entry.declaration import ATTRIBUTE, Declaration, declaration_of
from simroot.adapter.entry.direct_call import Model, callable_model
from simroot.adapter.entry.importing import check_syntax, imported
from simroot.adapter.entry.module_lookup import sources_at
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.nested_values import read
from simroot.adapter.source.assignments import dotted, names_in
from simroot.adapter.source.modules import Sources, module_name
from simroot.adapter.variables import checked_expressions
from simroot.core.names import UnknownName, listed, nearest


def script(path: str | os.PathLike[str], outputs: Mapping[str, str] | None = None) -> Model:
    """A model that runs a whole script, afresh and as `__main__`, for each replication.

    Its parameters are the script's top-level constants. Its outputs are its variables, and
    `outputs`: Python expressions, by name, that may also use `np`, `re` and `printed`.
    """
    return _script(os.fspath(path), _sources_of_file(Path(path)), checked_expressions(outputs))


def load(reference: str, outputs: Mapping[str, str] | None = None) -> Model:
    """The model at FILE, FILE:FUNCTION or package.module:FUNCTION."""
    expressions = checked_expressions(outputs)
    place, _, attribute = reference.rpartition(":")
    if os.path.isfile(reference) or not place or not attribute.replace(".", "_").isidentifier():
        place, attribute = reference, ""
    sources = _sources_of_module(place) or _sources_of_file(Path(place))
    tree = sources.used[sources.main].parse()
    declares = _declares_model(tree)
    if not attribute and not declares:
        attribute = "" if expressions else _only_function(tree)
        if not attribute:
            return _script(place, sources, expressions)
    workspace = Workspace(sources)
    module, notices = imported(workspace, workspace.import_main)
    attribute = attribute or _declared_model(place, vars(module))
    if not attribute:
        return _script(place, sources, expressions)
    if not callable(function := read(module, attribute, attributes=True)):
        functions = [
            name
            for name, it in vars(module).items()
            if isinstance(it, FunctionType) and it.__module__ in workspace.modules
        ]
        raise UnknownName("function", attribute, functions, f"The file is {place}.")
    declaration = declaration_of(function)
    if declaration.function is None:  # the file holds simroot.script(...)
        return function
    return callable_model(
        replace(
            declaration,
            name=f"{place}:{attribute}",
            workspace=workspace,
            attribute=attribute,
            expressions=expressions,
            notices=notices,
        )
    )


def _script(name: str, sources: Sources, expressions: dict[str, str]) -> Model:
    check_syntax(sources, sources.main)
    return callable_model(Declaration(name, workspace=Workspace(sources), expressions=expressions))


def _sources_of_file(path: Path) -> Sources:
    if not os.path.isfile(path):
        beside = [it.name for it in path.parent.glob("*.py")] if os.path.isdir(path.parent) else []
        guess = nearest(path.name, beside) or nearest(f"{path.name}.py", beside)
        advice = f"Did you mean {path.with_name(guess)}?" if guess and path.name else _ADVICE
        problem = "is a folder, not a file" if os.path.isdir(path) else "does not exist"
        raise ValueError(f"The model's file {path} {problem}. {advice}")
    if what := _NOT_MODELS.get(path.suffix.lower()):
        raise ValueError(f"{path} is {what.format(path)}")
    path = path.resolve()
    try:
        return Sources(path.parent, module_name(path.stem), path)
    except OSError as error:
        raise ValueError(f"The model's file {path} cannot be read: {error.strerror}.") from None


_ADVICE = "Give the path of a Python file, or package.module:FUNCTION."
_NOT_MODELS = {
    ".ipynb": "a notebook. Call simroot.calibrate in it, or export it as a .py file.",
    ".toml": "a file of settings, not a model. Give it as --config {}.",
    ".csv": "a table, not a model. Give the model's Python file, and --table {}.",
}


def _sources_of_module(name: str) -> Sources | None:
    """The files of a module in the current folder or on the path, found without running any."""
    top, *below = parts = name.split(".")
    if os.path.isfile(name) or parts[-1] == "py" or not all(it.isidentifier() for it in parts):
        return None
    if not below and os.path.isfile(f"{name}.py"):
        return _sources_of_file(Path(f"{name}.py"))
    if top in sys.stdlib_module_names:
        return None
    spec = PathFinder.find_spec(top, [os.getcwd(), *sys.path]) or find_spec(top)
    if not spec:
        return None
    places = [Path(it, *below) for it in spec.submodule_search_locations or ()]
    files = [file for it in places for file in (it / "__init__.py", it.with_suffix(".py"))]
    for file in files if below else [Path(spec.origin or "")]:
        if file.suffix == ".py" and file.is_file():
            return sources_at(file.absolute(), name)
    return None


def _declares_model(tree: ast.Module) -> bool:
    """Whether the file uses `simroot.model` or `simroot.script`, under any name."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            ours = [it.asname or it.name for it in node.names if it.name == "simroot"]
            names |= {f"{name}.{maker}" for name in ours for maker in _MAKERS}
        elif isinstance(node, ast.ImportFrom) and node.module == "simroot":
            names |= {it.asname or it.name for it in node.names if it.name in _MAKERS}
    return any(dotted(node) in names for node in ast.walk(tree) if isinstance(node, ast.expr))


_MAKERS = ("model", "script")


def _declared_model(place: str, variables: dict[str, object]) -> str:
    models = {
        id(it): name
        for name, it in variables.items()
        if isinstance(it, FunctionType) and hasattr(it, ATTRIBUTE)
    }
    own = [it for it in models.values() if variables[it].__module__ == variables["__name__"]]
    names = own or list(models.values())
    if len(names) > 1:
        raise ValueError(
            f"{place} holds several models: {listed(names)}. Choose one, as {place}:{names[0]}."
        )
    return names[0] if names else ""


def _only_function(tree: ast.Module) -> str:
    """The one function that nothing calls, in a file that would do nothing as a script."""
    definitions = (ast.FunctionDef, ast.ClassDef, ast.Import, ast.ImportFrom)
    code = [node for node in tree.body if not isinstance(node, definitions)]
    if any(isinstance(it, ast.Call) for node in code for it in ast.walk(node)):
        return ""
    used = names_in(tree)
    unused = [
        it.name for it in tree.body if isinstance(it, ast.FunctionDef) and it.name not in used
    ]
    return unused[0] if len(unused) == 1 else ""
