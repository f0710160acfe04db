"""Dates, weeks and months, each as the period of the calendar that it names."""

import calendar
import contextlib
import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from cmpc.dsl.tables.rows import BadTable

WEEK_SYSTEMS = {"iso": "ISO", "mmwr": "MMWR"}
_DAY_FORMS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y"),
    *("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", "T%H:%M", "T%H:%M:%S", "T%H:%M:%S.%f")
_WEEK = re.compile(r"(?:.*\()?(\d{4})[-_ /]?(?:W|EW|wk|week)[-_ ]?(\d\d?)\)?", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/ ]|-?M)(\d\d?|[a-z]{3,9})", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?|[a-z]{3,9})[-/ ](\d{4})", re.IGNORECASE)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905


class Period(NamedTuple):
    """A date is an instant, with `stop` equal to `start`. Otherwise `stop` is when the next period starts."""

    start: datetime
    stop: datetime


def week(year: int, number: int, system: str) -> Period | None:
    """Week 1 holds 4 January in both systems. ISO weeks start on Monday, and MMWR weeks on Sunday."""

    def first_week(year: int) -> datetime:
        fourth = datetime(year, 1, 4)
        return fourth - timedelta((fourth.weekday() + (system == "mmwr")) % 7)

    if not (1 < year < 9999 and 1 <= number <= 53):
        return None
    start = first_week(year) + timedelta(weeks=number - 1)
    return Period(start, start + timedelta(weeks=1)) if start < first_week(year + 1) else None


def months(year: int, first: int, count: int = 1) -> Period | None:
    if not (1 < year < 9999 and 1 <= first <= 12):
        return None
    years, month = divmod(first - 1 + count, 12)
    return Period(datetime(year, first, 1), datetime(year + years, month + 1, 1))


def month_number(cell: str) -> int | None:
    if cell.isdecimal():
        return int(cell[:9])
    word = cell.casefold().rstrip(".")
    return next((number for number, name in enumerate(_MONTHS, 1) if word[2:] and name.startswith(word)), None)


def year_and_week(cell: str) -> tuple[int, int] | None:
    """From 2014-W21, which may stand in brackets after other words."""
    found = _WEEK.fullmatch(cell[-200:])
    return (int(found[1]), int(found[2])) if found else None


def year_and_number(cell: str) -> tuple[int, int] | None:
    """From a month such as 2014-05 or May 2014. With digits alone it might be a week."""
    found = _YEAR_FIRST.fullmatch(cell)
    year, part = (
        found.groups() if found else found.groups()[::-1] if (found := _YEAR_LAST.fullmatch(cell)) else ("", "")
    )
    number = month_number(part)
    return (int(year), number) if number and number <= 53 else None


def quarter(cell: str) -> Period | None:
    found = _QUARTER.fullmatch(cell)
    return months(int(found[1]), 3 * int(found[2]) - 2, 3) if found else None


@lru_cache(maxsize=4096)
def moment(cell: str, form: str) -> datetime | None:
    cell = re.sub(r"(?<=:\d\d)(Z|[-+]\d\d:\d\d)$", "", cell)  # the local clock's reading serves
    for clock in _CLOCKS[: None if ":" in cell else 1]:
        with contextlib.suppress(ValueError):
            return datetime.strptime(cell, form + clock)
    return None


def day_forms(cell: str) -> list[str]:
    return [form for form in _DAY_FORMS if moment(cell, form)] if re.search(r"\d.*[-/. ].*\d", cell[:40]) else []


def is_on_the_calendar(cell: str) -> bool:
    return bool(year_and_week(cell) or year_and_number(cell) or quarter(cell) or day_forms(cell))


def the_day_form(cells: list[str], lines: list[int]) -> str:
    """The one form in which every cell is a date."""
    distinct = list(dict.fromkeys(cells))
    readings = {form: tuple(moment(cell, form) for cell in distinct) for form in day_forms(cells[0])}
    whole = {reading: form for form, reading in readings.items() if all(reading)}
    if len(whole) > 1:
        raise BadTable("has dates that read as day first or as month first", "write them as 1978-01-22")
    if not whole:
        cell = distinct[max((reading.index(None) for reading in readings.values()), default=0)]
        raise BadTable(f"has '{cell[:40]}' on line {lines[cells.index(cell)]}, where a date like the others belongs")
    return next(iter(whole.values()))


def decimal_year(instant: datetime) -> float:
    days = (instant - datetime(instant.year, 1, 1)) / timedelta(1)
    return instant.year + days / (365 + calendar.isleap(instant.year))


def spelled(instant: datetime) -> str:
    return instant.isoformat().removesuffix("T00:00:00")
