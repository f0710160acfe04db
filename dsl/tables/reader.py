"""The one reader of tables: from a file as a spreadsheet saved it to rows of cells and numbers."""

import csv
import io
import math
import re
from bisect import bisect_left
from dataclasses import replace
from pathlib import Path

from cmpc.dsl import limits
from cmpc.dsl.tables.rows import BadTable, Row
from cmpc.dsl.tables.workbooks import is_workbook, read_workbook
from cmpc.dsl.text import UnreadableFile, read_text

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# A spreadsheet's error, such as #N/A or ####, is a damaged cell and no comment.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-ZÀ-Ý¡¿/0]+[!?]|#*[,;\t|]\s*[-+]?[0-9])")
_NUMBER_LIKE = re.compile(r"[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?")
_ENDS_IN_A_NUMBER = re.compile(r'[0-9][%"\s,;|]*$')
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+(\{other}[0-9]*)?") for mark, other in (".,", ",.")
}
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([\u00a0\u202f\u2009 ][0-9]{3})+([.,][0-9]+)?")


def read_sheet(path: Path, sheet: str | None = None) -> list[Row]:
    """The rows that hold anything, all of one width, without empty columns or `#` comments."""
    if is_workbook(path):
        rows = read_workbook(path, sheet)
        # A sheet may hold numbers as text, but has no delimiter to say what their commas mean.
        return _with_numbers(_without_empty_columns(rows), ",")
    if sheet is not None and path.exists():
        raise BadTable(f"is no workbook, so it has no sheet '{sheet}'")
    try:
        text = read_text(path, limits.TABLE_BYTES)
    except UnreadableFile as error:
        raise BadTable(str(error), "the path is relative to the model file") from None
    declared = re.match(r'"?sep=(.)"?\n', text)
    too_many = BadTable(f"has more than the limit of {limits.TABLE_CELLS:,} cells or {limits.TABLE_ROWS:,} rows")
    if text.count("\n") > limits.TABLE_ROWS:
        raise too_many
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    if delimiter != " " and text.count(delimiter) > limits.TABLE_CELLS:
        raise too_many
    numbered = _split(lines, delimiter)
    if not numbered:
        raise BadTable("is empty")
    if delimiter == " ":
        _require_full_rows(numbered)
    width = max(len(cells) for _, cells in numbered)
    if width * len(numbered) > limits.TABLE_CELLS:
        raise too_many
    rows = [
        Row(line, (*cells, *[""] * lack), (None,) * width, lack, lines[line - 1].startswith('"'))
        for line, cells in numbered
        for lack in [width - len(cells)]
    ]
    return _with_numbers(_without_empty_columns(rows), delimiter)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    if not rows:
        raise BadTable("is empty")
    width = len(rows[0].cells)
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    if len(used) == width:
        return rows
    return [replace(row.picked(used), unwritten=len(used) - bisect_left(used, width - row.unwritten)) for row in rows]


def _with_numbers(rows: list[Row], delimiter: str) -> list[Row]:
    """Read the cells that are still text."""
    distinct = {cell for row in rows for cell, number in zip(row.cells, row.numbers, strict=True) if number is None}
    plain = {cell: _without_typography(cell) for cell in distinct}
    decimal_mark = _decimal_mark(sorted(filter(_NUMBER_LIKE.fullmatch, plain.values())), delimiter)
    found = {cell: _number(plain[cell], decimal_mark) for cell in distinct}
    return [
        Row(row.line, row.cells, tuple(map(found.get, row.cells, row.numbers)), row.unwritten, row.starts_quoted)
        for row in rows
    ]


def _delimiter(lines: list[str]) -> str:
    # The last lines are data, whereas the first may be a title that holds anything.
    sample = [re.sub(r'"[^"]*"', '""', line) for line in lines if line.strip(" \t,;")][-40:]
    # Under the data there may be notes, which end in words.
    while any(map(_ENDS_IN_A_NUMBER.search, sample)) and _is_note(sample):
        sample.pop()
    sample = sample[-10:]
    for delimiter in "\t;|,":
        if sample and delimiter in sample[-1].strip(" ") and (delimiter != "\t" or "\t" in sample[-1].strip()):
            return delimiter
    is_spaced = bool(sample) and " " in sample[-1].strip().replace(" %", "%")
    if any(re.search(r"[0-9],[0-9]", line) for line in sample):
        return ","
    return " " if is_spaced and not _SPACED_THOUSANDS.fullmatch(sample[-1].strip()) else ","


def _is_note(sample: list[str]) -> bool:
    """Whether the last line is cut by other marks than most lines with numbers are."""

    def marks(line: str) -> str:
        return next((mark for mark in "\t;|," if mark in line.strip()), " " * (" " in line.strip()))

    data = [marks(line) for line in sample if _ENDS_IN_A_NUMBER.search(line)]
    return bool(re.search(r"[^\W\d_]{3}", sample[-1])) and marks(sample[-1]) != max(data, key=data.count)


def _split(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise BadTable(f"is not a table: {error} on line {reader.line_num}") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _require_full_rows(numbered: list[tuple[int, list[str]]]) -> None:
    """Between spaces, an empty cell would move the next one into its place."""
    rows = [(line, list(filter(None, cells))) for line, cells in numbered[1:]]
    counts = [(len(cells), line) for line, cells in rows if cells[1:] and _NUMBER_LIKE.fullmatch(cells[-1])]
    if counts and min(counts)[0] < max(counts)[0]:
        hint = "write NA in a gap, or separate the cells with commas"
        raise BadTable(f"has fewer cells on line {min(counts)[1]} than on line {max(counts)[1]}", hint)


def _without_typography(cell: str) -> str:
    cell = cell.replace("−", "-").removesuffix("%").rstrip()
    return "".join(cell.split()) if _SPACED_THOUSANDS.fullmatch(cell) else cell


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """A cell such as 1,234 reads two ways, so another cell has to settle which mark is which."""
    witnesses: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in cells:
        for mark, other in (".,", ",."):
            if mark in cell and _number(cell, mark) is not None:
                (witnesses if _number(cell, other) is None else doubtful).setdefault(mark, cell)
    if len(witnesses) == 2:
        message = f"mixes decimal points ({witnesses['.']}) and decimal commas ({witnesses[',']})"
        raise BadTable(message, "use one throughout")
    if witnesses:
        return next(iter(witnesses))
    usual, unusual = ",." if delimiter == ";" else ".,"
    if unusual in doubtful:
        message = f"has {doubtful[unusual]}, where '{unusual}' could mark decimals or thousands"
        raise BadTable(message, "save it with decimal points and without thousands separators")
    return usual


def _number(cell: str, decimal_mark: str) -> float | None:
    grouping = "," if decimal_mark == "." else "."
    if grouping in cell:
        if not _GROUPED[grouping].fullmatch(cell):
            return None
        cell = cell.replace(grouping, "")
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None
