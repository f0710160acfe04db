"""Emitting a short module to read or adapt: the equations, the formula for R0, and one solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from cmpc.compiler.emit.module import module_context, python_template
from cmpc.compiler.emit.python_code import FunctionWriter, scalar_expression, wrapped
from cmpc.compiler.lowering.program import Block, Element, Routine, routine
from cmpc.compiler.lowering.routines import MOST_LISTED_STATES, Program
from cmpc.compiler.runtime.inputs import prepare
from cmpc.compiler.runtime.ode.forcing import longest_safe_step
from cmpc.compiler.runtime.ode.rosenbrock import RODAS5P
from cmpc.compiler.runtime.reproduction.disease_free import LARGER_TRACE
from cmpc.compiler.runtime.system import System
from cmpc.compiler.symbolic.algebra import Formula
from cmpc.compiler.symbolic.expansion import initial_symbol
from cmpc.compiler.symbolic.r0.result import R0Result
from cmpc.compiler.symbolic.tidy import length
from cmpc.dsl import expressions as e
from cmpc.dsl.diagnostics import ModelError, Span
from cmpc.dsl.graph import Kind

_ROUTINES = ("setup", "rates", "jacobian", "quantities")


def require_minimal(program: Program) -> None:
    """Raise `ModelError` at the first thing that only the full module can do."""
    graph = program.graph
    exprs = [expr for q in graph.quantities.values() for part in (q.value, q.rate) if part for expr in e.walk(part)]
    read = program.routines["rates"].reads
    obstacles = [
        *(("events", event.span) for event in graph.events),
        *(("strata", q.span) for q in graph.quantities.values() if q.axes),
        *(("strata", expr.span) for expr in exprs if isinstance(expr, e.Sum)),
        *(("tables", expr.span) for expr in exprs if isinstance(expr, e.Lookup)),
        *(("rates that switch", Span(s.line, 1, s.line, 10**6)) for s in program.switches if s.name in read),
        *(("strata", assignment.target.span) for assignment in graph.r0_at if assignment.axes),
        *[(f"models of over {MOST_LISTED_STATES} states", Span())] * ("jacobian" not in program.routines),
    ]
    if obstacles:
        what, span = obstacles[0]
        raise ModelError([graph.reporter.locate("E703", f"a minimal module has no room for {what}", span)])


def minimal_module(program: Program, system: System, r0: R0Result | str, summary: Sequence[str]) -> str:
    """`r0` is the reason, where the model has none."""
    graph, context, identifiers = program.graph, module_context(program), program.constants.identifiers
    routines, writer = dict(program.routines), FunctionWriter(program)
    named = [block for block in routines["quantities"].results if " " not in str(block.key)]
    routines["quantities"] = routine(routines["quantities"].statements, named)
    routines["jacobian"] = _with_short_partials_written_out(routines["jacobian"], routines["rates"])
    functions = [
        (name, arguments.removesuffix(", held"), purpose, writer.body(routines[name]))
        for name, arguments, purpose, _ in context["functions"]
        if name in _ROUTINES
    ]
    code = _R0Code(why_not=r0) if isinstance(r0, str) else _r0_code(program, r0)
    if code.assumptions:
        functions.append(
            ("assumptions", "t, y, p", "Pairs that the formula for R0 takes to be equal.", code.assumptions)
        )
    is_forced = "forcing" in program.routines
    return python_template("minimal.py.j2").render(
        context,
        summary=summary,
        functions=functions,
        r0=code,
        names=tuple(state.name for state in graph.states),
        outputs=tuple(output.name for output in graph.of_kind(Kind.OUTPUT)),
        counts=system.compartments.tolist(),
        has_totals=system.size > system.visible,
        renamed={q.name: identifiers[q.name] for q in graph.of_kind(Kind.PARAMETER) if identifiers[q.name] != q.name},
        max_step=is_forced and f"{longest_safe_step(system, prepare(system, None, None, None), system.end):.3g}",
        tableau=_tableau(),
    )


def _with_short_partials_written_out(jacobian: Routine, rates: Routine) -> Routine:
    own, values, kept = {statement.name for statement in rates.statements}, dict[Formula, Formula](), []
    for statement in jacobian.statements:
        formula = statement.formula.xreplace(values)
        if statement.name not in own and length(formula) <= 4:
            values[Element(statement.name)] = formula
        else:
            kept.append(replace(statement, formula=formula))
    return routine(kept, (replace(block, formula=block.formula.xreplace(values)) for block in jacobian.results))


def _tableau() -> list[str]:
    a, c = ([row[:stage] for stage, row in enumerate(matrix.tolist())] for matrix in (RODAS5P.a, RODAS5P.c))
    parts = {"_A": a, "_C": c, "_TIMES": RODAS5P.times.tolist(), "_DRIFT": RODAS5P.drift.tolist()}
    return [line for name, values in parts.items() for line in wrapped(f"{name} = ", repr(values), indent="")]


@dataclass
class _R0Code:
    """`state`, `formula` and `assumptions` are lines of Python; `where` says in words where the formula holds."""

    why_not: str = ""
    formula: str = ""
    state: str = ""
    assumptions: str = ""
    is_checked: bool = False
    uninfected: list[int] = field(default_factory=list)
    where: list[str] = field(default_factory=list)


def _r0_code(program: Program, r0: R0Result) -> _R0Code:
    graph, derivation, constants = program.graph, r0.derivation, program.constants
    if derivation.formula is None:
        return _R0Code(why_not=f"R0 has no formula, since {derivation.why_not}; the full module computes the number")
    names = {sp.Symbol(q.name): Element(constants.at_start[q.name]) for q in graph.of_kind(Kind.PARAMETER)}
    for state in graph.states:
        names[initial_symbol(state.name)] = Element(constants.at_start[state.name])
        names[sp.Symbol(state.name)] = Element(constants.identifiers[state.name])

    def python(formula: Formula) -> str:
        return scalar_expression(formula.xreplace(names))

    code = _R0Code(formula="\n".join(wrapped("return ", f"float({python(derivation.formula)})")))
    values = {place: derivation.disease_free.get(state.name) for place, state in enumerate(graph.states)}
    infected = [place for place, state in enumerate(graph.states) if state.name in graph.infected_names]
    is_read = program.routines["rates"].reads
    moving = [p for p in values if p not in infected and constants.identifiers[graph.states[p].name] in is_read]
    is_known = all(values[place] is not None for place in moving)
    code.uninfected, code.is_checked = moving, is_known and bool(moving) and not graph.r0_at
    if is_known and derivation.equalities:
        sides = tuple(Block(side.xreplace(names)) for pair in derivation.equalities for side in pair)
        code.assumptions = FunctionWriter(program).body(Routine((), sides))
    if code.is_checked or code.assumptions:
        lines = wrapped(f"y[{infected}] = ", repr(LARGER_TRACE), comment="a trace of infection")
        for place in moving:
            lines += wrapped(
                f"y[{place}] = ", python(values[place]), comment=f"disease-free {graph.states[place].name}"
            )
        code.state = "\n".join(lines)
    populated = ", ".join(name for name, value in r0.disease_free.items() if value) or "nothing"
    code.where = [
        "It is taken at the state that r0_at sets."
        if graph.r0_at
        else f"It holds wherever the stable disease-free state has only {populated} above 0, as at the default values.",
        *(note for note in r0.notes if note.startswith("The formula takes")),
        *(f"Note: {warning.message}; {warning.hint}." for warning in r0.warnings),
        *["Other values raise ValueError."] * bool(code.state),
    ]
    return code
