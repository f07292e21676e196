"""Fills the report's templates. Whatever they are given is escaped, unless it is marked safe."""

from __future__ import annotations

import platform
from importlib import metadata
from typing import Any, NamedTuple

import jinja2

from simroot.core.result_data import ResultData
from simroot.core.summary_data import SweepData
from simroot.display import charts, content, wording
from simroot.display.digits import counted, percent
from simroot.display.notebook import table_html
from simroot.display.text import one_line, visible

#: The packages whose versions can change the numbers of a run.
PACKAGES = ("simroot", "simpy", "numpy", "scipy")
#: Parameters named for one output; the rest are counted.
MOST_MOVERS = 4


class Movers(NamedTuple):
    """The parameters that move one output most, with their signed shares."""

    shares: list[tuple[str, float]]
    others: int

    @property
    def several(self) -> bool:
        return len(self.shares) > 1


def render(run: ResultData | SweepData) -> str:
    """The report's HTML."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simroot.display"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted, one_line=one_line, table=table_html, visible=visible
    )
    shared = {
        "run": run,
        "command": run._details.command,
        "confidence": percent(run.confidence),
        "cost": content.cost(run),
        "most_charts": charts.MOST_CHARTS,
        "versions": _versions(),
    }
    if isinstance(run, SweepData):
        return environment.get_template("sweep.html").render(shared | _sweep_parts(run))
    return environment.get_template("result.html").render(shared | _result_parts(run))


def _result_parts(result: ResultData) -> dict[str, Any]:
    movers = {name: _movers(shares) for name, shares in result._details.effects.items()}
    return {
        "opening": wording.result_opening(result),
        "verdict": content.verdict(result),
        "has_root": content.has_root(result),
        "tables": content.result_tables(result),
        "outputs": charts.curve_charts(result),
        "convergence": charts.convergence_charts(result),
        "movers": {name: found for name, found in movers.items() if found.shares},
        "method": result._details.method,
    }


def _sweep_parts(sweep: SweepData) -> dict[str, Any]:
    tables = content.sweep_tables(sweep)
    return {
        "opening": wording.sweep_opening(sweep),
        "tables": tables,
        "charts": {
            name: charts.sweep_chart(sweep, name) for name in list(tables)[: charts.MOST_CHARTS]
        },
    }


def _movers(shares: dict[str, float]) -> Movers:
    known = [(name, share) for name, share in shares.items() if abs(share) > 0]
    known.sort(key=lambda item: -abs(item[1]))
    return Movers(known[:MOST_MOVERS], len(known[MOST_MOVERS:]))


def _versions() -> str:
    versions = []
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:  # run from a folder, without being installed
            versions.append(f"{package} (version unknown)")
    system = f"{platform.system()} {platform.machine()}"
    return f"{', '.join(versions)}, Python {platform.python_version()} on {system}"
