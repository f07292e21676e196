"""Reads a file that a user has saved, and decodes it from whatever encoding it is in."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from simroot.cli.files.workbook import MAX_UNPACKED_BYTES, is_workbook

#: Room for the largest problem allowed with a page of notes on each row, yet quick to parse.
MAX_BYTES = 2_000_000

#: UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

#: A file in a code page does not say which. It is read in this one, the most common.
GUESSED_ENCODING = "cp1252"

#: What else such a file may be: the other code pages of Windows, and those of old Macs and DOS.
OTHER_ENCODINGS = (
    *("utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)

#: Names are checked against the model, but nothing would show that a value was misread.
MISREAD_VALUE = (
    "the file's encoding is not UTF-8, so the letters beyond ASCII in this value are ambiguous. "
    "Save the file as UTF-8."
)

#: Bytes that are not UTF-8, as the "surrogateescape" error handler decodes them.
STRAY_BYTE = re.compile("[\udc80-\udcff]")


class Text(NamedTuple):
    """A file's text, and whether its characters beyond ASCII are only a guess."""

    content: str
    guessed: bool


def read_text(path: Path) -> Text:
    """The text of a settings file."""
    data = read_bytes(path, MAX_BYTES)
    if is_workbook(data):
        raise ValueError(f"{path} is a workbook, not text. Pass a workbook with --table.")
    return decode(path, data)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The bytes of `path`, which is refused if it is text of more than `max_bytes`."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
            if is_workbook(data):  # Its other sheets may well hold data.
                max_bytes = max(max_bytes, MAX_UNPACKED_BYTES)
                data += file.read(max_bytes + 1 - len(data))
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > max_bytes:
        raise ValueError(
            f"{path} is too large: the limit is {max_bytes / 1e6:g} MB. "
            "Check that it is the right file, and remove what simroot does not need."
        )
    return data


def decode(path: Path, data: bytes) -> Text:
    """The text in the bytes of `path`, with plain line ends and composed accents."""
    encoding = _marked_encoding(data)
    try:
        content, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(
                f"{path} starts as {encoding.upper()} text but does not go on so. "
                "Save it again as UTF-8."
            ) from None
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        content, guessed = "".join(map(_decode_line, lines)), True
    content = content.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not content.strip():
        raise ValueError(f"{path} is empty. Check that it was saved, or leave it out.")
    return Text(unicodedata.normalize("NFC", content), guessed)


def other_readings(name: str) -> list[str]:
    """What `name` would be if its file was in another code page than the one guessed."""
    try:
        data = name.encode(GUESSED_ENCODING, "surrogateescape")
    except UnicodeEncodeError:  # Its bytes happened to be valid UTF-8.
        data = name.encode("utf-8", "surrogateescape")
    return [data.decode(encoding, "replace") for encoding in OTHER_ENCODINGS]


def _decode_line(line: bytes) -> str:
    """A line that is mostly UTF-8 keeps those letters, and only its stray bytes are guessed."""
    text = line.decode("utf-8", "surrogateescape")
    strays = len(STRAY_BYTE.findall(text))
    valid = len(line) - len(line.decode("ascii", "ignore")) - strays
    if valid <= strays:
        return _guess(line)
    return STRAY_BYTE.sub(lambda stray: _guess(stray[0].encode("utf-8", "surrogateescape")), text)


def _guess(data: bytes) -> str:
    return data.decode(GUESSED_ENCODING, "surrogateescape")


def _marked_encoding(data: bytes) -> str | None:
    """The wide encoding that a byte-order mark shows, or the zeros in a first ASCII character."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    zeros = "".join("0" if byte == 0 else "x" for byte in data[:4])
    return {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(
        zeros
    )
