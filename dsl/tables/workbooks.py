"""The cells of an .xlsx or .ods sheet. A workbook is measured first, since a small file can unpack to any size."""

import contextlib
import datetime
import io
import re
import zipfile
import zlib
from pathlib import Path
from xml.parsers import expat

from cmpc.dsl import limits
from cmpc.dsl.diagnostics import suggest
from cmpc.dsl.tables.rows import BadTable, Row, flag, listed

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_PARTS = 10_000
_SMALLER = "save the sheet that you need as CSV"


def is_workbook(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) in (_ZIP, _OLD_OFFICE)
    return False


def read_workbook(path: Path, sheet: str | None) -> list[Row]:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(_measured(path))
        table = book.get_sheet_by_name(_chosen(book.sheet_names, sheet)).to_python(skip_empty_area=False)
    except (
        python_calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        expat.ExpatError,
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
    ):
        hint = "save it as .xlsx, .ods or CSV, without a password"
        raise BadTable("is not a workbook that can be read", hint) from None
    rows = (Row(line, tuple(map(_text, cells)), tuple(map(_number, cells))) for line, cells in enumerate(table, 1))
    return [row for row in rows if row.filled]


def _chosen(names: list[str], sheet: str | None) -> str:
    if not names:
        raise BadTable("is empty")
    if sheet is None and names[1:]:
        raise BadTable(f"has {len(names)} sheets: {listed(names)}", f"choose one, as in {flag('sheet', names[0])}")
    if sheet is None or sheet in names:
        return sheet or names[0]
    alike = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
    if len(alike) != 1:
        raise BadTable(f"has no sheet named '{sheet}'", suggest(sheet, names) or f"its sheets are {listed(names)}")
    return alike[0]


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def _text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip()


def _measured(path: Path) -> io.BytesIO:
    """A copy that holds just what was measured: a part's stated size may be false."""
    copy, survey = io.BytesIO(), _Survey()
    too_large = BadTable(f"unpacks to more than the limit of {limits.TABLE_BYTES:,} bytes", _SMALLER)
    if path.stat().st_size > limits.TABLE_BYTES:
        raise too_large
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        parts = {
            part.filename: part for part in source.infolist() if re.search(r"(?i)(xml|rels|^mimetype)$", part.filename)
        }
        if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts.values()) > limits.TABLE_BYTES:
            raise too_large
        for name in sorted(parts, key=lambda name: "sharedstrings" not in name.casefold()):
            if parts[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(name)
            with source.open(parts[name]) as file:
                content = file.read(parts[name].file_size)
            if content.strip() and name != "mimetype":
                survey.read(content)
            target.writestr(name, content)
    copy.seek(0)
    return copy


class _Survey:
    """Counts the cells from each sheet's corner to its farthest value, and their text, with all that is repeated."""

    def __init__(self) -> None:
        self.shared_lengths: list[int] = []
        self.earlier_cells = self.characters = 0
        self.height = self.width = self.row = self.column = 0
        self.row_repeats = self.cell_repeats = 1
        self.inside = ""

    def read(self, content: bytes) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = self._element, self._text
        parser.StartDoctypeDeclHandler = self._refuse_entities
        self._next_sheet()
        parser.Parse(content, True)

    def _refuse_entities(self, *_: object) -> None:
        raise ValueError("no spreadsheet declares entities")

    def _next_sheet(self) -> None:
        self.earlier_cells += self.height * self.width
        self.height = self.width = self.row = self.column = 0
        self.row_repeats, self.cell_repeats, self.inside = 1, 1, ""

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "si":
                self.inside = "shared string"
                self.shared_lengths.append(0)
            case "row":
                self.row, self.column = int(attributes.get("r", self.row + 1)), 0
            case "c":
                self.inside, self.column = "reference" if attributes.get("t") == "s" else "", self.column + 1
                if address := re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "").upper()):
                    self.column, self.row = 0, int(address[2])
                    for letter in address[1][:8]:
                        self.column = 26 * self.column + ord(letter) - 64
            case "v" | "is" | "p":
                self._occupy()
            case "table":
                self._next_sheet()
            case "table-row":
                self.row_repeats = abs(int(attributes.get("table:number-rows-repeated", 1)))
                self.row, self.column = self.row + self.row_repeats, 0
            case "table-cell" | "covered-table-cell":
                self.cell_repeats = abs(int(attributes.get("table:number-columns-repeated", 1)))
                self.column += self.cell_repeats
                if held := [text for key, text in attributes.items() if "value" in key or "formula" in key]:
                    self._occupy()
                    self._count_text(sum(map(len, held)))
            case "s":
                self._count_text(abs(int(attributes.get("text:c", 1))))

    def _occupy(self) -> None:
        self.height, self.width = max(self.height, self.row), max(self.width, self.column)
        if self.earlier_cells + self.height * self.width > limits.WORKBOOK_CELLS:
            raise BadTable(f"spreads over more than the limit of {limits.WORKBOOK_CELLS:,} cells", _SMALLER)

    def _text(self, text: str) -> None:
        if self.inside == "shared string":
            self.shared_lengths[-1] += len(text)
        elif self.inside == "reference" and text.strip().isdigit() and int(text) < len(self.shared_lengths):
            self._count_text(self.shared_lengths[int(text)])
        else:
            self._count_text(len(text))

    def _count_text(self, length: int) -> None:
        self.characters += length * self.row_repeats * self.cell_repeats
        if self.characters > limits.TABLE_BYTES:
            raise BadTable(f"holds more than the limit of {limits.TABLE_BYTES:,} characters", _SMALLER)
