"""The short way for a single run whose stops are known beforehand, since the batch's solver is slow for one member.

Only a clean run is kept. Anything doubtful is left to the batch's solver, which can say what went wrong.
"""

import functools

import numpy as np

from cmpc.compiler.runtime.events import counts_before_start, fire_due_events
from cmpc.compiler.runtime.inputs import Inputs
from cmpc.compiler.runtime.ode.lean import lean_leg
from cmpc.compiler.runtime.ode.lsoda import lsoda_leg, quiet_odeint
from cmpc.compiler.runtime.ode.member import Member
from cmpc.compiler.runtime.ode.regrowth import could_regrow
from cmpc.compiler.runtime.outcome import COMPARTMENT_MARGIN, REPORT_COLUMNS, Options, Outcome
from cmpc.compiler.runtime.switching import switches_of, time_blur
from cmpc.compiler.runtime.system import Floats, Mask, System

# LSODA reserves a dense Jacobian whether or not the model is stiff.
_MOST_SINGLE_STATES = 1000


def try_single_run(system: System, inputs: Inputs, times: Floats, options: Options) -> Outcome | None:
    is_plain = options.method == "auto" and not options.step and not options.has_peaks
    if not is_plain or inputs.width > 1 or system.size > _MOST_SINGLE_STATES:
        return None
    if system.switches and (system.directions or switches_of(system).any_located):
        return None
    try:
        states = _leg_by_leg(system, inputs, times, options)
    except (ArithmeticError, TypeError, ValueError):
        return None
    return None if states is None else Outcome(states.T[None], np.zeros((1, REPORT_COLUMNS + system.size)))


def _leg_by_leg(system: System, inputs: Inputs, times: Floats, options: Options) -> Floats | None:
    odeint = quiet_odeint()
    solve_leg = functools.partial(lsoda_leg, odeint) if odeint else lean_leg
    atol = options.atol * np.where(system.is_compartment, COMPARTMENT_MARGIN, 1)
    t, end, y, p = system.start, float(times[-1]), inputs.y[:, 0], inputs.p
    states, row, has_lived, held, stop = np.empty((len(times), system.size)), 0, y > 0, np.zeros((0, 1)), end
    if not (np.isfinite(y.sum()) and y[system.compartments].min(initial=0) >= 0):
        return None
    if system.switches:
        with np.errstate(all="ignore"):
            counts = counts_before_start(system, np.array([t]), inputs.y, p)
    for _ in range(min(options.max_steps, 100_000)):
        if system.switches and (t < end or system.events):
            with np.errstate(all="ignore"):
                settled = fire_due_events(system, np.array([t]), y[:, None], p, counts)
            y, held, counts, stop = (
                settled.y[:, 0],
                settled.held,
                settled.counts,
                min(end, float(settled.next_switch[0])),
            )
            if settled.cause[0] or (t < end and stop - t < 1e-9 * (end - system.start)):
                return None
        # A row at a stop comes after any event there.
        first = int(np.searchsorted(times, t + time_blur(t), "right"))
        states[row:first], row = y, max(first, int(np.searchsorted(times, stop - time_blur(stop))))
        if first == len(times):
            return states
        with np.errstate(all="raise", under="ignore"):
            member = Member(system, p, held, t, y)
            leg = solve_leg(member, y, np.concatenate([[t], times[first:row], [stop]]), atol, options)
        if leg is None or not np.isfinite(leg.sum()):
            return None
        if member.faint:
            if _is_doubtful(member, leg, has_lived, options.atol, end - system.start):
                return None
            leg[:, system.compartments] = np.maximum(leg[:, system.compartments], 0)
        states[first:row], y, t = leg[1:-1], leg[-1], stop
        has_lived = has_lived | (leg > 0).any(axis=0)
    return None


def _is_doubtful(member: Member, leg: Floats, has_lived: Mask, atol: float, span: float) -> bool:
    """Whether a compartment went negative, or was too small to follow while it could grow."""
    system = member.system
    t, y = np.array([time for time, _ in member.faint]), np.array([values for _, values in member.faint]).T
    if min(y[system.compartments].min(initial=0), leg[:, system.compartments].min(initial=0)) < -atol:
        return True
    # One that is still empty counts with those that have faded, since it may be a link in their way back.
    small = system.is_compartment[:, None] & (y < atol)
    moments = np.flatnonzero((small & ((y != 0) | has_lived[:, None])).any(axis=0))
    if not moments.size:
        return False
    moments = moments[np.linspace(0, len(moments) - 1, min(len(moments), 2 + 2000 // system.size**2)).astype(np.intp)]
    point = (t[moments], np.maximum(y[:, moments], np.where(system.is_compartment, 0, -np.inf)[:, None]))
    with np.errstate(all="ignore"):
        growing = could_regrow(system, *point, member.p, member.held.repeat(len(moments), 1), small[:, moments], span)
    return bool((growing >= 0).any())
