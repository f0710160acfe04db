"""Reading text files as people save them."""

import codecs
import stat
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class UnreadableFile(Exception):
    """The message says why, in words that follow the file's name."""


def read_text(path: Path, most_bytes: int) -> str:
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise UnreadableFile("is a folder")
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise UnreadableFile("does not exist") from None
    except (OSError, ValueError) as error:
        raise UnreadableFile(f"cannot be read ({getattr(error, 'strerror', error)})") from None
    if len(data) > most_bytes:
        raise UnreadableFile(f"is larger than the limit of {most_bytes // 1_000_000} MB")
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        raise UnreadableFile("is not text in UTF-8, UTF-16 or Windows-1252") from None
    if "\0" in text:
        raise UnreadableFile("is not a text file")
    return plain_newlines(text)


def plain_newlines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Unmarked UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")
