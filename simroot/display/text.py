"""Escapes control characters in users' text, and characters that a terminal cannot print."""

from __future__ import annotations

import re
from typing import TextIO

#: Control characters but the newline, the marks that reverse text, and halves of surrogate pairs.
INVISIBLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
#: How to write our own symbols on a console that lacks them.
ASCII_SPELLINGS = {
    "±": "+/-", "≤": "<=", "≥": ">=", "µ": "u", "…": "...", "─": "-", "█": "#", "░": "-",
}  # fmt: skip


def visible(text: str) -> str:
    """`text` with each control character but the newline written out, as in `\\x1b`."""
    lines = text.replace("\r\n", "\n").expandtabs(4)
    return INVISIBLE.sub(lambda match: _escaped(match[0]), lines)


def one_line(text: str) -> str:
    """As `visible`, for a name, which must not start a new line either."""
    return visible(text.replace("\n", r"\n").replace("\t", r"\t"))


def printable(text: str, stream: TextIO | None = None) -> str:
    """As `visible`, and spelt with only the characters that `stream` can encode."""
    text, encoding = visible(text), getattr(stream, "encoding", None) or "utf-8"
    return text if text.isascii() else "".join(_spelt(character, encoding) for character in text)


def shortened(text: str, length: int) -> str:
    """`text` in at most `length` characters. The middle goes, since names differ at their ends."""
    if len(text) <= length:
        return text
    head = (length - 1) // 2
    return f"{text[:head]}…{text[head + 1 - length :]}"


def _spelt(character: str, encoding: str) -> str:
    try:
        character.encode(encoding)
    except UnicodeEncodeError:
        return ASCII_SPELLINGS.get(character) or _escaped(character)
    return character


def _escaped(character: str) -> str:
    return character.encode("unicode_escape").decode("ascii")
