"""Calling a model's function: arguments by name, and dotted paths into them."""

from __future__ import annotations

import dataclasses
import inspect
import re
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from inspect import Parameter
from types import GeneratorType
from typing import Any

import numpy as np
import simpy

from simroot.adapter.entry.classes import MethodCall
from simroot.adapter.entry.declaration import namespace_of
from simroot.adapter.entry.processes import run_to_end
from simroot.adapter.entry.settings_objects import constructor_of
from simroot.adapter.isolation.patching import Namespace
from simroot.adapter.nested_values import MISSING, members, numbers_in, private_copy, read, replaced
from simroot.adapter.randomness.streams import Streams, generator
from simroot.core.names import UnknownName, listed, splits
from simroot.core.options import option, worded

#: What a model gets just by having an argument of that name, made from the replication's seed.
SUPPLIED: dict[str, Callable[[int], Any]] = {
    "env": lambda seed: simpy.Environment(),
    "rng": lambda seed: generator(seed, "rng"),
    "streams": Streams,
    "seed": lambda seed: seed,
}
#: The usual names of a seed. An argument with one of them gets the seed, if it has no default.
SEED_NAME = re.compile(
    r"(\w+_)?seed(_val(ue)?|_number)?|random_state|(\w+_)?(random|rng|rnd)_(number_|no_)?set"
    r"|(run|rep|replication|replicate|trial|iteration)(_?(number|num|nr|no|id|index|idx))?",
    re.IGNORECASE,
)
#: Settings objects are built this many levels down, which also ends a class that takes its like.
DEEPEST_OBJECT = 3
#: What a hint gives an argument of each annotated type, as typed in a shell. Others get 1.
EXAMPLES = {"dict": '"{}"', "list": '"[]"', "bool": "False", "str": "text"}


class LackingArguments(ValueError):
    """The model cannot be called, because the arguments that have `examples` have no value."""

    def __init__(self, model: str, examples: dict[str, str]) -> None:
        super().__init__(model, examples)
        self.model, self.examples, self.names = model, examples, list(examples)

    def __str__(self) -> str:
        sets = " ".join(f"--set {name}={it}" for name, it in self.examples.items())
        return f"{self.model} has no value for {listed(self.names)}. " + worded(
            "Give it a start in params=, or a value in fixed=.",
            "Give it a start in --param, or a value in --set. If it is an object, give the file "
            f"alone, and build it in --run. Otherwise edit and add: {sets}",
        )


class Signature:
    """The arguments of a function, and what each holds before any parameter is put in.

    `shapes` are the dicts and lists that the user wrote in `params`. `modules` hold the variables
    of the model's modules. The constructor of a settings object has a `depth` of 1 or more.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        shapes: Mapping[str, Any],
        modules: Sequence[Namespace] = (),
        depth: int = 0,
    ) -> None:
        self.function = (
            MethodCall(function) if isinstance(function, type) and not depth else function
        )
        self._shapes, self._depth = shapes, depth
        self._modules = [namespace_of(function), *modules]
        everything = inspect.signature(self.function).parameters.values()
        self.takes_any = any(it.kind is Parameter.VAR_KEYWORD for it in everything)
        self.positional = [it.name for it in everything if it.kind is Parameter.POSITIONAL_ONLY]
        variadic = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        self._named = {it.name: it for it in everything if it.kind not in variadic}
        self.defaults = {
            name: MISSING if it.default is Parameter.empty else it.default
            for name, it in self._named.items()
        }
        required = [name for name, default in self.defaults.items() if default is MISSING]
        self.supplied = [
            name for name in SUPPLIED if name in (required if depth else self.defaults)
        ]
        self.seeded = [it for it in required if it not in SUPPLIED and SEED_NAME.fullmatch(it)]
        self._constructors: dict[str, Signature | None] = {}
        #: The fields of a dataclass that have a factory, which makes a new default for each object.
        self.factories = {
            it.name: it.default_factory
            for it in getattr(function, "__dataclass_fields__", {}).values()
            if it.init and it.default_factory is not dataclasses.MISSING
        }

    def has(self, name: str) -> bool:
        """Whether `name` is a named argument, or a path into one."""
        return name.partition(".")[0] in self.defaults

    def example(self, argument: str) -> str:
        """A value of the type that `argument` is annotated with, for a hint."""
        annotation = self._named[argument].annotation
        written = getattr(annotation, "__name__", str(annotation))
        return EXAMPLES.get(written.partition("[")[0].lower(), "1")

    def constructor(self, argument: str) -> Signature | None:
        """That of the class from which `argument` is built, if it is a settings object."""
        if argument not in self._constructors:
            made = None
            if argument in self._free and self._depth < DEEPEST_OBJECT:
                made = constructor_of(self._named[argument], self.function, self._modules)
            shape = self._shapes.get(argument)
            shapes = shape if isinstance(shape, Mapping) else {}
            self._constructors[argument] = made and Signature(
                made, shapes, self._modules, self._depth + 1
            )
        return self._constructors[argument]

    @property
    def _free(self) -> list[str]:
        """The arguments that get nothing from simroot."""
        return [it for it in self.defaults if it not in self.supplied and it not in self.seeded]

    def base(self, argument: str) -> Any:
        """What `argument` holds apart from the parameters: its default, or the user's shape.

        For a settings object it is a dict of the arguments of its constructor.
        """
        if inner := self.constructor(argument):
            return {name: inner.base(name) for name in inner._free}
        factory = self.factories.get(argument)
        default = factory() if factory else self.defaults.get(argument, MISSING)
        shape = self._shapes.get(argument, MISSING)
        if isinstance(shape, Mapping) and isinstance(default, Mapping):
            return _overlaid(default, shape)
        if isinstance(shape, Mapping) and not _is_absent(default):
            return default
        return default if shape is MISSING else shape

    @property
    def built_class(self) -> type:
        """The class of a settings object, if this is the signature of its constructor."""
        return typing.cast(type, getattr(self.function, "func", self.function))

    def _constructor_defaults(self) -> set[str]:
        """The names like `Plan.speed`, which are only the defaults of those like `plan.speed`."""
        names = set()
        for inner in filter(None, map(self.constructor, self.defaults)):
            names |= {f"{inner.built_class.__name__}.{it}" for it in inner.defaults}
            names |= inner._constructor_defaults()
        return names

    def class_constants(self, name: str, given: Mapping[str, Any]) -> list[str]:
        """What `param.beds` may mean if the constructor takes no `beds`: `Param.beds`."""
        argument, _, path = name.partition(".")
        inner = path and argument not in given and self.constructor(argument)
        if not inner or inner.has(path):
            return []
        names = []
        for cls in inner.built_class.__mro__:
            if self._modules[0].get(cls.__qualname__) is cls:
                names.append(f"{cls.__qualname__}.{path}")
            names.append(f"{cls.__module__}.{cls.__qualname__}.{path}")
        return names

    def candidates(self, constants: Mapping[str, int | float]) -> dict[str, int | float]:
        """The numbers among the arguments, and then the other `constants`, without any seeds."""
        free = [name for name in [*self._free, *self._shapes] if name not in SUPPLIED]
        found = {path: it for name in free for path, it in numbers_in(name, self.base(name))}
        defaults = self._constructor_defaults()
        for name, value in constants.items():
            if not self.has(name) and ".".join(name.split(".")[-2:]) not in defaults:
                found[name] = value
        return {
            name: it for name, it in found.items() if not SEED_NAME.fullmatch(name.split(".")[-1])
        }

    def check(self, name: str, given: Mapping[str, Any]) -> None:
        """Refuse a path that leads nowhere. `given` holds the values of all names."""
        if name in self.supplied:
            raise ValueError(
                f"simroot supplies {name} itself, anew for each replication, so it cannot be "
                f"calibrated or fixed. To repeat a run, give {option('seed')}."
            )
        argument, _, path = name.partition(".")
        holder, prefix = self.base(argument), argument
        if path and argument not in given and (inner := self.constructor(argument)):
            if inner.has(path):
                return inner.check(path, _below(argument, given))
            if read(self.defaults[argument], path, attributes=True) is not MISSING:
                raise ValueError(_cannot_rebuild(name, argument, self.defaults[argument]))
            if not inner.takes_any:
                raise UnknownName("parameter", name, [f"{argument}.{it}" for it in inner._free])
            return None
        if read(holder, path) is not MISSING:
            return None
        for parent, rest in reversed(splits(name)[1:]):
            if parent in given:
                holder, prefix, path = given[parent], parent, rest
        if not path or _is_absent(holder) or read(holder, path) is not MISSING:
            return None
        if isinstance(holder, Mapping) and not holder:
            return None
        if read(holder, path, attributes=True) is not MISSING:
            raise ValueError(_cannot_rebuild(name, argument, holder))
        raise UnknownName("parameter", name, dict(numbers_in(prefix, holder)))


def _is_absent(value: Any) -> bool:
    return value is MISSING or value is None


def _overlaid(default: Any, shape: Any) -> Any:
    if not isinstance(shape, Mapping) or members(default) is None:
        return shape
    if not isinstance(default, Mapping):
        return default
    return {**default, **{key: _overlaid(default.get(key), it) for key, it in shape.items()}}


def _below(argument: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values whose names lie inside `argument`, by the rest of their names."""
    prefix = f"{argument}."
    return {name[len(prefix) :]: it for name, it in values.items() if name.startswith(prefix)}


def _cannot_rebuild(name: str, argument: str, holder: Any) -> str:
    field = name.rpartition(".")[2]
    kind = holder.__name__ if isinstance(holder, type) else type(holder).__name__
    call = f"model({argument}={kind}({field}={field}))"
    return (
        f"simroot cannot set {name}: it cannot tell how that {kind} was built, so values derived "
        f"from {field} might not follow. Build it from a parameter called {field}, "
    ) + worded(
        f"in a wrapper:\n\n    def wrapper({field}):\n        return {call}",
        f"with the file alone and {option('run', call)}, where model is your function.",
    )


class FunctionCall:
    """How to call a function with values for `names`, worked out once."""

    def __init__(self, signature: Signature, names: Iterable[str]) -> None:
        self._signature = signature
        self._paths: dict[str, dict[str, str]] = {}
        for name in names:
            argument, _, path = name.partition(".")
            self._paths.setdefault(argument, {})[path] = name
        unset = [name for name in signature.defaults if name not in self._paths]
        required = [name for name in unset if signature.defaults[name] is MISSING]
        in_parts = [argument for argument, paths in self._paths.items() if "" not in paths]
        self._objects = {
            argument: FunctionCall(inner, self._paths.pop(argument, ()))
            for argument in [*required, *in_parts]
            if (inner := signature.constructor(argument))
        }
        self._bases = {it: signature.base(it) for it in in_parts if it not in self._objects}
        self._supplied = [name for name in signature.supplied if name in unset]
        self._seeded = [name for name in signature.seeded if name in unset]
        given = {*self._objects, *self._supplied, *self._seeded}
        self._lacking = [name for name in required if name not in given]
        self._defaults = {
            name: signature.defaults[name]
            for name in unset
            if name not in given
            and (name in signature.positional or self._needs_copy(signature.defaults[name]))
        }

    def _needs_copy(self, default: Any) -> bool:
        """An empty list that also has a global name collects results, and must stay itself."""
        if not isinstance(default, set | np.ndarray) and members(default) is None:
            return False
        shared = any(it is default for it in namespace_of(self._signature.function).values())
        return not (shared and isinstance(default, list | dict | set) and not default)

    def lacking(self) -> dict[str, str]:
        """An example for each argument that has no value, also in the objects that are built."""
        found = {name: self._signature.example(name) for name in self._lacking}
        for name, call in self._objects.items():
            found |= {f"{name}.{path}": it for path, it in call.lacking().items()}
        return found

    def __call__(self, values: Mapping[str, Any], seed: int, own: Mapping[str, Any]) -> Any:
        """What the function returns. `own` are the caller's own `env`, `rng` or `streams`."""
        supplied = dict(own)
        returned = self._call(values, seed, supplied)
        if not isinstance(returned, GeneratorType) or "env" in own:
            return returned
        return run_to_end(returned, supplied.get("env"))

    def _call(self, values: Mapping[str, Any], seed: int, supplied: dict[str, Any]) -> Any:
        """`supplied` gains what is made here, so that all objects share one `env` and one `rng`."""
        arguments: dict[str, Any] = dict.fromkeys(self._seeded, seed)
        for name in self._supplied:
            arguments[name] = supplied[name] = supplied.get(name) or SUPPLIED[name](seed)
        for name, default in self._defaults.items():
            arguments[name] = private_copy(default)
        for argument, call in self._objects.items():
            arguments[argument] = call._call(_below(argument, values), seed, supplied)
        for argument, paths in self._paths.items():
            if len(paths) == 1 and "" in paths:
                arguments[argument] = private_copy(values[argument])
            else:
                changes = {path: values[name] for path, name in paths.items()}
                arguments[argument] = private_copy(replaced(self._bases.get(argument), changes))
        positional = [arguments.pop(name) for name in self._signature.positional]
        return self._signature.function(*positional, **arguments)
