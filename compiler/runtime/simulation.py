"""The calls behind a model's `simulate`, `rhs` and `jacobian`."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cmpc.compiler.runtime.failures import SimulationError, doubts, explain_failure
from cmpc.compiler.runtime.inputs import Inputs, Values, find_element, prepare
from cmpc.compiler.runtime.model_warnings import muted_warnings, warn_about
from cmpc.compiler.runtime.ode.forcing import longest_safe_step
from cmpc.compiler.runtime.ode.integrator import integrate
from cmpc.compiler.runtime.ode.single import try_single_run
from cmpc.compiler.runtime.outcome import METHODS, REPORT_COLUMNS, Cause, Column, Options, Outcome
from cmpc.compiler.runtime.results import Run
from cmpc.compiler.runtime.stochastic.runs import run_stochastic
from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import WORKING_CELLS, Floats, System, select_members

RunType = TypeVar("RunType", bound=Run)
DEFAULT_POINTS = 101
MOST_VALUES = 2_000_000_000
_USUAL_STEPS, _USUAL_EVENTS = 1_000_000, 200_000_000


def solver_options(
    rtol: float = 1e-8,
    atol: float = 1e-10,
    method: str = "auto",
    step: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    stochastic: bool = False,
    runs: int | None = None,
    seed: int | None = None,
) -> Options:
    if not 1e-14 <= rtol <= 0.1:
        raise ValueError(f"rtol must lie between 1e-14 and 0.1, not {rtol:g}")
    if not 1e-290 <= atol < math.inf:
        raise ValueError(f"atol must be a positive number, at least 1e-290, not {atol:g}")
    if method == "auto" and not stochastic and step is max_step is max_steps is runs is seed is None:
        return Options(rtol, atol, method, 0.0, math.inf, _USUAL_STEPS)
    if method not in METHODS:
        raise ValueError(f"unknown method '{method}'; choose from {', '.join(METHODS)}")
    if method == "rk4" and step is None:
        raise ValueError("the method rk4 needs a step, such as 0.01")
    for name, value in (("step", step), ("max_step", max_step), ("max_steps", max_steps)):
        if value is not None and not value > 0:
            raise ValueError(f"{name} must be positive, not {value:g}")
    options = Options(rtol, atol, method, step or 0.0, max_step or math.inf, int(max_steps or _USUAL_STEPS))
    if stochastic or method in ("exact", "tau"):
        return _stochastic_options(replace(options, max_steps=int(max_steps or _USUAL_EVENTS)), runs, seed)
    if runs is not None or seed is not None:
        raise ValueError("runs and seed are for a stochastic run; ask for one")
    return options


def _stochastic_options(options: Options, runs: int | None, seed: int | None) -> Options:
    if options.method not in ("auto", "exact", "tau") or options.step:
        raise ValueError("a stochastic run has the method exact or tau, and no fixed step; max_step limits a tau-leap")
    for name, value, least, most in (("runs", runs, 1, 10**9), ("seed", seed, 0, 2**64 - 1)):
        if value is not None and not (isinstance(value, int | np.integer) and least <= value <= most):
            raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value}")
    seed = int.from_bytes(os.urandom(4)) if seed is None else int(seed)
    return replace(options, method="tau" if options.method == "tau" else "exact", runs=runs and int(runs), seed=seed)


def run_model(
    system: System,
    times: Any,
    params: Values,
    initial: Values,
    scenario: str | None,
    options: Options,
    backend: str,
    run_type: type[RunType],
    of: str | Iterable[str] | None = None,
) -> RunType:
    grid, inputs = output_times(system, times), prepare(system, params, initial, scenario)
    is_batch = bool(inputs.batch)
    kept = {} if of is None else _sizes_of(system, of)
    if (
        max(inputs.width * (options.runs or 1) * (sum(kept.values()) or system.size), system.size) * len(grid)
        > MOST_VALUES
    ):
        raise ValueError(f"the result would pass the limit of {MOST_VALUES:,} values; ask for fewer times or members")
    if options.runs:
        repeated = inputs.members(np.repeat(np.arange(inputs.width), options.runs))
        inputs = Inputs(repeated.p, repeated.y, (*inputs.batch, options.runs), inputs.notes)
    if kept:
        run = run_type(system, inputs, grid, np.empty(0), backend, options.seed)
        reports = _run_in_pieces(run, kept, options)
    else:
        used, outcome = solve(system, inputs, grid, options, backend)
        run, reports = run_type(system, inputs, grid, outcome.states, used, options.seed), outcome.reports
    run.warnings += inputs.notes
    if np.count_nonzero(reports):
        for member in np.flatnonzero(reports[:, Column.CAUSE]).tolist():
            p = select_members(inputs.p, [member])
            run.failures[member] = explain_failure(system, p, reports[member], options)
            # The runs that fail are not like the rest, so what was left would be a biased sample.
            if not is_batch:
                raise run.failures[member]
        if run.failures:
            first = min(run.failures)
            run.warnings.append(
                f"{len(run.failures)} of {inputs.width} members failed, and are NaN from then on (see "
                f"run.failures); member {first}: {run.failures[first]}"
            )
        run.warnings += doubts(system, reports, options, bool(inputs.batch))
    if run.warnings:
        warn_about(run.warnings)
    return run


def _sizes_of(system: System, of: str | Iterable[str]) -> dict[str, int]:
    found = [find_element(system, name) for name in ([of] if isinstance(of, str) else of)]
    if not found:
        raise ValueError("name at least one column to keep")
    return dict((term.name, math.prod(term.shape)) if at is None else (term.element_names[at], 1) for term, at in found)


def _run_in_pieces(run: Run, sizes: dict[str, int], options: Options) -> Floats:
    """Fill a run with these names alone, from a few members at a time. Returns the members' reports."""
    system, inputs, times = run._system, run._inputs, run.t
    run._kept, reports = list(sizes), np.zeros((inputs.width, REPORT_COLUMNS + system.size))
    run._computed = {name: np.empty((inputs.width, size, len(times))) for name, size in sizes.items()}
    options = _with_safe_step(system, inputs, times, options)
    piece = max(2 * (os.cpu_count() or 1), WORKING_CELLS // (system.size * len(times)))
    for members in np.array_split(np.arange(inputs.width), max(1, inputs.width // piece)):
        own = inputs.members(members)
        run.backend, outcome = solve(system, own, times, replace(options, first_member=int(members[0])), run.backend)
        part = Run(system, own, times, outcome.states, run.backend, options.seed)
        with muted_warnings():
            for name, values in run._computed.items():
                values[members] = part[name].reshape(len(members), -1, len(times))
        run.warnings += [warning for warning in part.warnings if not run.warnings]
        # Only a failure needs its last state, and memory that is never written is never used.
        is_reported = outcome.reports.any(axis=1)
        reports[members[is_reported]] = outcome.reports[is_reported]
    return reports


def _with_safe_step(system: System, inputs: Inputs, times: Floats, options: Options) -> Options:
    if "forcing" in system.routines and options.max_step == math.inf and not options.step:
        return replace(options, max_step=longest_safe_step(system, inputs, float(times[-1])))
    return options


def solve(system: System, inputs: Inputs, times: Floats, options: Options, backend: str) -> tuple[str, Outcome]:
    """The back end that ran, and what it found."""
    if backend not in ("auto", "numpy", "native"):
        raise ValueError(f"unknown backend '{backend}'; choose from auto, numpy, native")
    if backend == "native" and system.kernel is None:
        raise ValueError("this module has no native kernel; compile the model with --native")
    if options.seed is not None and system.stochastic_refusal:
        raise SimulationError(system.stochastic_refusal[0], system.start, system.stochastic_refusal[1])
    options = _with_safe_step(system, inputs, times, options)
    if (
        options.has_peaks
        and times[-1] > system.start
        and (system.has_timed_outputs or (options.seed is not None and not system.is_homogeneous))
    ):
        # An output may swing with time while steps are long, and a stochastic run looks only at their ends.
        options = replace(options, max_step=min(options.max_step, float(times[-1] - system.start) / 4000))
    if backend != "numpy" and system.kernel is not None:
        outcome = system.kernel.integrate(system, inputs, times, options, backend == "native")
        if outcome is not None:
            if system.switches and options.seed is None:
                _finish_slides(system, inputs, times, options, outcome)
            return "native", outcome
    if options.seed is not None:
        return "numpy", run_stochastic(system, inputs, times, options)
    return "numpy", try_single_run(system, inputs, times, options) or integrate(system, inputs, times, options)


def _finish_slides(system: System, inputs: Inputs, times: Floats, options: Options, outcome: Outcome) -> None:
    """Only the numpy solver can slide along a threshold, so it takes over the members that the kernel left at one."""
    members = np.flatnonzero(outcome.reports[:, Column.CAUSE] == Cause.CHATTER)
    if members.size:
        again = integrate(system, inputs.members(members), times, options)
        outcome.states[members], outcome.reports[members] = again.states, again.reports
        if outcome.peaks is not None:
            outcome.peaks[members] = again.peaks


def output_times(system: System, times: Any) -> Floats:
    if times is None:
        return np.linspace(system.start, system.end, DEFAULT_POINTS)
    grid = np.array(times, dtype=float, ndmin=1)
    # Checking takes a tenth of a small run, and a caller in a loop asks for the same times again.
    spelled = grid.tobytes() if grid.ndim == 1 and grid.size < 10_000 else None
    if spelled and spelled == system.cache.get("times"):
        return grid
    if grid.ndim != 1 or not grid.size:
        raise ValueError("times must be a list of numbers")
    if np.count_nonzero(grid[1:] >= grid[:-1]) < len(grid) - 1 or not math.isfinite(grid[-1]):
        raise ValueError("times must be finite and in increasing order")
    if grid[0] < system.start:
        raise ValueError(f"the model starts at t = {system.start:g}, so there is no value at t = {grid[0]:g}")
    system.cache["times"] = spelled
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
