"""Which view shows which kind of result."""

from __future__ import annotations

from simroot.core.result_data import ResultData
from simroot.display.result_view import ResultView


def view_of(result: ResultData) -> ResultView:
    """The view for the verb that gave `result`."""
    return ResultView(result)
