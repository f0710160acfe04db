"""R0 and its derivation as text."""

from collections.abc import Mapping
from typing import Any

_MOST_LINES = 40


def r0_text(result: Mapping[str, Any]) -> str:
    """From `R0Result.to_dict()`."""
    formulas, infected = result["formulas"], result["infected"]
    headline = [f"R0 = {result['formula']}", f"   = {result['value']:.7g}"]
    if result["formula"] is None:
        headline = [f"R0 = {result['value']:.7g}", f"There is no formula: {result['why_no_formula']}."]
    state = [
        (name, formulas["disease_free"].get(name), "grows for ever" if value is None else f"{value:.7g}")
        for name, value in result["disease_free"].items()
    ]
    ranked = sorted(result["elasticities"].items(), key=lambda item: -abs(item[1] or 0))
    entries = formulas["states_at_infection"]
    blocks = [
        "\n".join(headline + result["notes"]),
        _block("Taken at the disease-free state", state),
        _block("New infections, F[into, by]", _entries("F", infected, formulas["F"], result["F"])),
        _block("Transitions, V[out of, by]", _entries("V", infected, formulas["V"], result["V"])),
        _block(
            "Next-generation matrix F V^-1, K[into, by]",
            _entries("K", entries, formulas["K"], None) if entries[1:] else [],
        ),
        _block(
            "Elasticities (% change in R0 for a 1% rise)", [(name, None, _signed(value)) for name, value in ranked], " "
        ),
    ]
    return "\n\n".join(filter(None, blocks))


def _signed(value: float | None) -> str:
    return "undefined" if value is None else f"{value:+.4g}" if value else " 0"


def _entries(
    letter: str, names: list[str], formulas: list[list[str]] | None, values: list[list[float]] | None
) -> list[tuple[str, str | None, str]]:
    return [
        (
            f"{letter}[{into}, {by}]",
            formulas[row][column] if formulas else None,
            f"{values[row][column]:.7g}" if values else "",
        )
        for row, into in enumerate(names)
        for column, by in enumerate(names)
        if (formulas and formulas[row][column] != "0") or (values and values[row][column])
    ]


def _block(title: str, rows: list[tuple[str, str | None, str]], sign: str = " = ") -> str:
    shown = rows[:_MOST_LINES]
    width = max((len(name) for name, _, _ in shown), default=0)
    lines = [
        f"  {sign.join(dict.fromkeys(filter(None, (name.ljust(width), formula, value))))}"
        for name, formula, value in shown
    ]
    if len(rows) > len(shown):
        lines.append(f"  ... and {len(rows) - len(shown):,} more; --json has them all")
    return "\n".join([title, *lines]) if rows else ""
