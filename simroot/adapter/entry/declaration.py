"""What is known of a model before a run: its code, and what its decorator said."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simroot.adapter.entry.classes import entry_at
from simroot.adapter.entry.workspace import Workspace
from simroot.adapter.nested_values import read
from simroot.core.notices import Notice
from simroot.core.parameters import as_dict, flatten
from simroot.core.weighted_sums import Inequality, Objective

#: The attribute in which a function carries its declaration.
ATTRIBUTE = "_simroot"


@dataclass(frozen=True)
class Declaration:
    """A function, or with no `function` a script. `workspace` is set if we loaded its file."""

    name: str
    function: Callable[..., Any] | None = None
    workspace: Workspace | None = None
    #: Where the function is in the module that we loaded.
    attribute: str = ""
    expressions: dict[str, str] = field(default_factory=dict)
    #: The arguments of each decorator, innermost first. They are checked when a run begins.
    given_params: tuple[Any, ...] = ()
    given_targets: tuple[Any, ...] = ()
    objective: Objective | None = None
    constraints: tuple[Inequality, ...] = ()
    seed_arg: str | None = None
    keep_seeds: bool = False
    #: `None` where no decorator said: the verbs then have these on, and a direct call has not.
    synchronize: bool | None = None
    control_variates: bool | None = None
    #: What there was to say of loading the file.
    notices: tuple[Notice, ...] = ()
    #: The expression that the function was made from, if it was.
    run: str = ""
    #: The function that carries this declaration.
    carrier: Callable[..., Any] | None = None

    @property
    def params(self) -> dict[str, Any]:
        """The decorators' parameters, by dotted name."""
        return _merged("params", self.given_params)

    @property
    def targets(self) -> dict[str, Any]:
        """The decorators' targets, by dotted name."""
        return _merged("targets", self.given_targets)

    @property
    def file(self) -> Path | None:
        """The file that holds the model, if there is one."""
        if self.workspace:
            return Path(self.workspace.sources.main_file)
        file = namespace_of(self.function).get("__file__")
        return Path(file).absolute() if isinstance(file, str) else None


def _merged(what: str, layers: tuple[Any, ...]) -> dict[str, Any]:
    return {name: it for layer in layers for name, it in flatten(as_dict(what, layer)).items()}


def declaration_of(model: Any) -> Declaration:
    """The declaration of a decorated function or a script, or an empty one for a plain function."""
    if not callable(model):
        advice = " For a file, write simroot.script(path)." if isinstance(model, str | Path) else ""
        raise TypeError(f"The model must be a function, not {model!r}.{advice}")
    declaration = getattr(model, ATTRIBUTE, None)
    if not isinstance(declaration, Declaration):
        model = _with_class(model)
        name = getattr(model, "__name__", "")
        return Declaration(name if name.replace(".", "_").isidentifier() else "model", model)
    if declaration.carrier is not model:  # another decorator wraps ours, and must run too
        return replace(declaration, function=model, carrier=None)
    return declaration


def _with_class(model: Any) -> Any:
    """`Desk.run`, which is a plain function to Python, as a call that builds its object first."""
    if inspect.isfunction(model) and "." in model.__qualname__:
        namespace = namespace_of(model)
        if read(namespace, model.__qualname__, attributes=True) is model:
            return entry_at(namespace, model.__qualname__)
    return model


def namespace_of(function: Any) -> dict[str, Any]:
    """The global variables of a function, seen through decorators, partials and instances."""
    while isinstance(function := inspect.unwrap(function), functools.partial):
        function = function.func
    if not hasattr(function, "__globals__"):
        methods = ("__init__", "run") if isinstance(function, type) else ("__call__",)
        found = (getattr(function, name, None) for name in methods)
        function = next((it for it in found if hasattr(it, "__globals__")), None)
    return getattr(function, "__globals__", {})
