"""R0 and its derivation as text."""

import math
from collections.abc import Mapping, Sequence

from cmpc.compiler.runtime.system import MOST_DENSE_STATES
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
    (new, new_count), (transitions, transition_count) = (result._first_entries(x, _MOST_LINES + 1) for x in "FV")
    counts = {"New infections, F[into, by]": new_count, "Transitions, V[out of, by]": transition_count}
    sections: dict[str, Sequence[Line]] = {
        "Its parts, by the state that infects": routes if routes[1:] else [],
        "The disease-free state, at the rates of the start"
        if result.period
        else "Taken at the disease-free state": state,
        "New infections, F[into, by]": _entries("F", infected, shown.new_infections, new),
        "Transitions, V[out of, by]": _entries("V", infected, shown.transitions, transitions),
        "Next-generation matrix F V^-1, K[into, by]": _entries("K", infected, shown.next_generation, {}) * is_matrix,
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
        *(
            block(
                title,
                lines,
                count=counts.get(title, 0),
                is_in_json=title not in counts or len(infected) <= MOST_DENSE_STATES,
            )
            for title, lines in sections.items()
        ),
        block("Other names in these", rest),
        block("Elasticities (% change in R0 for a 1% rise)", [(name, None, _signed(x)) for name, x in ranked], " "),
    ]
    return "\n\n".join(filter(None, blocks))


def _signed(value: float | None) -> str:
    return "undefined" if value is None else f"{value:+.4g}" if value else " 0"


def _entries(
    letter: str,
    names: list[str],
    formulas: Mapping[tuple[int, int], Formula] | None,
    values: Mapping[tuple[int, int], float],
) -> list[Line]:
    places = {*(formulas or ()), *values}
    return [
        (
            f"{letter}[{names[r]}, {names[c]}]",
            (formulas or {}).get((r, c)),
            values.get((r, c), "" if letter == "K" else 0),
        )
        for r, c in sorted(places)
    ]


def block(title: str, rows: Sequence[Line], sign: str = " = ", count: int | None = 0, is_in_json: bool = True) -> str:
    """`count` is how many there are, if `rows` holds only the first; None if that is not known."""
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
        more = "" if count is None else f"{max(count, len(rows)) - len(shown):,} "
        lines.append(f"  ... and {more}more" + "; --json has them all" * is_in_json)
    return "\n".join(lines) if rows else ""
