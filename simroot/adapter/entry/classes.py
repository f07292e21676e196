"""A class as a model: one replication builds an object, and calls one of its methods."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from inspect import Parameter
from types import FunctionType, GeneratorType
from typing import Any

import simpy

from simroot.adapter.entry.events import environments
from simroot.adapter.entry.processes import run_to_end
from simroot.adapter.libraries import is_library_class
from simroot.adapter.nested_values import MISSING, read
from simroot.adapter.outputs import BARE
from simroot.core.names import WrongName
from simroot.core.options import option

_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def entry_at(module: Any, attribute: str) -> Any:
    """What the dotted `attribute` names in a module. A method comes with its class."""
    found = read(module, attribute, attributes=True)
    owner, _, name = attribute.rpartition(".")
    cls = read(module, owner, attributes=True)
    if isinstance(cls, type) and isinstance(inspect.getattr_static(cls, name, None), FunctionType):
        takes_object = next(iter(inspect.signature(found).parameters), "") in ("self", "this")
        return MethodCall(cls, name) if takes_object else found
    return found


class MethodCall:
    """`cls(...).method(...)` as one function, which takes the arguments of both by name.

    With no `method`, it is `run` if the class has that and building the object processed no event.
    """

    def __init__(self, cls: type, method: str = "") -> None:
        self.__wrapped__, self._method = cls, method
        self.__name__ = f"{cls.__name__}.{method}" if method else cls.__name__
        #: Whether the constructor itself may run the simulation, or start `run` as a process.
        code = getattr(cls.__init__, "__code__", None)  # type: ignore[misc]
        self._uses_run = not method and "run" in getattr(code, "co_names", ())
        self._building = _parameters(cls)
        function = None if self._uses_run else inspect.getattr_static(cls, method or "run", None)
        self._running = _parameters(function)[1:] if isinstance(function, FunctionType) else []

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MethodCall) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[type, str]:
        return self.__wrapped__, self._method

    def as_expression(self) -> str:
        """Code for `run=` that builds the object, and runs its environment for a while."""
        required = [it.name for it in self._building if it.default is it.empty]
        required = [it for it in required if it in self.__signature__.parameters]
        build = f"model = {self.__wrapped__.__name__}({', '.join(required)})"
        return f"{build}; {'env' if 'env' in required else 'model.env'}.run(until=100); model"

    @property
    def __signature__(self) -> inspect.Signature:
        named: dict[str, Parameter] = {}
        for it in [*self._building, *self._running]:
            if it.kind not in _VARIADIC and (it.name not in named or it.default is it.empty):
                named[it.name] = it.replace(kind=Parameter.KEYWORD_ONLY)
        others = [it for it in [*self._building, *self._running] if it.kind is it.VAR_KEYWORD]
        return inspect.Signature([*named.values(), *others[:1]])

    def __call__(self, **arguments: Any) -> Any:
        """The object if no method was called, or else its attributes and what the method gave."""
        named = {it.name for it in [*self._building, *self._running]}
        others = {name: value for name, value in arguments.items() if name not in named}
        with environments("step") as running:
            instance = _call(self.__wrapped__, self._building, arguments, others)
        method = getattr(instance, self._method or "run", None)
        if not self._method and (running or not callable(method)):
            return instance
        assert method
        if self._uses_run and inspect.isgeneratorfunction(method):
            return instance  # its process has been started, and nothing says for how long to run
        if any(it.kind is it.VAR_KEYWORD for it in self._building):
            others = {}
        returned = _call(method, self._running, arguments, others)
        if isinstance(returned, GeneratorType):
            returned = run_to_end(returned, self._environment(instance, arguments))
        return ObjectOutputs(instance, returned, arguments)

    def _environment(self, instance: Any, arguments: Mapping[str, Any]) -> simpy.Environment:
        for value in [*getattr(instance, "__dict__", {}).values(), *arguments.values()]:
            if isinstance(value, simpy.Environment):
                return value
        raise WrongName(
            f"{self.__name__} yields, but simroot finds no SimPy environment to run it in. Give "
            f"the file alone, and say how to run it with {option('run')}."
        )


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    return list(inspect.signature(function).parameters.values())


def _call(
    function: Callable[..., Any],
    parameters: list[Parameter],
    arguments: Mapping[str, Any],
    others: Mapping[str, Any],
) -> Any:
    """Call `function` with those `arguments` that it names, and `others` if it takes any name."""
    positional = [it for it in parameters if it.kind is it.POSITIONAL_ONLY]
    given = [it.name for it in parameters if it.name in arguments and it not in positional]
    takes_any = any(it.kind is it.VAR_KEYWORD for it in parameters)
    keywords = {name: arguments[name] for name in given} | (dict(others) if takes_any else {})
    return function(*(arguments.get(it.name, it.default) for it in positional), **keywords)


def _by_name(returned: Any) -> dict[str, Any]:
    """The parts of a mapping, table or record, or else the one output that has no name."""
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    is_table = hasattr(returned, "iloc") and (returned.ndim > 1 or returned.index.dtype.kind == "O")
    if isinstance(returned, Mapping) or is_table:
        return {str(name): part for name, part in returned.items()}
    if is_library_class(type(returned)):
        return {BARE: returned}
    return dict(ObjectOutputs(returned, None, {}))


class ObjectOutputs(Mapping[str, Any]):
    """What a method returned, and behind that the attributes of its object.

    An attribute that only repeats one of the `arguments` can be named, but is not listed.
    """

    def __init__(self, instance: Any, returned: Any, arguments: Mapping[str, Any]) -> None:
        self._instance, self._arguments = instance, arguments
        self._returned = {} if returned is None or returned is instance else _by_name(returned)

    def __getitem__(self, name: str) -> Any:
        if name in self._returned:
            return self._returned[name]
        if (value := getattr(self._instance, name, MISSING)) is MISSING:
            raise KeyError(name)
        return value

    def __iter__(self) -> Iterator[str]:
        yield from self._returned
        for name in dict.fromkeys([*getattr(self._instance, "__dict__", ()), *dir(self._instance)]):
            if name.startswith("_") or name in self._returned:
                continue
            listed = False
            with suppress(Exception):  # a property that no target uses may fail
                value = self[name]
                listed = not (inspect.ismethod(value) or self._is_input(name, value))
            if listed:
                yield name

    def _is_input(self, name: str, value: Any) -> bool:
        given = self._arguments.get(name, MISSING)
        return given is value and not isinstance(value, list | dict)

    def __len__(self) -> int:
        return sum(1 for _ in self)
