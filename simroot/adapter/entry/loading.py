"""Finding a model in a file or a package."""

from __future__ import annotations

import ast
import inspect
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType

from simroot.adapter.entry.classes import entry_at
from simroot.adapter.entry.declaration import ATTRIBUTE, Declaration, declaration_of
from simroot.adapter.entry.direct_call import Model, callable_model
from simroot.adapter.entry.expressions import RUN_FUNCTION, Expression
from simroot.adapter.entry.importing import check_syntax, imported
from simroot.adapter.entry.module_lookup import sources_at
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.source.assignments import dotted, names_in
from simroot.adapter.source.definitions import definitions_in, names_set
from simroot.adapter.source.entry_points import likely_entries
from simroot.adapter.source.modules import Sources, module_name
from simroot.adapter.variables import checked_expressions
from simroot.core.names import UnknownName, listed, nearest
from simroot.core.notices import Notice
from simroot.core.options import option


def script(
    path: str | os.PathLike[str],
    outputs: Mapping[str, str] | None = None,
    run: str | None = None,
) -> Model:
    """Make a model of a Python file or a Jupyter notebook, without changing it.

    Each replication runs the whole file afresh, as `__main__`. The parameters are then its
    constants, and the outputs are its variables. With `run`, a replication is that expression.

    Args:
        path: A `.py` or `.ipynb` file.
        outputs: More outputs by name, as Python expressions such as `"sum(waits)"`. They see the
            file's variables, `np`, `re`, and `printed`, the text that the replication printed.
        run: An expression that runs one replication with the file's definitions, such as
            `"Model(Settings(beds=beds), seed).run()"`. It may use `seed`, `rng`, `streams` and
            `env`. Names that the file does not define are parameters. Statements may come
            before it, separated by semicolons.

    Returns:
        A model for any verb. Calling it with parameter values and `seed=` runs one replication.
    """
    sources, expressions = _sources_of_file(Path(path)), checked_expressions(outputs)
    if run is None:
        return _script(os.fspath(path), sources, expressions)
    return _expression(os.fspath(path), sources, expressions, run)


def load(reference: str, outputs: Mapping[str, str] | None = None, run: str | None = None) -> Model:
    """The model at FILE, FILE:NAME or package.module:NAME, or the expression `run` in FILE."""
    expressions = checked_expressions(outputs)
    place, attribute, sources = located(reference)
    if run is not None:
        if attribute:
            raise ValueError(
                f"{reference} and {option('run')} both say what to run. Give {place} alone, or "
                f"leave {option('run')} out."
            )
        return _expression(place, sources, expressions, run)
    tree = sources.used[sources.main].parse()
    declared = _declarations(tree)
    if not attribute and not declared:
        attribute = _only_function(tree)
        called = (attribute in names_in(ast.parse(it.strip())) for it in expressions.values())
        if not attribute or any(called):
            return _script(place, sources, expressions)
    sources.entry_names = {attribute.partition(".")[0]} if attribute else declared
    workspace = Workspace(sources)
    module, notices = imported(workspace, workspace.import_main)
    attribute = attribute or _declared_model(place, vars(module))
    if not attribute:
        return _script(place, sources, expressions)
    if not callable(function := entry_at(module, attribute)):
        known = [*likely_entries(sources), *(it.name for it in definitions_in([tree]))]
        owner = attribute.rpartition(".")[0]
        if isinstance(cls := entry_at(module, owner), type):
            methods = inspect.getmembers(cls, inspect.isfunction)
            known = [f"{owner}.{name}" for name, _ in methods if not name.startswith("_")]
        raise UnknownName("function", attribute, known, f"The file is {place}.")
    declaration = declaration_of(function)
    if declaration.function is None or declaration.run:  # the file holds simroot.script(...)
        return function
    return callable_model(
        replace(
            declaration,
            name=f"{place}:{attribute}",
            workspace=workspace,
            attribute=attribute,
            expressions=expressions,
            notices=notices + _runs_left_out(sources),
        )
    )


def located(reference: str) -> tuple[str, str, Sources]:
    """The FILE and the NAME in a reference to a model, and the files that it uses."""
    place, _, attribute = reference.rpartition(":")
    if os.path.isfile(reference) or not place or not attribute.replace(".", "_").isidentifier():
        place, attribute = reference, ""
    return place, attribute, _sources_of_module(place) or _sources_of_file(Path(place))


def _expression(name: str, sources: Sources, expressions: dict[str, str], run: str) -> Model:
    """Only loading the file shows which names it defines, so the function is written twice."""
    expression, text = Expression(run), sources.used[sources.main].text
    check_syntax(sources, sources.main)
    sources.entry_names = {RUN_FUNCTION}
    sources.set_main_code(text + f"\n\n{expression.as_function(None)}".encode())
    workspace = Workspace(sources)
    module, notices = imported(workspace, workspace.import_main)
    definition = expression.as_function(vars(module))
    sources.set_main_code(text + f"\n\n{definition}".encode())
    padding = "\n" * (text.count(b"\n") + 2)
    exec(compile(padding + definition, sources.main_file, "exec"), vars(module))
    function, notices = vars(module)[RUN_FUNCTION], notices + _runs_left_out(sources)
    return callable_model(
        Declaration(name, function, workspace, RUN_FUNCTION, expressions, notices=notices, run=run)
    )


def _runs_left_out(sources: Sources) -> tuple[Notice, ...]:
    lines = [
        f"{os.path.basename(source.file)}:{line}"
        for module, line in sorted(sources.runs_on_import)
        if (source := sources.get(module))
    ]
    text = (
        f"A simulation runs on import, at {listed(lines)}. It counts toward no replication, and "
        "is skipped unless the model uses its result."
    )
    return (Notice(text),) if lines else ()


def _script(name: str, sources: Sources, expressions: dict[str, str]) -> Model:
    check_syntax(sources, sources.main)
    sources.entry_names, sources.runs_on_import = set(), set()
    return callable_model(Declaration(name, workspace=Workspace(sources), expressions=expressions))


def _sources_of_file(path: Path) -> Sources:
    if not os.path.isfile(path):
        beside = (
            [it.name for it in path.parent.glob("*.*py*")] if os.path.isdir(path.parent) else []
        )
        guess = nearest(path.name, beside) or nearest(f"{path.name}.py", beside)
        advice = f"Did you mean {path.with_name(guess)}?" if guess and path.name else _ADVICE
        problem = "is a folder, not a file" if os.path.isdir(path) else "does not exist"
        raise ValueError(f"The model's file {path} {problem}. {advice}")
    if what := _NOT_MODELS.get(path.suffix.lower()):
        raise ValueError(f"{path} is {what.format(path)}")
    path = path.resolve()
    try:
        return _in_package(Sources(path.parent, module_name(path.stem), path), path)
    except OSError as error:
        raise ValueError(f"The model's file {path} cannot be read: {error.strerror}.") from None


def _in_package(alone: Sources, path: Path) -> Sources:
    """The file as a module of the package around it, if its imports only work that way."""
    absolute, levels = set(), [0]
    for source in alone.used.values():
        for node in ast.walk(source.parse()):
            if isinstance(node, ast.Import):
                absolute |= {it.name.partition(".")[0] for it in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                absolute.add((node.module or "").partition(".")[0])
            elif isinstance(node, ast.ImportFrom) and source is alone.used[alone.main]:
                levels.append(node.level)
    for level, folder in enumerate(path.parents, 1):
        name = folder.name
        if name in absolute - alone.names - sys.stdlib_module_names and not find_spec(name):
            levels.append(level)
    parts = path.with_suffix("").parts[-max(levels) - 1 :]
    if not max(levels) or not all(it.isidentifier() for it in parts):
        return alone
    return sources_at(path, ".".join(parts).removesuffix(".__init__"))


_ADVICE = "Give the path of a Python file or a notebook, or package.module:FUNCTION."
_NOT_MODELS = {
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


def _declarations(tree: ast.Module) -> set[str]:
    """The names set by statements that use `simroot.model` or `simroot.script`, under any name."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            ours = [it.asname or it.name for it in node.names if it.name == "simroot"]
            names |= {f"{name}.{maker}" for name in ours for maker in _MAKERS}
        elif isinstance(node, ast.ImportFrom) and node.module == "simroot":
            names |= {it.asname or it.name for it in node.names if it.name in _MAKERS}
    return {
        name
        for statement in tree.body
        if any(dotted(it) in names for it in ast.walk(statement) if isinstance(it, ast.expr))
        for name in names_set(statement, by_method=True)
    }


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
