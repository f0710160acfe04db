"""Fitting the rows of a table to what a model asks of it: an array over strata, or a series."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from cmpc.dsl.diagnostics import suggest
from cmpc.dsl.expressions import Array, Axes, Axis, shape_of
from cmpc.dsl.tables.frames import frame_of, without_footer
from cmpc.dsl.tables.rows import BadTable, Row, Warn, flag, listed

_TIME_TITLES = ("t", "time", "day", "week", "month", "year")
_LABELS_HINT = "name the index's members after the labels to have them matched"
_COMMA_HINT = "if its commas mark decimals or thousands, save it with decimal points"


def as_series(rows: list[Row]) -> tuple[Array, Array]:
    """Two columns: increasing times, and values."""
    heading, body = _split_off_heading(without_footer(rows), first_column=0)
    body = _without_unused_columns(body)
    if len(body[0].cells) != 2:
        hint = "it needs a column of times and a column of values; " + _spare_hint(heading, body)
        raise BadTable(f"has {len(body[0].cells)} columns, not 2", hint)
    if heading and [title.casefold() in _TIME_TITLES for title in heading[-1].cells[:2]] == [False, True]:
        body = _with_last_column_first(body)
    knots, values = np.array([row.require_numbers(0) for row in body]).T
    backwards = np.flatnonzero(np.diff(knots) <= 0)
    if backwards.size:
        row = body[backwards[0] + 1]
        raise BadTable(f"has time {row.cells[0]} on line {row.line}, which is not after the one before")
    return knots.copy(), values.copy()


def column_as_array(rows: list[Row], column: str, axes: Axes, warn: Warn) -> Array:
    """One column of a table with names, beside whichever columns label its rows."""
    frame = frame_of(rows, warn, "age,people")
    values, body, labels = frame.place(column), frame.rows, list[int]()
    for axis in axes:
        free = [place for place in range(len(frame.titles)) if place not in (values, *labels)]
        named = [place for place in free if axis.index and place in frame.matches(axis.index.name)]
        distinct = {place: {row.cells[place] for row in body} for place in free}
        fitting = [place for place in free if all(_is_label(cell, axis) for cell in distinct[place])]
        words = [place for place in free if all(row.numbers[place] is None for row in body)]
        words = [place for place in words if len(distinct[place]) > 1]
        labels += (named or [place for place in fitting if len(distinct[place]) == len(axis.members)] or words)[:1]
    keys = [tuple(row.cells[place] for place in labels) for row in body]
    if len(set(keys)) < len(keys) and (group := frame.grouping_column(keys, [values, *labels])) is not None:
        raise BadTable(f"has several values of '{frame.titles[values]}' for an element", frame.where_hint(group))
    if not labels and len(axes) == 1:
        _check_count(len(body), axes[0], "values")
        return np.array([row.number(values) for row in body])
    for row in body:
        row.number(values)
    return _elements([row.picked([*labels, values]) for row in body], range(len(axes)), axes, warn)


def as_array(rows: list[Row], axes: Axes, warn: Warn) -> Array:
    """A list or a matrix, with or without labels; or a row for each element, with a column of labels per axis."""
    rows = without_footer(rows, {label.casefold() for axis in axes for label in axis.labels})
    if (rows[0].unwritten == 1 or not rows[0].cells[0]) and rows[1:] and rows[1].cells[0] in ("0", "1"):
        rows = _without_row_numbers(rows, axes)
    shape, last = shape_of(axes), rows[-1]
    if last.numbers[0] is not None and last.numbers[-1] is None and _is_label(last.cells[-1], axes[0]):
        rows = _with_last_column_first(rows)
    width = len(_without_unused_columns(rows[-1:])[0].cells)
    is_long = len(axes) > 2 or (len(axes) == 2 and width == 3 and len(rows) >= math.prod(shape) > shape[0] + 2)
    if is_long or (len(axes) == 2 and width == 3 and rows[-1].numbers[1] is None and shape[1] > 1):
        return _long(rows, axes, warn)
    if len(axes) == 2:
        return _matrix(rows, axes[0], axes[1], warn)
    heading, body = _split_off_heading(rows, first_column=min(1, width - 1))
    is_one_row = len(body) == 1 or (len(body) == 2 and width > 2)
    if is_one_row and shape[0] > 1 and width > 1:
        return _matrix(rows, None, axes[0], warn).ravel()
    if width == 1:
        values = [row.require_numbers(0)[0] for row in _without_unused_columns(body, exactly=1)]
        _check_count(len(values), axes[0], "values")
        return np.array(values)
    if heading and heading[-1].numbers[0] is None and _is_label(heading[-1].cells[0], axes[0]):
        heading[-1].require_numbers(1)
    return _long(rows, axes, warn)


def _without_row_numbers(rows: list[Row], axes: Axes) -> list[Row]:
    """R and pandas number the rows of a table, even where another column labels them."""
    (header, *body), width = rows, len(rows[0].cells)
    first = int(body[0].cells[0])
    if [row.numbers[0] for row in body] != list(range(first, first + len(body))) or width < 2:
        return rows
    has_labels = width > 2 and (
        body[-1].numbers[1] is None or (width == len(axes) + 2 and len(body) == math.prod(shape_of(axes)))
    )
    if not has_labels:
        return rows
    kept = range(1, width)
    return [header.picked(range(width - 1) if header.cells[0] else kept), *(row.picked(kept) for row in body)]


def _spare_hint(heading: list[Row], body: list[Row]) -> str:
    """Decimal commas would have split the values, but not their names."""
    names = heading[-1].filled if heading else []
    if len(names) < max(row.reach for row in body) - (bool(heading) and not heading[-1].cells[0]):
        return _COMMA_HINT
    return f"of {listed(names)}, say which has the values, as in {flag('column', names[-1])}"


def _split_off_heading(rows: list[Row], first_column: int) -> tuple[list[Row], list[Row]]:
    """The title and header, and the rows of data. A spoilt row of data never passes for a header."""
    width = max(column for column, cell in enumerate(rows[-1].cells) if cell) + 1

    def holds_data(row: Row) -> bool:
        return any(number is not None for number in row.numbers[first_column:width])

    def is_title(position: int) -> bool:
        # "Births, 2021" holds a number, but a header of words alone follows it.
        following = rows[position + 1 : position + 2]
        starts_with_words = rows[position].numbers[0] is None and position < 2
        return starts_with_words and any(all(n is None for n in row.numbers) for row in following)

    first = next((p for p, row in enumerate(rows) if holds_data(row) and not is_title(p)), None)
    if first is None:
        raise BadTable("holds no numbers")
    return rows[:first], rows[first:]


def _without_unused_columns(rows: list[Row], exactly: int | None = None, hint: str = _COMMA_HINT) -> list[Row]:
    """Drop the columns at the right that only a title reached into."""
    width = max(column for row in rows for column, cell in enumerate(row.cells) if cell) + 1
    if exactly is not None and width > exactly:
        line = next(row.line for row in rows if row.cells[width - 1])
        raise BadTable(f"has {width} columns on line {line}, not {exactly}", hint)
    return rows if width == len(rows[0].cells) else [row.picked(range(width)) for row in rows]


def _matrix(rows: list[Row], down: Axis | None, across: Axis, warn: Warn) -> Array:
    height, width = len(down.members) if down else 1, len(across.members)
    heading, body = _split_off_heading(rows, first_column=min(1, len(rows[-1].cells) - 1))
    if len(body) == height + 1 and _could_be_header(body[0], across):
        heading, body = [body[0]], body[1:]
    if down and heading:
        heading, body = _without_spare_columns(heading[-1], body, across)
    body = _without_unused_columns(body)
    found_width = len(body[0].cells)
    is_labelled = found_width == width + 1 or all(row.numbers[0] is None for row in body)
    if (len(body), found_width - is_labelled) != (height, width):
        message = f"is {len(body)} by {found_width - is_labelled}, but {height} by {width} is needed"
        raise BadTable(message, _COMMA_HINT if found_width > width + 1 else "")
    values = np.array([row.require_numbers(is_labelled) for row in body])
    if is_labelled and not down and body[0].numbers[0] is not None:
        raise BadTable(f"has {found_width} values, but {width} are needed")
    header = [cell for cell in heading[-1].cells[:found_width] if cell][-width:] if heading else []
    has_header = len(header) == width > 1 or any(_is_label(cell, across) for cell in header)
    row_order = _order([row.cells[0] for row in body], down, warn, bool(heading)) if is_labelled and down else None
    column_order = _order(header, across, warn, True) if has_header else None
    if down and (down.index, down.members) == (across.index, across.members):
        # A square matrix that is labelled on one side has the same order on the other.
        row_order, column_order = row_order or column_order, column_order or row_order
    return np.asarray(values[row_order or slice(None)][:, column_order or slice(None)])


def _could_be_header(row: Row, axis: Axis) -> bool:
    labels = [cell for cell in row.cells if cell][-len(axis.members) :]
    is_counting = len(labels) > 2 and _counts_evenly(labels)
    return row.numbers[0] is None or is_counting or all(_is_label(label, axis) for label in labels)


def _counts_evenly(labels: Sequence[str]) -> bool:
    """Whole numbers that rise, by one step at least at first: 0, 1, 2 or 0, 5, 10, 20."""
    steps = np.diff([int(label) for label in labels]) if all(label.isdecimal() for label in labels) else np.zeros(1)
    return bool((steps > 0).all() and len(set(steps[:2])) <= 1)


def _without_spare_columns(header: Row, body: list[Row], across: Axis) -> tuple[list[Row], list[Row]]:
    """Such as totals or notes, where the header names every member."""
    members = [place for place, cell in enumerate(header.cells) if _is_label(cell, across)]
    if len(members) != len(across.members) or header.unwritten or not across.is_named:
        return [header], body
    labels = [place for place in range(members[0]) if all(row.numbers[place] is None for row in body)]
    kept = [*(labels or range(members[0]))[:1], *members]
    return [header.picked(kept)], [row.picked(kept) for row in body]


def _long(rows: list[Row], axes: Axes, warn: Warn) -> Array:
    heading, body = _split_off_heading(rows, first_column=min(len(axes), len(rows[-1].cells) - 1))
    if len(body) == math.prod(shape_of(axes)) + 1 and not _is_label(body[0].cells[0], axes[0]):
        body = body[1:] if body[0].numbers[0] is None and _is_label(body[1].cells[0], axes[0]) else body
    body = _without_unused_columns(body, len(axes) + 1, _spare_hint(heading, body))
    return _elements(body, _label_columns(heading, axes), axes, warn, bool(heading))


def _elements(body: list[Row], columns: Sequence[int], axes: Axes, warn: Warn, has_header: bool = True) -> Array:
    """From rows of labels, in these columns, that end in a value."""
    if len(body[0].cells) <= len(axes):
        raise BadTable(f"needs {len(axes)} columns of labels and one of values")
    places = []
    for column, axis in zip(columns, axes, strict=True):
        labels = [row.cells[column] for row in body]
        distinct = labels if len(axes) == 1 else list(dict.fromkeys(labels))
        place = {distinct[found]: wanted for wanted, found in enumerate(_order(distinct, axis, warn, has_header))}
        places.append([place[label] for label in labels])
    values = np.full(shape_of(axes), np.nan)
    for row, *position in zip(body, *places, strict=True):
        if not np.isnan(values[tuple(position)]):
            raise BadTable(f"gives {', '.join(row.cells[:-1])} a second value on line {row.line}")
        values[tuple(position)] = row.require_numbers(len(axes))[0]
    if np.isnan(values).any():
        missing = zip(axes, np.argwhere(np.isnan(values))[0], strict=True)
        raise BadTable(f"has no row for {', '.join(axis.labels[position] for axis, position in missing)}")
    return values


def _label_columns(heading: list[Row], axes: Axes) -> list[int]:
    """Which column holds each axis's labels: the one headed by its index's name, or else the next in order."""
    titles = [cell.casefold() for cell in heading[-1].cells[: len(axes)]] if heading else []
    names = [axis.index.name.casefold() if axis.index else None for axis in axes]
    named = {
        place: titles.index(name)
        for place, name in enumerate(names)
        if name and names.count(name) == titles.count(name) == 1
    }
    others = (column for column in range(len(axes)) if column not in named.values())
    return [named[place] if place in named else next(others) for place in range(len(axes))]


def _is_label(cell: str, axis: Axis) -> bool:
    return _as_member(cell, axis.labels) in axis.labels


def _as_member(label: str, members: Sequence[str]) -> str:
    """The member that a label stands for, whatever its case, or else the label itself."""
    label = unicodedata.normalize("NFC", label)
    if label in members:
        return label
    alike = [member for member in members if member.casefold() == label.casefold()]
    return alike[0] if len(alike) == 1 else label


def _with_last_column_first(rows: list[Row]) -> list[Row]:
    return [row.picked(range(-1, len(row.cells) - 1)) for row in rows]


def _check_count(count: int, axis: Axis, what: str) -> None:
    if count != len(axis.members):
        name = axis.index.name if axis.index else axis.variable
        raise BadTable(f"has {count} {what}, but '{name}' has {len(axis.members)} members")


def _order(labels: Sequence[str], axis: Axis, warn: Warn, has_header: bool) -> list[int]:
    """Where each member of the axis stands among the labels. With no header, numbers may be no labels at all."""
    name = axis.index.name if axis.index else axis.variable
    wanted = axis.labels
    known = set(wanted)
    found: dict[str, int] = {}
    for position, label in enumerate(label if label in known else _as_member(label, wanted) for label in labels):
        if label in found:
            raise BadTable(f"has the label '{label}' twice", _COMMA_HINT if label.isdigit() else "")
        found[label] = position
    are_words = not axis.is_named and not any(label.lstrip("-").replace(".", "").isdigit() for label in found)
    # pandas counts from 0, R heads columns V1 or X1, and bands of age go by their first years.
    places = [re.sub(r"^[VX]|\+$", "", label) for label in labels]
    are_places = has_header and len(labels) == len(wanted) and found.keys() != known and _counts_evenly(places)
    if are_words or (are_places and not (axis.is_named and known & found.keys())):
        _check_count(len(labels), axis, "labels")
        warn(f"has labels such as '{labels[0]}', which the members of '{name}' take in the file's order", _LABELS_HINT)
        return list(range(len(labels)))
    for label in found:
        if label not in known:
            hint = suggest(label, wanted) or f"its members are {', '.join(wanted[:12])}"
            hint += f"; {_COMMA_HINT}" if label.isdigit() else ""
            raise BadTable(f"has the label '{label}', which is no member of '{name}'", hint)
    for label in wanted:
        if label not in found:
            raise BadTable(f"has nothing for '{label}'")
    return [found[label] for label in wanted]
