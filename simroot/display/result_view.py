"""How a result is shown. A verb with more to show subclasses `ResultView`.

Plots load on first use, since they need the `report` extra and tables do not.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from simroot.core.result_data import ResultData
from simroot.display import content, wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Parameters named for one output; the rest are counted.
MOST_MOVERS = 4


class Movers(NamedTuple):
    """The parameters that move one output most, with their signed shares."""

    shares: list[tuple[str, float]]
    others: int

    @property
    def several(self) -> bool:
        return len(self.shares) > 1


class ResultView:
    """The parts of a calibration that the terminal, the notebook and the report lay out."""

    template = "result.html"

    def __init__(self, result: ResultData) -> None:
        self.result = result

    def verdict(self) -> str:
        """The status in a few words, to stand before the message."""
        return content.verdict(self.result)

    def tables(self) -> list[content.Table]:
        """The answer in figures."""
        return content.result_tables(self.result)

    def opening(self) -> wording.Opening:
        """The report's headline, and the sentences below it."""
        return wording.result_opening(self.result)

    def sections(self) -> dict[str, Any]:
        """What `template` needs besides the verdict, the tables and the opening."""
        from simroot.display import charts

        result = self.result
        movers = {name: _movers(shares) for name, shares in result._details.effects.items()}
        return {
            "has_root": content.has_root(result),
            "outputs": charts.curve_charts(result),
            "convergence": charts.convergence_charts(result),
            "movers": {name: found for name, found in movers.items() if found.shares},
        }

    def plot(self) -> Figure:
        """The figure of `Result.plot`."""
        from simroot.display.plots import plot_result

        return plot_result(self.result)


def _movers(shares: dict[str, float]) -> Movers:
    known = [(name, share) for name, share in shares.items() if abs(share) > 0]
    known.sort(key=lambda item: -abs(item[1]))
    return Movers(known[:MOST_MOVERS], len(known[MOST_MOVERS:]))
