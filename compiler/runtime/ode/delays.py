"""Carrying sensitivities across a switch whose time depends on the inputs.

To cross later is to follow the old rates for longer, and the new ones for less long.
"""

from types import SimpleNamespace

import numpy as np

from cmpc.compiler.runtime.switching import switches_of
from cmpc.compiler.runtime.system import Floats, System, pack


def with_delays(system: System, t: Floats, y: Floats, p: SimpleNamespace, held: Floats) -> Floats:
    """Before any event. `held` is the switches as they were, and the first that moves sets the time."""
    has_moved = (switches_of(system).settle(t, y, p)[0] != held) & (t > system.start)
    every = pack(system.call("delays", t, y, p, held), system.switch_shapes * system.directions, len(t))
    delays = every.reshape(system.directions, len(held), -1)[:, has_moved.argmax(axis=0), np.arange(len(t))]
    y = y.copy()
    y[-system.directions :] = np.where(has_moved.any(axis=0) & np.isfinite(delays), delays, 0)
    _follow_rates(system, t, y, p, held, 1)
    return y


def spend_delays(system: System, t: Floats, y: Floats, p: SimpleNamespace, held: Floats) -> None:
    _follow_rates(system, t, y, p, held, -1)
    y[-system.directions :] = 0


def _follow_rates(system: System, t: Floats, y: Floats, p: SimpleNamespace, held: Floats, sign: int) -> None:
    count = (system.size - system.directions) // (system.directions + 1)
    changes = sign * y[-system.directions :, None] * system.rates(t, y, p, held)[:count]
    y[count : -system.directions] += changes.reshape(-1, len(t))
