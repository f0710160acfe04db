"""Observations from a table: when they were made, what they measure, and where they have gaps."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from cmpc.compiler.runtime.inputs import closest
from cmpc.compiler.runtime.system import Floats, System
from cmpc.dsl.checking.units import days_in
from cmpc.dsl.diagnostics import ModelError, Reporter, Span
from cmpc.dsl.tables.dates import is_date, read_dates
from cmpc.dsl.tables.reader import BadTable, Row, read_sheet

if TYPE_CHECKING:
    from pandas import DataFrame

_GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null", "none", "-", "–", "—", ".", "?"})
_TIME_TITLES = ("t", "time", "date")
Data: TypeAlias = "str | os.PathLike[str] | Mapping[str, Iterable[object]] | DataFrame"
Observe = Mapping[str, str] | Iterable[tuple[str, str]] | None


@dataclass(frozen=True)
class Series:
    """`since` is when each interval began, if the values count what is new in `name`."""

    name: str
    column: str
    times: Floats
    values: Floats
    since: Floats | None = None

    @property
    def subject(self) -> str:
        return self.name if self.since is None else f"new({self.name})"


@dataclass(frozen=True)
class Observations:
    series: list[Series]
    notes: list[str]


def read_observations(
    data: Any,
    observe: Observe,
    time: str | None,
    origin: str | date | None,
    noise: str,
    system: System,
    unit: str | None,
) -> Observations:
    """`data` is a path, or a mapping of columns such as a data frame."""
    is_file = isinstance(data, str | os.PathLike)
    try:
        header, *rows = read_sheet(Path(data)) if is_file else _rows_of(data)
        return _Reader(_headed(header, rows), system, noise).read(observe, time, origin, unit)
    except BadTable as error:
        title, found = str(data) if is_file else "data", re.search(r"on line (\d+)", str(error))
        line = int(found[1]) if found else 1
        fault = Reporter(title, "").locate(
            "E801",
            f"the table '{title}' {error}",
            Span(line, 1, line, 1),
            error.hint * ("model file" not in error.hint),
        )
        raise ModelError([fault]) from None


def _rows_of(columns: Any) -> list[Row]:
    def number(value: Any) -> float | None:
        is_number = isinstance(value, int | float | np.integer | np.floating)
        return float(value) if is_number and math.isfinite(value) else None

    table = [list(map(str, columns)), *zip(*(columns[name] for name in columns), strict=True)]
    return [Row(line, tuple(map(str, cells)), tuple(map(number, cells))) for line, cells in enumerate(table, 1)]


def _headed(header: Row, rows: list[Row]) -> list[Row]:
    # A title may stand above the names.
    while (
        rows
        and sum(map(bool, header.cells)) == 1 < len(header.cells)
        and not any(n is not None for n in rows[0].numbers)
    ):
        header, *rows = rows
    if not rows or all(number is not None for number in header.numbers):
        raise BadTable("needs a row of names, and then a row for each time", "as in: day,cases")
    return [header, *rows]


class _Reader:
    def __init__(self, table: list[Row], system: System, noise: str) -> None:
        self.titles, self.rows = table[0].cells, table[1:]
        self.system, self.noise, self.notes = system, noise, list[str]()

    def read(self, observe: Observe, time: str | None, origin: str | date | None, unit: str | None) -> Observations:
        pairs = list(observe.items() if isinstance(observe, Mapping) else observe or ())
        pairs = pairs or [(title, title) for title in self.titles if title in self.system.columns and title != time]
        if not pairs:
            raise BadTable(
                "has no column named after a compartment or output",
                f"say what it measures, as in --observe {self.system.columns[0]}={self.titles[-1]}",
            )
        places = [self._place(column) for _, column in pairs]
        if len(set(places)) < len(places):
            raise ValueError("a column can be the observation of one thing only")
        times = self._times(self._place(time) if time else self._likeliest_time(places), origin, unit)
        return Observations(
            [self._series(name, place, times) for (name, _), place in zip(pairs, places, strict=True)], self.notes
        )

    def _place(self, title: str) -> int:
        places = [k for k, own in enumerate(self.titles) if own == title]
        places = places or [k for k, own in enumerate(self.titles) if own.casefold() == title.casefold()]
        if len(places) != 1:
            raise BadTable(
                f"has {'two columns' if places else 'no column'} named '{title}'",
                "" if places else closest(title, filter(None, self.titles)),
            )
        return places[0]

    def _likeliest_time(self, observed: list[int]) -> int:
        free = [k for k, title in enumerate(self.titles) if k not in observed]
        words = [re.split(r"[\s_(\[]", title.casefold())[0] for title in self.titles]
        named = [k for k in free if words[k] in _TIME_TITLES or days_in(words[k])]
        dated = [k for k in free if is_date(self.rows[0].cells[k])]
        candidates = list(dict.fromkeys([*dated, *named])) or [k for k in free if self.titles[k]]
        if not candidates:
            raise BadTable("has no column of times", "name one with --time")
        if candidates[1:] or not (named or dated):
            self.notes.append(
                f"The times are taken from the column '{self.titles[candidates[0]]}'; --time chooses another."
            )
        return candidates[0]

    def _times(self, place: int, origin: str | date | None, unit: str | None) -> Floats:
        rows, start = self.rows, self.system.start
        if rows[0].numbers[place] is None:
            days = days_in(unit or "day")
            moments = read_dates([row.cells[place] for row in rows], [row.line for row in rows])
            if days is None:
                raise BadTable(f"has dates, but the model's unit of time is '{unit}'", "use day, week, month or year")
            first = min(moments) if origin is None else _origin(origin)
            times = start + np.array([(moment - first).total_seconds() / 86400 / days for moment in moments])
            self.notes.append(
                f"{first.isoformat().removesuffix('T00:00:00')} is t = {start:g}, "
                f"and time is in {(unit or 'day').removesuffix('s')}s."
            )
        elif origin is not None:
            raise ValueError("an origin is for dates, but these times are numbers")
        else:
            times = np.array([self._number(row, place) for row in rows])
            self._require_the_models_clock(self.titles[place], times, unit)
        if times.min() < start:
            raise BadTable(
                f"has a time on line {rows[int(times.argmin())].line} that comes before the model's start, {start:g}"
            )
        return np.asarray(times)

    def _require_the_models_clock(self, title: str, times: Floats, unit: str | None) -> None:
        own, start = days_in(unit or ""), self.system.start
        words = [word for word in re.findall(r"[^\W\d_]+", title.casefold()) if days_in(word)]
        if own and words and own not in map(days_in, words):
            hint = f"nothing is converted for you: give the times in {unit}, under another name"
            raise BadTable(f"has its times under '{title}', but the model's unit of time is '{unit}'", hint)
        if times.min() > self.system.end and times.min() - start > 10 * np.ptp(times):
            hint = "count them from the model's start, write dates as 1978-01-22, or change the model's 'time'"
            raise BadTable(
                f"has times from {times.min():.10g}, but the model's are {start:g}..{self.system.end:g}", hint
            )

    def _number(self, row: Row, place: int) -> float:
        number = row.numbers[place]
        if number is None:
            raise BadTable(
                f"has '{row.cells[place][:40]}' on line {row.line}, column {place + 1}, where a number belongs"
            )
        return number

    def _series(self, subject: str, place: int, times: Floats) -> Series:
        title, order = self.titles[place], np.argsort(times, kind="stable")
        values = np.array(
            [np.nan if row.cells[place].casefold() in _GAPS else self._value(row, place) for row in self.rows]
        )
        times, values, new = times[order], values[order], re.fullmatch(r"new\s*\((.*)\)", subject)
        since = self._interval_starts(title, times, order) if new else None
        is_kept = ~np.isnan(values) & (True if since is None else since < times)
        if not is_kept.any():
            raise BadTable(f"has nothing to fit in the column '{title}'")
        return Series(
            new[1].strip() if new else subject,
            title,
            times[is_kept],
            values[is_kept],
            None if since is None else since[is_kept],
        )

    def _value(self, row: Row, place: int) -> float:
        value = self._number(row, place)
        if self.noise in ("poisson", "negbin") and (value < 0 or value % 1):
            raise BadTable(
                f"has {value:g} on line {row.line}, but {self.noise} noise is for counts",
                "use normal or lognormal noise",
            )
        if self.noise == "lognormal" and value <= 0:
            raise BadTable(
                f"has {value:g} on line {row.line}, but lognormal noise needs values above 0", "use another noise"
            )
        return value

    def _interval_starts(self, title: str, times: Floats, order: Any) -> Floats:
        since = np.r_[self.system.start, times[:-1]]
        lengths = times - since
        if not lengths[1:].all():
            raise BadTable(
                f"repeats a time on line {self.rows[order[1 + int(lengths[1:].argmin())]].line}, "
                "so its intervals are unclear"
            )
        if not lengths[0]:
            self.notes.append(
                f"The first row of '{title}' is at the start, so it ends no interval and is left out; "
                "an earlier --origin keeps it."
            )
        if lengths.any() and lengths.max() > 1.2 * lengths[lengths > 0].min():
            self.notes.append(
                f"Each value of '{title}' is taken to count all since the row before, "
                "and those intervals differ; keep a missed row as a gap."
            )
        return np.asarray(since)


def _origin(origin: str | date) -> datetime:
    try:
        return datetime.fromisoformat(str(origin)).replace(tzinfo=None)
    except ValueError:
        raise ValueError(f"the origin '{origin}' is not a date such as 1978-01-21") from None
