"""A model's equations and R0 in a few lines, for the docstring of its module."""

from cmpc.compiler.symbolic.expansion import Expansion, expanded_size
from cmpc.compiler.symbolic.printing import ModelPrinter
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.dsl.graph import FlowGraph
from cmpc.report.maths.formulas import differential_equations
from cmpc.report.maths.markup import plain
from cmpc.report.maths.typesetter import Typesetter
from cmpc.report.text.equations import grouped
from cmpc.report.text.r0 import block

_MOST_LINES, _MOST_NODES, _LONGEST_FORMULA, _MOST_ELEMENTS = 80, 20_000, 3000, 24


def model_summary(graph: FlowGraph, r0: R0Result | str) -> list[str]:
    """`r0` is the reason, where it has not been derived."""
    if expanded_size(graph, inline=False) > _MOST_NODES and not any(state.axes for state in graph.states):
        return ["The equations are too long to state here.", "", *_r0_lines(r0)]
    if any(quantity.axes for quantity in graph.quantities.values()):
        groups = [[(plain(a), plain(b)) for a, b in group] for group in differential_equations(Typesetter(graph))]
    else:
        expansion, printer = Expansion(graph, inline=False), ModelPrinter()
        rates = zip(expansion.states, expansion.rates, strict=True)
        groups = [
            [(f"{state.name}'", printer(grouped(rate, state))) for state, rate in rates],
            [(name.name, printer(value)) for name, value in expansion.definitions.items()],
        ]
    lines = []
    for title, group in zip(("Equations:", "where"), groups, strict=True):
        lines += [title, *(f"    {left} = {right}" for left, right in group[:_MOST_LINES])] * bool(group)
        lines += [f"    and {len(group) - _MOST_LINES:,} more"] * (len(group) > _MOST_LINES)
    return [*lines, "", *_r0_lines(r0)]


def _r0_lines(r0: R0Result | str) -> list[str]:
    if isinstance(r0, str):
        return [f"{r0[:1].upper()}{r0[1:]}."]
    printer, named = ModelPrinter(), r0.named
    formula = r0.short_form
    # A term for each stratum would make the module grow with the strata.
    if formula is None or len(printer(formula)) > _LONGEST_FORMULA or printer(formula).count("[") > _MOST_ELEMENTS:
        why = r0.why_no_formula or "it is too long, but 'cmpc r0' prints it"
        return [f"R0 is {r0.value:.7g} at the default values. No formula is given here: {why}.", *r0.notes]
    lines = [f"    R0 = {printer(formula)}", f"       = {r0.value:.7g} at the default values"]
    where = block("where", named.where(named.formula)) if named and named.formula is not None else ""
    return ["The basic reproduction number:", *lines, *where.replace("\n", "\n  ").splitlines(), *r0.notes]
