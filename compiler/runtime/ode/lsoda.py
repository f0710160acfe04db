"""One member from stop to stop by SciPy's LSODA, where it is installed."""

import functools
import threading
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.ode.member import Member
from cmpc.compiler.runtime.outcome import Options
from cmpc.compiler.runtime.system import Floats

# Before version 1.15, SciPy keeps a run's state in globals.
_ONE_LSODA_AT_A_TIME = threading.Lock()


@functools.cache
def quiet_odeint() -> Callable[..., Any] | None:
    """A copy of `odeint` that does not warn when it gives up, since the numpy solver then takes over."""
    try:
        from scipy.integrate import odeint
    except ImportError:
        return None
    silent = SimpleNamespace(warn=lambda *_, **__: None)
    copy = FunctionType(odeint.__code__, odeint.__globals__ | {"warnings": silent}, closure=odeint.__closure__)
    copy.__defaults__, copy.__kwdefaults__ = odeint.__defaults__, odeint.__kwdefaults__
    return copy


def lsoda_leg(
    odeint: Callable[..., Any], member: Member, y: Floats, grid: Floats, atol: Floats, options: Options
) -> Floats | None:
    """A row for each time of the grid, which starts at the state `y`. None if the solver gives up."""
    model_rates, faint, least, counted = member.rates, member.faint, options.atol, member.system.visible

    def rates(y: Floats, t: float) -> Any:
        if (min(y.tolist()) if counted < 40 else y[:counted].min()) < least:
            faint.append((t, y.tolist()))
        return model_rates(y, t)

    with _ONE_LSODA_AT_A_TIME:
        states, report = odeint(
            rates,
            y,
            grid,
            Dfun=lambda y, t: member.jacobian(y, t)[:, :-1],
            rtol=options.rtol,
            atol=atol,
            tcrit=grid[-1:] if member.system.switches else None,
            hmax=options.max_step if options.max_step < np.inf else 0.0,
            mxstep=min(options.max_steps, 20_000),
            full_output=True,
        )
    return states if report["message"].startswith(("Integration successful", "Nothing")) else None
