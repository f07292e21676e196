"""What the tables say, as plain text cells. The terminal, notebook and report each lay them out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from simroot.core.result_data import ResultData
from simroot.core.summary_data import Check, ComparisonData, EvaluationData, Row, SweepData
from simroot.core.targets import MET, read_target
from simroot.display import savings
from simroot.display.digits import counted, duration, given, in_words, number, percent, rounded
from simroot.display.text import one_line

#: A neighbour shows all of its outputs if there are no more than this; otherwise those that count.
FEW_OUTPUTS = 3

Run = ResultData | EvaluationData | SweepData | Check


class Column(NamedTuple):
    """A column's heading, and whether it holds numbers, which line up on the right."""

    heading: str
    numeric: bool = True


class Table(NamedTuple):
    """Rows of text, under a caption if the headings need one."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]
    caption: str = ""


def verdict(result: ResultData) -> str:
    """The status of a run in a few words, to stand before its message."""
    if result.status in ("converged", "running"):
        return result.status.capitalize()
    if result.status == "interrupted":  # its message opens by saying so
        return "Not converged"
    return f"Not converged ({result.status})"


def has_root(result: ResultData) -> bool:
    """Whether the run located an answer. If not, `params` is only where the search stopped."""
    return result.status not in ("unreachable", "flat")


def cost(run: Run) -> str:
    """Replications, time and seed."""
    replications = counted(run.replications, "replication")
    if isinstance(run, ComparisonData):
        scenarios = counted(len(run.rows), "scenario")
        replications = f"{counted(run.total_replications, 'replication')} of {scenarios}"
    elif isinstance(run, SweepData):
        replications += f" at each of {counted(len(run.rows), 'point')}"
    return f"{replications} in {duration(run._details.seconds)}, seed {run.seed}"


def setting(params: Mapping[str, float], names: Iterable[str]) -> str:
    """Values that the user chose, such as "agents = 14, lines = 20"."""
    return ", ".join(f"{one_line(name)} = {_chosen(params[name])}" for name in names)


def result_tables(result: ResultData) -> list[Table]:
    """The parameters, the outputs, and for integers the outputs at the whole numbers beside."""
    interval = _interval_column(result)
    parameters = Table(
        [Column("parameter", False), Column("estimate"), interval],
        [_parameter_row(result, name) for name in result.params],
    )
    outputs = Table(
        [Column("output", False), Column("target"), Column("achieved"), interval],
        [_output_row(name, result.targets, vars(result)) for name in result.outputs],
    )
    return [table for table in (parameters, outputs, _neighbour_table(result)) if table.rows]


def evaluation_table(evaluation: EvaluationData) -> Table:
    """Each output, beside its target if any has one."""
    targets = evaluation.targets or {}
    rows = [_output_row(name, targets, vars(evaluation)) for name in evaluation.outputs]
    output, figures = Column("output", False), [Column("estimate"), _interval_column(evaluation)]
    if not targets:
        return Table([output, *figures], [[name, *cells] for name, _, *cells in rows])
    for cells, (name, interval) in zip(rows, evaluation.output_intervals.items(), strict=True):
        cells.append(read_target(name, targets[name]).verdict(interval) if name in targets else "")
    return Table([output, Column("target"), *figures, Column("verdict", False)], rows)


def sweep_tables(sweep: SweepData, labels: Sequence[str]) -> dict[str, Table]:
    """For each output, a row for each point: the values in `labels`, the mean and the change."""
    names = dict.fromkeys(name for row in sweep.rows for name in row["outputs"])
    return {name: _sweep_table(sweep, name, labels) for name in names}


def check_tables(check: Check) -> list[Table]:
    """The parameters and outputs that were found, and which moves which."""
    names = _distinct_outputs(check)
    parameters = Table(
        [Column("parameter", False), Column("value"), Column("role", False)],
        [
            [one_line(name), _chosen(value), "calibrated" if name in check.params else "available"]
            for name, value in (check.params | check.candidates).items()
        ],
    )
    outputs = Table(
        [Column("output", False), Column("target"), Column("mean"), _interval_column(check)],
        [_output_row(name, check.targets, vars(check)) for name in names],
    )
    effects = Table(
        [Column("parameter", False), Column("moves", False), Column("change per unit")],
        [
            [one_line(parameter), one_line(name), signed(number(slope, 2))]
            for name in names
            for parameter, slope in check.effects.get(name, {}).items()
        ],
        "What moves what",
    )
    shares = check.variance_removed
    removed = Table(
        [Column("output", False), Column("variance removed")],
        [[one_line(name), f"{shares[name]:.1%}"] for name in names if name in shares],
        "What common random numbers remove, on average over the parameters",
    )
    return [table for table in (parameters, outputs, effects, removed) if table.rows]


def check_findings(check: Check) -> dict[str, str]:
    """The rest of a check, each finding under its heading."""
    seeds = ["see the warning" if it in check.warnings else it for it in check.constant_seeds]
    findings = {
        "Repeatability": f"the model {check.repeatability}",
        "Constant seeds": " ".join(dict.fromkeys(seeds)) or "none seen",
        **_savings(check),
        "Time per replication": duration(check.seconds_per_replication),
        "Likely cost of calibrating": "unknown",
    }
    if check.likely_replications is not None:
        rough = counted(int(float(f"{check.likely_replications:.2g}")), "replication")
        time = "" if check.likely_seconds is None else f", {duration(check.likely_seconds)}"
        findings["Likely cost of calibrating"] = f"about {rough}{time}"
    return findings


def _distinct_outputs(check: Check) -> list[str]:
    """The outputs to show. Of a noisy figure that has several names, only the shortest is shown."""
    first: dict[object, str] = {}
    for name in sorted(check.outputs, key=len):
        low, high = check.output_intervals[name]
        figures = low, high, check.variance_removed.get(name), str(check.effects.get(name))
        is_noisy = low < check.outputs[name] < high
        first.setdefault(figures if is_noisy and name not in check.targets else name, name)
    return [name for name in check.outputs if name in first.values()]


def _savings(check: Check) -> dict[str, str]:
    findings, names = {}, _distinct_outputs(check)
    if check.synchronization:
        findings["Synchronisation"] = savings.describe_synchronization(check.synchronization, names)
    if check.out_of_step is not None and check.variance_removed:
        findings["Draws out of step"] = savings.describe_steps(check.out_of_step).rstrip(".")
    if gains := check.control_gains:
        shown = savings.first_few(gains, names)
        findings["Control variates"] = savings.describe_gains(shown).rstrip(".")
    return findings


def _interval_column(run: Run) -> Column:
    return Column(f"{percent(run.confidence)} interval")


def _parameter_row(result: ResultData, name: str) -> list[str]:
    value = result.params[name]
    cells = rounded(value, result.intervals[name]) if has_root(result) else (number(value), "none")
    return [one_line(name), *cells]


def _output_row(
    name: str, targets: Mapping[str, float | str], place: Mapping[str, Any]
) -> list[str]:
    target = in_words(read_target(name, targets[name])) if name in targets else ""
    estimate = rounded(place["outputs"][name], place["output_intervals"][name])
    return [one_line(name), target, *estimate]


def _neighbour_table(result: ResultData) -> Table:
    rows = []
    for parameter, neighbours in result.neighbours.items():
        for neighbour in neighbours:
            where = f"{one_line(parameter)} = {neighbour['value']}"
            for name, standing in telling_outputs(result, parameter, neighbour).items():
                rows.append([where, *_output_row(name, result.targets, neighbour), standing])
    columns = [Column("neighbour", False), Column("output", False), Column("target")]
    columns += [Column("achieved"), _interval_column(result), Column("verdict", False)]
    return Table(columns, rows)


def telling_outputs(
    result: ResultData, parameter: str, neighbour: Mapping[str, Any]
) -> dict[str, str]:
    """The verdict on each output that says why a neighbour is not the answer."""
    verdicts = {
        name: result._requirements[name].verdict(interval)
        for name, interval in neighbour["output_intervals"].items()
    }
    effects = result._details.effects
    telling = {
        name: standing
        for name, standing in verdicts.items()
        if standing != MET and (name not in effects or parameter in effects[name])
    }
    return telling if telling and len(verdicts) > FEW_OUTPUTS else verdicts


def _sweep_table(sweep: SweepData, output: str, labels: Sequence[str]) -> Table:
    interval = _interval_column(sweep)
    columns = [Column(one_line(name)) for name in labels]
    columns += [Column("estimate"), interval, Column("change"), interval]
    rows = [_sweep_row(row, output, labels) for row in sweep.rows]
    caption = one_line(output)
    if output in sweep.targets:
        target = sweep._requirements[output]
        caption += f" (target: {in_words(target)})"
        columns.append(Column("verdict", False))
        for cells, row in zip(rows, sweep.rows, strict=True):
            found = row["output_intervals"].get(output)
            cells.append(target.verdict(found) if found else "")
    return Table(columns, rows, caption)


def _sweep_row(row: Row, output: str, labels: Sequence[str]) -> list[str]:
    mean, change = ["", ""], ["", ""]
    if output in row["outputs"]:
        mean = list(rounded(row["outputs"][output], row["output_intervals"][output]))
    if output in row["differences"]:
        value, interval = rounded(row["differences"][output], row["difference_intervals"][output])
        change = [signed(value), interval]
    return [*(_chosen(row["params"][name]) for name in labels), *mean, *change]


def signed(text: str) -> str:
    """A number's text, with a plus sign if it is above zero."""
    return f"+{text}" if text[0].isdigit() and float(text) else text


def _chosen(value: Any) -> str:
    return given(value) if isinstance(value, float) else one_line(str(value))
