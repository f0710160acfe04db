"""A model's thresholds as text."""

from cmpc.analysis.thresholds.collection import Thresholds
from cmpc.report.text.r0 import Line, block


def headline_rows(found: Thresholds) -> list[Line]:
    rows = [
        ("growth rate", found.closed_forms.get("growth_rate"), found.growth_rate),
        ("doubling time", None, found.doubling_time),
        ("mean generation time", found.closed_forms.get("generation_time"), found.generation_time),
        ("herd immunity, 1 - 1/R0" if found.r0 > 1 else "herd immunity", None, found.herd_immunity),
        ("final size, with the first cases", None, found.final_size),
    ]
    return [(name, formula, value) for name, formula, value in rows if value is not None]


def thresholds_text(found: Thresholds) -> str:
    critical: list[Line] = [
        (name, each.closed_form, f"{each.value:.7g}" + ", outside its range" * (not each.is_in_range))
        for name, each in found.critical.items()
    ]
    strains: list[Line] = [
        (
            ", ".join(x.infected),
            None,
            f"R0 = {x.r0:.7g}" + ("" if x.invasion is None else f", invasion {x.invasion:.7g}"),
        )
        for x in found.strains
    ]
    types: list[Line] = [
        (name, None, "none: the others keep infection going" if value is None else value)
        for name, value in found.type_numbers.items()
    ]
    ever: list[Line] = [(name, None, value) for name, value in found.ever_infected.items()]
    blocks = [
        block(f"R0 = {found.r0:.7g}", headline_rows(found)),
        block("R0 is 1 where any one of these holds", critical),
        block("Strains", strains if strains[1:] else [], ": "),
        block("Type reproduction numbers", types if types[1:] else []),
        block("Chance of extinction, from one case in", [(name, None, x) for name, x in found.extinction.items()]),
        block("Ever infected, by the state in which they begin", ever if ever[1:] else []),
        "\n".join(found.notes),
    ]
    return "\n\n".join(filter(None, blocks))
