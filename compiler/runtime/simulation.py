"""The calls behind a model's `simulate`, `rhs` and `jacobian`."""

import math
from typing import Any, TypeVar

import numpy as np

from cmpc.compiler.runtime.failures import doubts, explain_failure
from cmpc.compiler.runtime.forcing import longest_safe_step
from cmpc.compiler.runtime.inputs import Inputs, Values, prepare, warn_about
from cmpc.compiler.runtime.integrator import integrate
from cmpc.compiler.runtime.lsoda import try_lsoda
from cmpc.compiler.runtime.outcome import METHODS, Cause, Column, Options, Outcome
from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, System, select_members

RunType = TypeVar("RunType", bound=Run)
DEFAULT_POINTS = 101
MOST_VALUES = 2_000_000_000


def solver_options(
    rtol: float, atol: float, method: str, step: float | None, max_step: float | None, max_steps: int
) -> Options:
    if not 1e-14 <= rtol <= 0.1:
        raise ValueError(f"rtol must lie between 1e-14 and 0.1, not {rtol:g}")
    if not 1e-290 <= atol < math.inf:
        raise ValueError(f"atol must be a positive number, at least 1e-290, not {atol:g}")
    if method not in METHODS:
        raise ValueError(f"unknown method '{method}'; choose from {', '.join(METHODS)}")
    if method == "rk4" and step is None:
        raise ValueError("the method rk4 needs a step, such as 0.01")
    for name, value in (("step", step), ("max_step", max_step), ("max_steps", max_steps)):
        if value is not None and not value > 0:
            raise ValueError(f"{name} must be positive, not {value:g}")
    return Options(rtol, atol, method, step or 0.0, max_step or math.inf, int(max_steps))


def run_model(
    system: System,
    times: Any,
    params: Values,
    initial: Values,
    scenario: str | None,
    options: Options,
    backend: str,
    run_type: type[RunType],
) -> RunType:
    grid = _output_times(system, times)
    inputs = prepare(system, params, initial, scenario)
    if inputs.width * system.size * len(grid) > MOST_VALUES:
        raise ValueError(f"the result would pass the limit of {MOST_VALUES:,} values; ask for fewer times or members")
    if "forcing" in system.routines and options.max_step == math.inf and not options.step:
        options.max_step = longest_safe_step(system, inputs, float(grid[-1]))
    used, outcome = _solve(system, inputs, grid, options, backend)
    run = run_type(system, inputs, grid, outcome.states, used)
    run.warnings += inputs.notes
    if np.count_nonzero(outcome.reports):
        for member in np.flatnonzero(outcome.reports[:, Column.CAUSE]).tolist():
            p = select_members(inputs.p, [member])
            run.failures[member] = explain_failure(system, p, outcome.reports[member], options)
        if run.failures and not inputs.batch:
            raise run.failures[0]
        if run.failures:
            first = min(run.failures)
            run.warnings.append(
                f"{len(run.failures)} of {inputs.width} members failed, and are NaN from then on (see "
                f"run.failures); member {first}: {run.failures[first]}"
            )
        run.warnings += doubts(system, outcome.reports, options, bool(inputs.batch))
    warn_about(run.warnings)
    return run


def _solve(system: System, inputs: Inputs, times: Floats, options: Options, backend: str) -> tuple[str, Outcome]:
    if backend not in ("auto", "numpy", "native"):
        raise ValueError(f"unknown backend '{backend}'; choose from auto, numpy, native")
    if backend == "native" and system.kernel is None:
        raise ValueError("this module has no native kernel; compile the model with --native")
    if backend != "numpy" and system.kernel is not None:
        outcome = system.kernel.integrate(system, inputs, times, options, backend == "native")
        if outcome is not None:
            if system.switches:
                _finish_slides(system, inputs, times, options, outcome)
            return "native", outcome
    return "numpy", try_lsoda(system, inputs, times, options) or integrate(system, inputs, times, options)


def _finish_slides(system: System, inputs: Inputs, times: Floats, options: Options, outcome: Outcome) -> None:
    """Only the numpy solver can slide along a threshold, so it takes over the members that the kernel left at one."""
    members = np.flatnonzero(outcome.reports[:, Column.CAUSE] == Cause.CHATTER)
    if members.size:
        again = integrate(system, inputs.members(members), times, options)
        outcome.states[members], outcome.reports[members] = again.states, again.reports


def _output_times(system: System, times: Any) -> Floats:
    if times is None:
        return np.linspace(system.start, system.end, DEFAULT_POINTS)
    grid = np.array(times, dtype=float, ndmin=1)
    if grid.ndim != 1 or not grid.size:
        raise ValueError("times must be a list of numbers")
    if np.count_nonzero(grid[1:] >= grid[:-1]) < len(grid) - 1 or not math.isfinite(grid[-1]):
        raise ValueError("times must be finite and in increasing order")
    if grid[0] < system.start:
        raise ValueError(f"the model starts at t = {system.start:g}, so there is no value at t = {grid[0]:g}")
    return grid


def evaluate_at(system: System, routine: str, t: Any, y: Any, params: Values) -> Floats:
    """The rates or the Jacobian of the compartments and variables. Several states go side by side in `y`."""
    inputs, size = prepare(system, params, None, None), system.visible
    t = np.float64(system.start if t is None else t)
    if y is None:
        y = inputs.y[:size] if inputs.batch else inputs.y[:size, 0]
    given = np.asarray(y, dtype=float)
    if given.shape[:1] != (size,) or given.ndim > 2:
        raise ValueError(f"y must hold the {size} values of {', '.join(system.row_names[:size][:12])}")
    columns = given.reshape(size, -1)
    state = np.empty((system.size, max(columns.shape[1], inputs.width)))
    state[:size], state[size:] = columns, inputs.y[size:]
    held = state[:0]
    if system.switches:
        with np.errstate(all="ignore"):
            held, _ = switches_of(system).settle(t, state, inputs.p, side=0)
    if routine == "rates":
        values = system.rates(t, state, inputs.p, held)[:size]
    else:
        values = system.jacobian(t, state, inputs.p, held)[:, :size, :size].transpose(1, 2, 0)
    return values if given.ndim == 2 or inputs.batch else values[..., 0]
