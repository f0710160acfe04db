"""The tables that a model names, read with the options that it gives them."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmpc.dsl.checking.scope import Names
from cmpc.dsl.diagnostics import Mistake, suggest
from cmpc.dsl.expressions import Array, Axes
from cmpc.dsl.parsing import syntax as s
from cmpc.dsl.tables import choices, dates, layouts
from cmpc.dsl.tables.frames import frame_of
from cmpc.dsl.tables.reader import read_sheet
from cmpc.dsl.tables.rows import BadTable, Row, as_keywords, flag, listed
from cmpc.dsl.tables.timeline import Timeline, TimeOptions, timeline_of
from cmpc.dsl.tables.wide import lengthened, times_across

_ARRAY_OPTIONS = ("sheet", "column", "where", "rows", "percent")
_SERIES_OPTIONS = (*_ARRAY_OPTIONS, "time", "origin", "weeks")
_CHOICES = {"percent": ("number", "fraction"), "weeks": tuple(dates.WEEK_SYSTEMS)}


def read_array(file: s.Text, options: tuple[s.Option, ...], axes: Axes, names: Names) -> Array:
    table = _Table(file, options, _ARRAY_OPTIONS, names)
    with table.located():
        rows = table.rows()
        if "column" in table.options:
            return layouts.column_as_array(rows, table.options["column"], axes, table.warn)
        return layouts.as_array(rows, axes, table.warn)


def read_series(file: s.Text, options: tuple[s.Option, ...], names: Names) -> tuple[Array, Array]:
    table = _Table(file, options, _SERIES_OPTIONS, names)
    with table.located():
        rows = table.rows()
        is_dated = any(dates.is_on_the_calendar(cell) for row in rows[:8] if row.has_numbers for cell in row.filled)
        is_packed = any(
            len(row.cells[0]) in (6, 8) and (row.numbers[0] or 0) > max(1e5, names.clock.end) for row in rows[:8]
        )
        is_plain = len(rows[0].cells) == 2 or all(number is not None for number in rows[0].numbers)
        if is_plain and not (is_dated or is_packed or table.options.keys() & {"column", "time", "origin", "weeks"}):
            return layouts.as_series(rows)
        return table.named_series(rows)


class _Table:
    def __init__(self, file: s.Text, options: tuple[s.Option, ...], known: tuple[str, ...], names: Names) -> None:
        self.file, self.names = file, names
        self.options, self.where = dict[str, str](), list[str]()
        self.lines: tuple[int, int] | None = None
        self.warned = set[str]()
        for option in options:
            self._take(option, known)

    def _take(self, option: s.Option, known: tuple[str, ...]) -> None:
        name, value = option.name.name, option.value
        if name not in known:
            hint = suggest(name, known) or f"the options are {', '.join(known)}"
            raise Mistake("E205", f"unknown option '{name}'", option.name.span, hint)
        if name in self.options or (name == "rows" and self.lines):
            raise Mistake("E205", f"'{name}' is given twice", option.span, "keep one")
        match name, value:
            case "rows", s.Range(low=s.Literal(value=first), high=s.Literal(value=last)) if not first % 1 + last % 1:
                self.lines = int(first), int(last)
            case "rows", _:
                raise Mistake("E205", "'rows' takes the first and last lines", value.span, "as in rows = 2..17")
            case "where", s.Text(value=text):
                self.where.append(text)
            case _, s.Text(value=text) if text in _CHOICES.get(name, (text,)):
                self.options[name] = text
            case _:
                hint = " or ".join(f'{name} = "{choice}"' for choice in _CHOICES.get(name, ("...",)))
                raise Mistake("E205", f"this is no value for '{name}'", value.span, f"write {hint}")

    @contextlib.contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except BadTable as error:
            message = f"the table '{self.file.value}' {error}"
            raise Mistake("E403", message, self.file.span, self._spelled(error.hint)) from None
        except ValueError as error:
            raise Mistake("E403", f"for the table '{self.file.value}', {error}", self.file.span) from None

    def _spelled(self, hint: str) -> str:
        spelled = as_keywords(hint)
        is_bare = spelled != hint and not (self.options or self.where or self.lines)
        return spelled + ", inside table(...) or interpolate(...)" * is_bare

    def warn(self, message: str, hint: str) -> None:
        code = "W403" if message.startswith("has labels") else "W405"
        # A square matrix has the same labels on both sides.
        if message not in self.warned:
            self.warned.add(message)
            self.names.reporter.add(
                code, f"the table '{self.file.value}' {message}", self.file.span, self._spelled(hint)
            )

    def rows(self) -> list[Row]:
        self.names.tables.append(path := self.names.folder / self.file.value)
        rows = read_sheet(path, self.options.get("sheet"))
        if self.lines:
            rows = choices.on_lines(
                rows, *self.lines, needs_header=bool(self.where or self.options.keys() & {"column", "time"})
            )
        if self.where:
            rows = choices.rows_where(rows, self.where, self.warn)
        if self.options.get("percent") == "fraction":
            return choices.with_fractions(rows)
        used = rows
        if "column" in self.options:
            frame = frame_of(rows, self.warn, "age,people")
            used = [row.picked(frame.matches(self.options["column"])) for row in frame.rows]
        if "percent" not in self.options and choices.has_percentages(used):
            hint = "keep that with --percent number, or read 25% as 0.25 with --percent fraction"
            self.warn("has percent signs, and 25% is read as 25", hint)
        return rows

    def named_series(self, rows: list[Row]) -> tuple[Array, Array]:
        if len(rows[0].cells) == 2 and rows[0].numbers[1] is not None:
            rows = [Row(0, ("time", "value"), (None, None)), *rows]
        frame, options = frame_of(rows, self.warn, "date,value"), self.options
        column, time = options.get("column"), options.get("time")
        if time is None and (across := times_across(frame)):
            frame, column, time = lengthened(frame, across, "t", "value"), "value", "t"
        taken = [frame.place(column)] if column else []
        when = TimeOptions(time, options.get("weeks"), options.get("origin"))
        timeline = timeline_of(frame, when, self.names.clock, taken, self.warn)
        others = [place for place in range(len(frame.titles)) if place not in timeline.places]
        numeric = taken or [k for k in frame.named(others) if any(row.numbers[k] is not None for row in frame.rows)]
        if len(numeric) != 1:
            titles = [frame.titles[place] for place in numeric]
            hint = f"of {listed(titles)}, say which, as in {flag('column', titles[-1])}" if titles else ""
            raise BadTable(f"has {len(numeric)} columns of values, not 1", hint)
        self._share_origin(timeline)
        for remark in timeline.guesses * (len(frame.titles) > 2):
            self.warn(
                f"has several columns that might be times, and '{remark}' is taken",
                f"say so with {flag('time', remark)}",
            )
        times, (place,) = timeline.starts, numeric
        order = np.argsort(times, kind="stable")
        if (repeats := np.flatnonzero(np.diff(times[order]) == 0)).size:
            group = frame.grouping_column(times.tolist(), [place, *timeline.places])
            line = frame.rows[order[repeats[0] + 1]].line
            raise BadTable(f"repeats a time on line {line}", "" if group is None else frame.where_hint(group))
        return times[order], np.array([row.number(place) for row in frame.rows])[order]

    def _share_origin(self, timeline: Timeline) -> None:
        """All of a model's dates, and those of its data, lie on one calendar."""
        origin, clock = timeline.origin, self.names.clock
        if origin is None or origin == clock.origin:
            return
        if clock.origin:
            message = f"starts the model on {dates.spelled(origin)}, but another table on {dates.spelled(clock.origin)}"
            raise BadTable(message, "give each the same origin")
        if "origin" not in self.options:
            hint = f"say when the model starts, as in {flag('origin', dates.spelled(origin))}"
            self.warn(f"has dates, and its first is taken for t = {clock.start:g}", hint)
        self.names.clock = replace(clock, origin=origin)
