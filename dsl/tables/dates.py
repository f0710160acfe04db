"""Reading a column of dates, in whichever one form fits all of it."""

import contextlib
import re
from datetime import datetime

from cmpc.dsl.tables.reader import BadTable

_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y"),
    *("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", "T%H:%M", "T%H:%M:%S", "T%H:%M:%S.%f")


def _read(cell: str, day: str) -> datetime | None:
    cell = re.sub(r"(?<=:\d\d)(Z|[-+]\d\d:\d\d)$", "", cell)  # the local clock's reading serves
    for clock in _CLOCKS[: None if ":" in cell else 1]:
        with contextlib.suppress(ValueError):
            return datetime.strptime(cell, day + clock)
    return None


def is_date(cell: str) -> bool:
    return any(_read(cell, day) for day in _DAYS)


def read_dates(cells: list[str], lines: list[int]) -> list[datetime]:
    readings = [[_read(cell, day) for cell in cells] for day in _DAYS if _read(cells[0], day)]
    whole = {tuple(filter(None, reading)) for reading in readings if all(reading)}
    if len(whole) > 1:
        raise BadTable("has dates that read as day first or as month first", "write them as 1978-01-22")
    if not whole:
        place = max((reading.index(None) for reading in readings), default=0)
        raise BadTable(f"has '{cells[place][:40]}' on line {lines[place]}, where a date like the others belongs")
    return list(whole.pop())
