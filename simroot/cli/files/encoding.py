"""Turns a settings file into text, however it was saved."""

from __future__ import annotations

import codecs
import unicodedata
from pathlib import Path
from typing import NamedTuple

#: Room for the largest problem allowed with a page of notes on each row, yet quick to parse.
MAX_BYTES = 2_000_000

#: UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

#: How zipped workbooks (.xlsx, .ods) and old Excel workbooks (.xls) begin.
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

#: A file in a code page does not say which. It is read in this one, the most common.
GUESSED_ENCODING = "cp1252"

#: What else such a file may be: the other code pages of Windows, and those of old Macs and DOS.
OTHER_ENCODINGS = (
    *("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)


class Text(NamedTuple):
    """A file's text, and whether its characters beyond ASCII are only a guess."""

    content: str
    guessed: bool


def read_text(path: Path) -> Text:
    """The text of `path`, with plain line ends and each accent joined to its letter."""
    data = _read_bytes(path)
    encoding = _marked_encoding(data)
    try:
        content, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                f"{path} starts as {encoding.upper()} text but does not go on so. "
                "Save it again as UTF-8."
            ) from None
        content = data.removeprefix(codecs.BOM_UTF8).decode(GUESSED_ENCODING, "surrogateescape")
        guessed = True
    content = content.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not content.strip():
        raise ValueError(f"{path} is empty. Check that it was saved, or leave it out.")
    return Text(unicodedata.normalize("NFC", content), guessed)


def other_readings(name: str) -> list[str]:
    """What `name` would be if its file was in another code page than the one guessed."""
    try:
        data = name.encode(GUESSED_ENCODING, "surrogateescape")
    except UnicodeEncodeError:
        return []
    return [data.decode(encoding, "replace") for encoding in OTHER_ENCODINGS]


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if data.startswith(WORKBOOK_MARKS):
        raise ValueError(f"{path} is a workbook, not text. Save the sheet as CSV, for --table.")
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"{path} is too large: the limit is {MAX_BYTES / 1e6:g} MB. "
            "It should hold the settings only, not data."
        )
    return data


def _marked_encoding(data: bytes) -> str | None:
    """The wide encoding that a byte-order mark shows, or the zeros in a first ASCII character."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    zeros = "".join("0" if byte == 0 else "x" for byte in data[:4])
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(
        zeros
    )
