"""What `Model.simulate` and the command share. It needs no sympy, unless the model has yet to be compiled."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from cmpc.analysis.backward_flows import BackwardFlows
from cmpc.compiler.compiled import Compiled
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.outcome import Options
from cmpc.compiler.runtime.simulation import run_model
from cmpc.results.simulation import Simulation

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Simulator:
    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.backward_flows = compiled, BackwardFlows(compiled)

    def run(
        self,
        times: "ArrayLike | None",
        params: Values,
        initial: Values,
        scenario: str | None,
        options: Options,
        backend: str,
        effective_r: bool,
        new_cases: bool,
        of: str | Iterable[str] | None,
    ) -> Simulation:
        if of is not None and (effective_r or new_cases):
            raise ValueError(
                "the effective reproduction number and new cases come with a whole run, not with some columns"
            )
        self.backward_flows.warn_of(params, initial, scenario)
        compiled = self._with_columns(effective_r, new_cases) if effective_r or new_cases else self.compiled
        run = run_model(compiled.system, times, params, initial, scenario, options, backend, Simulation, of)
        run._graph = compiled.graph
        if effective_r:
            run._report_effective_r("effective_r")
        if new_cases:
            run._report_new_cases("new_cases")
        return run

    def _with_columns(self, effective_r: bool, new_cases: bool) -> Compiled:
        from cmpc.analysis.thresholds.over_time import counting_cases, with_column

        graph = with_column(self.compiled.graph, "effective_r") if effective_r else self.compiled.graph
        return Compiled(counting_cases(graph, "new_cases") if new_cases else graph)
