"""Fills the report's templates. Whatever they are given is escaped, unless it is marked safe."""

from __future__ import annotations

import platform
from importlib import metadata
from typing import Any

import jinja2

from simroot.core.result_data import ResultData
from simroot.core.summary_data import SweepData
from simroot.display import charts, content, wording
from simroot.display.digits import counted, percent
from simroot.display.notebook import table_html
from simroot.display.text import one_line, visible
from simroot.display.views import view_of

#: The packages whose versions can change the numbers of a run.
PACKAGES = ("simroot", "simpy", "numpy", "scipy")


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
    view = view_of(run)
    common = {
        "opening": view.opening(),
        "verdict": view.verdict(),
        "tables": view.tables(),
        "method": run._details.method,
    }
    return environment.get_template(view.template).render(shared | common | view.sections())


def _sweep_parts(sweep: SweepData) -> dict[str, Any]:
    tables = content.sweep_tables(sweep)
    return {
        "opening": wording.sweep_opening(sweep),
        "tables": tables,
        "charts": {
            name: charts.sweep_chart(sweep, name) for name in list(tables)[: charts.MOST_CHARTS]
        },
    }


def _versions() -> str:
    versions = []
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:  # run from a folder, without being installed
            versions.append(f"{package} (version unknown)")
    system = f"{platform.system()} {platform.machine()}"
    return f"{', '.join(versions)}, Python {platform.python_version()} on {system}"
