"""Emitting a model's Python module: standalone, or importing the runtime for the library's own use."""

import dataclasses
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2
import numpy as np

from cmpc.compiler import names
from cmpc.compiler.emit import terms
from cmpc.compiler.emit.c_code import KernelSource
from cmpc.compiler.emit.embedding import embedded_runtime
from cmpc.compiler.emit.python_code import WIDTH, FunctionWriter, is_sparse, largest_array, literal, wrapped
from cmpc.compiler.emit.templating import environment
from cmpc.compiler.lowering import propensities
from cmpc.compiler.lowering.routines import Program
from cmpc.compiler.lowering.switches import FLOOR, Switch
from cmpc.compiler.runtime.system import Event, Term
from cmpc.dsl import expressions as e
from cmpc.dsl.graph import Kind

_SIGNATURES = {
    "setup": ("p, given", "Work out what stays constant during a run, and return the initial state."),
    "rates": ("t, y, p, held", "The differential equations."),
    "jacobian": ("t, y, p, held", "The Jacobian's entries by row and column; the column after the last is for time."),
    "tangent": ("t, y, p, held, dt, dy", "The Jacobian times the direction (dt, dy)."),
    "rates_partials": ("t, y, p, held", "Each step of the rates, differentiated by each thing that it reads."),
    "rates_sparsity": (
        "p",
        "For each of those partials: what it is of, what it is by, and where it can be other than 0.",
    ),
    "infection_partials": ("t, y, p, held", "The same partials for new infections, and then for other transitions."),
    "infection_sparsity": ("p", "For each of those: what it is of, what it is by, and where it can be other than 0."),
    "quantities": ("t, y, p", "Every let, flow and output by name."),
    "switches": ("t, y, p, held", "The argument of each switch, then the derivative in time of each timed one."),
    "switch_tangent": ("t, y, p, held, dt, dy", "The derivative of each switch's argument in the direction (dt, dy)."),
    "forcing": ("t, y, p, held", "The smooth functions of time in the rates, which limit the step."),
    "triggers": ("t, y, p, held", "For each event, a count that rises when it is due."),
    "jumps": ("t, y, p, held", "The values that events assign, then the row of each, then its trigger."),
    "outputs": ("t, y, p", "The outputs."),
    "observed": ("t, y, p", "What is observed, and then its derivatives by each input."),
    "delays": ("t, y, p, held", "The derivative of each switch's time by each input."),
    "propensities": ("t, y, p, held", "The rate of each flow, which in a stochastic run is its propensity."),
    "changes": ("t, y, p, held, fired", "What these numbers of each flow's events add to the states."),
    "traffic": ("t, y, p, held, fired", "How many they move into and out of each compartment that a rate needs."),
    "drift": ("t, y, p, held", "The rates of whatever moves smoothly in a stochastic run."),
    "infection_tangent": ("t, y, p, held, dt, dy", "F dy, then V dy, for the next-generation matrix."),
    "turnover": ("t, y, p, held", "All that enters or leaves each state, against which its net rate is judged."),
    "links": ("t, y, p", "For each flow into an infected compartment: the rows at its two ends, and its rate."),
    "update_targets": ("p", "For each update after an event: what it writes, its role, and where it is needed."),
    "update_sources": ("p", "For each thing that an update reads: the update, that thing, and where it is needed."),
    "arrows": ("p", "For each end of a flow: its amount and row as one number, the flow, and where it is needed."),
    "periods": ("p", "How often each part repeats, what must be 0 for the whole to repeat, and from when it does."),
    "r0_state": ("t, y, p", "The state at which R0 is taken."),
}


def standalone_module(program: Program, kernel: KernelSource | None, summary: Sequence[str]) -> str:
    """`summary` is the lines of its docstring that state the model."""
    if program.dependencies and not kernel:
        unused = program.dependencies.routines
        program = dataclasses.replace(program, routines={n: r for n, r in program.routines.items() if n not in unused})
    template, context = (
        python_template("module.py.j2"),
        module_context(program) | {"kernel": kernel, "summary": summary},
    )
    own_code = template.render(context, imports="", runtime="")
    imports, runtime = embedded_runtime(program, kernel is not None, own_code)
    return template.render(context, imports=imports, runtime=runtime)


def library_module(program: Program) -> str:
    return python_template("library.py.j2").render(module_context(program))


@cache
def python_template(name: str) -> jinja2.Template:
    filters = {"string": names.python_string, "docstring": _docstring}
    return environment(filters).get_template(name)


def _docstring(text: str) -> str:
    """A line that is indented, as an equation is, goes on further in."""
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    indent = " " * 8 * text.startswith(" ")
    return "\n".join(textwrap.wrap(names.python_docstring(text), WIDTH - 4, subsequent_indent=indent, **options))


def module_context(program: Program) -> dict[str, Any]:
    graph, writer = program.graph, FunctionWriter(program)
    descriptions = {q.name: q.description for q in graph.of_kind(Kind.PARAMETER)}
    defaults = terms.parameter_defaults(graph)
    return {
        "graph": graph,
        "module_name": names.module_name(graph.name),
        "compartments": _compartment_lines(program),
        "parameters": _dictionary(defaults, descriptions, "    "),
        "scenarios": [(scenario, _dictionary(scenario.values, {}, " " * 8)) for scenario in graph.scenarios],
        "has_sparse_values": any(
            is_sparse(value) for group in (defaults, *(s.values for s in graph.scenarios)) for value in group.values()
        ),
        "comment": names.python_comment,
        "functions": [(name, *_SIGNATURES[name], writer.body(routine)) for name, routine in program.routines.items()],
        "terms": [_constructor(term, 3) for term in terms.terms_of(program)],
        "switches": [_switch(switch, program) for switch in program.switches],
        "events": [
            _constructor(
                Event(
                    v.title,
                    v.span.line,
                    v.keyword != "when",
                    tuple(e.shape_of(a.axes) for a in v.assignments),
                    e.shape_of(v.axes),
                ),
                1,
            )
            for v in graph.events
        ],
        "settings": {
            "start": float(graph.start),
            "end": float(graph.end),
            "stiff_cost": program.stiff_cost,
            "cells": largest_array(program),
            "has_arrays": program.has_arrays,
            "depends_on_time": program.depends_on_time,
            "has_timed_outputs": program.has_timed_outputs,
            "read_at_start": tuple(sorted(name.removeprefix("p.") for name in program.routines["setup"].reads)),
            "forced_by": program.forced_by,
            "scenario_inputs": {
                (s.name, name): used for s in graph.scenarios for name, used in s.computed_from.items()
            },
            "r0_refusal": terms.r0_refusal(graph),
            "directions": program.directions,
            "flow_count": len(graph.flows),
            "is_homogeneous": program.is_homogeneous,
            "stochastic_refusal": propensities.refusal(graph),
        },
        "python": _python,
    }


def _compartment_lines(program: Program) -> list[str]:
    lines = []
    for state in program.graph.states:
        if state.axes:
            labels = ", ".join(_python(axis.labels if axis.is_named else axis.members) for axis in state.axes)
            item = f"*_elements({names.python_string(state.name)}, {labels})"
        else:
            item = names.python_string(state.name)
        remark = names.python_comment(state.description)
        lines.append(f"    {item},  # {remark}" if remark else f"    {item},")
    return lines


def _dictionary(values: Any, comments: dict[str, str], indent: str) -> list[str]:
    lines = []
    for name, value in values.items():
        text = literal(value)
        text = f"np.array({text})" if text.startswith("[") else text.replace("sparse(", "_sparse(", 1)
        lines += wrapped(f"{names.python_string(name)}: ", text, ",", comments.get(name, ""), indent)
    return lines


def _python(value: object) -> str:
    if isinstance(value, str):
        return names.python_string(value)
    if isinstance(value, tuple):
        return f"({', '.join(map(_python, value))}{',' * (len(value) == 1)})"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_python(key)}: {_python(item)}' for key, item in value.items())}}}"
    return repr(value)


def _constructor(record: Term | Event, positional: int) -> str:
    parts = [(field.name, getattr(record, field.name), field.default) for field in dataclasses.fields(record)]
    arguments = [_python(value) for _, value, _ in parts[:positional]]
    arguments += [f"{name}={_python(value)}" for name, value, default in parts[positional:] if value != default]
    return f"{type(record).__name__}({', '.join(arguments)})"


def _switch(switch: Switch, program: Program) -> list[str]:
    knots = "None" if switch.knots == FLOOR else switch.knots
    for statement in program.constants.statements:
        if statement.name == switch.knots:
            knots = literal(np.asarray(getattr(statement, "values", ())))
    shape = tuple(loop.length for loop in switch.loops)
    return wrapped(
        "", f"Switch({switch.line}, timed={switch.timed}, knots={knots}, shape={shape})", ",", indent=" " * 8
    )
