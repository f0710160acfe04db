"""The one reader of tables: from a file as a spreadsheet saved it to rows of cells and numbers."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path

from cmpc.dsl import limits
from cmpc.dsl.text import UnreadableFile, read_text

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# A spreadsheet's error, such as #N/A or ####, is a damaged cell and no comment.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-ZÀ-Ý¡¿/0]+[!?]|#*[,;\t|]\s*[-+]?[0-9])")
_NUMBER_LIKE = re.compile(r"[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+(\{other}[0-9]*)?") for mark, other in (".,", ",.")
}
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}([\u00a0\u202f\u2009 ][0-9]{3})+([.,][0-9]+)?")


class BadTable(Exception):
    """The message says what is wrong, in words that follow the file's name."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.hint = hint


@dataclass(frozen=True)
class Row:
    """`numbers` holds None for each cell that is not a number."""

    line: int
    cells: tuple[str, ...]
    numbers: tuple[float | None, ...]

    def require_numbers(self, first_column: int) -> list[float]:
        values = []
        for column, number in enumerate(self.numbers[first_column:], first_column):
            if number is None:
                found = f"'{self.cells[column][:40]}'" if self.cells[column] else "an empty cell"
                raise BadTable(f"has {found} on line {self.line}, column {column + 1}, where a number belongs")
            values.append(number)
        return values


def read_sheet(path: Path) -> list[Row]:
    """The rows that hold anything, all of one width, without empty columns or `#` comments."""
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
    used = [c for c in range(width) if any(c < len(cells) and cells[c] for _, cells in numbered)]
    grid = [(line, tuple(cells[c] if c < len(cells) else "" for c in used)) for line, cells in numbered]
    distinct = {cell for _, cells in grid for cell in cells}
    plain = {cell: _without_typography(cell) for cell in distinct}
    decimal_mark = _decimal_mark(sorted(filter(_NUMBER_LIKE.fullmatch, plain.values())), delimiter)
    numbers = {cell: _number(plain[cell], decimal_mark) for cell in distinct}
    return [Row(line, cells, tuple(map(numbers.__getitem__, cells))) for line, cells in grid]


def _delimiter(lines: list[str]) -> str:
    # The last lines are data, whereas the first may be a title that holds anything.
    sample = [re.sub(r'"[^"]*"', '""', line) for line in lines if line.strip(" \t,;")][-10:]
    for delimiter in "\t;|,":
        if sample and delimiter in sample[-1].strip(" ") and (delimiter != "\t" or "\t" in sample[-1].strip()):
            return delimiter
    is_spaced = bool(sample) and " " in sample[-1].strip()
    if any(re.search(r"[0-9],[0-9]", line) for line in sample):
        return ","
    return " " if is_spaced and not _SPACED_THOUSANDS.fullmatch(sample[-1].strip()) else ","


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
    cell = cell.replace("−", "-")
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
