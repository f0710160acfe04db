"""One member's equations between two stops, as plain functions of a flat state."""

import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from cmpc.compiler.runtime.system import Floats, Routine, System


def _on_floats(system: System, name: str) -> Routine:
    """A copy of a routine that calls Python's own functions, which are several times faster on one number."""
    if (key := f"{name} on floats") not in system.cache:
        own = {function: getattr(math, function) for function in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
        own |= {"minimum": min, "maximum": max, "abs": abs, "float64": float, "float_power": math.pow}
        own["where"] = lambda condition, yes, no: yes if condition else no
        routine: Any = system.routines[name]
        system.cache[key] = FunctionType(
            routine.__code__, routine.__globals__ | {"np": SimpleNamespace(**vars(np) | own)}
        )
    copy: Routine = system.cache[key]
    return copy


class Member:
    """`faint` receives each time and state at which a solver found something near zero."""

    def __init__(self, system: System, p: SimpleNamespace, held: Floats, t: float, y: Floats) -> None:
        self.system, self.p, self.held = system, p, held
        self.faint: list[tuple[float, list[float]]] = []
        self.rates: Callable[[Floats, float], Any] = self._array_rates
        self._floats: SimpleNamespace | None = None
        if not system.has_arrays:
            floats = SimpleNamespace(**{name: v if v.ndim > 1 else v.item() for name, v in vars(p).items()})
            model_rates, positions = _on_floats(system, "rates"), held[:, 0].tolist()

            def rates(y: Floats, t: float) -> Any:
                return model_rates(t, y.tolist(), floats, positions)

            if all(isinstance(rate, float | int) or not np.ndim(rate) for rate in rates(y, t)):
                self.rates, self._floats = rates, floats

    def _array_rates(self, y: Floats, t: float) -> Any:
        return self.system.rates(t, y[:, None], self.p, self.held)[:, 0]

    def jacobian(self, y: Floats, t: float) -> Floats:
        """Its last column holds the derivatives in time."""
        system = self.system
        if self._floats is None or "jacobian" not in system.routines:
            return np.asarray(system.jacobian(t, y[:, None], self.p, self.held)[0])
        matrix = np.zeros((system.size, system.size + 1))
        for place, value in _on_floats(system, "jacobian")(
            t, y.tolist(), self._floats, self.held[:, 0].tolist()
        ).items():
            matrix[place] = value
        return matrix
