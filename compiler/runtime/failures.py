"""Putting a solver's report into words."""

from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.outcome import REPORT_COLUMNS, Cause, Column, Options
from cmpc.compiler.runtime.switching import rates_at, switches_of
from cmpc.compiler.runtime.system import Floats, System, Term


class SimulationError(RuntimeError):
    """A run could not go on.

    Attributes
    ----------
    cause : str
        Why.
    time : float
        How far it got.
    line : int or None
        The line of the model at fault, where one is known.

    Examples
    --------
    >>> try:
    ...     cmpc.loads("compartments\\n X = 6\\nflows\\n X -> : 2").simulate(backend="numpy")
    ... except cmpc.SimulationError as error:
    ...     print(round(error.time, 6))
    3.0
    """

    def __init__(self, cause: str, time: float, line: int | None = None) -> None:
        super().__init__(cause, time, line)
        self.cause, self.time, self.line = cause, time, line

    def __str__(self) -> str:
        return f"at t = {self.time:.6g}, {self.cause}"


def describe(term: Term, element: int = 0) -> str:
    if term.kind != "flow":
        return f"'{term.element_names[element]}' (line {term.line})"
    stratum = f" for {term.element_names[element][len(term.name) :]}" if term.labels else ""
    return f"the flow '{term.name.partition(' (')[0]}' (line {term.line}){stratum}"


def explain_failure(system: System, p: SimpleNamespace, report: Floats, options: Options) -> SimulationError:
    cause, t, culprit = (Cause(int(report[Column.CAUSE])), float(report[Column.TIME]), int(report[Column.CULPRIT]))
    y = report[REPORT_COLUMNS:, None]
    is_bad = ~np.isfinite(y[:, 0]) | (system.is_compartment & (y[:, 0] < -1e-12 * np.abs(y).max()))
    bad = int(is_bad.argmax()) if is_bad.any() else int(np.where(system.is_compartment, y[:, 0], 0).argmin())
    if cause is Cause.BAD_START:
        message = f"'{system.row_names[bad]}' starts at {y[bad, 0]:g}; check the values that it is computed from"
        return SimulationError(message, t, system.row_terms[bad].line)
    if cause is Cause.RAN_OUT:
        name = system.row_names[culprit]
        message = f"'{name}' ran out, but a flow still drains it; make each outflow fall to 0 as {name} does"
        return SimulationError(message, t, system.row_terms[culprit].line)
    if cause in (Cause.FRACTION, Cause.UNCOUNTABLE):
        name, value = system.row_names[culprit], y[culprit, 0]
        message = f"'{name}' starts at {value:.12g}, but a stochastic run counts whole people; round its initial value"
        if cause is Cause.UNCOUNTABLE:
            message = f"'{name}' reached {value:.3g}, which a stochastic run cannot count"
        return SimulationError(message, t, system.row_terms[culprit].line)
    if cause is Cause.BAD_RATE:
        term, element = [(flow, place) for flow in system.flows for place in range(len(flow.element_names))][culprit]
        rate = system.quantities(np.array([t]), y, p)[term.name][element, 0]
        fault = "turns negative" if np.isfinite(rate) else f"is {rate}"
        remedy = (
            "write each direction as a flow of its own, or use max(0, ...)"
            if np.isfinite(rate)
            else "does it divide by 0?"
        )
        return SimulationError(
            f"{describe(term, element)} {fault}, so it cannot be the rate of random events; {remedy}", t, term.line
        )
    if cause is Cause.CHATTER:
        line = switches_of(system).owners[culprit].line
        message = (
            f"the condition on line {line} switches back and forth without end; make the rate change smoothly, "
            "or switch on and off at different levels with two 'when' events"
        )
        return SimulationError(message, t, line)
    if cause in (Cause.ENDLESS_EVENT, Cause.BAD_EVENT):
        event = system.events[culprit]
        fault = f"sets '{system.row_names[bad]}' to {y[bad, 0]:g}" if cause is Cause.BAD_EVENT else "fires without end"
        return SimulationError(f"the event '{event.title}' (line {event.line}) {fault}", t, event.line)
    if cause is Cause.TOO_MANY_STEPS:
        remedy = 'use method="auto", or raise max_steps' if options.method == "explicit" else "raise max_steps or rtol"
        remedy = 'raise max_steps, or use tau-leaping, the method "tau"' if options.method == "exact" else remedy
        return SimulationError(f"the solver had taken {options.max_steps:,} steps; {remedy}", t)
    with np.errstate(all="ignore"):
        return _explain_stall(system, t, y, p, options.step if cause is Cause.UNSTABLE else 0)


def _explain_stall(system: System, t: float, y: Floats, p: SimpleNamespace, fixed_step: float) -> SimulationError:
    now = np.array([t])
    f = rates_at(system, now, y, p)
    nudge = 1e-11 * (abs(t) + system.end - system.start)
    ahead = y + nudge * np.nan_to_num(f)
    ahead[system.compartments] = np.maximum(ahead[system.compartments], 0)
    is_huge = np.abs(y).max() > 1e100
    for moment, state in () if is_huge else ((now, y), (now + nudge, ahead)):
        for name, values in system.quantities(moment, state, p).items():
            term, element = system.by_name[name], int(np.isfinite(values).argmin())
            if not np.isfinite(values[element, 0]) and term.role != "observed":
                question = "does it divide by 0, or take the root or log of a negative?"
                return SimulationError(f"{describe(term, element)} is {values[element, 0]}; {question}", t, term.line)
    row = int(np.nan_to_num(np.abs(f) / (np.abs(y) + 1e-6 * np.abs(y).max() + 1e-300), nan=np.inf).argmax())
    row = int(np.abs(y).argmax()) if is_huge else row
    name, line = system.row_names[row], system.row_terms[row].line
    if fixed_step:
        message = (
            f"a fixed step of {fixed_step:g} made a compartment negative or infinite, as '{name}' changes fast; "
            "use a smaller step, or let the solver choose"
        )
    elif not is_huge and not np.isfinite(f[row, 0]):
        message = f"the rate of '{name}' (line {line}) is {f[row, 0]}; does it divide by 0?"
    elif is_huge or f[row, 0] * y[row, 0] > 0:
        message = f"'{name}' grows without bound (it reached {y[row, 0]:.3g}); check the flows into it"
    else:
        message = f"'{name}' changes too abruptly to follow; look for a rate that becomes infinite or undefined"
    return SimulationError(message, t, line)


def doubts(system: System, reports: Floats, options: Options, is_batch: bool) -> list[str]:
    """Warnings about members that finished, but may be wrong."""
    notes = []
    for column in (Column.FAINT, Column.SLIDING, Column.COARSENESS):
        members = np.flatnonzero(reports[:, column])
        if not members.size:
            continue
        report = reports[members[0]]
        who = f"in {len(members)} of {len(reports)} members, such as member {members[0]}, " if is_batch else ""
        if column is Column.FAINT:
            name = system.row_names[int(report[column]) - 1]
            notes.append(
                f"{who}'{name}' fell below the tolerance (atol = {options.atol:g}) after t = "
                f"{report[Column.FAINT_SINCE]:.6g} and could have regrown, so later values may be wrong; lower atol "
                "to follow it further, or treat it as extinct"
            )
        elif column is Column.SLIDING:
            notes.append(
                f"{who}from t = {report[Column.SLIDING_SINCE]:.6g} the state rests on the threshold of the condition "
                f"on line {switches_of(system).owners[int(report[column]) - 1].line}, and follows the mix of its two "
                "branches that keeps it there; a let or flow that uses the condition shows just one of them"
            )
        else:
            notes.append(
                f"{who}a fixed step of {options.step:g} is too coarse: the error of one step reached about "
                f"{report[column]:.2g} of the value; use a smaller step, or let the solver choose"
            )
    return notes
