"""Writes numbers with as many digits as their intervals can support."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import NamedTuple

from simroot.core.result_data import Interval
from simroot.core.targets import Requirement, Sense

#: Digits of the half-width that are shown: with two, rounding adds at most 5% to it.
SPREAD_DIGITS = 2
#: Digits of a number that has no interval to go by.
PLAIN_DIGITS = 6
#: Digits of a number that is taken as exact.
EXACT_DIGITS = 10
#: An interval narrower than this share of its value holds only the rounding error of floats.
ROUNDING_ERROR = 1e-13
#: A float holds no more digits than this.
MOST_DIGITS = 15
#: Powers of ten at which a number is still easier to read written out than with an exponent.
WRITTEN_OUT = range(-5, 12)


class Rounded(NamedTuple):
    """An estimate and its interval, as text."""

    value: str
    interval: str


def number(value: float, digits: int = PLAIN_DIGITS) -> str:
    """A number that has no interval, without trailing zeros."""
    if math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if value == 0 or 10 ** (digits - 1) <= abs(value) < 10**WRITTEN_OUT.stop:
        return str(round(value))
    return _written(Decimal(f"{value:.{digits}g}").normalize())


def in_words(requirement: Requirement) -> str:
    """A target as a reader would say it, such as "at most 5"."""
    side = {Sense.AT_MOST: "at most ", Sense.EQUAL: "", Sense.AT_LEAST: "at least "}
    return side[requirement.sense] + given(requirement.level)


def given(value: float) -> str:
    """A number that the user chose: in full if it looks typed, and shorter if it was computed."""
    typed = number(value, EXACT_DIGITS)
    return typed if typed == number(value, MOST_DIGITS) else number(value)


def rounded(value: float, interval: Interval) -> Rounded:
    """An estimate and the ends of its interval, all rounded at the same decimal place.

    An estimate that is an end of its interval is the safe side of an inequality, so it is
    rounded away from the other end: whoever copies the printed value still meets the target.
    """
    low, high = interval
    if not math.isfinite(high - low) or not math.isfinite(value):
        return Rounded(number(value), _loose_interval(low, high))
    if all(isinstance(x, int) for x in (value, low, high)):
        return Rounded(str(value), f"{low} to {high}" if low < high else f"exactly {low}")
    if is_exact(value, interval):
        return Rounded(number(value, EXACT_DIGITS), "no spread")
    place = _last_place(value, low, high)
    safe_side = {low: ROUND_FLOOR, high: ROUND_CEILING}.get(value, ROUND_HALF_EVEN)

    def text(x: float) -> str:
        exact = Decimal(f"{x:.{MOST_DIGITS}g}")
        return _written(exact.quantize(place, safe_side if x == value else ROUND_HALF_EVEN))

    return Rounded(text(value), f"{text(low)} to {text(high)}")


def is_exact(value: float, interval: Interval) -> bool:
    """Whether an interval has no width to speak of."""
    return interval[1] - interval[0] <= ROUNDING_ERROR * abs(value)


def percent(share: float) -> str:
    """A confidence level, such as 95% or 99.9%."""
    return f"{100 * share:.10g}%"


def duration(seconds: float) -> str:
    """A length of time, in the units that a person would choose."""
    if seconds < 1e-3:
        return f"{number(seconds * 1e6, 2)} µs"
    if seconds < 0.1:
        return f"{number(seconds * 1e3, 2)} ms"
    if seconds < 59.5:
        return f"{number(seconds, 2)} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 10:
        return f"{minutes} min {rest} s" if rest else f"{minutes} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{round(hours / 24):,} days"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 replication" or "2,000 replications"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _last_place(value: float, low: float, high: float) -> Decimal:
    """The power of ten of the last digit worth showing."""
    spread = (high - low) / 2 or high - low
    if value and not low < 0 < high:  # a small estimate in a wide interval must not read as 0
        spread = min(spread, abs(value))
    size = math.floor(math.log10(max(abs(value), abs(low), abs(high))))
    place = max(math.floor(math.log10(spread)) + 1 - SPREAD_DIGITS, size + 1 - MOST_DIGITS)
    return Decimal(1).scaleb(min(place, 0) if size in WRITTEN_OUT else place)


def _loose_interval(low: float, high: float) -> str:
    if math.isfinite(low) and math.isfinite(high):
        return f"{number(low)} to {number(high)}"
    if math.isfinite(low) and high == math.inf:
        return f"{number(low)} or more"
    if math.isfinite(high) and low == -math.inf:
        return f"{number(high)} or less"
    return "unknown"


def _written(value: Decimal) -> str:
    if not value:
        return f"{abs(value):f}" if value.adjusted() >= 2 * WRITTEN_OUT.start else "0"
    return f"{value:f}" if value.adjusted() in WRITTEN_OUT else f"{value:e}"
