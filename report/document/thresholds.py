"""The part of a page that gives the thresholds."""

from collections.abc import Iterator

from cmpc.analysis.thresholds.collection import Thresholds
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.report.document.blocks import Block, Inline, listed, say, table
from cmpc.report.maths import notation as n
from cmpc.report.maths.derived import Converter
from cmpc.report.maths.symbols import number
from cmpc.report.maths.typesetter import Typesetter
from cmpc.report.text.thresholds import headline_rows

_MOST_OF_A_KIND = 30


def thresholds(found: Thresholds, typeset: Typesetter) -> Iterator[Block]:
    symbol, derived = typeset.symbols.element, Converter(typeset.graph)
    rows: list[tuple[list[Inline], Formula | None, float | str | None]] = [
        ([name[0].upper() + name[1:]], formula, value) for name, formula, value in headline_rows(found)
    ]
    for strain in found.strains[:_MOST_OF_A_KIND] if found.strains[1:] else ():
        states = listed(map(symbol, strain.infected))
        rows += [([n.R0, " of ", *states], None, strain.r0), (["Invasion number of ", *states], None, strain.invasion)]
    for lead, values in (
        ("Type reproduction number of ", found.type_numbers if len(found.type_numbers) > 1 else {}),
        ("Chance of extinction from one case in ", found.extinction),
    ):
        rows += [
            ([lead, symbol(name)], None, value) for name, value in values.items() if len(values) <= _MOST_OF_A_KIND
        ]
    rows += [
        (
            [symbol(name), " at which ", n.R0, " is 1" + ", outside its range" * (not each.is_in_range)],
            each.closed_form,
            each.value,
        )
        for name, each in found.critical.items()
    ]
    cells: list[list[Inline | list[Inline]]] = [
        [name, "" if formula is None else typeset.flat(derived(formula)), number(value)]
        for name, formula, value in rows
        if isinstance(value, float)
    ]
    yield from table(["Threshold", "Formula", "Value"], cells)
    if found.notes:
        yield say(" ".join(found.notes))
