"""What `simroot check` adds on the command line: the entry point, and the command to type next."""

from __future__ import annotations

import json
import math
import re
from typing import Any

from simroot.adapter.discovery import EntryPoint
from simroot.core.parameters import is_number
from simroot.core.summary_data import Check

#: With any of these flags the user has said how to run the model, so nothing is looked for.
DECIDING_FLAGS = (
    *("run", "param", "bounds", "integer", "set", "output", "seed_arg"),
    *("target", "at_most", "at_least", "config", "table"),
)
#: What a model's users most often set a limit on, and what only says how long or often it runs.
_USUAL_TARGET = re.compile("wait|queue|delay|q_time|q time", re.IGNORECASE)
_RUN_CONTROL = re.compile(
    "duration|period|warm|until|horizon|runs|reps|replications|sim_?time|streams", re.IGNORECASE
)


def with_entry_point(flags: dict[str, Any], entry: EntryPoint) -> dict[str, Any]:
    """The flags that a user would type for `entry`. Its numbers are parameters, to be tried."""
    numbers = {name: it for name, it in entry.arguments.items() if is_number(it)}
    return flags | {
        "model": entry.reference,
        "param": [f"{name}={it!r}" for name, it in numbers.items()],
        "integer": [name for name, it in numbers.items() if isinstance(it, int)],
        "bounds": [f"{name}={_least(it)}:" for name, it in numbers.items() if it > 0],
        "set": [f"{name}={it!r}" for name, it in entry.arguments.items() if name not in numbers],
        "output": [f"{name}={it}" for name, it in entry.outputs.items()],
    }


def next_command(trial: Check, typed: list[str], file: str, entry: EntryPoint) -> list[str]:
    """The words of a command that calibrates the model, or none if `trial` has no example.

    It repeats what was `typed`, with `entry` in place of `file`. Where that lacks a parameter or
    a target, it gains a parameter and an output that was seen to respond to it.
    """
    program, _, *words = typed
    words = [entry.reference if it == file else it for it in words if it != "--json"]
    given = {} if entry.arguments else trial.params
    options = given or trial.params | trial.candidates
    pairs = _pairs(trial, options)
    if not pairs:
        return []
    if not given:
        name = pairs[0][0]
        words += _parameter_flags(name, options[name], entry.arguments)
        given = {name: options[name]}
    targeted = list(trial.targets)
    for name in list(given)[len(targeted) :]:
        if output := next((out for it, out in pairs if it == name and out not in targeted), None):
            targeted.append(output)
            if output in entry.outputs:
                words += ["--output", f"{output}={entry.outputs[output]}"]
            words += _target_flags(trial, name, output, integer="--integer" in words)
    return [program, "calibrate", *words]


def _pairs(trial: Check, parameters: dict[str, float]) -> list[tuple[str, str]]:
    """Each parameter with each output, the best example of a calibration first."""

    def rank(pair: tuple[str, str]) -> tuple[bool, ...]:
        parameter, output = pair
        effect = trial.effects.get(output, {}).get(parameter, 0)
        is_capacity = isinstance(parameters[parameter], int) and effect < 0
        controls_run, is_usual = _RUN_CONTROL.search(parameter), _USUAL_TARGET.search(output)
        is_fixed = output not in trial.variance_removed  # with no noise, it may echo an input
        return is_fixed, not effect, bool(controls_run), not is_usual, not is_capacity

    outputs = [name for name, mean in trial.outputs.items() if math.isfinite(mean)]
    return sorted(((name, output) for name in parameters for output in outputs), key=rank)


def _parameter_flags(name: str, value: float, arguments: dict[str, Any]) -> list[str]:
    """The flags that make `name` the one parameter, and hold the other required `arguments`."""
    value = arguments.get(name, value)
    words = ["--param", f"{name}={value!r}"]
    words += ["--integer", name] if isinstance(value, int) else []
    words += ["--bounds", f"{name}={_least(value)}:"] if value > 0 else []
    for other, held in arguments.items():
        # Double quotes stay readable inside the shell's single ones.
        written = json.dumps(held, ensure_ascii=False) if isinstance(held, str) else repr(held)
        words += ["--set", f"{other}={written}"] if other != name else []
    return words


def _target_flags(trial: Check, parameter: str, output: str, integer: bool) -> list[str]:
    """A target near today's mean. A limit stays clear of it, or it would be too close to call."""
    level, effect = trial.outputs[output], trial.effects.get(output, {}).get(parameter, 0)
    level += min(abs(effect), abs(level)) / 2 if integer else 0
    return ["--at-most" if integer else "--target", f"{output}={float(f'{level:.3g}'):g}"]


def _least(value: float) -> str:
    """A lower bound for something positive, such as a count or a rate, which may have to be."""
    return "1" if isinstance(value, int) else f"{value / 10:.1g}"
