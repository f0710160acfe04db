"""R0 and its derivation as text."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.r0.result import R0Result

_MOST_LINES = 40
# A name, its formula if it has one, and its value.
Line = tuple[str, Formula | None, float | str]


def r0_text(result: R0Result) -> str:
    named, infected, shown = result.named, result.infected, result.named or result.derivation
    where = named.where(named.formula) if named and named.formula is not None else []
    headline = [f"R0 = {result.value:.7g}", *[f"There is no formula: {result.why_no_formula}."] * (not result.period)]
    if result.short_form is not None:
        headline = [f"R0 = {ModelPrinter()(result.short_form)}", f"   = {result.value:.7g}", block("where", where)]
    routes = [(f"by {x}", named.routes.get(infected.index(x)) if named else None, v) for x, v in result.routes.items()]
    state: list[Line] = [
        (name, shown.disease_free.get(name), value if math.isfinite(value) else "grows for ever")
        for name, value in result.disease_free.items()
    ]
    is_matrix = len({row for row, _ in shown.next_generation or ()}) > 1
    sections: dict[str, Sequence[Line]] = {
        "Its parts, by the state that infects": routes if routes[1:] else [],
        "The disease-free state, at the rates of the start"
        if result.period
        else "Taken at the disease-free state": state,
        "New infections, F[into, by]": _entries("F", infected, shown.new_infections, result.F),
        "Transitions, V[out of, by]": _entries("V", infected, shown.transitions, result.V),
        "Next-generation matrix F V^-1, K[into, by]": _entries("K", infected, shown.next_generation, None) * is_matrix,
    }
    used = [formula for lines in sections.values() for _, formula, _ in lines[:_MOST_LINES] if formula is not None]
    rest = (
        [line for line in named.where(*used) if line not in where and line[0] not in result.disease_free]
        if named
        else []
    )
    ranked = sorted(result.elasticities.items(), key=lambda item: -abs(item[1] or 0))
    blocks = [
        "\n".join(filter(None, headline + result.notes)),
        *(block(title, lines) for title, lines in sections.items()),
        block("Other names in these", rest),
        block("Elasticities (% change in R0 for a 1% rise)", [(name, None, _signed(x)) for name, x in ranked], " "),
    ]
    return "\n\n".join(filter(None, blocks))


def _signed(value: float | None) -> str:
    return "undefined" if value is None else f"{value:+.4g}" if value else " 0"


def _entries(
    letter: str, names: list[str], formulas: Mapping[tuple[int, int], Formula] | None, values: Floats | None
) -> list[Line]:
    places = {*(formulas or ()), *(() if values is None else map(tuple, np.argwhere(values).tolist()))}
    return [
        (f"{letter}[{names[r]}, {names[c]}]", (formulas or {}).get((r, c)), "" if values is None else values[r, c])
        for r, c in sorted(places)
    ]


def block(title: str, rows: Sequence[Line], sign: str = " = ") -> str:
    shown, printer = rows[:_MOST_LINES], ModelPrinter()
    width, lines = max((len(name) for name, _, _ in shown), default=0), [title]
    for name, formula, value in shown:
        parts = (
            name.ljust(width),
            "" if formula is None else printer(formula),
            value if isinstance(value, str) else f"{value:.7g}",
        )
        lines.append(f"  {sign.join(dict.fromkeys(filter(None, parts)))}")
    if len(rows) > len(shown):
        lines.append(f"  ... and {len(rows) - len(shown):,} more; --json has them all")
    return "\n".join(lines) if rows else ""
