"""Rewrites a module's syntax tree so that chosen values come from simroot when it runs."""

from __future__ import annotations

import ast
import copy
import inspect
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from simroot.adapter.libraries import is_library_class, is_library_module
from simroot.adapter.nested_values import MISSING, numbers_in, read, replaced
from simroot.adapter.source.assignments import Assignment, callee_name
from simroot.adapter.source.calls import assigned_call
from simroot.core.names import UnknownName

#: The global variable through which rewritten code reaches `GivenValues`.
_GIVEN = "__simroot__"
#: An expression whose value is the text that the user typed.
_TYPED_TEXT = re.compile(r"input\(.*\)(\.(strip|lower|upper)\(\))*")


class Recorder:
    """Given in place of a value, it leaves the model's own value in effect and records it."""

    def __init__(self) -> None:
        self.value: Any = MISSING
        #: The numbers in the value, by path, as they were when it was assigned.
        self.numbers: dict[str, int | float] = {}

    def __deepcopy__(self, memo: Any) -> Recorder:
        return self

    def record(self, value: Any) -> Any:
        """Keep `value`, and pass it on."""
        self.value, self.numbers = value, dict(numbers_in("", value))
        return value


class NestedValue(NamedTuple):
    """The value called `name`, which lies at `path` inside something that the model assigns."""

    name: str
    path: str
    #: Whether it is an error if the value is not there.
    required: bool
    #: Whether `path` may also start with an argument of the call that is assigned.
    may_be_argument: bool


class Rewriter(ast.NodeTransformer):
    """Collects the replacements to make, and makes them in each tree that it visits."""

    def __init__(self, recorded: Collection[str]) -> None:
        self._recorded = recorded
        self._whole: dict[ast.AST, tuple[str, bool]] = {}
        self._parts: defaultdict[ast.AST, list[NestedValue]] = defaultdict(list)
        self._arguments: defaultdict[ast.AST, list[NestedValue]] = defaultdict(list)
        self._bound: defaultdict[ast.AST, list[ast.expr]] = defaultdict(list)

    def replace(self, assignment: Assignment, name: str, keep_text: bool) -> None:
        """Assign the value called `name`. With `keep_text`, it is text in place of `input()`."""
        assert assignment.value
        typed = keep_text and _TYPED_TEXT.fullmatch(ast.unparse(assignment.value))
        self._whole[assignment.value] = name, bool(typed)
        self._note_binding(assignment)

    def replace_part(self, assignment: Assignment, part: NestedValue) -> None:
        """Replace a part of the value that is assigned."""
        value = assignment.value
        assert value
        if part.may_be_argument and (call := assigned_call(value)) and value not in self._whole:
            self._arguments[call].append(part)
        else:
            self._parts[value].append(part)
        self._note_binding(assignment)

    def replaces(self, assignment: Assignment) -> bool:
        """Whether the whole of that assignment's value is to be replaced."""
        return assignment.value in self._whole

    def keep_locals(self, script: ast.Module) -> None:
        """Let the variables of the script's `main` functions outlive them, to serve as outputs."""
        for function in _main_functions(script):
            start = 0 if ast.get_docstring(function) is None else 1
            keep = ast.Expr(_call("keep_locals"))
            guarded = ast.Try(function.body[start:] or [ast.Pass()], [], [], [keep])
            function.body[start:] = [ast.copy_location(guarded, function.body[-1])]

    def _note_binding(self, assignment: Assignment) -> None:
        bound_by, target = assignment.bound_by, assignment.value
        if bound_by and target and target not in self._bound[bound_by]:
            self._bound[bound_by].append(target)

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.expr) and isinstance(getattr(node, "ctx", None), ast.Store):
            return node
        new: Any = self.generic_visit(node)
        if node in self._bound:
            return self._followed_by_assignments(new)
        if node in self._arguments:
            parts = _literal(self._arguments[node])
            new = _call("call", parts, new.func, *new.args, keywords=new.keywords)
        return ast.copy_location(self._with_values(node, new), node)

    def _with_values(self, node: ast.AST, new: Any) -> Any:
        if node in self._whole:
            name, typed = self._whole[node]
            if name in self._recorded:
                new = _call("record", ast.Constant(name), new)
            else:
                values = ast.Attribute(ast.Name(_GIVEN, ast.Load()), "values", ast.Load())
                new = ast.Subscript(values, ast.Constant(name), ast.Load())
                new = ast.JoinedStr([ast.FormattedValue(new, ord("s"))]) if typed else new
        if node in self._parts:
            new = _call("with_parts", _literal(self._parts[node]), new)
        return new

    def _followed_by_assignments(self, node: ast.FunctionDef | ast.Assign) -> Any:
        """Set a function's arguments on entry, or a statement's targets after unpacking."""
        targets, statements = self._bound[node], []
        for target in targets:
            store: Any = copy.copy(target)
            load = copy.copy(store)
            store.ctx, load.ctx = ast.Store(), ast.Load()
            statement = ast.Assign([store], self._with_values(target, load))
            statements.append(ast.copy_location(statement, node))
        if not isinstance(node, ast.Assign):
            start = 0 if ast.get_docstring(node) is None else 1
            node.body[start:start] = statements
            return node
        # If every target is given, the right-hand side is not needed, and may well call input().
        needed = any(
            part not in self._whole or self._whole[part][0] in self._recorded
            for target in node.targets
            for part in getattr(target, "elts", [target])
        )
        return [node, *statements] if needed else statements


def _main_functions(script: ast.Module) -> list[ast.FunctionDef]:
    """The functions that run a simulation, or that the top level calls only for their effect."""
    functions = [it for it in script.body if isinstance(it, ast.FunctionDef)]
    top_level = [node for it in script.body if it not in functions for node in ast.walk(it)]
    statements = [it.value for it in top_level if isinstance(it, ast.Expr)]
    called = {callee_name(it) for it in statements if isinstance(it, ast.Call)}
    return [
        function
        for function in functions
        if not function.decorator_list
        and not _yields(function)
        and (
            function.name in called
            or any(
                isinstance(it, ast.Call) and callee_name(it) == "run" for it in ast.walk(function)
            )
        )
    ]


def _yields(node: ast.AST) -> bool:
    """Whether a function is a generator. Those defined inside it do not make it one."""
    inside = [it for it in ast.iter_child_nodes(node) if not isinstance(it, ast.FunctionDef)]
    return isinstance(node, ast.Yield | ast.YieldFrom) or any(map(_yields, inside))


def _literal(parts: list[NestedValue]) -> ast.expr:
    plain: Any = tuple(map(tuple, parts))
    return ast.Constant(plain)


def _call(method: str, *args: ast.expr, keywords: list[ast.keyword] | None = None) -> ast.Call:
    function = ast.Attribute(ast.Name(_GIVEN, ast.Load()), method, ast.Load())
    return ast.Call(function, list(args), keywords or [])


def injected(values: Mapping[str, Any]) -> dict[str, Any]:
    """The global variables through which rewritten code gets `values`."""
    return {_GIVEN: GivenValues(values)}


class GivenValues:
    """What rewritten code calls while the model runs."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values
        self._calls: Counter[str] = Counter()

    def keep_locals(self) -> None:
        """Make the variables of the function that is returning into attributes of that function.

        One that is called again loses them, as it is unclear which call the user would mean.
        """
        frame = sys._getframe(1)
        name = frame.f_code.co_name
        self._calls[name] += 1
        function = frame.f_globals.get(name)
        if self._calls[name] > 2 or not inspect.isfunction(function):
            return
        for variable in (*frame.f_code.co_varnames, *frame.f_code.co_cellvars):
            if self._calls[name] > 1:
                vars(function).pop(variable, None)
            elif variable in frame.f_locals and f"{name}.{variable}" not in self.values:
                vars(function).setdefault(variable, frame.f_locals[variable])

    def record(self, name: str, own: Any) -> Any:
        """Pass on the model's `own` value for `name`, and record it."""
        return self.values[name].record(own)

    def with_parts(self, parts: Collection[tuple[Any, ...]], holder: Any) -> Any:
        """A copy of `holder` with the `parts` replaced."""
        changes = {}
        for name, path, required, _ in parts:
            own, value = read(holder, path), self.values[name]
            if own is MISSING and required:
                raise _not_inside(holder, name, path)
            if own is not MISSING and isinstance(value, Recorder):
                value.record(own)
            elif own is not MISSING:
                changes[path] = value
        return replaced(holder, changes)

    def call(
        self,
        parts: Collection[tuple[Any, ...]],
        callee: Callable[..., Any],
        /,
        *args: Any,
        **keywords: Any,
    ) -> Any:
        """Call `callee` with each part replaced: in its arguments, or else in what it returns."""
        bound, passed = None, {}
        with suppress(TypeError, ValueError):  # a wrong call, or a built-in with no signature
            bound = inspect.signature(callee).bind(*args, **keywords)
        if bound:
            if isinstance(callee, type) or not is_library_module(
                getattr(callee, "__module__", None)
            ):
                bound.apply_defaults()
            kinds = {it.kind: name for name, it in bound.signature.parameters.items()}
            extra = bound.arguments.get(kinds.get(inspect.Parameter.VAR_KEYWORD, ""), {})
            passed = {**bound.arguments, **extra}
        given = [it for it in map(NestedValue._make, parts) if read(passed, it.path) is not MISSING]
        if bound and given:
            for argument, value in self.with_parts(given, passed).items():
                (extra if argument in extra else bound.arguments)[argument] = value
            args, keywords = bound.args, bound.kwargs
        result = callee(*args, **keywords)
        inside = [it for it in parts if it not in given]
        if not isinstance(callee, type):  # a function that builds settings may also return the key
            inside += [it._replace(required=False) for it in given]
        try:
            return self.with_parts(inside, result)
        except UnknownName as unknown:
            owner = next(it[0].removesuffix(f".{it[1]}") for it in parts if it[0] == unknown.name)
            unknown.known += [name for name, _ in numbers_in(owner, passed)]
            raise


def _not_inside(holder: Any, name: str, path: str) -> UnknownName:
    known = [found for found, _ in numbers_in(name.removesuffix(f".{path}"), holder)]
    kind = type(holder).__name__
    hint = f"simroot cannot rebuild a {kind}. Set the attribute from a constant, and name that."
    if not is_library_class(type(holder)):
        hint += f" If the class itself gives it a number or a default, name it as {kind}.{path}."
    return UnknownName("parameter", name, known, hint if hasattr(holder, path) else "")
