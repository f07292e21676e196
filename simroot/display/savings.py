"""Words what common random numbers and control variates bought, for `check` and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from simroot.core.names import listed
from simroot.core.summary_data import Synchronization

#: The outputs that one sentence gives a figure for.
MOST_OUTPUTS = 5


def first_few(figures: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    """The figures of as many of the `names` as one sentence can hold."""
    return {name: figures[name] for name in [it for it in names if it in figures][:MOST_OUTPUTS]}


def describe_pairing(removed: Mapping[str, float], synchronized: bool) -> str:
    """What pairing the replications of two points did for a difference between them."""
    how = "Synchronised random numbers" if synchronized else "Shared seeds, not synchronised,"
    figures = listed([f"{share:.1%} for {name}" for name, share in removed.items()])
    return (
        f"{how} removed this much of the variance of a difference between two of the last "
        f"points tried, compared with independent replications: {figures}."
    )


def describe_synchronization(trial: Synchronization, outputs: Sequence[str]) -> str:
    """What synchronisation adds to sharing a seed, by a trial of both."""
    figures = [
        f"{share:.1%} for {name} ({trial['without'][name]:.1%} without it)"
        for name, share in first_few(trial["variance_removed"], outputs).items()
    ]
    return f"when {trial['parameter']} moves, the variance removed is {listed(figures)}"


def describe_steps(sources: list[str]) -> str:
    """Which lines draw other numbers when a parameter moves, and what to do about it."""
    if not sources:
        return "none seen."
    return (
        f"{listed(sources)}. Their numbers go to other uses when a parameter moves. To mend that, "
        "draw them where each customer or part is created, with synchronisation on."
    )


def describe_gains(gains: Mapping[str, float] | None) -> str:
    """What control variates did for each output. `gains` is `None` if they were turned off."""
    if gains is None:
        return "turned off."
    paid = [f"by {gain:.1f} for {name}" for name, gain in gains.items() if gain > 1]
    if not paid:
        return "not used, as they did not pay on this many replications."
    unused = [name for name, gain in gains.items() if gain <= 1]
    rest = f" They did not pay for {listed(unused)}." if unused else ""
    return f"they divided the variance {listed(paid)}.{rest}"
