"""Tables with their times across the top, turned into a row for each time."""

import re
from dataclasses import replace

from cmpc.dsl.tables.dates import is_on_the_calendar
from cmpc.dsl.tables.frames import Frame
from cmpc.dsl.tables.rows import Row

_NUMBER = re.compile(r"\d+(\.\d+)?")


def times_across(frame: Frame) -> list[int]:
    """The columns that are headed by times, if they are most of the table."""
    lasts = [parts[-1] if parts else "" for parts in frame.headings]
    places = [place for place, title in enumerate(lasts) if _NUMBER.fullmatch(title) or is_on_the_calendar(title)]
    return places if len(places) >= 3 and 2 * len(places) > len(lasts) else []


def lengthened(frame: Frame, across: list[int], time_title: str, value_title: str) -> Frame:
    """The other columns, then one of times and one of values."""
    others = sorted(set(range(len(frame.headings))) - set(across))
    times = {place: frame.headings[place][-1] for place in across}
    numbers = {place: float(time) if _NUMBER.fullmatch(time) else None for place, time in times.items()}
    rows = [
        Row(row.line, (*labels.cells, time, row.cells[place]), (*labels.numbers, numbers[place], row.numbers[place]))
        for row in frame.rows
        for labels in [row.picked(others)]
        for place, time in times.items()
    ]
    return replace(frame, headings=(*(frame.headings[k] for k in others), (time_title,), (value_title,)), rows=rows)
