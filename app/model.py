"""A loaded model: the library's way in to everything that the commands do."""

import contextlib
import keyword
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from cmpc.analysis.ranges import Vary, ranges_of
from cmpc.analysis.sensitivity.indices import study
from cmpc.analysis.sensitivity.r0_grid import r0_grid
from cmpc.analysis.sensitivity.target import Target
from cmpc.analysis.setting import Setting
from cmpc.compiler.compiled import Compiled
from cmpc.compiler.emit.terms import parameter_defaults
from cmpc.compiler.names import module_name
from cmpc.compiler.runtime.failures import describe
from cmpc.compiler.runtime.inputs import Values
from cmpc.compiler.runtime.model_warnings import warn, warn_about
from cmpc.compiler.runtime.reproduction.next_generation import R0Error, reproduction_number
from cmpc.compiler.runtime.simulation import run_model, solver_options
from cmpc.compiler.symbolic.algebra import to_standard
from cmpc.compiler.symbolic.expansion import Expansion, expanded_size, too_long
from cmpc.compiler.symbolic.r0.result import R0Result, locate
from cmpc.dsl import limits
from cmpc.dsl.diagnostics import Diagnostic, ModelError
from cmpc.dsl.graph import FlowGraph
from cmpc.files import replacing, require_generated
from cmpc.report.text.equations import Equations
from cmpc.results.simulation import Simulation

# These bring in much of SciPy, so they wait until a method needs them.
if TYPE_CHECKING:
    from cmpc.analysis.claims.verdicts import Verdict
    from cmpc.analysis.fitting.observations import Observe
    from cmpc.report.document.page import ModelPage
    from cmpc.results import studies
    from cmpc.results.documents import Diagram
    from cmpc.results.fits import Fit
    from cmpc.results.sweeps import Sweep


class Model:
    """A checked model, from `load` or `loads`. Each derivation is made when first asked for."""

    def __init__(self, graph: FlowGraph) -> None:
        self._graph = graph
        self._compiled = Compiled(graph)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {', '.join(state.name for state in self._graph.states)}>"

    def _repr_html_(self) -> str:
        from cmpc.report.document.notebook import notebook_html

        return notebook_html(self._graph)

    @property
    def name(self) -> str:
        return self._graph.name

    @property
    def time(self) -> tuple[float, float]:
        return float(self._graph.start), float(self._graph.end)

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments and variables in declared order, with strata spelled out."""
        return tuple(name for state in self._graph.states for name in state.element_names)

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: value if value.ndim else float(value) for name, value in parameter_defaults(self._graph).items()}

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(scenario.name for scenario in self._graph.scenarios)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """What reading the model gave warning of."""
        return self._graph.warnings

    def check(self) -> list[Diagnostic]:
        """The `warnings`, and whatever stands in the way of R0 at the default values or qualifies it."""
        found = list(self.warnings)
        if self._graph.infected and self._graph.size <= limits.DENSE_STATES:
            try:
                # That rates change in time is worth saying beside R0, but is no fault in a model.
                found += [warning for warning in self._compiled.default_r0.warnings if warning.code != "W603"]
            except ModelError as error:
                found += error.diagnostics
        return sorted(found, key=lambda diagnostic: diagnostic.span)

    def _require_small(self, inline: bool) -> None:
        if expanded_size(self._graph, inline) > limits.EXPANDED_NODES:
            raise too_long(self._graph, "the equations pass")

    def _expansion(self, inline: bool) -> Expansion:
        self._require_small(inline)
        return Expansion(self._graph, inline)

    @cached_property
    def _written_out(self) -> Expansion:
        return self._expansion(inline=True)

    @cached_property
    def odes(self) -> sp.ImmutableMatrix:
        """The rate of each of `compartments`, as a column, with lets written out. Symbols have no assumptions."""
        return sp.ImmutableMatrix(list(map(to_standard, self._written_out.rates)))

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        entries, size = self._written_out.jacobian, len(self.compartments)
        return sp.ImmutableMatrix(
            sp.SparseMatrix(size, size, {place: to_standard(entry) for place, entry in entries.items()})
        )

    @property
    def r0(self) -> sp.Expr:
        """The formula for R0. Where there is none, a warning says why, and this is the number."""
        result = self._compiled.default_r0
        for warning in result.warnings:
            warn(f"{warning.message}; {warning.hint}")
        if result.expression is None:
            warn(f"R0 is a plain number, with no formula: {result.why_no_formula}")
            return sp.Float(result.value)
        return result.expression

    def equations(self) -> Equations:
        """The equations and Jacobian for reading: `str()`, `.latex()` and `.to_dict()`."""
        return Equations(self._expansion(inline=False))

    def derive_r0(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> R0Result:
        """R0 with its formula, disease-free state, F, V and elasticities. Raises `ModelError` where there is none."""
        if not params and not initial and scenario is None:
            return self._compiled.default_r0
        return R0Result(self._graph, self._compiled.system, params, initial, scenario)

    def r0_value(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> Any:
        """R0 as a number, or as an array for arrays of values, like a generated module's `r0`."""
        with self._locating_r0_errors():
            return reproduction_number(self._compiled.system, params, initial, scenario)

    def simulate(
        self,
        times: Any = None,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-10,
        *,
        method: str = "auto",
        step: float | None = None,
        max_step: float | None = None,
        max_steps: int | None = None,
        backend: str = "auto",
        stochastic: bool = False,
        runs: int | None = None,
        seed: int | None = None,
    ) -> Simulation:
        """Run from the model's start time, and report at `times`. The arguments are a generated module's."""
        options = solver_options(rtol, atol, method, step, max_step, max_steps, stochastic, runs, seed)
        run = run_model(self._compiled.system, times, params, initial, scenario, options, backend, Simulation)
        run._graph = self._graph
        return run

    def sweep(
        self,
        vary: Any = None,
        output: str | os.PathLike[str] | None = None,
        *,
        samples: int | None = None,
        sets: Any = None,
        keep: str | Iterable[str] | None = None,
        of: str | Iterable[str] | None = None,
        times: Any = None,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        seed: int = 0,
        backend: str = "auto",
        client: Any = None,
        restart: bool = False,
        progress: Callable[[int, int], None] | None = None,
        **solver: Any,
    ) -> "Sweep":
        """Run every combination of the `sets`, the `samples` and the grid, and write them to `output` if it is given.

        In `vary`, a list of values is an axis of the grid, and a `(low, high)` tuple or None a range to sample.
        `client` is a dask `Client`. The other options are those of `simulate`.
        """
        from cmpc.analysis.sweeps.design import Design
        from cmpc.analysis.sweeps.running import plan_sweep
        from cmpc.results import sweeps

        setting, path = self._setting(params, initial, scenario), None if output is None else Path(output)
        is_stochastic = bool(solver.get("stochastic")) or solver.get("method") in ("exact", "tau")
        design = Design(setting.system, vary, samples, sets, seed, is_stochastic)
        options = solver_options(**solver, seed=seed if is_stochastic else None)
        with self._locating_r0_errors():
            schedule = plan_sweep(
                self._compiled, setting, design, keep, of, times, options, backend, sweeps.is_csv(path)
            )
        about = {"model": self.name, "scenario": scenario, "seed": seed, "varied": design.names}
        return sweeps.run_sweep(schedule, path, about, client, restart, progress)

    def _setting(self, params: Values, initial: Values, scenario: str | None) -> Setting:
        setting = Setting(self._compiled.system, params, initial, scenario)
        warn_about(setting.inputs.notes)
        return setting

    def _backward_flows(self, params: Values, initial: Values, scenario: str | None) -> list[str]:
        """Checking covers the defaults only, and the library's runs are too quick to afford this."""
        system, keys = self._compiled.system, self._compiled.program.flow_keys
        inputs = Setting(system, params, initial, scenario).inputs
        with np.errstate(all="ignore"):
            rates = system.quantities(np.float64(system.start), inputs.y, inputs.p)
        outflows = (keys[flow.rate.name] for flow in self._graph.flows if flow.sources)
        return [describe(system.by_name[key], int(rates[key].argmin())) for key in outflows if (rates[key] < 0).any()]

    def equilibria(
        self, params: Values = None, initial: Values = None, scenario: str | None = None
    ) -> "studies.Equilibria":
        """Each non-negative equilibrium with its stability, and whether the list is `complete`."""
        from cmpc.analysis.equilibria.listing import find_equilibria
        from cmpc.results import studies

        return studies.Equilibria(**vars(find_equilibria(self._graph, self._setting(params, initial, scenario))))

    def bifurcate(
        self, vary: Vary, params: Values = None, initial: Values = None, scenario: str | None = None
    ) -> "studies.Bifurcation":
        """Follow the equilibria along one parameter: `{"beta": (0, 1)}`, or `"beta"` for its declared range."""
        from cmpc.analysis.bifurcation.branches import bifurcate
        from cmpc.results import studies

        ranges = ranges_of(self._compiled.system, vary)
        if len(ranges) != 1:
            raise ValueError("a bifurcation diagram varies one parameter")
        ((name, (low, high)),) = ranges.items()
        return studies.Bifurcation(**vars(bifurcate(self._setting(params, initial, scenario), name, low, high)))

    def sensitivity(
        self,
        of: str = "R0",
        *,
        method: str = "prcc",
        vary: Vary = None,
        at: float | None = None,
        peak: bool = False,
        samples: int | None = None,
        seed: int = 0,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        backend: str = "auto",
        progress: Callable[[int, int], None] | None = None,
    ) -> "studies.Sensitivity":
        """Global indices of R0, or of a name's value `at` a time or at its `peak`. `progress` gets (done, total)."""
        from cmpc.results import studies

        if of == "R0" and (peak or at is not None):
            raise ValueError("R0 has no time or peak; name a compartment or an output instead")
        target = Target(of, self.time[1] if at is None else at, peak, backend)
        setting, ranges = self._setting(params, initial, scenario), ranges_of(self._compiled.system, vary)
        with self._locating_r0_errors():
            return studies.Sensitivity(**vars(study(setting, target, ranges, method, samples, seed, progress)))

    def r0_grid(
        self,
        vary: Vary = None,
        *,
        points: int = 61,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
    ) -> "studies.R0Grid":
        """R0 over two parameters, for a contour plot."""
        from cmpc.results import studies

        setting, ranges = self._setting(params, initial, scenario), ranges_of(self._compiled.system, vary)
        with self._locating_r0_errors():
            return studies.R0Grid(**vars(r0_grid(setting, ranges, points)))

    def fit(
        self,
        data: Any,
        estimate: Vary,
        observe: "Observe" = None,
        *,
        noise: str = "normal",
        time: str | None = None,
        origin: str | date | None = None,
        starts: int = 8,
        seed: int = 0,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
        backend: str = "auto",
    ) -> "Fit":
        """Estimate these names from a CSV, or from a mapping of columns. `observe` is like `{"I": "in_bed"}`."""
        from cmpc.analysis.fitting.observations import read_observations
        from cmpc.results.fits import run_fit

        setting = self._setting(params, initial, scenario)
        observations = read_observations(data, observe, time, origin, noise, setting.system, self._graph.time_unit)
        return run_fit(self._graph, setting, observations, estimate, noise, starts, seed, backend)

    def verify(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> list["Verdict"]:
        """A verdict on each of the model's claims."""
        from cmpc.analysis.claims.verdicts import verify

        return verify(self._graph, self._setting(params, initial, scenario))

    def to_sbml(self, params: Values = None, initial: Values = None, scenario: str | None = None) -> str:
        """The model as SBML Level 3 Version 2, at these values."""
        from cmpc.exchange import exported_text

        self._require_small(inline=False)
        return exported_text(self._graph, self._setting(params, initial, scenario))

    def diagram(self, *, strata: bool = False, drivers: bool = False, totals: bool = False) -> "Diagram":
        """The flow diagram. It can have a box for each stratum, dashes from who drives infection, and total rates."""
        from cmpc.results.documents import Diagram

        return Diagram(self._graph, strata, drivers, totals)

    def docs(
        self,
        folder: str | os.PathLike[str] = ".",
        *,
        format: str = "html",
        time_limit: float | None = None,
        params: Values = None,
        initial: Values = None,
        scenario: str | None = None,
    ) -> Path:
        """Write `folder/<name>.<format>`, in `html`, `md` or `tex`. A slow part gets `time_limit` seconds."""
        from cmpc.results.documents import write_pages

        return write_pages([self._page(time_limit, params, initial, scenario)], Path(folder), format)[0]

    def _page(self, time_limit: float | None, params: Values, initial: Values, scenario: str | None) -> "ModelPage":
        from cmpc.report.document.page import ModelPage

        return ModelPage(self._graph, self._setting(params, initial, scenario), time_limit)

    @contextlib.contextmanager
    def _locating_r0_errors(self) -> Iterator[None]:
        try:
            yield
        except R0Error as error:
            raise ModelError([locate(self._graph, self._compiled.system, *error.args)]) from None

    def compile(self, folder: str | os.PathLike[str] = ".", *, native: bool = False) -> Path:
        """Write the standalone module `folder/<name>.py`. With `native`, it carries its C kernel too."""
        path = Path(folder) / f"{module_name(self.name)}.py"
        require_generated(path)
        if path.stem in (*sys.stdlib_module_names, "numpy", "scipy") or keyword.iskeyword(path.stem):
            message = f"Python has a '{path.stem}' of its own, so {path.name} may not import or run; rename the model"
            warn(message)
        source = self._compiled.module_source(native)
        with replacing(path) as file:
            file.write(source)
        return path
