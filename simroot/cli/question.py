"""Puts the flags, the files and the model together into one call of `simroot.api`."""

from __future__ import annotations

import functools
import inspect
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TypeVar

from simroot.adapter import bind, declaration_of, load
from simroot.cli.files.config import read_config
from simroot.cli.files.destinations import check_destinations, files_of_model
from simroot.cli.files.spelling import located, respell
from simroot.cli.files.table import read_table
from simroot.cli.flags import read_flags
from simroot.cli.settings import Settings
from simroot.cli.stdio import say
from simroot.core.names import UnknownName, within
from simroot.core.parameters import ParamChange
from simroot.display.report import check_report
from simroot.study.loading_limits import limited_loading
from simroot.study.runs import Resources

Answer = TypeVar("Answer")

#: The options that name a file to read, and a file to write.
SOURCES = ("config", "table", "scenarios", "data")
DESTINATIONS = ("checkpoint", "csv", "report")
#: What is left of --max-time when loading has used it all, as a verb refuses zero.
LEAST_SECONDS = 1e-3


class Question:
    """All that a command was asked. `adapt` changes the config file's settings to suit it."""

    def __init__(
        self,
        flags: dict[str, Any],
        needs_target: bool = False,
        adapt: Callable[[Settings], None] | None = None,
    ) -> None:
        self._needs_target = needs_target
        config = read_config(flags["config"]) if flags["config"] else Settings()
        if adapt:
            adapt(config)
        table = flags["table"] or config.options.get("table")
        #: From the weakest to the strongest.
        self._sources = [config, read_table(table) if table else Settings(), *read_flags(flags)]
        self.options = self._settings().options
        if "model" not in self.options:
            raise ValueError(
                "Name the model: FILE, FILE:NAME or package.module:NAME, after the "
                'command or as model = "..." in --config.'
            )
        # The model may change the current folder.
        for key in (*SOURCES, *DESTINATIONS):
            if key in self.options:
                self.options[key] = self.options[key].absolute()

    def ask(self, function: Callable[..., Answer], **more: Any) -> Answer:
        """Load the model, and call `function` on it with the settings that it takes."""
        settings = self._settings()
        self._tell(settings.notices)
        options = self.options
        outputs = {f"--{key}": options[key] for key in DESTINATIONS if key in options}
        inputs = {options[key]: f"the --{key} file" for key in SOURCES if key in options}
        check_destinations(outputs, inputs)
        if "report" in options:
            check_report(options["report"])
        with redirect_stdout(sys.stderr):
            with self.loading():
                model = load(options["model"], settings.outputs or None, options.get("run"))
            given = [settings.fixed, *settings.scenarios.values()]
            values = [value for each in given for value in each.values()]
            used = files_of_model(declaration_of(model).file, values)
            check_destinations(outputs, used)
            return self._call(function, model, more)

    @contextmanager
    def loading(self, runs: int = 1) -> Iterator[None]:
        """Run the model's file, up to `runs` times, within the limits. It counts for --max-time."""
        began, max_time = time.monotonic(), self.options.get("max_time")
        limits = Resources.checked(1, None, self.options.get("timeout"), max_time)
        timeout = limits.timeout and runs * limits.timeout
        with limited_loading(limits.deadline, timeout, not self.options.get("quiet")):
            yield
        if max_time:
            self.options["max_time"] = max(max_time - (time.monotonic() - began), LEAST_SECONDS)

    def _call(self, function: Callable[..., Answer], model: Any, more: dict[str, Any]) -> Answer:
        """Call `function`, and again each time that a file's name for something can be mended."""
        while True:
            try:
                arguments = self._arguments(model)
                taken = arguments.keys() & inspect.signature(function).parameters
                return function(**{key: arguments[key] for key in taken}, **more)
            except UnknownName as error:
                notices = [text for source in self._sources for text in respell(source, error)]
                if not notices:
                    raise located(self._sources, error) from None
                self._tell(notices)

    def _settings(self) -> Settings:
        return functools.reduce(Settings.overridden_by, self._sources)

    def _arguments(self, model: Any) -> dict[str, Any]:
        """The settings under the names of `calibrate`'s arguments."""
        settings = self._settings()
        params = {name: ParamChange(**fields) for name, fields in settings.params.items()}
        targets = self._targets(settings, declaration_of(model).targets)

        def by_name(option: str, named: dict[str, float], kind: str) -> Any:
            """An option's `named` values, with its general one for the other params or targets."""
            general = self.options.get(option)
            if general is None or not named:
                return named or general
            seed_arg = self.options.get("seed_arg")
            binding = bind(model, params, targets, fixed=settings.fixed, seed_arg=seed_arg)
            return dict.fromkeys(getattr(binding, kind), general) | named

        return self.options | {
            "model": model,
            "params": params,
            "targets": targets,
            "fixed": settings.fixed,
            "constraints": settings.constraints,
            "scenarios": settings.scenarios,
            "tol": by_name("tol", settings.tolerances, "params"),
            "margin": by_name("margin", settings.margins, "targets"),
            "executor": self.options.get("scheduler"),
            "progress": not self.options.get("quiet"),
        }

    def _targets(self, settings: Settings, declared: Collection[str]) -> dict[str, Any]:
        """The targets, less those that one source set and another dropped, unknown to the model."""
        given = [
            name
            for source in self._sources
            for name, level in source.targets.items()
            if level is not None
        ]
        known = list(dict.fromkeys([*declared, *given]))
        drops = [name for name, level in settings.targets.items() if level is None]
        for dropped in drops:
            if not any(within(name, dropped) for name in known):
                raise UnknownName("target", dropped, known, "Only a target can be dropped.")
        left = [name for name in declared if not any(within(name, drop) for drop in drops)]
        if self._needs_target and drops and not left and len(drops) == len(settings.targets):
            raise ValueError(
                f"There is no target left: --drop-target (or false in a file) removed "
                f"{', '.join(known)}. Keep one, or add another with --target."
            )

        def settled(dropped: str) -> bool:
            ours, theirs = (any(within(it, dropped) for it in names) for names in (given, declared))
            return ours and not theirs

        targets = settings.targets.items()
        return {name: level for name, level in targets if level is not None or not settled(name)}

    def _tell(self, notices: list[str]) -> None:
        if notices and not self.options.get("quiet"):
            say("\n".join(notices))
