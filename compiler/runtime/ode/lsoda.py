"""Single runs through SciPy's LSODA, where it is installed, since a loop in numpy is slow for one member.

Only a clean run is kept. Anything doubtful is left to the numpy solver, which can say what went wrong.
"""

import functools
import threading
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.ode.regrowth import could_regrow
from cmpc.compiler.runtime.outcome import COMPARTMENT_MARGIN, REPORT_COLUMNS, Options, Outcome
from cmpc.compiler.runtime.system import Floats, System

# LSODA reserves a dense Jacobian whether or not the model is stiff.
_MOST_LSODA_STATES = 1000
# Before version 1.15, SciPy keeps a run's state in globals.
_ONE_LSODA_AT_A_TIME = threading.Lock()


@functools.cache
def _quiet_odeint() -> Callable[..., Any] | None:
    """A copy of `odeint` that does not warn when it gives up, since the numpy solver then takes over."""
    try:
        from scipy.integrate import odeint
    except ImportError:
        return None
    silent = SimpleNamespace(warn=lambda *_, **__: None)
    copy = FunctionType(odeint.__code__, odeint.__globals__ | {"warnings": silent}, closure=odeint.__closure__)
    copy.__defaults__, copy.__kwdefaults__ = odeint.__defaults__, odeint.__kwdefaults__
    return copy


def try_lsoda(system: System, inputs: Inputs, times: Floats, options: Options) -> Outcome | None:
    is_plain = not system.switches and options.method == "auto" and not options.step and not options.has_peaks
    if not is_plain or inputs.width > 1 or system.size > _MOST_LSODA_STATES:
        return None
    if (odeint := _quiet_odeint()) is None:
        return None
    faint: list[tuple[float, list[float]]] = []
    rates, jacobian = _callbacks(system, inputs.p, options.atol, faint)
    atol: Any = options.atol * np.where(system.is_compartment, COMPARTMENT_MARGIN, 1)
    grid = times if times[0] == system.start else np.concatenate([[system.start], times])
    try:
        with _ONE_LSODA_AT_A_TIME, np.errstate(all="raise", under="ignore"):
            states, report = odeint(
                rates,
                inputs.y[:, 0],
                grid,
                Dfun=jacobian,
                rtol=options.rtol,
                atol=atol,
                hmax=options.max_step if options.max_step < np.inf else 0.0,
                mxstep=min(options.max_steps, 20_000),
                full_output=True,
            )
    except (ArithmeticError, TypeError):
        return None
    states = states[-len(times) :].T
    if not report["message"].startswith(("Integration successful", "Nothing")) or not np.isfinite(states.sum()):
        return None
    if faint:
        if _is_doubtful(system, inputs, faint, options.atol, times[-1] - system.start):
            return None
        states[system.compartments] = np.maximum(states[system.compartments], 0)
    return Outcome(states[None], np.zeros((1, REPORT_COLUMNS + system.size)))


def _callbacks(
    system: System, p: SimpleNamespace, atol: float, faint: list[tuple[float, list[float]]]
) -> tuple[Any, Any]:
    """The rates and Jacobian as LSODA calls them. The rates note each state that is near zero."""
    no_switches = np.zeros((0, 1))
    size, counted = system.size, system.visible

    def array_rates(y: Floats, t: float) -> Floats:
        if y[:counted].min() < atol:
            faint.append((t, y.tolist()))
        return system.rates(t, y[:, None], p, no_switches)[:, 0]

    def array_jacobian(y: Floats, t: float) -> Floats:
        return system.jacobian(t, y[:, None], p, no_switches)[0, :, :size]

    if system.has_arrays:
        return array_rates, array_jacobian

    # Python's own floats are several times faster than numpy's, one at a time.
    floats = SimpleNamespace(**{name: value if value.ndim > 1 else value.item() for name, value in vars(p).items()})
    model_rates, model_jacobian = system.routines["rates"], system.routines.get("jacobian")

    def rates(y: Floats, t: float) -> Any:
        values = y.tolist()
        if min(values) < atol:
            faint.append((t, values))
        return model_rates(t, values, floats, ())

    def jacobian(y: Floats, t: float) -> Floats:
        if model_jacobian is None:
            return array_jacobian(y, t)
        matrix = np.zeros((size, size + 1))
        for place, value in model_jacobian(t, y.tolist(), floats, ()).items():
            matrix[place] = value
        return matrix[:, :size]

    return rates, jacobian


def _is_doubtful(
    system: System, inputs: Inputs, faint: list[tuple[float, list[float]]], atol: float, span: float
) -> bool:
    """Whether a compartment went negative, or was too small to follow while it could grow."""
    t, y = np.array([time for time, _ in faint]), np.array([values for _, values in faint]).T
    counts = y[system.compartments]
    if counts.min(initial=0) < -atol:
        return True
    small = system.is_compartment[:, None] & (y < atol) & ((y != 0) | (inputs.y > 0))
    moments = np.flatnonzero(small.any(axis=0))
    if not moments.size:
        return False
    moments = moments[np.linspace(0, len(moments) - 1, min(len(moments), 2 + 2000 // system.size**2)).astype(np.intp)]
    point = (t[moments], np.maximum(y[:, moments], np.where(system.is_compartment, 0, -np.inf)[:, None]))
    with np.errstate(all="ignore"):
        growing = could_regrow(system, *point, inputs.p, np.zeros((0, len(moments))), small[:, moments], span)
    return bool((growing >= 0).any())
