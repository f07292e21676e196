"""Refusing a model whose outputs are only the values that they have before it is simulated."""

from __future__ import annotations

from collections.abc import Sequence

from simroot.core.names import WrongName, listed
from simroot.core.notices import Code
from simroot.running import Outcome
from simroot.study.repeatability.references import differing
from simroot.study.runs import Call

#: This many names are enough to recognise the outputs by.
MOST_NAMED = 3


def refuse_placeholders(
    calls: Sequence[Call], outcomes: Sequence[Outcome], needs: list[str]
) -> None:
    """Raise an error if no replication of a trial processed an event, and no output varied.

    Only the outputs that the targets need count, or without targets, all but echoes of the inputs.
    """
    finished = [it for it in outcomes if it.outputs]
    advice = [[it.text for it in each.notices if it.code is Code.NO_EVENTS] for each in finished]
    if not all(advice):
        return
    first, (values, seed) = finished[0].outputs[0], calls[0]
    names = needs or [
        name
        for name, output in first.items()
        if not (isinstance(output, float) and output and output in (seed, *values.values()))
    ]
    if not any(differing(first, it.outputs[0], names) for it in finished):
        which = f" ({listed(names, MOST_NAMED)})" if names else ""
        raise WrongName(
            "The model has a SimPy environment, but no replication processed an event, and its "
            f"outputs never varied{which}: they are placeholders. {advice[0][0]}"
        )
