"""Printing a dependency graph's updates as the cases of one C function."""

from cmpc.compiler.emit.c_printing import CellPrinter, CPrinter, counters_at
from cmpc.compiler.lowering import program as pr
from cmpc.compiler.lowering.intervals import WINDOW
from cmpc.compiler.lowering.program import Shape
from cmpc.compiler.lowering.updates import DependencyGraph, Update
from cmpc.compiler.runtime.native.dependencies import Role

_ACTIONS = {
    **dict.fromkeys((Role.VALUE, Role.TIMED_VALUE), "{target} = {value};"),
    **dict.fromkeys((Role.TERM, Role.TIMED_TERM), "add_term(g, &{target}, update->slot, {value});"),
    Role.PROPENSITY: "propensity = {value}; goto set;",
    Role.TRUE_PROPENSITY: "set_true_propensity(g, update->slot, {value});",
    Role.DRIFT: "set_drift(s, {place}, {value});",
    Role.SWITCH: "g->wants_attention |= position_of(s, {place}, {value}) != held[{place}];",
    Role.TRIGGER: "g->wants_attention |= ({value}) != s->m.counts[{place}];",
}


def updates_body(graph: DependencyGraph, shapes: dict[str, Shape], homes: dict[str, tuple[str, int]]) -> str:
    shapes = shapes | {WINDOW: (2,)} | {name: shape for name, (_, shape) in graph.arrays.items()}
    homes = homes | {WINDOW: ("g->window", 0)} | {name: ("cells", first) for name, (first, _) in graph.arrays.items()}
    return "\n".join(
        _case(number, update, CellPrinter(update.loops, shapes, homes)) for number, update in enumerate(graph.updates)
    )


def _case(number: int, update: Update, printer: CPrinter) -> str:
    is_rate = update.role in (Role.PROPENSITY, Role.TRUE_PROPENSITY) and not pr.is_constant(update.formula)
    action = _ACTIONS[update.role].format(
        target=update.target and printer.symbol(update.target),
        value=printer.rate(update.formula) if is_rate else printer.vector(update.formula),
        place=f"{update.first} + turn",
    )
    lines = [f"case {number}: {{", f"    {counters_at('turn', update.loops)}", f"    {action}", "} continue;"]
    return "\n".join(f"        {line}" for line in lines if line.strip())
