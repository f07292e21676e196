"""For `check`: the warm-up of each list of observations, and what to do about it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from simroot.core.names import listed
from simroot.core.summary_data import WarmUp
from simroot.core.targets import Outputs
from simroot.stats.truncation import truncation_point

#: A shorter list has no halves and quarters to compare.
SHORTEST_SERIES = 20
#: With fewer replications than this, even an overloaded queue may show no significant drift.
ENOUGH_REPLICATIONS = 15
#: Lists are cut to one length. This share of them, the shortest, is left out first.
SHORTEST_SHARE = 0.1


def find_warm_ups(replications: Sequence[Outputs], names: Iterable[str]) -> dict[str, WarmUp]:
    """The warm-up of each of `names` that is a list in these replications."""
    found = {}
    for name in names:
        values = [outputs.get(name) for outputs in replications]
        if lists := [each for each in values if isinstance(each, np.ndarray)]:
            found[name] = _warm_up(lists)
    return found


def warm_up_notes(warm_ups: Mapping[str, WarmUp]) -> list[str]:
    """The findings in sentences."""
    notes = []
    steady = {name: it["observations"] for name, it in warm_ups.items() if it["steady"]}
    if cuts := [f"the first {count:,} of {name}" for name, count in steady.items() if count]:
        notes.append(
            f"Warm-up: for long-run averages, have the model discard {listed(cuts)} in each "
            "replication. simroot discards nothing by itself. A system that really starts empty, "
            "like a clinic each morning, needs no warm-up."
        )
    if level := [name for name, count in steady.items() if not count]:
        notes.append(f"Warm-up: none was seen in {listed(level)}.")
    if moving := [name for name, it in warm_ups.items() if it["steady"] is False]:
        notes.append(
            f"Not steady: {listed(moving)} {'is' if len(moving) == 1 else 'are'} still moving at "
            "the end of a replication, so answers depend on the run's length. For long-run "
            "averages, run longer, or look for an overloaded queue. A system that really starts "
            "empty and closes, like a clinic's day, needs no warm-up."
        )
    if short := [name for name, it in warm_ups.items() if it["steady"] is None]:
        notes.append(f"Warm-up: too few observations or replications to judge {listed(short)}.")
    return notes


def _warm_up(lists: list[np.ndarray]) -> WarmUp:
    length = int(np.quantile([each.size for each in lists], SHORTEST_SHARE, method="lower"))
    series = np.array([each[:length] for each in lists if each.size >= length], dtype=float)
    series = series[np.isfinite(series).all(axis=1)]
    if length < SHORTEST_SERIES or len(series) < 2:
        return WarmUp(observations=0, steady=None)
    point = truncation_point(series)
    if point == 0 and len(series) < ENOUGH_REPLICATIONS:
        return WarmUp(observations=0, steady=None)
    return WarmUp(observations=point or 0, steady=point is not None)
