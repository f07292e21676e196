"""Puts an answer into plain sentences, for a reader who will not look at a table."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from simroot.core.result_data import ResultData
from simroot.core.summary_data import EvaluationData, Row, SweepData
from simroot.core.targets import MET, MISSED, UNCLEAR, Sense, read_target
from simroot.display.content import Run, has_root, setting, telling_outputs
from simroot.display.digits import counted, in_words, is_exact, number, percent, rounded
from simroot.display.text import one_line

#: One sentence can name this many values; more are left to the table.
FEW = 3
#: How a sentence ends, for each verdict on a neighbour.
VERDICTS = {
    MET: "which meets the target",
    MISSED: "which misses the target",
    UNCLEAR: "too close to the target to call",
    "above": "above the target",
    "below": "below the target",
}


class Opening(NamedTuple):
    """How a report begins: the answer, then how sure it is."""

    headline: str
    details: list[str]


def result_opening(result: ResultData) -> Opening:
    """The answer with its uncertainty, or why there is none."""
    if result.status == "jump":
        headline = "No value meets the target exactly: the model jumps over it."
        return Opening(headline, [result.message, "The figures below show where the jump is."])
    if not has_root(result):
        reading = "The figures below show where the search stopped. They are not an answer."
        return Opening(_obstacle(result), [result.message, reading])
    if result.converged:
        return Opening(_advice(result), [_uncertainty(result), *_outputs_nearby(result)])
    if not all(map(math.isfinite, [*result.outputs.values(), *result.half_width])):
        return Opening("The run ended before it found an answer.", [result.message])
    best = _values(result, "=") if len(result.params) <= FEW else "in the table below"
    headline = f"The run ended early. The best estimate so far is {best}."
    details = [_uncertainty(result), *_outputs_nearby(result), result.message]
    return Opening(headline, list(dict.fromkeys(details)))


def evaluation_opening(evaluation: EvaluationData) -> Opening:
    """Where the model was run, and its first outputs."""
    params, place = evaluation.params, vars(evaluation)
    where = f" at {setting(params, params)}" if 0 < len(params) <= FEW else ""
    names = list(evaluation.outputs)[:FEW]
    details = [f"{one_line(name)} is {_reading(evaluation, place, name)}." for name in names]
    return Opening(f"The model's outputs{where}", details)


def sweep_opening(sweep: SweepData) -> Opening:
    """What the sweep varied, and what that did to the outputs that matter most."""
    first, last = sweep.rows[0], sweep.rows[-1]
    outputs = [name for name in first["outputs"] if name in last["outputs"]]
    chosen = [name for name in outputs if name in sweep.targets] or outputs
    subject = _listed(map(one_line, chosen)) if 0 < len(chosen) <= FEW else "the outputs"
    ends = [first, last] if len(sweep.rows) > 1 else [first]
    details = []
    for name in chosen[:FEW]:
        at = [
            f"{_reading(sweep, row, name)} at {setting(row['params'], sweep.over)}" for row in ends
        ]
        details.append(f"{one_line(name)} is {_listed(at)}.{_where_met(sweep, name)}")
    verb = "changes" if len(chosen) == 1 else "change"
    return Opening(f"How {subject} {verb} with {_listed(map(one_line, sweep.over))}", details)


def _obstacle(result: ResultData) -> str:
    alone = len(result.targets) == 1
    if result.status == "flat":
        subject = "the target does" if alone else "the targets do"
        return f"No single answer: {subject} not pin down {_parameters(result)}."
    if alone:
        return f"No answer: {_targets(result)} cannot be reached."
    return "No answer: at least one target cannot be reached."


def _advice(result: ResultData) -> str:
    if len(result.params) > FEW:
        values = f"Set the {len(result.params)} parameters to the values in the table below"
    else:
        values = f"Set {_values(result, 'to')}"
    whole = all(isinstance(value, int) for value in result.params.values())
    aim = "come nearest to" if whole and _has_equality(result) else "meet"
    return f"{values} to {aim} {_targets(result)}."


def _uncertainty(result: ResultData) -> str:
    sure = f"With {percent(result.confidence)} confidence"
    exact = [name for name, x in result.params.items() if is_exact(x, result.intervals[name])]
    if len(exact) == len(result.params):
        if result.converged and any(result.neighbours.values()):
            return f"{sure}, {_why_this_integer(result)}."
        return result.message  # it says whether the model has no noise or the answer is a bound
    if len(result.params) > FEW:
        return f"{sure} for each on its own, the exact value is in its interval{_widest(result)}."
    clauses = []
    for name, value in result.params.items():
        shown = rounded(value, result.intervals[name])
        subject = one_line(name) if len(result.params) > 1 else "the exact answer"
        between = shown.interval.replace(" to ", " and ")
        clauses.append(f"{subject} is {shown.value if name in exact else f'between {between}'}")
    sentence = f"{sure}, {'; '.join(clauses)}."
    if not _has_equality(result) and all(
        x in result.intervals[name] for name, x in result.params.items()
    ):
        sentence += " The safe end is the one given."
    return sentence


def _has_equality(result: ResultData) -> bool:
    return any(target.sense is Sense.EQUAL for target in result._requirements.values())


def _why_this_integer(result: ResultData) -> str:
    if _has_equality(result):
        return "no whole number beside it comes nearer"
    if len(result.params) == 1:
        return "that is the tightest whole number that does"
    return "none of them can be tightened by one"


def _widest(result: ResultData) -> str:
    """A sentence on the widest interval as a share of its value, if that is informative."""
    shares = [
        max(value - low, high - value) / abs(value) if value else math.inf
        for value, (low, high) in zip(
            result.params.values(), result.intervals.values(), strict=True
        )
    ]
    if not all(share < 1 for share in shares):
        return ""
    return f". The widest reaches {number(100 * max(shares), 2)}% from its estimate"


def _outputs_nearby(result: ResultData) -> list[str]:
    """For whole numbers, what the answer gives and what one more or fewer would."""
    if not result.neighbours or len(result.params) > FEW:
        return []
    sentences = []
    if len(result.outputs) <= FEW:
        achieved = [f"{one_line(y)} is {_reading(result, vars(result), y)}" for y in result.outputs]
        sentences.append(f"With {_values(result, '=')}, {_listed(achieved)}.")
    for parameter, neighbours in result.neighbours.items():
        for neighbour in neighbours:
            verdicts = telling_outputs(result, parameter, neighbour)
            failing = {y: found for y, found in verdicts.items() if found == MISSED} or verdicts
            clauses = [
                f"{one_line(y)} is {_reading(result, neighbour, y)}, {VERDICTS[verdict]}"
                if verdict in VERDICTS
                else f"{one_line(y)} is {verdict}"
                for y, verdict in failing.items()
            ]
            where = f"{one_line(parameter)} = {neighbour['value']}"
            sentences.append(f"With {where}, {'; '.join(clauses)}.")
    return sentences


def _where_met(sweep: SweepData, output: str) -> str:
    if output not in sweep.targets or not (target := sweep._requirements[output]).sense:
        return ""
    verdicts = [target.verdict(row["output_intervals"][output]) for row in sweep.rows]
    met = [row for row, verdict in zip(sweep.rows, verdicts, strict=True) if verdict == MET]
    where = "every point" if met else "no point"
    if 0 < len(met) < len(sweep.rows):
        tightest = min(met, key=lambda row: abs(row["outputs"][output] - target.level))
        where = f"{len(met)} of the {len(sweep.rows)} points, most narrowly at "
        where += setting(tightest["params"], sweep.over)
    sentences = f" The target, {in_words(target)}, is clearly met at {where}."
    if unclear := verdicts.count(UNCLEAR):
        first = setting(sweep.rows[verdicts.index(UNCLEAR)]["params"], sweep.over)
        where = first if unclear == 1 else f"{unclear} points"
        sentences += f" It is too close to call at {where}."
    return sentences


def _reading(run: Run, place: Mapping[str, Any] | Row, output: str) -> str:
    low, high = place["output_intervals"][output]
    value, interval = rounded(place["outputs"][output], (low, high))
    return f"{value} ({percent(run.confidence)} interval {interval})" if low < high else value


def _values(result: ResultData, link: str) -> str:
    return _listed(
        f"{one_line(name)} {link} {rounded(value, result.intervals[name]).value}"
        for name, value in result.params.items()
    )


def _parameters(result: ResultData) -> str:
    if len(result.params) > FEW:
        return f"all {counted(len(result.params), 'parameter')}"
    return _listed(map(one_line, result.params))


def _targets(result: ResultData) -> str:
    if len(result.targets) == 1:
        ((name, target),) = result.targets.items()
        return f"the target of {in_words(read_target(name, target))} for {one_line(name)}"
    return "both targets" if len(result.targets) == 2 else f"all {len(result.targets)} targets"


def _listed(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last
