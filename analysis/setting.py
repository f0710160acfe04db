"""The values at which a model is studied."""

from functools import cached_property
from typing import Any

import numpy as np

from cmpc.compiler.runtime.inputs import Inputs, Values, prepare
from cmpc.compiler.runtime.system import Floats, System


class AnalysisError(RuntimeError):
    """A study cannot give a result that could be trusted.

    Examples
    --------
    >>> try:
    ...     cmpc.load("sir").sensitivity(vary={"N": (500, 1000)}, samples=20)
    ... except cmpc.AnalysisError as error:
    ...     print(error)
    R0 is 3 in every sample, so nothing that is varied affects it
    """


class Setting:
    """One choice of scenario, parameters and initial values."""

    def __init__(
        self, system: System, params: Values = None, initial: Values = None, scenario: str | None = None
    ) -> None:
        self.system, self.scenario = system, scenario
        self.params, self.initial = dict(params or {}), dict(initial or {})

    def changed(self, values: dict[str, Any]) -> "Setting":
        """With other values for some parameters or initial values."""
        is_state = {name: self._kind(name) in ("compartment", "variable") for name in values}
        params = self.params | {name: value for name, value in values.items() if not is_state[name]}
        initial = self.initial | {name: value for name, value in values.items() if is_state[name]}
        return Setting(self.system, params, initial, self.scenario)

    def _kind(self, name: str) -> str:
        term = self.system.by_name.get(name.partition("[")[0])
        return term.kind if term else ""

    @property
    def arguments(self) -> tuple[Values, Values, str | None]:
        return self.params, self.initial, self.scenario

    @cached_property
    def inputs(self) -> Inputs:
        return prepare(self.system, *self.arguments)

    def value_of(self, name: str) -> Floats:
        """A whole parameter or initial value, in a single setting."""
        system, term = self.system, self.system.by_name[name]
        if term.kind == "parameter":
            return np.reshape(system.parameter_value(self.inputs.p, name), term.shape)
        return self.inputs.y[system.first_rows[name] :, 0][: len(term.element_names)].reshape(term.shape)

    def require_single(self) -> None:
        if self.inputs.batch:
            raise ValueError("this takes one value for each parameter, not arrays of them")

    @property
    def time_note(self) -> list[str]:
        system = self.system
        if not system.depends_on_time and not system.events:
            return []
        return [f"Rates change during a run; these results use those at t = {system.start:g}, before any event."]
