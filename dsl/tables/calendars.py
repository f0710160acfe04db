"""Reading the times of a table's rows as periods of the calendar, from one column or from several."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import TypeVar

from cmpc.dsl.tables import dates
from cmpc.dsl.tables.dates import WEEK_SYSTEMS, Period
from cmpc.dsl.tables.rows import BadTable, Row

T = TypeVar("T")


@dataclass(frozen=True)
class Calendar:
    """A period for each row. `rival` is the other way to read them, if they are weeks of no stated system."""

    periods: list[Period]
    kind: str
    day_form: str = "%Y-%m-%d"
    weeks: str | None = None
    rival: "Calendar | None" = None
    is_iso_notation: bool = False


def calendar_of(rows: list[Row], places: Sequence[int], title: str, weeks: str | None) -> Calendar:
    """`title` is that of the last of the columns."""
    if weeks not in (None, *WEEK_SYSTEMS):
        raise ValueError(f"weeks are {' or '.join(WEEK_SYSTEMS)}, not '{weeks}'")
    cells = ["-".join(row.cells[place] for place in places) for row in rows]
    if places[2:]:
        return Calendar([Period(day, day) for day in _each(_year_month_day, cells, rows, "a date")], "dates")
    if dates.year_and_week(cells[0]):
        return _weeks(_each(dates.year_and_week, cells, rows, "a week"), rows, weeks, is_iso_notation=True)
    if dates.quarter(cells[0]):
        return Calendar(_each(dates.quarter, cells, rows, "a quarter"), "quarters")
    if re.fullmatch(r"\d{6}", cells[0]):
        cells = [f"{cell[:4]}-{cell[4:]}" for cell in cells]
        return _weeks_or_months(cells, rows, title, weeks, is_doubtful=True)
    if places[1:] or dates.year_and_number(cells[0]):
        cells = [re.sub(r"\.0+\b", "", cell) for cell in cells]
        return _weeks_or_months(cells, rows, title, weeks, is_doubtful=bool(places[1:]))
    if re.fullmatch(r"\d{8}", cells[0]):
        cells = [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    form = dates.the_day_form(cells, [row.line for row in rows])
    days = _each(lambda cell: dates.moment(cell, form), cells, rows, "a date")
    return Calendar([Period(day, day) for day in days], "dates", form)


def _each(read: Callable[[str], T | None], cells: list[str], rows: list[Row], what: str) -> list[T]:
    known = dict[str, T]()
    for cell, row in zip(cells, rows, strict=True):
        if cell not in known:
            if (value := read(cell)) is None:
                raise BadTable(f"has '{cell[:40]}' on line {row.line}, where {what} like the others belongs")
            known[cell] = value
    return [known[cell] for cell in cells]


def _year_month_day(cell: str) -> datetime | None:
    with contextlib.suppress(ValueError, OverflowError):
        year, month, day = re.sub(r"\.0+\b", "", cell).split("-")
        return datetime(int(year), dates.month_number(month) or 0, int(day))
    return None


def _weeks_or_months(cells: list[str], rows: list[Row], title: str, weeks: str | None, is_doubtful: bool) -> Calendar:
    if re.search(r"quarter|^qtr|^q$", title.casefold()):
        quarters = [re.sub(r"-Q?", "-Q", cell) for cell in cells]
        return Calendar(_each(dates.quarter, quarters, rows, "a quarter"), "quarters")
    pairs = _each(dates.year_and_number, cells, rows, "a year with a week or a month")
    is_named = any(character.isalpha() for character in cells[0])
    says_weeks, says_months = (bool(re.search(word, title.casefold())) for word in ("week|wk", "month|^mon?$"))
    if not (is_named or says_months) and (weeks or says_weeks or any(number > 12 for _, number in pairs)):
        return _weeks(pairs, rows, weeks, is_iso_notation=False)
    turns_at_twelve = any(
        before[1] == 12 and after == (before[0] + 1, 1) for before, after in pairwise(sorted({*pairs}))
    )
    if is_doubtful and not (is_named or says_months or turns_at_twelve):
        hint = "for weeks add --weeks iso or --weeks mmwr; for months, put 'month' in the column's name"
        raise BadTable(f"has times such as {cells[0]}, which could be weeks or months", hint)
    numbered = dict(zip(cells, pairs, strict=True))
    return Calendar(_each(lambda cell: dates.months(*numbered[cell]), cells, rows, "a month"), "months")


def _weeks(pairs: list[tuple[int, int]], rows: list[Row], weeks: str | None, is_iso_notation: bool) -> Calendar:
    readings = {system: [dates.week(*pair, system) for pair in pairs] for system in WEEK_SYSTEMS}
    valid = [system for system, periods in readings.items() if all(periods)]
    if not valid or (weeks and weeks not in valid):
        place = readings[weeks or "iso"].index(None)
        year, number = pairs[place]
        message = f"has week {number} of {year} on line {rows[place].line}, but there is no such"
        hint = f"they can all be read with --weeks {valid[0]}" if valid else ""
        raise BadTable(f"{message} {WEEK_SYSTEMS[weeks or 'iso']} week", hint)

    def reading(system: str, rival: Calendar | None = None) -> Calendar:
        periods = list(filter(None, readings[system]))
        return Calendar(periods, f"{WEEK_SYSTEMS[system]} weeks", "%Y-%m-%d", system, rival, is_iso_notation)

    return reading(weeks or valid[0], reading(valid[1]) if valid[1:] and not weeks else None)


def period_named(text: str, calendar: Calendar, what: str) -> Period:
    """An option's date, week, month or year. What reads two ways is read as the table's own times are."""
    text, system = text.strip(), calendar.weeks or "iso"
    digits = re.fullmatch(r"(\d{4})(\d\d)?(\d\d)?", text)
    text = "-".join(filter(None, digits.groups())) if digits else text
    forms = dates.day_forms(text)
    forms = [calendar.day_form] if calendar.day_form in forms else forms
    days = {dates.moment(text, form) for form in forms}
    if len(days) == 1 and (day := days.pop()):
        return Period(day, day)
    if pair := dates.year_and_week(text):
        period = dates.week(*pair, system)
    elif pair := dates.year_and_number(text.replace(",", "-")):
        is_week = calendar.weeks and not any(character.isalpha() for character in text)
        period = dates.week(*pair, system) if is_week else dates.months(*pair)
    elif digits and text == digits[1]:
        first, following = (dates.week(int(text) + more, 1, system) for more in (0, 1))
        in_weeks = calendar.weeks and first and following and Period(first.start, following.start)
        period = in_weeks or dates.months(int(text), 1, 12)
    else:
        period = dates.quarter(text)
    if period is None:
        raise ValueError(f"{what} '{text}' is not a date such as 1978-01-21, nor a week such as 2017-W40")
    return period
