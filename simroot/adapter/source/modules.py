"""The source text of a model's file and of the modules beside it."""

from __future__ import annotations

import ast
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from importlib.machinery import BuiltinImporter, FrozenImporter, PathFinder
from pathlib import Path
from typing import NamedTuple

from simroot.adapter.libraries import is_library_module
from simroot.adapter.source.assignments import dotted
from simroot.adapter.source.notebooks import code_cells

#: simroot runs on these, so a neighbour of the same name never takes their place.
DEPENDENCIES = {"simroot", "simpy", "numpy", "scipy", "click", "rich", "loky", "cloudpickle"}
#: A neighbour named like a standard module is loaded under this prefix, so that both can be.
PRIVATE = "_simroot_"


class ModuleFile(NamedTuple):
    """One module's file, relative to the model's folder, and its code when first read."""

    file: str
    text: bytes
    #: What the file holds, where that is not `text`, as for a notebook.
    original: bytes | None = None

    @property
    def is_package(self) -> bool:
        """Whether the module can hold others."""
        return self.file.endswith("__init__.py")

    def parse(self) -> ast.Module:
        """A new syntax tree. It is empty if the text is not Python: running it will say why."""
        with warnings.catch_warnings(action="ignore"), suppress(SyntaxError, ValueError):
            return ast.parse(self.text)
        return ast.Module([], [])


def module_name(stem: str) -> str:
    """The name under which the file `stem`.py is loaded."""
    taken = stem in sys.stdlib_module_names or stem in DEPENDENCIES or stem == "__main__"
    return PRIVATE + stem.replace(".", "_") if taken or "." in stem else stem


class Sources:
    """The modules in `folder`, by name. Each is read once, so an edit cannot change a run.

    `main` is the model's own module. `only` limits the modules to one installed package.
    """

    def __init__(
        self, folder: Path, main: str, file: Path | None = None, only: str | None = None
    ) -> None:
        self.folder, self.main, self.only = folder, main, only
        self.also: list[str] = []
        #: The names in `main` that the model starts from. A script has none: it needs everything.
        self.entry_names: set[str] = set()
        #: The module and line of each top-level statement that was seen to process SimPy events.
        self.runs_on_import: set[tuple[str, int]] = set()
        self._read = {main: self._source_at(file)} if file else {}

    @cached_property
    def names(self) -> frozenset[str]:
        """The top-level modules and packages that `import` finds here before anywhere else."""
        if self.only:
            return frozenset([self.only])
        stems = set()
        with suppress(OSError):
            for entry in os.scandir(self.folder):
                if entry.name.endswith(".py") or os.path.isfile(f"{entry.path}/__init__.py"):
                    stems.add(entry.name.removesuffix(".py"))
        stems -= DEPENDENCIES
        names = {module_name(it) for it in stems if not _is_part_of_interpreter(it)}
        return frozenset(names | {self.main.partition(".")[0]}) - {"", "__main__"}

    def local_name(self, imported: str) -> str:
        """The module that `import imported` means in the model's code.

        A model called random.py that imports `random` can only mean the standard one.
        """
        private = PRIVATE + imported.partition(".")[0]
        shadowed = private in self.names and private != self.main
        return PRIVATE + imported if shadowed else imported

    def get(self, name: str, folders: Iterable[str | Path] | None = None) -> ModuleFile | None:
        """The source of a module, if it is here, or else in `folders`."""
        if name not in self._read:
            parts = name.removeprefix(PRIVATE).split(".")
            if folders is None:
                if not self._is_here(name.partition(".")[0]):
                    return None
                folders = [self.folder.joinpath(*parts[:-1])]
            for folder in folders:
                for file in (
                    Path(folder, parts[-1], "__init__.py"),
                    Path(folder, f"{parts[-1]}.py"),
                ):
                    if os.path.isfile(file):
                        return self._read.setdefault(name, self._source_at(file))
        return self._read.get(name)

    def _is_here(self, top: str) -> bool:
        return top in self.names or self.is_plain_folder(top)

    def is_plain_folder(self, name: str) -> bool:
        """Whether `name` is a folder with no __init__.py, which counts if nothing else has it."""
        if self.only or name in self.names or not os.path.isdir(self.folder / name):
            return False
        if name in DEPENDENCIES or name in sys.stdlib_module_names or is_library_module(name):
            return False
        spec = PathFinder.find_spec(name)
        return not (spec and spec.origin)

    def _source_at(self, file: Path) -> ModuleFile:
        inside = file.is_relative_to(self.folder)
        name = file.relative_to(self.folder) if inside else file.absolute()
        content = file.read_bytes()
        if file.suffix.lower() == ".ipynb":
            return ModuleFile(name.as_posix(), code_cells(file, content).encode(), content)
        return ModuleFile(name.as_posix(), content)

    def set_main_code(self, text: bytes) -> None:
        """Run `text` in place of the code of the model's own file."""
        old = self._read[self.main]
        self._read[self.main] = ModuleFile(old.file, text, old.original or old.text)
        vars(self).pop("used", None)

    def path(self, source: ModuleFile) -> str:
        """Where a module's file is on this machine."""
        return str(self.folder / source.file)

    @property
    def main_file(self) -> str:
        """Where the model's own file is, or nothing for a notebook's cell."""
        return self.path(self._read[self.main]) if self.main else ""

    @cached_property
    def used(self) -> dict[str, ModuleFile]:
        """The model's module, and all that it imports from here, directly or not."""
        used: dict[str, ModuleFile] = {}
        waiting = [*self.also, self.main]
        while waiting:
            name = waiting.pop()
            if "." in name:
                waiting.append(name.rpartition(".")[0])
            if name not in used and (source := self.get(name)):
                used[name] = source
                for node in ast.walk(source.parse()):
                    waiting += self._imported_by(node, name)
        return used

    def _imported_by(self, node: ast.AST, module: str) -> Iterator[str]:
        if isinstance(node, ast.Import):
            yield from (self.local_name(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = self.origin(node, module)
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Call) and dotted(node.func).endswith(_IMPORTERS):
            named = node.args and isinstance(node.args[0], ast.Constant)
            yield from [str(node.args[0].value)] if named else sorted(self.names)  # type: ignore[attr-defined]

    def origin(self, node: ast.ImportFrom, module: str) -> str:
        """The full name of the module that a `from` statement in `module` imports from."""
        if not node.level:
            return self.local_name(node.module or "")
        parts = module.split(".")
        package = parts[: len(parts) - node.level + self._read[module].is_package]
        return ".".join([*package, *filter(None, [node.module])])

    def mention(self, word: bytes) -> bool:
        """Whether `word` appears in any module that the model uses."""
        return any(word in source.text for source in self.used.values())

    def files(self) -> dict[str, bytes]:
        """What a machine without the folder needs to run the model."""
        if self.only:
            return {}
        inside = [it for it in self.used.values() if not os.path.isabs(it.file)]
        return {it.file: it.original or it.text for it in inside}

    def relocate(self, folder: Path) -> None:
        """Move to `folder`, unless this machine has the original, with its data files."""
        try:
            stay = all((self.folder / it).read_bytes() == text for it, text in self.files().items())
        except OSError:
            stay = False
        if not stay:
            self.folder = folder


_IMPORTERS = ("import_module", "__import__")


def _is_part_of_interpreter(name: str) -> bool:
    return bool(BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name))
