"""Reads a result's targets: their wording, and whether an interval meets one."""

from __future__ import annotations

from typing import NamedTuple

from simroot.core.result_data import Interval
from simroot.core.targets import Sense, read_target
from simroot.display.digits import given

MET, MISSED, UNCLEAR = "met", "missed", "unclear"
WORDS = {Sense.AT_MOST: "at most ", Sense.EQUAL: "", Sense.AT_LEAST: "at least "}


class ShownTarget(NamedTuple):
    """The level that an output should have, or stay on one side of."""

    level: float
    sense: Sense

    @classmethod
    def read(cls, written: float | str) -> ShownTarget:
        return cls(*read_target("an output", written))

    def __str__(self) -> str:
        return WORDS[self.sense] + given(self.level)

    def verdict(self, interval: Interval) -> str:
        """Where an output with this interval stands."""
        low, high = interval
        if not low <= high:
            return "undefined"
        if self.sense is Sense.EQUAL:
            return "above" if low > self.level else "below" if high < self.level else UNCLEAR
        worst, best = sorted(self.sense * (end - self.level) for end in interval)
        return MET if worst >= 0 else MISSED if best < 0 else UNCLEAR
