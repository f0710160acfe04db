"""What a loaded model declares, and what its other parts share."""

import contextlib
from collections.abc import Iterator
from functools import cached_property

from cmpc.analysis.backward_flows import BackwardFlows
from cmpc.analysis.setting import Setting
from cmpc.compiler.compiled import Compiled
from cmpc.compiler.emit.terms import parameter_defaults
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.model_warnings import warn_about
from cmpc.compiler.runtime.reproduction.next_generation import R0Error
from cmpc.compiler.runtime.system import Floats
from cmpc.compiler.symbolic.expansion import expanded_size, too_long
from cmpc.compiler.symbolic.r0.result import locate
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import Diagnostic, ModelError
from cmpc.dsl.graph import FlowGraph
from cmpc.simulator import Simulator


class Declarations:
    def __init__(self, graph: FlowGraph) -> None:
        self._graph = graph
        self._compiled = Compiled(graph)

    @property
    def name(self) -> str:
        """The name on the `model` line, or else that of the file.

        Examples
        --------
        >>> cmpc.load("sir").name
        'sir'
        """
        return self._graph.name

    @property
    def time(self) -> tuple[float, float]:
        """The first and last time of a default run.

        Examples
        --------
        >>> cmpc.load("sir").time
        (0.0, 160.0)
        """
        return float(self._graph.start), float(self._graph.end)

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments and variables in declared order, with strata spelled out.

        Examples
        --------
        >>> cmpc.load("sir").compartments
        ('S', 'I', 'R')
        """
        return tuple(name for state in self._graph.states for name in state.element_names)

    @property
    def parameters(self) -> dict[str, float | Floats]:
        """The default value of each parameter: a number, or an array over its strata.

        Examples
        --------
        >>> cmpc.load("sir").parameters["gamma"]
        0.1
        """
        return {name: value if value.ndim else float(value) for name, value in parameter_defaults(self._graph).items()}

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the model's scenarios.

        Examples
        --------
        >>> cmpc.load("smoking_relapse").scenarios
        ('fading',)
        """
        return tuple(scenario.name for scenario in self._graph.scenarios)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """The warnings from reading the model.

        Examples
        --------
        >>> cmpc.load("sir").warnings
        ()
        """
        return self._graph.warnings

    def _setting(self, params: Values, initial: Values, scenario: str | None) -> Setting:
        setting = Setting(self._compiled.system, params, initial, scenario)
        warn_about(setting.inputs.notes)
        self._backward_flows.warn_of(params, initial, scenario)
        return setting

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._compiled)

    @property
    def _backward_flows(self) -> BackwardFlows:
        return self._simulator.backward_flows

    def _require_small(self, inline: bool) -> None:
        if expanded_size(self._graph, inline) > limits.EXPANDED_NODES:
            raise too_long(self._graph, "the equations pass")

    @contextlib.contextmanager
    def _locating_r0_errors(self) -> Iterator[None]:
        try:
            yield
        except R0Error as error:
            raise ModelError([locate(self._graph, self._compiled.system, *error.args)]) from None
