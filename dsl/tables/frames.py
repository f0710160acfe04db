"""A table as named columns: finding its header and footer, and choosing among its columns and rows."""

import itertools
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from cmpc.dsl.diagnostics import suggest
from cmpc.dsl.tables.dates import is_on_the_calendar
from cmpc.dsl.tables.rows import BadTable, Row, Warn, counted, flag, line_span, listed

Where: TypeAlias = "Mapping[str, object] | Iterable[str] | str | None"
ROW_NAMES = "row names"
_TOTALS = ("total", "totals", "grand total", "sum", "all")
_MOST_HEADER_ROWS = 6


@dataclass(frozen=True)
class Frame:
    """`headings` holds what stands above each column, from the top. `skipped` says what was left out of `rows`,
    and `choosers` are the columns by which rows were chosen.
    """

    headings: tuple[tuple[str, ...], ...]
    rows: list[Row]
    skipped: tuple[str, ...] = ()
    choosers: tuple[int, ...] = ()

    @cached_property
    def titles(self) -> list[str]:
        """As short as tells the columns apart: a part that all of them share is left out."""
        nested = [set(parts[:-1]) for parts in self.headings if parts[1:]]
        shared = set.intersection(*nested) if nested[1:] else set()
        return [
            " ".join([*(part for part in parts[:-1] if part not in shared), *parts[-1:]]) or f"column {place + 1}"
            for place, parts in enumerate(self.headings)
        ]

    def matches(self, name: str) -> list[int]:
        """The columns with this title; or else with it in another case, or as some of the rows of their header."""
        wanted = _plain(name)
        if exact := [place for place, title in enumerate(self.titles) if title == name]:
            return exact
        if alike := [place for place, title in enumerate(self.titles) if _plain(title) == wanted]:
            return alike
        if (numbered := re.fullmatch(r"column (\d{1,6})", wanted)) and 0 < int(numbered[1]) <= len(self.headings):
            return [int(numbered[1]) - 1]
        return [
            place
            for place, parts in enumerate(self.headings)
            for count in range(1, len(parts) + 1)
            if any(_plain(" ".join(some)) == wanted for some in itertools.combinations(parts, count))
        ]

    def place(self, name: str) -> int:
        places = self.matches(name)
        if not places:
            hint = suggest(name, self.titles) or f"its columns are {listed(self.titles, 12)}"
            raise BadTable(f"has no column named '{name}'", hint)
        if places[1:]:
            titles = [self.titles[place] for place in places]
            titles = titles if len(set(titles)) == len(titles) else [f"column {place + 1}" for place in places]
            count = "two" if len(places) == 2 else len(places)
            raise BadTable(f"has {count} columns named '{name}'", f"say which: {listed(titles)}")
        return places[0]

    def named(self, places: Iterable[int]) -> list[int]:
        """Those that are not the row names of R or pandas."""
        return [place for place in places if place or self.headings[0] not in ((), (ROW_NAMES,), ("Unnamed: 0",))]

    def keeping(self, rows: list[Row], reason: str) -> "Frame":
        left_out = len(self.rows) - len(rows)
        return replace(
            self, rows=rows, skipped=self.skipped + (f"{counted(left_out, 'row')} {reason}",) * bool(left_out)
        )

    def where(self, where: Where) -> "Frame":
        """Several values for one column let in the rows with any of them."""
        allowed, frame = dict[int, list[str]](), self
        for column, value in _conditions(where):
            allowed.setdefault(self.place(column), []).append(value)
        for place, values in allowed.items():
            title, present = self.titles[place], {row.cells[place]: row.numbers[place] for row in frame.rows}
            chosen = set[str]()
            for value in values:
                if not (same := cells_like(value, present)):
                    hint = suggest(value, present) or f"it has {listed(cell or '(empty)' for cell in present)}"
                    among = " among those chosen" * (frame is not self)
                    raise BadTable(f"has no row{among} where '{title}' is '{value}'", hint)
                chosen.update(same)
            rows = [row for row in frame.rows if row.cells[place] in chosen]
            frame = frame.keeping(rows, f"where '{title}' is not {' or '.join(value or 'empty' for value in values)}")
        return replace(frame, choosers=tuple(place for place, values in allowed.items() if not values[1:]))

    def grouping_column(self, keys: Sequence[object], taken: Container[int]) -> int | None:
        """The column that best tells apart the rows which share a key, if any does."""
        ranked = []
        for place in range(len(self.headings)):
            cells = [row.cells[place] for row in self.rows]
            is_text = any(row.numbers[place] is None and not row.is_gap(place) for row in self.rows)
            kinds, told_apart = len(set(cells)), len(set(zip(keys, cells, strict=True)))
            # Row names and measurements differ everywhere, and group nothing.
            is_label = kinds < len(cells) if is_text else kinds <= max(len(cells) / 2, 2)
            if place not in taken and is_label and told_apart > len(set(keys)):
                ranked.append((not is_text, -told_apart, kinds, place))
        return min(ranked)[-1] if ranked else None

    def where_hint(self, place: int) -> str:
        values = list(dict.fromkeys(row.cells[place] for row in self.rows))
        example = flag("where", f"{self.titles[place]}={values[0]}")
        return f"'{self.titles[place]}' tells them apart ({listed((v or '(empty)' for v in values), 3)}): add {example}"


def cells_like(value: str, present: Mapping[str, float | None]) -> list[str]:
    if value in present:
        return [value]
    is_number = re.fullmatch(r"[-+]?\d+(\.\d*)?", value)
    return [
        cell
        for cell, number in present.items()
        if cell.casefold() == value.casefold() or (is_number and number == float(value))
    ]


def _plain(title: str) -> str:
    return " ".join(title.casefold().split())


def _conditions(where: Where) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        lists = {key: value if isinstance(value, list | tuple | set) else [value] for key, value in where.items()}
        return [(str(column), str(value)) for column, values in lists.items() for value in values]
    conditions = []
    for text in [where] if isinstance(where, str) else where or ():
        column, sign, value = text.partition("=")
        if not sign:
            raise ValueError(f"rows are chosen by COLUMN=VALUE, which '{text}' is not")
        conditions.append((column.strip(), value.strip()))
    return conditions


def without_footer(rows: list[Row], labels: Container[str] = ()) -> list[Row]:
    """Drop the notes and totals under the data. A row with a date, a gap or one of the `labels` is data."""

    def is_footer(row: Row) -> bool:
        first = row.filled[0].casefold() if row.filled else ""
        if first in labels or is_on_the_calendar(first):
            return False
        if re.fullmatch(r"[-+#.]?\d\S*", first):
            return False
        if re.match(r"(data )?(sources?|notes?|(last )?updated)\s*:|©|\*", first):
            return True
        has_gap = any(cell and row.is_gap(column) for column, cell in enumerate(row.cells))
        return first.rstrip(":") in _TOTALS if row.has_numbers else not has_gap

    end = len(rows)
    while end and is_footer(rows[end - 1]):
        end -= 1
    # Where totals are one of the groups, the last of them is data.
    firsts = {row.filled[0] for row in rows[:end] if row.filled}
    end = max([end, *(k + 1 for k in range(end, len(rows)) if rows[k].has_numbers and rows[k].filled[0] in firsts)])
    return rows[:end] if any(row.has_numbers for row in rows[:end]) else rows


def frame_of(table: list[Row], warn: Warn, example: str) -> Frame:
    """`example` is a header that would do."""
    rows = without_footer(table)
    first = next(place for place in range(len(rows)) if not _is_title(rows, place))
    body = first + 1
    while body < min(len(rows) - 1, first + _MOST_HEADER_ROWS) and _continues_header(rows[body], rows[-1]):
        body += 1
    header, top = rows[first:body], rows[first]
    if not rows[body:] or all(number is not None for number in top.numbers[: top.reach]):
        raise BadTable("needs a row of names, and then rows of values", f"as in: {example}")
    skipped = [f"the title on {line_span(rows[:first])}"] if first else []
    skipped += [f"the footer on {line_span(table[len(rows) :])}"] if table[len(rows) :] else []
    lines = [*(_spread_rightwards(row.cells) for row in header[:-1]), header[-1].cells]
    headings = [tuple(filter(None, parts)) for parts in zip(*lines, strict=True)]
    if _has_row_names(header[-1], rows[body:], warn):
        headings = [(ROW_NAMES,), *headings[:-1]]
    return Frame(tuple(headings), rows[body:], tuple(skipped))


def _is_title(rows: list[Row], place: int) -> bool:
    row, below = rows[place], rows[place + 1 : place + 2]
    if not below or row.numbers[0] is not None or not row.cells[0]:
        return False
    is_over_words = not below[0].has_numbers and not any(map(is_on_the_calendar, below[0].filled))
    is_over_header = is_over_words or (below[0].numbers[0] is None and not is_on_the_calendar(below[0].cells[0]))
    is_short = row.reach == 1 < rows[-1].reach - 1 or (row.reach <= 2 and rows[-1].reach > 4)
    return (is_short and is_over_header) or (is_over_words and (row.has_numbers or row.reach == 1 < below[0].reach))


def _continues_header(row: Row, last: Row) -> bool:
    if row.has_numbers or any(map(is_on_the_calendar, row.filled)):
        return False
    over_numbers = [column for column, number in enumerate(last.numbers) if number is not None]
    return not any(row.cells[column] not in ("", "X", "x") and row.is_gap(column) for column in over_numbers)


def _spread_rightwards(cells: Sequence[str]) -> tuple[str, ...]:
    """A merged cell is saved as its text, and then empty cells."""
    spread = list(cells)
    for place in range(2, len(spread)):
        spread[place] = spread[place] or spread[place - 1]
    return tuple(spread)


def _has_row_names(header: Row, rows: list[Row], warn: Warn) -> bool:
    """R writes no name over its row names, so that its header is one cell short."""
    if header.unwritten != 1 or any(row.unwritten for row in rows):
        return False
    is_distinct = len({row.cells[0] for row in rows}) == len(rows)
    if is_distinct and all(row.starts_quoted for row in rows) and not is_on_the_calendar(rows[0].cells[0]):
        return True
    ends_in_words = all(row.numbers[-1] is None for row in rows)
    is_shifted = is_distinct and not ends_in_words
    if not (ends_in_words or (is_shifted and header.starts_quoted)):
        which = "first column is taken for row names, as R writes them" if is_shifted else "last is taken to have none"
        warn(f"has one name fewer than it has columns, and the {which}", "give every column a name")
    return is_shifted
