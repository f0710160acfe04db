"""Which cells of a table measure which of the model's quantities."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from cmpc.dsl.checking.observed import subject_of
from cmpc.dsl.expressions import element_names
from cmpc.dsl.graph import FlowGraph, Kind
from cmpc.dsl.tables.frames import Frame, cells_like
from cmpc.dsl.tables.rows import BadTable, Row, flag

Observe = Mapping[str, str] | Iterable[tuple[str, str]] | None
# The title of the one column of values that a table with its times across is turned into
VALUES = "value"


@dataclass(frozen=True)
class Source:
    """A column, in the rows that have these `labels` in other columns."""

    name: str
    is_new: bool
    place: int
    title: str
    labels: tuple[tuple[int, str], ...] = ()

    def holds(self, row: Row) -> bool:
        return all(row.cells[place] == label for place, label in self.labels)


def sources_of(frame: Frame, observe: Observe, time: str | None, graph: FlowGraph, is_wide: bool) -> list[Source]:
    pairs = list(observe.items() if isinstance(observe, Mapping) else observe or ())
    reported = [*graph.states, *graph.of_kind(Kind.OUTPUT)]
    if not pairs:
        named = [title for title in frame.titles if title != time] + [*_labels(frame)] * is_wide
        columns = {*(q.name for q in reported), *(name for q in reported for name in element_names(q.name, q.axes))}
        pairs = [(title, title) for title in dict.fromkeys(named) if title in columns]
    if not pairs:
        example = flag("observe", f"{reported[0].name}={frame.titles[-1]}")
        raise BadTable("has no column named after a compartment or output", f"say what it measures, as in {example}")
    sources = [_source(frame, subject, column, is_wide and not pairs[1:], is_wide) for subject, column in pairs]
    if len({(source.place, source.labels) for source in sources}) < len(sources):
        raise ValueError("a column can be the observation of one thing only")
    return [each for source in sources for each in _by_stratum(frame, source, graph)]


def _labels(frame: Frame) -> dict[str, None]:
    return dict.fromkeys(cell for row in frame.rows for cell in row.cells[:-2])


def _source(frame: Frame, subject: str, column: str, takes_any_name: bool, is_wide: bool) -> Source:
    name, is_new = subject_of(subject)
    if not frame.matches(column):
        if is_wide and any(cell.casefold() == column.casefold() for cell in _labels(frame)):
            column = f"{VALUES}[{column}]"
        elif takes_any_name:
            return Source(name, is_new, len(frame.titles) - 1, VALUES)
        if (picked := re.fullmatch(r"(.*\S)\s*\[(.*)\]", column)) and frame.matches(picked[1]):
            place = frame.place(picked[1])
            labels = _labelled(frame, place, picked[2].strip())
            return Source(name, is_new, place, labels[1] if is_wide else column, (labels,))
    place = frame.place(column)
    return Source(name, is_new, place, frame.titles[place])


def _labelled(frame: Frame, values: int, label: str) -> tuple[int, str]:
    """The one column that has this label, and how it spells it. Columns of words go before those of numbers."""
    found = [
        (all(number is not None for number in present.values()), place, cells[0])
        for place in range(len(frame.titles))
        for present in [{row.cells[place]: row.numbers[place] for row in frame.rows}]
        if place != values and (cells := cells_like(label, present))
    ]
    found = [each for each in found if each[0] == min(found)[0]]
    if not found:
        raise BadTable(f"has no row that is labelled '{label}'")
    (_, place, cell), *others = found
    rows = [[row.cells[other] == spelling for row in frame.rows] for _, other, spelling in found]
    if any(chosen != rows[0] for chosen in rows):
        titles = f"'{frame.titles[place]}' and '{frame.titles[others[0][1]]}'"
        raise BadTable(f"has '{label}' in both {titles}", f"add {flag('where', f'{frame.titles[place]}={cell}')}")
    return place, cell


def _by_stratum(frame: Frame, source: Source, graph: FlowGraph) -> list[Source]:
    """An array whose column has a row for each stratum becomes a series for each."""
    array = next((flow.rate for flow in graph.flows if flow.name == source.name), graph.quantities.get(source.name))
    if array is None or not array.axes:
        return [source]
    rows, places, spellings = list(filter(source.holds, frame.rows)), list[int](), list[dict[str, str]]()
    for axis in array.axes:
        members, index = axis.labels, axis.index.name.casefold() if axis.index else None
        by_case = {member.casefold(): member for member in members}
        for place, title in enumerate(frame.titles):
            cells = {row.cells[place] for row in rows}
            # Numbers such as 1, 2, 3 are taken for strata only under the name of their index.
            is_label = title.casefold() == index or any(row.numbers[place] is None for row in rows)
            if place not in (source.place, *places) and is_label and all(c.casefold() in by_case for c in cells):
                places.append(place)
                spellings.append({cell: cell if cell in members else by_case[cell.casefold()] for cell in cells})
                break
        else:
            return [source]
    sources = []
    for cells_of_stratum in dict.fromkeys(tuple(row.cells[place] for place in places) for row in rows):
        element = ",".join(spelling[cell] for spelling, cell in zip(spellings, cells_of_stratum, strict=True))
        labels = (*source.labels, *zip(places, cells_of_stratum, strict=True))
        sources.append(
            replace(source, name=f"{source.name}[{element}]", title=f"{source.title}[{element}]", labels=labels)
        )
    return sources
