"""Fills the report's templates. Whatever they are given is escaped, unless it is marked safe."""

from __future__ import annotations

import platform
from importlib import metadata

import jinja2

from simroot.core.result_data import ResultData
from simroot.core.summary_data import EvaluationData, SweepData
from simroot.display import charts, content
from simroot.display.digits import counted, percent
from simroot.display.notebook import table_html
from simroot.display.text import one_line, visible
from simroot.display.views import summary_view, view_of

#: The packages whose versions can change the numbers of a run.
PACKAGES = ("simroot", "simpy", "numpy", "scipy")


def render(run: ResultData | EvaluationData | SweepData) -> str:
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
        "savings": run._details.variance_reduction,
        "versions": _versions(),
    }
    if not isinstance(run, ResultData):
        summary = summary_view(run)
        parts = {"view": summary, "opening": summary.opening(), "tables": summary.by_output()}
        return environment.get_template("summary.html").render(shared | parts)
    view = view_of(run)
    common = {
        "opening": view.opening(),
        "verdict": view.verdict(),
        "tables": view.tables(),
        "method": run._details.method,
    }
    return environment.get_template(view.template).render(shared | common | view.sections())


def _versions() -> str:
    versions = []
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:  # run from a folder, without being installed
            versions.append(f"{package} (version unknown)")
    system = f"{platform.system()} {platform.machine()}"
    return f"{', '.join(versions)}, Python {platform.python_version()} on {system}"
