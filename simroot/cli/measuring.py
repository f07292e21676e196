"""What evaluate, sweep and compare do with their flags, and the exit status that each earns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from simroot.api.compare import compare as compare_model
from simroot.api.evaluate import evaluate as evaluate_model
from simroot.api.sweep import sweep as sweep_model
from simroot.cli.answers import deliver
from simroot.cli.exits import Exit
from simroot.cli.files.scenario_table import read_scenarios
from simroot.cli.flags import read_over
from simroot.cli.question import DESTINATIONS, Question
from simroot.cli.scenario_values import add_scenario, read_scenario_flags
from simroot.cli.settings import Settings, without


def evaluate(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Run the model at one set of values. `typed` is the command line, word by word."""
    question = Question(flags, adapt=lambda config: _adapt(config, "evaluate", flags))
    return _answer(evaluate_model, question, typed)


def sweep(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Sweep the model over the values in the --over flags, or else in the config file."""
    over = read_over(flags.pop("over"))

    def adapt(config: Settings) -> None:
        over.update({} if over else config.over)
        if not over:
            raise ValueError(
                "Say what to vary, with --over NAME=LOW:HIGH:STEP or --over NAME=12,13,14."
            )
        config.fixed = without(config.fixed, over)
        _adapt(config, "sweep", flags)

    return _answer(sweep_model, Question(flags, adapt=adapt), typed, over=over)


def compare(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Compare the config file's scenarios, and then those of the flags in the order typed."""
    # click lists the flags in the order in which they were typed.
    flags_first = list(flags).index("scenario") < list(flags).index("scenarios")
    typed_scenarios = read_scenario_flags(flags.pop("scenario"))

    def adapt(config: Settings) -> None:
        _adapt(config, "compare", flags)
        path = flags["scenarios"] or config.options.get("scenarios")
        table = read_scenarios(path) if path else Settings()
        typed_first = flags_first and flags["scenarios"]
        for source in (typed_scenarios, table) if typed_first else (table, typed_scenarios):
            for name, values in source.scenarios.items():
                add_scenario(config, name, values, source.scenario_places[name])
            config.notices += source.notices
        config.places |= table.places
        config.encoding_guessed |= table.encoding_guessed
        if not config.scenarios:
            raise ValueError(
                "Say what to compare, with --scenario today --scenario 'extra nurse: nurses=3', "
                "or with --scenarios FILE."
            )

    return _answer(compare_model, Question(flags, adapt=adapt), typed)


def _answer(verb: Callable[..., Any], question: Question, typed: list[str], **more: Any) -> Exit:
    answer = question.ask(verb, **more)
    deliver(answer, question.options, typed)
    return Exit.DONE if answer.converged else Exit.NOT_CONVERGED


def _adapt(config: Settings, command: str, flags: dict[str, Any]) -> None:
    """Drop the options that the file has for another command, and those that a flag replaces."""
    owner = _written_for(config)
    dropped: list[str] = []
    if owner != command and (owner or command == "sweep"):
        dropped += DESTINATIONS  # They hold that command's answer.
    if owner == "calibrate" and command == "sweep":
        dropped += ["rtol", "max_replications", "max_time"]
    if left := [key for key in dropped if key in config.options and not flags.get(key)]:
        config.notices.append(f"{command} leaves out {', '.join(left)} of {flags['config']}.")
    if not any(flags.get(key) or config.options.get(key) for key in ("minimize", "maximize")):
        dropped += ["rtol"] * bool(flags["replications"]) + ["replications"] * bool(flags["rtol"])
    config.options = without(config.options, dropped)


def _written_for(config: Settings) -> str | None:
    if config.scenarios or "scenarios" in config.options:
        return "compare"
    if config.over:
        return "sweep"
    solves = config.targets or config.tolerances or config.options.keys() & {"tol", "method"}
    return "calibrate" if solves and "replications" not in config.options else None
