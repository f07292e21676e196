"""How a comparison is shown, and the sentences that say what differs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial

from simroot.core.names import listed
from simroot.core.summary_data import ComparisonData, ScenarioRow
from simroot.core.targets import MET, MISSED, UNCLEAR
from simroot.display import content
from simroot.display.content import Column, Table
from simroot.display.digits import number, percent
from simroot.display.sweep_view import SummaryView
from simroot.display.text import one_line, shortened
from simroot.display.wording import Opening

#: A sentence names this many scenarios or outputs, and counts the rest.
MOST_NAMED = 4
#: Characters of one name and its value in a table. The JSON and the CSV have them in full.
VALUE_LENGTH = 50


class ComparisonView(SummaryView):
    """The scenarios, then for each output a table and a plot of the changes from the first."""

    scope = "for one output at a time"

    def __init__(self, comparison: ComparisonData) -> None:
        self._comparison = comparison

    def opening(self) -> Opening:
        headline, *details = self._comparison.message.split("\n")
        return Opening(headline, details)

    def overview(self) -> list[Table]:
        comparison = self._comparison
        columns = [Column("scenario", False), Column("values", False), Column("replications")]
        rows = [
            [self._name(row), self._values(row), f"{row['replications']:,}"]
            for row in comparison.rows
        ]
        if comparison.rows[0]["verdict"]:
            columns.append(Column("limits", False))
            for cells, row in zip(rows, comparison.rows, strict=True):
                cells.append(str(row["verdict"]))
        return [Table(columns, rows)]

    def key(self) -> str:
        return (
            f"Each bar shows the change from {quoted([self._comparison.rows[0]['name']])}, and how "
            "sure it is. A grey bar reaches the dashed line of no change, so that scenario cannot "
            f"be told apart from it. {self._guarantee()}"
        )

    def by_output(self) -> dict[str, Table]:
        comparison, tables = self._comparison, {}
        # The overview has the verdict on a single limit, which leaves room for 80 columns here.
        end = 4 if len(comparison.targets) == 1 and comparison.rows[0]["verdict"] else None
        hidden = constant_outputs(comparison.rows) - set(comparison.targets)
        for output, table in content.sweep_tables(comparison, labels=()).items():
            if output in hidden:
                continue
            columns = [Column("scenario", False), *table.columns[:4], Column("percent")]
            rows = [
                [self._name(row), *cells[:4], percent_change(row, output), *cells[4:end]]
                for row, cells in zip(comparison.rows, table.rows, strict=True)
            ]
            tables[output] = Table([*columns, *table.columns[4:end]], rows, table.caption)
        return tables

    def chart(self, output: str) -> str:
        from simroot.display import charts, comparison_plot

        rows = comparison_plot.drawn_rows(self._comparison, output)
        draw = partial(comparison_plot.draw_changes, comparison=self._comparison, output=output)
        return charts.as_svg(draw, ascii(output), comparison_plot.size(rows)) if rows else ""

    def closing(self) -> str:
        return f"{self._guarantee()}\n{self._comparison.message}"

    def _guarantee(self) -> str:
        return (
            f"For each output, the intervals hold for all scenarios at once, with "
            f"{percent(self._comparison.confidence)} confidence."
        )

    def _name(self, row: ScenarioRow) -> str:
        return one_line(row["name"]) + (" (best)" if row["name"] == self._comparison.best else "")

    def _values(self, row: ScenarioRow) -> str:
        """The first scenario's values, and for any other those in which it differs."""
        first, values = self._comparison.rows[0], row["params"]
        settings = [
            shortened(content.setting(values, [name]), VALUE_LENGTH)
            for name in self._comparison.over
            if name in values
            and (row is first or repr(values[name]) != repr(first["params"].get(name)))
        ]
        return listed(settings, MOST_NAMED)


def constant_outputs(rows: Sequence[ScenarioRow]) -> set[str]:
    """The outputs that had one value throughout, such as a script's settings, unless all had."""
    first = rows[0]["outputs"]
    constant = {
        name
        for name, value in first.items()
        if all(tuple(row["output_intervals"].get(name, ())) == (value, value) for row in rows)
    }
    return constant if len(constant) < len(first) else set()


def percent_change(row: ScenarioRow, output: str) -> str:
    """A change from the first scenario such as "-32%", or nothing where that one may be zero."""
    change = row["percent_differences"].get(output, math.nan)
    return f"{content.signed(number(change, 2))}%" if math.isfinite(change) else ""


def direction(row: ScenarioRow, output: str) -> int | None:
    """1 or -1 if an output is shown to be above or below the first scenario's, else 0 or `None`."""
    low, high = row["difference_intervals"].get(output, (math.nan, math.nan))
    return (low > 0) - (high < 0) if low <= high else None


def difference_sentences(rows: Sequence[ScenarioRow], foremost: Iterable[str]) -> list[str]:
    """What differs from the first scenario and what does not, starting with `foremost` outputs."""
    first, *others = rows
    baseline = quoted([first["name"]])
    if not others:
        return [f"{baseline} is the only scenario, so there is nothing to compare it with."]
    constant = constant_outputs(rows)
    outputs = list(
        dict.fromkeys([*foremost, *(it for it in first["outputs"] if it not in constant)])
    )
    found = {name: {direction(row, name) for row in others} for name in outputs}
    moved = [name for name in outputs if found[name] & {1, -1}]
    sentences = [_sentence(name, baseline, others) for name in moved[:MOST_NAMED]]
    if moved[MOST_NAMED:]:
        sentences.append(f"There are also differences in {_joined(moved[MOST_NAMED:])}.")
    if same := [name for name in outputs if name not in moved and 0 in found[name]]:
        who = quoted([others[0]["name"]]) if len(others) == 1 else "The other scenarios"
        sentences.append(f"{who} cannot be told apart from {baseline} in {_joined(same, 'or')}.")
    return sentences or [f"No output could be compared with its value in {baseline}."]


def limit_sentences(rows: Sequence[ScenarioRow]) -> list[str]:
    """Which scenarios meet the limits, if there are any."""
    openings = {MET: "met by", MISSED: "missed by", UNCLEAR: "too close to call for"}
    groups = {it: [row["name"] for row in rows if row["verdict"] == it] for it in openings}
    parts = [f"{openings[verdict]} {quoted(names)}" for verdict, names in groups.items() if names]
    return [f"The limits are {'; '.join(parts)}."] if parts else []


def quoted(names: Sequence[str]) -> str:
    """Scenarios' names for a sentence."""
    return _joined([f'"{name}"' for name in names])


def _sentence(output: str, baseline: str, others: Sequence[ScenarioRow]) -> str:
    def with_size(row: ScenarioRow) -> str:
        size = percent_change(row, output) or content.signed(number(row["differences"][output], 2))
        return f'"{row["name"]}" ({size})'

    changes = [
        f"{word} in {_joined([with_size(row) for row in rows])}"
        for word, sign in (("lower", -1), ("higher", 1))
        if (rows := [row for row in others if direction(row, output) == sign])
    ]
    same = [row["name"] for row in others if direction(row, output) == 0]
    rest = f"; {quoted(same)} cannot be told apart from it" if same else ""
    return f"Against {baseline}, {one_line(output)} is {', and '.join(changes)}{rest}."


def _joined(items: Sequence[str], link: str = "and") -> str:
    if len(items) > MOST_NAMED + 1:
        items = [*items[:MOST_NAMED], f"{len(items) - MOST_NAMED:,} more"]
    *most, last = map(one_line, items)
    return f"{', '.join(most)} {link} {last}" if most else last
