"""What a model or a sweep may ask of a file before reading values from it: some rows, and how percentages read."""

from dataclasses import replace

from cmpc.dsl.tables.frames import Frame, Where, frame_of
from cmpc.dsl.tables.rows import BadTable, Row, Warn, line_span


def on_lines(table: list[Row], first: int, last: int, needs_header: bool) -> list[Row]:
    rows = [row for row in table if first <= row.line <= last]
    if not rows:
        raise BadTable(f"has nothing in rows {first} to {last}", f"it fills {line_span(table)}")
    above = [row for row in table if row.line < first and not row.has_numbers and row.reach >= rows[0].reach - 1]
    rows = above[-1:] + rows if needs_header and rows[0].has_numbers else rows
    used = [column for column in range(len(rows[0].cells)) if any(row.cells[column] for row in rows)]
    return [row.picked(used) for row in rows]


def rows_where(table: list[Row], where: Where, warn: Warn) -> list[Row]:
    """With a header of one row, and without the columns that chose them."""
    whole = frame_of(table, warn, "country,age,people")
    frame = whole.where(where)
    kept = [place for place in range(len(frame.titles)) if place not in frame.choosers]
    return [row.picked(kept) for row in (_header(frame), *frame.rows)]


def _header(frame: Frame) -> Row:
    titles = tuple(title if parts else "" for title, parts in zip(frame.titles, frame.headings, strict=True))
    return Row(frame.rows[0].line - 1, titles, (None,) * len(titles))


def has_percentages(rows: list[Row]) -> bool:
    return any(
        n is not None and cell.endswith("%") for row in rows for cell, n in zip(row.cells, row.numbers, strict=True)
    )


def with_fractions(table: list[Row]) -> list[Row]:
    """25% as 0.25."""

    def fraction(cell: str, number: float | None) -> float | None:
        return number / 100 if number is not None and cell.endswith("%") else number

    return [replace(row, numbers=tuple(map(fraction, row.cells, row.numbers))) for row in table]
