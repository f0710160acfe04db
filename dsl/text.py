"""Reading text files as people save them."""

import codecs
from pathlib import Path
from typing import BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class UnreadableFile(Exception):
    """The message says why, in words that follow the file's name."""


def read_text(source: Path | BinaryIO, most_bytes: int) -> str:
    try:
        if isinstance(source, Path) and source.is_dir():
            raise UnreadableFile("is a folder")
        with source.open("rb") if isinstance(source, Path) else source as file:
            data = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise UnreadableFile("does not exist") from None
    except (OSError, ValueError) as error:
        raise UnreadableFile(f"cannot be read ({getattr(error, 'strerror', error)})") from None
    if len(data) > most_bytes:
        raise UnreadableFile(f"is larger than the limit of {most_bytes // 1_000_000} MB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        raise UnreadableFile("is not text in UTF-8, UTF-16 or Windows-1252") from None
    if "\0" in text:
        raise UnreadableFile("is not a text file")
    return plain_newlines(text)


def plain_newlines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def encoded_like(original: bytes, text: str) -> bytes:
    """New text with the encoding and line endings of the file that it replaces."""
    encoding = _encoding(original)
    if original.startswith(codecs.BOM_UTF16_BE):
        encoding, text = "utf-16-be", f"\ufeff{text}"
    return text.replace("\n", "\r\n" if "\r\n" in original.decode(encoding) else "\n").encode(encoding)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
